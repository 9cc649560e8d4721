//! The librdkafka properties of a pipeline, and the clients that are made from them.

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, PoisonError};

use rdkafka::config::{ClientConfig, FromClientConfigAndContext, RDKafkaLogLevel};
use rdkafka::consumer::BaseConsumer;
use rdkafka::error::KafkaError;

use super::context::Context;
use crate::Error;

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

/// librdkafka knows these under two names, and would take either at random.
const ALIASES: [(&str, &str); 2] =
    [("queue.buffering.max.ms", "linger.ms"), ("delivery.timeout.ms", "message.timeout.ms")];

/// The user's librdkafka properties, and the name of the consumer group.
#[derive(Clone)]
pub struct KafkaSettings {
    group: String,
    properties: Vec<(String, String)>,
    /// For each list of bootstrap servers, whether that cluster has ever answered.
    reached: Arc<Mutex<BTreeMap<String, Arc<AtomicBool>>>>,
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
    /// If one is unknown, has a bad value, is reserved, or needs a feature that the build lacks.
    pub fn new(group: &str, mut properties: Vec<(String, String)>) -> Result<KafkaSettings, Error> {
        for (name, value) in &mut properties {
            check(name, value)
                .map_err(|cause| Error::Usage(format!("the Kafka property {name} {cause}")))?;
            if let Some((_, usual)) = ALIASES.iter().find(|(alias, _)| alias == name) {
                (*usual).clone_into(name);
            }
        }
        Ok(KafkaSettings { group: group.to_owned(), properties, reached: Arc::default() })
    }

    pub(super) fn group(&self) -> &str {
        &self.group
    }

    /// Whether clients prove who they are, so that the cluster may have ACLs for them.
    pub(super) fn is_secured(&self) -> bool {
        self.properties.iter().any(|(name, value)| {
            name == "security.protocol" && !value.eq_ignore_ascii_case("plaintext")
        })
    }

    /// These settings, with `overrides` in place of what the user gave.
    pub(super) fn with(&self, overrides: &[(&str, &str)]) -> KafkaSettings {
        let mut settings = self.clone();
        let owned = overrides.iter().map(|(name, value)| (name.to_string(), value.to_string()));
        settings.properties.extend(owned);
        settings
    }

    /// A client with these `defaults`, which the user's properties override.
    pub(super) fn client<C: FromClientConfigAndContext<Context>>(
        &self,
        brokers: &str,
        defaults: &[(&str, &str)],
    ) -> Result<C, Error> {
        let mut config = ClientConfig::new();
        config.set("bootstrap.servers", brokers).set("client.id", "foreflow");
        // Come back quickly after an outage, and notice a connection that has died in silence.
        config.set("reconnect.backoff.max.ms", "2000").set("socket.keepalive.enable", "true");
        // A new client also waits half of this before each further connection.
        config.set("reconnect.backoff.ms", "20");
        config.set("socket.nagle.disable", "true").set_log_level(RDKafkaLogLevel::Debug);
        for (prefix, built) in
            [("ssl.ca.", cfg!(feature = "tls")), ("https.ca.", cfg!(feature = "oidc"))]
        {
            if built && self.properties.iter().all(|(name, _)| !name.starts_with(prefix)) {
                config.set(format!("{prefix}location"), system_authorities());
            }
        }
        let given = self.properties.iter().map(|(name, value)| (name.as_str(), value.as_str()));
        for (name, value) in defaults.iter().copied().chain(given) {
            config.set(name, value);
        }
        let context = self.context(brokers);
        config.create_with_context(context.clone()).map_err(|error| {
            let cause = context.redact(&match error {
                KafkaError::ClientConfig(_, cause, ..) | KafkaError::ClientCreation(cause) => cause,
                other => other.to_string(),
            });
            Error::Usage(format!("cannot make a Kafka client: {cause}; check the -X properties"))
        })
    }

    fn context(&self, brokers: &str) -> Context {
        let secrets = self.properties.iter().filter_map(|(name, value)| secret_in(name, value));
        let mut reached = self.reached.lock().unwrap_or_else(PoisonError::into_inner);
        let reached = reached.entry(brokers.to_owned()).or_default().clone();
        Context::new(brokers, secrets.map(str::to_owned).collect(), reached)
    }

    pub(super) fn consumer(
        &self,
        brokers: &str,
        isolation: &str,
    ) -> Result<BaseConsumer<Context>, Error> {
        let defaults = [
            ("group.id", self.group.as_str()),
            // Group offsets are committed only once the output is, and are never read.
            ("enable.auto.commit", "false"),
            // No group is joined. This only bounds how long the last commit waits for a coordinator.
            ("session.timeout.ms", "4000"),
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
            // This also limits a fetch. A small message takes five times its size while it waits.
            ("queued.max.messages.kbytes", "2048"),
        ];
        self.client(brokers, &defaults)
    }
}

/// Where the system's certificate authorities are, which the built-in OpenSSL does not know.
fn system_authorities() -> String {
    let mut named = ["SSL_CERT_FILE", "SSL_CERT_DIR"].into_iter().flat_map(std::env::var);
    // With `probe`, librdkafka tries the usual places.
    named.find(|path| Path::new(path).exists()).unwrap_or_else(|| "probe".to_owned())
}

/// Why a property cannot be used, if it cannot.
fn check(name: &str, value: &str) -> Result<(), String> {
    if RESERVED.contains(&name) {
        return Err(
            "is set by foreflow; leave it out, and see --from, --name and --guarantee".into()
        );
    }
    let upper = value.to_uppercase();
    let needs_tls = name.contains("ssl.")
        || name == "security.protocol" && upper.ends_with("SSL")
        || name.starts_with("sasl.mechanism") && upper != "PLAIN" && upper != "GSSAPI";
    let needs_oidc = name == "sasl.oauthbearer.method" && upper == "OIDC";
    for (feature, lacks) in [
        ("tls", needs_tls && !cfg!(feature = "tls")),
        ("oidc", needs_oidc && !cfg!(feature = "oidc")),
    ] {
        if lacks {
            let needed = feature.to_uppercase();
            return Err(format!(
                "needs {needed}, which this build lacks; build foreflow with `--features {feature}`"
            ));
        }
    }
    let is_private = ["password", "secret", "key", "jaas", "oauth", "token"]
        .iter()
        .any(|word| name.contains(word));
    match ClientConfig::new().set(name, value).create_native_config() {
        Ok(_) => Ok(()),
        Err(_) if name == "sasl.jaas.config" => {
            Err("is Java's; give sasl.username and sasl.password in its place".to_owned())
        }
        Err(KafkaError::ClientConfig(_, cause, ..)) if !is_private => {
            Err(format!("is refused: {cause}; see librdkafka's CONFIGURATION.md"))
        }
        Err(_) => Err("is refused; see librdkafka's CONFIGURATION.md".to_owned()),
    }
}

/// The part of a property's value that no message may show.
fn secret_in<'a>(name: &str, value: &'a str) -> Option<&'a str> {
    let words = ["password", "secret", "passphrase", "key.pem", "oauthbearer.config"];
    let secret = match words.iter().any(|word| name.contains(word)) {
        true => value,
        false => value.split_once("://")?.1.split_once('@')?.0,
    };
    Some(secret).filter(|secret| !secret.is_empty())
}
