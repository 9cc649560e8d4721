//! The numerics of foreflow: online forecasters, and what they are made of.
//!
//! Nothing here knows of dataflow, I/O, clocks or threads. A [`Model`] learns one step at a time
//! and gives point forecasts; a [`Forecaster`] wraps one with intervals and an anomaly flag; a
//! [`ModelSpec`] builds any of the built-in models from its name.

mod adaptors;
mod ancfis;
mod anomaly;
mod auto;
mod baselines;
#[doc(hidden)]
pub mod cache;
mod catalog;
mod cleaned;
mod complex;
mod context;
mod embedding;
mod epl;
mod error;
mod extremes;
mod fancfis;
mod forecaster;
pub mod fuzzy;
mod lanes;
mod lanewise;
mod linear;
mod long_history;
mod model;
mod parameters;
mod pending;
mod sampling;
mod scratch;
mod season;
mod seasonal;
mod spec;
mod spectrum;
pub mod statistics;
#[doc(hidden)]
pub mod stored;
mod vocabulary;
mod window;
mod windowed;
mod wording;

pub use adaptors::{Lagged, Scaled};
pub use anomaly::AnomalyKind;
pub use catalog::AnyModel;
pub use context::{Context, Event, Moment};
pub use epl::{EplKrls, EplLearner};
pub use error::ModelError;
pub use forecaster::{Forecast, ForecastSettings, Forecaster, Interval, Step};
pub use model::{Description, Model, Shape};
pub use spec::ModelSpec;
pub use vocabulary::Vocabulary;
pub use windowed::regression::Regressor;
pub use windowed::{Window, Windowed};

/// The parts of a [`Windowed`] model and of a [`Forecaster`], for the operators that run them
/// apart. Not part of the public interface.
#[doc(hidden)]
pub mod parts {
    pub use crate::forecaster::{Scorer, TOGETHER, Turn, in_checkpoint, learn_together};
    pub use crate::model::Versioned;
    pub use crate::windowed::embedder::{Embedder, Lesson, Outlook};
    pub use crate::windowed::normaliser::Normaliser;
    pub use crate::windowed::regression::Regression;
}

/// The SIMD kernels and their scalar twins, for the benchmarks. Not part of the public interface.
#[doc(hidden)]
pub mod linear_kernels {
    pub use crate::linear::Aligned;
    pub use crate::linear::factors::{FactorUpdate, uncorrelated};
    pub use crate::linear::kernels::{Sweep, Update, dot, dot_scalar};
}

/// The SIMD loops of ePL-KRLS-FSM+ and their scalar twins, for the benchmarks. Not part of the
/// public interface.
#[doc(hidden)]
pub mod epl_kernels {
    pub use crate::epl::{kernels as krls, triangular};
    pub use crate::fuzzy::kernels as measures;
}
