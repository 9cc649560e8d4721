//! Everything that is kept for one key.
//!
//! ```text
//! observation ─ Timeline ─ Forecasters
//! ```

use foreflow_models::cache::prefetch;
use foreflow_models::stored;
use foreflow_models::{Forecast, Forecaster, Model};

use crate::record::reason::Refusal;
use crate::timeline::horizon::Horizon;
use crate::timeline::reorder::Held;
use crate::timeline::{Future, Row, StepSink, Stepper, Timeline};
use crate::{Counts, FleetConfig, Forecasts, Observation, Reject, Skill};

/// The state of one key.
#[derive(Clone, Debug)]
pub(crate) struct Series<M> {
    pub(crate) timeline: Timeline,
    /// The number of steps, skipped ones included.
    steps: u64,
    /// The clock, in milliseconds, of the batch that last held the key.
    pub(crate) seen_at: u64,
    /// One for each group of the layout.
    pub(crate) forecasters: Vec<Forecaster<M>>,
    /// One for each column of the layout.
    scores: Vec<Score>,
}

stored! {
    Series<M: Model>, version 1 {
        timeline: Timeline, steps: u64, seen_at: u64,
        #[serde(with = "foreflow_models::parts::in_checkpoint")] forecasters: Vec<Forecaster<M>>,
        scores: Vec<Score>,
    }
}

/// A target's one-step errors in this run.
#[derive(Clone, Debug, Default)]
struct Score {
    last: Option<f64>,
    error: f64,
    baseline: f64,
}

stored! { Score, version 1 { last: Option<f64> } scratch { error, baseline } }

/// What the keys of a fleet give out, and the buffers that they share.
#[derive(Debug, Default)]
pub(crate) struct Output {
    pub(crate) forecasts: Forecasts,
    pub(crate) rejects: Vec<Reject>,
    pub(crate) counts: Counts,
    values: Vec<f64>,
    made: Vec<Forecast>,
    pub(crate) horizon: Horizon,
}

impl Output {
    /// Rejects what had been counted as accepted.
    fn take_back(&mut self, key: &str, held: &Held, refusal: Refusal) {
        let Held { time, origin, ref values } = *held;
        let Counts { accepted, missing } = &mut self.counts;
        let counted = if *accepted > 0 { accepted } else { missing };
        *counted = counted.saturating_sub(1);
        self.rejects.push(Reject::of(Observation::new(key, Some(time), values, origin), refusal));
    }
}

impl<M: Model> Series<M> {
    pub(crate) fn new(config: &FleetConfig<M>) -> Series<M> {
        let mut series = Series {
            timeline: Timeline::default(),
            steps: 0,
            seen_at: 0,
            forecasters: Vec::with_capacity(config.models.len()),
            scores: Vec::new(),
        };
        series.adapt(config);
        series
    }

    /// Takes up the settings of `config`, and gives the targets that it adds their models.
    pub(crate) fn adapt(&mut self, config: &FleetConfig<M>) {
        for forecaster in &mut self.forecasters {
            forecaster.reconfigure(config.settings);
        }
        let added = config.models.iter().skip(self.forecasters.len());
        self.forecasters.extend(added.map(|model| Forecaster::new(model.clone(), config.settings)));
        self.scores.resize(config.layout.columns().len(), Score::default());
        self.timeline.widen(self.scores.len());
    }

    /// Replaces its models with those of `config`, trained on the history that the old ones kept.
    pub(crate) fn rebuild(&mut self, config: &FleetConfig<M>) {
        for (forecaster, untrained) in self.forecasters.iter_mut().zip(&config.models) {
            *forecaster = forecaster.rebuilt(untrained.clone());
        }
    }

    /// Whether it has buffered observations, and was last seen `before` a clock reading.
    pub(crate) fn is_due(&self, before: u64) -> bool {
        self.seen_at < before && self.timeline.is_holding()
    }

    /// Starts to fetch its vectors, or at a greater `depth` what [`Model::prefetch`] does.
    #[inline]
    pub(crate) fn prefetch(&self, depth: usize) {
        if let Some(depth) = depth.checked_sub(1) {
            return self.forecasters.iter().for_each(|forecaster| forecaster.prefetch(depth));
        }
        prefetch(&self.forecasters[..]);
        prefetch(&self.scores[..]);
        self.timeline.calendar.prefetch();
    }

    /// Takes `observation` in, or rejects it.
    #[inline(always)]
    pub(crate) fn observe(
        &mut self,
        config: &FleetConfig<M>,
        observation: Observation<'_>,
        output: &mut Output,
    ) {
        if let Err(refusal) = self.stepper(config, observation.key, output).take(observation) {
            return output.rejects.push(Reject::of(observation, refusal));
        }
        match config.layout.has_target(observation.values) {
            true => output.counts.accepted += 1,
            false => output.counts.missing += 1,
        }
    }

    /// Learns its buffered observations.
    pub(crate) fn release(&mut self, config: &FleetConfig<M>, key: &str, output: &mut Output) {
        self.stepper(config, key, output).release();
    }

    #[inline(always)]
    fn stepper<'a>(
        &'a mut self,
        config: &'a FleetConfig<M>,
        key: &'a str,
        output: &'a mut Output,
    ) -> Stepper<'a, M, Models<'a, M>> {
        let Series { timeline, steps, forecasters, scores, .. } = self;
        let next = Models { config, key, steps, forecasters, scores, output };
        timeline.stepper(config, next)
    }

    pub(crate) fn skill(&self) -> Skill {
        let ratios = self.scores.iter().map(|score| score.error / score.baseline);
        ratios.map(Skill::of).fold(Skill::default(), Skill::and)
    }
}

/// The part of a [`Series`] that learns its steps.
struct Models<'a, M> {
    config: &'a FleetConfig<M>,
    key: &'a str,
    steps: &'a mut u64,
    forecasters: &'a mut [Forecaster<M>],
    scores: &'a mut [Score],
    output: &'a mut Output,
}

impl<M: Model> StepSink for Models<'_, M> {
    /// Learns a step, and adds a record to the output for each target that has a value in it.
    #[inline(always)]
    fn step(&mut self, future: Future<'_>, row @ Row { time, values, .. }: Row<'_>, skipped: u64) {
        let (config, output) = (self.config, &mut *self.output);
        future.describe(config, row, &mut output.horizon);
        let (context, times) = (output.horizon.context(config), &output.horizon.times);
        *self.steps = self.steps.wrapping_add(skipped).wrapping_add(1);
        for (forecaster, group) in self.forecasters.iter_mut().zip(config.layout.groups()) {
            if skipped > 0 {
                forecaster.skip_in(skipped, context);
            }
            let read = if let [only] = group.columns[..] {
                &values[only..=only]
            } else {
                output.values.clear();
                output.values.extend(group.columns.iter().map(|column| values[*column]));
                &output.values
            };
            forecaster.observe_in(read, context, &mut output.made);
            for (forecast, &column) in output.made.iter().zip(&group.columns) {
                if !forecast.steps.is_empty() {
                    self.scores[column].add(values[column], forecast.expected);
                    let place = (time, *self.steps, values[column]);
                    let ahead = |steps: u32| *times.get(steps as usize - 1)?;
                    output.forecasts.push(column, place, forecast, ahead);
                }
            }
        }
    }

    fn refuse(&mut self, held: &Held, refusal: Refusal) {
        self.output.take_back(self.key, held, refusal);
    }
}

impl Score {
    #[inline]
    fn add(&mut self, value: f64, expected: Option<f64>) {
        if let (Some(last), Some(expected)) = (self.last.replace(value), expected) {
            self.error += (value - expected).abs();
            self.baseline += (value - last).abs();
        }
    }
}
