//! What a pipeline writes to.

use std::collections::BTreeMap;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Error, Identity, Start};

/// The output of a pipeline. Each process has one, on a thread of its own, and may block: the
/// dataflow then stops reading.
///
/// **The contract.** The sink is given whole batches, in order. After a crash, it may be given
/// again those since the last checkpoint. It can avoid those repeats in two ways:
///
/// - **Truncation.** It returns its length from [`sync`](Sink::sync), and cuts itself back to that
///   in [`open`](Sink::open).
/// - **Transactions.** It commits the pipeline's progress together with its records, and gives that
///   back from [`recover`](Sink::recover). The pipeline then drops what is already published.
pub trait Sink: Send + 'static {
    /// The items of the dataflow's output stream.
    type Record: Clone + Send + Serialize + DeserializeOwned + 'static;

    /// The shard of `record`, which decides the process that writes it. It must not depend on the
    /// number of workers: use [`shard_of`](foreflow_operators::shard_of) on the record's key. With
    /// `None`, process 0 writes the record, and is given it again in a replay.
    fn shard(record: &Self::Record) -> Option<usize>;

    /// Whether it can commit progress with its records.
    fn is_transactional(&self) -> bool {
        false
    }

    /// Connects, before the processes meet. With exactly-once delivery, this must keep any earlier
    /// sink of the same name and process from ever committing again.
    ///
    /// # Errors
    /// An error of any method ends the run.
    fn connect(&mut self, identity: &Identity) -> Result<(), Error> {
        let _ = identity;
        Ok(())
    }

    /// Fences the sinks of processes that the pipeline no longer has, and returns the progress that
    /// is committed. It is called on process 0, and only with exactly-once delivery.
    ///
    /// # Errors
    /// By default, always.
    fn recover(&mut self) -> Result<Progress, Error> {
        let message = "the sink is transactional, but keeps no progress; implement `Sink::recover`";
        Err(Error::Usage(message.to_owned()))
    }

    /// Gets ready to write from `start`. Only the changes that process 0 makes to that are kept.
    ///
    /// # Errors
    /// If it cannot.
    fn open(&mut self, start: &mut Start) -> Result<(), Error> {
        let _ = start;
        Ok(())
    }

    /// Writes this process's records of one batch. Those from one worker are in order.
    ///
    /// # Errors
    /// After [`Error::Refused`], the batches before are still committed.
    fn write(&mut self, records: Vec<Self::Record>) -> Result<(), Error>;

    /// Whether to commit now, and not wait for the commit interval.
    fn wants_commit(&self) -> bool {
        false
    }

    /// Delivers everything that has been written. With exactly-once delivery, it must store each
    /// key and value of `progress` in the same transaction, in place of that key's earlier value.
    /// An idle pipeline calls this once a second, with nothing to commit.
    ///
    /// # Errors
    /// If it cannot.
    fn commit(&mut self, progress: &[(String, String)]) -> Result<(), Error>;

    /// Makes everything that has been written durable, for a checkpoint, and returns the length of
    /// each of its outputs. It is called on process 0.
    ///
    /// # Errors
    /// If it cannot.
    fn sync(&mut self) -> Result<BTreeMap<String, u64>, Error> {
        Ok(BTreeMap::new())
    }

    /// Ends the output, after the last commit of a run that has not failed.
    ///
    /// # Errors
    /// If it cannot.
    fn finish(&mut self) -> Result<(), Error> {
        Ok(())
    }
}

/// The progress that a transactional [`Sink`] has committed.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Progress {
    /// Where it is kept, in words, for messages.
    pub place: String,
    /// The latest value of each key.
    pub records: BTreeMap<String, String>,
    /// Whether older records have been deleted, as by retention.
    pub truncated: bool,
    /// The most processes that have ever written, if the sink knows of more than the records show.
    pub processes: usize,
}

impl Progress {
    /// The `records` that are kept in `place`.
    pub fn new(place: &str, records: BTreeMap<String, String>) -> Progress {
        Progress { place: place.to_owned(), records, ..Progress::default() }
    }
}
