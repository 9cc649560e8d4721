//! What a fleet emits, and its alerts, against a fleet that emits every record.

use std::time::Duration;

use foreflow_models::ModelSpec;
use foreflow_operators::stages::{ForecastReadings, RaiseAlerts};
use foreflow_operators::{AlertRule, AlertState, Emit, Fleet, FleetConfig, Forecasts, Horizon};
use foreflow_operators::{Observations, Prediction, Reading, Time};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use timely::dataflow::operators::Inspect;
use timely::dataflow::operators::vec::ToStream;

use crate::support::{Seen, settings, two_targets};

const HOUR: i64 = 3_600_000_000_000;

/// Two hourly waves, with spikes, missing values and skipped hours.
fn readings(seed: u64) -> Vec<Reading<String>> {
    let (mut rng, mut hour) = (Pcg64Mcg::seed_from_u64(seed), 0);
    let readings = (0..400).map(|_| {
        hour += if rng.random_bool(0.02) { 5 } else { 1 };
        let values = [9.0, 31.0].map(|period| match rng.random_range(0..100) {
            0..10 => f64::NAN,
            10 => 200.0,
            _ => 50.0 + 10.0 * (hour as f64 / period).sin() + rng.random::<f64>(),
        });
        Reading::new("k".to_owned(), values).at(Time::Instant(hour * HOUR))
    });
    readings.collect()
}

fn config(model: &str, horizon: usize) -> FleetConfig {
    two_targets(&ModelSpec::new(model)).with_settings(settings().with_horizon(horizon).unwrap())
}

fn rules() -> [AlertRule; 2] {
    [AlertRule::above(58.0), AlertRule::below(41.0).on_bound().for_target("a")]
}

/// Feeds a fleet in batches of this `size`, with a save, a restore and a question after each.
fn run(new: impl Fn() -> Fleet, readings: &[Reading<String>], size: usize) -> Vec<Forecasts> {
    let (mut fleet, mut given) = (new(), Vec::new());
    for readings in readings.chunks(size) {
        let mut batch = Observations::new();
        readings.iter().for_each(|it| batch.push(&it.key, it.time, &it.values));
        given.push(fleet.learn(&[batch]).0);
        fleet.begin_full_snapshot();
        let saved = fleet.next_snapshot().unwrap().unwrap();
        fleet = new();
        fleet.restore(&saved.payload).unwrap();
        assert!(
            fleet
                .forecast("k", Some(Horizon::Steps(77)))
                .unwrap()
                .iter()
                .all(|it| it.steps.len() == 77)
        );
    }
    given.push(fleet.finish());
    given.push(fleet.finish());
    given
}

fn records(given: &[Forecasts]) -> Vec<Prediction<String>> {
    given.iter().flat_map(Forecasts::iter).map(Prediction::from).collect()
}

proptest! {
    #![proptest_config(Config { cases: 12, rng_seed: RngSeed::Fixed(1), ..Config::default() })]

    #[test]
    fn every_choice_gives_its_share_of_all_the_records_and_the_same_alerts(
        seed: u64,
        model in prop::sample::select(&["auto", "auto", "fancfis", "epl-krls", "seasonal-naive"][..]),
        steps in prop::sample::select(&[1, 7, 70_usize][..]),
        is_span: bool,
        size in 40..200_usize,
    ) {
        let span = Horizon::Span(Duration::from_hours(steps as u64));
        let horizon = if is_span { span } else { Horizon::Steps(steps) };
        let (readings, fleet) = (readings(seed), |emit| {
            let fleet = Fleet::new(config(model, 1)).with_horizon(horizon).unwrap();
            fleet.with_emit(emit).unwrap().with_alerts(&rules()).unwrap()
        });
        let whole = run(|| fleet(Emit::All), &readings, usize::MAX);
        let (all, alerts) = (records(&whole), whole[0].alerts());
        prop_assert!(alerts.len() > 2 && all.last().unwrap().steps.len() == steps);
        for emit in [Emit::Last, Emit::Anomalies, Emit::Alerts, Emit::Every(Duration::from_hours(6))] {
            let period = |made: &Prediction<String>| made.time.magnitude() as i64 / (6 * HOUR);
            let expected = all.iter().enumerate().filter(|&(place, made)| {
                let same = |other: &&Prediction<String>| other.target == made.target;
                match emit {
                    Emit::Last => all[place + 1..].iter().find(same).is_none(),
                    Emit::Anomalies => made.anomaly,
                    Emit::Every(_) => all[..place].iter().rfind(same).map(period) != Some(period(made)),
                    _ => false,
                }
            });
            let given = run(|| fleet(emit), &readings, size);
            let (mut ours, mut expected) = (records(&given), Vec::from_iter(expected.map(|it| it.1.clone())));
            ours.sort();
            expected.sort();
            prop_assert_eq!(ours, expected, "{:?}", emit);
            prop_assert!(given.iter().flat_map(Forecasts::alerts).eq(alerts));
        }
    }
}

#[test]
fn the_alerts_stage_gives_the_alerts_of_a_fleet() {
    let (readings, config, seen) = (readings(5), config("auto", 70), Seen::new());
    let new = || Fleet::new(config.clone()).with_alerts(&rules()).unwrap();
    let (given, watcher) = (run(new, &readings, usize::MAX), seen.share());
    timely::example(move |scope| {
        let (predictions, _) = readings.to_stream(scope).forecast(config.clone());
        predictions.alerts(config.layout(), &rules()).unwrap().inspect(watcher.watcher());
    });
    assert!(given[0].alerts().len() > 2);
    assert_eq!(seen.take(), given[0].alerts());
}

#[test]
fn a_key_that_is_forgotten_resolves_its_alerts() {
    let mut fleet = Fleet::new(config("last-value", 1)).with_alerts(&rules()).unwrap();
    let mut batch = Observations::new();
    batch.push("k", None, &[50.0, 70.0]);
    fleet.learn(&[batch]);
    assert_eq!(Vec::from_iter(fleet.open_alerts().map(|it| (it.target, it.value))), [(1, 70.0)]);
    let mut batch = Observations::new();
    batch.forget("k");
    let (given, _) = fleet.learn(&[batch]);
    assert_eq!(Vec::from_iter(given.alerts().iter().map(|it| it.state)), [AlertState::Resolved]);
    assert_eq!(fleet.open_alerts().count(), 0);
}
