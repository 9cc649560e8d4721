//! One variate as the stream models see it: without gaps, and without outliers.

use serde::{Deserialize, Serialize};

use crate::extremes::Extremes;
use crate::long_history::LongHistory;
use crate::stored;
use crate::window::{BlockRange, Range, mean_rate};

/// Values are held within this, so that their sums and differences are finite.
const LIMIT: f64 = 1e300;
/// The values that come before any is judged an outlier.
const SETTLING: u32 = 16;
/// So many outliers in a row are a new regime.
const REGIME: u8 = 6;
/// After [`LULL`] changes in a row under this share of the usual one, the past is of no more use.
const NEGLIGIBLE: f64 = 1e-3;
const LULL: u8 = 48;
/// A value is an outlier when it misses its guess by this many times the largest recent miss.
const FENCE: f64 = 2.5;
/// The share of that miss which is remembered after each value.
const RETENTION: f64 = 0.999;
/// A first value dwarfs the others when it widens their range this many times.
const DWARFING: f64 = 20.0;
/// A first outlier is taken for a lasting one only within this many widths of the range.
const PLAUSIBLE: f64 = 10.0;
/// The third shift in a row within this many values of the one before is part of the series.
const RECURRENCE: u16 = 512;
/// A change is still learned after this many missing values.
const BRIEF: u32 = 3;
/// The most stand-ins that are led up to the value after them.
const LONGEST_BEND: u32 = 256;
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

/// What the latest value of a [`CleanedHistory`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Latest {
    /// An observation, whose change from the step before can be learned.
    Observed,
    /// A stand-in for a missing value or an outlier, or the very first value.
    StandIn,
    /// An observation after missing values, whose change from the step before is not known.
    Resumed,
    /// An observation to which all the past has been moved.
    Shifted,
    /// The first value since a past that dwarfs the present was dropped.
    Restarted,
}

/// The recent past of one variate.
///
/// A value far from its forecast is held back, and the forecast stands in for it. If the next
/// one bears it out, the series has shifted, and all its past is moved to the new level. Spikes and
/// shifts that recur become part of the series.
#[derive(Clone, Debug)]
pub(crate) struct CleanedHistory {
    pub(crate) history: LongHistory,
    pub(crate) levels: Levels,
    pub(crate) latest: Latest,
    /// The latest value, or NaN before the first.
    pub(crate) last: f64,
    /// The latest value that is no stand-in for a missing one.
    pub(crate) last_seen: f64,
    /// The number of values missing since the last one came.
    pub(crate) missing: u32,
    /// The size of a usual change. It is never 0, and its inverse is finite.
    pub(crate) unit: f64,
    /// The recent mean absolute change.
    pace: f64,
    /// The largest recent distance between a value and its guess.
    surprise: f64,
    seen: u32,
    /// The latest value if it is an outlier, and the number of outliers in a row.
    held: Option<(f64, u8)>,
    /// How many more of the last few outliers have lasted than have not.
    persistence: i8,
    /// The number of recent shifts, and the values that remain until they are forgotten.
    shifts: (u8, u16),
    /// The number of negligible changes in a row. Repeated values are passed over.
    lull: u8,
    window: BlockRange,
}

stored! {
    CleanedHistory, version 1 {
        history: LongHistory, levels: Levels, latest: Latest, last: f64, last_seen: f64, missing: u32,
        unit: f64, pace: f64, surprise: f64, seen: u32, held: Option<(f64, u8)>, persistence: i8,
        shifts: (u8, u16), lull: u8, window: BlockRange,
    }
}

impl CleanedHistory {
    /// A history that remembers `length` values.
    pub(crate) fn new(length: usize) -> CleanedHistory {
        CleanedHistory {
            history: LongHistory::new(length),
            levels: Levels::default(),
            latest: Latest::StandIn,
            last: f64::NAN,
            last_seen: f64::NAN,
            missing: 0,
            unit: 1.0,
            pace: 0.0,
            surprise: 0.0,
            seen: 0,
            held: None,
            persistence: 0,
            shifts: (0, 0),
            lull: 0,
            window: BlockRange::new(0.0),
        }
    }

    #[inline]
    pub(crate) fn range(&self) -> Range {
        self.window.range()
    }

    /// Moves `forecasts` of the cleaned series to a value that is being held back, if that is likely
    /// to last. Nothing is learned from it until it has.
    #[inline]
    pub(crate) fn anticipate(&self, forecasts: &mut [f64], is_foreseeable: impl Fn() -> bool) {
        if let Some((held, _)) = self.held
            && self.is_likely_to_last(held, is_foreseeable())
        {
            forecasts.iter_mut().for_each(|forecast| *forecast = held + (*forecast - self.last));
        }
    }

    /// Goes by the outliers before. Without any, a moderate jump is trusted in a series that is
    /// flat, or whose best forecast has been its last value.
    #[cold]
    fn is_likely_to_last(&self, held: f64, is_foreseeable: bool) -> bool {
        let (width, jump) = (self.range().width(), (held - self.last).abs());
        match self.persistence {
            0 if width == 0.0 => self.last == 0.0 || jump <= PLAUSIBLE * self.last.abs(),
            0 => !is_foreseeable && jump <= PLAUSIBLE * width,
            persistence => persistence > 0,
        }
    }

    /// Takes in the next value, of which `guess` was the forecast or is NaN.
    #[inline]
    pub(crate) fn push(&mut self, value: f64, guess: f64) {
        let guess = if guess.abs() <= LIMIT { guess } else { self.last };
        let is_settled = self.held.is_none() && self.missing == 0 && self.seen >= SETTLING;
        if is_settled && (value - guess).abs() <= self.tolerance() && value.abs() <= LIMIT {
            self.accept(value, guess);
        } else if value.is_finite() {
            self.examine(value.clamp(-LIMIT, LIMIT), guess);
        } else if self.seen > 0 {
            self.miss(1);
            self.append(guess, Latest::StandIn);
        }
    }

    /// Counts `steps` without a value, and takes no step.
    pub(crate) fn miss(&mut self, steps: u64) {
        self.missing = self.missing.saturating_add(steps.try_into().unwrap_or(u32::MAX));
    }

    /// How far a value may lie from its guess without being an outlier.
    #[inline]
    fn tolerance(&self) -> f64 {
        FENCE * self.surprise.at_least(2.0 * self.unit)
    }

    #[inline(always)]
    fn accept(&mut self, value: f64, guess: f64) {
        let change = (value - self.last).abs();
        self.lull =
            (self.lull + u8::from(change > 0.0)) * u8::from(change <= NEGLIGIBLE * self.pace);
        if self.lull == LULL {
            return self.restart(value);
        }
        self.pace += mean_rate(self.seen, PACE_MEMORY) * (change - self.pace);
        self.surprise =
            (RETENTION * self.surprise).at_least((value - guess).abs()).at_least(1e-300);
        self.seen = self.seen.saturating_add(1);
        self.shifts.1 = self.shifts.1.saturating_sub(1);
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

    #[inline(always)]
    fn append(&mut self, value: f64, latest: Latest) {
        self.history.push(value);
        self.levels.advance(value, self.unit);
        (self.last, self.latest) = (value, latest);
        if self.missing == 0 {
            self.last_seen = value;
        }
    }

    /// Takes in a value that is early or an outlier, or follows an outlier or a missing value.
    #[cold]
    fn examine(&mut self, value: f64, guess: f64) {
        let missing = std::mem::take(&mut self.missing);
        if self.seen == 0 {
            self.begin(value);
            return self.append(value, Latest::StandIn);
        }
        if self.seen < SETTLING {
            self.accept(value, guess);
            if self.seen == SETTLING {
                self.mend_start();
            }
            return;
        }
        let reach = self.tolerance() * f64::from(missing);
        if missing > 0 && self.held.is_none() && (value - guess).abs() <= reach {
            return self.resume(value, guess, missing);
        }
        let (held, run) = self.held.take().unwrap_or((self.last, 0));
        // The distances from the series as it was, and from the series moved to the held value.
        let (from_old, from_new) =
            ((value - guess).abs(), ((value - held) - (guess - self.last)).abs());
        let (tolerance, has_lasted) = (self.tolerance(), from_new < from_old);
        if run > 0 {
            self.persistence = (self.persistence + if has_lasted { 1 } else { -1 }).clamp(-2, 2);
        }
        if run > 0 && has_lasted && from_new <= tolerance {
            let earlier = if self.shifts.1 > 0 { self.shifts.0 } else { 0 };
            self.shifts = (earlier.saturating_add(1), RECURRENCE);
            if earlier < 2 { self.shift(value, guess) } else { self.accept(value, guess) }
        } else if from_old <= tolerance {
            // Each spike widens the tolerance, until those that recur are part of the series.
            let spike = (held - self.last).abs();
            self.surprise =
                if self.range().width() > 0.0 { spike.at_most(tolerance) } else { spike };
            self.accept(value, guess);
        } else if run + 1 < REGIME {
            self.held = Some((value, run + 1));
            self.append(guess, Latest::StandIn);
        } else {
            self.accept(value, guess);
        }
    }

    /// Takes in the value after so many `missing` ones, and leads their stand-ins up to it.
    fn resume(&mut self, value: f64, guess: f64, missing: u32) {
        let (Range { min, max }, miss) = (self.range(), value - guess);
        if (value - value.clamp(min, max)).abs() > self.tolerance() {
            return self.shift(value, guess);
        }
        self.history.bend(missing.min(LONGEST_BEND) as usize, miss);
        // A mean takes up as much of the ramp as it would have, had it been there all along.
        let share = |memory: f64| f64::from(missing) / (f64::from(missing) + 2.0 * memory);
        self.levels.fast += share(10.0) * miss;
        self.levels.slow += share(100.0) * miss;
        if missing <= BRIEF {
            return self.accept(value, guess);
        }
        self.window.push(value);
        self.append(value, Latest::Resumed);
    }

    /// Starts the statistics at a first `value`.
    fn begin(&mut self, value: f64) {
        self.levels = Levels { fast: value, slow: value, median: value };
        (self.window, self.last, self.seen) = (BlockRange::new(value), value, 1);
        (self.pace, self.surprise) = (0.0, 0.0);
    }

    #[cold]
    fn restart(&mut self, value: f64) {
        self.history.clear();
        self.begin(value);
        (self.lull, self.persistence, self.shifts) = (0, 0, (0, 0));
        self.append(value, Latest::Restarted);
    }

    /// The first values could not be judged as they came. If one of them dwarfs the rest, this
    /// starts again without it.
    fn mend_start(&mut self) {
        let mut sorted = self.history.values();
        sorted.sort_by(f64::total_cmp);
        let [min, low, .., high, max] = sorted[..] else { return };
        if high == low || max - min <= DWARFING * (high - low) {
            return;
        }
        let values: Vec<f64> =
            self.history.values().iter().map(|value| value.clamp(low, high)).collect();
        self.history.clear();
        self.begin(values[0]);
        values.into_iter().for_each(|value| self.accept(value, self.last));
        self.latest = Latest::Shifted;
    }

    /// Moves the whole past, so that it leads up to `value` as it did to the `guess`.
    fn shift(&mut self, value: f64, guess: f64) {
        let moved = |old: f64| ((old - guess) + value).clamp(-LIMIT, LIMIT);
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
