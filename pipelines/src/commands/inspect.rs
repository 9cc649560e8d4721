//! `foreflow inspect`: what a checkpoint holds.

use std::fmt::Write;

use foreflow_connectors::{Error, Offsets, Topics, printable};
use foreflow_operators::{Fleet, FleetConfig, Time, shard_of};
use serde_json::{Value, json};

use super::saved::Saved;
use crate::Options;
use crate::config::{model_error, timing, usage};
use crate::summary::{counted, grouped};

/// The number of keys that the text names.
const NAMED: usize = 10;

/// Describes the newest checkpoint, or one key of it, as text or JSON. Takes no lock.
///
/// # Errors
/// If there is no checkpoint or no such key, or the checkpoint is damaged.
pub fn inspect(options: &Options) -> Result<String, Error> {
    let Some(root) = &options.inspect_state else {
        return usage("there is no folder to inspect; name one");
    };
    let key = options.inspect_key.as_deref();
    Saved::read(root, |saved| {
        let found = key.map_or_else(|| overview(saved), |key| one_key(saved, key))?;
        Ok(match (options.json, key) {
            (true, _) => format!("{found:#}\n"),
            (false, Some(_)) => key_text(&found),
            (false, None) => overview_text(saved, &found),
        })
    })
}

fn load(saved @ Saved { setup, .. }: &Saved, shard: usize) -> Result<Fleet, Error> {
    let settings = foreflow_models::ForecastSettings::default()
        .with_horizon(setup.horizon)
        .and_then(|s| s.with_levels(&setup.levels()));
    let config = FleetConfig::new(setup.layout.clone(), &setup.model).map_err(model_error)?;
    saved.restore(shard, Fleet::new(config.with_settings(settings.map_err(model_error)?)))
}

/// Reads every shard, and so also checks that none is damaged.
fn overview(saved @ Saved { manifest, setup, .. }: &Saved) -> Result<Value, Error> {
    let mut names: Vec<String> = Vec::new();
    for shard in manifest.shards.keys() {
        names.extend(load(saved, *shard)?.key_names().map(str::to_owned));
    }
    names.sort_unstable();
    let mut offsets = Offsets::default();
    for (topic, partition, offset) in
        manifest.offsets.iter().filter(|(name, ..)| Topics::is_legal(name))
    {
        offsets.set(topic, partition, offset);
    }
    let shards = manifest
        .shards
        .iter()
        .map(|(shard, file)| json!({"shard": shard, "keys": file.keys, "bytes": file.bytes}));
    Ok(json!({
        "format_version": manifest.version,
        "release": manifest.release,
        "generation": manifest.generation,
        "batch": manifest.batch,
        "time": Time::Instant((manifest.clock as i64).saturating_mul(1_000_000)).to_string(),
        "model": setup.model,
        "resampling": setup.resampling.as_ref().map(|resampling| timing::flags(Some(resampling), setup.layout.columns())),
        "corrections": setup.corrections,
        "horizon": setup.horizon,
        "horizon_span": setup.span.map(|_| setup.horizon().to_string()),
        "level": setup.level,
        "levels": setup.levels(),
        "key_columns": setup.schema.key,
        "time_columns": setup.schema.time,
        "targets": Vec::from_iter(setup.layout.targets()),
        "inputs": setup.layout.inputs(),
        "known": Vec::from_iter(setup.layout.known()),
        "timezone": setup.timezone,
        "holidays": setup.holidays,
        "offsets": offsets,
        "unfinished_file": setup.file.as_ref().map(|file| json!({"path": file.path, "next_line": manifest.offsets.get(&file.path, 0)})),
        "keys": manifest.keys(),
        "bytes": manifest.bytes(),
        "shards": Vec::from_iter(shards),
        "key_names": names,
    }))
}

fn overview_text(Saved { manifest, setup, .. }: &Saved, found: &Value) -> String {
    let mut text = String::new();
    let mut line = |heading: &str, body: String| _ = writeln!(text, "{heading:12}{body}");
    let (generation, batch, release) = (manifest.generation, manifest.batch, &manifest.release);
    line(
        "checkpoint",
        format!(
            "{}, generation {generation}, batch {batch} (foreflow {release}, format {})",
            plain(&found["time"]),
            manifest.version
        ),
    );
    line(
        "model",
        format!(
            "{} --horizon {} {}{}",
            setup.model_flags(),
            setup.horizon(),
            setup.level_flag(),
            if setup.corrections > 0 {
                format!(" --corrections {}", setup.corrections)
            } else {
                String::new()
            }
        ),
    );
    for (heading, field) in [
        ("key", "key_columns"),
        ("time", "time_columns"),
        ("targets", "targets"),
        ("inputs", "inputs"),
        ("known", "known"),
        ("resampling", "resampling"),
        ("time zone", "timezone"),
        ("holidays", "holidays"),
    ] {
        line(heading, plain(&found[field]));
    }
    for (topic, offsets) in found["offsets"].as_object().into_iter().flatten() {
        let offsets = offsets.as_object().into_iter().flatten();
        let offsets =
            offsets.map(|(partition, offset)| format!("partition {partition} at {offset}"));
        line("offsets", format!("{topic}: {}", Vec::from_iter(offsets).join(", ")));
    }
    if let Some(file) = &setup.file {
        line(
            "unfinished",
            format!("{}, from line {}", file.path, found["unfinished_file"]["next_line"]),
        );
    }
    let (keys, bytes) = (manifest.keys(), manifest.bytes());
    let shards = counted(manifest.shards.len() as u64, "shard");
    line(
        "size",
        format!(
            "{} in {shards}, {} bytes ({} a key)",
            counted(keys, "key"),
            grouped(bytes),
            grouped(bytes / keys.max(1))
        ),
    );
    let names = items(&found["key_names"]).take(NAMED).map(Value::to_string);
    line("keys", Vec::from_iter(names).join(", ") + if keys > NAMED as u64 { ", …" } else { "" });
    text
}

fn one_key(saved @ Saved { setup, .. }: &Saved, key: &str) -> Result<Value, Error> {
    let fleet = load(saved, shard_of(key))?;
    let Some(report) = fleet.report(key) else {
        return Err(Error::Failed(format!(
            "the checkpoint has no key {key:?}; leave out --key, and --json lists them all"
        )));
    };
    let columns = setup.layout.columns();
    let models =
        setup.layout.groups().iter().zip(report.models).map(|(group, (warming, learned))| {
            let names = Vec::from_iter(group.columns.iter().map(|column| &columns[*column]));
            json!({
                "targets": names[..group.targets],
                "variates": names,
                "warming": warming,
                "embedding": learned.embedding,
                "rules": learned.rules,
                "blend": learned.blend,
            })
        });
    Ok(json!({
        "key": key,
        "shard": shard_of(key),
        "model": setup.model.name(),
        "observations": report.observations,
        "latest": report.latest.map(|time| time.to_string()),
        "step": report.frequency,
        "alerts": Vec::from_iter(fleet.alerts_of(key).iter().map(|alert| {
            json!({"target": columns[alert.target], "rule": alert.rule, "time": alert.time.to_string()})
        })),
        "models": Vec::from_iter(models),
    }))
}

fn key_text(found: &Value) -> String {
    let observations = counted(found["observations"].as_u64().unwrap_or(0), "observation");
    let step = found["step"].as_str().map_or(String::new(), |step| format!(", {step}"));
    let mut text = format!(
        "key {}: {observations}{step}, the latest at {}\n",
        found["key"],
        plain(&found["latest"])
    );
    for alert in items(&found["alerts"]) {
        let [rule, target, time] = ["rule", "target", "time"].map(|field| plain(&alert[field]));
        text += &format!("the alert `{rule}` of {target} has been firing since {time}\n");
    }
    for model in items(&found["models"]) {
        let warming = if model["warming"] == true { ", still warming" } else { "" };
        text += &format!("\n{} of {}{warming}\n", plain(&found["model"]), plain(&model["targets"]));
        if model["variates"] != model["targets"] {
            text += &format!("  it reads {}\n", plain(&model["variates"]));
        }
        for part in ["embedding", "blend", "rules"]
            .into_iter()
            .filter(|part| items(&model[part]).next().is_some())
        {
            text += &format!("  {part}\n");
            items(&model[part]).for_each(|sentence| text += &format!("    {}\n", plain(sentence)));
        }
    }
    text
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

/// A value as text with no control characters.
fn plain(value: &Value) -> String {
    match value {
        Value::String(text) => printable(text),
        Value::Array(list) if !list.is_empty() => Vec::from_iter(list.iter().map(plain)).join(", "),
        _ => "none".to_owned(),
    }
}
