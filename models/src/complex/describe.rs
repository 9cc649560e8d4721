//! What a rule base has learned, in words and in the data's units.

use super::RuleBase;
use crate::window::Range;
use crate::wording::sum;
use crate::{Description, Vocabulary};

impl RuleBase {
    /// The `ranges` are those that the variates are scaled by.
    pub(crate) fn describe(&self, ranges: &[Range], words: &Vocabulary) -> Description {
        let rules = (0..self.network.rule_count()).map(|rule| {
            let outcomes = (0..self.design.targets).map(|target| {
                let terms = self.consequent(rule, target, ranges, words);
                format!("the next {} is {}", words.name(target), sum(terms))
            });
            let outcomes = Vec::from_iter(outcomes).join(", and ");
            format!("if {}, then {outcomes}", self.network.antecedent(rule, words))
        });
        let embedding = self.embeddings.iter().enumerate();
        let embedding = embedding.map(|(variate, it)| it.sentence(variate, words));
        Description { embedding: embedding.collect(), rules: rules.collect(), blend: Vec::new() }
    }

    /// The constant of a `rule` for a `target`, and then its slope on each value that it reads.
    fn consequent(
        &self,
        rule: usize,
        target: usize,
        ranges: &[Range],
        words: &Vocabulary,
    ) -> Vec<(f64, String)> {
        let weights = self.rls.weights(target);
        let width = weights.len() / self.network.rule_count();
        let (slopes, constant) = weights[rule * width..][..width].split_at(width - 1);
        let mut terms = vec![(ranges[target].unscale(constant[0]), String::new())];
        let mut end = 0;
        for (variate, (embedding, range)) in self.embeddings.iter().zip(ranges).enumerate() {
            // Each vector is oldest first, and pooled vectors all end at the last slope.
            end = if self.design.pooled { slopes.len() } else { end + embedding.dimension };
            let own = slopes.get(..end).unwrap_or_default().iter().rev();
            for (slope, lag) in own.zip(embedding.lags()) {
                let slope = slope * ranges[target].width();
                let factor = if range.width() > 0.0 { slope / range.width() } else { 0.0 };
                terms[0].0 -= factor * range.min;
                terms.push((factor, format!("{} {}", words.name(variate), words.ago(lag))));
            }
        }
        terms
    }
}
