//! Reads the newest checkpoint of a state folder, while its pipeline may be running. It takes no lock.

use std::path::Path;

use foreflow_connectors::Error;
use foreflow_operators::Fleet;

use crate::setup::Setup;
use crate::state::{Folder, Manifest};

/// A checkpoint of `foreflow run`.
pub(super) struct Saved {
    folder: Folder,
    pub(super) manifest: Manifest,
    pub(super) setup: Setup,
}

impl Saved {
    /// What `read` makes of the newest checkpoint in the folder at `root`. If that fails and a newer
    /// one has replaced it meanwhile, that is read.
    pub(super) fn read<T>(
        root: &Path,
        read: impl Fn(&Saved) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let newest = || {
            Folder::new(root).newest()?.ok_or_else(|| {
                let root = root.display();
                Error::Failed(format!(
                    "{root} holds no checkpoint; name the folder that --state gave"
                ))
            })
        };
        let mut manifest = newest().or_else(|_| newest())?;
        loop {
            let (setup, id) =
                (Setup::of(&manifest.start())?, (manifest.generation, manifest.batch));
            let found = read(&Saved { folder: Folder::new(root), manifest, setup });
            match found.as_ref().err().and_then(|_| newest().ok()) {
                Some(newer) if (newer.generation, newer.batch) > id => manifest = newer,
                _ => return found,
            }
        }
    }

    /// Adds the keys of a `shard` to a `fleet`.
    pub(super) fn restore(&self, shard: usize, mut fleet: Fleet) -> Result<Fleet, Error> {
        if let Some(file) = self.manifest.shards.get(&shard) {
            self.folder.read(shard, file, |format, payload| fleet.restore_from(format, payload))?;
        }
        Ok(fleet)
    }
}
