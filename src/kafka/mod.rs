//! Kafka topics in and out.
//!
//! | In | Out | For | From topic to topic |
//! | --- | --- | --- | --- |
//! | [`Input`] | [`Output`] | A [`Pipeline`](crate::runtime::Pipeline) | Exactly once |
//! | [`Source`] | [`Sink`] | A loop of your own, with a [`Checkpoint`](crate::Checkpoint) | At least once |
//!
//! With a `Checkpoint`, a restart resumes from the offsets that were saved with the models, so no
//! message is lost or learned twice; what was published after the last save is published again.
//! If each key keeps to one partition, those repeats are the same to the bit.
//!
//! An outage is waited out, and reported through `tracing`. The [guide](crate::guide) has examples.

mod input;
mod output;
mod sink;
mod source;

use std::fmt;

use foreflow_connectors::{Endpoint, KafkaSettings, Topics};

pub use foreflow_connectors::{Decoded, KeyFormat, SplitDecoded};

pub use self::input::{Input, SourceConfig};
pub use self::output::{ForecastEncoder, Message, Output};
pub use self::sink::{Sink, ToKafka};
pub use self::source::Source;
use crate::{Error, runtime};

/// Topics on a cluster, and how to reach it.
#[derive(Clone)]
pub struct Address {
    topics: Topics,
    properties: Vec<(String, String)>,
}

impl Address {
    /// Reads `kafka://HOST:PORT[,HOST:PORT]/TOPIC[,TOPIC]`.
    ///
    /// # Errors
    /// If `url` is not of that form.
    pub fn new(url: &str) -> Result<Address, Error> {
        match url.starts_with("kafka://").then(|| Endpoint::parse(url)) {
            Some(Ok(Endpoint::Kafka(topics))) => Ok(Address { topics, properties: Vec::new() }),
            Some(Err(error)) => Err(failure(error)),
            _ => Err(Error("this is no Kafka URL; write kafka://HOST:PORT/TOPIC".to_owned())),
        }
    }

    /// Sets a librdkafka property. Connecting refuses one that is unknown, or that the delivery
    /// guarantee rests on.
    #[must_use]
    pub fn set(mut self, property: &str, value: &str) -> Address {
        self.properties.push((property.to_owned(), value.to_owned()));
        self
    }

    fn settings(&self, group: &str) -> Result<KafkaSettings, runtime::Error> {
        KafkaSettings::new(group, self.properties.clone())
    }

    /// The topic of a sink.
    fn topic(&self) -> Result<&str, runtime::Error> {
        let [topic] = &self.topics.names[..] else {
            let names = self.topics.names.join(", ");
            return Err(runtime::Error::Usage(format!(
                "a sink cannot write to all of {names}; name one topic"
            )));
        };
        Ok(topic)
    }
}

/// Properties may be secrets, so they are left out.
impl fmt::Debug for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Address").field("topics", &self.topics).finish_non_exhaustive()
    }
}

fn failure(error: runtime::Error) -> Error {
    Error(error.to_string())
}
