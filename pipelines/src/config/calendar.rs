//! The options of the calendar: its time zone and its holidays.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;

use foreflow_connectors::{DateOrder, DatedEvent, Error, Tz, read_events};
use foreflow_models::Event;
use foreflow_operators::FleetConfig;

use super::countries::{self, COUNTRIES};
use super::errors::usage;
use crate::Options;

#[derive(Clone, Debug)]
pub(crate) struct CalendarConfig {
    pub(crate) zone: &'static str,
    /// The codes and files of `--holidays`, as they were given.
    pub(crate) holidays: Vec<String>,
    events: Vec<DatedEvent>,
}

impl CalendarConfig {
    pub(crate) fn new(options: &Options) -> Result<CalendarConfig, Error> {
        let zone = options.timezone.unwrap_or(Tz::UTC);
        CalendarConfig::of(zone, &options.holidays, options.date_order)
    }

    /// The dates in the files among the `holidays` have this `order`, if it is given.
    pub(crate) fn of(
        zone: Tz,
        holidays: &[String],
        order: Option<DateOrder>,
    ) -> Result<Self, Error> {
        let holidays = holidays.iter().map(|source| source.trim().to_owned());
        let holidays = Vec::from_iter(holidays.filter(|source| !source.is_empty()));
        let mut events = Vec::new();
        for source in &holidays {
            match countries::holidays(source) {
                Some(dates) => {
                    events.extend(dates.map(|date| DatedEvent { name: None, dates: date..=date }));
                }
                None if !Path::new(source).exists() => return usage(unknown(source)),
                None => events.extend(
                    read_events(Path::new(source), order)
                        .or_else(|error| usage(format!("--holidays: {error}")))?,
                ),
            }
        }
        // An event with a name says more of its day than that it is a holiday.
        events.sort_by_key(|event| event.name.is_none());
        Ok(CalendarConfig { zone: zone.name(), holidays, events })
    }

    /// Gives a fleet this calendar.
    pub(crate) fn apply(&self, config: FleetConfig) -> Result<FleetConfig, Error> {
        let events = self.events.iter().map(|DatedEvent { name, dates }| {
            (name.as_deref().map_or(Event::HOLIDAY, Event::named), dates.clone())
        });
        let config = config.with_timezone(self.zone).and_then(|it| it.with_events(events));
        config.or_else(|error| usage(error.to_string()))
    }

    /// Its events in a few words, which are the same in two processes only if the events are.
    pub(crate) fn digest(&self) -> String {
        let mut hasher = DefaultHasher::new();
        self.events.iter().for_each(|event| (&event.name, &event.dates).hash(&mut hasher));
        format!("{} events, with the checksum {:x}", self.events.len(), hasher.finish())
    }
}

/// The error for a `source` of holidays that is neither a country nor a file.
fn unknown(source: &str) -> String {
    let country = source.split(['-', '_']).next().unwrap_or_default();
    if source.contains(['.', '/']) {
        format!("--holidays: there is no file {source}; check the path")
    } else if country != source && countries::holidays(country).is_some() {
        format!(
            "--holidays: only national holidays are built in, and not those of `{source}`; put the region's own dates in a file, and give --holidays {country},FILE"
        )
    } else {
        let codes = Vec::from_iter(COUNTRIES.iter().map(|(code, _)| *code)).join(" ");
        format!(
            "--holidays: `{source}` is no file, and no country whose holidays are built in; give a file of dates, or one of {codes}"
        )
    }
}
