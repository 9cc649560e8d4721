//! A user's own keyed operator.

use std::marker::PhantomData;
use std::rc::Rc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use timely::ExchangeData;
use timely::dataflow::StreamVec;
use timely::order::TotalOrder;
use timely::progress::Timestamp;

use crate::record::shard::shard_of_key;
use crate::sealed::Sealed;
use crate::state::store::{KeyedStore, Stateful};
use crate::stream::in_order::{Logic, in_order};
use crate::{Key, Prediction, Reading};

/// An item that belongs to a key.
pub trait Keyed {
    /// The type of its key.
    type Key: Key;

    /// Its key.
    fn key(&self) -> &Self::Key;

    /// The items of one timestamp are taken in order of this number, and otherwise in order of
    /// arrival. If several workers supply one key, give each its own, so that a replay is exact.
    fn source(&self) -> u64 {
        0
    }
}

impl<K: Key> Keyed for Reading<K> {
    type Key = K;

    fn key(&self) -> &K {
        &self.key
    }

    fn source(&self) -> u64 {
        self.origin.source
    }
}

impl<K: Key> Keyed for Prediction<K> {
    type Key = K;

    fn key(&self) -> &K {
        &self.key
    }
}

impl<K: Key, V> Keyed for (K, V) {
    type Key = K;

    fn key(&self) -> &K {
        &self.0
    }
}

/// Runs logic of your own, with a state for each key.
pub trait FlatMapWithState<'scope, T: Timestamp, D>: Sealed {
    /// Sends each key to one worker, and there calls `logic` with the key's state and each of its
    /// items. A new key's state is `None`, and leaving it `None` drops the key.
    ///
    /// Checkpoints hold the state under `name`, beside the models, and restore it on any number of
    /// workers. So `logic` must depend only on its arguments. A state is stored by the order of its
    /// fields: to be able to change it, make it an enum, and add a variant for each new version.
    ///
    /// ```
    /// use foreflow_operators::stages::FlatMapWithState;
    /// use timely::dataflow::operators::{Capture, capture::Extract, vec::ToStream};
    ///
    /// let captured = timely::example(|scope| {
    ///     let counters = [('A', 10), ('B', 7), ('A', 14), ('A', 15)].to_stream(scope);
    ///     let growth = counters.flat_map_with_state("growth", |last, (key, count)| {
    ///         last.replace(count).map(|last| (key, count - last))
    ///     });
    ///     growth.capture()
    /// });
    /// assert_eq!(captured.extract()[0].1, [('A', 1), ('A', 4)]);
    /// ```
    fn flat_map_with_state<S, I>(
        self,
        name: &str,
        logic: impl FnMut(&mut Option<S>, D) -> I + 'static,
    ) -> StreamVec<'scope, T, I::Item>
    where
        S: Serialize + DeserializeOwned + 'static,
        I: IntoIterator<Item: 'static> + 'static;
}

impl<'scope, T: Timestamp + TotalOrder, D: Keyed + ExchangeData> FlatMapWithState<'scope, T, D>
    for StreamVec<'scope, T, D>
{
    fn flat_map_with_state<S, I>(
        self,
        name: &str,
        logic: impl FnMut(&mut Option<S>, D) -> I + 'static,
    ) -> StreamVec<'scope, T, I::Item>
    where
        S: Serialize + DeserializeOwned + 'static,
        I: IntoIterator<Item: 'static> + 'static,
    {
        let custom = Custom { logic, store: KeyedStore::new(), input: PhantomData };
        in_order(self, name, Rc::new(custom.into())).0
    }
}

struct Custom<D: Keyed, S, F> {
    logic: F,
    store: KeyedStore<D::Key, Option<S>>,
    input: PhantomData<D>,
}

impl<D: Keyed, S: Serialize + DeserializeOwned, F> Stateful for Custom<D, S, F> {
    type Key = D::Key;
    type Value = Option<S>;

    fn store(&mut self) -> &mut KeyedStore<D::Key, Option<S>> {
        &mut self.store
    }
}

impl<T, D, S, F, I> Logic<T> for Custom<D, S, F>
where
    D: Keyed + ExchangeData,
    S: Serialize + DeserializeOwned + 'static,
    F: FnMut(&mut Option<S>, D) -> I + 'static,
    I: IntoIterator<Item: 'static>,
{
    const NAME: &'static str = "FlatMapWithState";
    type In = D;
    type Out = I::Item;
    type Reject = ();

    fn shard(item: &D) -> usize {
        shard_of_key(item.key())
    }

    fn complete(&mut self, _: &T, mut items: Vec<D>) -> (Vec<I::Item>, Vec<()>) {
        items.sort_by_key(D::source);
        let mut made = Vec::new();
        for item in items {
            let slot = self.store.slot(item.key(), || None);
            let (_, state) = self.store.change(slot);
            made.extend((self.logic)(state, item));
            if state.is_none() {
                self.store.remove(slot);
            }
        }
        (made, Vec::new())
    }
}
