//! The files of a checkpoint.
//!
//! ```text
//! lock
//! manifest       which checkpoint counts; replacing it is the commit
//! part-7-0       what worker 0 saved for checkpoint 7
//! ```

use std::fmt::Display;
use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use foreflow_operators::envelope::{self, StateError};
use serde::{Deserialize, Serialize};

use crate::Error;

/// What a checkpoint is made of. Its fields, in order, are part of the format.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Manifest {
    /// 0 until the first is saved.
    pub(super) number: u64,
    /// What each part of the dataflow is.
    pub(super) labels: Vec<String>,
    /// The checksum of each worker's file.
    pub(super) checksums: Vec<u32>,
}

#[derive(Debug)]
pub(super) struct Folder(pub(super) PathBuf);

impl Folder {
    /// Creates the folder if need be, and keeps others out of it while the file is held. It gets
    /// a manifest at once, so that parts without one always mean damage.
    pub(super) fn lock(&self) -> Result<File, Error> {
        let open = || File::options().append(true).create(true).open(self.0.join("lock"));
        let file = fs::create_dir_all(&self.0).and_then(|()| open());
        let file = file.map_err(|error| unwritable(&self.0, &error))?;
        file.try_lock().map_err(|error| match error {
            TryLockError::Error(error) => unwritable(&self.0, &error),
            TryLockError::WouldBlock => Error(format!(
                "another dataflow is using the checkpoint in {}; stop it, or give this one its own folder",
                self.0.display()
            )),
        })?;
        if self.names().any(|name| name.starts_with("generation-")) {
            return Err(Error(format!(
                "{} holds the state of a pipeline or of the foreflow program, which has another format; give this dataflow its own folder",
                self.0.display()
            )));
        }
        if !self.names().any(|name| name == "manifest" || name.starts_with("part-")) {
            self.commit(&Manifest::default())?;
        }
        Ok(file)
    }

    pub(super) fn manifest(&self) -> Result<Manifest, Error> {
        self.read("manifest", None, |format, mut payload| envelope::decode(format, &mut payload))
    }

    /// Gives `restore` the format version and the payload of each worker's file.
    pub(super) fn read_parts(
        &self,
        manifest: &Manifest,
        mut restore: impl FnMut(u32, &[u8]) -> Result<(), StateError>,
    ) -> Result<(), Error> {
        manifest.checksums.iter().enumerate().try_for_each(|(worker, checksum)| {
            self.read(&part(manifest.number, worker), Some(*checksum), &mut restore)
        })
    }

    /// Writes a worker's file, and returns its checksum.
    pub(super) fn write_part(
        &self,
        number: u64,
        worker: usize,
        payload: &[u8],
    ) -> Result<u32, Error> {
        self.write(&part(number, worker), payload)
    }

    /// Makes `manifest` the one that counts, and deletes the parts of all others.
    pub(super) fn commit(&self, manifest: &Manifest) -> Result<(), Error> {
        let (pending, mut payload) = ("manifest.pending", Vec::new());
        envelope::encode(manifest, &mut payload).map_err(|error| unwritable(&self.0, &error))?;
        self.write(pending, &payload)?;
        fs::rename(self.0.join(pending), self.0.join("manifest"))
            .and_then(|()| self.sync())
            .map_err(|error| unwritable(&self.0, &error))?;
        let needed =
            Vec::from_iter((0..manifest.checksums.len()).map(|at| part(manifest.number, at)));
        for name in self.names().filter(|name| name.starts_with("part-") && !needed.contains(name))
        {
            // What cannot go now goes next time.
            fs::remove_file(self.0.join(name)).ok();
        }
        Ok(())
    }

    fn names(&self) -> impl Iterator<Item = String> {
        let entries = fs::read_dir(&self.0).into_iter().flatten().flatten();
        entries.map(|entry| entry.file_name().to_string_lossy().into_owned())
    }

    fn sync(&self) -> io::Result<()> {
        File::open(&self.0)?.sync_all()
    }

    fn write(&self, name: &str, payload: &[u8]) -> Result<u32, Error> {
        let (path, header) = (self.0.join(name), envelope::header(payload));
        let write = || {
            let mut file = File::create(&path)?;
            file.write_all(&header)?;
            file.write_all(payload)?;
            file.sync_all()?;
            self.sync()
        };
        write().map(|()| envelope::checksum(&header)).map_err(|error| unwritable(&path, &error))
    }

    fn read<R>(
        &self,
        name: &str,
        checksum: Option<u32>,
        take: impl FnOnce(u32, &[u8]) -> Result<R, StateError>,
    ) -> Result<R, Error> {
        let path = self.0.join(name);
        let failure = |cause: &dyn Display, advice: &str| {
            Error(format!("cannot restore {}: {cause}; {advice}", path.display()))
        };
        let damaged = "restore the folder from a copy, or move it away to learn afresh";
        let file = fs::read(&path).map_err(|error| failure(&error, damaged))?;
        let refuse = |error: StateError, advice| match error {
            StateError::Newer(_) => {
                failure(&error, "upgrade foreflow, or your model, to what saved it")
            }
            _ => failure(&error, advice),
        };
        let payload = envelope::open(&file).map_err(|error| refuse(error, damaged))?;
        if checksum.is_some_and(|checksum| checksum != envelope::checksum(&file)) {
            return Err(failure(&"it is not the file that the manifest describes", damaged));
        }
        take(envelope::version(&file), payload)
            .map_err(|error| refuse(error, "use the types of key and model that saved it"))
    }
}

fn part(number: u64, worker: usize) -> String {
    format!("part-{number}-{worker}")
}

fn unwritable(path: &Path, cause: &dyn Display) -> Error {
    Error(format!(
        "cannot write {}: {cause}; make room or fix the permissions, as the last checkpoint is unharmed",
        path.display()
    ))
}
