//! What the threads of one process share, and how a failure ends them all.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex, OnceLock};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use foreflow_connectors::{Error, Start};

use super::options::Options;
use super::plan::Plan;
use super::status::Handle;
use crate::{is_lost_connection, locked};

/// The longest that a thread parks, which is how soon it notices a signal or a timer.
pub(super) const NAP: Duration = Duration::from_millis(100);
/// How long a run that has failed waits for threads that are blocked in the source or the sink.
const GRACE: Duration = Duration::from_secs(2);

/// A batch number that only grows: everything before it has been dealt with.
pub(super) struct Watermark(AtomicU64);

impl Watermark {
    pub(super) fn get(&self) -> u64 {
        self.0.load(Ordering::Acquire)
    }
}

pub(super) struct Shared {
    pub(super) options: Options,
    pub(super) plan: Plan,
    pub(super) start: Start,
    pub(super) handle: Handle,
    /// Handed to the sink.
    pub(super) written: Watermark,
    /// Delivered, and committed if there are transactions.
    pub(super) committed: Watermark,
    /// In a committed checkpoint. Only process 0 knows this.
    pub(super) checkpointed: Watermark,
    workers: Mutex<Vec<Thread>>,
    failure: OnceLock<Error>,
}

impl Shared {
    pub(super) fn new(options: Options, plan: Plan, start: Start, handle: Handle) -> Shared {
        let [written, committed, checkpointed] =
            [plan.manifest.batch; 3].map(|batch| Watermark(batch.into()));
        let (workers, failure) = Default::default();
        Shared { options, plan, start, handle, written, committed, checkpointed, workers, failure }
    }

    /// Has the calling worker woken whenever a watermark moves, or the run fails.
    pub(super) fn register_worker(&self) {
        locked(&self.workers).push(thread::current());
    }

    pub(super) fn advance(&self, watermark: &Watermark, batch: u64) {
        watermark.0.fetch_max(batch, Ordering::Release);
        self.handle.note_work();
        locked(&self.workers).iter().for_each(Thread::unpark);
    }

    /// Ends the run with `error`, unless it has failed already.
    pub(super) fn fail(&self, error: Error) {
        self.failure.get_or_init(|| error);
        locked(&self.workers).iter().for_each(Thread::unpark);
    }

    /// The error that has ended the run, if one has. Every thread asks this before each step.
    pub(super) fn check(&self) -> Result<(), Error> {
        self.failure.get().cloned().map_or(Ok(()), Err)
    }

    /// Calls `work`, and ends the run if it fails or panics.
    pub(super) fn attempt(&self, work: impl FnOnce() -> Result<(), Error>) {
        let outcome = catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            Err(match text.or(panic.downcast_ref().copied()).unwrap_or("no message") {
                message if is_lost_connection(message) => lost_process(),
                message => {
                    Error::Failed(format!("a thread of the pipeline has panicked: {message}"))
                }
            })
        });
        outcome.unwrap_or_else(|error| self.fail(error));
    }
}

pub(super) fn lost_process() -> Error {
    let cause = "another process of the cluster has gone";
    Error::Failed(format!("{cause}; see its log, and start every process again"))
}

/// The threads of a run. Each holds a sender until it ends.
pub(super) struct Threads {
    shared: Arc<Shared>,
    running: (Sender<()>, Receiver<()>),
}

impl Threads {
    pub(super) fn new(shared: &Arc<Shared>) -> Threads {
        Threads { shared: shared.clone(), running: mpsc::channel() }
    }

    pub(super) fn spawn(
        &self,
        name: &str,
        work: impl FnOnce() -> Result<(), Error> + Send + 'static,
    ) {
        let (shared, running) = (self.shared.clone(), self.running.0.clone());
        let spawned = thread::Builder::new().name(name.to_owned()).spawn(move || {
            shared.attempt(work);
            drop(running);
        });
        if let Err(error) = spawned {
            self.shared.fail(Error::Failed(format!(
                "cannot start a thread: {error}; try fewer --workers"
            )));
        }
    }

    /// Waits until every thread has ended, or a short while after one has failed.
    pub(super) fn join(self) -> Result<(), Error> {
        let (Threads { shared, running: (own, running) }, mut failed_at) = (self, None);
        drop(own);
        while running.recv_timeout(NAP) == Err(RecvTimeoutError::Timeout) {
            if shared.check().is_err()
                && failed_at.get_or_insert_with(Instant::now).elapsed() > GRACE
            {
                break;
            }
        }
        shared.check()
    }
}
