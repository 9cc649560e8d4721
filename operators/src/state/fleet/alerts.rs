//! A fleet's alert rules, its open alerts, and its watch for silent keys.

use std::time::Duration;

use foreflow_models::Model;

use super::Fleet;
use super::key_state::KeyState;
use crate::config::alerts::{ColumnRule, Condition};
use crate::state::alerts::Alerts;
use crate::state::parts::Tick;
use crate::state::series::Series;
use crate::{Alert, AlertRule, ConfigError, Emit, Forecasts, Observations};

impl<M: Model> Fleet<M> {
    /// Raises [alerts](Forecasts::alerts) by these `rules`. Call it before a restore. A stored alert
    /// whose rule is gone is resolved at its key's next value.
    ///
    /// ```
    /// use foreflow_models::ModelSpec;
    /// use foreflow_operators::{AlertRule, Fleet, FleetConfig, Layout, Observations};
    ///
    /// let config = FleetConfig::new(Layout::new(&["disk"])?, &ModelSpec::new("auto"))?;
    /// let fleet = Fleet::new(config).with_horizon("50".parse()?)?;
    /// let mut fleet = fleet.with_alerts(&[AlertRule::above(90.0)])?;
    /// let mut batch = Observations::new();
    /// (0..400).for_each(|step| batch.push("db1", None, &[f64::from(step) / 5.0 + 5.0]));
    ///
    /// let (forecasts, _rejects) = fleet.learn(&[batch]);
    /// let [alert] = forecasts.alerts() else { panic!("it fires once") };
    /// assert!((alert.crossing.unwrap().magnitude() - 426.0).abs() < 5.0);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If a rule names a target that the layout lacks, or has no usable limit or time.
    pub fn with_alerts(mut self, rules: &[AlertRule]) -> Result<Fleet<M>, ConfigError> {
        self.config.alerts = ColumnRule::all(rules, &self.config.layout)?;
        Ok(self)
    }

    /// Says whether a key can be silent by a pipeline's clock. One in a file cannot.
    #[doc(hidden)]
    #[must_use]
    pub fn with_live_input(self, is_live: bool) -> Fleet<M> {
        Fleet { is_live, ..self }
    }

    /// The alerts that are firing, as they began, in no order. This visits every key.
    pub fn open_alerts(&self) -> impl Iterator<Item = Alert> {
        self.store.iter().flat_map(|(key, state)| open(key, &state.series))
    }

    /// Those of one `key`.
    pub fn alerts_of(&self, key: &str) -> Vec<Alert> {
        self.series(key).into_iter().flat_map(|series| open(key, series)).collect()
    }

    /// The name and the limit of each rule that applies to the column `target` of `key`.
    #[doc(hidden)]
    pub fn alert_limits(&self, key: &str, target: usize) -> Vec<(String, f64)> {
        let alerts = self.series(key).and_then(|series| series.alerts.as_deref());
        alerts.into_iter().flat_map(|alerts| alerts.limits(target)).collect()
    }

    pub(crate) fn watches_silence(&self) -> bool {
        self.config.alerts.iter().any(ColumnRule::is_about_silence)
    }

    /// Whether it has anything to give when the input ends, beside buffered observations.
    pub(crate) fn has_ending(&self) -> bool {
        self.config.emit == Emit::Last || self.watches_silence()
    }

    /// How often it wants a tick that watches the clock.
    pub(crate) fn watch_interval(&self) -> Option<Duration> {
        let silences = self.config.alerts.iter().filter_map(|rule| match rule.condition {
            Condition::Silent(after) if self.is_live => Some(after),
            _ => None,
        });
        let shortest = silences.chain(self.key_ttl).min()?;
        Some((shortest / 10).clamp(Duration::from_millis(100), Duration::from_secs(10)))
    }

    /// Follows the times of a `batch`, if a rule needs them.
    pub(crate) fn follow(&mut self, batch: &Observations) {
        if self.watches_silence() {
            self.frontier.extend(batch.iter().filter_map(|row| row.time));
        }
    }

    /// Gives what a `tick` makes due, after its batch.
    pub(crate) fn after_batch(&mut self, tick: &Tick) -> Forecasts {
        if tick.watched_since > 0 {
            self.watch(tick.watched_since);
        }
        if tick.finished {
            return self.finish();
        }
        if tick.release == u64::MAX {
            self.emit_last();
        }
        self.take_output().0
    }

    /// Drops the expired keys that have open alerts, and alerts for the keys that are silent by the
    /// clock. Only the time `since` a clock reading counts as silence.
    fn watch(&mut self, since: u64) {
        for slot in self.store.select(|state| state.has_open_alerts() && self.has_expired(state)) {
            self.forget(slot);
        }
        if self.is_live && self.watches_silence() {
            let clock = self.clock;
            self.alert_silent(|series, after| {
                u128::from(clock.saturating_sub(series.seen_at.max(since))) > after.as_millis()
            });
        }
    }

    /// Alerts for the keys whose last value is too long before the end of the input.
    pub(super) fn alert_left_behind(&mut self) {
        let Some(end) = self.frontier.time().filter(|_| self.watches_silence()) else { return };
        self.alert_silent(|series, after| {
            series.last_heard().and_then(|(time, _)| end.since(time)) > Some(end.span(after))
        });
    }

    /// Alerts for the keys whose silence `exceeds` the time of one of their rules.
    fn alert_silent(&mut self, exceeds: impl Fn(&Series<M>, Duration) -> bool) {
        let is_overdue = |state: &KeyState<M>| {
            state.series.is_overdue(|after| exceeds(&state.series, after))
                && !self.has_expired(state)
        };
        for slot in self.store.select(is_overdue) {
            let (key, KeyState { series, .. }) = self.store.change(slot);
            series.fire_overdue(key, &exceeds, &mut self.output);
        }
    }
}

fn open<'a, M>(key: &'a str, series: &'a Series<M>) -> impl Iterator<Item = Alert> + 'a {
    let alerts = series.alerts.as_deref().into_iter().flat_map(Alerts::open);
    alerts.map(|alert| alert.with_key(key.to_owned()))
}
