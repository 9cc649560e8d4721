//! What the threads of one process share.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::Sender;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, Thread};

use foreflow_connectors::{Decoder, Error, Span};
use foreflow_operators::FleetConfig;

use super::plan::Plan;
use crate::Control;
use crate::config::RunConfig;
use crate::monitor::Monitor;

/// The least and the most forecast steps in a full batch. The least stays in the cache, and the
/// most takes about 300 MB.
const BATCH_STEPS: (usize, usize) = (8192, 400_000);
/// A key's models are fetched from memory once a batch, so each key should have this many records.
const RECORDS_A_KEY: usize = 8;

/// How the publisher, or a thread that failed, ends the run.
pub(super) enum Outcome {
    Finished,
    /// The reader of the output has gone.
    Closed,
    Failed(Error),
}

/// A batch number that only grows: everything before it has been dealt with.
pub(super) struct Mark(AtomicU64);

impl Mark {
    pub(super) fn get(&self) -> u64 {
        self.0.load(Ordering::Acquire)
    }
}

pub(super) struct Link {
    pub(super) config: RunConfig,
    pub(super) plan: Plan,
    pub(super) fleet: FleetConfig,
    pub(super) control: Arc<Control>,
    /// None unless some process of the cluster has `--listen`.
    pub(super) monitor: Option<Arc<Monitor>>,
    /// Handed to the outputs.
    pub(super) written: Mark,
    /// Delivered, and committed if there are transactions.
    pub(super) committed: Mark,
    /// In a committed checkpoint. Only process 0 knows this.
    pub(super) checkpointed: Mark,
    decoder: Mutex<Decoder>,
    partitions: Mutex<BTreeSet<u64>>,
    spans: Mutex<Option<BTreeMap<u64, Span>>>,
    workers: Mutex<Vec<Thread>>,
    outcomes: Sender<Outcome>,
}

impl Link {
    pub(super) fn new(
        config: RunConfig,
        plan: Plan,
        fleet: FleetConfig,
        control: Arc<Control>,
        monitor: Option<Arc<Monitor>>,
        outcomes: Sender<Outcome>,
    ) -> Link {
        let (input, manifest) = (&config.input, &plan.manifest);
        let (name, columns) = (input.endpoint.to_string(), manifest.layout.columns());
        let decoder = Decoder::new(
            &name,
            plan.syntax.clone(),
            manifest.schema.clone(),
            columns,
            &input.choices,
        );
        let [written, committed, checkpointed] =
            [manifest.batch; 3].map(|batch| Mark(batch.into()));
        Link {
            config,
            plan,
            fleet,
            control,
            monitor,
            written,
            committed,
            checkpointed,
            decoder: Mutex::new(decoder),
            partitions: Mutex::default(),
            spans: Mutex::default(),
            workers: Mutex::default(),
            outcomes,
        }
    }

    pub(super) fn decoder(&self) -> Decoder {
        locked(&self.decoder).clone()
    }

    /// The most records that one worker puts in a batch, when it reads for this many `keys`.
    pub(super) fn batch_size(&self, keys: usize) -> usize {
        let steps = self.plan.manifest.layout.targets().count() * self.config.settings.horizon();
        (keys * RECORDS_A_KEY).clamp(BATCH_STEPS.0 / steps, BATCH_STEPS.1 / steps).max(1)
    }

    /// The input's partitions, as last seen.
    pub(super) fn partitions(&self) -> MutexGuard<'_, BTreeSet<u64>> {
        locked(&self.partitions)
    }

    /// What those partitions held when last seen, if the run is monitored.
    pub(super) fn spans(&self) -> MutexGuard<'_, Option<BTreeMap<u64, Span>>> {
        locked(&self.spans)
    }

    /// Has the calling worker woken whenever a mark moves.
    pub(super) fn enlist(&self) {
        locked(&self.workers).push(thread::current());
    }

    pub(super) fn advance(&self, mark: &Mark, batch: u64) {
        mark.0.fetch_max(batch, Ordering::Release);
        self.control.beat();
        locked(&self.workers).iter().for_each(Thread::unpark);
    }

    pub(super) fn end(&self, outcome: Outcome) {
        self.outcomes.send(outcome).ok();
    }

    /// Ends the run with `error`, and holds on to whatever the calling thread has.
    pub(super) fn fail(&self, error: Error) -> ! {
        self.end(Outcome::Failed(error));
        loop {
            thread::park();
        }
    }
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
