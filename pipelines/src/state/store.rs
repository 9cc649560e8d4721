//! The state folder.
//!
//! ```text
//! generation-7/manifest-120           the checkpoint: the state before batch 120
//! generation-7/shard-120-003          a shard that had changed
//! generation-5/shard-88-004           one that had not
//! ```
//!
//! Each start writes only in a new generation's folder, and no file is ever rewritten. Files are
//! deleted only after a commit, and never from a later generation, so an instance that has been
//! replaced cannot harm its successor.

use std::collections::HashSet;
use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use foreflow_connectors::Error;
use foreflow_operators::envelope::{self, StateError};
use foreflow_operators::{Fleet, ShardSnapshot};

use super::{Manifest, ShardFile};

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

    fn manifest(&self, generation: u64, batch: u64) -> PathBuf {
        self.generation(generation).join(format!("manifest-{batch}"))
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

    /// The newest checkpoint that was committed.
    pub(crate) fn newest(&self) -> Result<Option<Manifest>, Error> {
        let (mut newest, mut has_shards) = (None, false);
        for generation in self.generations()? {
            for name in names_in(&self.generation(generation))? {
                has_shards |= name.starts_with("shard-");
                let batch =
                    name.strip_prefix("manifest-").and_then(|batch| batch.parse::<u64>().ok());
                newest = newest.max(batch.map(|batch| (generation, batch)));
            }
        }
        match newest {
            Some((generation, batch)) => {
                self.read_manifest(&self.manifest(generation, batch)).map(Some)
            }
            None if has_shards => Err(self.damaged(
                &self.root,
                &StateError::Damaged("it has shards but no manifest".to_owned()),
            )),
            None => Ok(None),
        }
    }

    /// The checkpoint that a progress topic names. A crash may have left it still pending.
    pub(crate) fn named(&self, generation: u64, batch: u64) -> Result<Option<Manifest>, Error> {
        let path = self.manifest(generation, batch);
        // The instance that wrote it may promote it at any moment, so the pending name goes first.
        for path in [path.with_extension("pending"), path] {
            match self.read_manifest(&path) {
                Err(_) if !path.exists() => {}
                manifest => return manifest.map(Some),
            }
        }
        Ok(None)
    }

    fn read_manifest(&self, path: &Path) -> Result<Manifest, Error> {
        let file = self.read(path)?;
        let payload = envelope::open(&file).map_err(|error| self.damaged(path, &error))?;
        let manifest = serde_json::from_slice(payload)
            .map_err(|error| self.damaged(path, &StateError::Damaged(error.to_string())))?;
        Ok(Manifest { version: envelope::version(&file), ..manifest })
    }

    /// Adds the keys of a shard to `fleet`.
    pub(crate) fn restore(
        &self,
        shard: usize,
        file: &ShardFile,
        fleet: &mut Fleet,
    ) -> Result<(), Error> {
        let path = self.shard(shard, file.generation, file.batch);
        let bytes = self.read(&path)?;
        let restored = envelope::open(&bytes).and_then(|payload| {
            if envelope::checksum(&bytes) != file.checksum {
                return Err(StateError::Damaged(
                    "it is not the file that the manifest describes".to_owned(),
                ));
            }
            fleet.restore(payload)
        });
        restored.map_err(|error| self.damaged(&path, &error))
    }

    fn read(&self, path: &Path) -> Result<Vec<u8>, Error> {
        fs::read(path).map_err(|error| self.damaged(path, &StateError::Damaged(error.to_string())))
    }

    fn damaged(&self, path: &Path, error: &StateError) -> Error {
        let (path, root) = (path.display(), self.root());
        Error::Failed(match error {
            StateError::Newer(_) => format!(
                "{path} is from a newer release, or damaged: {error}; upgrade foreflow, or restore {root} from a copy"
            ),
            _ => format!(
                "the checkpoint is damaged at {path}: {error}; restore {root} from a copy, or move it away to learn afresh"
            ),
        })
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

    /// Writes a shard of the checkpoint before `batch`. One with no keys needs no file.
    pub(crate) fn write_shard(
        &self,
        generation: u64,
        batch: u64,
        snapshot: &ShardSnapshot,
    ) -> Result<Option<ShardFile>, Error> {
        if snapshot.keys == 0 {
            return Ok(None);
        }
        let checksum =
            write_file(&self.shard(snapshot.shard, generation, batch), &snapshot.payload)?;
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
        let path = self.manifest(manifest.generation, manifest.batch).with_extension("pending");
        let payload =
            serde_json::to_vec(manifest).map_err(|error| unwritable(&path, &error.into()))?;
        write_file(&path, &payload)?;
        self.sync(manifest.generation)
    }

    pub(crate) fn promote(&self, manifest: &Manifest) -> Result<(), Error> {
        let path = self.manifest(manifest.generation, manifest.batch);
        fs::rename(path.with_extension("pending"), &path)
            .map_err(|error| unwritable(&path, &error))?;
        self.sync(manifest.generation)
    }

    /// Deletes what a committed `manifest` has made needless. What cannot go now goes next time.
    pub(crate) fn sweep(&self, manifest: &Manifest) {
        let shards = manifest
            .shards
            .iter()
            .map(|(shard, file)| self.shard(*shard, file.generation, file.batch));
        let needed: HashSet<PathBuf> =
            shards.chain([self.manifest(manifest.generation, manifest.batch)]).collect();
        for generation in
            self.generations().unwrap_or_default().into_iter().filter(|g| *g <= manifest.generation)
        {
            let folder = self.generation(generation);
            for name in names_in(&folder).unwrap_or_default() {
                if (name.starts_with("shard-") || name.starts_with("manifest-"))
                    && !needed.contains(&folder.join(&name))
                {
                    fs::remove_file(folder.join(name)).ok();
                }
            }
            fs::remove_dir(folder).ok();
        }
    }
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

/// Writes a new file durably, and returns its checksum.
fn write_file(path: &Path, payload: &[u8]) -> Result<u32, Error> {
    let header = envelope::header(payload);
    let written = File::create_new(path).and_then(|mut file| {
        let written = file
            .write_all(&header)
            .and_then(|()| file.write_all(payload))
            .and_then(|()| file.sync_all());
        written.inspect_err(|_| drop(fs::remove_file(path)))
    });
    written.map(|()| envelope::checksum(&header)).map_err(|error| unwritable(path, &error))
}

fn sync_folder(folder: &Path) -> Result<(), Error> {
    File::open(folder)
        .and_then(|folder| folder.sync_all())
        .map_err(|error| unwritable(folder, &error))
}

fn unwritable(path: &Path, error: &io::Error) -> Error {
    let advice = match error.kind() {
        io::ErrorKind::NotFound => {
            "a newer instance may have taken over, or else the folder was removed"
        }
        _ => {
            "make room or mend the permissions, and restart from the last checkpoint, which is unharmed"
        }
    };
    Error::Failed(format!("cannot write {}: {error}; {advice}", path.display()))
}
