//! The progress topic of an exactly-once pipeline.
//!
//! Its records are JSON, and are written in the same transactions as the output. `checkpoint`
//! names the checkpoint to resume from; `batch/N` logs a batch, so that it can be replayed as it
//! was; `published/P` says, for each shard, which batches' output is out.

use std::collections::BTreeMap;

use foreflow_connectors::{Error, Journal, KafkaSink};
use foreflow_operators::SHARDS;
use foreflow_operators::envelope::VERSION;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{Manifest, Offsets};
use crate::config::RunConfig;

/// Batches are logged under this many keys in turn, so that compaction bounds the topic.
pub(crate) const LOG_RING: u64 = 1 << 16;

/// The record under `checkpoint`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Pointer {
    version: u32,
    pub(crate) lineage: u64,
    pub(crate) generation: u64,
    pub(crate) batch: u64,
    /// The most processes that the pipeline has ever had, which a start must all fence.
    processes: usize,
}

/// A batch: where it ended in each partition that it moved, and its clock reading.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct LoggedBatch {
    lineage: u64,
    batch: u64,
    pub(crate) clock: u64,
    /// Keys last seen before this clock reading gave up what they held.
    pub(crate) release: u64,
    pub(crate) ends: Offsets,
}

#[derive(Serialize, Deserialize)]
struct Published {
    lineage: u64,
    /// For each shard, the first batch whose output is not out.
    next: Vec<u64>,
}

/// What a progress topic held.
#[derive(Debug)]
pub(crate) struct Recovered {
    pub(crate) pointer: Pointer,
    /// The batches after the checkpoint, in order.
    pub(crate) log: Vec<LoggedBatch>,
    pub(crate) published: Vec<u64>,
}

/// Writes to a progress topic.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Progress {
    topic: String,
    processes: usize,
}

impl Progress {
    /// Fences the producers of processes that the pipeline no longer has, and reads its progress.
    /// Those of the present processes must have been fenced already.
    pub(crate) fn recover(
        config: &RunConfig,
        brokers: &str,
    ) -> Result<(Progress, Option<Recovered>), Error> {
        let topic = format!("{}-progress", config.name);
        let journal = Journal::open(&config.kafka, brokers, &topic)?;
        let mut processes = config.processes();
        journal.read_uncommitted(&mut |key, body| {
            if key == b"checkpoint"
                && let Ok(pointer) = serde_json::from_slice::<Pointer>(body)
            {
                processes = processes.max(pointer.processes.min(SHARDS));
            }
        })?;
        for process in config.processes()..processes {
            KafkaSink::connect(&config.kafka, brokers, &[], Some(&config.producer_id(process)))?;
        }
        let progress = Progress { topic, processes };
        let recovered = progress.read(&journal.read_committed()?)?;
        Ok((progress, recovered))
    }

    pub(crate) fn topic(&self) -> &str {
        &self.topic
    }

    fn read(&self, records: &BTreeMap<Vec<u8>, Vec<u8>>) -> Result<Option<Recovered>, Error> {
        let Some(pointer) = records.get(&b"checkpoint"[..]) else {
            return if records.is_empty() {
                Ok(None)
            } else {
                Err(self.damaged("it has records, but names no checkpoint"))
            };
        };
        let version = self.parse::<serde_json::Value>(pointer)?["version"].as_u64().unwrap_or(0);
        if version > u64::from(VERSION) {
            let cause =
                format!("has format version {version}, and this release reads up to {VERSION}");
            return Err(Error::Failed(format!(
                "the progress topic `{}` {cause}; upgrade foreflow",
                self.topic
            )));
        }
        let pointer: Pointer = self.parse(pointer)?;
        let (mut log, mut published) = (Vec::new(), vec![0; SHARDS]);
        for (key, body) in records {
            if key.starts_with(b"batch/") {
                let logged: LoggedBatch = self.parse(body)?;
                log.extend(Some(logged).filter(|logged| {
                    logged.lineage == pointer.lineage && logged.batch >= pointer.batch
                }));
            } else if key.starts_with(b"published/") {
                let Published { lineage, next } = self.parse(body)?;
                for (most, next) in
                    published.iter_mut().zip(next).filter(|_| lineage == pointer.lineage)
                {
                    *most = next.max(*most);
                }
            }
        }
        log.sort_by_key(|logged| logged.batch);
        let end = pointer.batch + log.len() as u64;
        if !log.iter().map(|logged| logged.batch).eq(pointer.batch..end)
            || published.iter().any(|next| *next > end)
        {
            return Err(self.damaged("some batches are missing from it"));
        }
        Ok(Some(Recovered { pointer, log, published }))
    }

    fn parse<T: DeserializeOwned>(&self, body: &[u8]) -> Result<T, Error> {
        serde_json::from_slice(body)
            .map_err(|error| self.damaged(&format!("a record does not decode ({error})")))
    }

    fn damaged(&self, cause: &str) -> Error {
        Error::Failed(format!(
            "the progress topic `{}` is damaged: {cause}; give a new --name to go on from the checkpoint, which may repeat some forecasts",
            self.topic
        ))
    }

    pub(crate) fn send_checkpoint(
        &self,
        sink: &mut KafkaSink,
        manifest: &Manifest,
    ) -> Result<(), Error> {
        let Manifest { lineage, generation, batch, .. } = *manifest;
        self.send(
            sink,
            "checkpoint",
            &Pointer { version: VERSION, lineage, generation, batch, processes: self.processes },
        )
    }

    pub(crate) fn send_batch(
        &self,
        sink: &mut KafkaSink,
        lineage: u64,
        (batch, clock, release): (u64, u64, u64),
        ends: Offsets,
    ) -> Result<(), Error> {
        self.send(
            sink,
            &format!("batch/{}", batch % LOG_RING),
            &LoggedBatch { lineage, batch, clock, release, ends },
        )
    }

    pub(crate) fn send_published(
        &self,
        sink: &mut KafkaSink,
        lineage: u64,
        process: usize,
        next: &[u64],
    ) -> Result<(), Error> {
        self.send(
            sink,
            &format!("published/{process}"),
            &Published { lineage, next: next.to_vec() },
        )
    }

    fn send(&self, sink: &mut KafkaSink, key: &str, record: &impl Serialize) -> Result<(), Error> {
        let body = serde_json::to_vec(record).map_err(|error| Error::Failed(error.to_string()))?;
        sink.send(&self.topic, Some(key.as_bytes()), &body)
    }
}
