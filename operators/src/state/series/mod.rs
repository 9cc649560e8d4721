//! Everything that is kept for one key.
//!
//! ```text
//! observation ─ Timeline ─ Forecasters ─ Alerts
//! ```

mod models;
mod output;
mod target;
pub(crate) mod together;

use std::time::Duration;

use foreflow_models::cache::prefetch;
use foreflow_models::{Forecaster, Model, stored};
use serde::Deserialize;

use self::models::{Models, keyed};
pub(crate) use self::output::Output;
use self::target::Target;
use crate::state::alerts::Alerts;
use crate::timeline::{Stepper, Timeline};
use crate::{FleetConfig, Horizon, Observation, Skill, Time};

/// The state of one key.
#[derive(Clone, Debug)]
pub(crate) struct Series<M> {
    pub(crate) timeline: Timeline,
    /// The number of steps, skipped ones included.
    pub(crate) steps: u64,
    /// The clock, in milliseconds, of the batch that last held the key.
    pub(crate) seen_at: u64,
    /// One for each group of the layout.
    pub(crate) forecasters: Vec<Forecaster<M>>,
    /// One for each column of the layout.
    targets: Vec<Target>,
    /// None if no rule applies to the key.
    pub(crate) alerts: Option<Box<Alerts>>,
}

stored! {
    Series<M: Model>, version 2 {
        timeline: Timeline, steps: u64, seen_at: u64,
        #[serde(with = "foreflow_models::parts::in_checkpoint")] forecasters: Vec<Forecaster<M>>,
        targets: Vec<Target>, alerts: Option<Box<Alerts>>,
    } steps { 1 => from_1 }
}

#[derive(Deserialize)]
#[serde(rename = "Series", bound = "")]
struct Series1<M: Model> {
    timeline: Timeline,
    steps: u64,
    seen_at: u64,
    #[serde(with = "foreflow_models::parts::in_checkpoint")]
    forecasters: Vec<Forecaster<M>>,
    scores: Vec<Target>,
}

fn from_1<M: Model>(old: Series1<M>) -> Series<M> {
    let Series1 { timeline, steps, seen_at, forecasters, scores: targets } = old;
    Series { timeline, steps, seen_at, forecasters, targets, alerts: None }
}

impl<M: Model> Series<M> {
    pub(crate) fn new(config: &FleetConfig<M>) -> Series<M> {
        let mut series = Series {
            timeline: Timeline::default(),
            steps: 0,
            seen_at: 0,
            forecasters: Vec::with_capacity(config.models.len()),
            targets: Vec::with_capacity(config.layout.columns().len()),
            alerts: None,
        };
        series.adapt(config);
        series
    }

    /// Takes up the settings of `config`, and gives the targets that it adds their models.
    pub(crate) fn adapt(&mut self, config: &FleetConfig<M>) {
        for forecaster in &mut self.forecasters {
            // Under a span, each key has its own number of steps.
            let own =
                config.span.and(config.settings.with_horizon(forecaster.settings().horizon()).ok());
            forecaster.reconfigure(own.unwrap_or(config.settings));
        }
        let added = config.models.iter().skip(self.forecasters.len());
        self.forecasters.extend(added.map(|model| Forecaster::new(model.clone(), config.settings)));
        self.targets.resize(config.layout.columns().len(), Target::default());
        self.timeline.widen(self.targets.len());
        let levels = config.settings.levels();
        for target in &mut self.targets {
            target.kept.take_if(|kept| {
                let own = kept.0.intervals(0).iter().map(|interval| interval.level);
                kept.1 != config.horizon()
                    || !own.eq(levels.iter().copied().filter(|_| levels.len() > 1))
            });
        }
    }

    /// Takes up the alert rules of `config` that apply to its `key`.
    pub(crate) fn bind_alerts(&mut self, config: &FleetConfig<M>, key: &str) {
        if !config.alerts.is_empty() || self.alerts.is_some() {
            self.alerts.get_or_insert_default().bind(&config.alerts, key);
            self.alerts.take_if(|alerts| alerts.is_empty());
        }
    }

    /// A copy that raises no alert, whatever it learns.
    pub(crate) fn clone_without_alerts(&self) -> Series<M> {
        Series { alerts: None, ..self.clone() }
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
        prefetch(&self.targets[..]);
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
        let taken = self.stepper(config, observation.key, output).take(observation);
        output.tally(&config.layout, observation, taken);
    }

    /// Learns its buffered observations.
    pub(crate) fn release(&mut self, config: &FleetConfig<M>, key: &str, output: &mut Output) {
        self.stepper(config, key, output).release();
    }

    /// Learns the step that waits for known inputs, if there is one.
    pub(crate) fn stop_waiting(&mut self, config: &FleetConfig<M>, key: &str, output: &mut Output) {
        self.stepper(config, key, output).stop_waiting();
    }

    #[inline(always)]
    fn split<'a>(
        &'a mut self,
        config: &'a FleetConfig<M>,
        key: &'a str,
        output: &'a mut Output,
    ) -> (&'a mut Timeline, Models<'a, M>) {
        let Series { timeline, steps, forecasters, targets, alerts, .. } = self;
        let alerts = alerts.as_deref_mut();
        (timeline, Models { config, key, steps, forecasters, targets, alerts, output })
    }

    #[inline(always)]
    fn stepper<'a>(
        &'a mut self,
        config: &'a FleetConfig<M>,
        key: &'a str,
        output: &'a mut Output,
    ) -> Stepper<'a, M, Models<'a, M>> {
        let (timeline, models) = self.split(config, key, output);
        timeline.stepper(config, models)
    }

    /// Gives out each target's last record, with forecasts to a `horizon` from the key's latest step.
    pub(crate) fn forecast(&mut self, config: &FleetConfig<M>, to: Horizon, output: &mut Output) {
        let (timeline, mut models) = self.split(config, "", output);
        models.give_latest(timeline.future(), to, |_, _| true);
    }

    /// Whether some target's last record is yet to be emitted.
    pub(crate) fn has_pending(&self) -> bool {
        self.targets.iter().any(Target::is_pending)
    }

    /// Emits each target's last record as it was at its own step: `all` of them, or else those that
    /// are yet to be emitted.
    pub(crate) fn emit_last(&mut self, config: &FleetConfig<M>, all: bool, output: &mut Output) {
        for column in config.layout.target_columns() {
            let target = &self.targets[column];
            if let (Some(kept), Some(head)) = (&target.kept, &target.record) {
                if all || target.is_pending() {
                    output.forecasts.push_copy(&kept.0.record(""), head.tick);
                }
            } else if all || target.is_pending() {
                let (timeline, mut models) = self.split(config, "", output);
                models.give_latest(timeline.future(), config.horizon(), |own, _| own == column);
            }
            self.targets[column].record.iter_mut().for_each(|head| head.is_emitted = true);
        }
    }

    /// The time of its latest value. State from before format 6 has that of its latest step.
    pub(crate) fn last_heard(&self) -> Option<(Time, f64)> {
        Target::latest(&self.targets).or_else(|| {
            self.timeline.calendar.latest().zip(self.targets.iter().find_map(|target| target.last))
        })
    }

    /// Whether it must alert for a silence that `exceeds` a given time. A key is not silent while it
    /// has buffered observations.
    pub(crate) fn is_overdue(&self, exceeds: impl Fn(Duration) -> bool) -> bool {
        self.alerts.as_ref().is_some_and(|alerts| alerts.is_overdue(exceeds))
            && !self.timeline.is_holding()
    }

    /// Alerts if its silence `exceeds` the time of a rule.
    pub(crate) fn fire_overdue(
        &mut self,
        key: &str,
        exceeds: impl Fn(&Series<M>, Duration) -> bool,
        output: &mut Output,
    ) {
        let Some(mut alerts) = self.alerts.take() else { return };
        if let Some(last) = self.last_heard() {
            let give = keyed(key, &mut output.forecasts.alerts);
            alerts.fire_overdue(last, |after| exceeds(self, after), give);
        }
        self.alerts = Some(alerts);
    }

    /// Resolves its alerts, as it is about to be dropped.
    pub(crate) fn close_alerts(&mut self, key: &str, output: &mut Output) {
        if let Some(alerts) = &mut self.alerts {
            let last = |column: usize| self.targets.get(column)?.observed();
            alerts.close(last, keyed(key, &mut output.forecasts.alerts));
        }
    }

    pub(crate) fn skill(&self) -> Skill {
        let ratios = self.targets.iter().map(|target| target.error / target.baseline);
        ratios.map(Skill::of).fold(Skill::default(), Skill::and)
    }
}
