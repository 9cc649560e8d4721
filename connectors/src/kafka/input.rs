//! Topics as the input of a pipeline: where each partition starts, and which worker reads it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;

use foreflow_operators::Place;

use super::{Catalog, KafkaSettings, KafkaSource};
use crate::{
    Batch, Decoded, Decoder, Error, Offsets, SourceReader, Span, Start, StartFrom, Supply, Topics,
};

/// How often to look for new partitions, and for their ends.
const REFRESH: Duration = Duration::from_secs(3);

/// The work of a [`Source`](crate::Source) of topics, for any way of decoding them.
#[derive(Clone, Debug)]
pub struct KafkaInput {
    settings: KafkaSettings,
    topics: Topics,
    /// Where to start in a topic that the checkpoint does not know.
    pub from: StartFrom,
    /// Whether to stop at the offsets that are last at the start.
    pub until_end: bool,
    /// Whether to pass over messages that have expired unread.
    pub skip_lost: bool,
    watched: Option<Arc<Mutex<Watched>>>,
}

/// The partitions as last seen, and their offsets if the run is monitored.
#[derive(Debug, Default)]
struct Watched {
    partitions: BTreeSet<u64>,
    spans: Option<BTreeMap<u64, Span>>,
}

impl KafkaInput {
    /// Reads `topics` from their start, for ever.
    pub fn new(settings: KafkaSettings, topics: Topics) -> KafkaInput {
        let from = StartFrom::Earliest;
        KafkaInput { settings, topics, from, until_end: false, skip_lost: false, watched: None }
    }

    /// A client for questions about the topics.
    ///
    /// # Errors
    /// If the settings do not go together.
    pub fn catalog(&self) -> Result<Catalog, Error> {
        Catalog::new(&self.settings, &self.topics)
    }

    /// Whether these were the topics of an `earlier` checkpoint.
    pub fn follows(&self, earlier: &Start) -> bool {
        earlier
            .get("topics")
            .is_ok_and(|names: Option<Vec<String>>| names.as_ref() == Some(&self.topics.names))
    }

    /// Gives `start` an offset for each partition, whose `spans` must still hold it and the replay.
    ///
    /// # Errors
    /// If messages have been lost, or the cluster cannot be reached.
    pub fn prepare(
        &self,
        catalog: &Catalog,
        spans: &BTreeMap<u64, Span>,
        start: &mut Start,
    ) -> Result<(), Error> {
        let (stored, mut furthest) = (start.offsets.clone(), start.offsets.clone());
        furthest.update(&start.replay.clone().unwrap_or_default());
        for (source, fresh) in catalog.resolve(self.from, spans)? {
            let ((topic, partition), Span { low, high }) =
                (self.topics.partition(source), spans[&source]);
            // A partition that has been added to a known topic is read from its start.
            let is_known = stored.iter().any(|(name, ..)| name == topic);
            let position = stored.get(topic, partition).unwrap_or(if is_known { 0 } else { fresh });
            start.offsets.set(topic, partition, position);
            let furthest = furthest.get(topic, partition).unwrap_or(0);
            let cause = if furthest > high {
                start.replay = None;
                format!(
                    "{topic} partition {partition} was read up to offset {furthest}, but now ends at {high}, so the topic has been replaced"
                )
            } else if position < low {
                format!(
                    "the saved offset {position} of {topic} partition {partition} has expired, as its oldest is now {low}"
                )
            } else {
                continue;
            };
            if !self.skip_lost {
                return Err(Error::Failed(format!(
                    "{cause}; give --skip-lost to keep the models and go on from the oldest message"
                )));
            }
            tracing::warn!("{cause}; going on from offset {low}");
            start.offsets.set(topic, partition, low);
        }
        let stops =
            spans.iter().filter(|_| self.until_end).map(|(source, span)| (*source, span.high));
        start.set("stops", &BTreeMap::from_iter(stops))?;
        start.set("topics", &self.topics.names)
    }

    /// Opens the partitions that fall to `place`. `batch_size` gives the most messages in a batch,
    /// from the number of keys on the worker.
    ///
    /// # Errors
    /// If a client cannot be made.
    pub fn reader(
        &mut self,
        (start, place): (&Start, Place),
        decoder: Decoder,
        batch_size: impl Fn(usize) -> usize + 'static,
    ) -> Result<KafkaReader, Error> {
        let watched = match &self.watched {
            Some(watched) => watched.clone(),
            None => self.watch(start.monitored)?,
        };
        let mut reader = KafkaReader {
            source: KafkaSource::new(&self.settings, &self.topics, decoder)?,
            topics: self.topics.clone(),
            place,
            until_end: self.until_end,
            batch_size: Box::new(batch_size),
            known: BTreeSet::new(),
            watched: self.watched.insert(watched).clone(),
        };
        let stops: BTreeMap<u64, i64> = start.get("stops")?.unwrap_or_default();
        for (source, position) in self.topics.by_source(&start.offsets) {
            let stop = self.until_end.then(|| stops.get(&source).copied().unwrap_or(0));
            reader.add(source, position, stop)?;
        }
        Ok(reader)
    }

    /// Watches the partitions on a thread, for as long as the result is held. A worker could not
    /// do that while its output holds it back.
    fn watch(&self, monitored: bool) -> Result<Arc<Mutex<Watched>>, Error> {
        let (watched, grows) = (Arc::<Mutex<Watched>>::default(), !self.until_end);
        if grows || monitored {
            let (catalog, weak) = (self.catalog()?, Arc::downgrade(&watched));
            thread::spawn(move || {
                while let Some(watched) = weak.upgrade() {
                    // The workers report an outage.
                    if monitored && let Ok(spans) = catalog.spans() {
                        locked(&watched).spans = Some(spans);
                    }
                    thread::sleep(REFRESH);
                    if grows {
                        let partitions = catalog.poll_partitions();
                        locked(&watched).partitions.extend(partitions);
                    }
                }
            });
        }
        Ok(watched)
    }
}

/// One worker's share of the partitions.
pub struct KafkaReader {
    source: KafkaSource,
    topics: Topics,
    place: Place,
    until_end: bool,
    batch_size: Box<dyn Fn(usize) -> usize>,
    /// The partitions of all workers.
    known: BTreeSet<u64>,
    watched: Arc<Mutex<Watched>>,
}

impl KafkaReader {
    /// Whether the partition with this `source` number falls to this worker.
    pub fn holds(&self, source: u64) -> bool {
        self.place.holds((source >> 32) as usize + source as u32 as usize)
    }

    fn add(&mut self, source: u64, position: i64, stop: Option<i64>) -> Result<(), Error> {
        self.known.insert(source);
        if self.holds(source) { self.source.add(source, position, stop) } else { Ok(()) }
    }

    fn cut<R: From<Decoded>>(&mut self, batch: &mut Batch<R>) {
        for (source, end, decoded) in self.source.cut() {
            let ((topic, partition), records) = (self.topics.partition(source), decoded.count());
            batch.ends.set(topic, partition, end);
            batch.push(decoded.into(), records);
        }
    }
}

impl<R: From<Decoded>> SourceReader<R> for KafkaReader {
    fn read(&mut self, batch: &mut Batch<R>) -> Result<Supply, Error> {
        let added =
            Vec::from_iter(locked(&self.watched).partitions.difference(&self.known).copied());
        added.into_iter().try_for_each(|source| self.add(source, 0, None))?;
        let is_full =
            self.source.fill((self.batch_size)(batch.keys).saturating_sub(batch.records))?;
        self.cut(batch);
        Ok(match is_full {
            _ if self.until_end && self.source.is_finished() => Supply::Ended,
            true => Supply::Full,
            false => Supply::Waiting,
        })
    }

    fn replay(&mut self, ends: &Offsets, batch: &mut Batch<R>) -> Result<bool, Error> {
        let is_whole = self.source.refill(&self.topics.by_source(ends))?;
        self.cut(batch);
        Ok(is_whole)
    }

    fn commit(&mut self, offsets: &Offsets, last: bool) {
        self.source.commit(&self.topics.by_source(offsets), last);
    }

    fn lag(&self) -> Option<u64> {
        locked(&self.watched).spans.as_ref().map(|spans| self.source.lag(spans))
    }
}

fn locked(watched: &Mutex<Watched>) -> MutexGuard<'_, Watched> {
    watched.lock().unwrap_or_else(PoisonError::into_inner)
}
