//! Which records a fleet gives out by itself, and the forecasts that it gives when asked.

use std::time::Duration;

use foreflow_models::Model;

use super::Fleet;
use super::key_state::KeyState;
use crate::state::series::{Output, Series};
use crate::{ConfigError, Emit, Forecasts, Horizon, shard_of};

impl<M: Model> Fleet<M> {
    /// Forecasts to this `horizon`, in place of that of its settings. Call it before a restore.
    ///
    /// # Errors
    /// If it is zero, or more steps than a forecast can have.
    pub fn with_horizon(mut self, horizon: Horizon) -> Result<Fleet<M>, ConfigError> {
        let steps = match horizon.checked()? {
            Horizon::Steps(steps) => (steps, None),
            Horizon::Span(span) => (1, Some(span)),
        };
        let settings = self.config.settings.with_horizon(steps.0);
        self.config.settings = settings.map_err(|error| ConfigError(error.to_string()))?;
        self.config.span = steps.1;
        Ok(self)
    }

    /// Gives out only some records, and does not compute the forecasts of the others.
    ///
    /// ```
    /// use foreflow_models::ModelSpec;
    /// use foreflow_operators::{Emit, Fleet, FleetConfig, Layout, Observations};
    ///
    /// let config = FleetConfig::new(Layout::new(&["temp"])?, &ModelSpec::new("last-value"))?;
    /// let mut fleet = Fleet::new(config).with_emit(Emit::Last)?;
    /// let mut batch = Observations::new();
    /// [39.0, 41.0, 40.5].iter().for_each(|temp| batch.push("EWR", None, &[*temp]));
    ///
    /// assert!(fleet.learn(&[batch]).0.is_empty());
    /// assert_eq!(Vec::from_iter(fleet.finish().iter().map(|last| last.value)), [40.5]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If the period of [`Emit::Every`] is zero.
    pub fn with_emit(mut self, emit: Emit) -> Result<Fleet<M>, ConfigError> {
        if emit == Emit::Every(Duration::ZERO) {
            return Err(ConfigError(
                "records cannot be emitted every 0s; give a longer time".into(),
            ));
        }
        (self.config.emit, self.config.keeps_last) = (emit, emit == Emit::Last);
        Ok(self)
    }

    /// Also gives out, for a monitor, the records that are not emitted.
    #[doc(hidden)]
    #[must_use]
    pub fn with_every_record(mut self, gives_all: bool) -> Fleet<M> {
        self.config.gives_all = gives_all;
        self
    }

    /// Emits no record, and stays ready to give [`Fleet::last_records`].
    #[doc(hidden)]
    #[must_use]
    pub fn with_records_on_demand(mut self) -> Fleet<M> {
        (self.config.emit, self.config.keeps_last) = (Emit::Alerts, true);
        self
    }

    /// Gives what is due at the end of the input, after any [`Fleet::flush`]: the records of
    /// [`Emit::Last`] that are yet to be emitted, and alerts for the keys that have fallen silent while
    /// others went on. An operator does this by itself.
    pub fn finish(&mut self) -> Forecasts {
        self.alert_left_behind();
        self.emit_last();
        self.take_output().0
    }

    pub(crate) fn emit_last(&mut self) {
        if self.config.emit != Emit::Last {
            return;
        }
        let is_due = |it: &KeyState<M>| it.series.has_pending() || it.series.timeline.is_holding();
        for slot in self.store.select(is_due) {
            let (key, KeyState { series, log }) = self.store.change(slot);
            self.output.forecasts.start_key(key, shard_of(key));
            log.iter().for_each(|log| self.output.forecasts.set_revision(log.revision()));
            series.stop_waiting(&self.config, key, &mut self.output);
            series.emit_last(&self.config, false, &mut self.output);
        }
    }

    /// Forecasts `key` now, and changes nothing. There is one record for each target that has had a
    /// value: its last, with steps that follow the key's latest step. Observations that lateness or
    /// resampling still hold do not count.
    ///
    /// With no `horizon` it is the fleet's own. Steps beyond that have not been learned from, so they
    /// are less accurate, and their intervals are extrapolated.
    ///
    /// ```
    /// use foreflow_models::ModelSpec;
    /// use foreflow_operators::{Fleet, FleetConfig, Horizon, Layout, Observations};
    ///
    /// let config = FleetConfig::new(Layout::new(&["temp"])?, &ModelSpec::new("last-value"))?;
    /// let (mut fleet, mut batch) = (Fleet::new(config), Observations::new());
    /// batch.push("EWR", None, &[39.0]);
    /// fleet.learn(&[batch]);
    ///
    /// let answer = fleet.forecast("EWR", Some(Horizon::Steps(3))).expect("it has the key");
    /// let steps = answer.iter().flat_map(|record| record.steps);
    /// assert_eq!(Vec::from_iter(steps.map(|step| step.value)), [39.0; 3]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// It is `None` if there is no such key, or the horizon is zero or too many steps.
    pub fn forecast(&self, key: &str, horizon: Option<Horizon>) -> Option<Forecasts> {
        let horizon = horizon.unwrap_or(self.config.horizon()).checked().ok()?;
        self.ask(key, |series, output| series.forecast(&self.config, horizon, output))
    }

    /// The last record of each target of `key`, as it would be emitted after a flush.
    #[doc(hidden)]
    pub fn last_records(&self, key: &str) -> Option<Forecasts> {
        self.ask(key, |series, output| {
            series.release(&self.config, key, output);
            output.forecasts.truncate(0);
            series.emit_last(&self.config, true, output);
        })
    }

    /// The [history](Model::history) that the model of `key` keeps of the column `target`.
    #[doc(hidden)]
    pub fn history(&self, key: &str, target: usize) -> Vec<f64> {
        let models = self.series(key).into_iter().flat_map(|series| &series.forecasters);
        let mut histories = models.zip(self.config.layout.groups()).filter_map(|(model, group)| {
            let place = group.columns[..group.targets].iter().position(|it| *it == target)?;
            let rows = model.model().history().into_iter();
            Some(rows.skip(place).step_by(group.columns.len()).collect())
        });
        histories.next().unwrap_or_default()
    }

    /// The number of steps of `key` so far, skipped ones included.
    #[doc(hidden)]
    pub fn steps(&self, key: &str) -> u64 {
        self.series(key).map_or(0, |series| series.steps)
    }

    /// What `answer` gives out from a copy of the state of `key`.
    fn ask(
        &self,
        key: &str,
        answer: impl FnOnce(&mut Series<M>, &mut Output),
    ) -> Option<Forecasts> {
        let (mut series, mut output) =
            (self.series(key)?.clone_without_alerts(), Output::default());
        series.stop_waiting(&self.config, key, &mut output);
        output.forecasts.truncate(0);
        output.forecasts.start_key(key, shard_of(key));
        answer(&mut series, &mut output);
        Some(output.forecasts)
    }
}
