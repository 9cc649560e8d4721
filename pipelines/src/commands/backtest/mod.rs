//! `foreflow backtest`: scores models on history, which is held in memory, beside the baselines.
//!
//! Each model makes the same forecasts that `run` would have published.

mod history;
mod report;
mod results;
mod score;
mod tables;
mod trial;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use foreflow_connectors::Error;
use foreflow_models::ModelSpec;
use foreflow_operators::{Counts, Horizon, Reject};
use rayon::prelude::*;

use self::history::History;
use self::results::Collector;
use self::trial::Trial;
use crate::config::{self, Contents, InputConfig, OutputConfig, usage};
use crate::input::{Input, no_records};
use crate::outputs::Outputs;

use crate::{Control, Options, Summary};

const BASELINES: [&str; 2] = ["last-value", "seasonal-naive"];
/// The number of times that rules are counted along the longest history.
const RULE_COUNTS: usize = 120;

/// Scores the models, writes the report if one is wanted, and returns the tables or the JSON.
///
/// # Errors
/// If an option is wrong, the input or the report fails, or there is nothing to score.
pub fn backtest(options: &Options, control: &Control) -> Result<(String, Summary), Error> {
    let (started, config) = (Instant::now(), InputConfig::new(options)?);
    let output = OutputConfig::new(options, Some(&config.endpoint), Contents::Observations)?;
    let (models, settings) = (models(options)?, config::forecast_settings(options)?);
    if let Horizon::Span(_) = options.horizon {
        return usage("a backtest scores each step ahead; give --horizon as a number of steps");
    }
    let (skip, page) = (options.skip, options.report.as_deref());
    page.map(|page| output.check_page("the report", page, Some(&config.endpoint))).transpose()?;
    let pool = config::thread_pool(options)?;

    let kafka = config::kafka_settings(options, "foreflow-backtest")?;
    let mut input = Input::open(&config, &kafka, control)?.ok_or_else(|| no_records(&config))?;
    let (layout, mut outputs) = (input.layout.clone(), Outputs::connected(&output, &kafka)?);
    let configs =
        models.iter().map(|(_, spec)| Ok(config.fleet(&layout, spec)?.with_settings(settings)));
    let configs = configs.collect::<Result<_, Error>>()?;
    outputs.open_files(None, &BTreeMap::new())?;
    let (mut summary, mut histories) = (Summary::default(), BTreeMap::new());
    let mut reject = |rejects: &[Reject]| {
        summary.count_rejects(rejects);
        outputs.reject(rejects, &config.endpoint, layout.columns())?;
        outputs
            .check_strict(rejects, &config.endpoint)
            .or_else(|error| outputs.finish(false).and(Err(error)))
    };
    while let Some(batch) = input.next(1 << 14, output.strict, control)? {
        for decoded in batch {
            decoded
                .observations
                .iter()
                .for_each(|row| history::append(&mut histories, row, layout.columns().len()));
            reject(&decoded.rejects)?;
        }
    }

    let names = Vec::from_iter(models.into_iter().map(|(name, _)| name));
    let baseline = names.iter().position(|name| name == BASELINES[0]).unwrap_or(0);
    let stride = histories
        .values()
        .map(History::len)
        .max()
        .ok_or_else(|| no_records(&config))?
        .div_ceil(RULE_COUNTS);
    let trial = Trial { names, configs, baseline, horizon: settings.horizon(), skip, stride };
    let (mut collector, done) =
        (Collector::new(&trial, settings.levels()), Arc::<AtomicU64>::default());
    control.watch((done.clone(), Some(histories.len() as u64)));
    let mut counts = Counts::default();
    let keyed = Vec::from_iter(histories.iter().map(|(key, history)| (key.as_str(), history)));
    for some in keyed.chunks(64 * pool.current_num_threads()) {
        let evaluated = some.par_iter().map(|keyed| trial.evaluate(*keyed));
        let evaluated: Vec<_> = pool
            .install(|| evaluated.inspect(|_| _ = done.fetch_add(1, Ordering::Relaxed)).collect());
        for ((key, _), (outcomes, own, rejects)) in some.iter().zip(evaluated) {
            counts = counts.and(own);
            reject(&rejects)?;
            outcomes.iter().for_each(|outcome| collector.add(key, outcome));
        }
    }
    outputs.finish(false)?;
    let results = collector.finish(config.endpoint.to_string());
    if results.overall.scores.first().is_none_or(|scores| scores.forecasts == 0) {
        let (input, needed) = (&config.endpoint, skip.max(1) + 1);
        return Err(Error::Failed(format!(
            "no series in {input} has the {needed} values that a score needs; give more history, or a lower --skip"
        )));
    }

    if let Some(page) = page {
        let html = pool.install(|| report::page(&results, &trial, &histories));
        crate::page::save("the report", page, &html)?;
    }
    let text = match options.json {
        true => {
            serde_json::to_string(&results).map_err(|error| Error::Failed(error.to_string()))?
                + "\n"
        }
        false => tables::text(&results),
    };
    Ok((
        text,
        Summary {
            records: control.records(),
            counts,
            keys: histories.len() as u64,
            elapsed: started.elapsed(),
            ..summary
        },
    ))
}

/// The chosen models by name, then the baselines. `--set` applies to a baseline only if it is first.
fn models(options: &Options) -> Result<Vec<(String, ModelSpec)>, Error> {
    let chosen = options.models.iter().map(|name| name.trim());
    let mut models: Vec<(String, ModelSpec)> = Vec::new();
    for name in chosen.chain(options.models.is_empty().then_some("auto")).chain(BASELINES) {
        if models.iter().all(|(known, _)| known != name) {
            let plain = BASELINES.contains(&name) && !models.is_empty();
            models.push((
                name.to_owned(),
                if plain { ModelSpec::new(name) } else { config::model_spec(options, name)? },
            ));
        }
    }
    Ok(models)
}
