//! Reads a TOML pipeline. No error here quotes a value, as it may be a secret.

use std::collections::BTreeMap;

use foreflow_connectors::{Error, suggest};
use foreflow_operators::AlertRule;
use toml::{Spanned, Table, Value};

use super::alert_rules;
use super::given::Given;
use super::spec::{Arity, Command, OptionSpec};

/// What `forecast` leaves in a pipeline file, so that it never writes where the pipeline does.
const PIPELINES_OWN: [&str; 6] = ["output", "format", "rejects", "state", "rebuild-models", "name"];

/// Adds to `given` the options in the file at `path` that its command takes, and returns the file's
/// alert rules. The options of other commands are ignored, so that one pipeline can be run,
/// backtested and asked for a forecast.
pub(super) fn read(
    path: &str,
    specs: &[OptionSpec],
    given: &mut Given,
) -> Result<Vec<AlertRule>, Error> {
    let mut bytes = std::fs::read(path).map_err(|error| {
        Error::Usage(format!("cannot read the pipeline {path}: {error}; check the path"))
    })?;
    if !bytes.contains(&b'\n') {
        bytes.iter_mut().filter(|byte| **byte == b'\r').for_each(|byte| *byte = b'\n');
    }
    let place = |offset: usize| {
        format!("{path} line {}", 1 + bytes.iter().take(offset).filter(|b| **b == b'\n').count())
    };
    let refuse = |offset: usize, cause: &str| Error::Usage(format!("{}: {cause}", place(offset)));
    let text = str::from_utf8(&bytes).map_err(|error| {
        refuse(error.valid_up_to(), "this is not UTF-8, which TOML must be; save it as UTF-8")
    })?;
    let table: BTreeMap<Spanned<String>, Value> = toml::from_str(text).map_err(|error| {
        let offset = error.span().map_or(0, |span| span.start);
        refuse(offset, &format!("{}; {}", error.message().trim(), syntax_advice(text, offset)))
    })?;
    let known = Vec::from_iter(specs.iter().filter(|spec| {
        spec.name != "config"
            && spec
                .commands
                .iter()
                .any(|c| [Command::Run, Command::Forecast, Command::Backtest].contains(c))
    }));
    for (key, value) in &table {
        let (offset, key) = (key.span().start, key.get_ref());
        if key == alert_rules::KEY
            || given.command == Command::Forecast && PIPELINES_OWN.contains(&key.as_str())
        {
            continue;
        }
        if known.iter().all(|spec| spec.name != *key) {
            let advice = suggest(key, &Vec::from_iter(known.iter().map(|spec| &spec.name)));
            return Err(refuse(offset, &format!("unknown key `{key}`; {advice}")));
        }
        if let Some(spec) =
            known.iter().find(|spec| spec.name == *key && spec.commands.contains(&given.command))
        {
            let values =
                values(spec, value).map_err(|cause| refuse(offset, &format!("`{key}` {cause}")))?;
            given.fill_in(spec, values, place(offset));
        }
    }
    let rules =
        alert_rules::read(text, scalar).map_err(|(offset, cause)| refuse(offset, &cause))?;
    Ok(if given.command == Command::Run { rules } else { Vec::new() })
}

/// Advice for a syntax error at `offset`. Text pasted from a document may hide characters there.
fn syntax_advice(text: &str, offset: usize) -> &'static str {
    let start = text.get(..offset).and_then(|before| before.rfind('\n')).map_or(0, |end| end + 1);
    match text[start..].lines().next().unwrap_or_default() {
        line if line.contains('\u{a0}') => "replace the no-break space with a plain one",
        line if line.contains(['“', '”', '‘', '’']) => "use straight quotes",
        line if line.starts_with("```") => "remove the code fence",
        _ => "write it as TOML",
    }
}

fn values(spec: &OptionSpec, value: &Value) -> Result<Vec<String>, String> {
    match (spec.arity, value) {
        (_, Value::Array(items)) if spec.takes_array => {
            Ok(vec![items.iter().map(scalar).collect::<Result<Vec<_>, _>>()?.join(",")])
        }
        (Arity::Switch, _) => match scalar(value)? {
            text if text == "true" || text == "false" => Ok(vec![text]),
            _ => Err("is a switch; give true or false".to_owned()),
        },
        (Arity::Pairs, Value::Table(table)) => pairs("", table),
        (Arity::Pairs, _) => Err("holds names and values; give it as a table".to_owned()),
        (Arity::List | Arity::Repeated, Value::Array(items)) => items.iter().map(scalar).collect(),
        (Arity::List, _) => Ok(scalar(value)?
            .split(',')
            .filter(|item| !item.is_empty())
            .map(str::to_owned)
            .collect()),
        _ => Ok(vec![scalar(value)?]),
    }
}

/// TOML reads `sasl.username = …` as a table within a table, so those are joined up again.
fn pairs(prefix: &str, table: &Table) -> Result<Vec<String>, String> {
    let mut all = Vec::new();
    for (name, value) in table {
        match value {
            Value::Table(inner) => all.extend(pairs(&format!("{prefix}{name}."), inner)?),
            _ => all.push(format!("{prefix}{name}={}", scalar(value)?)),
        }
    }
    Ok(all)
}

fn scalar(value: &Value) -> Result<String, String> {
    match value {
        Value::String(text) => expand(text),
        Value::Integer(number) => Ok(number.to_string()),
        Value::Float(number) => Ok(number.to_string()),
        Value::Boolean(switch) => Ok(switch.to_string()),
        Value::Datetime(time) => Ok(time.to_string()),
        Value::Array(_) | Value::Table(_) => {
            Err("takes one value; give a string or a number".to_owned())
        }
    }
}

/// Replaces `${VAR}` and `${VAR:-default}`, and `$${` with a plain `${`. This comes after
/// parsing, so that a variable's quotes and line ends cannot change the file's meaning.
fn expand(mut text: &str) -> Result<String, String> {
    let mut expanded = String::new();
    while let Some((before, after)) = text.split_once("${") {
        expanded.push_str(before);
        if before.ends_with('$') {
            expanded.push('{');
            text = after;
            continue;
        }
        let inside;
        (inside, text) =
            after.split_once('}').ok_or("has a `${` with no `}`; close it, or write `$${`")?;
        let (name, default) =
            inside.split_once(":-").map_or((inside, None), |(name, default)| (name, Some(default)));
        let value = std::env::var(name).ok().filter(|value| default.is_none() || !value.is_empty());
        let unset =
            || format!("uses ${{{name}}}, which is not set; set it, or write ${{{name}:-default}}");
        expanded.push_str(&value.or(default.map(str::to_owned)).ok_or_else(unset)?);
    }
    Ok(expanded + text)
}
