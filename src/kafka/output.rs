//! Topics as the sink of a pipeline.

use std::fmt;

use foreflow_connectors::{Encoder, Format, KafkaOutput, write_alert};
use serde::{Deserialize, Serialize};

use super::Address;
use crate::runtime::{self, Error, Identity, Progress, Start, shard_of};
use crate::{Alert, Layout, Record};

/// A message for an [`Output`]. Those of one key and topic stay in order.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Message {
    topic: Option<String>,
    key: String,
    body: Vec<u8>,
}

impl Message {
    /// A message for the output's own topic.
    pub fn new(key: impl Into<String>, body: impl Into<Vec<u8>>) -> Message {
        Message { topic: None, key: key.into(), body: body.into() }
    }

    /// Sends it to another `topic` of the same cluster, in the same transaction.
    #[must_use]
    pub fn to(self, topic: &str) -> Message {
        Message { topic: Some(topic.to_owned()), ..self }
    }
}

/// Writes forecasts and alerts in the JSON of the `foreflow` program.
pub struct ForecastEncoder {
    encoder: Encoder,
    columns: Vec<String>,
    body: Vec<u8>,
}

impl ForecastEncoder {
    /// An encoder of forecasts of `layout`.
    pub fn new(layout: &Layout) -> ForecastEncoder {
        let encoder = Encoder::new(Format::JsonLines, layout.columns());
        ForecastEncoder { encoder, columns: layout.columns().to_vec(), body: Vec::new() }
    }

    /// The body of the message for `record`.
    ///
    /// # Errors
    /// If its target is not in the layout.
    pub fn encode(&mut self, record: &Record<'_>) -> Result<&[u8], Error> {
        self.begin(record.target)?;
        self.encoder.write(record, &mut self.body);
        Ok(self.body.trim_ascii_end())
    }

    /// The body of the message for `alert`.
    ///
    /// # Errors
    /// If its target is not in the layout.
    pub fn encode_alert(&mut self, alert: &Alert) -> Result<&[u8], Error> {
        self.begin(alert.target)?;
        write_alert(Format::JsonLines, alert, &self.columns, &mut self.body);
        Ok(self.body.trim_ascii_end())
    }

    fn begin(&mut self, target: usize) -> Result<(), Error> {
        if target >= self.columns.len() {
            let cause = format!("its layout has no column {target}");
            return Err(Error::Usage(format!("{cause}; give the sink that of the forecasts")));
        }
        self.body.clear();
        Ok(())
    }
}

impl fmt::Debug for ForecastEncoder {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("ForecastEncoder").finish_non_exhaustive()
    }
}

/// A topic as the sink of a [`Pipeline`](runtime::Pipeline).
///
/// **Delivery:** with checkpoints, a `read_committed` consumer sees each message exactly once. The
/// pipeline then keeps its progress in the topic `NAME-progress`, which it creates.
pub struct Output {
    address: Address,
    connected: Option<KafkaOutput>,
}

impl Output {
    /// Writes to the topic at `address`.
    pub fn new(address: Address) -> Output {
        Output { address, connected: None }
    }
}

fn connected(output: &mut Option<KafkaOutput>) -> Result<&mut KafkaOutput, Error> {
    output
        .as_mut()
        .ok_or_else(|| Error::Usage("the output is not connected; call `connect`".to_owned()))
}

impl runtime::Sink for Output {
    type Record = Message;

    fn shard(message: &Message) -> Option<usize> {
        Some(shard_of(&message.key))
    }

    fn is_transactional(&self) -> bool {
        true
    }

    fn connect(&mut self, identity: &Identity) -> Result<(), Error> {
        let (settings, topic) = (self.address.settings(&identity.name)?, self.address.topic()?);
        let brokers = &self.address.topics.brokers;
        self.connected = Some(KafkaOutput::connect(&settings, brokers, &[topic], identity)?);
        Ok(())
    }

    fn recover(&mut self) -> Result<Progress, Error> {
        connected(&mut self.connected)?.recover()
    }

    fn open(&mut self, start: &mut Start) -> Result<(), Error> {
        connected(&mut self.connected)?.open(start)
    }

    fn write(&mut self, messages: Vec<Message>) -> Result<(), Error> {
        let own = self.address.topic()?;
        connected(&mut self.connected)?.send(messages.iter().map(|Message { topic, key, body }| {
            (topic.as_deref().unwrap_or(own), key.as_bytes(), &body[..])
        }))
    }

    fn wants_commit(&self) -> bool {
        self.connected.as_ref().is_some_and(KafkaOutput::wants_commit)
    }

    fn commit(&mut self, progress: &[(String, String)]) -> Result<(), Error> {
        connected(&mut self.connected)?.commit(progress)
    }
}

impl fmt::Debug for Output {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("Output").field(&self.address).finish()
    }
}
