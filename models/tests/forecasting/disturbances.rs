//! Streams that jump, stall or change their nature.

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use crate::support::{Run, mean, noise, noisy_sine, sine, walk};

/// A level that is drawn anew with this `chance` at each step.
fn held(chance: f64, draw: fn(&mut Pcg64, f64) -> f64) -> Vec<f64> {
    let (mut random, mut level) = (Pcg64::seed_from_u64(1), 0.0);
    let value = |_| {
        if random.random_bool(chance) {
            level = draw(&mut random, level);
        }
        level
    };
    (0..4000).map(value).collect()
}

#[test]
fn jumps_that_cannot_be_foreseen_cost_no_more_than_the_last_value() {
    let cases = [
        ("a counter", held(0.02, |_, level| level + 1.0)),
        ("a switch", held(0.02, |_, level| 10.0 - level)),
        ("a set point", held(0.02, |random, _| f64::from(random.random_range(15..25)))),
        (
            "a Cauchy walk",
            held(1.0, |random, level| level + random.random_range(-1.57..1.57_f64).tan()),
        ),
    ];
    for (case, series) in cases {
        let error = Run::of("auto", 1, series).relative_error(1, 300..4000);
        assert!(error < 1.05, "{case}: {error}");
    }
}

#[test]
fn a_machine_that_is_often_off_is_not_taken_for_intermittent_demand() {
    // Its mean lies between off and on, where it never is.
    for (power, scatter) in [(1.0, 0.0), (200.0, 3.0)] {
        let error = |seed| {
            let mut is_on = false;
            let reading = |(lot, noise): (f64, f64)| {
                is_on ^= lot > 1.5;
                if is_on { (power + scatter * noise).round() } else { 0.0 }
            };
            let series = noise(seed).zip(noise(seed + 100)).map(reading).take(3000);
            Run::of("auto", 1, series).relative_error(1, 300..3000)
        };
        let error = mean((0..20).map(error));
        assert!(error < 1.02, "at {power}: {error}");
    }
}

#[test]
fn shifts_and_spikes_that_recur_become_a_season() {
    let square =
        noise(2).zip(0..2000).map(|(noise, time)| f64::from(time / 48 % 2) * 200.0 + noise);
    let spikes =
        noise(3).zip(0..2000).map(|(noise, time)| f64::from(time % 60 == 59) * 100.0 + noise);
    for run in [Run::of("auto", 1, square), Run::of("auto", 1, spikes)] {
        let error = run.relative_error(1, 1000..2000);
        assert!(error < 0.4, "{error}");
    }
}

#[test]
fn wild_values_at_the_start_or_in_a_burst_do_not_poison() {
    let clean = Run::of("auto", 1, noisy_sine(24.0, 4).take(800));
    for times in [0..1, 5..6, 20..21, 400..402, 400..410] {
        let value = |(time, value)| if times.contains(&time) { -9e9 } else { value };
        let run = Run::of("auto", 1, noisy_sine(24.0, 4).enumerate().map(value).take(800));
        let later = times.end + 100..times.end + 300;
        let ratio = run.error(1, later.clone()) / clean.error(1, later.clone());
        assert!(ratio < 1.2, "{times:?}: {ratio}");
        let (lower, upper) = run.records[later.end].steps[0].interval.unwrap();
        assert!(upper - lower < 10.0, "{times:?}: {lower} to {upper}");
    }
}

#[test]
fn it_recovers_from_a_long_run_of_garbage_and_from_a_change_of_units() {
    let garbage =
        noisy_sine(24.0, 9).take(500).chain(noise(10).take(100).map(|value| 1e12 * value));
    let millivolts = noisy_sine(24.0, 9).take(600).map(|value| 1e4 * value);
    for before in [garbage.collect::<Vec<_>>(), millivolts.collect()] {
        let run = Run::of("auto", 1, before.into_iter().chain(noisy_sine(24.0, 11).take(600)));
        assert!(run.error(1, 900..1200) < 1.1, "{}", run.error(1, 900..1200));
        assert!((0.85..0.95).contains(&run.coverage(1, 900..1200)));
    }
}

#[test]
fn a_new_season_replaces_the_old() {
    let series = noisy_sine(24.0, 5).take(3000).chain(noisy_sine(37.0, 6).take(4000));
    let error = Run::of("auto", 12, series).error(12, 6000..7000);
    // Standard noise alone has a mean absolute size of 0.8.
    assert!(error < 1.1, "{error}");
}

#[test]
fn it_is_useful_after_a_few_dozen_observations() {
    let run = Run::of("auto", 1, (0..80).map(|step| sine(12.0, step)));
    assert!(run.records[0].warming && !run.records[30].warming);
    assert!(run.relative_error(1, 40..80) < 0.3);
}

#[test]
fn units_do_not_matter() {
    let series =
        || noisy_sine(24.0, 7).zip(walk(8)).map(|(season, level)| season + level).take(1500);
    let plain = Run::of("auto", 1, series()).relative_error(1, 300..1500);
    for (offset, gain) in [(0.0, 1e-20), (0.0, -1e20), (1e12, 1.0)] {
        let run = Run::of("auto", 1, series().map(|value| offset + gain * value));
        let error = run.relative_error(1, 300..1500);
        assert!((error / plain - 1.0).abs() < 0.02, "{offset}, {gain}: {error} against {plain}");
    }
}
