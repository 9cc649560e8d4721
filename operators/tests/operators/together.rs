//! Keys that learn side by side, against a fleet for each key.

use std::collections::BTreeMap;
use std::time::Duration;

use foreflow_models::ModelSpec;
use foreflow_operators::{AlertRule, Counts, Emit, Fleet, FleetConfig, Forecasts, Horizon, Layout};
use foreflow_operators::{Observations, Prediction, Time};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::support::{settings, text};

const HOUR: i64 = 3_600_000_000_000;

/// A key, and an hour with three values, or else a tombstone.
type Row = (String, Option<(i64, [f64; 3])>);

/// Hourly waves with spikes, missing values, gaps, late rows and tombstones. The first keys have the
/// most rows, and the last have one or two.
fn rows(seed: u64, keys: usize, count: usize) -> Vec<Row> {
    let (mut rng, mut hours) = (Pcg64Mcg::seed_from_u64(seed), vec![0; keys]);
    let row = |_| {
        let key = (rng.random::<f64>().powi(2) * keys as f64) as usize;
        hours[key] += if rng.random_bool(0.02) { 5 } else { 1 };
        let hour = hours[key] - if rng.random_bool(0.02) { 3 } else { 0 };
        let values = [4.0, 9.0, 31.0].map(|period| match rng.random_range(0..100) {
            0..8 => f64::NAN,
            8 => 200.0,
            _ => 50.0 + 10.0 * (hour as f64 / period + key as f64).sin() + rng.random::<f64>(),
        });
        (format!("k{key}"), rng.random_bool(0.999).then_some((hour, values)))
    };
    (0..count).map(row).collect()
}

/// Each key's records, alerts and rejects, in order.
#[derive(Default, PartialEq)]
struct Given([BTreeMap<String, Vec<String>>; 3]);

impl Given {
    fn add(&mut self, kind: usize, key: &str, text: String) {
        self.0[kind].entry(key.to_owned()).or_default().push(text);
    }

    fn add_records(&mut self, forecasts: &Forecasts) {
        for record in forecasts.iter() {
            let place = (record.shard, record.tick);
            self.add(0, record.key, format!("{place:?} {}", text(&Prediction::from(record))));
        }
        forecasts.alerts().iter().for_each(|alert| self.add(1, &alert.key, format!("{alert:?}")));
    }

    /// Feeds a `fleet` the numbered `rows`, in batches of this `size`.
    fn learn(&mut self, mut fleet: Fleet, rows: &[(&Row, u64)], size: usize) -> Counts {
        for rows in rows.chunks(size) {
            let mut batch = Observations::new();
            for ((key, observed), position) in rows {
                batch.seek(*position);
                match observed {
                    Some((hour, values)) => {
                        batch.push(key, Some(Time::Instant(hour * HOUR)), values)
                    }
                    None => batch.forget(key),
                }
            }
            let (forecasts, rejects) = fleet.learn(&[batch]);
            self.add_records(&forecasts);
            for reject in rejects {
                self.add(2, "", format!("{reject:?}"));
            }
        }
        self.add_records(&fleet.flush().0);
        self.add_records(&fleet.finish());
        self.0[2].values_mut().for_each(|rejects| rejects.sort());
        fleet.counts()
    }
}

fn assert_same_as_alone(new: impl Fn() -> Fleet, rows: &[Row]) {
    let new = || new().with_alerts(&[AlertRule::above(58.0)]).unwrap();
    let rows = Vec::from_iter(rows.iter().zip(0..));
    let mut by_key = BTreeMap::<_, Vec<_>>::new();
    rows.iter().for_each(|row| by_key.entry(&row.0.0).or_default().push(*row));
    let mut alone = Given::default();
    let counts = by_key.values().map(|own| alone.learn(new(), own, usize::MAX));
    let counts = counts.fold(Counts::default(), Counts::and);
    assert!(alone.0.iter().all(|given| !given.is_empty()));

    for size in [90, 2500] {
        let mut together = Given::default();
        assert_eq!(together.learn(new(), &rows, size), counts);
        assert!(together == alone, "in batches of {size}");
    }
}

fn fleet(layout: Layout) -> Fleet {
    Fleet::new(FleetConfig::new(layout, &ModelSpec::new("auto")).unwrap().with_settings(settings()))
}

#[test]
fn keys_of_several_models_give_what_they_give_alone() {
    let layout = Layout::with_inputs(&["a", "b", "c"], &["b", "c"]).unwrap();
    assert_same_as_alone(|| fleet(layout.clone()), &rows(1, 20, 4000));
}

#[test]
fn so_do_hundreds_of_keys_that_emit_their_last_records() {
    let new = || fleet(Layout::new(&["a", "b", "c"]).unwrap()).with_emit(Emit::Last).unwrap();
    assert_same_as_alone(new, &rows(2, 400, 5000));
}

#[test]
fn so_do_keys_with_known_inputs_and_a_span_for_a_horizon() {
    let layout = Layout::new(&["a", "b"]).unwrap().with_known(&["c"]).unwrap();
    let span = Horizon::Span(Duration::from_hours(5));
    assert_same_as_alone(|| fleet(layout.clone()).with_horizon(span).unwrap(), &rows(3, 12, 2500));
}
