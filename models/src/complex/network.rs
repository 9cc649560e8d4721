//! The six layers, from delay vectors to the regressor whose weights are the consequents.

pub(super) mod interference;

use num_complex::Complex64;
use serde::{Deserialize, Serialize};

use crate::ModelError;
use crate::wording::number;
use crate::{Vocabulary, stored};

/// The most consequent weights for one output. Their covariance then takes 32 MB a key.
const MAX_WEIGHTS: usize = 2048;

/// A complex fuzzy set, sampled once for each element of a delay vector.
///
/// The convolution of Eq. 8 is the sum of the vector times the sum of the samples, so that sum is
/// all there is to keep.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct ComplexSet {
    sum: Complex64,
    modulus: f64,
}

impl ComplexSet {
    /// The set with these samples, each an amplitude r and a phase θ.
    pub(crate) fn from_samples(samples: impl Iterator<Item = (f64, f64)>) -> ComplexSet {
        let sum: Complex64 = samples.map(|(r, theta)| Complex64::from_polar(r, theta)).sum();
        ComplexSet { sum, modulus: sum.norm() }
    }

    /// Layer 1 (Eqs. 8 and 9): the grade of a delay vector with this sum, and the grade's modulus.
    #[inline]
    pub(crate) fn grade(self, vector_sum: f64) -> (Complex64, f64) {
        let factor = vector_sum / (1.0 + vector_sum.abs() * self.modulus);
        (self.sum * factor, self.modulus * factor.abs())
    }
}

/// What follows "then" in a rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Consequent {
    /// One number.
    Constant,
    /// A linear function of all the delay vectors (Eq. 13).
    Linear,
}

impl Consequent {
    /// The weights of one rule, when the delay vectors have `inputs` elements in all.
    pub(crate) fn weights(self, inputs: usize) -> usize {
        match self {
            Consequent::Constant => 1,
            Consequent::Linear => inputs + 1,
        }
    }

    /// Layers 5 and 6 (Eqs. 13 to 18): writes the row that, times the weights, is the output.
    /// Each rule has its inputs' weights and then its constant.
    pub(crate) fn expand(self, strengths: &[f64], inputs: &[f64], regressor: &mut [f64]) {
        let width = self.weights(inputs.len());
        for (row, &strength) in regressor.chunks_exact_mut(width).zip(strengths) {
            row.iter_mut().zip(inputs).for_each(|(term, input)| *term = strength * input);
            row[width - 1] = strength;
        }
    }
}

/// The antecedents: the same number of sets for each variate, and a rule for each way to take
/// one set from every variate. The first variate's set changes fastest from rule to rule.
#[derive(Clone, Debug)]
pub(crate) struct Network {
    sets_per_variate: usize,
    /// Variate by variate.
    sets: Box<[ComplexSet]>,
    products: Vec<Complex64>,
    strengths: Vec<f64>,
}

stored! {
    Network, version 1 {
        sets_per_variate: usize, sets: Box<[ComplexSet]>,
    } scratch { products, strengths }
}

impl Network {
    /// A network of `sets`, which are listed variate by variate.
    pub(crate) fn new(sets_per_variate: usize, sets: Vec<ComplexSet>) -> Network {
        Network { sets_per_variate, sets: sets.into(), products: Vec::new(), strengths: Vec::new() }
    }

    /// Refuses a network whose rules, with `weights` each, would not fit in memory.
    pub(crate) fn check_size(
        sets: usize,
        variates: usize,
        weights: usize,
    ) -> Result<(), ModelError> {
        let rules = (sets as f64).powi(variates as i32);
        if rules * weights as f64 <= MAX_WEIGHTS as f64 {
            return Ok(());
        }
        Err(ModelError::new(format!(
            "{sets} sets on each of {variates} variates make {rules} rules of up to {weights} \
             weights, and a model holds {MAX_WEIGHTS} weights at most; lower `sets` or \
             `dimension`, or use fewer inputs"
        )))
    }

    fn variates(&self) -> usize {
        self.sets.len() / self.sets_per_variate
    }

    pub(crate) fn rule_count(&self) -> usize {
        self.sets_per_variate.pow(self.variates() as u32)
    }

    /// Layers 1 to 4 (Eqs. 8 to 12): each rule's strength after interference, from the sum of each
    /// variate's delay vector. All are 0 when no rule fires.
    #[inline]
    pub(crate) fn fire(&mut self, vector_sums: &[f64]) -> &[f64] {
        if self.products.is_empty() {
            self.products.resize(self.rule_count(), Complex64::ZERO);
            self.strengths.resize(self.products.len(), 0.0);
        }
        self.products[0] = Complex64::ONE;
        let (mut rules, mut total_modulus) = (1, 1.0);
        for (variate, &vector_sum) in vector_sums.iter().enumerate() {
            let sets = &self.sets[variate * self.sets_per_variate..][..self.sets_per_variate];
            let mut moduli = 0.0;
            for (index, set) in sets.iter().enumerate().rev() {
                let (grade, modulus) = set.grade(vector_sum);
                moduli += modulus;
                for rule in 0..rules {
                    self.products[index * rules + rule] = self.products[rule] * grade;
                }
            }
            rules *= sets.len();
            total_modulus *= moduli;
        }
        let scale = if total_modulus > 1e-150 { total_modulus.powi(-2) } else { 0.0 };
        let total: Complex64 = self.products.iter().sum();
        for (strength, product) in self.strengths.iter_mut().zip(&self.products) {
            *strength = (product.re * total.re + product.im * total.im) * scale;
        }
        &self.strengths
    }

    /// One of a variate's sets, in words.
    fn set_name(&self, variate: usize, index: usize) -> String {
        let (modulus, phase) = self.sets[variate * self.sets_per_variate + index].sum.to_polar();
        let [size, phase] = [modulus, phase].map(|it| number((100.0 * it).round() / 100.0));
        format!("set {} (size {size}, phase {phase})", index + 1)
    }

    /// The condition of one rule, in words.
    pub(crate) fn antecedent(&self, rule: usize, words: &Vocabulary) -> String {
        let clause = |variate: usize| {
            let index = rule / self.sets_per_variate.pow(variate as u32) % self.sets_per_variate;
            format!("{} is in its {}", words.name(variate), self.set_name(variate, index))
        };
        (0..self.variates()).map(clause).collect::<Vec<_>>().join(" and ")
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_pcg::Pcg64;

    use super::*;

    #[test]
    fn strengths_follow_the_equations_term_by_term() {
        let mut random = Pcg64::seed_from_u64(6);
        let vectors: [[f64; 4]; 2] = random.random();
        let samples: [[[(f64, f64); 4]; 3]; 2] = random.random();
        let grade = |variate: usize, set: usize| {
            let mut convolution = Complex64::ZERO;
            for k in 1..=7_usize {
                for j in k.saturating_sub(3).max(1)..=k.min(4) {
                    let (r, theta) = samples[variate][set][k - j];
                    convolution += vectors[variate][j - 1] * Complex64::from_polar(r, theta);
                }
            }
            convolution / (1.0 + convolution.norm())
        };
        let fired: Vec<Complex64> = (0..9).map(|i| grade(0, i % 3) * grade(1, i / 3)).collect();
        let moduli: f64 = fired.iter().map(|product| product.norm()).sum();
        let total = fired.iter().sum::<Complex64>() / moduli;

        let sets = samples.as_flattened().iter();
        let sets = sets.map(|set| ComplexSet::from_samples(set.iter().copied()));
        let mut network = Network::new(3, sets.collect());
        let strengths = network.fire(&vectors.map(|vector| vector.iter().sum()));
        assert_eq!(strengths.len(), 9);
        for (strength, product) in strengths.iter().zip(fired) {
            assert!((strength - (product / moduli * total.conj()).re).abs() < 1e-12);
        }
        assert_eq!(network.fire(&[0.0, 1.0]), [0.0; 9]);
    }
}
