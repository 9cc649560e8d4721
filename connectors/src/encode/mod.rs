//! Encodes forecasts, alerts, observations and rejects.

mod alerts;
mod avro;
pub(crate) mod cells;
mod decimal;
mod forecasts;
mod format;
mod json;
mod numbers;
mod padded;
mod parquet;
mod piece;
mod records;
mod rows;
mod text;
mod times;

pub use self::alerts::{alert_header, write_alert};
pub use self::avro::FORECAST_SCHEMA;
pub use self::forecasts::{Encoder, Unwritten};
pub use self::format::Format;
pub use self::records::{write_observation, write_reject};
pub use self::rows::{Row, RowEncoder};
pub use self::text::{percent, printable, rounded};
