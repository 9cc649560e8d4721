//! A model, with what users need around its point forecasts.

mod calibration;
mod scorer;

use serde::{Deserialize, Serialize};

use self::calibration::Calibration;
pub use self::scorer::Scorer;
use crate::cache::prefetch;
use crate::extremes::Extremes;
use crate::{AnyModel, Model, ModelError};

/// How far ahead to forecast, how wide the intervals are, and what bounds them.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Unchecked")]
pub struct ForecastSettings {
    horizon: usize,
    level: f64,
    min: f64,
    max: f64,
}

/// Stored settings, which pass the same checks as new ones.
#[derive(Deserialize)]
struct Unchecked {
    horizon: usize,
    level: f64,
    min: f64,
    max: f64,
}

impl TryFrom<Unchecked> for ForecastSettings {
    type Error = ModelError;

    fn try_from(Unchecked { horizon, level, min, max }: Unchecked) -> Result<Self, ModelError> {
        ForecastSettings::default()
            .with_horizon(horizon)?
            .with_level(level)?
            .with_bounds(Some(min), Some(max))
    }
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

    #[inline]
    fn bound(&self, value: f64) -> f64 {
        value.at_least(self.min).at_most(self.max)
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

/// Runs a [`Model`] over one key's observations, and adds intervals and an anomaly flag.
///
/// Each step's interval is calibrated on that step's own errors, so that in the long run it covers
/// the wanted share of the values. No share is promised for any one stretch of the stream.
///
/// ```
/// use foreflow_models::{ForecastSettings, Forecaster, ModelSpec, Shape};
///
/// let model = ModelSpec::new("fancfis").build(Shape::UNIVARIATE)?;
/// let mut forecaster = Forecaster::new(model, ForecastSettings::default().with_horizon(2)?);
/// let mut forecasts = Vec::new();
/// for step in 0..300 {
///     forecaster.observe(&[f64::from(step % 3)], &mut forecasts);
/// }
/// assert!((forecasts[0].steps[1].value - 1.0).abs() < 0.01);
/// forecaster.observe(&[50.0], &mut forecasts);
/// assert!(forecasts[0].anomaly);
/// # Ok::<(), foreflow_models::ModelError>(())
/// ```
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Forecaster<M = AnyModel> {
    model: M,
    settings: ForecastSettings,
    /// The number of steps taken, observed or not.
    clock: u64,
    targets: Vec<Calibration>,
    #[serde(skip)]
    points: Vec<f64>,
}

impl<M: Model> Forecaster<M> {
    /// Wraps `model`, which may be untrained.
    pub fn new(mut model: M, settings: ForecastSettings) -> Forecaster<M> {
        model.set_horizon(settings.horizon);
        Forecaster::around(model.shape().targets(), model, settings)
    }

    /// The model inside.
    pub fn model(&self) -> &M {
        &self.model
    }

    /// As [`Model::prefetch`].
    #[doc(hidden)]
    #[inline]
    pub fn prefetch(&self, depth: usize) {
        if depth == 0 {
            prefetch(&self.targets[..]);
            prefetch(&self.points[..]);
        }
        self.model.prefetch(depth);
    }

    /// Changes the settings, and keeps what has been learned.
    pub fn reconfigure(&mut self, settings: ForecastSettings) {
        self.model.set_horizon(settings.horizon);
        self.recalibrate(settings);
    }

    /// Passes over `steps` steps in which nothing was observed.
    pub fn skip(&mut self, steps: u64) {
        if steps == 0 {
            return;
        }
        self.model.skip(steps);
        self.points.resize(self.targets.len(), 0.0);
        self.model.forecast(&mut self.points);
        self.pass(steps);
    }

    /// Judges and learns the next observation (one value a variate, NaN where it is missing), and
    /// writes one [`Forecast`] for each target into `forecasts`, reusing its buffers.
    ///
    /// An infinite value counts as missing. So do those that a short `values` lacks.
    pub fn observe(&mut self, values: &[f64], forecasts: &mut Vec<Forecast>) {
        let variates = self.model.shape().variates();
        if values.len() != variates {
            let mut values = values.to_vec();
            values.resize(variates, f64::NAN);
            return self.observe(&values, forecasts);
        }
        self.model.learn(values);
        self.points.resize(self.targets.len() * self.settings.horizon, 0.0);
        self.model.forecast(&mut self.points);
        self.score(values, self.model.is_warming(), forecasts);
    }
}

/// What needs no model, only the `points` that one has forecast.
impl<M> Forecaster<M> {
    fn around(targets: usize, model: M, settings: ForecastSettings) -> Forecaster<M> {
        let targets = vec![Calibration::new(&settings); targets];
        Forecaster { model, settings, clock: 0, targets, points: Vec::new() }
    }

    fn recalibrate(&mut self, settings: ForecastSettings) {
        self.targets.iter_mut().for_each(|target| target.reconfigure(&self.settings, &settings));
        self.settings = settings;
    }

    fn pass(&mut self, steps: u64) {
        // A longer gap outlasts every forecast just as well, and cannot overflow the clock.
        let steps = steps.min(2 * ForecastSettings::MAX_HORIZON as u64);
        self.clock += steps;
        for (target, &point) in self.targets.iter_mut().zip(&self.points) {
            target.pass(steps, point, &self.settings);
        }
    }

    #[inline]
    fn score(&mut self, values: &[f64], warming: bool, forecasts: &mut Vec<Forecast>) {
        let horizon = self.settings.horizon;
        self.clock += 1;
        forecasts.resize_with(self.targets.len(), Forecast::default);
        for (index, (target, forecast)) in self.targets.iter_mut().zip(forecasts).enumerate() {
            let (value, points) = (values[index], &self.points[index * horizon..][..horizon]);
            forecast.steps.clear();
            forecast.warming = warming;
            if value.is_finite() {
                (forecast.expected, forecast.anomaly) =
                    target.judge(self.clock, value, self.settings.level);
                target.issue(self.clock, points, value, &self.settings, &mut forecast.steps);
            } else {
                (forecast.expected, forecast.anomaly) = (None, false);
                target.pass(1, points[0], &self.settings);
            }
        }
    }
}
