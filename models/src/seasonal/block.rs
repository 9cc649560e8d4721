//! Eight steps ahead at a time. Each is one lane of a vector, and NaN says that it has no value.

use super::{Clock, Period, Place};
use crate::lanewise::*;
use crate::{Context, Moment};

/// The steps in a block.
pub(super) const STEPS: usize = 8;

/// Where the steps of a block lie.
#[derive(Clone, Copy)]
pub(super) struct Places {
    pub(super) first: Place,
    /// The seconds from the first to each.
    later: [f32; STEPS],
}

impl Places {
    /// A block of which only the first step is wanted.
    pub(super) fn only(first: Place) -> Places {
        Places { first, later: [0.0; STEPS] }
    }

    /// The places from the `first` distance on, in a `context` that starts at distance 1. Beyond the
    /// context, steps are taken to be regular.
    #[inline(always)]
    pub(super) fn ahead<S: Simd>(
        simd: S,
        first: usize,
        clock: &Clock,
        context: &Context<'_>,
    ) -> Places {
        let moments = context.moments().get(first - 1..).unwrap_or_default();
        let mut later = (simd.counting(0) * clock.step().unwrap_or(0.0) as f32).to_array();
        let since_first = |moment: &Moment| {
            moment.local_nanos().wrapping_sub(moments[0].local_nanos()) as f32 * 1e-9
        };
        match moments.first_chunk::<STEPS>() {
            Some(whole) => (0..STEPS).for_each(|step| later[step] = since_first(&whole[step])),
            None => later.iter_mut().zip(moments).for_each(|(later, it)| *later = since_first(it)),
        }
        Places { first: clock.ahead(context, first), later }
    }

    /// How far each lies from the first, in the measure of a `period`.
    #[inline(always)]
    pub(super) fn distances<S: Simd>(&self, simd: S, period: Period) -> f32x8<S> {
        if let Period::Steps(_) = period { simd.counting(0) } else { simd.singles(self.later) }
    }

    /// As [`Place::less`].
    #[inline(always)]
    pub(super) fn less(self, period: Period) -> Places {
        Places { first: self.first.less(period), ..self }
    }
}
