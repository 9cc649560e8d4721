//! Writes one worker's shards on a thread of its own, while the worker goes on learning.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread;
use std::time::{Duration, Instant};

use foreflow_connectors::Error;
use foreflow_operators::{Fleet, ShardSnapshot};

use super::fault::crash_point;
use super::link::Link;
use crate::state::{Folder, ShardFile};

/// The most shards that wait in memory for the disk.
const QUEUE: usize = 16;
/// How long a worker serialises shards before it goes back to the stream.
const SLICE: Duration = Duration::from_millis(10);

/// The shards that had changed, each with its new file, or none if it is now empty.
pub(super) type Saved = Vec<(usize, Option<ShardFile>)>;

enum Job {
    Write(u64, ShardSnapshot),
    Sync,
}

pub(super) struct Saver {
    jobs: Sender<Job>,
    /// One for each job, in order.
    results: Receiver<Option<(usize, Option<ShardFile>)>>,
    queued: usize,
    /// The batch that the checkpoint in the making comes before.
    batch: Option<u64>,
    all_queued: bool,
    saved: Saved,
}

impl Saver {
    pub(super) fn start(link: &Arc<Link>, folder: Folder) -> Saver {
        let ((jobs, inbox), (outbox, results)) = (channel(), channel());
        let (link, worker) = (link.clone(), thread::current());
        thread::spawn(move || {
            let generation = link.plan.manifest.generation;
            for job in inbox {
                let result = match job {
                    Job::Write(batch, snapshot) => folder
                        .write_shard(generation, batch, &snapshot)
                        .map(|file| Some((snapshot.shard, file))),
                    Job::Sync => folder.sync(generation).map(|()| None),
                };
                let result = result.unwrap_or_else(|error| link.fail(error));
                crash_point(if result.is_some() { "after-shard" } else { "after-worker" });
                link.control.beat();
                outbox.send(result).ok();
                worker.unpark();
            }
        });
        Saver { jobs, results, queued: 0, batch: None, all_queued: false, saved: Vec::new() }
    }

    /// Starts on the snapshot that the fleet has begun, of the state before `batch`.
    pub(super) fn begin(&mut self, batch: u64) {
        (self.batch, self.all_queued) = (Some(batch), false);
    }

    pub(super) fn is_idle(&self) -> bool {
        self.batch.is_none()
    }

    /// Does a slice of the work. Returns the report once every shard is durable, and the output
    /// before the checkpoint has been `committed`.
    pub(super) fn step(
        &mut self,
        fleet: &mut Fleet,
        committed: u64,
    ) -> Result<Option<Saved>, Error> {
        let Some(batch) = self.batch else { return Ok(None) };
        for result in self.results.try_iter() {
            self.queued -= 1;
            self.saved.extend(result);
        }
        let started = Instant::now();
        while !self.all_queued && self.queued < QUEUE && started.elapsed() < SLICE {
            let snapshot = fleet
                .next_snapshot()
                .map_err(|error| Error::Failed(format!("cannot write a checkpoint: {error}")))?;
            self.all_queued = snapshot.is_none();
            self.jobs.send(snapshot.map_or(Job::Sync, |snapshot| Job::Write(batch, snapshot))).ok();
            self.queued += 1;
        }
        if !self.all_queued || self.queued > 0 || committed < batch {
            return Ok(None);
        }
        self.batch = None;
        Ok(Some(std::mem::take(&mut self.saved)))
    }
}
