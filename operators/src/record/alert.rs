//! The start or the end of an alert.

use serde::{Deserialize, Serialize};

use crate::Time;

/// Whether an alert starts or ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum AlertState {
    /// It starts.
    Firing,
    /// It ends.
    Resolved,
}

impl AlertState {
    /// Its name in records.
    pub fn name(self) -> &'static str {
        match self {
            AlertState::Firing => "firing",
            AlertState::Resolved => "resolved",
        }
    }
}

/// The start or the end of an alert. For one key, target and rule, the two alternate.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Alert<K = String> {
    /// The series.
    pub key: K,
    /// The target, as a position in [`Layout::columns`](crate::Layout::columns).
    pub target: usize,
    /// The time of the observation after which it started or ended.
    pub time: Time,
    /// Which of the two it did.
    pub state: AlertState,
    /// The [name](crate::AlertRule::name) of its rule.
    pub rule: String,
    /// The rule's limit. A rule of silence has none.
    pub limit: Option<f64>,
    /// When it starts, the time of the first step that is forecast to be beyond the limit, if that
    /// can be known.
    pub crossing: Option<Time>,
    /// The value of the observation.
    pub value: f64,
}

impl<K> Alert<K> {
    pub(crate) fn with_key<L>(self, key: L) -> Alert<L> {
        let Alert { target, time, state, rule, limit, crossing, value, .. } = self;
        Alert { key, target, time, state, rule, limit, crossing, value }
    }
}
