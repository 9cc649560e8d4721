//! A flat batch of forecast records.

use std::ops::Range;

use foreflow_models::{AnomalyKind, Forecast, Interval, Step};

use super::digits::rounded;
use crate::{Alert, Time};

/// Forecast records of many keys, in order for each key, with no allocation for each. It also holds
/// the alerts that started or ended with them.
#[derive(Clone, Debug, Default)]
pub struct Forecasts {
    keys: String,
    /// The key of the records being added.
    key: Range<usize>,
    shard: usize,
    revision: u64,
    entries: Vec<Entry>,
    steps: Vec<Step>,
    step_times: Vec<Option<Time>>,
    /// One for each level of each step, if there are several levels.
    intervals: Vec<Interval>,
    pub(crate) alerts: Vec<Alert>,
}

#[derive(Clone, Debug)]
struct Entry {
    key: Range<usize>,
    steps: Range<usize>,
    shard: u32,
    target: u32,
    time: Time,
    tick: u64,
    revision: u64,
    value: f64,
    expected: Option<f64>,
    score: f64,
    anomaly: bool,
    kind: Option<AnomalyKind>,
    warming: bool,
    is_emitted: bool,
}

/// What is known after one observation of one target.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Record<'a> {
    /// The series.
    pub key: &'a str,
    /// The shard that holds the key.
    pub shard: usize,
    /// The target, as a position in [`Layout::columns`](crate::Layout::columns).
    pub target: usize,
    /// The time of the observation.
    pub time: Time,
    /// The number of steps of the key so far, skipped ones included.
    pub tick: u64,
    /// The number of corrections to the key so far.
    pub revision: u64,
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
    /// False for a record that only a monitor is to see, which has one step.
    #[doc(hidden)]
    pub is_emitted: bool,
    /// The forecast of each step ahead, nearest first.
    pub steps: &'a [Step],
    /// The time of each of those steps, once it can be known.
    pub step_times: &'a [Option<Time>],
    pub(crate) intervals: &'a [Interval],
}

impl<'a> Record<'a> {
    /// The interval of `steps[step]` at each level, in the order of the levels. With one level
    /// there are none: that interval is the step's own.
    #[inline]
    pub fn intervals(&self, step: usize) -> &'a [Interval] {
        Interval::of_step(self.intervals, self.steps.len(), step)
    }

    /// Whether it takes back the record of its key, target and time. It then has no value or steps.
    #[inline]
    pub fn is_withdrawn(&self) -> bool {
        self.steps.is_empty()
    }
}

impl Forecasts {
    /// The number of records.
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// Whether there are no records.
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// The records.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = Record<'_>> {
        let levels = self.levels();
        self.entries.iter().map(
            #[inline(always)]
            move |entry| self.record(entry, levels),
        )
    }

    #[inline(always)]
    fn record(&self, entry: &Entry, levels: usize) -> Record<'_> {
        Record {
            key: &self.keys[entry.key.clone()],
            shard: entry.shard as usize,
            target: entry.target as usize,
            time: entry.time,
            tick: entry.tick,
            revision: entry.revision,
            value: entry.value,
            expected: entry.expected,
            anomaly: entry.anomaly,
            score: entry.score,
            kind: entry.kind,
            warming: entry.warming,
            is_emitted: entry.is_emitted,
            steps: &self.steps[entry.steps.clone()],
            step_times: &self.step_times[entry.steps.clone()],
            intervals: &self.intervals[entry.steps.start * levels..entry.steps.end * levels],
        }
    }

    /// The alerts that started or ended, in order for each key.
    pub fn alerts(&self) -> &[Alert] {
        &self.alerts
    }

    /// Rounds every value, forecast and bound to so many significant `digits`.
    pub fn round(&mut self, digits: u8) {
        let round = |value: f64| rounded(value, digits);
        let round_ends = |ends: (f64, f64)| (round(ends.0), round(ends.1));
        for entry in &mut self.entries {
            (entry.value, entry.expected) = (round(entry.value), entry.expected.map(round));
        }
        for step in &mut self.steps {
            (step.value, step.interval) = (round(step.value), step.interval.map(round_ends));
        }
        self.intervals.iter_mut().for_each(|it| it.ends = it.ends.map(round_ends));
        self.alerts.iter_mut().for_each(|alert| alert.value = round(alert.value));
    }

    /// The number of intervals of each step, which is the same for all the keys of a fleet.
    #[inline]
    fn levels(&self) -> usize {
        self.intervals.len().checked_div(self.steps.len()).unwrap_or(0)
    }

    pub(crate) fn with_capacity(records: usize, horizon: usize) -> Forecasts {
        Forecasts {
            entries: Vec::with_capacity(records),
            steps: Vec::with_capacity(records * horizon),
            step_times: Vec::with_capacity(records * horizon),
            ..Forecasts::default()
        }
    }

    /// Sets the key of the records that follow.
    pub(crate) fn start_key(&mut self, key: &str, shard: usize) {
        self.key = self.keys.len()..self.keys.len() + key.len();
        self.keys.push_str(key);
        (self.shard, self.revision) = (shard, 0);
    }

    /// Moves all the records and alerts of `other` here, as those of the present key.
    #[inline]
    pub(crate) fn take_over(&mut self, other: &mut Forecasts) {
        let (key, shard, start) = (&self.key, self.shard as u32, self.steps.len());
        self.entries.extend(other.entries.drain(..).map(|entry| Entry {
            key: key.clone(),
            steps: start + entry.steps.start..start + entry.steps.end,
            shard,
            ..entry
        }));
        self.steps.append(&mut other.steps);
        self.step_times.append(&mut other.step_times);
        if !other.intervals.is_empty() || !other.alerts.is_empty() {
            self.intervals.append(&mut other.intervals);
            self.alerts.append(&mut other.alerts);
        }
    }

    /// Sets the revision of the key's records that follow.
    pub(crate) fn set_revision(&mut self, revision: u64) {
        self.revision = revision;
    }

    /// Keeps only the first `records`.
    pub(crate) fn truncate(&mut self, records: usize) {
        if let Some(steps) = self.entries.get(records).map(|entry| entry.steps.start) {
            self.entries.truncate(records);
            self.intervals.truncate(steps * self.levels());
            self.steps.truncate(steps);
            self.step_times.truncate(steps);
        }
    }

    /// Withdraws each `stale` record of the present key, unless one of its target and time follows
    /// the first `records`. The withdrawals go before those, so that a key ends with a forecast.
    pub(crate) fn withdraw_unless_replaced(&mut self, stale: &Forecasts, records: usize) {
        let (end, mut next) = (self.entries.len(), records);
        for old in stale.entries.iter().filter(|old| old.is_emitted) {
            let is_earlier = |new: &&Entry| old.time.since(new.time) > Some(0.0);
            next += self.entries[next..end].iter().take_while(is_earlier).count();
            let mut same = self.entries[next..end].iter().take_while(|new| new.time == old.time);
            if same.all(|new| new.target != old.target || !new.is_emitted) {
                self.push(
                    old.target as usize,
                    (old.time, old.tick, f64::NAN),
                    (&Forecast::default(), Some(0)),
                    |_, _| {},
                );
            }
        }
        self.entries[records..].rotate_left(end - records);
    }

    /// Adds a copy of a `record`, at this `tick` of the present key.
    pub(crate) fn push_copy(&mut self, record: &Record<'_>, tick: u64) {
        let Record { time, value, expected, anomaly, score, kind, warming, .. } = *record;
        let start = self.steps.len();
        self.steps.extend_from_slice(record.steps);
        self.step_times.extend_from_slice(record.step_times);
        self.intervals.extend_from_slice(record.intervals);
        self.entries.push(Entry {
            key: self.key.clone(),
            steps: start..self.steps.len(),
            shard: self.shard as u32,
            target: record.target as u32,
            time,
            tick,
            revision: self.revision,
            value,
            expected,
            score,
            anomaly,
            kind,
            warming,
            is_emitted: true,
        });
    }

    /// Adds a record with so many `steps` of a `forecast`. With no number, it is not emitted.
    /// `add_times` adds the times of as many steps as it is told.
    #[inline(always)]
    pub(crate) fn push(
        &mut self,
        target: usize,
        (time, tick, value): (Time, u64, f64),
        (forecast, steps): (&Forecast, Option<usize>),
        add_times: impl FnOnce(usize, &mut Vec<Option<Time>>),
    ) {
        let (start, count) = (self.steps.len(), steps.unwrap_or(1));
        if count == 1 {
            self.steps.push(forecast.steps[0]);
        } else {
            self.steps.extend_from_slice(&forecast.steps[..count]);
        }
        add_times(count, &mut self.step_times);
        if let all @ [_, ..] = forecast.all_intervals() {
            self.intervals.extend_from_slice(&all[..all.len() / forecast.steps.len() * count]);
        }
        self.entries.push(Entry {
            key: self.key.clone(),
            steps: start..self.steps.len(),
            shard: self.shard as u32,
            target: target as u32,
            time,
            tick,
            revision: self.revision,
            value,
            expected: forecast.expected,
            anomaly: forecast.anomaly,
            score: forecast.score,
            kind: forecast.kind,
            warming: forecast.warming,
            is_emitted: steps.is_some(),
        });
    }
}
