//! `/metrics`, in Prometheus's text format. The names and labels are promised to users.

use std::collections::BTreeMap;

use foreflow_operators::Reason;
use prometheus::{Gauge, IntCounter, IntCounterVec, Opts, Registry, TextEncoder};

use super::process::Monitor;
use super::stats::Stats;

/// These reasons are exported from zero, so that `rate()` counts their first reject.
const REASONS: [Reason; 6] =
    [Reason::Malformed, Reason::Key, Reason::Time, Reason::Value, Reason::Late, Reason::KeyLimit];

/// The metrics of every pipeline, and those of the forecasts. A gauge that has no value is left out.
pub(super) fn render(monitor: &Monitor) -> prometheus::Result<String> {
    let registry = Registry::new_custom(Some("foreflow".to_owned()), None)?;
    let Stats { summary, anomalies, alerts, silent, rules, .. } = monitor.stats();
    for (name, help, count) in [
        ("records_missing_total", "Records with no value for any target.", summary.counts.missing),
        ("forecasts_total", "Records made for the output.", summary.forecasts.unwrap_or(0)),
        ("anomalies_total", "Values flagged as anomalies.", anomalies),
        ("alerts_fired_total", "Alerts that have started.", alerts.fired),
        ("alerts_resolved_total", "Alerts that have ended.", alerts.resolved),
    ] {
        let counter = IntCounter::new(name, help)?;
        counter.inc_by(count);
        registry.register(Box::new(counter))?;
    }

    let opts = Opts::new("records_rejected_total", "Records that could not be learned.");
    let rejected = IntCounterVec::new(opts, &["reason"])?;
    let mut counts = BTreeMap::from(REASONS.map(|reason| (reason, 0)));
    counts.extend(&summary.rejects);
    for (reason, count) in counts {
        rejected.get_metric_with_label_values(&[reason.name()])?.inc_by(count);
    }
    registry.register(Box::new(rejected))?;

    let count = |count: u64| Some(count as f64);
    for (name, help, value) in [
        ("alerts_open", "Alerts that are firing.", count(alerts.open)),
        ("keys_silent", "Keys whose next value is long overdue.", count(silent)),
        ("rules", "Fuzzy rules in all the models.", count(rules)),
        (
            "error_ratio",
            "Recent one-step error over that of repeating the last value. Under 1 is better.",
            summary.skill.ratio(),
        ),
    ] {
        let Some(value) = value else { continue };
        let gauge = Gauge::new(name, help)?;
        gauge.set(value);
        registry.register(Box::new(gauge))?;
    }
    Ok(monitor.handle.metrics() + &TextEncoder::new().encode_to_string(&registry.gather())?)
}
