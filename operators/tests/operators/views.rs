//! Each view must at every timestamp be what a plain loop makes of the predictions.

use std::collections::{BTreeMap, BTreeSet};

use differential_dataflow::input::InputSession;
use foreflow_models::ModelSpec;
use foreflow_operators::Prediction;
use foreflow_operators::differential::{ForecastCollection, RollingError, Total, Views};
use rand::{Rng, SeedableRng};

use crate::corrections::{HISTORY, script};
use crate::support::{Seen, Sensor, contents, two_targets};

const KEYS: u8 = 20;
const ROUNDS: usize = 12;
const WINDOW: usize = 5;
const TOP: usize = 3;

type Changes<D> = Seen<(D, usize, isize)>;
/// The predictions of each key and target, oldest first.
type Series = BTreeMap<(Sensor, usize), Vec<Prediction<Sensor>>>;

/// The table of keys and groups at each timestamp.
fn tables(seed: u64) -> Vec<BTreeSet<(Sensor, char)>> {
    let (mut random, mut table) = (rand_pcg::Pcg64::seed_from_u64(seed), BTreeSet::new());
    let change = |_| {
        for _ in 0..12 {
            let row = (Sensor(random.random_range(0..KEYS + 1)), random.random_range('a'..='c'));
            if !table.remove(&row) {
                table.insert(row);
            }
        }
        table.clone()
    };
    (0..ROUNDS).map(change).collect()
}

fn is_close(a: f64, b: f64) -> bool {
    (a - b).abs() < 1e-12
}

fn assert_errors(series: &Series, found: &[RollingError<Sensor>]) {
    let errors = series.iter().map(|(place, all)| {
        let errors = all.iter().filter_map(|made| Some((made.value - made.expected?).abs()));
        (*place, Vec::from_iter(errors.rev().take(WINDOW)))
    });
    let errors = Vec::from_iter(errors.filter(|(_, errors)| !errors.is_empty()));
    assert_eq!(found.len(), errors.len());
    for (found, (place, errors)) in found.iter().zip(errors) {
        assert_eq!(((found.key, found.target), found.count), (place, errors.len()));
        assert!(is_close(found.mean * errors.len() as f64, errors.iter().sum()));
    }
}

fn most_surprising(latest: &[Prediction<Sensor>]) -> Vec<Prediction<Sensor>> {
    let surprise = |made: &Prediction<Sensor>| {
        let (lower, upper) = made.steps[0].interval?;
        Some((2.0 * (made.value - made.expected?).abs() / (upper - lower), made.clone()))
    };
    let (mut all, mut top) = (Vec::from_iter(latest.iter().filter_map(surprise)), BTreeMap::new());
    all.sort_by(|a, b| b.0.total_cmp(&a.0));
    for (_, made) in all {
        if top.len() < TOP {
            top.entry(made.key).or_insert(made);
        }
    }
    top.into_values().collect()
}

fn assert_totals(
    latest: &[Prediction<Sensor>],
    table: &BTreeSet<(Sensor, char)>,
    found: &[Total<char>],
) {
    let mut groups: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for (key, group) in table {
        for made in latest.iter().filter(|made| made.key == *key) {
            groups.entry((*group, made.target)).or_default().push(made);
        }
    }
    assert_eq!(found.len(), groups.len());
    for (found, (place, members)) in found.iter().zip(groups) {
        assert_eq!(((found.group, found.target), found.keys), (place, members.len()));
        assert!(is_close(found.value, members.iter().map(|made| made.value).sum()));
        for step in 0..3 {
            let sum = members.iter().map(|made| made.steps[step].value).sum();
            assert!(is_close(found.forecasts[step], sum));
        }
    }
}

#[test]
fn the_views_follow_corrections_and_a_changing_table() {
    let mut totals_by_workers = Vec::new();
    for (seed, workers) in [(1, 1), (1, 3), (2, 3)] {
        let predictions: [Changes<Prediction<Sensor>>; 4] = std::array::from_fn(|_| Seen::new());
        let (errors, totals) = (Changes::new(), Changes::new());
        let seen = (predictions.each_ref().map(Seen::share), errors.share(), totals.share());
        timely::execute(timely::Config::process(workers), move |worker| {
            let (mut readings, mut groups) = (InputSession::new(), InputSession::new());
            worker.dataflow::<usize, _, _>(|scope| {
                let config = two_targets(&ModelSpec::new("last-value"));
                let ([all, kept, latest, top], errors, totals) = &seen;
                let made = readings.to_collection(scope).forecast(config, HISTORY).0;
                let recent = made.inspect(all.watcher()).keep_last(HISTORY + WINDOW);
                recent.clone().inspect(kept.watcher()).latest().inspect(latest.watcher());
                recent.clone().rolling_error(WINDOW).inspect(errors.watcher());
                recent.clone().most_surprising(TOP).inspect(top.watcher());
                recent.group_totals(groups.to_collection(scope)).inspect(totals.watcher());
            });
            let rounds = script(seed, KEYS, ROUNDS, false).into_iter().zip(tables(seed));
            for (time, (round, table)) in rounds.enumerate().skip(worker.index()).step_by(workers) {
                round.into_iter().for_each(|(reading, by)| readings.update_at(reading, time, by));
                // Two copies of a row count as one.
                for row in table {
                    groups.update_at(row, time, 2);
                    groups.update_at(row, time + 1, -2);
                }
            }
        })
        .unwrap();

        let ([all, kept, latest, top], errors, totals) =
            (predictions.map(|seen| seen.take()), errors.take(), totals.take());
        for (time, table) in tables(seed).iter().enumerate() {
            let mut series = Series::new();
            for made in contents(&all, time) {
                series.entry((made.key, made.target)).or_default().push(made);
            }
            series
                .values_mut()
                .for_each(|all| all.sort_by_key(|made| made.time.magnitude() as u32));
            let last = Vec::from_iter(series.values().map(|all| all[all.len() - 1].clone()));
            assert_eq!(contents(&latest, time), last);
            assert_eq!(contents(&top, time), most_surprising(&last));
            assert_errors(&series, &contents(&errors, time));
            assert_totals(&last, table, &contents(&totals, time));
            assert!(contents(&kept, time).len() <= series.len() * (HISTORY + WINDOW));
        }
        assert!(2 * contents(&kept, ROUNDS).len() < contents(&all, ROUNDS).len());
        assert_eq!(contents(&top, ROUNDS).len(), TOP);
        totals_by_workers.push(contents(&totals, ROUNDS - 1));
    }
    assert!(!totals_by_workers[0].is_empty() && totals_by_workers[0] == totals_by_workers[1]);
}
