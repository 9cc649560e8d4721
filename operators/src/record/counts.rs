//! What a fleet has done, in figures.

use serde::{Deserialize, Serialize};

/// The observations that were not rejected.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Counts {
    /// Those with a value for some target, and tombstones.
    pub accepted: u64,
    /// Those with none.
    pub missing: u64,
}

impl Counts {
    /// The observations of both.
    #[must_use]
    pub fn and(self, other: Counts) -> Counts {
        Counts { accepted: self.accepted + other.accepted, missing: self.missing + other.missing }
    }
}

/// Errors relative to a baseline's, over series of any scale.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Skill {
    log_sum: f64,
    series: u64,
}

impl Skill {
    /// One series' ratio of errors. It has none if the baseline made no error. A ratio counts as
    /// no less than a thousandth, so that one perfect series cannot hide all the others.
    pub fn of(ratio: f64) -> Skill {
        if ratio.is_finite() {
            Skill { log_sum: ratio.max(1e-3).ln(), series: 1 }
        } else {
            Skill::default()
        }
    }

    /// The series of both.
    #[must_use]
    pub fn and(self, other: Skill) -> Skill {
        Skill { log_sum: self.log_sum + other.log_sum, series: self.series + other.series }
    }

    /// The geometric mean of the ratios. Under 1 beats the baseline.
    pub fn ratio(self) -> Option<f64> {
        (self.series > 0).then(|| (self.log_sum / self.series as f64).exp())
    }
}
