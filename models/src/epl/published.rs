//! The learner exactly as published.

use serde::{Deserialize, Serialize};

use super::antecedent::{Antecedent, describe, squared_distance};
use super::published_krls::{Expansion, Workspace};
use super::settings::{Form, Settings};
use crate::fuzzy::{Compatibility, FuzzySet, Measure};
use crate::parameters::Parameters;
use crate::stored;
use crate::{ModelError, ModelSpec};

/// Inputs and targets are meant to lie in [0, 1]. They are held within this, so nothing overflows.
const LIMIT: f64 = 1e6;

#[derive(Clone, Debug)]
struct Rule {
    antecedent: Antecedent,
    consequent: Expansion,
    /// `ρ`, for the last sample learned.
    compatibility: f64,
    /// `S`: the sum of the rule's shares of the activation.
    activation: f64,
    birth: u64,
}

stored! {
    Rule, version 1 {
        antecedent: Antecedent, consequent: Expansion, compatibility: f64, activation: f64,
        birth: u64,
    }
}

impl Rule {
    fn utility(&self, step: u64) -> f64 {
        if step == self.birth { 1.0 } else { self.activation / (step - self.birth) as f64 }
    }
}

/// The regression learner of ePL-KRLS-FSM+, exactly as in "Rule-based Evolving Fuzzy System for
/// Time Series Forecasting: New Perspectives Based on Type-2 Fuzzy Sets Measures Approach".
///
/// It assumes inputs and targets scaled to [0, 1]. Its dictionaries only grow, at a cost in time
/// and memory that is the square of their size, so it suits data sets of a few thousand rows. For
/// streams, use [`EplKrls`](crate::EplKrls).
///
/// ```
/// use foreflow_models::{EplLearner, ModelSpec};
///
/// let spec = ModelSpec::new("epl-krls").set("measure", "zeng_li");
/// let mut learner = EplLearner::new(&spec, 3)?;
/// for step in 0..500 {
///     let x = [0.37, 0.91, 2.13].map(|rate: f64| 0.5 + 0.5 * (rate * f64::from(step)).sin());
///     learner.learn(&x, x[0] * x[1]);
/// }
/// assert!((learner.predict(&[0.5, 0.8, 0.3]) - 0.4).abs() < 0.01);
/// # Ok::<(), foreflow_models::ModelError>(())
/// ```
#[derive(Clone, Debug)]
pub struct EplLearner<M = Measure> {
    settings: Settings<M>,
    inputs: usize,
    rules: Vec<Rule>,
    step: u64,
    record: Record,
    scratch: Scratch,
}

stored! {
    EplLearner<M: Compatibility>, version 1 {
        settings: Settings<M>, inputs: usize, rules: Vec<Rule>, step: u64, record: Record,
    } scratch { scratch }
}

/// What decides whether a rule may be added, and its kernel size.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Record {
    has_pruned: bool,
    /// `ẽ`: the decaying sum of the errors.
    error: f64,
    /// `η`: the largest error so far, on the scale that sets a new rule's kernel size.
    worst: f64,
}

impl Record {
    /// Whether errors still count. They do not once no rule will be added, or `η` has left (0, 1).
    fn is_open(&self) -> bool {
        !self.has_pruned && self.worst < 1.0
    }

    fn track(&mut self, error: f64) {
        if self.is_open() {
            self.error = 0.8 * self.error + error;
            self.worst = self.worst.max((-0.5f64).exp() * (2.0 * self.error.exp() - 1.0)).min(1.0);
        }
    }
}

#[derive(Clone, Debug, Default)]
struct Scratch {
    input: Vec<f64>,
    set: FuzzySet,
    compatibilities: Vec<f64>,
    work: Workspace,
}

impl EplLearner {
    /// A learner for vectors of `inputs` numbers, with the learning and fuzzy-set parameters of an
    /// `epl-krls` spec. The defaults are those of the paper's TAIEX experiment.
    ///
    /// # Errors
    /// If a parameter is unknown or out of range, or the sets do not go with the measure.
    pub fn new(spec: &ModelSpec, inputs: usize) -> Result<EplLearner, ModelError> {
        Settings::with_parameters(spec, |parameters| {
            let measure = Settings::read_measure(parameters)?;
            EplLearner::read(parameters, inputs, measure)
        })
    }
}

impl<M: Compatibility> EplLearner<M> {
    /// As [`EplLearner::new`], with a measure of your own.
    ///
    /// # Errors
    /// As [`EplLearner::new`].
    pub fn with_measure(spec: &ModelSpec, inputs: usize, measure: M) -> Result<Self, ModelError> {
        Settings::with_parameters(spec, |parameters| EplLearner::read(parameters, inputs, measure))
    }

    pub(super) fn read(
        parameters: &mut Parameters,
        inputs: usize,
        measure: M,
    ) -> Result<Self, ModelError> {
        if inputs == 0 {
            return Err(ModelError::new("epl-krls cannot learn from 0 inputs; give it at least 1"));
        }
        Ok(EplLearner {
            settings: Settings::read(parameters, Form::Published, measure)?,
            inputs,
            rules: Vec::new(),
            step: 0,
            record: Record::default(),
            scratch: Scratch::default(),
        })
    }

    /// Learns one sample. One with a number that is not finite is passed over.
    ///
    /// # Panics
    /// If `input` is not of the length given to [`EplLearner::new`].
    pub fn learn(&mut self, input: &[f64], target: f64) {
        if target.is_finite() && input.iter().all(|value| value.is_finite()) {
            self.learn_all(input, &[target]);
        }
    }

    /// The output of the most compatible rule, or 0 before any sample.
    ///
    /// # Panics
    /// If `input` is not of the length given to [`EplLearner::new`].
    pub fn predict(&mut self, input: &[f64]) -> f64 {
        let mut output = [0.0];
        self.predict_all(input, &mut output);
        output[0]
    }

    /// The number of rules.
    pub fn rule_count(&self) -> usize {
        self.rules.len()
    }

    /// One sentence for each rule, given the `condition` that a centre stands for.
    pub(super) fn describe(&self, condition: impl Fn(&[f64]) -> String) -> Vec<String> {
        let sentence = |rule: &Rule| {
            let Antecedent { centre, samples, .. } = &rule.antecedent;
            describe(
                &condition(centre),
                rule.consequent.entries(),
                *samples,
                rule.utility(self.step),
            )
        };
        self.rules.iter().map(sentence).collect()
    }

    pub(super) fn predict_all(&mut self, input: &[f64], outputs: &mut [f64]) {
        let winner = self.rank(input);
        outputs.fill(0.0);
        if !self.rules.is_empty() {
            outputs.iter_mut().zip(self.outputs(winner)).for_each(|(slot, value)| *slot = value);
        }
    }

    /// One rule's outputs for the input last ranked.
    fn outputs(&mut self, index: usize) -> impl Iterator<Item = f64> {
        self.settle(index);
        let (consequent, scratch) = (&mut self.rules[index].consequent, &mut self.scratch);
        consequent.compare(&scratch.input, self.settings.kernel_width, &mut scratch.work);
        consequent.outputs(&mut scratch.work)
    }

    /// Has one rule learn the samples that wait in it, and records their errors.
    fn settle(&mut self, index: usize) {
        let (ridge, work) = (self.settings.ridge, &mut self.scratch.work);
        self.rules[index].consequent.settle(ridge, work, |error| self.record.track(error));
    }

    /// Learns a sample with several targets, of which any may be NaN.
    pub(super) fn learn_all(&mut self, input: &[f64], targets: &[f64]) {
        self.step += 1;
        let winner = self.rank(input);
        if self.rules.is_empty() {
            return self.add_rule(targets, self.settings.kernel_width.powi(2));
        }
        for (rule, compatibility) in self.rules.iter_mut().zip(&self.scratch.compatibilities) {
            rule.compatibility = *compatibility;
            rule.antecedent.arouse(*compatibility, self.settings.arousal_rate);
        }
        let squares = squared_distance(&self.scratch.input, &self.rules[winner].antecedent.centre);
        let aroused = |rule: &Rule| rule.antecedent.arousal > self.settings.arousal_threshold;
        let adds = !self.record.has_pruned && self.rules.iter().all(aroused);
        // Errors count in the order of their samples, so while they do, only one rule's may wait.
        if self.record.is_open() {
            let earlier = (0..self.rules.len()).filter(|index| adds || *index != winner);
            earlier.for_each(|index| self.settle(index));
        }
        if adds {
            let worst = self.record.worst;
            let level = if worst > 0.0 && worst < 1.0 { worst } else { 0.8 };
            self.add_rule(targets, squares / (-2.0 * level.ln()));
        } else {
            self.update_rule(winner, squares, targets);
        }
        self.prune();
        if adds && self.record.is_open() {
            self.track_birth(targets);
        }
    }

    /// Finds every rule's compatibility with `input`, and returns the winner.
    fn rank(&mut self, input: &[f64]) -> usize {
        assert_eq!(input.len(), self.inputs, "the learner was made for another length of input");
        let (settings, scratch) = (&self.settings, &mut self.scratch);
        scratch.input.clear();
        scratch.input.extend(input.iter().map(|value| value.clamp(-LIMIT, LIMIT)));
        settings.fuzzify(&mut scratch.set, scratch.input.iter().copied());
        scratch.compatibilities.clear();
        scratch.compatibilities.extend(self.rules.iter_mut().map(|rule| {
            let centre = rule.antecedent.set(|set, v| settings.fuzzify(set, v.iter().copied()));
            settings.compatibility(&scratch.set, centre)
        }));
        first_highest(scratch.compatibilities.iter().copied())
    }

    fn add_rule(&mut self, targets: &[f64], spread: f64) {
        let antecedent = Antecedent::new(&self.scratch.input, spread);
        let consequent = Expansion::new(self.inputs, targets.len());
        let birth = self.step;
        self.rules.push(Rule {
            antecedent,
            consequent,
            compatibility: 1.0,
            activation: 0.0,
            birth,
        });
        let last = self.rules.len() - 1;
        self.fit(last, targets);
        self.rules[last].consequent.settle(self.settings.ridge, &mut self.scratch.work, |_| ());
    }

    fn update_rule(&mut self, index: usize, squares: f64, targets: &[f64]) {
        let Rule { antecedent, compatibility, .. } = &mut self.rules[index];
        let rate = self.settings.learning_rate;
        antecedent.absorb(&self.scratch.input, squares, *compatibility, rate, u64::MAX);
        self.fit(index, targets);
    }

    /// One step of kernel recursive least squares in a rule's consequent.
    fn fit(&mut self, index: usize, targets: &[f64]) {
        let Rule { antecedent, consequent, .. } = &mut self.rules[index];
        let Scratch { input, work, .. } = &mut self.scratch;
        let Settings { kernel_width, novelty, .. } = self.settings;
        let nearest = consequent.compare(input, kernel_width, work);
        let novel = consequent.entries() == 0 || nearest > novelty * novelty * antecedent.spread;
        let targets = targets.iter().map(|target| target.clamp(-LIMIT, LIMIT));
        if consequent.push(novel.then_some(input), targets, work) {
            self.settle(index);
        }
    }

    /// Shares out this sample's activation, and drops the rules of low utility, but never all.
    fn prune(&mut self) {
        let Scratch { input, compatibilities: kernels, .. } = &mut self.scratch;
        let sharpness = 0.5 / self.settings.kernel_width.powi(2);
        kernels.clear();
        kernels
            .extend(self.rules.iter().map(|rule| squared_distance(input, &rule.antecedent.centre)));
        // Measured from the nearest centre, the shares are the same and cannot all underflow.
        let nearest = kernels.iter().copied().fold(f64::MAX, f64::min);
        kernels.iter_mut().for_each(|squares| *squares = (sharpness * (nearest - *squares)).exp());
        let total: f64 = kernels.iter().sum();
        for (rule, kernel) in self.rules.iter_mut().zip(kernels) {
            rule.activation += *kernel / total;
        }

        let (step, before) = (self.step, self.rules.len());
        let best = self.rules.iter().map(|rule| rule.utility(step)).fold(0.0, f64::max);
        let threshold = self.settings.utility_threshold.min(best);
        self.rules.retain(|rule| rule.utility(step) >= threshold);
        self.record.has_pruned |= self.rules.len() < before;
    }

    /// Records the error on a sample that made a rule. An older rule may be as compatible with it.
    fn track_birth(&mut self, targets: &[f64]) {
        let winner = first_highest(self.rules.iter().map(|rule| rule.compatibility));
        let errors = self.outputs(winner).zip(targets).filter(|(_, target)| !target.is_nan());
        let errors = errors.map(|(output, target)| (target.clamp(-LIMIT, LIMIT) - output).abs());
        let error = errors.sum::<f64>() / targets.len() as f64;
        self.record.track(error);
    }
}

fn first_highest(values: impl Iterator<Item = f64>) -> usize {
    let better = |best: (usize, f64), next: (usize, f64)| if next.1 > best.1 { next } else { best };
    values.enumerate().reduce(better).map_or(0, |best| best.0)
}
