//! The output of `run`: forecasts, rejects and alerts, each to a file or a topic.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use foreflow_connectors::alert_header;
use foreflow_operators::{Alert, Emit, Reject};
use serde::{Deserialize, Serialize};

use super::outcome::Outcome;
use crate::config::RunConfig;
use crate::locked;
use crate::outputs::{Encoded, Outputs};
use crate::runtime::{Error, Identity, Progress, Sink, Start};
use crate::setup::{CsvColumns, Setup};

/// Each has its shard, unless it goes to a file.
#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Output {
    Forecasts(Option<usize>, Encoded),
    Reject(Option<usize>, Reject),
    /// For `--alerts`, or else for the log.
    Alert(Option<usize>, Alert),
}

pub(super) struct RunSink {
    config: Arc<RunConfig>,
    outcome: Arc<Mutex<Outcome>>,
    outputs: Outputs,
    columns: Vec<String>,
}

impl RunSink {
    pub(super) fn new(config: &Arc<RunConfig>, outcome: &Arc<Mutex<Outcome>>) -> RunSink {
        let outputs = Outputs::new(&config.output);
        RunSink { config: config.clone(), outcome: outcome.clone(), outputs, columns: Vec::new() }
    }

    /// Ends the run if the reader of a pipe has gone. What nobody has read must not be checkpointed.
    fn check_open(&self) -> Result<(), Error> {
        if !self.outputs.is_closed() {
            return Ok(());
        }
        locked(&self.outcome).closed = true;
        Err(Error::Failed("the output has been closed".to_owned()))
    }
}

impl Sink for RunSink {
    type Record = Output;

    fn shard(record: &Output) -> Option<usize> {
        let (Output::Forecasts(shard, _) | Output::Reject(shard, _) | Output::Alert(shard, _)) =
            record;
        *shard
    }

    fn is_transactional(&self) -> bool {
        self.config.output.endpoint.topics().is_some()
    }

    fn connect(&mut self, identity: &Identity) -> Result<(), Error> {
        self.outputs.connect(&self.config.kafka, identity)
    }

    fn recover(&mut self) -> Result<Progress, Error> {
        self.outputs.kafka().map_or(Ok(Progress::default()), |kafka| kafka.recover())
    }

    fn open(&mut self, start: &mut Start) -> Result<(), Error> {
        let Setup { layout, csv, .. } = Setup::of(start)?;
        self.columns = layout.columns().to_vec();
        if start.identity.process == 0 {
            let header = match self.config.emit {
                Emit::Alerts => alert_header(self.config.output.format).to_vec(),
                _ => self.config.encoder(&[]).with_scores(csv != CsvColumns::Unscored).header(),
            };
            self.outputs.open_files(Some(&header), &start.outputs)?;
        }
        self.outputs.kafka().map_or(Ok(()), |kafka| kafka.open(start))
    }

    fn write(&mut self, records: Vec<Output>) -> Result<(), Error> {
        let (mut forecasts, mut rejects, mut alerts) = (Vec::new(), Vec::new(), Vec::new());
        let input = &self.config.input.endpoint;
        for record in records {
            match record {
                Output::Forecasts(_, encoded) => forecasts.push(encoded),
                Output::Reject(_, reject) => rejects.push(reject),
                Output::Alert(_, alert) => alerts.push(alert),
            }
        }
        rejects.sort_by_key(|reject| reject.origin);
        let strict = self.outputs.check_strict(&rejects, input);
        if let Some(error) = strict.as_ref().err().filter(|_| self.config.exactly_once) {
            // The batch stays unpublished, for a run without --strict to take up.
            return Err(Error::Refused(error.to_string()));
        }
        self.outputs.write(&forecasts)?;
        self.outputs.alert(&alerts, &self.columns)?;
        self.outputs.reject(&rejects, input, &self.columns)?;
        strict.or_else(|error| self.outputs.finish(false).and(Err(error)))?;
        self.check_open()
    }

    fn wants_commit(&self) -> bool {
        self.outputs.wants_commit()
    }

    fn commit(&mut self, progress: &[(String, String)]) -> Result<(), Error> {
        self.outputs.kafka().map_or(Ok(()), |kafka| kafka.commit(progress))
    }

    fn sync(&mut self) -> Result<BTreeMap<String, u64>, Error> {
        let lengths = self.outputs.sync()?;
        self.check_open().map(|()| lengths)
    }

    fn finish(&mut self) -> Result<(), Error> {
        let resumed = locked(&self.outcome).resumed;
        self.outputs.finish(resumed)
    }
}
