//! What the keys of a fleet give out, and the buffers that they share.

use foreflow_models::Forecast;

use crate::record::reason::Refusal;
use crate::timeline::ahead::StepsAhead;
use crate::timeline::reorder::Held;
use crate::{Counts, Forecasts, Layout, Observation, Reject};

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
    /// Counts an `observation` that was `taken`, or else rejects it.
    #[inline(always)]
    pub(super) fn tally<T>(
        &mut self,
        layout: &Layout,
        observation: Observation<'_>,
        taken: Result<T, Refusal>,
    ) -> Option<T> {
        let taken = taken.map_err(|refusal| self.rejects.push(Reject::of(observation, refusal)));
        match taken {
            Ok(_) if layout.has_target(observation.values) => self.counts.accepted += 1,
            Ok(_) => self.counts.missing += 1,
            Err(()) => {}
        }
        taken.ok()
    }

    /// Takes all that one `key` has given to its `own` output.
    #[inline]
    pub(super) fn take_over(&mut self, (key, shard): (&str, usize), own: &mut Output) {
        self.forecasts.start_key(key, shard);
        self.forecasts.take_over(&mut own.forecasts);
        if !own.rejects.is_empty() {
            self.rejects.append(&mut own.rejects);
        }
        self.counts = self.counts.and(std::mem::take(&mut own.counts));
    }

    /// Rejects what had been counted as accepted.
    pub(super) fn take_back(&mut self, key: &str, held: &Held, refusal: Refusal) {
        let Held { time, origin, ref values } = *held;
        let Counts { accepted, missing } = &mut self.counts;
        let counted = if *accepted > 0 { accepted } else { missing };
        *counted = counted.saturating_sub(1);
        self.rejects.push(Reject::of(Observation::new(key, Some(time), values, origin), refusal));
    }
}
