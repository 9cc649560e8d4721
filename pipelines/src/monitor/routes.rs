//! What each path serves. Those under `/api/` are the page's own, and may change with it.

use serde::Serialize;
use serde_json::{Map, Value, json};

use super::figures::Figures;
use super::questions::{Answer, List, Order, Question};
use super::server::{Request, Response};
use super::{Monitor, metrics};

const OK: &str = "200 OK";
const NOT_FOUND: &str = "404 Not Found";
const UNAVAILABLE: &str = "503 Service Unavailable";
const BROKEN: &str = "500 Internal Server Error";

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

pub(super) fn answer(monitor: &Monitor, request: &Request<'_>) -> Response {
    let check = |fault: Option<String>| match fault {
        Some(fault) => Response::text(UNAVAILABLE, &fault),
        None => Response::text(OK, "ok"),
    };
    match request.path {
        "/healthz" => check(monitor.stall()),
        "/readyz" => check(monitor.hindrance()),
        "/metrics" => match metrics::render(monitor) {
            Ok(text) => {
                Response { status: OK, content_type: prometheus::TEXT_FORMAT, body: text.into() }
            }
            Err(error) => Response::text(BROKEN, &error.to_string()),
        },
        _ if !monitor.config.monitor.allows(request.host) => Response::text(
            "403 Forbidden",
            "the page is not served under this name; use its address, or give --allow-host NAME",
        ),
        "/api/status" => as_json(&status(monitor)),
        "/api/keys" => keys(monitor, request).unwrap_or_else(|refusal| refusal),
        "/api/key" => key(monitor, request).unwrap_or_else(|refusal| refusal),
        path => match FILES.iter().find(|(known, ..)| *known == path) {
            Some(&(_, content_type, text)) => {
                Response { status: OK, content_type, body: text.into() }
            }
            None => Response::text(NOT_FOUND, "no such path; try /, /metrics, /healthz or /readyz"),
        },
    }
}

fn as_json(body: &impl Serialize) -> Response {
    match serde_json::to_string(body) {
        Ok(text) => Response { status: OK, content_type: "application/json", body: text.into() },
        Err(error) => Response::text(BROKEN, &error.to_string()),
    }
}

fn parameter(request: &Request<'_>, name: &str) -> Option<String> {
    let mut pairs = form_urlencoded::parse(request.query.as_bytes());
    pairs.find(|(known, _)| known == name).map(|(_, value)| value.into_owned())
}

fn ask(monitor: &Monitor, question: Question) -> Result<Vec<Answer>, Response> {
    monitor.switchboard.ask(question).map_err(|cause| Response::text(UNAVAILABLE, cause))
}

/// The pipeline, and the figures of the whole cluster if its workers answer.
fn status(monitor: &Monitor) -> Value {
    let figures = monitor.switchboard.ask(Question::Figures).ok().map(|answers| {
        let mut total = Figures::default();
        for answer in answers {
            if let Answer::Figures(figures) = answer {
                total.add(&figures);
            }
        }
        let Figures { summary, anomalies, silent, rules, lag, latency, checkpoint } = total;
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
    let config = &monitor.config;
    json!({
        "input": config.input.endpoint.to_string(),
        "model": config.model.name(),
        "level": config.settings.level(),
        "processes": config.processes(),
        "healthy": monitor.stall().is_none(),
        "hindrance": monitor.hindrance(),
        "figures": figures,
    })
}

fn keys(monitor: &Monitor, request: &Request<'_>) -> Result<Response, Response> {
    let order = match parameter(request, "order").as_deref() {
        None | Some("surprise") => Order::Surprise,
        Some("error") => Order::Error,
        Some("silence") => Order::Silence,
        Some("name") => Order::Name,
        Some(_) => {
            let advice = "no such order; give surprise, error, silence or name";
            return Err(Response::text("400 Bad Request", advice));
        }
    };
    let search = parameter(request, "search").unwrap_or_default().to_lowercase();
    let mut all = List::default();
    for answer in ask(monitor, Question::Keys { search, order })? {
        if let Answer::Keys(list) = answer {
            all.merge(list);
        }
    }
    Ok(as_json(&all))
}

fn key(monitor: &Monitor, request: &Request<'_>) -> Result<Response, Response> {
    let (key, target) =
        (parameter(request, "key").unwrap_or_default(), parameter(request, "target"));
    match ask(monitor, Question::Key { key, target })?.pop() {
        Some(Answer::Key(Some(detail))) => Ok(as_json(&detail)),
        _ => Err(Response::text(NOT_FOUND, "no such key or target; choose one from the list")),
    }
}
