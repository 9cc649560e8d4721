//! Recursive least squares in a third of the memory, for the rule base that every key has.

use std::ops::Range;

use nalgebra::{DMatrix, DVector, Dyn, UDU};
use serde::{Deserialize, Deserializer, de};

use super::factors::{Block, FactorUpdate, above_diagonal, on_diagonal, uncorrelated, variances};
use super::kernels::dot;
use super::rls::{FORGET_EVERY, Rls, inflation};
use crate::cache::prefetch;
use crate::lanes::padded;
use crate::scratch::with_numbers;
use crate::stored;
use crate::stored::Part;
use crate::stored::packing::{Bytes, Numbers, triangle};

/// The least entry of `D` that forgetting leaves. It could never raise one of 0.
const LEAST: f32 = 1e-30;

/// An [`Rls`] for one output, whose covariance is held as [factors](super::factors) in single
/// precision. Its regressor and weights are in double precision, so rounding only turns the gain a
/// little, and an exact fit is still reached.
#[derive(Clone, Debug)]
pub(crate) struct FactoredRls {
    size: usize,
    prior_variance: f64,
    inflation: f64,
    updates: u32,
    /// The regressor and the weights, each padded.
    vectors: Box<[f64]>,
    factors: Box<[Block]>,
}

// Its first two versions were those of `Rls`.
stored! {
    FactoredRls as Packed, version 3 {
        size: usize, prior_variance: f64, inflation: f64, updates: u32, vectors: Numbers,
        factors: Bytes,
    }
    steps { 1 => |old: Unfactored<1>| old.0, 2 => |old: Unfactored<2>| old.0 }
}

/// What is read from that version of an [`Rls`].
struct Unfactored<const VERSION: u16>(FactoredRls);

impl<'de, const VERSION: u16> Deserialize<'de> for Unfactored<VERSION> {
    fn deserialize<D: Deserializer<'de>>(stored: D) -> Result<Self, D::Error> {
        let factored = FactoredRls::of(Rls::read(VERSION, stored)?);
        factored.map(Unfactored).ok_or_else(|| de::Error::custom("the sizes in Rls do not agree"))
    }
}

impl FactoredRls {
    fn of(mut old: Rls) -> Option<FactoredRls> {
        let covariance = old.settled_covariance()?;
        let Rls { size, prior_variance, inflation, updates, .. } = old;
        let mut rls =
            FactoredRls { updates, ..FactoredRls::blank(size, prior_variance, inflation) };
        rls.regressor_mut().copy_from_slice(old.regressor_mut());
        rls.vectors[padded(size)..][..size].copy_from_slice(old.weights(0));
        rls.factorise(covariance);
        Some(rls)
    }

    /// What is stored of the factors: `D`, and each column of `U` above its diagonal.
    fn spans(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        let diagonal = (0..self.size).map(|at| on_diagonal(at)..on_diagonal(at) + 1);
        diagonal.chain((1..self.size).map(above_diagonal))
    }

    fn pack(&self) -> Packed {
        let FactoredRls { size, prior_variance, inflation, updates, .. } = *self;
        let vectors = Numbers::pack(2 * size, [&self.vectors[..size], self.weights()]);
        let mut numbers = Vec::with_capacity(size * (size + 1) / 2);
        for span in self.spans() {
            numbers.extend(self.factors.as_flattened()[span].iter().map(|it| it.to_le_bytes()));
        }
        let factors = Bytes(numbers.into_flattened());
        Packed { size, prior_variance, inflation, updates, vectors, factors }
    }

    fn unpack(packed: Packed) -> Option<FactoredRls> {
        let Packed { size, prior_variance, inflation, updates, vectors, factors } = packed;
        let mut numbers = factors.0.as_chunks().0;
        let fits = size > 0 && triangle(size)? == numbers.len();
        let mut fill = vectors.unpack(size.checked_mul(2)?).filter(|_| fits)?;
        let mut rls =
            FactoredRls { updates, ..FactoredRls::blank(size, prior_variance, inflation) };
        rls.vectors.chunks_mut(padded(size)).for_each(|vector| fill(&mut vector[..size]));
        for span in rls.spans() {
            let own = numbers.split_off(..span.len())?;
            let entries = rls.factors.as_flattened_mut()[span].iter_mut().zip(own);
            entries.for_each(|(entry, bytes)| *entry = f32::from_le_bytes(*bytes));
        }
        Some(rls)
    }
}

impl FactoredRls {
    /// As [`Rls::new`].
    pub(crate) fn new(size: usize, ridge: f64, forgetting: f64) -> FactoredRls {
        FactoredRls::blank(size, ridge.recip(), inflation(forgetting))
    }

    fn blank(size: usize, prior_variance: f64, inflation: f64) -> FactoredRls {
        let vectors = vec![0.0; 2 * padded(size)].into();
        let factors = uncorrelated(size, prior_variance as f32);
        FactoredRls { size, prior_variance, inflation, updates: 0, vectors, factors }
    }

    /// Takes up a `covariance`, or the prior if rounding has cost that its definiteness.
    fn factorise(&mut self, covariance: DMatrix<f64>) {
        self.factors = uncorrelated(self.size, self.prior_variance as f32);
        let fits = |entry: &f64| entry.abs() < 1e15;
        let is_sound = |it: &UDU<f64, Dyn>| it.d.min() > 0.0 && it.d.iter().chain(&it.u).all(fits);
        let Some(UDU { u, d }) = covariance.udu().filter(is_sound) else { return };
        let factors = self.factors.as_flattened_mut();
        for column in 0..self.size {
            factors[on_diagonal(column)] = d[column] as f32;
            let entries = factors[above_diagonal(column)].iter_mut().enumerate();
            entries.for_each(|(row, entry)| *entry = u[(row, column)] as f32);
        }
    }

    fn covariance(&self) -> DMatrix<f64> {
        let (size, factors) = (self.size, self.factors.as_flattened());
        let upper = DMatrix::from_fn(size, size, |row, column| {
            let above = factors[above_diagonal(column)].get(row).copied();
            above.map_or(f64::from(row == column), f64::from)
        });
        let diagonal = DVector::from_fn(size, |at, _| f64::from(factors[on_diagonal(at)]));
        &upper * DMatrix::from_diagonal(&diagonal) * upper.transpose()
    }

    /// The regressor, which stays as it is until it is written again.
    #[inline]
    pub(crate) fn regressor_mut(&mut self) -> &mut [f64] {
        &mut self.vectors[..self.size]
    }

    pub(crate) fn prefetch(&self) {
        prefetch(&*self.vectors);
        prefetch(&*self.factors);
    }

    #[inline]
    pub(crate) fn weights(&self) -> &[f64] {
        &self.vectors[self.vectors.len() / 2..][..self.size]
    }

    /// The value for the regressor.
    #[inline]
    pub(crate) fn predict(&self) -> f64 {
        let (regressor, weights) = self.vectors.split_at(self.vectors.len() / 2);
        dot(regressor, weights)
    }

    /// As [`Rls::update`], but it distrusts a regressor unlike those before it: a sample corrects at
    /// most half of its own error.
    #[inline]
    pub(crate) fn update(&mut self, error: f64, doubt: f64) {
        let (regressor, weights) = self.vectors.split_at_mut(self.vectors.len() / 2);
        let (factors, doubt) = (&mut *self.factors, doubt as f32);
        FactorUpdate { factors, regressor, weights, error, doubt, caution: 1.0 }.run();
        self.updates = (self.updates + 1) % FORGET_EVERY;
        if self.updates == 0 && self.inflation > 1.0 {
            self.forget();
        }
    }

    #[inline(never)]
    fn forget(&mut self) {
        let FactoredRls { size, prior_variance: prior, inflation, ref mut factors, .. } = *self;
        for index in 0..size {
            let entry = &mut factors.as_flattened_mut()[on_diagonal(index)];
            *entry = (*entry * inflation as f32).max(LEAST);
        }
        with_numbers(3 * padded(size), |numbers| {
            let (own, rest) = numbers.split_at_mut(padded(size));
            let (regressor, weights) = rest.split_at_mut(padded(size));
            variances(factors, own);
            for index in 0..size {
                let variance = own[index];
                if variance > prior {
                    // Observe this weight at its own value, just firmly enough for half the prior.
                    let doubt = (0.5 * prior * variance / (variance - 0.5 * prior)) as f32;
                    regressor[index] = 1.0;
                    FactorUpdate { factors, regressor, weights, error: 0.0, doubt, caution: 0.0 }
                        .run();
                    regressor[index] = 0.0;
                    variances(factors, own);
                }
            }
        });
    }

    /// Returns some of the weights to 0 and to their prior, for terms that have changed meaning.
    pub(crate) fn reset_weights(&mut self, terms: Range<usize>) {
        self.vectors[padded(self.size)..][terms.clone()].fill(0.0);
        let mut covariance = self.covariance();
        covariance.rows_range_mut(terms.clone()).fill(0.0);
        covariance.columns_range_mut(terms.clone()).fill(0.0);
        covariance.view_range_mut(terms.clone(), terms).fill_diagonal(self.prior_variance);
        self.factorise(covariance);
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_pcg::Pcg64;

    use super::*;
    use crate::stored::WithVersions;

    /// Teaches both a noisy sample whose terms are nearly collinear, and of which the last is idle.
    /// Returns the gap between their predictions of it.
    fn teach(plain: &mut Rls, factored: &mut FactoredRls, random: &mut Pcg64) -> f64 {
        let common = random.random_range(-30.0..30.0);
        let mut terms = Vec::from_iter((1..plain.size).map(|_| common + random.random::<f64>()));
        terms.push(0.0);
        plain.regressor_mut().copy_from_slice(&terms);
        factored.regressor_mut().copy_from_slice(&terms);
        let (target, doubt) =
            (terms[0] - terms[1] + random.random::<f64>(), random.random_range(0.01..2.0));
        let predicted = [plain.predict(0), factored.predict()];
        let terms = DVector::from_vec(terms);
        let leverage = terms.dot(&(plain.settled_covariance().unwrap() * &terms));
        plain.update(&[target - predicted[0]], doubt + leverage);
        factored.update(target - predicted[1], doubt);
        (predicted[0] - predicted[1]).abs()
    }

    fn through_storage(rls: impl serde::Serialize) -> FactoredRls {
        let bytes = bincode::serialize(&WithVersions(rls)).unwrap();
        bincode::deserialize::<WithVersions<_>>(&bytes).unwrap().0
    }

    #[test]
    fn it_keeps_with_double_precision_through_forgetting_and_migration() {
        let mut random = Pcg64::seed_from_u64(4);
        for size in [3, 24, 27, 70] {
            let (mut plain, mut factored) =
                (Rls::new(size, 1, 20.0, 0.99), FactoredRls::new(size, 20.0, 0.99));
            for step in 0..5000 {
                match step {
                    101 => factored = through_storage(&plain),
                    200 => assert_eq!(through_storage(&factored).factors, factored.factors),
                    _ => {}
                }
                let gap = teach(&mut plain, &mut factored, &mut random);
                assert!(gap < 1e-3, "size {size}, step {step}: {gap}");
            }
            assert!(factored.covariance().amax() <= 1.0 / 20.0);
        }
    }

    #[test]
    fn an_exact_fit_is_reached_despite_terms_that_overflow() {
        let (mut random, mut rls) = (Pcg64::seed_from_u64(5), FactoredRls::new(2, 1.0, 0.99));
        for step in 0..5000 {
            let [a, b]: [f64; 2] = if step == 50 { [1e25, 1e200] } else { random.random() };
            rls.regressor_mut().copy_from_slice(&[a, b]);
            rls.update(0.1 * a - 3.0 * b - rls.predict(), 1.0);
        }
        assert!((rls.weights()[0] - 0.1).abs() + (rls.weights()[1] + 3.0).abs() < 1e-12);
    }

    #[test]
    fn a_reset_leaves_the_other_weights_and_their_covariance() {
        let (mut plain, mut rls) = (Rls::new(12, 1, 2.0, 1.0), FactoredRls::new(12, 2.0, 1.0));
        let mut random = Pcg64::seed_from_u64(6);
        (0..200).for_each(|_| _ = teach(&mut plain, &mut rls, &mut random));
        rls.reset_weights(4..9);
        let (before, after) = (plain.settled_covariance().unwrap(), rls.covariance());
        for (row, column) in (0..144).map(|at| (at / 12, at % 12)) {
            let is_reset = (4..9).contains(&row) || (4..9).contains(&column);
            let prior = if row == column { 0.5 } else { 0.0 };
            let expected = if is_reset { prior } else { before[(row, column)] };
            assert!((after[(row, column)] - expected).abs() < 1e-5);
            let weight = if (4..9).contains(&row) { 0.0 } else { plain.weights(0)[row] };
            assert!((rls.weights()[row] - weight).abs() < 1e-4);
        }
    }
}
