//! What a running command shares with whoever started it.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

/// A way to stop a command, and to see how far it has come.
#[derive(Debug, Default)]
pub struct Control {
    stop: AtomicBool,
    records: AtomicU64,
    beats: AtomicU64,
    progress: Mutex<Option<(Arc<AtomicU64>, u64)>>,
}

impl Control {
    /// Asks the command to drain, checkpoint and return.
    pub fn stop(&self) {
        self.stop.store(true, Ordering::Relaxed);
    }

    /// Whether it has been asked to.
    pub fn is_stopping(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    /// The number of records read so far.
    pub fn records(&self) -> u64 {
        self.records.load(Ordering::Relaxed)
    }

    /// A count that grows for as long as any work gets done.
    pub fn beats(&self) -> u64 {
        self.beats.load(Ordering::Relaxed) + self.records()
    }

    /// How much of the present task is done, and its whole size, if that is known.
    pub fn progress(&self) -> Option<(u64, u64)> {
        let (done, total) = self.progress.lock().ok()?.clone()?;
        Some((done.load(Ordering::Relaxed), total))
    }

    pub(crate) fn add_records(&self, count: usize) {
        self.records.fetch_add(count as u64, Ordering::Relaxed);
    }

    pub(crate) fn beat(&self) {
        self.beats.fetch_add(1, Ordering::Relaxed);
    }

    pub(crate) fn watch(&self, (done, total): (Arc<AtomicU64>, Option<u64>)) {
        if let Ok(mut progress) = self.progress.lock() {
            *progress = total.map(|total| (done, total));
        }
    }
}
