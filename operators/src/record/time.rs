//! Event time.

use std::fmt;
use std::time::Duration;

use chrono::{DateTime, SecondsFormat};
use serde::{Deserialize, Serialize};

use crate::Reason;
use crate::record::reason::Refusal;

/// In nanoseconds.
pub(crate) const SECOND: i64 = 1_000_000_000;
pub(crate) const DAY: i64 = 86_400 * SECOND;

/// When an observation was made. This is data, judged for each key on its own; it has nothing to
/// do with Timely's timestamps.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Time {
    /// Nanoseconds since 1970 in UTC, which spans the years 1678 to 2261.
    Instant(i64),
    /// A counter, a year, or any other number that grows.
    Number(f64),
}

impl Time {
    /// Its nanoseconds, rounded to fit, or its number.
    #[inline]
    pub fn magnitude(self) -> f64 {
        match self {
            Time::Instant(nanos) => nanos as f64,
            Time::Number(number) => number,
        }
    }

    /// A duration in the units of this kind of time. To a number, a second is 1.
    pub(crate) fn span(self, duration: Duration) -> f64 {
        if let Time::Instant(_) = self {
            duration.as_nanos() as f64
        } else {
            duration.as_secs_f64()
        }
    }

    /// The number of its period, among those of this `length` from time zero.
    #[inline]
    pub(crate) fn bin(self, length: Duration) -> i64 {
        match self {
            Time::Instant(nanos) => {
                nanos.div_euclid(length.as_nanos().clamp(1, i64::MAX as u128) as i64)
            }
            // In binary, 0.3 is a hair under three times 0.1.
            Time::Number(number) => (number / length.as_secs_f64() + 1e-9).floor() as i64,
        }
    }

    /// As [`Time::since`], for an `earlier` time of the same key.
    pub(crate) fn after(self, earlier: Time) -> Result<f64, Refusal> {
        self.since(earlier).ok_or_else(|| {
            let cause = format!("the time {self} is of another kind than this key's {earlier}");
            (Reason::Time, format!("{cause}; use dates or numbers, not both"))
        })
    }

    /// How far this is after `earlier`, or `None` if one is an instant and the other a number.
    #[inline]
    pub(crate) fn since(self, earlier: Time) -> Option<f64> {
        match (self, earlier) {
            (Time::Instant(a), Time::Instant(b)) => {
                Some(a.checked_sub(b).map_or(a as f64 - b as f64, |gap| gap as f64))
            }
            (Time::Number(a), Time::Number(b)) => Some(a - b),
            _ => None,
        }
    }
}

/// An instant is shown as RFC 3339 in UTC.
impl fmt::Display for Time {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Time::Instant(nanos) => DateTime::from_timestamp_nanos(nanos)
                .to_rfc3339_opts(SecondsFormat::AutoSi, true)
                .fmt(formatter),
            Time::Number(number) => number.fmt(formatter),
        }
    }
}
