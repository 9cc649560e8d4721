//! What a forecaster gives out.

use serde::{Deserialize, Serialize};

use crate::anomaly::{AnomalyKind, Verdict};

/// The forecast of one step.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Step {
    /// The point forecast, always finite.
    pub value: f64,
    /// The lower and upper ends of its interval at the first level, once there are errors to judge by.
    pub interval: Option<(f64, f64)>,
}

/// One step's interval at one of [several levels](crate::ForecastSettings::with_levels).
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Interval {
    /// The share of values that it should cover.
    pub level: f64,
    /// Its lower and upper ends, once there are errors to judge by.
    pub ends: Option<(f64, f64)>,
}

impl Interval {
    /// Those of one `step`, among `all` those of so many `steps`.
    #[doc(hidden)]
    #[inline]
    pub fn of_step(all: &[Interval], steps: usize, step: usize) -> &[Interval] {
        if all.is_empty() {
            return all;
        }
        all.chunks(all.len().div_ceil(steps.max(1))).nth(step).unwrap_or_default()
    }
}

/// What is known of one target after an observation of it.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Forecast {
    /// The earlier one-step forecast of the observation.
    pub expected: Option<f64>,
    /// Whether the observation starts an anomaly.
    pub anomaly: bool,
    /// How unusual the observation is, from 0 to 1 in thousandths.
    pub score: f64,
    /// What kind of anomaly it is, if it is one.
    pub kind: Option<AnomalyKind>,
    /// Whether the steps come from a baseline.
    pub warming: bool,
    /// The steps ahead, nearest first. Empty when the target had no value in the observation.
    pub steps: Vec<Step>,
    pub(super) intervals: Vec<Interval>,
}

impl Forecast {
    #[inline]
    pub(super) fn set_verdict(&mut self, expected: Option<f64>, verdict: Verdict) {
        (self.expected, self.anomaly, self.kind) = (expected, verdict.anomaly, verdict.kind);
        self.score = f64::from((1000.0 * verdict.score + 0.5) as u16) / 1000.0;
    }

    /// The interval of `steps[step]` at each level, in the order of the levels. With one level
    /// there are none: that interval is the step's own.
    pub fn intervals(&self, step: usize) -> &[Interval] {
        Interval::of_step(&self.intervals, self.steps.len(), step)
    }

    /// Those of every step, nearest first.
    #[doc(hidden)]
    #[inline]
    pub fn all_intervals(&self) -> &[Interval] {
        &self.intervals
    }
}
