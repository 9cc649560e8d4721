//! What a pipeline tells its source and its sink.

use std::collections::BTreeMap;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::{Error, Offsets};

/// Which process of which pipeline this is.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Identity {
    /// The name of the pipeline.
    pub name: String,
    /// The index of this process, from 0.
    pub process: usize,
    /// The number of processes.
    pub processes: usize,
    /// Whether the sink must commit its records and the pipeline's progress together.
    pub exactly_once: bool,
}

/// Where a run starts: what its checkpoint holds besides the operators' state.
///
/// Process 0 lets its source and then its sink change this. The result is saved before any record
/// is read, and is given to every process.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Start {
    /// Which process of which pipeline this is.
    pub identity: Identity,
    /// Tells this run from every other of the pipeline, once the source has been prepared.
    pub run: (u64, u64),
    /// The next offsets to read.
    pub offsets: Offsets,
    /// Where the batches that must be replayed end, if there are any. A source that has lost those
    /// records for good sets this to `None`, and output may then be repeated.
    pub replay: Option<Offsets>,
    /// What [`Sink::sync`](crate::Sink::sync) returned at the checkpoint.
    pub outputs: BTreeMap<String, u64>,
    /// The number of keys that are stored, summed over the operators.
    pub keys: u64,
    /// Whether the run before read its input to the end.
    pub finished: bool,
    /// Whether any process serves metrics.
    pub monitored: bool,
    /// Values of your own. Each is kept until it is set again.
    pub properties: BTreeMap<String, Value>,
    /// Properties that are set only by the next checkpoint that saves the operators' state. Use
    /// these to describe state that is converted as it is restored.
    pub deferred: BTreeMap<String, Value>,
}

impl Start {
    /// The property called `name`, if there is one.
    ///
    /// # Errors
    /// If it is not a `T`.
    pub fn get<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>, Error> {
        self.properties.get(name).map(T::deserialize).transpose().map_err(|error| {
            Error::Failed(format!(
                "the checkpoint's `{name}` does not decode: {error}; run the release that saved it, or a later one"
            ))
        })
    }

    /// Sets the property called `name`.
    ///
    /// # Errors
    /// If `value` cannot be written as JSON.
    pub fn set(&mut self, name: &str, value: &impl Serialize) -> Result<(), Error> {
        let value = serde_json::to_value(value).map_err(|error| {
            Error::Failed(format!("cannot store `{name}`: {error}; use a type that JSON can hold"))
        })?;
        self.properties.insert(name.to_owned(), value);
        Ok(())
    }
}
