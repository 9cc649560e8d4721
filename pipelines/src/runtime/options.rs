//! What a pipeline has been told. `Pipeline` has a documented method for each field.

use std::time::Duration;

use crate::state::Folder;

#[derive(Clone, Debug)]
pub(super) struct Options {
    pub(super) name: String,
    pub(super) state: Option<Folder>,
    pub(super) workers: usize,
    /// Empty unless this is one process of a cluster.
    pub(super) hosts: Vec<String>,
    pub(super) process: usize,
    pub(super) shared_settings: Vec<(String, String)>,
    pub(super) exactly_once: bool,
    pub(super) checkpoint_every: Duration,
    pub(super) commit_every: Duration,
    pub(super) flush_after: Option<Duration>,
    pub(super) flush_at_end: bool,
    pub(super) start_afresh: bool,
    pub(super) dropped_state: Vec<String>,
    pub(super) monitored: bool,
}

impl Options {
    pub(super) fn processes(&self) -> usize {
        self.hosts.len().max(1)
    }
}
