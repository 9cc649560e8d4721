//! A covariance as `P = U D Uᵀ` in single precision, and Bierman's update of those factors.
//!
//! `U` is upper triangular with ones on its diagonal, and `D` is diagonal. Rounding cannot cost such
//! a `P` its definiteness, and the factors need half the digits that `P` itself would.
//!
//! They are stored in blocks of eight numbers: the columns of `U`, in strips of eight, each as long as
//! the last of its strip. The last block of a strip's first column would always be [`UNIT`], so it
//! holds the strip's part of `D`. Vectors are padded with zeros.

use std::ops::Range;

use fearless_simd::f32x4;

use crate::lanes::{LANES, padded};
use crate::lanewise::*;

/// Eight numbers.
pub type Block = [f32; LANES];

/// The blocks in a vector of the stream form's default size, for which the loops are unrolled.
const USUAL: usize = 3;
/// Longer vectors than this are not kept on the stack.
const FEW: usize = 8;
/// A term under this counts as 0, or its products would be subnormal, which is slow.
const NEGLIGIBLE: f32 = 1e-12;

const UNIT: Block = [1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0];

/// The first block of a `column` of `U`. That of the column after the last is the length of the factors.
#[inline(always)]
fn column_start(column: usize) -> usize {
    let strip = column / LANES;
    LANES * strip * (strip + 1) / 2 + column % LANES * (strip + 1)
}

/// Where the entries of a `column` of `U` lie among all the numbers, as far as they are above its diagonal.
pub(super) fn above_diagonal(column: usize) -> Range<usize> {
    let start = LANES * column_start(column);
    start..start + column
}

/// Where an entry of `D` lies among all the numbers.
#[inline(always)]
pub(super) fn on_diagonal(index: usize) -> usize {
    LANES * column_start(index / LANES * LANES) + index
}

/// The factors of a covariance of this `size` that has one `variance` all along its diagonal.
pub fn uncorrelated(size: usize, variance: f32) -> Box<[Block]> {
    let mut factors = vec![[0.0; LANES]; column_start(padded(size))];
    for index in 0..size {
        factors.as_flattened_mut()[above_diagonal(index).end] = 1.0;
        factors.as_flattened_mut()[on_diagonal(index)] = variance;
    }
    factors.into()
}

/// One step of recursive least squares.
pub struct FactorUpdate<'a> {
    /// `D` and `U`.
    pub factors: &'a mut [Block],
    /// `x`, padded.
    pub regressor: &'a [f64],
    /// They move by the gain times the `error`. Padded.
    pub weights: &'a mut [f64],
    /// The target less its prediction.
    pub error: f64,
    /// The inverse of the sample's weight. It must be above 0.
    pub doubt: f32,
    /// How much of the leverage `xᵀ P x` is added to the doubt.
    pub caution: f32,
}

impl FactorUpdate<'_> {
    /// Takes the step, unless it would not be finite.
    #[inline]
    pub fn run(self) {
        if self.regressor.len() != USUAL * LANES {
            return self.run_any();
        }
        // A width that is known removes every loop and every check of a bound.
        with_simd!(simd => {
            let mut scratch = [[simd.all(0.0); 2]; USUAL];
            let mut step = Step::new(self.factors, &mut scratch);
            let regressor = &self.regressor.as_chunks().0[..USUAL];
            let leverage = step.project(0, regressor) + step.project(1, regressor) + step.project(2, regressor);
            if let Some((mut variance, rate)) = start((self.doubt, self.caution), leverage.total(), self.error) {
                variance = step.sweep(0, variance);
                variance = step.sweep(1, variance);
                step.sweep(2, variance);
                step.move_weights(self.weights, rate);
            }
        });
    }

    #[inline(never)]
    fn run_any(self) {
        let regressor = self.regressor.as_chunks().0;
        with_simd!(simd => {
            let (mut few, mut many) = ([[simd.all(0.0); 2]; FEW], None);
            let scratch = match regressor.len() {
                width @ 0..=FEW => &mut few[..width],
                width => many.insert(vec![[simd.all(0.0); 2]; width]).as_mut_slice(),
            };
            let (mut step, mut leverage) = (Step::new(self.factors, scratch), simd.all(0.0));
            for strip in 0..regressor.len() {
                leverage += step.project(strip, regressor);
            }
            if let Some((mut variance, rate)) = start((self.doubt, self.caution), leverage.total(), self.error) {
                for strip in 0..regressor.len() {
                    variance = step.sweep(strip, variance);
                }
                step.move_weights(self.weights, rate);
            }
        });
    }

    /// The scalar twin of [`FactorUpdate::run`].
    pub fn run_scalar(self) {
        let (size, factors) = (self.regressor.len(), self.factors.as_flattened_mut());
        let term =
            |term: &f64| Some(*term as f32).filter(|it| !(-NEGLIGIBLE..NEGLIGIBLE).contains(it));
        let terms = Vec::from_iter(self.regressor.iter().map(|it| term(it).unwrap_or(0.0)));
        let dot = |at: usize| {
            let above = factors[above_diagonal(at)].iter().zip(&terms);
            above.map(|(entry, term)| entry * term).sum::<f32>() + terms[at]
        };
        let f = Vec::from_iter((0..size).map(dot));
        let leverage = (0..size).map(|at| factors[on_diagonal(at)] * f[at] * f[at]).sum();
        let Some((mut variance, step)) = start((self.doubt, self.caution), leverage, self.error)
        else {
            return;
        };
        let mut gain = vec![0.0; size];
        for (at, f) in f.into_iter().enumerate() {
            let (scaled, before) = (factors[on_diagonal(at)] * f, variance);
            variance += scaled * f;
            factors[on_diagonal(at)] *= before / variance;
            let pull = -f / before;
            gain[at] = scaled;
            for (entry, gain) in factors[above_diagonal(at)].iter_mut().zip(&mut gain) {
                (*entry, *gain) = (*entry + pull * *gain, *gain + scaled * *entry);
            }
        }
        self.weights
            .iter_mut()
            .zip(gain)
            .for_each(|(weight, gain)| *weight += step * f64::from(gain));
    }
}

/// The two passes of a [`FactorUpdate`], each of which takes the strips in turn.
struct Step<'a, S: Simd> {
    factors: &'a mut [Block],
    /// For each block of a vector: `x` and later `P x`, and `f = Uᵀ x`.
    scratch: &'a mut [[f32x8<S>; 2]],
}

impl<'a, S: Simd> Step<'a, S> {
    #[inline(always)]
    fn new(factors: &'a mut [Block], scratch: &'a mut [[f32x8<S>; 2]]) -> Step<'a, S> {
        Step { factors: &mut factors[..column_start(LANES * scratch.len())], scratch }
    }

    /// Finds `f` for a `strip`, and returns its terms of the leverage.
    #[inline(always)]
    fn project(&mut self, strip: usize, regressor: &[[f64; LANES]]) -> f32x8<S> {
        let (simd, start) = (self.scratch[0][0].simd, column_start(LANES * strip));
        let terms = narrowed(simd.doubles(regressor[strip]));
        self.scratch[strip][0] = terms.abs().simd_lt(NEGLIGIBLE).select(simd.all(0.0), terms);
        let (terms, mut sums) = (&self.scratch[..strip + 1], [[0.0; 4].simd_into(simd); LANES]);
        for (lane, sum) in sums.iter_mut().enumerate() {
            let column = &self.factors[start + lane * (strip + 1)..][..strip + 1];
            let last = if lane == 0 { UNIT } else { column[strip] };
            let mut products = simd.singles(last) * terms[strip][0];
            for block in 0..strip {
                products = simd.singles(column[block]).mul_add(terms[block][0], products);
            }
            let (low, high) = products.split();
            *sum = low + high;
        }
        let [a, b, c, d, e, f, g, h] = sums;
        let f = totals([a, b, c, d]).combine(totals([e, f, g, h]));
        self.scratch[strip][1] = f;
        simd.singles(self.factors[start + strip]) * f * f
    }

    /// Updates a `strip`, and adds its part of `P x`. The `variance` is that of the noise, plus the
    /// leverage of the strips before. Returns that for the next.
    #[inline(always)]
    fn sweep(&mut self, strip: usize, variance: f32) -> f32 {
        let (f, start) = (self.scratch[strip][1], column_start(LANES * strip));
        let (simd, diagonal) = (f.simd, f.simd.singles(self.factors[start + strip]));
        let after = running_sums(diagonal * f * f) + variance;
        let before = after.shift_elements_right::<1>(variance);
        self.factors[start + strip] = *(diagonal * (before / after));
        let (pulls, scaled) = (*(-f / before), *(diagonal * f));
        self.scratch[strip][0] = simd.singles(UNIT) * scaled[0];
        let gains = &mut self.scratch[..strip + 1];
        for lane in 0..LANES {
            let column = &mut self.factors[start + lane * (strip + 1)..][..strip + 1];
            for block in 0..strip + lane.min(1) {
                let (entries, gain) = (simd.singles(column[block]), gains[block][0]);
                column[block] = *gain.mul_add(pulls[lane], entries);
                gains[block][0] = entries.mul_add(scaled[lane], gain);
            }
        }
        after[LANES - 1]
    }

    #[inline(always)]
    fn move_weights(&self, weights: &mut [f64], rate: f64) {
        let blocks = weights.as_chunks_mut().0[..self.scratch.len()].iter_mut();
        for (weights, [gain, _]) in blocks.zip(&*self.scratch) {
            *weights = *gain.widened().mul_add(rate, gain.simd.doubles(*weights));
        }
    }
}

/// The variance of a sample's noise, and what turns `P x` into the weights' step, if they are finite.
#[inline(always)]
fn start((doubt, caution): (f32, f32), leverage: f32, error: f64) -> Option<(f32, f64)> {
    let noise = doubt + caution * leverage;
    let step = error / f64::from(noise + leverage);
    (noise + leverage < 1e30 && step.is_finite()).then_some((noise, step))
}

/// The sum of each of four vectors.
#[inline(always)]
fn totals<S: Simd>([a, b, c, d]: [f32x4<S>; 4]) -> f32x4<S> {
    let (first, second) = (a.zip_low(c) + a.zip_high(c), b.zip_low(d) + b.zip_high(d));
    first.zip_low(second) + first.zip_high(second)
}

#[inline(always)]
fn running_sums<S: Simd>(mut sums: f32x8<S>) -> f32x8<S> {
    sums += sums.shift_elements_right::<1>(0.0);
    sums += sums.shift_elements_right::<2>(0.0);
    sums + sums.shift_elements_right::<4>(0.0)
}

/// Writes the diagonal of `P`.
pub(super) fn variances(factors: &[Block], variances: &mut [f64]) {
    let (size, variances) = (variances.len(), variances.as_chunks_mut().0);
    with_simd!(simd => for (block, variances) in variances.iter_mut().enumerate() {
        let mut sum = simd.singles(UNIT) * factors.as_flattened()[on_diagonal(LANES * block)];
        for column in LANES * block + 1..size {
            let entries = simd.singles(factors[column_start(column) + block]);
            sum += entries * entries * factors.as_flattened()[on_diagonal(column)];
        }
        *variances = *sum.widened();
    });
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_pcg::Pcg64;

    use super::*;

    #[test]
    fn the_update_agrees_with_its_twin_at_every_size() {
        let mut random = Pcg64::seed_from_u64(3);
        for size in 1..80_usize {
            let factors = uncorrelated(size, random.random());
            let mut states = [(); 2].map(|()| (factors.clone(), vec![0.0; padded(size)]));
            for _ in 0..5 {
                let mut regressor =
                    Vec::from_iter((0..size).map(|_| random.random_range(-1.0..1.0)));
                regressor.resize(padded(size), 0.0);
                for (is_scalar, (factors, weights)) in [false, true].into_iter().zip(&mut states) {
                    let (regressor, error, doubt, caution) = (&regressor[..], 0.5, 0.7, 1.0);
                    let update =
                        FactorUpdate { factors, regressor, weights, error, doubt, caution };
                    if is_scalar { update.run_scalar() } else { update.run() }
                }
            }
            assert!(states[0].1[0] != 0.0);
            let [fast, slow] = states.map(|(factors, weights)| {
                Vec::from_iter(factors.concat().into_iter().map(f64::from).chain(weights))
            });
            for (a, b) in fast.iter().zip(&slow) {
                assert!((a - b).abs() < 1e-5, "size {size}: {a} against {b}");
            }
        }
    }
}
