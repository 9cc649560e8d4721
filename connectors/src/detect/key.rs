//! Finds the columns that tell series apart.

use std::collections::HashSet;

use super::columns::Columns;
use super::{behaviour, files, time};
use crate::Error;
use crate::column_names::{KEY_NAMES, hints_key};
use crate::file::{FILE, FOLDER};
use crate::message::influx::SERIES;

/// The most columns that are tried for a key, and that are added to it together.
const MOST_TRIED: usize = 12;
const MOST_ADDED: usize = 5;

/// How many rows have a time earlier than, equal to and later than their key's previous row.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Disorder {
    earlier: usize,
    same: usize,
    later: usize,
}

impl Disorder {
    pub(super) fn of(columns: &Columns<'_>, times: &[Option<f64>], key: &[usize]) -> Disorder {
        let (mut previous, mut disorder) = (vec![None; times.len()], Disorder::default());
        for (group, time) in timed(columns, times, key) {
            match previous[group].replace(time) {
                Some(before) if time < before => disorder.earlier += 1,
                Some(before) if time == before => disorder.same += 1,
                Some(_) => disorder.later += 1,
                None => {}
            }
        }
        disorder
    }

    /// The rows that are out of order, whichever way the input runs.
    pub(super) fn count(self) -> usize {
        self.same + self.earlier.min(self.later)
    }

    /// Whether much of the input would be rejected as late.
    pub(super) fn is_severe(self) -> bool {
        let pairs = self.earlier + self.same + self.later;
        pairs >= 5 && 5 * self.count() > 2 * pairs
    }

    /// Whether no key's time ever changes.
    pub(super) fn stands_still(self) -> bool {
        self.earlier + self.later == 0
    }

    /// Whether the times that change go one way, however many repeat.
    pub(super) fn goes_one_way(self) -> bool {
        10 * self.earlier.min(self.later) <= self.earlier + self.later
    }

    /// Whether the input is newest first. Reversing waits for its end, so a `live` one needs more evidence.
    pub(super) fn runs_backwards(self, live: bool) -> bool {
        self.earlier > 4 * self.later && (self.earlier >= 10 || !live)
    }
}

/// The group and the time of each row that has one.
fn timed(
    columns: &Columns<'_>,
    times: &[Option<f64>],
    key: &[usize],
) -> impl Iterator<Item = (usize, f64)> {
    columns.groups(key).into_iter().zip(times).filter_map(|(group, time)| Some((group, (*time)?)))
}

/// A search for the key.
#[derive(Clone, Copy)]
pub(super) struct Search<'a> {
    pub(super) columns: &'a Columns<'a>,
    /// Empty if there are none.
    pub(super) times: &'a [Option<f64>],
    /// The columns that tell series apart already, and are not returned.
    pub(super) fixed: &'a [usize],
    /// Whether the targets are settled, so that no number need be left for them.
    pub(super) has_targets: bool,
    /// Whether nothing has been learned from such an input yet.
    pub(super) is_new: bool,
}

impl Search<'_> {
    /// The key's columns among the `free` ones.
    ///
    /// # Errors
    /// If a column may or may not be part of it.
    pub(super) fn find(self, free: &[usize]) -> Result<Vec<usize>, Error> {
        let sample = self.columns.sample;
        let Some(file) =
            sample.position(FILE).filter(|file| free.contains(file) && !sample.files.is_empty())
        else {
            return self.within_a_file(free);
        };
        let is_own =
            |column: &usize| ![Some(file), sample.position(FOLDER)].contains(&Some(*column));
        let (fixed, own) =
            ([self.fixed, &[file]].concat(), Vec::from_iter(free.iter().copied().filter(is_own)));
        let key = Search { fixed: &fixed, ..self }.within_a_file(&own)?;
        files::complete(self, key, free, file)
    }

    fn disorder(self, key: &[usize]) -> usize {
        Disorder::of(self.columns, self.times, &[self.fixed, key].concat()).count()
    }

    /// The number of different pairs of a key and a time.
    fn distinct_times(self, key: &[usize]) -> usize {
        let pairs =
            timed(self.columns, self.times, key).map(|(group, time)| (group, time.to_bits()));
        HashSet::<(usize, u64)>::from_iter(pairs).len()
    }

    fn recurs(self, column: usize) -> bool {
        2 * self.columns.distinct(column) <= self.columns.sample.rows
    }

    fn within_a_file(self, free: &[usize]) -> Result<Vec<usize>, Error> {
        let (columns, sample) = (self.columns, self.columns.sample);
        if let Some(series) = sample.position(SERIES).filter(|series| free.contains(series)) {
            return Ok(vec![series]);
        }
        let may_label = |column: &usize| columns.is_text(*column) || columns.is_whole(*column);
        let mut named = columns.named(free, KEY_NAMES);
        named.retain(|column| {
            may_label(column) && (columns.is_text(*column) || is_label(columns, *column))
        });
        let weak = Vec::from_iter(columns.named(free, "id name").into_iter().filter(may_label));
        let best = if named.len() > 1 {
            named.iter().copied().min_by_key(|column| self.disorder(&[*column]))
        } else {
            named.first().copied()
        };
        let mut key = Vec::from_iter(best);
        let by_message = key.is_empty() && columns.message_keys().iter().any(|key| !key.is_empty());

        let texts = free.iter().copied().filter(|column| columns.is_text(*column));
        let mut others = Vec::from_iter(named.iter().chain(&weak).copied().chain(texts));
        others.retain(|column| !key.contains(column));
        let without = self.disorder(&key);
        // A few repeats under a key are faults, and no sign of a further column.
        let is_sound = without == 0
            || (by_message || !key.is_empty()) && 4 * without < sample.rows && {
                let timed = self.times.iter().flatten().count();
                4 * (timed - self.distinct_times(&[self.fixed, &key].concat())) < sample.rows
            };
        if !is_sound
            && let Some(added) = self
                .by_text(&key, others.clone(), without)
                .or_else(|| self.by_any(&key, free, others, without))
        {
            key.extend(added);
        } else if key.is_empty() && !by_message {
            key.extend(weak.into_iter().find(|column| self.recurs(*column)));
        }
        if !by_message && self.is_new {
            key.extend(behaviour::find(self, &key, free)?);
        }
        key.sort_unstable();
        Ok(key)
    }

    /// One or two of the `others` that put the rows in order. So many are out of order `without` them.
    fn by_text(self, key: &[usize], mut others: Vec<usize>, without: usize) -> Option<Vec<usize>> {
        // A column that is unique in every row makes any times look ordered, so its values must repeat.
        let (columns, rows) = (self.columns, self.columns.sample.rows);
        let is_single_time = || self.distinct_times(&[]) * 20 <= rows || rows < 10;
        others.retain(|column| {
            self.recurs(*column)
                || 2 * without >= rows
                    && (columns.is_text(*column) && columns.distinct(*column) < rows
                        || is_single_time())
        });
        others.retain(|column| self.recurs(*column) || !time::has_dates(columns, *column));
        others.sort_by_key(|column| columns.distinct(*column));
        others.dedup();
        others.truncate(8);
        let singles = others.iter().map(|column| vec![*column]);
        let pairs =
            others.iter().flat_map(|a| others.iter().filter(move |b| a < *b).map(|b| vec![*a, *b]));
        let mut tried = Vec::from_iter(singles.chain(pairs));
        tried.sort_by_key(|added| added.iter().any(|column| !self.recurs(*column)));
        tried.into_iter().find(|added| 10 * self.disorder(&[key, added].concat()) <= without)
    }

    /// Several of the `texts` and of the `free` whole numbers that put the rows in order. Numbers must
    /// be named like a key, or each of them must have nearly every time, as a shop's number does.
    fn by_any(
        self,
        key: &[usize],
        free: &[usize],
        texts: Vec<usize>,
        without: usize,
    ) -> Option<Vec<usize>> {
        let (columns, times) = (
            self.columns,
            HashSet::<u64>::from_iter(self.times.iter().flatten().map(|it| it.to_bits())).len(),
        );
        let is_named = |column: &usize| hints_key(&columns.get(*column).name);
        let has_every_time = |column: &usize| {
            times >= 3
                && !columns.choices.disorderly
                && 5 * self.distinct_times(&[*column]) >= 3 * columns.distinct(*column) * times
        };
        let wholes = Vec::from_iter(
            free.iter()
                .copied()
                .filter(|at| !key.contains(at) && self.recurs(*at) && columns.is_whole(*at)),
        );
        let mut pool = Vec::from_iter(texts.into_iter().filter(|column| self.recurs(*column)));
        pool.extend(wholes.iter().copied().filter(is_named));
        pool.sort_by_key(|column| columns.distinct(*column));
        pool.extend(
            wholes
                .iter()
                .copied()
                .take(100)
                .filter(|column| !is_named(column) && has_every_time(column)),
        );
        pool.retain(|column| columns.distinct(*column) > 1);
        pool.dedup();
        pool.truncate(MOST_TRIED);

        let suffices = |added: &[usize]| 10 * self.disorder(&[key, added].concat()) <= without;
        let mut added =
            (1..=pool.len()).map(|count| &pool[..count]).find(|added| suffices(added))?.to_vec();
        for column in added.clone().into_iter().rev() {
            let rest = Vec::from_iter(added.iter().copied().filter(|other| *other != column));
            if self.disorder(&[key, &rest].concat()) <= self.disorder(&[key, &added].concat()) {
                added = rest;
            }
        }
        // A sample of a sorted file may show only the first shop.
        if added.iter().any(|column| wholes.contains(column)) {
            added.extend(
                wholes
                    .iter()
                    .copied()
                    .filter(|column| is_named(column) && columns.distinct(*column) == 1),
            );
        }
        let leaves_values = free
            .iter()
            .any(|at| columns.is_numeric(*at) && !added.contains(at) && !key.contains(at));
        (added.len() <= MOST_ADDED && (self.has_targets || leaves_values)).then_some(added)
    }
}

/// Whether a column of whole numbers that is named like a key holds labels, and not readings.
fn is_label(columns: &Columns<'_>, column: usize) -> bool {
    let name = columns.get(column).name.to_lowercase();
    name.ends_with("id")
        || name.ends_with("key")
        || columns.numeric() > 2
        || columns.distinct(column) <= 10
}
