//! `/api/`: the paths that came before `/v1/`, in their released shapes. Nothing new goes here.

use foreflow_operators::Time;
use serde_json::{Value, json};

use super::api;
use super::failure::Failure;
use super::key_view::KeyView;
use super::parameters::Parameters;
use super::process::Monitor;
use super::queries::{Listing, Query, View};

const ROWS: usize = 50;

/// These paths ignore the parameters that they do not know.
fn parameter(query: &str, name: &str) -> Option<String> {
    let pair = query.split('&').find(|pair| pair.split('=').next() == Some(name))?;
    Parameters::parse(pair, &[name]).ok()?.text(name)
}

pub(super) async fn status(monitor: &Monitor) -> String {
    let figures = monitor.queries.stats().await.ok().map(|stats| {
        json!({
            "records": stats.summary.records,
            "forecasts": stats.summary.forecasts,
            "rejects": api::rejects(&stats),
            "keys": stats.summary.keys,
            "error": stats.summary.skill.ratio(),
            "anomalies": stats.anomalies,
            "silent": stats.silent,
            "rules": stats.rules,
            "lag": stats.lag,
            "latency": stats.latency,
            "checkpoint": stats.checkpoint,
        })
    });
    let (config, status) = (&monitor.config, monitor.handle.status());
    let status = json!({
        "input": config.input.endpoint.to_string(),
        "model": config.model.name(),
        "level": config.settings.level(),
        "processes": config.processes(),
        "healthy": status.stall.is_none(),
        "hindrance": status.not_ready,
        "figures": figures,
    });
    status.to_string()
}

pub(super) async fn keys(monitor: &Monitor, query: &str) -> Result<String, Failure> {
    let order = api::order(parameter(query, "order").as_deref().unwrap_or("surprise"))?;
    let search = parameter(query, "search").unwrap_or_default().to_lowercase();
    let listing = Listing { limit: ROWS, ..Listing::default() };
    let page = monitor.queries.page(Query::Keys { listing, search, order }).await?;
    let rows = page.items.iter().take(ROWS);
    let rows = rows.map(|(at, json)| row(&serde_json::from_str(json).unwrap_or_default(), at.rank));
    Ok(json!({"matches": page.total, "rows": Vec::from_iter(rows)}).to_string())
}

pub(super) async fn key(monitor: &Monitor, query: &str) -> Result<String, Failure> {
    let (key, target) = (parameter(query, "key").unwrap_or_default(), parameter(query, "target"));
    monitor.queries.json(Query::Key { key, target, view: View::Unversioned }).await
}

/// A row of `/v1/keys` under its earlier names.
fn row(row: &Value, rank: f64) -> Value {
    json!({
        "key": row["key"],
        "target": row["target"],
        "rank": rank,
        "surprise": row["surprise"],
        "error": row["error_ratio"],
        "quiet": row["idle_seconds"],
        "silent": row["silent"],
        "values": row["values"],
    })
}

/// The worker's answer to [`key`].
pub(super) fn detail(view: &KeyView<'_>) -> Result<String, Failure> {
    let (place, report) = (view.places.start, view.report()?);
    let point = |time: Option<Time>, value, expected, (lower, upper): (f64, f64), anomaly: bool| {
        // Dates are in milliseconds.
        let time =
            time.map(|time| time.magnitude() / if let Time::Instant(_) = time { 1e6 } else { 1.0 });
        json!({"time": time, "value": value, "expected": expected, "lower": lower, "upper": upper, "anomaly": anomaly})
    };
    let past = view.history.points(view.key, place, usize::MAX);
    let past = past.map(|p| point(Some(p.time()), p.value, p.expected, p.interval, p.anomaly));
    let forecasts = view.forecasts(None)?;
    let record = forecasts.iter().find(|record| record.target == view.history.targets[place]);
    let ahead = record.iter().flat_map(|record| record.steps.iter().zip(record.step_times));
    let ahead = ahead.map(|(step, time)| {
        point(*time, step.value, f64::NAN, step.interval.unwrap_or((f64::NAN, f64::NAN)), false)
    });
    let (warming, learned) = view.model(&report, place);
    let detail = json!({
        "row": row(&json!(view.history.row(view.key, place)), 0.0),
        "targets": Vec::from_iter(view.history.layout.targets()),
        "observations": report.observations,
        "step": report.frequency,
        "dated": matches!(report.latest, Some(Time::Instant(_))),
        "past": Vec::from_iter(past),
        "ahead": Vec::from_iter(ahead),
        "warming": warming,
        "embedding": learned.embedding,
        "blend": learned.blend,
        "rules": learned.rules,
    });
    Ok(detail.to_string())
}
