//! What a pipeline stores: checkpoints in a folder, and its progress in the sink.
//!
//! `docs/state.md` gives the formats. Every later release must read what this one writes.

mod folder;
mod manifest;
pub(crate) mod progress;
mod unsynced;

pub(crate) use self::unsynced::Unsynced;
pub(crate) use folder::{Folder, Unusable};
pub(crate) use manifest::{CheckpointId, Manifest, ShardFile};
pub(crate) use progress::{LOG_RING, Log, LoggedBatch, ProgressRecord, Replay};

/// The wall clock, in milliseconds.
pub(crate) fn now() -> u64 {
    std::time::SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_millis() as u64)
}
