//! A Confluent Schema Registry, and the messages of Avro, Protobuf and JSON Schema whose schemas
//! it holds.
//!
//! A replica or a proxy can be wrong for a moment, so no failure but a refused login is believed
//! before it has lasted for [`GRACE`]. A registry that has worked and is now down is waited for.

mod avro;
mod lenient;
mod list;
mod protobuf;
mod schemas;

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use base64::Engine;
use serde_json::{Value, json};

use self::schemas::{Reference, Writer};
use crate::message::{Field, Subject, Unread};
use crate::{Error, Topics};

/// The variable that holds `USER:PASSWORD`.
const CREDENTIALS: &str = "FOREFLOW_REGISTRY_CREDENTIALS";
/// How long a failure must last to be believed.
const GRACE: Duration = Duration::from_secs(20);
/// Once a schema has been waited for in vain, no other is for this long. A topic of junk names a
/// new one in each message.
const TRUST: Duration = Duration::from_secs(300);
/// How soon a schema that was missing is asked for again.
const RECHECK: Duration = Duration::from_secs(1);
/// The most schemas that are remembered.
const MAX_SCHEMAS: usize = 10_000;
/// Confluent's codes for a subject, a version and a schema that are not found.
const NOT_FOUND: [u64; 3] = [40401, 40402, 40403];

/// A schema, or why it cannot be used.
type Schema = Result<Arc<Writer>, String>;

/// A client. Its clones share what it has fetched.
#[derive(Clone)]
pub struct Registry {
    url: String,
    agent: ureq::Agent,
    cache: Arc<Mutex<Cache>>,
}

#[derive(Default)]
struct Cache {
    /// By id, and then by topic and part of the message, as each context numbers its own schemas.
    schemas: HashMap<u32, Vec<(String, bool, Schema)>>,
    /// When each id that the registry lacks was last asked for.
    missing: HashMap<u32, Instant>,
    /// When a wait for a schema last ended without it.
    waited_in_vain: Option<Instant>,
    has_worked: bool,
}

/// An answer that may be different next time.
enum Failure {
    /// The registry says that it has no such schema.
    Missing,
    /// It cannot be reached, or is overloaded.
    Down(String),
    /// The answer is not a registry's.
    Wrong(String),
}

impl fmt::Debug for Registry {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.url)
    }
}

impl Registry {
    /// A client of the registry at `url`, which connects when first asked something.
    ///
    /// # Errors
    /// If the URL is of another kind, or holds credentials.
    pub fn new(url: &str) -> Result<Registry, Error> {
        let refuse = |cause: &str| Err(Error::Usage(format!("--schema-registry {cause}")));
        match url.split_once("://") {
            _ if url.contains('@') => {
                return refuse(&format!(
                    "cannot hold credentials; set {CREDENTIALS} to USER:PASSWORD"
                ));
            }
            Some(("https", _)) if !cfg!(feature = "tls") => {
                return refuse(
                    "needs TLS, which this build lacks; build foreflow with `--features tls`",
                );
            }
            Some(("http" | "https", _)) => {}
            _ => return refuse("is not a URL; give http://HOST:PORT or https://HOST:PORT"),
        }
        let config = ureq::Agent::config_builder()
            .timeout_global(Some(Duration::from_secs(5)))
            .http_status_as_error(false);
        #[cfg(feature = "tls")]
        let config = {
            use ureq::tls::{RootCerts, TlsConfig, TlsProvider};
            config.tls_config(
                TlsConfig::builder()
                    .provider(TlsProvider::NativeTls)
                    .root_certs(RootCerts::PlatformVerifier)
                    .build(),
            )
        };
        Ok(Registry {
            url: url.trim_end_matches('/').to_owned(),
            agent: config.build().into(),
            cache: Arc::default(),
        })
    }

    /// Registers `schema` for the values of the output topic, and returns its id.
    ///
    /// # Errors
    /// If the registry cannot be reached, or refuses it.
    pub fn register(&self, output: &Topics, schema: &str) -> Result<u32, Error> {
        let subject = format!("{}-value", output.names[0]);
        let (path, body) = (format!("subjects/{subject}/versions"), json!({"schema": schema}));
        let id = self.persist(GRACE, || {
            let (status, answer) = match self.ask(&path, Some(&body))? {
                Ok(answer) => answer,
                Err(failure) => return Ok(Err(failure)),
            };
            match answer["id"].as_u64().and_then(|id| u32::try_from(id).ok()) {
                None if matches!(status, 409 | 422) => Err(Error::Failed(format!(
                    "the schema registry at {} refused the schema of {subject} with status {status}: {}; use an output topic with no other schema",
                    self.url, answer["message"]
                ))),
                id => Ok(id.ok_or_else(|| unexpected(status))),
            }
        })?;
        id.ok_or_else(|| self.unusable(&format!("it cannot find the subject {subject}")))
    }

    /// Calls `visit` with each field of a message: a zero, the id of its schema, and a datum.
    pub(crate) fn fields(
        &self,
        message: &[u8],
        subject: Subject<'_>,
        visit: &mut dyn FnMut(&str, Field<'_>),
    ) -> Result<(), Unread> {
        let Some((&[_, a, b, c, d], datum)) = message.split_first_chunk() else {
            return Err(Unread::Malformed("this message is cut short; send it again".to_owned()));
        };
        let schema = self.schema(u32::from_be_bytes([a, b, c, d]), subject);
        let writer = schema.map_err(Unread::Failed)?;
        writer.and_then(|writer| writer.fields(datum, visit)).map_err(Unread::Malformed)
    }

    fn cache(&self) -> MutexGuard<'_, Cache> {
        self.cache.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn schema(&self, id: u32, subject: Subject<'_>) -> Result<Schema, Error> {
        let missing = || Err(format!("the registry has no schema {id}; check --schema-registry"));
        let cache = self.cache();
        let mut known = cache.schemas.get(&id).into_iter().flatten();
        if let Some((.., schema)) =
            known.find(|(topic, is_key, _)| subject == Subject { topic, is_key: *is_key })
        {
            return Ok(schema.clone());
        }
        let grace = match (cache.missing.get(&id), cache.waited_in_vain) {
            (Some(asked), _) if asked.elapsed() < RECHECK => return Ok(missing()),
            (Some(_), _) => Duration::ZERO,
            (_, Some(then)) if then.elapsed() < TRUST => Duration::ZERO,
            _ => GRACE,
        };
        drop(cache);

        let found = self.persist(grace, || self.fetch(id, subject))?.map(|it| it.map(Arc::new));
        let mut cache = self.cache();
        if cache.schemas.len() + cache.missing.len() >= MAX_SCHEMAS {
            (cache.schemas, cache.missing) = Default::default();
        }
        let Some(schema) = found else {
            cache.missing.insert(id, Instant::now());
            cache.waited_in_vain = (!grace.is_zero()).then(Instant::now).or(cache.waited_in_vain);
            return Ok(missing());
        };
        let entry = (subject.topic.to_owned(), subject.is_key, schema.clone());
        cache.schemas.entry(id).or_default().push(entry);
        Ok(schema)
    }

    /// Calls `attempt` until it succeeds, or its failure is to be believed. `None` if what it asks
    /// for has been missing for `grace`.
    fn persist<T>(
        &self,
        grace: Duration,
        attempt: impl Fn() -> Result<Result<T, Failure>, Error>,
    ) -> Result<Option<T>, Error> {
        let (mut answering, mut pause, mut warned) =
            (Instant::now(), Duration::from_millis(50), None);
        loop {
            let outcome = attempt()?;
            let has_worked = self.cache().has_worked;
            self.cache().has_worked |= matches!(outcome, Ok(_) | Err(Failure::Missing));
            let cause = match outcome {
                Ok(found) => return Ok(Some(found)),
                Err(Failure::Missing) if answering.elapsed() >= grace => return Ok(None),
                Err(Failure::Missing) => {
                    "it does not have a schema that a message names".to_owned()
                }
                Err(Failure::Down(cause)) if has_worked => {
                    answering = Instant::now();
                    cause
                }
                Err(Failure::Down(cause) | Failure::Wrong(cause))
                    if answering.elapsed() < GRACE =>
                {
                    cause
                }
                Err(Failure::Down(cause) | Failure::Wrong(cause)) => {
                    return Err(self.unusable(&cause));
                }
            };
            if warned.is_none_or(|then: Instant| then.elapsed() > GRACE) {
                tracing::warn!("the schema registry at {}: {cause}; trying again", self.url);
                warned = Some(Instant::now());
            }
            std::thread::sleep(pause);
            pause = (pause * 2).min(Duration::from_secs(1));
        }
    }

    /// The status and body of the answer to a GET, or to a POST of `body`.
    fn ask(
        &self,
        path: &str,
        body: Option<&Value>,
    ) -> Result<Result<(u16, Value), Failure>, Error> {
        let mut request = ureq::http::Request::builder().uri(format!("{}/{path}", self.url));
        if let Some(credentials) = std::env::var(CREDENTIALS).ok().filter(|given| !given.is_empty())
        {
            let encoded = base64::prelude::BASE64_STANDARD.encode(credentials);
            request = request.header("Authorization", format!("Basic {encoded}"));
        }
        if body.is_some() {
            request = request
                .method("POST")
                .header("Content-Type", "application/vnd.schemaregistry.v1+json");
        }
        let request = request
            .body(body.map_or(String::new(), Value::to_string))
            .map_err(|error| self.unusable(&error.to_string()))?;
        let answer = self.agent.run(request).and_then(|mut answer| {
            let body = serde_json::from_slice::<Value>(&answer.body_mut().read_to_vec()?);
            Ok((answer.status().as_u16(), body.unwrap_or_default()))
        });
        Ok(match answer {
            Ok((status @ (401 | 403), _)) => {
                return Err(self.unusable(&format!("it refused access with status {status}")));
            }
            // Any other 404 may come from a wrong URL, which must not cost a good record.
            Ok((404, body)) if NOT_FOUND.iter().any(|code| body["error_code"] == *code) => {
                Err(Failure::Missing)
            }
            Ok((status @ (408 | 429 | 500..), _)) => {
                Err(Failure::Down(format!("it answered with status {status}")))
            }
            Ok(answer) => Ok(answer),
            Err(error) => Err(Failure::Down(error.to_string())),
        })
    }

    fn unusable(&self, cause: &str) -> Error {
        Error::Failed(format!(
            "cannot use the schema registry at {}: {cause}; check the URL, that it is up, and {CREDENTIALS}",
            self.url
        ))
    }
}

fn unexpected(status: u16) -> Failure {
    Failure::Wrong(format!("it answered with status {status} and no schema"))
}
