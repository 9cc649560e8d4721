//! One variate as the stream models see it: without gaps, and without wild values.

use serde::{Deserialize, Serialize};

use crate::window::{History, Range, SlidingRange};

/// Values are held within this, so that their sums and differences are finite.
const LIMIT: f64 = 1e300;
/// The values that come before any is judged wild.
const SETTLING: u32 = 16;
/// The most values that the sliding range covers.
const RANGE: usize = 512;
/// A value is wild when it lies this many widths outside the range.
const FENCE: f64 = 2.0;
/// The number of changes that the usual change remembers.
const PACE_MEMORY: u32 = 200;
/// The least usual change, as a share of the range.
const LEAST_UNIT: f64 = 3e-3;

/// Running means of a series.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Levels {
    /// The mean of the last ten values or so.
    pub(crate) fast: f64,
    /// The mean of the last hundred values or so.
    pub(crate) slow: f64,
    /// A level that moves a bounded way towards each value, and so follows their median.
    pub(crate) median: f64,
}

impl Levels {
    /// Takes in a value. The `unit` is the size of a usual change.
    #[inline]
    pub(crate) fn advance(&mut self, value: f64, unit: f64) {
        self.fast += 0.1 * (value - self.fast);
        self.slow += 0.01 * (value - self.slow);
        let reach = 0.1 * unit;
        self.median += (0.3 * (value - self.median)).max(-reach).min(reach);
    }
}

/// The recent past of one variate.
///
/// A value far outside the sliding range is held back, and the last value stands in for it. If
/// the next one bears it out, the series has shifted, and all its past is moved to the new level.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Track {
    pub(crate) history: History,
    pub(crate) levels: Levels,
    window: SlidingRange,
    /// The recent mean absolute change.
    pace: f64,
    seen: u32,
    held: Option<f64>,
    /// Whether the latest value is an observation, and not a stand-in.
    is_fresh: bool,
}

impl Track {
    /// A track that remembers `length` values.
    pub(crate) fn new(length: usize) -> Track {
        Track {
            history: History::new(length),
            levels: Levels::default(),
            window: SlidingRange::new(length.min(RANGE)),
            pace: 0.0,
            seen: 0,
            held: None,
            is_fresh: false,
        }
    }

    /// The latest value, or NaN before the first.
    #[inline]
    pub(crate) fn last(&self) -> f64 {
        self.history.values().last().copied().unwrap_or(f64::NAN)
    }

    #[inline]
    pub(crate) fn range(&self) -> Range {
        self.window.range()
    }

    /// Whether the latest step can be learned from.
    #[inline]
    pub(crate) fn is_fresh(&self) -> bool {
        self.is_fresh
    }

    /// The size of a usual change. It is never 0, and its inverse is finite.
    #[inline]
    pub(crate) fn unit(&self) -> f64 {
        let range = self.range();
        self.pace.max(LEAST_UNIT * range.width()).max(1e-13 * range.max.abs()).max(1e-300)
    }

    /// Takes in the next value. If it is missing, `guess` stands in, or else the last value.
    #[inline]
    pub(crate) fn push(&mut self, value: f64, guess: f64) {
        self.is_fresh = false;
        if !value.is_finite() {
            return self.fill(guess);
        }
        let value = value.clamp(-LIMIT, LIMIT);
        if self.seen == 0 {
            self.seen = 1;
            self.levels = Levels { fast: value, slow: value, median: value };
            self.window.push(value);
            return self.history.push(value);
        }
        let (range, last) = (self.range(), self.last());
        let margin = FENCE * range.width();
        let fenced = value.max(range.min - margin).min(range.max + margin);
        let held = self.held.take();
        if fenced != value && self.seen >= SETTLING {
            match held {
                None => {
                    self.held = Some(value);
                    return self.fill(guess);
                }
                Some(held) if (value - held).abs() <= margin => return self.shift(value),
                Some(_) => {}
            }
        } else if let Some(held) = held {
            // Spikes that recur widen the range, until they are part of the series.
            let seen = held.max(range.min - margin).min(range.max + margin);
            self.window.push(if margin > 0.0 { seen } else { held });
        }
        self.seen = (self.seen + 1).min(PACE_MEMORY);
        self.pace += ((value - last).abs() - self.pace) / f64::from(self.seen - 1);
        self.window.push(value);
        self.history.push(value);
        self.levels.advance(value, self.unit());
        self.is_fresh = true;
    }

    #[cold]
    fn fill(&mut self, guess: f64) {
        if self.seen > 0 {
            let value = if guess.is_finite() { guess.clamp(-LIMIT, LIMIT) } else { self.last() };
            self.history.push(value);
            self.levels.advance(value, self.unit());
        }
    }

    /// Moves the whole past, so that it leads up to `value`.
    #[cold]
    fn shift(&mut self, value: f64) {
        let last = self.last();
        let moved = |old: f64| ((old - last) + value).clamp(-LIMIT, LIMIT);
        self.history.map(moved);
        self.window.map(moved);
        let Levels { fast, slow, median } = self.levels;
        self.levels = Levels { fast: moved(fast), slow: moved(slow), median: moved(median) };
        self.window.push(value);
        self.history.push(value);
    }
}

/// The value `lag` steps before the last of `values`. The first stands in for those before it.
#[inline]
pub(crate) fn back(values: &[f64], lag: usize) -> f64 {
    values.get(values.len().saturating_sub(lag + 1)).copied().unwrap_or(0.0)
}
