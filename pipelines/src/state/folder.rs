//! The state folder.
//!
//! ```text
//! generation-7/manifest-120           the checkpoint: the state before batch 120
//! generation-7/previous-100           the manifest before, in case that one is damaged
//! generation-7/shard-120-003          a shard that had changed
//! generation-5/shard-88-004           one that had not
//! ```
//!
//! Each start writes only in a new generation's folder, and no file is ever rewritten. Files are
//! deleted only after a commit, and never from a later generation, so an instance that has been
//! replaced cannot harm its successor.

use std::collections::HashSet;
use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use foreflow_connectors::Error;
use foreflow_operators::ShardSnapshot;
use foreflow_operators::envelope::{self, StateError};
use rayon::prelude::*;

use super::manifest::{CheckpointId, Manifest, ShardFile};
use super::unsynced::{Unsynced, unwritable};

/// Why a checkpoint cannot be loaded.
#[derive(Debug)]
pub(crate) enum Unusable {
    /// A file is not as it was written. This says which, and how.
    Damaged(String),
    /// An earlier checkpoint would be no way out.
    Other(Error),
}

/// Keeps other pipelines out of a folder for as long as it is held.
#[derive(Debug)]
pub(crate) struct Lock {
    _files: Vec<File>,
}

/// A state folder.
#[derive(Clone, Debug)]
pub(crate) struct Folder {
    root: PathBuf,
}

impl Folder {
    pub(crate) fn new(root: &Path) -> Folder {
        Folder { root: root.to_owned() }
    }

    pub(crate) fn root(&self) -> std::path::Display<'_> {
        self.root.display()
    }

    /// Creates the folder if need be, and locks it. Instances of one exactly-once pipeline, which
    /// give its `name`, share the lock: Kafka decides between them.
    pub(crate) fn lock(&self, name: Option<&str>) -> Result<Lock, Error> {
        let take = |file_name: &str, shared: bool| {
            let path = self.root.join(file_name);
            let opened = File::options().read(true).append(true).create(true).open(&path);
            let file = opened.map_err(|error| unwritable(&path, &error))?;
            match if shared { file.try_lock_shared() } else { file.try_lock() } {
                Ok(()) => Ok(file),
                Err(TryLockError::Error(error)) => Err(unwritable(&path, &error)),
                Err(TryLockError::WouldBlock) => Err(Error::Failed(format!(
                    "another foreflow is using the state in {}; stop it, or give this one its own --state",
                    self.root()
                ))),
            }
        };
        fs::create_dir_all(&self.root).map_err(|error| unwritable(&self.root, &error))?;
        let mut files = vec![take("lock", name.is_some())?];
        if let Some(own) = name.map(|name| format!("lock-{name}")) {
            files.push(take(&own, true)?);
            for other in names_in(&self.root)?
                .iter()
                .filter(|other| other.starts_with("lock-") && **other != own)
            {
                take(other, false)?;
            }
        }
        Ok(Lock { _files: files })
    }

    fn generation(&self, generation: u64) -> PathBuf {
        self.root.join(format!("generation-{generation}"))
    }

    /// The names that a manifest has in turn: pending, committed and previous.
    fn manifest_paths(&self, CheckpointId { generation, batch }: CheckpointId) -> [PathBuf; 3] {
        [
            format!("manifest-{batch}.pending"),
            format!("manifest-{batch}"),
            format!("previous-{batch}"),
        ]
        .map(|name| self.generation(generation).join(name))
    }

    fn shard(&self, shard: usize, generation: u64, batch: u64) -> PathBuf {
        self.generation(generation).join(format!("shard-{batch}-{shard:03}"))
    }

    fn generations(&self) -> Result<Vec<u64>, Error> {
        Ok(names_in(&self.root)?
            .iter()
            .filter_map(|name| name.strip_prefix("generation-")?.parse().ok())
            .collect())
    }

    /// Whether this folder is the one in which `generation` was begun.
    pub(crate) fn has_generation(&self, generation: u64) -> bool {
        self.generation(generation).is_dir()
    }

    /// The checkpoints that have a file whose name is `prefix` and their batch, newest first.
    fn list(&self, prefix: &str) -> Result<Vec<CheckpointId>, Error> {
        let mut ids = Vec::new();
        for generation in self.generations()? {
            for name in names_in(&self.generation(generation))? {
                let batch =
                    name.strip_prefix(prefix).and_then(|rest| rest.split('-').next()?.parse().ok());
                ids.extend(batch.map(|batch| CheckpointId { generation, batch }));
            }
        }
        ids.sort_by(|a, b| b.cmp(a));
        Ok(ids)
    }

    /// The newest checkpoint that was committed.
    pub(crate) fn newest_id(&self) -> Result<Option<CheckpointId>, Unusable> {
        let first = |prefix| Ok(self.list(prefix).map_err(Unusable::Other)?.first().copied());
        match first("manifest-")? {
            None if first("shard-")?.or(first("previous-")?).is_some() => {
                Err(self.flaw(&self.root, damaged("its manifest is missing")))
            }
            newest => Ok(newest),
        }
    }

    /// The manifest of that checkpoint.
    pub(crate) fn newest(&self) -> Result<Option<Manifest>, Error> {
        let newest = self.newest_id().and_then(|id| id.map(|id| self.manifest(id)).transpose());
        newest.map_err(|unusable| self.error(unusable))
    }

    /// The checkpoints that led up to `newest`, newest first, as far back as they can be read.
    pub(crate) fn before(&self, newest: Option<CheckpointId>) -> Vec<Manifest> {
        let listed = ["manifest-", "previous-"].map(|prefix| self.list(prefix).unwrap_or_default());
        let mut ids = listed.concat();
        // One with a later batch was given up, when a run went back to an earlier one.
        ids.retain(|id| newest.is_none_or(|newest| *id < newest && id.batch <= newest.batch));
        ids.sort();
        ids.into_iter().rev().map_while(|id| self.manifest(id).ok()).collect()
    }

    /// Whether it has the manifest of a checkpoint, sound or not.
    pub(crate) fn holds(&self, id: CheckpointId) -> bool {
        self.manifest_paths(id).iter().any(|path| path.exists())
    }

    /// The manifest of a checkpoint. A crash may have left it still pending.
    pub(crate) fn manifest(&self, id: CheckpointId) -> Result<Manifest, Unusable> {
        // The instance that wrote it may rename it at any moment, so the names are tried in turn.
        let paths = self.manifest_paths(id);
        let mut reads = paths.iter().map(|path| (path, fs::read(path)));
        let found = reads.find(
            |(_, read)| !matches!(read, Err(error) if error.kind() == io::ErrorKind::NotFound),
        );
        let (path, file) = found.unwrap_or((&paths[1], Err(io::ErrorKind::NotFound.into())));
        let manifest = file.map_err(damaged).and_then(|file| {
            Manifest::parse(envelope::version(&file), envelope::open(&file)?).map_err(damaged)
        });
        manifest.map_err(|error| self.flaw(path, error))
    }

    /// Checks that every shard of a checkpoint is as it was written.
    pub(crate) fn verify(&self, manifest: &Manifest) -> Result<(), Unusable> {
        let check = |(shard, file): (&usize, &ShardFile)| {
            self.read_shard(*shard, file, |_, _| Ok(())).err()
        };
        manifest.shards.par_iter().find_map_first(check).map_or(Ok(()), Err)
    }

    /// Gives `take` the format version and the payload of a shard.
    pub(crate) fn read(
        &self,
        shard: usize,
        file: &ShardFile,
        take: impl FnOnce(u32, &[u8]) -> Result<(), StateError>,
    ) -> Result<(), Error> {
        self.read_shard(shard, file, take).map_err(|unusable| self.error(unusable))
    }

    fn read_shard(
        &self,
        shard: usize,
        file: &ShardFile,
        take: impl FnOnce(u32, &[u8]) -> Result<(), StateError>,
    ) -> Result<(), Unusable> {
        let path = self.shard(shard, file.generation, file.batch);
        let taken = fs::read(&path).map_err(damaged).and_then(|bytes| {
            let payload = envelope::open(&bytes)?;
            if envelope::checksum(&bytes) != file.checksum {
                return Err(damaged("it is not the file that the manifest describes"));
            }
            take(envelope::version(&bytes), payload)
        });
        taken.map_err(|error| self.flaw(&path, error))
    }

    fn flaw(&self, path: &Path, error: StateError) -> Unusable {
        let (path, root) = (path.display(), self.root());
        match error {
            StateError::Damaged(_) => {
                Unusable::Damaged(format!("the checkpoint is damaged at {path}: {error}"))
            }
            _ => Unusable::Other(Error::Failed(format!(
                "{path} is from a newer release, or damaged: {error}; upgrade foreflow, or restore {root} from a copy"
            ))),
        }
    }

    fn error(&self, unusable: Unusable) -> Error {
        match unusable {
            Unusable::Damaged(damage) => self.beyond_repair(&damage),
            Unusable::Other(error) => error,
        }
    }

    /// The error for `damage` that no earlier checkpoint can make up for.
    pub(crate) fn beyond_repair(&self, damage: &str) -> Error {
        Error::Failed(format!(
            "{damage}; restore {} from a copy, or move it away to learn afresh",
            self.root()
        ))
    }

    /// Makes the folder of a generation later than `after` and than any here.
    pub(crate) fn begin_generation(&self, after: u64) -> Result<u64, Error> {
        let mut generation = self.generations()?.into_iter().fold(after, u64::max);
        loop {
            generation += 1;
            match fs::create_dir(self.generation(generation)) {
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
                Err(error) => return Err(unwritable(&self.root, &error)),
                Ok(()) => return sync_folder(&self.root).map(|()| generation),
            }
        }
    }

    /// Writes a shard of the checkpoint before `batch`. One with no keys needs no file. It is
    /// durable once the `unsynced` files have been synced.
    pub(crate) fn write_shard(
        &self,
        shard: usize,
        generation: u64,
        batch: u64,
        snapshot: &ShardSnapshot,
        unsynced: &mut Unsynced,
    ) -> Result<Option<ShardFile>, Error> {
        if snapshot.keys == 0 {
            return Ok(None);
        }
        let checksum = unsynced.write(self.shard(shard, generation, batch), &snapshot.payload)?;
        Ok(Some(ShardFile {
            generation,
            batch,
            keys: snapshot.keys as u64,
            bytes: snapshot.payload.len() as u64,
            checksum,
        }))
    }

    /// Makes the names of the files written so far durable.
    pub(crate) fn sync(&self, generation: u64) -> Result<(), Error> {
        sync_folder(&self.generation(generation))
    }

    /// Writes a manifest as pending: it counts once a progress topic names it, or it is promoted.
    pub(crate) fn prepare(&self, manifest: &Manifest) -> Result<(), Error> {
        let [path, ..] = self.manifest_paths(manifest.id());
        let payload =
            serde_json::to_vec(manifest).map_err(|error| unwritable(&path, &error.into()))?;
        let mut unsynced = Unsynced::default();
        unsynced.write(path, &payload).and_then(|_| unsynced.sync())?;
        self.sync(manifest.generation)
    }

    pub(crate) fn promote(&self, id: CheckpointId) -> Result<(), Error> {
        let [pending, path, _] = self.manifest_paths(id);
        fs::rename(pending, &path).map_err(|error| unwritable(&path, &error))?;
        self.sync(id.generation)
    }

    /// Deletes all but a committed `manifest` and some `earlier` ones, which it marks as previous.
    /// What cannot go now goes next time.
    pub(crate) fn sweep(&self, manifest: &Manifest, earlier: &[Manifest]) {
        for [pending, committed, previous] in
            earlier.iter().map(|earlier| self.manifest_paths(earlier.id()))
        {
            fs::rename(committed, &previous).or_else(|_| fs::rename(pending, &previous)).ok();
        }
        let mut needed = HashSet::new();
        for kept in earlier.iter().chain([manifest]) {
            needed.extend(self.manifest_paths(kept.id()));
            let shards = kept.shards.iter();
            needed.extend(
                shards.map(|(shard, file)| self.shard(*shard, file.generation, file.batch)),
            );
        }
        for generation in
            self.generations().unwrap_or_default().into_iter().filter(|g| *g <= manifest.generation)
        {
            let folder = self.generation(generation);
            for name in names_in(&folder).unwrap_or_default() {
                if ["shard-", "manifest-", "previous-"]
                    .iter()
                    .any(|prefix| name.starts_with(prefix))
                    && !needed.contains(&folder.join(&name))
                {
                    fs::remove_file(folder.join(name)).ok();
                }
            }
            fs::remove_dir(folder).ok();
        }
    }
}

fn damaged(cause: impl ToString) -> StateError {
    StateError::Damaged(cause.to_string())
}

fn names_in(folder: &Path) -> Result<Vec<String>, Error> {
    let names = fs::read_dir(folder).and_then(|entries| {
        entries.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect()
    });
    names.map_err(|error| {
        Error::Failed(format!(
            "cannot read the state in {}: {error}; check the path",
            folder.display()
        ))
    })
}

fn sync_folder(folder: &Path) -> Result<(), Error> {
    File::open(folder)
        .and_then(|folder| folder.sync_all())
        .map_err(|error| unwritable(folder, &error))
}
