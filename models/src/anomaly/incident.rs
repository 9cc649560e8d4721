//! Groups unusual observations into incidents, so that each is flagged once.

use serde::{Deserialize, Serialize};

use crate::extremes::Extremes;

/// An incident ends after this many ordinary steps in a row.
const CALM: u8 = 24;
/// Before that, a new jump is flagged if it is this many times the incident's worst.
const ESCALATION: f64 = 3.0;
/// For this many steps, a return to where an incident began is its end, and not a new one.
const RECOVERY: u16 = 1000;

/// An observation, as an incident sees it.
#[derive(Clone, Copy)]
pub(super) struct Symptom {
    pub(super) value: f64,
    /// What the value would have been without an incident.
    pub(super) usual: f64,
    /// Its largest signal, over that signal's threshold.
    pub(super) ratio: f64,
    /// Whether that is enough to be flagged.
    pub(super) is_unusual: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Incident {
    /// The ordinary steps that are still needed to end it.
    remaining: u8,
    /// Its largest ratio.
    worst: f64,
    /// A value within `reach` of the `origin` is a recovery, for so many more steps.
    origin: f64,
    reach: f64,
    awaited: u16,
}

impl Incident {
    /// Whether this observation is the one to flag.
    #[inline]
    pub(super) fn observe(&mut self, symptom: Symptom) -> bool {
        let Symptom { value, usual, ratio, is_unusual } = symptom;
        let is_recovery = self.awaited > 0 && (value - self.origin).abs() < self.reach;
        self.awaited = if is_recovery { 0 } else { self.awaited.saturating_sub(1) };
        let is_open = self.remaining > 0;
        let is_worse = self.remaining < CALM && ratio > ESCALATION * self.worst;
        let is_new = is_unusual && (!is_open || is_worse);
        if !(is_new || is_open && ratio > 1.0) {
            self.remaining = self.remaining.saturating_sub(1);
            return false;
        }
        self.remaining = CALM;
        self.worst = if is_new { ratio } else { self.worst.at_least(ratio) };
        if is_new && !is_recovery {
            (self.origin, self.reach, self.awaited) =
                (usual, 0.5 * (value - usual).abs(), RECOVERY);
        }
        is_new && !is_recovery
    }
}
