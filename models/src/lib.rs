//! The numerics of foreflow: online forecasters, and what they are made of.
//!
//! Nothing here knows of dataflow, I/O, clocks or threads. A [`Model`] learns one step at a time
//! and gives point forecasts; a [`Forecaster`] wraps one with intervals and an anomaly flag; a
//! [`ModelSpec`] builds any of the built-in models from its name.

mod baselines;
mod catalog;
mod error;
mod forecaster;
mod model;
mod parameters;

pub use catalog::{AnyModel, ModelSpec};
pub use error::ModelError;
pub use forecaster::{Forecast, ForecastSettings, Forecaster, Step};
pub use model::{Description, Model, Shape};
