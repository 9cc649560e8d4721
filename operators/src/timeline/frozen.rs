//! Layouts that earlier releases stored, each named for its part and version. They never change.

use serde::Deserialize;

use crate::{Origin, Time};

#[derive(Deserialize)]
pub(super) struct Timeline1<Reorder, Resampler, Calendar> {
    pub(super) reorder: Reorder,
    pub(super) resampler: Option<Resampler>,
    pub(super) calendar: Calendar,
    pub(super) count: u64,
}

/// Its days were those of UTC.
#[derive(Deserialize)]
pub(super) struct Calendar1 {
    pub(super) times: Vec<Time>,
    pub(super) weekdays: u8,
    pub(super) frequency: Option<Frequency1>,
    /// Where the latest jump was from and to, and its witnesses.
    pub(super) jump: Option<(Option<Time>, Time, Vec<Time>)>,
}

#[derive(Deserialize)]
pub(super) enum Frequency1 {
    Fixed(f64),
    BusinessDays { first_weekday: i64 },
    Months { months: u32, day: u32 },
}

/// It refused a second reading at one time, and took every fall of a counter for a reset.
#[derive(Deserialize)]
pub(super) struct Resampler1<Column> {
    pub(super) latest: Option<(Time, Origin)>,
    pub(super) open: bool,
    pub(super) columns: Vec<Column>,
    pub(super) jump: (i64, i64),
    pub(super) witnesses: Vec<Time>,
}
