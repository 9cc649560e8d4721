//! The ePL-KRLS-FSM+ member, which reads the same cleaned series as FANCFIS.

use crate::cleaned::{CleanedHistory, Latest};
use crate::epl::antecedent::condition;
use crate::epl::stream::{MOST_RULES, StreamLearner};
use crate::fancfis::Guide;
use crate::fuzzy::Measure;
use crate::sampling::lot;
use crate::{Vocabulary, stored};

/// The latest values that the rules read.
const LAGS: usize = 4;
/// Rules that have little weight are at most so many, and are run at most so many steps ahead.
const MODEST_RULES: usize = 2;
const MODEST_REACH: usize = 24;

#[derive(Clone, Debug)]
pub(super) struct Kernel {
    pub(super) learner: StreamLearner,
    /// The latest values, newest first.
    recent: [f64; LAGS],
    /// The entries that the rules may share while they earn them.
    budget: usize,
    is_favoured: bool,
}

stored! {
    Kernel, version 1 {
        learner: StreamLearner, recent: [f64; LAGS], budget: usize, is_favoured: bool,
    }
}

impl Kernel {
    pub(super) fn new(measure: Measure, budget: usize) -> Kernel {
        let mut learner = StreamLearner::new(LAGS, 1, measure);
        // Keys often start together, so what they hold before their first review sets the peak.
        learner.limit(budget.div_ceil(6), MODEST_RULES);
        Kernel { learner, recent: [0.0; LAGS], budget, is_favoured: true }
    }

    /// Gives the rules their whole budget while they have most of the blend's `weight`, less while
    /// they have some, and the least while they have next to none. Time and memory go with the
    /// number of rules, and with the square of the entries.
    pub(super) fn reward(&mut self, weight: f64) {
        let [least, modest] = [9, 6].map(|parts| self.budget.div_ceil(parts));
        self.is_favoured = weight > if self.is_favoured { 0.5 } else { 0.9 };
        let is_useful = weight > if self.learner.budget() == least { 0.05 } else { 0.01 };
        let (budget, rules) = match (self.is_favoured, is_useful) {
            (true, _) => (self.budget, MOST_RULES),
            (false, true) => (modest, MODEST_RULES),
            (false, false) => (least, 1),
        };
        self.learner.limit(budget, rules);
    }

    /// Learns the latest step of the `cleaned` history, the one of this `count`. Rules that are not
    /// favoured learn half of the steps.
    #[inline]
    pub(super) fn learn(&mut self, cleaned: &CleanedHistory, count: u64) {
        let is_due = self.is_favoured || lot(count) < 0.5;
        if cleaned.latest == Latest::Observed && is_due {
            self.learner.learn(&self.recent, &[cleaned.last - self.recent[0]]);
        }
        self.follow(cleaned);
    }

    /// One sentence for each rule, if the target is this `variate`.
    pub(super) fn describe(&self, variate: usize, words: &Vocabulary) -> Vec<String> {
        self.learner.describe(|centre| condition(variate, centre.iter().copied().zip(0..), words))
    }

    /// Copies the latest values of the `cleaned` history.
    #[inline]
    pub(super) fn follow(&mut self, cleaned: &CleanedHistory) {
        self.recent = std::array::from_fn(|lag| cleaned.history.back(lag));
    }

    /// Forecasts `steps`, each from those before it for as long as that is of use. The rest go on from
    /// the last of those, as the seasons of the `guide` do.
    #[inline(always)]
    pub(super) fn forecast(&mut self, steps: &mut [f64], guide: Guide<'_>) {
        let (mut recent, mut reach) = (self.recent, steps.len());
        if reach > 1 {
            reach = reach.min(guide.useful_steps(self.learner.relative_error(0)));
            reach = if self.is_favoured { reach } else { reach.min(MODEST_REACH) };
        }
        let (near, far) = steps.split_at_mut(reach);
        for step in near {
            let [a, b, c, _] = recent;
            *step = a + self.learner.predict(&recent, 0);
            recent = [*step, a, b, c];
        }
        match guide.forecasts.get(reach - 1..).filter(|_| guide.is_seasonal) {
            Some([start, seasons @ ..]) => {
                let offset = recent[0] - start;
                far.iter_mut().zip(seasons).for_each(|(step, usual)| *step = usual + offset);
            }
            _ => far.fill(recent[0]),
        }
    }
}
