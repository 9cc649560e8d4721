//! The options, checked against each other before anything is opened.

mod alerts;
mod calendar;
mod countries;
mod errors;
mod input;
mod kafka;
mod model;
mod monitor;
mod output;
mod run;
pub(crate) mod timing;

pub(crate) use self::calendar::CalendarConfig;
pub(crate) use self::errors::{model_error, usage};
pub(crate) use self::input::InputConfig;
pub(crate) use self::kafka::kafka_settings;
pub(crate) use self::model::{forecast_settings, model_spec};
pub(crate) use self::output::{Contents, OutputConfig, full_path};
pub(crate) use self::run::{RunConfig, thread_pool};
