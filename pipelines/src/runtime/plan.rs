//! Where a run starts. Process 0 settles this once, and the others are given the result.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};

use foreflow_connectors::{Error, Identity, Offsets, Sink, Source, Start};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::options::Options;
use super::recovery::Recovery;
use crate::state::{self, Manifest, Replay};
use crate::summary::counted;

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Plan {
    /// The workers in each process, which Timely needs to be the same in all.
    pub(super) workers: usize,
    /// The state to start from. With no state folder it is empty, and is never written.
    pub(super) manifest: Manifest,
    /// What followed that checkpoint, and has been published in part.
    pub(super) replay: Replay,
    /// As [`Start::deferred`].
    pub(super) deferred: BTreeMap<String, Value>,
    /// The most processes that the pipeline has ever had.
    pub(super) most_processes: usize,
}

impl Plan {
    pub(super) fn new(options: &Options, recovery: &Recovery) -> Plan {
        let mut manifest = recovery.checkpoints.first().cloned().unwrap_or_else(Manifest::empty);
        options.dropped_state.iter().for_each(|name| manifest.drop_state(name));
        env!("CARGO_PKG_VERSION").clone_into(&mut manifest.release);
        Plan {
            workers: options.workers,
            manifest,
            replay: recovery.replay.clone().unwrap_or_else(fresh_lineage),
            deferred: BTreeMap::new(),
            most_processes: recovery.processes.max(options.processes()),
        }
    }

    /// What the source, the sink and the dataflow are told, in a run that may be `monitored`.
    pub(super) fn start(&self, (identity, monitored): (&Identity, bool)) -> Start {
        let mut start = self.manifest.start();
        (start.identity, start.monitored) = (identity.clone(), monitored);
        for logged in &self.replay.log {
            start.replay.get_or_insert_with(Offsets::default).update(&logged.ends);
        }
        start
    }

    /// Lets the source and the sink change the plan, and begins a generation in the state folder.
    /// `None` if the source gave up, as the run `is_cancelled`.
    pub(super) fn settle(
        mut self,
        options: &Options,
        run: (&Identity, bool),
        source: &mut impl Source,
        sink: &mut impl Sink,
        is_cancelled: &dyn Fn() -> bool,
    ) -> Result<Option<(Plan, Start)>, Error> {
        let (mut start, cancelled) = (self.start(run), Cell::new(false));
        source.prepare(&mut start, &|| {
            cancelled.set(cancelled.get() || is_cancelled());
            cancelled.get()
        })?;
        if cancelled.get() {
            return Ok(None);
        }
        if start.replay.is_none() && !self.replay.log.is_empty() {
            self.replay = fresh_lineage();
        }
        let (manifest, keys) = (&mut self.manifest, counted(start.keys, "key"));
        match self.replay.log.len() {
            0 if start.keys == 0 => {}
            0 => tracing::info!("resuming with {keys}"),
            batches => {
                tracing::info!("resuming with {keys}, and replaying the last {batches} batches")
            }
        }
        if let Some(folder) = &options.state {
            manifest.generation = folder.begin_generation(manifest.generation)?;
        }
        manifest.lineage = self.replay.lineage;
        start.run = (manifest.lineage, manifest.generation);
        sink.open(&mut start)?;
        (manifest.offsets, manifest.properties) = (start.offsets, start.properties);
        (manifest.finished, self.deferred) = (false, start.deferred);
        let start = self.start(run);
        Ok(Some((self, start)))
    }

    /// Fails unless this process sees the folder in which process 0 has begun.
    pub(super) fn check_folder(&self, options: &Options) -> Result<(), Error> {
        match &options.state {
            Some(folder) if !folder.has_generation(self.manifest.generation) => {
                Err(Error::Usage(format!(
                    "{} is not the folder that process 0 uses; give every process one shared --state",
                    folder.root()
                )))
            }
            _ => Ok(()),
        }
    }

    /// The number of the first batch that is not a replay.
    pub(super) fn first_new_batch(&self) -> u64 {
        self.manifest.batch + self.replay.log.len() as u64
    }
}

/// Nothing to replay, under a lineage that no earlier progress has.
fn fresh_lineage() -> Replay {
    // It has 53 bits, so that any JSON reader can hold it.
    Replay::empty(RandomState::new().hash_one(state::now()) >> 11)
}
