//! The fused operator, the chains of stages and a fleet in a plain loop must agree, bit for bit.

use std::time::Duration;

use foreflow_models::{EplLearner, Model, ModelSpec, Window, Windowed};
use foreflow_operators::stages::*;
use foreflow_operators::{
    Aggregate, FleetConfig, ForecastStream, Layout, Observations, Origin, Prediction, Reading,
    Reason, Rejected, Time,
};
use rand::{Rng, SeedableRng};
use timely::dataflow::operators::vec::{Map, ToStream};
use timely::dataflow::operators::{Concatenate, Enter, Inspect, Leave, Probe};
use timely::dataflow::{InputHandleVec, StreamVec};

use crate::support::{Outcome, Seen, Sensor, fresh_run, settings, two_targets};

/// The timestamp of a nested scope: a pair, in lexical order.
type Inner = (usize, u32);
type Readings<'s> = StreamVec<'s, Inner, Reading<Sensor>>;
type Predictions<'s> = Streams<'s, Inner, Sensor, Prediction<Sensor>>;
type Chain<M> = for<'s> fn(Readings<'s>, &FleetConfig<M>) -> Predictions<'s>;
type Fuzzy = Windowed<EplLearner>;

pub fn fused<'s, M: Model>(readings: Readings<'s>, config: &FleetConfig<M>) -> Predictions<'s> {
    readings.forecast(config.clone())
}

pub fn four_stages<'s, M: Model>(
    readings: Readings<'s>,
    config: &FleetConfig<M>,
) -> Predictions<'s> {
    let scope = readings.scope();
    let (samples, a) = readings.order(config);
    let (steps, b) = samples.resample(config);
    let (learned, c) = steps.learn(config);
    let (predictions, d) = learned.score(config);
    (predictions, scope.concatenate([a, b, c, d]))
}

fn six_stages<'s>(readings: Readings<'s>, config: &FleetConfig<Fuzzy>) -> Predictions<'s> {
    let scope = readings.scope();
    let (samples, a) = readings.order(config);
    let (steps, b) = samples.resample(config);
    let (normalised, c) = steps.normalise(config);
    let (embedded, d) = normalised.embed(config);
    let (learned, e) = embedded.learn(config);
    let (predictions, f) = learned.score(config);
    (predictions, scope.concatenate([a, b, c, d, e, f]))
}

/// Runs `chain` in a nested scope. Workers take turns to send a batch, and wait for the probe
/// before the next, which never returns if a capability is kept.
pub fn run<M: Model>(
    chain: Chain<M>,
    config: &FleetConfig<M>,
    readings: &[Reading<Sensor>],
    workers: usize,
) -> Outcome {
    let (predictions, rejects) = (Seen::new(), Seen::<Rejected<Sensor>>::new());
    let (seen, config, readings) =
        ((predictions.share(), rejects.share()), config.clone(), readings.to_vec());
    timely::execute(timely::Config::process(workers), move |worker| {
        let mut input = InputHandleVec::new();
        let probe = worker.dataflow::<usize, _, _>(|outer| {
            let readings = input.to_stream(outer);
            let made = outer.scoped::<Inner, _, _>("Nested", |inner| {
                let (made, refused) = chain(readings.enter(inner), &config);
                refused.inspect(seen.1.watcher());
                made.leave(outer)
            });
            made.inspect(seen.0.watcher()).probe().0
        });
        for (number, batch) in readings.chunks(50 * workers).enumerate() {
            if number % workers == worker.index() {
                input.send_batch(&mut batch.to_vec());
            }
            input.advance_to(number + 1);
            worker.step_or_park_while(None, || probe.less_than(input.time()));
        }
    })
    .unwrap();
    let mut outcome = Outcome::of(&predictions.take());
    outcome.rejects.extend(rejects.take().iter().map(|it| (it.reading.origin.position, it.reason)));
    outcome.rejects.sort();
    outcome
}

/// Four keys with gaps, missing values, disorder, repeats, bad values and a clock error each.
fn messy(seed: u64) -> Vec<Reading<Sensor>> {
    let mut random = rand_pcg::Pcg64::seed_from_u64(seed);
    let (mut clocks, mut has_leapt, mut readings) = ([0.0_f64; 4], [false; 4], Vec::new());
    while readings.len() < 1500 {
        let key = random.random_range(0..4);
        clocks[key] +=
            if random.random_bool(0.03) { random.random_range(2..14).into() } else { 1.0 };
        let now = clocks[key];
        let mut values = vec![(now / 4.0).sin() + random.random::<f64>() / 9.0, (now / 7.0).cos()];
        let mut times = vec![now];
        match random.random_range(0..150) {
            0..5 => values[0] = f64::NAN,
            5..8 => values[1] = f64::NAN,
            8 => values[1] = f64::INFINITY,
            9 => values.truncate(1),
            10..16 => times = vec![now - random.random_range(0.5..6.0)],
            16..18 if !std::mem::replace(&mut has_leapt[key], true) => times.push(now),
            18 if !std::mem::replace(&mut has_leapt[key], true) => {
                times = vec![now + 1e5, now + 1e5 + 4.0]
            }
            _ => {}
        }
        for time in times {
            let reading = Reading::new(Sensor(key as u8), values.clone()).at(Time::Number(time));
            readings.push(reading.with_origin(Origin::new(0, readings.len() as u64)));
        }
    }
    readings
}

/// `config` with no timing, with lateness, with resampling and with both.
fn timings<M: Model>(config: FleetConfig<M>) -> [FleetConfig<M>; 4] {
    let late = |config: &FleetConfig<M>| config.clone().with_lateness(Duration::from_secs(3));
    let aggregates = [Aggregate::Mean, Aggregate::Sum];
    let resampled = config.clone().with_resampling(Duration::from_secs(2), &aggregates, 2).unwrap();
    [late(&config), late(&resampled), config, resampled]
}

fn assert_agree<M: Model>(chains: &[Chain<M>], config: &FleetConfig<M>, seed: u64) {
    let readings = messy(seed);
    let expected = fresh_run(config, &readings, true);
    assert!(expected.records.values().flatten().count() > 800);
    assert!(expected.rejects.iter().any(|(_, reason)| *reason == Reason::Late));
    for (index, chain) in chains.iter().enumerate() {
        for workers in [1, 3] {
            let outcome = run(*chain, config, &readings, workers);
            assert!(outcome == expected, "chain {index} on {workers} workers, seed {seed}");
        }
    }
}

fn fuzzy(layout: Layout, window: Window) -> FleetConfig<Fuzzy> {
    let learner = |inputs| EplLearner::new(&ModelSpec::new("epl-krls"), inputs);
    let config = FleetConfig::with_model(layout, |shape| Windowed::new(shape, window, learner));
    config.unwrap().with_settings(settings())
}

#[test]
fn four_stages_equal_forecast_with_every_built_in_model() {
    for (seed, name) in ModelSpec::NAMES.iter().enumerate() {
        let config = &timings(two_targets(&ModelSpec::new(*name)))[seed % 3];
        assert_agree(&[fused, four_stages], config, seed as u64);
    }
}

#[test]
fn four_stages_equal_forecast_with_every_timing() {
    for config in timings(two_targets(&ModelSpec::new("last-value"))) {
        (10..16).for_each(|seed| assert_agree(&[fused, four_stages], &config, seed));
    }
}

#[test]
fn six_stages_equal_forecast_with_a_windowed_model() {
    let window = Window::default().with_length(40).unwrap().with_embedding(3, 2).unwrap();
    let layouts = [Layout::new(&["a", "b"]), Layout::with_inputs(&["a", "b"], &["a", "b"])];
    for (seed, layout) in (20..).zip(layouts) {
        for config in timings(fuzzy(layout.unwrap(), window)) {
            assert_agree(&[fused, six_stages], &config, seed);
        }
    }
}

#[test]
fn six_stages_equal_the_published_epl_krls_on_a_series_with_no_gaps() {
    let reading = |step: u32| {
        let time = f64::from(step / 2);
        Reading::new(Sensor(step as u8 % 2), [(time / 3.0).sin() * time, (time / 5.0).cos()])
    };
    let (readings, layout) =
        (Vec::from_iter((0..400).map(reading)), Layout::with_inputs(&["a"], &["b"]).unwrap());
    let published = ModelSpec::new("epl-krls").set("form", "published");
    let published = published.set("window", 40).set("dimension", 3).set("delay", 2);
    let built_in = FleetConfig::new(layout.clone(), &published).unwrap().with_settings(settings());
    let window = Window::default().with_length(40).unwrap().with_embedding(3, 2).unwrap();
    let staged = run(six_stages, &fuzzy(layout, window), &readings, 3);
    assert_eq!(staged.records[&Sensor(1)].len(), 200);
    assert!(staged == fresh_run(&built_in, &readings, true));
}

#[test]
fn a_stage_rejects_what_has_been_spoiled_on_the_way_to_it() {
    fn spoiled<'s>(readings: Readings<'s>, config: &FleetConfig<Fuzzy>) -> Predictions<'s> {
        let scope = readings.scope();
        let spoil = |at: u64| {
            move |sample: &mut Sample<Sensor>| {
                sample.values.truncate(usize::from(sample.origin.position != at));
            }
        };
        let (steps, a) = readings.order(config).0.map_in_place(spoil(1)).resample(config);
        let (normalised, b) = steps.map_in_place(spoil(2)).normalise(config);
        let normalised = normalised.map_in_place(|it| {
            it.ranges[0][0].1 *= if it.sample.origin.position == 3 { f64::NAN } else { 1.0 };
        });
        let (embedded, c) = normalised.embed(config);
        let (learned, d) = embedded.map_in_place(move |it| spoil(4)(&mut it.sample)).learn(config);
        let learned = learned.map_in_place(|it| {
            it.points[0].truncate(3 - usize::from(it.sample.origin.position == 5))
        });
        let (predictions, e) = learned.score(config);
        (predictions, scope.concatenate([a, b, c, d, e]))
    }
    let reading = |at: u64| Reading::new(Sensor(0), [at as f64]).with_origin(Origin::new(0, at));
    let config = fuzzy(Layout::new(&["a"]).unwrap(), Window::default());
    let outcome = run(spoiled, &config, &Vec::from_iter((0..7).map(reading)), 1);
    assert_eq!(outcome.rejects, [1, 2, 3, 4, 5].map(|at| (at, Reason::Malformed)));
    assert_eq!(outcome.records[&Sensor(0)].len(), 2);
}

#[test]
fn readings_of_one_timestamp_are_taken_in_order_of_source() {
    let reading = |source, time| {
        Reading::new(Sensor(0), [1.0, 1.0])
            .at(Time::Number(time))
            .with_origin(Origin::new(source, 0))
    };
    let readings = [reading(1, 3.0), reading(0, 1.0), reading(0, 2.0)];
    for chain in [fused, four_stages] as [Chain<_>; 2] {
        let outcome = run(chain, &two_targets(&ModelSpec::new("last-value")), &readings, 1);
        assert_eq!((outcome.records[&Sensor(0)].len(), outcome.rejects.len()), (6, 0));
    }
}

#[test]
fn held_observations_are_learned_when_the_input_ends() {
    let config = two_targets(&ModelSpec::new("last-value")).with_lateness(Duration::from_secs(9));
    let mut batch = Observations::new();
    [2.0, 1.0].into_iter().for_each(|at| batch.push("k", Some(Time::Number(at)), &[at, f64::NAN]));
    let seen = Seen::new();
    let shared = seen.share();
    timely::example(move |scope| {
        let forecasts = [batch].to_stream(scope).forecast(config).0;
        let values = forecasts.flat_map(|made| Vec::from_iter(made.iter().map(|made| made.value)));
        values.inspect(shared.watcher());
    });
    assert_eq!(seen.take(), [1.0, 2.0]);
}

#[test]
fn settings_that_cannot_work_are_refused() {
    let resample = |seconds, aggregates, fill| {
        let (every, aggregates) = (Duration::from_secs(seconds), vec![Aggregate::Last; aggregates]);
        let config = two_targets(&ModelSpec::new("last-value"));
        config.with_resampling(every, &aggregates, fill).unwrap_err().to_string()
    };
    assert!(resample(0, 1, 0).contains("a step cannot last 0ns"));
    assert!(resample(u64::MAX, 1, 0).contains("to a century"));
    assert!(resample(1, 1, 1001).contains("from 0 to 1000"));
    assert!(resample(1, 3, 0).contains("one each for a, b"));
    assert!(Window::default().with_length(1).is_err());
    assert!(Window::default().with_embedding(0, 1).is_err());
    assert!(Window::default().with_embedding(1, 0).is_err());
}
