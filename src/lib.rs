//! Online forecasting for thousands of live streams, on Timely Dataflow.
//!
//! Send batches of keyed [`Observations`] down a Timely stream, and
//! [`forecast`](ForecastStream::forecast) gives back [`Forecasts`] and [`Reject`]s:
//!
//! ```
//! use foreflow::timely::dataflow::operators::{Capture, ToStream, capture::Extract, vec::Map};
//! use foreflow::{FleetConfig, ForecastStream, Layout, ModelSpec, Observations};
//!
//! let config = FleetConfig::new(Layout::new(&["level"])?, &ModelSpec::new("auto"))?;
//! let mut batch = Observations::new();
//! for step in 0..400 {
//!     batch.push("tank-1", None, &[f64::from(step % 4)]);
//! }
//!
//! let captured = foreflow::timely::example(|scope| {
//!     let (forecasts, _rejects) = [batch].to_stream(scope).container::<Vec<_>>().forecast(config);
//!     forecasts.flat_map(|batch| batch.iter().last().map(|last| last.steps[0].value.round() as i64)).capture()
//! });
//! assert_eq!(captured.extract()[0].1, [0], "3 is followed by 0");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A [`Fleet`] gives the same records in a plain loop, and a [`Forecaster`] serves one series.
//! To bring a model of your own, implement [`Model`] and use [`FleetConfig::with_model`].
//!
//! What this crate exports, less anything hidden from its documentation, keeps working in every
//! later release.

pub use foreflow_models as models;
pub use foreflow_models::{
    Forecast, ForecastSettings, Forecaster, Model, ModelError, ModelSpec, Shape, Step,
};
pub use foreflow_operators::{
    Fleet, FleetConfig, ForecastStream, Forecasts, Layout, LayoutError, Observation, Observations,
    Origin, Reason, Record, Reject, Time,
};
pub use timely;
