//! Weighs the candidate forecasts of one distance.
//!
//! This is ML-Poly (Gaillard, Stoltz and van Erven, 2014) on the gradient of the loss, with
//! forgetting. It seeks the best mixture, which is often better than the best candidate.

use wide::f32x8;

use super::levels::{CORRECTIONS, Grid};
use super::profiles::{PROFILES, PerProfile, TINY};
use crate::cache::prefetch;
use crate::lanes::with_avx2;
use crate::lanewise::Lanewise;
use crate::pending::Pending;
use crate::sampling::lot;
use crate::stored;

/// About this many forecasts wait for their step, however far it is.
const WAITING: usize = 16;
/// The number of one-step errors that the regrets remember.
const MEMORY: f32 = 1000.0;
/// Below this share of the usual error, the absolute loss is rounded off.
const SMALL_ERROR: f32 = 0.2;
/// The number of errors that the usual one remembers. After so many, the weights of the next step
/// learn from one step in four, as every key pays for them.
const SETTLED: f32 = 100.0;
/// The further weights do that once a series has so many values.
const MATURE: f32 = 600.0;
/// What a candidate with no regret gets, so that the shares have a sum.
const LEAST_SHARE: f32 = 1e-15;

#[derive(Clone, Debug)]
pub(super) struct Weights {
    pub(super) distance: usize,
    /// The candidates' weights, which sum to 1.
    pub(super) shares: Grid,
    /// By how much each candidate would have lowered the loss, and the sum of the squares of that.
    regrets: Grid,
    squares: Grid,
    /// The recent mean absolute error.
    error: f32,
    count: f32,
    pending: Pending<Grid>,
}

stored! {
    Weights, version 1 {
        distance: usize, shares: Grid, regrets: Grid, squares: Grid, error: f32, count: f32,
        pending: Pending<Grid>,
    }
}

/// The sum of each profile's products.
#[inline(always)]
pub(super) fn by_profile(first: &Grid, second: &Grid) -> f32x8 {
    let mut sum = f32x8::from(first[0]) * f32x8::from(second[0]);
    for row in 1..CORRECTIONS {
        sum += f32x8::from(first[row]) * f32x8::from(second[row]);
    }
    sum
}

/// How far each profile is trusted, given their `losses`: fully, unless another's is many times
/// smaller. The regrets alone would take long to rule it out, and would blur an exact pattern.
#[inline(always)]
fn trust(losses: &PerProfile) -> f32x8 {
    let best = losses.iter().fold(f32::MAX, |best, loss| if *loss < best { *loss } else { best });
    let ratio = f32x8::splat(8.0 * best + TINY) / (f32x8::from(*losses) + TINY);
    (ratio * ratio).fast_min(f32x8::ONE).fast_max(f32x8::splat(1e-8))
}

impl Weights {
    pub(super) fn new(distance: usize) -> Weights {
        let shares = [[((CORRECTIONS * PROFILES) as f32).recip(); PROFILES]; CORRECTIONS];
        let (regrets, squares, pending) = (Grid::default(), Grid::default(), Pending::new());
        Weights { distance, shares, regrets, squares, error: 0.0, count: 0.0, pending }
    }

    /// The same weights for a further `distance`, with little evidence behind them.
    pub(super) fn moved_to(&self, distance: usize) -> Weights {
        let [regrets, squares] =
            [self.regrets, self.squares].map(|grid| grid.map(|row| row.map(|sum| 0.1 * sum)));
        Weights { shares: self.shares, regrets, squares, ..Weights::new(distance) }
    }

    /// The weighted mean of the candidates' `forecasts`.
    #[inline(always)]
    pub(super) fn mix(&self, forecasts: &Grid) -> f32 {
        by_profile(&self.shares, forecasts).total()
    }

    /// Whether the forecast made at this `count` of steps is one that is learned from, after so many
    /// values have been `learned`.
    #[inline]
    pub(super) fn wants(&self, count: u64, learned: f32) -> bool {
        let is_settled = if self.distance == 1 { self.count >= SETTLED } else { learned >= MATURE };
        let thinning = self.distance.max(if is_settled { 4 * WAITING } else { 1 });
        lot(count) * (thinning as f32) < WAITING as f32
    }

    /// Keeps the candidates' `forecasts` that were made at this `count` of steps.
    #[inline]
    pub(super) fn offer(&mut self, count: u64, forecasts: &Grid) {
        self.pending.keep(count, self.distance, *forecasts);
    }

    /// Learns from the `value` at this `count` of steps, if its forecasts were kept. The `losses`
    /// are those of the profiles.
    #[inline(always)]
    pub(super) fn learn(&mut self, count: u64, value: f32, losses: &PerProfile, seeks_mean: bool) {
        if self.pending.is_due(count) {
            with_avx2(
                #[inline(always)]
                || {
                    if let Some(forecasts) = self.pending.take(count) {
                        self.update(&forecasts, value, trust(losses), seeks_mean);
                    }
                },
            );
        }
    }

    #[inline(always)]
    fn update(&mut self, forecasts: &Grid, value: f32, trust: f32x8, seeks_mean: bool) {
        let mixed = self.mix(forecasts);
        let error = value - mixed;
        self.count = (self.count + 1.0).min(SETTLED);
        self.error += (error.abs() + TINY - self.error) / self.count;
        let relative = error / self.error;
        let pull =
            if seeks_mean { relative } else { (relative * SMALL_ERROR.recip()).clamp(-1.0, 1.0) };
        // Forecasts that overlap have much the same error, so more of them are remembered.
        let retention = 1.0 - (MEMORY * (self.distance.min(WAITING) as f32).sqrt()).recip();
        // Without a least square, a candidate that has always agreed with the mixture would keep
        // all the weight.
        let (least, mut sum) = (0.1 * self.error * self.error + TINY * TINY, f32x8::ZERO);
        let mut shares = [f32x8::ZERO; CORRECTIONS];
        for (row, share) in shares.iter_mut().enumerate() {
            let regret = (f32x8::from(forecasts[row]) - mixed) * pull + TINY;
            let regrets = f32x8::from(self.regrets[row]) * retention + regret;
            let squares = f32x8::from(self.squares[row]) * retention + regret * regret;
            (self.regrets[row], self.squares[row]) = (regrets.to_array(), squares.to_array());
            *share = (regrets.fast_max(f32x8::ZERO) / (squares + least) + LEAST_SHARE) * trust;
            sum += *share;
        }
        let gain = sum.total().recip();
        for (own, share) in self.shares.iter_mut().zip(shares) {
            // The least share keeps its products from becoming subnormal, which is slow.
            *own = (share * gain).fast_max(f32x8::splat(LEAST_SHARE)).to_array();
        }
    }

    /// Starts to fetch what every step reads.
    pub(super) fn prefetch(&self) {
        prefetch(&self.shares);
        prefetch(&self.pending);
        prefetch(&self.count);
    }

    /// Drops the forecasts that are waiting.
    pub(super) fn drop_pending(&mut self) {
        self.pending = Pending::new();
    }
}
