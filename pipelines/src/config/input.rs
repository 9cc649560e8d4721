//! The options of an input.

use std::io::IsTerminal;

use foreflow_connectors::{Calendar, Choices, Endpoint, Error, Missing, StartFrom};
use foreflow_operators::Time;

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
    pub(crate) from: StartFrom,
}

impl InputConfig {
    pub(crate) fn new(options: &Options) -> Result<InputConfig, Error> {
        let endpoint = match &options.input {
            Some(input) => input.clone(),
            None if !std::io::stdin().is_terminal() => Endpoint::Standard,
            None => {
                return usage(
                    "there is no input; name a file, - for stdin, or kafka://HOST:PORT/TOPIC",
                );
            }
        };
        let timing = Timing::new(options)?;
        let choices = choices(options, &timing);
        let calendar = Calendar { order: choices.order, packed: false, zone: choices.zone };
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
        Ok(InputConfig { endpoint, choices, timing, from })
    }
}

fn choices(options: &Options, timing: &Timing) -> Choices {
    let trimmed = |names: &[String]| names.iter().map(|name| name.trim().to_owned()).collect();
    let missing = Missing::new(&options.missing);
    Choices {
        key: options.key.clone(),
        key_format: options.key_format,
        time: options.time.clone(),
        targets: trimmed(&options.targets),
        inputs: trimmed(&options.inputs),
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
