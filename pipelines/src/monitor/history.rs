//! The recent history of one worker's keys, and the list of those keys.

use std::collections::{BTreeSet, HashMap};
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::rc::Rc;
use std::time::{Duration, Instant};

use foreflow_operators::{Fleet, Forecasts, Layout, Skill};
use serde::Serialize;

use super::json::to_json;
use super::paging::{Page, Position, by_rank};
use super::queries::{Listing, Order};
use super::trace::{Point, Trace};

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

/// A key and one of its targets, as the API lists them.
#[derive(Serialize)]
pub(super) struct Row<'a> {
    pub(super) key: &'a str,
    pub(super) target: &'a str,
    pub(super) surprise: f64,
    pub(super) error_ratio: f64,
    /// Since its last record, or since the start of the run.
    pub(super) idle_seconds: f64,
    pub(super) silent: bool,
    pub(super) values: Vec<f64>,
}

/// The statistics that take a scan of every key.
#[derive(Clone, Copy, Default)]
pub(super) struct KeyStats {
    pub(super) silent: u64,
    pub(super) rules: u64,
    pub(super) skill: Skill,
}

pub(super) struct RecentHistory {
    pub(super) layout: Layout,
    /// The columns that are targets, in the order of an entry's traces.
    pub(super) targets: Vec<usize>,
    silent_after: Option<Duration>,
    /// When this was made, also in seconds since 1970.
    started: (Instant, f64),
    /// The mean step of all keys, used for a key whose own step is not known.
    usual_step: Option<f64>,
    entries: HashMap<Rc<str>, Entry>,
    /// The keys of `entries`, in order.
    names: BTreeSet<Rc<str>>,
    pub(super) anomalies: u64,
}

impl Entry {
    fn new(last_seen: Instant) -> Entry {
        Entry { last_seen, step: None, traces: Vec::new() }
    }

    /// The index of the trace that ranks highest, and its rank. The rank by silence is minus the
    /// time of the last record, which holds still between pages and compares between processes.
    fn rank(&self, order: Order, started: (Instant, f64)) -> (usize, f64) {
        let rank = |trace: &Trace| match order {
            Order::Error => Some(trace.error_ratio()).filter(|ratio| ratio.is_finite()),
            _ => Some(trace.surprise),
        };
        let ranks = self.traces.iter().map(|trace| rank(trace).unwrap_or(-1.0)).enumerate();
        let (place, best) = ranks.rev().max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or((0, -1.0));
        match order {
            Order::Surprise | Order::Error => (place, best),
            Order::Silence => (0, -(started.1 + (self.last_seen - started.0).as_secs_f64())),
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
            started: (Instant::now(), crate::state::now() as f64 / 1000.0),
            usual_step: None,
            entries: HashMap::new(),
            names: BTreeSet::new(),
            anomalies: 0,
        }
    }

    /// Adds a batch. A key's records are adjacent, so each key is looked up once.
    pub(super) fn record(&mut self, forecasts: &Forecasts) {
        let (now, mut records) = (Instant::now(), forecasts.iter().peekable());
        while let Some(key) = records.peek().map(|record| record.key) {
            let entry = match self.entries.get_mut(key) {
                Some(entry) => entry,
                None => {
                    let key = Rc::<str>::from(key);
                    self.names.insert(key.clone());
                    self.entries.entry(key).or_insert(Entry::new(now))
                }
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
        for (key, _) in self.entries.extract_if(|key, _| !fleet.contains(key)) {
            self.names.remove(&key);
        }
        if self.entries.len() < fleet.keys() {
            for key in fleet.key_names() {
                if !self.entries.contains_key(key) {
                    let key = Rc::<str>::from(key);
                    self.names.insert(key.clone());
                    self.entries.insert(key, Entry::new(now));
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

    /// The keys in `order` that contain `search`, which is in lower case. By name and with no
    /// `search`, this visits only the keys that it gives.
    pub(super) fn list(&self, listing: &Listing, search: &str, order: Order) -> Page {
        let Listing { prefix, after, limit, for_scrape } = listing;
        let from = |start| {
            let names = self.names.range::<str, _>((start, Unbounded)).map(|key| &**key);
            names.take_while(|key| key.starts_with(prefix))
        };
        let (total, first) = if order == Order::Name && search.is_empty() {
            let after =
                after.as_ref().map(|last| last.key.as_str()).filter(|key| *key >= prefix.as_str());
            let total = match prefix.as_str() {
                "" => Some(self.names.len()),
                _ => for_scrape.then(|| from(Included(prefix.as_str())).count()),
            };
            let names = from(after.map_or(Included(prefix.as_str()), Excluded));
            (total, Vec::from_iter(names.take(limit + 1).map(|key| (key, (0, 0.0)))))
        } else {
            let found = self
                .entries
                .iter()
                .filter(|(key, _)| key.starts_with(prefix) && contains(key, search));
            let mut ranked =
                Vec::from_iter(found.map(|(key, e)| (&**key, e.rank(order, self.started))));
            let total = ranked.len();
            if let Some(last) = after {
                ranked.retain(|(key, (_, rank))| {
                    by_rank((*rank, key), (last.rank, &last.key)).is_gt()
                });
            }
            if ranked.len() > limit + 1 {
                ranked.select_nth_unstable_by(*limit, |a, b| by_rank((a.1.1, a.0), (b.1.1, b.0)));
                ranked.truncate(limit + 1);
            }
            (Some(total), ranked)
        };
        let items = first.into_iter().map(|(key, (place, rank))| {
            let json = if *for_scrape { String::new() } else { to_json(&self.row(key, place)) };
            (Position { rank, key: key.to_owned(), ..Position::default() }, json)
        });
        Page { total, items: items.collect() }
    }

    /// The row of `key`, with the target at this `place` among the targets.
    pub(super) fn row<'a>(&'a self, key: &'a str, place: usize) -> Row<'a> {
        let (now, entry) = (Instant::now(), self.entries.get(key));
        let trace = entry.and_then(|entry| entry.traces.get(place));
        Row {
            key,
            target: &self.layout.columns()[self.targets[place]],
            surprise: trace.map_or(f64::NAN, |trace| trace.surprise),
            error_ratio: trace.map_or(f64::NAN, Trace::error_ratio),
            idle_seconds: entry.map_or(0.0, |entry| (now - entry.last_seen).as_secs_f64()),
            silent: entry.is_some_and(|entry| self.is_silent(entry, now)),
            values: trace
                .iter()
                .flat_map(|trace| trace.latest(SPARKLINE))
                .map(|p| p.value)
                .collect(),
        }
    }

    /// The latest `count` points of `key`, for the target at this `place` among the targets.
    pub(super) fn points(
        &self,
        key: &str,
        place: usize,
        count: usize,
    ) -> impl Iterator<Item = &Point> {
        let trace = self.entries.get(key).and_then(|entry| entry.traces.get(place));
        trace.into_iter().flat_map(move |trace| trace.latest(count))
    }
}

/// Whether `key`, in any letter case, contains `search`.
fn contains(key: &str, search: &str) -> bool {
    let is_lower = key.bytes().all(|byte| byte.is_ascii() && !byte.is_ascii_uppercase());
    search.is_empty()
        || if is_lower { key.contains(search) } else { key.to_lowercase().contains(search) }
}
