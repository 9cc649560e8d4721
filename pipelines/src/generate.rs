//! `foreflow generate`: a synthetic fleet of sensors, one reading a minute from the start of 2024.

use std::collections::BTreeMap;
use std::f64::consts::TAU;
use std::time::Instant;

use foreflow_connectors::{Error, write_observation};
use foreflow_operators::{Counts, Time};
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_pcg::Pcg64Mcg;

use crate::config::{OutputConfig, kafka_settings, usage};
use crate::outputs::{Encoded, Outputs, Pace};
use crate::{Control, Options, Summary};

const START_SECONDS: i64 = 1_704_067_200;

/// A level that wanders, a season with a second harmonic, correlated noise and rare spikes.
struct Sensor {
    name: String,
    level: f64,
    amplitude: f64,
    period: f64,
    phase: f64,
    deviation: f64,
    noise: f64,
}

impl Sensor {
    fn new(name: String, rng: &mut impl Rng) -> Sensor {
        let level = 10_f64.powf(rng.random_range(1.0..3.0));
        let amplitude = level * rng.random_range(0.05..0.3);
        let period = [12.0, 24.0, 30.0, 48.0, 60.0][rng.random_range(0..5)];
        let (phase, deviation) =
            (rng.random_range(0.0..TAU), amplitude * rng.random_range(0.01..0.1));
        Sensor { name, level, amplitude, period, phase, deviation, noise: 0.0 }
    }

    fn read(&mut self, step: u64, rng: &mut impl Rng) -> f64 {
        let (drift, shock): (f64, f64) = (rng.sample(StandardNormal), rng.sample(StandardNormal));
        self.level += 0.05 * self.deviation * drift;
        self.noise = 0.6 * self.noise + self.deviation * shock;
        let angle = TAU * step as f64 / self.period + self.phase;
        let spike = if rng.random_ratio(1, 2000) { 15.0 * self.deviation } else { 0.0 };
        let value = self.level
            + self.amplitude * (angle.sin() + 0.3 * (2.0 * angle).cos())
            + self.noise
            + spike;
        (value * 1000.0).round() / 1000.0
    }
}

/// Writes the fleet. `None` if the run ended quietly.
///
/// # Errors
/// If an option is wrong, or the output fails.
pub fn generate(options: &Options, control: &Control) -> Result<Option<Summary>, Error> {
    let (started, mut pace) = (Instant::now(), Pace::new(options)?);
    let sizes = (
        options.number("keys", 1..=10_000_000_u64)?,
        options.number("steps", 1..=100_000_000_u64)?,
    );
    let (Some(keys), Some(steps)) = sizes else {
        return usage("the size of the fleet is missing; give --keys N and --steps N");
    };
    let mut rng = Pcg64Mcg::seed_from_u64(options.number("seed", 0..=u64::MAX)?.unwrap_or(0));
    let (output, columns) = (OutputConfig::new(options, None, false)?, ["value".to_owned()]);
    let mut outputs =
        Outputs::connect(&output, &kafka_settings(options, "foreflow-generate")?, None)?;
    outputs.open_files(Some(&output.format.observation_header(&columns)), &BTreeMap::new())?;

    let mut sensors =
        Vec::from_iter((0..keys).map(|key| Sensor::new(format!("sensor-{key:04}"), &mut rng)));
    let mut written = 0;
    while written < keys * steps && !control.is_stopping() {
        pace.wait(written, || control.is_stopping());
        let (mut encoded, end) =
            (Encoded::new(&output.endpoint, 0), (written + pace.batch() as u64).min(keys * steps));
        for record in written..end {
            let (step, sensor) = (record / keys, &mut sensors[(record % keys) as usize]);
            let time = Some(Time::Instant((START_SECONDS + 60 * step as i64) * 1_000_000_000));
            let values = [sensor.read(step, &mut rng)];
            encoded.push(&sensor.name, |bytes| {
                write_observation(output.format, (&sensor.name, time), (&columns, &values), bytes)
            });
        }
        outputs.write(&encoded)?;
        if outputs.is_closed() {
            return Ok(None);
        }
        control.add_records((end - written) as usize);
        written = end;
    }
    outputs.finish(false)?;
    Ok(Some(Summary {
        records: written,
        counts: Counts { accepted: written, missing: 0 },
        keys: keys.min(written),
        elapsed: started.elapsed(),
        ..Summary::default()
    }))
}
