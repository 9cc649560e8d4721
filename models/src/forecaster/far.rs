//! The intervals of the steps from the second on.
//!
//! Each step learns from its own errors. Those `h` steps ahead overlap, so `n` of them say as much
//! as `n / h` separate ones. While that is few, a step leans on the one before, widened as for a
//! random walk with the drift that the one-step errors show.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::coverage::{Coverage, Issued};
use super::errors::{Errors, LIMIT, LONG};
use crate::cache::prefetch;
use crate::extremes::Extremes;
use crate::lanewise::*;
use crate::sampling::Sampling;

/// The number of separate errors that a step remembers.
const MEMORY: f32 = 20.0;
/// Misses come late and in runs, so a band moves at this rate over the number of forecasts that wait,
/// within [`RATES`].
const RATE: f64 = 0.08;
const RATES: (f64, f64) = (0.01, 0.04);
/// Far steps have few errors each, so each shares those of the steps within about this part of its
/// distance.
const POOLING: f32 = 16.0;
/// An interval is widened by this share over its number of separate errors, up to [`MOST_MARGIN`].
const MARGIN: f64 = 0.7;
const MOST_MARGIN: f64 = 0.4;
/// The square of the t-statistic from which a bias of the one-step errors starts to count.
const SIGNIFICANT: f64 = 4.0;
/// Under a pure drift, an interval loses this share of the side that the series is leaving.
const MOST_LEAN: f64 = 0.9;

/// What is known of the errors a fixed number of steps ahead.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Distance {
    /// Each is divided by its spread.
    pub(super) errors: Errors,
    pub(super) coverage: Coverage,
    /// The forecasts that were kept, each with the clock at which it falls due.
    pub(super) waiting: VecDeque<(u64, Issued)>,
}

impl Distance {
    pub(super) fn new(levels: &[f64]) -> Distance {
        let (errors, waiting) = (Errors::default(), VecDeque::new());
        Distance { errors, coverage: Coverage::new(levels), waiting }
    }

    /// Keeps a forecast that was `issued` at `clock`, for so many steps `ahead`.
    #[inline]
    pub(super) fn keep(&mut self, clock: u64, ahead: u32, issued: Issued) {
        self.take(clock);
        if self.waiting.len() == self.waiting.capacity() {
            // The queue soon has its final length, and doubling would waste a third of it.
            self.waiting.reserve_exact(1);
        }
        self.waiting.push_back((clock + u64::from(ahead), issued));
    }

    /// Starts to fetch the forecast that next falls due.
    #[inline(always)]
    pub(super) fn prefetch(&self) {
        self.waiting.front().into_iter().for_each(prefetch);
    }

    /// Learns the `actual` value of a forecast that was `issued`. The bands move at this `rate`, and the
    /// typical error has this `memory`.
    #[inline(always)]
    fn learn(
        &mut self,
        issued: &Issued,
        (actual, floor, is_repeat): (f64, f64, bool),
        (levels, rate, memory): (&[f64], f64, f32),
    ) {
        self.coverage.learn(issued, (actual, floor), levels, rate);
        let spread = f64::from(issued.spread);
        if spread > 0.0 {
            let rate = self.errors.rate(memory as u32) * spread.at_most(1.0);
            self.errors.observe(issued.error(actual).abs() / spread, is_repeat, rate);
        }
    }

    /// The forecast of the step at `clock`, if one was kept. Earlier ones are dropped.
    #[inline]
    fn take(&mut self, clock: u64) -> Option<Issued> {
        loop {
            let (due, issued) = self.waiting.pop_front_if(|entry| entry.0 <= clock)?;
            if due == clock {
                return Some(issued);
            }
        }
    }
}

/// The steps whose forecasts still wait, each as its clock and the distance that they reach.
pub(super) type Origins = Vec<(u64, u32)>;

/// Teaches the `distances` that kept a forecast of the present step its `actual` value, which is
/// not under the `floor`, and which may be a repeat of the last.
pub(super) fn learn(
    (distances, origins): (&mut [Distance], &mut Origins),
    sampling: Sampling,
    lesson: (f64, f64, bool),
    levels: &[f64],
) {
    let ahead_of = |origin: u64| sampling.clock.saturating_sub(origin);
    // Waits for memory and for divisions overlap only if each stage does a whole block.
    with_simd!(simd => for block in origins.chunks(BLOCK) {
        let mut aheads = [0; BLOCK];
        (0..BLOCK).for_each(|lane| aheads[lane] = ahead_of(block[lane.min(block.len() - 1)].0) as u32);
        let (rates, memories) = pace(simd.singles(aheads.map(|ahead| ahead as f32)), sampling);
        let (lanes, mut due) = (0..block.len().min(BLOCK), [None; BLOCK]);
        for lane in lanes.clone() {
            if let Some(distance) = distances.get_mut((aheads[lane] as usize).wrapping_sub(2)) {
                due[lane] = distance.take(sampling.clock);
                distance.prefetch();
            }
        }
        for lane in lanes {
            if let Some(issued) = &due[lane] {
                let pace = (levels, rates[lane], memories[lane]);
                distances[aheads[lane] as usize - 2].learn(issued, lesson, pace);
            }
        }
    });
    origins.retain(|&(origin, reach)| ahead_of(origin) < u64::from(reach));
}

/// How fast the bands so many `steps` ahead move, and how many kept errors each step remembers.
#[inline(always)]
fn pace<S: Simd>(steps: f32x8<S>, sampling: Sampling) -> ([f64; BLOCK], [f32; BLOCK]) {
    let strides = sampling.strides(steps);
    let rates = ((strides / steps).widened() * RATE).max(RATES.0).min(RATES.1);
    (rates.to_array(), ((steps * MEMORY).max(LONG as f32) / strides).to_array())
}

/// The steps that are worked out together.
pub(super) const BLOCK: usize = 8;

/// What the one-step errors say of the further steps.
pub(super) struct Extrapolation {
    /// The typical error of the step that was last issued.
    size: f64,
    /// How far the recent errors exceed the typical one, as a share of it.
    excess: f64,
    /// The square of the drift over the variance of a step.
    drift: f32,
    /// What the drift leaves of the sides below and above.
    lean: [f64; 2],
    /// One over the number of errors.
    newness: f64,
}

impl Extrapolation {
    /// From the one-step `errors`, the mean of the `recent` ones, and their signed mean, the `bias`.
    pub(super) fn new(errors: &Errors, recent: f64, bias: f64) -> Extrapolation {
        let (size, count) = (errors.typical, f64::from(errors.count.max(1)));
        let (excess, balance) =
            if size > 0.0 { (recent / size - 1.0, (bias / size).within(1.0)) } else { (0.0, 0.0) };
        // The square of a Gaussian's mean absolute error is 2 / π of its variance.
        let explained = std::f64::consts::FRAC_2_PI * balance * balance;
        let drift = explained / (1.0 - explained);
        let trust = (1.0 - SIGNIFICANT / (count.at_most(f64::from(LONG)) * drift)).at_least(0.0);
        let lean = [balance, -balance].map(|away| 1.0 - MOST_LEAN * trust * away.at_least(0.0));
        Extrapolation { size, excess, drift: drift as f32, lean, newness: count.recip() }
    }

    /// The first level's reach below and above at a block of `distances`, which are so many `steps`
    /// ahead and have these `spreads`. Blocks must come in turn.
    #[inline(always)]
    pub(super) fn reaches<S: Simd>(
        &mut self,
        distances: &[Distance],
        (steps, sampling): (f32x8<S>, Sampling),
        spreads: f32x8<S>,
    ) -> [f64x8<S>; 2] {
        let (simd, mut counts) = (steps.simd, [0.0; BLOCK]);
        // A short block repeats its last step. Loops of a fixed length keep the lanes in registers.
        let at = |lane: usize| &distances[lane.min(distances.len() - 1)];
        (0..BLOCK).for_each(|lane| counts[lane] = at(lane).errors.count as f32);
        // Roots and divisions are most of the work, and single precision halves it.
        let (before, drift) = (steps - 1.0, self.drift);
        let growth = (steps * (steps * drift + 1.0) / (before * (before * drift + 1.0))).sqrt();
        let borrowed = steps / (sampling.strides(steps) * simd.singles(counts) + steps);
        let own = (1.0 - borrowed) * (POOLING / steps).min(1.0);
        let nearer = (borrowed * growth + (1.0 - borrowed - own)).widened().to_array();

        let (own, [mut sizes, mut below, mut above]) =
            (own.widened().to_array(), [[0.0; BLOCK]; 3]);
        for lane in 0..BLOCK {
            let Distance { errors, coverage, .. } = at(lane);
            self.size = (own[lane] * errors.typical + nearer[lane] * self.size).at_most(LIMIT);
            (sizes[lane], [below[lane], above[lane]]) = (self.size, coverage.first.sides());
        }
        // The present volatility says less of a far step than of a near one.
        let volatility = (1.0 / steps.sqrt().sqrt()).widened() * self.excess + 1.0;
        let sizes = simd.doubles(sizes) * volatility * spreads.widened();
        [
            (simd.doubles(below) * (sizes * self.lean[0])).min(f64::MAX),
            (simd.doubles(above) * (sizes * self.lean[1])).min(f64::MAX),
        ]
    }

    /// The shares by which to widen the intervals so many `steps` ahead.
    #[inline(always)]
    pub(super) fn margins<S: Simd>(&self, steps: f64x8<S>) -> f64x8<S> {
        (steps * MARGIN * self.newness).min(MOST_MARGIN)
    }
}
