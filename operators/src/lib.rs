//! Timely Dataflow operators for foreflow, and the keyed state behind them.
//!
//! ```text
//! Observations ─ split by shard ─ exchange ─ Fleet ─┬─ Forecasts, with their Alerts
//!                                                   └─ Rejects
//! per key:  reorder ─ resample ─ calendar (step, gaps, closures) ─ one Forecaster for each group of the Layout
//! ```
//!
//! Each module imports only those before it: `record`, `config`, `timeline`, `state`, `stream`,
//! `differential`.
//!
//! [`stages`] and [`differential`] run the same per-key code on keys of any type. Every operator
//! keeps its keys in the one store of `state::store`.
//!
//! An observation that cannot be learned becomes a [`Reject`]; nothing is dropped in silence.
//! Programs should use these items through the `foreflow` crate, whose exports are the stable ones.

mod config;
pub mod differential;
mod record;
mod state;
mod stream;
mod timeline;

pub use config::alerts::AlertRule;
pub use config::emit::Emit;
pub use config::horizon::Horizon;
pub use config::resampling::{Aggregate, Period};
pub use config::{ConfigError, FleetConfig};
#[doc(hidden)]
pub use foreflow_models::{AnomalyKind, Interval};
pub use record::alert::{Alert, AlertState};
pub use record::counts::{Counts, Skill};
pub use record::forecasts::{Forecasts, Record};
pub use record::layout::{Group, Layout, LayoutError};
pub use record::observations::{Observation, Observations, Origin};
pub use record::prediction::Prediction;
pub use record::reading::{Key, Reading, Rejected};
pub use record::reason::Reason;
pub use record::reject::Reject;
pub use record::shard::{Place, SHARDS, owner, shard_of};
pub use record::time::Time;
pub use state::fleet::Fleet;
pub use state::fleet::limit::KeyLimit;
pub use state::fleet::report::KeyReport;
pub use state::store::ShardSnapshot;
pub use state::{envelope, parts};
#[doc(hidden)]
pub use stream::balancer::Balancer;
pub use stream::forecast::{ForecastInto, ForecastStream};
pub use stream::stages;

mod sealed {
    use differential_dataflow::Collection;
    use timely::dataflow::Stream;
    use timely::progress::Timestamp;

    /// Keeps other crates from implementing the extension traits, so that those can grow.
    pub trait Sealed {}

    impl<T: Timestamp, C> Sealed for Stream<'_, T, C> {}
    impl<T: Timestamp, C> Sealed for Collection<'_, T, C> {}
}
