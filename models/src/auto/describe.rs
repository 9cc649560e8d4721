//! What the default model has learned, in words.

use super::Auto;
use super::blend::Blend;
use super::members::{FANCFIS, MEMBERS, NAMES, SEASONAL};
use super::target::Target;
use crate::Description;

impl Auto {
    pub(super) fn description(&self) -> Description {
        let Description { mut embedding, rules, .. } =
            self.fancfis.description(self.take_part[SEASONAL]);
        let complex = rules.iter().filter(|_| self.take_part[FANCFIS]);
        let mut rules: Vec<String> = complex.map(|rule| format!("fancfis: {rule}")).collect();
        let mut blend = Vec::new();
        for (target, variate) in self.targets.iter().zip(1..) {
            embedding
                .extend(findings(target).map(|finding| format!("variate {variate}: {finding}")));
            let evolved = target.kernel.iter().flat_map(|kernel| kernel.learner.describe());
            rules.extend(evolved.map(|rule| format!("epl-krls, variate {variate}: {rule}")));
            let Blend { weights, losses, .. } = &target.blends[0];
            blend.extend((0..MEMBERS).filter(|member| self.take_part[*member]).map(|member| {
                let (name, percent, loss) = (NAMES[member], 100.0 * weights[member], losses[member]);
                format!("variate {variate}: {name} has {percent:.0}% of the next step, and a recent loss of {loss:.3e}")
            }));
        }
        Description { embedding, rules, blend }
    }
}

/// The seasons and other traits that have been found in a target.
fn findings(target: &Target) -> impl Iterator<Item = String> {
    let seasons = target.seasonal.iter().flat_map(|seasonal| seasonal.found());
    let events = target.events.count();
    let kinds = if events == 1 { "kind" } else { "kinds" };
    let known = target.known.as_ref().map(|known| match known.belief() > 0.0 {
        true => "it responds to the known inputs".to_owned(),
        false => "the known inputs have not helped so far".to_owned(),
    });
    let intermittent = "it is an intermittent count, so forecasts aim at the mean";
    seasons
        .map(|period| format!("it has a season of {period}"))
        .chain(target.zeros.is_intermittent().then(|| intermittent.to_owned()))
        .chain(
            (events > 0).then(|| format!("it has learned the effect of {events} {kinds} of event")),
        )
        .chain(known)
}
