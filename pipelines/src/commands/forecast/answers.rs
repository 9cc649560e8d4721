//! Gathers each key's last records from fleets, and the history of those that get a chart.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex};

use foreflow_connectors::Row;
use foreflow_operators::{Fleet, Forecasts, Horizon, Record, Time};
use wildmatch::WildMatch;

use crate::commands::run::Observer;
use crate::locked;

/// The most values that are kept for a chart.
const MOST_POINTS: usize = 1500;

/// Which keys to answer for, and for how many of the first to keep the history.
#[derive(Clone)]
pub(super) struct Wanted {
    keys: Option<WildMatch>,
    pub(super) charts: usize,
}

impl Wanted {
    pub(super) fn new(pattern: Option<&str>, charts: usize) -> Wanted {
        Wanted { keys: pattern.map(WildMatch::new), charts }
    }

    fn has(&self, key: &str) -> bool {
        self.keys.as_ref().is_none_or(|pattern| pattern.matches(key))
    }
}

/// A past value.
#[derive(Clone, Copy)]
pub(super) struct Point {
    /// The number of its step.
    tick: u64,
    /// A model's own history has no times.
    pub(super) time: Option<Time>,
    pub(super) value: f64,
    pub(super) anomaly: bool,
}

/// The latest values of each column of some keys.
pub(super) type Histories = BTreeMap<String, BTreeMap<usize, VecDeque<Point>>>;

/// What is to be written.
#[derive(Default)]
pub(super) struct Answers {
    pub(super) columns: Vec<String>,
    pub(super) levels: Vec<f64>,
    pub(super) horizon: Option<Horizon>,
    /// The last records of each key.
    keys: Vec<Forecasts>,
    histories: Histories,
}

/// A forecast and what came before it. Each value is placed by its steps after the last value.
pub(super) struct Series<'a> {
    pub(super) record: Record<'a>,
    pub(super) title: String,
    pub(super) past: Vec<(f64, Point)>,
}

impl Answers {
    pub(super) fn new(levels: &[f64], horizon: Horizon) -> Answers {
        Answers { levels: levels.to_vec(), horizon: Some(horizon), ..Answers::default() }
    }

    /// Adds the `wanted` keys of a `fleet`. Where the values that were `seen` are fewer than its
    /// models keep, those go before them.
    pub(super) fn add(&mut self, fleet: &Fleet, wanted: &Wanted, mut seen: Histories) {
        let mut names = Vec::from_iter(fleet.key_names().filter(|key| wanted.has(key)));
        names.sort_unstable();
        let answered = names.into_iter().filter_map(|key| fleet.last_records(key));
        for (place, records) in answered.filter(|records| !records.is_empty()).enumerate() {
            for record in records.iter().filter(|_| place < wanted.charts) {
                let own = seen.get_mut(record.key).and_then(|it| it.remove(&record.target));
                let points = extended(own.unwrap_or_default(), &record, fleet);
                self.histories
                    .entry(record.key.to_owned())
                    .or_default()
                    .insert(record.target, points);
            }
            self.keys.push(records);
        }
    }

    /// Adds those of another fleet, and keeps the histories of the first so many `charts`.
    pub(super) fn merge(&mut self, mut other: Answers, charts: usize) {
        self.keys.append(&mut other.keys);
        self.histories.append(&mut other.histories);
        while self.histories.len() > charts {
            self.histories.pop_last();
        }
    }

    /// Puts the keys in order, and rounds to so many `digits`.
    pub(super) fn settle(&mut self, digits: Option<u8>) {
        fn key(records: &Forecasts) -> Option<&str> {
            records.iter().next().map(|first| first.key)
        }
        self.keys.sort_unstable_by(|a, b| key(a).cmp(&key(b)));
        if let Some(digits) = digits {
            self.keys.iter_mut().for_each(|records| records.round(digits));
        }
    }

    pub(super) fn records(&self) -> impl Iterator<Item = Record<'_>> {
        self.keys.iter().flat_map(Forecasts::iter)
    }

    pub(super) fn rows(&self) -> impl Iterator<Item = Row<'_>> {
        self.records().flat_map(|record| Row::all(record, &self.columns))
    }

    /// The series that have a history, each with as many past steps as `shown` gives for its horizon.
    pub(super) fn series(
        &self,
        shown: impl Fn(usize) -> usize,
    ) -> impl Iterator<Item = Series<'_>> {
        self.records().map_while(move |record| {
            let points = self.histories.get(record.key)?.get(&record.target)?.iter();
            let placed = points.map(|point| (point.tick as f64 - record.tick as f64, *point));
            let shown = -(shown(record.steps.len()) as f64)..=0.0;
            let past = placed.filter(|(place, _)| shown.contains(place)).collect();
            let (key, target) = (record.key, &self.columns[record.target]);
            let title = if key.is_empty() { target.clone() } else { format!("{target} of {key}") };
            Some(Series { record, title, past })
        })
    }
}

/// The `seen` points that lead to a `record`, with the record's own at the end, and before them what
/// the model keeps of earlier steps.
fn extended(mut seen: VecDeque<Point>, record: &Record<'_>, fleet: &Fleet) -> VecDeque<Point> {
    push(&mut seen, record);
    let (kept, first) = (fleet.history(record.key, record.target), seen[0].tick);
    // That history ends at the key's latest step, which may be later than this target's.
    let ticks = (0..=fleet.steps(record.key)).rev().zip(kept.into_iter().rev());
    for (tick, value) in ticks.filter(|(tick, value)| *tick < first && value.is_finite()) {
        seen.push_front(Point { tick, time: None, value, anomaly: false });
    }
    seen
}

/// Adds the value of a `record`, in place of any at or after its step.
fn push(points: &mut VecDeque<Point>, &Record { tick, time, value, anomaly, .. }: &Record<'_>) {
    while points.pop_back_if(|point| point.tick >= tick).is_some() {}
    if points.len() == MOST_POINTS {
        points.pop_front();
    }
    points.push_back(Point { tick, time: Some(time), value, anomaly });
}

/// Follows one worker's fleet.
pub(super) struct Gatherer {
    wanted: Wanted,
    /// Those of the first keys in order, so far.
    seen: Histories,
    answers: Arc<Mutex<Answers>>,
}

impl Gatherer {
    pub(super) fn new(wanted: &Wanted, answers: &Arc<Mutex<Answers>>) -> Gatherer {
        Gatherer { wanted: wanted.clone(), seen: Histories::new(), answers: answers.clone() }
    }
}

impl Observer for Gatherer {
    fn wants_records(&self) -> bool {
        self.wanted.charts > 0
    }

    fn see(&mut self, batch: &Forecasts) {
        let mut records = batch.iter().filter(|record| !record.is_withdrawn()).peekable();
        while let Some(key) = records.peek().map(|record| record.key) {
            let is_full = self.seen.len() >= self.wanted.charts;
            let is_too_late = is_full && self.seen.keys().next_back().is_none_or(|it| **it < *key);
            let mut columns = (!is_too_late && self.wanted.has(key))
                .then(|| self.seen.entry(key.to_owned()).or_default());
            while let Some(record) = records.next_if(|record| record.key == key) {
                columns
                    .iter_mut()
                    .for_each(|it| push(it.entry(record.target).or_default(), &record));
            }
            if self.seen.len() > self.wanted.charts {
                self.seen.pop_last();
            }
        }
    }

    fn end(&mut self, fleet: &Fleet, columns: &[String]) {
        let mut own = Answers::default();
        own.add(fleet, &self.wanted, std::mem::take(&mut self.seen));
        let mut answers = locked(&self.answers);
        answers.columns = columns.to_vec();
        answers.merge(own, self.wanted.charts);
    }
}
