//! Creates and reads a compacted topic of one partition, in which a pipeline keeps its progress.

use std::collections::BTreeMap;
use std::task::{Context as Task, Poll, Waker};
use std::time::{Duration, Instant};

use rdkafka::admin::{AdminClient, AdminOptions, NewTopic, ResourceSpecifier, TopicReplication};
use rdkafka::consumer::Consumer as _;
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rdkafka::{Message, Offset};

use super::catalog::{Catalog, list};
use super::context::{Context, PROPAGATION, REQUEST_TIMEOUT, Requester, START_TIMEOUT, TopicInfo};
use super::errors::{Action, action, code_of, denied, unreadable};
use super::settings::KafkaSettings;
use crate::{Error, Span, Topics};

/// Only closed segments are compacted, so small ones keep recovery short. This, 50 MiB, is the
/// least that Confluent Cloud allows.
const SEGMENT_BYTES: &str = "52428800";

/// A progress topic.
pub struct ProgressLog {
    settings: KafkaSettings,
    topics: Topics,
}

impl ProgressLog {
    /// The topic called `name` at `brokers`. Nothing is asked of them yet.
    ///
    /// # Errors
    /// Only in a build without Kafka.
    pub fn new(settings: &KafkaSettings, brokers: &str, name: &str) -> Result<ProgressLog, Error> {
        let topics = Topics { brokers: brokers.to_owned(), names: vec![name.to_owned()] };
        // A reader learns that it has reached the end only when a fetch times out.
        Ok(ProgressLog { settings: settings.with(&[("fetch.wait.max.ms", "5")]), topics })
    }

    /// Creates the topic if need be, with at least as many replicas as the topic `output`. One that
    /// is less safe than that gets a warning.
    ///
    /// # Errors
    /// If it cannot be created, or has more than one partition.
    pub fn prepare(&self, output: &str) -> Result<(), Error> {
        let (name, consumer) = (self.name(), Catalog::new(&self.settings, &self.topics)?.consumer);
        let admin: AdminClient<Context> = self.settings.client(&self.topics.brokers, &[])?;
        let describe = |wait| consumer.describe(name, "Read and Write", wait, START_TIMEOUT);
        let wanted = consumer.describe(output, "Write", PROPAGATION, START_TIMEOUT)?;
        let mut found = describe(Duration::ZERO)?;
        if found.is_none() {
            self.create(&admin, wanted)?;
            found = describe(START_TIMEOUT)?;
        }
        let found = found.ok_or_else(|| self.unusable("has not appeared"))?;
        if found.partitions != 1 {
            return Err(self.unusable(&format!("has {} partitions", found.partitions)));
        }
        if let Some(wanted) = wanted.filter(|wanted| wanted.replicas > found.replicas) {
            tracing::warn!(
                "the progress topic `{name}` has a replication factor of {}, and the output {}; raise it, or the loss of a broker can stop the pipeline or repeat forecasts",
                found.replicas,
                wanted.replicas
            );
        }
        self.check_cleanup(&admin);
        Ok(())
    }

    fn unusable(&self, cause: &str) -> Error {
        Error::Failed(format!(
            "the progress topic `{}` {cause}; create it with one partition and cleanup.policy=compact",
            self.name()
        ))
    }

    fn create(&self, admin: &AdminClient<Context>, output: Option<TopicInfo>) -> Result<(), Error> {
        let replicas = output.map_or(1, |output| output.replicas.max(output.brokers.min(3)));
        let topic = |replicas: i32| {
            NewTopic::new(self.name(), 1, TopicReplication::Fixed(replicas))
                .set("cleanup.policy", "compact")
        };
        let mut preferred = topic(replicas as i32).set("segment.bytes", SEGMENT_BYTES);
        if replicas >= 3 {
            preferred = preferred.set("min.insync.replicas", "2");
        }
        // A service that refuses those settings may still take its own defaults.
        let mut choices = vec![topic(-1), topic(replicas as i32), preferred];
        let (options, started) =
            (AdminOptions::new().request_timeout(Some(REQUEST_TIMEOUT)), Instant::now());
        let mut code = Code::NoError;
        while let Some(topic) = choices.last() {
            code = match block_on(admin.create_topics([topic], &options))
                .map(|mut results| results.pop())
            {
                Ok(Some(Err((_, code)))) => code,
                Ok(_) => return Ok(()),
                Err(error) => code_of(&error),
            };
            match code {
                Code::TopicAlreadyExists => return Ok(()),
                Code::TopicAuthorizationFailed | Code::ClusterAuthorizationFailed => {
                    return Err(denied("Create", &format!("the topic `{}`", self.name())));
                }
                _ if action(code) == Action::Retry && started.elapsed() < START_TIMEOUT => {
                    std::thread::sleep(Duration::from_millis(200))
                }
                _ => drop(choices.pop()),
            }
        }
        Err(self.unusable(&format!("cannot be created: {code}")))
    }

    /// Warns if retention can delete its records. Without the DescribeConfigs ACL that is unknown.
    fn check_cleanup(&self, admin: &AdminClient<Context>) {
        let options = AdminOptions::new().request_timeout(Some(Duration::from_secs(1)));
        let found =
            block_on(admin.describe_configs([&ResourceSpecifier::Topic(self.name())], &options));
        let policy = found
            .into_iter()
            .flatten()
            .flatten()
            .find_map(|topic| topic.get("cleanup.policy")?.value.clone());
        if let Some(policy) = policy.filter(|policy| policy.contains("delete")) {
            tracing::warn!(
                "the progress topic `{}` has cleanup.policy={policy}, so retention can delete the pipeline's progress; set it to compact",
                self.name()
            );
        }
    }

    fn name(&self) -> &str {
        &self.topics.names[0]
    }

    /// Calls `visit` with the key and body of every message, committed or not. Returns the offsets
    /// that the topic holds.
    ///
    /// # Errors
    /// If the cluster cannot be reached, or the topic may not be read.
    pub fn read_uncommitted(&self, visit: &mut dyn FnMut(&[u8], &[u8])) -> Result<Span, Error> {
        let catalog = Catalog::with_isolation(&self.settings, &self.topics, "read_uncommitted")?;
        let span = self.span(&catalog)?;
        self.read(&catalog, span, visit).map(|()| span)
    }

    /// The latest committed body under each key. Every producer of the topic must have been
    /// fenced, or an open transaction would hide the messages after it.
    ///
    /// # Errors
    /// If the cluster cannot be reached, or a transaction stays open.
    pub fn read_committed(&self) -> Result<BTreeMap<String, String>, Error> {
        let uncommitted =
            Catalog::with_isolation(&self.settings, &self.topics, "read_uncommitted")?;
        let (span, mut latest) = (self.span(&uncommitted)?, BTreeMap::new());
        if span.low == span.high {
            return Ok(latest);
        }
        self.read(&Catalog::new(&self.settings, &self.topics)?, span, &mut |key, body| {
            let [key, body] = [key, body].map(|text| String::from_utf8_lossy(text).into_owned());
            latest.insert(key, body);
        })?;
        Ok(latest)
    }

    fn span(&self, catalog: &Catalog) -> Result<Span, Error> {
        catalog.spans()?.remove(&0).ok_or_else(|| self.unusable("has no partition"))
    }

    /// Reads all of `span`. Even an empty one is fetched, so that a first run finds a missing ACL.
    fn read(
        &self,
        catalog: &Catalog,
        span: Span,
        visit: &mut dyn FnMut(&[u8], &[u8]),
    ) -> Result<(), Error> {
        let (consumer, mut heard) = (&catalog.consumer, Instant::now());
        let start = list(&self.topics, [(0, Offset::Offset(span.low))].into_iter());
        consumer.assign(&start).map_err(|error| consumer.context().explain(&error))?;
        while heard.elapsed() < START_TIMEOUT {
            match consumer.poll(Duration::from_millis(100)) {
                Some(Ok(message)) => {
                    visit(message.key().unwrap_or_default(), message.payload().unwrap_or_default());
                    // A partition that is being written to may never report its end.
                    if message.offset() + 1 >= span.high {
                        return Ok(());
                    }
                    heard = Instant::now();
                }
                // A replica that lags, or a transaction that is still being aborted, ends it early.
                Some(Err(KafkaError::PartitionEOF(_))) => {
                    if consumer.end_offset(self.name(), 0) >= span.high {
                        return Ok(());
                    }
                }
                Some(Err(error)) if action(code_of(&error)) == Action::Stop => {
                    return Err(unreadable(self.name(), code_of(&error)));
                }
                _ => consumer.context().report_outage(),
            }
        }
        Err(Error::Failed(format!(
            "cannot read the progress topic `{}` to its end at offset {}; check the broker, and stop any other instance with this --name",
            self.name(),
            span.high
        )))
    }
}

/// The admin client answers on a thread of its own, so its futures need no executor.
fn block_on<T>(future: impl Future<Output = T>) -> T {
    let mut future = std::pin::pin!(future);
    loop {
        match future.as_mut().poll(&mut Task::from_waker(Waker::noop())) {
            Poll::Ready(output) => return output,
            Poll::Pending => std::thread::sleep(Duration::from_millis(5)),
        }
    }
}
