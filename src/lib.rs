//! Online forecasting for thousands of live streams, on Timely Dataflow.
//!
//! Send keyed [`Reading`]s down a Timely stream, and
//! [`forecast`](operators::ForecastReadings::forecast) gives back [`Prediction`]s and rejects:
//!
//! ```
//! use foreflow::operators::ForecastReadings;
//! use foreflow::timely::dataflow::operators::{Capture, capture::Extract, vec::ToStream};
//! use foreflow::{FleetConfig, Layout, ModelSpec, Reading};
//!
//! let config = FleetConfig::new(Layout::new(&["level"])?, &ModelSpec::new("auto"))?;
//! let readings = (0..400).map(|step| Reading::new('A', [f64::from(step % 4)]));
//!
//! let captured = foreflow::timely::example(|scope| {
//!     let (predictions, _rejects) = readings.to_stream(scope).forecast(config);
//!     predictions.capture()
//! });
//! let last = &captured.extract()[0].1[399];
//! assert_eq!((last.value, last.steps[0].value.round()), (3.0, 0.0), "3 is followed by 0");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! | For | Use |
//! | --- | --- |
//! | A tour, with examples | The [`guide`] |
//! | Keys of your own type, and the stages one by one | [`operators`] |
//! | Text keys in flat batches, which is fastest | [`Observations`] and [`ForecastStream`] |
//! | Fewer records, alerts, and forecasts on demand | [`Emit`], [`AlertRule`] and [`Fleet::forecast`] |
//! | Forecasts that follow corrections, and views of them | [`differential`] |
//! | Checkpoints, exactly once, clusters and metrics | The module `runtime`, with the feature of that name |
//! | Checkpoints in a loop of your own | [`Checkpoint`] |
//! | Topics in and out | The module `kafka`, with the feature of that name |
//! | No dataflow | A [`Fleet`] for many keys, or a [`Forecaster`] for one |
//! | A model of your own | [`Model`], or [`Regressor`] |
//!
//! What this crate exports, less anything hidden from its documentation, keeps working in every
//! later release.

mod all_gather;
mod checkpoint;
mod error;
#[cfg(feature = "kafka")]
pub mod kafka;

#[doc = include_str!("../docs/library.md")]
#[cfg(any(feature = "kafka", not(doctest)))]
pub mod guide {}

pub use checkpoint::Checkpoint;
pub use differential_dataflow;
pub use error::Error;
#[doc(inline)]
pub use foreflow_models as models;
pub use foreflow_models::{
    AnomalyKind, Description, Forecast, ForecastSettings, Forecaster, Interval, Lagged, Model,
    ModelError, ModelSpec, Regressor, Scaled, Shape, Step, Vocabulary, Window, Windowed,
};
#[doc(inline)]
pub use foreflow_operators::{
    Aggregate, Alert, AlertRule, AlertState, ConfigError, Counts, Emit, Fleet, FleetConfig,
    ForecastInto, ForecastStream, Forecasts, Group, Horizon, Key, KeyLimit, KeyReport, Layout,
    LayoutError, Observation, Observations, Origin, Period, Prediction, Reading, Reason, Record,
    Reject, Rejected, ShardSnapshot, Skill, Time, differential, envelope::StateError,
    stages as operators,
};
#[cfg(feature = "runtime")]
#[doc(inline)]
pub use foreflow_pipelines::runtime;
pub use timely;
