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
//! A record that cannot be decoded becomes a reject. An input that cannot be understood at all
//! is an [`Error`] that names the way out. This crate serves the `foreflow` program, and its
//! items may change in any release.

mod cell;
mod decode;
mod detect;
mod encode;
mod endpoint;
mod error;
mod json;
#[cfg_attr(not(feature = "kafka"), path = "kafka/absent.rs")]
mod kafka;
mod open;
mod output;
mod reader;
mod sample;
mod syntax;
mod timestamp;

pub use cell::Missing;
pub use decode::{Decoded, Decoder, Envelope};
pub use detect::{Choices, Detected, Schema, detect};
pub use encode::{Encoder, Format, write_observation, write_reject};
pub use endpoint::{Endpoint, Span, Start, Topics};
pub use error::{Error, suggest};
pub use kafka::{Catalog, Journal, KafkaSettings, KafkaSink, KafkaSource};
pub use output::FileSink;
pub use reader::{Chunk, Poll, Reader};
pub use sample::Sample;
pub use syntax::Syntax;
pub use timestamp::parse_time;
