//! What the workers of one process share with its server.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, OnceLock};

use super::query_channel::QueryChannel;
use super::stats::{Checkpoint, Stats};
use crate::config::RunConfig;
use crate::locked;
use crate::runtime::{Handle, Status};

pub(crate) struct Monitor {
    pub(super) config: Arc<RunConfig>,
    pub(super) handle: Handle,
    /// The latest of each worker, by its index.
    pub(super) reports: Mutex<BTreeMap<usize, Stats>>,
    pub(super) queries: QueryChannel,
    /// The number of targets, once the workers have started.
    pub(super) targets: OnceLock<usize>,
}

impl Monitor {
    /// The statistics of this process.
    pub(super) fn stats(&self) -> Stats {
        let Status { lag, latency, checkpoint, .. } = self.handle.status();
        let checkpoint =
            checkpoint.map(|(age, bytes)| Checkpoint { age: age.as_secs_f64(), bytes });
        let latency = latency.map(|latency| latency.as_secs_f64());
        let mut total = Stats { lag, latency, checkpoint, ..Stats::default() };
        locked(&self.reports).values().for_each(|stats| total.add(stats));
        total
    }
}
