//! What librdkafka tells a client between calls, and requests that outlast a passing failure.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use rdkafka::client::Client;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode as Code};
use rdkafka::producer::{BaseProducer, DeliveryResult, Producer, ProducerContext};
use rdkafka::{ClientContext, Message, TopicPartitionList};

use super::errors::{Action, Cause, action, code_of, denied};
use crate::Error;

/// How long one request at start-up may take.
pub(super) const REQUEST_TIMEOUT: Duration = Duration::from_secs(6);
/// How long a step of the start-up is tried again, once the cluster has answered at all.
pub(super) const START_TIMEOUT: Duration = Duration::from_secs(60);
/// How long a topic that has just been created may take to reach every broker.
pub(super) const PROPAGATION: Duration = Duration::from_secs(3);

/// One client's callbacks. Its clones share what they have heard.
#[derive(Clone)]
pub(super) struct Context(Arc<Shared>);

struct Shared {
    brokers: String,
    secrets: Vec<String>,
    reached: Arc<AtomicBool>,
    logged: AtomicU64,
    events: Mutex<Events>,
}

/// What the callbacks have heard.
#[derive(Default)]
pub(super) struct Events {
    /// The latest error, unless an earlier one was a failed login or handshake.
    connection: Option<(Code, String)>,
    /// The first delivery that failed.
    pub(super) undelivered: Option<Cause>,
    /// The first topic that the broker would not add to a transaction for lack of an ACL.
    pub(super) denied_topic: Option<String>,
    /// The partitions that it did add, if `debug=eos` is set.
    pub(super) added_partitions: usize,
    pub(super) group_denied: bool,
    /// The offset of the latest end of a partition, which rdkafka's own error leaves out.
    pub(super) end_offset: Option<i64>,
}

impl Context {
    pub(super) fn new(brokers: &str, secrets: Vec<String>, reached: Arc<AtomicBool>) -> Context {
        let (brokers, logged, events) = (brokers.to_owned(), 0.into(), Mutex::default());
        Context(Arc::new(Shared { brokers, secrets, reached, logged, events }))
    }

    pub(super) fn brokers(&self) -> &str {
        &self.0.brokers
    }

    pub(super) fn events(&self) -> MutexGuard<'_, Events> {
        self.0.events.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// `text` without the user's secrets, which a server may have quoted back.
    pub(super) fn redact(&self, text: &str) -> String {
        self.0.secrets.iter().fold(text.to_owned(), |text, secret| text.replace(secret, "[secret]"))
    }

    /// The number of lines that the client has logged. Each takes a poll of its own.
    pub(super) fn logged(&self) -> u64 {
        self.0.logged.load(Ordering::Relaxed)
    }

    /// The error for a request that failed, with what the client knows of the cause.
    pub(super) fn explain(&self, error: &KafkaError) -> Error {
        let heard = self.events().connection.clone();
        let (code, cause) = heard.unwrap_or_else(|| (code_of(error), error.to_string()));
        let (failed, advice) = match code {
            Code::Authentication => ("log in to", "the sasl properties"),
            Code::SSL => {
                ("make a TLS connection to", "ssl.ca.location, and any client certificate")
            }
            _ => ("reach", "the address, that the broker is up, and the -X security properties"),
        };
        let brokers = self.brokers();
        Error::Failed(format!("cannot {failed} Kafka at {brokers}: {cause}; check {advice}"))
    }

    /// Reports an outage, at most every ten seconds in a process.
    pub(super) fn report_outage(&self) {
        static REPORTED_AT: AtomicU64 = AtomicU64::new(0);
        let Some((_, cause)) = self.events().connection.take() else { return };
        let now = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_secs());
        let due = |then: u64| (now.abs_diff(then) >= 10).then_some(now);
        if REPORTED_AT.fetch_update(Ordering::Relaxed, Ordering::Relaxed, due).is_ok() {
            tracing::warn!("Kafka: {cause}; trying again");
        }
    }
}

impl ClientContext for Context {
    fn log(&self, _level: RDKafkaLogLevel, facility: &str, message: &str) {
        self.0.logged.fetch_add(1, Ordering::Relaxed);
        tracing::debug!("librdkafka {facility}: {}", self.redact(message));
        // librdkafka says only here what became of each partition of a transaction.
        if facility == "ADDPARTS" {
            let mut events = self.events();
            if message.ends_with("registered with transaction") {
                events.added_partitions += 1;
            } else if message.contains("Topic authorization failed")
                && events.denied_topic.is_none()
            {
                events.denied_topic = message.split('"').nth(1).map(str::to_owned);
            }
        }
    }

    fn error(&self, error: KafkaError, reason: &str) {
        // With TLS 1.3 a broker refuses a client's certificate only after the handshake.
        let code = if reason.contains("SSL alert") { Code::SSL } else { code_of(&error) };
        let mut events = self.events();
        let is_decisive = |code: Code| matches!(code, Code::Authentication | Code::SSL);
        match (code, &events.connection) {
            (Code::PartitionEOF, _) => {
                let after = reason.split_once("at offset ").map_or("", |(_, after)| after);
                events.end_offset = after.split(' ').next().and_then(|offset| offset.parse().ok());
            }
            (Code::GroupAuthorizationFailed, _) => events.group_denied = true,
            (Code::AllBrokersDown, _) => {}
            (_, Some((first, _))) if is_decisive(*first) => {}
            _ => events.connection = Some((code, self.redact(reason))),
        }
    }
}

impl ConsumerContext for Context {
    fn commit_callback(&self, result: KafkaResult<()>, _: &TopicPartitionList) {
        if result.is_err_and(|error| code_of(&error) == Code::GroupAuthorizationFailed) {
            self.events().group_denied = true;
        }
    }
}

impl ProducerContext for Context {
    type DeliveryOpaque = ();

    fn delivery(&self, result: &DeliveryResult<'_>, (): ()) {
        if let Err((error, message)) = result {
            let (code, mut events) = (code_of(error), self.events());
            // A purge only follows from another failure, whose report may come later.
            let is_purge = |code: Code| matches!(code, Code::PurgeQueue | Code::PurgeInflight);
            if events
                .undelivered
                .as_ref()
                .is_none_or(|first| is_purge(first.code) && !is_purge(code))
            {
                let topic = (!is_purge(code)).then(|| message.topic().to_owned());
                events.undelivered = Some(Cause { code, topic, text: code.to_string() });
            }
        }
    }
}

/// What a cluster says of a topic.
#[derive(Clone, Copy, Debug)]
pub(super) struct TopicInfo {
    pub(super) partitions: usize,
    pub(super) replicas: usize,
    /// The number of brokers that are up.
    pub(super) brokers: usize,
}

/// A producer, or a consumer with no partitions, as something that makes requests.
pub(super) trait Requester {
    fn handle(&self) -> &Client<Context>;

    /// Takes one event from the client's queue.
    fn poll_once(&self);

    /// Takes all of them, so that the context knows of any error.
    fn drain(&self) {
        let (context, started, mut logged) = (self.handle().context(), Instant::now(), None);
        while logged.replace(context.logged()) != logged && started.elapsed() < REQUEST_TIMEOUT {
            (0..20).for_each(|_| self.poll_once());
        }
    }

    /// Makes a request, and for up to `timeout` makes it again after a failure that may pass. A
    /// cluster that has never answered gets one try, as its address or the login is likely wrong.
    fn request<T>(&self, timeout: Duration, ask: impl Fn() -> KafkaResult<T>) -> Result<T, Error> {
        let (context, started) = (self.handle().context(), Instant::now());
        loop {
            let answer = ask();
            self.drain();
            let error = match answer {
                Ok(answer) => {
                    context.events().connection = None;
                    return Ok(answer);
                }
                Err(error) => error,
            };
            let may_pass = action(code_of(&error)) != Action::Stop;
            if !may_pass
                || !context.0.reached.load(Ordering::Relaxed)
                || started.elapsed() >= timeout
            {
                return Err(context.explain(&error));
            }
            context.report_outage();
            std::thread::sleep(Duration::from_millis(100));
        }
    }

    /// Describes a topic on which the run needs `operation`. `None` if it does not appear within
    /// `wait`. A request that fails is retried for up to `timeout`.
    fn describe(
        &self,
        topic: &str,
        operation: &str,
        wait: Duration,
        timeout: Duration,
    ) -> Result<Option<TopicInfo>, Error> {
        let ask = || {
            let metadata = self.handle().fetch_metadata(Some(topic), REQUEST_TIMEOUT)?;
            self.handle().context().0.reached.store(true, Ordering::Relaxed);
            let Some(found) = metadata.topics().first() else {
                return Ok(Err(Code::UnknownTopicOrPartition));
            };
            let replicas = found.partitions().iter().map(|partition| partition.replicas().len());
            match found.error().map(Code::from) {
                Some(code) if action(code) == Action::Retry => Err(KafkaError::MetadataFetch(code)),
                Some(code) => Ok(Err(code)),
                None => Ok(Ok(TopicInfo {
                    partitions: found.partitions().len(),
                    replicas: replicas.min().unwrap_or(0),
                    brokers: metadata.brokers().len(),
                })),
            }
        };
        let started = Instant::now();
        loop {
            match self.request(timeout, ask)? {
                Ok(info) => return Ok(Some(info)),
                Err(Code::TopicAuthorizationFailed) => {
                    return Err(denied(operation, &format!("the topic `{topic}`")));
                }
                Err(code) if action(code) == Action::Stop => {
                    return Err(Error::Failed(format!(
                        "cannot use the topic `{topic}`: {code}; name another"
                    )));
                }
                Err(_) if started.elapsed() >= wait => return Ok(None),
                Err(_) => std::thread::sleep(Duration::from_millis(100)),
            }
        }
    }
}

impl Requester for BaseProducer<Context> {
    fn handle(&self) -> &Client<Context> {
        self.client()
    }

    fn poll_once(&self) {
        self.poll(Duration::ZERO);
    }
}

impl Requester for BaseConsumer<Context> {
    fn handle(&self) -> &Client<Context> {
        self.client()
    }

    fn poll_once(&self) {
        drop(self.poll(Duration::ZERO));
    }
}

/// Holds a consumer, and closes it on a thread of its own: closing waits for the broker, which
/// may be gone.
pub(super) struct Detached(Option<BaseConsumer<Context>>);

impl Detached {
    pub(super) fn new(consumer: BaseConsumer<Context>) -> Detached {
        Detached(Some(consumer))
    }

    /// The offset at which a partition ended, just after a poll has said that it did.
    pub(super) fn end_offset(&self, topic: &str, partition: i32) -> i64 {
        let position = || self.position().ok()?.find_partition(topic, partition)?.offset().to_raw();
        let reported = self.context().events().end_offset.take();
        reported.or_else(position).unwrap_or(0)
    }
}

impl std::ops::Deref for Detached {
    type Target = BaseConsumer<Context>;

    fn deref(&self) -> &BaseConsumer<Context> {
        self.0.as_ref().expect("the consumer is taken only on drop")
    }
}

impl Drop for Detached {
    fn drop(&mut self) {
        let consumer = self.0.take();
        std::thread::spawn(move || drop(consumer));
    }
}
