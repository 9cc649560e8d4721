//! One worker's loop.
//!
//! Any worker with records opens the next batch, and the others close it with what they have. A
//! worker may run only a few batches ahead of the slowest sink, and parks when it has nothing to do.

use std::collections::VecDeque;
use std::sync::mpsc::Sender;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use foreflow_connectors::{Batch, Error, Offsets, Sink, Source, SourceReader, Supply};
use foreflow_operators::Place;
use foreflow_operators::parts::Tick;
use timely::communication::Allocator;

use super::commit::Header;
use super::coordinator::{Coordinator, OpenBatch};
use super::dataflow::{self, Build, Dataflow};
use super::fault::stall_point;
use super::mailbox::{Mailbox, Message};
use super::publisher::Event;
use super::saver::Saver;
use super::shared::{NAP, Shared, lost_process};
use super::status::{Phase, Reporter};
use crate::locked;
use crate::state::LoggedBatch;

/// How long a record waits for others to share its batch.
const LINGER: Duration = Duration::from_millis(5);
/// How often the source hears what is committed.
const SOURCE_COMMIT: Duration = Duration::from_secs(1);

/// Runs one worker to the end of the run.
pub(super) fn work<I: Source, O: Sink>(
    allocator: Allocator,
    shared: &Arc<Shared>,
    source: &Mutex<I>,
    build: &Build<I::Record, O::Record>,
    events: &Sender<Event<O::Record>>,
) -> Result<(), Error> {
    let config = timely::WorkerConfig::default();
    let mut timely = timely::worker::Worker::new(config, allocator, Some(Instant::now()));
    let (mut mailbox, main) = (Mailbox::new(&mut timely), timely.next_dataflow_index());
    shared.register_worker();
    shared.attempt(|| {
        let place = Place::new(timely.index(), timely.peers());
        let reader = locked(source).reader(&shared.start, place)?;
        let dataflow = timely.dataflow(|scope| dataflow::build::<_, O>(scope, shared, build))?;
        Worker::<I, O>::new(shared, place, reader, dataflow, &mut mailbox, events)?
            .run(&mut timely, main)
    });
    if shared.check().is_err() {
        // The inputs have been dropped. One more step of that dataflow would tell the others that
        // an unfinished batch is complete.
        timely.drop_dataflow(main);
        mailbox.broadcast(&Message::Failed);
        timely.step();
        return Ok(());
    }
    // Other processes need this worker's progress to end, so only their failure cuts this short.
    mailbox.close();
    while timely.has_dataflows() {
        timely.step_or_park(Some(NAP));
        if mailbox.take().iter().any(|message| matches!(message, Message::Failed)) {
            return Err(lost_process());
        }
    }
    Ok(())
}

struct Worker<'a, I: Source, O: Sink> {
    shared: &'a Shared,
    place: Place,
    reader: Box<dyn SourceReader<I::Record>>,
    dataflow: Dataflow<I::Record, O::Record>,
    mailbox: &'a mut Mailbox,
    events: &'a Sender<Event<O::Record>>,
    saver: Option<Saver>,
    reporter: Reporter,
    /// Only worker 0 has one.
    coordinator: Option<Coordinator>,
    /// The number of the batch that this worker is filling.
    number: u64,
    batch: Batch<I::Record>,
    /// When that batch must be sent, once it has any input.
    due: Option<Instant>,
    source_ended: bool,
    stopping: bool,
    /// One past the latest batch that it has handed to the publisher.
    handed: u64,
    /// The ends of each batch that the source has not heard to be committed, and when it last heard.
    unacknowledged: (VecDeque<(u64, Offsets)>, Instant),
    /// The workers that have restored their state.
    started: usize,
    /// On worker 0, the first unused batch of each other worker whose input has ended.
    ended: Vec<u64>,
    /// On worker 0, the workers that have nothing more to report.
    done: usize,
}

impl<'a, I: Source, O: Sink> Worker<'a, I, O> {
    fn new(
        shared: &'a Arc<Shared>,
        place: Place,
        reader: Box<dyn SourceReader<I::Record>>,
        dataflow: Dataflow<I::Record, O::Record>,
        mailbox: &'a mut Mailbox,
        events: &'a Sender<Event<O::Record>>,
    ) -> Result<Self, Error> {
        let restore = |folder| Saver::restore(shared, folder, &dataflow.parts, place);
        let (saver, number) =
            (shared.options.state.as_ref().map(restore), shared.plan.manifest.batch);
        Ok(Worker {
            saver: saver.transpose()?,
            reporter: Reporter::new(&shared.handle, place.worker % shared.plan.workers),
            coordinator: (place.worker == 0).then(|| Coordinator::new(shared, &dataflow.parts)),
            shared,
            place,
            reader,
            dataflow,
            mailbox,
            events,
            number,
            batch: Batch::default(),
            due: None,
            source_ended: false,
            stopping: false,
            handed: number,
            unacknowledged: (VecDeque::new(), Instant::now()),
            started: 0,
            ended: Vec::new(),
            done: 0,
        })
    }

    fn run(mut self, timely: &mut timely::worker::Worker, main: usize) -> Result<(), Error> {
        self.mailbox.broadcast(&Message::Started);
        loop {
            let nap = self.turn()?;
            self.dataflow.callbacks.iter_mut().for_each(|callback| callback());
            if self.is_done() {
                break;
            }
            timely.step_or_park(Some(nap));
        }
        self.acknowledge(true);
        self.mailbox.send(0, Message::Done);
        // They may hold inputs, which would keep the dataflow from ending.
        self.dataflow.callbacks.clear();
        while timely.installed_dataflows().contains(&main)
            || self.place.worker == 0 && self.done < self.place.workers
        {
            timely.step_or_park(Some(NAP));
            self.read_messages()?;
        }
        Ok(())
    }

    fn is_done(&self) -> bool {
        self.dataflow.written.is_none()
            && self.shared.committed.get() >= self.handed
            && self.saver.as_ref().is_none_or(Saver::is_idle)
    }

    /// Does what can be done, and returns how long there may be nothing more.
    fn turn(&mut self) -> Result<Duration, Error> {
        self.read_messages()?;
        if self.shared.handle.is_stopping() && !std::mem::replace(&mut self.stopping, true) {
            self.mailbox.broadcast(&Message::Stop);
        }
        self.hand_over();
        if let Some(saver) = &mut self.saver
            && let Some(saved) = saver.step(self.shared.committed.get())?
        {
            self.mailbox.send(0, Message::Saved(saved));
        }
        self.acknowledge(false);
        let nap = self.fill_batch()?;
        self.report();
        Ok(nap)
    }

    fn read_messages(&mut self) -> Result<(), Error> {
        self.shared.check()?;
        for message in self.mailbox.take() {
            match message {
                Message::Started => self.started += 1,
                Message::Stop => self.stopping = true,
                Message::Failed => return Err(lost_process()),
                Message::Ended(batch) => self.ended.push(batch),
                Message::Saved(saved) => drop(self.events.send(Event::Saved(saved))),
                Message::Done => self.done += 1,
            }
        }
        Ok(())
    }

    /// Gives complete batches to the publisher, and tells the dataflow which it has written.
    fn hand_over(&mut self) {
        let mut gathered = self.dataflow.gathered.borrow_mut();
        for (header, records) in gathered.complete.drain(..) {
            self.handed = header.number + 1;
            if let Some(saver) = self.saver.as_mut().filter(|_| header.tick().checkpoint) {
                saver.begin(self.handed);
                if self.place.worker == 1 {
                    stall_point("slow-worker");
                }
            }
            let own = self.place.worker % self.shared.plan.workers;
            self.events.send(Event::Batch(own, header, records)).ok();
        }
        let written = self.shared.written.get();
        if gathered.ended && written >= self.handed {
            self.dataflow.written = None;
        } else if let Some(input) = &mut self.dataflow.written {
            input.advance_to(written);
        }
    }

    /// Now and then, and at the `last`, tells the source what is committed.
    fn acknowledge(&mut self, last: bool) {
        let ((batches, heard_at), committed) =
            (&mut self.unacknowledged, self.shared.committed.get());
        if last || heard_at.elapsed() >= SOURCE_COMMIT {
            let mut offsets = Offsets::default();
            while let Some((_, ends)) = batches.pop_front_if(|(batch, _)| *batch < committed) {
                offsets.update(&ends);
            }
            self.reader.commit(&offsets, last);
            *heard_at = Instant::now();
        }
    }

    /// Reads on in the batch, and sends it if it is time. Returns how long the worker may park.
    fn fill_batch(&mut self) -> Result<Duration, Error> {
        let (plan, window) = (&self.shared.plan, (2 + self.place.workers as u64).min(16));
        let is_ahead = self.dataflow.probe.less_than(&(self.number + 1).saturating_sub(window));
        if self.dataflow.inputs.is_none() || is_ahead {
            return Ok(NAP);
        }
        if let Some(logged) = plan.replay.log.get((self.number - plan.manifest.batch) as usize) {
            let LoggedBatch { clock, release, watched_since, finished, .. } = *logged;
            let tick = Tick { clock, release, watched_since, finished, ..Tick::default() };
            let is_whole = self.reader.replay(&logged.ends, &mut self.batch)?;
            return Ok(if is_whole { self.send_batch(tick) } else { NAP });
        }
        let now = Instant::now();
        if !self.stopping && !self.source_ended && self.due.is_none_or(|due| due > now) {
            self.batch.keys = self.keys();
            match self.reader.read(&mut self.batch)? {
                Supply::Ended => self.source_ended = true,
                Supply::Full => self.due = Some(now),
                _ if self.batch.is_empty() => {}
                _ => self.due = self.due.or(Some(now + LINGER)),
            }
        }
        let (has_input, reads_on) = (!self.batch.is_empty(), !self.stopping && !self.source_ended);
        let (opened, moved) = {
            let gathered = self.dataflow.gathered.borrow();
            (gathered.opened, gathered.moved)
        };
        let is_wanted = self.due.is_some_and(|due| due <= now)
            || has_input && !reads_on
            || opened > self.number;
        let has_ended = !has_input && !reads_on;
        let tick = match &mut self.coordinator {
            Some(coordinator) => {
                let is_last = has_ended
                    && self.ended.len() + 1 == self.place.workers
                    && self.ended.iter().all(|unused| *unused <= self.number);
                coordinator.tick(
                    self.shared,
                    &OpenBatch {
                        number: self.number,
                        is_wanted,
                        is_last,
                        is_stopped: self.stopping,
                        moved,
                    },
                )
            }
            None if has_ended => {
                self.dataflow.inputs = None;
                self.mailbox.send(0, Message::Ended(self.number));
                return Ok(Duration::ZERO);
            }
            None => is_wanted.then(Tick::default),
        };
        let nap = self.due.filter(|due| *due > now).map_or(NAP, |due| due - now);
        Ok(tick.map_or(nap, |tick| self.send_batch(tick)))
    }

    /// Sends this worker's share of the batch. Only the `tick` of worker 0 counts.
    fn send_batch(&mut self, tick: Tick) -> Duration {
        let (batch, number) = (std::mem::take(&mut self.batch), self.number);
        self.shared.handle.add_records(batch.records);
        self.unacknowledged.0.push_back((number, batch.ends.clone()));
        let mut header = Header { number, ..Header::default() };
        if let Some(coordinator) = &mut self.coordinator {
            (coordinator.clock, header.tick) = (tick.clock, Some(tick));
        }
        if let Some(inputs) = &mut self.dataflow.inputs {
            inputs.send(header, batch);
        }
        self.dataflow.inputs.take_if(|_| tick.last);
        (self.number, self.due) = (number + 1, None);
        Duration::ZERO
    }

    /// The keys of its largest operator.
    fn keys(&self) -> usize {
        self.dataflow.parts.list.iter().map(|part| part.borrow_mut().keys()).max().unwrap_or(0)
    }

    fn report(&mut self) {
        let committed = self.shared.committed.get();
        let phase = match committed < self.shared.plan.first_new_batch() {
            _ if self.started < self.place.workers => Phase::Restoring,
            true => Phase::Replaying,
            false => Phase::Running,
        };
        let opened = self.dataflow.gathered.borrow().opened.max(self.number);
        if self.reporter.follow(phase, committed..opened) {
            self.reporter.report(phase, self.keys(), self.reader.lag());
        }
    }
}
