//! One variate as the stream models see it: without gaps, and without wild values.

use serde::{Deserialize, Serialize};

use crate::extremes::Extremes;
use crate::window::{BlockRange, History, Range, mean_rate};

/// Values are held within this, so that their sums and differences are finite.
const LIMIT: f64 = 1e300;
/// The values that come before any is judged wild.
const SETTLING: u32 = 16;
/// So many wild values in a row are a new regime.
const REGIME: u8 = 4;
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
        self.median += (0.3 * (value - self.median)).within(reach);
    }
}

/// What the latest value of a [`Track`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Latest {
    /// An observation, whose change from the step before can be learned.
    Observed,
    /// A stand-in for a missing or wild value, or the very first value.
    StandIn,
    /// An observation to which all the past has been moved.
    Shifted,
}

/// The recent past of one variate.
///
/// A value far outside the sliding range is held back, and a guess stands in for it. If the next
/// one bears it out, the series has shifted, and all its past is moved to the new level.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Track {
    pub(crate) history: History,
    pub(crate) levels: Levels,
    pub(crate) latest: Latest,
    /// The latest value, or NaN before the first.
    pub(crate) last: f64,
    /// The size of a usual change. It is never 0, and its inverse is finite.
    pub(crate) unit: f64,
    /// The recent mean absolute change.
    pace: f64,
    seen: u32,
    /// The latest value if it is wild, and the number of wild ones in a row.
    held: Option<(f64, u8)>,
    window: BlockRange,
}

impl Track {
    /// A track that remembers `length` values.
    pub(crate) fn new(length: usize) -> Track {
        Track {
            history: History::new(length),
            levels: Levels::default(),
            latest: Latest::StandIn,
            last: f64::NAN,
            unit: 1.0,
            pace: 0.0,
            seen: 0,
            held: None,
            window: BlockRange::new(0.0),
        }
    }

    #[inline]
    pub(crate) fn range(&self) -> Range {
        self.window.range()
    }

    /// Takes in the next value. If it is missing, `guess` stands in, or else the last value.
    #[inline]
    pub(crate) fn push(&mut self, value: f64, guess: f64) {
        let Range { min, max } = self.range();
        let margin = FENCE * (max - min);
        let fence = min - margin..=max + margin;
        if fence.contains(&value)
            && value.abs() <= LIMIT
            && self.held.is_none()
            && self.seen >= SETTLING
        {
            self.accept(value);
        } else if value.is_finite() {
            self.examine(value.clamp(-LIMIT, LIMIT), guess, margin);
        } else {
            self.fill(guess);
        }
    }

    #[inline]
    fn accept(&mut self, value: f64) {
        self.pace += mean_rate(self.seen, PACE_MEMORY) * ((value - self.last).abs() - self.pace);
        self.seen = self.seen.saturating_add(1);
        self.window.push(value);
        let Range { min, max } = self.range();
        self.unit = (LEAST_UNIT * (max - min))
            .at_least(1e-13 * max.abs())
            .at_least(1e-300)
            .at_least(self.pace);
        // Rounding up keeps a pace that has died away from becoming subnormal, which is slow.
        self.pace = self.pace.at_least(1e-300);
        self.append(value, Latest::Observed);
    }

    #[inline]
    fn append(&mut self, value: f64, latest: Latest) {
        self.history.push(value);
        self.levels.advance(value, self.unit);
        (self.last, self.latest) = (value, latest);
    }

    /// Takes in a value that is early, wild, or follows a wild one.
    #[cold]
    fn examine(&mut self, value: f64, guess: f64, margin: f64) {
        if self.seen == 0 {
            self.begin(value);
            return self.append(value, Latest::StandIn);
        }
        if self.seen < SETTLING {
            self.accept(value);
            if self.seen == SETTLING {
                self.mend_start();
            }
            return;
        }
        let Range { min, max } = self.range();
        let fenced = |value: f64| value.clamp(min - margin, max + margin);
        let (held, run) = self.held.take().unwrap_or((self.last, 0));
        if fenced(value) == value {
            // Spikes that recur widen the range, until they are part of the series.
            self.window.push(if margin > 0.0 { fenced(held) } else { held });
            self.accept(value);
        } else if run > 0 && (value - held).abs() <= margin {
            self.shift(value);
        } else if run + 1 < REGIME {
            self.held = Some((value, run + 1));
            self.fill(guess);
        } else {
            self.accept(value);
        }
    }

    /// Starts the statistics at a first `value`.
    fn begin(&mut self, value: f64) {
        self.levels = Levels { fast: value, slow: value, median: value };
        (self.window, self.last, self.pace, self.seen) = (BlockRange::new(value), value, 0.0, 1);
    }

    /// The first values could not be judged as they came. If one of them dwarfs the rest, this
    /// starts again without it.
    fn mend_start(&mut self) {
        let mut sorted = self.history.values().to_vec();
        sorted.sort_by(f64::total_cmp);
        let [min, low, .., high, max] = sorted[..] else { return };
        if high == low || max - min <= 10.0 * FENCE * (high - low) {
            return;
        }
        let values: Vec<f64> =
            self.history.values().iter().map(|value| value.clamp(low, high)).collect();
        self.history.clear();
        self.begin(values[0]);
        values.into_iter().for_each(|value| self.accept(value));
        self.latest = Latest::Shifted;
    }

    #[cold]
    fn fill(&mut self, guess: f64) {
        if self.seen > 0 {
            let value = if guess.is_finite() { guess.clamp(-LIMIT, LIMIT) } else { self.last };
            self.append(value, Latest::StandIn);
        }
    }

    /// Moves the whole past, so that it leads up to `value`.
    fn shift(&mut self, value: f64) {
        let last = self.last;
        let moved = |old: f64| ((old - last) + value).clamp(-LIMIT, LIMIT);
        self.history.map(moved);
        self.window.map(moved);
        let Levels { fast, slow, median } = self.levels;
        self.levels = Levels { fast: moved(fast), slow: moved(slow), median: moved(median) };
        self.window.push(value);
        self.append(value, Latest::Shifted);
    }
}

/// The value `lag` steps before the last of `values`. The first stands in for those before it.
#[inline]
pub(crate) fn back(values: &[f64], lag: usize) -> f64 {
    values.get(values.len().saturating_sub(lag + 1)).copied().unwrap_or(0.0)
}
