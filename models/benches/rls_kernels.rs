//! One step of recursive least squares, on the covariance and on its factors, beside scalar twins.

use divan::counter::ItemsCount;
use divan::{Bencher, black_box};
use foreflow_models::linear_kernels::{Aligned, FactorUpdate, Update, uncorrelated};

/// Numbers of weights: the stream form's alone and with ten inputs, and two published networks'.
const SIZES: [usize; 4] = [24, 56, 128, 512];

fn main() {
    divan::main();
}

/// Times `step`. The items are the fused multiply-adds on the covariance, two for each entry.
fn time(bencher: Bencher, size: usize, step: impl Fn(Update) -> f64) {
    let wave: Vec<f64> = (0..size + 64).map(|index| (index as f64).powi(2).sin()).collect();
    let regressors: Vec<Aligned> = wave.windows(size).map(Aligned::from).collect();
    let mut regressors = regressors.iter().cycle();
    let [mut gain, mut downdate, mut weights] = [size; 3].map(Aligned::zeros);
    let mut covariance = Aligned::zeros(size * size);
    covariance.iter_mut().step_by(size + 1).for_each(|variance| *variance = 1.0);
    bencher.counter(ItemsCount::new(2 * size * size)).bench_local(|| {
        step(black_box(Update {
            regressor: regressors.next().unwrap(),
            gain: &mut gain,
            downdate: &mut downdate,
            weights: &mut weights,
            covariance: &mut covariance,
            errors: &[0.5],
            doubt: 1.0,
        }))
    });
}

#[divan::bench(args = SIZES, min_time = 0.5)]
fn simd(bencher: Bencher, size: usize) {
    time(bencher, size, |update| update.run());
}

#[divan::bench(args = SIZES, min_time = 0.5)]
fn scalar(bencher: Bencher, size: usize) {
    time(bencher, size, |update| update.run_scalar());
}

/// Times `step` on the factors of the covariance.
fn time_factors(bencher: Bencher, size: usize, step: impl Fn(FactorUpdate)) {
    let wave: Vec<f64> = (0..size + 64).map(|index| (index as f64).powi(2).sin()).collect();
    let (mut regressors, mut weights) = (wave.windows(size).cycle(), vec![0.0; size]);
    let mut factors = uncorrelated(size, 1.0);
    bencher.bench_local(|| {
        step(black_box(FactorUpdate {
            factors: &mut factors,
            regressor: regressors.next().unwrap(),
            weights: &mut weights,
            error: 0.5,
            doubt: 1.0,
            caution: 1.0,
        }))
    });
}

#[divan::bench(args = &SIZES[..2], min_time = 0.5)]
fn factors_simd(bencher: Bencher, size: &usize) {
    time_factors(bencher, *size, |update| update.run());
}

#[divan::bench(args = &SIZES[..2], min_time = 0.5)]
fn factors_scalar(bencher: Bencher, size: &usize) {
    time_factors(bencher, *size, |update| update.run_scalar());
}
