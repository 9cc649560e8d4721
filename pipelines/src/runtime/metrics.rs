//! The metrics and health checks of every pipeline. The names are promised to users.

use foreflow_connectors::Error;
use hyper::StatusCode;
use prometheus::{Gauge, IntCounter, Opts, Registry, TextEncoder};

use super::status::{Handle, Status};
use crate::http::{self, Server};

impl Handle {
    /// The metrics of this process, in Prometheus's text format. A gauge that has no value is left
    /// out.
    pub fn metrics(&self) -> String {
        self.render().expect("every name is legal, and is used once")
    }

    fn render(&self) -> prometheus::Result<String> {
        let registry = Registry::new_custom(Some("foreflow".to_owned()), None)?;
        let Status { stall, not_ready, keys, lag, checkpoint, .. } = self.status();
        let (age, bytes) = checkpoint.map(|(age, bytes)| (age.as_secs_f64(), bytes as f64)).unzip();
        for (name, help, value) in [
            ("healthy", "1 unless the run has stalled.", Some(f64::from(stall.is_none()))),
            (
                "ready",
                "1 while the input is being processed.",
                Some(f64::from(not_ready.is_none())),
            ),
            (
                "lag_records",
                "Messages in the input topics that are not yet read.",
                lag.map(|lag| lag as f64),
            ),
            ("keys", "Keys that have state.", Some(keys as f64)),
            ("state_bytes", "Size of the latest checkpoint.", bytes),
            ("checkpoint_age_seconds", "Time since the latest checkpoint.", age),
        ] {
            let Some(value) = value else { continue };
            let gauge = Gauge::new(name, help)?;
            gauge.set(value);
            registry.register(Box::new(gauge))?;
        }
        let records = IntCounter::new("records_read_total", "Records read from the input.")?;
        records.inc_by(self.records());
        registry.register(Box::new(records))?;

        let opts = Opts::new("build_info", "Always 1. The label is the release.");
        let build = Gauge::with_opts(opts.const_label("version", env!("CARGO_PKG_VERSION")))?;
        build.set(1.0);
        registry.register(Box::new(build))?;
        registry.register(Box::new(self.latency().clone()))?;
        TextEncoder::new().encode_to_string(&registry.gather())
    }
}

/// Serves the metrics and the health checks, for as long as the result is held.
pub(super) fn serve(address: &str, handle: &Handle) -> Result<Server, Error> {
    let handle = handle.clone();
    http::start(address, "metrics", move |request| {
        std::future::ready(match request.uri().path() {
            "/healthz" => http::check(handle.status().stall),
            "/readyz" => http::check(handle.status().not_ready),
            "/metrics" => http::content(prometheus::TEXT_FORMAT, handle.metrics()),
            _ => {
                http::text(StatusCode::NOT_FOUND, "no such path; try /metrics, /healthz or /readyz")
            }
        })
    })
}
