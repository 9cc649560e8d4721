//! The `order` stage.

use foreflow_models::Model;
use timely::dataflow::StreamVec;
use timely::order::TotalOrder;
use timely::progress::Timestamp;

use super::stage::{Made, Stage, keyed};
use super::{Sample, Streams};
use crate::record::reason::Refusal;
use crate::sealed::Sealed;
use crate::timeline::reorder::Held;
use crate::timeline::{Future, Row, StepSink, Timeline};
use crate::{FleetConfig, Key, Reading, Rejected};

/// Puts each key's readings in order of time.
pub trait Order<'scope, T: Timestamp, K: Key>: Sealed {
    /// Holds each reading for the [lateness](FleetConfig::with_lateness) of `config`, and gives it
    /// out as a sample. It rejects one that is malformed, repeated or later than that. A key goes
    /// back in time only after a few readings have shown that a leap forward was a clock error.
    ///
    /// Unless `config` resamples, this also infers each key's step and counts those it skips, and
    /// keeps the [known inputs](crate::Layout::with_known) that are given ahead. Otherwise it passes
    /// those on as samples, for `resample` to keep.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// use foreflow_models::ModelSpec;
    /// use foreflow_operators::stages::Order;
    /// use foreflow_operators::{FleetConfig, Layout, Reading, Time};
    /// use timely::dataflow::operators::vec::{Map, ToStream};
    /// use timely::dataflow::operators::{Capture, capture::Extract};
    ///
    /// let config = FleetConfig::new(Layout::new(&["x"])?, &ModelSpec::new("auto"))?;
    /// let config = config.with_lateness(Duration::from_secs(2));
    /// let readings = [2.0, 1.0, 3.0, 6.0, 0.0].map(|t| Reading::new((), [t]).at(Time::Number(t)));
    ///
    /// let (ordered, late) = timely::example(move |scope| {
    ///     let (samples, rejects) = readings.to_stream(scope).order(&config);
    ///     let mut places = 1..;
    ///     (samples.map(move |sample| (places.next(), sample.values[0] as u8)).capture(), rejects.capture())
    /// });
    /// assert_eq!(ordered.extract()[0].1, [(Some(1), 1), (Some(2), 2), (Some(3), 3), (Some(4), 6)]);
    /// assert_eq!(late.extract()[0].1[0].reading.values, [0.0]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    fn order<M: Model>(self, config: &FleetConfig<M>) -> Streams<'scope, T, K, Sample<K>>;
}

impl<'scope, T: Timestamp + TotalOrder, K: Key> Order<'scope, T, K>
    for StreamVec<'scope, T, Reading<K>>
{
    fn order<M: Model>(self, config: &FleetConfig<M>) -> Streams<'scope, T, K, Sample<K>> {
        keyed::<T, K, M, Timeline>(self, config)
    }
}

/// What counts as late depends on the steps that are out, so this stage runs a resampler too, only
/// to find which readings it refuses.
impl<K: Key, M> Stage<K, M> for Timeline {
    const NAME: &'static str = "Order";
    type In = Reading<K>;
    type Out = Sample<K>;

    fn new(_: &FleetConfig<M>) -> Timeline {
        Timeline::default()
    }

    fn take(
        &mut self,
        config: &FleetConfig<M>,
        reading: Reading<K>,
        made: &mut Made<K, Sample<K>>,
    ) {
        let next = Accepted::new(config, &reading.key, made);
        if let Err(refusal) = self.stepper(config, next).take(reading.observation()) {
            made.rejects.push(Rejected::new(reading, refusal));
        }
    }

    fn holds(config: &FleetConfig<M>) -> bool {
        !config.lateness.is_zero() || !config.known.is_empty()
    }

    fn release(&mut self, config: &FleetConfig<M>, key: &K, made: &mut Made<K, Sample<K>>) {
        self.stepper(config, Accepted::new(config, key, made)).release();
    }
}

/// Gives out a key's steps.
pub(super) struct Steps<'a, K: Key, M> {
    pub(super) config: &'a FleetConfig<M>,
    pub(super) key: &'a K,
    pub(super) made: &'a mut Made<K, Sample<K>>,
}

impl<K: Key, M> StepSink for Steps<'_, K, M> {
    fn step(&mut self, future: Future<'_>, row: Row<'_>, skipped: u64) {
        let (mut sample, horizon) = (Sample::new(self.key, row), &mut self.made.scratch.ahead);
        let steps = self.config.settings.horizon();
        if let Some(schedule) = future.look_ahead(self.config, row.time, steps, horizon) {
            (sample.frequency, sample.clock) = (Some(schedule.frequency), schedule.clock);
            sample.closures = schedule.closures.cloned();
        }
        self.made.items.push(Sample { skipped, known: horizon.known.clone(), ..sample });
    }

    fn refuse(&mut self, held: &Held, refusal: Refusal) {
        self.made.rejects.push(Sample::new(self.key, held.into()).reject(refusal));
    }
}

/// Gives out a key's accepted readings, which without resampling are its steps.
struct Accepted<'a, K: Key, M> {
    steps: Steps<'a, K, M>,
}

impl<'a, K: Key, M> Accepted<'a, K, M> {
    fn new(config: &'a FleetConfig<M>, key: &'a K, made: &'a mut Made<K, Sample<K>>) -> Self {
        Accepted { steps: Steps { config, key, made } }
    }
}

impl<K: Key, M> StepSink for Accepted<'_, K, M> {
    fn step(&mut self, future: Future<'_>, row: Row<'_>, skipped: u64) {
        if self.steps.config.resampling.is_none() {
            self.steps.step(future, row, skipped);
        }
    }

    fn refuse(&mut self, held: &Held, refusal: Refusal) {
        self.steps.refuse(held, refusal);
    }

    /// The `resample` stage reports it.
    fn disprove(&mut self, _: &Held, _: Refusal) {}

    fn gathered(&mut self, row: Row<'_>, restarts: bool) {
        self.steps.made.items.push(Sample { restarts, ..Sample::new(self.steps.key, row) });
    }
}
