//! What is known of steps before they are observed: their local times, events and known inputs.

use std::num::NonZeroU32;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// A holiday, or another dated event. Steps with the same event share what is learned of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Event(u32);

impl Event {
    /// A public holiday. All of them count as one kind of day.
    pub const HOLIDAY: Event = Event(0);

    /// The event with this name.
    pub fn named(name: &str) -> Event {
        // This is FNV-1a. Checkpoints store the result, so it never changes.
        let mix = |hash: u32, byte: u8| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193);
        Event(name.bytes().fold(0x811c_9dc5, mix).max(1))
    }
}

/// Where one step falls in the calendar.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Moment {
    local: i64,
    event: Option<Event>,
}

impl Moment {
    /// The step at which the local clock shows this many nanoseconds since 1970-01-01 00:00.
    #[inline]
    pub fn local(nanos: i64) -> Moment {
        Moment { local: nanos, event: None }
    }

    /// The same step, with the event that falls in it.
    #[inline]
    #[must_use]
    pub fn with_event(self, event: Option<Event>) -> Moment {
        Moment { event, ..self }
    }

    /// What the local clock shows, in nanoseconds since 1970-01-01 00:00.
    #[inline]
    pub fn local_nanos(self) -> i64 {
        self.local
    }

    /// The event that falls in the step.
    #[inline]
    pub fn event(self) -> Option<Event> {
        self.event
    }
}

/// What is known in advance of a run of steps. The default knows nothing, and a model then counts
/// steps.
#[derive(Clone, Copy, Debug, Default)]
pub struct Context<'a> {
    step: Duration,
    moments: &'a [Moment],
    has_closures: bool,
    inputs: usize,
    known: &'a [f64],
    wanted: Option<NonZeroU32>,
}

impl<'a> Context<'a> {
    /// Places the steps in the calendar, one for each of the `moments`. The `step` is the usual time
    /// between two of them: 24 hours for days and business days, and 730 hours for a month.
    #[inline]
    #[must_use]
    pub fn with_calendar(self, step: Duration, moments: &'a [Moment]) -> Context<'a> {
        Context { step, moments, ..self }
    }

    /// Says whether the steps pass over closed hours or days.
    #[inline]
    #[must_use]
    pub fn with_closures(self, has_closures: bool) -> Context<'a> {
        Context { has_closures, ..self }
    }

    /// Gives the values of so many known `inputs`, a row for each step, with NaN where one has not
    /// been given.
    #[inline]
    #[must_use]
    pub fn with_known(self, inputs: usize, rows: &'a [f64]) -> Context<'a> {
        Context { inputs, known: rows, ..self }
    }

    /// Says that forecasts of only so many `steps` will be asked for next.
    #[inline]
    pub(crate) fn with_wanted(self, steps: usize) -> Context<'a> {
        Context { wanted: NonZeroU32::new(steps as u32), ..self }
    }

    /// How many steps will be asked for next, if that is known.
    #[inline]
    pub(crate) fn wanted(&self) -> Option<usize> {
        self.wanted.map(|steps| steps.get() as usize)
    }

    /// The same, from the second step on.
    #[inline]
    #[must_use]
    pub fn next(self) -> Context<'a> {
        let moments = self.moments.get(1..).unwrap_or_default();
        Context { moments, known: self.known.get(self.inputs..).unwrap_or_default(), ..self }
    }

    /// The usual time between two steps, or zero if they are not in a calendar.
    #[inline]
    pub fn step(&self) -> Duration {
        self.step
    }

    /// Whether the steps pass over closed hours or days.
    #[inline]
    pub fn has_closures(&self) -> bool {
        self.has_closures
    }

    /// The number of known inputs.
    #[inline]
    pub fn inputs(&self) -> usize {
        self.inputs
    }

    /// The moment of a `step`, counted from 0.
    #[inline]
    pub fn moment(&self, step: usize) -> Option<Moment> {
        self.moments.get(step).copied()
    }

    /// The moments of all the steps that have one.
    #[inline]
    pub(crate) fn moments(&self) -> &'a [Moment] {
        self.moments
    }

    /// The value of a known `input` at a `step`, both counted from 0, or NaN.
    #[inline]
    pub fn known(&self, step: usize, input: usize) -> f64 {
        let value = self.known.get(step * self.inputs + input).filter(|_| input < self.inputs);
        value.copied().unwrap_or(f64::NAN)
    }
}
