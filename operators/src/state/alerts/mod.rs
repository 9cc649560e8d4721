//! One key's alerts: which rules apply to it, and which of them are firing.

mod crossing;
pub(crate) mod frontier;

use std::time::Duration;

use foreflow_models::{Step, stored};

use self::crossing::{Debounce, Reading};
use crate::config::alerts::{ColumnRule, Condition};
use crate::{Alert, AlertState, Time};

/// A limit is compared with all the steps this many times in a horizon's worth of observations, or
/// at each observation if that is less often.
const CHECKS: usize = 32;

/// An observation's time and value.
pub(crate) type Observed = (Time, f64);

#[derive(Clone, Debug, Default)]
pub(crate) struct Alerts {
    rules: Vec<Tracked>,
    /// Whether the rules are those of today's configuration.
    pub(crate) is_bound: bool,
}

stored! { Alerts, version 1 { rules: Vec<Tracked> } scratch { is_bound } }

/// One rule for one target.
#[derive(Clone, Debug)]
struct Tracked {
    name: String,
    column: usize,
    /// None if the rule has been removed, and its alert is yet to be resolved.
    condition: Option<Condition>,
    limit: Option<f64>,
    /// While it fires, the observation after which it began to, and the crossing that was expected.
    open: Option<(Observed, Option<Time>)>,
    /// The observations since the limit was last compared with all the steps.
    unchecked: u32,
    debounce: Debounce,
}

stored! {
    Tracked, version 1 {
        name: String, column: usize, limit: Option<f64>, open: Option<(Observed, Option<Time>)>,
        unchecked: u32, debounce: Debounce,
    } scratch { condition }
}

impl Tracked {
    fn alert(
        &self,
        state: AlertState,
        (time, value): Observed,
        crossing: Option<Time>,
    ) -> Alert<()> {
        let (target, rule, limit) = (self.column, self.name.clone(), self.limit);
        Alert { key: (), target, time, state, rule, limit, crossing, value }
    }

    fn fire(&mut self, observed: Observed, crossing: Option<Time>) -> Alert<()> {
        (self.open, self.debounce) = (Some((observed, crossing)), Debounce::default());
        self.alert(AlertState::Firing, observed, crossing)
    }

    fn resolve(&mut self, observed: Observed) -> Option<Alert<()>> {
        self.debounce = Debounce::default();
        self.open.take().map(|_| self.alert(AlertState::Resolved, observed, None))
    }

    /// Whether a key that has had no value for a time that `exceeds` a given one must now fire it.
    fn is_overdue(&self, exceeds: impl Fn(Duration) -> bool) -> bool {
        self.open.is_none() && matches!(self.condition, Some(Condition::Silent(it)) if exceeds(it))
    }
}

impl Alerts {
    /// Takes up those of the `rules` that apply to `key`. Each keeps the state that it had.
    pub(crate) fn bind(&mut self, rules: &[ColumnRule], key: &str) {
        self.rules.iter_mut().for_each(|tracked| tracked.condition = None);
        for rule in rules.iter().filter(|rule| rule.applies_to(key)) {
            let ColumnRule { ref name, column, condition, .. } = *rule;
            let limit = if let Condition::Beyond(it) = condition { Some(it.value) } else { None };
            let condition = Some(condition);
            match self.rules.iter_mut().find(|it| it.column == column && it.name == *name) {
                Some(Tracked { condition: Some(_), .. }) => {}
                Some(stored) => (stored.condition, stored.limit) = (condition, limit),
                None => {
                    let (name, (open, unchecked, debounce)) = (name.clone(), Default::default());
                    let new = Tracked { name, column, condition, limit, open, unchecked, debounce };
                    self.rules.push(new);
                }
            }
        }
        self.rules.retain(|tracked| tracked.condition.is_some() || tracked.open.is_some());
        self.rules.shrink_to_fit();
        self.is_bound = true;
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.rules.is_empty()
    }

    /// The alerts that are firing, as they began.
    pub(crate) fn open(&self) -> impl Iterator<Item = Alert<()>> {
        self.rules.iter().filter_map(|tracked| {
            let (observed, crossing) = tracked.open?;
            Some(tracked.alert(AlertState::Firing, observed, crossing))
        })
    }

    pub(crate) fn has_open(&self) -> bool {
        self.rules.iter().any(|tracked| tracked.open.is_some())
    }

    /// The name and the limit of each rule for a `column` that has a limit.
    pub(crate) fn limits(&self, column: usize) -> impl Iterator<Item = (String, f64)> {
        let own = self.rules.iter().filter(move |it| it.column == column && it.condition.is_some());
        own.filter_map(|tracked| Some((tracked.name.clone(), tracked.limit?)))
    }

    /// Whether it must fire for a silence that `exceeds` a given time.
    pub(crate) fn is_overdue(&self, exceeds: impl Fn(Duration) -> bool) -> bool {
        self.rules.iter().any(|tracked| tracked.is_overdue(&exceeds))
    }

    /// Fires for a silence since the `last` observation, which `exceeds` a given time.
    pub(crate) fn fire_overdue(
        &mut self,
        last: Observed,
        exceeds: impl Fn(Duration) -> bool,
        give: impl FnMut(Alert<()>),
    ) {
        let overdue = self.rules.iter_mut().filter(|tracked| tracked.is_overdue(&exceeds));
        overdue.map(|tracked| tracked.fire(last, None)).for_each(give);
    }

    /// Takes note that the key has a value `now`. That ends a silence, which is first reported if the
    /// time since the `last` value shows one. It also ends the alerts of rules that are gone.
    pub(crate) fn arrive(
        &mut self,
        last: Option<Observed>,
        now: Observed,
        mut give: impl FnMut(Alert<()>),
    ) {
        if let Some(last) = last {
            let gap = now.0.since(last.0).unwrap_or(0.0);
            self.fire_overdue(last, |after| gap > now.0.span(after), &mut give);
        }
        for tracked in &mut self.rules {
            if tracked.open.is_some() && !matches!(tracked.condition, Some(Condition::Beyond(_))) {
                tracked.resolve(now).into_iter().for_each(&mut give);
            }
        }
    }

    /// Ends every alert, as the key is dropped. `last` gives a column's last observation.
    pub(crate) fn close(
        &mut self,
        last: impl Fn(usize) -> Option<Observed>,
        give: impl FnMut(Alert<()>),
    ) {
        let resolve = |it: &mut Tracked| it.resolve(last(it.column).or(it.open.map(|it| it.0))?);
        self.rules.iter_mut().filter_map(resolve).for_each(give);
    }

    /// Counts an observation of a `column`, and says whether its limits are to be compared with all
    /// its `steps`. They are at once if it is an anomaly, or if the `next` step may start or end an
    /// alert.
    #[inline]
    pub(crate) fn is_due(
        &mut self,
        column: usize,
        next: &Step,
        anomaly: bool,
        steps: usize,
    ) -> bool {
        let mut is_due = false;
        for tracked in self.rules.iter_mut().filter(|tracked| tracked.column == column) {
            let Some(Condition::Beyond(limit)) = tracked.condition else { continue };
            tracked.unchecked = tracked.unchecked.saturating_add(1);
            is_due |= anomaly
                || tracked.unchecked as usize >= steps / CHECKS
                || tracked.debounce.is_urgent(Reading::of(limit, next), tracked.open.is_some());
        }
        is_due
    }

    /// Compares the limits of a `column` with the `steps` that were forecast after an observation.
    pub(crate) fn check(
        &mut self,
        (column, now): (usize, Observed),
        (steps, time_of): (&[Step], impl Fn(usize) -> Option<Time>),
        mut give: impl FnMut(Alert<()>),
    ) {
        for tracked in self.rules.iter_mut().filter(|tracked| tracked.column == column) {
            let Some(Condition::Beyond(limit)) = tracked.condition else { continue };
            let passed = std::mem::take(&mut tracked.unchecked);
            if let Some(((_, fired_at), _)) = tracked.open {
                if tracked.debounce.resolves(limit, [fired_at, now.1], steps, passed) {
                    tracked.resolve(now).into_iter().for_each(&mut give);
                }
            } else if let Some(step) = tracked.debounce.fires(limit, now.1, steps) {
                give(tracked.fire(now, time_of(step)));
            }
        }
    }
}
