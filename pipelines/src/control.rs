//! What a running command shares with whoever started it.

use std::ops::Deref;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use crate::locked;
use crate::runtime::Handle;

/// A [`Handle`] of any command, with what a progress bar needs.
#[derive(Debug, Default)]
pub struct Control {
    handle: Handle,
    progress: Mutex<Option<(Arc<AtomicU64>, u64)>>,
}

impl Deref for Control {
    type Target = Handle;

    fn deref(&self) -> &Handle {
        &self.handle
    }
}

impl Control {
    /// How much of the present task is done, and its whole size, if that is known.
    pub fn progress(&self) -> Option<(u64, u64)> {
        let (done, total) = locked(&self.progress).clone()?;
        Some((done.load(Ordering::Relaxed), total))
    }

    pub(crate) fn watch(&self, (done, total): (Arc<AtomicU64>, Option<u64>)) {
        *locked(&self.progress) = total.map(|total| (done, total));
    }
}
