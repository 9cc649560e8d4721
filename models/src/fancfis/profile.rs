//! The usual change at each phase of a season.

use crate::extremes::Extremes;
use crate::stored;
use crate::window::mean_rate;

/// The terms that a season adds to a consequent.
pub(super) const TERMS: usize = 5;
/// Distances to far-off values are large, so they are scaled by this, which firms their prior.
pub(super) const FAR: f64 = 0.3;
/// The number of cycles that a mean remembers.
const CYCLES: u32 = 16;
/// One change moves a mean as if it were at most this many usual changes larger.
const CLIP: f64 = 3.0;

/// A season, with the mean change into each of its steps.
#[derive(Clone, Debug)]
pub(super) struct Profile {
    changes: Box<[f32]>,
    /// The phase of the latest step.
    phase: usize,
    cycles: u32,
}

stored! { Profile, version 1 { changes: Box<[f32]>, phase: usize, cycles: u32 } }

impl Profile {
    /// The profile of a `series` for this `period`. The `unit` is the size of a usual change.
    pub(super) fn new(series: &[f64], period: usize, unit: f64) -> Profile {
        let mut profile =
            Profile { changes: vec![0.0; period].into(), phase: period - 1, cycles: 0 };
        series.windows(2).for_each(|pair| profile.advance(Some(pair[1] - pair[0]), unit));
        profile
    }

    pub(super) fn period(&self) -> usize {
        self.changes.len()
    }

    pub(super) fn prefetch(&self) {
        self.changes.get(self.phase).into_iter().for_each(crate::cache::prefetch);
    }

    /// Moves on one step, and learns the `change` into it, if that is known.
    #[inline]
    pub(super) fn advance(&mut self, change: Option<f64>, unit: f64) {
        self.phase += 1;
        if self.phase == self.changes.len() {
            self.phase = 0;
            self.cycles = (self.cycles + 1).min(CYCLES);
        }
        if let Some(change) = change {
            let mean = &mut self.changes[self.phase];
            let reach = CLIP * unit + f64::from(mean.abs());
            let surprise = (change - f64::from(*mean)).within(reach);
            *mean = (*mean + (surprise * mean_rate(self.cycles, CYCLES)) as f32).clamp(-1e30, 1e30);
        }
    }

    /// The phase of the latest step.
    #[inline]
    pub(super) fn phase(&self) -> usize {
        self.phase
    }

    #[inline]
    pub(super) fn after(&self, phase: usize) -> usize {
        if phase + 1 == self.period() { 0 } else { phase + 1 }
    }

    /// What the season says of the step after the `last` value, which is at this `phase`. The echoes
    /// are the values a season before those two.
    #[inline(always)]
    pub(super) fn terms(&self, phase: usize, last: f64, [echo, before]: [f64; 2]) -> [f64; TERMS] {
        let (next, change) = (self.after(phase), |phase: usize| f64::from(self.changes[phase]));
        [change(next), change(phase), change(self.after(next)), echo - before, (echo - last) * FAR]
    }
}
