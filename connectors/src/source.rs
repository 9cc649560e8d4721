//! What a pipeline reads from.

use foreflow_operators::Place;

use crate::{Error, Offsets, Start};

/// The input of a pipeline. It gives each worker a [reader](SourceReader) of some partitions.
///
/// **The contract.** Each partition falls to one worker, which starts at its offset in
/// [`Start::offsets`]. Reading from an offset must give the same records in the same order every
/// time, on any worker. A checkpoint then holds exactly the records before its offsets.
pub trait Source: Send + 'static {
    /// The items of the dataflow's input stream.
    type Record: Clone + 'static;

    /// Settles where to start. It is called once, on process 0, before any reader is made. If it
    /// waits, it must call `is_cancelled` often, and return once that is true.
    ///
    /// # Errors
    /// If the input cannot be read from `start`.
    fn prepare(&mut self, start: &mut Start, is_cancelled: &dyn Fn() -> bool) -> Result<(), Error> {
        let _ = (start, is_cancelled);
        Ok(())
    }

    /// Whether this is the input that followed an `earlier` checkpoint. If the newest is damaged,
    /// the run can then go back to that one.
    fn follows(&self, earlier: &Start) -> bool {
        let _ = earlier;
        true
    }

    /// Opens the partitions that fall to `place`. It is called on that worker's thread.
    ///
    /// # Errors
    /// If they cannot be read.
    fn reader(
        &mut self,
        start: &Start,
        place: Place,
    ) -> Result<Box<dyn SourceReader<Self::Record>>, Error>;
}

/// One worker's share of a [`Source`]. No method may block for long: the worker asks again within
/// 100 ms, or as soon as its thread is unparked.
pub trait SourceReader<R> {
    /// Adds the records that have arrived to `batch`, up to a size of its own choice, and notes
    /// where they end. It may be called several times for one batch.
    ///
    /// # Errors
    /// Any error ends the run.
    fn read(&mut self, batch: &mut Batch<R>) -> Result<Supply, Error>;

    /// Adds to `batch` the records before `ends`, and none after, and says whether it has them all.
    /// `ends` names only the partitions that the batch moved, those of other workers too. This is
    /// called only with exactly-once delivery, after a crash.
    ///
    /// # Errors
    /// Any error ends the run.
    fn replay(&mut self, ends: &Offsets, batch: &mut Batch<R>) -> Result<bool, Error>;

    /// Hears, about once a second and at the `last`, that the output of the records before these
    /// `offsets` is committed. A restart may still need the records since the checkpoint.
    fn commit(&mut self, offsets: &Offsets, last: bool) {
        let _ = (offsets, last);
    }

    /// The number of records that it has yet to read, if that is known.
    fn lag(&self) -> Option<u64> {
        None
    }
}

/// What a reader has left after a [read](SourceReader::read).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Supply {
    /// Nothing for now. The batch waits a few milliseconds for more.
    Waiting,
    /// The batch is full, and is sent at once.
    Full,
    /// Nothing, ever. The run ends when every reader has said so.
    Ended,
}

/// What one worker puts in the next batch.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Batch<R> {
    /// The items for the dataflow.
    pub items: Vec<R>,
    /// The number of input records in them, for the metrics.
    pub records: usize,
    /// The offset after the last record, in each partition that the batch moves.
    pub ends: Offsets,
    /// The number of keys on this worker. A key's state is fetched from memory once a batch, so a
    /// batch with several records for each key is learned faster.
    pub keys: usize,
}

impl<R> Default for Batch<R> {
    fn default() -> Batch<R> {
        Batch { items: Vec::new(), records: 0, ends: Offsets::default(), keys: 0 }
    }
}

impl<R> Batch<R> {
    /// Adds an item that holds this many input `records`.
    pub fn push(&mut self, item: R, records: usize) {
        self.items.push(item);
        self.records += records;
    }

    /// Whether it has no item, and moves no offset.
    pub fn is_empty(&self) -> bool {
        self.items.is_empty() && self.ends.is_empty()
    }
}
