//! The progress of an exactly-once pipeline, which its sink commits together with the output.
//!
//! The records are JSON. `checkpoint` names the checkpoint to resume from; `batch/N` logs a batch,
//! so that it can be replayed as it was; `published/P` says, for each shard, which batches' output
//! is out.

use std::collections::BTreeMap;

use foreflow_connectors::Offsets;
use foreflow_operators::SHARDS;
use foreflow_operators::envelope::{StateError, VERSION};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::manifest::{CheckpointId, Manifest};

/// A key and its value.
pub(crate) type ProgressRecord = (String, String);

/// Batches are logged under this many keys in turn, so that compaction bounds the topic.
pub(crate) const LOG_RING: u64 = 1 << 16;

/// The record under `checkpoint`.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Pointer {
    version: u32,
    lineage: u64,
    generation: u64,
    batch: u64,
    /// The most processes that the pipeline has ever had, which a start must all fence.
    processes: usize,
}

/// A batch: where it ended in each partition that it moved, and its clock reading.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct LoggedBatch {
    pub(crate) lineage: u64,
    pub(crate) batch: u64,
    pub(crate) clock: u64,
    /// Keys last seen before this clock reading flushed their buffered records.
    pub(crate) release: u64,
    /// As in its `Tick`. Formats before 6 have neither.
    #[serde(default)]
    pub(crate) watched_since: u64,
    #[serde(default)]
    pub(crate) finished: bool,
    pub(crate) ends: Offsets,
}

#[derive(Serialize, Deserialize)]
struct Published {
    lineage: u64,
    /// For each shard, the first batch whose output is not out.
    next: Vec<u64>,
}

/// The records of the lineage that a progress topic names.
pub(crate) struct Log {
    pointer: Pointer,
    /// In order.
    batches: Vec<LoggedBatch>,
    published: Vec<u64>,
}

/// What a run must do again after a checkpoint.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Replay {
    pub(crate) lineage: u64,
    /// The batches after the checkpoint, in order.
    pub(crate) log: Vec<LoggedBatch>,
    /// For each shard, the first batch whose output is not out.
    pub(crate) published: Vec<u64>,
}

impl Replay {
    pub(crate) fn empty(lineage: u64) -> Replay {
        Replay { lineage, log: Vec::new(), published: vec![0; SHARDS] }
    }
}

impl Log {
    /// Reads the latest value of each key. `None` if no record names a checkpoint.
    pub(crate) fn parse(records: &BTreeMap<String, String>) -> Result<Option<Log>, StateError> {
        fn parse<T: DeserializeOwned>(body: &str) -> Result<T, StateError> {
            serde_json::from_str(body)
                .map_err(|error| StateError::Damaged(format!("a record does not decode ({error})")))
        }
        let Some(pointer) = records.get("checkpoint") else { return Ok(None) };
        let version = parse::<Value>(pointer)?["version"].as_u64().unwrap_or(0);
        if version > VERSION.into() {
            return Err(StateError::Newer(format!(
                "has format version {version}, and this release reads up to {VERSION}"
            )));
        }
        let mut log =
            Log { pointer: parse(pointer)?, batches: Vec::new(), published: vec![0; SHARDS] };
        let own = log.pointer.lineage;
        for (key, body) in records {
            if key.starts_with("batch/") {
                log.batches
                    .extend(Some(parse::<LoggedBatch>(body)?).filter(|it| it.lineage == own));
            } else if key.starts_with("published/") {
                let Published { lineage, next } = parse(body)?;
                for (most, next) in log.published.iter_mut().zip(next).filter(|_| lineage == own) {
                    *most = next.max(*most);
                }
            }
        }
        log.batches.sort_by_key(|logged| logged.batch);
        match log.since(log.pointer.batch) {
            Some(_) => Ok(Some(log)),
            None => Err(StateError::Damaged("some batches are missing from it".to_owned())),
        }
    }

    pub(crate) fn lineage(&self) -> u64 {
        self.pointer.lineage
    }

    /// The checkpoint that was committed last.
    pub(crate) fn checkpoint(&self) -> CheckpointId {
        CheckpointId { generation: self.pointer.generation, batch: self.pointer.batch }
    }

    /// The batches from `batch` on. `None` if any of them is no longer logged.
    pub(crate) fn since(&self, batch: u64) -> Option<&[LoggedBatch]> {
        let log = &self.batches[self.batches.partition_point(|logged| logged.batch < batch)..];
        let end = batch + log.len() as u64;
        let is_whole = log.iter().map(|logged| logged.batch).eq(batch..end)
            && self.published.iter().chain([&self.pointer.batch]).all(|next| *next <= end);
        is_whole.then_some(log)
    }

    /// What a run must do again after the checkpoint before `batch`.
    pub(crate) fn replay(&self, batch: u64) -> Option<Replay> {
        let log = self.since(batch)?.to_vec();
        Some(Replay { lineage: self.lineage(), log, published: self.published.clone() })
    }
}

/// The record that names `manifest`, in a pipeline that has had up to this many `processes`.
pub(crate) fn pointer(manifest: &Manifest, processes: usize) -> ProgressRecord {
    let Manifest { lineage, generation, batch, .. } = *manifest;
    let pointer = Pointer { version: VERSION, lineage, generation, batch, processes };
    ("checkpoint".to_owned(), json!(pointer).to_string())
}

pub(crate) fn batch(logged: &LoggedBatch) -> ProgressRecord {
    (format!("batch/{}", logged.batch % LOG_RING), json!(logged).to_string())
}

pub(crate) fn published(lineage: u64, process: usize, next: &[u64]) -> ProgressRecord {
    (format!("published/{process}"), json!(Published { lineage, next: next.to_vec() }).to_string())
}
