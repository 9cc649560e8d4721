//! A source and a transactional sink in memory, written as a user would write them.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use foreflow::runtime::{
    Batch, Error, Identity, Offsets, Place, Progress, Sink, Source, SourceReader, Start, Supply,
    shard_of,
};

pub const PARTITIONS: i32 = 5;

/// Each partition has the offsets before `end`, and a record is its partition and its offset.
#[derive(Clone)]
pub struct Counter {
    pub end: i64,
    /// Whether to wait at the end.
    pub waits: bool,
    pub fails_at: Option<i64>,
    /// The most offsets of a partition in a batch.
    pub stride: i64,
    /// Every source, reader and sink holds a clone.
    pub alive: Arc<()>,
}

impl Counter {
    pub fn to(end: i64) -> Counter {
        Counter { end, waits: false, fails_at: None, stride: 3, alive: Arc::default() }
    }
}

struct Reader(Counter, BTreeMap<i32, i64>);

impl Source for Counter {
    type Record = (u32, u32);

    fn reader(
        &mut self,
        start: &Start,
        place: Place,
    ) -> Result<Box<dyn SourceReader<(u32, u32)>>, Error> {
        let own = (0..PARTITIONS).filter(|partition| place.holds(*partition as usize));
        let next =
            own.map(|partition| (partition, start.offsets.get("counter", partition).unwrap_or(0)));
        Ok(Box::new(Reader(self.clone(), next.collect())))
    }
}

impl Reader {
    fn read_to(&mut self, batch: &mut Batch<(u32, u32)>, end: impl Fn(i32, i64) -> i64) {
        for (partition, next) in &mut self.1 {
            for offset in *next..end(*partition, *next) {
                batch.push((*partition as u32, offset as u32), 1);
                *next = offset + 1;
                batch.ends.set("counter", *partition, *next);
            }
        }
    }
}

impl SourceReader<(u32, u32)> for Reader {
    fn read(&mut self, batch: &mut Batch<(u32, u32)>) -> Result<Supply, Error> {
        let Counter { end, waits, fails_at, stride, .. } = self.0;
        if fails_at.is_some_and(|at| self.1.get(&1).is_some_and(|next| *next >= at)) {
            return Err(Error::Failed("the source broke".to_owned()));
        }
        self.read_to(batch, |_, next| end.min(next + stride));
        Ok(match self.1.values().all(|next| *next >= end) {
            false => Supply::Full,
            true if waits => Supply::Waiting,
            true => Supply::Ended,
        })
    }

    fn replay(&mut self, ends: &Offsets, batch: &mut Batch<(u32, u32)>) -> Result<bool, Error> {
        self.read_to(batch, |partition, next| ends.get("counter", partition).unwrap_or(next));
        Ok(true)
    }
}

#[derive(Default)]
pub struct Committed {
    pub rows: BTreeMap<String, Vec<String>>,
    progress: BTreeMap<String, String>,
    /// Each process's latest connection, which alone may commit.
    epochs: BTreeMap<usize, u32>,
}

/// A table of each key's rows.
#[derive(Clone, Default)]
pub struct Table {
    pub committed: Arc<Mutex<Committed>>,
    /// The commits that it makes before one fails.
    pub fuse: Option<usize>,
    pub alive: Arc<()>,
    connection: (usize, u32),
    open: Vec<(String, String)>,
}

impl Table {
    pub fn rows(&self) -> BTreeMap<String, Vec<String>> {
        self.committed.lock().unwrap().rows.clone()
    }

    pub fn len(&self) -> usize {
        self.rows().values().map(Vec::len).sum()
    }
}

impl Sink for Table {
    type Record = (String, String);

    fn shard((key, _): &(String, String)) -> Option<usize> {
        Some(shard_of(key))
    }

    fn is_transactional(&self) -> bool {
        true
    }

    fn connect(&mut self, identity: &Identity) -> Result<(), Error> {
        let mut committed = self.committed.lock().unwrap();
        let epoch = committed.epochs.entry(identity.process).or_default();
        *epoch += 1;
        self.connection = (identity.process, *epoch);
        Ok(())
    }

    fn recover(&mut self) -> Result<Progress, Error> {
        Ok(Progress::new("the table", self.committed.lock().unwrap().progress.clone()))
    }

    fn write(&mut self, mut rows: Vec<(String, String)>) -> Result<(), Error> {
        self.open.append(&mut rows);
        Ok(())
    }

    fn commit(&mut self, progress: &[(String, String)]) -> Result<(), Error> {
        let mut committed = self.committed.lock().unwrap();
        if self.fuse == Some(0) || committed.epochs[&self.connection.0] != self.connection.1 {
            return Err(Error::Failed("the sink broke".to_owned()));
        }
        self.fuse = self.fuse.map(|fuse| fuse - 1);
        self.open.drain(..).for_each(|(key, row)| committed.rows.entry(key).or_default().push(row));
        committed.progress.extend(progress.iter().cloned());
        Ok(())
    }
}
