//! `foreflow forecast`: learns from everything, and gives only the future.
//!
//! ```text
//! input ─ the pipeline of `run`, writing no record ─┬─ Answers ─┬─ rows
//! state folder ─ each shard in turn ────────────────┘           └─ plot, and charts on a terminal
//! ```

mod answers;
mod plot;
mod stored;
mod terminal;

use std::collections::BTreeMap;
use std::io::IsTerminal;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use foreflow_connectors::{Endpoint, Error, Format, RowEncoder, is_state_folder};
use foreflow_models::ForecastSettings;
use foreflow_operators::Horizon;

use self::answers::{Answers, Gatherer, Wanted};
use super::run;
use crate::config::{self, Contents, InputConfig, OutputConfig, RunConfig};
use crate::outputs::{Encoded, Outputs};
use crate::summary::counted;
use crate::{Control, Options, Summary, locked, page};

/// The rows that are encoded at a time.
const ROWS_AT_ONCE: usize = 1 << 14;

/// Writes the forecast of each key and target, in order of key. Returns the summary of the input, if
/// there is one.
///
/// # Errors
/// If an option is wrong, the input, the state or an output fails, or there is nothing to forecast.
pub fn forecast(options: &Options, control: &Arc<Control>) -> Result<Option<Summary>, Error> {
    let (started, folder) = (Instant::now(), state_alone(options)?);
    let input = folder.is_none().then(|| InputConfig::new(options)).transpose()?;
    let read = input.as_ref().map(|input| &input.endpoint);
    let output = OutputConfig::new(options, read, Contents::Rows)?;
    output.check_output()?;
    options.plot.iter().try_for_each(|plot| output.check_page("the plot", plot, read))?;
    let is_terminal = output.format == Format::Table
        && output.endpoint == Endpoint::Standard
        && std::io::stdout().is_terminal();
    let charts = match options.plot {
        Some(_) => plot::MOST_CHARTS,
        None => usize::from(is_terminal) * terminal::MOST_CHARTS,
    };
    let wanted = Wanted::new(options.only.as_deref(), charts);
    let subject = read.map(Endpoint::to_string).or(folder.map(|it| it.display().to_string()));

    let (mut answers, summary) = match (folder, input) {
        (Some(folder), _) => (stored::answer(folder, options, &wanted)?, None),
        (None, Some(input)) => {
            learn(options, RunConfig::silent(options, input, &output)?, &wanted, control)?
        }
        (None, None) => Default::default(),
    };
    answers.settle(options.digits);
    check(&answers, options)?;
    write(&answers, &output, options, is_terminal)?;
    if let Some(path) = &options.plot {
        page::save("the plot", path, &plot::page(&answers, &subject.unwrap_or_default()))?;
    }
    let forecasts = Some(answers.records().count() as u64);
    Ok(summary.map(|summary| Summary {
        forecasts,
        holding: 0,
        elapsed: started.elapsed(),
        ..summary
    }))
}

/// The folder to answer from, if there is no input to learn.
fn state_alone(options: &Options) -> Result<Option<&Path>, Error> {
    let is_empty = |path: &Path| path.read_dir().is_ok_and(|mut entries| entries.next().is_none());
    match (&options.input[..], &options.state) {
        ([Endpoint::File(path)], Some(_)) if is_state_folder(path) => config::usage(format!(
            "{} is a folder of checkpoints, and so is --state; name the state once",
            path.display()
        )),
        ([Endpoint::File(path)], None) if is_state_folder(path) || is_empty(path) => Ok(Some(path)),
        ([], Some(state)) => Ok(Some(state)),
        _ => Ok(None),
    }
}

/// Runs the pipeline to the end of the input, and asks each worker's fleet.
fn learn(
    options: &Options,
    config: RunConfig,
    wanted: &Wanted,
    control: &Arc<Control>,
) -> Result<(Answers, Option<Summary>), Error> {
    let answers = Arc::new(Mutex::new(Answers::new(config.settings.levels(), config.horizon)));
    let (shared, wanted) = (answers.clone(), wanted.clone());
    let observe: run::Observe = Box::new(move || Box::new(Gatherer::new(&wanted, &shared)));
    let summary = run::execute(options, config, control, Some(observe))?;
    Ok((std::mem::take(&mut *locked(&answers)), summary))
}

/// Fails if there is no forecast, and warns of those that are less than was asked for.
fn check(answers: &Answers, options: &Options) -> Result<(), Error> {
    if answers.records().next().is_none() {
        return Err(Error::Failed(match &options.only {
            Some(pattern) => format!("no key with a value matches `{pattern}`; check --only"),
            None => {
                "no key has a value, so there is nothing to forecast; check the input".to_owned()
            }
        }));
    }
    let most = ForecastSettings::MAX_HORIZON;
    if let (Some(horizon @ Horizon::Span(_)), Some(cut)) =
        (answers.horizon, answers.records().find(|record| record.steps.len() == most))
    {
        let key = cut.key;
        tracing::warn!(
            "--horizon {horizon} is cut to {most} steps, as for {key:?}; --every gives longer steps"
        );
    }
    let young = answers.records().filter(|record| record.warming).count() as u64;
    if young > 0 {
        let young = counted(young, "forecast");
        tracing::warn!("a baseline gives {young}, as there is too little history for the model");
    }
    Ok(())
}

fn write(
    answers: &Answers,
    output: &OutputConfig,
    options: &Options,
    is_terminal: bool,
) -> Result<(), Error> {
    let config = OutputConfig { rejects: None, ..output.clone() };
    let mut outputs =
        Outputs::connected(&config, &config::kafka_settings(options, "foreflow-forecast")?)?;
    let mut encoder = RowEncoder::new(output.format, &answers.levels, answers.rows());
    outputs.open_files(Some(&encoder.header()), &BTreeMap::new())?;
    let mut rows = answers.rows().peekable();
    while rows.peek().is_some() && !outputs.is_closed() {
        let mut encoded = Encoded::new(&output.endpoint, 0);
        for row in rows.by_ref().take(ROWS_AT_ONCE) {
            encoded.push(row.key, |bytes| encoder.write(row, bytes));
        }
        outputs.write(&[encoded])?;
    }
    if is_terminal {
        outputs.write(&[Encoded::of_file(terminal::charts(answers).into_bytes())])?;
    }
    outputs.finish(false)
}
