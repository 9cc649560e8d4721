//! The loops of recursive least squares, each beside its scalar twin.
//!
//! Vectors are padded with zeros to whole blocks. A block is the same eight numbers on every
//! instruction set, so sums are taken in the same order on all of them.

use pulp::{Arch, Simd, WithSimd};

use crate::lanes::{LANES, vectorised};

type Block = [f64; LANES];

/// `a b + c`, lane by lane.
#[inline(always)]
fn mul_add<S: Simd>(simd: S, a: Block, b: Block, mut c: Block) -> Block {
    let factors = S::as_simd_f64s(&a).0.iter().zip(S::as_simd_f64s(&b).0);
    for (c, (a, b)) in S::as_mut_simd_f64s(&mut c).0.iter_mut().zip(factors) {
        *c = simd.mul_add_e_f64s(*a, *b, *c);
    }
    c
}

#[inline(always)]
fn dot_with<S: Simd>(simd: S, a: &[f64], b: &[f64]) -> f64 {
    let mut sum = [0.0; LANES];
    for (a, b) in a.as_chunks().0.iter().zip(b.as_chunks().0) {
        sum = mul_add(simd, *a, *b, sum);
    }
    ((sum[0] + sum[4]) + (sum[2] + sum[6])) + ((sum[1] + sum[5]) + (sum[3] + sum[7]))
}

vectorised! {
    /// The inner product of two padded vectors.
    #[inline]
    fn dot(simd: S, a: &'a [f64], b: &'a [f64]) -> f64 {
        dot_with(simd, a, b)
    }
}

/// The scalar twin of [`dot`].
pub fn dot_scalar(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// One pass over a symmetric matrix `P`, which finishes one update and starts the next:
/// `P ← P − u uᵀ`, then `product ← P x`.
pub struct Sweep<'a> {
    /// `P`: one padded row for each unpadded element of `x`.
    pub matrix: &'a mut [f64],
    /// `u`, padded.
    pub downdate: &'a [f64],
    /// `x`, padded.
    pub vector: &'a [f64],
    /// Receives `P x`, padded.
    pub product: &'a mut [f64],
}

impl Sweep<'_> {
    /// Makes the pass with the widest vectors that this processor has.
    #[inline]
    pub fn run(self) {
        Arch::new().dispatch(self);
    }

    /// The scalar twin of [`Sweep::run`].
    pub fn run_scalar(self) {
        for (index, row) in self.matrix.chunks_exact_mut(self.product.len()).enumerate() {
            let mut sum = 0.0;
            for ((entry, downdate), element) in row.iter_mut().zip(self.downdate).zip(self.vector) {
                *entry -= self.downdate[index] * downdate;
                sum += *entry * element;
            }
            self.product[index] = sum;
        }
    }

    /// Sweeps `N` blocks of columns from block `first`, with their sums held in registers.
    #[inline(always)]
    fn columns<S: Simd, const N: usize>(&mut self, simd: S, first: usize) {
        let width = self.product.len() / LANES;
        let blocks = &self.downdate.as_chunks().0[first..first + N];
        let downdate: [Block; N] = std::array::from_fn(|index| blocks[index].map(|lane| -lane));
        let mut sums = [[0.0; LANES]; N];
        let rows = self.matrix.as_chunks_mut().0.chunks_exact_mut(width);
        for (row, (&factor, &element)) in rows.zip(self.downdate.iter().zip(self.vector)) {
            let row = &mut row[first..first + N];
            for index in 0..N {
                row[index] = mul_add(simd, downdate[index], [factor; LANES], row[index]);
                sums[index] = mul_add(simd, row[index], [element; LANES], sums[index]);
            }
        }
        self.product.as_chunks_mut().0[first..first + N].copy_from_slice(&sums);
    }
}

impl WithSimd for Sweep<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let width = self.product.len() / LANES;
        for first in (0..width).step_by(3) {
            match width - first {
                1 => self.columns::<S, 1>(simd, first),
                2 => self.columns::<S, 2>(simd, first),
                _ => self.columns::<S, 3>(simd, first),
            }
        }
    }
}

/// One step of recursive least squares. All but the `errors` are padded.
pub struct Update<'a> {
    /// `x`.
    pub regressor: &'a [f64],
    /// Receives `P x`.
    pub gain: &'a mut [f64],
    /// The `u` of the last step's [`Sweep`], which becomes this step's.
    pub downdate: &'a mut [f64],
    /// A row for each output.
    pub weights: &'a mut [f64],
    /// `P`.
    pub covariance: &'a mut [f64],
    /// Each output's target less its prediction.
    pub errors: &'a [f64],
    /// The inverse of the sample's weight.
    pub doubt: f64,
}

impl Update<'_> {
    /// Takes the step with the widest vectors that this processor has, and returns the leverage
    /// `xᵀ P x`. A step that would not be finite is passed over.
    #[inline]
    pub fn run(self) -> f64 {
        Arch::new().dispatch(self)
    }

    /// The scalar twin of [`Update::run`].
    pub fn run_scalar(mut self) -> f64 {
        self.sweep().run_scalar();
        let leverage = dot_scalar(self.regressor, self.gain);
        if let Some(rate) = self.rate(leverage) {
            for (index, gain) in self.gain.iter().enumerate() {
                self.downdate[index] = rate.sqrt() * gain;
                for (output, error) in self.errors.iter().enumerate() {
                    self.weights[output * self.gain.len() + index] += rate * error * gain;
                }
            }
        }
        leverage
    }

    #[inline(always)]
    fn sweep(&mut self) -> Sweep<'_> {
        Sweep {
            matrix: self.covariance,
            downdate: self.downdate,
            vector: self.regressor,
            product: self.gain,
        }
    }

    /// What turns the gain into the weights' step for a unit error, unless the step is passed over.
    #[inline(always)]
    fn rate(&mut self, leverage: f64) -> Option<f64> {
        let rate = (self.doubt + leverage).recip();
        let is_finite = self.errors.iter().all(|error| (rate * error).is_finite());
        if is_finite && (0.0..f64::INFINITY).contains(&leverage) {
            return Some(rate);
        }
        self.downdate.fill(0.0);
        None
    }
}

impl WithSimd for Update<'_> {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) -> f64 {
        self.sweep().with_simd(simd);
        let leverage = dot_with(simd, self.regressor, self.gain);
        let Some(rate) = self.rate(leverage) else {
            return leverage;
        };
        let (gain, mut rows) = (self.gain.as_chunks().0, self.weights.as_chunks_mut().0.iter_mut());
        for error in self.errors {
            for (gain, weights) in gain.iter().zip(&mut rows) {
                *weights = mul_add(simd, *gain, [rate * error; LANES], *weights);
            }
        }
        let root = [rate.sqrt(); LANES];
        for (downdate, gain) in self.downdate.as_chunks_mut().0.iter_mut().zip(gain) {
            *downdate = mul_add(simd, *gain, root, [0.0; LANES]);
        }
        leverage
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_pcg::Pcg64;

    use super::*;

    #[test]
    fn kernels_agree_with_their_twins_at_every_size() {
        let mut random = Pcg64::seed_from_u64(3);
        for size in 1..70_usize {
            let padded = size.next_multiple_of(LANES);
            let mut draw = || -> Vec<f64> {
                let mut vector: Vec<f64> = (0..size).map(|_| random.random()).collect();
                vector.resize(padded, 0.0);
                vector
            };
            let (root, downdate, vector) = (draw(), &draw(), &draw());
            assert!((dot(&root, vector) - dot_scalar(&root, vector)).abs() < 1e-12);

            let matrix = root[..size].iter().flat_map(|a| root.iter().map(move |b| a * b));
            let state = [
                matrix.collect(),
                downdate.iter().map(|u| 0.1 * u).collect(),
                vec![0.0; padded],
                vec![0.0; 2 * padded],
            ];
            let [fast, slow] = [false, true].map(|is_scalar| {
                let mut state: [Vec<f64>; 4] = state.clone();
                let [covariance, downdate, gain, weights] = &mut state;
                covariance.iter_mut().step_by(padded + 1).for_each(|variance| *variance += 1.0);
                let (errors, doubt) = (&[0.5, -2.0], 0.7);
                let update = Update {
                    regressor: vector,
                    gain,
                    downdate,
                    weights,
                    covariance,
                    errors,
                    doubt,
                };
                assert!(if is_scalar { update.run_scalar() } else { update.run() } > 0.0);
                state.concat()
            });
            for (a, b) in fast.iter().zip(&slow) {
                assert!((a - b).abs() < 1e-12, "size {size}: {a} against {b}");
            }
        }
    }
}
