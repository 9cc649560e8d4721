//! Which shard holds a key, and which worker holds a shard.
//!
//! Checkpoints are stored by shard, so the hash and the number of shards can never change.

use std::any::{Any, TypeId};
use std::hash::Hash;

use differential_dataflow::Hashable;

/// The number of shards, which is also the most workers that can hold keys.
pub const SHARDS: usize = 256;

#[inline]
pub(crate) fn hash_key(key: &str) -> u64 {
    xxhash_rust::xxh3::xxh3_64(key.as_bytes())
}

#[inline]
pub(crate) fn shard_of_hash(hash: u64) -> usize {
    (hash >> 56) as usize
}

/// The shard of `key`: the top byte of the 64-bit XXH3 hash of its UTF-8, with no seed.
pub fn shard_of(key: &str) -> usize {
    shard_of_hash(hash_key(key))
}

/// The shard of a key of any type. Only that of a `String` is fixed for ever.
#[inline]
pub(crate) fn shard_of_key<K: Hash + 'static>(key: &K) -> usize {
    match (key as &dyn Any).downcast_ref::<String>() {
        Some(text) => shard_of(text),
        None => key.hashed() as usize % SHARDS,
    }
}

pub(crate) fn has_fixed_shard<K: 'static>() -> bool {
    TypeId::of::<K>() == TypeId::of::<String>()
}

/// The worker, of `workers`, that holds `shard`.
#[inline]
pub fn owner(shard: usize, workers: usize) -> usize {
    shard % workers
}

/// Which worker this is, among those of all processes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Place {
    /// Its index, from 0.
    pub worker: usize,
    /// The number of workers.
    pub workers: usize,
}

impl Place {
    /// Worker number `worker`, of `workers`.
    pub fn new(worker: usize, workers: usize) -> Place {
        Place { worker, workers }
    }

    /// Whether the shard or partition with this `number` falls to this worker.
    #[inline]
    pub fn holds(self, number: usize) -> bool {
        owner(number, self.workers) == self.worker
    }
}

#[cfg(test)]
mod tests {
    /// The hashes are those of the reference implementation, `xxhsum -H3`.
    #[test]
    fn the_hash_is_fixed() {
        assert_eq!(super::hash_key(""), 0x2d06_8005_38d3_94c2);
        assert_eq!(super::hash_key("abc"), 0x78af_5f94_892f_3950);
        assert_eq!(super::shard_of("abc"), 0x78);
    }
}
