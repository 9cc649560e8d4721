//! Holidays, other events, and inputs whose future is known.

use foreflow_models::{Event, Forecaster};
use proptest::prelude::*;

use crate::dated::{DAY, Dated, HOUR, error_to, findings};
use crate::support::{Run, mean, noise, sine, walk};

/// Daily trips that halve on Sundays and holidays, and rise by a third in a sale.
fn trips() -> Dated {
    let event = |day: usize| match (day % 31, day % 45) {
        (9, _) => Some(Event::HOLIDAY),
        (_, 20) => Some(Event::named("sale")),
        _ => None,
    };
    let mut noise = noise(1);
    let mut series = Dated::regular(DAY, 900, |day, _| {
        let rest = if day % 7 == 6 || event(day) == Some(Event::HOLIDAY) { 0.5 } else { 1.0 };
        let sale = if event(day) == Some(Event::named("sale")) { 4.0 / 3.0 } else { 1.0 };
        1000.0 * rest * sale + 10.0 * noise.next().unwrap()
    });
    series.events = (0..900).map(event).collect();
    series
}

/// Hourly load that follows a day, and rises as it gets colder than 15 or hotter than 20 degrees.
fn load() -> Dated {
    let (mut weather, mut front) = (noise(2), 0.0);
    let temperature = |hour: usize| {
        front = 0.98 * front + weather.next().unwrap();
        17.0 + 3.0 * sine(24.0, hour) + front
    };
    let (known, mut noise) = (Vec::from_iter((0..3000).map(temperature)), noise(3));
    let value = |hour: usize, _| {
        let response = (15.0 - known[hour]).max(0.0) + 2.0 * (known[hour] - 20.0).max(0.0);
        500.0 + 50.0 * sine(24.0, hour + 5) + 10.0 * response + 3.0 * noise.next().unwrap()
    };
    let series = Dated::regular(HOUR, 3000, value);
    Dated { known, ..series }
}

#[test]
fn each_event_has_its_own_effect_and_leaves_the_next_days_alone() {
    let series = trips();
    let (run, forecaster) = series.run("auto", 7);
    assert!(findings(&forecaster).contains("2 kinds of event"));
    for event in [Event::HOLIDAY, Event::named("sale")] {
        let days = || (450..890).filter(|day| series.events[*day] == Some(event));
        // The effects are 500 and 333, and the noise is 8.
        let on = mean(days().map(|day| error_to(&run, 7, day..day + 1)));
        let after = mean(days().map(|day| error_to(&run, 7, day + 1..day + 8)));
        assert!(on < 30.0 && after < 14.0, "{event:?}: {on} and {after}");
    }
}

#[test]
fn a_holiday_has_the_hours_of_a_sunday() {
    let is_holiday = |hour: usize| hour / 24 % 17 == 16;
    let mut noise = noise(4);
    let mut series = Dated::regular(HOUR, 24 * 120, |hour, _| {
        let rush = hour / 24 % 7 < 5 && !is_holiday(hour) && [8, 17].contains(&(hour % 24));
        100.0 + 30.0 * sine(24.0, hour) + if rush { 200.0 } else { 0.0 } + noise.next().unwrap()
    });
    series.events = (0..24 * 120).map(|hour| is_holiday(hour).then_some(Event::HOLIDAY)).collect();
    // Day 101 is a Thursday. Its two missing rushes are 17 a step.
    let error = error_to(&series.run("auto", 24).0, 24, 101 * 24..102 * 24);
    assert!(error < 3.0, "{error}");
}

#[test]
fn a_known_input_is_used_for_the_steps_ahead() {
    let (told, untold) = (load(), Dated { known: Vec::new(), ..load() });
    let [told, untold] = [told, untold].map(|series| series.run("auto", 24).0);
    let ratio = |step| told.error(step, 1500..3000) / untold.error(step, 1500..3000);
    assert!(ratio(24) < 0.4 && ratio(1) < 0.8, "{} and {}", ratio(24), ratio(1));
}

#[test]
fn a_known_input_that_says_nothing_does_no_harm() {
    let mut levels = walk(5);
    let plain = Dated::regular(HOUR, 2500, |_, _| 1000.0 + levels.next().unwrap());
    let inputs = [noise(6).take(2500).collect(), walk(7).take(2500).collect(), vec![3.0; 2500]];
    for (input, known) in inputs.into_iter().enumerate() {
        let told = Dated { known, ..plain.clone() };
        let [told, untold] = [&told, &plain].map(|series| series.run("auto", 12).0);
        for step in [1, 12] {
            let ratio = told.error(step, 500..2500) / untold.error(step, 500..2500);
            assert!(ratio < 1.03, "input {input}, step {step}: {ratio}");
        }
    }
}

#[test]
fn a_restored_model_goes_on_as_the_one_that_was_saved() {
    let mut series = load();
    (300..3000).step_by(97).for_each(|hour| series.events[hour] = Some(Event::HOLIDAY));
    let part = |steps: std::ops::Range<usize>| Dated {
        times: series.times[steps.clone()].to_vec(),
        values: series.values[steps.clone()].to_vec(),
        events: series.events[steps.clone()].to_vec(),
        known: series.known[steps].to_vec(),
        ..series.clone()
    };
    let (_, mut saved) = part(0..700).run("auto", 30);
    let mut restored: Forecaster =
        bincode::deserialize(&bincode::serialize(&saved).unwrap()).unwrap();
    let [saved, restored] = [&mut saved, &mut restored].map(|it| part(700..1000).run_on(it, 30));
    assert!(saved.records == restored.records);
}

/// A value of any size, or none.
fn any_value() -> impl Strategy<Value = f64> {
    prop_oneof![
        30 => -5.0..50.0,
        10 => Just(0.0),
        1 => prop::sample::select(&[f64::NAN, f64::MAX, f64::MIN, 1e-310, 1e30][..]),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 48,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn forecasts_are_sound_and_depend_on_no_later_value(
        step in prop::sample::select(&[1, 420, HOUR, 6 * HOUR, DAY, 7 * DAY, 730 * HOUR][..]),
        rows in prop::collection::vec((any_value(), any_value(), 0..12_u8), 60..250),
        cut in 30..60_usize,
    ) {
        let mut series = Dated::regular(step, rows.len() as i64, |at, _| rows[at].0);
        series.known = rows.iter().map(|row| row.1).collect();
        let events = [Event::HOLIDAY, Event::named("sale")];
        series.events = rows.iter().map(|row| events.get(usize::from(row.2)).copied()).collect();
        let run: Run = series.run("auto", 5).0;
        run.assert_sound("random rows");
        series.values[cut..].fill(1234.5);
        prop_assert!(series.run("auto", 5).0.records[..cut] == run.records[..cut]);
    }
}
