//! The four models, through their specs.

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg32;

use crate::{AnyModel, Model, ModelSpec, Shape};

const NAMES: [&str; 4] = ["ancfis", "ancfis-online", "ancfis-elm", "rancfis"];

fn build(spec: ModelSpec) -> AnyModel {
    spec.build(Shape::UNIVARIATE).unwrap()
}

fn chaos() -> impl Iterator<Item = f64> {
    std::iter::successors(Some(0.3), |x: &f64| Some(3.9 * x * (1.0 - x)))
}

/// Learns `series`, and returns the mean absolute error over its last 100 values.
fn final_error(model: &mut AnyModel, series: impl Iterator<Item = f64>) -> f64 {
    let errors: Vec<f64> = series
        .map(|value| {
            let mut next = [0.0];
            model.forecast(&mut next);
            model.learn(&[value]);
            (value - next[0]).abs()
        })
        .collect();
    errors[errors.len() - 100..].iter().sum::<f64>() / 100.0
}

#[test]
fn rules_fit_a_curve_that_no_line_can() {
    let error = |spec: ModelSpec| {
        final_error(&mut build(spec.set("dimension", 1).set("ridge", 1e-9)), chaos().take(600))
    };
    let line = error(ModelSpec::new("rancfis").set("sets", 1));
    for name in NAMES {
        let curve = error(ModelSpec::new(name).set("sets", 5));
        assert!(curve < 0.5 * line, "{name}: {curve} against {line}");
    }
}

#[test]
fn training_the_sets_lowers_the_training_error() {
    let error = |seed: u64, epochs: usize, search: &str| {
        let spec =
            ModelSpec::new("ancfis").set("seed", seed).set("epochs", epochs).set("search", search);
        let spec =
            spec.set("dimension", 1).set("step", 0.05).set("warmup", 100).set("frozen", true);
        final_error(&mut build(spec), chaos().take(100).chain(chaos().take(101)))
    };
    for search in ["cold", "warm"] {
        let [before, after] =
            [1, 20].map(|epochs| (0..8).map(|seed| error(seed, epochs, search)).sum::<f64>());
        assert!(after < 0.8 * before, "{search}: {after} against {before}");
    }
}

#[test]
fn online_sets_go_on_moving() {
    let mut model = build(ModelSpec::new("ancfis-online").set("dimension", 3).set("step", 0.05));
    let [early, late] = [(); 2].map(|()| {
        final_error(&mut model, chaos().take(1000));
        model.describe().rules[0].split(", then").next().unwrap().to_owned()
    });
    assert_ne!(early, late);
}

#[test]
fn a_batch_learner_follows_a_change_only_if_it_retrains() {
    let series =
        || (0..900).map(|step| (f64::from(step) * if step < 300 { 0.3 } else { 1.9 }).sin());
    for name in ["ancfis", "rancfis"] {
        let spec = ModelSpec::new(name).set("frozen", true).set("delay", 1).set("dimension", 2);
        let [never, often] = [0, 150]
            .map(|retrain| final_error(&mut build(spec.clone().set("retrain", retrain)), series()));
        assert!(never > 0.5 && often < 0.02, "{name}: {never} and {often}");
    }
}

#[test]
fn results_depend_on_the_seed_and_survive_a_round_trip() {
    for name in NAMES {
        let spec = |seed: u64| ModelSpec::new(name).set("seed", seed).set("retrain", 250);
        let [mut first, mut again, mut other] = [1, 1, 2].map(|seed| build(spec(seed)));
        for model in [&mut first, &mut again, &mut other] {
            final_error(model, chaos().take(333));
        }
        again = bincode::deserialize(&bincode::serialize(&again).unwrap()).unwrap();
        let errors =
            [first, again, other].map(|mut model| final_error(&mut model, chaos().take(500)));
        assert!(errors[0] == errors[1] && errors[0] != errors[2], "{name}: {errors:?}");
    }
}

#[test]
fn every_design_learns_how_two_variates_drive_each_other() {
    let designs = ["dot", "projected", "complex", "modulus"].map(|name| ("interference", name));
    let mut errors = Vec::new();
    for (parameter, value) in designs.into_iter().chain([("consequent", "pooled")]) {
        let spec =
            ModelSpec::new("ancfis").set(parameter, value).set("delay", 1).set("dimension", 3);
        let mut model = spec.build(Shape::new(2, 2).unwrap()).unwrap();
        let (mut random, mut state, mut next, mut error) =
            (Pcg32::seed_from_u64(1), [0.0; 2], [0.0; 2], 0.0);
        for step in 0..500 {
            state = [0.3 * (state[0] + state[1]), random.random()];
            model.forecast(&mut next);
            error += if step < 400 { 0.0 } else { (state[0] - next[0]).abs() / 100.0 };
            model.learn(&state);
        }
        // Alone, the first variate could not be forecast to better than 0.075.
        assert!(error < 0.04 && !errors.contains(&error), "{value}: {error}");
        assert_eq!((model.rule_count(), model.describe().rules.len()), (4, 4));
        errors.push(error);
    }
}

#[test]
fn an_input_at_its_minimum_does_not_silence_the_rules() {
    for name in NAMES {
        let spec = ModelSpec::new(name).set("dimension", 1).set("ridge", 1e-9);
        let mut model = spec.build(Shape::new(2, 1).unwrap()).unwrap();
        let (mut next, mut error) = ([0.0], 0.0);
        for (step, value) in chaos().take(600).enumerate() {
            model.forecast(&mut next);
            error += if step < 500 { 0.0 } else { (value - next[0]).abs() / 100.0 };
            model.learn(&[value, 0.0]);
        }
        // Silent rules would forecast the minimum, which is 0.5 from the mean.
        assert!(error < 0.3, "{name}: {error}");
    }
}

/// Seeded mixtures of parameters and of awkward values.
#[test]
fn any_parameters_give_finite_forecasts_for_any_values() {
    let options: [(&str, &[&str]); 8] = [
        ("sets", &["1", "2", "3"]),
        ("delay", &["1", "7", "autocorrelation", "mutual-information"]),
        ("dimension", &["1", "3", "cao", "false-neighbours", "prediction-error"]),
        ("interference", &["dot", "projected", "complex", "modulus"]),
        ("consequent", &["linear", "constant", "pooled"]),
        ("warmup", &["16", "40"]),
        ("frozen", &["true", "false"]),
        ("retrain", &["0", "1", "30"]),
    ];
    let odd = [f64::NAN, f64::INFINITY, f64::MAX, f64::MIN, 1e-320, 0.0];
    let mut random = Pcg32::seed_from_u64(3);
    for name in NAMES.into_iter().cycle().take(160) {
        let spec = options.iter().fold(ModelSpec::new(name), |spec, (name, values)| {
            spec.set(*name, values[random.random_range(0..values.len())])
        });
        let variates = random.random_range(1..=2);
        let shape = Shape::new(variates, random.random_range(1..=variates)).unwrap();
        let (mut model, share) = (spec.build(shape).unwrap(), random.random::<f64>().powi(3));
        let mut forecasts = vec![0.0; 3 * shape.targets()];
        model.learn(&vec![1.0; variates]);
        for _ in 0..100 {
            let mut value = || match random.random_bool(share) {
                true => odd[random.random_range(0..odd.len())],
                false => random.random(),
            };
            model.learn(&[value(), value()][..variates]);
            model.forecast(&mut forecasts);
            assert!(forecasts.iter().all(|value| value.is_finite()), "{spec:?}: {forecasts:?}");
        }
    }
}
