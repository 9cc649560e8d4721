//! What each path serves. Those under `/api/` are the page's own, and may change with it.

use std::sync::Arc;

use hyper::StatusCode;
use hyper::header::HOST;
use serde::Serialize;
use serde_json::{Map, Value, json};

use super::metrics;
use super::process::Monitor;
use super::queries::{Answer, List, Order, Query};
use super::stats::Stats;
use crate::http::{Request, Response, check, content, text};

const SCRIPT: &str = "text/javascript; charset=utf-8";
/// The page's files: each one's path, type and text.
const FILES: [(&str, &str, &str); 7] = [
    ("/", "text/html; charset=utf-8", include_str!("page/index.html")),
    ("/style.css", "text/css; charset=utf-8", include_str!("page/style.css")),
    ("/icon.svg", "image/svg+xml", include_str!("page/icon.svg")),
    ("/app.js", SCRIPT, include_str!("page/app.js")),
    ("/chart.js", SCRIPT, include_str!("page/chart.js")),
    ("/text.js", SCRIPT, include_str!("page/text.js")),
    ("/views.js", SCRIPT, include_str!("page/views.js")),
];

pub(super) async fn route(monitor: Arc<Monitor>, request: Request) -> Response {
    let host = request.headers().get(HOST).map_or(&[][..], |host| host.as_bytes());
    let parameters = request.uri().query().unwrap_or_default();
    match request.uri().path() {
        "/healthz" => check(monitor.handle.status().stall),
        "/readyz" => check(monitor.handle.status().not_ready),
        "/metrics" => match metrics::render(&monitor) {
            Ok(body) => content(prometheus::TEXT_FORMAT, body),
            Err(error) => text(StatusCode::INTERNAL_SERVER_ERROR, &error.to_string()),
        },
        _ if !monitor.config.monitor.allows(&String::from_utf8_lossy(host)) => text(
            StatusCode::FORBIDDEN,
            "the page is not served under this name; use its address, or give --allow-host NAME",
        ),
        "/api/status" => as_json(&status(&monitor).await),
        "/api/keys" => keys(&monitor, parameters).await,
        "/api/key" => key(&monitor, parameters).await,
        path => match FILES.iter().find(|(known, ..)| *known == path) {
            Some(&(_, content_type, body)) => content(content_type, body.to_owned()),
            None => {
                text(StatusCode::NOT_FOUND, "no such path; try /, /metrics, /healthz or /readyz")
            }
        },
    }
}

fn as_json(body: &impl Serialize) -> Response {
    match serde_json::to_string(body) {
        Ok(body) => content("application/json", body),
        Err(error) => text(StatusCode::INTERNAL_SERVER_ERROR, &error.to_string()),
    }
}

fn parameter(parameters: &str, name: &str) -> Option<String> {
    let mut pairs = form_urlencoded::parse(parameters.as_bytes());
    pairs.find(|(known, _)| known == name).map(|(_, value)| value.into_owned())
}

/// The pipeline, and the statistics of the whole cluster if its workers answer.
async fn status(monitor: &Monitor) -> Value {
    let stats = monitor.queries.ask(Query::Stats).await.ok().map(|answers| {
        let mut total = Stats::default();
        for answer in answers {
            if let Answer::Stats(stats) = answer {
                total.add(&stats);
            }
        }
        let Stats { summary, anomalies, silent, rules, lag, latency, checkpoint } = total;
        let rejects = summary.rejects.iter().map(|(why, count)| (why.name().into(), json!(count)));
        json!({
            "records": summary.records,
            "forecasts": summary.forecasts,
            "rejects": Map::from_iter(rejects),
            "keys": summary.keys,
            "error": summary.skill.ratio(),
            "anomalies": anomalies,
            "silent": silent,
            "rules": rules,
            "lag": lag,
            "latency": latency,
            "checkpoint": checkpoint,
        })
    });
    let (config, status) = (&monitor.config, monitor.handle.status());
    json!({
        "input": config.input.endpoint.to_string(),
        "model": config.model.name(),
        "level": config.settings.level(),
        "processes": config.processes(),
        "healthy": status.stall.is_none(),
        "hindrance": status.not_ready,
        "figures": stats,
    })
}

async fn keys(monitor: &Monitor, parameters: &str) -> Response {
    let order = match parameter(parameters, "order").as_deref() {
        None | Some("surprise") => Order::Surprise,
        Some("error") => Order::Error,
        Some("silence") => Order::Silence,
        Some("name") => Order::Name,
        Some(_) => {
            let advice = "no such order; give surprise, error, silence or name";
            return text(StatusCode::BAD_REQUEST, advice);
        }
    };
    let search = parameter(parameters, "search").unwrap_or_default().to_lowercase();
    let answers = match monitor.queries.ask(Query::Keys { search, order }).await {
        Ok(answers) => answers,
        Err(cause) => return text(StatusCode::SERVICE_UNAVAILABLE, cause),
    };
    let mut all = List::default();
    for answer in answers {
        if let Answer::Keys(list) = answer {
            all.merge(list);
        }
    }
    as_json(&all)
}

async fn key(monitor: &Monitor, parameters: &str) -> Response {
    let (key, target) =
        (parameter(parameters, "key").unwrap_or_default(), parameter(parameters, "target"));
    match monitor.queries.ask(Query::Key { key, target }).await.as_deref() {
        Ok([Answer::Key(Some(detail))]) => as_json(detail),
        Ok(_) => text(StatusCode::NOT_FOUND, "no such key or target; choose one from the list"),
        Err(cause) => text(StatusCode::SERVICE_UNAVAILABLE, cause),
    }
}
