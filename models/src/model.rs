//! What every forecasting model does.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::stored::{self, Numbered, Part};
use crate::{Context, ModelError, Vocabulary};

/// How many variates a model reads, and how many of them it forecasts. The targets come first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shape {
    variates: usize,
    targets: usize,
}

impl Shape {
    /// One series, forecast from its own past.
    pub const UNIVARIATE: Shape = Shape { variates: 1, targets: 1 };

    /// A model that reads `variates` series and forecasts the first `targets` of them.
    ///
    /// # Errors
    /// If there is no target, or there are more targets than variates.
    pub fn new(variates: usize, targets: usize) -> Result<Shape, ModelError> {
        if targets == 0 || targets > variates {
            return Err(ModelError::new(format!(
                "a model of {variates} variates cannot have {targets} targets; give it from 1 to {variates}"
            )));
        }
        Ok(Shape { variates, targets })
    }

    /// The number of series read.
    pub fn variates(self) -> usize {
        self.variates
    }

    /// The number of series forecast.
    pub fn targets(self) -> usize {
        self.targets
    }
}

/// What a model has learned, for people to read.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Description {
    /// One sentence for each variate's delay embedding.
    pub embedding: Vec<String>,
    /// One sentence for each fuzzy rule.
    pub rules: Vec<String>,
    /// One sentence for each member of a blend, with its weight.
    pub blend: Vec<String>,
}

/// An online forecaster of one key's series.
///
/// A model must be deterministic: the same calls give the same forecasts, bit for bit, also after
/// a round trip through serde. Each key starts from a clone of one untrained model.
pub trait Model: Clone + Send + Sync + Serialize + DeserializeOwned + 'static {
    /// The version of this type's serde form, which a checkpoint stores before each model. Raise it
    /// whenever the form changes, and read the earlier forms in [`Model::migrate`]. A checkpoint
    /// that holds a later version is refused.
    const STATE_VERSION: u16 = 1;

    /// Reads a model that a checkpoint holds in an earlier `version` of its serde form.
    ///
    /// ```
    /// use foreflow_models::{Model, Shape};
    /// use serde::{Deserialize, Deserializer, Serialize};
    ///
    /// /// Version 1 had no trend.
    /// #[derive(Deserialize)]
    /// struct Level1 { level: f64 }
    ///
    /// #[derive(Clone, Serialize, Deserialize)]
    /// struct Level { level: f64, trend: f64 }
    ///
    /// impl Model for Level {
    ///     const STATE_VERSION: u16 = 2;
    ///
    ///     fn migrate<'de, D: Deserializer<'de>>(_: u16, stored: D) -> Result<Level, D::Error> {
    ///         Level1::deserialize(stored).map(|old| Level { level: old.level, trend: 0.0 })
    ///     }
    ///     // The other methods are as before.
    /// #   fn shape(&self) -> Shape { Shape::UNIVARIATE }
    /// #   fn learn(&mut self, values: &[f64]) { self.level = values[0] }
    /// #   fn forecast(&mut self, forecasts: &mut [f64]) { forecasts.fill(self.level + self.trend) }
    /// }
    /// ```
    ///
    /// # Errors
    /// If `stored` is not a model of that version. Unless overridden, always.
    fn migrate<'de, D: Deserializer<'de>>(version: u16, _stored: D) -> Result<Self, D::Error> {
        let name = std::any::type_name::<Self>();
        let message = format!("it holds version {version} of {name}, which has no `migrate`");
        Err(serde::de::Error::custom(message))
    }

    /// The variates that this model reads and forecasts.
    fn shape(&self) -> Shape;

    /// Learns from the next step: one value for each variate, NaN where it is missing.
    fn learn(&mut self, values: &[f64]);

    /// Forecasts the steps after the last one learned, into `forecasts[target * horizon + step]`,
    /// where the horizon is the buffer's length over the number of targets.
    ///
    /// A target that has never had a value gets NaN. Calling this, or not, must not change what
    /// the model forecasts later; `&mut` is for scratch space.
    fn forecast(&mut self, forecasts: &mut [f64]);

    /// As [`Model::learn`], for a model that reads the calendar or known inputs. The `context`
    /// starts at the step that is learned, and goes on to the horizon.
    #[inline]
    fn learn_in(&mut self, values: &[f64], _context: Context<'_>) {
        self.learn(values);
    }

    /// As [`Model::forecast`], with a `context` that starts at the first step forecast.
    ///
    /// `spreads` is laid out as `forecasts` is, and holds 1s. A model may write there how noisy each
    /// step is, compared with the average step. Intervals are widened in that proportion.
    #[inline]
    fn forecast_in(&mut self, forecasts: &mut [f64], _spreads: &mut [f64], _context: Context<'_>) {
        self.forecast(forecasts);
    }

    /// Passes over `steps` steps in which nothing was observed. The work is bounded, however long
    /// the gap: unless overridden, this learns up to 1,024 steps of missing values.
    fn skip(&mut self, steps: u64) {
        let missing = vec![f64::NAN; self.shape().variates()];
        for _ in 0..steps.min(1024) {
            self.learn(&missing);
        }
    }

    /// Says how many steps ahead forecasts will be wanted. What has been learned is kept.
    fn set_horizon(&mut self, _horizon: usize) {}

    /// Whether forecasts still come from a baseline.
    fn is_warming(&self) -> bool {
        false
    }

    /// The number of fuzzy rules in use.
    fn rule_count(&self) -> usize {
        0
    }

    /// The latest observations that the model keeps, oldest first, in the data's own units: a row
    /// of one value for each variate after another, with NaN where a value is unknown. A model that
    /// fills gaps or replaces outliers gives the values that it put in their place. Older values
    /// may have been rounded, to about seven digits of the range of their neighbours.
    ///
    /// [`Forecaster::rebuilt`](crate::Forecaster::rebuilt) trains another model on them. Unless
    /// overridden, there are none.
    fn history(&self) -> Vec<f64> {
        Vec::new()
    }

    /// Starts to fetch what the next step will read, at one `depth` of its allocations. Those
    /// above have been asked for, and 0 is the model itself.
    #[doc(hidden)]
    fn prefetch(&self, _depth: usize) {}

    /// Whether [`Model::learn_stage`] spreads its work over the stages.
    #[doc(hidden)]
    fn has_stages(&self) -> bool {
        false
    }

    /// Does one `stage` of [`Model::learn_in`]. The stages from 0 to 7 are all called, in order.
    #[doc(hidden)]
    #[inline]
    fn learn_stage(&mut self, stage: usize, values: &[f64], context: &Context<'_>) {
        if stage == 0 {
            self.learn_in(values, *context);
        }
    }

    /// What has been learned so far, in words.
    fn describe(&self) -> Description {
        Description::default()
    }

    /// As [`Model::describe`], with the user's `words` for the variates and for spans of time.
    /// Unless overridden, they are not used.
    fn describe_in(&self, _words: &Vocabulary) -> Description {
        self.describe()
    }
}

/// A model as a checkpoint holds it, after its [`Model::STATE_VERSION`].
pub struct Versioned<M>(pub M);

impl<M: Model> Serialize for Versioned<M> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Numbered(M::STATE_VERSION, &self.0).serialize(serializer)
    }
}

impl<'de, M: Model> Deserialize<'de> for Versioned<M> {
    fn deserialize<D: Deserializer<'de>>(stored: D) -> Result<Self, D::Error> {
        stored::read(stored)
    }
}

impl<M: Model> Part for Versioned<M> {
    const VERSION: u16 = M::STATE_VERSION;

    fn name() -> &'static str {
        std::any::type_name::<M>()
    }

    fn read<'de, D: Deserializer<'de>>(version: u16, stored: D) -> Result<Self, D::Error> {
        let is_current = version == M::STATE_VERSION;
        if is_current { M::deserialize(stored) } else { M::migrate(version, stored) }.map(Versioned)
    }
}
