//! The keyed store, in which every stateful operator keeps its keys.
//!
//! Keys lie in shards, and a snapshot has one payload for each shard that has changed. Beginning a
//! snapshot copies nothing. A key is serialised either just before it next changes or when its
//! shard is asked for, so the work is spread out and still shows one instant.

use std::borrow::Borrow;
use std::hash::Hash;

use indexmap::IndexMap;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::record::shard::{Place, shard_of_key};
use crate::state::envelope::{self, StateError};
use crate::{Key, SHARDS};

/// The bytes that a key is taken to have until some have been saved.
const PRESUMED_KEY_SIZE: usize = 16 << 10;

/// The keys of one shard, as they were when a snapshot began.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct ShardSnapshot {
    /// Which shard.
    pub shard: usize,
    /// The number of keys.
    pub keys: usize,
    /// Each key and its state, one after another.
    pub payload: Vec<u8>,
}

/// The state of one key.
pub(crate) trait Value: Sized {
    fn encode(&self, bytes: &mut Vec<u8>) -> Result<(), StateError>;
    fn decode(format: u32, bytes: &mut &[u8]) -> Result<Self, StateError>;
}

impl<V: Serialize + DeserializeOwned> Value for V {
    fn encode(&self, bytes: &mut Vec<u8>) -> Result<(), StateError> {
        envelope::encode(self, bytes)
    }

    fn decode(format: u32, bytes: &mut &[u8]) -> Result<V, StateError> {
        envelope::decode(format, bytes)
    }
}

/// Where a key lies, until a key of its shard is removed.
#[derive(Clone, Copy)]
pub(crate) struct Slot {
    shard: usize,
    index: usize,
}

#[derive(Debug)]
pub(crate) struct KeyedStore<K, V> {
    shards: Vec<Shard<K, V>>,
    /// The number of snapshots begun.
    snapshots: u64,
    /// The mean bytes of a key in the latest shard that was saved.
    key_size: usize,
    /// Whether a snapshot has shards that are yet to be taken.
    is_saving: bool,
    removals: u64,
}

#[derive(Debug)]
struct Shard<K, V> {
    /// They lie in the order in which they came, which within a batch is that of later visits.
    entries: IndexMap<K, Entry<V>, foldhash::fast::RandomState>,
    /// Whether anything has changed since the last snapshot began.
    changed: bool,
    /// The part of a snapshot that has been taken so far.
    draft: Option<Result<ShardSnapshot, StateError>>,
}

#[derive(Debug)]
struct Entry<V> {
    value: V,
    /// The latest snapshot that holds this key, or that began before the key existed.
    saved_in: u64,
}

impl<K: Key, V: Value> KeyedStore<K, V> {
    pub(crate) fn new() -> KeyedStore<K, V> {
        let empty = |_| Shard { entries: IndexMap::default(), changed: false, draft: None };
        let shards = (0..SHARDS).map(empty).collect();
        KeyedStore {
            shards,
            snapshots: 0,
            key_size: PRESUMED_KEY_SIZE,
            is_saving: false,
            removals: 0,
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.shards.iter().map(|shard| shard.entries.len()).sum()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        let entries = self.shards.iter().flat_map(|shard| &shard.entries);
        entries.map(|(key, entry)| (key, &entry.value))
    }

    /// The slot of `key`, whose shard the caller knows.
    #[inline]
    pub(crate) fn find<Q: Hash + Eq + ?Sized>(&self, shard: usize, key: &Q) -> Option<Slot>
    where
        K: Borrow<Q>,
    {
        Some(Slot { shard, index: self.shards[shard].entries.get_index_of(key)? })
    }

    /// The slots of the keys whose state is `wanted`. They can be removed in this order.
    pub(crate) fn select(&self, wanted: impl Fn(&V) -> bool) -> Vec<Slot> {
        let mut slots = Vec::new();
        for (shard, Shard { entries, .. }) in self.shards.iter().enumerate() {
            let found = entries.values().enumerate().rev().filter(|(_, it)| wanted(&it.value));
            slots.extend(found.map(|(index, _)| Slot { shard, index }));
        }
        slots
    }

    /// The slot of `key`, which starts with the state `new` if it has none.
    #[inline]
    pub(crate) fn slot(&mut self, key: &K, new: impl FnOnce() -> V) -> Slot {
        let shard = shard_of_key(key);
        self.find(shard, key).unwrap_or_else(|| self.insert(shard, key.clone(), new()))
    }

    pub(crate) fn insert(&mut self, shard: usize, key: K, value: V) -> Slot {
        let entry = Entry { value, saved_in: self.snapshots };
        Slot { shard, index: self.shards[shard].entries.insert_full(key, entry).0 }
    }

    /// What lies in `slot`, if anything still does.
    #[inline]
    pub(crate) fn get(&self, Slot { shard, index }: Slot) -> Option<&V> {
        self.shards[shard].entries.get_index(index).map(|(_, entry)| &entry.value)
    }

    /// The key in `slot`, and its state to change. A snapshot under way takes its copy first.
    #[inline]
    pub(crate) fn change(&mut self, Slot { shard, index }: Slot) -> (&K, &mut V) {
        let Shard { entries, changed, draft } = &mut self.shards[shard];
        let (key, entry) = entries.get_index_mut(index).expect("no key has been removed since");
        if let Some(draft) = draft {
            entry.save(key, self.snapshots, draft);
        }
        *changed = true;
        (key, &mut entry.value)
    }

    /// As [`KeyedStore::change`], for the keys in several `slots`, which must all differ.
    pub(crate) fn change_all(&mut self, slots: &[Slot]) -> Vec<&mut V> {
        let mut sorted = Vec::from_iter(slots.iter().copied().zip(0..));
        sorted.sort_by_key(|(slot, _)| (slot.shard, slot.index));
        let mut values = Vec::from_iter(slots.iter().map(|_| None));
        let (mut shards, mut passed) = (self.shards.iter_mut(), 0);
        for own in sorted.chunk_by(|a, b| a.0.shard == b.0.shard) {
            let skipped = own[0].0.shard - std::mem::replace(&mut passed, own[0].0.shard + 1);
            let Some(Shard { entries, changed, draft }) = shards.nth(skipped) else { break };
            let (mut entries, mut passed) = (entries.iter_mut(), 0);
            for &(Slot { index, .. }, place) in own {
                let skipped = index - std::mem::replace(&mut passed, index + 1);
                let Some((key, entry)) = entries.nth(skipped) else { break };
                draft.iter_mut().for_each(|draft| entry.save(key, self.snapshots, draft));
                values[place] = Some(&mut entry.value);
            }
            *changed = true;
        }
        values.into_iter().map(|value| value.expect("no key has been removed since")).collect()
    }

    /// The number of keys that have been removed. Slots hold for as long as it stays the same.
    #[inline]
    pub(crate) fn removals(&self) -> u64 {
        self.removals
    }

    pub(crate) fn remove(&mut self, slot: Slot) -> Option<V> {
        self.change(slot);
        self.removals += 1;
        self.shards[slot.shard].entries.swap_remove_index(slot.index).map(|(_, entry)| entry.value)
    }

    /// Begins a snapshot of the shards that have changed since the last one, or with `full` of all
    /// that have keys too. The last one must have been taken whole.
    pub(crate) fn begin_snapshot(&mut self, full: bool) {
        (self.snapshots, self.is_saving) = (self.snapshots + 1, true);
        for (shard, Shard { entries, changed, draft }) in self.shards.iter_mut().enumerate() {
            if std::mem::take(changed) || full && !entries.is_empty() {
                *draft = Some(Ok(ShardSnapshot { shard, keys: 0, payload: Vec::new() }));
            }
        }
    }

    /// The next shard of the snapshot, until there are no more.
    pub(crate) fn next_snapshot(&mut self) -> Result<Option<ShardSnapshot>, StateError> {
        let unfinished = self.shards.iter_mut().find_map(|shard| {
            let mut draft = shard.draft.take()?;
            if let Ok(ShardSnapshot { keys, payload, .. }) = &mut draft {
                let unsaved = shard.entries.len().saturating_sub(*keys);
                payload.reserve_exact(unsaved * (self.key_size + self.key_size / 8));
            }
            for (key, entry) in &mut shard.entries {
                entry.save(key, self.snapshots, &mut draft);
            }
            Some(draft)
        });
        match &unfinished {
            Some(Ok(shard)) if shard.keys > 0 => self.key_size = shard.payload.len() / shard.keys,
            Some(_) => {}
            None => self.is_saving = false,
        }
        unfinished.transpose()
    }

    /// The bytes of copies that a snapshot under way holds, and about those that so many more
    /// `changes` would add.
    pub(crate) fn copies(&self, changes: impl FnOnce() -> usize) -> [usize; 2] {
        if !self.is_saving {
            return [0; 2];
        }
        let (mut copied, mut unsaved) = (0, 0);
        for Shard { entries, draft, .. } in &self.shards {
            if let Some(Ok(ShardSnapshot { keys, payload, .. })) = draft {
                copied += payload.len();
                unsaved += entries.len().saturating_sub(*keys);
            }
        }
        [copied, unsaved.min(changes()) * self.key_size]
    }
}

impl<V: Value> Entry<V> {
    /// Adds the key to `draft`, unless snapshot `number` has it already or should not have it.
    fn save(&mut self, key: &impl Key, number: u64, draft: &mut Result<ShardSnapshot, StateError>) {
        if let Ok(ShardSnapshot { keys, payload, .. }) = draft
            && self.saved_in < number
        {
            (self.saved_in, *keys) = (number, *keys + 1);
            if let Err(error) = key.encode(payload).and_then(|()| self.value.encode(payload)) {
                *draft = Err(error);
            }
        }
    }
}

/// Whatever owns a [`KeyedStore`].
pub(crate) trait Stateful {
    type Key: Key;
    type Value: Value;

    fn store(&mut self) -> &mut KeyedStore<Self::Key, Self::Value>;

    /// Fits a restored key to today's configuration, and says whether it must be saved again.
    fn adopt(&mut self, _key: &Self::Key, _value: &mut Self::Value) -> Result<bool, StateError> {
        Ok(false)
    }

    /// Takes the keys that fall to `place` from the `payload` of a shard, which was saved as shard
    /// `from` in a file of version `format`.
    fn load(
        &mut self,
        (format, from): (u32, usize),
        mut payload: &[u8],
        place: Place,
    ) -> Result<(), StateError> {
        while !payload.is_empty() {
            let key = Self::Key::decode(format, &mut payload)?;
            let mut value = Self::Value::decode(format, &mut payload)?;
            // The hash of a user's type may change with any build, and then both shards change.
            let shard = shard_of_key(&key);
            self.store().shards[from % SHARDS].changed |= shard != from && place.holds(from);
            if place.holds(shard) {
                let changed = self.adopt(&key, &mut value)? || shard != from;
                self.store().shards[shard].changed |= changed;
                self.store().insert(shard, key, value);
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    impl Stateful for KeyedStore<u16, u32> {
        type Key = u16;
        type Value = u32;

        fn store(&mut self) -> &mut Self {
            self
        }
    }

    /// What two workers restore from `files`.
    fn restore(files: &BTreeMap<usize, Vec<u8>>) -> [KeyedStore<u16, u32>; 2] {
        [0, 1].map(|worker| {
            let mut store = KeyedStore::new();
            for (shard, payload) in files {
                store.load((envelope::VERSION, *shard), payload, Place::new(worker, 2)).unwrap();
            }
            store
        })
    }

    fn contents(stores: &[KeyedStore<u16, u32>]) -> Vec<(u16, u32)> {
        let mut all = Vec::from_iter(stores.iter().flat_map(|it| it.iter()).map(|(k, v)| (*k, *v)));
        all.sort_unstable();
        all
    }

    proptest! {
        #![proptest_config(Config { cases: 64, rng_seed: RngSeed::Fixed(1), ..Config::default() })]

        /// Each change sets or removes a key, and may be followed by the writing of a shard.
        #[test]
        fn snapshots_show_the_instant_at_which_they_began(
            changes in prop::collection::vec((0..600_u16, any::<Option<u32>>(), any::<bool>()), 500),
        ) {
            let (mut store, mut plain) = (KeyedStore::new(), BTreeMap::new());
            let (mut files, mut at_start) = (BTreeMap::new(), Vec::new());
            for (key, value, writes) in changes {
                let slot = store.slot(&key, || 0);
                match value {
                    Some(value) => (*store.change(slot).1, _) = (value, plain.insert(key, value)),
                    None => _ = (store.remove(slot), plain.remove(&key)),
                }
                for _ in 0..3 * usize::from(writes) {
                    let Some(snapshot) = store.next_snapshot().unwrap() else {
                        prop_assert_eq!(contents(&restore(&files)), at_start);
                        at_start = Vec::from_iter(plain.clone());
                        store.begin_snapshot(false);
                        break;
                    };
                    files.insert(snapshot.shard, snapshot.payload);
                }
            }
        }
    }

    #[test]
    fn keys_changed_at_once_come_in_the_order_asked_and_are_saved_first() {
        let mut store = KeyedStore::<u16, u32>::new();
        let before = Vec::from_iter((0..2000).map(|key| (key, u32::from(key))));
        let slots = Vec::from_iter(before.iter().map(|(key, value)| store.slot(key, || *value)));
        let chosen = Vec::from_iter((0..700).map(|number| number * 1237 % 2000));
        let mut files = BTreeMap::new();
        let mut save = |store: &mut KeyedStore<u16, u32>| {
            while let Some(snapshot) = store.next_snapshot().unwrap() {
                files.insert(snapshot.shard, snapshot.payload);
            }
            contents(&restore(&files))
        };

        store.begin_snapshot(true);
        let values = store.change_all(&Vec::from_iter(chosen.iter().map(|key| slots[*key])));
        let old = values.into_iter().map(|value| std::mem::replace(value, 9999) as usize);
        assert_eq!(Vec::from_iter(old), chosen);
        assert_eq!(save(&mut store), before);

        let mut after = before;
        chosen.iter().for_each(|key| after[*key].1 = 9999);
        store.begin_snapshot(false);
        assert_eq!(save(&mut store), after);
    }

    #[test]
    fn the_copies_of_a_snapshot_are_foreseen_and_end_with_it() {
        let mut store = KeyedStore::<u16, u32>::new();
        let slots = Vec::from_iter((0..1000).map(|key| store.slot(&key, || 0)));
        store.begin_snapshot(true);
        while store.next_snapshot().unwrap().is_some() {}
        assert_eq!(store.copies(|| 1000), [0; 2]);

        // A key is 6 bytes, and is copied only once.
        store.begin_snapshot(true);
        assert_eq!([10, 5000].map(|changes| store.copies(|| changes)), [[0, 60], [0, 6000]]);
        slots[..100].iter().for_each(|slot| *store.change(*slot).1 += 1);
        assert_eq!(
            [0, 10, 5000].map(|changes| store.copies(|| changes)),
            [[600, 0], [600, 60], [600, 5400]]
        );
        while store.next_snapshot().unwrap().is_some() {}
        assert_eq!(store.copies(|| 1000), [0; 2]);
    }

    #[test]
    fn keys_whose_hash_has_changed_move_to_their_new_shards() {
        let pairs = Vec::from_iter((0..20_u16).map(|key| (key, u32::from(key))));
        let mut misplaced = Vec::new();
        pairs.iter().for_each(|pair| pair.encode(&mut misplaced).unwrap());
        let mut files = BTreeMap::from([(7, misplaced)]);
        for mut store in restore(&files) {
            store.begin_snapshot(false);
            while let Some(snapshot) = store.next_snapshot().unwrap() {
                files.insert(snapshot.shard, snapshot.payload);
            }
        }
        assert_eq!(contents(&restore(&files)), pairs);
        assert!(files.values().all(|payload| payload.len() <= 12), "a key is 6 bytes");
    }
}
