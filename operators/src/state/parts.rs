//! How a checkpoint finds the state of a dataflow.
//!
//! While [`collect`] builds a dataflow, each stateful operator registers itself as a [`Part`]. A
//! worker builds on its own thread, so the list is the thread's, and no operator needs a handle.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::record::shard::Place;
use crate::state::envelope::StateError;
use crate::state::store::ShardSnapshot;

/// What a pipeline tells every stateful operator of each batch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tick {
    /// The only clock that output may depend on, in epoch milliseconds.
    pub clock: u64,
    /// After the batch, keys last seen before this clock reading flush their buffered records.
    pub release: u64,
    /// Unless it is 0, keys are checked for silence after the batch. This is the clock reading at
    /// which the run began to read, as downtime makes no key silent.
    pub watched_since: u64,
    /// Whether the input has been read to its end with the batch.
    pub finished: bool,
    /// Whether a checkpoint follows the batch.
    pub checkpoint: bool,
    /// Whether the run ends with it.
    pub last: bool,
}

/// One worker's share of one operator's state. Unless overridden, there is nothing to save.
pub trait Part {
    /// What it is, in words that are the same whenever its state can be restored.
    fn label(&self) -> String;

    /// The number of its keys.
    fn keys(&mut self) -> usize {
        0
    }

    /// Whether a key is sure to be in the shard that it was saved in. If not, every worker must be
    /// given every shard.
    fn has_fixed_shards(&self) -> bool {
        false
    }

    /// Takes what falls to `place` from the `payload` of a shard. `file` is the version of its file,
    /// and the shard's number.
    ///
    /// # Errors
    /// If that does not decode.
    fn restore(
        &mut self,
        _file: (u32, usize),
        _payload: &[u8],
        _: Place,
    ) -> Result<(), StateError> {
        Ok(())
    }

    /// Takes the tick of a batch. A pipeline gives one for each batch, in order.
    fn tick(&mut self, _batch: u64, _tick: Tick) {}

    /// Whether it needs ticks even while there is no input.
    fn needs_clock(&self) -> bool {
        false
    }

    /// How often it needs a tick that checks for silence, if at all.
    fn watch_interval(&self) -> Option<Duration> {
        None
    }

    /// Whether it has yet to reach the checkpoint that a tick has announced.
    fn is_behind(&self) -> bool {
        false
    }

    /// Begins a snapshot of all its keys, now.
    ///
    /// # Errors
    /// If that would be wrong at this moment.
    fn begin_snapshot(&mut self) -> Result<(), String> {
        Ok(())
    }

    /// The next shard of the snapshot, until there are no more.
    ///
    /// # Errors
    /// If it does not serialise.
    fn next_snapshot(&mut self) -> Result<Option<ShardSnapshot>, StateError> {
        Ok(None)
    }
}

/// A part, as its operator and a checkpoint both hold it.
pub type Shared = Rc<RefCell<dyn Part>>;

/// The state of a dataflow.
#[derive(Default)]
pub struct Parts {
    /// In the order in which they were built.
    pub list: Vec<Shared>,
    /// An operator whose state cannot be saved, if there is one.
    pub unsaved: Option<&'static str>,
    /// Whether the parts will be given ticks.
    pub(crate) ticks: bool,
}

thread_local! {
    static BUILDING: RefCell<Option<Parts>> = const { RefCell::new(None) };
}

/// Calls `build`, and also returns the parts that it registered. With `ticks`, these wait for a
/// tick before they take each batch.
pub fn collect<R>(ticks: bool, build: impl FnOnce() -> R) -> (R, Parts) {
    let outer = BUILDING.replace(Some(Parts { ticks, ..Parts::default() }));
    let built = build();
    (built, BUILDING.replace(outer).unwrap_or_default())
}

/// Gives `register` the parts of the dataflow being built, if they are being collected.
pub fn with_parts<R>(register: impl FnOnce(&mut Parts) -> R) -> Option<R> {
    BUILDING.with_borrow_mut(|parts| parts.as_mut().map(register))
}
