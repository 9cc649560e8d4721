//! Encodes forecasts, observations and rejects.

mod avro;
mod forecasts;
mod format;
mod records;
mod text;
mod times;

pub use self::avro::FORECAST_SCHEMA;
pub use self::forecasts::Encoder;
pub use self::format::Format;
pub use self::records::{write_observation, write_reject};
pub use self::text::{percent, printable};
