//! What every Kafka client of a pipeline shares: its properties, and the handling of its errors.

use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use rdkafka::config::{ClientConfig, FromClientConfigAndContext, RDKafkaLogLevel};
use rdkafka::consumer::{BaseConsumer, ConsumerContext};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::producer::{DeliveryResult, ProducerContext};
use rdkafka::{ClientContext, Message};

use crate::Error;

/// How long a request at start-up may take.
pub(super) const PATIENCE: Duration = Duration::from_secs(6);

/// Properties on which the delivery guarantee rests.
const RESERVED: [&str; 9] = [
    "transactional.id",
    "enable.idempotence",
    "enable.auto.commit",
    "enable.partition.eof",
    "auto.offset.reset",
    "isolation.level",
    "bootstrap.servers",
    "metadata.broker.list",
    "delivery.report.only.error",
];

pub(super) type Consumer = BaseConsumer<Context>;

/// The user's librdkafka properties, and the name of the consumer group.
#[derive(Clone)]
pub struct KafkaSettings {
    group: String,
    properties: Vec<(String, String)>,
}

/// Values may be secrets, so they are left out.
impl fmt::Debug for KafkaSettings {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_list().entries(self.properties.iter().map(|(name, _)| name)).finish()
    }
}

impl KafkaSettings {
    /// Checks the properties. No message shows a value that may be a secret.
    ///
    /// # Errors
    /// If one is unknown, has a bad value, is reserved, or needs the `tls` feature.
    pub fn new(group: &str, properties: Vec<(String, String)>) -> Result<KafkaSettings, Error> {
        for (name, value) in &properties {
            let refuse =
                |cause: &str| Err(Error::Usage(format!("the Kafka property {name} {cause}")));
            let upper = value.to_uppercase();
            let needs_tls = name.contains("ssl.")
                || name == "security.protocol" && upper.ends_with("SSL")
                || name.starts_with("sasl.mechanism") && upper != "PLAIN" && upper != "GSSAPI";
            if RESERVED.contains(&name.as_str()) {
                return refuse(
                    "is set by foreflow; leave it out, and see --from, --name and --guarantee",
                );
            }
            if needs_tls && !cfg!(feature = "tls") {
                return refuse(
                    "needs TLS, which this build lacks; build foreflow with `--features tls`",
                );
            }
            match ClientConfig::new().set(name, value).create_native_config() {
                Err(KafkaError::ClientConfig(_, cause, ..)) if !is_secret(name) => {
                    return refuse(&format!(
                        "is refused: {cause}; see librdkafka's CONFIGURATION.md"
                    ));
                }
                Err(_) => return refuse("is refused; see librdkafka's CONFIGURATION.md"),
                Ok(_) => {}
            }
        }
        Ok(KafkaSettings { group: group.to_owned(), properties })
    }

    /// A client with these `defaults`, which the user's properties override.
    pub(super) fn client<C: FromClientConfigAndContext<Context>>(
        &self,
        brokers: &str,
        defaults: &[(&str, &str)],
        context: Context,
    ) -> Result<C, Error> {
        let mut config = ClientConfig::new();
        config.set("bootstrap.servers", brokers).set("client.id", "foreflow");
        // Come back quickly after an outage, and notice a connection that has died in silence.
        config.set("reconnect.backoff.max.ms", "2000").set("socket.keepalive.enable", "true");
        // A new client also waits half of this before each further connection.
        config.set("reconnect.backoff.ms", "20");
        config.set("socket.nagle.disable", "true").set_log_level(RDKafkaLogLevel::Debug);
        for (name, value) in defaults {
            config.set(*name, *value);
        }
        for (name, value) in &self.properties {
            // librdkafka knows these under two names, and would take either at random.
            for pair in [
                ["linger.ms", "queue.buffering.max.ms"],
                ["message.timeout.ms", "delivery.timeout.ms"],
            ] {
                if name == pair[1] {
                    config.remove(pair[0]);
                }
            }
            config.set(name, value);
        }
        config.create_with_context(context).map_err(|error| {
            let cause = match error {
                KafkaError::ClientConfig(_, cause, ..) | KafkaError::ClientCreation(cause) => cause,
                other => other.to_string(),
            };
            Error::Usage(format!("cannot make a Kafka client: {cause}; check the -X properties"))
        })
    }

    pub(super) fn consumer(&self, brokers: &str, isolation: &str) -> Result<Consumer, Error> {
        let defaults = [
            ("group.id", self.group.as_str()),
            // Group offsets are committed only once the output is, and are never read.
            ("enable.auto.commit", "false"),
            // The default would skip lost data in silence.
            ("auto.offset.reset", "error"),
            // Markers and compaction leave gaps, so only this tells when a partition is drained.
            ("enable.partition.eof", "true"),
            ("isolation.level", isolation),
            // The default stalls for a second whenever the local queue has filled.
            ("fetch.queue.backoff.ms", "10"),
            ("fetch.wait.max.ms", "100"),
            // A partition that has been added cannot be read until the client has heard of it.
            ("topic.metadata.refresh.interval.ms", "10000"),
            ("queued.max.messages.kbytes", "16384"),
        ];
        self.client(brokers, &defaults, Context::default())
    }
}

fn is_secret(name: &str) -> bool {
    ["password", "secret", "key", "jaas", "oauth", "token"].iter().any(|word| name.contains(word))
}

/// Keeps a client's latest error, and the first message that it failed to deliver.
#[derive(Clone, Debug, Default)]
pub(super) struct Context {
    latest: Arc<Mutex<Option<String>>>,
    logged: Arc<AtomicU64>,
    undelivered: Arc<Mutex<Option<(String, KafkaError)>>>,
}

impl Context {
    /// The error for a request that failed, with what the client knows of the cause.
    pub(super) fn explain(&self, brokers: &str, error: &KafkaError) -> Error {
        let cause = self
            .latest
            .lock()
            .ok()
            .and_then(|latest| latest.clone())
            .unwrap_or_else(|| error.to_string());
        Error::Failed(format!(
            "cannot reach Kafka at {brokers}: {cause}; check the address, that the broker is up, and the -X security properties"
        ))
    }

    /// The number of lines that the client has logged. Each takes a poll of its own.
    pub(super) fn logged(&self) -> u64 {
        self.logged.load(Ordering::Relaxed)
    }

    /// The topic and the cause of the first delivery that failed.
    pub(super) fn undelivered(&self) -> Option<(String, KafkaError)> {
        self.undelivered.lock().ok()?.clone()
    }

    /// Reports an outage, at most every ten seconds in a process.
    pub(super) fn report_outage(&self) {
        static REPORTED_AT: AtomicU64 = AtomicU64::new(0);
        let Some(cause) = self.latest.lock().ok().and_then(|mut latest| latest.take()) else {
            return;
        };
        let now = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_secs());
        let due = |then: u64| (now.abs_diff(then) >= 10).then_some(now);
        if REPORTED_AT.fetch_update(Ordering::Relaxed, Ordering::Relaxed, due).is_ok() {
            tracing::warn!("Kafka: {cause}; trying again");
        }
    }
}

impl ClientContext for Context {
    fn log(&self, _level: RDKafkaLogLevel, facility: &str, message: &str) {
        self.logged.fetch_add(1, Ordering::Relaxed);
        tracing::debug!("librdkafka {facility}: {message}");
    }

    fn error(&self, error: KafkaError, reason: &str) {
        let vague = [RDKafkaErrorCode::AllBrokersDown, RDKafkaErrorCode::PartitionEOF];
        if error.rdkafka_error_code().is_none_or(|code| !vague.contains(&code))
            && let Ok(mut latest) = self.latest.lock()
        {
            *latest = Some(reason.to_owned());
        }
    }
}

impl ConsumerContext for Context {}

impl ProducerContext for Context {
    type DeliveryOpaque = ();

    fn delivery(&self, result: &DeliveryResult<'_>, (): ()) {
        if let Err((error, message)) = result
            && let Ok(mut undelivered) = self.undelivered.lock()
        {
            undelivered.get_or_insert_with(|| (message.topic().to_owned(), error.clone()));
        }
    }
}

/// Holds a consumer, and closes it on a thread of its own: closing waits for the broker, which
/// may be gone.
pub(super) struct Detached(Option<Consumer>);

impl Detached {
    pub(super) fn new(consumer: Consumer) -> Detached {
        Detached(Some(consumer))
    }
}

impl std::ops::Deref for Detached {
    type Target = Consumer;

    fn deref(&self) -> &Consumer {
        self.0.as_ref().expect("the consumer is taken only on drop")
    }
}

impl Drop for Detached {
    fn drop(&mut self) {
        let consumer = self.0.take();
        std::thread::spawn(move || drop(consumer));
    }
}
