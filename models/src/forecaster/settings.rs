//! The horizon, the levels and the bounds of forecasts, and the sensitivity of anomaly flags.

mod form;

use std::fmt;

use crate::ModelError;
use crate::extremes::Extremes;
use crate::lanewise::*;

/// How far ahead to forecast, how wide the intervals are, and what bounds them.
#[derive(Clone, Copy, PartialEq)]
pub struct ForecastSettings {
    pub(super) horizon: usize,
    /// The first `count` are in use, and the rest are 0.
    levels: [f64; ForecastSettings::MAX_LEVELS],
    count: usize,
    min: f64,
    max: f64,
    sensitivity: f64,
}

impl Default for ForecastSettings {
    fn default() -> ForecastSettings {
        let mut levels = [0.0; Self::MAX_LEVELS];
        levels[0] = 0.9;
        let (min, max, sensitivity) = (f64::MIN, f64::MAX, 0.5);
        ForecastSettings { horizon: 1, levels, count: 1, min, max, sensitivity }
    }
}

impl fmt::Debug for ForecastSettings {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = formatter.debug_struct("ForecastSettings");
        fields.field("horizon", &self.horizon).field("levels", &self.levels());
        fields.field("min", &self.min).field("max", &self.max);
        fields.field("sensitivity", &self.sensitivity).finish()
    }
}

impl ForecastSettings {
    /// The longest horizon.
    pub const MAX_HORIZON: usize = 10_000;
    /// The most levels at once.
    pub const MAX_LEVELS: usize = 6;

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
        self.with_levels(&[level])
    }

    /// Makes an interval for each of these shares of the values. Those of higher levels contain
    /// those of lower ones. The first is each [`Step`](crate::Step)'s own, and does not depend on
    /// the others.
    ///
    /// ```
    /// use foreflow_models::{ForecastSettings, Forecaster, ModelSpec, Shape};
    ///
    /// let model = ModelSpec::new("last-value").build(Shape::UNIVARIATE)?;
    /// let settings = ForecastSettings::default().with_levels(&[0.5, 0.9])?;
    /// let (mut forecaster, mut made) = (Forecaster::new(model, settings), Vec::new());
    /// (0..200).for_each(|step| forecaster.observe(&[f64::from(step * step % 17)], &mut made));
    /// let [half, most] = made[0].intervals(0) else { panic!("there are two levels") };
    /// assert_eq!((half.level, half.ends), (0.5, made[0].steps[0].interval));
    /// assert!(most.ends.unwrap().1 > half.ends.unwrap().1);
    /// # Ok::<(), foreflow_models::ModelError>(())
    /// ```
    ///
    /// # Errors
    /// Unless there are from 1 to [`ForecastSettings::MAX_LEVELS`] different ones, each strictly
    /// between 0 and 1.
    pub fn with_levels(self, given: &[f64]) -> Result<ForecastSettings, ModelError> {
        let (count, most) = (given.len(), Self::MAX_LEVELS);
        if !(1..=most).contains(&count) {
            let message = format!("there cannot be {count} levels; give from 1 to {most}");
            return Err(ModelError::new(message));
        }
        let mut levels = [0.0; Self::MAX_LEVELS];
        for (place, &level) in given.iter().enumerate() {
            if !(level > 0.0 && level < 1.0) {
                return Err(ModelError::new(format!(
                    "the level cannot be {level}; give a share between 0 and 1, such as 0.9"
                )));
            }
            if levels.contains(&level) {
                return Err(ModelError::new(format!(
                    "the level {level} is repeated; give it once"
                )));
            }
            levels[place] = level;
        }
        Ok(ForecastSettings { levels, count, ..self })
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

    /// Sets how readily a value is flagged as an anomaly, from 0 to 1. The default is 0.5.
    ///
    /// # Errors
    /// If it is outside that range.
    pub fn with_sensitivity(self, sensitivity: f64) -> Result<ForecastSettings, ModelError> {
        if !(0.0..=1.0).contains(&sensitivity) {
            return Err(ModelError::new(format!(
                "the sensitivity cannot be {sensitivity}; give a number from 0 to 1"
            )));
        }
        Ok(ForecastSettings { sensitivity, ..self })
    }

    /// How readily a value is flagged as an anomaly.
    #[inline]
    pub fn sensitivity(&self) -> f64 {
        self.sensitivity
    }

    /// The number of steps forecast.
    pub fn horizon(&self) -> usize {
        self.horizon
    }

    /// The share of values that an interval should cover: the first of the levels.
    pub fn level(&self) -> f64 {
        self.levels[0]
    }

    /// Every level, in the order given.
    #[inline]
    pub fn levels(&self) -> &[f64] {
        &self.levels[..self.count]
    }

    #[inline]
    pub(super) fn bound(&self, value: f64) -> f64 {
        value.at_least(self.min).at_most(self.max)
    }

    #[inline(always)]
    pub(super) fn bound_all<S: Simd>(&self, values: f64x8<S>) -> f64x8<S> {
        values.max(self.min).min(self.max)
    }
}
