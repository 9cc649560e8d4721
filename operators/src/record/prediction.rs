//! A forecast record that owns its parts, with a key of any type.

mod form;

use foreflow_models::{AnomalyKind, Interval, Step};

use crate::record::rank::{rank, rank_time, ranked};
use crate::{Record, Time};

/// What is known after one reading of one target: a [`Record`] with a key of your own type.
///
/// Predictions sort by key, target and time. They are equal only if every number is.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Prediction<K> {
    /// The series.
    pub key: K,
    /// The target, as a position in [`Layout::columns`](crate::Layout::columns).
    pub target: usize,
    /// The time of the reading.
    pub time: Time,
    /// The observed value.
    pub value: f64,
    /// The earlier one-step forecast of the value.
    pub expected: Option<f64>,
    /// Whether the value starts an anomaly.
    pub anomaly: bool,
    /// How unusual the value is, from 0 to 1.
    pub score: f64,
    /// What kind of anomaly it is, if it is one.
    pub kind: Option<AnomalyKind>,
    /// Whether the forecasts still come from a baseline.
    pub warming: bool,
    /// The forecast of each step ahead, nearest first.
    pub steps: Vec<Step>,
    /// The time of each of those steps, once it can be known.
    pub step_times: Vec<Option<Time>>,
    pub(crate) intervals: Vec<Interval>,
}

impl<K> Prediction<K> {
    /// The interval of `steps[step]` at each level, in the order of the levels. With one level
    /// there are none: that interval is the step's own.
    pub fn intervals(&self, step: usize) -> &[Interval] {
        Interval::of_step(&self.intervals, self.steps.len(), step)
    }

    /// How far the value lay from the one expected, once one was.
    pub fn error(&self) -> Option<f64> {
        Some((self.value - self.expected?).abs())
    }

    /// The error in half-widths of the next step's interval, once there is one. It has no unit, so
    /// it compares keys of any scale, and is mostly under 1.
    pub fn surprise(&self) -> Option<f64> {
        let (error, (lower, upper)) = (self.error()?, self.steps.first()?.interval?);
        Some(if error == 0.0 { 0.0 } else { (error / (0.5 * upper - 0.5 * lower)).min(f64::MAX) })
    }

    pub(crate) fn of(key: K, record: Record<'_>) -> Prediction<K> {
        let Record { target, time, value, expected, anomaly, score, kind, warming, .. } = record;
        let (steps, step_times) = (record.steps.to_vec(), record.step_times.to_vec());
        let intervals = record.intervals.to_vec();
        Prediction {
            key,
            target,
            time,
            value,
            expected,
            anomaly,
            score,
            kind,
            warming,
            steps,
            step_times,
            intervals,
        }
    }

    /// The prediction as a record with this `key`, and with no count of steps or corrections.
    pub fn record<'a>(&'a self, key: &'a str) -> Record<'a> {
        Record {
            key,
            shard: crate::shard_of(key),
            target: self.target,
            time: self.time,
            tick: 0,
            revision: 0,
            value: self.value,
            expected: self.expected,
            anomaly: self.anomaly,
            score: self.score,
            kind: self.kind,
            warming: self.warming,
            is_emitted: true,
            steps: &self.steps,
            step_times: &self.step_times,
            intervals: &self.intervals,
        }
    }

    fn ranks(&self) -> impl Iterator<Item = i64> {
        let maybe = |number: Option<f64>| number.map_or(i64::MIN, rank);
        let [kind, time] = rank_time(Some(self.time));
        let (value, expected) = (rank(self.value), maybe(self.expected));
        let flags = 2 * i64::from(self.anomaly) + i64::from(self.warming);
        let steps = self.steps.iter().flat_map(move |step| {
            let (lower, upper) = step.interval.unzip();
            [rank(step.value), maybe(lower), maybe(upper)]
        });
        let intervals = self.intervals.iter().flat_map(move |interval| {
            let (lower, upper) = interval.ends.unzip();
            [rank(interval.level), maybe(lower), maybe(upper)]
        });
        [self.target as i64, kind, time, value, expected, flags, self.steps.len() as i64]
            .into_iter()
            .chain(steps)
            .chain(self.step_times.iter().flat_map(|time| rank_time(*time)))
            .chain(intervals)
            .chain([rank(self.score), self.kind.map_or(-1, |kind| kind as i64)])
    }
}

ranked!(Prediction.key);

impl From<Record<'_>> for Prediction<String> {
    fn from(record: Record<'_>) -> Prediction<String> {
        Prediction::of(record.key.to_owned(), record)
    }
}
