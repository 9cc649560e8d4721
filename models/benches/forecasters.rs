//! A key's life from its first observation, with forecasts, intervals and analyses included.
//!
//! The items are observations. `max alloc` is the most heap that the key ever held, which includes
//! the scratch space of an analysis; `warm_key` allocates just what it keeps.

use divan::counter::ItemsCount;
use divan::{AllocProfiler, Bencher};
use foreflow_models::{ForecastSettings, Forecaster, ModelSpec, Shape};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

#[global_allocator]
static ALLOCATOR: AllocProfiler = AllocProfiler::system();

/// A week of five-minute steps.
const STEPS: usize = 2016;
const MODELS: [&str; 5] = ["auto", "fancfis", "epl-krls", "seasonal-naive", "last-value"];

fn main() {
    divan::main();
}

/// A daily cycle under noise that has a memory.
fn series() -> Vec<f64> {
    let (mut random, mut noise) = (Pcg64::seed_from_u64(1), 0.0);
    let value = |step: usize| {
        noise = 0.8 * noise + random.random_range(-1.0..1.0);
        5.0 * (std::f64::consts::TAU * step as f64 / 288.0).sin() + noise
    };
    (0..STEPS).map(value).collect()
}

fn life(name: &str, horizon: usize, series: &[f64]) -> Forecaster {
    let model = ModelSpec::new(name).build(Shape::UNIVARIATE).unwrap();
    let settings = ForecastSettings::default().with_horizon(horizon).unwrap();
    let (mut forecaster, mut forecasts) = (Forecaster::new(model, settings), Vec::new());
    series.iter().for_each(|value| forecaster.observe(&[*value], &mut forecasts));
    forecaster
}

#[divan::bench(args = MODELS, consts = [1, 12])]
fn horizon<const HORIZON: usize>(bencher: Bencher, name: &str) {
    let series = series();
    bencher.counter(ItemsCount::new(STEPS)).bench_local(|| life(name, HORIZON, &series));
}

#[divan::bench(args = MODELS)]
fn warm_key(bencher: Bencher, name: &str) {
    let forecaster = life(name, 1, &series());
    bencher.bench_local(|| Box::new(forecaster.clone()));
}
