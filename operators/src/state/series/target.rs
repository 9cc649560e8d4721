//! What a key keeps for one target, beside its model.

use foreflow_models::{AnomalyKind, Forecast, stored};
use serde::{Deserialize, Serialize};

use crate::state::alerts::Observed;
use crate::{Horizon, Prediction, Time};

#[derive(Clone, Debug, Default)]
pub(super) struct Target {
    /// Its last value.
    pub(super) last: Option<f64>,
    /// The rest of that value's record. Version 1 did not keep it.
    pub(super) record: Option<Head>,
    /// That whole record, if it is yet to be emitted and steps without a value have followed, with
    /// the horizon that it was made for.
    pub(super) kept: Option<Box<(Prediction<()>, Horizon)>>,
    /// The sums of its one-step errors in this run, and of those of repeating the last value.
    pub(super) error: f64,
    pub(super) baseline: f64,
}

stored! {
    Target, version 2 {
        last: Option<f64>, record: Option<Head>, kept: Option<Box<(Prediction<()>, Horizon)>>,
    } scratch { error, baseline }
    steps { 1 => |old: Score1| Target { last: old.last, ..Target::default() } }
}

#[derive(Deserialize)]
#[serde(rename = "Score")]
struct Score1 {
    last: Option<f64>,
}

/// A record without its value and its steps.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Head {
    pub(super) time: Time,
    pub(super) tick: u64,
    expected: Option<f64>,
    score: f64,
    anomaly: bool,
    kind: Option<AnomalyKind>,
    pub(super) is_emitted: bool,
}

impl Head {
    #[inline(always)]
    pub(super) fn new(time: Time, tick: u64, forecast: &Forecast, is_emitted: bool) -> Head {
        let Forecast { expected, score, anomaly, kind, .. } = *forecast;
        Head { time, tick, expected, score, anomaly, kind, is_emitted }
    }

    /// Writes what it says of its value into a `forecast`.
    pub(super) fn restore(&self, forecast: &mut Forecast) {
        (forecast.expected, forecast.score) = (self.expected, self.score);
        (forecast.anomaly, forecast.kind) = (self.anomaly, self.kind);
    }
}

impl Target {
    #[inline(always)]
    pub(super) fn add(&mut self, value: f64, head: Head) {
        if let (Some(last), Some(expected)) = (self.last.replace(value), head.expected) {
            self.error += (value - expected).abs();
            self.baseline += (value - last).abs();
        }
        (self.record, self.kept) = (Some(head), None);
    }

    /// Whether its last record is yet to be emitted.
    #[inline]
    pub(super) fn is_pending(&self) -> bool {
        self.record.as_ref().is_some_and(|head| !head.is_emitted)
    }

    pub(super) fn observed(&self) -> Option<Observed> {
        Some((self.record.as_ref()?.time, self.last?))
    }

    /// The latest value of any of a key's `targets`, and of those at one time the first.
    pub(super) fn latest(targets: &[Target]) -> Option<Observed> {
        let known = targets.iter().rev().filter_map(|it| Some((it.record?.tick, it.observed()?)));
        known.max_by_key(|(tick, _)| *tick).map(|(_, observed)| observed)
    }
}
