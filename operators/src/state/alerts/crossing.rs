//! Decides when forecasts start and end an alert on a limit, so that it does not flap.
//!
//! A crossing that the interval leaves in doubt must be forecast several times in a row. An alert
//! then ends only when the forecasts keep clear of the limit by a margin, which is taken from their
//! own intervals.

use foreflow_models::Step;
use serde::{Deserialize, Serialize};

use crate::config::alerts::Limit;

/// The checks in a row that must agree.
const CONFIRMATIONS: u32 = 3;

/// One step, measured towards the limit, so that upper and lower limits are alike.
#[derive(Clone, Copy)]
pub(super) struct Reading {
    /// By how much the forecast, or its bound if the rule is on that, is beyond the limit.
    excess: f64,
    /// How far the interval reaches towards the limit and away from it, once there is one.
    reach: Option<[f64; 2]>,
}

/// By how much a `value` is beyond the `limit`.
fn excess(limit: Limit, value: f64) -> f64 {
    if limit.is_upper { value - limit.value } else { limit.value - value }
}

impl Reading {
    #[inline]
    pub(super) fn of(limit: Limit, &Step { value, interval, .. }: &Step) -> Reading {
        let ends = interval.map(|it| if limit.is_upper { [it.1, it.0] } else { [it.0, it.1] });
        let compared = ends.filter(|_| limit.on_bound).map_or(value, |ends| ends[0]);
        let reach = ends.map(|ends| ends.map(|end| (end - value).abs()));
        Reading { excess: excess(limit, compared), reach }
    }

    #[inline]
    fn is_beyond(self) -> bool {
        self.excess > 0.0
    }

    fn is_surely_beyond(self) -> bool {
        self.reach.is_some_and(|[_, away]| self.excess > away)
    }

    fn margin(self) -> f64 {
        self.reach.map_or(0.0, |[towards, _]| towards)
    }
}

/// The evidence so far for changing an alert's state.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Debounce {
    /// The checks in a row that have spoken for it.
    checks: u32,
    /// While it fires, the observations since any step was within the noise of the limit.
    calm: u32,
    /// While it fires, the excess of the next step at the last check.
    excess: Option<f64>,
}

impl Debounce {
    /// Whether the `next` step calls for a check at once, of an alert that `is_open` or not.
    #[inline]
    pub(super) fn is_urgent(&self, next: Reading, is_open: bool) -> bool {
        let has_fallen = |before: f64| next.excess + 2.0 * next.margin() < before;
        if is_open {
            self.checks > 0 || self.excess.is_some_and(has_fallen)
        } else {
            next.is_beyond()
        }
    }

    /// The index of the step that crosses the `limit`, if the `steps` after a `value` start an alert.
    pub(super) fn fires(&mut self, limit: Limit, value: f64, steps: &[Step]) -> Option<usize> {
        let readings = steps.iter().map(|step| Reading::of(limit, step));
        let first = readings.clone().position(Reading::is_beyond);
        self.checks = if first.is_some() { self.checks + 1 } else { 0 };
        let has_crossed = first == Some(0) && excess(limit, value) > 0.0;
        let is_sure = has_crossed || readings.into_iter().any(Reading::is_surely_beyond);
        first.filter(|_| is_sure || self.checks >= CONFIRMATIONS)
    }

    /// Whether the `steps` end an alert, so many observations after the last check. The `values` are
    /// the one at which it fired and the latest.
    ///
    /// It ends soon if the series has moved back from the limit, and each step is clear of it by its
    /// own margin. If the series has only stopped rising, that takes half a horizon.
    pub(super) fn resolves(
        &mut self,
        limit: Limit,
        values: [f64; 2],
        steps: &[Step],
        passed: u32,
    ) -> bool {
        let [then, now] = values.map(|value| excess(limit, value));
        let readings = steps.iter().map(|step| Reading::of(limit, step));
        // Intervals are very wide just after a large fall, which must not delay the good news.
        let most = -0.5 * now;
        let noise = readings.clone().next().map_or(0.0, Reading::margin);
        self.excess = readings.clone().next().map(|next| next.excess);
        let is_calm = now <= 0.0 && readings.clone().all(|it| it.excess + noise <= 0.0);
        let has_retreated = now + noise < then
            && is_calm
            && readings.into_iter().all(|it| it.excess + it.margin().min(most) <= 0.0);
        self.checks = if has_retreated { self.checks + 1 } else { 0 };
        self.calm = if is_calm { self.calm.saturating_add(passed) } else { 0 };
        self.checks >= CONFIRMATIONS || self.calm >= CONFIRMATIONS.max(steps.len() as u32 / 2)
    }
}
