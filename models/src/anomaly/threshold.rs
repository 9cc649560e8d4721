//! The size at which a signal is unusual, learned from its own peaks.

use serde::{Deserialize, Serialize};

use crate::extremes::Extremes;

/// A signal must exceed its second highest peak by this factor. The highest is left out, so that
/// one incident does not hide the next.
const MARGIN: f64 = 1.2;
/// Peaks fade by a factor of e in this many steps.
const MEMORY: f64 = 10_000.0;
/// A peak is learned as at most this many thresholds, however high it was.
const MOST: f64 = 2.0;
/// Sizes below this count as none, before they become subnormal and slow.
pub(super) const TINY: f64 = 1e-290;

/// The highest peaks of a signal. Each block of steps has one peak.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Threshold {
    highest: f64,
    second: f64,
    /// The peak of the present block so far.
    open: f64,
}

impl Threshold {
    /// One that has already seen peaks of this size.
    pub(super) fn after(peak: f64) -> Threshold {
        Threshold { highest: peak, second: peak, open: 0.0 }
    }

    /// The threshold, which is at least the `floor`, and above 0.
    #[inline]
    pub(super) fn over(&self, floor: f64) -> f64 {
        (MARGIN * self.second).at_least(floor).at_least(TINY)
    }

    /// Learns a `signal`, as far as it is believable against this `threshold`.
    #[inline]
    pub(super) fn learn(&mut self, signal: f64, threshold: f64) {
        self.open = self.open.at_least(signal.at_most(MOST * threshold));
    }

    /// Ends a block of so many `steps`.
    pub(super) fn end_block(&mut self, steps: u8) {
        let faded = |peak: f64| flushed(peak * (1.0 - f64::from(steps) / MEMORY));
        let (highest, second) = (faded(self.highest), faded(self.second));
        self.second = second.at_least(self.open.at_most(highest));
        self.highest = highest.at_least(self.open);
        self.open = 0.0;
    }
}

/// The `number`, or 0 if it is [`TINY`].
pub(super) fn flushed(number: f64) -> f64 {
    if number.abs() < TINY { 0.0 } else { number }
}

/// The factor by which a floor is raised, when the mean that it rests on has `count` terms.
#[inline]
pub(super) fn caution(count: u32) -> f64 {
    const YOUTH: f64 = 30.0;
    1.0 + YOUTH / f64::from(count.max(1))
}
