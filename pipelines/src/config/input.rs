//! The options of an input.

use std::io::IsTerminal;
use std::time::Duration;

use foreflow_connectors::{Calendar, Choices, Endpoint, Error, Members, Missing, StartFrom};
use foreflow_models::ModelSpec;
use foreflow_operators::{FleetConfig, Layout, Time};

use super::calendar::CalendarConfig;
use super::errors::usage;
use super::timing::Timing;
use crate::Options;
use crate::options::invalid;

/// What to read, and how.
#[derive(Clone, Debug)]
pub(crate) struct InputConfig {
    pub(crate) endpoint: Endpoint,
    pub(crate) choices: Choices,
    pub(crate) timing: Timing,
    pub(crate) calendar: CalendarConfig,
    pub(crate) from: StartFrom,
}

impl InputConfig {
    pub(crate) fn new(options: &Options) -> Result<InputConfig, Error> {
        let endpoint = match &options.input[..] {
            inputs @ [_, ..] => Members::gather(inputs, options.files.as_deref())?,
            [] if !std::io::stdin().is_terminal() => Endpoint::Standard,
            [] => {
                return usage(
                    "there is no input; name a file, - for stdin, or kafka://HOST:PORT/TOPIC",
                );
            }
        };
        let timing = Timing::new(options)?;
        let choices = choices(options, &timing);
        let calendar = Calendar { order: choices.order, zone: choices.zone, ..Calendar::default() };
        let from = match (options.from.as_str(), calendar.read(&options.from)) {
            ("earliest", _) => StartFrom::Earliest,
            ("latest", _) => StartFrom::Latest,
            (_, Ok((Time::Instant(nanos), _))) => StartFrom::At(nanos / 1_000_000),
            (text, _) => {
                let wanted = "earliest, latest, or a time such as 2024-03-01T06:00:00Z";
                return Err(invalid("from", text, wanted));
            }
        };
        if from != StartFrom::Earliest && endpoint.topics().is_none() {
            return usage("--from is for an input on Kafka; leave it out");
        }
        Ok(InputConfig { endpoint, choices, timing, calendar: CalendarConfig::new(options)?, from })
    }

    /// Whether records come when they will, and not as fast as they are read.
    pub(crate) fn is_live(&self) -> bool {
        match &self.endpoint {
            Endpoint::File(path) => !path.is_file(),
            Endpoint::Files(_) => false,
            _ => true,
        }
    }

    /// A fleet of `model`, with this timing and calendar.
    pub(crate) fn fleet(&self, layout: &Layout, model: &ModelSpec) -> Result<FleetConfig, Error> {
        self.calendar.apply(self.timing.fleet(layout, model)?)
    }

    /// How long an observation may be buffered, in event time. `None` if none ever is. One that
    /// waits for known inputs needs no later time.
    pub(crate) fn holds_for(&self) -> Option<Duration> {
        self.timing.holds_for().or((!self.choices.known.is_empty()).then_some(Duration::ZERO))
    }
}

fn choices(options: &Options, timing: &Timing) -> Choices {
    let trimmed = |names: &[String]| names.iter().map(|name| name.trim().to_owned()).collect();
    let (mut inputs, known): (Vec<String>, Vec<String>) =
        (trimmed(&options.inputs), trimmed(&options.known));
    inputs.retain(|input| !known.iter().any(|known| known.eq_ignore_ascii_case(input)));
    let missing = Missing::new(&options.missing);
    Choices {
        key: options.key.clone(),
        key_format: options.key_format,
        time: options.time.clone(),
        records: options.records.clone(),
        name_column: options.name_column.clone(),
        value_column: options.value_column.clone(),
        series_in: options.series_in,
        targets: trimmed(&options.targets),
        inputs,
        known,
        missing: if timing.corrections > 0 { missing.with_withdrawals() } else { missing },
        zone: options.timezone,
        order: options.date_order,
        decimal: options.decimal,
        delimiter: options.delimiter,
        encoding: options.encoding,
        sheet: options.sheet.clone(),
        registry: options.schema_registry.clone(),
        disorderly: timing.holds_for().is_some(),
    }
}
