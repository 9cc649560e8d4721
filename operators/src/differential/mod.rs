//! Forecasts that can be put right, on differential dataflow.
//!
//! ```text
//! Reading ─ forecast ─ Prediction ─ keep_last ─┬─ latest
//!                                              ├─ rolling_error
//!                                              ├─ most_surprising
//!                              (key, group) ───┴─ group_totals
//! ```
//!
//! [`ForecastCollection`] turns a collection of readings into a collection of predictions, and
//! revises those when a reading is retracted, corrected or late. [`Views`] sum them up.

mod forecast;
mod keep_last;
mod ledger;
mod views;

use std::collections::BTreeMap;

use timely::progress::Timestamp;

pub use self::forecast::ForecastCollection;
pub use self::views::{RollingError, Total, Views};

/// A change in the number of copies of a record.
type Update<D, T> = (D, T, isize);

/// Puts each of `updates` among those that wait for its own time, which may be after its message's.
fn file_updates<D, T: Timestamp>(
    updates: &mut Vec<Update<D, T>>,
    waiting: &mut BTreeMap<T, Vec<Update<D, T>>>,
) {
    for update in updates.drain(..) {
        waiting.entry(update.1.clone()).or_default().push(update);
    }
}
