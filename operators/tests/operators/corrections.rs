//! A collection's predictions must at every timestamp be those of a fresh run on its contents.

use std::collections::BTreeMap;
use std::time::Duration;

use differential_dataflow::input::InputSession;
use foreflow_models::ModelSpec;
use foreflow_operators::differential::ForecastCollection;
use foreflow_operators::{Aggregate, FleetConfig, Prediction, Reading, Reason, Rejected, Time};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use timely::dataflow::operators::Inspect;

use crate::support::{Outcome, Seen, Sensor, contents, fresh_run, two_targets};

pub const HISTORY: usize = 12;

/// The changes of one timestamp.
pub type Round = Vec<(Reading<Sensor>, isize)>;
type Changes = Vec<(Prediction<Sensor>, usize, isize)>;

fn reading(key: u8, time: u32, values: [f64; 2]) -> Reading<Sensor> {
    Reading::new(Sensor(key), values).at(Time::Number(time.into()))
}

/// Appends, retractions, corrections and late arrivals. None is further than the history from the
/// greatest time that its key has had, so all are within the horizon. If `unruly`, there are also
/// copies, rivals at one time, and retractions of what never was.
pub fn script(seed: u64, keys: u8, rounds: usize, unruly: bool) -> Vec<Round> {
    let mut random = rand_pcg::Pcg64::seed_from_u64(seed);
    let (mut clocks, mut copies) = (vec![0_u32; keys.into()], BTreeMap::new());
    let round = |_| {
        let mut round = Round::new();
        for _ in 0..random.random_range(0..12 * keys) {
            let key = random.random_range(0..keys);
            let (clock, action) = (&mut clocks[usize::from(key)], random.random_range(0..16));
            let time = if action < 11 {
                *clock += if action == 0 { 3 } else { 1 };
                *clock
            } else {
                clock.saturating_sub(random.random_range(0..HISTORY as u32))
            };
            let wave = (f64::from(time) / 3.0).sin() + f64::from(random.random_range(0..3)) / 8.0;
            let new = reading(key, time, [wave, if action == 1 { f64::NAN } else { wave * wave }]);
            let there: &mut BTreeMap<_, isize> = copies.entry((key, time)).or_default();
            let old = there.iter().map(|(old, copies)| (Reading::clone(old), -copies));
            let changes = match action {
                11 | 12 if unruly => vec![(new, *[-1, 1, 2].choose(&mut random).unwrap())],
                13 => old.collect(),
                _ => old.chain([(new, 1)]).collect(),
            };
            changes.iter().for_each(|(it, by)| *there.entry(it.clone()).or_default() += by);
            round.extend(changes);
        }
        round
    };
    (0..rounds).map(round).collect()
}

/// The readings that stand alone at their times after `rounds`, in order.
fn standing(rounds: &[Round]) -> Vec<Reading<Sensor>> {
    let mut copies = BTreeMap::new();
    rounds.iter().flatten().for_each(|(reading, by)| *copies.entry(reading).or_insert(0) += by);
    let present = Vec::from_iter(copies.into_iter().filter(|it| it.1 > 0).map(|it| it.0.clone()));
    let times = present.chunk_by(|a, b| (a.key, a.time) == (b.key, b.time));
    times.filter(|rivals| rivals.len() == 1).map(|alone| alone[0].clone()).collect()
}

/// Workers take turns to send a change. All are sent at once, each with a time of its own.
fn run(config: &FleetConfig, rounds: &[Round], workers: usize) -> (Changes, Vec<Rejected<Sensor>>) {
    let (changes, rejects) = (Seen::new(), Seen::new());
    let (seen, config, rounds) =
        ((changes.share(), rejects.share()), config.clone(), rounds.to_vec());
    timely::execute(timely::Config::process(workers), move |worker| {
        let mut input = InputSession::new();
        worker.dataflow::<usize, _, _>(|outer| {
            let readings = input.to_collection(outer);
            outer.region(|inner| {
                let (made, refused) =
                    readings.enter_region(inner).forecast(config.clone(), HISTORY);
                made.inspect(seen.0.watcher());
                refused.inspect(seen.1.watcher());
            });
        });
        for (time, round) in rounds.iter().enumerate().rev() {
            for (reading, by) in round.iter().skip(worker.index()).step_by(workers) {
                input.update_at(reading.clone(), time, *by);
            }
        }
    })
    .unwrap();
    (changes.take(), rejects.take())
}

fn sorted(mut outcome: Outcome) -> Outcome {
    outcome.records.values_mut().for_each(|records| records.sort());
    outcome
}

/// Returns the rejects, after checking every `stride`th timestamp and the last.
fn assert_fresh(config: &FleetConfig, rounds: &[Round], stride: usize) -> Vec<Rejected<Sensor>> {
    let runs = [1, 3].map(|workers| run(config, rounds, workers));
    for time in (0..rounds.len()).rev().step_by(stride) {
        let expected = sorted(fresh_run(config, &standing(&rounds[..=time]), false));
        for (changes, _) in &runs {
            assert!(sorted(Outcome::of(&contents(changes, time))) == expected, "at {time}");
        }
    }
    let [(changes, rejects), _] = runs;
    assert!(changes.iter().any(|(.., by)| *by < 0));
    rejects
}

#[test]
fn the_output_equals_a_fresh_run_on_the_corrected_data() {
    for (seed, model) in (0..).zip(["auto", "fancfis", "epl-krls", "seasonal-naive"]) {
        let config = two_targets(&ModelSpec::new(model));
        assert_eq!(assert_fresh(&config, &script(seed, 4, 40, false), 13), [], "{model}");
    }
    let config = two_targets(&ModelSpec::new("last-value"));
    let resampled = config.clone().with_resampling(Duration::from_secs(2), &[Aggregate::Sum], 1);
    for config in [config, resampled.unwrap()] {
        for seed in 10..30 {
            assert_eq!(assert_fresh(&config, &script(seed, 4, 12, false), 1), [], "seed {seed}");
        }
    }
}

#[test]
fn copies_rivals_and_idle_retractions_leave_it_so() {
    let config = two_targets(&ModelSpec::new("last-value"));
    for seed in 30..50 {
        let rejects = assert_fresh(&config, &script(seed, 4, 12, true), 1);
        assert!(!rejects.is_empty() && rejects.iter().all(|it| it.reason == Reason::Value));
    }
}

/// What a second round does, after a first that gave two keys the times 0 to 19.
fn after_twenty(second: Round) -> (Changes, Vec<Rejected<Sensor>>) {
    let first = (0..40).map(|step| (reading(step as u8 % 2, step / 2, [1.0, f64::NAN]), 1));
    let config = two_targets(&ModelSpec::new("last-value"));
    let (mut changes, rejects) = run(&config, &[first.collect(), second], 1);
    changes.retain(|(_, time, _)| *time == 1);
    (changes, rejects)
}

#[test]
fn a_correction_revises_one_key_from_its_time_on_and_one_beyond_the_horizon_is_reported() {
    let correct = |time| {
        after_twenty(vec![
            (reading(0, time, [1.0, f64::NAN]), -1),
            (reading(0, time, [5.0, f64::NAN]), 1),
        ])
    };
    let (changes, rejects) = correct(8);
    assert_eq!(rejects, []);
    assert!(changes.iter().all(|(made, ..)| made.key == Sensor(0)));
    assert_eq!(changes.iter().map(|(made, ..)| made).min().unwrap().time, Time::Number(8.0));

    let (changes, rejects) = correct(7);
    assert_eq!((changes.len(), rejects.len()), (0, 2));
    for reject in rejects {
        assert_eq!(reject.reason, Reason::Late);
        assert!(reject.message.contains("the time 7 lies before this key's last 12"));
    }
}

#[test]
fn changes_that_cannot_be_followed_are_reported_and_change_nothing() {
    let cases = [
        (Reading::new(Sensor(0), [1.0, 1.0]), 1, "has no time"),
        (reading(0, 19, [f64::INFINITY, 1.0]), 1, "is infinite"),
        (Reading::new(Sensor(0), [1.0]).at(Time::Number(20.0)), 1, "one each for a, b"),
        (Reading::new(Sensor(0), [1.0, 1.0]).at(Time::Instant(20)), 1, "of another kind"),
        (reading(0, 19, [2.0, f64::NAN]), -1, "no such reading at the time 19"),
        (reading(7, 0, [1.0, 1.0]), -1, "no such reading at the time 0"),
    ];
    for (reading, by, words) in cases {
        let (changes, rejects) = after_twenty(vec![(reading.clone(), by)]);
        assert_eq!((changes.len(), rejects.len()), (0, 1), "{words}");
        assert!(rejects[0].message.contains(words) && rejects[0].reading == reading, "{rejects:?}");
    }
}

#[test]
fn a_time_of_another_kind_does_not_spoil_a_correction_beside_it() {
    let cancel = (reading(0, 19, [1.0, f64::NAN]), -1);
    let dated = (Reading::new(Sensor(0), [1.0, 1.0]).at(Time::Instant(20)), 1);
    let (changes, rejects) = after_twenty(vec![cancel, dated]);
    let changes = Vec::from_iter(changes.iter().map(|(made, _, by)| (made.time, *by)));
    assert_eq!((changes, rejects.len()), (vec![(Time::Number(19.0), -1)], 1));
}
