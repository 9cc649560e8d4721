//! Timely operators on [`Reading`](crate::Reading)s with keys of your own type: `forecast`, its
//! stages, [alerts](RaiseAlerts) on its predictions, and [`FlatMapWithState`] for logic of your own.
//!
//! ```text
//! Reading ─ forecast ───────────────────────────────────────────────── Prediction
//! Reading ─ order ─ resample ─┬─────────────────────┬─ learn ─ score ─ Prediction
//!                             └─ normalise ─ embed ─┘
//! ```
//!
//! Given one [`FleetConfig`](crate::FleetConfig), `order`, `resample`, `learn` and `score` give
//! the predictions and rejects of `forecast`, bit for bit, with any model. The built-in models
//! normalise and embed within `learn`, since there those steps depend on the model's own forecasts.
//! A [`Windowed`](foreflow_models::Windowed) model also comes apart at `normalise` and `embed`,
//! and all six stages then give the same again.
//!
//! `forecast`, and each of its stages:
//!
//! - sends each key to one worker, so its results do not depend on the number of workers;
//! - takes a timestamp's items once it is complete, and answers at that timestamp;
//! - works with any totally ordered timestamp, in any scope;
//! - returns its rejects as a second stream;
//! - keeps every key that it has seen, for as long as it runs.
//!
//! With lateness or resampling, a reading may be answered at the timestamp of a later one, or when
//! the input ends. Such an operator follows its input's frontier with a capability, so it delays
//! no probe; but inside a cycle it would keep the cycle from ever ending.

mod alert;
mod embed;
mod forecast;
mod learn;
mod normalise;
mod order;
mod resample;
mod sample;
mod score;
mod stage;

pub use self::alert::RaiseAlerts;
pub use self::embed::{Embed, Embedded};
pub use self::forecast::ForecastReadings;
pub use self::learn::{Learn, Learned};
pub use self::normalise::{Normalise, Normalised};
pub use self::order::Order;
pub use self::resample::Resample;
pub use self::sample::Sample;
pub use self::score::Score;
pub use self::stage::Streams;
pub use super::with_state::{FlatMapWithState, Keyed};
