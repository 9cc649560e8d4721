//! What a rule base has learned, in words.

use super::{FAR, INPUT, Learner, RULE_TERMS, Settings, others};
use crate::Vocabulary;
use crate::cleaned::CleanedHistory;
use crate::wording::{list, number, sum};

/// The terms of a rule that are written out.
const SHOWN: usize = 4;

/// One term of a consequent.
struct Term {
    /// What its weight multiplies. A constant has no name.
    name: String,
    /// The factor that the regressor holds it by.
    scale: f64,
    /// A further factor that puts its weight in the data's units.
    units: f64,
}

impl Learner {
    pub(in crate::fancfis) fn rule_count(&self) -> usize {
        self.rules.as_ref().map_or(0, |rules| rules.network.rule_count())
    }

    /// What the target's forecast reads, in words.
    pub(in crate::fancfis) fn describe_embedding(
        &self,
        settings: &Settings,
        words: &Vocabulary,
    ) -> Option<String> {
        let inputs = others(self.target, self.leads.len()).map(|variate| {
            let (name, lead) = (words.name(variate), words.ago(self.leads[variate]));
            format!("the changes in {name} (now and {lead})")
        });
        let season = self.period().map(|period| format!("a season of {}", words.span(period)));
        let own = format!("its last {} values", settings.lags + 1);
        Some(format!(
            "{}: the rules are weighted by {}; they forecast from {}",
            words.name(self.target),
            self.rules.as_ref()?.embedding.describe(words),
            list([own].into_iter().chain(season).chain(inputs)),
        ))
    }

    /// The terms that all rules share, in the regressor's order.
    fn terms(
        &self,
        (settings, histories): (&Settings, &[CleanedHistory]),
        is_guided: bool,
        words: &Vocabulary,
    ) -> Vec<Term> {
        let name = words.name(self.target);
        let plain = |name: &str| Term { name: name.to_owned(), scale: 1.0, units: 1.0 };
        let gap = |to: &str| plain(&format!("({to} - {name} now)"));
        let mut terms = vec![
            Term { units: self.unit, ..plain("") },
            gap("its median"),
            gap("its short-run mean"),
            Term { scale: FAR, ..gap("its long-run mean") },
        ];
        terms.extend((1..=settings.lags).map(|lag| gap(&format!("{name} {}", words.ago(lag)))));
        terms.extend([
            plain("the season's next change"),
            plain("the season's last change"),
            match is_guided {
                true => gap("the seasonal forecast"),
                false => plain("the season's change after next"),
            },
            plain("its change a season ago"),
            Term { scale: FAR, ..gap(&format!("{name} a season ago")) },
        ]);
        for variate in others(self.target, self.leads.len()) {
            let (input, lead) = (words.name(variate), words.ago(self.leads[variate]));
            let units = self.unit / histories[variate].unit;
            let of_input = [
                (format!("the last change in {input}"), INPUT),
                (format!("the change in {input} {lead}"), INPUT),
                (format!("({input} now - its short-run mean)"), INPUT * FAR),
            ];
            terms.extend(of_input.map(|(name, scale)| Term { name, scale, units }));
        }
        terms
    }

    /// Each rule in words, with the consequent that holds where the rule is strongest.
    pub(in crate::fancfis) fn describe_rules(
        &self,
        (settings, histories): (&Settings, &[CleanedHistory]),
        is_guided: bool,
        words: &Vocabulary,
    ) -> Vec<String> {
        let Some(mut rules) = self.rules.clone() else {
            return Vec::new();
        };
        let terms = self.terms((settings, histories), is_guided, words);
        let (shared, departures) = self.rls.weights().split_at(terms.len());
        let sentence = |rule: usize| {
            let level = rules.strongest_level(rule);
            let mut weights = shared.to_vec();
            for (more, emphasis) in departures.chunks(RULE_TERMS).zip(rules.emphases_at(level)) {
                weights.iter_mut().zip(more).for_each(|(weight, more)| *weight += emphasis * more);
            }
            let scaled = weights.iter().zip(&terms).map(|(weight, it)| (weight * it.scale, it));
            let mut scaled = Vec::from_iter(scaled);
            scaled.sort_by(|a, b| b.0.abs().total_cmp(&a.0.abs()));
            let largest = scaled.iter().take(SHOWN);
            format!(
                "if {} has lately been {} (near {}), then it next changes by {} and smaller terms",
                words.name(self.target),
                ["low", "middling", "high"][((3.0 * level) as usize).min(2)],
                number(histories[self.target].range().unscale(level)),
                sum(largest.map(|(weight, term)| (weight * term.units, term.name.clone()))),
            )
        };
        (0..settings.sets).map(sentence).collect()
    }
}
