//! Reads the `[[alert]]` tables of a pipeline file.

use std::collections::BTreeMap;

use foreflow_connectors::suggest;
use foreflow_operators::AlertRule;
use serde::Deserialize;
use toml::{Spanned, Value};

use super::parsers::{ALERT_ON, span};

pub(super) const KEY: &str = "alert";
const FIELDS: [&str; 7] = ["above", "below", "silent", "on", "target", "keys", "name"];

/// A place in the file, and what is wrong there.
type Fault = (usize, String);
type Table = Spanned<BTreeMap<Spanned<String>, Value>>;

#[derive(Deserialize)]
struct File {
    #[serde(default)]
    alert: Vec<Table>,
}

/// The rules in the `text` of a file. `scalar` gives the text of a value.
pub(super) fn read(
    text: &str,
    scalar: fn(&Value) -> Result<String, String>,
) -> Result<Vec<AlertRule>, Fault> {
    let File { alert } = toml::from_str(text).map_err(|error| {
        let cause = "`alert` holds rules; start each with a line `[[alert]]`";
        (error.span().map_or(0, |span| span.start), cause.to_owned())
    })?;
    alert.iter().map(|table| rule(table, scalar)).collect()
}

fn rule(table: &Table, scalar: fn(&Value) -> Result<String, String>) -> Result<AlertRule, Fault> {
    let mut fields = BTreeMap::new();
    for (key, value) in table.get_ref() {
        let (offset, key) = (key.span().start, key.get_ref().as_str());
        if !FIELDS.contains(&key) {
            let advice = suggest(key, &FIELDS);
            let hint = "The pipeline's own options go before the first [[alert]]";
            return Err((offset, format!("an alert has no key `{key}`; {advice}. {hint}")));
        }
        let text = scalar(value).map_err(|cause| (offset, format!("`{key}` {cause}")))?;
        fields.insert(key, (offset, text));
    }
    let wrong = |key: &str, wanted: &str| (fields[key].0, format!("`{key}` must be {wanted}"));
    let text = |key: &str| fields.get(key).map(|(_, text)| text.as_str());
    let limit = |key: &str| {
        let limit = text(key).and_then(|text| text.trim().parse().ok());
        limit.filter(|limit: &f64| limit.is_finite()).ok_or_else(|| wrong(key, "a number"))
    };
    let mut rule = match ["above", "below", "silent"].map(text) {
        [Some(_), None, None] => AlertRule::above(limit("above")?),
        [None, Some(_), None] => AlertRule::below(limit("below")?),
        [None, None, Some(time)] => {
            if let Some(key) = ["on", "target"].into_iter().find(|key| text(key).is_some()) {
                return Err(wrong(key, "left out, as silence is about a whole key"));
            }
            AlertRule::silent(span(time).ok_or_else(|| wrong("silent", "a time such as \"5m\""))?)
        }
        _ => {
            let cause = "an alert has just one of `above`, `below` and `silent`";
            return Err((table.span().start, format!("{cause}; give each its own [[alert]]")));
        }
    };
    if let Some(on) = text("on") {
        let choice = ALERT_ON.iter().find(|(name, _)| name.eq_ignore_ascii_case(on));
        let (_, on_bound) = choice.ok_or_else(|| wrong("on", "\"forecast\" or \"bound\""))?;
        rule = if *on_bound { rule.on_bound() } else { rule };
    }
    rule = text("target").into_iter().fold(rule, AlertRule::for_target);
    rule = text("keys").into_iter().fold(rule, AlertRule::for_keys);
    Ok(text("name").into_iter().fold(rule, AlertRule::named))
}
