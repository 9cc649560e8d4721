//! The options that put a key's observations in order, correct them and resample them.

use std::time::Duration;

use foreflow_connectors::{Error, suggest};
use foreflow_models::ModelSpec;
use foreflow_operators::{Aggregate, FleetConfig, Layout, Resampling};

use super::errors::{model_error, usage};
use crate::Options;
use crate::options::AGGREGATES;

#[derive(Clone, Debug)]
pub(crate) struct Timing {
    lateness: Duration,
    /// How many of a key's latest observations can be corrected.
    pub(crate) corrections: usize,
    every: Option<Duration>,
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
        let (every, fill, aggregates) = (options.every, options.fill, options.aggregate.clone());
        Ok(Timing { lateness, corrections, every, fill, aggregates })
    }

    /// How long an observation may be buffered, in event time. `None` if none ever is.
    pub(crate) fn holds_for(&self) -> Option<Duration> {
        Some(self.lateness + self.every.unwrap_or_default()).filter(|span| !span.is_zero())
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
        Ok(self.every.map(|every| Resampling {
            every,
            fill: self.fill,
            aggregates: aggregates.collect(),
            unfilled: Vec::new(),
        }))
    }

    /// A fleet of `model`, with this timing.
    pub(super) fn fleet(&self, layout: &Layout, model: &ModelSpec) -> Result<FleetConfig, Error> {
        let config = FleetConfig::new(layout.clone(), model).map_err(model_error)?;
        let config = config.with_lateness(self.lateness);
        let Some(Resampling { every, fill, aggregates, .. }) = self.resampling(layout)? else {
            return Ok(config);
        };
        config.with_resampling(every, &aggregates, fill).or_else(|error| usage(error.to_string()))
    }
}

/// The resampling of these `columns` as flags would give it.
pub(crate) fn flags(resampling: Option<&Resampling>, columns: &[String]) -> String {
    let Some(Resampling { every, aggregates, .. }) = resampling else {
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
    format!(
        "--every {} --aggregate {}",
        humantime::format_duration(*every).to_string().replace(' ', ""),
        aggregates.join(",")
    )
}
