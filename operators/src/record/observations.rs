//! A flat batch of observations.

use foreflow_models::cache::prefetch;
use serde::{Deserialize, Serialize};

use crate::Time;
use crate::record::shard::{hash_key, shard_of_hash};

/// Where a record was read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Origin {
    /// Which source: a Kafka partition, say.
    pub source: u64,
    /// Where in it: a line number or an offset.
    pub position: u64,
}

impl Origin {
    /// The record at `position` in `source`.
    pub fn new(source: u64, position: u64) -> Origin {
        Origin { source, position }
    }
}

/// Observations of many keys, in the order in which they were made, with no allocation for each.
///
/// Batches with one Timely timestamp are learned in order of their source, and otherwise
/// in order of arrival. If several workers supply one key, give each its own source.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Observations {
    next: Origin,
    keys: String,
    values: Vec<f64>,
    rows: Vec<Row>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Row {
    hash: u64,
    position: u64,
    time: Option<Time>,
    key_end: usize,
    values_end: usize,
    forget: bool,
    fold: u16,
}

/// One row of [`Observations`].
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Observation<'a> {
    /// The series that it belongs to.
    pub key: &'a str,
    /// Its time. With none, a key's observations are counted from 0.
    pub time: Option<Time>,
    /// One value for each column of the layout, NaN where it is missing.
    pub values: &'a [f64],
    /// Where it was read.
    pub origin: Origin,
    /// Whether this asks for the key's state to be dropped, in place of giving values.
    pub forget: bool,
    /// If the clocks went back over its time, the minutes until that came round again.
    pub fold: u16,
}

impl<'a> Observation<'a> {
    pub(crate) fn new(
        key: &'a str,
        time: Option<Time>,
        values: &'a [f64],
        origin: Origin,
    ) -> Observation<'a> {
        Observation { key, time, values, origin, forget: false, fold: 0 }
    }

    /// The later of its two times, if it lies in the hour that the clocks go back over.
    #[inline]
    pub fn second_time(&self) -> Option<Time> {
        let Some(Time::Instant(nanos)) = self.time.filter(|_| self.fold > 0) else { return None };
        Some(Time::Instant(nanos.saturating_add(i64::from(self.fold) * 60_000_000_000)))
    }
}

impl Observations {
    /// An empty batch, from source 0.
    pub fn new() -> Observations {
        Observations::default()
    }

    /// An empty batch from the given source.
    pub fn from_source(source: u64) -> Observations {
        Observations { next: Origin::new(source, 0), ..Observations::default() }
    }

    /// Makes room for `rows` more rows of this many `columns`.
    pub fn reserve(&mut self, rows: usize, columns: usize) {
        self.rows.reserve(rows);
        self.values.reserve(rows * columns);
        self.keys.reserve(rows * 16);
    }

    /// Sets the position of the next row. Otherwise rows are numbered one after another.
    #[inline]
    pub fn seek(&mut self, position: u64) {
        self.next.position = position;
    }

    /// Adds an observation: one value for each column of the layout, NaN where it is missing.
    #[inline(always)]
    pub fn push(&mut self, key: &str, time: Option<Time>, values: &[f64]) {
        self.push_row(hash_key(key), key, time, values, false);
    }

    /// Sets [`Observation::fold`] for the latest row.
    #[inline]
    pub fn set_fold(&mut self, minutes: u16) {
        self.rows.last_mut().into_iter().for_each(|row| row.fold = minutes);
    }

    /// Asks for everything learned about `key` to be dropped, as a Kafka tombstone does.
    pub fn forget(&mut self, key: &str) {
        self.push_row(hash_key(key), key, None, &[], true);
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    /// The rows, in order.
    pub fn iter(&self) -> impl Iterator<Item = Observation<'_>> {
        (0..self.len()).map(|index| self.row(index))
    }

    /// Where the key and the values of a row start.
    #[inline(always)]
    fn starts(&self, index: usize) -> (usize, usize) {
        let before = index.checked_sub(1).map(|index| &self.rows[index]);
        before.map_or((0, 0), |row| (row.key_end, row.values_end))
    }

    #[inline(always)]
    pub(crate) fn row(&self, index: usize) -> Observation<'_> {
        let (row, (key_start, values_start)) = (&self.rows[index], self.starts(index));
        Observation {
            key: &self.keys[key_start..row.key_end],
            time: row.time,
            values: &self.values[values_start..row.values_end],
            origin: Origin::new(self.next.source, row.position),
            forget: row.forget,
            fold: row.fold,
        }
    }

    /// Starts to fetch a row, or at `depth` 1 its key and its values.
    #[inline(always)]
    pub(crate) fn prefetch(&self, index: usize, depth: usize) {
        if depth == 0 {
            return prefetch(&self.rows[index.saturating_sub(1)..=index]);
        }
        let (key, values) = self.starts(index);
        self.keys.as_bytes().get(key).into_iter().for_each(prefetch);
        self.values.get(values).into_iter().for_each(prefetch);
    }

    pub(crate) fn source(&self) -> u64 {
        self.next.source
    }

    /// The hash of each row's key.
    pub(crate) fn hashes(&self) -> impl Iterator<Item = u64> {
        self.rows.iter().map(|row| row.hash)
    }

    /// One batch for each of `workers` workers, with the shards that it is the `owner` of.
    pub(crate) fn split(self, workers: usize, owner: impl Fn(usize) -> usize) -> Vec<Observations> {
        let share = |length: usize| length / workers + length / 16;
        let empty = |_| Observations {
            next: self.next,
            keys: String::with_capacity(share(self.keys.len())),
            values: Vec::with_capacity(share(self.values.len())),
            rows: Vec::with_capacity(share(self.rows.len())),
        };
        let mut parts: Vec<Observations> = (0..workers).map(empty).collect();
        for (row, hash) in self.iter().zip(self.hashes()) {
            let part = &mut parts[owner(shard_of_hash(hash))];
            part.seek(row.origin.position);
            part.push_row(hash, row.key, row.time, row.values, row.forget);
            part.set_fold(row.fold);
        }
        parts
    }

    #[inline(always)]
    fn push_row(&mut self, hash: u64, key: &str, time: Option<Time>, values: &[f64], forget: bool) {
        self.keys.push_str(key);
        match values {
            [only] => self.values.push(*only),
            _ => self.values.extend_from_slice(values),
        }
        let (key_end, values_end) = (self.keys.len(), self.values.len());
        self.rows.push(Row {
            hash,
            position: self.next.position,
            time,
            key_end,
            values_end,
            forget,
            fold: 0,
        });
        self.next.position = self.next.position.wrapping_add(1);
    }
}
