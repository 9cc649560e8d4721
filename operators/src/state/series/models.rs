//! Takes a key's steps through its models and its alerts, and gives out the records that are wanted.

use foreflow_models::{Context, Forecast, Forecaster, Model};

use super::Output;
use super::target::{Head, Target};
use crate::record::reason::Refusal;
use crate::state::alerts::Alerts;
use crate::timeline::reorder::Held;
use crate::timeline::{Future, Row, StepSink};
use crate::{Alert, Emit, FleetConfig, Group, Horizon, Prediction, Time};

/// The part of a [`Series`](super::Series) that learns its steps.
pub(super) struct Models<'a, M> {
    pub(super) config: &'a FleetConfig<M>,
    pub(super) key: &'a str,
    pub(super) steps: &'a mut u64,
    pub(super) forecasters: &'a mut [Forecaster<M>],
    pub(super) targets: &'a mut [Target],
    pub(super) alerts: Option<&'a mut Alerts>,
    pub(super) output: &'a mut Output,
}

/// A step that a key's models are to learn.
#[derive(Clone, Copy)]
pub(super) struct OpenStep<'a> {
    time: Time,
    values: &'a [f64],
    skipped: u64,
    /// The steps in its horizon.
    steps: usize,
}

impl<'a> OpenStep<'a> {
    /// Takes the `forecaster` of a `group` over the gap before the step. Returns the arguments with
    /// which it must learn the step.
    #[inline(always)]
    pub(super) fn show<M: Model>(
        &self,
        forecaster: &mut Forecaster<M>,
        (config, group): (&FleetConfig<M>, &Group),
        Output { values: gathered, made, ahead, .. }: &'a mut Output,
    ) -> (&'a [f64], (Context<'a>, usize), &'a mut Vec<Forecast>) {
        let context = ahead.context(config);
        if self.skipped > 0 {
            forecaster.skip_in(self.skipped, context);
        }
        let read = if let [only] = group.columns[..] {
            &self.values[only..=only]
        } else {
            gathered.clear();
            gathered.extend(group.columns.iter().map(|column| self.values[*column]));
            gathered
        };
        (read, (context, if config.emit == Emit::All { self.steps } else { 1 }), made)
    }
}

impl<M: Model> Models<'_, M> {
    /// Counts the latest step, and describes its future. Each group's model must then learn it, and
    /// [give](Models::give) its records.
    #[inline(always)]
    pub(super) fn open<'a>(
        &mut self,
        future: Future<'_>,
        Row { time, values, .. }: Row<'a>,
        skipped: u64,
    ) -> OpenStep<'a> {
        let (config, horizon) = (self.config, self.config.horizon());
        let reach = match horizon {
            Horizon::Steps(steps) => steps,
            // The step of an uneven key wavers, and its models must not follow every change.
            Horizon::Span(_) => self.reach(future.steps_in(horizon), 2),
        };
        if self.alerts.is_some() {
            self.arrive(time, values);
        }
        let ahead = &mut self.output.ahead;
        future.describe(config, (time, values), reach, ahead);
        *self.steps = self.steps.wrapping_add(skipped).wrapping_add(1);
        OpenStep { time, values, skipped, steps: future.steps_within(horizon, ahead) }
    }

    /// Gives out the records of the group of this `number`, whose model has learned a step. Each
    /// target that has a value in it has a record, whose steps beyond the first are forecast only if
    /// it is emitted or an alert needs them.
    #[inline(always)]
    pub(super) fn give(
        &mut self,
        &OpenStep { time, values, steps, .. }: &OpenStep<'_>,
        number: usize,
    ) {
        let (config, group) = (self.config, &self.config.layout.groups()[number]);
        let Output { forecasts, made, ahead, .. } = &mut *self.output;
        for (index, &column) in group.columns[..group.targets].iter().enumerate() {
            let (value, target) = (values[column], &mut self.targets[column]);
            if !value.is_finite() {
                continue;
            }
            let (previous, anomaly) = (target.record.map(|it| it.time), made[index].anomaly);
            let is_emitted = config.emit.takes(previous, time, anomaly);
            let next = &made[index].steps[0];
            let alerts = self.alerts.as_deref_mut();
            let due = alerts.and_then(|it| it.is_due(column, next, anomaly, steps).then_some(it));
            if (is_emitted || due.is_some()) && made[index].steps.len() < steps {
                self.forecasters[number].complete_in(ahead.context(config), made);
            }
            let forecast = &made[index];
            target.add(value, Head::new(time, *self.steps, forecast, is_emitted));
            if let Some(alerts) = due {
                let give = keyed(self.key, &mut forecasts.alerts);
                let coming = (&forecast.steps[..steps], |step| ahead.time(step));
                alerts.check((column, (time, value)), coming, give);
            }
            if is_emitted || config.gives_all {
                let shown = (forecast, is_emitted.then_some(steps));
                forecasts.push(column, (time, *self.steps, value), shown, |count, times| {
                    ahead.copy_times(count, times)
                });
            }
        }
    }

    /// Makes the models' horizon at least so many `steps`, and at most `slack` times that. Returns it.
    #[inline(never)]
    fn reach(&mut self, steps: usize, slack: usize) -> usize {
        let own = self.forecasters.first().map_or(steps, |it| it.settings().horizon());
        let horizon =
            if (steps..=steps.saturating_mul(slack)).contains(&own) { own } else { steps };
        for forecaster in self.forecasters.iter_mut() {
            if forecaster.settings().horizon() != horizon {
                let settings = forecaster.settings().with_horizon(horizon);
                settings.into_iter().for_each(|settings| forecaster.reconfigure(settings));
            }
        }
        horizon
    }

    /// Adds to the output the last record of each target that is `wanted` and has had a value, with
    /// forecasts from the key's latest step. A `horizon` beyond the models' own lengthens theirs.
    pub(super) fn give_latest(
        &mut self,
        future: Future<'_>,
        horizon: Horizon,
        wanted: impl Fn(usize, &Target) -> bool,
    ) {
        let (config, Some(latest)) = (self.config, future.latest()) else { return };
        let reach = self.reach(future.steps_in(horizon), usize::MAX);
        let Output { forecasts, made, ahead, .. } = &mut *self.output;
        future.describe(config, (latest, &[]), reach, ahead);
        let steps = future.steps_within(horizon, ahead);
        for (forecaster, group) in self.forecasters.iter_mut().zip(config.layout.groups()) {
            let mut is_made = false;
            for (index, &column) in group.columns[..group.targets].iter().enumerate() {
                let target = &self.targets[column];
                let Some(value) = target.last.filter(|_| wanted(column, target)) else { continue };
                if !std::mem::replace(&mut is_made, true) {
                    forecaster.complete_in(ahead.context(config), made);
                }
                let unknown = || Head::new(latest, *self.steps, &Forecast::default(), true);
                let (head, forecast) = (target.record.unwrap_or_else(unknown), &mut made[index]);
                head.restore(forecast);
                forecast.warming = forecaster.model().is_warming();
                let place = (head.time, head.tick, value);
                forecasts.push(column, place, (forecast, Some(steps)), |count, times| {
                    ahead.copy_times(count, times)
                });
            }
        }
    }

    /// Keeps the whole last record of each target that is about to have a step without a value. Its
    /// forecasts could not be made after that.
    #[cold]
    fn keep_last(&mut self, future: Future<'_>, values: &[f64]) {
        let lapses = |column: usize, target: &Target| {
            values[column].is_nan() && target.is_pending() && target.kept.is_none()
        };
        if self.targets.iter().enumerate().any(|(column, target)| lapses(column, target)) {
            let records = std::mem::take(&mut self.output.forecasts);
            self.give_latest(future, self.config.horizon(), lapses);
            for record in std::mem::replace(&mut self.output.forecasts, records).iter() {
                let kept = (Prediction::of((), record), self.config.horizon());
                self.targets[record.target].kept = Some(Box::new(kept));
            }
        }
    }

    /// Tells the alerts of a step, if some target has a value in it.
    #[inline(never)]
    fn arrive(&mut self, time: Time, values: &[f64]) {
        let mut present = self.config.layout.target_columns().map(|column| values[column]);
        if let (Some(alerts), Some(value)) = (&mut self.alerts, present.find(|it| !it.is_nan())) {
            let give = keyed(self.key, &mut self.output.forecasts.alerts);
            alerts.arrive(Target::latest(self.targets), (time, value), give);
        }
    }
}

/// Adds alerts to `all`, under their `key`.
pub(super) fn keyed<'a>(key: &'a str, all: &'a mut Vec<Alert>) -> impl FnMut(Alert<()>) + 'a {
    |alert| all.push(alert.with_key(key.to_owned()))
}

impl<M: Model> StepSink for Models<'_, M> {
    #[inline(always)]
    fn before_step(&mut self, future: Future<'_>, values: &[f64]) {
        if self.config.keeps_last && values.iter().any(|value| value.is_nan()) {
            self.keep_last(future, values);
        }
    }

    #[inline(always)]
    fn step(&mut self, future: Future<'_>, row: Row<'_>, skipped: u64) {
        let (config, step) = (self.config, self.open(future, row, skipped));
        for (number, group) in config.layout.groups().iter().enumerate() {
            let Some(forecaster) = self.forecasters.get_mut(number) else { break };
            let (values, context, made) = step.show(forecaster, (config, group), self.output);
            forecaster.learn_in(values, context, made);
            self.give(&step, number);
        }
    }

    fn refuse(&mut self, held: &Held, refusal: Refusal) {
        self.output.take_back(self.key, held, refusal);
    }
}
