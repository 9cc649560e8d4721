//! A rule's antecedent: a cluster that is found by participatory learning.

use crate::Vocabulary;
use crate::fuzzy::{Bell, FuzzySet};
use crate::stored;
use crate::wording::{list, number};

/// A cluster of inputs.
#[derive(Clone, Debug)]
pub(super) struct Antecedent {
    /// `v`.
    pub(super) centre: Vec<f64>,
    /// `a`: the recent mean of the inputs' incompatibility with the centre.
    pub(super) arousal: f64,
    /// `N`: the number of samples won.
    pub(super) samples: u64,
    /// `ν²`: the square of the adaptive kernel size.
    pub(super) spread: f64,
    /// The centre's fuzzy set, in the one form that its learner reads. It is valid only while `fresh`.
    set: Option<Box<FuzzySet>>,
    bell: Bell,
    fresh: bool,
}

stored! {
    Antecedent, version 1 {
        centre: Vec<f64>, arousal: f64, samples: u64, spread: f64,
    } scratch { set, bell, fresh }
}

impl Antecedent {
    pub(super) fn new(centre: &[f64], spread: f64) -> Antecedent {
        let (set, bell, fresh) = Default::default();
        Antecedent { centre: centre.to_vec(), arousal: 0.0, samples: 1, spread, set, bell, fresh }
    }

    /// The centre's fuzzy set, which `build` makes only if the centre has moved.
    pub(super) fn set(&mut self, build: impl FnOnce(&mut FuzzySet, &[f64])) -> &FuzzySet {
        let set = self.set.get_or_insert_default();
        if !std::mem::replace(&mut self.fresh, true) {
            build(set, &self.centre);
        }
        set
    }

    /// The same, for a set that is a [`Bell`].
    #[inline]
    pub(super) fn bell(&mut self, build: impl FnOnce(&[f64]) -> Bell) -> Bell {
        if !std::mem::replace(&mut self.fresh, true) {
            self.bell = build(&self.centre);
        }
        self.bell
    }

    /// Has the set rebuilt when it is next needed.
    pub(super) fn invalidate(&mut self) {
        self.fresh = false;
    }

    /// `a ← a + β (1 − ρ − a)`.
    pub(super) fn arouse(&mut self, compatibility: f64, rate: f64) {
        self.arousal += rate * (1.0 - compatibility - self.arousal);
    }

    /// Moves the centre towards an input that it has won, by `α ρ^(1 − a)` of the way, and adapts
    /// the kernel size. `squares` is their squared distance; `memory` caps `N`.
    pub(super) fn absorb(
        &mut self,
        input: &[f64],
        squares: f64,
        compatibility: f64,
        rate: f64,
        memory: u64,
    ) {
        self.samples = self.samples.saturating_add(1);
        let samples = self.samples.min(memory) as f64;
        let pull =
            if compatibility > 0.0 { rate * compatibility.powf(1.0 - self.arousal) } else { 0.0 };
        // A signed distance can give a compatibility above 1, which must not throw the centre past.
        let pull = pull.min(1.0);
        let (remaining, moved) = ((1.0 - pull) * (1.0 - pull) * squares, pull * pull * squares);
        self.spread += (remaining - self.spread + (samples - 1.0) * moved) / samples;
        for (centre, value) in self.centre.iter_mut().zip(input) {
            *centre += pull * (value - *centre);
        }
        self.invalidate();
    }
}

pub(super) fn squared_distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum()
}

/// What a rule's centre says of one `variate`, given its `values` and their lags.
pub(crate) fn condition(
    variate: usize,
    values: impl Iterator<Item = (f64, usize)>,
    words: &Vocabulary,
) -> String {
    let values = values.map(|(value, lag)| format!("{} ({})", number(value), words.ago(lag)));
    format!("{} is near {}", words.name(variate), list(values))
}

/// A rule in words.
pub(super) fn describe(condition: &str, entries: usize, samples: u64, utility: f64) -> String {
    let plural = |count: u64| if count == 1 { "" } else { "s" };
    format!(
        "if {condition}, then forecast from {entries} stored case{}; the rule has been the best \
         match {samples} time{}, and its utility is {utility:.2}",
        plural(entries as u64),
        plural(samples),
    )
}
