//! Asks a cluster about its topics: their partitions, their offsets and their first messages.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use rdkafka::consumer::Consumer as _;
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode as Code};
use rdkafka::{Message, Offset, TopicPartitionList};

use super::context::{Detached, PROPAGATION, REQUEST_TIMEOUT, Requester, START_TIMEOUT};
use super::errors::{Action, action, code_of, unreadable};
use super::settings::KafkaSettings;
use crate::{Choices, Envelope, Error, Sample, Span, StartFrom, Topics, suggest};

/// A connection for questions about some topics. Partitions go by their source number.
pub struct Catalog {
    pub(super) consumer: Detached,
    settings: KafkaSettings,
    topics: Topics,
}

impl Catalog {
    /// Makes a client, which connects when first asked something.
    ///
    /// # Errors
    /// If the settings do not go together.
    pub fn new(settings: &KafkaSettings, topics: &Topics) -> Result<Catalog, Error> {
        Catalog::with_isolation(settings, topics, "read_committed")
    }

    pub(super) fn with_isolation(
        settings: &KafkaSettings,
        topics: &Topics,
        isolation: &str,
    ) -> Result<Catalog, Error> {
        Ok(Catalog {
            consumer: Detached::new(settings.consumer(&topics.brokers, isolation)?),
            settings: settings.clone(),
            topics: topics.clone(),
        })
    }

    fn explain(&self, error: &KafkaError) -> Error {
        self.consumer.context().explain(error)
    }

    /// The partitions.
    ///
    /// # Errors
    /// If the cluster cannot be reached, or lacks a topic.
    pub fn partitions(&self) -> Result<Vec<u64>, Error> {
        self.list_partitions(PROPAGATION, START_TIMEOUT)
    }

    /// The partitions, or none if one try does not tell. This is for a caller that asks again.
    pub fn poll_partitions(&self) -> Vec<u64> {
        self.list_partitions(Duration::ZERO, Duration::ZERO).unwrap_or_default()
    }

    fn list_partitions(&self, wait: Duration, timeout: Duration) -> Result<Vec<u64>, Error> {
        let mut sources = Vec::new();
        for (index, topic) in self.topics.names.iter().enumerate() {
            let found = self.consumer.describe(topic, "Read", wait, timeout)?;
            let count = found.ok_or_else(|| self.no_such_topic(topic))?.partitions;
            sources.extend((0..count as i32).map(|partition| Topics::source(index, partition)));
        }
        Ok(sources)
    }

    fn no_such_topic(&self, topic: &str) -> Error {
        let metadata = self.consumer.fetch_metadata(None, REQUEST_TIMEOUT);
        let known =
            metadata.iter().flat_map(|metadata| metadata.topics()).map(|topic| topic.name());
        let known: Vec<&str> =
            known.filter(|name| *name != topic && !name.starts_with("__")).collect();
        let advice = if known.is_empty() {
            String::new()
        } else {
            format!(", or name another: {}", suggest(topic, &known))
        };
        Error::Failed(format!(
            "Kafka at {} has no topic `{topic}`; create it{advice}",
            self.topics.brokers
        ))
    }

    /// The offsets that each partition holds.
    ///
    /// # Errors
    /// As for [`Catalog::partitions`].
    pub fn spans(&self) -> Result<BTreeMap<u64, Span>, Error> {
        let sources = self.partitions()?;
        let (lows, highs) =
            (self.offsets(&sources, Offset::Beginning)?, self.offsets(&sources, Offset::End)?);
        let spans = lows.into_iter().zip(highs).filter_map(|((source, low), (_, high))| {
            Some((source, Span { low: low?, high: high? }))
        });
        Ok(spans.collect())
    }

    /// The offset at which `start` falls in each of `spans`.
    ///
    /// # Errors
    /// If the cluster cannot be reached.
    pub fn resolve(
        &self,
        start: StartFrom,
        spans: &BTreeMap<u64, Span>,
    ) -> Result<BTreeMap<u64, i64>, Error> {
        let found = match start {
            StartFrom::At(millis) => {
                self.offsets(&Vec::from_iter(spans.keys().copied()), Offset::Offset(millis.max(0)))?
            }
            _ => BTreeMap::new(),
        };
        let offset = |source: &u64, span: &Span| match start {
            StartFrom::Earliest => span.low,
            _ => found.get(source).copied().flatten().unwrap_or(span.high),
        };
        Ok(spans.iter().map(|(source, span)| (*source, offset(source, span))).collect())
    }

    /// One request for all partitions. Kafka takes the two ends as special timestamps.
    fn offsets(
        &self,
        sources: &[u64],
        timestamp: Offset,
    ) -> Result<BTreeMap<u64, Option<i64>>, Error> {
        let ask = || -> KafkaResult<_> {
            let asked = list(&self.topics, sources.iter().map(|source| (*source, timestamp)));
            let found = self.consumer.offsets_for_times(asked, REQUEST_TIMEOUT)?;
            let offset = |source: &u64| {
                let (topic, partition) = self.topics.partition(*source);
                let absent = KafkaError::OffsetFetch(Code::UnknownPartition);
                let found = found.find_partition(topic, partition).ok_or(absent)?;
                found.error()?;
                // Only a search by time may find no offset.
                match (found.offset(), timestamp) {
                    (Offset::Offset(offset), _) => Ok((*source, Some(offset))),
                    (_, Offset::Offset(_)) => Ok((*source, None)),
                    _ => Err(KafkaError::OffsetFetch(Code::OffsetNotAvailable)),
                }
            };
            sources.iter().map(offset).collect()
        };
        self.consumer.request(START_TIMEOUT, ask)
    }

    /// The first messages from `positions`. With none usable there, it waits for one if `wait`.
    /// `None` if `stop` came true first, or there is no message.
    ///
    /// # Errors
    /// If there are messages, and none is usable.
    pub fn sample(
        &self,
        positions: &BTreeMap<u64, i64>,
        wait: bool,
        choices: &Choices,
        stop: &dyn Fn() -> bool,
    ) -> Result<Option<Sample>, Error> {
        let assign = |positions: &BTreeMap<u64, i64>| {
            let offsets =
                positions.iter().map(|(source, offset)| (*source, Offset::Offset(*offset)));
            self.consumer
                .incremental_assign(&list(&self.topics, offsets))
                .map_err(|error| self.explain(&error))
        };
        assign(positions)?;
        let (mut known, mut checked) = (positions.clone(), Instant::now());
        // A request polls its client, so one on this client would take messages from the sample.
        let mut second = None;
        let (mut sample, mut seen) = (Sample::of_messages(), 0);
        let (mut drained, mut since, mut announced) = (0, None::<Instant>, false);
        while !stop()
            && !sample.is_full()
            && since.is_none_or(|since| since.elapsed() < Duration::from_secs(1))
        {
            match self.consumer.poll(Duration::from_millis(100)) {
                Some(Ok(message)) => {
                    let envelope = Envelope {
                        topic: message.topic(),
                        key: message.key(),
                        timestamp: message.timestamp().to_millis(),
                    };
                    let place = || {
                        format!(
                            "{} partition {} offset {}",
                            message.topic(),
                            message.partition(),
                            message.offset()
                        )
                    };
                    message
                        .payload()
                        .map(|body| sample.add_message(body, envelope, place, choices))
                        .transpose()?;
                    since = since.or((sample.rows() > 0).then(Instant::now));
                    seen += 1;
                    if seen > 10_000 + sample.rows() {
                        break;
                    }
                }
                Some(Err(KafkaError::PartitionEOF(_))) => drained += 1,
                Some(Err(error)) if action(code_of(&error)) == Action::Stop => {
                    return Err(unreadable(&self.topics.names.join(" or "), code_of(&error)));
                }
                Some(Err(_)) => self.consumer.context().report_outage(),
                None => {}
            }
            if drained >= known.len() && (sample.rows() > 0 || !wait) {
                break;
            }
            if drained >= known.len() && !std::mem::replace(&mut announced, true) {
                let so_far =
                    sample.fault().map_or(String::new(), |fault| format!("; so far {fault}"));
                tracing::info!(
                    "waiting for the first record in {}{so_far}",
                    self.topics.names.join(", ")
                );
            }
            if checked.elapsed() > Duration::from_secs(5) {
                let second = match &mut second {
                    Some(second) => second,
                    none => none.insert(Catalog::new(&self.settings, &self.topics)?),
                };
                let added = second
                    .poll_partitions()
                    .into_iter()
                    .filter(|source| !known.contains_key(source));
                let added: BTreeMap<u64, i64> = added.map(|source| (source, 0)).collect();
                assign(&added)?;
                known.extend(added);
                checked = Instant::now();
            }
        }
        self.consumer.unassign().map_err(|error| self.explain(&error))?;
        match sample.fault() {
            _ if stop() => Ok(None),
            Some(fault) => Err(Error::Failed(fault.to_owned())),
            _ => Ok((sample.rows() > 0).then_some(sample)),
        }
    }
}

pub(super) fn list(
    topics: &Topics,
    offsets: impl Iterator<Item = (u64, Offset)>,
) -> TopicPartitionList {
    let mut list = TopicPartitionList::new();
    for (source, offset) in offsets {
        let (topic, partition) = topics.partition(source);
        // Only a negative offset is refused, and none is ever stored.
        list.add_partition(topic, partition).set_offset(offset).ok();
    }
    list
}
