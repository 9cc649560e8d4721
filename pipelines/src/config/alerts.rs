//! The options of alerts.

use foreflow_connectors::Error;
use foreflow_operators::{AlertRule, Emit};

use super::errors::usage;
use crate::Options;

/// The rules of the flags, and then those of the pipeline file.
pub(super) fn alert_rules(options: &Options) -> Result<Vec<AlertRule>, Error> {
    let above = options.alert_above.iter().map(|(target, it)| (target, AlertRule::above(*it)));
    let below = options.alert_below.iter().map(|(target, it)| (target, AlertRule::below(*it)));
    let mut rules = Vec::from_iter(above.chain(below).map(|(target, rule)| {
        let rule = if options.alert_on { rule.on_bound() } else { rule };
        target.as_deref().into_iter().fold(rule, AlertRule::for_target)
    }));
    if options.alert_on && rules.is_empty() {
        return usage(
            "--alert-on is for --alert-above and --alert-below; give one, or put `on` in an [[alert]]",
        );
    }
    rules.extend(options.alert_silent.map(AlertRule::silent));
    rules.extend(options.alert_rules.iter().cloned());
    if rules.is_empty() && (options.emit == Emit::Alerts || options.alerts.is_some()) {
        return usage(
            "there is no rule to alert by; give --alert-above, --alert-below, --alert-silent, or an [[alert]] in the pipeline file",
        );
    }
    let is_too_late = |after| options.key_ttl.is_some_and(|ttl| ttl <= after);
    if let Some(rule) = rules.iter().find(|rule| rule.silence().is_some_and(is_too_late)) {
        return usage(format!(
            "--key-ttl would drop a key before the alert `{}` fires; give a longer --key-ttl",
            rule.name()
        ));
    }
    Ok(rules)
}
