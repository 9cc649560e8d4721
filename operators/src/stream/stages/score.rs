//! The `score` stage.

use foreflow_models::parts::Scorer;
use foreflow_models::{Forecast, Model};
use timely::dataflow::StreamVec;
use timely::order::TotalOrder;
use timely::progress::Timestamp;

use super::sample::all_fit;
use super::stage::{Made, Stage, keyed};
use super::{Learned, Streams};
use crate::sealed::Sealed;
use crate::{FleetConfig, Key, Prediction};

/// Judges each key's point forecasts against what follows them.
pub trait Score<'scope, T: Timestamp, K: Key>: Sealed {
    /// Makes a prediction for each target that has a value in a sample: what was expected of it,
    /// whether it is an anomaly, and its forecasts within their bounds, with calibrated intervals.
    /// It rejects a sample whose values or points do not fit the layout and the horizon.
    ///
    /// ```
    /// use foreflow_models::ModelSpec;
    /// use foreflow_operators::stages::{Learn, Order, Score};
    /// use foreflow_operators::{FleetConfig, Layout, Reading};
    /// use timely::dataflow::operators::vec::{Filter, Map, ToStream};
    /// use timely::dataflow::operators::{Capture, capture::Extract};
    ///
    /// let config = FleetConfig::new(Layout::new(&["x"])?, &ModelSpec::new("last-value"))?;
    /// let values = (0..50).map(|step| f64::from(step % 2)).chain([30.0]);
    ///
    /// let captured = timely::example(move |scope| {
    ///     let (samples, _rejects) = values.map(|x| Reading::new((), [x])).to_stream(scope).order(&config);
    ///     let (predictions, _rejects) = samples.learn(&config).0.score(&config);
    ///     predictions.filter(|made| made.anomaly).map(|made| made.time.to_string()).capture()
    /// });
    /// assert_eq!(captured.extract()[0].1, ["50"]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    fn score<M: Model>(self, config: &FleetConfig<M>) -> Streams<'scope, T, K, Prediction<K>>;
}

impl<'scope, T: Timestamp + TotalOrder, K: Key> Score<'scope, T, K>
    for StreamVec<'scope, T, Learned<K>>
{
    fn score<M: Model>(self, config: &FleetConfig<M>) -> Streams<'scope, T, K, Prediction<K>> {
        keyed::<T, K, M, Vec<Scorer>>(self, config)
    }
}

impl<K: Key, M> Stage<K, M> for Vec<Scorer> {
    const NAME: &'static str = "Score";
    type In = Learned<K>;
    type Out = Prediction<K>;

    fn new(config: &FleetConfig<M>) -> Self {
        let groups = config.layout.groups().iter();
        groups.map(|group| Scorer::new(group.targets, config.settings)).collect()
    }

    fn adapt(&mut self, config: &FleetConfig<M>) {
        self.iter_mut().for_each(|scorer| scorer.reconfigure(config.settings));
    }

    fn take(
        &mut self,
        config: &FleetConfig<M>,
        Learned { sample, points, notes }: Learned<K>,
        made: &mut Made<K, Prediction<K>>,
    ) {
        let (groups, horizon) = (config.layout.groups(), config.settings.horizon());
        let fits = notes.len() == groups.len()
            && all_fit(&points, groups, |points, group| points.len() == group.targets * horizon);
        if let Err(refusal) = sample.check(config, fits) {
            return made.rejects.push(sample.reject(refusal));
        }
        sample.look_ahead(config, &mut made.scratch.ahead);
        let (context, times) = (made.scratch.ahead.context(config), &made.scratch.ahead.times);
        let mut forecasts = Vec::new();
        for ((scorer, group), (points, note)) in
            self.iter_mut().zip(groups).zip(points.iter().zip(notes))
        {
            if let Some((points, spreads)) = &note.after_gap {
                scorer.skip(sample.skipped, points, spreads);
            }
            scorer.observe(
                (&sample.values_of(group), &context),
                (points, &note.spreads, note.warming),
                &mut forecasts,
            );
            let present = forecasts.drain(..).zip(&group.columns);
            for (forecast, &target) in present.filter(|(forecast, _)| !forecast.steps.is_empty()) {
                let intervals = forecast.all_intervals().to_vec();
                let Forecast { expected, anomaly, score, kind, warming, steps, .. } = forecast;
                made.items.push(Prediction {
                    key: sample.key.clone(),
                    target,
                    time: sample.time,
                    value: sample.values[target],
                    expected,
                    anomaly,
                    score,
                    kind,
                    warming,
                    steps,
                    step_times: times.clone(),
                    intervals,
                });
            }
        }
    }
}
