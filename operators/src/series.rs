//! Everything that is kept for one key.

use foreflow_models::{Forecast, Forecaster, Model};
use serde::{Deserialize, Serialize};

use crate::cadence::Cadence;
use crate::{FleetConfig, Forecasts, Observation, Reason, Time};

/// The state of one key. Its fields, in order, are part of the checkpoint format.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Series<M> {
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

/// Buffers that all keys of a fleet share.
#[derive(Debug, Default)]
pub(crate) struct Scratch {
    values: Vec<f64>,
    forecasts: Vec<Forecast>,
}

impl<M: Model> Series<M> {
    pub(crate) fn new(config: &FleetConfig<M>) -> Series<M> {
        let (forecasters, scores) = (Vec::with_capacity(config.models.len()), Vec::new());
        let mut series = Series {
            cadence: Cadence::default(),
            count: 0,
            steps: 0,
            seen_at: 0,
            forecasters,
            scores,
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
    }

    /// Learns `observation`, and adds a record to `output` for each target that has a value in it.
    #[inline]
    pub(crate) fn observe(
        &mut self,
        config: &FleetConfig<M>,
        observation: Observation<'_>,
        scratch: &mut Scratch,
        output: &mut Forecasts,
    ) -> Result<(), (Reason, String)> {
        let Observation { values, time, .. } = observation;
        if values.len() != self.scores.len() {
            let columns = config.layout.columns().join(", ");
            let message = format!("there are {} values; give one each for {columns}", values.len());
            return Err((Reason::Malformed, message));
        }
        if values.iter().any(|value| value.is_infinite()) {
            let message = "a value is infinite; give a finite number, or NaN if it is missing";
            return Err((Reason::Value, message.to_owned()));
        }
        let time = time.unwrap_or(Time::Number(self.count as f64));
        let skipped = self.cadence.advance(time)?;
        self.count += 1;
        self.steps = self.steps.wrapping_add(skipped).wrapping_add(1);

        for (forecaster, group) in self.forecasters.iter_mut().zip(config.layout.groups()) {
            if skipped > 0 {
                forecaster.skip(skipped);
            }
            scratch.values.clear();
            scratch.values.extend(group.columns.iter().map(|column| values[*column]));
            forecaster.observe(&scratch.values, &mut scratch.forecasts);
            for (forecast, &column) in scratch.forecasts.iter().zip(&group.columns) {
                if !forecast.steps.is_empty() {
                    self.scores[column].add(values[column], forecast.expected);
                    let ahead = |steps| self.cadence.ahead(steps);
                    output.push(column, (time, self.steps, values[column]), forecast, ahead);
                }
            }
        }
        Ok(())
    }

    pub(crate) fn skill(&self) -> Skill {
        let ratios = self.scores.iter().map(|score| score.error / score.baseline);
        ratios.map(Skill::of).fold(Skill::default(), Skill::and)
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

/// Errors relative to a baseline's, over series of any scale.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Skill {
    log_sum: f64,
    series: u64,
}

impl Skill {
    /// One series' ratio of errors. It has none if the baseline made no error. A ratio counts as
    /// no less than a thousandth, so that one perfect series cannot hide all the others.
    pub fn of(ratio: f64) -> Skill {
        if ratio.is_finite() {
            Skill { log_sum: ratio.max(1e-3).ln(), series: 1 }
        } else {
            Skill::default()
        }
    }

    /// The series of both.
    #[must_use]
    pub fn and(self, other: Skill) -> Skill {
        Skill { log_sum: self.log_sum + other.log_sum, series: self.series + other.series }
    }

    /// The geometric mean of the ratios. Under 1 beats the baseline.
    pub fn ratio(self) -> Option<f64> {
        (self.series > 0).then(|| (self.log_sum / self.series as f64).exp())
    }
}
