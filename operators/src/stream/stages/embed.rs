//! The `embed` stage.

use foreflow_models::parts::{Embedder, Lesson, Outlook};
use foreflow_models::{Regressor, Windowed};
use serde::{Deserialize, Serialize};
use timely::dataflow::StreamVec;
use timely::order::TotalOrder;
use timely::progress::Timestamp;

use super::sample::all_fit;
use super::stage::{Made, Stage, keyed};
use super::{Normalised, Sample, Streams};
use crate::sealed::Sealed;
use crate::stream::with_state::Keyed;
use crate::{FleetConfig, Key};

/// A sample, and the scaled delay vectors to learn and to forecast from.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Embedded<K> {
    /// The sample, in its own units.
    pub sample: Sample<K>,
    pub(super) models: Vec<Vectors>,
}

impl<K: Key> Keyed for Embedded<K> {
    type Key = K;

    fn key(&self) -> &K {
        &self.sample.key
    }
}

/// What one model needs of a sample.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Vectors {
    /// The outlook for one step, from the end of the gap before the sample.
    pub(super) gap: Option<Outlook>,
    pub(super) lesson: Lesson,
    pub(super) outlook: Outlook,
}

impl<K> Embedded<K> {
    /// For each of the key's models: the delay vectors before the sample, each oldest first and
    /// laid end to end, and the scaled targets that they led to. A target is NaN if it or the value
    /// before it is missing.
    pub fn lessons(&self) -> impl Iterator<Item = (&[f64], &[f64])> {
        self.models.iter().map(|model| (&model.lesson.input[..], &model.lesson.targets[..]))
    }
}

/// Turns each key's recent past into delay vectors.
pub trait Embed<'scope, T: Timestamp, K: Key>: Sealed {
    /// Adds to each sample the delay vectors before and after it, all scaled by its ranges. It
    /// rejects a sample whose values or ranges do not fit the layout.
    ///
    /// ```
    /// use foreflow_models::{EplLearner, ModelSpec, Window, Windowed};
    /// use foreflow_operators::stages::{Embed, Normalise, Order};
    /// use foreflow_operators::{FleetConfig, Layout, Reading};
    /// use timely::dataflow::operators::vec::{Map, ToStream};
    /// use timely::dataflow::operators::{Capture, capture::Extract};
    ///
    /// let window = Window::default().with_embedding(2, 2)?;
    /// let learner = |inputs| EplLearner::new(&ModelSpec::new("epl-krls"), inputs);
    /// let config =
    ///     FleetConfig::with_model(Layout::new(&["x"])?, |shape| Windowed::new(shape, window, learner))?;
    /// let readings = [10.0, 14.0, 12.0, 11.0].map(|x| Reading::new((), [x]));
    ///
    /// let captured = timely::example(move |scope| {
    ///     let (samples, _rejects) = readings.to_stream(scope).order(&config);
    ///     let (embedded, _rejects) = samples.normalise(&config).0.embed(&config);
    ///     embedded.map(|it| format!("{} {:?}", it.sample.time, it.lessons().next())).capture()
    /// });
    /// assert_eq!(captured.extract()[0].1[3], "3 Some(([0.0, 0.5], [0.25]))");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    fn embed<R: Regressor>(
        self,
        config: &FleetConfig<Windowed<R>>,
    ) -> Streams<'scope, T, K, Embedded<K>>;
}

impl<'scope, T: Timestamp + TotalOrder, K: Key> Embed<'scope, T, K>
    for StreamVec<'scope, T, Normalised<K>>
{
    fn embed<R: Regressor>(
        self,
        config: &FleetConfig<Windowed<R>>,
    ) -> Streams<'scope, T, K, Embedded<K>> {
        keyed::<T, K, _, Vec<Embedder>>(self, config)
    }
}

impl<K: Key, R: Regressor> Stage<K, Windowed<R>> for Vec<Embedder> {
    const NAME: &'static str = "Embed";
    type In = Normalised<K>;
    type Out = Embedded<K>;

    fn new(config: &FleetConfig<Windowed<R>>) -> Self {
        config.models.iter().map(|model| model.parts().1.clone()).collect()
    }

    fn take(
        &mut self,
        config: &FleetConfig<Windowed<R>>,
        Normalised { sample, ranges }: Normalised<K>,
        made: &mut Made<K, Embedded<K>>,
    ) {
        let groups = config.layout.groups();
        let fits = all_fit(&ranges, groups, |ranges, group| {
            all_fit(ranges, &group.columns, |(min, max), _| {
                min.is_finite() && max.is_finite() && min <= max
            })
        });
        if let Err(refusal) = sample.check(config, fits) {
            return made.rejects.push(sample.reject(refusal));
        }
        let models = self.iter_mut().zip(groups).zip(&ranges).map(|((embedder, group), ranges)| {
            let mut vectors = Vectors::default();
            if sample.skipped > 0 {
                embedder.skip(sample.skipped);
                embedder.look_ahead(1, vectors.gap.insert(Outlook::default()));
            }
            embedder.push(&sample.values_of(group), ranges, &mut vectors.lesson);
            embedder.look_ahead(config.settings.horizon(), &mut vectors.outlook);
            vectors
        });
        made.items.push(Embedded { models: models.collect(), sample });
    }
}
