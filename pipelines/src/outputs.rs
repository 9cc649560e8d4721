//! Sends records, rejects and alerts to their files or topics.

use std::collections::BTreeMap;
use std::thread;
use std::time::{Duration, Instant};

use foreflow_connectors::{
    Endpoint, Error, FileSink, Identity, KafkaOutput, KafkaSettings, Topics, alert_header,
    printable, write_alert, write_reject,
};
use foreflow_operators::{Alert, Reject};
use serde::{Deserialize, Serialize};

use crate::config::{OutputConfig, full_path};

/// The number of rejects that are shown on stderr.
const SHOWN: usize = 10;

/// Encoded records: lines for a file, or a key and a body for each Kafka message.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Encoded {
    #[serde(with = "serde_bytes")]
    bytes: Vec<u8>,
    /// Where each message's key and body end. None for a file.
    cuts: Option<Vec<(usize, usize)>>,
}

impl Encoded {
    pub(crate) fn new(endpoint: &Endpoint, capacity: usize) -> Encoded {
        Encoded { bytes: Vec::with_capacity(capacity), cuts: endpoint.topics().map(|_| Vec::new()) }
    }

    /// Some `bytes` for a file.
    pub(crate) fn of_file(bytes: Vec<u8>) -> Encoded {
        Encoded { bytes, cuts: None }
    }

    /// Adds the record that `write` appends, with its line end.
    #[inline]
    pub(crate) fn push(&mut self, key: &str, write: impl FnOnce(&mut Vec<u8>)) {
        let Some(cuts) = &mut self.cuts else { return write(&mut self.bytes) };
        self.bytes.extend_from_slice(key.as_bytes());
        let key_end = self.bytes.len();
        write(&mut self.bytes);
        self.bytes.pop();
        cuts.push((key_end, self.bytes.len()));
    }

    /// The key and the body of each message.
    fn messages(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        self.cuts.iter().flatten().scan(0, |start, &(key_end, end)| {
            Some((&self.bytes[std::mem::replace(start, end)..key_end], &self.bytes[key_end..end]))
        })
    }

    pub(crate) fn size(&self) -> usize {
        self.bytes.len()
    }
}

enum Outlet {
    /// A file or stdout, and the full path of a file.
    File(Box<FileSink>, Option<String>),
    Topic(String),
    Nowhere,
}

/// The output, the rejects and the alerts of one process.
pub(crate) struct Outputs {
    config: OutputConfig,
    kafka: Option<KafkaOutput>,
    records: Outlet,
    rejects: Outlet,
    alerts: Outlet,
    shown: usize,
}

impl Outputs {
    /// Files wait for [`Outputs::open_files`], so that a run that cannot start creates none.
    pub(crate) fn new(config: &OutputConfig) -> Outputs {
        let [records, rejects, alerts] = ["output", "rejects", "alerts"].map(|wanted| {
            let topics =
                config.places().find(|(name, _)| *name == wanted).and_then(|it| it.1.topics());
            topics.map_or(Outlet::Nowhere, |topics| Outlet::Topic(topics.names[0].clone()))
        });
        Outputs { config: config.clone(), kafka: None, records, rejects, alerts, shown: 0 }
    }

    /// Those of a command that needs no transactions.
    pub(crate) fn connected(
        config: &OutputConfig,
        settings: &KafkaSettings,
    ) -> Result<Outputs, Error> {
        let mut outputs = Outputs::new(config);
        outputs.connect(settings, &Identity::default()).map(|()| outputs)
    }

    /// Connects to the topics, if there are any.
    pub(crate) fn connect(
        &mut self,
        settings: &KafkaSettings,
        identity: &Identity,
    ) -> Result<(), Error> {
        let all = Vec::from_iter(self.config.places().filter_map(|(_, place)| place.topics()));
        let names = Vec::from_iter(all.iter().map(|topics| topics.names[0].as_str()));
        let connect =
            |first: &&Topics| KafkaOutput::connect(settings, &first.brokers, &names, identity);
        self.kafka = all.first().map(connect).transpose()?;
        Ok(())
    }

    /// Opens the files. Those in `lengths` are resumed from there.
    pub(crate) fn open_files(
        &mut self,
        header: Option<&[u8]>,
        lengths: &BTreeMap<String, u64>,
    ) -> Result<(), Error> {
        let rejects = self
            .config
            .rejects
            .as_ref()
            .map(|(endpoint, format)| (endpoint, *format, format.reject_header()));
        let records = header.map(|header| (&self.config.endpoint, self.config.format, header));
        let alerts = self.config.alerts.as_ref().map(|(place, it)| (place, *it, alert_header(*it)));
        let outlets = [&mut self.records, &mut self.rejects, &mut self.alerts];
        for (outlet, place) in outlets.into_iter().zip([records, rejects, alerts]) {
            let Some((endpoint, format, header)) =
                place.filter(|(endpoint, ..)| endpoint.topics().is_none())
            else {
                continue;
            };
            let mut sink = FileSink::open(endpoint, format, header)?;
            let path = if let Endpoint::File(path) = endpoint {
                Some(full_path(path).display().to_string())
            } else {
                None
            };
            sink.resume(path.as_ref().and_then(|path| lengths.get(path)).copied().unwrap_or(0));
            *outlet = Outlet::File(Box::new(sink), path);
        }
        Ok(())
    }

    /// The producer, if anything goes to Kafka.
    pub(crate) fn kafka(&mut self) -> Option<&mut KafkaOutput> {
        self.kafka.as_mut()
    }

    pub(crate) fn write(&mut self, encoded: &[Encoded]) -> Result<(), Error> {
        Outputs::send(&mut self.records, &mut self.kafka, encoded)
    }

    /// Writes rejects from `input`, whose observations have these `columns`, and shows the first few.
    pub(crate) fn reject(
        &mut self,
        rejects: &[Reject],
        input: &Endpoint,
        columns: &[String],
    ) -> Result<(), Error> {
        for reject in rejects
            .iter()
            .take((SHOWN + 1).saturating_sub(self.shown))
            .filter(|_| !self.config.strict)
        {
            self.shown += 1;
            match (self.shown > SHOWN, &self.config.rejects) {
                (false, _) => tracing::warn!("rejected {}", describe(reject, input)),
                (true, Some(_)) => tracing::warn!("further rejects go only to --rejects"),
                (true, None) => tracing::warn!(
                    "further rejects are only counted; --rejects FILE keeps them all"
                ),
            }
        }
        let Some((endpoint, format)) = &self.config.rejects else { return Ok(()) };
        let mut encoded = Encoded::new(endpoint, 0);
        for reject in rejects {
            encoded.push(reject.key.as_deref().unwrap_or(""), |bytes| {
                write_reject(*format, reject, input, columns, bytes)
            });
        }
        Outputs::send(&mut self.rejects, &mut self.kafka, &[encoded])
    }

    /// Writes `alerts` about these `columns` to their place, or else logs them.
    pub(crate) fn alert(&mut self, alerts: &[Alert], columns: &[String]) -> Result<(), Error> {
        let Some((endpoint, format)) = &self.config.alerts else {
            alerts.iter().for_each(|alert| log(alert, columns));
            return Ok(());
        };
        let mut encoded = Encoded::new(endpoint, 0);
        for alert in alerts {
            encoded.push(&alert.key, |bytes| write_alert(*format, alert, columns, bytes));
        }
        Outputs::send(&mut self.alerts, &mut self.kafka, &[encoded])
    }

    /// With `--strict`, the error that the first of `rejects` is.
    pub(crate) fn check_strict(&self, rejects: &[Reject], input: &Endpoint) -> Result<(), Error> {
        match rejects.first().filter(|_| self.config.strict) {
            Some(reject) => Err(Error::Failed(format!(
                "{}. Without --strict the run would go on",
                describe(reject, input)
            ))),
            None => Ok(()),
        }
    }

    fn send(
        outlet: &mut Outlet,
        kafka: &mut Option<KafkaOutput>,
        pieces: &[Encoded],
    ) -> Result<(), Error> {
        match (outlet, kafka) {
            (Outlet::File(sink, _), _) => {
                pieces.iter().try_for_each(|piece| sink.write(&piece.bytes))
            }
            (Outlet::Topic(topic), Some(kafka)) => kafka.send(
                pieces.iter().flat_map(Encoded::messages).map(|(key, body)| (&**topic, key, body)),
            ),
            _ => Ok(()),
        }
    }

    /// Whether to commit at once, which costs nothing if there are only files.
    pub(crate) fn wants_commit(&self) -> bool {
        self.kafka.as_ref().is_none_or(KafkaOutput::wants_commit)
    }

    /// Whether the reader of a pipe has gone.
    pub(crate) fn is_closed(&self) -> bool {
        [&self.records, &self.rejects, &self.alerts]
            .iter()
            .any(|outlet| matches!(outlet, Outlet::File(sink, _) if sink.is_closed()))
    }

    /// Makes the files durable, and returns their lengths.
    pub(crate) fn sync(&mut self) -> Result<BTreeMap<String, u64>, Error> {
        let mut lengths = BTreeMap::new();
        for outlet in [&mut self.records, &mut self.rejects, &mut self.alerts] {
            if let Outlet::File(sink, Some(path)) = outlet {
                lengths.insert(path.clone(), sink.sync()?);
            }
        }
        Ok(lengths)
    }

    /// Commits, and ends the files. If `spare`, a run with no record leaves an old output alone.
    pub(crate) fn finish(&mut self, spare: bool) -> Result<(), Error> {
        self.kafka.as_mut().map_or(Ok(()), |kafka| kafka.commit(&[]))?;
        if let Outlet::File(sink, _) = &mut self.records {
            if spare && sink.is_untouched() {
                tracing::info!(
                    "there was nothing new to write, so {} is left as it was",
                    self.config.endpoint
                );
            }
            sink.finish(!spare)?;
        }
        if let Outlet::File(sink, _) = &mut self.alerts {
            sink.finish(!spare)?;
        }
        if let Outlet::File(sink, _) = &mut self.rejects { sink.finish(true) } else { Ok(()) }
    }
}

fn log(alert: &Alert, columns: &[String]) {
    let Alert { key, time, value, .. } = alert;
    let (rule, target) = (printable(&alert.rule), printable(&columns[alert.target]));
    let key = if key.is_empty() { String::new() } else { format!(" of {key:?}") };
    let crossing =
        alert.crossing.map_or(String::new(), |at| format!("; expected to cross at {at}"));
    let state = alert.state.name();
    tracing::warn!("alert `{rule}` {state}: {target}{key} is {value} at {time}{crossing}");
}

fn describe(reject: &Reject, input: &Endpoint) -> String {
    let key = reject
        .key
        .as_ref()
        .filter(|key| !key.is_empty())
        .map_or(String::new(), |key| format!(", key {key:?}"));
    format!("{}{key}: {}", input.place(reject.origin), reject.message)
}

/// Holds a writer to a rate.
pub(crate) struct Pace {
    rate: Option<f64>,
    started: Instant,
}

impl Pace {
    pub(crate) fn new(rate: Option<f64>) -> Pace {
        Pace { rate, started: Instant::now() }
    }

    /// How many records to write at a time: a hundredth of a second's worth.
    pub(crate) fn batch(&self) -> usize {
        self.rate.map_or(8192, |rate| ((rate / 100.0) as usize).clamp(1, 8192))
    }

    /// Waits until the record after the first `written` is due, or `stop` comes true.
    pub(crate) fn wait(&mut self, written: u64, stop: impl Fn() -> bool) {
        let Some(rate) = self.rate else { return };
        if written == 0 {
            self.started = Instant::now();
        }
        let due = Duration::from_secs_f64(written as f64 / rate);
        while let Some(left) = due.checked_sub(self.started.elapsed()).filter(|_| !stop()) {
            thread::sleep(left.min(Duration::from_millis(100)));
        }
    }
}
