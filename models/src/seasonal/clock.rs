//! Where a key's steps lie, by count and by the local clock.

use super::Period;
use crate::{Context, Moment, stored};

/// Counts wrap here, so that an `f64` holds them exactly.
const WRAP: u64 = 1 << 48;
/// Places are counted from here, so that those of a history before the first step are above 0.
const START: u64 = 1 << 24;
/// The step has changed once it has been off by this factor for [`PATIENCE`] steps in a row.
const DRIFT: f64 = 1.3;
const PATIENCE: u8 = 16;

/// Where one step lies.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Place {
    /// The number of steps before it.
    pub(super) count: f64,
    /// The local time in seconds since 1970, if it is known.
    pub(super) seconds: Option<f64>,
}

impl Place {
    /// The place one `period` earlier, by that period's own measure.
    #[inline]
    pub(super) fn less(self, period: Period) -> Place {
        match period {
            Period::Steps(steps) => Place { count: self.count - steps as f64, ..self },
            Period::Seconds(length) => {
                Place { seconds: self.seconds.map(|it| it - length), ..self }
            }
        }
    }
}

/// The place of the latest step, and the usual time between two.
#[derive(Clone, Debug, Default)]
pub(crate) struct Clock {
    count: u64,
    seconds: Option<f64>,
    /// In seconds, or 0 while there is no calendar.
    step: f64,
    /// The steps in a row that have disagreed with it.
    disagreements: u8,
    has_closures: bool,
}

stored! {
    Clock, version 1 {
        count: u64, seconds: Option<f64>, step: f64, disagreements: u8, has_closures: bool,
    }
}

#[inline]
fn seconds(moment: Moment) -> f64 {
    moment.local_nanos() as f64 * 1e-9
}

impl Clock {
    /// The usual seconds between two steps, if they are in a calendar.
    #[inline]
    pub(crate) fn step(&self) -> Option<f64> {
        (self.step > 0.0).then_some(self.step)
    }

    /// Moves to the step at which the `context` starts.
    #[inline]
    pub(crate) fn advance(&mut self, context: &Context<'_>) {
        self.count = (self.count + 1) % WRAP;
        let Some(moment) = context.moment(0) else {
            self.seconds = self.seconds.map(|seconds| seconds + self.step);
            return;
        };
        (self.seconds, self.has_closures) = (Some(seconds(moment)), context.has_closures());
        let step = context.step().as_secs_f64();
        let agrees = step <= DRIFT * self.step && self.step <= DRIFT * step;
        self.disagreements = if agrees { 0 } else { self.disagreements + 1 };
        if self.step == 0.0 || self.disagreements >= PATIENCE {
            (self.step, self.disagreements) = (step, 0);
        }
    }

    /// Passes over some `steps`.
    pub(crate) fn skip(&mut self, steps: u64) {
        self.count = (self.count + steps % WRAP) % WRAP;
        self.seconds = self.seconds.map(|seconds| seconds + self.step * steps as f64);
    }

    /// The place of the latest step.
    #[inline]
    pub(crate) fn now(&self) -> Place {
        Place { count: (START + self.count) as f64, seconds: self.seconds }
    }

    /// The place of a step at this `distance`, in a `context` that starts at distance 1. Beyond the
    /// context, steps are taken to be regular.
    #[inline]
    pub(crate) fn ahead(&self, context: &Context<'_>, distance: usize) -> Place {
        let regular = || self.seconds.map(|seconds| seconds + self.step * distance as f64);
        let seconds = context.moment(distance - 1).map(seconds).or_else(regular);
        Place { count: (START + self.count + distance as u64) as f64, seconds }
    }

    /// The place of a step so many before the latest. Its time is not known if there are closures.
    pub(super) fn before(&self, steps: i64) -> Place {
        let seconds = self.seconds.filter(|_| !self.has_closures || steps == 0);
        let count = (START + self.count) as f64 - steps as f64;
        Place { count, seconds: seconds.map(|seconds| seconds - self.step * steps as f64) }
    }
}
