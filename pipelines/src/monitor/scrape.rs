//! `/metrics/forecasts`: the open alerts and current forecasts of the whole cluster, in Prometheus's
//! text format. The names and labels are promised to users.
//!
//! Alerts come first under the cap, and then whole keys by name, so the same series come each time.

use std::collections::BTreeMap;

use foreflow_operators::Horizon;
use prometheus::TextEncoder;
use prometheus::proto::{Gauge, LabelPair, Metric, MetricFamily, MetricType};
use tokio::time::{Instant, timeout_at};

use super::backlog::QUERY_TIMEOUT;
use super::failure::Failure;
use super::parameters::Parameters;
use super::process::Monitor;
use super::queries::{Answer, Listing, Order, Query, Sample};

/// Each gauge's name after `foreflow_`, and its help.
const GAUGES: [(&str, &str); 7] = [
    ("series_limit", "The most series of keys in this scrape."),
    ("series_left_out", "Series that did not fit under the limit, or were not computed in time."),
    ("alert_firing", "1 for each open alert."),
    ("value", "The latest observed value."),
    ("forecast", "The forecast of the next step, and of the last step of the horizon."),
    ("forecast_lower", "The lower end of the forecast's interval."),
    ("forecast_upper", "The upper end of the forecast's interval."),
];

#[derive(Default)]
struct Gauges(BTreeMap<&'static str, Vec<Metric>>);

impl Gauges {
    fn add(&mut self, name: &'static str, labels: &[(&str, &str)], value: f64) {
        let pair = |(name, value): &(&str, &str)| {
            let mut pair = LabelPair::default();
            pair.set_name((*name).to_owned());
            pair.set_value((*value).to_owned());
            pair
        };
        let (mut metric, mut gauge) =
            (Metric::from_label(labels.iter().map(pair).collect()), Gauge::default());
        gauge.set_value(value);
        metric.set_gauge(gauge);
        self.0.entry(name).or_default().push(metric);
    }

    /// `horizons` names the steps of the `sample` that are wanted.
    fn add_sample(&mut self, key: &str, sample: &Sample, horizons: &[&str]) {
        let (key, target) = (("key", key), ("target", sample.target.as_str()));
        if sample.value.is_finite() {
            self.add("value", &[key, target], sample.value);
        }
        for (horizon, (value, interval)) in horizons.iter().zip(sample.steps) {
            let labels = [key, target, ("horizon", horizon)];
            self.add("forecast", &labels, value);
            if let Some((lower, upper)) = interval {
                self.add("forecast_lower", &labels, lower);
                self.add("forecast_upper", &labels, upper);
            }
        }
    }

    fn encode(mut self) -> prometheus::Result<String> {
        let families = GAUGES.iter().filter_map(|(name, help)| {
            let mut family = MetricFamily::default();
            family.set_metric(self.0.remove(name)?);
            family.set_name(format!("foreflow_{name}"));
            family.set_help((*help).to_owned());
            family.set_field_type(MetricType::GAUGE);
            Some(family)
        });
        TextEncoder::new().encode_to_string(&Vec::from_iter(families))
    }
}

pub(super) async fn render(
    monitor: &Monitor,
    query: &str,
) -> Result<prometheus::Result<String>, Failure> {
    let (given, deadline) =
        (Parameters::parse(query, &["prefix", "horizon"])?, Instant::now() + QUERY_TIMEOUT);
    let (horizon, prefix) = (given.horizon()?, given.text("prefix").unwrap_or_default());
    let last = horizon.unwrap_or(monitor.config.horizon).to_string();
    let horizons = if last == "1" { &["1"][..] } else { &["1", &last] };
    let listing = |limit| Listing { prefix: prefix.clone(), after: None, limit, for_scrape: true };
    let (cap, mut gauges) = (monitor.config.monitor.max_series, Gauges::default());

    let mut alerts = monitor.queries.page(Query::Alerts(listing(cap))).await?;
    alerts.items.truncate(cap);
    for (alert, _) in &alerts.items {
        let labels = [("key", &*alert.key), ("target", &alert.target), ("rule", &alert.rule)];
        gauges.add("alert_firing", &labels, 1.0);
    }

    let per_key =
        monitor.targets.get().map_or(1, |count| *count.max(&1)) * (1 + 3 * horizons.len());
    let room = (cap - alerts.items.len()) / per_key;
    let keys = Query::Keys { listing: listing(room), search: String::new(), order: Order::Name };
    let keys = monitor.queries.page(keys).await?;
    let names = keys.items.into_iter().take(room).map(|(position, _)| position.key).collect();
    let samples = samples(monitor, names, horizon, deadline).await?;
    for (key, samples) in &samples {
        samples.iter().for_each(|sample| gauges.add_sample(key, sample, horizons));
    }

    let missing = |total: Option<usize>, shown| total.unwrap_or(0).saturating_sub(shown);
    let left_out =
        missing(alerts.total, alerts.items.len()) + missing(keys.total, samples.len()) * per_key;
    gauges.add("series_limit", &[], cap as f64);
    gauges.add("series_left_out", &[], left_out as f64);
    Ok(gauges.encode())
}

/// The samples of as many of the `keys` as the workers reach by the `deadline`.
async fn samples(
    monitor: &Monitor,
    mut keys: Vec<String>,
    horizon: Option<Horizon>,
    deadline: Instant,
) -> Result<BTreeMap<String, Vec<Sample>>, Failure> {
    let mut all = BTreeMap::new();
    while !keys.is_empty() {
        let asked = monitor.queries.ask(Query::Samples { keys: keys.clone(), horizon });
        let Ok(Ok(answers)) = timeout_at(deadline, asked).await else { break };
        for answer in answers {
            if let Answer::Samples(samples) = answer {
                all.extend(samples?.into_iter().map(|(at, samples)| (keys[at].clone(), samples)));
            }
        }
        keys.retain(|key| !all.contains_key(key));
    }
    Ok(all)
}
