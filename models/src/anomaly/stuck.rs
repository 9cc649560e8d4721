//! Measures a run of one repeated value against the series' earlier runs.

use serde::{Deserialize, Serialize};

use crate::extremes::Extremes;

/// The threshold of a series that has never repeated a value, in repeats.
const FLOOR: f32 = 7.5;
/// The threshold grows by this many mean runs, and is at least this many longest runs.
const MEAN_RUNS: f32 = 30.0;
const LONGEST_RUNS: f32 = 3.0;
/// The number of runs that the mean and the longest remember.
const MEMORY: u16 = 2000;
/// The runs that are needed to judge another by.
const SETTLED: u16 = 24;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Runs {
    /// The latest value, and the number of times that it has been repeated.
    last: f64,
    repeats: u32,
    /// The lowest and the highest value so far.
    range: [f64; 2],
    /// The repeats in the mean run and in the longest, and the number of runs.
    mean: f32,
    longest: f32,
    count: u16,
}

impl Runs {
    /// After one `value`.
    pub(super) fn new(value: f64) -> Runs {
        Runs { last: value, range: [value; 2], ..Runs::default() }
    }

    #[inline]
    pub(super) fn last(&self) -> f64 {
        self.last
    }

    /// Whether a healthy series may well rest at the last value: at 0, as an idle meter does, or at
    /// an end of its range, as a full tank does.
    fn is_at_rest(&self) -> bool {
        self.last == 0.0 || self.range.contains(&self.last)
    }

    fn threshold(&self) -> f32 {
        (FLOOR + MEAN_RUNS * self.mean).max(LONGEST_RUNS * self.longest)
    }

    /// Learns a `value`, and returns the length of its run over the threshold.
    #[inline]
    pub(super) fn observe(&mut self, value: f64) -> f64 {
        if value == self.last {
            self.repeats = self.repeats.saturating_add(1);
            let is_judged = self.count >= SETTLED && !self.is_at_rest();
            return if is_judged { f64::from(self.repeats as f32 / self.threshold()) } else { 0.0 };
        }
        if self.repeats == 0 || !self.is_at_rest() {
            self.end_run();
        }
        self.range = [self.range[0].at_most(value), self.range[1].at_least(value)];
        (self.last, self.repeats) = (value, 0);
        0.0
    }

    #[inline]
    fn end_run(&mut self) {
        self.count = self.count.min(MEMORY - 1) + 1;
        if self.repeats == 0 && self.longest == 0.0 {
            return;
        }
        // A run that was stuck must not hide the next one.
        let most = if self.count > SETTLED { self.threshold() } else { f32::MAX };
        let repeats = (self.repeats as f32).min(most);
        self.mean += (repeats - self.mean) / f32::from(self.count);
        self.longest = repeats.max(self.longest * (1.0 - 1.0 / f32::from(MEMORY)));
        if self.longest < 0.01 {
            (self.mean, self.longest) = (0.0, 0.0);
        }
    }
}
