//! How a fleet's keys are saved and restored.

use foreflow_models::Model;

use super::Fleet;
use super::key_state::KeyState;
use crate::record::shard::Place;
use crate::state::envelope::{self, StateError};
use crate::state::store::{KeyedStore, ShardSnapshot, Stateful, Value};

impl<M: Model> Stateful for Fleet<M> {
    type Key = String;
    type Value = KeyState<M>;

    fn store(&mut self) -> &mut KeyedStore<String, KeyState<M>> {
        &mut self.store
    }

    fn adopt(&mut self, key: &String, state: &mut KeyState<M>) -> Result<bool, StateError> {
        let KeyState { series, log } = state;
        series.bind_alerts(&self.config, key);
        self.frontier.extend(series.last_heard().map(|(time, _)| time));
        log.take_if(|_| self.config.corrections == 0);
        let copy = log.as_mut().map(|log| log.adapt(&self.config));
        for series in [series].into_iter().chain(copy) {
            let stored = series.forecasters.iter().map(|forecaster| forecaster.model().shape());
            if !stored.eq(self.config.models.iter().take(series.forecasters.len()).map(M::shape)) {
                let cause = format!("the key {key:?} has models of other columns");
                return Err(StateError::Damaged(cause));
            }
            series.adapt(&self.config);
            if self.rebuilds {
                series.rebuild(&self.config);
            }
        }
        self.key_limit.iter().for_each(|limit| limit.restore());
        Ok(self.rebuilds)
    }
}

/// Snapshots by hand, for a fleet that is in no dataflow.
impl<M: Model> Fleet<M> {
    /// Begins a snapshot of the shards that have changed since the last one began, which must have
    /// been taken whole. The fleet can go on learning while it is taken.
    pub fn begin_snapshot(&mut self) {
        self.store.begin_snapshot(false);
    }

    /// Begins a snapshot of every shard that has keys.
    pub fn begin_full_snapshot(&mut self) {
        self.store.begin_snapshot(true);
    }

    /// The next shard of the snapshot, until there are no more.
    ///
    /// # Errors
    /// If a model fails to serialise.
    pub fn next_snapshot(&mut self) -> Result<Option<ShardSnapshot>, StateError> {
        self.store.next_snapshot()
    }

    /// Adds the keys in the payload of a [`ShardSnapshot`] that this release has taken.
    ///
    /// # Errors
    /// As for [`Fleet::restore_from`].
    pub fn restore(&mut self, payload: &[u8]) -> Result<(), StateError> {
        self.restore_from(envelope::VERSION, payload)
    }

    /// Adds the keys in the payload of a [`ShardSnapshot`] of format version `format`.
    ///
    /// # Errors
    /// If it does not decode, is from a later release, or holds models that this fleet's layout
    /// does not have.
    pub fn restore_from(&mut self, format: u32, payload: &[u8]) -> Result<(), StateError> {
        let first = String::decode(format, &mut &*payload).unwrap_or_default();
        self.load((format, crate::shard_of(&first)), payload, Place::new(0, 1))
    }
}
