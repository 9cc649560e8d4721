//! Tells a leap forward in a key's times from a clock error.

use serde::{Deserialize, Serialize};

use crate::Time;

/// A gap of more steps than this may be a clock error.
pub(crate) const JUMP_STEPS: f64 = 8.0;

/// This many increasing times from inside a jump show that it was one.
pub(crate) const WITNESSES: usize = 3;

/// The latest leap forward in time.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Jump {
    /// None if the key's first time is the one in doubt.
    pub(super) from: Option<Time>,
    pub(super) to: Time,
    /// The refused times, in a row, that continue from before the jump.
    pub(super) witnesses: Vec<Time>,
}

impl Jump {
    /// Counts `time` if it continues from before the jump. Returns whether enough times now have.
    pub(super) fn is_disproved_by(&mut self, time: Time) -> bool {
        let left = self.to.since(time).unwrap_or(0.0);
        let after = |earlier: &Time| time.since(*earlier).filter(|gap| *gap > 0.0);
        if left <= 0.0 || self.from.is_some_and(|from| after(&from).is_none()) {
            return false;
        }
        if !self.witnesses.last().and_then(after).is_some_and(|gap| gap * JUMP_STEPS < left) {
            self.witnesses.clear();
        }
        self.witnesses.push(time);
        self.witnesses.len() == WITNESSES
    }
}
