//! Topics as the source of a pipeline.

use foreflow_connectors::{
    Choices, Decoder, KafkaInput, KafkaReader, Schema, StartFrom, Syntax, Topics,
};

use super::{Address, Decoded, KeyFormat};
use crate::Layout;
use crate::runtime::{self, Error, Place, SourceReader, Start};

/// What an [`Input`] or a [`Source`](super::Source) reads, and from where.
///
/// A message is JSON or InfluxDB's line protocol, with a field for each column of the layout. By
/// default its key is the field `key` or else the message key, and its time is the field `time`.
#[derive(Clone, Debug)]
pub struct SourceConfig {
    address: Address,
    columns: Vec<String>,
    schema: Schema,
    batch_size: usize,
    skips_past: bool,
    stops: bool,
    skips_lost: bool,
}

impl SourceConfig {
    /// Reads the columns of `layout` from the topics at `address`, from their start and for ever.
    pub fn new(address: Address, layout: &Layout) -> SourceConfig {
        let (key, time) = (vec!["key".to_owned()], vec!["time".to_owned()]);
        SourceConfig {
            address,
            columns: layout.columns().to_vec(),
            schema: Schema { key, time, message_key: true, ..Schema::default() },
            batch_size: 16_384,
            skips_past: false,
            stops: false,
            skips_lost: false,
        }
    }

    /// Takes the key from this field or dotted path, in a message that has it.
    #[must_use]
    pub fn with_key_field(mut self, field: &str) -> SourceConfig {
        self.schema.key = vec![field.to_owned()];
        self
    }

    /// Reads message keys in this format. By default each is judged by itself, which takes a
    /// number whose bytes are all printable for text.
    #[must_use]
    pub fn with_key_format(mut self, format: KeyFormat) -> SourceConfig {
        self.schema.key_format = format;
        self
    }

    /// Takes the time from this field or dotted path.
    #[must_use]
    pub fn with_time_field(mut self, field: &str) -> SourceConfig {
        (self.schema.time, self.schema.message_time) = (vec![field.to_owned()], false);
        self
    }

    /// Takes the time from each message's timestamp.
    #[must_use]
    pub fn with_message_time(mut self) -> SourceConfig {
        (self.schema.time, self.schema.message_time) = (Vec::new(), true);
        self
    }

    /// Lets each worker put this many `messages` in a batch, and at least 1. The default is 16,384.
    #[must_use]
    pub fn with_batch_size(self, messages: usize) -> SourceConfig {
        SourceConfig { batch_size: messages.max(1), ..self }
    }

    /// Starts after the newest message, unless a checkpoint says where to.
    #[must_use]
    pub fn starting_at_latest(self) -> SourceConfig {
        SourceConfig { skips_past: true, ..self }
    }

    /// Stops at the last stable offsets, as they are when the source connects.
    #[must_use]
    pub fn until_end(self) -> SourceConfig {
        SourceConfig { stops: true, ..self }
    }

    /// Passes over messages that have expired unread, with a warning. By default they are an
    /// error, which names this as `--skip-lost`.
    #[must_use]
    pub fn skipping_lost(self) -> SourceConfig {
        SourceConfig { skips_lost: true, ..self }
    }

    pub(super) fn topics(&self) -> &Topics {
        &self.address.topics
    }

    pub(super) fn input(&self, group: &str) -> Result<KafkaInput, Error> {
        let mut input = KafkaInput::new(self.address.settings(group)?, self.topics().clone());
        input.from = if self.skips_past { StartFrom::Latest } else { StartFrom::Earliest };
        (input.until_end, input.skip_lost) = (self.stops, self.skips_lost);
        Ok(input)
    }

    pub(super) fn reader(
        &self,
        input: &mut KafkaInput,
        start: &Start,
        place: Place,
    ) -> Result<KafkaReader, Error> {
        let (names, schema, size) =
            (self.topics().names.join(", "), self.schema.clone(), self.batch_size);
        let decoder =
            Decoder::new(&names, Syntax::Messages, schema, &self.columns, &Choices::default());
        input.reader((start, place), decoder, move |_| size)
    }
}

/// Topics as the source of a [`Pipeline`](runtime::Pipeline).
///
/// **Delivery:** each committed message is read once, in its partition's order and with no gap,
/// from the offsets in the checkpoint. Partitions that are added are found within seconds. Offsets
/// are also committed to the consumer group of the pipeline's name, for lag monitors.
#[derive(Debug)]
pub struct Input {
    config: SourceConfig,
    /// What the readers of this process share.
    shared: Option<KafkaInput>,
}

impl Input {
    /// Reads what `config` says. Nothing is asked of the brokers until the pipeline runs.
    pub fn new(config: SourceConfig) -> Input {
        Input { config, shared: None }
    }
}

impl runtime::Source for Input {
    type Record = Decoded;

    fn prepare(&mut self, start: &mut Start, _: &dyn Fn() -> bool) -> Result<(), Error> {
        let input = self.config.input(&start.identity.name)?;
        let catalog = input.catalog()?;
        input.prepare(&catalog, &catalog.spans()?, start)
    }

    fn follows(&self, earlier: &Start) -> bool {
        self.config.input("").is_ok_and(|input| input.follows(earlier))
    }

    fn reader(
        &mut self,
        start: &Start,
        place: Place,
    ) -> Result<Box<dyn SourceReader<Decoded>>, Error> {
        let input =
            self.shared.take().map_or_else(|| self.config.input(&start.identity.name), Ok)?;
        Ok(Box::new(self.config.reader(self.shared.insert(input), start, place)?))
    }
}
