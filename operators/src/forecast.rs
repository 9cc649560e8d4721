//! The `forecast` operator.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use foreflow_models::Model;
use timely::dataflow::StreamVec;
use timely::dataflow::channels::pact::{Exchange, Pipeline};
use timely::dataflow::operators::Capability;
use timely::dataflow::operators::generic::OutputBuilder;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;
use timely::dataflow::operators::generic::operator::empty;
use timely::dataflow::operators::vec::Map;
use timely::order::TotalOrder;
use timely::progress::Timestamp;

use crate::{Fleet, FleetConfig, Forecasts, Observations, Reject};

/// Forecasts a Timely stream of observations.
pub trait ForecastStream<'scope, T: Timestamp>: sealed::Sealed {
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

mod sealed {
    pub trait Sealed {}
}

impl<T: Timestamp> sealed::Sealed for StreamVec<'_, T, Observations> {}

impl<'scope, T: Timestamp + TotalOrder> ForecastStream<'scope, T>
    for StreamVec<'scope, T, Observations>
{
    type Forecasts = Forecasts;
    type Rejects = Reject;

    fn forecast<M: Model>(
        self,
        config: FleetConfig<M>,
    ) -> (StreamVec<'scope, T, Forecasts>, StreamVec<'scope, T, Reject>) {
        let ticks = empty(self.scope());
        forecast_into(self, ticks, Rc::new(RefCell::new(Fleet::new(config))))
    }
}

/// What a worker must know of a batch besides its observations.
#[derive(Clone, Copy, Debug)]
pub struct Tick {
    /// The batch's clock reading, in milliseconds.
    pub clock: u64,
    /// Keys last seen before this clock reading give up what they hold, once the batch is learned.
    pub release: u64,
    /// Whether to begin a snapshot once the batch is learned.
    pub snapshot: bool,
}

/// What has arrived for a timestamp that is not yet complete.
struct Pending<T: Timestamp> {
    forecasts: Capability<T>,
    rejects: Capability<T>,
    batches: Vec<Observations>,
    tick: Option<Tick>,
}

/// [`ForecastStream::forecast`], on a fleet that the caller also holds, so that it can restore it
/// and take its snapshots. Every worker must be given the same `ticks`.
pub fn forecast_into<'scope, T: Timestamp + TotalOrder, M: Model>(
    observations: StreamVec<'scope, T, Observations>,
    ticks: StreamVec<'scope, T, Tick>,
    fleet: Rc<RefCell<Fleet<M>>>,
) -> (StreamVec<'scope, T, Forecasts>, StreamVec<'scope, T, Reject>) {
    let mut builder = OperatorBuilder::new("Forecast".to_owned(), observations.scope());
    let workers = observations.scope().peers();
    let addressed = observations.flat_map(move |batch| {
        (0_u64..).zip(batch.split(workers)).filter(|(_, batch)| !batch.is_empty())
    });
    let by_worker = Exchange::new(|(worker, _): &(u64, Observations)| *worker);
    let mut observations = builder.new_input(addressed, by_worker);
    let mut ticks = builder.new_input(ticks, Pipeline);
    let (forecasts, forecast_stream) = builder.new_output();
    let (rejects, reject_stream) = builder.new_output();
    let (mut forecasts, mut rejects) =
        (OutputBuilder::from(forecasts), OutputBuilder::from(rejects));

    let mut pending: BTreeMap<T, Pending<T>> = BTreeMap::new();
    builder.build(move |_| {
        move |frontiers| {
            observations.for_each(|capability, batches: &mut Vec<(u64, Observations)>| {
                if let Some(pending) = hold(&mut pending, &capability) {
                    pending.batches.extend(batches.drain(..).map(|(_, batch)| batch));
                }
            });
            ticks.for_each(|capability, ticks: &mut Vec<Tick>| {
                if let Some(pending) = hold(&mut pending, &capability) {
                    pending.tick = ticks.pop();
                }
            });
            while let Some(first) = pending.first_entry()
                && frontiers.iter().all(|frontier| !frontier.less_equal(first.key()))
            {
                let mut complete = first.remove();
                let (made, mut refused) = complete.learn(&mut fleet.borrow_mut());
                if !made.is_empty() {
                    forecasts
                        .activate()
                        .session(&complete.forecasts)
                        .give_container(&mut vec![made]);
                }
                if !refused.is_empty() {
                    rejects.activate().session(&complete.rejects).give_container(&mut refused);
                }
            }
        }
    });
    (forecast_stream, reject_stream)
}

fn hold<'a, T: Timestamp + TotalOrder>(
    pending: &'a mut BTreeMap<T, Pending<T>>,
    capability: &timely::dataflow::operators::InputCapability<T>,
) -> Option<&'a mut Pending<T>> {
    let time = capability.least()?;
    Some(pending.entry(time.clone()).or_insert_with(|| Pending {
        forecasts: capability.delayed(time, 0),
        rejects: capability.delayed(time, 1),
        batches: Vec::new(),
        tick: None,
    }))
}

impl<T: Timestamp> Pending<T> {
    fn learn<M: Model>(&mut self, fleet: &mut Fleet<M>) -> (Forecasts, Vec<Reject>) {
        if let Some(tick) = self.tick {
            fleet.set_clock(tick.clock);
        }
        self.batches.sort_by_key(|batch| batch.source());
        let learned =
            fleet.learn_and_release(&self.batches, self.tick.map_or(0, |tick| tick.release));
        if self.tick.is_some_and(|tick| tick.snapshot) {
            fleet.begin_snapshot();
        }
        learned
    }
}
