//! Topics as the output of a pipeline: its transactional ids, and its progress topic.

use std::collections::BTreeSet;

use foreflow_operators::SHARDS;
use serde::Deserialize;

use super::{KafkaSettings, KafkaSink, ProgressLog};
use crate::{Error, Identity, Progress, Start};

/// A transaction is kept in memory until its commit, which comes early once it has this many bytes.
pub(super) const MAX_TRANSACTION: usize = 32 << 20;

/// The work of a [`Sink`](crate::Sink) to topics, for any kind of record.
pub struct KafkaOutput {
    producer: KafkaSink,
    settings: KafkaSettings,
    brokers: String,
    topics: Vec<String>,
    identity: Identity,
    progress_topic: String,
    /// The runs before this one that the progress topic still shows.
    earlier_runs: BTreeSet<(u64, u64)>,
}

/// What a `checkpoint` record of the progress topic says of the run that wrote it.
#[derive(Deserialize)]
struct Writer {
    lineage: u64,
    generation: u64,
    processes: usize,
}

impl KafkaOutput {
    /// As [`Sink::connect`](crate::Sink::connect). The first of `topics` is the main one.
    ///
    /// # Errors
    /// If the cluster cannot be reached, or refuses a topic or transactions.
    pub fn connect(
        settings: &KafkaSettings,
        brokers: &str,
        topics: &[&str],
        identity: &Identity,
    ) -> Result<KafkaOutput, Error> {
        let id = identity.exactly_once.then(|| transactional_id(identity, identity.process));
        Ok(KafkaOutput {
            producer: KafkaSink::connect(settings, brokers, topics, id.as_deref())?,
            settings: settings.clone(),
            brokers: brokers.to_owned(),
            topics: topics.iter().map(|topic| topic.to_string()).collect(),
            identity: identity.clone(),
            progress_topic: format!("{}-progress", identity.name),
            earlier_runs: BTreeSet::new(),
        })
    }

    /// As [`Sink::recover`](crate::Sink::recover).
    ///
    /// # Errors
    /// If the progress topic cannot be created or read, or an ACL is missing.
    pub fn recover(&mut self) -> Result<Progress, Error> {
        let KafkaOutput { settings, brokers, identity, progress_topic, .. } = &*self;
        let log = ProgressLog::new(settings, brokers, progress_topic)?;
        log.prepare(&self.topics[0])?;
        let written =
            Vec::from_iter(self.topics.iter().chain([progress_topic]).map(String::as_str));
        KafkaSink::check_writes(settings, brokers, &written, &format!("{}-check", identity.name))?;

        let (writers, truncated) = writers(&log)?;
        let processes =
            writers.iter().map(|writer| writer.processes.min(SHARDS)).max().unwrap_or(0);
        for process in identity.processes..processes {
            KafkaSink::connect(settings, brokers, &[], Some(&transactional_id(identity, process)))?;
        }
        let (place, records) =
            (format!("the progress topic `{progress_topic}`"), log.read_committed()?);
        self.earlier_runs = writers.iter().map(Writer::run).collect();
        Ok(Progress { place, records, truncated, processes })
    }

    /// Keeps it from sending a transaction again after a later run has taken over. The broker does
    /// not fence a transactional id that it has forgotten.
    ///
    /// # Errors
    /// If the checkpoint's properties do not decode.
    pub fn open(&mut self, start: &mut Start) -> Result<(), Error> {
        if !self.identity.exactly_once {
            return Ok(());
        }
        if self.identity.process == 0 {
            start.set("earlier_runs", &self.earlier_runs)?;
        }
        let mut known: BTreeSet<(u64, u64)> = start.get("earlier_runs")?.unwrap_or_default();
        known.insert(start.run);
        let log = ProgressLog::new(&self.settings, &self.brokers, &self.progress_topic)?;
        self.producer.guard_replays(move || {
            if writers(&log)?.0.iter().all(|writer| known.contains(&writer.run())) {
                return Ok(());
            }
            let cause = "a newer instance with this --name has taken over";
            Err(Error::Failed(format!("{cause}; run one instance for each")))
        });
        Ok(())
    }

    /// Queues `messages`: each a topic, a key and a body.
    ///
    /// # Errors
    /// If one of them, or an earlier one, cannot be delivered.
    pub fn send<'a>(
        &mut self,
        messages: impl IntoIterator<Item = (&'a str, &'a [u8], &'a [u8])>,
    ) -> Result<(), Error> {
        for (topic, key, body) in messages {
            self.producer.send(topic, Some(key), body)?;
        }
        self.producer.serve()
    }

    /// Whether the open transaction has grown as large as it may.
    pub fn wants_commit(&self) -> bool {
        self.producer.kept() > MAX_TRANSACTION
    }

    /// As [`Sink::commit`](crate::Sink::commit).
    ///
    /// # Errors
    /// If a message cannot be delivered, or this process has been fenced.
    pub fn commit(&mut self, progress: &[(String, String)]) -> Result<(), Error> {
        for (key, body) in progress {
            self.producer.send(&self.progress_topic, Some(key.as_bytes()), body.as_bytes())?;
        }
        self.producer.serve()?;
        self.producer.commit()
    }
}

impl Writer {
    fn run(&self) -> (u64, u64) {
        (self.lineage, self.generation)
    }
}

fn transactional_id(identity: &Identity, process: usize) -> String {
    format!("{}-{process}", identity.name)
}

/// Who has written to `log`, committed or not, and whether its oldest records are gone.
fn writers(log: &ProgressLog) -> Result<(Vec<Writer>, bool), Error> {
    let mut writers = Vec::new();
    let span = log.read_uncommitted(&mut |key, body| {
        if key == b"checkpoint" {
            writers.extend(serde_json::from_slice::<Writer>(body));
        }
    })?;
    Ok((writers, span.low > 0))
}
