//! What the API gives of one key: its summary, forecast, history and rules.

use std::ops::Range;
use std::time::Duration;

use foreflow_connectors::suggest;
use foreflow_models::{Description, ForecastSettings};
use foreflow_operators::{Fleet, Forecasts, Horizon, KeyReport, Time};
use serde::Serialize;
use serde_json::json;

use super::alerts::AlertRow;
use super::failure::{Cause, Failure};
use super::history::RecentHistory;
use super::json::{JsonTime, to_json};
use super::trace::Point;

/// The most steps that one query may have computed, over all of a key's targets.
const MAX_STEPS: usize = 100_000;

pub(super) struct KeyView<'a> {
    fleet: &'a Fleet,
    pub(super) history: &'a RecentHistory,
    pub(super) key: &'a str,
    /// The wanted targets, as places among all the targets.
    pub(super) places: Range<usize>,
}

#[derive(Serialize)]
struct ForecastRow<'a> {
    key: &'a str,
    target: &'a str,
    step: usize,
    time: Option<JsonTime>,
    value: f64,
    lower: Option<f64>,
    upper: Option<f64>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    intervals: Vec<IntervalRow>,
}

#[derive(Serialize)]
struct IntervalRow {
    level: f64,
    lower: Option<f64>,
    upper: Option<f64>,
}

#[derive(Serialize)]
struct HistoryRow<'a> {
    key: &'a str,
    target: &'a str,
    time: JsonTime,
    value: f64,
    expected: f64,
    lower: f64,
    upper: f64,
    anomaly: bool,
    score: f64,
    kind: Option<&'static str>,
    warming: bool,
}

fn unknown_key() -> Failure {
    Cause::UnknownKey.because("there is no such key at present; /v1/keys lists them")
}

impl<'a> KeyView<'a> {
    /// With no `target`, a view of all of them.
    pub(super) fn new(
        fleet: &'a Fleet,
        history: &'a RecentHistory,
        key: &'a str,
        target: Option<&str>,
    ) -> Result<KeyView<'a>, Failure> {
        if !fleet.contains(key) {
            return Err(unknown_key());
        }
        let mut places = 0..history.targets.len();
        if let Some(target) = target {
            let all = Vec::from_iter(history.layout.targets());
            let place = all.iter().position(|name| *name == target).ok_or_else(|| {
                Cause::UnknownTarget
                    .because(format!("`{target}` is not a target; {}", suggest(target, &all)))
            })?;
            places = place..place + 1;
        }
        Ok(KeyView { fleet, history, key, places })
    }

    fn name(&self, place: usize) -> &'a str {
        &self.history.layout.columns()[self.history.targets[place]]
    }

    pub(super) fn report(&self) -> Result<KeyReport, Failure> {
        self.fleet.report(self.key).ok_or_else(unknown_key)
    }

    /// Whether the model of the target at `place` is warming, and what it has learned.
    pub(super) fn model<'r>(&self, report: &'r KeyReport, place: usize) -> &'r (bool, Description) {
        let ends = self.history.layout.groups().iter().scan(0, |end, group| {
            *end += group.targets;
            Some(*end)
        });
        &report.models[ends.take_while(|end| *end <= place).count()]
    }

    /// A record for each of the key's targets, wanted or not.
    pub(super) fn forecasts(&self, horizon: Option<Horizon>) -> Result<Forecasts, Failure> {
        let most = (MAX_STEPS / self.history.targets.len()).max(1);
        let steps = match horizon {
            Some(Horizon::Steps(steps)) => steps,
            Some(Horizon::Span(span)) if most < ForecastSettings::MAX_HORIZON => {
                self.steps_in(span)?
            }
            _ => 1,
        };
        if steps > most {
            return Err(Cause::BadParameter.because(format!(
                "`horizon` comes to {steps} steps, too many for so many targets; give at most {most}"
            )));
        }
        let forecasts = self.fleet.forecast(self.key, horizon).ok_or_else(unknown_key)?;
        let is_counted = forecasts.iter().any(|record| matches!(record.time, Time::Number(_)));
        if is_counted && matches!(horizon, Some(Horizon::Span(_))) {
            return Err(Cause::BadParameter.because(
                "`horizon` is a duration, and the key's times are not dates; give a number of steps",
            ));
        }
        Ok(forecasts)
    }

    /// About how many steps of the key fall in `span`, at the shortest gap among the next few.
    fn steps_in(&self, span: Duration) -> Result<usize, Failure> {
        let near =
            self.fleet.forecast(self.key, Some(Horizon::Steps(4))).ok_or_else(unknown_key)?;
        let times = near.iter().next().map_or(&[][..], |record| record.step_times);
        let gaps = times.windows(2).filter_map(|pair| match (pair[0]?, pair[1]?) {
            (Time::Instant(first), Time::Instant(second)) => Some(second.abs_diff(first)),
            _ => None,
        });
        let steps = gaps.min().and_then(|gap| span.as_nanos().checked_div(gap.into()));
        Ok(steps.unwrap_or(1).min(ForecastSettings::MAX_HORIZON as u128) as usize)
    }

    pub(super) fn summary(&self) -> Result<String, Failure> {
        let (report, columns) = (self.report()?, self.history.layout.columns());
        let targets = self.places.clone().map(|place| {
            let row = self.history.row(self.key, place);
            let limits = self.fleet.alert_limits(self.key, self.history.targets[place]);
            let limits = limits.iter().map(|(rule, limit)| json!({"rule": rule, "limit": limit}));
            json!({
                "target": row.target,
                "warming": self.model(&report, place).0,
                "surprise": row.surprise,
                "error_ratio": row.error_ratio,
                "limits": Vec::from_iter(limits),
            })
        });
        let (row, alerts) = (self.history.row(self.key, 0), self.fleet.alerts_of(self.key));
        let summary = json!({
            "key": self.key,
            "observations": report.observations,
            "time": report.latest.map(JsonTime),
            "frequency": report.frequency,
            "idle_seconds": row.idle_seconds,
            "silent": row.silent,
            "targets": Vec::from_iter(targets),
            "alerts": Vec::from_iter(alerts.iter().map(|alert| AlertRow::new(alert, columns))),
        });
        Ok(summary.to_string())
    }

    pub(super) fn forecast(&self, horizon: Option<Horizon>) -> Result<String, Failure> {
        let (forecasts, mut rows) = (self.forecasts(horizon)?, Vec::new());
        let wanted = &self.history.targets[self.places.clone()];
        for record in forecasts.iter().filter(|record| wanted.contains(&record.target)) {
            for (index, (step, time)) in record.steps.iter().zip(record.step_times).enumerate() {
                let intervals = record.intervals(index).iter().map(|interval| {
                    let (lower, upper) = interval.ends.unzip();
                    IntervalRow { level: interval.level, lower, upper }
                });
                let (lower, upper) = step.interval.unzip();
                rows.push(ForecastRow {
                    key: self.key,
                    target: &self.history.layout.columns()[record.target],
                    step: index + 1,
                    time: time.map(JsonTime),
                    value: step.value,
                    lower,
                    upper,
                    intervals: intervals.collect(),
                });
            }
        }
        Ok(format!(r#"{{"forecasts":{}}}"#, to_json(&rows)))
    }

    pub(super) fn recent(&self, count: usize) -> String {
        let mut stored = None;
        let rows = self.places.clone().flat_map(|place| {
            let mut points = Vec::from_iter(self.history.points(self.key, place, count).copied());
            if points.is_empty() {
                // A checkpoint holds the last value of each target.
                let stored = stored.get_or_insert_with(|| self.forecasts(Some(Horizon::Steps(1))));
                let records = stored.iter().flat_map(Forecasts::iter);
                let own = records.filter(|record| record.target == self.history.targets[place]);
                points.extend(own.map(|record| Point::new(&record, None)));
            }
            points.into_iter().map(move |point| HistoryRow {
                key: self.key,
                target: self.name(place),
                time: JsonTime(point.time()),
                value: point.value,
                expected: point.expected,
                lower: point.interval.0,
                upper: point.interval.1,
                anomaly: point.anomaly,
                score: point.score,
                kind: point.kind.map(|kind| kind.name()),
                warming: point.warming,
            })
        });
        format!(r#"{{"history":{}}}"#, to_json(&Vec::from_iter(rows)))
    }

    pub(super) fn rules(&self) -> Result<String, Failure> {
        let report = self.report()?;
        let models = self.places.clone().map(|place| {
            let (_, learned) = self.model(&report, place);
            json!({
                "key": self.key,
                "target": self.name(place),
                "rules": learned.rules,
                "blend": learned.blend,
                "embedding": learned.embedding,
            })
        });
        Ok(json!({"models": Vec::from_iter(models)}).to_string())
    }
}
