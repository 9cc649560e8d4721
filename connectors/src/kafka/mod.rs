//! Kafka, through librdkafka.
//!
//! Partitions are assigned, never subscribed to: the pipeline's own state says where to read.
//! An outage is reported and waited out. A fault that waiting cannot mend ends the run.

mod avro;
mod catalog;
mod client;
mod journal;
mod registry;
mod sink;
mod source;

pub use catalog::Catalog;
pub use client::KafkaSettings;
pub use journal::Journal;
pub use registry::Registry;
pub use sink::KafkaSink;
pub use source::KafkaSource;
