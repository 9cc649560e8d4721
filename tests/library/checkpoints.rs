//! A run that is saved, stopped and restored must give the records of one that never stopped.

use std::collections::BTreeMap;
use std::fs;
use std::ops::Range;
use std::path::Path;
use std::sync::mpsc;
use std::time::Duration;

use foreflow::differential::{ForecastCollection, Views};
use foreflow::differential_dataflow::input::Input;
use foreflow::models::{AnyModel, EplLearner};
use foreflow::operators::*;
use foreflow::timely::dataflow::operators::{Concat, Inspect, Probe, vec::Map};
use foreflow::timely::dataflow::{InputHandleVec, StreamVec};
use foreflow::{
    Aggregate, Checkpoint, Error, Fleet, FleetConfig, ForecastStream, Forecasts, Layout, Model,
    ModelSpec, Observations, Prediction, Reading, Shape, Time, Window, Windowed,
};
use serde::{Deserialize, Deserializer, Serialize};

use crate::{config, on_workers, value};

const KEYS: u32 = 6;

type Predictions<'s> = StreamVec<'s, u32, Prediction<String>>;
type Chain<M> = for<'s> fn(StreamVec<'s, u32, Reading<String>>, &FleetConfig<M>) -> Predictions<'s>;

fn fused<'s, M: Model>(
    readings: StreamVec<'s, u32, Reading<String>>,
    config: &FleetConfig<M>,
) -> Predictions<'s> {
    readings.forecast(config.clone()).0
}

/// Each pair of steps comes in reverse.
fn reading(key: u32, step: u32) -> Reading<String> {
    Reading::new(key.to_string(), [value(key, step ^ 1)]).at(Time::Number((step ^ 1).into()))
}

/// Goes on from the checkpoint to the step `end`, and saves.
fn resume<M: Model>(
    (chain, config): (Chain<M>, &FleetConfig<M>),
    folder: &Path,
    workers: usize,
    end: u32,
) -> Result<Vec<Prediction<String>>, Error> {
    let (config, folder, (sender, seen)) = (config.clone(), folder.to_owned(), mpsc::channel());
    let results = on_workers(workers, move |worker| {
        let (mut input, sender) = (InputHandleVec::new(), sender.clone());
        let (mut checkpoint, probe) = Checkpoint::dataflow(worker, &folder, |scope| {
            let note = move |made: &Prediction<String>| sender.send(made.clone()).unwrap();
            chain(input.to_stream(scope), &config).inspect(note).probe().0
        })?;
        let start = checkpoint.offset("steps").unwrap_or(0) as u32;
        if worker.index() == workers - 1 {
            (start..end).for_each(|step| (0..KEYS).for_each(|key| input.send(reading(key, step))));
            checkpoint.advance("steps", end.into());
        }
        input.advance_to(1);
        worker.step_or_park_while(None, || probe.less_than(&1));
        assert_eq!(checkpoint.save_every(worker, Duration::MAX), Ok(false));
        checkpoint.save(worker)
    });
    assert!(results.iter().all(|result| *result == results[0]));
    results[0].clone().map(|()| seen.try_iter().collect())
}

fn batch(readings: impl IntoIterator<Item = Reading<String>>) -> Observations {
    let mut batch = Observations::new();
    readings.into_iter().for_each(|it| batch.push(&it.key, it.time, &it.values));
    batch
}

fn predictions(forecasts: &Forecasts) -> Vec<Prediction<String>> {
    forecasts.iter().map(Prediction::from).collect()
}

/// What a plain loop makes of the steps before `end`, sorted.
fn uninterrupted<M: Model>(config: &FleetConfig<M>, end: u32) -> Vec<Prediction<String>> {
    let readings = (0..end).flat_map(|step| (0..KEYS).map(move |key| reading(key, step)));
    let mut made = predictions(&Fleet::new(config.clone()).learn(&[batch(readings)]).0);
    made.sort();
    made
}

/// `config`, set to hold readings back.
fn timed<M: Model>(config: FleetConfig<M>) -> FleetConfig<M> {
    let config = config.with_lateness(Duration::from_secs(3));
    config.with_resampling(Duration::from_secs(2), &[Aggregate::Mean], 1).unwrap()
}

fn windowed() -> FleetConfig<Windowed<EplLearner>> {
    let learner = |inputs| EplLearner::new(&ModelSpec::new("epl-krls"), inputs);
    let model = |shape| Windowed::new(shape, Window::default(), learner);
    FleetConfig::with_model(Layout::new(&["x"]).unwrap(), model).unwrap()
}

fn assert_resumes<M: Model>(chain: Chain<M>, config: FleetConfig<M>) {
    let (config, folder, mut found) = (timed(config), tempfile::tempdir().unwrap(), Vec::new());
    for (workers, end) in [(2, 41), (3, 90), (1, 133), (4, 160)] {
        found.extend(resume((chain, &config), folder.path(), workers, end).unwrap());
    }
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 6, "a lock, a manifest and four parts");
    found.sort();
    assert!(found == uninterrupted(&config, 160) && found.len() > 400);
}

#[test]
fn every_operator_resumes_on_another_number_of_workers() {
    assert_resumes(fused, config("auto"));
    assert_resumes(
        |readings, config| {
            readings.order(config).0.resample(config).0.learn(config).0.score(config).0
        },
        config("fancfis"),
    );
    assert_resumes(
        |readings, config| {
            let steps = readings.order(config).0.resample(config).0;
            steps.normalise(config).0.embed(config).0.learn(config).0.score(config).0
        },
        windowed(),
    );
}

/// Every operator that has state, side by side.
fn all_at_once<'s>(
    readings: StreamVec<'s, u32, Reading<String>>,
    config: &FleetConfig<Windowed<EplLearner>>,
) -> Predictions<'s> {
    let batches = readings.clone().map(|reading| batch([reading]));
    let flat = batches.forecast(config.clone()).0.flat_map(|made| predictions(&made));
    let steps = readings.clone().order(config).0.resample(config).0;
    let embedded = steps.clone().normalise(config).0.embed(config).0;
    flat.concat(fused(readings, config))
        .concat(steps.learn(config).0.score(config).0)
        .concat(embedded.learn(config).0.score(config).0)
}

/// A copy of a checkpoint that an earlier release saved, after 12 steps unless a test says
/// otherwise. None is ever made again.
fn fixture(name: &str) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    let saved = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/library").join(name);
    for name in ["manifest", "part-1-0"] {
        fs::copy(saved.join(name), folder.path().join(name)).unwrap();
    }
    folder
}

#[test]
fn every_operator_restores_from_every_format() {
    let config = timed(windowed());
    let before = uninterrupted(&config, 12);
    let expected = uninterrupted(&config, 20).into_iter().filter(|made| !before.contains(made));
    let expected = Vec::from_iter(expected.flat_map(|made| vec![made; 4]));
    for name in ["version-1", "version-2/windowed", "version-3/windowed", "version-4/windowed"] {
        let mut found = resume((all_at_once, &config), fixture(name).path(), 2, 20).unwrap();
        found.sort();
        assert_eq!((found.len(), expected.len()), (96, 96), "{name}");
        for (found, expected) in found.iter().zip(&expected) {
            assert_eq!((&found.key, found.time), (&expected.key, expected.time), "{name}");
            assert!((found.steps[0].value - expected.steps[0].value).abs() < 1e-6, "{name}");
            let has_interval = |made: &Prediction<String>| made.steps[0].interval.is_some();
            assert_eq!(has_interval(found), has_interval(expected), "{name}");
        }
    }
}

/// Each release saved one key of every model after 400 steps, and wrote in `next.txt` what each
/// then forecast at the next 20. `auto` may forecast otherwise, but no worse than a fresh start.
#[test]
fn every_built_in_model_restores_from_the_released_formats() {
    const MODELS: [&str; 9] = [
        "auto",
        "fancfis",
        "epl-krls",
        "rancfis",
        "ancfis-elm",
        "ancfis",
        "ancfis-online",
        "last-value",
        "seasonal-naive",
    ];
    for name in ["version-1/models", "version-2/models"] {
        let folder = fixture(name);
        let mut found = on_workers(2, move |worker| {
            let (mut input, (sender, seen)) = (InputHandleVec::new(), mpsc::channel());
            let (_checkpoint, ()) =
                Checkpoint::dataflow::<u32, _>(worker, folder.path(), |scope| {
                    let readings: StreamVec<_, Reading<u32>> = input.to_stream(scope);
                    for (place, model) in MODELS.into_iter().enumerate() {
                        let (predictions, sender) =
                            (readings.clone().forecast(config(model)).0, sender.clone());
                        predictions
                            .inspect(move |made| sender.send((place, made.clone())).unwrap());
                    }
                })
                .unwrap();
            (400..420)
                .filter(|_| worker.index() == 0)
                .for_each(|step| input.send(Reading::new(7_u32, [value(1, step)])));
            drop((input, sender));
            seen
        });
        let mut found = Vec::from_iter(found.drain(..).flatten());
        found.sort_by_key(|(place, _)| *place);
        let expected = fs::read_to_string(format!(
            "{}/tests/library/{name}/next.txt",
            env!("CARGO_MANIFEST_DIR")
        ))
        .unwrap();
        assert_eq!((found.len(), expected.lines().count()), (180, 180), "{name}");
        for ((place, made), expected) in found.iter().zip(expected.lines()) {
            let (model, step) = (MODELS[*place], made.steps[0]);
            let is_trained = !made.warming && made.expected.is_some() && step.interval.is_some();
            assert!(is_trained, "{model} of {name}: {made:?}");
            // Another CPU may round differently.
            let is_same = (step.value - expected.parse::<f64>().unwrap()).abs() < 1e-4;
            assert!(is_same || model == "auto", "{model} of {name}");
        }
        let later = batch((400..420).map(|step| Reading::new(String::new(), [value(1, step)])));
        let fresh = predictions(&Fleet::new(config("auto")).learn(&[later]).0);
        let error: f64 = found[1..20].iter().filter_map(|(_, made)| made.error()).sum();
        assert!(error <= fresh.iter().filter_map(Prediction::error).sum(), "{name}: {error}");
    }
}

/// Every operator that stores a whole model, side by side.
fn whole_models<'s, M: Model>(
    readings: StreamVec<'s, u32, Reading<String>>,
    config: &FleetConfig<M>,
) -> Predictions<'s> {
    let batches = readings.clone().map(|reading| batch([reading]));
    let flat = batches.forecast(config.clone()).0.flat_map(|made| predictions(&made));
    let staged = readings.clone().order(config).0.learn(config).0.score(config).0;
    flat.concat(fused(readings, config)).concat(staged)
}

/// A user's model, with a built-in one inside. It forecasts the last value plus the sum of all.
#[derive(Clone, Serialize, Deserialize)]
struct Total {
    sum: f64,
    last: AnyModel,
}

impl Model for Total {
    fn shape(&self) -> Shape {
        Shape::UNIVARIATE
    }

    fn learn(&mut self, values: &[f64]) {
        self.sum += values[0];
        self.last.learn(values);
    }

    fn forecast(&mut self, forecasts: &mut [f64]) {
        self.last.forecast(forecasts);
        forecasts[0] += self.sum;
    }
}

fn own<M: Model>(wrap: fn(Total) -> M) -> FleetConfig<M> {
    let last = |shape| ModelSpec::new("last-value").build(shape);
    let model = |shape| last(shape).map(|last| wrap(Total { sum: 0.0, last }));
    let config = FleetConfig::with_model(Layout::new(&["x"]).unwrap(), model).unwrap();
    config.with_lateness(Duration::from_secs(3))
}

/// The next release of [`Total`], which also adds the number of values that it has learned.
#[derive(Clone, Serialize, Deserialize)]
struct Counted {
    count: u32,
    total: Total,
}

impl Model for Counted {
    const STATE_VERSION: u16 = 2;

    fn migrate<'de, D: Deserializer<'de>>(version: u16, stored: D) -> Result<Counted, D::Error> {
        assert_eq!(version, 1);
        Total::deserialize(stored).map(|total| Counted { count: 100, total })
    }

    fn shape(&self) -> Shape {
        Shape::UNIVARIATE
    }

    fn learn(&mut self, values: &[f64]) {
        self.count += 1;
        self.total.learn(values);
    }

    fn forecast(&mut self, forecasts: &mut [f64]) {
        self.total.forecast(forecasts);
        forecasts[0] += f64::from(self.count);
    }
}

/// Checks that three operators each forecast as [`Total`] does at these `steps`, plus an `extra`.
fn assert_totals(found: &[Prediction<String>], steps: Range<u32>, extra: fn(u32) -> u32) {
    assert_eq!(found.len(), 3 * KEYS as usize * steps.len());
    for made in found {
        let step = steps.clone().find(|step| made.time == Time::Number((*step).into())).unwrap();
        let key = made.key.parse().unwrap();
        let sum: f64 = (0..=step).map(|step| value(key, step)).sum();
        let expected = value(key, step) + sum + f64::from(extra(step));
        assert!((made.steps[0].value - expected).abs() < 1e-9, "{made:?} is not {expected}");
    }
}

#[test]
fn a_model_with_plain_derives_restores_from_every_format() {
    for name in ["version-2/own-model", "version-3/own-model", "version-4/own-model"] {
        let found = resume((whole_models, &own(|total| total)), fixture(name).path(), 2, 20);
        assert_totals(&found.unwrap(), 9..17, |_| 0);
    }
}

#[test]
fn a_model_gains_a_field_and_its_earlier_release_then_refuses_the_state() {
    let counted = own(|total| Counted { count: 0, total });
    for folder in ["version-2/own-model", "version-3/own-model"].map(fixture) {
        let resume_to = |end| resume((whole_models, &counted), folder.path(), 2, end).unwrap();
        assert_totals(&resume_to(16), 9..13, |step| 100 + step - 8);

        let files = || {
            let paths = fs::read_dir(&folder).unwrap().map(|entry| entry.unwrap().path());
            BTreeMap::from_iter(paths.map(|path| (path.clone(), fs::read(path).unwrap())))
        };
        let before = files();
        let error = resume((whole_models, &own(|total| total)), folder.path(), 2, 20).unwrap_err();
        for words in ["version 2 of", "Total, and this release reads up to 1; upgrade"] {
            assert!(error.to_string().contains(words), "{error}");
        }
        assert!(files() == before);

        assert_totals(&resume_to(20), 13..17, |step| 100 + step - 8);
    }
}

/// The first time that a restart forecasts, or its error, after `harm` has come to its folder.
fn after(harm: impl FnOnce(&Path), config: FleetConfig) -> Result<Time, String> {
    let folder = tempfile::tempdir().unwrap();
    resume((fused, &crate::config("last-value")), folder.path(), 2, 4).unwrap();
    harm(folder.path());
    let made = resume((fused, &config), folder.path(), 3, 6).map_err(|error| error.to_string())?;
    Ok(made.iter().min().unwrap().time)
}

#[test]
fn what_a_crash_in_a_save_leaves_is_passed_over() {
    let half_written = |folder: &Path| {
        for name in ["part-2-0", "part-2-7", "manifest.pending"] {
            fs::write(folder.join(name), "FOREF").unwrap();
        }
    };
    assert_eq!(after(half_written, config("last-value")), Ok(Time::Number(5.0)));
}

#[test]
fn a_folder_that_cannot_be_restored_fails_every_worker() {
    let assert_fails = |harm: fn(&Path), words: &str| {
        let error = after(harm, config("last-value")).unwrap_err();
        assert!(error.contains(words), "{error}");
    };
    assert_fails(|at| fs::remove_file(at.join("manifest")).unwrap(), "manifest: No such file");
    assert_fails(
        |at| fs::write(at.join("part-1-1"), "FOREF").unwrap(),
        "part-1-1: it is cut short",
    );
    assert_fails(
        |at| fs::rename(at.join("part-1-1"), at.join("part-1-0")).unwrap(),
        "not the file",
    );
    let later_format = |at: &Path| {
        let mut file = fs::read(at.join("part-1-1")).unwrap();
        file[8] = 99;
        fs::write(at.join("part-1-1"), file).unwrap();
    };
    assert_fails(later_format, "format version 99, and this release reads up to 8; upgrade");
    assert_fails(|at| fs::create_dir(at.join("generation-1")).unwrap(), "the foreflow program");
    assert_fails(|at| fs::create_dir(at.join("part-2-1")).unwrap(), "cannot write");

    let other = FleetConfig::new(Layout::new(&["y"]).unwrap(), &ModelSpec::new("auto")).unwrap();
    let error = after(|_| (), other).unwrap_err();
    assert!(error.contains("forecast of x") && error.contains("forecast of y"), "{error}");
}

#[test]
fn calls_that_would_make_a_wrong_checkpoint_are_refused() {
    let folder = tempfile::tempdir().unwrap();
    let errors = on_workers(1, move |worker| {
        let mut input = InputHandleVec::new();
        let (mut checkpoint, ()) = Checkpoint::dataflow(worker, folder.path(), |scope| {
            fused(input.to_stream(scope), &config("last-value"));
        })
        .unwrap();
        input.send_batch(&mut vec![reading(0, 0)]);
        let under_way = checkpoint.save(worker).unwrap_err();
        let in_use = Checkpoint::dataflow::<u32, _>(worker, folder.path(), |_| ()).unwrap_err();
        let differential =
            Checkpoint::dataflow::<u32, _>(worker, folder.path().join("d"), |scope| {
                scope
                    .new_collection_from([reading(0, 0)])
                    .1
                    .forecast(config("last-value"), 1)
                    .0
                    .latest();
            });
        [under_way, in_use, differential.unwrap_err()]
    });
    for (error, words) in errors[0].iter().zip(["under way", "is using", "differential"]) {
        assert!(error.to_string().contains(words), "{error}");
    }
}

#[test]
fn a_worker_that_has_left_is_an_error_and_no_hang() {
    let folder = tempfile::tempdir().unwrap();
    let results = on_workers(2, move |worker| {
        let (mut checkpoint, ()) = Checkpoint::dataflow::<u32, _>(worker, folder.path(), |_| ())?;
        if worker.index() == 0 { checkpoint.save(worker) } else { Ok(()) }
    });
    assert!(results[0].as_ref().unwrap_err().to_string().contains("worker 1 has stopped"));
}
