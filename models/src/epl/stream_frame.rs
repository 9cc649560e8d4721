//! The scale of the stream learner's inputs.
//!
//! Stored centres and dictionaries must keep their meaning, so the scale in use is frozen, and
//! moves only when the running statistics have left it well behind.

use serde::{Deserialize, Serialize};

use crate::extremes::Extremes;

/// The number of samples that the statistics remember.
const MEMORY: u32 = 512;
/// The length of the unit interval, in mean absolute deviations.
const SPAN: f64 = 6.0;
/// A value this many deviations from the mean is an outlier.
const OUTLIER: f64 = 12.0;
/// So many outliers in a row are a new regime.
const REGIME: u32 = 12;
/// A step this share of the usual size is negligible.
const NEGLIGIBLE: f64 = 1e-4;
/// So many negligible steps in a row are a new regime too. Otherwise the statistics would take
/// tens of thousands of samples to forget a huge value that came before they had settled.
const LULL: u32 = 48;
/// Below this a deviation counts as none, which keeps its inverse and their squares finite.
const TINY: f64 = 1e-100;

/// The affine map of one input, which takes its usual values to about [0, 1].
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Scale {
    middle: f64,
    /// 0 for an input that has never varied.
    pub(super) gain: f64,
}

impl Scale {
    #[inline]
    pub(super) fn apply(self, value: f64) -> f64 {
        0.5 + ((value - self.middle) * self.gain).within(1e6)
    }

    /// Whether the two gains are within `factor` of each other.
    pub(super) fn resembles(self, other: Scale, factor: f64) -> bool {
        self.gain <= factor * other.gain && other.gain <= factor * self.gain
    }
}

/// The running statistics of one input, and its frozen scale.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Axis {
    pub(super) scale: Scale,
    mean: f64,
    deviation: f64,
    previous: f64,
    seen: u32,
    outliers: u32,
    lull: u32,
}

impl Axis {
    /// Takes in a value, and says whether it is an outlier.
    #[inline(always)]
    pub(super) fn observe(&mut self, value: f64) -> bool {
        let step = (value - std::mem::replace(&mut self.previous, value)).abs();
        let repeated = step == 0.0;
        if !repeated {
            self.lull = if step < NEGLIGIBLE * self.deviation { self.lull + 1 } else { 0 };
        }
        let limit = OUTLIER * self.deviation;
        let outlier = self.seen >= REGIME && (value - self.mean).abs() > limit;
        self.outliers = if outlier { self.outliers + 1 } else { 0 };
        if self.outliers >= REGIME || self.lull >= LULL || self.seen == 0 {
            *self = Axis {
                scale: self.scale,
                mean: value,
                previous: value,
                seen: 1,
                ..Axis::default()
            };
        } else if !repeated {
            // Repeats are left out, or a long flat stretch would shrink the scale to nothing.
            self.seen = (self.seen + 1).min(MEMORY);
            let gap = if outlier { limit.copysign(value - self.mean) } else { value - self.mean };
            let rate = 1.0 / f64::from(self.seen);
            self.mean += rate * gap;
            self.deviation += rate * (gap.abs() - self.deviation);
        }
        outlier
    }

    /// Whether the statistics have left the frozen scale behind.
    pub(super) fn has_drifted(&self) -> bool {
        let span = SPAN * self.deviation * self.scale.gain;
        self.deviation > TINY
            && (!(0.8..1.25).contains(&span) || (self.scale.apply(self.mean) - 0.5).abs() > 0.1)
    }

    /// Freezes the scale at the present statistics.
    pub(super) fn freeze(&mut self) {
        let gain = if self.deviation > TINY { 1.0 / (SPAN * self.deviation) } else { 0.0 };
        self.scale = Scale { middle: self.mean, gain };
    }
}

/// The recent size of one output's changes, and of the errors in predicting them.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Errors {
    pub(super) change: f64,
    pub(super) error: f64,
    seen: u32,
    lull: u32,
}

impl Errors {
    /// The number of samples remembered.
    const MEMORY: u32 = 100;

    /// The largest change or error that is believed in full.
    pub(super) fn limit(&self) -> f64 {
        if self.seen < REGIME { f64::MAX } else { OUTLIER * self.change.at_least(self.error) }
    }

    pub(super) fn observe(&mut self, change: f64, error: f64) {
        if change != 0.0 {
            let usual = self.change.max(self.error);
            self.lull = if change.abs() < NEGLIGIBLE * usual { self.lull + 1 } else { 0 };
        }
        if self.lull >= LULL {
            *self = Errors::default();
            return;
        }
        let (limit, error) = (self.limit(), error.abs());
        if change.abs() > TINY || error > 1e-3 * self.change + TINY {
            self.seen = (self.seen + 1).min(Errors::MEMORY);
            let rate = 1.0 / f64::from(self.seen);
            self.change += rate * (change.abs().min(limit) - self.change);
            self.error += rate * (error.min(limit) - self.error);
        }
    }

    /// The error as a share of that of predicting no change.
    pub(super) fn relative(&self) -> f64 {
        (self.error + TINY) / (self.change + TINY)
    }

    /// A size in units of the usual change.
    pub(super) fn in_changes(&self, size: f64) -> f64 {
        size / (self.change + TINY)
    }
}
