//! How far a whole input has come in event time.

use serde::{Deserialize, Serialize};

use crate::Time;

/// The two greatest times that have been seen, which differ. The lesser counts, so that one record
/// from a wrong clock does not make every other key look silent.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Frontier([Option<Time>; 2]);

impl Frontier {
    pub(crate) fn extend(&mut self, times: impl IntoIterator<Item = Time>) {
        let [first, second] = &mut self.0;
        for time in times {
            let lead = |held: Option<Time>| held.map_or(Some(1.0), |held| time.since(held));
            if lead(*first) > Some(0.0) {
                *second = first.replace(time);
            } else if lead(*first) < Some(0.0) && lead(*second) > Some(0.0) {
                *second = Some(time);
            }
        }
    }

    pub(crate) fn merge(&mut self, other: Frontier) {
        self.extend(other.0.into_iter().flatten());
    }

    pub(crate) fn time(self) -> Option<Time> {
        self.0[1]
    }
}
