//! The rows of some batches, gathered by key. Taking all of a key's rows together keeps its models
//! in the cache between them.

use crate::record::shard::shard_of_hash;
use crate::{Observation, Observations};

/// The bits of a [`RowId`] that number its row.
const ROW_MASK: u64 = u32::MAX as u64;

/// The top of a key's hash, and below it the number of a row among those of all the batches.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct RowId(u64);

impl RowId {
    #[inline]
    pub(super) fn shard(self) -> usize {
        shard_of_hash(self.0)
    }
}

pub(super) struct Rows<'a> {
    batches: &'a [Observations],
    /// The number of each batch's first row.
    starts: Vec<usize>,
    ids: Vec<RowId>,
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
        Rows { batches, starts, ids: sorted(ids) }
    }

    pub(super) fn len(&self) -> usize {
        self.ids.len()
    }

    /// The rows that share the top of a hash, which are nearly always those of one key.
    pub(super) fn groups(&self) -> Vec<&[RowId]> {
        self.ids.chunk_by(|a, b| (a.0 ^ b.0) & !ROW_MASK == 0).collect()
    }

    /// The first row of a `group`, and the stretch of rows of its key from there. A tombstone is a
    /// stretch by itself.
    #[inline]
    pub(super) fn first_run<'g>(&self, group: &'g [RowId]) -> (Observation<'a>, &'g [RowId]) {
        let first = self.get(group[0]);
        let follows = |id: &&RowId| {
            let (batch, index) = self.find(**id);
            !first.forget && batch.is_reading_of(index, first.key)
        };
        (first, &group[..1 + group[1..].iter().take_while(follows).count()])
    }

    /// A row that is known to have this `key`.
    #[inline(always)]
    pub(super) fn get_of(&self, id: RowId, key: &'a str) -> Observation<'a> {
        let (batch, index) = self.find(id);
        batch.row_of(index, key)
    }

    #[inline(always)]
    pub(super) fn get(&self, id: RowId) -> Observation<'a> {
        let (batch, index) = self.find(id);
        batch.row(index)
    }

    /// Starts to fetch the rows of a `run`, or at `depth` 1 what they point to.
    #[inline]
    pub(super) fn prefetch(&self, run: &[RowId], depth: usize) {
        for (batch, index) in run.iter().take(64).map(|id| self.find(*id)) {
            batch.prefetch(index, depth);
        }
    }

    #[inline(always)]
    fn find(&self, id: RowId) -> (&'a Observations, usize) {
        let row = (id.0 & ROW_MASK) as usize;
        if let [only] = self.batches {
            return (only, row);
        }
        let batch = self.starts[1..].partition_point(|start| *start <= row);
        (&self.batches[batch], row - self.starts[batch])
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
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(Config { cases: 32, rng_seed: RngSeed::Fixed(1), ..Config::default() })]

        #[test]
        fn ids_are_sorted_as_by_the_standard_library(keys in prop::collection::vec(0..300_u64, 0..2000)) {
            let id = |(key, row): (&u64, u64)| RowId(key.wrapping_mul(0x9e37_79b9 << 32) | row);
            let mut ids = Vec::from_iter(keys.iter().zip(0..).map(id));
            let ours = sorted(ids.clone());
            ids.sort();
            prop_assert!(ours == ids);
        }
    }
}
