//! The `learn` stage.

use foreflow_models::parts::{Regression, Versioned};
use foreflow_models::{Model, Regressor, Windowed};
use serde::{Deserialize, Serialize};
use timely::dataflow::StreamVec;
use timely::order::TotalOrder;
use timely::progress::Timestamp;

use super::sample::all_fit;
use super::stage::{Made, Stage, keyed};
use super::{Embedded, Sample, Streams};
use crate::sealed::Sealed;
use crate::stream::with_state::Keyed;
use crate::{FleetConfig, Key};

/// A sample, and the point forecasts that followed it.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Learned<K> {
    /// The sample.
    pub sample: Sample<K>,
    /// For each of the key's models, what [`Model::forecast`] gave. If you change them, the
    /// intervals are calibrated on what you make of them.
    pub points: Vec<Vec<f64>>,
    pub(super) notes: Vec<Note>,
}

impl<K: Key> Keyed for Learned<K> {
    type Key = K;

    fn key(&self) -> &K {
        &self.sample.key
    }
}

/// What else the `score` stage needs of a model.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Note {
    /// If there was a gap before the sample, each target's forecast from the end of it, and its spread.
    pub(super) after_gap: Option<(Vec<f64>, Vec<f64>)>,
    /// How noisy the model expects the step of each point to be.
    pub(super) spreads: Vec<f64>,
    pub(super) warming: bool,
}

/// Trains each key's models.
pub trait Learn<'scope, T: Timestamp, K: Key, M>: Sealed {
    /// Has a key's models learn each sample, and adds their point forecasts to it. On [`Sample`]s
    /// this runs any model whole; on [`Embedded`] ones, the regressors of a [`Windowed`] model. It
    /// rejects a sample that does not fit the layout.
    ///
    /// ```
    /// use foreflow_models::{ForecastSettings, ModelSpec};
    /// use foreflow_operators::stages::{Learn, Order};
    /// use foreflow_operators::{FleetConfig, Layout, Reading};
    /// use timely::dataflow::operators::vec::{Map, ToStream};
    /// use timely::dataflow::operators::{Capture, capture::Extract};
    ///
    /// let config = FleetConfig::new(Layout::new(&["x"])?, &ModelSpec::new("last-value"))?;
    /// let config = config.with_settings(ForecastSettings::default().with_horizon(2)?);
    ///
    /// let captured = timely::example(move |scope| {
    ///     let (samples, _rejects) = [Reading::new((), [4.0])].to_stream(scope).order(&config);
    ///     let (learned, _rejects) = samples.learn(&config);
    ///     learned.map(|learned| format!("{:?}", learned.points[0])).capture()
    /// });
    /// assert_eq!(captured.extract()[0].1, ["[4.0, 4.0]"]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    fn learn(self, config: &FleetConfig<M>) -> Streams<'scope, T, K, Learned<K>>;
}

impl<'scope, T: Timestamp + TotalOrder, K: Key, M: Model> Learn<'scope, T, K, M>
    for StreamVec<'scope, T, Sample<K>>
{
    fn learn(self, config: &FleetConfig<M>) -> Streams<'scope, T, K, Learned<K>> {
        keyed::<T, K, M, Vec<Versioned<M>>>(self, config)
    }
}

impl<'scope, T: Timestamp + TotalOrder, K: Key, R: Regressor> Learn<'scope, T, K, Windowed<R>>
    for StreamVec<'scope, T, Embedded<K>>
{
    fn learn(self, config: &FleetConfig<Windowed<R>>) -> Streams<'scope, T, K, Learned<K>> {
        keyed::<T, K, _, Vec<Regression<R>>>(self, config)
    }
}

/// The `length` points and spreads that `forecast` writes.
fn points(length: usize, forecast: impl FnOnce(&mut [f64], &mut [f64])) -> (Vec<f64>, Vec<f64>) {
    let (mut points, mut spreads) = (vec![0.0; length], vec![1.0; length]);
    forecast(&mut points, &mut spreads);
    (points, spreads)
}

impl<K: Key, M: Model> Stage<K, M> for Vec<Versioned<M>> {
    const NAME: &'static str = "Learn";
    type In = Sample<K>;
    type Out = Learned<K>;

    fn new(config: &FleetConfig<M>) -> Self {
        let mut models = Vec::from_iter(config.models.iter().cloned().map(Versioned));
        Stage::<K, M>::adapt(&mut models, config);
        models
    }

    fn adapt(&mut self, config: &FleetConfig<M>) {
        self.iter_mut().for_each(|model| model.0.set_horizon(config.settings.horizon()));
    }

    fn take(&mut self, config: &FleetConfig<M>, sample: Sample<K>, made: &mut Made<K, Learned<K>>) {
        if let Err(refusal) = sample.check(config, true) {
            return made.rejects.push(sample.reject(refusal));
        }
        let horizon = config.settings.horizon();
        sample.look_ahead(config, &mut made.scratch.ahead);
        let context = made.scratch.ahead.context(config);
        let learned =
            self.iter_mut().zip(config.layout.groups()).map(|(Versioned(model), group)| {
                let after_gap = (sample.skipped > 0).then(|| {
                    model.skip(sample.skipped);
                    points(group.targets, |points, spreads| {
                        model.forecast_in(points, spreads, context)
                    })
                });
                model.learn_in(&sample.values_of(group), context);
                let (points, spreads) = points(group.targets * horizon, |points, spreads| {
                    model.forecast_in(points, spreads, context.next())
                });
                (points, Note { after_gap, spreads, warming: model.is_warming() })
            });
        let (points, notes) = learned.unzip();
        made.items.push(Learned { sample, points, notes });
    }
}

impl<K: Key, R: Regressor> Stage<K, Windowed<R>> for Vec<Regression<R>> {
    const NAME: &'static str = "Regress";
    type In = Embedded<K>;
    type Out = Learned<K>;

    fn new(config: &FleetConfig<Windowed<R>>) -> Self {
        config.models.iter().map(|model| model.parts().2.clone()).collect()
    }

    fn take(
        &mut self,
        config: &FleetConfig<Windowed<R>>,
        Embedded { sample, models }: Embedded<K>,
        made: &mut Made<K, Learned<K>>,
    ) {
        let horizon = config.settings.horizon();
        let fits = all_fit(&models, self, |vectors, own| {
            own.fits(&vectors.outlook, horizon)
                && vectors.outlook.vectors.len() == horizon * vectors.lesson.input.len()
        });
        if let Err(refusal) = sample.check(config, fits) {
            return made.rejects.push(sample.reject(refusal));
        }
        let learned = self.iter_mut().zip(models).map(|(regression, vectors)| {
            let targets = vectors.outlook.targets.len();
            let after_gap = vectors
                .gap
                .map(|gap| points(targets, |points, _| regression.forecast(&gap, points)));
            regression.learn(&vectors.lesson);
            let (points, spreads) = points(targets * horizon, |points, _| {
                regression.forecast(&vectors.outlook, points)
            });
            (points, Note { after_gap, spreads, warming: regression.is_warming() })
        });
        let (points, notes) = learned.unzip();
        made.items.push(Learned { sample, points, notes });
    }
}
