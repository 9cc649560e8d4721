//! Weighs the candidate forecasts of one distance.
//!
//! This is ML-Poly (Gaillard, Stoltz and van Erven, 2014) on the gradient of the loss, with
//! forgetting. It seeks the best mixture, which is often better than the best candidate.

use super::levels::{CORRECTIONS, Grid, Rows, SCALINGS};
use super::profiles::{MEDIAN, PROFILES, PerProfile, TINY};
use crate::lanewise::*;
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
/// The trust in a candidate that is ruled out.
const LEAST_TRUST: f32 = 1e-8;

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
pub(super) fn by_profile<S: Simd>(first: &Grid, second: &Rows<S>) -> f32x8<S> {
    let (simd, mut products) = (second[0].simd, *second);
    for row in 0..CORRECTIONS {
        products[row] *= simd.singles(first[row]);
    }
    let [a, b, c, d, e, f, g, h] = products;
    ((a + b) + (c + d)) + ((e + f) + (g + h))
}

/// How far each profile is trusted, given their `losses`: fully, unless another's is many times
/// smaller. The regrets alone would take long to rule it out, and would blur an exact pattern.
#[inline(always)]
fn trust<S: Simd>(simd: S, losses: &PerProfile) -> f32x8<S> {
    let losses = simd.singles(*losses);
    let ratio = (8.0 * losses.reduce_min() + TINY) / (losses + TINY);
    (ratio * ratio).min(1.0).max(LEAST_TRUST)
}

/// The same for the candidates of a `row`, where the mean of intermittent counts is sought. Medians
/// are 0 there, and so is most of what is scaled. Squared errors would take years to rule them out.
#[inline(always)]
fn trust_for_mean<S: Simd>(trust: f32x8<S>, row: usize) -> f32x8<S> {
    let least = trust.simd.all(LEAST_TRUST);
    if SCALINGS.contains(&row) {
        return least;
    }
    trust.simd.counting(0).simd_eq(MEDIAN as f32).select(least, trust)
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
    pub(super) fn mix<S: Simd>(&self, forecasts: &Rows<S>) -> f32 {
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
    #[inline(always)]
    pub(super) fn offer<S: Simd>(&mut self, count: u64, forecasts: &Rows<S>) {
        let mut grid = Grid::default();
        grid.iter_mut().zip(forecasts).for_each(|(row, forecasts)| *row = **forecasts);
        self.pending.keep(count, self.distance, grid);
    }

    /// Learns from the `value` at this `count` of steps, if its forecasts were kept. The `losses`
    /// are those of the profiles.
    #[inline(always)]
    pub(super) fn learn<S: Simd>(
        &mut self,
        simd: S,
        (count, value): (u64, f32),
        losses: &PerProfile,
        seeks_mean: bool,
    ) {
        if let Some(grid) = self.pending.take(count) {
            let mut forecasts = [simd.all(0.0); CORRECTIONS];
            for row in 0..CORRECTIONS {
                forecasts[row] = simd.singles(grid[row]);
            }
            self.pending.prefetch();
            self.update(&forecasts, value, trust(simd, losses), seeks_mean);
        }
    }

    #[inline(always)]
    fn update<S: Simd>(
        &mut self,
        forecasts: &Rows<S>,
        value: f32,
        trust: f32x8<S>,
        seeks_mean: bool,
    ) {
        let (simd, mixed) = (trust.simd, self.mix(forecasts));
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
        let (least, mut sum) = (0.1 * self.error * self.error + TINY * TINY, simd.all(0.0));
        let mut shares = [simd.all(0.0); CORRECTIONS];
        for (row, share) in shares.iter_mut().enumerate() {
            let regret = (forecasts[row] - mixed) * pull + TINY;
            let regrets = simd.singles(self.regrets[row]) * retention + regret;
            let squares = simd.singles(self.squares[row]) * retention + regret * regret;
            (self.regrets[row], self.squares[row]) = (regrets.to_array(), squares.to_array());
            let trust = if seeks_mean { trust_for_mean(trust, row) } else { trust };
            *share = (regrets.max(0.0) / (squares + least) + LEAST_SHARE) * trust;
            sum += *share;
        }
        let gain = sum.total().recip();
        for (own, share) in self.shares.iter_mut().zip(shares) {
            // The least share keeps its products from becoming subnormal, which is slow.
            *own = (share * gain).max(LEAST_SHARE).to_array();
        }
    }

    /// Drops the forecasts that are waiting.
    pub(super) fn drop_pending(&mut self) {
        self.pending = Pending::new();
    }
}
