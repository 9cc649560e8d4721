//! What the default model has learned, in words.

use super::Auto;
use super::blend::Blend;
use super::members::{FANCFIS, MEMBERS, NAMES, SEASONAL};
use super::target::Target;
use crate::seasonal::Period;
use crate::wording::number;
use crate::{Description, Vocabulary};

impl Auto {
    pub(super) fn description(&self, words: &Vocabulary) -> Description {
        let Description { mut embedding, rules, .. } =
            self.fancfis.description(self.take_part[SEASONAL], words);
        let complex = rules.iter().filter(|_| self.take_part[FANCFIS]);
        let mut rules: Vec<String> = complex.map(|rule| format!("fancfis: {rule}")).collect();
        let mut blend = Vec::new();
        for (variate, target) in self.targets.iter().enumerate() {
            let name = words.name(variate);
            embedding.extend(findings(target, words).map(|finding| format!("{name}: {finding}")));
            let evolved = target.kernel.iter().flat_map(|kernel| kernel.describe(variate, words));
            rules.extend(evolved.map(|rule| format!("epl-krls: {rule}")));
            let Blend { weights, losses, .. } = &target.blends[0];
            blend.extend((0..MEMBERS).filter(|member| self.take_part[*member]).map(|member| {
                // A loss is held above 0 only to keep it from becoming subnormal.
                let loss = if losses[member] < 1e-290 { 0.0 } else { losses[member] };
                let (percent, error) = (100.0 * weights[member], number(loss));
                let share = format!("{} has {percent:.0}% of the weight", NAMES[member]);
                format!("{name}: {share}, and a recent error of {error}")
            }));
        }
        Description { embedding, rules, blend }
    }
}

/// The seasons and other traits that have been found in a target.
fn findings(target: &Target, words: &Vocabulary) -> impl Iterator<Item = String> {
    let seasons = target.seasonal.iter().flat_map(|seasonal| seasonal.found());
    let events = target.events.count();
    let kinds = if events == 1 { "kind" } else { "kinds" };
    let known = target.known.as_ref().map(|known| match known.belief() > 0.0 {
        true => "it responds to the known inputs".to_owned(),
        false => "the known inputs have not helped so far".to_owned(),
    });
    let intermittent = "it is an intermittent count, so forecasts aim at the mean";
    seasons
        .map(|period| match period {
            Period::Steps(steps) => format!("it has a season of {}", words.span(steps)),
            Period::Seconds(_) => format!("it has a season of {period}"),
        })
        .chain(target.line.iter().map(|line| {
            let way = if line.slope > 0.0 { "rises" } else { "falls" };
            format!("it {way} steadily, by {} in {}", number(line.slope.abs()), words.span(1))
        }))
        .chain(target.zeros.is_intermittent().then(|| intermittent.to_owned()))
        .chain(
            (events > 0).then(|| format!("it has learned the effect of {events} {kinds} of event")),
        )
        .chain(known)
}
