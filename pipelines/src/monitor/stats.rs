//! The statistics of a worker, which add up to those of a process or a cluster.

use serde::{Deserialize, Serialize};

use crate::Summary;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Checkpoint {
    /// In seconds.
    pub(super) age: f64,
    pub(super) bytes: u64,
}

/// The alerts that are open, and those that have started and ended in this run.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct AlertCounts {
    pub(super) open: u64,
    pub(super) fired: u64,
    pub(super) resolved: u64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Stats {
    /// Its `skill` covers only recent forecasts.
    pub(super) summary: Summary,
    pub(super) anomalies: u64,
    pub(super) alerts: AlertCounts,
    pub(super) silent: u64,
    pub(super) rules: u64,
    /// None unless the input is on Kafka.
    pub(super) lag: Option<u64>,
    /// The latency of the latest batch, in seconds.
    pub(super) latency: Option<f64>,
    pub(super) checkpoint: Option<Checkpoint>,
}

impl Stats {
    pub(super) fn add(&mut self, other: &Stats) {
        self.summary.add(&other.summary);
        self.anomalies += other.anomalies;
        self.alerts.open += other.alerts.open;
        self.alerts.fired += other.alerts.fired;
        self.alerts.resolved += other.alerts.resolved;
        self.silent += other.silent;
        self.rules += other.rules;
        self.lag = self.lag.into_iter().chain(other.lag).reduce(|a, b| a + b);
        self.latency = self.latency.into_iter().chain(other.latency).reduce(f64::max);
        self.checkpoint = self.checkpoint.or(other.checkpoint);
    }
}
