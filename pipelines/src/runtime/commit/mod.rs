//! The commit protocol of one process, as a state machine with no I/O. It is told what has
//! happened, and answers with the steps to take. A crash between any two steps is safe.
//!
//! ```text
//! output:      written ─ written ─ Commit
//! checkpoint:  its batch written ─ every worker saved ─ Prepare ─ Point ─ Promote ─ Sweep
//! ```
//!
//! With exactly-once delivery, a `Commit` holds the output of some batches, the log entries from
//! which they can be replayed, and a record of which shards have now published them. `Point` is
//! then the commit point of a checkpoint. Otherwise there is no `Point`, and `Promote` is.

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use foreflow_connectors::{Identity, Offsets};
use foreflow_operators::owner;
use foreflow_operators::parts::Tick;
use serde::{Deserialize, Serialize};

use super::plan::Plan;
use crate::state::{CheckpointId, LoggedBatch, Manifest, ProgressRecord, ShardFile, progress};

/// What is known of a batch besides its records.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Header {
    pub(super) number: u64,
    /// Worker 0 gives it.
    pub(super) tick: Option<Tick>,
    /// The new offset in each partition that the batch moves.
    pub(super) ends: Offsets,
}

impl Header {
    /// Adds what one worker says of the batch.
    pub(super) fn merge(&mut self, part: Header) {
        (self.number, self.tick) = (part.number, self.tick.or(part.tick));
        self.ends.update(&part.ends);
    }

    pub(super) fn tick(&self) -> Tick {
        self.tick.unwrap_or_default()
    }
}

/// A worker's report that its shards are durable, and that its output before them is committed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Saved {
    /// The labels of the dataflow's operators.
    pub(super) operators: Vec<String>,
    /// The shards that had changed, each with its new file, or none if it is now empty.
    pub(super) shards: Vec<(usize, Option<ShardFile>)>,
}

#[derive(Debug)]
pub(super) enum Step {
    /// Commit the output of the batches `before` this one, with `progress`.
    Commit { progress: Vec<ProgressRecord>, before: u64 },
    /// Write the manifest as pending.
    Prepare(Box<Manifest>),
    /// Commit the record that names that manifest.
    Point(ProgressRecord),
    /// Rename the manifest, so that it is no longer pending.
    Promote(CheckpointId),
    /// Delete what these checkpoints do not need.
    Sweep { newest: Box<Manifest>, earlier: Vec<Manifest> },
}

pub(super) struct Protocol {
    /// One past the latest batch that is written.
    written: u64,
    /// One past the latest batch that is committed.
    committed: u64,
    /// Only with exactly-once delivery.
    log: Option<Log>,
    /// Only on process 0, and only with a state folder.
    checkpoints: Option<Checkpoints>,
}

struct Log {
    lineage: u64,
    process: usize,
    most_processes: usize,
    /// The batches before this one are replays, and are logged already.
    first_new_batch: u64,
    /// The entries of the batches that are not yet committed.
    entries: Vec<ProgressRecord>,
    /// For each shard, the first batch whose output is not out.
    published: Vec<u64>,
    /// The shards whose output this process writes.
    own_shards: Vec<usize>,
}

struct Checkpoints {
    /// The latest checkpoint's shards, with the offsets of the latest batch.
    current: Manifest,
    /// The properties that the next checkpoint sets.
    deferred: BTreeMap<String, serde_json::Value>,
    /// The checkpoints that are kept, newest first.
    kept: Vec<Manifest>,
    /// The checkpoint in the making, once this process has written its batch.
    pending: Option<Manifest>,
    /// The workers' reports on it. Another process's may come before that batch is written here.
    reports: Vec<Saved>,
    /// The workers of all processes.
    workers: usize,
}

impl Protocol {
    /// The process that keeps checkpoints is given those that are `kept` so far.
    pub(super) fn new(plan: &Plan, identity: &Identity, kept: Option<Vec<Manifest>>) -> Protocol {
        let (workers, published) = (plan.workers * identity.processes, &plan.replay.published);
        let is_own = |shard: &usize| owner(*shard, workers) / plan.workers == identity.process;
        let log = identity.exactly_once.then(|| Log {
            lineage: plan.manifest.lineage,
            process: identity.process,
            most_processes: plan.most_processes,
            first_new_batch: plan.first_new_batch(),
            entries: Vec::new(),
            published: published.clone(),
            own_shards: (0..published.len()).filter(is_own).collect(),
        });
        let checkpoints = kept.map(|kept| Checkpoints {
            current: plan.manifest.clone(),
            deferred: plan.deferred.clone(),
            kept,
            pending: None,
            reports: Vec::new(),
            workers,
        });
        Protocol { written: plan.manifest.batch, committed: plan.manifest.batch, log, checkpoints }
    }

    pub(super) fn keeps_checkpoints(&self) -> bool {
        self.checkpoints.is_some()
    }

    pub(super) fn has_pending_checkpoint(&self) -> bool {
        self.checkpoints.as_ref().is_some_and(|checkpoints| checkpoints.pending.is_some())
    }

    /// A run begins with a checkpoint of its own start, where the sink's `outputs` have these
    /// lengths. This fixes the first offsets and the properties before any output depends on them.
    pub(super) fn begin(&mut self, outputs: BTreeMap<String, u64>) -> Vec<Step> {
        let Some(checkpoints) = &mut self.checkpoints else { return Vec::new() };
        let first = Manifest { outputs, ..checkpoints.current.clone() };
        checkpoints.current.properties.append(&mut checkpoints.deferred);
        checkpoints.commit(first, self.log.as_ref())
    }

    /// The sink has the next batch. If a checkpoint follows that, it has also synced its `outputs`.
    pub(super) fn written(&mut self, header: &Header, outputs: Option<BTreeMap<String, u64>>) {
        let Header { number, ends, .. } = header;
        let Tick { clock, release, watched_since, finished, .. } = header.tick();
        self.written = number + 1;
        if let Some(log) = self.log.as_mut().filter(|log| *number >= log.first_new_batch) {
            let logged = LoggedBatch {
                lineage: log.lineage,
                batch: *number,
                clock,
                release,
                watched_since,
                finished,
                ends: ends.clone(),
            };
            log.entries.push(progress::batch(&logged));
        }
        if let Some(Checkpoints { current, pending, .. }) = &mut self.checkpoints {
            (current.batch, current.clock, current.finished) = (self.written, clock, finished);
            current.offsets.update(ends);
            if let Some(outputs) = outputs {
                *pending = Some(Manifest { outputs, ..current.clone() });
            }
        }
    }

    /// It is time to commit what has been written.
    pub(super) fn commit(&mut self) -> Option<Step> {
        let before = Some(self.written).filter(|written| *written > self.committed)?;
        self.committed = before;
        let mut progress = Vec::new();
        if let Some(Log { lineage, process, entries, published, own_shards, .. }) = &mut self.log {
            own_shards.iter().for_each(|shard| published[*shard] = published[*shard].max(before));
            progress.append(entries);
            progress.push(progress::published(*lineage, *process, published));
        }
        Some(Step::Commit { progress, before })
    }

    /// A worker has reported. After the last, the checkpoint is committed.
    pub(super) fn saved(&mut self, report: Saved) -> Vec<Step> {
        let Some(manifest) = self.checkpoints.as_mut().and_then(|it| it.complete(report)) else {
            return Vec::new();
        };
        // The transaction of `Point` must not take along output that has no record of progress.
        let mut steps = Vec::from_iter(self.commit());
        steps.extend(
            self.checkpoints
                .iter_mut()
                .flat_map(|it| it.commit(manifest.clone(), self.log.as_ref())),
        );
        steps
    }
}

impl Checkpoints {
    /// The pending checkpoint, if `report` was the last that it lacked.
    fn complete(&mut self, report: Saved) -> Option<Manifest> {
        self.reports.push(report);
        // This process's own workers report only after it has written the batch.
        let pending = self.pending.take_if(|_| self.reports.len() == self.workers)?;
        for Saved { operators, shards } in self.reports.drain(..) {
            self.current.operators = operators;
            for (id, file) in shards {
                match file {
                    Some(file) => self.current.shards.insert(id, file),
                    None => self.current.shards.remove(&id),
                };
            }
        }
        let (operators, shards) = (self.current.operators.clone(), self.current.shards.clone());
        Some(Manifest { operators, shards, ..pending })
    }

    fn commit(&mut self, manifest: Manifest, log: Option<&Log>) -> Vec<Step> {
        let earlier = worth_keeping(&self.kept, &manifest);
        self.kept = [std::slice::from_ref(&manifest), &earlier].concat();
        let mut steps = vec![Step::Prepare(manifest.clone().into())];
        steps.extend(log.map(|log| Step::Point(progress::pointer(&manifest, log.most_processes))));
        steps.extend([
            Step::Promote(manifest.id()),
            Step::Sweep { newest: manifest.into(), earlier },
        ]);
        steps
    }
}

/// Which of the `earlier` checkpoints, newest first, to keep beside `newest`. The one before serves
/// if the commit of `newest` is lost. It may have the very same shards, as after a start, and then
/// only the latest with other shards can make up for damage to them.
fn worth_keeping(earlier: &[Manifest], newest: &Manifest) -> Vec<Manifest> {
    let different = earlier.iter().position(|earlier| earlier.shards != newest.shards);
    let kept = earlier.iter().enumerate().filter(|(at, _)| *at == 0 || Some(*at) == different);
    kept.map(|(_, manifest)| manifest.clone()).collect()
}
