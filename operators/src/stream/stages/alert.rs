//! The `alerts` stage.

use std::fmt::Display;

use timely::dataflow::StreamVec;
use timely::order::TotalOrder;
use timely::progress::Timestamp;

use super::FlatMapWithState;
use crate::config::alerts::ColumnRule;
use crate::sealed::Sealed;
use crate::state::alerts::Alerts;
use crate::{Alert, AlertRule, ConfigError, Key, Layout, Prediction};

/// Raises alerts on a stream of predictions.
pub trait RaiseAlerts<'scope, T: Timestamp, K>: Sealed {
    /// Compares each prediction with the limits of the `rules`, as
    /// [`Fleet::with_alerts`](crate::Fleet::with_alerts) does. A key is matched by how it is displayed.
    /// Checkpoints hold the open alerts.
    ///
    /// ```
    /// use foreflow_models::ModelSpec;
    /// use foreflow_operators::stages::{ForecastReadings, RaiseAlerts};
    /// use foreflow_operators::{AlertRule, FleetConfig, Layout, Reading};
    /// use timely::dataflow::operators::vec::{Map, ToStream};
    /// use timely::dataflow::operators::{Capture, capture::Extract};
    ///
    /// let layout = Layout::new(&["load"])?;
    /// let config = FleetConfig::new(layout.clone(), &ModelSpec::new("last-value"))?;
    /// let readings = [0.5, 0.6, 1.3, 1.4].map(|load| Reading::new(7_u32, [load]));
    ///
    /// let captured = timely::example(move |scope| {
    ///     let (predictions, _rejects) = readings.to_stream(scope).forecast(config);
    ///     let alerts = predictions.alerts(&layout, &[AlertRule::above(1.0)]).expect("the rule fits");
    ///     alerts.map(|alert| format!("{} {} at {}", alert.key, alert.rule, alert.time)).capture()
    /// });
    /// assert_eq!(captured.extract()[0].1, ["7 above 1 at 2"]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If a rule does not fit the `layout`, or is about silence, which only a fleet can see.
    fn alerts(
        self,
        layout: &Layout,
        rules: &[AlertRule],
    ) -> Result<StreamVec<'scope, T, Alert<K>>, ConfigError>;
}

impl<'scope, T: Timestamp + TotalOrder, K: Key + Display> RaiseAlerts<'scope, T, K>
    for StreamVec<'scope, T, Prediction<K>>
{
    fn alerts(
        self,
        layout: &Layout,
        rules: &[AlertRule],
    ) -> Result<StreamVec<'scope, T, Alert<K>>, ConfigError> {
        let rules = ColumnRule::all(rules, layout)?;
        if let Some(ColumnRule { name, .. }) = rules.iter().find(|rule| rule.is_about_silence()) {
            let cause = format!("the alert `{name}` cannot be judged by predictions");
            return Err(ConfigError(format!("{cause}; give it to Fleet::with_alerts")));
        }
        Ok(self.flat_map_with_state("alerts", move |state: &mut Option<Alerts>, made| {
            let Prediction { key, target, time, value, anomaly, steps, step_times, .. } = made;
            let (alerts, mut raised) = (state.get_or_insert_default(), Vec::new());
            if !alerts.is_bound {
                alerts.bind(&rules, &key.to_string());
            }
            let mut give = |alert: Alert<()>| raised.push(alert.with_key(key.clone()));
            alerts.arrive(None, (time, value), &mut give);
            if steps.first().is_some_and(|next| alerts.is_due(target, next, anomaly, steps.len())) {
                let time_of = |step: usize| *step_times.get(step)?;
                alerts.check((target, (time, value)), (&steps, time_of), give);
            }
            raised
        }))
    }
}
