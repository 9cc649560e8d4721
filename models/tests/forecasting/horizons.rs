//! Far steps, and seasons across missing values and gaps.

use foreflow_models::{ForecastSettings, Model};

use crate::support::{Run, forecaster, mean, noise, noisy_sine, sine, walk};

#[test]
fn a_day_of_five_minute_steps_is_forecast_whole() {
    for model in ["auto", "fancfis"] {
        let run = Run::of(model, 288, noisy_sine(288.0, 1).take(2000));
        for step in [1, 12, 72, 144, 288] {
            // Repeating the noisy value of a day before has an error of 1.13.
            let error = run.error(step, 1400..2000);
            assert!(error < if step == 12 { 1.5 } else { 1.25 }, "{model}, step {step}: {error}");
        }
    }
}

#[test]
fn a_week_is_told_from_its_days() {
    let value = |(time, noise): (usize, f64)| {
        sine(24.0, time).max(0.0) * if time / 24 % 7 < 5 { 20.0 } else { 5.0 } + noise
    };
    let mut forecaster = forecaster("auto", 1, 48);
    let run = Run::on(&mut forecaster, noise(2).enumerate().map(|pair| [value(pair)]).take(2500));
    assert!(forecaster.model().describe().embedding[0].contains("a season of 168 steps"));
    assert!(run.error(48, 1500..2500) < 1.1);
}

#[test]
fn a_trend_is_carried_on_and_a_walk_is_not() {
    let line = noise(3).zip(0..1500).map(|(noise, time)| 0.1 * f64::from(time) + noise);
    let error = Run::of("auto", 100, line).error(100, 800..1500);
    assert!(error < 1.5, "{error}");
    let error = |seed| Run::of("auto", 48, walk(seed).take(1500)).relative_error(48, 300..1500);
    let error = mean((0..8).map(error));
    assert!(error < 1.03, "{error}");
}

#[test]
fn missing_values_and_gaps_do_not_shift_a_season() {
    let pattern = |time: u64| [3.0, 9.0, 1.0, 7.0, 20.0, 4.0, 12.0][(time % 7) as usize];
    for model in ["auto", "fancfis", "seasonal-naive"] {
        for gap in [1, 3, 100, 257, 100_003, u64::MAX / 2] {
            let mut forecaster = forecaster(model, 1, 7);
            let holed = |time| [if time % 31 == 9 { f64::NAN } else { pattern(time) }];
            Run::on(&mut forecaster, (0..500).map(holed));
            forecaster.skip(gap);
            let run = Run::on(&mut forecaster, (500 + gap..520 + gap).map(|time| [pattern(time)]));
            assert_eq!(run.anomalies(), [0; 0], "{model}, a gap of {gap}");
            for step in 1..=7 {
                // A slip of one step would cost at least 2.
                let error = run.error(step, step..20);
                assert!(error < 0.3, "{model}, a gap of {gap}, step {step}: {error}");
            }
        }
    }
}

#[test]
fn a_season_is_found_although_a_fifth_of_the_values_are_missing() {
    let holed = noisy_sine(24.0, 4)
        .zip(noise(5))
        .map(|(value, lot)| if lot > 0.84 { f64::NAN } else { value });
    let error = Run::of("auto", 12, holed.take(2000)).error(12, 1000..2000);
    assert!(error < 1.1, "{error}");
}

#[test]
fn the_first_forecast_after_a_gap_starts_from_the_new_value() {
    let rising: Vec<f64> =
        walk(8).zip(0..30_000).map(|(level, time)| 0.2 * level + f64::from(time)).collect();
    for (series, bound) in [(rising, 0.5), (walk(9).take(30_000).collect(), 1.1)] {
        for gap in [5, 100, 600] {
            let mut forecaster = forecaster("auto", 1, 1);
            let (mut error, mut naive) = (0.0, 0.0);
            for stretch in series.chunks_exact(100 + gap) {
                let run = Run::on(&mut forecaster, stretch[..100].chunks(1));
                forecaster.skip(gap as u64);
                error += run.error(1, 1..4);
                naive += run.error(1, 1..4) / run.relative_error(1, 1..4);
            }
            assert!(error < bound * naive, "a gap of {gap}: {}", error / naive);
        }
    }
}

#[test]
fn a_longer_horizon_keeps_what_was_learned() {
    let (mut forecaster, mut series) =
        (forecaster("auto", 1, 1), noisy_sine(24.0, 6).map(|value| [value]));
    Run::on(&mut forecaster, series.by_ref().take(1000));
    forecaster.reconfigure(ForecastSettings::default().with_horizon(12).unwrap());
    let run = Run::on(&mut forecaster, series.take(60));
    assert!(run.records[0].steps.iter().all(|step| step.interval.is_some()));
    assert!(run.error(12, 12..60) < 1.2);
}

#[test]
fn the_horizon_does_not_change_the_next_step() {
    let [near, far] =
        [1, 40].map(|horizon| Run::of("auto", horizon, noisy_sine(24.0, 7).take(600)));
    assert!(near.records.iter().zip(&far.records).all(|(near, far)| near.steps[0] == far.steps[0]));
}

#[test]
fn the_seasons_do_not_spoil_the_far_steps_of_a_smooth_series() {
    // The Mackey-Glass equation, with a delay of 17, by Euler's method.
    let mut series = vec![1.2_f64; 18];
    for time in 17..800 {
        let (now, before) = (series[time], series[time - 17]);
        series.push(0.9 * now + 0.2 * before / (1.0 + before.powi(10)));
    }
    let [blend, alone] = ["auto", "fancfis"]
        .map(|model| Run::of(model, 12, series[200..].to_vec()).error(12, 300..600));
    assert!(blend < 1.15 * alone, "{blend} against {alone}");
}

#[test]
fn an_exact_pattern_is_never_missed_once_it_is_learned() {
    let pattern = |time: usize| [3.0, 9.0, 4.0, 20.0, 1.0, 7.0, 12.0][time % 7];
    let mut forecaster = forecaster("auto", 1, 7);
    let before = Run::on(&mut forecaster, (0..500).map(|time| [pattern(time)]));
    forecaster.skip(3);
    let holed = |time| [if time == 550 { f64::NAN } else { pattern(time) }];
    let after = Run::on(&mut forecaster, (503..900).map(holed));
    let mut misses = Vec::new();
    for (record, time) in
        before.records.iter().zip(0..).skip(300).chain(after.records.iter().zip(503..))
    {
        for (step, due) in record.steps.iter().zip(time + 1..) {
            if (step.value - pattern(due)).abs() >= 1.0 {
                misses.push((time, due));
            }
        }
    }
    assert_eq!(misses, []);
}
