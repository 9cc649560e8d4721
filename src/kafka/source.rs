//! An [`Input`] for a loop of your own. Its workers go in step, a batch at a time, so that any batch
//! can end a checkpoint.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fmt;
use std::rc::Rc;
use std::time::{Duration, Instant};

use foreflow_connectors::{Catalog, KafkaInput, KafkaReader, Span, Topics};
use foreflow_operators::parts::with_parts;
use timely::dataflow::{InputHandleVec, ProbeHandle, Scope, StreamVec};
use timely::worker::Worker;

use super::{Decoded, SourceConfig, failure};
use crate::all_gather::AllGather;
use crate::checkpoint::offsets::Offsets;
use crate::runtime::{self, Batch, Place, SourceReader, Start, Supply};
use crate::{Error, Observations, Reject};

/// How long a step waits for a message, when the step before had none.
const IDLE: Duration = Duration::from_millis(20);

/// One worker's share of the partitions of some topics, for a loop of your own. In a
/// [`Pipeline`](runtime::Pipeline), use [`Input`](super::Input).
///
/// **Delivery:** each committed message is read once in a run, in its partition's order and with no
/// gap. A message that has expired unread is an error. Offsets are kept only by a
/// [`Checkpoint`](crate::Checkpoint); no consumer group is joined, and none is committed to.
///
/// Every worker must make the same calls. They wait for one another, and all get the same result.
pub struct Source {
    config: SourceConfig,
    /// With what each partition held when it connected.
    input: (KafkaInput, Catalog, BTreeMap<u64, Span>),
    /// Made by the first step, after the offsets have been restored.
    reader: Option<KafkaReader>,
    offsets: Rc<RefCell<Offsets>>,
    observations: InputHandleVec<u64, Observations>,
    rejects: InputHandleVec<u64, Reject>,
    has_stream: bool,
    was_idle: bool,
    /// Whether each worker had messages, and whether it may have more.
    all_gather: AllGather<(bool, bool)>,
}

impl Source {
    /// Connects to the cluster, and finds the partitions.
    ///
    /// # Errors
    /// If a property is refused, the cluster cannot be reached, or it lacks a topic.
    pub fn connect(worker: &mut Worker, config: SourceConfig) -> Result<Source, Error> {
        let input = config.input("foreflow").and_then(|input| {
            let catalog = input.catalog()?;
            catalog.spans().map(|spans| (input, catalog, spans))
        });
        let (mut all_gather, names) = (AllGather::new(worker), config.topics().names.join(", "));
        Ok(Source {
            input: all_gather.agree(worker, input.map_err(failure))?,
            config,
            reader: None,
            offsets: Rc::new(Offsets::new(format!("source of {names}")).into()),
            observations: InputHandleVec::new(),
            rejects: InputHandleVec::new(),
            has_stream: false,
            was_idle: false,
            all_gather,
        })
    }

    /// The observations, and the messages that could not be decoded. A timestamp is the number of
    /// a batch in this run, from 0. An origin's position is the offset, and its source is the
    /// partition plus 2³² times the place of the topic's name in sorted order.
    pub fn to_streams<'scope>(
        &mut self,
        scope: Scope<'scope, u64>,
    ) -> (StreamVec<'scope, u64, Observations>, StreamVec<'scope, u64, Reject>) {
        self.has_stream = true;
        with_parts(|parts| parts.list.push(self.offsets.clone()));
        (self.observations.to_stream(scope), self.rejects.to_stream(scope))
    }

    /// Sends one batch, and runs the worker until `probe` has passed it. So no more than a batch is
    /// ever in flight. With nothing to read, it returns within moments.
    ///
    /// Returns whether there may be more, which is false only [at the end](SourceConfig::until_end).
    /// If the dataflow has other inputs before the probe, advance them first.
    ///
    /// # Errors
    /// If messages have expired unread, a topic cannot be read, or another worker has stopped.
    pub fn step(&mut self, worker: &mut Worker, probe: &ProbeHandle<u64>) -> Result<bool, Error> {
        let sent = match self.has_stream {
            true => self.send(Place::new(worker.index(), worker.peers())).map_err(failure),
            false => {
                Err(Error("this source feeds no dataflow; call `to_streams` first".to_owned()))
            }
        };
        let next = self.observations.time() + 1;
        self.observations.advance_to(next);
        self.rejects.advance_to(next);
        let all = self.all_gather.share(worker, sent)?;
        worker.step_or_park_while(None, || probe.less_than(&next));
        self.was_idle = all.iter().all(|(had_messages, _)| !had_messages);
        Ok(all.iter().any(|(_, has_more)| *has_more))
    }

    fn send(&mut self, place: Place) -> Result<(bool, bool), runtime::Error> {
        let reader = self.reader.take().map_or_else(|| self.open(place), Ok)?;
        let (reader, mut batch) = (self.reader.insert(reader), Batch::<Decoded>::default());
        let deadline = Instant::now() + if self.was_idle { IDLE } else { Duration::ZERO };
        let mut supply = reader.read(&mut batch)?;
        while batch.is_empty() && supply == Supply::Waiting && Instant::now() < deadline {
            std::thread::park_timeout(deadline.saturating_duration_since(Instant::now()));
            supply = reader.read(&mut batch)?;
        }
        for (topic, partition, end) in batch.ends.iter() {
            self.offsets.borrow_mut().advance(name((topic, partition)), end as u64);
        }
        let had_messages = !batch.is_empty();
        for mut decoded in batch.items {
            self.observations.send(decoded.observations);
            self.rejects.send_batch(&mut decoded.rejects);
        }
        Ok((had_messages, supply != Supply::Ended))
    }

    fn open(&mut self, place: Place) -> Result<KafkaReader, runtime::Error> {
        let ((input, catalog, spans), topics): (_, &Topics) =
            (&mut self.input, self.config.topics());
        let (mut start, mut offsets) = (Start::default(), self.offsets.borrow_mut());
        for (topic, partition) in spans.keys().map(|source| topics.partition(*source)) {
            let stored = offsets.get(&name((topic, partition)));
            stored.inspect(|offset| start.offsets.set(topic, partition, *offset as i64));
        }
        input.prepare(catalog, spans, &mut start)?;
        let reader = self.config.reader(input, &start, place)?;
        for (source, offset) in
            topics.by_source(&start.offsets).into_iter().filter(|(it, _)| reader.holds(*it))
        {
            offsets.advance(name(topics.partition(source)), offset as u64);
        }
        Ok(reader)
    }
}

/// What a checkpoint calls a partition.
fn name((topic, partition): (&str, i32)) -> String {
    format!("{topic} partition {partition}")
}

impl fmt::Debug for Source {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("Source").field(&self.config).finish()
    }
}
