//! Tells whether an observation is an anomaly, how much of one, and of what kind.
//!
//! ```text
//! error     ─ surprise ─┐
//! value     ─ level    ─┼─ largest ratio to a threshold ─ schedule ─ score ─ incident ─ flag
//! repeats   ─ stuck    ─┘
//! ```
//!
//! Each signal is judged against its own earlier peaks, so nothing is assumed of its distribution.

mod detector;
mod incident;
mod level;
mod schedule;
mod stuck;
mod surprise;
mod threshold;

use serde::{Deserialize, Serialize};

pub(crate) use self::detector::Detector;
use crate::Context;

/// What is unusual about an observation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[non_exhaustive]
pub enum AnomalyKind {
    /// The value is far from its forecast.
    Spike,
    /// The series has moved to another level.
    Shift,
    /// A noisy series repeats one value.
    Stuck,
}

impl AnomalyKind {
    /// Its name in records.
    pub fn name(self) -> &'static str {
        match self {
            AnomalyKind::Spike => "spike",
            AnomalyKind::Shift => "shift",
            AnomalyKind::Stuck => "stuck",
        }
    }
}

/// An observation, and what was forecast of it.
#[derive(Clone, Copy)]
pub(crate) struct Evidence<'a> {
    pub(crate) value: f64,
    pub(crate) expected: f64,
    /// How noisy the model expected the step to be, compared with the average one.
    pub(crate) spread: f64,
    /// The steps without a value since the last.
    pub(crate) gap: u64,
    /// It starts at the observation.
    pub(crate) context: &'a Context<'a>,
}

/// What a [`Detector`] makes of an observation.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Verdict {
    pub(crate) anomaly: bool,
    /// From 0 to 1.
    pub(crate) score: f64,
    /// Only an anomaly has one.
    pub(crate) kind: Option<AnomalyKind>,
}
