//! Says when a series is next analysed.
//!
//! An analysis takes as long as ten steps or more. Keys often start together, so on one timetable a
//! whole fleet would stall in the same batch. Each analysis therefore has jitter, enough to spread
//! that cost. It comes from the series' own values, so that forecasts depend on neither the key's
//! name nor its worker. It does not add up, so every key stays near the timetable.

use serde::{Deserialize, Serialize};

use crate::sampling::lot;

/// An analysis is early or late by up to this many steps, and up to a fifth of the interval before it.
const JITTER: u64 = 16;
/// A change counts as larger than the one before from this ratio on, which rounding does not reach.
const LARGER: f64 = 1.001;

/// A series is analysed about each time that its length has grown by half, and in the end about
/// once for each window of new values.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Schedule {
    seen: u64,
    next: u64,
    window: u64,
}

impl Schedule {
    /// The length at the first analysis. It ends the warm-up, so it has no jitter.
    pub(crate) const FIRST: u64 = 24;

    pub(crate) fn new(window: usize) -> Schedule {
        Schedule { seen: 0, next: Schedule::FIRST, window: window as u64 }
    }

    /// Counts an observation, which ends the `recent` values, and says whether an analysis is due.
    #[inline]
    pub(crate) fn tick(&mut self, recent: &[f64]) -> bool {
        self.seen += 1;
        let is_due = self.seen >= self.next;
        if is_due {
            self.next = self.following(recent);
        }
        is_due
    }

    /// The length at the next analysis.
    #[cold]
    fn following(&self, recent: &[f64]) -> u64 {
        let (mut planned, mut jitter) = (Schedule::FIRST, 0);
        while planned - jitter <= self.seen {
            let interval = (planned / 2).min(self.window);
            // The steady intervals that have passed are taken at once.
            let passed = self.seen.saturating_sub(planned) / interval;
            planned += interval * if interval == self.window { passed.max(1) } else { 1 };
            jitter = JITTER.min(interval / 5);
        }
        let lot = lot(pattern(recent).wrapping_add(self.seen));
        planned - jitter + (lot * (2 * jitter + 1) as f32) as u64
    }

    /// The number of observations counted.
    pub(crate) fn seen(&self) -> u64 {
        self.seen
    }
}

/// A bit for each of the latest changes of the `values`: whether it is larger than the one before.
/// Noise decides that, and the level and the unit do not.
fn pattern(values: &[f64]) -> u64 {
    let latest = &values[values.len().saturating_sub(Schedule::FIRST as usize)..];
    latest.windows(3).fold(0, |bits, three| {
        let (before, change) = (three[1] - three[0], three[2] - three[1]);
        bits << 1 | u64::from(change.abs() > LARGER * before.abs())
    })
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_pcg::Pcg64;

    use super::*;

    const STEPS: usize = 4000;

    /// A wave that every key has, under a little noise of its own.
    fn series(seed: u64) -> Vec<f64> {
        let mut random = Pcg64::seed_from_u64(seed);
        (0..STEPS).map(|step| (step as f64 / 50.0).sin() + 0.05 * random.random::<f64>()).collect()
    }

    /// The lengths at which the `values` are analysed.
    fn analyses(values: &[f64]) -> Vec<usize> {
        let mut schedule = Schedule::new(896);
        (1..=values.len()).filter(|length| schedule.tick(&values[..*length])).collect()
    }

    #[test]
    fn keys_that_start_together_are_analysed_apart() {
        let mut due = [0; STEPS + 1];
        (0..1000).flat_map(|seed| analyses(&series(seed))).for_each(|length| due[length] += 1);
        assert_eq!(due[24], 1000);
        let most_from = |length: usize| due[length..].iter().max().copied();
        assert!(most_from(25) < Some(250) && most_from(150) < Some(60), "{due:?}");
    }

    #[test]
    fn every_analysis_is_near_its_place_in_the_timetable() {
        let timetable = [24, 36, 54, 81, 121, 181, 271, 406, 609, 913, 1369, 2053, 2949, 3845];
        for values in (0..50).map(series).chain([vec![7.0; STEPS]]) {
            let lengths = analyses(&values);
            assert_eq!(lengths.len(), timetable.len(), "{lengths:?}");
            for (length, pair) in lengths[1..].iter().zip(timetable.windows(2)) {
                assert!(length.abs_diff(pair[1]) <= 16.min((pair[1] - pair[0]) / 5), "{lengths:?}");
            }
        }
    }

    #[test]
    fn the_level_and_the_unit_change_nothing() {
        let line = Vec::from_iter((0..STEPS).map(|step| 0.1 * step as f64));
        for values in (0..20).map(series).chain([line]) {
            let moved = Vec::from_iter(values.iter().map(|value| 1e5 - 37.3 * value));
            assert_eq!(analyses(&moved), analyses(&values));
        }
    }
}
