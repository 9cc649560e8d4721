//! What a series does at zero: whether it stays above it, rests there at some phases of its season,
//! or is often there by chance.

use crate::stored;

/// A phase rests at zero once it has been there for this many cycles in a row.
const RESTING: u8 = 4;
/// Zeros are erratic while there is this share of a lapse for each value above zero.
const ERRATIC: f32 = 0.15;
/// A level is held once so many values in a row are within this share of the latest.
const HELD: (usize, f64) = (8, 0.1);
/// The number of values that the shares remember.
const MEMORY: f32 = 1000.0;

#[derive(Clone, Debug, Default)]
pub(super) struct Zeros {
    has_been_negative: bool,
    count: f32,
    /// The recent shares of the values that are not zero, that are unlike a count, and that are a
    /// lapse: a zero at a phase that had a value in the cycle before.
    values: f32,
    readings: f32,
    lapses: f32,
    /// For each bin of the main season, one more than its zeros in a row, or 0 after a value. It is
    /// empty before the first zero.
    runs: Box<[u8]>,
    bin: usize,
    /// The resting steps in a row that have had a value after all.
    wakings: usize,
}

stored! {
    Zeros, version 1 {
        has_been_negative: bool, count: f32, values: f32, readings: f32, lapses: f32, runs: Box<[u8]>,
        bin: usize, wakings: usize,
    }
}

impl Zeros {
    /// What these `values` show, whatever their season.
    pub(super) fn of(values: &[f64]) -> Zeros {
        let mut zeros = Zeros::default();
        for (at, value) in values.iter().enumerate() {
            zeros.observe(*value, &values[..=at], None);
        }
        zeros
    }

    /// Takes in a finite `value`, with the `recent` history that it ends, its bin of the main season
    /// and the number of bins.
    #[inline]
    pub(super) fn observe(&mut self, value: f64, recent: &[f64], phase: Option<(usize, usize)>) {
        self.has_been_negative |= value < 0.0;
        let (bin, bins) = phase.unwrap_or((0, 1));
        let mut is_lapse = false;
        if value == 0.0 || !self.runs.is_empty() {
            if self.runs.len() != bins {
                (self.runs, self.wakings) = (vec![1; bins].into(), 0);
            }
            let run = &mut self.runs[bin];
            if *run > RESTING {
                self.wakings = if value == 0.0 { 0 } else { self.wakings + 1 };
            }
            if value != 0.0 {
                *run = 0;
            } else if bin != self.bin || bins == 1 {
                is_lapse = *run == 0;
                *run = run.saturating_add(1);
            }
            self.bin = bin;
        }
        self.count = (self.count + 1.0).min(MEMORY);
        let rate = self.count.recip();
        let is_reading = value != (value as i64) as f64 || value != 0.0 && is_held(recent);
        for (share, holds) in [
            (&mut self.values, value != 0.0),
            (&mut self.readings, is_reading),
            (&mut self.lapses, is_lapse),
        ] {
            // The least share keeps it from becoming subnormal, which is slow.
            *share += rate * (if holds { 1.0 } else { 1e-20 } - *share);
        }
    }

    #[inline]
    fn is_erratic(&self) -> bool {
        self.lapses > ERRATIC * self.values
    }

    /// Whether the values are counts that are often zero by chance. Their median would be of no use.
    #[inline]
    pub(super) fn is_intermittent(&self) -> bool {
        self.is_erratic() && !self.has_been_negative && self.readings < 0.1 * self.values
    }

    /// The least that a forecast may be.
    #[inline]
    pub(super) fn floor(&self) -> f64 {
        if self.has_been_negative { f64::MIN } else { 0.0 }
    }

    /// Whether any phase may be resting.
    #[inline]
    pub(super) fn has_rests(&self) -> bool {
        self.runs.len() > 1 && self.wakings <= 1 + self.runs.len() / 12 && !self.is_erratic()
    }

    /// Whether a `bin` of the main season is always zero, as nights are for solar power.
    #[inline]
    pub(super) fn is_resting(&self, bin: usize) -> bool {
        self.runs.get(bin).is_some_and(|run| *run > RESTING)
    }
}

/// Whether the `recent` values end on a level, as those of a machine that has been switched on do.
/// Counts of chance events scatter more.
#[inline]
fn is_held(recent: &[f64]) -> bool {
    recent.last_chunk::<{ HELD.0 }>().is_some_and(|[earlier @ .., last]| {
        earlier.iter().fold(true, |all, value| all & ((value - last).abs() < HELD.1 * last))
    })
}
