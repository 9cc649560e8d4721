//! `foreflow generate`: a synthetic fleet of sensors. It has one reading a minute from the start of
//! 2024, or with `--live` readings of the present.

mod live;
mod sensor;

use std::collections::BTreeMap;
use std::time::Instant;

use foreflow_connectors::{Error, write_observation};
use foreflow_operators::{Counts, Time};
use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;

use self::live::Schedule;
use self::sensor::Sensor;
use crate::config::{Contents, OutputConfig, kafka_settings, usage};
use crate::outputs::{Encoded, Outputs, Pace};
use crate::{Control, Options, Summary};

const START_MILLIS: u64 = 1_704_067_200_000;

/// Writes the fleet. `None` if the run ended quietly.
///
/// # Errors
/// If an option is wrong, or the output fails.
pub fn generate(options: &Options, control: &Control) -> Result<Option<Summary>, Error> {
    let (started, mut pace) = (Instant::now(), Pace::new(options.rate));
    let steps = options.steps.or(options.live.then_some(u64::MAX));
    let (Some(keys), Some(steps)) = (options.keys, steps) else {
        return usage("the size of the fleet is missing; give --keys N and --steps N");
    };
    let mut rng = Pcg64Mcg::seed_from_u64(options.seed);
    let (output, columns) =
        (OutputConfig::new(options, None, Contents::Observations)?, ["value".to_owned()]);
    let kafka = kafka_settings(options, "foreflow-generate")?;
    let mut outputs = Outputs::connected(&output, &kafka)?;
    let mut live = Schedule::new(options, keys, &output.endpoint, &kafka)?;
    outputs.open_files(Some(&output.format.observation_header(&columns)), &BTreeMap::new())?;

    let mut sensors =
        Vec::from_iter((0..keys).map(|key| Sensor::new(format!("sensor-{key:04}"), &mut rng)));
    let (total, mut next, mut written) = (keys.saturating_mul(steps), 0, 0);
    let batch = live.as_ref().map_or(pace.batch() as u64, Schedule::batch);
    while next < total && !control.is_stopping() {
        let end = (next + batch).min(total);
        if live.as_mut().is_some_and(|live| !live.wait(end - 1, control)) {
            break;
        } else if live.is_none() {
            pace.wait(next, || control.is_stopping());
        }
        let (mut encoded, before) = (Encoded::new(&output.endpoint, 0), written);
        for (step, key) in (next..end).map(|record| (record / keys, record % keys)) {
            let sensor = &mut sensors[key as usize];
            let (millis, value) = match live.as_ref().map(|live| live.place(step)) {
                Some((step, millis)) => (millis, sensor.read_live(key, step, &mut rng)),
                None => (START_MILLIS + 60_000 * step, Some(sensor.read(step, &mut rng))),
            };
            let Some(value) = value else { continue };
            let time = Some(Time::Instant((millis as i64).saturating_mul(1_000_000)));
            encoded.push(&sensor.name, |bytes| {
                write_observation(output.format, (&sensor.name, time), (&columns, &[value]), bytes)
            });
            written += 1;
        }
        outputs.write(&[encoded])?;
        if outputs.is_closed() {
            return Ok(None);
        }
        control.add_records((written - before) as usize);
        next = end;
    }
    outputs.finish(false)?;
    let mut counts = Counts::default();
    counts.accepted = written;
    Ok(Some(Summary {
        records: written,
        counts,
        keys: keys.min(written),
        elapsed: started.elapsed(),
        ..Summary::default()
    }))
}
