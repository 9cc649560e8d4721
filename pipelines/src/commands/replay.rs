//! `foreflow replay`: copies an input's observations, keyed, to a topic or a file.

use std::collections::{BTreeMap, HashMap};
use std::time::Instant;

use foreflow_connectors::{Error, write_observation};
use foreflow_operators::Time;

use crate::config::{Contents, InputConfig, OutputConfig, kafka_settings, usage};
use crate::input::{Input, no_records};
use crate::outputs::{Encoded, Outputs, Pace};
use crate::{Control, Options, Summary};

/// Copies the observations. `None` if the run ended quietly.
///
/// # Errors
/// If an option is wrong, or the input or the output fails.
pub fn replay(options: &Options, control: &Control) -> Result<Option<Summary>, Error> {
    let (started, mut pace) = (Instant::now(), Pace::new(options.rate));
    let config = InputConfig::new(options)?;
    let output = OutputConfig::new(options, Some(&config.endpoint), Contents::Observations)?;
    let kafka = kafka_settings(options, "foreflow-replay")?;
    let Some(mut input) = Input::open(&config, &kafka, control)? else { return Ok(None) };
    let columns = input.layout.columns().to_vec();
    if let Some(name) = columns.iter().find(|name| ["key", "time"].contains(&name.as_str())) {
        return usage(format!(
            "the copy has its own `{name}`, so no value can have that name; give --{name} {name}, or --targets without it"
        ));
    }
    let mut outputs = Outputs::connected(&output, &kafka)?;
    outputs.open_files(Some(&output.format.observation_header(&columns)), &BTreeMap::new())?;

    let (mut summary, mut counts) = (Summary::default(), HashMap::<String, (u64, f64)>::new());
    while let Some(batch) = input.next(pace.batch(), output.strict, control)? {
        pace.wait(summary.records, || control.is_stopping());
        for decoded in batch {
            let mut encoded = Encoded::new(&output.endpoint, 0);
            summary.counts.accepted += decoded.observations.len() as u64;
            for row in decoded.observations.iter().filter(|row| !row.forget) {
                let (count, latest) = match counts.get_mut(row.key) {
                    Some(known) => known,
                    None => counts.entry(row.key.to_owned()).or_insert((0, f64::MIN)),
                };
                // With no time in the body, a reader would take the message's timestamp.
                let time = row.time.unwrap_or(Time::Number(*count as f64));
                // A local hour repeats when the clocks go back. The copy is in UTC, so choose one.
                let time =
                    row.second_time().filter(|_| time.magnitude() <= *latest).unwrap_or(time);
                (*count, *latest) = (*count + 1, time.magnitude());
                encoded.push(row.key, |bytes| {
                    write_observation(
                        output.format,
                        (row.key, Some(time)),
                        (&columns, row.values),
                        bytes,
                    )
                });
            }
            outputs.write(&[encoded])?;
            outputs.reject(&decoded.rejects, &config.endpoint, &columns)?;
            summary.records += decoded.count() as u64;
            summary.count_rejects(&decoded.rejects);
            outputs
                .check_strict(&decoded.rejects, &config.endpoint)
                .or_else(|error| outputs.finish(false).and(Err(error)))?;
        }
        if outputs.is_closed() {
            return Ok(None);
        }
    }
    outputs.finish(false)?;
    if counts.is_empty() && !control.is_stopping() {
        return Err(no_records(&config));
    }
    Ok(Some(Summary { keys: counts.len() as u64, elapsed: started.elapsed(), ..summary }))
}
