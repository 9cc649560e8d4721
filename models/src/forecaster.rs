//! A model, with what users need around its point forecasts.

use serde::{Deserialize, Serialize};

use crate::{AnyModel, Model, ModelError};

/// How far ahead to forecast, how wide the intervals are, and what bounds them.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct ForecastSettings {
    horizon: usize,
    level: f64,
    min: f64,
    max: f64,
}

impl Default for ForecastSettings {
    fn default() -> ForecastSettings {
        ForecastSettings { horizon: 1, level: 0.9, min: f64::MIN, max: f64::MAX }
    }
}

impl ForecastSettings {
    /// The longest horizon.
    pub const MAX_HORIZON: usize = 10_000;

    /// Forecasts `horizon` steps ahead.
    ///
    /// # Errors
    /// If it is 0, or over [`ForecastSettings::MAX_HORIZON`].
    pub fn with_horizon(self, horizon: usize) -> Result<ForecastSettings, ModelError> {
        if !(1..=Self::MAX_HORIZON).contains(&horizon) {
            let most = Self::MAX_HORIZON;
            return Err(ModelError::new(format!(
                "the horizon cannot be {horizon}; give from 1 to {most} steps"
            )));
        }
        Ok(ForecastSettings { horizon, ..self })
    }

    /// Makes intervals that cover this share of the values.
    ///
    /// # Errors
    /// Unless it lies strictly between 0 and 1.
    pub fn with_level(self, level: f64) -> Result<ForecastSettings, ModelError> {
        if !(level > 0.0 && level < 1.0) {
            return Err(ModelError::new(format!(
                "the level cannot be {level}; give a share between 0 and 1, such as 0.9"
            )));
        }
        Ok(ForecastSettings { level, ..self })
    }

    /// Keeps forecasts and intervals within these bounds.
    ///
    /// # Errors
    /// If a bound is not finite, or the minimum is above the maximum.
    pub fn with_bounds(
        self,
        min: Option<f64>,
        max: Option<f64>,
    ) -> Result<ForecastSettings, ModelError> {
        let (min, max) = (min.unwrap_or(f64::MIN), max.unwrap_or(f64::MAX));
        if !(min.is_finite() && max.is_finite() && min <= max) {
            return Err(ModelError::new(
                "the bounds must be finite numbers, with the minimum no higher than the maximum",
            ));
        }
        Ok(ForecastSettings { min, max, ..self })
    }

    /// The number of steps forecast.
    pub fn horizon(&self) -> usize {
        self.horizon
    }

    /// The share of values that an interval should cover.
    pub fn level(&self) -> f64 {
        self.level
    }
}

/// The forecast of one step.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Step {
    /// The point forecast, always finite.
    pub value: f64,
    /// The lower and upper ends of its interval, once there are errors to judge by.
    pub interval: Option<(f64, f64)>,
}

/// What is known of one target after an observation of it.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Forecast {
    /// The earlier one-step forecast of the observation.
    pub expected: Option<f64>,
    /// Whether the observation lay far outside its interval.
    pub anomaly: bool,
    /// Whether the steps come from a baseline.
    pub warming: bool,
    /// The steps ahead, nearest first. Empty when the target had no value in the observation.
    pub steps: Vec<Step>,
}

/// Runs a [`Model`] over one key's observations.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Forecaster<M = AnyModel> {
    model: M,
    settings: ForecastSettings,
    expected: Vec<Option<f64>>,
    #[serde(skip)]
    points: Vec<f64>,
}

impl<M: Model> Forecaster<M> {
    /// Wraps `model`, which may be untrained.
    pub fn new(mut model: M, settings: ForecastSettings) -> Forecaster<M> {
        model.set_horizon(settings.horizon);
        let expected = vec![None; model.shape().targets()];
        Forecaster { model, settings, expected, points: Vec::new() }
    }

    /// The model inside.
    pub fn model(&self) -> &M {
        &self.model
    }

    /// Changes the settings, and keeps what has been learned.
    pub fn reconfigure(&mut self, settings: ForecastSettings) {
        self.model.set_horizon(settings.horizon);
        self.settings = settings;
    }

    /// Passes over `steps` steps in which nothing was observed.
    pub fn skip(&mut self, steps: u64) {
        self.model.skip(steps);
    }

    /// Judges and learns the next observation (one value a variate, NaN where it is missing), and
    /// writes one [`Forecast`] for each target into `forecasts`, reusing its buffers.
    pub fn observe(&mut self, values: &[f64], forecasts: &mut Vec<Forecast>) {
        let ForecastSettings { horizon, min, max, .. } = self.settings;
        self.model.learn(values);
        self.points.resize(self.expected.len() * horizon, 0.0);
        self.model.forecast(&mut self.points);
        forecasts.resize_with(self.expected.len(), Forecast::default);
        for (target, (forecast, points)) in
            forecasts.iter_mut().zip(self.points.chunks(horizon)).enumerate()
        {
            forecast.steps.clear();
            if values[target].is_finite() {
                let steps = points
                    .iter()
                    .map(|point| Step { value: point.clamp(min, max), interval: None });
                forecast.steps.extend(steps);
                forecast.warming = self.model.is_warming();
                forecast.expected = self.expected[target].replace(forecast.steps[0].value);
            }
        }
    }
}
