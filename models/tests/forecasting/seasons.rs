//! The default model's seasons, which it takes from the calendar.

use std::f64::consts::TAU;

use foreflow_models::Shape;

use crate::dated::{DAY, Dated, HOUR, MONDAY, error_to, findings};
use crate::support::{Run, mean, noise, sine, spec};

/// The mean size of standard Gaussian noise, which no forecast can beat.
const NOISE: f64 = 0.798;

fn wave(period: i64, time: i64) -> f64 {
    (TAU * time as f64 / period as f64).sin()
}

/// A daily wave that is 15 lower at weekends.
fn working_week(time: i64) -> f64 {
    100.0 + 10.0 * wave(DAY, time) - if time / DAY % 7 >= 5 { 15.0 } else { 0.0 }
}

/// A `shape` under standard noise.
fn noisy(seed: u64, shape: impl Fn(i64) -> f64) -> impl FnMut(usize, i64) -> f64 {
    let mut noise = noise(seed);
    move |_, time| shape(time) + noise.next().unwrap()
}

#[test]
fn a_day_and_a_week_are_both_found_in_one_value_a_minute() {
    let series = Dated::regular(60, 26 * 1440, noisy(1, working_week));
    let (_, mut forecaster) = series.run("auto", 1);
    let found = findings(&forecaster);
    assert!(found.contains("season of a day") && found.contains("season of a week"), "{found}");

    // The last day was a Friday. The forecasts of Saturday from the Friday after it must drop.
    forecaster.reconfigure(foreflow_models::ForecastSettings::default().with_horizon(720).unwrap());
    let times = (26 * 1440..34 * 1440).map(|minute| MONDAY + 60 * minute).collect();
    let run = Dated::at(60, times, noisy(2, working_week)).run_on(&mut forecaster, 720);
    let error = run.error(720, 7 * 1440..7 * 1440 + 720);
    assert!(error < 4.0, "a model without the week is 15 off, and this is {error}");
}

#[test]
fn a_day_of_one_second_steps_is_found_in_bounded_memory() {
    let series = Dated::regular(1, 2 * DAY, noisy(3, |time| 10.0 * wave(DAY, time)));
    let (_, forecaster) = series.run("auto members=seasonal", 1);
    assert!(findings(&forecaster).contains("season of a day"), "{}", findings(&forecaster));
    // A day at full resolution would take 86,400 numbers.
    assert!(bincode::serialized_size(&forecaster).unwrap() < 32_000);
}

#[test]
fn a_year_and_a_week_are_both_found_in_daily_values() {
    let shape = |time| 200.0 + 50.0 * wave(1461 * DAY / 4, time) + 60.0 * wave(7 * DAY, time);
    let (run, forecaster) = Dated::regular(DAY, 1100, noisy(4, shape)).run("auto", 60);
    let found = findings(&forecaster);
    assert!(found.contains("season of a week") && found.contains("season of a year"), "{found}");
    // In 60 days the yearly wave moves by 31 on average.
    assert!(run.error(60, 735..1100) < 6.0, "{}", run.error(60, 735..1100));
}

#[test]
fn a_cycle_that_is_not_on_the_calendar_is_forecast_from_the_first_day() {
    for period in [37, 50, 90, 130] {
        for seed in 0..10 {
            let series = Dated::regular(1, 2000, noisy(seed, |time| 10.0 * wave(period, time)));
            let error = series.run("auto", 75).0.error(75, 1000..2000);
            assert!(error < 1.4 * NOISE, "a period of {period}, with seed {seed}: {error}");
        }
    }
}

#[test]
fn a_gap_does_not_shift_a_season() {
    for gap in [7, 100, 333, 5000] {
        let mut series = Dated::regular(HOUR, 1400 + gap, noisy(6, working_week));
        let after = 1200 + gap as usize;
        series.values[1200..after].fill(f64::NAN);
        let run = series.run("auto", 24).0;
        // A shape that is an hour off has more than twice the error.
        let ratio = error_to(&run, 24, after + 24..after + 192) / error_to(&run, 24, 1032..1200);
        assert!(ratio < 1.2, "a gap of {gap}: {ratio}");
    }
}

#[test]
fn the_daily_shape_follows_the_local_clock_through_a_change() {
    let shape = |time: i64| if (8..18).contains(&(time / HOUR % 24)) { 60.0 } else { 20.0 };
    // At 02:00 on the 42nd day, the clock goes an hour forward or back.
    let change = 41 * 24 + 2;
    for shift in [HOUR, -HOUR] {
        let local = |hour: i64| MONDAY + hour * HOUR + if hour >= change { shift } else { 0 };
        let series = Dated::at(HOUR, (0..1100).map(local).collect(), noisy(7, shape));
        let (run, _) = series.run("auto", 24);
        // A shape that is an hour off misses by 40 twice a day, which is 3.3 a step.
        let error = error_to(&run, 24, change as usize..change as usize + 48);
        assert!(error < 2.0 * NOISE, "{shift}: {error}");
    }
}

#[test]
fn the_daily_shape_holds_across_closed_hours_and_days() {
    let is_open = |hour: &i64| (9..=17).contains(&(hour % 24)) && hour / 24 % 7 < 5;
    let times = (0..70 * 24).filter(is_open).map(|hour| MONDAY + hour * HOUR).collect();
    let shape = |time: i64| {
        [30.0, 50.0, 45.0, 80.0, 70.0, 40.0, 35.0, 55.0, 20.0][(time / HOUR % 24 - 9) as usize]
    };
    let series = Dated { has_closures: true, ..Dated::at(HOUR, times, noisy(8, shape)) };
    let error = error_to(&series.run("auto", 18).0, 18, 250..430);
    assert!(error < 1.3 * NOISE, "{error}");
}

#[test]
fn periods_are_given_as_steps_or_durations() {
    let shape = |time| 10.0 * wave(5 * HOUR, time) + 10.0 * wave(45 * HOUR, time).powi(3);
    let series = Dated::regular(HOUR / 4, 3000, noisy(9, shape));
    for (periods, names) in [("5h,45h", ["5h", "1day 21h"]), ("180,20", ["20 steps", "180 steps"])]
    {
        let (run, forecaster) = series.run(&format!("auto period={periods}"), 60);
        let found = findings(&forecaster);
        assert!(
            names.iter().all(|name| found.contains(&format!("has a season of {name}"))),
            "{found}"
        );
        assert!(run.error(60, 2000..3000) < 1.3 * NOISE, "{periods}");
    }
    for periods in ["0", "1,2,3,4,5", "7x", "-3", "200y", ","] {
        let error = spec(&format!("auto period={periods}")).build(Shape::UNIVARIATE).unwrap_err();
        assert!(error.to_string().contains("a duration such as 7d"), "{error}");
    }
}

#[test]
fn solar_power_is_zero_at_night_and_beats_repeating_yesterday() {
    let (mut weather, mut cloud) = (noise(10), 0.0);
    let power = |_, time: i64| {
        cloud = 0.97 * cloud + 0.25 * weather.next().unwrap();
        let sun = (wave(DAY, time - 6 * HOUR) - 0.1).max(0.0);
        3000.0 * sun * (1.0 - 0.5 * f64::max(cloud, 0.0)).max(0.1)
    };
    let series = Dated::regular(HOUR / 4, 40 * 96, power);
    let (run, _) = series.run("auto", 96);
    let scored = 20 * 96..39 * 96;
    for time in scored.clone() {
        for (step, actual) in run.records[time].steps.iter().zip(&series.values[time + 1..]) {
            assert!(
                step.value >= 0.0 && (*actual > 0.0 || step.value == 0.0),
                "{step:?} at {time}"
            );
        }
    }
    let yesterday =
        mean(scored.clone().map(|time| (run.values[time] - run.values[time - 96]).abs()));
    assert!(run.error(96, scored) < yesterday);
}

#[test]
fn a_machine_that_starts_again_is_no_longer_held_at_zero() {
    let shape =
        |time| if (20..30).contains(&(time / DAY)) { 0.0 } else { 50.0 + 10.0 * wave(DAY, time) };
    let (run, _) = Dated::regular(HOUR, 32 * 24, |_, time| shape(time)).run("auto", 1);
    assert!(run.error(1, 30 * 24 + 8..31 * 24) < 10.0);
}

#[test]
fn the_next_december_peaks() {
    for seed in 0..8 {
        let mut noise = noise(seed);
        let sales = |month: usize, _| {
            100.0 + 3.0 * noise.next().unwrap() + if month % 12 == 11 { 80.0 } else { 0.0 }
        };
        let (run, _) = Dated::monthly(60, sales).run("auto", 12);
        let year = Vec::from_iter(run.records[47].steps.iter().map(|step| step.value));
        assert!(
            year[11] > 160.0 && year[..11].iter().all(|it| (it - 100.0).abs() < 15.0),
            "{year:?}"
        );
    }
}

#[test]
fn a_season_that_grows_with_the_level_grows_in_the_forecast() {
    let mut noise = noise(11);
    let sales = |month: usize, _| {
        100.0
            * 1.015_f64.powi(month as i32)
            * (1.0 + 0.3 * sine(12.0, month) + 0.01 * noise.next().unwrap())
    };
    let (run, _) = Dated::monthly(120, sales).run("auto", 12);
    // The peak is in April and the trough in October, and the true swing grows by 20% a year.
    let (ahead, last) = (&run.records[107].steps, &run.values[96..108]);
    let growth = (ahead[3].value - ahead[9].value) / (last[3] - last[9]);
    assert!((1.05..1.4).contains(&growth), "{growth}");
    assert!(error_to(&run, 12, 96..120) < 0.05 * run.values[108]);
}

#[test]
fn a_trend_is_damped_far_beyond_its_evidence() {
    let line = noise(12).zip(0..60).map(|(noise, time)| 100.0 + 2.0 * f64::from(time) + noise);
    let last = Run::of("auto members=seasonal", 600, line).records.pop().unwrap();
    let rise = |from: usize| last.steps[from + 10].value - last.steps[from].value;
    assert!(rise(0) > 10.0 && rise(580) < 0.2 * rise(0), "{} and {}", rise(0), rise(580));
}

#[test]
fn a_series_is_forecast_below_zero_only_once_it_has_been_there() {
    let falling = (0..200).map(|time| 150.0 - f64::from(time));
    let run = Run::of("auto", 20, falling);
    assert!(run.records[..=150].iter().flat_map(|it| &it.steps).all(|step| step.value >= 0.0));
    assert!(run.error(20, 180..200) < 2.0);
}

#[test]
fn intermittent_demand_is_forecast_at_its_mean() {
    // Gaussian noise is over these on 30%, 10% and 5% of the days. The median demand is always 0.
    for (threshold, size) in [(0.524, 4.0), (1.282, 1.0), (1.645, 6.0)] {
        let (mut sold, mut forecast) = (0.0, [0.0; 2]);
        for seed in 0..8 {
            let sale = |lot: f64| if lot > threshold { size } else { 0.0 };
            let sales = Vec::from_iter(noise(seed).map(sale).take(1000));
            let (run, forecaster) = Dated::regular(DAY, 1000, |day, _| sales[day]).run("auto", 14);
            assert!(findings(&forecaster).contains("intermittent"));
            let own = mean(sales[500..].iter().copied());
            sold += own;
            for (total, step) in forecast.iter_mut().zip([0, 13]) {
                let usual = mean(run.records[500..].iter().map(|record| record.steps[step].value));
                assert!((usual / own - 1.0).abs() < 0.25, "seed {seed}: {usual} for {own}");
                *total += usual;
            }
        }
        assert!(
            forecast.iter().all(|it| (it / sold - 1.0).abs() < 0.07),
            "{forecast:?} for {sold}"
        );
    }
}

#[test]
fn intervals_are_wider_where_the_season_is_noisier() {
    let (mut noise, is_day) = (noise(14), |time: i64| (8..20).contains(&(time / HOUR % 24)));
    let value = |_, time| 100.0 + noise.next().unwrap() * if is_day(time) { 6.0 } else { 1.0 };
    let (run, _) = Dated::regular(HOUR, 3000, value).run("auto", 24);
    for step in [1, 24] {
        let at = |hour: usize| (1000..3000).filter(move |time| time % 24 == hour);
        let width =
            |time: usize| run.records[time - step].steps[step - 1].interval.map(|it| it.1 - it.0);
        let [noon, midnight] = [13, 1].map(|hour| mean(at(hour).flat_map(width)));
        assert!(noon > 2.5 * midnight, "step {step}: {noon} and {midnight}");
    }
}
