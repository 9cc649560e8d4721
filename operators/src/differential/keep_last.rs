//! Bounds a collection of predictions to the newest of each key and target.

use std::collections::BTreeMap;

use differential_dataflow::consolidation::consolidate_updates;
use timely::progress::Timestamp;

use super::update::{Update, file_updates};
use crate::record::shard::shard_of_key;
use crate::state::store::{KeyedStore, Stateful};
use crate::stream::in_order::Logic;
use crate::{Key, Prediction};

/// For each target of a key, the number of copies of each prediction that is kept.
type Kept<K> = BTreeMap<usize, BTreeMap<Prediction<K>, isize>>;

pub(super) struct KeepLast<K> {
    count: usize,
    store: KeyedStore<K, Kept<K>>,
}

impl<K: Key> KeepLast<K> {
    pub(super) fn new(count: usize) -> KeepLast<K> {
        KeepLast { count, store: KeyedStore::new() }
    }
}

impl<K: Key> Stateful for KeepLast<K> {
    type Key = K;
    type Value = Kept<K>;

    fn store(&mut self) -> &mut KeyedStore<K, Kept<K>> {
        &mut self.store
    }
}

impl<T: Timestamp, K: Key> Logic<T> for KeepLast<K> {
    const NAME: &'static str = "KeepLast";
    type In = Update<Prediction<K>, T>;
    type Out = Update<Prediction<K>, T>;
    type Reject = ();

    fn shard((prediction, ..): &Self::In) -> usize {
        shard_of_key(&prediction.key)
    }

    fn file(_: &T, updates: &mut Vec<Self::In>, waiting: &mut BTreeMap<T, Vec<Self::In>>) {
        file_updates(updates, waiting);
    }

    fn complete(&mut self, time: &T, mut updates: Vec<Self::In>) -> (Vec<Self::Out>, Vec<()>) {
        consolidate_updates(&mut updates);
        let mut changes = Vec::new();
        for own in updates.chunk_by(|(a, ..), (b, ..)| a.key == b.key && a.target == b.target) {
            let slot = self.store.slot(&own[0].0.key, Kept::new);
            let kept = self.store.change(slot).1.entry(own[0].0.target).or_default();
            for (prediction, _, by) in own {
                // What has been let go has been retracted already.
                let before = kept.remove(prediction).unwrap_or(0);
                let after = before.saturating_add(*by).max(0);
                changes.push((prediction.clone(), time.clone(), after - before));
                if after > 0 {
                    kept.insert(prediction.clone(), after);
                }
            }
            while kept.len() > self.count
                && let Some((oldest, copies)) = kept.pop_first()
            {
                changes.push((oldest, time.clone(), -copies));
            }
        }
        consolidate_updates(&mut changes);
        (changes, Vec::new())
    }
}
