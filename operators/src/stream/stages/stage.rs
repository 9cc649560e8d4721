//! What the stages share: an operator with a state for each key.

use std::rc::Rc;

use foreflow_models::Model;
use serde::Serialize;
use serde::de::DeserializeOwned;
use timely::ExchangeData;
use timely::dataflow::StreamVec;
use timely::order::TotalOrder;
use timely::progress::Timestamp;

use crate::record::shard::shard_of_key;
use crate::state::envelope::StateError;
use crate::state::series::Output;
use crate::state::store::{KeyedStore, Stateful};
use crate::stream::in_order::{Logic, in_order};
use crate::stream::with_state::Keyed;
use crate::{FleetConfig, Key, Rejected};

/// What an operator returns: a stream of `D`, and the rejects of keys `K`.
pub type Streams<'scope, T, K, D> = (StreamVec<'scope, T, D>, StreamVec<'scope, T, Rejected<K>>);

/// One key's state in a stage. It is a versioned part, or a list of them.
pub(super) trait Stage<K: Key, M>: Serialize + DeserializeOwned + 'static {
    const NAME: &'static str;
    type In: ExchangeData + Keyed<Key = K>;
    type Out: 'static;

    fn new(config: &FleetConfig<M>) -> Self;

    /// Takes up the settings of `config`, after a restart.
    fn adapt(&mut self, _config: &FleetConfig<M>) {}

    fn take(&mut self, config: &FleetConfig<M>, item: Self::In, made: &mut Made<K, Self::Out>);

    /// Notes the clock reading of a batch that has items of the key.
    fn see(&mut self, _clock: u64) {}

    /// Whether it is to flush with the keys last seen `before` a clock reading. One that does not
    /// know when it was seen flushes only at the end of the input.
    fn is_due(&self, before: u64) -> bool {
        before == u64::MAX
    }

    /// Whether it may hold items back for later ones.
    fn holds(_config: &FleetConfig<M>) -> bool {
        false
    }

    /// Gives out the items that it holds.
    fn release(&mut self, _config: &FleetConfig<M>, _key: &K, _made: &mut Made<K, Self::Out>) {}
}

/// What the keys of a stage have made of a timestamp.
pub(super) struct Made<K: Key, D> {
    pub(super) items: Vec<D>,
    pub(super) rejects: Vec<Rejected<K>>,
    /// Buffers for a stage that runs a whole series.
    pub(super) scratch: Output,
}

impl<K: Key, D> Made<K, D> {
    fn gather(make: impl FnOnce(&mut Self)) -> (Vec<D>, Vec<Rejected<K>>) {
        let mut made = Made { items: Vec::new(), rejects: Vec::new(), scratch: Output::default() };
        make(&mut made);
        (made.items, made.rejects)
    }
}

/// Runs the stage `S` on `stream`.
pub(super) fn keyed<'scope, T: Timestamp + TotalOrder, K: Key, M: Model, S: Stage<K, M>>(
    stream: StreamVec<'scope, T, S::In>,
    config: &FleetConfig<M>,
) -> Streams<'scope, T, K, S::Out> {
    let stages = Stages::<K, M, S> { config: config.clone(), store: KeyedStore::new(), clock: 0 };
    in_order(stream, &config.label(&S::NAME.to_lowercase()), Rc::new(stages.into()))
}

struct Stages<K, M, S> {
    config: FleetConfig<M>,
    store: KeyedStore<K, S>,
    clock: u64,
}

impl<K: Key, M, S: Stage<K, M>> Stateful for Stages<K, M, S> {
    type Key = K;
    type Value = S;

    fn store(&mut self) -> &mut KeyedStore<K, S> {
        &mut self.store
    }

    fn adopt(&mut self, _: &K, state: &mut S) -> Result<bool, StateError> {
        state.adapt(&self.config);
        Ok(false)
    }
}

impl<T, K: Key, M: Model, S: Stage<K, M>> Logic<T> for Stages<K, M, S> {
    const NAME: &'static str = S::NAME;
    type In = S::In;
    type Out = S::Out;
    type Reject = Rejected<K>;

    fn shard(item: &S::In) -> usize {
        shard_of_key(item.key())
    }

    fn set_clock(&mut self, clock: u64) {
        self.clock = clock;
    }

    fn complete(&mut self, _: &T, mut items: Vec<S::In>) -> (Vec<S::Out>, Vec<Rejected<K>>) {
        items.sort_by_key(Keyed::source);
        Made::gather(|made| {
            for item in items {
                let slot = self.store.slot(item.key(), || S::new(&self.config));
                let (_, state) = self.store.change(slot);
                state.see(self.clock);
                state.take(&self.config, item, made);
            }
        })
    }

    fn holds(&self) -> bool {
        S::holds(&self.config)
    }

    fn release(&mut self, before: u64) -> (Vec<S::Out>, Vec<Rejected<K>>) {
        Made::gather(|made| {
            for slot in self.store.select(|state| S::holds(&self.config) && state.is_due(before)) {
                let (key, state) = self.store.change(slot);
                state.release(&self.config, key, made);
            }
        })
    }
}
