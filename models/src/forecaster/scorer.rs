//! A forecaster whose model runs elsewhere.

use serde::{Deserialize, Serialize};

use super::{Forecast, ForecastSettings, Forecaster};

/// Adds intervals and an anomaly flag to point forecasts, exactly as a [`Forecaster`] does.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Scorer(Forecaster<()>);

impl Scorer {
    /// A scorer for a model with this many targets.
    pub fn new(targets: usize, settings: ForecastSettings) -> Scorer {
        Scorer(Forecaster::around(targets, (), settings))
    }

    /// As [`Forecaster::reconfigure`].
    pub fn reconfigure(&mut self, settings: ForecastSettings) {
        self.0.recalibrate(settings);
    }

    /// As [`Forecaster::skip`], given each target's forecast of the step after the gap.
    pub fn skip(&mut self, steps: u64, points: &[f64]) {
        points.clone_into(&mut self.0.points);
        self.0.pass(steps);
    }

    /// As [`Forecaster::observe`], given the `points` that the model forecast after the `values`.
    ///
    /// # Panics
    /// If a target lacks a value, or a point for any step of the horizon.
    pub fn observe(
        &mut self,
        values: &[f64],
        (points, warming): (&[f64], bool),
        forecasts: &mut Vec<Forecast>,
    ) {
        points.clone_into(&mut self.0.points);
        self.0.score(values, warming, forecasts);
    }
}
