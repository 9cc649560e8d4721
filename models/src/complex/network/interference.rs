//! The ways in which rules interfere, and the gradient of the output through each.
//!
//! The three variants are those of "Forecasting of Multivariate Time Series via Complex Fuzzy
//! Logic". The gradient of a real function at `z = x + iy` is written `∂/∂x + i ∂/∂y`.

use num_complex::Complex64;
use serde::{Deserialize, Serialize};

use super::{ComplexSet, Network};

/// How complex firing strengths `w` and real consequents `f` make a real output.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Interference {
    /// Each strength's dot product with the sum of all, over `(Σ |w|)²`.
    #[default]
    Dot,
    /// The first variant: each strength is the real part of `w / Σ w`.
    Projected,
    /// The second: `Σ f w / Σ w` is fitted to the target as a complex number, and its real part
    /// is the output.
    Complex,
    /// The third: as the second, with the modulus as the output.
    Modulus,
}

impl Interference {
    pub(crate) const ALL: &[(&str, Interference)] = &[
        ("dot", Interference::Dot),
        ("projected", Interference::Projected),
        ("complex", Interference::Complex),
        ("modulus", Interference::Modulus),
    ];
}

/// Strengths whose sum has a square below this count as not firing.
const SILENT: f64 = 1e-200;

/// All of these refer to the last call of [`Network::fire`].
impl Network {
    /// One `part`, real or imaginary, of each rule's `w / Σ w`.
    pub(crate) fn shares(&mut self, part: impl Fn(Complex64) -> f64) -> &[f64] {
        let total: Complex64 = self.products.iter().sum();
        let inverse = if total.norm_sqr() > SILENT { total.inv() } else { Complex64::ZERO };
        for (strength, product) in self.strengths.iter_mut().zip(&self.products) {
            *strength = part(product * inverse);
        }
        &self.strengths
    }

    /// Replaces one set, counted through all the variates.
    pub(crate) fn replace(&mut self, index: usize, set: ComplexSet) {
        self.sets[index] = set;
    }

    /// Adds `factor` times the output's gradient at each set's samples to `gradients`, given each
    /// rule's consequent. A set acts only through the sum of its samples, so they share one.
    pub(crate) fn backpropagate(
        &self,
        interference: Interference,
        (vector_sums, consequents): (&[f64], &[f64]),
        factor: f64,
        gradients: &mut [Complex64],
    ) {
        let rules = || self.products.iter().zip(consequents);
        let total: Complex64 = self.products.iter().sum();
        if total.norm_sqr() <= SILENT {
            return;
        }
        let weighted: Complex64 = rules().map(|(strength, value)| strength * value).sum();
        let moduli: f64 = self.products.iter().map(|strength| strength.norm_sqr().sqrt()).sum();
        let (dot, ratio) = ((weighted * total.conj()).re / (moduli * moduli), weighted / total);

        for (rule, (&strength, &value)) in rules().enumerate() {
            // Layers 6 to 3.
            let through_ratio = || ((value - ratio) / total).conj();
            let at_strength = match interference {
                Interference::Dot => {
                    (value * total + weighted) / (moduli * moduli)
                        - 2.0 * dot * strength / (strength.norm_sqr().sqrt() * moduli)
                }
                Interference::Projected | Interference::Complex => through_ratio(),
                Interference::Modulus => through_ratio() * ratio / ratio.norm_sqr().sqrt(),
            };
            let mut rest = rule;
            for (variate, &vector_sum) in vector_sums.iter().enumerate() {
                let index = variate * self.sets_per_variate + rest % self.sets_per_variate;
                rest /= self.sets_per_variate;
                // Layer 2, then the Elliott function and the convolution.
                let set = self.sets[index];
                let at_grade = at_strength * (strength / set.grade(vector_sum).0).conj();
                let (z, size) = (set.sum * vector_sum, set.modulus * vector_sum.abs());
                let radial = z * (at_grade * z.conj()).re / (size * (1.0 + size));
                let term = (at_grade - radial) * (factor * vector_sum / (1.0 + size));
                // A rule that does not fire has no gradient.
                if term.is_finite() {
                    gradients[index] += term;
                }
            }
        }
    }
}
