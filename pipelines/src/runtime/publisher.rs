//! Gives one process's batches to the sink, whole and in order, and takes the steps that the commit
//! protocol asks for.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use foreflow_connectors::{Error, Sink};

use super::commit::{Header, Protocol, Saved, Step};
use super::fault::{self, crash_point};
use super::shared::Shared;

/// How often an idle sink is called, so that it can notice a failure.
const IDLE: Duration = Duration::from_secs(1);

/// What workers tell their process's publisher.
pub(super) enum Event<R> {
    /// A worker, by its place in the process, has completed its share of a batch.
    Batch(usize, Header, Vec<R>),
    /// A worker of any process has saved its shards.
    Saved(Saved),
}

pub(super) struct Publisher<O: Sink> {
    shared: Arc<Shared>,
    sink: O,
    protocol: Protocol,
    /// Each worker's shares of batches that wait for the other workers'.
    waiting: Vec<VecDeque<Vec<O::Record>>>,
    /// When the batches written since the last commit must be committed.
    due: Option<Instant>,
    /// How long the last commit took.
    took: Duration,
}

impl<O: Sink> Publisher<O> {
    /// Commits the first checkpoint, if this process keeps them.
    pub(super) fn start(shared: Arc<Shared>, sink: O, protocol: Protocol) -> Result<Self, Error> {
        let waiting = vec![VecDeque::new(); shared.plan.workers];
        let mut publisher =
            Publisher { shared, sink, protocol, waiting, due: None, took: Duration::ZERO };
        if publisher.protocol.keeps_checkpoints() {
            let steps = publisher.protocol.begin(publisher.sink.sync()?);
            publisher.take(steps)?;
        }
        Ok(publisher)
    }

    /// Serves the workers until all have gone.
    pub(super) fn serve(mut self, inbox: &Receiver<Event<O::Record>>) -> Result<(), Error> {
        // The failure is known before the sink is dropped, which may take long.
        self.shared.clone().attempt(|| self.publish(inbox));
        Ok(())
    }

    fn publish(&mut self, inbox: &Receiver<Event<O::Record>>) -> Result<(), Error> {
        loop {
            let wait = self.due.map_or(IDLE, |due| due.saturating_duration_since(Instant::now()));
            let event = inbox.recv_timeout(wait);
            self.shared.check()?;
            match event {
                Ok(Event::Batch(worker, header, records)) => {
                    self.waiting[worker].push_back(records);
                    if !self.waiting.iter().any(VecDeque::is_empty) {
                        self.write(&header)?;
                    }
                }
                Ok(Event::Saved(saved)) => {
                    let steps = self.protocol.saved(saved);
                    self.take(steps)?;
                }
                Err(RecvTimeoutError::Timeout) if self.due.is_none() => self.sink.commit(&[])?,
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => break,
            }
            if self.due.is_some_and(|due| due <= Instant::now()) {
                self.commit()?;
            }
        }
        if self.protocol.has_pending_checkpoint() {
            let cause = "the last checkpoint is unfinished, as a worker did not report";
            return Err(Error::Failed(format!("{cause}; run again to resume from the one before")));
        }
        self.sink.finish()
    }

    /// Writes the next batch, of which every worker has given its share.
    fn write(&mut self, header: &Header) -> Result<(), Error> {
        let records =
            Vec::from_iter(self.waiting.iter_mut().filter_map(VecDeque::pop_front).flatten());
        let _span = tracing::trace_span!("batch", number = header.number, records = records.len())
            .entered();
        match self.sink.write(records) {
            Err(refusal @ Error::Refused(_)) => return self.commit().and(Err(refusal)),
            written => written?,
        }
        crash_point("after-output");
        let tick = header.tick();
        let syncs = tick.checkpoint && self.protocol.keeps_checkpoints();
        self.protocol.written(header, syncs.then(|| self.sink.sync()).transpose()?);
        self.shared.advance(&self.shared.written, header.number + 1);
        let at_once = tick.checkpoint
            || tick.last
            || self.sink.wants_commit()
            || fault::is_on("commit-each-batch");
        // A commit's own time counts towards the interval, up to half of that.
        let interval = self.shared.options.commit_every;
        let wait = if at_once { Duration::ZERO } else { interval - self.took.min(interval / 2) };
        let due = Instant::now() + wait;
        self.due = Some(self.due.map_or(due, |earlier| earlier.min(due)));
        Ok(())
    }

    fn commit(&mut self) -> Result<(), Error> {
        self.due = None;
        let (step, started) = (self.protocol.commit(), Instant::now());
        self.take(step)?;
        self.took = started.elapsed();
        Ok(())
    }

    fn take(&mut self, steps: impl IntoIterator<Item = Step>) -> Result<(), Error> {
        let (shared, mut checkpoint) = (&*self.shared, None);
        for step in steps {
            shared.check()?;
            match (step, &shared.options.state) {
                (Step::Commit { progress, before }, _) => {
                    let _span = tracing::trace_span!("commit", before).entered();
                    crash_point("before-commit");
                    self.sink.commit(&progress)?;
                    crash_point("after-commit");
                    shared.advance(&shared.committed, before);
                }
                (Step::Prepare(manifest), Some(folder)) => {
                    checkpoint =
                        Some(tracing::debug_span!("checkpoint", batch = manifest.batch).entered());
                    crash_point("before-manifest");
                    folder.prepare(&manifest)?;
                    crash_point("after-manifest");
                }
                (Step::Point(pointer), _) => self.sink.commit(&[pointer])?,
                (Step::Promote(id), Some(folder)) => {
                    crash_point("after-pointer");
                    folder.promote(id)?;
                    crash_point("after-promotion");
                }
                (Step::Sweep { newest, earlier }, Some(folder)) => {
                    folder.sweep(&newest, &earlier);
                    tracing::debug!(
                        "checkpoint before batch {}, with {} keys",
                        newest.batch,
                        newest.keys()
                    );
                    shared.handle.note_checkpoint(newest.bytes());
                    shared.advance(&shared.checkpointed, newest.batch);
                }
                (_, None) => {}
            }
        }
        drop(checkpoint);
        Ok(())
    }
}
