//! Reads a compacted topic of one partition, in which a pipeline keeps its progress.

use std::collections::BTreeMap;
use std::task::{Context as Task, Poll, Waker};
use std::time::{Duration, Instant};

use rdkafka::admin::{AdminClient, AdminOptions, NewTopic, TopicReplication};
use rdkafka::consumer::Consumer as _;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::{Message, Offset};

use super::catalog::{Catalog, list};
use super::client::{Context, KafkaSettings, PATIENCE};
use crate::{Error, Topics};

/// A progress topic.
pub struct Journal {
    settings: KafkaSettings,
    topics: Topics,
}

impl Journal {
    /// The topic called `name`, which is created if it does not exist.
    ///
    /// # Errors
    /// If it cannot be created, or has more than one partition.
    pub fn open(settings: &KafkaSettings, brokers: &str, name: &str) -> Result<Journal, Error> {
        let topics = Topics { brokers: brokers.to_owned(), names: vec![name.to_owned()] };
        let journal = Journal { settings: settings.clone(), topics };
        let catalog = Catalog::new(settings, &journal.topics)?;
        let refuse = |cause: &str| {
            let advice = "create it with one partition and cleanup.policy=compact";
            Err(Error::Failed(format!("the progress topic `{name}` {cause}; {advice}")))
        };
        // Asking for the topic by name would make some brokers create it, with their own settings.
        let all = catalog
            .consumer
            .fetch_metadata(None, PATIENCE)
            .map_err(|error| catalog.explain(&error))?;
        if all.topics().iter().all(|topic| topic.name() != name)
            && let Err(cause) = journal.create()
        {
            return refuse(&format!("cannot be created: {cause}"));
        }
        for _ in 0..50 {
            match catalog.count(name)? {
                Some(1) => return Ok(journal),
                Some(count) => return refuse(&format!("has {count} partitions")),
                None => std::thread::sleep(Duration::from_millis(100)),
            }
        }
        refuse("has not appeared")
    }

    fn create(&self) -> Result<(), String> {
        let admin: AdminClient<Context> = self
            .settings
            .client(&self.topics.brokers, &[], Context::default())
            .map_err(|error| error.to_string())?;
        // Only closed segments are compacted, so small ones keep recovery short. The replication
        // factor is the broker's default.
        let topic = NewTopic::new(&self.topics.names[0], 1, TopicReplication::Fixed(-1))
            .set("cleanup.policy", "compact")
            .set("segment.bytes", "16777216");
        let options = AdminOptions::new().request_timeout(Some(PATIENCE));
        let mut creation = std::pin::pin!(admin.create_topics([&topic], &options));
        let results = loop {
            match creation.as_mut().poll(&mut Task::from_waker(Waker::noop())) {
                Poll::Ready(results) => break results.map_err(|error| error.to_string())?,
                Poll::Pending => std::thread::sleep(Duration::from_millis(5)),
            }
        };
        match results.first() {
            Some(Err((_, code))) if *code != RDKafkaErrorCode::TopicAlreadyExists => {
                Err(code.to_string())
            }
            _ => Ok(()),
        }
    }

    fn name(&self) -> &str {
        &self.topics.names[0]
    }

    /// Calls `visit` with the key and body of every message, committed or not.
    ///
    /// # Errors
    /// If the cluster cannot be reached.
    pub fn read_uncommitted(&self, visit: &mut dyn FnMut(&[u8], &[u8])) -> Result<(), Error> {
        self.read("read_uncommitted", None, visit)
    }

    /// The latest committed body under each key. Every producer of the topic must have been
    /// fenced, or an open transaction would hide the messages after it.
    ///
    /// # Errors
    /// If the cluster cannot be reached, or a transaction stays open.
    pub fn read_committed(&self) -> Result<BTreeMap<Vec<u8>, Vec<u8>>, Error> {
        let uncommitted =
            Catalog::with_isolation(&self.settings, &self.topics, "read_uncommitted")?;
        let end = uncommitted.spans()?.get(&0).map_or(0, |span| span.high);
        let mut latest = BTreeMap::new();
        self.read("read_committed", Some(end), |key, body| {
            drop(latest.insert(key.to_vec(), body.to_vec()))
        })?;
        Ok(latest)
    }

    fn read(
        &self,
        isolation: &str,
        end: Option<i64>,
        mut visit: impl FnMut(&[u8], &[u8]),
    ) -> Result<(), Error> {
        let catalog = Catalog::with_isolation(&self.settings, &self.topics, isolation)?;
        let stuck = || {
            let advice = "check the broker, and stop any other instance with this --name";
            Error::Failed(format!(
                "cannot read the progress topic `{}` to its end; {advice}",
                self.name()
            ))
        };
        let mut heard = Instant::now();
        let span = loop {
            match catalog.spans()?.get(&0) {
                Some(span) if end.is_none_or(|end| span.high >= end) => break *span,
                _ if heard.elapsed() > Duration::from_secs(60) => return Err(stuck()),
                _ => std::thread::sleep(Duration::from_millis(20)),
            }
        };
        if span.low == span.high {
            return Ok(());
        }
        let start = list(&self.topics, [(0, Offset::Offset(span.low))].into_iter());
        catalog.consumer.assign(&start).map_err(|error| catalog.explain(&error))?;
        loop {
            match catalog.consumer.poll(Duration::from_millis(100)) {
                Some(Ok(message)) => {
                    visit(message.key().unwrap_or_default(), message.payload().unwrap_or_default());
                    heard = Instant::now();
                }
                Some(Err(KafkaError::PartitionEOF(_))) => return Ok(()),
                _ if heard.elapsed() > Duration::from_secs(60) => return Err(stuck()),
                _ => catalog.consumer.context().report_outage(),
            }
        }
    }
}
