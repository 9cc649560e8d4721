//! The `resample` stage.

use foreflow_models::Model;
use serde::{Deserialize, Serialize};
use timely::dataflow::StreamVec;
use timely::order::TotalOrder;
use timely::progress::Timestamp;

use super::order::Steps;
use super::stage::{Made, Stage, keyed};
use super::{Sample, Streams};
use crate::sealed::Sealed;
use crate::timeline::{Row, Timeline};
use crate::{FleetConfig, Key};

/// Gathers each key's samples into regular steps.
pub trait Resample<'scope, T: Timestamp, K: Key>: Sealed {
    /// Gives out one sample for each step of the [resampling](FleetConfig::with_resampling) of
    /// `config`, fills short gaps and counts the steps of longer ones. It rejects a step that proves
    /// to come from a wrong clock. If `config` does not resample, the samples pass as they are.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// use foreflow_models::ModelSpec;
    /// use foreflow_operators::stages::{Order, Resample};
    /// use foreflow_operators::{Aggregate, FleetConfig, Layout, Reading, Time};
    /// use timely::dataflow::operators::vec::{Map, ToStream};
    /// use timely::dataflow::operators::{Capture, capture::Extract};
    ///
    /// let config = FleetConfig::new(Layout::new(&["sales"])?, &ModelSpec::new("auto"))?;
    /// let config = config.with_resampling(Duration::from_secs(10), &[Aggregate::Sum], 1)?;
    /// let sales = [11.0, 14.0, 38.0].map(|time| Reading::new((), [1.0]).at(Time::Number(time)));
    ///
    /// let captured = timely::example(move |scope| {
    ///     let (samples, _rejects) = sales.to_stream(scope).order(&config);
    ///     let (steps, _rejects) = samples.resample(&config);
    ///     steps.map(|step| format!("{}: {}", step.time, step.values[0])).capture()
    /// });
    /// assert_eq!(captured.extract()[0].1, ["10: 2", "20: 0", "30: 1"]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    fn resample<M: Model>(self, config: &FleetConfig<M>) -> Streams<'scope, T, K, Sample<K>>;
}

impl<'scope, T: Timestamp + TotalOrder, K: Key> Resample<'scope, T, K>
    for StreamVec<'scope, T, Sample<K>>
{
    fn resample<M: Model>(self, config: &FleetConfig<M>) -> Streams<'scope, T, K, Sample<K>> {
        keyed::<T, K, M, Grid>(self, config)
    }
}

/// A timeline in which nothing waits for order.
#[derive(Serialize, Deserialize)]
struct Grid(Timeline);

impl<K: Key, M> Stage<K, M> for Grid {
    const NAME: &'static str = "Resample";
    type In = Sample<K>;
    type Out = Sample<K>;

    fn new(_: &FleetConfig<M>) -> Grid {
        Grid(Timeline::default())
    }

    fn take(&mut self, config: &FleetConfig<M>, sample: Sample<K>, made: &mut Made<K, Sample<K>>) {
        if let Err(refusal) = sample.check(config, true) {
            return made.rejects.push(sample.reject(refusal));
        }
        if config.resampling.is_none() {
            return made.items.push(sample);
        }
        let mut stepper = self.0.stepper(config, Steps { config, key: &sample.key, made });
        if sample.restarts {
            stepper.restart();
        }
        let row = Row { time: sample.time, origin: sample.origin, values: &sample.values };
        let is_ahead = config.is_given_ahead(row.values);
        let taken = if is_ahead { stepper.take_ahead(row, None) } else { stepper.pass(row, true) };
        if let Err(refusal) = taken {
            made.rejects.push(sample.reject(refusal));
        }
    }

    fn holds(config: &FleetConfig<M>) -> bool {
        config.resampling.is_some()
    }

    fn release(&mut self, config: &FleetConfig<M>, key: &K, made: &mut Made<K, Sample<K>>) {
        self.0.stepper(config, Steps { config, key, made }).release();
    }
}
