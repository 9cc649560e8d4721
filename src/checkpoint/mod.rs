//! Checkpoints for a loop of the user's own: whole snapshots of the keyed stores, taken at rest.
//!
//! A worker's file holds each part of the dataflow in turn, as a length of 8 bytes and then its
//! shards: each one's number, the length of its payload, and the payload. Before format 4, only a
//! fleet was in shards.

mod folder;
pub(crate) mod offsets;

use std::cell::RefCell;
use std::fmt;
use std::fs::File;
use std::path::PathBuf;
use std::rc::Rc;
use std::time::{Duration, Instant};

use foreflow_operators::Place;
use foreflow_operators::envelope::{self, StateError};
use foreflow_operators::parts::{self, Part, Shared};
use timely::dataflow::Scope;
use timely::progress::Timestamp;
use timely::progress::timestamp::Refines;
use timely::worker::Worker;

use self::folder::{Folder, Manifest};
use self::offsets::Offsets;
use crate::Error;
use crate::all_gather::AllGather;

/// Saves and restores the state of the foreflow operators and Kafka sources in one dataflow, which
/// you drive yourself. A `runtime::Pipeline` drives it for you, saves without stopping it, and
/// delivers exactly once.
///
/// A checkpoint is atomic: after a crash at any moment, the folder holds the last one that was
/// saved, or the one that was being saved, whole. It restores on any number of workers. In a
/// cluster, every process must see the same folder.
///
/// Every worker must make the same calls of [`dataflow`](Checkpoint::dataflow),
/// [`save`](Checkpoint::save) and [`save_every`](Checkpoint::save_every). They wait for one
/// another, and all get the same result.
///
/// It holds the state of your own operators only if they use
/// [`flat_map_with_state`](crate::operators::FlatMapWithState), and does not hold the timestamp.
/// What lateness and resampling have buffered stays in it, and is not flushed when the input ends.
///
/// ```
/// use foreflow::operators::ForecastReadings;
/// use foreflow::timely::dataflow::InputHandleVec;
/// use foreflow::timely::dataflow::operators::{Capture, Probe, capture::Extract};
/// use foreflow::{Checkpoint, FleetConfig, Layout, ModelSpec, Reading};
///
/// # let temporary = tempfile::tempdir()?;
/// # let folder = temporary.path();
/// let config = FleetConfig::new(Layout::new(&["x"])?, &ModelSpec::new("last-value"))?;
/// let run = |value: f64| {
///     let (config, folder) = (config.clone(), folder.to_owned());
///     foreflow::timely::execute_directly(move |worker| {
///         let mut input = InputHandleVec::new();
///         let (mut checkpoint, (probe, captured)) = Checkpoint::dataflow(worker, folder, |scope| {
///             let (probe, predictions) = input.to_stream(scope).forecast(config).0.probe();
///             (probe, predictions.capture())
///         })?;
///         input.send(Reading::new('A', [value]));
///         input.advance_to(1);
///         worker.step_while(|| probe.less_than(input.time()));
///         checkpoint.save(worker).map(|()| captured)
///     })
/// };
/// assert_eq!(run(5.0)?.extract()[0].1[0].expected, None);
/// assert_eq!(run(6.0)?.extract()[0].1[0].expected, Some(5.0));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Checkpoint {
    folder: Folder,
    /// Worker 0 holds it for all.
    _lock: Option<File>,
    /// The number of the latest checkpoint that was restored or tried.
    number: u64,
    saved_at: Instant,
    labels: Vec<String>,
    parts: Vec<Shared>,
    offsets: Rc<RefCell<Offsets>>,
    all_gather: AllGather<u32>,
}

impl Checkpoint {
    /// Builds a dataflow as [`Worker::dataflow`] does, and gives the operators in it the state
    /// that `folder` holds, if it holds any. Returns the checkpoint, and what `build` returned.
    ///
    /// The operators must be those that saved it, in the same order, with the same layout,
    /// resampling, and types of key and model. The forecast settings and the lateness may change.
    /// A restored key keeps the models that it has, whatever the configuration now says. A model of
    /// your own can change its fields: see [`Model::migrate`](crate::Model::migrate).
    ///
    /// # Errors
    /// If the folder cannot be written, is in use or is damaged; if it was saved by other
    /// operators or by a later release; or if the dataflow has a view of a forecast collection.
    /// Drop its inputs then.
    pub fn dataflow<T: Timestamp + Refines<()>, R>(
        worker: &mut Worker,
        folder: impl Into<PathBuf>,
        build: impl FnOnce(Scope<'_, T>) -> R,
    ) -> Result<(Checkpoint, R), Error> {
        let (folder, mut all_gather) = (Folder(folder.into()), AllGather::new(worker));
        let locked = (worker.index() == 0).then(|| folder.lock()).transpose();
        let lock = all_gather.agree(worker, locked)?;

        let offsets = Rc::new(RefCell::new(Offsets::new("offsets".to_owned())));
        let (built, collected) = parts::collect(false, || worker.dataflow(build));
        let parts = [collected.list, vec![offsets.clone()]].concat();
        let mut checkpoint = Checkpoint {
            folder,
            _lock: lock,
            number: 0,
            saved_at: Instant::now(),
            labels: parts.iter().map(|part| part.borrow().label()).collect(),
            parts,
            offsets,
            all_gather,
        };
        let restored =
            checkpoint.restore(Place::new(worker.index(), worker.peers()), collected.unsaved);
        checkpoint.all_gather.agree(worker, restored)?;
        Ok((checkpoint, built))
    }

    /// How far a source of your own had been read, by any worker, when the checkpoint was saved;
    /// or has been since, by this one.
    pub fn offset(&self, source: &str) -> Option<u64> {
        self.offsets.borrow().get(source)
    }

    /// Notes that a source of your own has been read up to `offset`, for the next save. A source's
    /// offset only grows: the greatest that any worker has noted stands.
    pub fn advance(&mut self, source: &str, offset: u64) {
        self.offsets.borrow_mut().advance(source.to_owned(), offset);
    }

    /// Saves the state, and returns once that is durable. The dataflow stands still meanwhile.
    ///
    /// Call it at rest: every input has been advanced past all that it was sent, and a probe after
    /// every operator has caught up. A Kafka source's `step` leaves the dataflow so.
    ///
    /// # Errors
    /// If a timestamp is found to be under way, a Kafka sink has failed, or the folder cannot be
    /// written. The checkpoint before is then unharmed.
    pub fn save(&mut self, worker: &mut Worker) -> Result<(), Error> {
        self.save_every(worker, Duration::ZERO).map(drop)
    }

    /// As [`Checkpoint::save`], if `interval` has passed since the last save or the start. Returns
    /// whether it saved.
    ///
    /// # Errors
    /// As for [`Checkpoint::save`].
    pub fn save_every(&mut self, worker: &mut Worker, interval: Duration) -> Result<bool, Error> {
        let is_due = u32::from(self.saved_at.elapsed() >= interval);
        if !self.all_gather.share(worker, Ok(is_due))?.contains(&1) {
            return Ok(false);
        }
        // A save that failed may yet have committed, so its files are never written again.
        self.number += 1;
        let written = self.write(worker.index());
        let checksums = self.all_gather.share(worker, written)?;
        let manifest = Manifest { number: self.number, labels: self.labels.clone(), checksums };
        let committed = if worker.index() == 0 { self.folder.commit(&manifest) } else { Ok(()) };
        self.all_gather.agree(worker, committed)?;
        self.saved_at = Instant::now();
        Ok(true)
    }

    fn restore(&mut self, place: Place, unsaved: Option<&str>) -> Result<(), Error> {
        // A view that has missed a prediction must not be sent its retraction.
        let retracts = self.labels.iter().any(|label| label.starts_with("collection of"));
        if let Some(operator) = unsaved.filter(|_| retracts) {
            return Err(Error(format!(
                "a checkpoint cannot hold {operator}; build that in another dataflow, and give it its readings again"
            )));
        }
        let manifest = self.folder.manifest()?;
        if manifest.number > 0 && manifest.labels != self.labels {
            return Err(Error(format!(
                "the checkpoint in {} holds {:?}, and this dataflow has {:?}; build the one that saved it, or give this one its own folder",
                self.folder.0.display(),
                manifest.labels,
                self.labels
            )));
        }
        self.number = manifest.number;
        self.folder.read_parts(&manifest, |format, mut payload| {
            self.parts.iter().try_for_each(|part| {
                restore_part(
                    &mut *part.borrow_mut(),
                    format,
                    take_sized(format, &mut payload)?,
                    place,
                )
            })
        })
    }

    fn write(&self, worker: usize) -> Result<u32, Error> {
        let refuse =
            |cause: String| Error(format!("cannot save {}: {cause}", self.folder.0.display()));
        let mut payload = Vec::new();
        for part in &self.parts {
            payload.extend([0; 8]);
            let (start, mut part) = (payload.len(), part.borrow_mut());
            part.begin_snapshot().map_err(refuse)?;
            let unwritable = |error| refuse(format!("{error}; use types that bincode can write"));
            while let Some(snapshot) = part.next_snapshot().map_err(unwritable)? {
                envelope::encode(&(snapshot.shard, snapshot.payload.len()), &mut payload)
                    .map_err(unwritable)?;
                payload.extend(snapshot.payload);
            }
            let length = (payload.len() - start) as u64;
            payload[start - 8..start].copy_from_slice(&length.to_le_bytes());
        }
        self.folder.write_part(self.number, worker, &payload)
    }
}

fn restore_part(
    part: &mut dyn Part,
    format: u32,
    mut bytes: &[u8],
    place: Place,
) -> Result<(), StateError> {
    if format < 4 && !part.label().starts_with("fleet of") {
        return part.restore((format, 0), bytes, place);
    }
    while !bytes.is_empty() {
        let (shard, payload) =
            (envelope::decode(format, &mut bytes)?, take_sized(format, &mut bytes)?);
        if place.holds(shard) || !part.has_fixed_shards() {
            part.restore((format, shard), payload, place)?;
        }
    }
    Ok(())
}

/// Takes a length from the front of `bytes`, and then that many bytes.
fn take_sized<'a>(format: u32, bytes: &mut &'a [u8]) -> Result<&'a [u8], StateError> {
    let length: usize = envelope::decode(format, bytes)?;
    bytes.split_off(..length).ok_or_else(|| StateError::Damaged("a part is cut short".to_owned()))
}

impl fmt::Debug for Checkpoint {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = formatter.debug_struct("Checkpoint");
        fields.field("folder", &self.folder.0).field("parts", &self.labels).finish_non_exhaustive()
    }
}
