//! Measures a one-step error against the recent ones.

use serde::{Deserialize, Serialize};

use super::threshold::{Threshold, caution, flushed};
use crate::extremes::Extremes;

/// The number of jumps that the typical one remembers.
const MEMORY: u32 = 100;
/// The lowest threshold, in typical jumps. For Gaussian noise it is about 4.5 standard deviations.
const FLOOR: f64 = 7.0;
/// A jump is learned as at most this many typical ones.
const MOST: f64 = 8.0;
/// A value within this many typical jumps of its forecast was foreseen.
const FORESEEN: f64 = 2.0;

/// The size of a step's error.
#[derive(Clone, Copy)]
pub(super) struct Miss {
    /// The distance from the forecast.
    pub(super) error: f64,
    /// The same, or the distance from the last value if that is less. A model that wrongly expects
    /// a jump, such as a repeat of yesterday's spike, does not make a steady value an anomaly.
    pub(super) jump: f64,
    /// A jump of this size or less is no anomaly, however exact the other forecasts were.
    pub(super) slight: f64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Surprise {
    /// The mean jump of the steps at which the value changed, and their number.
    typical: f64,
    count: u32,
    /// In typical jumps.
    threshold: Threshold,
}

impl Surprise {
    /// After `count` jumps of a `typical` size, whose peaks were `peak` times that.
    pub(super) fn new(count: u32, typical: f64, peak: f64) -> Surprise {
        let count = if typical > 0.0 { count } else { 0 };
        Surprise { typical, count, threshold: Threshold::after(peak) }
    }

    pub(super) fn count(&self) -> u32 {
        self.count
    }

    #[inline]
    fn threshold(&self) -> f64 {
        self.threshold.over(FLOOR * caution(self.count))
    }

    /// The size of a `miss` over its threshold.
    #[inline]
    pub(super) fn ratio(&self, miss: Miss) -> f64 {
        miss.jump / (self.threshold() * self.typical).at_least(miss.slight)
    }

    /// Whether the model foresaw the value.
    #[inline]
    pub(super) fn is_foreseen(&self, miss: Miss) -> bool {
        miss.error <= (FORESEEN * self.typical).at_least(miss.slight)
    }

    /// Learns the `miss` of a value that differs from the last.
    #[inline]
    pub(super) fn learn(&mut self, miss: Miss) {
        let mut jump = miss.jump;
        if MOST * self.typical > miss.slight {
            self.threshold.learn(jump / self.typical, self.threshold());
            jump = jump.at_most(MOST * self.typical);
        }
        self.count = self.count.saturating_add(1);
        self.typical += (jump - self.typical) / f64::from(self.count.min(MEMORY));
    }

    pub(super) fn end_block(&mut self, steps: u8) {
        self.threshold.end_block(steps);
        self.typical = flushed(self.typical);
    }
}
