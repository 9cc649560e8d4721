//! Measures how far a value, and the mean of the last few, are from the series' long-run mean.
//!
//! A model follows a slow rise or a new level within a few steps, so its errors do not show them.

use serde::{Deserialize, Serialize};

use super::threshold::{Threshold, caution, flushed};
use crate::extremes::Extremes;

/// The numbers of values that the long-run mean and the short mean remember.
const LONG: u32 = 4000;
const SHORT: f64 = 12.0;
/// The lowest thresholds of a value and of the short mean, in their own mean absolute deviations.
/// For Gaussian noise they are 4.4 and 3.2 standard deviations.
const VALUE_FLOOR: f64 = 5.5;
const MEAN_FLOOR: f64 = 4.0;
/// A value counts as at most this many thresholds from the long-run mean.
const MOST: f64 = 3.0;
/// A change that has been over a threshold for this many steps is real, and is learned in full.
const LASTING: u8 = 32;

/// A signed distance from the long-run mean, which has a threshold on each side.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Deviation {
    /// Its mean absolute size.
    typical: f64,
    /// Above and below.
    sides: [Threshold; 2],
}

impl Deviation {
    #[inline]
    fn threshold(&self, deviation: f64, floor: f64, rounding: f64) -> f64 {
        self.sides[usize::from(deviation < 0.0)].over((floor * self.typical).at_least(rounding))
    }

    #[inline]
    fn learn(&mut self, deviation: f64, threshold: f64, rate: f64) {
        self.sides[usize::from(deviation < 0.0)].learn(deviation.abs(), threshold);
        self.typical += rate * (deviation.abs() - self.typical);
    }

    fn end_block(&mut self, steps: u8) {
        self.sides.iter_mut().for_each(|side| side.end_block(steps));
        self.typical = flushed(self.typical);
    }
}

/// Where a value lies. Each array is of the value itself, and of the short mean with it.
#[derive(Clone, Copy)]
pub(super) struct Position {
    deviations: [f64; 2],
    thresholds: [f64; 2],
    /// Whether the value was limited to a believable deviation.
    is_limited: bool,
    /// Each deviation over its threshold.
    pub(super) ratios: [f64; 2],
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Level {
    /// The long-run mean, and the number of its values.
    centre: f64,
    count: u32,
    /// The short mean, less the long-run mean.
    offset: f64,
    value: Deviation,
    mean: Deviation,
    /// Rises with each step over a threshold, and falls with each other.
    excess: u8,
    /// The steps since the short mean last crossed the long-run mean.
    one_sided: u32,
}

impl Level {
    /// After `count` values at a `typical` distance from this `centre`.
    pub(super) fn new(count: u32, centre: f64, typical: f64) -> Level {
        let deviation = |typical| Deviation { typical, ..Deviation::default() };
        let (value, mean) = (deviation(typical), deviation(0.5 * typical));
        Level { centre, count, value, mean, ..Level::default() }
    }

    pub(super) fn count(&self) -> u32 {
        self.count
    }

    /// The mean of the last few values.
    pub(super) fn recent(&self) -> f64 {
        self.centre + self.offset
    }

    /// Whether the series has left its long-run mean for good, so that it says nothing any more.
    pub(super) fn is_outdated(&self) -> bool {
        self.one_sided > LONG
    }

    /// Places a `value`, in which differences of up to `rounding` mean nothing.
    #[inline]
    pub(super) fn place(&self, value: f64, rounding: f64) -> Position {
        let (caution, whole) = (caution(self.count), value - self.centre);
        let of_value = self.value.threshold(whole, VALUE_FLOOR * caution, rounding);
        let is_limited = self.excess < LASTING && of_value > rounding;
        let deviation = if is_limited { whole.within(MOST * of_value) } else { whole };
        let offset = self.offset + (deviation - self.offset) * SHORT.recip();
        let of_mean = self.mean.threshold(offset, MEAN_FLOOR * caution, rounding);
        Position {
            deviations: [deviation, offset],
            thresholds: [of_value, of_mean],
            is_limited,
            ratios: [whole.abs() / of_value, offset.abs() / of_mean],
        }
    }

    #[inline]
    pub(super) fn learn(&mut self, position: &Position) {
        let Position { deviations: [deviation, offset], thresholds, is_limited, ratios } =
            *position;
        let [of_value, of_mean] = if is_limited { thresholds } else { [f64::INFINITY; 2] };
        self.count = self.count.saturating_add(1);
        let rate = f64::from(self.count.min(LONG)).recip();
        self.value.learn(deviation, of_value, rate);
        self.mean.learn(offset, of_mean, rate);
        self.centre += rate * deviation;
        let has_crossed = (offset < 0.0) != (self.offset < 0.0) || offset == 0.0;
        self.one_sided = if has_crossed { 0 } else { self.one_sided.saturating_add(1) };
        self.offset = offset;
        self.excess = match ratios[0] > 1.0 {
            true => self.excess.saturating_add(1).min(LASTING + LASTING / 2),
            false => self.excess.saturating_sub(1),
        };
    }

    pub(super) fn end_block(&mut self, steps: u8) {
        self.value.end_block(steps);
        self.mean.end_block(steps);
        (self.centre, self.offset) = (flushed(self.centre), flushed(self.offset));
    }
}
