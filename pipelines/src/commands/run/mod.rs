//! `foreflow run`: a [`Pipeline`] with the program's source, dataflow and sink. It uses only what
//! the runtime offers to every user.

mod batch_size;
mod compatibility;
mod dataflow;
mod encoder;
mod outcome;
mod sink;
mod source;

use std::sync::{Arc, Mutex};
use std::time::Instant;

use foreflow_connectors::Endpoint;
use foreflow_operators::{Balancer, KeyLimit, Reason};

use self::dataflow::Job;
pub(super) use self::dataflow::{Observe, Observer};
use self::outcome::Outcome;
use self::sink::RunSink;
use self::source::RunSource;
use crate::config::RunConfig;
use crate::input::no_records;
use crate::monitor::Monitor;
use crate::runtime::{Error, Pipeline};
use crate::{Control, Options, Summary, locked};

/// Runs a pipeline until its input ends or `control` stops it. The summary covers the whole
/// cluster, and goes to process 0. `None` if the run ended quietly, or this is another process.
///
/// The models are never freed, so the caller should then end the process.
///
/// # Errors
/// If an option is wrong, or the input, an output, the state or another process fails.
pub fn run(options: &Options, control: &Arc<Control>) -> Result<Option<Summary>, Error> {
    execute(options, RunConfig::new(options)?.register_schema()?, control, None)
}

/// As [`run`], with a `config` that is made already. With `observe`, no record is written.
pub(super) fn execute(
    options: &Options,
    config: RunConfig,
    control: &Arc<Control>,
    observe: Option<Observe>,
) -> Result<Option<Summary>, Error> {
    let (started, config) = (Instant::now(), Arc::new(config));
    control.set_stall_timeout(options.stalled_after);
    let (monitor, _server) = Monitor::start(&config, control)?;
    let outcome = Arc::<Mutex<Outcome>>::default();
    let source = RunSource::open(&config, control, &outcome)?;
    let mut pipeline = Pipeline::new(&config.name, source, RunSink::new(&config, &outcome))
        .with_handle(control)
        .with_workers(config.workers)
        .with_cluster(&config.hosts, config.process)
        .with_exactly_once(config.exactly_once)
        .with_checkpoint_interval(options.checkpoint_every)
        .with_commit_interval(options.commit_every)
        .with_flush_after(config.flush_after)
        .with_flush_at_end(options.flush)
        .with_start_afresh(options.start_afresh)
        .with_monitoring(config.monitor.listen.is_some());
    for (name, value) in shared_settings(&config) {
        pipeline = pipeline.with_shared_setting(name, &value);
    }
    if let Some(folder) = &config.state {
        pipeline = pipeline.with_state(folder);
    }
    // The processes share the limit out, as no key is counted in more than one.
    let key_limit = KeyLimit::new(options.max_keys.div_ceil(config.processes()));
    let job = Job {
        config: config.clone(),
        control: control.clone(),
        monitor,
        key_limit,
        balancer: Balancer::default(),
        outcome: outcome.clone(),
        observe,
    };
    let result = pipeline.run(move |input, context| job.build(input, context));

    let Outcome { resumed, summary, unreadable, closed } = std::mem::take(&mut *locked(&outcome));
    if closed {
        return Ok(None);
    }
    result.and(unreadable.map_or(Ok(()), Err))?;
    let Some(summary) = summary else { return Ok(None) };
    let gives_known =
        !options.known.is_empty() && config.state.is_some() && summary.counts.missing > 0;
    let useless = summary.counts.accepted == 0
        && !gives_known
        && summary.records > 0
        && !summary.rejects.contains_key(&Reason::Late);
    if useless && !(resumed && config.input.endpoint.topics().is_some()) && !control.is_stopping() {
        return Err(no_records(&config.input));
    }
    Ok(Some(Summary { elapsed: started.elapsed(), ..summary }))
}

/// The options that every process of a cluster must share, each with its value.
fn shared_settings(config: &RunConfig) -> [(&'static str, String); 17] {
    // Processes may reach the same brokers, and the same files, by different names.
    let place = |endpoint: &Endpoint| {
        endpoint.topics().map_or("a file".to_owned(), |topics| topics.names.join(","))
    };
    let RunConfig { input, output, model, .. } = config;
    let beside = |other: &Option<(Endpoint, _)>| {
        other.as_ref().map_or("not given".to_owned(), |(endpoint, _)| place(endpoint))
    };
    [
        ("the input", place(&input.endpoint)),
        ("the output", place(&output.endpoint)),
        ("--rejects", beside(&output.rejects)),
        ("--alerts", beside(&output.alerts)),
        ("the alert rules", format!("{:?}", config.alert_rules)),
        ("--emit or --digits", format!("{:?} {:?}", config.emit, config.digits)),
        ("--horizon", config.horizon.to_string()),
        ("--format", format!("{:?}", output.format)),
        ("--model", format!("{} {:?}", model.name(), Vec::from_iter(model.parameters()))),
        ("--level, --min, --max or --sensitivity", format!("{:?}", config.settings)),
        ("--corrections", input.timing.corrections.to_string()),
        ("--missing, --timezone, --date-order or --decimal", input.choices.meaning()),
        ("--lateness, --every, --aggregate or --fill", format!("{:?}", input.timing)),
        ("--holidays", input.calendar.digest()),
        ("--known", input.choices.known.join(",").to_lowercase()),
        ("--until-end", config.until_end.to_string()),
        ("--key-ttl", format!("{:?}", config.key_ttl)),
    ]
}
