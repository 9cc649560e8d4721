//! Coverage, bounds and the anomaly flag.

use foreflow_models::{ForecastSettings, Forecaster, ModelSpec, Shape};

use crate::support::{Run, STREAM_MODELS, noise, noisy_sine, spec, walk};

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
        let half_width =
            crate::support::mean(intervals.map(|(lower, upper)| 0.5 * (upper - lower)));
        assert!((half_width / quantile - 1.0).abs() < 0.12, "{level}: {half_width}");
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

#[test]
fn gaussian_noise_is_hardly_ever_flagged() {
    for model in STREAM_MODELS.into_iter().chain(["last-value"]) {
        for length in [100, 10_000] {
            let flags = |seed| Run::of(model, 1, noise(seed).take(length)).anomalies().len();
            let flagged: usize = (0..(20_000 / length) as u64).map(flags).sum();
            println!("{model} flags {flagged} of 20,000 in series of {length}");
            assert!(flagged < 20, "{model}, {length} long: {flagged}");
        }
    }
}

#[test]
fn every_spike_of_ten_deviations_is_flagged() {
    for model in STREAM_MODELS {
        for every in [50, 500] {
            // One in each stretch, at an irregular place: spikes on a schedule would be learned.
            let is_spike =
                |time: usize| time >= 100 && time % every == (time / every).pow(3) % 101 % 40;
            let sign = |time: usize| if (time / every).is_multiple_of(2) { 10.0 } else { -10.0 };
            let value = |(time, noise)| if is_spike(time) { sign(time) } else { noise };
            let run = Run::of(model, 1, noise(8).enumerate().map(value).take(10_000));
            let missed = (0..10_000).filter(|time| is_spike(*time) && !run.records[*time].anomaly);
            assert_eq!(missed.collect::<Vec<_>>(), [0; 0], "{model}, every {every}");
        }
    }
}
