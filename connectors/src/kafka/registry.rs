//! A Confluent Schema Registry, and the Avro messages whose schemas it holds.

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use base64::Engine;
use serde_json::{Value, json};

use super::avro::Writer;
use crate::message::{Field, Unread};
use crate::{Error, Topics};

/// The variable that holds `USER:PASSWORD`.
const CREDENTIALS: &str = "FOREFLOW_REGISTRY_CREDENTIALS";
const ATTEMPTS: u32 = 4;
/// The most schemas that are remembered. A topic of junk could name any number.
const MAX_SCHEMAS: usize = 10_000;

/// Each schema that has been asked for, or why it cannot be used.
type Schemas = HashMap<u32, Result<Arc<Writer>, String>>;

/// A client. Its clones share what it has fetched.
#[derive(Clone)]
pub struct Registry {
    url: String,
    agent: ureq::Agent,
    schemas: Arc<Mutex<Schemas>>,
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
            schemas: Arc::default(),
        })
    }

    /// Registers `schema` for the values of the output topic, and returns its id.
    ///
    /// # Errors
    /// If the registry cannot be reached, or refuses it.
    pub fn register(&self, output: &Topics, schema: &str) -> Result<u32, Error> {
        let subject = format!("{}-value", output.names[0]);
        let (status, answer) =
            self.ask(&format!("subjects/{subject}/versions"), Some(json!({"schema": schema})))?;
        answer["id"].as_u64().and_then(|id| id.try_into().ok()).ok_or_else(|| {
            let cause = format!(
                "refused the schema of {subject} with status {status}: {}",
                answer["message"]
            );
            Error::Failed(format!(
                "the schema registry at {} {cause}; use an output topic with no other schema",
                self.url
            ))
        })
    }

    /// Calls `visit` with each field of a message: a zero, the id of its schema, and a datum.
    pub(crate) fn fields(
        &self,
        message: &[u8],
        visit: &mut dyn FnMut(&str, Field<'_>),
    ) -> Result<(), Unread> {
        let Some((&[_, a, b, c, d], datum)) = message.split_first_chunk() else {
            return Err(Unread::Malformed(
                "this Avro message is cut short; send it again".to_owned(),
            ));
        };
        let writer = self.schema(u32::from_be_bytes([a, b, c, d])).map_err(Unread::Failed)?;
        writer.and_then(|writer| writer.fields(datum, visit)).map_err(Unread::Malformed)
    }

    fn schema(&self, id: u32) -> Result<Result<Arc<Writer>, String>, Error> {
        let schemas = || self.schemas.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
        if let Some(known) = schemas().get(&id) {
            return Ok(known.clone());
        }
        let (status, answer) = self.ask(&format!("schemas/ids/{id}"), None)?;
        let writer = match (
            status,
            answer["schema"].as_str(),
            answer["schemaType"].as_str().unwrap_or("AVRO"),
        ) {
            (200, Some(schema), "AVRO") => Writer::new(schema).map(Arc::new).map_err(|cause| {
                format!("schema {id} cannot be used ({cause}); register it with no references")
            }),
            (200, Some(_), other) => {
                Err(format!("schema {id} is {other:?}; send Avro or plain JSON"))
            }
            // Any other 404 may come from a wrong URL, which must not cost a good record.
            (404, ..) if answer["error_code"] == 40403 => {
                Err(format!("the registry has no schema {id}; check --schema-registry"))
            }
            _ => {
                return Err(
                    self.unusable(&format!("it answered with status {status} and no schema"))
                );
            }
        };
        if schemas().len() < MAX_SCHEMAS {
            schemas().insert(id, writer.clone());
        }
        Ok(writer)
    }

    /// The status and body of the answer to a GET, or to a POST of `body`.
    fn ask(&self, path: &str, body: Option<Value>) -> Result<(u16, Value), Error> {
        let mut request = ureq::http::Request::builder().uri(format!("{}/{path}", self.url));
        if let Ok(credentials) = std::env::var(CREDENTIALS) {
            request = request.header(
                "Authorization",
                format!("Basic {}", base64::prelude::BASE64_STANDARD.encode(credentials)),
            );
        }
        if body.is_some() {
            request = request
                .method("POST")
                .header("Content-Type", "application/vnd.schemaregistry.v1+json");
        }
        let request = request
            .body(body.map_or(String::new(), |body| body.to_string()))
            .map_err(|error| self.unusable(&error.to_string()))?;
        let mut cause = String::new();
        for attempt in 0..ATTEMPTS {
            std::thread::sleep(Duration::from_millis(300) * attempt);
            let answer = self.agent.run(request.clone());
            match answer.and_then(|mut answer| {
                Ok((answer.status().as_u16(), answer.body_mut().read_to_vec()?))
            }) {
                Ok((status @ (401 | 403), _)) => {
                    return Err(self.unusable(&format!("it refused access with status {status}")));
                }
                Ok((status @ (429 | 500..), _)) => {
                    cause = format!("it answered with status {status}")
                }
                Ok((status, body)) => {
                    return Ok((status, serde_json::from_slice(&body).unwrap_or_default()));
                }
                Err(error) => cause = error.to_string(),
            }
        }
        Err(self.unusable(&cause))
    }

    fn unusable(&self, cause: &str) -> Error {
        Error::Failed(format!(
            "cannot use the schema registry at {}: {cause}; check the URL, that it is up, and {CREDENTIALS}",
            self.url
        ))
    }
}
