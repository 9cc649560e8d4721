//! Weighs the candidate forecasts of one distance.
//!
//! This is ML-Poly (Gaillard, Stoltz and van Erven, 2014) on the gradient of the loss, with
//! forgetting. It seeks the best mixture, which is often better than the best candidate.

use wide::f32x8;

use super::levels::{CORRECTIONS, Grid};
use super::profiles::TINY;
use crate::pending::Pending;
use crate::stored;

/// About this many forecasts wait for their step, however far it is.
const WAITING: usize = 16;
/// The number of one-step errors that the regrets remember.
const MEMORY: f32 = 1000.0;
/// Below this share of the usual error, the absolute loss is rounded off.
const SMALL_ERROR: f32 = 0.2;

#[derive(Clone, Debug)]
pub(super) struct Weights {
    pub(super) distance: usize,
    /// By how much each candidate would have lowered the loss, and the sum of the squares of that.
    regrets: Grid,
    squares: Grid,
    /// The recent mean absolute error.
    error: f32,
    count: f32,
    /// The share of the regrets that is kept at each error.
    retention: f32,
    pending: Pending<Grid>,
}

stored! {
    Weights, version 1 {
        distance: usize, regrets: Grid, squares: Grid, error: f32, count: f32, retention: f32,
        pending: Pending<Grid>,
    }
}

/// The sum of each profile's products.
#[inline(always)]
pub(super) fn by_profile(first: &Grid, second: &Grid) -> f32x8 {
    let product = |row: usize| f32x8::from(first[row]) * f32x8::from(second[row]);
    (1..CORRECTIONS).fold(product(0), |sum, row| sum + product(row))
}

/// The sum over the profiles, in an order that is the same on every CPU.
#[inline(always)]
pub(super) fn total(parts: f32x8) -> f32 {
    let [a, b, c, d, e, f, g, h] = parts.to_array();
    ((a + e) + (c + g)) + ((b + f) + (d + h))
}

impl Weights {
    pub(super) fn new(distance: usize) -> Weights {
        // Forecasts that overlap have much the same error, so more of them are remembered.
        let memory = MEMORY * (distance.min(WAITING) as f32).sqrt();
        let (regrets, squares, pending) = (Grid::default(), Grid::default(), Pending::new());
        let retention = 1.0 - memory.recip();
        Weights { distance, regrets, squares, error: 0.0, count: 0.0, retention, pending }
    }

    /// The same weights for a further `distance`, with little evidence behind them.
    pub(super) fn moved_to(&self, distance: usize) -> Weights {
        let [regrets, squares] =
            [self.regrets, self.squares].map(|grid| grid.map(|row| row.map(|sum| 0.1 * sum)));
        Weights { regrets, squares, ..Weights::new(distance) }
    }

    /// The candidates' weights, and the inverse of their sum. Each profile's are scaled by the
    /// `trust` in it.
    #[inline(always)]
    pub(super) fn shares(&self, trust: f32x8) -> (Grid, f32) {
        // Without a least square, a candidate that has always agreed with the mixture would keep
        // all the weight.
        let least = 0.1 * self.error * self.error + TINY * TINY;
        let (mut shares, mut sum) = (Grid::default(), f32x8::ZERO);
        for ((shares, regrets), squares) in shares.iter_mut().zip(self.regrets).zip(self.squares) {
            let share = f32x8::from(regrets).fast_max(f32x8::ZERO) / (f32x8::from(squares) + least);
            let share = (share + TINY * TINY) * trust;
            *shares = share.to_array();
            sum += share;
        }
        (shares, total(sum).recip())
    }

    /// The weighted mean of the candidates' `forecasts`.
    #[inline(always)]
    pub(super) fn mix(&self, forecasts: &Grid, trust: f32x8) -> f32 {
        let (shares, gain) = self.shares(trust);
        total(by_profile(&shares, forecasts) * gain)
    }

    /// Whether the forecast made at this `count` of steps is one that is learned from. The golden
    /// ratio spreads those over the phases of every season.
    #[inline]
    pub(super) fn wants(&self, count: u64) -> bool {
        let lot = count.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40;
        lot.saturating_mul(self.distance as u64) < (WAITING as u64) << 24
    }

    /// Keeps the candidates' `forecasts` that were made at this `count` of steps.
    pub(super) fn offer(&mut self, count: u64, forecasts: Grid) {
        self.pending.keep(count, self.distance, forecasts);
    }

    /// Learns from the `value` at this `count` of steps, if its forecasts were kept. At distance 1,
    /// their mixture was the `next` forecast.
    #[inline]
    pub(super) fn learn(
        &mut self,
        count: u64,
        value: f32,
        (next, trust): (f32, f32x8),
        seeks_mean: bool,
    ) {
        let Some(forecasts) = self.pending.take(count) else { return };
        let mixed = if self.distance == 1 { next } else { self.mix(&forecasts, trust) };
        let error = value - mixed;
        self.count = (self.count + 1.0).min(100.0);
        self.error += (error.abs() + TINY - self.error) / self.count;
        let relative = error / self.error;
        let pull =
            if seeks_mean { relative } else { (relative * SMALL_ERROR.recip()).clamp(-1.0, 1.0) };
        let sums = self.regrets.iter_mut().zip(&mut self.squares);
        for ((regrets, squares), forecasts) in sums.zip(forecasts) {
            let regret = (f32x8::from(forecasts) - mixed) * pull + TINY;
            *regrets = (f32x8::from(*regrets) * self.retention + regret).to_array();
            *squares = (f32x8::from(*squares) * self.retention + regret * regret).to_array();
        }
    }

    /// Drops the forecasts that are waiting.
    pub(super) fn drop_pending(&mut self) {
        self.pending = Pending::new();
    }
}
