//! Timely Dataflow operators for foreflow, and the keyed state behind them.
//!
//! ```text
//! Observations ─ split by shard ─ exchange ─ Fleet ─┬─ Forecasts
//!                                                   └─ Rejects
//! per key:  reorder ─ resample ─ cadence (step, gaps) ─ one Forecaster for each group of the Layout
//! ```
//!
//! [`stages`] and [`differential`] run the same per-key code on keys of any type.
//!
//! An observation that cannot be learned becomes a [`Reject`]; nothing is dropped in silence.
//! Programs should use these items through the `foreflow` crate, whose exports are the stable ones.

mod cadence;
mod config;
pub mod differential;
pub mod envelope;
mod fleet;
mod forecast;
mod forecasts;
mod history;
mod in_order;
mod layout;
mod observations;
mod prediction;
mod rank;
mod reading;
mod reject;
mod reorder;
mod resample;
mod rhythm;
pub mod saved;
mod series;
mod shard;
pub mod stages;
mod tally;
mod time;
mod timing;

pub use config::{ConfigError, FleetConfig, KeyLimit};
pub use fleet::{Fleet, KeyReport, ShardSnapshot};
pub use forecast::{ForecastStream, Tick, forecast_into};
pub use forecasts::{Forecasts, Record};
pub use layout::{Group, Layout, LayoutError};
pub use observations::{Observation, Observations, Origin};
pub use prediction::Prediction;
pub use reading::{Key, Reading, Rejected};
pub use reject::{Reason, Reject};
pub use resample::{Aggregate, Resampling};
pub use shard::{SHARDS, owner, shard_of};
pub use tally::{Counts, Skill};
pub use time::Time;

mod sealed {
    use differential_dataflow::Collection;
    use timely::dataflow::Stream;
    use timely::progress::Timestamp;

    /// Keeps other crates from implementing the extension traits, so that those can grow.
    pub trait Sealed {}

    impl<T: Timestamp, C> Sealed for Stream<'_, T, C> {}
    impl<T: Timestamp, C> Sealed for Collection<'_, T, C> {}
}
