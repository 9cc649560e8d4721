//! One worker's open alerts, in the order of their list.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included, Unbounded};

use foreflow_operators::{Alert, AlertState, Fleet};
use serde::Serialize;

use super::json::{JsonTime, to_json};
use super::paging::{Page, Position};
use super::queries::Listing;
use super::stats::AlertCounts;

/// A key, a target and a rule.
type Name = (String, String, String);

pub(super) struct OpenAlerts {
    columns: Vec<String>,
    open: BTreeMap<Name, Alert>,
    fired: u64,
    resolved: u64,
}

/// An alert as the API gives it.
#[derive(Serialize)]
pub(super) struct AlertRow<'a> {
    key: &'a str,
    target: &'a str,
    time: JsonTime,
    state: &'static str,
    rule: &'a str,
    limit: Option<f64>,
    crossing: Option<JsonTime>,
    value: f64,
}

impl<'a> AlertRow<'a> {
    pub(super) fn new(alert: &'a Alert, columns: &'a [String]) -> AlertRow<'a> {
        AlertRow {
            key: &alert.key,
            target: &columns[alert.target],
            time: JsonTime(alert.time),
            state: alert.state.name(),
            rule: &alert.rule,
            limit: alert.limit,
            crossing: alert.crossing.map(JsonTime),
            value: alert.value,
        }
    }
}

impl OpenAlerts {
    pub(super) fn new(columns: &[String]) -> OpenAlerts {
        OpenAlerts { columns: columns.to_vec(), open: BTreeMap::new(), fired: 0, resolved: 0 }
    }

    fn name(&self, alert: &Alert) -> Name {
        (alert.key.clone(), self.columns[alert.target].clone(), alert.rule.clone())
    }

    /// Follows the alerts that started or ended in a batch.
    pub(super) fn record(&mut self, alerts: &[Alert]) {
        for alert in alerts {
            if alert.state == AlertState::Firing {
                self.fired += 1;
                self.open.insert(self.name(alert), alert.clone());
            } else {
                self.resolved += 1;
                self.open.remove(&self.name(alert));
            }
        }
    }

    /// Takes over the alerts of `fleet`, which has those of restored keys and not of dropped ones.
    pub(super) fn scan(&mut self, fleet: &Fleet) {
        self.open = fleet.open_alerts().map(|alert| (self.name(&alert), alert)).collect();
    }

    pub(super) fn counts(&self) -> AlertCounts {
        AlertCounts { open: self.open.len() as u64, fired: self.fired, resolved: self.resolved }
    }

    pub(super) fn list(&self, Listing { prefix, after, limit, for_scrape }: &Listing) -> Page {
        let first = (prefix.clone(), String::new(), String::new());
        let after = after.clone().map(|last| (last.key, last.target, last.rule));
        let from = |start| {
            self.open.range((start, Unbounded)).take_while(|(name, _)| name.0.starts_with(prefix))
        };
        let start = after.filter(|last| *last >= first).map_or(Included(first.clone()), Excluded);
        let items = from(start).take(limit + 1).map(|(name, alert)| {
            let (key, target, rule) = name.clone();
            let json = (!for_scrape).then(|| to_json(&AlertRow::new(alert, &self.columns)));
            (Position { rank: 0.0, key, target, rule }, json.unwrap_or_default())
        });
        let total = match prefix.as_str() {
            "" => Some(self.open.len()),
            _ => for_scrape.then(|| from(Included(first)).count()),
        };
        Page { total, items: items.collect() }
    }
}
