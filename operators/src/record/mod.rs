//! What enters and leaves the operators: times, readings, predictions and rejects.
//!
//! `observations` and `forecasts` are the flat, batched forms of `reading` and `prediction`.

pub(crate) mod alert;
pub(crate) mod counts;
mod digits;
pub(crate) mod forecasts;
pub(crate) mod layout;
pub(crate) mod observations;
pub(crate) mod prediction;
pub(crate) mod rank;
pub(crate) mod reading;
pub(crate) mod reason;
pub(crate) mod reject;
pub(crate) mod shard;
pub(crate) mod time;
