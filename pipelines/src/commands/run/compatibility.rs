//! Whether today's options and input fit what a checkpoint has learned.

use std::collections::BTreeMap;

use foreflow_connectors::{Choices, Detected, Endpoint, Error, Format, Schema};
use foreflow_operators::{Emit, Layout, Period};

use crate::config::timing::Resampling;
use crate::config::{RunConfig, full_path, timing, usage};
use crate::setup::{CsvColumns, Setup};

fn mismatch<T>(config: &RunConfig, learned: &str) -> Result<T, Error> {
    let folder = config.state.clone().unwrap_or_default();
    Err(Error::Usage(format!(
        "the state in {} was learned with {learned}; give that again, or another --state to learn afresh",
        folder.display()
    )))
}

fn same(a: &str, b: &str) -> bool {
    a.eq_ignore_ascii_case(b)
}

pub(super) fn check_model(config: &RunConfig, stored: &Setup) -> Result<(), Error> {
    if config.model == stored.model || config.rebuild_models {
        return Ok(());
    }
    usage(format!(
        "the state in {} was learned with {}; give that again, or --rebuild-models to train new models on the kept history, or another --state",
        config.state.clone().unwrap_or_default().display(),
        stored.model_flags()
    ))
}

/// Models have learned steps of one length and meaning.
pub(super) fn check_resampling(
    config: &RunConfig,
    now: Option<&Resampling>,
    stored: &Setup,
) -> Result<(), Error> {
    match (now, &stored.resampling) {
        (None, None) => Ok(()),
        (Some(now), Some(before))
            if now.every == before.every && now.aggregates.starts_with(&before.aggregates) =>
        {
            let is_utc_day = matches!(now.period, Some(Period::Days(_)) | None)
                && matches!(before.period, Some(Period::Days(_)) | None)
                && config.input.calendar.zone == "UTC";
            if now.period != before.period && !is_utc_day {
                tracing::warn!(
                    "the state was learned with {}, whose steps start at other times; each key's next step will be longer or shorter",
                    timing::flags(Some(before), stored.layout.columns())
                );
            }
            Ok(())
        }
        (_, before) => mismatch(config, &timing::flags(before.as_ref(), stored.layout.columns())),
    }
}

/// A run goes on under another calendar, but that may be an oversight.
pub(super) fn note_calendar(config: &RunConfig, stored: &Setup) {
    let calendar = &config.input.calendar;
    if let Some(before) = stored.timezone.as_ref().filter(|before| *before != calendar.zone) {
        tracing::warn!(
            "the state was learned with --timezone {before}; its seasons and opening hours are now learned in {}",
            calendar.zone
        );
    }
    if !stored.holidays.is_empty() && !same_set(&stored.holidays, &calendar.holidays) {
        tracing::warn!(
            "the state was learned with --holidays {}; only the holidays that are given now count",
            stored.holidays.join(",")
        );
    }
}

/// Corrections go by time.
pub(super) fn check_corrections(config: &RunConfig, schema: &Schema) -> Result<(), Error> {
    if config.input.timing.corrections > 0 && schema.time.is_empty() && !schema.message_time {
        return usage(format!(
            "--corrections finds an observation by its time, and {} has none; name its column with --time",
            config.input.endpoint
        ));
    }
    Ok(())
}

/// The columns of the output, if it is CSV. A file that is continued must keep those of its header,
/// which corrections, several levels and `--emit alerts` would change.
pub(super) fn csv_columns(
    config: &RunConfig,
    stored: Option<&Setup>,
    outputs: &BTreeMap<String, u64>,
) -> Result<CsvColumns, Error> {
    let (output, levels) = (&config.output.endpoint, config.settings.levels());
    let has_alerts = config.emit == Emit::Alerts;
    if let (Endpoint::File(path), Format::Csv, Some(stored)) =
        (output, config.output.format, stored)
        && (stored.file.is_some() || !stored.topics.is_empty())
        && outputs.contains_key(&full_path(path).display().to_string())
    {
        if has_alerts != (stored.csv == CsvColumns::Alerts) {
            return usage(format!(
                "{output} was begun {} --emit alerts, which changes its columns; write to another file",
                if has_alerts { "without" } else { "with" }
            ));
        }
        let corrects = config.input.timing.corrections > 0;
        if corrects != (stored.corrections > 0) {
            return usage(format!(
                "{output} was begun {} --corrections, which changes its columns; write to another file",
                if corrects { "without" } else { "with" }
            ));
        }
        if levels != stored.levels() && (levels.len() > 1 || !stored.more_levels.is_empty()) {
            return usage(format!(
                "{output} was begun with {}, and these levels change its columns; give that again, or write to another file",
                stored.level_flag()
            ));
        }
    }
    Ok(if has_alerts { CsvColumns::Alerts } else { CsvColumns::Records })
}

/// The stored columns, if they are all that the options ask for. A pipeline that resumes on Kafka
/// then decodes just as it did before, whatever its topics now hold.
pub(super) fn unchanged(choices: &Choices, stored: &Setup) -> Option<Detected> {
    let agrees = |chosen: &Option<String>, stored: &[String], stand_in: bool| match chosen {
        None => true,
        Some(chosen) if stored.is_empty() => chosen == "none" && !stand_in,
        Some(chosen) => same(chosen, &stored.join(",")),
    };
    let (schema, targets) =
        (&stored.schema, Vec::from_iter(stored.layout.targets().map(str::to_owned)));
    let named = schema.named_values.as_ref();
    let is_nested_alike = choices.records.as_ref().is_none_or(|path| match &schema.nesting {
        Some(nesting) => nesting.is_at(path),
        None => path == "none",
    });
    let is_named_alike = choices.name_column.as_ref().is_none_or(|name| {
        named
            .and_then(|named| named.name.as_ref())
            .or(schema.key.last())
            .is_some_and(|it| same(it, name))
    }) && choices
        .value_column
        .as_ref()
        .is_none_or(|values| named.is_some_and(|it| same(values, &it.values.join(","))));
    let known =
        choices.targets.iter().all(|chosen| targets.iter().any(|target| same(chosen, target)));
    let fits = known
        && (!choices.targets.is_empty() || schema.all_numeric)
        && same_set(&choices.inputs, stored.layout.inputs())
        && same_set(&choices.known, &known_inputs(&stored.layout));
    let fits = fits
        && is_nested_alike
        && is_named_alike
        && agrees(&choices.key, &schema.key, schema.message_key)
        && agrees(&choices.time, &schema.time, schema.message_time);
    let targets = if choices.targets.is_empty() { targets } else { choices.targets.clone() };
    fits.then(|| Detected {
        schema: Schema {
            key_format: choices.key_format.unwrap_or(schema.key_format),
            ..schema.clone()
        },
        targets,
        inputs: choices.inputs.clone(),
        known: choices.known.clone(),
        newest_first: false,
        shape: schema.recipe.map(|recipe| recipe.name().to_owned()),
    })
}

fn same_set(a: &[String], b: &[String]) -> bool {
    a.len() == b.len() && a.iter().all(|a| b.iter().any(|b| same(a, b)))
}

fn known_inputs(layout: &Layout) -> Vec<String> {
    layout.known().map(str::to_owned).collect()
}

/// The stored layout, with any new known inputs added.
fn add_known(config: &RunConfig, detected: &Detected, stored: &Layout) -> Result<Layout, Error> {
    let has = |names: &[String], name: &String| names.iter().any(|other| same(other, name));
    let before = known_inputs(stored);
    if !before.iter().all(|name| has(&detected.known, name)) {
        return mismatch(config, &format!("--known {}", before.join(",")));
    }
    let added = Vec::from_iter(detected.known.iter().filter(|name| !has(&before, name)));
    if let Some(name) = added.iter().find(|name| has(stored.columns(), name)) {
        return mismatch(config, &format!("`{name}` as a target or input, and not in --known"));
    }
    stored.clone().with_known(&added).or_else(|error| usage(error.to_string()))
}

/// The stored layout, with any new targets and known inputs added.
pub(super) fn layout(
    config: &RunConfig,
    detected: &Detected,
    stored: &Setup,
) -> Result<Layout, Error> {
    check_columns(config, &detected.schema, stored)?;
    let mut layout = add_known(config, detected, &stored.layout)?;
    if !same_set(&detected.inputs, layout.inputs()) {
        let inputs = layout.inputs().join(",");
        return mismatch(
            config,
            &if inputs.is_empty() {
                "no --inputs".to_owned()
            } else {
                format!("--inputs {inputs}")
            },
        );
    }
    // A detected target may just be empty today, but one left out of a list would be forgotten.
    let kept = layout
        .targets()
        .filter(|target| detected.targets.iter().any(|name| same(name, target)))
        .count();
    if let Some(name) = detected.targets.iter().find(|name| layout.known().any(|it| same(it, name)))
    {
        return usage(format!(
            "the column `{name}` is in both --targets and --known; name it once"
        ));
    }
    if kept == 0 || kept < layout.targets().count() && !detected.schema.all_numeric {
        return mismatch(
            config,
            &format!("--targets {}", Vec::from_iter(layout.targets()).join(",")),
        );
    }
    let as_stored = |name: &String| {
        layout.columns().iter().find(|column| same(column, name)).unwrap_or(name).clone()
    };
    layout.add_targets(&Vec::from_iter(detected.targets.iter().map(as_stored)));
    Ok(layout)
}

/// Another input may name its key and time differently, but one input must keep them.
fn check_columns(config: &RunConfig, schema: &Schema, stored: &Setup) -> Result<(), Error> {
    let both_kafka = !stored.topics.is_empty() && config.input.endpoint.topics().is_some();
    for (option, now, before) in
        [("key", &schema.key, &stored.schema.key), ("time", &schema.time, &stored.schema.time)]
    {
        let passed_over = before.iter().any(|before| schema.ignored.contains(before));
        if now != before && (both_kafka || passed_over) {
            return mismatch(
                config,
                &if before.is_empty() {
                    format!("no --{option}")
                } else {
                    format!("--{option} {}", before.join(","))
                },
            );
        }
    }
    if both_kafka
        && (&schema.named_values, schema.picks)
            != (&stored.schema.named_values, stored.schema.picks)
    {
        return mismatch(config, "another --name-column, --value-column or --targets");
    }
    if schema.key.is_empty() && !schema.message_key && !stored.schema.key.is_empty() {
        return mismatch(config, &format!("--key {}", stored.schema.key.join(",")));
    }
    Ok(())
}
