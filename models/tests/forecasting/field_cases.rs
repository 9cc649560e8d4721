//! Inputs that have broken other forecasters. The conformance suite runs them all through every
//! model; here the default must also get them right.

use std::iter::repeat_n;

use crate::support::{Run, forecaster, noise, noisy_sine, sine, walk};

fn zeros_then_sine(zeros: usize) -> impl Iterator<Item = f64> {
    repeat_n(0.0, zeros).chain((0..600).map(|step| sine(25.0, step)))
}

fn tiny_range() -> impl Iterator<Item = f64> {
    repeat_n(0.1, 1000).chain(repeat_n(0.100_000_1, 100)).chain([0.1, 0.100_000_1, 0.1])
}

fn intermittent() -> impl Iterator<Item = f64> {
    [0.0, 0.0, 7.0, 0.0, 0.0, 0.0, 11.0, 0.0].into_iter().cycle().take(600)
}

fn huge_input() -> impl Iterator<Item = [f64; 2]> {
    let row = |(own, other): (f64, f64)| [10.0 + 0.1 * own, 1e9 + 1e6 * other];
    noise(1).zip(walk(2)).map(row).take(1000)
}

fn pattern_on_trend() -> impl Iterator<Item = f64> {
    (0..400).map(|step| f64::from(step % 4 + 1) + 0.5 * f64::from(step))
}

fn two_short_years() -> impl Iterator<Item = f64> {
    noisy_sine(52.0, 3).take(124)
}

/// A noisy season, raised by `height` at the `times` given.
fn raised(times: std::ops::Range<usize>, height: f64) -> impl Iterator<Item = f64> {
    let value = move |(time, value)| value + if times.contains(&time) { height } else { 0.0 };
    noisy_sine(24.0, 4).enumerate().map(value).take(900)
}

/// Every case, as rows.
pub fn all() -> Vec<(&'static str, Vec<Vec<f64>>)> {
    fn rows(series: impl Iterator<Item = f64>) -> Vec<Vec<f64>> {
        series.map(|value| vec![value]).collect()
    }
    vec![
        ("zeros, then a sine", rows(zeros_then_sine(100_000))),
        ("a tiny range", rows(tiny_range())),
        ("a constant", rows(repeat_n(7.0, 700))),
        ("intermittent", rows(intermittent())),
        ("a huge input", huge_input().map(Vec::from).collect()),
        ("a pattern on a trend", rows(pattern_on_trend())),
        ("two short years", rows(two_short_years())),
        ("three points", rows([3.0, 1.0, 2.0].into_iter())),
        ("a spike", rows(raised(600..601, 2e7))),
        ("a shift", rows(raised(600..900, 1000.0))),
    ]
}

#[test]
fn a_sine_is_tracked_after_a_hundred_thousand_zeros() {
    for model in ["auto", "fancfis"] {
        let error = Run::of(model, 1, zeros_then_sine(100_000)).relative_error(1, 100_300..100_600);
        assert!(error < 0.1, "{model}: {error}");
    }
}

#[test]
fn a_tiny_range_does_not_explode() {
    let run = Run::of("auto", 8, tiny_range());
    for step in run.records.iter().flat_map(|record| &record.steps) {
        let (lower, upper) = step.interval.unwrap_or((step.value, step.value));
        assert!(0.099_999 < lower && upper < 0.100_001, "{step:?}");
    }
}

#[test]
fn a_constant_is_forecast_exactly_and_never_flagged() {
    let run = Run::of("auto", 8, repeat_n(7.0, 3000));
    assert!(run.records.iter().flat_map(|record| &record.steps).all(|step| step.value == 7.0));
    assert_eq!(run.anomalies(), [0; 0]);
}

#[test]
fn intermittent_demand_gets_forecasts_of_its_own_size() {
    let run = Run::of("auto", 8, intermittent());
    for step in run.records.iter().flat_map(|record| &record.steps) {
        assert!((-5.0..16.0).contains(&step.value), "{step:?}");
    }
    assert!((1..=8).all(|step| run.error(step, 200..600) < 0.05));
}

#[test]
fn a_huge_input_does_no_harm() {
    let error = Run::on(&mut forecaster("auto", 2, 1), huge_input()).relative_error(1, 1..1000);
    assert!(error < 0.85, "{error}");
}

#[test]
fn each_step_of_a_pattern_on_a_trend_is_right_for_its_own_time() {
    let run = Run::of("auto", 8, pattern_on_trend());
    for (step, time) in (1..=8).flat_map(|step| (150..400).map(move |time| (step, time))) {
        let error = run.error(step, time..time + 1);
        assert!(error < 0.1, "step {step}, at {time}: {error}");
    }
}

#[test]
fn short_series_get_forecasts_near_their_values() {
    for model in ["auto", "auto period=52"] {
        let run = Run::of(model, 52, two_short_years());
        let mut steps = run.records.iter().flat_map(|record| &record.steps);
        assert!(steps.all(|step| (10.0..90.0).contains(&step.value)), "{model}");
    }
    let last = &Run::of("auto", 2, [3.0, 1.0, 2.0]).records[2];
    assert!(last.warming && last.steps.iter().all(|step| step.value == 2.0));
}

#[test]
fn a_spike_of_a_million_ranges_is_flagged_and_leaves_no_trace() {
    let (run, clean) =
        (Run::of("auto", 3, raised(600..601, 2e7)), Run::of("auto", 3, raised(0..0, 0.0)));
    assert_eq!(run.anomalies(), [600]);
    for step in 1..=3 {
        assert!(run.error(step, 601..650) < 1.1 * clean.error(step, 601..650));
    }
    let width =
        |run: &Run| run.records[640].steps[0].interval.map(|(lower, upper)| upper - lower).unwrap();
    assert!(width(&run) < 1.5 * width(&clean));
}

#[test]
fn a_lasting_shift_is_flagged_and_learned() {
    let clean = Run::of("auto", 1, raised(0..0, 0.0));
    for (height, settling) in [(20.0, 30), (1000.0, 2), (-2e7, 2)] {
        let run = Run::of("auto", 1, raised(600..900, height));
        let anomalies = run.anomalies();
        assert!(anomalies[0] == 600 && anomalies.len() <= 4, "{height}: {anomalies:?}");
        let times = 600 + settling..700 + settling;
        let ratio = run.error(1, times.clone()) / clean.error(1, times);
        assert!(ratio < 1.4, "{height}: {ratio}");
    }
}
