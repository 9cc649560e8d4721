//! The `forecast` operator, for keys of any type.

use foreflow_models::Model;
use timely::dataflow::StreamVec;
use timely::order::TotalOrder;
use timely::progress::Timestamp;

use super::Streams;
use super::stage::{Made, Stage, keyed};
use crate::sealed::Sealed;
use crate::state::series::Series;
use crate::{FleetConfig, Key, Prediction, Reading, Rejected};

/// Forecasts a stream of readings.
pub trait ForecastReadings<'scope, T: Timestamp, K: Key>: Sealed {
    /// Does the work of all the stages in one operator. There is a prediction for each accepted
    /// reading, or resampled step, and each target that has a value in it.
    ///
    /// The numbers are those that [`ForecastStream`](crate::ForecastStream) gives. That is faster,
    /// as its batches need no allocation for each record, but its keys are text.
    ///
    /// ```
    /// use foreflow_models::ModelSpec;
    /// use foreflow_operators::stages::ForecastReadings;
    /// use foreflow_operators::{FleetConfig, Layout, Reading};
    /// use timely::dataflow::operators::vec::{Map, ToStream};
    /// use timely::dataflow::operators::{Capture, capture::Extract};
    ///
    /// let config = FleetConfig::new(Layout::new(&["load"])?, &ModelSpec::new("last-value"))?;
    /// let readings = [(7_u32, 0.5), (8, 0.1), (7, 0.6)].map(|(host, load)| Reading::new(host, [load]));
    ///
    /// let captured = timely::example(|scope| {
    ///     let (predictions, _rejects) = readings.to_stream(scope).forecast(config);
    ///     predictions.map(|made| format!("{} {:?}", made.key, made.expected)).capture()
    /// });
    /// assert_eq!(captured.extract()[0].1, ["7 None", "7 Some(0.5)", "8 None"]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    fn forecast<M: Model>(self, config: FleetConfig<M>) -> Streams<'scope, T, K, Prediction<K>>;
}

impl<'scope, T: Timestamp + TotalOrder, K: Key> ForecastReadings<'scope, T, K>
    for StreamVec<'scope, T, Reading<K>>
{
    fn forecast<M: Model>(self, config: FleetConfig<M>) -> Streams<'scope, T, K, Prediction<K>> {
        keyed::<T, K, M, Series<M>>(self, &config)
    }
}

impl<K: Key, M: Model> Stage<K, M> for Series<M> {
    const NAME: &'static str = "Forecast";
    type In = Reading<K>;
    type Out = Prediction<K>;

    fn new(config: &FleetConfig<M>) -> Series<M> {
        Series::new(config)
    }

    fn adapt(&mut self, config: &FleetConfig<M>) {
        Series::adapt(self, config);
    }

    fn take(
        &mut self,
        config: &FleetConfig<M>,
        reading: Reading<K>,
        made: &mut Made<K, Self::Out>,
    ) {
        self.observe(config, reading.observation(), &mut made.scratch);
        own(&reading.key, made);
    }

    fn see(&mut self, clock: u64) {
        self.seen_at = clock;
    }

    fn is_due(&self, before: u64) -> bool {
        Series::is_due(self, before)
    }

    fn holds(config: &FleetConfig<M>) -> bool {
        config.holds()
    }

    fn release(&mut self, config: &FleetConfig<M>, key: &K, made: &mut Made<K, Self::Out>) {
        Series::release(self, config, "", &mut made.scratch);
        own(key, made);
    }
}

/// Moves what a series has put in the scratch space to the output, under its `key`.
fn own<K: Key>(key: &K, Made { items, rejects, scratch }: &mut Made<K, Prediction<K>>) {
    items.extend(scratch.forecasts.iter().map(|record| Prediction::of(key.clone(), record)));
    scratch.forecasts.truncate(0);
    rejects.extend(scratch.rejects.drain(..).map(|reject| Rejected::of(key, reject)));
}
