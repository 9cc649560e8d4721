//! The recent history of one worker's keys, which the live page shows.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use foreflow_operators::{Fleet, Forecasts, Layout, Skill};

use super::queries::{Detail, List, Order, ROWS, Row, by_rank};
use super::trace::Trace;

/// A key is silent after this many of its steps with no value, but never within [`LEAST_SILENCE`].
const SILENT_STEPS: f64 = 5.0;
/// In seconds.
const LEAST_SILENCE: f64 = 60.0;
/// The number of values in a row's sparkline.
const SPARKLINE: usize = 32;

struct Entry {
    /// When its last record came, or else when it was first listed.
    last_seen: Instant,
    /// The seconds between its values: from their times, or else from when they arrived.
    step: Option<f64>,
    /// One for each target, once it has had a record.
    traces: Vec<Trace>,
}

/// The statistics that take a scan of every key.
#[derive(Clone, Copy, Default)]
pub(super) struct KeyStats {
    pub(super) silent: u64,
    pub(super) rules: u64,
    pub(super) skill: Skill,
}

pub(super) struct RecentHistory {
    layout: Layout,
    /// The columns that are targets, in the order of an entry's traces.
    targets: Vec<usize>,
    silent_after: Option<Duration>,
    /// The mean step of all keys, used for a key whose own step is not known.
    usual_step: Option<f64>,
    entries: HashMap<Box<str>, Entry>,
    pub(super) anomalies: u64,
}

impl Entry {
    fn new(last_seen: Instant) -> Entry {
        Entry { last_seen, step: None, traces: Vec::new() }
    }

    /// The index of the trace that ranks highest, and its rank.
    fn rank(&self, order: Order, now: Instant) -> (usize, f64) {
        let rank = |trace: &Trace| match order {
            Order::Error => Some(trace.error_ratio()).filter(|ratio| ratio.is_finite()),
            _ => Some(trace.surprise),
        };
        let ranks = self.traces.iter().map(|trace| rank(trace).unwrap_or(-1.0)).enumerate();
        let (place, best) = ranks.rev().max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or((0, -1.0));
        match order {
            Order::Surprise | Order::Error => (place, best),
            Order::Silence => (0, (now - self.last_seen).as_secs() as f64),
            Order::Name => (0, 0.0),
        }
    }
}

impl RecentHistory {
    pub(super) fn new(layout: &Layout, silent_after: Option<Duration>) -> RecentHistory {
        let targets = layout.groups().iter().flat_map(|group| &group.columns[..group.targets]);
        RecentHistory {
            targets: targets.copied().collect(),
            layout: layout.clone(),
            silent_after,
            usual_step: None,
            entries: HashMap::new(),
            anomalies: 0,
        }
    }

    /// Adds a batch. A key's records are adjacent, so each key is looked up once.
    pub(super) fn record(&mut self, forecasts: &Forecasts) {
        let (now, mut records) = (Instant::now(), forecasts.iter().peekable());
        while let Some(key) = records.peek().map(|record| record.key) {
            let entry = match self.entries.get_mut(key) {
                Some(entry) => entry,
                None => self.entries.entry(key.into()).or_insert(Entry::new(now)),
            };
            let gap = (!entry.traces.is_empty()).then(|| (now - entry.last_seen).as_secs_f64());
            if entry.traces.is_empty() {
                entry.traces = self.targets.iter().map(|_| Trace::default()).collect();
            }
            while let Some(record) = records.next_if(|record| record.key == key) {
                if let Some(place) = self.targets.iter().position(|t| *t == record.target) {
                    entry.traces[place].add(&record);
                }
                self.anomalies += u64::from(record.anomaly);
            }
            (entry.last_seen, entry.step) =
                (now, entry.traces.iter().find_map(Trace::step).or(gap));
        }
    }

    /// Scans every key for its statistics. Also removes the keys that `fleet` has dropped, and adds
    /// those that have had no record in this run, such as restored ones.
    pub(super) fn scan(&mut self, fleet: &Fleet) -> KeyStats {
        let now = Instant::now();
        self.entries.retain(|key, _| fleet.contains(key));
        if self.entries.len() < fleet.keys() {
            for key in fleet.key_names() {
                if !self.entries.contains_key(key) {
                    self.entries.insert(key.into(), Entry::new(now));
                }
            }
        }
        let (mut stats, mut steps) = (KeyStats::default(), (0.0, 0.0));
        for entry in self.entries.values() {
            stats.silent += u64::from(self.is_silent(entry, now));
            let skills = entry.traces.iter().map(|trace| Skill::of(trace.error_ratio()));
            stats.skill = skills.fold(stats.skill, Skill::and);
            steps = entry.step.map_or(steps, |step| (steps.0 + step, steps.1 + 1.0));
        }
        self.usual_step = (steps.1 > 0.0).then(|| steps.0 / steps.1);
        KeyStats { rules: fleet.rules() as u64, ..stats }
    }

    fn is_silent(&self, entry: &Entry, now: Instant) -> bool {
        let by_step = entry.step.or(self.usual_step).map(|s| (s * SILENT_STEPS).max(LEAST_SILENCE));
        let limit = self.silent_after.map(|after| after.as_secs_f64()).or(by_step);
        limit.is_some_and(|limit| (now - entry.last_seen).as_secs_f64() > limit)
    }

    /// The first keys in `order` of those that contain `search`, which is in lower case.
    pub(super) fn list(&self, search: &str, order: Order) -> List {
        let now = Instant::now();
        let found = self.entries.iter().filter(|(key, _)| contains(key, search));
        let mut ranked = Vec::from_iter(found.map(|(key, e)| (&**key, e, e.rank(order, now))));
        let matches = ranked.len();
        if matches > ROWS {
            ranked.select_nth_unstable_by(ROWS, |a, b| by_rank((a.2.1, a.0), (b.2.1, b.0)));
        }
        let first = ranked.into_iter().take(ROWS);
        List { matches, rows: first.map(|(key, e, rank)| self.row(key, e, rank, now)).collect() }
    }

    fn row(&self, key: &str, entry: &Entry, (place, rank): (usize, f64), now: Instant) -> Row {
        let trace = entry.traces.get(place);
        Row {
            key: key.to_owned(),
            target: self.layout.columns()[self.targets[place]].clone(),
            rank,
            surprise: trace.map_or(f64::NAN, |trace| trace.surprise),
            error: trace.map_or(f64::NAN, Trace::error_ratio),
            quiet: (now - entry.last_seen).as_secs_f64(),
            silent: self.is_silent(entry, now),
            values: trace.map(|trace| trace.latest(SPARKLINE)).unwrap_or_default(),
        }
    }

    /// None if there is no such key or target.
    pub(super) fn detail(&self, fleet: &Fleet, key: &str, target: Option<&str>) -> Option<Detail> {
        let (now, report) = (Instant::now(), fleet.report(key)?);
        let unlisted = Entry::new(now);
        let entry = self.entries.get(key).unwrap_or(&unlisted);
        let place = target.map_or(Some(0), |name| self.layout.targets().position(|t| t == name))?;
        let mut models = self.layout.groups().iter().zip(report.models);
        let (_, (warming, learned)) = models
            .find(|(group, _)| group.columns[..group.targets].contains(&self.targets[place]))?;
        let trace = entry.traces.get(place);
        Some(Detail {
            row: self.row(key, entry, (place, 0.0), now),
            targets: self.layout.targets().map(str::to_owned).collect(),
            observations: report.observations,
            step: report.frequency,
            dated: trace.is_some_and(|trace| trace.dated),
            past: trace.map(Trace::past).unwrap_or_default(),
            ahead: trace.map(Trace::ahead).unwrap_or_default(),
            warming,
            embedding: learned.embedding,
            blend: learned.blend,
            rules: learned.rules,
        })
    }
}

/// Whether `key`, in any letter case, contains `search`.
fn contains(key: &str, search: &str) -> bool {
    let is_lower = key.bytes().all(|byte| byte.is_ascii() && !byte.is_ascii_uppercase());
    search.is_empty()
        || if is_lower { key.contains(search) } else { key.to_lowercase().contains(search) }
}
