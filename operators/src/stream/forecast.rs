//! The `forecast` operator.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use foreflow_models::Model;
use timely::dataflow::StreamVec;
use timely::dataflow::operators::vec::Map;
use timely::order::TotalOrder;
use timely::progress::Timestamp;

use crate::sealed::Sealed;
use crate::state::alerts::frontier::Frontier;
use crate::state::parts::Tick;
use crate::stream::in_order::{Logic, in_order};
use crate::{Fleet, FleetConfig, Forecasts, Observations, Reject, owner};

/// Forecasts a Timely stream of observations.
pub trait ForecastStream<'scope, T: Timestamp>: Sealed {
    /// The items of the stream of forecasts.
    type Forecasts;
    /// The items of the stream of rejects.
    type Rejects;

    /// Sends each key to one worker, which learns its observations in order of timestamp. Returns
    /// the forecasts and the rejects, at the timestamps of their observations.
    ///
    /// The records are the same on any number of workers, and however the input is cut into
    /// batches. No order between keys is promised. Observations wait until their timestamp is
    /// complete, and Timely has no back-pressure: a source must use a probe to bound them.
    /// What lateness and resampling hold is learned when the input ends.
    ///
    /// ```
    /// use foreflow_models::ModelSpec;
    /// use foreflow_operators::{FleetConfig, ForecastStream, Layout, Observations};
    /// use timely::dataflow::operators::{Capture, ToStream, capture::Extract, vec::Map};
    ///
    /// let config = FleetConfig::new(Layout::new(&["temp"])?, &ModelSpec::new("last-value"))?;
    /// let mut batch = Observations::new();
    /// batch.push("EWR", None, &[39.0]);
    /// batch.push("JFK", None, &[41.0]);
    ///
    /// let captured = timely::example(|scope| {
    ///     let (forecasts, _rejects) = [batch].to_stream(scope).container::<Vec<_>>().forecast(config);
    ///     forecasts
    ///         .flat_map(|batch| Vec::from_iter(batch.iter().map(|r| format!("{} {}", r.key, r.steps[0].value))))
    ///         .capture()
    /// });
    /// assert_eq!(captured.extract()[0].1, ["EWR 39", "JFK 41"]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    fn forecast<M: Model>(
        self,
        config: FleetConfig<M>,
    ) -> (StreamVec<'scope, T, Self::Forecasts>, StreamVec<'scope, T, Self::Rejects>);
}

impl<'scope, T: Timestamp + TotalOrder> ForecastStream<'scope, T>
    for StreamVec<'scope, T, Observations>
{
    type Forecasts = Forecasts;
    type Rejects = Reject;

    fn forecast<M: Model>(
        self,
        config: FleetConfig<M>,
    ) -> (StreamVec<'scope, T, Forecasts>, StreamVec<'scope, T, Reject>) {
        let label = config.label("fleet");
        self.forecast_into(&label, &Rc::new(Fleet::new(config).into()))
    }
}

/// Forecasts a Timely stream of observations with a [`Fleet`] that you also hold.
pub trait ForecastInto<'scope, T: Timestamp>: Sealed {
    /// As [`ForecastStream::forecast`], with a `fleet` that you have set up, and can query between
    /// the worker's steps. Give each worker its own. This is the operator that takes
    /// [`Fleet::with_emit`] and [`Fleet::with_alerts`].
    ///
    /// Checkpoints hold it under `name`, whatever its configuration. So a restart can add targets
    /// with [`Layout::add_targets`](crate::Layout::add_targets), but must keep the resampling.
    fn forecast_into<M: Model>(
        self,
        name: &str,
        fleet: &Rc<RefCell<Fleet<M>>>,
    ) -> (StreamVec<'scope, T, Forecasts>, StreamVec<'scope, T, Reject>);
}

impl<'scope, T: Timestamp + TotalOrder> ForecastInto<'scope, T>
    for StreamVec<'scope, T, Observations>
{
    fn forecast_into<M: Model>(
        self,
        name: &str,
        fleet: &Rc<RefCell<Fleet<M>>>,
    ) -> (StreamVec<'scope, T, Forecasts>, StreamVec<'scope, T, Reject>) {
        let (workers, own) = (self.scope().peers(), fleet.clone());
        let by_worker = self.flat_map(move |batch| {
            // A key is silent against the times of all the others, so every worker must hear of them.
            let mut own = own.borrow_mut();
            own.follow(&batch);
            let frontier = own.watches_silence().then_some(own.frontier);
            let parts = match &own.balancer {
                _ if workers == 1 => vec![batch],
                Some(balancer) => {
                    let owners = balancer.owners(&batch, workers);
                    batch.split(workers, |shard| owners[shard])
                }
                None => batch.split(workers, |shard| owner(shard, workers)),
            };
            let parts = parts.into_iter().enumerate();
            let wanted = parts.filter(move |(_, part)| frontier.is_some() || !part.is_empty());
            wanted.map(move |(worker, part)| (worker, part, frontier))
        });
        in_order(by_worker, name, fleet.clone())
    }
}

fn as_items((forecasts, rejects): (Forecasts, Vec<Reject>)) -> (Vec<Forecasts>, Vec<Reject>) {
    let has_any = !forecasts.is_empty() || !forecasts.alerts().is_empty();
    (Vec::from_iter(has_any.then_some(forecasts)), rejects)
}

impl<T, M: Model> Logic<T> for Fleet<M> {
    const NAME: &'static str = "Forecast";
    type In = (usize, Observations, Option<Frontier>);
    type Out = Forecasts;
    type Reject = Reject;

    fn shard((worker, ..): &Self::In) -> usize {
        *worker
    }

    fn changes((_, batch, _): &Self::In) -> usize {
        batch.len()
    }

    fn set_clock(&mut self, clock: u64) {
        self.advance_clock(clock);
    }

    fn needs_clock(&self) -> bool {
        self.key_ttl.is_some()
    }

    fn complete(&mut self, _: &T, batches: Vec<Self::In>) -> (Vec<Forecasts>, Vec<Reject>) {
        batches.iter().filter_map(|(.., it)| *it).for_each(|other| self.frontier.merge(other));
        let mut batches = Vec::from_iter(batches.into_iter().map(|(_, batch, _)| batch));
        batches.sort_by_key(Observations::source);
        as_items(self.learn(&batches))
    }

    fn holds(&self) -> bool {
        self.config.holds() || self.has_ending()
    }

    fn watch_interval(&self) -> Option<Duration> {
        Fleet::watch_interval(self)
    }

    fn after(&mut self, tick: &Tick) -> Vec<Forecasts> {
        as_items((self.after_batch(tick), Vec::new())).0
    }

    fn release(&mut self, before: u64) -> (Vec<Forecasts>, Vec<Reject>) {
        as_items(self.flush_idle(before))
    }
}
