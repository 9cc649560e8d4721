//! Shares a small fleet evenly among the workers of one process.
//!
//! A few hundred keys do not hash evenly, and each batch waits for the busiest worker.

use std::cmp::Reverse;
use std::sync::{Arc, Mutex, PoisonError};

use crate::record::shard::shard_of_hash;
use crate::{Observations, SHARDS};

/// Gives each shard, when it is first seen, to the worker that has been given the fewest rows.
///
/// Checkpoints, queries and other processes look for a shard at its [`owner`](crate::owner), so this
/// suits only a run that has none of those.
#[derive(Clone, Debug, Default)]
pub struct Balancer(Arc<Mutex<Shares>>);

#[derive(Debug, Default)]
struct Shares {
    /// The worker of each shard that has been seen.
    owners: Vec<Option<usize>>,
    /// For each worker, the rows that its shards had when they were first seen.
    rows: Vec<usize>,
}

impl Balancer {
    /// The worker, of `workers`, for each shard of a `batch`.
    pub(crate) fn owners(&self, batch: &Observations, workers: usize) -> [usize; SHARDS] {
        let mut counts = [0; SHARDS];
        batch.hashes().for_each(|hash| counts[shard_of_hash(hash)] += 1);
        let Shares { owners, rows } = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        owners.resize(SHARDS, None);
        rows.resize(workers, 0);
        let mut new =
            Vec::from_iter((0..SHARDS).filter(|at| counts[*at] > 0 && owners[*at].is_none()));
        new.sort_by_key(|shard| Reverse(counts[*shard]));
        for shard in new {
            let idlest = (0..workers).min_by_key(|worker| rows[*worker]).unwrap_or(0);
            (owners[shard], rows[idlest]) = (Some(idlest), rows[idlest] + counts[shard]);
        }
        std::array::from_fn(|shard| owners[shard].unwrap_or(0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::shard_of;

    fn batch(keys: std::ops::Range<usize>) -> Observations {
        let mut batch = Observations::new();
        keys.for_each(|key| batch.push(&key.to_string(), None, &[1.0]));
        batch
    }

    #[test]
    fn keys_are_shared_evenly_and_never_move() {
        for workers in 2..8 {
            let balancer = Balancer::default();
            let first = balancer.owners(&batch(0..100), workers);
            let mut counts = vec![0; workers];
            (0..100).for_each(|key| counts[first[shard_of(&key.to_string())]] += 1);
            assert!(counts.iter().max().unwrap() - counts.iter().min().unwrap() <= 1, "{counts:?}");

            let later = balancer.clone().owners(&batch(50..5000), workers);
            let mut shards = (0..100).map(|key| shard_of(&key.to_string()));
            assert!(shards.all(|shard| later[shard] == first[shard]));
        }
    }
}
