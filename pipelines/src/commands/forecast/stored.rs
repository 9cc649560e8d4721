//! Answers from a state folder alone, which it does not change.

use std::path::Path;

use foreflow_connectors::{Error, Tz};
use foreflow_models::ForecastSettings;
use foreflow_operators::{Fleet, FleetConfig, Horizon, Time};
use rayon::prelude::*;

use super::answers::{Answers, Histories, Wanted};
use crate::Options;
use crate::commands::saved::Saved;
use crate::config::{self, CalendarConfig, model_error, usage};
use crate::setup::Setup;

/// The flags that mean something without an input.
const USED: [&str; 16] = [
    "input",
    "state",
    "config",
    "output",
    "format",
    "digits",
    "only",
    "plot",
    "horizon",
    "level",
    "min",
    "max",
    "holidays",
    "date-order",
    "kafka",
    "workers",
];

/// The forecasts of the newest checkpoint in `folder`, under its own options unless others are given.
pub(super) fn answer(folder: &Path, options: &Options, wanted: &Wanted) -> Result<Answers, Error> {
    let mut flags = options.given.iter().filter(|(_, is_flag)| **is_flag).map(|(name, _)| name);
    if let Some(name) = flags.find(|name| !USED.contains(&name.as_str())) {
        return usage(format!(
            "--{name} is for learning, and {} has learned already; leave it out, or name an input too",
            folder.display()
        ));
    }
    let pool = config::thread_pool(options)?;
    Saved::read(folder, |saved| {
        let setup = &saved.setup;
        let horizon =
            if options.given.contains_key("horizon") { options.horizon } else { setup.horizon() };
        let settings = settings(options, setup)?;
        let config = fleet_config(options, setup)?.with_settings(settings);
        let answer = |shard: &usize| {
            let fleet = Fleet::new(config.clone()).with_records_on_demand().with_horizon(horizon);
            let fleet = saved.restore(*shard, fleet.or_else(|error| usage(error.to_string()))?)?;
            let mut own = Answers::default();
            own.add(&fleet, wanted, Histories::new());
            Ok::<_, Error>(own)
        };
        let merged = |mut all: Answers, other| {
            all.merge(other, wanted.charts);
            Ok(all)
        };
        let shards = Vec::from_iter(saved.manifest.shards.keys().copied());
        let found =
            pool.install(|| shards.par_iter().map(answer).try_reduce(Answers::default, merged))?;
        let mut answers = Answers::new(settings.levels(), horizon);
        answers.columns = setup.layout.columns().to_vec();
        answers.merge(found, wanted.charts);
        check_horizon(&answers, setup, horizon)?;
        Ok(answers)
    })
}

fn settings(options: &Options, setup: &Setup) -> Result<ForecastSettings, Error> {
    let mut settings = config::forecast_settings(options)?;
    if !options.given.contains_key("level") {
        settings = settings.with_levels(&setup.levels()).map_err(model_error)?;
    }
    let (min, max) = (options.min.or(setup.bounds.0), options.max.or(setup.bounds.1));
    settings.with_bounds(min, max).or_else(|error| usage(format!("--min and --max: {error}")))
}

/// The stored model, calendar and resampling.
fn fleet_config(options: &Options, setup: &Setup) -> Result<FleetConfig, Error> {
    let zone = setup.timezone.as_deref().and_then(|zone| zone.parse().ok()).unwrap_or(Tz::UTC);
    let is_given = options.given.contains_key("holidays");
    let holidays = if is_given { &options.holidays } else { &setup.holidays };
    let calendar =
        CalendarConfig::of(zone, holidays, options.date_order).or_else(|error| match is_given {
            true => Err(error),
            false => {
                usage(format!("the state was learned with {error}, and give --holidays again"))
            }
        })?;
    let config = FleetConfig::new(setup.layout.clone(), &setup.model).map_err(model_error)?;
    let config = calendar.apply(config)?;
    let Some(resampling) = &setup.resampling else { return Ok(config) };
    resampling.apply(config)
}

/// Refuses a span for keys without dates, and warns of steps that have not been learned from.
fn check_horizon(answers: &Answers, setup: &Setup, horizon: Horizon) -> Result<(), Error> {
    let is_undated = |time| !matches!(time, Time::Instant(_));
    if matches!(horizon, Horizon::Span(_)) && answers.records().any(|it| is_undated(it.time)) {
        return usage(format!(
            "--horizon {horizon} is a time, and the state's times are not dates; give a number of steps"
        ));
    }
    let is_further = match (horizon, setup.horizon()) {
        (Horizon::Span(asked), Horizon::Span(learned)) => asked > learned,
        (_, Horizon::Steps(learned)) => answers.records().any(|it| it.steps.len() > learned),
        _ => false,
    };
    if is_further {
        tracing::warn!(
            "the state was learned with --horizon {}, so further steps are less accurate and their intervals are extrapolated",
            setup.horizon()
        );
    }
    Ok(())
}
