//! What each path serves, and to whom.

use std::sync::Arc;

use hyper::StatusCode;
use hyper::header::{AUTHORIZATION, HOST, HeaderName};

use super::failure::{Cause, Failure};
use super::process::Monitor;
use super::{api, metrics, scrape, unversioned};
use crate::http::{Request, Response, check, content, text};

const JSON: &str = "application/json";
const SCRIPT: &str = "text/javascript; charset=utf-8";
/// The files that hold no data, and so need no token: each one's path, type and text.
const FILES: [(&str, &str, &str); 9] = [
    ("/", "text/html; charset=utf-8", include_str!("page/index.html")),
    ("/style.css", "text/css; charset=utf-8", include_str!("page/style.css")),
    ("/icon.svg", "image/svg+xml", include_str!("page/icon.svg")),
    ("/api.js", SCRIPT, include_str!("page/api.js")),
    ("/app.js", SCRIPT, include_str!("page/app.js")),
    ("/chart.js", SCRIPT, include_str!("page/chart.js")),
    ("/text.js", SCRIPT, include_str!("page/text.js")),
    ("/views.js", SCRIPT, include_str!("page/views.js")),
    ("/v1/openapi.json", JSON, include_str!("openapi.json")),
];

pub(super) async fn route(monitor: Arc<Monitor>, request: Request) -> Response {
    match request.uri().path() {
        "/healthz" => check(monitor.handle.status().stall),
        "/readyz" => check(monitor.handle.status().not_ready),
        "/metrics" => prometheus_text(metrics::render(&monitor)),
        _ => guarded(&monitor, request).await.unwrap_or_else(|failure| failure.response()),
    }
}

/// Serves a path that needs an allowed host name, and the token unless it is a file.
async fn guarded(monitor: &Monitor, request: Request) -> Result<Response, Failure> {
    let (config, (request, _)) = (&monitor.config.monitor, request.into_parts());
    let header = |name: HeaderName| request.headers.get(name).map_or(&[][..], |it| it.as_bytes());
    let (path, query) = (request.uri.path(), request.uri.query().unwrap_or_default());
    if !config.allows(&String::from_utf8_lossy(header(HOST))) {
        return Err(Cause::ForbiddenHost.because(
            "this is not served under that host name; use the address, or give --allow-host NAME",
        ));
    }
    if let Some(&(_, content_type, body)) = FILES.iter().find(|(known, ..)| *known == path) {
        return Ok(content(content_type, body.to_owned()));
    }
    if config.token.as_ref().is_some_and(|token| !token.is_in(header(AUTHORIZATION))) {
        return Err(Cause::Unauthorized.because(
            "the token is missing or wrong; send the header `Authorization: Bearer TOKEN`",
        ));
    }
    let body = match path {
        "/metrics/forecasts" => return Ok(prometheus_text(scrape::render(monitor, query).await?)),
        "/v1/status" => api::status(monitor, query).await?,
        "/v1/keys" => api::keys(monitor, query).await?,
        "/v1/key" => api::key(monitor, query).await?,
        "/v1/forecast" => api::forecast(monitor, query).await?,
        "/v1/history" => api::history(monitor, query).await?,
        "/v1/rules" => api::rules(monitor, query).await?,
        "/v1/alerts" => api::alerts(monitor, query).await?,
        "/api/status" => unversioned::status(monitor).await,
        "/api/keys" => unversioned::keys(monitor, query).await?,
        "/api/key" => unversioned::key(monitor, query).await?,
        _ => {
            return Err(Cause::UnknownPath.because(
                "no such path; try /, /metrics, /healthz, /readyz, or one that /v1/openapi.json lists",
            ));
        }
    };
    Ok(content(JSON, body + "\n"))
}

fn prometheus_text(body: prometheus::Result<String>) -> Response {
    match body {
        Ok(body) => content(prometheus::TEXT_FORMAT, body),
        Err(error) => text(StatusCode::INTERNAL_SERVER_ERROR, &error.to_string()),
    }
}
