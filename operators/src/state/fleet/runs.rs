//! The rows of some batches, gathered by key. Taking all of a key's rows together keeps its models
//! in the cache between them.

use foreflow_models::cache::prefetch;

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
        ids.sort_unstable();
        Rows { batches, starts, ids }
    }

    pub(super) fn len(&self) -> usize {
        self.ids.len()
    }

    /// Stretches of rows of one key, in order for each key. A tombstone is a stretch by itself.
    pub(super) fn runs(&self) -> Vec<&[RowId]> {
        let runs = self.ids.chunk_by(|a, b| {
            (a.0 ^ b.0) & !ROW_MASK == 0 && {
                let (a, b) = (self.get(*a), self.get(*b));
                a.key == b.key && !a.forget && !b.forget
            }
        });
        runs.collect()
    }

    #[inline(always)]
    pub(super) fn get(&self, id: RowId) -> Observation<'a> {
        let (batch, index) = self.find(id);
        batch.row(index)
    }

    /// Starts to fetch the rows of a `run`, or at `depth` 1 what they point to.
    #[inline]
    pub(super) fn prefetch(&self, run: &[RowId], depth: usize) {
        for (batch, index) in run.iter().take(16).map(|id| self.find(*id)) {
            if depth == 0 { batch.prefetch(index) } else { prefetch(batch.row(index).values) }
        }
    }

    #[inline(always)]
    fn find(&self, id: RowId) -> (&'a Observations, usize) {
        let row = (id.0 & ROW_MASK) as usize;
        let batch = self.starts[1..].partition_point(|start| *start <= row);
        (&self.batches[batch], row - self.starts[batch])
    }
}
