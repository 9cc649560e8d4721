//! The limit on the number of keys.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

/// A limit on the number of keys. Fleets that are given clones of one limit share it.
#[derive(Clone, Debug)]
pub struct KeyLimit {
    limit: usize,
    held: Arc<AtomicUsize>,
}

impl KeyLimit {
    /// Room for `limit` keys.
    pub fn new(limit: usize) -> KeyLimit {
        KeyLimit { limit, held: Arc::default() }
    }

    /// Takes the room for one key, or says why it cannot.
    pub(super) fn admit(&self) -> Result<(), String> {
        let take = |held: usize| (held < self.limit).then_some(held + 1);
        let taken = self.held.fetch_update(Ordering::Relaxed, Ordering::Relaxed, take);
        taken.map(drop).map_err(|_| {
            let cause = format!("this key is new, and the limit of {} keys is reached", self.limit);
            format!("{cause}; raise --max-keys, or let idle keys go with --key-ttl")
        })
    }

    /// Counts a key that a checkpoint holds. It is kept even past the limit.
    pub(super) fn restore(&self) {
        self.held.fetch_add(1, Ordering::Relaxed);
    }

    pub(super) fn release(&self) {
        self.held.fetch_sub(1, Ordering::Relaxed);
    }
}
