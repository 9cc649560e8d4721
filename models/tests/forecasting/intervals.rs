//! Coverage and bounds.

use foreflow_models::{Context, ForecastSettings, Forecaster, Model, ModelSpec, Shape};
use serde::{Deserialize, Serialize};

use crate::support::{Run, mean, noise, noisy_sine, spec, walk};

fn run_with(settings: ForecastSettings, series: impl Iterator<Item = f64>) -> Run {
    let model = spec("auto").build(Shape::UNIVARIATE).unwrap();
    Run::on(&mut Forecaster::new(model, settings), series.map(|value| [value]))
}

#[test]
fn every_model_covers_nine_tenths_at_every_step() {
    for model in ModelSpec::NAMES {
        let run = Run::of(model, 6, noisy_sine(24.0, 1).take(2500));
        for step in 1..=6 {
            let coverage = run.coverage(step, 500..2500);
            assert!((0.87..0.94).contains(&coverage), "{model}, step {step}: {coverage}");
        }
    }
}

#[test]
fn coverage_holds_under_heavy_tails_and_changing_volatility() {
    let cauchy = noise(2).zip(noise(3)).map(|(a, b)| a / b);
    let moody =
        noise(4).zip(0..).map(|(noise, time)| noise * if time / 700 % 2 == 0 { 1.0 } else { 30.0 });
    for (case, series) in [
        cauchy.take(6000).collect::<Vec<_>>(),
        moody.take(6000).collect(),
        walk(5).take(6000).collect(),
    ]
    .into_iter()
    .enumerate()
    {
        let run = Run::of("auto", 12, series);
        for step in [1, 12] {
            let coverage = run.coverage(step, 300..6000);
            assert!((0.87..0.94).contains(&coverage), "case {case}, step {step}: {coverage}");
        }
    }
}

#[test]
fn intervals_on_gaussian_noise_have_its_quantiles() {
    for (level, quantile) in [(0.5, 0.6745), (0.9, 1.6449), (0.99, 2.5758)] {
        let run =
            run_with(ForecastSettings::default().with_level(level).unwrap(), noise(6).take(10_000));
        assert!((run.coverage(1, 300..10_000) - level).abs() < 0.005, "{level}");
        let intervals = run.records[300..].iter().filter_map(|record| record.steps[0].interval);
        let half_width = mean(intervals.map(|(lower, upper)| 0.5 * (upper - lower)));
        assert!((half_width / quantile - 1.0).abs() < 0.12, "{level}: {half_width}");
    }
}

/// Forecasts 0, and gives the `spreads` in turn.
#[derive(Clone, Serialize, Deserialize)]
struct Zero {
    spreads: Vec<f64>,
    seen: usize,
}

impl Model for Zero {
    fn shape(&self) -> Shape {
        Shape::UNIVARIATE
    }

    fn learn(&mut self, _: &[f64]) {
        self.seen += 1;
    }

    fn forecast(&mut self, forecasts: &mut [f64]) {
        forecasts.fill(0.0);
    }

    fn forecast_in(&mut self, forecasts: &mut [f64], spreads: &mut [f64], _: Context<'_>) {
        self.forecast(forecasts);
        for (spread, time) in spreads.iter_mut().zip(self.seen..) {
            *spread = self.spreads[time % self.spreads.len()];
        }
    }
}

/// The run of [`Zero`] over 8,000 values, which are a function of the time and of standard noise.
fn around_zero(spreads: &[f64], value: impl Fn(usize, f64) -> f64) -> Run {
    let settings = ForecastSettings::default().with_horizon(20).unwrap();
    let mut forecaster = Forecaster::new(Zero { spreads: spreads.to_vec(), seen: 0 }, settings);
    Run::on(&mut forecaster, (0..8000).zip(noise(9)).map(|(time, noise)| [value(time, noise)]))
}

/// The mean ends of the later intervals, made `step` steps before the times that are `wanted`.
fn mean_ends(run: &Run, step: usize, wanted: impl Fn(&usize) -> bool) -> [f64; 2] {
    let ends = |time: usize| run.records[time - step].steps[step - 1].interval.unwrap();
    let all = || (4000..8000).filter(&wanted).map(ends);
    [mean(all().map(|ends| ends.0)), mean(all().map(|ends| ends.1))]
}

#[test]
fn skewed_errors_are_missed_as_often_on_each_side() {
    for sign in [1.0, -1.0] {
        let run = around_zero(&[1.0], |_, noise| sign * ((0.6 * noise).exp() - 1.0));
        for step in [1, 8] {
            let [lower, upper] = mean_ends(&run, step, |_| true);
            // The quantiles are -0.63 and 1.68.
            let (short, long) = if sign > 0.0 { (-lower, upper) } else { (upper, -lower) };
            assert!((0.5..0.8).contains(&short) && (1.5..2.0).contains(&long), "{lower}, {upper}");
        }
    }
}

#[test]
fn each_phase_is_as_wide_as_its_spread_and_surprises_at_quiet_ones_spare_the_rest() {
    let spreads = [0.0, 0.001, 0.5, 3.0];
    for surprise in [0.0, 3.0] {
        let run = around_zero(&spreads, |time, noise| {
            spreads[time % 4] * noise + if time % 200 < 2 { surprise } else { 0.0 }
        });
        for step in [1, 8, 20] {
            assert_eq!(mean_ends(&run, step, |time| time % 4 == 0), [0.0, 0.0]);
            for phase in [2, 3] {
                let [lower, upper] = mean_ends(&run, step, |time| time % 4 == phase);
                let deviations = 0.5 * (upper - lower) / spreads[phase];
                assert!((1.2..1.9).contains(&deviations), "step {step}, {phase}: {deviations}");
            }
            let coverage = run.coverage(step, 4000..8000);
            assert!((0.87..0.94).contains(&coverage), "step {step}: {coverage}");
        }
    }
}

#[test]
fn spreads_that_make_no_sense_break_nothing() {
    let spreads = [f64::NAN, -1.0, f64::INFINITY, 0.0, 5e-324];
    for size in [1.0, 1e307] {
        around_zero(&spreads, |_, noise| size * noise).assert_sound("odd spreads");
    }
}

#[test]
fn intervals_stay_above_zero_until_a_value_does_not() {
    let counts = noise(10).map(|noise| (2.0 * noise).round().max(0.0));
    let run = Run::of("last-value", 20, counts.take(3000).chain([-1.0, 0.0]));
    let lowest = |times: std::ops::Range<usize>| {
        let steps = run.records[times].iter().flat_map(|record| &record.steps);
        steps.filter_map(|step| step.interval).fold(f64::MAX, |lowest, ends| lowest.min(ends.0))
    };
    assert!(lowest(0..3000) == 0.0 && lowest(3001..3002) < 0.0);
    for step in [1, 8, 20] {
        let coverage = run.coverage(step, 300..3000);
        assert!((0.87..0.95).contains(&coverage), "step {step}: {coverage}");
    }
}

#[test]
fn a_short_trending_series_is_covered_many_steps_ahead() {
    for (model, length) in
        ["auto", "last-value"].into_iter().flat_map(|it| [8, 16, 32].map(|n| (it, n)))
    {
        let coverage = |series: &dyn Fn(u64) -> Vec<f64>,
                        steps: std::ops::RangeInclusive<usize>| {
            mean((0..100).flat_map(|seed| {
                let run = Run::of(model, 24, series(seed));
                steps.clone().map(move |step| run.coverage(step, length + step - 1..length + step))
            }))
        };
        let slope = |seed: u64| [0.2, -0.5, 1.0, 3.0][seed as usize % 4];
        let along = |seed, noise: &mut dyn Iterator<Item = f64>| {
            Vec::from_iter(
                noise.zip(0..56).map(|(noise, time)| slope(seed) * f64::from(time) + noise),
            )
        };
        for steps in [1..=24, 20..=24] {
            let drifting = coverage(&|seed| along(seed, &mut walk(seed)), steps.clone());
            assert!((0.85..0.97).contains(&drifting), "{model}, {length}, {steps:?}: {drifting}");
            // So few values cannot tell a line from a walk, which needs the wider interval.
            let straight = coverage(&|seed| along(seed, &mut noise(seed)), steps.clone());
            assert!(straight > 0.87, "{model}, {length}, {steps:?}: {straight}");
            let grown = |(noise, time): (f64, i32)| 1.03_f64.powi(time) * (100.0 + noise);
            let growing =
                coverage(&|seed| noise(seed).zip(0..56).map(grown).collect(), steps.clone());
            assert!(growing > 0.8, "{model}, {length}, {steps:?}: {growing}");
        }
    }
}

#[test]
fn bounds_hold_forecasts_and_intervals() {
    let settings =
        ForecastSettings::default().with_horizon(5).unwrap().with_bounds(Some(0.0), Some(1.0));
    let run = run_with(settings.unwrap(), noise(7).take(500));
    run.assert_sound("bounded");
    let intervals = run.records[20..]
        .iter()
        .flat_map(|record| &record.steps)
        .map(|step| step.interval.unwrap());
    assert!(intervals.into_iter().all(|(lower, upper)| lower >= 0.0 && upper <= 1.0));
}

#[test]
fn settings_out_of_range_are_refused_with_the_range() {
    let settings = ForecastSettings::default();
    let refusals = [
        (settings.with_horizon(0), "from 1 to 10000"),
        (settings.with_horizon(10_001), "from 1 to 10000"),
        (settings.with_level(90.0), "such as 0.9"),
        (settings.with_level(f64::NAN), "such as 0.9"),
        (settings.with_bounds(Some(2.0), Some(1.0)), "no higher than the maximum"),
    ];
    for (result, advice) in refusals {
        assert!(result.unwrap_err().to_string().contains(advice), "{advice}");
    }
}
