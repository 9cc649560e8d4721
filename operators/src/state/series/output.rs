//! What the keys of a fleet give out, and the buffers that they share.

use foreflow_models::Forecast;

use crate::record::reason::Refusal;
use crate::timeline::ahead::StepsAhead;
use crate::timeline::reorder::Held;
use crate::{Counts, Forecasts, Observation, Reject};

#[derive(Debug, Default)]
pub(crate) struct Output {
    pub(crate) forecasts: Forecasts,
    pub(crate) rejects: Vec<Reject>,
    pub(crate) counts: Counts,
    pub(super) values: Vec<f64>,
    pub(super) made: Vec<Forecast>,
    pub(crate) ahead: StepsAhead,
}

impl Output {
    /// Rejects what had been counted as accepted.
    pub(super) fn take_back(&mut self, key: &str, held: &Held, refusal: Refusal) {
        let Held { time, origin, ref values } = *held;
        let Counts { accepted, missing } = &mut self.counts;
        let counted = if *accepted > 0 { accepted } else { missing };
        *counted = counted.saturating_sub(1);
        self.rejects.push(Reject::of(Observation::new(key, Some(time), values, origin), refusal));
    }
}
