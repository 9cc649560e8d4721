//! Reads one worker's share of the input partitions.
//!
//! Delivery: only committed messages are read, from the offsets given, with no gap. If the broker
//! no longer has an offset, that is an error.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Once;
use std::thread::Thread;
use std::time::Duration;

use foreflow_operators::Origin;
use rdkafka::consumer::{CommitMode, Consumer as _};
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rdkafka::message::OwnedMessage;
use rdkafka::{Message, Offset};

use super::catalog::list;
use super::context::{Detached, Requester};
use super::errors::{Action, action, code_of, unreadable};
use super::settings::KafkaSettings;
use crate::{Decoded, Decoder, Envelope, Error, Span, Topics};

/// A partition that is this many messages ahead of a replay is paused.
const MAX_AHEAD: usize = 10_000;

/// Some partitions of some topics.
pub struct KafkaSource {
    settings: KafkaSettings,
    topics: Topics,
    /// One for each topic in use, since the end of a partition is reported without its topic.
    consumers: BTreeMap<usize, Detached>,
    partitions: Partitions,
    waiter: Thread,
    turn: usize,
}

struct Partitions {
    by_source: BTreeMap<u64, Partition>,
    decoder: Decoder,
    /// The number of messages in the batch.
    taken: usize,
}

struct Partition {
    /// The offset after the last that was put in a batch.
    position: i64,
    /// The position when the previous batch was cut.
    cut_at: i64,
    /// Messages from here on are held back.
    limit: i64,
    /// The offset to stop at for good.
    stop: i64,
    held: VecDeque<OwnedMessage>,
    /// The furthest offset at which the broker has said that the partition ends. Everything before
    /// it has arrived. A replica that lags says so short of the true end.
    end: i64,
    paused: bool,
    batch: Decoded,
}

impl Partition {
    fn has_reached(&self, offset: i64) -> bool {
        self.position >= offset || self.held.front().map_or(self.end, Message::offset) >= offset
    }

    #[inline]
    fn take(
        &mut self,
        decoder: &mut Decoder,
        (topic, source): (&str, u64),
        message: &impl Message,
    ) -> Result<(), Error> {
        let envelope =
            Envelope { topic, key: message.key(), timestamp: message.timestamp().to_millis() };
        decoder.message(
            message.payload(),
            envelope,
            Origin::new(source, message.offset() as u64),
            &mut self.batch,
        )?;
        self.position = message.offset() + 1;
        Ok(())
    }
}

impl KafkaSource {
    /// A source with no partitions yet. The calling thread is unparked when messages arrive.
    ///
    /// # Errors
    /// Only in a build without Kafka.
    pub fn new(
        settings: &KafkaSettings,
        topics: &Topics,
        decoder: Decoder,
    ) -> Result<KafkaSource, Error> {
        Ok(KafkaSource {
            settings: settings.clone(),
            topics: topics.clone(),
            consumers: BTreeMap::new(),
            partitions: Partitions { by_source: BTreeMap::new(), decoder, taken: 0 },
            waiter: std::thread::current(),
            turn: 0,
        })
    }

    /// Starts reading a partition at `position`, and up to `stop` if there is one.
    ///
    /// # Errors
    /// If a client cannot be made.
    pub fn add(&mut self, source: u64, position: i64, stop: Option<i64>) -> Result<(), Error> {
        let index = (source >> 32) as usize;
        if !self.consumers.contains_key(&index) {
            let mut consumer = self.settings.consumer(&self.topics.brokers, "read_committed")?;
            let waiter = self.waiter.clone();
            consumer.set_nonempty_callback(move || waiter.unpark());
            self.consumers.insert(index, Detached::new(consumer));
        }
        let consumer = &self.consumers[&index];
        let assigned = consumer.incremental_assign(&list(
            &self.topics,
            [(source, Offset::Offset(position))].into_iter(),
        ));
        assigned.map_err(|error| consumer.context().explain(&error))?;
        let partition = Partition {
            position,
            cut_at: position,
            limit: position,
            stop: stop.unwrap_or(i64::MAX),
            held: VecDeque::new(),
            end: position,
            paused: false,
            batch: Decoded::from_source(source),
        };
        self.partitions.by_source.insert(source, partition);
        Ok(())
    }

    /// Whether every partition has been read to its stop.
    pub fn is_finished(&self) -> bool {
        self.partitions.by_source.values().all(|p| p.stop < i64::MAX && p.has_reached(p.stop))
    }

    /// The number of offsets that it has yet to read before the ends of `spans`.
    pub fn lag(&self, spans: &BTreeMap<u64, Span>) -> u64 {
        let behind = self.partitions.by_source.iter().filter_map(|(source, partition)| {
            u64::try_from(spans.get(source)?.high - partition.position).ok()
        });
        behind.sum()
    }

    /// Whether the batch would move any position.
    pub fn has_batch(&self) -> bool {
        self.partitions.by_source.values().any(|partition| partition.position > partition.cut_at)
    }

    /// Adds what has arrived to the batch, and says whether it now has `most` messages.
    ///
    /// # Errors
    /// If waiting cannot fix a fault.
    pub fn fill(&mut self, most: usize) -> Result<bool, Error> {
        self.partitions
            .by_source
            .values_mut()
            .for_each(|partition| partition.limit = partition.stop);
        self.read(most)?;
        Ok(self.partitions.taken >= most)
    }

    /// Adds what has arrived of a logged batch, which ran to `ends`, and says whether it is whole.
    ///
    /// # Errors
    /// As for [`KafkaSource::fill`].
    pub fn refill(&mut self, ends: &BTreeMap<u64, i64>) -> Result<bool, Error> {
        for (source, partition) in &mut self.partitions.by_source {
            partition.limit =
                ends.get(source).map_or(partition.position, |end| partition.position.max(*end));
        }
        self.read(usize::MAX)?;
        let partitions = &mut self.partitions.by_source;
        let whole = partitions.values().all(|partition| partition.has_reached(partition.limit));
        if whole {
            partitions.values_mut().for_each(|partition| partition.position = partition.limit);
        }
        Ok(whole)
    }

    /// Ends the batch. For each partition that it moved: its source, its new position, its records.
    pub fn cut(&mut self) -> Vec<(u64, i64, Decoded)> {
        self.partitions.taken = 0;
        let moved = self
            .partitions
            .by_source
            .iter_mut()
            .filter(|(_, partition)| partition.position > partition.cut_at);
        let cut = moved.map(|(source, partition)| {
            partition.cut_at = partition.position;
            (
                *source,
                partition.position,
                std::mem::replace(&mut partition.batch, Decoded::from_source(*source)),
            )
        });
        cut.collect()
    }

    /// Commits group offsets, for lag monitors. Nothing reads them back, so a failure is let be.
    /// Only the last call may `wait`, as nothing can be read after it.
    pub fn commit(&self, positions: &BTreeMap<u64, i64>, wait: bool) {
        static WARNING: Once = Once::new();
        for (index, consumer) in &self.consumers {
            let own = positions.iter().filter(|(source, _)| (**source >> 32) as usize == *index);
            let offsets =
                list(&self.topics, own.map(|(source, offset)| (*source, Offset::Offset(*offset))));
            let mut denied = consumer.context().events().group_denied;
            // With no coordinator to answer it, a commit that waits would hold up the exit.
            let mode = if wait && !denied { CommitMode::Sync } else { CommitMode::Async };
            if offsets.count() > 0
                && let Err(error) = consumer.commit(&offsets, mode)
            {
                if wait {
                    consumer.drain();
                }
                denied |= code_of(&error) == Code::GroupAuthorizationFailed
                    || consumer.context().events().group_denied;
                tracing::debug!("group offsets were not committed: {error}");
            }
            if denied {
                WARNING.call_once(|| {
                    tracing::warn!(
                        "Kafka denies Read on the group `{}`, so lag monitors will not see this pipeline; add that ACL for this user",
                        self.settings.group()
                    )
                });
            }
        }
    }

    fn read(&mut self, most: usize) -> Result<(), Error> {
        let Partitions { by_source, decoder, taken } = &mut self.partitions;
        for (source, partition) in by_source.iter_mut() {
            while *taken < most
                && let Some(message) =
                    partition.held.pop_front_if(|next| next.offset() < partition.limit)
            {
                partition.take(decoder, (message.topic(), *source), &message)?;
                *taken += 1;
            }
        }
        // Each topic goes first in turn, so that a busy one cannot starve the others.
        self.turn += 1;
        let count = self.consumers.len();
        for (index, consumer) in
            self.consumers.iter().cycle().skip(self.turn % count.max(1)).take(count)
        {
            self.partitions.receive(consumer, *index, &self.topics, most)?;
        }
        for (source, partition) in &mut self.partitions.by_source {
            let past_stop =
                partition.held.front().is_some_and(|next| next.offset() >= partition.stop);
            let pause =
                past_stop || partition.held.len() > if partition.paused { 0 } else { MAX_AHEAD };
            if pause != partition.paused {
                let consumer = &self.consumers[&((source >> 32) as usize)];
                let list = list(&self.topics, [(*source, Offset::Invalid)].into_iter());
                let done = if pause { consumer.pause(&list) } else { consumer.resume(&list) };
                done.map_err(|error| consumer.context().explain(&error))?;
                partition.paused = pause;
            }
        }
        Ok(())
    }
}

impl Partitions {
    fn receive(
        &mut self,
        consumer: &Detached,
        index: usize,
        topics: &Topics,
        most: usize,
    ) -> Result<(), Error> {
        let topic = &topics.names[index];
        // A poll that only served a callback also gives nothing, so one is not proof of an empty queue.
        let (mut quiet, mut logged) = (0, consumer.context().logged());
        while self.taken < most && quiet < 2 {
            let Some(event) = consumer.poll(Duration::ZERO) else {
                let before = std::mem::replace(&mut logged, consumer.context().logged());
                quiet += u32::from(logged == before);
                continue;
            };
            quiet = 0;
            match event {
                Ok(message) => {
                    let source = Topics::source(index, message.partition());
                    let Some(partition) = self.by_source.get_mut(&source) else { continue };
                    let next =
                        partition.held.back().map_or(partition.position, |last| last.offset() + 1);
                    if message.offset() < next {
                        continue;
                    }
                    if partition.held.is_empty() && message.offset() < partition.limit {
                        partition.take(&mut self.decoder, (topic, source), &message)?;
                        self.taken += 1;
                    } else {
                        partition.held.push_back(message.detach());
                        if partition.held.len() > MAX_AHEAD && !partition.paused {
                            std::thread::current().unpark();
                            break;
                        }
                    }
                }
                Err(KafkaError::PartitionEOF(number)) => {
                    let Some(partition) = self.by_source.get_mut(&Topics::source(index, number))
                    else {
                        continue;
                    };
                    partition.end = partition.end.max(consumer.end_offset(topic, number));
                    // Pass over transaction markers at the end, which would otherwise show as lag.
                    if partition.held.is_empty() {
                        partition.position =
                            partition.position.max(partition.end.min(partition.limit));
                    }
                    if (partition.end + 1..i64::MAX).contains(&partition.limit) {
                        tracing::warn!(
                            "{topic} partition {number} ends at offset {} for now, and had reached {}; waiting for the rest",
                            partition.end,
                            partition.limit
                        );
                    }
                }
                Err(error @ KafkaError::MessageConsumptionFatal(_)) => {
                    return Err(unreadable(topic, code_of(&error)));
                }
                Err(error) if action(code_of(&error)) == Action::Stop => {
                    return Err(unreadable(topic, code_of(&error)));
                }
                Err(_) => consumer.context().report_outage(),
            }
        }
        Ok(())
    }
}
