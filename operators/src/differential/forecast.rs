//! The `forecast` operator on collections.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use differential_dataflow::consolidation::consolidate_updates;
use differential_dataflow::{AsCollection, VecCollection};
use foreflow_models::Model;
use timely::dataflow::StreamVec;
use timely::order::TotalOrder;
use timely::progress::Timestamp;

use super::multiset::Multiset;
use super::update::{Update, file_updates};
use crate::record::shard::shard_of_key;
use crate::sealed::Sealed;
use crate::state::envelope::StateError;
use crate::state::series::Output;
use crate::state::store::{KeyedStore, Stateful};
use crate::stream::in_order::{Logic, in_order};
use crate::{FleetConfig, Key, Prediction, Reading, Rejected};

/// Forecasts a collection of readings.
pub trait ForecastCollection<'scope, T: Timestamp, K: Key>: Sealed {
    /// Returns the predictions that a fresh run would make from the collection as it stands, with
    /// each key's readings in order of time; and a stream of the changes that it could not follow.
    ///
    /// When a reading is retracted, replaced or late, its key alone goes back to a snapshot and
    /// learns again from there. The predictions that come out differently are retracted, and new
    /// ones take their place at the same timestamp.
    ///
    /// `history` is the horizon for that: each key keeps its last `history` readings, and a change
    /// at or before the time of one that it has let go is rejected as
    /// [`Late`](crate::Reason::Late). A key holds two copies of its models and learns each reading
    /// twice, and a correction learns up to twice `history` readings, however many keys there are.
    ///
    /// | At one time, a key has | Then |
    /// | --- | --- |
    /// | One reading, or several copies of it | It is learned once. Origins are not compared |
    /// | Readings with different values | None is learned until one is left. This is reported |
    /// | A retraction of what it never had | This is reported, and cancels a later insertion |
    ///
    /// Checkpoints hold those readings too, so one from before a restart can be corrected after it.
    /// Its old predictions are then retracted, if the forecast settings are still the same.
    ///
    /// Every reading needs a time. The lateness of `config` is not used, as nothing needs to wait.
    /// With resampling, a step has its predictions while a later step has a reading. With
    /// [known inputs](crate::Layout::with_known), a reading that gives them ahead is like any other:
    /// it counts towards `history`, and must be retracted when its time is observed.
    ///
    /// ```
    /// use differential_dataflow::input::Input;
    /// use foreflow_models::ModelSpec;
    /// use foreflow_operators::differential::ForecastCollection;
    /// use foreflow_operators::{FleetConfig, Layout, Reading, Time};
    /// use timely::dataflow::operators::{Capture, capture::Extract};
    ///
    /// let config = FleetConfig::new(Layout::new(&["price"])?, &ModelSpec::new("last-value"))?;
    /// let trade = |time, price| Reading::new('A', [price]).at(Time::Number(time));
    ///
    /// let captured = timely::example(move |scope| {
    ///     let (mut trades, collection) = scope.new_collection();
    ///     let (predictions, _rejects) = collection.forecast(config, 100);
    ///     trades.insert(trade(1.0, 10.0));
    ///     trades.insert(trade(2.0, 99.0));
    ///     trades.advance_to(1);
    ///     trades.remove(trade(2.0, 99.0));
    ///     trades.insert(trade(2.0, 11.0));
    ///     predictions.map(|made| made.steps[0].value as i64).inner.capture()
    /// });
    /// let changes = Vec::from_iter(captured.extract().into_iter().flat_map(|(_, changes)| changes));
    /// assert_eq!(changes, [(10, 0, 1), (99, 0, 1), (11, 1, 1), (99, 1, -1)]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    fn forecast<M: Model>(
        self,
        config: FleetConfig<M>,
        history: usize,
    ) -> (VecCollection<'scope, T, Prediction<K>>, StreamVec<'scope, T, Rejected<K>>);
}

impl<'scope, T: Timestamp + TotalOrder, K: Key> ForecastCollection<'scope, T, K>
    for VecCollection<'scope, T, Reading<K>>
{
    fn forecast<M: Model>(
        self,
        config: FleetConfig<M>,
        history: usize,
    ) -> (VecCollection<'scope, T, Prediction<K>>, StreamVec<'scope, T, Rejected<K>>) {
        let config = FleetConfig { corrections: history, lateness: Duration::ZERO, ..config };
        let label = config.label("collection");
        let multisets = Multisets { config, store: KeyedStore::new() };
        let (updates, rejects) = in_order(self.inner, &label, Rc::new(multisets.into()));
        (updates.as_collection(), rejects)
    }
}

struct Multisets<K, M> {
    config: FleetConfig<M>,
    store: KeyedStore<K, Multiset<M>>,
}

impl<K: Key, M: Model> Stateful for Multisets<K, M> {
    type Key = K;
    type Value = Multiset<M>;

    fn store(&mut self) -> &mut KeyedStore<K, Multiset<M>> {
        &mut self.store
    }

    fn adopt(&mut self, _: &K, multiset: &mut Multiset<M>) -> Result<bool, StateError> {
        multiset.adapt(&self.config);
        Ok(false)
    }
}

impl<T: Timestamp, K: Key, M: Model> Logic<T> for Multisets<K, M> {
    const NAME: &'static str = "ForecastCollection";
    type In = Update<Reading<K>, T>;
    type Out = Update<Prediction<K>, T>;
    type Reject = Rejected<K>;

    fn shard((reading, ..): &Self::In) -> usize {
        shard_of_key(&reading.key)
    }

    fn file(_: &T, updates: &mut Vec<Self::In>, waiting: &mut BTreeMap<T, Vec<Self::In>>) {
        file_updates(updates, waiting);
    }

    fn complete(
        &mut self,
        time: &T,
        mut updates: Vec<Self::In>,
    ) -> (Vec<Self::Out>, Vec<Self::Reject>) {
        consolidate_updates(&mut updates);
        let (mut changes, mut rejects) = (Vec::new(), Vec::new());
        let (mut stale, mut new) = (Output::default(), Output::default());
        for own in updates.chunk_by(|a, b| a.0.key == b.0.key) {
            let slot = self.store.slot(&own[0].0.key, || Multiset::new(&self.config));
            let (key, multiset) = self.store.change(slot);
            let own =
                Vec::from_iter(own.iter().map(|(reading, _, by)| (reading.observation(), *by)));
            multiset.apply(&self.config, &own, &mut stale, &mut new);
            rejects.extend(new.rejects.drain(..).map(|reject| Rejected::of(key, reject)));
            for (output, by) in [(&mut stale, -1), (&mut new, 1)] {
                let made =
                    output.forecasts.iter().map(|record| Prediction::of(key.clone(), record));
                changes.extend(made.map(|prediction| (prediction, time.clone(), by)));
                output.forecasts.truncate(0);
            }
        }
        consolidate_updates(&mut changes);
        (changes, rejects)
    }
}
