//! `/v1/`: turns each request into a query. `openapi.json` describes it, and is promised to users.

use serde_json::{Map, Value, json};

use super::failure::Failure;
use super::paging::Position;
use super::parameters::{Parameters, invalid};
use super::process::Monitor;
use super::queries::{Listing, Order, Query, View};
use super::stats::Stats;
use super::trace::LENGTH;

/// The items in a page: by default, and at most.
const PAGE: (usize, usize) = (100, 1000);

/// The pipeline, and the totals of the whole cluster if its workers answer.
pub(super) async fn status(monitor: &Monitor, query: &str) -> Result<String, Failure> {
    Parameters::parse(query, &[])?;
    let totals = monitor.queries.stats().await.ok().map(|stats| {
        let checkpoint =
            stats.checkpoint.map(|it| json!({"age_seconds": it.age, "bytes": it.bytes}));
        json!({
            "records": stats.summary.records,
            "forecasts": stats.summary.forecasts.unwrap_or(0),
            "rejects": rejects(&stats),
            "keys": stats.summary.keys,
            "silent_keys": stats.silent,
            "anomalies": stats.anomalies,
            "alerts": stats.alerts,
            "rules": stats.rules,
            "error_ratio": stats.summary.skill.ratio(),
            "lag": stats.lag,
            "latency_seconds": stats.latency,
            "checkpoint": checkpoint,
        })
    });
    let (config, status) = (&monitor.config, monitor.handle.status());
    let status = json!({
        "version": env!("CARGO_PKG_VERSION"),
        "input": config.input.endpoint.to_string(),
        "model": config.model.name(),
        "levels": config.settings.levels(),
        "processes": config.processes(),
        "healthy": status.stall.is_none(),
        "ready": status.not_ready.is_none(),
        "reason": status.not_ready,
        "totals": totals,
    });
    Ok(status.to_string())
}

/// The count of each reason.
pub(super) fn rejects(stats: &Stats) -> Map<String, Value> {
    stats.summary.rejects.iter().map(|(why, count)| (why.name().into(), json!(count))).collect()
}

pub(super) fn order(name: &str) -> Result<Order, Failure> {
    match name {
        "name" => Ok(Order::Name),
        "surprise" => Ok(Order::Surprise),
        "error" => Ok(Order::Error),
        "silence" => Ok(Order::Silence),
        _ => Err(invalid("order", name, "name, surprise, error or silence")),
    }
}

fn listing(given: &Parameters, list: &str) -> Result<Listing, Failure> {
    Ok(Listing {
        prefix: given.text("prefix").unwrap_or_default(),
        after: given.text("cursor").map(|cursor| Position::of_cursor(&cursor, list)).transpose()?,
        limit: given.limit(PAGE.0, PAGE.1)?,
        for_scrape: false,
    })
}

pub(super) async fn keys(monitor: &Monitor, query: &str) -> Result<String, Failure> {
    let given = Parameters::parse(query, &["prefix", "search", "order", "limit", "cursor"])?;
    let list = given.text("order").unwrap_or("name".to_owned());
    let (order, listing) = (order(&list)?, listing(&given, &list)?);
    let (limit, search) = (listing.limit, given.text("search").unwrap_or_default().to_lowercase());
    let page = monitor.queries.page(Query::Keys { listing, search, order }).await?;
    Ok(page.to_json("keys", &list, limit))
}

pub(super) async fn alerts(monitor: &Monitor, query: &str) -> Result<String, Failure> {
    let listing = listing(&Parameters::parse(query, &["prefix", "limit", "cursor"])?, "alerts")?;
    let limit = listing.limit;
    Ok(monitor.queries.page(Query::Alerts(listing)).await?.to_json("alerts", "alerts", limit))
}

pub(super) async fn key(monitor: &Monitor, query: &str) -> Result<String, Failure> {
    view(monitor, &Parameters::parse(query, &["key"])?, View::Summary).await
}

pub(super) async fn forecast(monitor: &Monitor, query: &str) -> Result<String, Failure> {
    let given = Parameters::parse(query, &["key", "target", "horizon"])?;
    view(monitor, &given, View::Forecast(given.horizon()?)).await
}

pub(super) async fn history(monitor: &Monitor, query: &str) -> Result<String, Failure> {
    let given = Parameters::parse(query, &["key", "target", "limit"])?;
    view(monitor, &given, View::History(given.limit(LENGTH, LENGTH)?)).await
}

pub(super) async fn rules(monitor: &Monitor, query: &str) -> Result<String, Failure> {
    view(monitor, &Parameters::parse(query, &["key", "target"])?, View::Rules).await
}

async fn view(monitor: &Monitor, given: &Parameters, view: View) -> Result<String, Failure> {
    monitor.queries.json(Query::Key { key: given.key()?, target: given.text("target"), view }).await
}
