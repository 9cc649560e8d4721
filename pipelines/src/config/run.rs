//! The options of `run`.

use std::path::PathBuf;
use std::time::Duration;

use foreflow_connectors::{Encoder, Endpoint, Error, Format, KafkaSettings};
use foreflow_models::{ForecastSettings, ModelSpec};
use foreflow_operators::{AlertRule, Emit, Fleet, Horizon, Layout, SHARDS};

use super::alerts::alert_rules;
use super::errors::usage;
use super::input::InputConfig;
use super::kafka::kafka_settings;
use super::model::{forecast_settings, model_spec};
use super::monitor::MonitorConfig;
use super::output::{Contents, OutputConfig};
use crate::Options;
use crate::options::invalid;

/// The configuration of `run`.
#[derive(Clone, Debug)]
pub(crate) struct RunConfig {
    pub(crate) input: InputConfig,
    pub(crate) output: OutputConfig,
    pub(crate) kafka: KafkaSettings,
    pub(crate) model: ModelSpec,
    pub(crate) settings: ForecastSettings,
    pub(crate) bounds: (Option<f64>, Option<f64>),
    pub(crate) horizon: Horizon,
    pub(crate) emit: Emit,
    pub(crate) digits: Option<u8>,
    pub(crate) alert_rules: Vec<AlertRule>,
    pub(crate) workers: usize,
    /// Empty unless this is one process of a cluster.
    pub(crate) hosts: Vec<String>,
    pub(crate) process: usize,
    pub(crate) state: Option<PathBuf>,
    pub(crate) exactly_once: bool,
    pub(crate) name: String,
    pub(crate) until_end: bool,
    pub(crate) skip_lost: bool,
    pub(crate) key_ttl: Option<Duration>,
    /// How long a key may be idle before its buffered records are released. None if it has none.
    pub(crate) flush_after: Option<Duration>,
    pub(crate) rebuild_models: bool,
    pub(crate) monitor: MonitorConfig,
}

impl RunConfig {
    pub(crate) fn new(options: &Options) -> Result<RunConfig, Error> {
        let input = InputConfig::new(options)?;
        let output = OutputConfig::new(options, Some(&input.endpoint), Contents::Records)?;
        if options.emit == Emit::Last && input.endpoint.topics().is_some() && !options.until_end {
            return usage(
                "--emit last writes when the input ends, and a topic has no end; give --until-end, or --emit every=TIME",
            );
        }
        RunConfig::with_places(options, input, output)
    }

    /// That of a run which reads its input to the end, and writes nothing but the rejects of `output`.
    pub(crate) fn silent(
        options: &Options,
        input: InputConfig,
        output: &OutputConfig,
    ) -> Result<RunConfig, Error> {
        let (endpoint, format) = (Endpoint::File("/dev/null".into()), Format::JsonLines);
        let config = RunConfig::with_places(
            options,
            input,
            OutputConfig { endpoint, format, ..output.clone() },
        )?;
        Ok(RunConfig { until_end: true, emit: Emit::Alerts, ..config })
    }

    fn with_places(
        options: &Options,
        input: InputConfig,
        output: OutputConfig,
    ) -> Result<RunConfig, Error> {
        let state = options.state.clone();
        let allows_exactly_once = state.is_some()
            && input.endpoint.topics().is_some()
            && output.endpoint.topics().is_some();
        let exactly_once = match options.exactly_once {
            Some(true) if !allows_exactly_once => {
                return usage(
                    "exactly-once needs Kafka on both sides, and --state; give those, or leave out --guarantee",
                );
            }
            guarantee => allows_exactly_once && guarantee != Some(false),
        };

        let topics = [&input.endpoint, &output.endpoint].into_iter().filter_map(Endpoint::topics);
        let by_topics = topics
            .flat_map(|topics| &topics.names)
            .fold("foreflow".to_owned(), |name, topic| name + "-" + topic);
        let name = options.name.clone().unwrap_or(by_topics);

        let hosts = options.hosts.clone();
        let process = match (options.process, hosts.len()) {
            (Some(1..), 0) => return usage("--process is a place in --hosts; give both"),
            (None, 2..) => {
                return usage("--hosts needs this process's place in it; give --process, from 0");
            }
            (Some(process @ 1..), count) if process >= count => {
                let wanted = format!("a number from 0 to {}", count - 1);
                return Err(invalid("process", &process.to_string(), &wanted));
            }
            (process, _) => process.unwrap_or(0),
        };
        // A file has no idle keys, and its records must not depend on how fast it is read.
        let flush_after = input
            .holds_for()
            .filter(|_| input.is_live())
            .map(|span| options.flush_after.unwrap_or(span.max(Duration::from_secs(1))));
        let model = model_spec(options, &options.model)?;
        if model.name() != "auto" && !(options.holidays.is_empty() && options.known.is_empty()) {
            tracing::warn!("only --model auto reads --holidays and --known");
        }
        Ok(RunConfig {
            flush_after,
            rebuild_models: options.rebuild_models,
            monitor: MonitorConfig::new(options)?,
            kafka: kafka_settings(options, &name)?,
            model,
            settings: forecast_settings(options)?,
            bounds: (options.min, options.max),
            horizon: options.horizon,
            emit: options.emit,
            digits: options.digits,
            alert_rules: alert_rules(options)?,
            workers: workers(options),
            until_end: options.until_end,
            skip_lost: options.skip_lost,
            key_ttl: options.key_ttl,
            input,
            output,
            hosts,
            process,
            state,
            exactly_once,
            name,
        })
    }

    /// Registers the schema of an Avro output, and puts its id in the output's format.
    pub(crate) fn register_schema(mut self) -> Result<RunConfig, Error> {
        let schema = self.encoder(&[]).avro_schema();
        if let (Format::Avro(id), Some(topics), Some(registry)) =
            (&mut self.output.format, self.output.endpoint.topics(), &self.input.choices.registry)
        {
            *id = registry.register(topics, &schema)?;
        }
        Ok(self)
    }

    /// A fleet with no keys, which forecasts the targets of `layout`.
    pub(crate) fn fleet(&self, layout: &Layout) -> Result<Fleet, Error> {
        let fleet = Fleet::new(self.input.fleet(layout, &self.model)?.with_settings(self.settings))
            .with_corrections(self.input.timing.corrections)
            .with_key_ttl(self.key_ttl)
            .with_live_input(self.input.is_live());
        let fleet = fleet.with_horizon(self.horizon).and_then(|fleet| fleet.with_emit(self.emit));
        let fleet = fleet.and_then(|fleet| fleet.with_alerts(&self.alert_rules));
        fleet.or_else(|error| usage(error.to_string()))
    }

    /// Whether what goes to this `place`, or else to the log, is written by its shard's process and
    /// only once. A file is cut back to the checkpoint, so it needs the output of a replay again.
    pub(crate) fn goes_by_shard(&self, place: &Option<(Endpoint, Format)>) -> bool {
        place.as_ref().map_or(self.exactly_once, |(endpoint, _)| endpoint.topics().is_some())
    }

    pub(crate) fn processes(&self) -> usize {
        self.hosts.len().max(1)
    }

    /// An encoder of this run's records, whose targets are among `columns`.
    pub(crate) fn encoder(&self, columns: &[String]) -> Encoder {
        let encoder = Encoder::new(self.output.format, columns).with_levels(self.settings.levels());
        encoder.with_revisions(self.input.timing.corrections > 0)
    }
}

/// Threads for batch work, one for each worker.
pub(crate) fn thread_pool(options: &Options) -> Result<rayon::ThreadPool, Error> {
    rayon::ThreadPoolBuilder::new().num_threads(workers(options)).build().map_err(|error| {
        Error::Failed(format!("cannot start the workers: {error}; try fewer --workers"))
    })
}

/// The number of workers in this process.
fn workers(options: &Options) -> usize {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    options.workers.unwrap_or(cores.min(SHARDS))
}
