//! What a rule base has learned, in words.

use super::{FAR, INPUT, Learner, RULE_TERMS, Settings, others};

impl Learner {
    pub(in crate::fancfis) fn rule_count(&self) -> usize {
        self.rules.as_ref().map_or(0, |rules| rules.network.rule_count())
    }

    /// What the target's forecast reads, in words.
    pub(in crate::fancfis) fn describe_embedding(&self, settings: &Settings) -> Option<String> {
        let mut text = format!(
            "variate {}: the rules read a delay vector of {}; their consequents read the last {} values",
            self.target + 1,
            self.rules.as_ref()?.embedding,
            settings.lags + 1,
        );
        if let Some(period) = self.period() {
            text += &format!(", a season of {period} steps");
        }
        for variate in others(self.target, self.leads.len()) {
            let (number, lead) = (variate + 1, self.leads[variate] + 1);
            text += &format!(", variate {number} (1 and {lead} steps before)");
        }
        Some(text)
    }

    /// The name of each term that all rules share, and the factor that it is scaled by.
    fn term_names(&self, settings: &Settings, is_guided: bool) -> Vec<(String, f64)> {
        let levels = [
            ("usual change", 1.0),
            ("way to the median", 1.0),
            ("way to the short mean", 1.0),
            ("way to the long mean", FAR),
        ];
        let season = [
            ("season's next change", 1.0),
            ("season's last change", 1.0),
            (
                if is_guided {
                    "way to the seasonal forecast"
                } else {
                    "season's change after next"
                },
                1.0,
            ),
            ("change a season ago", 1.0),
            ("way to the value a season ago", FAR),
        ];
        let input = [
            ("last change", INPUT),
            ("leading change", INPUT),
            ("distance from the mean", INPUT * FAR),
        ];
        let mut names = levels.map(|(name, scale)| (name.to_owned(), scale)).to_vec();
        names.extend((1..=settings.lags).map(|lag| (format!("way to the value {lag} back"), 1.0)));
        names.extend(season.map(|(name, scale)| (name.to_owned(), scale)));
        for variate in others(self.target, self.leads.len()) {
            let name = |name| format!("scaled {name} of variate {}", variate + 1);
            names.extend(input.map(|(term, scale)| (name(term), scale)));
        }
        names
    }

    /// Each rule in words, with the consequent that holds where the rule is strongest.
    pub(in crate::fancfis) fn describe_rules(
        &self,
        settings: &Settings,
        is_guided: bool,
    ) -> Vec<String> {
        let Some(mut rules) = self.rules.clone() else {
            return Vec::new();
        };
        let names = self.term_names(settings, is_guided);
        let (shared, departures) = self.rls.weights(0).split_at(names.len());
        let sentence = |rule: usize| {
            let level = rules.strongest_level(rule);
            let mut weights = shared.to_vec();
            for (more, emphasis) in departures.chunks(RULE_TERMS).zip(rules.emphases_at(level)) {
                weights.iter_mut().zip(more).for_each(|(weight, more)| *weight += emphasis * more);
            }
            let terms = weights.iter().zip(&names);
            let mut terms =
                Vec::from_iter(terms.map(|(weight, (name, scale))| (weight * scale, name)));
            terms.sort_by(|a, b| b.0.abs().total_cmp(&a.0.abs()));
            let phrase = |(weight, name): &(f64, &String)| format!("{weight:+.2} × the {name}");
            let terms: Vec<String> = terms[..4].iter().map(phrase).collect();
            format!(
                "if the delay vector of variate {} is in {}, which is strongest at {:.0}% of the range, then it changes by {} and smaller terms",
                self.target + 1,
                rules.network.set_name(0, rule),
                100.0 * level,
                terms.join(" "),
            )
        };
        (0..settings.sets).map(sentence).collect()
    }
}
