//! Lists the files of an input that is several paths, a folder, or a zip archive.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use wildmatch::WildMatch;

use super::archive::Archive;
use super::open::{Meter, Raw};
use super::pipe::produce;
use crate::{Endpoint, Error};

/// The columns that hold a file's path without its extensions, and the folder in that path.
pub(crate) const FILE: &str = "_file";
pub(crate) const FOLDER: &str = "_folder";

pub(super) const MAX_MEMBERS: usize = 100_000;
const MAX_FOLDERS_DEEP: usize = 16;

/// The extensions of the files that come with data, and hold none.
const NOT_DATA: &str =
    "md rst pdf html htm png jpg jpeg svg doc docx crc xml yml yaml toml py r ipynb sh";
const PACKED: [&str; 4] = ["gz", "zst", "zip", "snappy"];

/// The files of one input, in the order in which they are read.
#[derive(Clone, Debug)]
pub struct Members {
    /// What messages call them all.
    pub(crate) name: String,
    /// The paths that were named.
    pub roots: Vec<PathBuf>,
    pub(crate) all: Vec<Member>,
    pattern: Option<WildMatch>,
}

#[derive(Clone, Debug)]
pub(crate) struct Member {
    /// What messages call it.
    pub(crate) name: String,
    /// Its path within what was named.
    relative: String,
    path: PathBuf,
    /// Its archive and its index there, if it is in one.
    entry: Option<(Arc<Mutex<Archive>>, usize)>,
    pub(super) size: u64,
}

impl PartialEq for Members {
    fn eq(&self, other: &Members) -> bool {
        self.roots == other.roots
    }
}

impl Eq for Members {}

/// Whether `folder` is one that `--state` has written to.
pub fn is_state_folder(folder: &Path) -> bool {
    let mut names = fs::read_dir(folder).into_iter().flatten().flatten().map(|it| it.file_name());
    names.any(|name| name == "lock" || name.to_string_lossy().starts_with("generation-"))
}

/// Whether the file at a `relative` path may hold data. Hidden files, Spark's `_SUCCESS` and the
/// like do not.
pub(super) fn is_data(relative: &str) -> bool {
    let name = relative.rsplit('/').next().unwrap_or_default().to_lowercase();
    let extension = name.rsplit_once('.').map_or("", |(_, extension)| extension);
    !relative.split('/').any(|part| part.starts_with(['.', '_']) && !part.contains('='))
        && !["readme", "license", "licence", "metadata_", "~$"]
            .iter()
            .any(|it| name.starts_with(it))
        && !NOT_DATA.split(' ').any(|listed| listed == extension)
}

/// Whether the file at a `relative` path matches the `pattern`, or with none may hold data.
fn is_chosen(relative: &str, pattern: Option<&WildMatch>) -> bool {
    let name = relative.rsplit('/').next().unwrap_or_default();
    pattern.map_or_else(
        || is_data(relative),
        |pattern| pattern.matches(relative) || pattern.matches(name),
    )
}

impl Members {
    /// The one input that several `inputs` are together, of the files in them that match `pattern`.
    ///
    /// # Errors
    /// If one cannot be listed, is no file, or none holds a file of data.
    pub fn gather(inputs: &[Endpoint], pattern: Option<&str>) -> Result<Endpoint, Error> {
        let is_single = |path: &Path| !path.is_dir() && open_archive(path).is_none();
        match inputs {
            [Endpoint::File(path)] if !is_single(path) => {}
            [_] if pattern.is_some() => {
                return Err(Error::Usage(
                    "--files is for a folder or a zip archive; leave it out".to_owned(),
                ));
            }
            [only] => return Ok(only.clone()),
            _ => {}
        }
        let (mut roots, mut all) = (Vec::new(), Vec::new());
        for input in inputs {
            let Endpoint::File(path) = input else {
                return Err(Error::Usage(format!(
                    "{input} cannot be read with other inputs; name only files and folders, or it alone"
                )));
            };
            let start = all.len();
            let relative = if path.is_dir() { String::new() } else { file_name(path) };
            list(path, relative, 0, &mut all).map_err(|error| {
                let advice = if error.to_string().contains("; ") { "" } else { "; check the path" };
                Error::Failed(format!("cannot read {input}: {error}{advice}"))
            })?;
            all[start..].sort_by_cached_key(|member| natural(&member.relative));
            roots.push(path.clone());
        }
        let name = match inputs {
            [only] => only.to_string(),
            _ => format!("{} and {} more", inputs[0], inputs.len() - 1),
        };
        let (pattern, named) =
            (pattern.map(WildMatch::new), HashSet::<&PathBuf>::from_iter(&roots));
        let (mut all, left_out): (Vec<_>, Vec<_>) = all.into_iter().partition(|member| {
            let is_named = member.entry.is_none() && named.contains(&member.path);
            is_named || is_chosen(&member.relative, pattern.as_ref())
        });
        if all.is_empty() {
            return Err(Error::Failed(format!(
                "{name} holds no file of data; check the path, and --files if it is given"
            )));
        } else if let [first, rest @ ..] = &left_out[..] {
            let more =
                if rest.is_empty() { String::new() } else { format!(" and {} more", rest.len()) };
            tracing::info!("left out {:?}{more}; --files chooses the files", first.name);
        }
        distinguish(&mut all);
        Ok(Endpoint::Files(Arc::new(Members { name, roots, all, pattern })))
    }

    /// Whether the file at a `full_path` is one of them, or would be once it exists.
    pub fn would_read(&self, full_path: &Path) -> bool {
        let is_within = |root: &PathBuf| {
            let relative = root
                .canonicalize()
                .ok()
                .and_then(|root| Some(full_path.strip_prefix(root).ok()?.to_str()?.to_owned()));
            relative.is_some_and(|relative| {
                relative.is_empty() || is_chosen(&relative, self.pattern.as_ref())
            })
        };
        self.roots.iter().any(is_within)
    }

    /// The files on the disk that hold them.
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.all.iter().map(|member| member.path.as_path())
    }
}

impl Member {
    pub(super) fn open(&self, meter: &Meter) -> Result<Raw, Error> {
        let Some((archive, index)) = self.entry.clone() else { return Raw::open(&self.path) };
        meter.add(self.size as usize);
        let bytes = produce("zip", move |outlet| {
            archive.lock().unwrap_or_else(PoisonError::into_inner).copy(index, outlet)
        });
        let bytes =
            bytes.map_err(|error| Error::Failed(format!("cannot read {}: {error}", self.name)))?;
        Ok(Raw { bytes, file: None, is_whole: true })
    }

    pub(super) fn is_in_archive(&self) -> bool {
        self.entry.is_some()
    }

    /// The columns that its path gives: [`FILE`], [`FOLDER`], and each `name=value` as Hive writes them.
    pub(super) fn columns(&self) -> Vec<(String, String)> {
        let (folder, mut name) = self.relative.rsplit_once('/').unwrap_or(("", &self.relative));
        while let Some((stem, extension)) =
            name.rsplit_once('.').filter(|(stem, _)| !stem.is_empty())
        {
            name = stem;
            if !PACKED.contains(&extension) {
                break;
            }
        }
        let partitions = folder.split('/').filter_map(|part| part.split_once('='));
        let decoded =
            |text| percent_encoding::percent_decode_str(text).decode_utf8_lossy().into_owned();
        let mut columns =
            Vec::from_iter(partitions.map(|(name, value)| (decoded(name), decoded(value))));
        columns.extend((!folder.is_empty()).then(|| (FOLDER.to_owned(), folder.to_owned())));
        let file = if folder.is_empty() { name.to_owned() } else { format!("{folder}/{name}") };
        columns.push((FILE.to_owned(), file));
        columns
    }
}

fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// The archive at `path`, unless that is something else, a workbook, or cannot be read.
fn open_archive(path: &Path) -> Option<Archive> {
    let (mut file, mut start) = (path.is_file().then(|| File::open(path).ok())??, [0; 4]);
    file.read_exact(&mut start).ok().filter(|()| start == *b"PK\x03\x04")?;
    Archive::new(file).ok().filter(|archive| !archive.is_workbook())
}

/// Adds the files at `path`. Only an archive that was named itself is looked into.
fn list(path: &Path, relative: String, depth: usize, all: &mut Vec<Member>) -> io::Result<()> {
    let metadata = path.metadata()?;
    if all.len() >= MAX_MEMBERS || depth > MAX_FOLDERS_DEEP {
        return Err(io::Error::other(format!(
            "it holds over {MAX_MEMBERS} files, or folders over {MAX_FOLDERS_DEEP} deep; name a part of it"
        )));
    } else if metadata.is_dir() && is_state_folder(path) {
        let cause = "it holds checkpoints, and no data; give it as --state";
        return if depth == 0 { Err(io::Error::other(cause)) } else { Ok(()) };
    } else if metadata.is_dir() {
        for entry in fs::read_dir(path)? {
            let (path, between) = (entry?.path(), if relative.is_empty() { "" } else { "/" });
            if !file_name(&path).starts_with('.') {
                list(&path, format!("{relative}{between}{}", file_name(&path)), depth + 1, all)?;
            }
        }
        return Ok(());
    } else if !metadata.is_file() {
        return Err(io::Error::other("a pipe cannot be one of several inputs; name it alone"));
    }
    let (name, size) = (path.display().to_string(), metadata.len());
    let Some(mut archive) = (depth == 0).then(|| open_archive(path)).flatten() else {
        all.push(Member { name, relative, path: path.to_owned(), entry: None, size });
        return Ok(());
    };
    let entries = archive.entries(size)?;
    let archive = Arc::new(Mutex::new(archive));
    all.extend(entries.into_iter().map(|(index, relative, size)| Member {
        name: format!("{name}/{}", relative.escape_debug()),
        relative,
        path: path.to_owned(),
        entry: Some((archive.clone(), index)),
        size,
    }));
    Ok(())
}

/// If files of different folders have one name, as `a/data.csv` and `b/data.csv` do, each file is
/// known by its whole path.
fn distinguish(all: &mut [Member]) {
    let names = HashSet::<&str>::from_iter(all.iter().map(|it| &*it.relative));
    if names.len() < all.len() {
        all.iter_mut().for_each(|member| member.relative.clone_from(&member.name));
    }
}

/// Sorts `part-2` before `part-10`.
fn natural(name: &str) -> Vec<(bool, usize, Vec<u8>)> {
    let runs = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() && b.is_ascii_digit());
    let key = |run: &[u8]| {
        let digits = &run[run.iter().take_while(|byte| **byte == b'0').count()..];
        (!run[0].is_ascii_digit(), digits.len(), digits.to_vec())
    };
    runs.map(key).collect()
}
