//! What `foreflow run` stores in a checkpoint of its options and its input.

use std::path::Path;
use std::time::Duration;

use foreflow_connectors::{Endpoint, Error, Schema, Start};
use foreflow_models::ModelSpec;
use foreflow_operators::{Horizon, Layout};
use serde::{Deserialize, Serialize};

use crate::config::full_path;
use crate::config::timing::Resampling;

/// The name of its operator, and that of the property that holds a [`Setup`].
pub(crate) const OPERATOR: &str = "forecast";
pub(crate) const PROPERTY: &str = "setup";

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Setup {
    pub(crate) model: ModelSpec,
    pub(crate) layout: Layout,
    pub(crate) resampling: Option<Resampling>,
    #[serde(default)]
    pub(crate) corrections: usize,
    /// The zone of the calendar. Earlier releases did not store it.
    #[serde(default)]
    pub(crate) timezone: Option<String>,
    /// The codes and files of `--holidays`.
    #[serde(default)]
    pub(crate) holidays: Vec<String>,
    pub(crate) horizon: usize,
    /// The horizon, if it is a time. `horizon` is then 1.
    #[serde(default)]
    pub(crate) span: Option<Duration>,
    /// `--min` and `--max`.
    #[serde(default)]
    pub(crate) bounds: (Option<f64>, Option<f64>),
    /// What the columns of a CSV output are.
    #[serde(default)]
    pub(crate) csv: CsvColumns,
    pub(crate) level: f64,
    /// The levels after the first.
    #[serde(default)]
    pub(crate) more_levels: Vec<f64>,
    pub(crate) schema: Schema,
    /// The input, if it is a file that is unfinished. Its next line is an offset under its path.
    pub(crate) file: Option<FileId>,
    /// The topics that were being read, which are a property of their own. Empty for a file.
    #[serde(skip)]
    pub(crate) topics: Vec<String>,
}

/// What a CSV output holds, which must stay as its header says.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum CsvColumns {
    /// Records without `score` and `kind`, as before format 6.
    #[default]
    Unscored,
    Records,
    Alerts,
}

impl Setup {
    /// That of a checkpoint, if it has one.
    pub(crate) fn stored(start: &Start) -> Result<Option<Setup>, Error> {
        let Some(mut setup) = start.get::<Setup>(PROPERTY)? else { return Ok(None) };
        setup.file.take_if(|_| start.finished);
        Ok(Some(Setup { topics: start.get("topics")?.unwrap_or_default(), ..setup }))
    }

    /// That of a checkpoint that `foreflow run` must have saved.
    pub(crate) fn of(start: &Start) -> Result<Setup, Error> {
        Setup::stored(start)?.ok_or_else(|| {
            let cause =
                "the state was saved by a pipeline of the library, and not by `foreflow run`";
            Error::Usage(format!("{cause}; name another folder"))
        })
    }

    pub(crate) fn horizon(&self) -> Horizon {
        self.span.map_or(Horizon::Steps(self.horizon), Horizon::Span)
    }

    pub(crate) fn levels(&self) -> Vec<f64> {
        [&[self.level], &self.more_levels[..]].concat()
    }

    /// The levels as a flag would give them.
    pub(crate) fn level_flag(&self) -> String {
        format!("--level {}", Vec::from_iter(self.levels().iter().map(f64::to_string)).join(","))
    }

    /// The model as flags would give it.
    pub(crate) fn model_flags(&self) -> String {
        let parameters =
            self.model.parameters().map(|(name, value)| format!(" --set {name}={value}"));
        format!("--model {}{}", self.model.name(), String::from_iter(parameters))
    }
}

/// A file, or several, as they are at one time.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct FileId {
    pub(crate) path: String,
    /// The file's length and time of change, which tell whether its lines are still the same.
    stamp: (u64, u64),
}

impl FileId {
    /// `None` unless the `input` is regular files. Several are known by the first path that was named.
    pub(crate) fn new(input: &Endpoint) -> Option<FileId> {
        let (path, stamp) = match input {
            Endpoint::File(path) => (path, stamp(path)?),
            Endpoint::Files(members) => {
                // The order of the files matters too.
                let mix = |all: u64, one: u64| all.wrapping_mul(0x100_0000_01b3).wrapping_add(one);
                let add = |all: (u64, u64), path| {
                    stamp(path).map(|one| (mix(all.0, one.0), mix(all.1, one.1)))
                };
                (members.roots.first()?, members.paths().try_fold((0, 0), add)?)
            }
            _ => return None,
        };
        Some(FileId { path: full_path(path).display().to_string(), stamp })
    }
}

fn stamp(path: &Path) -> Option<(u64, u64)> {
    let metadata = path.metadata().ok().filter(|metadata| metadata.is_file())?;
    let changed = metadata.modified().ok()?.duration_since(std::time::UNIX_EPOCH).ok()?;
    Some((metadata.len(), changed.as_nanos() as u64))
}
