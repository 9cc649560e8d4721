//! Seeded series, and a plain loop that runs a forecaster over them.

use std::f64::consts::TAU;
use std::ops::Range;

use foreflow_models::{Forecast, ForecastSettings, Forecaster, Model, ModelSpec, Shape};
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_pcg::Pcg64;

/// The models that are built to need no tuning.
pub const STREAM_MODELS: [&str; 3] = ["auto", "fancfis", "epl-krls"];

/// Standard Gaussian noise.
pub fn noise(seed: u64) -> impl Iterator<Item = f64> {
    Pcg64::seed_from_u64(seed).sample_iter(StandardNormal)
}

/// A Gaussian random walk.
pub fn walk(seed: u64) -> impl Iterator<Item = f64> {
    noise(seed).scan(0.0, |level, step| {
        *level += step;
        Some(*level)
    })
}

/// A sine of amplitude 1.
pub fn sine(period: f64, step: usize) -> f64 {
    (TAU * step as f64 / period).sin()
}

/// A sine of amplitude 10 around 50, under standard noise.
pub fn noisy_sine(period: f64, seed: u64) -> impl Iterator<Item = f64> {
    noise(seed).enumerate().map(move |(step, noise)| 50.0 + 10.0 * sine(period, step) + noise)
}

/// A spec from words such as `auto measure=zeng_li`.
pub fn spec(words: &str) -> ModelSpec {
    let mut words = words.split(' ');
    let named = ModelSpec::new(words.next().unwrap());
    words
        .map(|word| word.split_once('=').unwrap())
        .fold(named, |spec, (name, value)| spec.set(name, value))
}

/// A forecaster of the first of `variates` series.
pub fn forecaster(words: &str, variates: usize, horizon: usize) -> Forecaster {
    let model = spec(words).build(Shape::new(variates, 1).unwrap()).unwrap();
    Forecaster::new(model, ForecastSettings::default().with_horizon(horizon).unwrap())
}

/// The first target's values, and what was said after each.
pub struct Run {
    pub values: Vec<f64>,
    pub records: Vec<Forecast>,
}

impl Run {
    /// A new model's run over one series.
    pub fn of(words: &str, horizon: usize, series: impl IntoIterator<Item = f64>) -> Run {
        Run::on(&mut forecaster(words, 1, horizon), series.into_iter().map(|value| [value]))
    }

    /// Goes on with a `forecaster`.
    pub fn on(
        forecaster: &mut Forecaster<impl Model>,
        rows: impl IntoIterator<Item: AsRef<[f64]>>,
    ) -> Run {
        let mut forecasts = Vec::new();
        let mut observe = |row: &[f64]| {
            forecaster.observe(row, &mut forecasts);
            (row[0], forecasts[0].clone())
        };
        let (values, records) = rows.into_iter().map(|row| observe(row.as_ref())).unzip();
        Run { values, records }
    }

    /// The `times` that have a value, and had one `step` steps before.
    fn scored(&self, step: usize, times: Range<usize>) -> impl Iterator<Item = usize> {
        times.filter(move |&time| {
            self.values[time].is_finite() && self.values[time - step].is_finite()
        })
    }

    /// The mean absolute error at these `times` of the forecasts made `step` steps before.
    pub fn error(&self, step: usize, times: Range<usize>) -> f64 {
        let forecast = |time: usize| self.records[time - step].steps[step - 1].value;
        mean(self.scored(step, times).map(|time| (forecast(time) - self.values[time]).abs()))
    }

    /// The same, as a share of the error of the last value.
    pub fn relative_error(&self, step: usize, times: Range<usize>) -> f64 {
        let naive = |time: usize| (self.values[time] - self.values[time - step]).abs();
        self.error(step, times.clone()) / mean(self.scored(step, times).map(naive))
    }

    /// The share of the values at these `times` that lay in the interval made `step` steps before.
    pub fn coverage(&self, step: usize, times: Range<usize>) -> f64 {
        mean(self.scored(step, times).map(|time| {
            let interval = self.records[time - step].steps[step - 1].interval;
            interval
                .is_some_and(|(lower, upper)| (lower..=upper).contains(&self.values[time]))
                .into()
        }))
    }

    /// The times of the anomalies.
    pub fn anomalies(&self) -> Vec<usize> {
        (0..self.records.len()).filter(|time| self.records[*time].anomaly).collect()
    }

    /// Checks that each value, and nothing else, has forecasts, and that they are finite and lie
    /// in their intervals.
    pub fn assert_sound(&self, case: &str) {
        for (time, (value, record)) in self.values.iter().zip(&self.records).enumerate() {
            assert_eq!(record.steps.is_empty(), !value.is_finite(), "{case}, at {time}");
            assert!(record.expected.is_none_or(f64::is_finite), "{case}, at {time}");
            for step in &record.steps {
                let (lower, upper) = step.interval.unwrap_or((step.value, step.value));
                let ends = [f64::MIN, lower, step.value, upper, f64::MAX];
                assert!(ends.is_sorted(), "{case}, at {time}: {step:?}");
            }
        }
    }
}

pub fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}
