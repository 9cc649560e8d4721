//! Timely Dataflow operators for foreflow, and the keyed state behind them.
//!
//! ```text
//! Observations ─ split by shard ─ exchange ─ Fleet ─┬─ Forecasts
//!                                                   └─ Rejects
//! per key:  reorder ─ resample ─ cadence (step, gaps) ─ one Forecaster for each group of the Layout
//! ```
//!
//! An observation that cannot be learned becomes a [`Reject`]; nothing is dropped in silence.
//! Programs should use these items through the `foreflow` crate, whose exports are the stable ones.

mod cadence;
mod config;
pub mod envelope;
mod fleet;
mod forecast;
mod forecasts;
mod history;
mod layout;
mod observations;
mod reject;
mod reorder;
mod resample;
mod rhythm;
mod series;
mod shard;
mod tally;
mod time;

pub use config::{FleetConfig, KeyLimit};
pub use fleet::{Fleet, KeyReport, ShardSnapshot};
pub use forecast::{ForecastStream, Tick, forecast_into};
pub use forecasts::{Forecasts, Record};
pub use layout::{Group, Layout, LayoutError};
pub use observations::{Observation, Observations, Origin};
pub use reject::{Reason, Reject};
pub use resample::{Aggregate, Resampling};
pub use shard::{SHARDS, owner, shard_of};
pub use tally::{Counts, Skill};
pub use time::Time;
