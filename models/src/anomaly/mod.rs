//! Tells whether an observation is an anomaly, how much of one, and of what kind.

use serde::{Deserialize, Serialize};

use crate::{Context, stored};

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

#[derive(Clone, Debug, Default)]
pub(crate) struct Detector {
    /// The mean absolute error.
    typical: f64,
    count: u32,
}

stored! { Detector, version 1 { typical: f64, count: u32 } }

impl Detector {
    /// That of a key from an earlier release, which has seen `count` errors of a `typical` size and
    /// whose `last` value is known.
    pub(crate) fn resumed(count: u32, typical: f64, _last: f64) -> Detector {
        Detector { typical, count }
    }

    #[inline]
    pub(crate) fn observe(&mut self, evidence: Evidence<'_>, sensitivity: f64) -> Verdict {
        let Evidence { value, expected, spread: _spread, gap, context: _context } = evidence;
        let error = (value - expected).abs().min(1e300) / (1.0 + gap as f64).sqrt();
        let limit = (12.0 * (1.0 - sensitivity) * self.typical).max(1e-12 * value.abs());
        let anomaly = self.count >= 24 && error > limit;
        self.count = self.count.saturating_add(1);
        self.typical += (error - self.typical) / f64::from(self.count.min(100));
        let score = if error > 0.0 { error / (error + limit) } else { 0.0 };
        Verdict { anomaly, score, kind: anomaly.then_some(AnomalyKind::Spike) }
    }
}
