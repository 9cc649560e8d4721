//! Kafka, through librdkafka.
//!
//! Partitions are assigned, never subscribed to: the pipeline's own state says where to read.
//! `errors` sorts every failure into three kinds: retry, abort and replay, or stop.

mod catalog;
mod context;
mod errors;
mod input;
mod output;
mod progress_log;
mod settings;
mod sink;
mod source;
mod write_check;

pub use catalog::Catalog;
pub use input::{KafkaInput, KafkaReader};
pub use output::KafkaOutput;
use progress_log::ProgressLog;
pub use settings::KafkaSettings;
pub use sink::KafkaSink;
pub use source::KafkaSource;
