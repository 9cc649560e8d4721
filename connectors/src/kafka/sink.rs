//! Publishes messages.
//!
//! Delivery: once [`KafkaSink::commit`] returns, everything sent is on the brokers. With a
//! transactional id, a `read_committed` reader sees all that was sent between two commits, or none.
//! The sink keeps a copy of the open transaction, so that it can abort it and send it again.

use std::time::{Duration, Instant};

use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode as Code};
use rdkafka::producer::{BaseProducer, BaseRecord, Producer, PurgeConfig};

use super::context::{Context, PROPAGATION, REQUEST_TIMEOUT, Requester, START_TIMEOUT};
use super::errors::{Action, Cause, action, code_of};
use super::output::MAX_TRANSACTION;
use super::settings::KafkaSettings;
use crate::Error;

/// How often a transaction is sent again after an error that is not known to pass.
const REPLAYS: u32 = 5;
/// How long a commit or an abort may take before it is asked for again.
const END_TIMEOUT: Duration = Duration::from_secs(600);
/// How long after a failure its delivery report may come.
const REPORT_DELAY: Duration = Duration::from_secs(1);

/// Says whether this instance may still write.
type Guard = Box<dyn Fn() -> Result<(), Error> + Send>;

/// One producer.
pub struct KafkaSink {
    pub(super) producer: BaseProducer<Context>,
    id: Option<String>,
    guard: Option<Guard>,
    /// Whether anything has been sent since the last commit.
    pub(super) open: bool,
    transaction: Transaction,
    /// The size of the largest record so far.
    largest: usize,
}

/// The messages of the open transaction.
#[derive(Default)]
struct Transaction {
    /// The topic, key and body of each.
    bytes: Vec<u8>,
    /// The lengths of those three.
    lengths: Vec<(usize, Option<usize>, usize)>,
    replays: u32,
}

impl KafkaSink {
    /// Connects, and checks that `topics` exist or that the broker creates them. Taking a
    /// transactional `id` fences whichever producer had it, and aborts its open transaction.
    ///
    /// # Errors
    /// If the cluster cannot be reached, or refuses a topic or transactions.
    pub fn connect(
        settings: &KafkaSettings,
        brokers: &str,
        topics: &[&str],
        id: Option<&str>,
    ) -> Result<KafkaSink, Error> {
        let mut defaults = vec![
            // Java's partitioner, so that a key lands where other clients would put it.
            ("partitioner", "murmur2_random"),
            // Retries must neither repeat nor reorder a key's records.
            ("enable.idempotence", "true"),
            // A full queue holds the dataflow back, which bounds memory. The longest forecast has 6 MB.
            ("queue.buffering.max.kbytes", "16384"),
        ];
        match id {
            Some(id) => defaults.extend([
                ("transactional.id", id),
                // This is the longest outage that a transaction survives.
                ("transaction.timeout.ms", "300000"),
                // Nothing can be read before the commit, so fewer and larger requests cost little
                // delay. librdkafka also spins while an overdue batch waits for the one in flight.
                ("linger.ms", "20"),
            ]),
            None => defaults.extend([("message.timeout.ms", "0"), ("linger.ms", "5")]),
        }
        let sink = KafkaSink {
            producer: settings.client(brokers, &defaults)?,
            id: id.map(str::to_owned),
            guard: None,
            open: false,
            transaction: Transaction::default(),
            largest: 0,
        };
        for topic in topics {
            sink.producer.describe(topic, "Write", PROPAGATION, START_TIMEOUT)?.ok_or_else(|| {
                Error::Failed(format!(
                    "cannot write to the topic `{topic}`, which Kafka at {brokers} does not have; create it"
                ))
            })?;
        }
        if id.is_some() {
            let deadline = Some(Instant::now() + START_TIMEOUT);
            match sink.retry(deadline, || sink.producer.init_transactions(REQUEST_TIMEOUT)) {
                Err(error) if action(code_of(&error)) == Action::Retry => {
                    return Err(Error::Failed(format!(
                        "cannot start transactions at {brokers}: {error}; check that the cluster has as many brokers up as its transaction.state.log.replication.factor, or use --guarantee at-least-once"
                    )));
                }
                started => started.map_err(|error| sink.stop(sink.cause(&error, None)))?,
            }
        }
        Ok(sink)
    }

    /// Has `guard` asked before each replay. The broker forgets a transactional id that has been
    /// idle for long, and then no longer fences an instance that has been replaced.
    pub fn guard_replays(&mut self, guard: impl Fn() -> Result<(), Error> + Send + 'static) {
        self.guard = Some(Box::new(guard));
    }

    /// The bytes that it keeps for the open transaction.
    pub fn kept(&self) -> usize {
        self.transaction.bytes.len()
    }

    /// Queues a message, and waits while the queue is full.
    ///
    /// # Errors
    /// If it, or an earlier one, cannot be delivered.
    pub fn send(&mut self, topic: &str, key: Option<&[u8]>, body: &[u8]) -> Result<(), Error> {
        self.largest = self.largest.max(key.map_or(0, <[u8]>::len) + body.len());
        if self.id.is_some() {
            let Transaction { bytes, lengths, .. } = &mut self.transaction;
            if bytes.capacity() == 0 {
                // Room that is never written takes no memory. Growing would leave old copies resident.
                bytes.reserve(2 * MAX_TRANSACTION);
            }
            for part in [topic.as_bytes(), key.unwrap_or_default(), body] {
                bytes.extend_from_slice(part);
            }
            lengths.push((topic.len(), key.map(<[u8]>::len), body.len()));
        }
        // A transaction has no heartbeat, so it begins only when there is something to put in it.
        let begun = if std::mem::replace(&mut self.open, true) { Ok(()) } else { self.begin() };
        begun.and_then(|()| self.enqueue(topic, key, body)).or_else(|cause| self.recover(cause))
    }

    /// Serves the delivery reports that have come.
    ///
    /// # Errors
    /// If a message cannot be delivered.
    pub fn serve(&mut self) -> Result<(), Error> {
        self.poll(Duration::ZERO).or_else(|cause| self.recover(cause))
    }

    /// Waits until everything sent has been delivered, and commits the transaction if there is one.
    ///
    /// # Errors
    /// If a message cannot be delivered, or this producer has been fenced. Whether the
    /// transaction was committed is then unknown, and only a restart can find out.
    pub fn commit(&mut self) -> Result<(), Error> {
        while self.open {
            if let Err(cause) = self.flush() {
                self.recover(cause)?;
                continue;
            }
            let commit = || self.producer.commit_transaction(END_TIMEOUT);
            let Some(Err(error)) = self.id.is_some().then(|| self.retry(None, commit)) else {
                break;
            };
            let cause = self.cause(&error, None);
            // If the broker has forgotten the id, an earlier try may yet have committed.
            let is_known =
                !matches!(cause.code, Code::InvalidProducerIdMapping | Code::UnknownProducerId);
            match error {
                KafkaError::Transaction(error) if error.txn_requires_abort() && is_known => {
                    self.recover(cause)?
                }
                _ => return Err(self.stop(cause)),
            }
        }
        let Transaction { bytes, lengths, replays } = &mut self.transaction;
        bytes.clear();
        lengths.clear();
        (self.open, *replays) = (false, 0);
        Ok(())
    }

    pub(super) fn begin(&self) -> Result<(), Cause> {
        let begun = self.id.as_ref().map_or(Ok(()), |_| self.producer.begin_transaction());
        begun.map_err(|error| self.cause(&error, None))
    }

    pub(super) fn enqueue(
        &self,
        topic: &str,
        key: Option<&[u8]>,
        body: &[u8],
    ) -> Result<(), Cause> {
        let mut record = BaseRecord { key, ..BaseRecord::to(topic).payload(body) };
        let too_large = |limits: &str| Cause {
            code: Code::InvalidRecord,
            topic: Some(topic.to_owned()),
            text: format!(
                "a record of {} bytes is too large, so lower --horizon, or raise {limits}",
                body.len()
            ),
        };
        let mut is_empty = false;
        loop {
            match self.producer.send(record) {
                Ok(()) => return Ok(()),
                Err((KafkaError::MessageProduction(Code::QueueFull), _)) if is_empty => {
                    return Err(too_large("-X queue.buffering.max.kbytes"));
                }
                Err((KafkaError::MessageProduction(Code::QueueFull), unsent)) => {
                    record = unsent;
                    self.poll(Duration::from_millis(2))?;
                    is_empty = self.producer.in_flight_count() == 0;
                }
                Err((KafkaError::MessageProduction(Code::MessageSizeTooLarge), _)) => {
                    return Err(too_large("both its max.message.bytes and -X message.max.bytes"));
                }
                Err((error, _)) => return Err(self.cause(&error, Some(topic))),
            }
        }
    }

    /// Serves delivery reports, after waiting for `time`.
    pub(super) fn poll(&self, time: Duration) -> Result<(), Cause> {
        // librdkafka rounds a timeout down to whole milliseconds, and rdkafka spins on the rest.
        std::thread::sleep(time);
        loop {
            let before = self.producer.in_flight_count();
            self.producer.poll_once();
            if self.producer.in_flight_count() >= before {
                break;
            }
        }
        let undelivered =
            self.producer.context().events().undelivered.as_ref().map(|first| first.code);
        match undelivered {
            Some(code) => Err(self.cause(&KafkaError::MessageProduction(code), None)),
            None => {
                self.producer.context().report_outage();
                Ok(())
            }
        }
    }

    fn flush(&self) -> Result<(), Cause> {
        // rdkafka's own flush polls in steps of 100 ms.
        while self.producer.in_flight_count() > 0 {
            self.poll(Duration::from_millis(1))?;
        }
        self.poll(Duration::ZERO)
    }

    /// Aborts the open transaction and sends it again, unless `cause` must end the run.
    fn recover(&mut self, mut cause: Cause) -> Result<(), Error> {
        loop {
            self.transaction.replays += u32::from(action(cause.code) == Action::Replay);
            if self.id.is_none()
                || action(cause.code) == Action::Stop
                || self.transaction.replays > REPLAYS
                || self.producer.client().fatal_error().is_some()
            {
                return Err(self.stop(cause));
            }
            self.guard.as_ref().map_or(Ok(()), |guard| guard())?;
            tracing::warn!("Kafka: {}; aborting the transaction, and sending it again", cause.text);
            if let Err(error) = self.abort() {
                // Being fenced meanwhile is news. Anything else follows from the first cause.
                let later = self.cause(&error, None);
                return Err(self.stop(if later.code == Code::Fenced { later } else { cause }));
            }
            std::thread::sleep(Duration::from_millis(50) * (1 << self.transaction.replays));
            match self.resend() {
                Ok(()) => return Ok(()),
                Err(next) => cause = next,
            }
        }
    }

    pub(super) fn abort(&self) -> KafkaResult<()> {
        self.producer.purge(PurgeConfig::default().queue());
        // An abort waits for every delivery report to have been taken.
        while self.producer.in_flight_count() > 0 {
            std::thread::sleep(Duration::from_millis(1));
            self.producer.drain();
            self.producer.context().report_outage();
        }
        let aborted = self.retry(None, || self.producer.abort_transaction(REQUEST_TIMEOUT));
        let mut events = self.producer.context().events();
        (events.undelivered, events.denied_topic) = (None, None);
        aborted
    }

    fn resend(&self) -> Result<(), Cause> {
        self.begin()?;
        let mut rest = &self.transaction.bytes[..];
        let mut take = |length: usize| rest.split_off(..length).unwrap_or_default();
        for &(topic, key, body) in &self.transaction.lengths {
            let topic = str::from_utf8(take(topic)).unwrap_or_default();
            self.enqueue(topic, key.map(&mut take), take(body))?;
        }
        Ok(())
    }

    fn retry(
        &self,
        deadline: Option<Instant>,
        call: impl Fn() -> KafkaResult<()>,
    ) -> KafkaResult<()> {
        loop {
            match call() {
                Err(KafkaError::Transaction(error))
                    if error.is_retriable()
                        && deadline.is_none_or(|deadline| Instant::now() < deadline) =>
                {
                    self.producer.poll(Duration::from_millis(50));
                    self.producer.context().report_outage();
                }
                result => return result,
            }
        }
    }

    /// What lies behind `error`. One failure purges the queue, and so fails many later calls.
    fn cause(&self, error: &KafkaError, topic: Option<&str>) -> Cause {
        self.producer.drain();
        let spoilt = || match self
            .id
            .as_ref()
            .filter(|_| self.open)
            .map(|_| self.producer.begin_transaction())
        {
            // Inside a transaction this call changes nothing, and fails with that one's error.
            Some(Err(KafkaError::Transaction(error))) if error.txn_requires_abort() => {
                Some((error.code(), error.string()))
            }
            _ => None,
        };
        let first = self.producer.client().fatal_error().or_else(spoilt);
        if first.is_some() {
            self.await_culprit();
        }
        let (context, topic) = (self.producer.context(), topic.map(str::to_owned));
        let events = context.events();
        let undelivered = events.undelivered.as_ref().filter(|first| first.topic.is_some());
        let own = undelivered.cloned().unwrap_or(Cause {
            code: code_of(error),
            topic,
            text: error.to_string(),
        });
        match first {
            Some((code, text)) if code != own.code || own.topic.is_none() => {
                Cause { code, topic: events.denied_topic.clone(), text: context.redact(&text) }
            }
            _ => own,
        }
    }

    /// Waits a moment for the report of the delivery that failed, which names its topic. librdkafka
    /// spoils the transaction first.
    fn await_culprit(&self) {
        let (context, started) = (self.producer.context(), Instant::now());
        let is_named =
            || context.events().undelivered.as_ref().is_some_and(|it| it.topic.is_some());
        while !is_named() && self.producer.in_flight_count() > 0 && started.elapsed() < REPORT_DELAY
        {
            std::thread::sleep(Duration::from_millis(1));
            self.producer.drain();
        }
    }

    pub(super) fn stop(&self, cause: Cause) -> Error {
        cause.into_error(self.producer.context().brokers(), self.id.as_deref(), self.largest)
    }
}
