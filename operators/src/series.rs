//! Everything that is kept for one key.
//!
//! ```text
//! observation ─ Reorder (lateness) ─ Resampler (every) ─ Cadence ─ Forecasters
//! ```

use foreflow_models::{Forecast, Forecaster, Model};
use serde::{Deserialize, Serialize};

use crate::cadence::Cadence;
use crate::reject::Refusal;
use crate::reorder::{Held, Reorder};
use crate::resample::{Closed, Resampler};
use crate::{Counts, FleetConfig, Forecasts, Observation, Origin, Reason, Reject, Skill, Time};

/// The state of one key. Its fields, in order, are part of the checkpoint format.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Series<M> {
    reorder: Reorder,
    resampler: Option<Box<Resampler>>,
    pub(crate) cadence: Cadence,
    /// The number of observations accepted.
    pub(crate) count: u64,
    /// The number of steps, skipped ones included.
    steps: u64,
    /// The clock, in milliseconds, of the batch that last held the key.
    pub(crate) seen_at: u64,
    /// One for each group of the layout.
    pub(crate) forecasters: Vec<Forecaster<M>>,
    /// One for each column of the layout.
    scores: Vec<Score>,
}

/// A target's one-step errors in this run.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Score {
    last: Option<f64>,
    #[serde(skip)]
    error: f64,
    #[serde(skip)]
    baseline: f64,
}

/// What the keys of a fleet give out, and the buffers that they share.
#[derive(Debug, Default)]
pub(crate) struct Output {
    pub(crate) forecasts: Forecasts,
    pub(crate) rejects: Vec<Reject>,
    pub(crate) counts: Counts,
    values: Vec<f64>,
    made: Vec<Forecast>,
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
            reorder: Reorder::default(),
            resampler: None,
            cadence: Cadence::default(),
            count: 0,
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
        self.reorder.widen(self.scores.len());
    }

    /// Whether it holds observations that it has not learned.
    pub(crate) fn is_holding(&self) -> bool {
        !self.reorder.is_empty()
            || self.resampler.as_ref().is_some_and(|resampler| resampler.is_open())
    }

    /// The time of the latest observation that is no longer held for order.
    pub(crate) fn latest(&self) -> Option<Time> {
        self.resampler.as_ref().map_or(self.cadence.latest(), |resampler| resampler.latest())
    }

    /// Takes `observation` in, or rejects it.
    #[inline]
    pub(crate) fn observe(
        &mut self,
        config: &FleetConfig<M>,
        observation: Observation<'_>,
        output: &mut Output,
    ) {
        let time = observation.time.unwrap_or(Time::Number(self.count as f64));
        let taken = check(config, time, observation.values).and_then(|()| {
            match (self.take(config, time, observation, output), observation.second_time()) {
                (Err((Reason::Late, _)), Some(second)) => {
                    self.take(config, second, observation, output)
                }
                (taken, _) => taken,
            }
        });
        if let Err(refusal) = taken {
            return output.rejects.push(Reject::of(observation, refusal));
        }
        self.count += 1;
        let mut targets =
            config.layout.groups().iter().flat_map(|group| &group.columns[..group.targets]);
        match targets.all(|column| observation.values[*column].is_nan()) {
            true => output.counts.missing += 1,
            false => output.counts.accepted += 1,
        }
    }

    /// Learns everything that it holds.
    pub(crate) fn release(&mut self, config: &FleetConfig<M>, key: &str, output: &mut Output) {
        while let Some(held) = self.reorder.pop() {
            self.pass_held(config, key, &held, output);
        }
        if let (Some(resampler), Some(rules)) = (&mut self.resampler, &config.resampling) {
            let mut closed = Vec::new();
            resampler.close(rules, &mut closed);
            self.learn_steps(config, key, closed, output);
        }
    }

    #[inline]
    fn take(
        &mut self,
        config: &FleetConfig<M>,
        time: Time,
        observation: Observation<'_>,
        output: &mut Output,
    ) -> Result<(), Refusal> {
        let Observation { key, values, origin, .. } = observation;

        // What is not after the latest time to have passed has nothing to wait for.
        if config.lateness.is_zero() && self.reorder.is_empty()
            || self.latest().is_some_and(|passed| time.since(passed) <= Some(0.0))
        {
            return self.pass(config, key, (time, origin), values, output);
        }
        self.reorder.hold(Held { time, origin, values: values.to_vec() })?;
        while let Some(held) = self.reorder.pop_due(time, time.span(config.lateness)) {
            self.pass_held(config, key, &held, output);
        }
        Ok(())
    }

    fn pass_held(&mut self, config: &FleetConfig<M>, key: &str, held: &Held, output: &mut Output) {
        if let Err(refusal) = self.pass(config, key, (held.time, held.origin), &held.values, output)
        {
            output.take_back(key, held, refusal);
        }
    }

    /// Passes an observation on to the resampler, or else to the models.
    #[inline]
    fn pass(
        &mut self,
        config: &FleetConfig<M>,
        key: &str,
        place: (Time, Origin),
        values: &[f64],
        output: &mut Output,
    ) -> Result<(), Refusal> {
        let Some(rules) = &config.resampling else {
            let skipped = self.cadence.advance(place.0)?;
            self.learn(config, (place.0, skipped), values, output);
            return Ok(());
        };
        let mut closed = Vec::new();
        self.resampler.get_or_insert_default().add(rules, place, values, &mut closed)?;
        self.learn_steps(config, key, closed, output);
        Ok(())
    }

    fn learn_steps(
        &mut self,
        config: &FleetConfig<M>,
        key: &str,
        closed: Vec<Closed>,
        output: &mut Output,
    ) {
        let every = config.resampling.as_ref().map(|rules| rules.every).unwrap_or_default();
        for closed in closed {
            match closed {
                Closed::Step(Held { time, values, .. }) => {
                    let skipped = self.cadence.advance_on(time, time.span(every));
                    self.learn(config, (time, skipped), &values, output);
                }
                Closed::Disproved(step) => {
                    let message = format!(
                        "the time {} lies far beyond the records that came after it; mend the clock that wrote it",
                        step.time
                    );
                    output.take_back(key, &step, (Reason::Time, message));
                }
            }
        }
    }

    /// Learns a step, and adds a record to `output` for each target that has a value in it.
    #[inline]
    fn learn(
        &mut self,
        config: &FleetConfig<M>,
        (time, skipped): (Time, u64),
        values: &[f64],
        output: &mut Output,
    ) {
        self.steps = self.steps.wrapping_add(skipped).wrapping_add(1);
        for (forecaster, group) in self.forecasters.iter_mut().zip(config.layout.groups()) {
            if skipped > 0 {
                forecaster.skip(skipped);
            }
            output.values.clear();
            output.values.extend(group.columns.iter().map(|column| values[*column]));
            forecaster.observe(&output.values, &mut output.made);
            for (forecast, &column) in output.made.iter().zip(&group.columns) {
                if !forecast.steps.is_empty() {
                    self.scores[column].add(values[column], forecast.expected);
                    let ahead = |steps| self.cadence.ahead(steps);
                    output.forecasts.push(
                        column,
                        (time, self.steps, values[column]),
                        forecast,
                        ahead,
                    );
                }
            }
        }
    }

    pub(crate) fn skill(&self) -> Skill {
        let ratios = self.scores.iter().map(|score| score.error / score.baseline);
        ratios.map(Skill::of).fold(Skill::default(), Skill::and)
    }
}

#[inline]
pub(crate) fn check<M>(config: &FleetConfig<M>, time: Time, values: &[f64]) -> Result<(), Refusal> {
    let columns = config.layout.columns();
    if values.len() != columns.len() {
        return Err((
            Reason::Malformed,
            format!("there are {} values; give one each for {}", values.len(), columns.join(", ")),
        ));
    }
    if values.iter().any(|value| value.is_infinite()) {
        return Err((
            Reason::Value,
            "a value is infinite; give a finite number, or NaN if it is missing".to_owned(),
        ));
    }
    if !time.magnitude().is_finite() {
        return Err((Reason::Time, format!("the time {time} is not a finite number")));
    }
    Ok(())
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
