//! Tells whether a one-step error is far beyond the usual ones.

use serde::{Deserialize, Serialize};

use super::coverage::{adaptation, adapted, gaussian_factor};
use super::errors::{Errors, FEW, LONG, SETTLED};
use crate::extremes::Extremes;
use crate::window::mean_rate;

/// An anomaly's error is [`MULTIPLE`] times that which this share of errors stay under.
const LEVEL: f64 = 0.95;
const MULTIPLE: f64 = 2.25;
/// That error is taken to be at least this many typical ones; for Gaussian errors it is 2.46.
const LEAST_FACTOR: f64 = 2.3;
const INERTIA: u32 = 400;
/// An error below this share of the forecast change is no anomaly, however exact the others were.
const SLIGHT: f64 = 0.02;
/// Errors below this share of a value are rounding.
const ROUNDING: f64 = 1e-12;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Detector {
    pub(super) errors: Errors,
    /// The mean of the last few errors.
    pub(super) recent: f64,
    /// The error that [`LEVEL`] of them stay under, in typical errors.
    pub(super) factor: f64,
}

impl Detector {
    pub(super) fn new() -> Detector {
        Detector { errors: Errors::default(), recent: 0.0, factor: gaussian_factor(LEVEL) }
    }

    /// Learns the absolute `error` of the `forecast` of a `value`, which followed the `last`, and
    /// says whether it is extreme.
    #[inline]
    pub(super) fn observe(&mut self, error: f64, [last, forecast, value]: [f64; 3]) -> bool {
        let count = self.errors.count;
        let usual = self.factor * self.errors.typical.at_least(0.7 * self.recent);
        let threshold = (MULTIPLE * usual)
            .at_least(ROUNDING * value.abs())
            .at_least(SLIGHT * (forecast - last).abs());
        if count >= FEW {
            let rate = adaptation(count, INERTIA);
            self.factor =
                adapted(self.factor, error > usual, 1.0 - LEVEL, rate).at_least(LEAST_FACTOR);
        }
        let rate = mean_rate(count.saturating_add(1), LONG);
        let believed = self.errors.observe(error, value == last, rate);
        self.recent = self.errors.recent(self.recent, believed, 1.0);
        error > threshold && count >= SETTLED
    }
}
