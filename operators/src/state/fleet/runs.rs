//! The rows of some batches, gathered by key. Taking all of a key's rows together keeps its models
//! in the cache between them.

use std::ops::Range;

use foreflow_models::cache::prefetch;

use crate::record::shard::shard_of_hash;
use crate::{Observation, Observations, Origin, Time};

/// The bits of a [`RowId`] that number its row.
const ROW_MASK: u64 = u32::MAX as u64;
/// How many rows ahead their keys and values are fetched. The rows themselves are twice as far.
const AHEAD: usize = 12;
/// Up to so many rows are still in the cache, and need no fetching.
const CACHED: usize = 16_384;

/// The top of a key's hash, and below it the number of a row among those of all the batches.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct RowId(u64);

/// A stretch of one key's rows. A tombstone is a stretch by itself.
pub(super) struct Run<'a> {
    pub(super) key: &'a str,
    pub(super) shard: usize,
    pub(super) forget: bool,
    /// Whether an earlier run may have the same key.
    pub(super) may_repeat: bool,
    rows: Range<u32>,
}

/// The rest of an [`Observation`].
struct Row {
    time: Option<Time>,
    origin: Origin,
    values_end: usize,
    fold: u16,
}

/// The rows are copied in the order in which they are learned. Read where they were, each would
/// have left the cache by then.
pub(super) struct Rows<'a> {
    pub(super) runs: Vec<Run<'a>>,
    rows: Vec<Row>,
    values: Vec<f64>,
}

impl<'a> Rows<'a> {
    pub(super) fn new(batches: &'a [Observations]) -> Rows<'a> {
        let mut ids = Vec::with_capacity(batches.iter().map(Observations::len).sum());
        let mut starts = Vec::with_capacity(batches.len());
        for batch in batches {
            starts.push(ids.len());
            let numbered = batch.hashes().zip(ids.len() as u64..);
            ids.extend(numbered.map(|(hash, row)| RowId(hash & !ROW_MASK | row)));
        }
        let find = |id: &RowId| {
            let row = (id.0 & ROW_MASK) as usize;
            if let [only] = batches {
                return (only, row);
            }
            let batch = starts[1..].partition_point(|start| *start <= row);
            (&batches[batch], row - starts[batch])
        };
        let (ids, mut runs) = (sorted(ids), Vec::<Run<'a>>::new());
        let (mut rows, mut values) = (Vec::with_capacity(ids.len()), Vec::with_capacity(ids.len()));
        let fetched = if ids.len() > CACHED { &ids[..] } else { &[] };
        for (place, id) in ids.iter().enumerate() {
            for (distance, depth) in [(2 * AHEAD, 0), (AHEAD, 1)] {
                if let Some((batch, index)) = fetched.get(place + distance).map(find) {
                    batch.prefetch(index, depth);
                }
            }
            let ((batch, index), end) = (find(id), place as u32 + 1);
            let Observation { key, time, values: own, origin, forget, fold } = batch.row(index);
            let has_same_hash = place > 0 && (ids[place - 1].0 ^ id.0) & !ROW_MASK == 0;
            match runs.last_mut() {
                Some(run) if has_same_hash && !run.forget && !forget && run.key == key => {
                    run.rows.end = end
                }
                _ => {
                    let (shard, rows) = (shard_of_hash(id.0), end - 1..end);
                    runs.push(Run { key, shard, forget, may_repeat: has_same_hash, rows });
                }
            }
            match own {
                [only] => values.push(*only),
                _ => values.extend_from_slice(own),
            }
            rows.push(Row { time, origin, values_end: values.len(), fold });
        }
        Rows { runs, rows, values }
    }

    pub(super) fn len(&self) -> usize {
        self.rows.len()
    }

    /// Starts to fetch a `run`'s rows, or at `depth` 1 its key and values.
    #[inline]
    pub(super) fn prefetch(&self, run: &Run<'a>, depth: usize) {
        let (first, end) = (run.rows.start as usize, run.rows.end as usize);
        if depth == 0 {
            return prefetch(&self.rows[first..end]);
        }
        prefetch(run.key);
        prefetch(&self.values[self.values_start(first)..self.rows[end - 1].values_end]);
    }

    #[inline(always)]
    fn values_start(&self, row: usize) -> usize {
        row.checked_sub(1).map_or(0, |before| self.rows[before].values_end)
    }

    /// The rows of a `run`.
    #[inline(always)]
    pub(super) fn of(&self, run: &Run<'a>) -> impl ExactSizeIterator<Item = Observation<'_>> {
        let (key, forget, first) = (run.key, run.forget, run.rows.start as usize);
        let mut start = self.values_start(first);
        self.rows[first..run.rows.end as usize].iter().map(
            #[inline(always)]
            move |&Row { time, origin, values_end, fold }| {
                let values = &self.values[std::mem::replace(&mut start, values_end)..values_end];
                Observation { key, time, values, origin, forget, fold }
            },
        )
    }
}

/// Sorts `ids` that are in order of row. Hashes are even, so one pass over their top bits leaves few
/// keys in a bucket, and the rows of each in order.
fn sorted(mut ids: Vec<RowId>) -> Vec<RowId> {
    if ids.len() < 256 {
        ids.sort_unstable();
        return ids;
    }
    let shift = 64 - ids.len().ilog2().min(16);
    let bucket = |id: &RowId| (id.0 >> shift) as usize;
    let (mut ends, mut total) = (vec![0_u32; 1 << (64 - shift)], 0);
    ids.iter().for_each(|id| ends[bucket(id)] += 1);
    ends.iter_mut().for_each(|end| (*end, total) = (total, total + *end));
    let mut sorted = vec![RowId(0); ids.len()];
    for id in &ids {
        let end = &mut ends[bucket(id)];
        sorted[*end as usize] = *id;
        *end += 1;
    }
    sorted.chunk_by_mut(|a, b| bucket(a) == bucket(b)).for_each(<[RowId]>::sort_unstable);
    sorted
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(Config { cases: 32, rng_seed: RngSeed::Fixed(1), ..Config::default() })]

        /// A row is a key, and a value or else a tombstone.
        #[test]
        fn runs_hold_each_keys_rows_in_order(
            batches in vec(vec((0..40_u8, any::<Option<u8>>()), 0..200), 1..4),
        ) {
            let batches = Vec::from_iter(batches.iter().zip(0..).map(|(rows, source)| {
                let mut batch = Observations::from_source(source);
                for (key, value) in rows {
                    match value.map(|value| vec![f64::from(value); usize::from(value % 3)]) {
                        Some(values) => batch.push(&key.to_string(), None, &values),
                        None => batch.forget(&key.to_string()),
                    }
                }
                batch
            }));
            let rows = Rows::new(&batches);
            prop_assert!(rows.runs.iter().all(|run| !run.forget || run.rows.len() == 1));
            let mut ours = Vec::from_iter(rows.runs.iter().flat_map(|run| rows.of(run)));
            let mut plain = Vec::from_iter(batches.iter().flat_map(Observations::iter));
            [&mut ours, &mut plain].into_iter().for_each(|rows| rows.sort_by_key(|row| row.key));
            prop_assert_eq!(format!("{ours:?}"), format!("{plain:?}"));
        }

        #[test]
        fn ids_are_sorted_as_by_the_standard_library(keys in vec(0..300_u64, 0..2000)) {
            let id = |(key, row): (&u64, u64)| RowId(key.wrapping_mul(0x9e37_79b9 << 32) | row);
            let mut ids = Vec::from_iter(keys.iter().zip(0..).map(id));
            let ours = sorted(ids.clone());
            ids.sort();
            prop_assert!(ours == ids);
        }
    }
}
