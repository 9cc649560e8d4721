//! The operator, the fleet and a bare forecaster for each key must give the same records.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use foreflow_models::{ForecastSettings, Forecaster, ModelSpec, Shape};
use foreflow_operators::envelope::StateError;
use foreflow_operators::{
    Fleet, FleetConfig, ForecastStream, Forecasts, KeyLimit, Layout, Observations, Reason, Time,
};
use rand::{Rng, SeedableRng};
use timely::dataflow::InputHandleVec;
use timely::dataflow::operators::{Inspect, Probe};

type Rows = Vec<(String, f64, f64)>;
type ByKey = BTreeMap<String, Vec<String>>;

fn settings() -> ForecastSettings {
    ForecastSettings::default().with_horizon(3).unwrap()
}

fn config(model: &str) -> FleetConfig {
    FleetConfig::new(Layout::new(&["x"]).unwrap(), &ModelSpec::new(model))
        .unwrap()
        .with_settings(settings())
}

/// Seven keys in a random interleaving, each on a regular step.
fn rows(seed: u64) -> Rows {
    let mut rng = rand_pcg::Pcg64::seed_from_u64(seed);
    let mut steps = [0.0_f64; 7];
    let row = |_| {
        let key = rng.random_range(0..7);
        steps[key] += 1.0;
        (
            format!("k{key}"),
            steps[key],
            (steps[key] / (key + 2) as f64).sin() + rng.random::<f64>() / 5.0,
        )
    };
    (0..2500).map(row).collect()
}

fn batch(rows: &[(String, f64, f64)]) -> Observations {
    let mut batch = Observations::new();
    for (key, time, value) in rows {
        batch.push(key, Some(Time::Number(*time)), &[*value]);
    }
    batch
}

fn collect(forecasts: &Forecasts, by_key: &mut ByKey) {
    for record in forecasts.iter() {
        let line = format!("{:?}", (record.expected, record.anomaly, record.warming, record.steps));
        by_key.entry(record.key.to_owned()).or_default().push(line);
    }
}

fn plain_loop(model: &str, rows: &Rows) -> ByKey {
    let fresh =
        Forecaster::new(ModelSpec::new(model).build(Shape::UNIVARIATE).unwrap(), settings());
    let (mut forecasters, mut by_key, mut made) = (BTreeMap::new(), ByKey::new(), Vec::new());
    for (key, _, value) in rows {
        forecasters.entry(key).or_insert_with(|| fresh.clone()).observe(&[*value], &mut made);
        let line =
            format!("{:?}", (made[0].expected, made[0].anomaly, made[0].warming, &made[0].steps));
        by_key.entry(key.clone()).or_default().push(line);
    }
    by_key
}

fn dataflow(model: &'static str, rows: &Rows, workers: usize, batch_size: usize) -> ByKey {
    let by_key = Arc::new(Mutex::new(ByKey::new()));
    let (shared, rows) = (by_key.clone(), rows.clone());
    timely::execute(timely::Config::process(workers), move |worker| {
        let (mut input, shared) = (InputHandleVec::new(), shared.clone());
        let probe = worker.dataflow::<usize, _, _>(|scope| {
            let (forecasts, rejects) = input.to_stream(scope).forecast(config(model));
            rejects.inspect(|reject| panic!("{reject:?}"));
            forecasts.inspect(move |made| collect(made, &mut shared.lock().unwrap())).probe().0
        });
        for (number, rows) in rows.chunks(batch_size).enumerate() {
            if number % workers == worker.index() {
                input.send(batch(rows));
            }
            input.advance_to(number + 1);
            worker.step_or_park_while(None, || probe.less_than(&number.saturating_sub(3)));
        }
    })
    .unwrap();
    std::mem::take(&mut *by_key.lock().unwrap())
}

#[test]
fn workers_and_batch_sizes_change_nothing() {
    for (seed, model) in (0..).zip(["fancfis", "epl-krls", "auto"]) {
        let rows = rows(seed);
        let expected = plain_loop(model, &rows);
        for (workers, batch_size) in [(1, 2500), (2, 13), (4, 400)] {
            assert!(
                dataflow(model, &rows, workers, batch_size) == expected,
                "{model} on {workers}"
            );
        }
    }
}

#[test]
fn a_snapshot_shows_the_instant_at_which_it_began() {
    let rows = rows(7);
    let (before, after) = (batch(&rows[..1500]), [batch(&rows[1500..])]);
    let mut fleet = Fleet::new(config("auto"));
    fleet.learn(&[before]);
    fleet.begin_snapshot();

    let mut restored = Fleet::new(config("auto"));
    restored.restore(&fleet.next_snapshot().unwrap().unwrap().payload).unwrap();
    let (mut expected, mut resumed) = (ByKey::new(), ByKey::new());
    collect(&fleet.learn(&after).0, &mut expected);
    let mut churn = batch(&[("newcomer".into(), 1.0, 1.0)]);
    churn.forget("k3");
    fleet.learn(&[churn]);
    while let Some(shard) = fleet.next_snapshot().unwrap() {
        restored.restore(&shard.payload).unwrap();
    }

    assert_eq!(restored.keys(), 7);
    collect(&restored.learn(&after).0, &mut resumed);
    assert!(resumed == expected);
}

#[test]
fn a_part_of_a_later_version_is_refused_by_name() {
    let mut fleet = Fleet::new(config("last-value"));
    fleet.learn(&[batch(&[("a".into(), 1.0, 1.0)])]);
    fleet.begin_snapshot();
    let mut payload = fleet.next_snapshot().unwrap().unwrap().payload;
    // The key takes nine bytes, and the version of its series two. That of its timeline is next.
    payload[11] = 77;
    let cause = "it holds version 77 of Timeline, and this release reads up to 2";
    let mut restored = Fleet::new(config("last-value"));
    assert_eq!(restored.restore(&payload), Err(StateError::Newer(cause.into())));
    assert_eq!(restored.keys(), 0);
}

#[test]
fn a_matrix_whose_size_is_damaged_is_an_error_and_no_panic() {
    let published = ModelSpec::new("epl-krls").set("form", "published");
    let published = FleetConfig::new(config("auto").layout().clone(), &published);
    let rows = Vec::from_iter((0..30).map(|at| ("a".into(), at.into(), f64::from(at).sin())));
    let mut errors = String::new();
    for config in [config("auto"), published.unwrap()] {
        let mut fleet = Fleet::new(config.clone());
        fleet.learn(&[batch(&rows)]);
        fleet.begin_snapshot();
        let payload = fleet.next_snapshot().unwrap().unwrap().payload;
        // Sizes are small numbers of eight bytes.
        let places =
            payload.windows(8).enumerate().filter(|(_, at)| at[0] > 0 && at[1..] == [0; 7]);
        for (place, _) in places {
            for size in [0, 9, u64::MAX] {
                let mut damaged = payload.clone();
                damaged[place..place + 8].copy_from_slice(&size.to_le_bytes());
                let restored = Fleet::new(config.clone()).restore(&damaged);
                errors.extend(restored.err().map(|error| error.to_string()));
            }
        }
    }
    for part in ["FactoredRls", "Columns", "Symmetric", "History"] {
        assert!(errors.contains(&format!("the sizes in {part} do not agree")), "{part}");
    }
}

#[test]
fn a_snapshot_leaves_out_unchanged_shards() {
    let mut fleet = Fleet::new(config("last-value"));
    let mut shards_after = |rows: &[(String, f64, f64)]| {
        fleet.learn(&[batch(rows)]);
        fleet.begin_snapshot();
        Vec::from_iter(std::iter::from_fn(|| fleet.next_snapshot().unwrap()).map(|part| part.shard))
    };
    assert!(shards_after(&rows(1)).len() > 1);
    assert_eq!(shards_after(&[("k1".into(), 1e4, 0.0)]), [foreflow_operators::shard_of("k1")]);
    assert!(shards_after(&[]).is_empty());
}

#[test]
fn a_forgotten_key_starts_afresh_and_makes_room() {
    let mut fleet = Fleet::new(config("last-value")).with_key_limit(KeyLimit::new(1));
    fleet.learn(&[batch(&[("a".into(), 5.0, 1.0)])]);
    let (_, rejects) = fleet.learn(&[batch(&[("b".into(), 5.0, 1.0)])]);
    assert_eq!(Vec::from_iter(rejects.iter().map(|reject| reject.reason)), [Reason::KeyLimit]);

    let mut again = Observations::new();
    again.forget("a");
    again.push("a", Some(Time::Number(1.0)), &[2.0]);
    let (forecasts, rejects) = fleet.learn(&[again]);
    assert!(rejects.is_empty());
    assert_eq!(Vec::from_iter(forecasts.iter().map(|record| record.expected)), [None]);
}

#[test]
fn unusable_observations_are_rejected_and_leave_no_trace() {
    let mut batch = Observations::new();
    batch.push("a", Some(Time::Number(1.0)), &[1.0]);
    batch.push("a", Some(Time::Number(2.0)), &[1.0, 2.0]);
    batch.push("a", Some(Time::Number(2.0)), &[f64::INFINITY]);
    batch.push("a", Some(Time::Instant(2)), &[9.0]);
    batch.push("a", Some(Time::Number(1.0)), &[9.0]);
    batch.push("a", Some(Time::Number(2.0)), &[3.0]);
    let (forecasts, rejects) = Fleet::new(config("last-value")).learn(&[batch]);
    assert_eq!(
        Vec::from_iter(rejects.iter().map(|reject| (reject.origin.position, reject.reason))),
        [(1, Reason::Malformed), (2, Reason::Value), (3, Reason::Time), (4, Reason::Late)]
    );
    assert_eq!(Vec::from_iter(forecasts.iter().map(|record| record.expected)), [None, Some(1.0)]);
}
