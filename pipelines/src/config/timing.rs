//! The options that put a key's observations in order, correct them and resample them.

use std::time::Duration;

use foreflow_connectors::{Error, suggest};
use foreflow_models::ModelSpec;
use foreflow_operators::{Aggregate, FleetConfig, Layout, Period};
use serde::{Deserialize, Serialize};

use super::errors::{model_error, usage};
use crate::Options;
use crate::options::AGGREGATES;

/// How a run resamples. Checkpoints store it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Resampling {
    /// The length of a step, or the usual one of a `period`.
    pub(crate) every: Duration,
    /// Before format 6 there was none, and days and weeks were counted from 1970 in UTC.
    #[serde(default)]
    pub(crate) period: Option<Period>,
    fill: u32,
    /// One for each column of the layout.
    pub(crate) aggregates: Vec<Aggregate>,
}

impl Resampling {
    pub(crate) fn apply(&self, config: FleetConfig) -> Result<FleetConfig, Error> {
        let resampled = match self.period {
            Some(period) => config.with_calendar_resampling(period, &self.aggregates, self.fill),
            None => config.with_resampling(self.every, &self.aggregates, self.fill),
        };
        resampled.or_else(|error| usage(error.to_string()))
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Timing {
    lateness: Duration,
    /// How many of a key's latest observations can be corrected.
    pub(crate) corrections: usize,
    every: Option<(Duration, Option<Period>)>,
    fill: u32,
    /// Each with its column, or none for all the others.
    aggregates: Vec<(Option<String>, Aggregate)>,
}

impl Timing {
    pub(crate) fn new(options: &Options) -> Result<Timing, Error> {
        let (lateness, corrections) =
            (options.lateness.unwrap_or_default(), options.corrections.unwrap_or(0));
        if corrections > 0 && !lateness.is_zero() {
            return usage(
                "--corrections takes late records too, and without the wait; leave out --lateness",
            );
        }
        if corrections > 0 && !options.known.is_empty() {
            return usage(
                "--corrections would take the rows that --known gives ahead for observations; leave one out, and use --lateness for late records",
            );
        }
        // The values of one time come in separate records, which the shortest wait joins.
        let columns = options.targets.len() + options.inputs.len() + options.known.len();
        let joins = options.name_column.is_some() && columns > 1 && corrections == 0;
        let lateness = lateness.max(Duration::from_nanos(joins.into()));
        let (every, fill, aggregates) = (options.every, options.fill, options.aggregate.clone());
        Ok(Timing { lateness, corrections, every, fill, aggregates })
    }

    /// How long an observation may be buffered, in event time. `None` if none ever is.
    pub(crate) fn holds_for(&self) -> Option<Duration> {
        Some(self.lateness + self.every.unwrap_or_default().0).filter(|span| !span.is_zero())
    }

    pub(crate) fn resampling(&self, layout: &Layout) -> Result<Option<Resampling>, Error> {
        let (columns, is) =
            (layout.columns(), |name: &String, column: &String| name.eq_ignore_ascii_case(column));
        let mut named = self.aggregates.iter().filter_map(|(name, _)| name.as_ref());
        if let Some(name) = named.find(|name| !columns.iter().any(|column| is(name, column))) {
            return usage(format!(
                "--aggregate: `{name}` is no target or input; {}",
                suggest(name, columns)
            ));
        }
        let aggregates = columns.iter().map(|column| {
            let own = self
                .aggregates
                .iter()
                .rfind(|(name, _)| name.as_ref().is_some_and(|name| is(name, column)));
            own.or(self.aggregates.iter().rfind(|(name, _)| name.is_none()))
                .map_or(Aggregate::Mean, |(_, aggregate)| *aggregate)
        });
        Ok(self.every.map(|(every, period)| Resampling {
            every,
            period,
            fill: self.fill,
            aggregates: aggregates.collect(),
        }))
    }

    /// A fleet of `model`, with this timing.
    pub(super) fn fleet(&self, layout: &Layout, model: &ModelSpec) -> Result<FleetConfig, Error> {
        let config = FleetConfig::new(layout.clone(), model).map_err(model_error)?;
        let config = config.with_lateness(self.lateness);
        let Some(resampling) = self.resampling(layout)? else { return Ok(config) };
        resampling.apply(config)
    }
}

/// The resampling of these `columns` as flags would give it.
pub(crate) fn flags(resampling: Option<&Resampling>, columns: &[String]) -> String {
    let Some(Resampling { every, period, aggregates, .. }) = resampling else {
        return "no --every".to_owned();
    };
    let name = |aggregate: &Aggregate| {
        AGGREGATES.iter().find(|(_, known)| known == aggregate).map_or("", |(name, _)| name)
    };
    let aggregates = Vec::from_iter(
        columns
            .iter()
            .zip(aggregates)
            .map(|(column, aggregate)| format!("{column}={}", name(aggregate))),
    );
    let every = match period {
        Some(Period::Weeks(weeks)) => format!("{weeks}w"),
        Some(Period::Months(months)) => format!("{months}M"),
        Some(Period::Days(days)) => format!("{days}d"),
        _ if every.as_nanos().is_multiple_of(Duration::from_hours(24).as_nanos()) => {
            format!("{}h", every.as_secs() / 3600)
        }
        _ => humantime::format_duration(*every).to_string().replace(' ', ""),
    };
    format!("--every {every} --aggregate {}", aggregates.join(","))
}
