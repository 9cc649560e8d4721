//! Options, read and checked against each other before anything is opened.

use std::io::IsTerminal;
use std::path::{Path, PathBuf};
use std::time::Duration;

use foreflow_connectors::{Calendar, DateOrder, Decimal, Delimiter, Encoder, KafkaSettings, Start};
use foreflow_connectors::{Choices, Endpoint, Error, Format, Missing, Registry, Topics};
use foreflow_models::{ForecastSettings, ModelError, ModelSpec, Shape};
use foreflow_operators::{SHARDS, Time};

use crate::Options;
use crate::monitor::MonitorConfig;
use crate::timing::Timing;

/// Variables with this prefix are Kafka properties: `FOREFLOW_KAFKA_SASL_PASSWORD` is `sasl.password`.
const PROPERTY_PREFIX: &str = "FOREFLOW_KAFKA_";

/// What to read, and how.
#[derive(Clone, Debug)]
pub(crate) struct InputConfig {
    pub(crate) endpoint: Endpoint,
    pub(crate) choices: Choices,
    pub(crate) timing: Timing,
    pub(crate) from: Start,
}

/// Where records and rejects go.
#[derive(Clone, Debug)]
pub(crate) struct OutputConfig {
    pub(crate) endpoint: Endpoint,
    pub(crate) format: Format,
    pub(crate) rejects: Option<(Endpoint, Format)>,
    pub(crate) strict: bool,
}

/// Everything that `run` is told.
#[derive(Clone, Debug)]
pub(crate) struct RunConfig {
    pub(crate) input: InputConfig,
    pub(crate) output: OutputConfig,
    pub(crate) kafka: KafkaSettings,
    pub(crate) model: ModelSpec,
    pub(crate) settings: ForecastSettings,
    pub(crate) workers: usize,
    /// Empty unless this is one process of a cluster.
    pub(crate) hosts: Vec<String>,
    pub(crate) process: usize,
    pub(crate) state: Option<PathBuf>,
    pub(crate) checkpoint_every: Duration,
    pub(crate) commit_every: Duration,
    pub(crate) exactly_once: bool,
    pub(crate) name: String,
    pub(crate) until_end: bool,
    pub(crate) start_afresh: bool,
    pub(crate) skip_lost: bool,
    pub(crate) max_keys: usize,
    pub(crate) key_ttl: Option<Duration>,
    pub(crate) timing: Timing,
    /// How long a key may be quiet before it gives up what it holds. None if it holds nothing.
    pub(crate) flush_after: Option<Duration>,
    pub(crate) flush: bool,
    pub(crate) monitor: MonitorConfig,
}

pub(crate) fn usage<T>(message: impl Into<String>) -> Result<T, Error> {
    Err(Error::Usage(message.into()))
}

pub(crate) fn model_error(error: ModelError) -> Error {
    Error::Usage(error.to_string())
}

impl InputConfig {
    pub(crate) fn new(options: &Options) -> Result<InputConfig, Error> {
        let endpoint = match options.text("input") {
            Some(input) => Endpoint::parse(input)?,
            None if !std::io::stdin().is_terminal() => Endpoint::Standard,
            None => {
                return usage(
                    "there is no input; name a file, - for stdin, or kafka://HOST:PORT/TOPIC",
                );
            }
        };
        let timing = Timing::new(options)?;
        let choices = choices(options, &timing)?;
        let calendar = Calendar { order: choices.order, packed: false, zone: choices.zone };
        let start = |text: &str| match (text, calendar.read(text)) {
            ("earliest", _) => Some(Start::Earliest),
            ("latest", _) => Some(Start::Latest),
            (_, Ok((Time::Instant(nanos), _))) => Some(Start::At(nanos / 1_000_000)),
            _ => None,
        };
        let from = options.parse(
            "from",
            "earliest, latest, or a time such as 2024-03-01T06:00:00Z",
            start,
        )?;
        let from = from.unwrap_or(Start::Earliest);
        if from != Start::Earliest && endpoint.topics().is_none() {
            return usage("--from is for an input on Kafka; leave it out");
        }
        Ok(InputConfig { endpoint, choices, timing, from })
    }
}

fn choices(options: &Options, timing: &Timing) -> Result<Choices, Error> {
    let text = |name| options.text(name).map(str::to_owned);
    let names = |name| options.list(name).iter().map(|name| name.trim().to_owned()).collect();
    let delimiter = |text: &str| match text.as_bytes() {
        b"tab" | b"\\t" | b"\t" => Some(Delimiter::Byte(b'\t')),
        b"space" | b" " => Some(Delimiter::Spaces(1)),
        [byte] if byte.is_ascii_punctuation() && *byte != b'"' => Some(Delimiter::Byte(*byte)),
        _ => None,
    };
    let missing = Missing::new(options.list("missing"));
    Ok(Choices {
        key: text("key"),
        time: text("time"),
        targets: names("targets"),
        inputs: names("inputs"),
        missing: if timing.corrections > 0 { missing.with_withdrawals() } else { missing },
        zone: options.parse(
            "timezone",
            "an IANA name such as Europe/Paris, or Etc/GMT-2 for a fixed +02:00",
            |text| text.parse().ok(),
        )?,
        order: options.choice(
            "date-order",
            &[("dmy", DateOrder::Dmy), ("mdy", DateOrder::Mdy), ("ymd", DateOrder::Ymd)],
        )?,
        decimal: options
            .choice("decimal", &[("point", Decimal::Point), ("comma", Decimal::Comma)])?,
        delimiter: options.parse("delimiter", "a punctuation mark, tab or space", delimiter)?,
        encoding: options.parse(
            "encoding",
            "a name such as utf-8, windows-1251 or shift_jis",
            Choices::encoding,
        )?,
        sheet: text("sheet"),
        registry: options.text("schema-registry").map(Registry::new).transpose()?,
        disorderly: timing.holds_for().is_some(),
    })
}

impl OutputConfig {
    /// `forecasts` says whether the records are those, which may also be Avro or a terminal's table.
    pub(crate) fn new(
        options: &Options,
        input: Option<&Endpoint>,
        forecasts: bool,
    ) -> Result<OutputConfig, Error> {
        let endpoint = Endpoint::parse(options.text("output").unwrap_or("-"))?;
        let formats =
            [("jsonl", Format::JsonLines), ("csv", Format::Csv), ("avro", Format::Avro(0))];
        let asked = match (
            options.choice("format", &formats)?,
            endpoint.topics(),
            options.text("schema-registry"),
        ) {
            (Some(Format::Avro(_)), Some(topics), Some(url)) if forecasts => {
                let schema = Encoder::avro_schema(options.text("corrections").is_some());
                Some(Format::Avro(Registry::new(url)?.register(topics, &schema)?))
            }
            (Some(Format::Avro(_)), ..) => {
                return usage(
                    "--format avro is for forecasts to Kafka; give run such an output, and --schema-registry URL",
                );
            }
            (asked, ..) => asked,
        };
        let format =
            Format::choose(asked, &endpoint, forecasts && std::io::stdout().is_terminal())?;
        let rejects = options.text("rejects").map(Endpoint::parse).transpose()?;
        for output in rejects.iter().chain([&endpoint]) {
            if output.topics().is_some_and(|topics| topics.names.len() > 1) {
                return usage(format!("{output} names several topics; write to one"));
            }
            if input.is_some_and(|input| *output != Endpoint::Standard && overlap(input, output)) {
                return usage(format!("{output} is both read and written; write somewhere else"));
            }
        }
        if rejects.as_ref().is_some_and(|rejects| overlap(rejects, &endpoint)) {
            return usage(
                "the rejects would be mixed with the output; give --rejects a place of its own",
            );
        }
        if let (Some(Endpoint::Kafka(rejects)), Endpoint::Kafka(output)) = (&rejects, &endpoint)
            && rejects.brokers != output.brokers
        {
            return usage(
                "the output and the rejects are committed together; give both the same brokers",
            );
        }
        let rejects = rejects
            .map(|rejects| Format::choose(None, &rejects, false).map(|format| (rejects, format)));
        Ok(OutputConfig {
            endpoint,
            format,
            rejects: rejects.transpose()?,
            strict: options.flag("strict"),
        })
    }

    pub(crate) fn rejects_topic(&self) -> Option<&Topics> {
        self.rejects.as_ref()?.0.topics()
    }
}

/// Whether two endpoints are, or include, the same place.
pub(crate) fn overlap(a: &Endpoint, b: &Endpoint) -> bool {
    match (a, b) {
        (Endpoint::File(a), Endpoint::File(b)) => {
            a != Path::new("/dev/null") && full_path(a) == full_path(b)
        }
        (Endpoint::Kafka(a), Endpoint::Kafka(b)) => {
            a.brokers == b.brokers && a.names.iter().any(|name| b.names.contains(name))
        }
        _ => a == b,
    }
}

/// The absolute path, with links followed as far as it exists.
pub(crate) fn full_path(path: &Path) -> PathBuf {
    let absolute = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    let in_folder = || Some(absolute.parent()?.canonicalize().ok()?.join(absolute.file_name()?));
    absolute.canonicalize().ok().or_else(in_folder).unwrap_or_else(|| absolute.clone())
}

/// The Kafka properties of the environment and of `-X`, for the consumer group `name`.
pub(crate) fn kafka_settings(options: &Options, name: &str) -> Result<KafkaSettings, Error> {
    let mut properties = options.pairs("kafka")?;
    for (variable, value) in std::env::vars_os() {
        if let (Some(name), Some(value)) =
            (variable.to_str().and_then(|v| v.strip_prefix(PROPERTY_PREFIX)), value.to_str())
            && !value.is_empty()
        {
            properties
                .entry(name.to_lowercase().replace('_', "."))
                .or_insert_with(|| value.to_owned());
        }
    }
    KafkaSettings::new(name, properties.into_iter().collect())
}

/// The model called `name`, with the parameters of `--set` and then those after colons in the name.
pub(crate) fn model_spec(options: &Options, name: &str) -> Result<ModelSpec, Error> {
    let mut parts = name.split(':');
    let mut spec = ModelSpec::new(parts.next().unwrap_or_default().trim());
    for (name, value) in options.pairs("set")? {
        spec = spec.set(name, value);
    }
    for part in parts {
        let Some((name, value)) = part.split_once('=') else {
            return usage(format!(
                "--model cannot be `{name}`; give NAME, or NAME:PARAMETER=VALUE"
            ));
        };
        spec = spec.set(name, value);
    }
    // The shape is not yet known, but a mistake should not have to wait for the input.
    if options.list("inputs").is_empty() {
        spec.build(Shape::UNIVARIATE).map_err(model_error)?;
    }
    Ok(spec)
}

pub(crate) fn forecast_settings(options: &Options) -> Result<ForecastSettings, Error> {
    let number = |name| options.parse(name, "a number", |text| text.parse::<f64>().ok());
    let (mut settings, named) =
        (ForecastSettings::default(), |name: &str, error| Error::Usage(format!("{name}: {error}")));
    if let Some(horizon) = options.number("horizon", 1..=ForecastSettings::MAX_HORIZON)? {
        settings = settings.with_horizon(horizon).map_err(model_error)?;
    }
    if let Some(level) = number("level")? {
        settings = settings.with_level(level).map_err(|error| named("--level", error))?;
    }
    settings
        .with_bounds(number("min")?, number("max")?)
        .map_err(|error| named("--min and --max", error))
}

pub(crate) fn workers(options: &Options) -> Result<usize, Error> {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    Ok(options.number("workers", 1..=SHARDS)?.unwrap_or(cores.min(SHARDS)))
}

impl RunConfig {
    pub(crate) fn new(options: &Options) -> Result<RunConfig, Error> {
        let input = InputConfig::new(options)?;
        let output = OutputConfig::new(options, Some(&input.endpoint), true)?;
        let state = options.text("state").map(PathBuf::from);
        if state.is_none() && options.text("checkpoint-every").is_some() {
            return usage("--checkpoint-every needs a folder to write to; give --state DIR");
        }
        let able = state.is_some()
            && input.endpoint.topics().is_some()
            && output.endpoint.topics().is_some();
        let exactly_once = match options
            .choice("guarantee", &[("exactly-once", true), ("at-least-once", false)])?
        {
            Some(true) if !able => {
                return usage(
                    "exactly-once needs Kafka on both sides, and --state; give those, or leave out --guarantee",
                );
            }
            guarantee => able && guarantee != Some(false),
        };

        let topics = [&input.endpoint, &output.endpoint].into_iter().filter_map(Endpoint::topics);
        let by_topics = topics
            .flat_map(|topics| &topics.names)
            .fold("foreflow".to_owned(), |name, topic| name + "-" + topic);
        let name = options.text("name").map_or(by_topics, str::to_owned);
        if !Topics::is_legal(&name) || name.len() > 200 {
            return usage(format!(
                "`{name}` cannot name a pipeline; give --name up to 200 letters, digits, `.`, `_` and `-`"
            ));
        }

        let hosts = options.list("hosts").to_vec();
        let process =
            match (options.number("process", 0..=hosts.len().saturating_sub(1)), hosts.len()) {
                (Err(_), 0) => return usage("--process is a place in --hosts; give both"),
                (Ok(None), 2..) => {
                    return usage(
                        "--hosts needs this process's place in it; give --process, from 0",
                    );
                }
                (process, _) => process?.unwrap_or(0),
            };
        if let Some(host) = hosts
            .iter()
            .find(|host| host.rsplit_once(':').is_none_or(|(_, port)| port.parse::<u16>().is_err()))
        {
            return usage(format!("--hosts cannot hold `{host}`; give HOST:PORT for each process"));
        }
        let timing = input.timing.clone();
        let flush_after = options.duration("flush-after")?;
        // A file has no quiet keys, and its records must not depend on how fast it is read.
        let is_file = matches!(&input.endpoint, Endpoint::File(path) if path.is_file());
        let flush_after = timing
            .holds_for()
            .filter(|_| !is_file)
            .map(|span| flush_after.unwrap_or(span.max(Duration::from_secs(1))));
        Ok(RunConfig {
            timing,
            flush_after,
            flush: options.flag("flush") || state.is_none(),
            monitor: MonitorConfig::new(options)?,
            kafka: kafka_settings(options, &name)?,
            model: model_spec(options, options.text("model").unwrap_or("auto"))?,
            settings: forecast_settings(options)?,
            workers: workers(options)?,
            checkpoint_every: options
                .duration("checkpoint-every")?
                .unwrap_or(Duration::from_secs(10)),
            commit_every: options.duration("commit-every")?.unwrap_or(Duration::from_millis(100)),
            until_end: options.flag("until-end"),
            start_afresh: options.flag("start-afresh"),
            skip_lost: options.flag("skip-lost"),
            max_keys: options.number("max-keys", 1..=1_000_000_000)?.unwrap_or(1_000_000),
            key_ttl: options.duration("key-ttl")?,
            input,
            output,
            hosts,
            process,
            state,
            exactly_once,
            name,
        })
    }

    pub(crate) fn processes(&self) -> usize {
        self.hosts.len().max(1)
    }

    /// An encoder of this run's records, whose targets are among `columns`.
    pub(crate) fn encoder(&self, columns: &[String]) -> Encoder {
        Encoder::new(self.output.format, columns).with_revisions(self.timing.corrections > 0)
    }

    /// The transactional id of a process.
    pub(crate) fn producer_id(&self, process: usize) -> String {
        format!("{}-{process}", self.name)
    }
}
