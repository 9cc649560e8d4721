//! The typical size of a run of errors.

use serde::{Deserialize, Serialize};

use crate::extremes::Extremes;
use crate::window::mean_rate;

/// The errors that are needed to judge another by.
pub(super) const FEW: u32 = 4;
/// The errors after which an outlier among the first no longer counts.
pub(super) const SETTLED: u32 = 24;
/// The numbers of errors that the typical error and the volatility remember.
pub(super) const LONG: u32 = 100;
const SHORT: u32 = 16;
/// Errors are held under this, so that sums of them are finite.
pub(super) const LIMIT: f64 = 1e300;
/// After [`LULL`] errors in a row under this share of the typical one, a disturbance is over, and is
/// forgotten at once. Repeated values are passed over.
const NEGLIGIBLE: f64 = 0.05;
const LULL: u8 = 24;
/// Typical errors below this count as none, before they become subnormal and slow.
pub(super) const TINY: f64 = 1e-300;

/// A running mean of absolute errors, which one or two outliers hardly move.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Errors {
    pub(super) typical: f64,
    pub(super) previous: [f64; 2],
    pub(super) count: u32,
    /// The number and the sum of the errors in a row that were far below the typical one.
    pub(super) lull_length: u8,
    pub(super) lull_sum: f64,
}

impl Errors {
    /// The weight of the next error in a mean that remembers `memory` of them. Until there are that
    /// many, the later count for more, as a young model improves quickly.
    #[inline]
    pub(super) fn rate(&self, memory: u32) -> f64 {
        2.0 * mean_rate(self.count.saturating_add(2), 2 * memory)
    }

    /// Takes in an absolute `error` at this `rate`, and returns as much of it as was believed.
    #[inline]
    pub(super) fn observe(&mut self, error: f64, is_repeat: bool, rate: f64) -> f64 {
        let [last, before] = self.previous;
        let is_known = self.count >= FEW && self.typical > 0.0;
        let limit = (8.0 * self.typical).at_least(last.at_most(before));
        let believed = if is_known { error.at_most(limit) } else { error };
        if self.count < SETTLED && error.at_most(last).at_most(before) > 0.0 {
            // An outlier among the first errors could not be recognised when it came.
            self.typical = self.typical.at_most(8.0 * (error + last + before));
        }
        self.previous = [error, last];
        self.count = self.count.saturating_add(1);
        self.typical += rate * (believed - self.typical);
        if error >= NEGLIGIBLE * self.typical {
            (self.lull_length, self.lull_sum) = (0, 0.0);
        } else if !is_repeat {
            self.lull_length = self.lull_length.saturating_add(1);
            self.lull_sum += error;
            if self.lull_length >= LULL {
                self.typical = 2.0 * self.lull_sum / f64::from(LULL);
                (self.lull_length, self.lull_sum) = (0, 0.0);
            }
        }
        if self.typical < TINY {
            self.typical = 0.0;
        }
        believed
    }

    /// The mean of the last few errors, from what it was before the one that was just `believed`.
    #[inline]
    pub(super) fn recent(&self, before: f64, believed: f64, weight: f64) -> f64 {
        let mean = before + weight * mean_rate(self.count, SHORT) * (believed - before);
        mean.at_least(0.05 * self.typical).at_most(8.0 * self.typical)
    }
}
