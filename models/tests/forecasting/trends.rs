//! Steady rises and falls, far ahead.

use foreflow_models::Model;

use crate::dated::Dated;
use crate::support::{Run, forecaster, noise, sine, walk};

/// The largest error of the last step, as a share of the rise to it, from these origins on.
fn worst(run: &Run, from: usize, slope: f64, truth: impl Fn(usize) -> f64) -> f64 {
    let errors = run.records.iter().enumerate().skip(from).map(|(origin, record)| {
        let (steps, last) = (record.steps.len(), record.steps.last().unwrap().value);
        ((last - truth(origin + steps)) / (slope * steps as f64)).abs()
    });
    errors.fold(0.0, f64::max)
}

#[test]
fn a_noisy_line_is_followed_from_early_on_and_through_its_first_day_and_week() {
    for (step, count, slope) in [(300, 2600, 0.02), (60, 3200, -0.01), (3600, 900, 0.05)] {
        let (truth, mut noise) = (|at: usize| 100.0 + slope * at as f64, noise(step as u64));
        let series = Dated::regular(step, count, |at, _| truth(at) + 0.3 * noise.next().unwrap());
        let error = worst(&series.run("auto", 200).0, 400, slope, truth);
        assert!(error < 0.1, "{error} with steps of {step} s");
    }
}

#[test]
fn a_season_on_a_line_is_kept() {
    let truth = |at: usize| 0.05 * at as f64 + 3.0 * sine(24.0, at);
    let mut noise = noise(2);
    let series = Dated::regular(3600, 1200, |at, _| truth(at) + 0.1 * noise.next().unwrap());
    // Half a cycle on, the line alone would be off by up to 3, which is more than the rise.
    assert!(worst(&series.run("auto", 36).0, 800, 0.05, truth) < 0.5);
}

#[test]
fn a_line_that_bends_is_let_go() {
    let truth = |at: usize| 0.05 * at.min(600) as f64;
    let run =
        Run::of("auto", 50, noise(3).take(900).enumerate().map(|(at, it)| truth(at) + 0.2 * it));
    assert!(worst(&run, 750, 0.05, truth) < 0.5);
}

#[test]
fn random_walks_are_seldom_taken_for_lines() {
    let (mut lines, mut reviews) = (0, 0);
    for seed in 0..40 {
        let (mut forecaster, mut steps) = (forecaster("auto", 1, 1), walk(seed));
        for _ in 0..16 {
            Run::on(&mut forecaster, steps.by_ref().take(128).map(|value| [value]));
            let found = forecaster.model().describe().embedding;
            lines += found.iter().filter(|finding| finding.contains("steadily")).count();
            reviews += 1;
        }
    }
    assert!(lines * 100 <= reviews, "{lines} of {reviews}");
}
