//! Inputs whose future is known.

use std::time::Duration;

use foreflow_models::Event;
use foreflow_operators::{
    Aggregate, Fleet, FleetConfig, Layout, LayoutError, Observations, Origin, Reading, Reason, Time,
};
use rand::{Rng, SeedableRng};

use crate::probe::{Probe, Row, Shows, at, learn, predict, probe, restart, shown};
use crate::stages::{four_stages, fused, run};
use crate::support::{Sensor, fresh_run};

const NONE: f64 = f64::NAN;

fn rows<const N: usize>(rows: &[(f64, [f64; N])]) -> Vec<Row> {
    rows.iter().map(|(time, values)| (Time::Number(*time), values.to_vec())).collect()
}

/// The known input that each observation of some `rows` has for the next steps.
fn ahead(config: &FleetConfig<Probe>, rows: &[Row]) -> Vec<Vec<f64>> {
    predict(config, rows).iter().map(shown).collect()
}

#[test]
fn a_row_with_no_target_gives_values_ahead_and_a_later_one_replaces_it() {
    let given = rows(&[
        (1.0, [5.0, 10.0]),
        (3.0, [NONE, 30.0]),
        (4.0, [NONE, 40.0]),
        (5.0, [NONE, 50.0]),
        (2.0, [5.0, 20.0]),
        (4.0, [NONE, 41.0]),
        (1.0, [NONE, 11.0]),
        (3.0, [5.0, NONE]),
        (4.0, [5.0, 42.0]),
    ]);
    let expected = [[-1.0, -1.0], [30.0, 40.0], [41.0, 50.0], [50.0, -1.0]];
    assert_eq!(ahead(&probe(Shows::Known(0), &["x"], 2), &given), expected);
    assert_eq!(
        ahead(&probe(Shows::Learned(0), &["x"], 1), &given),
        [[10.0], [20.0], [30.0], [42.0]]
    );
}

#[test]
fn each_known_input_may_come_in_rows_of_its_own() {
    let given = rows(&[
        (1.0, [5.0, NONE, NONE]),
        (2.0, [5.0, NONE, NONE]),
        (3.0, [NONE, 30.0, NONE]),
        (3.0, [NONE, NONE, 0.3]),
    ]);
    assert_eq!(ahead(&probe(Shows::Known(0), &["x", "z"], 1), &given)[1], [30.0]);
    assert_eq!(ahead(&probe(Shows::Known(1), &["x", "z"], 1), &given)[1], [0.3]);
}

#[test]
fn an_observation_waits_only_until_its_horizon_is_known() {
    let mut fleet = Fleet::new(probe(Shows::Known(0), &["x"], 2));
    let mut give = |time, values| {
        let made = learn(&mut fleet, &rows(&[(time, values)])).0;
        (Vec::from_iter(made.iter().map(shown)), fleet.holding())
    };
    assert_eq!(give(1.0, [5.0, 10.0]), (vec![vec![-1.0, -1.0]], 0));
    assert_eq!(give(2.0, [5.0, 20.0]), (vec![], 1));
    assert_eq!(give(3.0, [NONE, 30.0]), (vec![], 1));
    assert_eq!(give(4.0, [NONE, 40.0]), (vec![vec![30.0, 40.0]], 0));
    assert_eq!(give(5.0, [NONE, 50.0]), (vec![], 0));
    assert_eq!(give(3.0, [5.0, NONE]), (vec![vec![40.0, 50.0]], 0));
}

#[test]
fn a_value_serves_the_step_within_half_a_step_of_it() {
    let given = rows(&[
        (10.0, [5.0, 1.0]),
        (20.0, [5.0, 2.0]),
        (27.0, [NONE, 2.7]),
        (31.0, [NONE, 3.1]),
        (46.0, [NONE, 4.6]),
    ]);
    assert_eq!(ahead(&probe(Shows::Known(0), &["x"], 3), &given)[1], [3.1, -1.0, 4.6]);
}

#[test]
fn values_ahead_are_never_late_and_make_nothing_late() {
    let config = probe(Shows::Known(0), &["x"], 1).with_lateness(Duration::from_secs(2));
    let given = rows(&[
        (2.0, [5.0, NONE]),
        (90.0, [NONE, 9.0]),
        (1.0, [5.0, NONE]),
        (3.0, [NONE, 3.0]),
        (0.0, [NONE, 0.0]),
    ]);
    assert_eq!(ahead(&config, &given), [[-1.0], [3.0]]);
}

#[test]
fn values_ahead_are_resampled_as_their_column_is() {
    let mut given =
        rows(&[(11.0, [NONE, 1.0]), (21.0, [NONE, 2.0]), (25.0, [NONE, 6.0]), (52.0, [NONE, 7.0])]);
    given.extend(rows(&[(1.0, [5.0, 0.5]), (12.0, [5.0, NONE])]));
    let config = |shows, aggregate| {
        probe(shows, &["x"], 5).with_resampling(Duration::from_secs(10), &[aggregate], 1).unwrap()
    };
    for (aggregate, expected) in [
        (Aggregate::Mean, [4.0, 6.0, -1.0, 7.0, -1.0]),
        (Aggregate::Last, [6.0, 6.0, -1.0, 7.0, -1.0]),
        (Aggregate::Sum, [8.0, 0.0, -1.0, 7.0, -1.0]),
    ] {
        assert_eq!(ahead(&config(Shows::Known(0), aggregate), &given)[1], expected);
    }
    let learned = ahead(&config(Shows::Learned(0), Aggregate::Mean), &given);
    assert_eq!([learned[0][0], learned[1][0]], [0.5, 1.0], "an old reading is not carried forward");
}

#[test]
fn values_are_kept_up_to_a_limit_and_until_their_time_has_passed() {
    let mut fleet = Fleet::new(probe(Shows::Known(0), &["x"], 1).with_known_limit(12));
    for time in (0..50).map(f64::from) {
        assert!(
            learn(&mut fleet, &rows(&[(time + 1.0, [NONE, 1.0]), (time, [5.0, NONE])]))
                .1
                .is_empty()
        );
    }
    let (_, rejects) =
        learn(&mut fleet, &rows(&[51.0, 52.0, 50.0].map(|time| (time, [NONE, 2.0]))));
    assert_eq!(Vec::from_iter(rejects.iter().map(|it| it.time)), [Some(Time::Number(52.0))]);
    assert!(rejects[0].message.contains("for 12 times, and can keep no more"));
}

#[test]
fn a_wrong_clock_loses_no_values() {
    let mut fleet = Fleet::new(probe(Shows::Known(0), &["x"], 1));
    let mut given = rows(&[(26.0, [NONE, 2.6])]);
    given.extend(
        (0..20)
            .chain([9999])
            .chain(20..26)
            .map(|time| (Time::Number(time.into()), vec![5.0, NONE])),
    );
    assert_eq!(shown(&learn(&mut fleet, &given).0.pop().unwrap()), [2.6]);
}

#[test]
fn the_hour_that_repeats_has_two_values() {
    let (mut batch, hour) =
        (Observations::new(), |hour| at(&format!("2024-10-27T{hour}:00:00+02:00")));
    for (time, fold, values) in [
        ("00", 0, [5.0, NONE]),
        ("01", 0, [5.0, NONE]),
        ("02", 60, [NONE, 1.0]),
        ("02", 60, [NONE, 2.0]),
    ] {
        batch.push("k", Some(hour(time)), &values);
        batch.set_fold(fold);
    }
    let forecasts = Fleet::new(probe(Shows::Known(0), &["x"], 2)).learn(&[batch]).0;
    assert_eq!(shown(&forecasts.iter().last().unwrap().into()), [1.0, 2.0]);
}

#[test]
fn a_known_input_can_be_added_to_stored_state() {
    let mut fleet = Fleet::new(probe(Shows::Known(1), &["x"], 1));
    learn(&mut fleet, &rows(&[(1.0, [5.0, 1.0]), (2.0, [5.0, 2.0])]));
    let mut fleet = restart(fleet, &probe(Shows::Known(1), &["x", "z"], 1));
    assert_eq!(shown(&learn(&mut fleet, &rows(&[(3.0, [NONE, 3.0, 0.3])])).0[0]), [0.3]);
}

#[test]
fn mistakes_are_refused() {
    let layout = || Layout::with_inputs(&["y"], &["u"]).unwrap();
    assert_eq!(layout().with_known(&["u"]), Err(LayoutError::KnownAndRead("u".into())));
    assert_eq!(layout().with_known(&["x", "x"]), Err(LayoutError::Repeated("x".into())));
    let mut batch = Observations::new();
    batch.push("k", None, &[NONE, 1.0]);
    batch.push("k", Some(Time::Number(1.0)), &[5.0, 1.0]);
    batch.push("k", Some(Time::Instant(2)), &[NONE, 1.0]);
    let rejects = Fleet::new(probe(Shows::Known(0), &["x"], 1)).learn(&[batch]).1;
    assert_eq!(Vec::from_iter(rejects.iter().map(|it| it.reason)), [Reason::Time; 2]);
}

/// Three keys that close at night, around a clock change, with losses, disorder and values ahead.
fn messy(seed: u64) -> Vec<Reading<Sensor>> {
    let (mut random, mut readings) = (rand_pcg::Pcg64::seed_from_u64(seed), Vec::new());
    let Time::Instant(start) = at("2024-03-25T00:00:00Z") else { unreachable!() };
    for (hour, key) in (0..24 * 14).flat_map(|hour| (0..3).map(move |key| (hour, key))) {
        for _ in 0..random.random_range(0..3) {
            let mut value = || if random.random_bool(0.7) { random.random() } else { NONE };
            let values = [NONE, value(), value()];
            let ahead = random.random_range(-1..6);
            readings.extend(values.iter().any(|it| !it.is_nan()).then_some((
                key,
                hour + ahead,
                values,
            )));
        }
        if (6..20).contains(&(hour % 24)) && random.random_bool(0.97) {
            let late = if random.random_bool(0.02) { 2 } else { 0 };
            readings.push((key, hour - late, [random.random(), random.random(), NONE]));
        }
    }
    let readings = readings.into_iter().zip(0..).map(|((key, hour, values), position)| {
        let time = Time::Instant(start + hour * 3_600_000_000_000);
        Reading::new(Sensor(key), values).at(time).with_origin(Origin::new(0, position))
    });
    readings.collect()
}

fn timings() -> [FleetConfig<Probe>; 4] {
    let config = probe(Shows::Everything, &["x", "z"], 3).with_timezone("Europe/Madrid").unwrap();
    let config = config.with_events([(Event::HOLIDAY, (2024, 3, 29)..=(2024, 3, 29))]).unwrap();
    let resampled =
        config.clone().with_resampling(Duration::from_hours(2), &[Aggregate::Mean], 1).unwrap();
    let [a, b] = [&config, &resampled].map(|it| it.clone().with_lateness(Duration::from_hours(3)));
    [config, resampled, a, b]
}

#[test]
fn the_stages_give_models_the_context_that_forecast_does() {
    for (seed, config) in (0..).zip(timings()) {
        let readings = messy(seed);
        let expected = fresh_run(&config, &readings, true);
        assert!(expected.records.values().flatten().count() > 250);
        assert!(run(fused, &config, &readings, 3) == expected, "seed {seed}");
        assert!(run(four_stages, &config, &readings, 3) == expected, "seed {seed}");
    }
}

#[test]
fn no_forecast_depends_on_a_later_observation_of_a_target() {
    for (seed, config) in (0..).zip(timings()) {
        let one_key = messy(seed).into_iter().filter(|reading| reading.key == Sensor(0));
        let given = Vec::from_iter(one_key.map(|reading| (reading.time.unwrap(), reading.values)));
        let made = |given: &[Row]| learn(&mut Fleet::new(config.clone()), given).0;
        for day in 1..7 {
            let cut = at(&format!("2024-04-0{day}T12:00:00Z")).magnitude();
            let mut changed = given.clone();
            changed
                .iter_mut()
                .filter(|row| row.0.magnitude() >= cut)
                .for_each(|row| row.1[0] += 9.0);
            let (before, after) = (made(&given), made(&changed));
            let earlier = before.partition_point(|made| made.time.magnitude() < cut);
            assert!(before[..earlier] == after[..earlier] && before[earlier] != after[earlier]);
        }
    }
}
