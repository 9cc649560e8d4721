//! Publishes messages.
//!
//! Delivery: once [`KafkaSink::commit`] returns, everything sent is on the brokers. With a
//! transactional id, a `read_committed` reader sees all that was sent between two commits, or none.

use std::time::{Duration, Instant};

use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode};
use rdkafka::producer::{BaseProducer, BaseRecord, Producer};

use super::client::{Context, KafkaSettings, PATIENCE};
use crate::Error;

/// One producer.
pub struct KafkaSink {
    producer: BaseProducer<Context>,
    context: Context,
    brokers: String,
    transactional: bool,
    /// Whether anything has been sent since the last commit.
    open: bool,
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
            // A full queue holds the dataflow back, which bounds memory.
            ("queue.buffering.max.kbytes", "65536"),
            ("linger.ms", "5"),
        ];
        match id {
            // This is the longest outage that a transaction survives.
            Some(id) => {
                defaults.extend([("transactional.id", id), ("transaction.timeout.ms", "300000")])
            }
            None => defaults.push(("message.timeout.ms", "0")),
        }
        let context = Context::default();
        let producer = settings.client(brokers, &defaults, context.clone())?;
        let sink = KafkaSink {
            producer,
            context,
            brokers: brokers.to_owned(),
            transactional: id.is_some(),
            open: false,
        };
        for topic in topics {
            sink.check_topic(topic)?;
        }
        if id.is_some() {
            let deadline = Instant::now() + Duration::from_secs(60);
            sink.retry(Some(deadline), || sink.producer.init_transactions(PATIENCE)).map_err(
                |error| {
                    let advice =
                        "allow transactions for this name, or use --guarantee at-least-once";
                    Error::Failed(format!(
                        "cannot start transactions at {brokers}: {error}; {advice}"
                    ))
                },
            )?;
        }
        Ok(sink)
    }

    fn check_topic(&self, topic: &str) -> Result<(), Error> {
        let started = Instant::now();
        loop {
            let metadata =
                self.producer.client().fetch_metadata(Some(topic), PATIENCE).map_err(|error| {
                    self.producer.poll(Duration::from_millis(20));
                    self.context.explain(&self.brokers, &error)
                })?;
            let Some(code) = metadata.topics().first().and_then(|found| found.error()) else {
                return Ok(());
            };
            // A topic that the broker creates on demand takes a moment to appear.
            if started.elapsed() > Duration::from_secs(3) {
                let (brokers, code) = (&self.brokers, RDKafkaErrorCode::from(code));
                return Err(Error::Failed(format!(
                    "cannot write to the topic `{topic}` at {brokers}: {code}; create it, and check its permissions"
                )));
            }
            std::thread::sleep(Duration::from_millis(100));
        }
    }

    /// Queues a message, and waits while the queue is full.
    ///
    /// # Errors
    /// If it, or an earlier one, cannot be delivered.
    pub fn send(&mut self, topic: &str, key: Option<&[u8]>, body: &[u8]) -> Result<(), Error> {
        // A transaction has no heartbeat, so it begins only when there is something to put in it.
        if !std::mem::replace(&mut self.open, true) && self.transactional {
            self.producer.begin_transaction().map_err(|error| self.failure(topic, &error))?;
        }
        let mut record = BaseRecord { key, ..BaseRecord::to(topic).payload(body) };
        loop {
            match self.producer.send(record) {
                Ok(()) => return Ok(()),
                Err((KafkaError::MessageProduction(RDKafkaErrorCode::QueueFull), unsent)) => {
                    record = unsent;
                    self.serve(Duration::from_millis(2))?;
                }
                Err((error, _)) => return Err(self.failure(topic, &error)),
            }
        }
    }

    /// Serves delivery reports for about `time`.
    ///
    /// # Errors
    /// If a message cannot be delivered.
    pub fn serve(&self, time: Duration) -> Result<(), Error> {
        // librdkafka rounds a timeout down to whole milliseconds, and rdkafka spins on the rest.
        std::thread::sleep(time);
        loop {
            let before = self.producer.in_flight_count();
            self.producer.poll(Duration::ZERO);
            if self.producer.in_flight_count() >= before {
                break;
            }
        }
        if let Some((topic, error)) = self.context.undelivered() {
            return Err(self.failure(&topic, &error));
        }
        self.context.report_outage();
        Ok(())
    }

    /// Waits until everything sent has been delivered, and commits the transaction if there is one.
    ///
    /// # Errors
    /// If a message cannot be delivered, or this producer has been fenced. Whether the
    /// transaction was committed is then unknown, and only a restart can find out.
    pub fn commit(&mut self) -> Result<(), Error> {
        if !std::mem::take(&mut self.open) {
            return Ok(());
        }
        // rdkafka's own flush polls in steps of 100 ms.
        while self.producer.in_flight_count() > 0 {
            self.serve(Duration::from_millis(1))?;
        }
        self.serve(Duration::ZERO)?;
        if self.transactional {
            let committed =
                self.retry(None, || self.producer.commit_transaction(Duration::from_secs(600)));
            committed.map_err(|error| self.failure(&self.brokers, &error))?;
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
                    self.context.report_outage();
                }
                result => return result,
            }
        }
    }

    fn failure(&self, place: &str, error: &KafkaError) -> Error {
        use RDKafkaErrorCode as Code;
        let fatal = self.producer.client().fatal_error();
        let code = fatal.as_ref().map(|(code, _)| *code).or(match error {
            KafkaError::Transaction(error) => Some(error.code()),
            other => other.rdkafka_error_code(),
        });
        let cause = fatal.map_or_else(|| error.to_string(), |(_, cause)| cause);
        Error::Failed(match code {
            Some(Code::Fenced | Code::ProducerFenced | Code::InvalidProducerEpoch) => {
                "this instance has been fenced: a newer one with its name has taken over, or its transaction timed out; run one instance for each --name".to_owned()
            }
            Some(Code::MessageSizeTooLarge) => {
                format!("a record is too large for {place}; lower --horizon, or raise message.max.bytes there and with -X")
            }
            _ => format!("cannot publish to {place}: {cause}; mend that and restart, which with --state loses nothing"),
        })
    }
}
