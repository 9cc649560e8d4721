//! ePL-KRLS-FSM+ for endless streams: a vector in, a change out, in bounded memory.
//!
//! The rules are found as in the paper. What differs is that they go on evolving, share one
//! dictionary budget, forget, and predict a change, so that far from all that they know they
//! predict none.

use super::antecedent::{Antecedent, describe};
use super::settings::{Form, Settings};
use super::stream_frame::{Axis, Errors, Scale};
use super::stream_krls::{Consequent, Workspace};
use super::stream_reading::{Reading, Ticket};
use super::tighten;
use crate::ModelError;
use crate::cache::prefetch;
use crate::extremes::Extremes;
use crate::fuzzy::{Compatibility, FuzzySet, Measure};
use crate::parameters::Parameters;
use crate::stored;

/// The most rules, unless told otherwise.
pub(crate) const MOST_RULES: usize = 4;
/// Inputs and changes are held within this, so that nothing overflows.
const LIMIT: f64 = 1e100;
/// The number of samples that only set the scales.
const SETTLING: u64 = 8;
/// The number of samples that a kernel size and a utility remember.
const MEMORY: u64 = 256;
/// A centre moves once in this many wins, and that much further, since its set is then built anew.
const MOVE_EVERY: u64 = 5;
/// The variance of the noise, as a share of the prior's, when the learner is no better than the
/// last value.
const NOISE: f64 = 0.3;
/// The least kernel size, in kernel widths.
const LEAST_SIZE: f64 = 0.5;
/// A full dictionary exchanges an entry only for an error this many times the usual one.
const SURPRISING: f64 = 1.5;
/// The least number of samples between two exchanges.
const EXCHANGE_EVERY: u64 = 16;
/// The share of the utility threshold that applies: wins vary more than the paper's activations.
const LENIENCE: f64 = 0.2;
/// A consequent starts again once an input's scale has changed by this factor.
const STALE: f64 = 2.0;
/// A rule is dropped once its centre is this many unit intervals from the inputs' mean.
const ABANDONED: f64 = 3.0;

#[derive(Clone, Debug)]
struct Rule {
    /// Its centre is in the inputs' own units, so a change of scale leaves it in place.
    antecedent: Antecedent,
    consequent: Consequent,
    /// The recent share of the samples that the rule has won.
    utility: f64,
}

stored! { Rule, version 1 { antecedent: Antecedent, consequent: Consequent, utility: f64 } }

/// Learns how a vector of inputs, in any units, foretells one or more changes.
#[derive(Clone, Debug)]
pub(crate) struct StreamLearner<M = Measure> {
    settings: Settings<M>,
    budget: usize,
    most_rules: usize,
    /// Turns the measure's incompatibility into one that is 1 for clearly different inputs.
    contrast: f64,
    axes: Box<[Axis]>,
    errors: Box<[Errors]>,
    rules: Vec<Rule>,
    step: u64,
    /// The step from which a full dictionary may next exchange an entry.
    next_exchange: u64,
    /// That of its latest prediction, unless it has changed since.
    ticket: Ticket,
}

stored! {
    StreamLearner<M: Compatibility>, version 1 {
        settings: Settings<M>, budget: usize, most_rules: usize, contrast: f64, axes: Box<[Axis]>,
        errors: Box<[Errors]>, rules: Vec<Rule>, step: u64, next_exchange: u64,
    } scratch { ticket }
}

impl<M: Compatibility> StreamLearner<M> {
    /// A learner with the default settings. [`Measure::Ralescu2`] is the quickest `measure`.
    pub(crate) fn new(inputs: usize, outputs: usize, measure: M) -> Self {
        StreamLearner::with_settings(inputs, outputs, Settings::defaults(Form::Stream, measure))
    }

    /// A learner with the settings that `parameters` give.
    pub(crate) fn read(
        parameters: &mut Parameters,
        inputs: usize,
        outputs: usize,
        measure: M,
    ) -> Result<Self, ModelError> {
        let settings = Settings::read(parameters, Form::Stream, measure)?;
        let mut learner = StreamLearner::with_settings(inputs, outputs, settings);
        learner.most_rules = parameters.number("rules", 1..=64)?.unwrap_or(learner.most_rules);
        if let Some(budget) = parameters.number("budget", 1..=1024)? {
            learner.set_budget(budget);
        }
        Ok(learner)
    }

    fn with_settings(inputs: usize, outputs: usize, mut settings: Settings<M>) -> Self {
        // Distances grow with the root of the number of inputs.
        settings.kernel_width *= (inputs as f64).sqrt();
        StreamLearner {
            contrast: contrast(&settings, inputs),
            settings,
            budget: 72,
            most_rules: MOST_RULES,
            axes: vec![Axis::default(); inputs].into(),
            errors: vec![Errors::default(); outputs].into(),
            rules: Vec::new(),
            step: 0,
            next_exchange: 0,
            ticket: Ticket::default(),
        }
    }

    /// Sets the number of dictionary entries that all the rules share, and evicts any beyond it.
    pub(crate) fn set_budget(&mut self, entries: usize) {
        self.budget = entries.max(1);
        self.shrink(&mut Workspace::default());
    }

    fn shrink(&mut self, work: &mut Workspace) {
        self.keep_budget(work);
        self.rules.iter_mut().for_each(|rule| rule.consequent.shrink());
    }

    /// Sets the budget and the most `rules`, and drops the least useful rules beyond those.
    pub(crate) fn limit(&mut self, entries: usize, rules: usize) {
        if (entries, rules) != (self.budget, self.most_rules) {
            self.most_rules = rules;
            self.rules.sort_by(|a, b| b.utility.total_cmp(&a.utility));
            self.rules.truncate(rules);
            tighten(&mut self.rules, 0);
            self.set_budget(entries);
        }
    }

    pub(crate) fn budget(&self) -> usize {
        self.budget
    }

    /// The number of dictionary entries in all the rules.
    pub(crate) fn entries(&self) -> usize {
        self.rules.iter().map(|rule| rule.consequent.entries()).sum()
    }

    pub(crate) fn rule_count(&self) -> usize {
        self.rules.len()
    }

    /// Starts to fetch its vectors, or at `depth` 1 those of its rules.
    pub(crate) fn prefetch(&self, depth: usize) {
        if depth == 0 {
            prefetch(&self.axes[..]);
            prefetch(&self.errors[..]);
            return prefetch(&self.rules[..]);
        }
        for rule in &self.rules {
            prefetch(&rule.antecedent.centre[..]);
            rule.consequent.prefetch();
        }
    }

    /// One sentence for each rule, given the `condition` that a centre stands for.
    pub(crate) fn describe(&self, condition: impl Fn(&[f64]) -> String) -> Vec<String> {
        let sentence = |Rule { antecedent, consequent, utility }: &Rule| {
            describe(
                &condition(&antecedent.centre),
                consequent.entries(),
                antecedent.samples,
                *utility,
            )
        };
        self.rules.iter().map(sentence).collect()
    }

    /// An output's recent error, as a share of that of predicting no change.
    pub(crate) fn relative_error(&self, output: usize) -> f64 {
        self.errors[output].relative()
    }

    /// The change of one `output` that should follow `input`, whose numbers must not be NaN. It is
    /// finite.
    ///
    /// Asking again, or learning that input, may reuse this work. No result depends on that.
    pub(crate) fn predict(&mut self, input: &[f64], output: usize) -> f64 {
        Reading::lend(self.ticket, |reading| {
            self.read_input(input, reading);
            reading.changes[output]
        })
    }

    /// Learns the `changes` that followed `input`, with NaN for any that is unknown.
    pub(crate) fn learn(&mut self, input: &[f64], changes: &[f64]) {
        if changes.iter().all(|change| change.is_nan()) {
            return;
        }
        Reading::lend(self.ticket, |reading| {
            self.read_input(input, reading);
            self.step += 1;
            let (noise, surprise) = self.weigh_errors(changes, &mut reading.changes);
            let mut outlier = false;
            for (axis, value) in self.axes.iter_mut().zip(&reading.input) {
                outlier |= axis.observe(*value);
            }
            if !outlier && !self.rules.is_empty() {
                if reading.compatibilities.is_empty() {
                    self.match_rules(reading);
                }
                self.fit(noise, surprise, reading);
                self.evolve(reading);
            }
            if self.step >= SETTLING && self.step.is_multiple_of(4) {
                self.rescale(&reading.input);
            }
            (self.ticket, reading.is_current) = (reading.renew(), false);
        });
    }

    fn read_input(&mut self, input: &[f64], reading: &mut Reading) {
        let held = input.iter().map(|value| value.within(LIMIT));
        if reading.is_current
            && held.clone().zip(&reading.input).all(|(new, old)| new.to_bits() == old.to_bits())
        {
            return;
        }
        (self.ticket, reading.is_current) = (reading.renew(), true);
        reading.input.clear();
        reading.input.extend(held);
        reading.changes.clear();
        if self.rules.is_empty() {
            return reading.changes.resize(self.errors.len(), 0.0);
        }

        reading.compatibilities.clear();
        // A lone rule wins whatever its compatibility, which only learning then needs.
        if self.rules.len() > 1 {
            self.match_rules(reading);
        }
        let StreamLearner { settings, axes, rules, .. } = self;
        // Sets that do not meet at all tie at 0, and then the nearest centre wins.
        let distance =
            |rule: usize| scaled_squares(axes, &reading.input, &rules[rule].antecedent.centre);
        reading.winner = (1..rules.len()).fold(0, |best, rule| {
            let (leader, rival) = (reading.compatibilities[best], reading.compatibilities[rule]);
            let wins = rival > leader || (rival == leader && distance(rule) < distance(best));
            if wins { rule } else { best }
        });

        let consequent = &rules[reading.winner].consequent;
        let scales = consequent.scales.iter().zip(&reading.input);
        reading.local.clear();
        reading.local.extend(scales.map(|(scale, value)| scale.apply(*value)));
        reading.nearest =
            consequent.compare(&reading.local, settings.kernel_width, &mut reading.work);
        for (output, errors) in self.errors.iter().enumerate() {
            let (change, limit) = (consequent.output(output, &reading.work), errors.limit());
            let is_finite = change.is_finite();
            reading.changes.push(if is_finite { change.within(limit.at_most(LIMIT)) } else { 0.0 });
        }
    }

    /// Finds each rule's compatibility with the input of a `reading`.
    #[inline(never)]
    fn match_rules(
        &mut self,
        Reading { input, set, compatibilities, bell_points, .. }: &mut Reading,
    ) {
        let StreamLearner { settings, axes, rules, contrast, .. } = self;
        let contrasted = |value: f64| (1.0 - *contrast * (1.0 - value).abs()).at_least(0.0);
        let scaled = |(axis, value): (&Axis, &f64)| axis.scale.apply(*value);
        if settings.measure.is_cut_distance() && settings.sets.makes_bells() {
            let mut bell = |values: &[f64]| {
                // The default model has four inputs. A count that is known removes every loop.
                if let ([a, b, c, d], [w, x, y, z]) = (&axes[..], values) {
                    return settings.sets.moments(&[(a, w), (b, x), (c, y), (d, z)].map(scaled));
                }
                bell_points.clear();
                bell_points.extend(axes.iter().zip(values).map(scaled));
                settings.sets.moments(bell_points)
            };
            let own = bell(input);
            for rule in rules {
                let distance = settings.sets.cut_distance(own, rule.antecedent.bell(&mut bell));
                compatibilities.push(contrasted(1.0 - distance));
            }
            return;
        }
        let fuzzify = |set: &mut FuzzySet, values: &[f64]| {
            settings.fuzzify(set, axes.iter().zip(values).map(scaled));
        };
        fuzzify(set, input);
        for rule in rules {
            compatibilities
                .push(contrasted(settings.compatibility(set, rule.antecedent.set(fuzzify))));
        }
    }

    /// Turns the `predicted` changes into errors. Returns the variance of the noise as a share of the
    /// prior's, and the size of the errors as a multiple of their usual size.
    fn weigh_errors(&mut self, changes: &[f64], predicted: &mut [f64]) -> (f64, f64) {
        let (mut relative, mut surprise) = (0.0, 0.0);
        for ((errors, slot), change) in self.errors.iter_mut().zip(predicted).zip(changes) {
            if change.is_nan() {
                *slot = 0.0;
            } else {
                let (change, limit) = (change.clamp(-LIMIT, LIMIT), errors.limit());
                errors.observe(change, change - *slot);
                *slot = (change - *slot).clamp(-limit, limit);
                surprise += slot.abs() / errors.error.max(f64::MIN_POSITIVE);
            }
            relative += errors.relative().min(2.0);
        }
        let outputs = changes.len() as f64;
        let (relative, surprise) = (relative / outputs, surprise / outputs);
        let noise = NOISE * relative.powi(3);
        // Weighting by the inverse of the error makes this a fit of least absolute errors.
        (noise.max(self.settings.ridge) * surprise.clamp(1.0, 1e6), surprise)
    }

    /// Teaches the winner's consequent, which may take the input into its dictionary.
    fn fit(&mut self, noise: f64, surprise: f64, reading: &mut Reading) {
        let has_room = self.entries() < self.budget;
        let Reading { winner, local, nearest, changes: errors, work, .. } = reading;
        let Rule { antecedent, consequent, .. } = &mut self.rules[*winner];
        let size = antecedent.spread.max((LEAST_SIZE * self.settings.kernel_width).powi(2));
        let novel = *nearest > self.settings.novelty.powi(2) * size;
        let exchange = novel && surprise > SURPRISING && self.step >= self.next_exchange;
        if (novel && has_room) || exchange {
            consequent.admit(local, self.settings.ridge, work);
            self.next_exchange = self.step + EXCHANGE_EVERY;
        }
        consequent.update(errors, noise, work);
        if exchange {
            self.shrink(work);
        }
    }

    /// Updates arousals and utilities, then adds a rule or moves the winner, and prunes.
    fn evolve(&mut self, reading: &mut Reading) {
        let Settings { learning_rate, arousal_rate, arousal_threshold, utility_threshold, .. } =
            self.settings;
        let Reading { input, compatibilities, winner, .. } = &*reading;
        let (mut calmest, mut least_useful) = (f64::MAX, (0, f64::MAX));
        for (index, (rule, compatibility)) in self.rules.iter_mut().zip(compatibilities).enumerate()
        {
            rule.antecedent.arouse(*compatibility, arousal_rate);
            let won = f64::from(u8::from(index == *winner));
            rule.utility += (won - rule.utility) / MEMORY as f64;
            calmest = calmest.min(rule.antecedent.arousal);
            if rule.utility < least_useful.1 {
                least_useful = (index, rule.utility);
            }
        }
        let compatibility = compatibilities[*winner];
        let unexplained = calmest.min(1.0 - compatibility) > arousal_threshold;
        if unexplained && self.rules.len() < self.most_rules {
            return self.split(reading);
        }
        let antecedent = &mut self.rules[*winner].antecedent;
        if antecedent.samples.is_multiple_of(MOVE_EVERY) {
            // One far input must not swell the kernel size until nothing counts as novel.
            let squares =
                scaled_squares(&self.axes, input, &antecedent.centre).min(input.len() as f64);
            let rate = learning_rate * MOVE_EVERY as f64;
            antecedent.absorb(input, squares, compatibility, rate, MEMORY / MOVE_EVERY);
        } else {
            antecedent.samples += 1;
        }
        if least_useful.1 < utility_threshold * LENIENCE && least_useful.0 != *winner {
            self.rules.remove(least_useful.0);
        }
    }

    /// Adds a rule at the input. It starts from what the winner knows of that area.
    fn split(&mut self, Reading { input, local, winner, work, .. }: &mut Reading) {
        let parent = &mut self.rules[*winner];
        let mut consequent = parent.consequent.clone();
        consequent.compare(local, self.settings.kernel_width, work);
        consequent.focus(work);
        let antecedent = Antecedent::new(input, parent.antecedent.spread);
        let utility = 1.0 / (self.rules.len() + 1) as f64;
        self.rules.iter_mut().for_each(|rule| rule.utility *= 1.0 - utility);
        self.rules.reserve_exact(1);
        self.rules.push(Rule { antecedent, consequent, utility });
        self.shrink(work);
    }

    /// Evicts the least useful entries of any rule, until the budget holds.
    fn keep_budget(&mut self, work: &mut Workspace) {
        self.ticket = Ticket::default();
        while self.entries() > self.budget {
            let weakest = self.rules.iter().enumerate().filter_map(|(index, rule)| {
                let (entry, loss) = rule.consequent.weakest(&self.errors)?;
                // An entry costs time and memory in proportion to the size of its dictionary.
                let cost = (rule.consequent.entries() as f64).powi(2);
                Some((index, entry, loss * rule.utility / cost))
            });
            let Some((index, entry, _)) = weakest.min_by(|a, b| a.2.total_cmp(&b.2)) else {
                return;
            };
            self.rules[index].consequent.evict(entry, work);
        }
    }

    /// Moves the scales if the inputs have drifted, and makes the first rule once they vary.
    fn rescale(&mut self, input: &[f64]) {
        if !self.axes.iter().any(Axis::has_drifted) {
            return;
        }
        self.axes.iter_mut().for_each(Axis::freeze);
        // A centre that the new scale leaves far outside the universe will not be wanted again.
        self.rules.retain(|rule| {
            let mut centre = self.axes.iter().zip(&rule.antecedent.centre);
            centre.all(|(axis, value)| (axis.scale.apply(*value) - 0.5).abs() < ABANDONED)
        });
        let scales = || self.axes.iter().map(|axis| axis.scale);
        for Rule { antecedent, consequent, .. } in &mut self.rules {
            antecedent.invalidate();
            let holds = |(now, then): (Scale, &Scale)| now.resembles(*then, STALE);
            if !scales().zip(&consequent.scales).all(holds) {
                consequent.restart(scales().collect());
            }
        }
        if self.rules.is_empty() {
            let antecedent = Antecedent::new(input, self.settings.kernel_width.powi(2));
            let consequent = Consequent::new(scales().collect(), self.errors.len());
            self.rules.reserve_exact(1);
            self.rules.push(Rule { antecedent, consequent, utility: 1.0 });
        }
    }
}

fn scaled_squares(axes: &[Axis], a: &[f64], b: &[f64]) -> f64 {
    let gaps = axes.iter().zip(a.iter().zip(b)).map(|(axis, (a, b))| (a - b) * axis.scale.gain);
    gaps.map(|gap| (gap * gap).min(1e6)).sum()
}

/// The inverse of the measure's incompatibility between a low, rising input and a high, falling
/// one. Measures differ tenfold in this, so without it no one threshold would suit them all.
fn contrast<M: Compatibility>(settings: &Settings<M>, inputs: usize) -> f64 {
    let ramp = |from: f64, to: f64| {
        let mut set = FuzzySet::default();
        let value = |index: usize| from + (to - from) * (index as f64 + 0.5) / inputs as f64;
        settings.fuzzify(&mut set, (0..inputs).map(value));
        set
    };
    1.0 / (1.0 - settings.compatibility(&ramp(0.15, 0.35), &ramp(0.95, 0.55))).abs().max(0.01)
}
