//! Recursive least squares, for several outputs over one covariance.

use std::ops::Range;

use nalgebra::{DMatrix, DMatrixViewMut, DVector, Dyn};

use super::Aligned;
use super::kernels::{Sweep, Update, dot};
use crate::lanes::padded;
use crate::stored;
use crate::stored::frozen::Rls1;
use crate::stored::packing::{Numbers, triangle};

/// Forgetting is applied once in this many updates, which saves a multiplication on every entry.
pub(super) const FORGET_EVERY: u32 = 32;

/// What the covariance is then multiplied by, for a `forgetting` factor.
pub(super) fn inflation(forgetting: f64) -> f64 {
    forgetting.powi(FORGET_EVERY as i32).recip()
}

/// Recursive least squares (Eqs. 19 to 22 of the FANCFIS paper), with weighted samples and
/// optional forgetting.
///
/// Write the regressor into [`Rls::regressor_mut`], then [`Rls::predict`] or [`Rls::update`].
///
/// Forgetting inflates the covariance without limit in any direction that the data does not
/// excite. Here, a weight whose variance passes its starting value is given back some of its
/// prior. So nothing winds up, and the excited directions go on forgetting.
#[derive(Clone, Debug)]
pub(crate) struct Rls {
    pub(super) size: usize,
    outputs: usize,
    pub(super) prior_variance: f64,
    pub(super) inflation: f64,
    pub(super) updates: u32,
    /// Padded rows: the regressor, the gain, the downdate that the covariance still awaits, the
    /// weights of each output, and the covariance.
    rows: Aligned,
}

stored! {
    Rls as Packed, version 2 {
        size: usize, outputs: usize, prior_variance: f64, inflation: f64, updates: u32,
        rows: Numbers,
    }
    steps { 1 => |Rls1 { size, outputs, prior_variance, inflation, updates, rows }| {
        Rls { size, outputs, prior_variance, inflation, updates, rows: Aligned::from(&rows[..]) }
    } }
}

impl Rls {
    /// What is stored of the rows: all but the gain, and the covariance as far as its diagonal.
    fn spans(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        let (size, stride, first) = (self.size, self.stride(), 3 + self.outputs);
        let vectors = (0..first).filter(|row| *row != 1).map(move |row| (row, size));
        let rows = vectors.chain((first..).zip(1..=size));
        rows.map(move |(row, length)| row * stride..row * stride + length)
    }

    fn pack(&self) -> Packed {
        let Rls { size, outputs, prior_variance, inflation, updates, .. } = *self;
        let rows = Numbers::pack(self.rows.len(), self.spans().map(|span| &self.rows[span]));
        Packed { size, outputs, prior_variance, inflation, updates, rows }
    }

    fn unpack(packed: Packed) -> Option<Rls> {
        let Packed { size, outputs, prior_variance, inflation, updates, rows: numbers } = packed;
        let vectors = outputs.checked_add(2)?.checked_mul(size)?;
        let mut fill =
            numbers.unpack(triangle(size)?.checked_add(vectors)?).filter(|_| size > 0)?;
        let rows = Aligned::zeros((3 + outputs + size) * padded(size));
        let mut rls = Rls { size, outputs, prior_variance, inflation, updates, rows };
        rls.spans().for_each(|span| fill(&mut rls.rows[span]));
        rls.covariance().fill_lower_triangle_with_upper_triangle();
        Some(rls)
    }
}

/// The rows of an [`Rls`], by name.
struct Rows<'a> {
    regressor: &'a mut [f64],
    gain: &'a mut [f64],
    downdate: &'a mut [f64],
    weights: &'a mut [f64],
    covariance: &'a mut [f64],
}

impl Rls {
    /// Zero weights, and a covariance of `I / ridge`. A `forgetting` factor of 1 forgets nothing.
    pub(crate) fn new(size: usize, outputs: usize, ridge: f64, forgetting: f64) -> Rls {
        let mut rls = Rls {
            size,
            outputs,
            prior_variance: ridge.recip(),
            inflation: inflation(forgetting),
            updates: 0,
            rows: Aligned::zeros((3 + outputs + size) * padded(size)),
        };
        rls.reset_covariance();
        rls
    }

    #[inline]
    fn stride(&self) -> usize {
        padded(self.size)
    }

    #[inline]
    fn split(&mut self) -> Rows<'_> {
        let stride = self.stride();
        let (regressor, rest) = self.rows.split_at_mut(stride);
        let (gain, rest) = rest.split_at_mut(stride);
        let (downdate, rest) = rest.split_at_mut(stride);
        let (weights, covariance) = rest.split_at_mut(stride * self.outputs);
        Rows { regressor, gain, downdate, weights, covariance }
    }

    /// The covariance without its padding, for work off the hot path. Its columns are our rows.
    fn covariance(&mut self) -> DMatrixViewMut<'_, f64, Dyn, Dyn> {
        let (size, stride) = (self.size, self.stride());
        DMatrixViewMut::from_slice_with_strides_mut(self.split().covariance, size, size, 1, stride)
    }

    /// The covariance after the downdate that it awaits, if the rows are those of one output.
    pub(super) fn settled_covariance(&mut self) -> Option<DMatrix<f64>> {
        let (size, length) = (self.size, self.rows.len());
        if self.outputs != 1
            || !(1..length).contains(&size)
            || (4 + size).checked_mul(padded(size)) != Some(length)
        {
            return None;
        }
        let downdate = DVector::from_column_slice(&self.split().downdate[..size]);
        Some(self.covariance().into_owned() - &downdate * downdate.transpose())
    }

    /// The regressor, which stays as it is until it is written again.
    #[inline]
    pub(crate) fn regressor_mut(&mut self) -> &mut [f64] {
        &mut self.rows[..self.size]
    }

    /// The weights of one output.
    pub(crate) fn weights(&self, output: usize) -> &[f64] {
        &self.rows[(3 + output) * self.stride()..][..self.size]
    }

    /// One output's value for the regressor.
    #[inline]
    pub(crate) fn predict(&self, output: usize) -> f64 {
        let stride = self.stride();
        dot(&self.rows[..stride], &self.rows[(3 + output) * stride..][..stride])
    }

    /// Learns from the regressor, given each output's target less its prediction. The sample's
    /// `doubt` is the inverse of its weight, and one that is not finite is passed over.
    #[inline]
    pub(crate) fn update(&mut self, errors: &[f64], doubt: f64) {
        let Rows { regressor, gain, downdate, weights, covariance } = self.split();
        let update = Update { regressor, gain, downdate, weights, covariance, errors, doubt };
        if update.run() < 0.0 {
            // Rounding has cost the covariance its definiteness.
            return self.reset_covariance();
        }
        self.updates = (self.updates + 1) % FORGET_EVERY;
        if self.updates == 0 && self.inflation > 1.0 {
            self.forget();
        }
    }

    fn forget(&mut self) {
        let (size, stride) = (self.size, self.stride());
        let (inflation, prior) = (self.inflation, self.prior_variance);
        let Rows { gain, downdate, covariance, .. } = self.split();
        covariance.iter_mut().for_each(|entry| *entry *= inflation);
        downdate.iter_mut().for_each(|entry| *entry *= inflation.sqrt());
        for index in 0..size {
            let variance = covariance[index * (stride + 1)] - downdate[index].powi(2);
            if variance > prior {
                // Observe this weight at its own value, just firmly enough for half the prior.
                let vector = &*downdate;
                Sweep { matrix: covariance, downdate, vector, product: gain }.run();
                let root = (variance - 0.5 * prior).sqrt() / variance;
                let row = &covariance[index * stride..];
                downdate.iter_mut().zip(row).for_each(|(downdate, entry)| *downdate = root * entry);
            }
        }
    }

    /// Forgets how sure the weights are, and keeps their values.
    fn reset_covariance(&mut self) {
        let (prior, Rows { downdate, covariance, .. }) = (self.prior_variance, self.split());
        downdate.fill(0.0);
        covariance.fill(0.0);
        self.covariance().fill_diagonal(prior);
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_pcg::Pcg64;

    use super::*;

    #[test]
    fn weights_solve_the_weighted_ridge_problem() {
        let mut random = Pcg64::seed_from_u64(4);
        for size in [1, 5, 8, 27] {
            let mut rls = Rls::new(size, 2, 0.5, 1.0);
            let mut gram = DMatrix::identity(size, size) * 0.5;
            let mut moments = [DVector::zeros(size), DVector::zeros(size)];
            for _ in 0..100 {
                let sample = DVector::from_fn(size, |_, _| random.random_range(-1.0..1.0));
                let (targets, weight): ([f64; 2], f64) = (random.random(), random.random());
                rls.regressor_mut().copy_from_slice(sample.as_slice());
                let errors = [targets[0] - rls.predict(0), targets[1] - rls.predict(1)];
                rls.update(&errors, weight.recip());
                gram += &sample * sample.transpose() * weight;
                for (moment, target) in moments.iter_mut().zip(targets) {
                    *moment += &sample * (weight * target);
                }
            }
            for (output, moment) in moments.iter().enumerate() {
                let solution = gram.clone().lu().solve(moment).unwrap();
                let weights = DVector::from_column_slice(rls.weights(output));
                assert!((solution - weights).amax() < 1e-10);
            }
        }
    }

    #[test]
    fn collinear_inputs_neither_wind_up_nor_stop_the_forgetting() {
        let mut random = Pcg64::seed_from_u64(5);
        let mut rls = Rls::new(3, 1, 1.0, 0.99);
        for step in 0..200_000 {
            let slope = if step < 199_000 { 2.0 } else { -3.0 };
            let input = random.random_range(-1.0..1.0);
            rls.regressor_mut().copy_from_slice(&[input, input, 0.0]);
            rls.update(&[slope * input - rls.predict(0)], 1.0);
        }
        assert!(rls.split().covariance.iter().all(|entry| entry.abs() < 3.0));
        assert!((rls.weights(0).iter().sum::<f64>() + 3.0).abs() < 0.01);
    }
}
