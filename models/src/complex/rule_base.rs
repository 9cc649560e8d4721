//! A network with its delay embeddings and consequent weights: what every learner trains.

use num_complex::Complex64;
use serde::{Deserialize, Serialize};

use super::{Consequent, Interference, Network};
use crate::embedding::Embedding;
use crate::linear::Rls;
use crate::stored;

/// The choices that shape the layers after the antecedents.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Design {
    pub(crate) consequent: Consequent,
    /// Whether all variates share one slope for each lag, as in Eq. 6.3 of the ANCFIS thesis.
    pub(crate) pooled: bool,
    pub(crate) interference: Interference,
    /// A delay vector's sum counts as at least this far from 0, where no rule would fire.
    pub(crate) least_sum: f64,
    pub(crate) targets: usize,
    pub(crate) ridge: f64,
    pub(crate) forgetting: f64,
}

impl Design {
    /// The weights of one rule, for delay vectors of these `dimensions`.
    pub(crate) fn weights(self, dimensions: impl Iterator<Item = usize>) -> usize {
        let inputs = if self.pooled { dimensions.max().unwrap_or(0) } else { dimensions.sum() };
        self.consequent.weights(inputs)
    }
}

/// [`RuleBase::present`] a pattern; then read its outputs, or compare them with the targets and
/// learn.
#[derive(Clone, Debug)]
pub(crate) struct RuleBase {
    pub(super) design: Design,
    pub(crate) embeddings: Vec<Embedding>,
    pub(crate) network: Network,
    pub(super) rls: Rls,
    scratch: Scratch,
}

stored! {
    RuleBase, version 1 {
        design: Design, embeddings: Vec<Embedding>, network: Network, rls: Rls,
    } scratch { scratch }
}

#[derive(Clone, Debug, Default)]
struct Scratch {
    inputs: Vec<f64>,
    sums: Vec<f64>,
    /// For each target, the sum of layer 6, whose imaginary part is 0 in most designs.
    totals: Vec<Complex64>,
    /// NaN for a target that is missing.
    targets: Vec<f64>,
    errors: Vec<f64>,
    consequents: Vec<f64>,
}

impl RuleBase {
    /// A rule base whose weights are all 0.
    pub(crate) fn new(design: Design, embeddings: Vec<Embedding>, network: Network) -> RuleBase {
        let size = network.rule_count() * design.weights(embeddings.iter().map(|at| at.dimension));
        let rls = Rls::new(size, design.targets, design.ridge, design.forgetting);
        RuleBase { design, embeddings, network, rls, scratch: Scratch::default() }
    }

    /// Fits the consequents to `patterns` alone. One pass of RLS from weights of 0 solves the ridge
    /// regression exactly.
    pub(crate) fn refit(&mut self, patterns: &Patterns) {
        *self = RuleBase::new(self.design, self.embeddings.clone(), self.network.clone());
        patterns.for_each(self, RuleBase::fit);
    }

    /// The forward pass, from `past(variate, lag)`, the scaled value that many steps back.
    pub(crate) fn present(&mut self, past: impl Fn(usize, usize) -> f64) {
        let RuleBase { design, embeddings, network, rls, scratch } = self;
        let Scratch { inputs, sums, totals, .. } = scratch;
        inputs.clear();
        sums.clear();
        for (variate, embedding) in embeddings.iter().enumerate() {
            let start = inputs.len();
            let lags = (0..embedding.dimension).rev().map(|index| index * embedding.delay);
            inputs.extend(lags.map(|lag| past(variate, lag)));
            let sum: f64 = inputs[start..].iter().sum();
            sums.push(if sum.abs() < design.least_sum { design.least_sum } else { sum });
            if design.pooled {
                pool(inputs, start);
            }
        }
        totals.clear();
        totals.resize(design.targets, Complex64::ZERO);
        let mut strengths = network.fire(sums);
        if design.interference == Interference::Modulus {
            design.consequent.expand(network.shares(|share| share.im), inputs, rls.regressor_mut());
            totals.iter_mut().zip(0..).for_each(|(total, target)| total.im = rls.predict(target));
            strengths = network.shares(|share| share.re);
        } else if design.interference != Interference::Dot {
            strengths = network.shares(|share| share.re);
        }
        design.consequent.expand(strengths, inputs, rls.regressor_mut());
        totals.iter_mut().zip(0..).for_each(|(total, target)| total.re = rls.predict(target));
    }

    /// The scaled output for the pattern presented.
    pub(crate) fn output(&self, target: usize) -> f64 {
        let total = self.scratch.totals[target];
        if self.design.interference == Interference::Modulus { total.norm() } else { total.re }
    }

    /// Gives the scaled targets of the pattern presented, with NaN for any that is missing.
    pub(crate) fn expect(&mut self, target: impl Fn(usize) -> f64) {
        self.scratch.targets.clear();
        self.scratch.targets.extend((0..self.design.targets).map(target));
    }

    /// One step of recursive least squares towards the targets.
    pub(crate) fn fit(&mut self) {
        let RuleBase { design, network, rls, scratch, .. } = self;
        let Scratch { inputs, totals, targets, errors, .. } = scratch;
        let error = |(target, total): (&f64, &Complex64)| {
            if target.is_nan() { 0.0 } else { target - total.re }
        };
        errors.clear();
        errors.extend(targets.iter().zip(&*totals).map(error));
        rls.update(errors, 1.0);
        if matches!(design.interference, Interference::Complex | Interference::Modulus) {
            // A target's imaginary part is 0.
            design.consequent.expand(network.shares(|share| share.im), inputs, rls.regressor_mut());
            errors.iter_mut().enumerate().for_each(|(target, error)| *error = -rls.predict(target));
            rls.update(errors, 1.0);
        }
    }

    /// The backward pass: returns the pattern's squared error, and adds its gradient at the
    /// samples of each set to `gradients`.
    pub(crate) fn backpropagate(&mut self, gradients: &mut [Complex64]) -> f64 {
        let mut squares = 0.0;
        for target in 0..self.design.targets {
            let error = self.scratch.targets[target] - self.output(target);
            if !(error * error).is_finite() {
                continue;
            }
            squares += error * error;
            let Scratch { inputs, sums, consequents, .. } = &mut self.scratch;
            let width = self.design.consequent.weights(inputs.len());
            consequents.clear();
            consequents.extend(self.rls.weights(target).chunks(width).map(|weights| {
                let terms = weights[..width - 1].iter().zip(&*inputs);
                weights[width - 1] + terms.map(|(slope, input)| slope * input).sum::<f64>()
            }));
            let interference = self.design.interference;
            self.network.backpropagate(interference, (sums, consequents), -2.0 * error, gradients);
        }
        squares
    }
}

/// Adds the two vectors that meet at `split` into one, with their newest elements aligned.
fn pool(inputs: &mut Vec<f64>, split: usize) {
    let shorter = split.min(inputs.len() - split);
    if shorter == split {
        inputs.rotate_left(split);
    }
    let longer = inputs.len() - shorter;
    for index in longer..inputs.len() {
        inputs[index - shorter] += inputs[index];
    }
    inputs.truncate(longer);
}

/// The scaled series of a training window, one for each variate.
pub(crate) struct Patterns(pub(crate) Vec<Vec<f64>>);

impl Patterns {
    /// The steps that have a whole delay vector before them.
    pub(crate) fn steps(&self, rules: &RuleBase) -> std::ops::Range<usize> {
        let span = rules.embeddings.iter().map(|embedding| embedding.span()).max();
        span.unwrap_or(1)..self.0[0].len()
    }

    /// Presents each of those steps, oldest first.
    pub(crate) fn for_each(&self, rules: &mut RuleBase, mut visit: impl FnMut(&mut RuleBase)) {
        for step in self.steps(rules) {
            rules.present(|variate, lag| self.0[variate][step - 1 - lag]);
            rules.expect(|target| self.0[target][step]);
            visit(rules);
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_pcg::Pcg64;

    use super::*;
    use crate::complex::ComplexSet;

    #[test]
    fn the_gradient_matches_finite_differences() {
        let mut random = Pcg64::seed_from_u64(1);
        let set = |samples: &[Complex64; 3]| {
            ComplexSet::from_samples(samples.iter().map(|z| z.to_polar()))
        };
        for &(name, interference) in Interference::ALL {
            for (variates, pooled) in [(1, false), (2, false), (3, true)] {
                let mut draw = || Complex64::new(random.random(), random.random::<f64>() - 0.5);
                let samples: Vec<[Complex64; 3]> =
                    (0..2 * variates).map(|_| [draw(), draw(), draw()]).collect();
                let series = (0..variates).map(|_| (0..40).map(|_| random.random()).collect());
                let (patterns, consequent) = (Patterns(series.collect()), Consequent::Linear);
                let design = Design {
                    consequent,
                    pooled,
                    interference,
                    least_sum: 0.0,
                    targets: variates,
                    ridge: 1e-4,
                    forgetting: 1.0,
                };
                let embeddings = vec![Embedding { delay: 1, dimension: 3 }; variates];
                let network = Network::new(2, samples.iter().map(set).collect());
                let mut rules = RuleBase::new(design, embeddings, network);
                patterns.for_each(&mut rules, RuleBase::fit);
                let mut gradients = vec![Complex64::ZERO; samples.len()];
                patterns.for_each(&mut rules, |rules| _ = rules.backpropagate(&mut gradients));

                for (index, gradient) in gradients.iter().enumerate() {
                    let error = |shift: Complex64| {
                        let (mut rules, mut samples, mut sum) =
                            (rules.clone(), samples[index], 0.0);
                        samples[index % 3] += shift;
                        rules.network.replace(index, set(&samples));
                        patterns.for_each(&mut rules, |rules| {
                            let targets = rules.scratch.targets.iter().enumerate();
                            sum +=
                                targets.map(|(at, y)| (y - rules.output(at)).powi(2)).sum::<f64>();
                        });
                        sum
                    };
                    let slope = |unit: Complex64| (error(unit * 1e-6) - error(unit * -1e-6)) / 2e-6;
                    let numeric = Complex64::new(slope(Complex64::ONE), slope(Complex64::I));
                    let close = (gradient - numeric).norm() < 1e-7 + 1e-4 * numeric.norm();
                    assert!(
                        close && numeric.norm() > 1e-6,
                        "{name}, {variates}: {gradient} against {numeric}"
                    );
                }
            }
        }
    }

    #[test]
    fn pooling_aligns_the_newest_elements() {
        for (split, mut inputs) in [(1, vec![10.0, 1.0, 2.0, 3.0]), (3, vec![1.0, 2.0, 3.0, 10.0])]
        {
            pool(&mut inputs, split);
            assert_eq!(inputs, [1.0, 2.0, 13.0]);
        }
    }
}
