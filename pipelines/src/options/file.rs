//! Reads a TOML pipeline. No message quotes a value, as it may be a secret.

use foreflow_connectors::{Error, suggest};
use toml::{Table, Value};

use super::{Arity, Command, OPTIONS, OptionSpec};

/// The options in the file at `path` that `command` takes. Those of other commands are passed
/// over, so that one pipeline can be both run and backtested.
pub(super) fn read(
    path: &str,
    command: Command,
) -> Result<Vec<(&'static OptionSpec, Vec<String>)>, Error> {
    let text = std::fs::read_to_string(path).map_err(|error| {
        Error::Usage(format!("cannot read the pipeline {path}: {error}; check the path"))
    })?;
    let table: Table = text.parse().map_err(|error: toml::de::Error| {
        let before = &text.as_bytes()[..error.span().map_or(0, |span| span.start)];
        let line = 1 + before.iter().filter(|byte| **byte == b'\n').count();
        Error::Usage(format!("{path} line {line}: {}; write it as TOML", error.message().trim()))
    })?;
    let known = || {
        OPTIONS.iter().filter(|spec| {
            spec.name != "config"
                && spec.commands.iter().any(|c| [Command::Run, Command::Backtest].contains(c))
        })
    };
    let mut options = Vec::new();
    for (key, value) in &table {
        if known().all(|spec| spec.name != key) {
            let advice = suggest(key, &Vec::from_iter(known().map(|spec| spec.name)));
            return Err(Error::Usage(format!("{path} has an unknown key `{key}`; {advice}")));
        }
        if let Some(spec) =
            known().find(|spec| spec.name == key && spec.commands.contains(&command))
        {
            let values = values(spec.arity, value)
                .map_err(|cause| Error::Usage(format!("{path}: `{key}` {cause}")))?;
            options.push((spec, values));
        }
    }
    Ok(options)
}

fn values(arity: Arity, value: &Value) -> Result<Vec<String>, String> {
    match (arity, value) {
        (Arity::Flag, _) => match scalar(value)? {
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
