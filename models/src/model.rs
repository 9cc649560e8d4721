//! What every forecasting model does.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::ModelError;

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

    /// Starts to fetch what the next step will read, at one `depth` of its allocations. Those
    /// above have been asked for, and 0 is the model itself.
    #[doc(hidden)]
    fn prefetch(&self, _depth: usize) {}

    /// What has been learned so far, in words.
    fn describe(&self) -> Description {
        Description::default()
    }
}
