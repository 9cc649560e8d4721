//! Writes new files, and makes them durable together. Syncing each in turn would wait for the disk
//! once for each shard.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::thread;

use foreflow_connectors::Error;
use foreflow_operators::envelope;

/// The most files that are held open, and the most threads that sync them.
const MOST_OPEN: usize = 64;
const THREADS: usize = 8;

/// Files that have been written, and may not be on the disk yet.
#[derive(Default)]
pub(crate) struct Unsynced(Vec<(PathBuf, File)>);

impl Unsynced {
    /// Writes a new file with a header, and returns its checksum.
    pub(super) fn write(&mut self, path: PathBuf, payload: &[u8]) -> Result<u32, Error> {
        if self.0.len() >= MOST_OPEN {
            self.sync()?;
        }
        let header = envelope::header(payload);
        let mut file = File::create_new(&path).map_err(|error| unwritable(&path, &error))?;
        let written = file.write_all(&header).and_then(|()| file.write_all(payload));
        or_remove(&path, written)?;
        self.0.push((path, file));
        Ok(envelope::checksum(&header))
    }

    /// Makes the contents of them all durable.
    pub(crate) fn sync(&mut self) -> Result<(), Error> {
        let sync = |files: &[(PathBuf, File)]| {
            files.iter().try_for_each(|(path, file)| or_remove(path, file.sync_all()))
        };
        let files = std::mem::take(&mut self.0);
        let mut shares = files.chunks(files.len().div_ceil(THREADS).max(1));
        let own = shares.next().unwrap_or_default();
        thread::scope(|scope| {
            let start =
                |share| (share, thread::Builder::new().spawn_scoped(scope, move || sync(share)));
            let others = Vec::from_iter(shares.map(start));
            sync(own)?;
            // The share of a thread that could not run is synced here.
            others.into_iter().try_for_each(|(share, thread)| {
                thread.ok().and_then(|thread| thread.join().ok()).unwrap_or_else(|| sync(share))
            })
        })
    }
}

/// Removes a file that could not be `written`.
fn or_remove(path: &Path, written: io::Result<()>) -> Result<(), Error> {
    written.inspect_err(|_| drop(fs::remove_file(path))).map_err(|error| unwritable(path, &error))
}

pub(super) fn unwritable(path: &Path, error: &io::Error) -> Error {
    let advice = match error.kind() {
        io::ErrorKind::NotFound => {
            "a newer instance may have taken over, or else the folder was removed"
        }
        _ => {
            "make room or fix the permissions, and restart from the last checkpoint, which is unharmed"
        }
    };
    Error::Failed(format!("cannot write {}: {error}; {advice}", path.display()))
}
