//! Restores one worker's shards, and saves them on a thread of its own while the worker goes on.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread;
use std::time::{Duration, Instant};

use foreflow_connectors::Error;
use foreflow_operators::parts::{self, Parts};
use foreflow_operators::{Place, SHARDS, ShardSnapshot};
use tracing::Span;

use super::commit::Saved;
use super::fault::crash_point;
use super::shared::Shared;
use crate::state::{Folder, Manifest, ShardFile, Unsynced};

/// The most shards that wait in memory for the disk.
const QUEUE: usize = 4;
/// The same for shards over so many bytes: one is written while the next is serialised.
const LARGE_QUEUE: usize = 2;
const LARGE_SHARD: usize = 2 << 20;
/// How long a worker serialises shards before it goes back to the stream.
const SLICE: Duration = Duration::from_millis(10);

enum Job {
    /// The batch that the checkpoint comes before, and the shard's number in the manifest.
    Write(u64, usize, ShardSnapshot),
    Sync,
}

pub(super) struct Saver {
    /// Each operator, with its place in the manifest.
    parts: Vec<(usize, parts::Shared)>,
    /// The labels of the manifest's operators, and of those that it lacked.
    operators: Vec<String>,
    jobs: Sender<Job>,
    /// One for each job, in order.
    results: Receiver<Option<(usize, Option<ShardFile>)>>,
    queued: usize,
    /// The most that may be queued, going by the latest shard.
    room: usize,
    /// The batch that the checkpoint in the making comes before.
    checkpoint: Option<(u64, Span)>,
    all_queued: bool,
    saved: Vec<(usize, Option<ShardFile>)>,
}

impl Saver {
    /// Gives each of `parts` the keys that fall to `place`, and starts the thread.
    pub(super) fn restore(
        shared: &Arc<Shared>,
        folder: &Folder,
        parts: &Parts,
        place: Place,
    ) -> Result<Saver, Error> {
        let _span = tracing::debug_span!("restore", worker = place.worker).entered();
        if let Some(operator) = parts.unsaved {
            return Err(Error::Usage(format!(
                "a checkpoint cannot hold {operator}; leave that out, or run the pipeline with no state"
            )));
        }
        let (manifest, labels) =
            (&shared.plan.manifest, parts.list.iter().map(|it| it.borrow().label()));
        let (places, operators) = match_operators(manifest, labels, folder)?;
        let parts = Vec::from_iter(places.into_iter().zip(parts.list.iter().cloned()));
        for (operator, part) in &parts {
            let mut part = part.borrow_mut();
            for (id, file) in manifest.shards_of(*operator) {
                let shard = id % SHARDS;
                if place.holds(shard) || !part.has_fixed_shards() {
                    folder.read(*id, file, |format, payload| {
                        part.restore((format, shard), payload, place)
                    })?;
                    shared.handle.note_work();
                    shared.check()?;
                }
            }
        }
        let ((jobs, inbox), (outbox, results)) = (channel(), channel());
        let (shared, folder, worker) = (shared.clone(), folder.clone(), thread::current());
        thread::spawn(move || {
            let mut unsynced = Unsynced::default();
            shared.attempt(|| {
                inbox.iter().try_for_each(|job| {
                    outbox.send(write(&shared, (&folder, &mut unsynced), job)?).ok();
                    worker.unpark();
                    Ok(())
                })
            });
        });
        let (checkpoint, saved) = (None, Vec::new());
        Ok(Saver {
            parts,
            operators,
            jobs,
            results,
            queued: 0,
            room: QUEUE,
            checkpoint,
            all_queued: false,
            saved,
        })
    }

    /// Starts on the snapshots of the state before `batch`.
    pub(super) fn begin(&mut self, batch: u64) {
        (self.checkpoint, self.all_queued) =
            (Some((batch, tracing::debug_span!("snapshot", batch))), false);
    }

    pub(super) fn is_idle(&self) -> bool {
        self.checkpoint.is_none()
    }

    /// Does a slice of the work. Returns the report once every shard is durable, and the output
    /// before the checkpoint has been `committed`.
    pub(super) fn step(&mut self, committed: u64) -> Result<Option<Saved>, Error> {
        let Some((batch, span)) = self.checkpoint.clone() else { return Ok(None) };
        // An operator that does not lead to the sink may not have begun its snapshot yet.
        if self.parts.iter().any(|(_, part)| part.borrow().is_behind()) {
            return Ok(None);
        }
        let (_span, started) = (span.enter(), Instant::now());
        for result in self.results.try_iter() {
            self.queued -= 1;
            self.saved.extend(result);
        }
        while !self.all_queued && self.queued < self.room && started.elapsed() < SLICE {
            let job = self.next_job(batch)?;
            if let Job::Write(.., shard) = &job {
                self.room = if shard.payload.len() > LARGE_SHARD { LARGE_QUEUE } else { QUEUE };
            }
            (self.all_queued, self.queued) = (matches!(job, Job::Sync), self.queued + 1);
            self.jobs.send(job).ok();
        }
        if !self.all_queued || self.queued > 0 || committed < batch {
            return Ok(None);
        }
        self.checkpoint = None;
        Ok(Some(Saved {
            operators: self.operators.clone(),
            shards: std::mem::take(&mut self.saved),
        }))
    }

    fn next_job(&self, batch: u64) -> Result<Job, Error> {
        for (operator, part) in &self.parts {
            let snapshot = part.borrow_mut().next_snapshot().map_err(|error| {
                let label = &self.operators[*operator];
                Error::Failed(format!(
                    "cannot save `{label}`: {error}; use types that bincode can write"
                ))
            })?;
            if let Some(snapshot) = snapshot {
                return Ok(Job::Write(batch, operator * SHARDS + snapshot.shard, snapshot));
            }
        }
        Ok(Job::Sync)
    }
}

fn write(
    shared: &Shared,
    (folder, unsynced): (&Folder, &mut Unsynced),
    job: Job,
) -> Result<Option<(usize, Option<ShardFile>)>, Error> {
    let generation = shared.check().map(|()| shared.plan.manifest.generation)?;
    let written = match job {
        Job::Write(batch, id, snapshot) => {
            Some((id, folder.write_shard(id, generation, batch, &snapshot, unsynced)?))
        }
        Job::Sync => unsynced.sync().and_then(|()| folder.sync(generation)).map(|()| None)?,
    };
    crash_point(if written.is_some() { "after-shard" } else { "after-worker" });
    shared.handle.note_work();
    Ok(written)
}

/// The place of each of `labels` among the operators of `manifest`, and those operators with the
/// new ones added. Operators with one label are matched in order.
fn match_operators(
    manifest: &Manifest,
    labels: impl Iterator<Item = String>,
    folder: &Folder,
) -> Result<(Vec<usize>, Vec<String>), Error> {
    let (mut places, mut operators) = (Vec::new(), manifest.operators.clone());
    for label in labels {
        let place = (0..operators.len()).find(|at| operators[*at] == label && !places.contains(at));
        places.push(place.unwrap_or(operators.len()));
        operators.extend(place.is_none().then_some(label));
    }
    match manifest.shards.keys().map(|id| id / SHARDS).find(|stored| !places.contains(stored)) {
        Some(lost) => Err(Error::Usage(format!(
            "the state in {} holds the operator `{}`, and this dataflow has only {:?}; build the one that saved it, or delete that state with `with_dropped_state`",
            folder.root(),
            operators.get(lost).map_or("", String::as_str),
            Vec::from_iter(places.iter().map(|place| &operators[*place])),
        ))),
        None => Ok((places, operators)),
    }
}
