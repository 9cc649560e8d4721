//! Sources, sinks and formats for foreflow: files, pipes and Kafka.
//!
//! ```text
//! file, stdin ─ Reader ─ Chunk ─┐                    ┌─ Observations
//!                               ├─ Decoder (Schema) ─┤
//! Kafka ─────── KafkaSource ────┘                    └─ Rejects
//!
//! Records, Rejects ─ Encoder ─ FileSink, or KafkaSink
//! ```
//!
//! [`detect`] settles the schema once, from a [`Sample`]. A record that cannot be decoded becomes a
//! reject. An input that cannot be understood at all is an [`Error`] that names the way out.
//!
//! [`Source`] and [`Sink`] are what a pipeline needs of its input and output. Only the items that
//! the `foreflow` crate exports are stable.

mod cell;
mod choices;
mod column_names;
mod dates;
mod decode;
mod detect;
mod encode;
mod endpoint;
mod error;
mod file;
#[cfg_attr(not(feature = "kafka"), path = "kafka/absent.rs")]
mod kafka;
mod message;
mod number;
mod offsets;
mod recipe;
mod sample;
mod sink;
mod sniffer;
mod source;
mod split;
mod start;
mod syntax;
mod timestamp;

pub use cell::Missing;
pub use choices::{Choices, SeriesIn};
pub use chrono_tz::Tz;
pub use dates::DateOrder;
pub use decode::{Decoded, Decoder};
pub use detect::{Detected, NamedValues, Schema, detect};
pub use encode::{
    Encoder, FORECAST_SCHEMA, Format, Row, RowEncoder, Unwritten, alert_header, percent, printable,
    rounded, write_alert, write_observation, write_reject,
};
pub use encoding_rs::Encoding;
pub use endpoint::{Endpoint, Span, StartFrom, Topics};
pub use error::{Error, suggest};
pub use file::{
    Chunk, DatedEvent, FileSink, Members, PARQUET_THREAD, Poll, Reader, check_parquet_footer,
    is_state_folder, read_events,
};
pub use kafka::{
    Catalog, KafkaInput, KafkaOutput, KafkaReader, KafkaSettings, KafkaSink, KafkaSource,
};
pub use message::{Envelope, Field, KeyFormat, Nesting, Registry, influx};
pub use number::{Decimal, spelled};
pub use offsets::Offsets;
pub use recipe::Recipe;
pub use sample::Sample;
pub use sink::{Progress, Sink};
pub use source::{Batch, Source, SourceReader, Supply};
pub use split::SplitDecoded;
pub use start::{Identity, Start};
pub use syntax::{Delimiter, Syntax, Table};
pub use timestamp::{Calendar, Moment, TimeFault};
