//! The lines of the output, and the errors that they hold.

use serde::{Deserialize, Serialize};

/// One published figure, beside ours and those of two baselines on the same rows.
#[derive(Clone, Debug, Serialize)]
pub struct Line {
    pub paper: String,
    pub series: String,
    pub model: String,
    pub variant: String,
    pub metric: Metric,
    pub published: f64,
    pub ours: f64,
    pub last_value: Option<f64>,
    pub linear: Option<f64>,
}

/// What a line measures.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Metric {
    Rmse,
    Mae,
    /// As a share, not a percentage.
    Mape,
    /// The mean squared error over the sample variance of the targets.
    Nmse,
    /// The root of the NMSE.
    Ndei,
    /// The number of rules after training, which is not an error.
    Rules,
}

impl Metric {
    /// The error over pairs of a target and its forecast, or NaN for [`Metric::Rules`].
    pub fn of(self, pairs: &[(f64, f64)]) -> f64 {
        let count = pairs.len() as f64;
        let mean = |term: &dyn Fn(f64, f64) -> f64| {
            pairs.iter().map(|&(target, forecast)| term(target, forecast)).sum::<f64>() / count
        };
        let squares = mean(&|target, forecast| (target - forecast).powi(2));
        let variance = variance(&Vec::from_iter(pairs.iter().map(|pair| pair.0)));
        match self {
            Metric::Rmse => squares.sqrt(),
            Metric::Mae => mean(&|target, forecast| (target - forecast).abs()),
            Metric::Mape => mean(&|target, forecast| (1.0 - forecast / target).abs()),
            Metric::Nmse => squares / variance,
            Metric::Ndei => (squares / variance).sqrt(),
            Metric::Rules => f64::NAN,
        }
    }
}

/// The sample variance.
pub fn variance(values: &[f64]) -> f64 {
    let count = values.len() as f64;
    let centre = values.iter().sum::<f64>() / count;
    values.iter().map(|value| (value - centre).powi(2)).sum::<f64>() / (count - 1.0)
}
