//! The `normalise` stage.

use foreflow_models::parts::Normaliser;
use foreflow_models::{Regressor, Windowed};
use serde::{Deserialize, Serialize};
use timely::dataflow::StreamVec;
use timely::order::TotalOrder;
use timely::progress::Timestamp;

use super::stage::{Made, Stage, keyed};
use super::{Sample, Streams};
use crate::sealed::Sealed;
use crate::stream::with_state::Keyed;
use crate::{FleetConfig, Key};

/// A sample, and the scale on which it is to be learned.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Normalised<K> {
    /// The sample, in its own units.
    pub sample: Sample<K>,
    /// For each of the key's models and each variate that it reads, targets first: the values that
    /// count as 0 and as 1. Change them to scale in another way.
    pub ranges: Vec<Vec<(f64, f64)>>,
}

impl<K: Key> Keyed for Normalised<K> {
    type Key = K;

    fn key(&self) -> &K {
        &self.sample.key
    }
}

/// Finds the scale of each key's variates.
pub trait Normalise<'scope, T: Timestamp, K: Key>: Sealed {
    /// Adds to each sample the least and the greatest value in the window of each variate, the
    /// sample's own included. It rejects a sample that does not fit the layout.
    ///
    /// ```
    /// use foreflow_models::{EplLearner, ModelSpec, Window, Windowed};
    /// use foreflow_operators::stages::{Normalise, Order};
    /// use foreflow_operators::{FleetConfig, Layout, Reading};
    /// use timely::dataflow::operators::vec::{Map, ToStream};
    /// use timely::dataflow::operators::{Capture, capture::Extract};
    ///
    /// let window = Window::default().with_length(2)?;
    /// let learner = |inputs| EplLearner::new(&ModelSpec::new("epl-krls"), inputs);
    /// let config =
    ///     FleetConfig::with_model(Layout::new(&["x"])?, |shape| Windowed::new(shape, window, learner))?;
    /// let readings = [1.0, 5.0, 3.0].map(|x| Reading::new((), [x]));
    ///
    /// let captured = timely::example(move |scope| {
    ///     let (samples, _rejects) = readings.to_stream(scope).order(&config);
    ///     let (normalised, _rejects) = samples.normalise(&config);
    ///     normalised.map(|normalised| format!("{:?}", normalised.ranges[0][0])).capture()
    /// });
    /// assert_eq!(captured.extract()[0].1, ["(1.0, 1.0)", "(1.0, 5.0)", "(3.0, 5.0)"]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    fn normalise<R: Regressor>(
        self,
        config: &FleetConfig<Windowed<R>>,
    ) -> Streams<'scope, T, K, Normalised<K>>;
}

impl<'scope, T: Timestamp + TotalOrder, K: Key> Normalise<'scope, T, K>
    for StreamVec<'scope, T, Sample<K>>
{
    fn normalise<R: Regressor>(
        self,
        config: &FleetConfig<Windowed<R>>,
    ) -> Streams<'scope, T, K, Normalised<K>> {
        keyed::<T, K, _, Vec<Normaliser>>(self, config)
    }
}

impl<K: Key, R: Regressor> Stage<K, Windowed<R>> for Vec<Normaliser> {
    const NAME: &'static str = "Normalise";
    type In = Sample<K>;
    type Out = Normalised<K>;

    fn new(config: &FleetConfig<Windowed<R>>) -> Self {
        config.models.iter().map(|model| model.parts().0.clone()).collect()
    }

    fn take(
        &mut self,
        config: &FleetConfig<Windowed<R>>,
        sample: Sample<K>,
        made: &mut Made<K, Normalised<K>>,
    ) {
        if let Err(refusal) = sample.check(config, true) {
            return made.rejects.push(sample.reject(refusal));
        }
        let mut ranges = vec![Vec::new(); self.len()];
        let groups = self.iter_mut().zip(config.layout.groups());
        for ((normaliser, group), ranges) in groups.zip(&mut ranges) {
            normaliser.push(&sample.values_of(group), ranges);
        }
        made.items.push(Normalised { sample, ranges });
    }
}
