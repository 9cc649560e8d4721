//! What each model keeps of its input, and the forecasters that are rebuilt from it.

use foreflow_models::{
    EplLearner, ForecastSettings, Forecaster, Model, ModelSpec, Shape, Window, Windowed,
};

use crate::support::{Run, noisy_sine, spec};

/// A model, and the steps that it keeps of a target and of another input.
const KEPT: [(&str, usize, usize); 15] = [
    ("auto", 896, 256),
    ("fancfis", 896, 256),
    ("fancfis window=100", 100, 256),
    ("fancfis form=published", 200, 200),
    ("epl-krls", 4, 1),
    ("epl-krls form=published dimension=3 delay=5", 11, 11),
    ("epl-krls dimension=cao warmup=2000", 1000, 1000),
    ("rancfis", 200, 200),
    ("ancfis-elm", 200, 200),
    ("rancfis warmup=50", 50, 50),
    ("ancfis", 200, 200),
    ("ancfis-online", 200, 200),
    ("seasonal-naive", 896, 0),
    ("seasonal-naive period=24", 24, 0),
    ("last-value", 1, 0),
];

/// The values lie on a binary grid, so that a history of 24 bits a value keeps them as they are.
fn clean(length: usize) -> Vec<[f64; 2]> {
    let on_grid = |(a, b): (f64, f64)| [a, b].map(|value| (value * 4096.0).round() / 4096.0);
    noisy_sine(24.0, 1).zip(noisy_sine(10.0, 2)).map(on_grid).take(length).collect()
}

/// The last rows, with NaN for the values that are older than their variate's number of steps.
fn tail(rows: &[[f64; 2]], target: usize, input: usize) -> Vec<[f64; 2]> {
    let mut tail = Vec::new();
    for (time, [own, other]) in rows.iter().enumerate() {
        let age = rows.len() - time;
        if age <= target || age <= input {
            let kept = |value: f64, steps| if age <= steps { value } else { f64::NAN };
            tail.push([kept(*own, target), kept(*other, input)]);
        }
    }
    tail
}

fn bits(values: &[f64]) -> Vec<u64> {
    values.iter().map(|value| value.to_bits()).collect()
}

fn shape() -> Shape {
    Shape::new(2, 1).unwrap()
}

fn assert_keeps(mut model: impl Model, name: &str, target: usize, input: usize) {
    let rows = clean(1000);
    for seen in 0..=rows.len() {
        if [0, 1, 3, 150, 1000].contains(&seen) {
            let expected = tail(&rows[..seen], target, input);
            assert!(bits(&model.history()) == bits(expected.as_flattened()), "{name}, at {seen}");
        }
        rows.get(seen).into_iter().for_each(|row| model.learn(row));
    }
}

#[test]
fn the_history_is_the_tail_of_a_clean_input() {
    assert!(ModelSpec::NAMES.iter().all(|name| KEPT.iter().any(|kept| kept.0 == *name)));
    for (model, target, input) in KEPT {
        assert_keeps(spec(model).build(shape()).unwrap(), model, target, input);
    }
    let window = Window::default().with_embedding(4, 2).unwrap();
    let learner = |inputs| EplLearner::new(&ModelSpec::new("epl-krls"), inputs);
    assert_keeps(Windowed::new(shape(), window, learner).unwrap(), "Windowed", 7, 7);
}

#[test]
fn a_variate_that_starts_late_is_unknown_before_then() {
    let rows = [[1.0, f64::NAN], [2.0, f64::INFINITY], [3.0, 30.0]];
    let expected = [1.0, f64::NAN, 2.0, f64::NAN, 3.0, 30.0];
    for name in ["auto", "epl-krls", "epl-krls dimension=cao", "rancfis"] {
        let mut model = spec(name).build(shape()).unwrap();
        rows.iter().for_each(|row| model.learn(row));
        assert_eq!(bits(&model.history()), bits(&expected), "{name}");
    }
}

#[test]
fn a_rebuilt_forecaster_is_a_fresh_one_that_has_observed_the_tail() {
    let settings = ForecastSettings::default().with_horizon(3).unwrap().with_level(0.8).unwrap();
    let build = |model| spec(model).build(shape()).unwrap();
    let rows = clean(1000);
    for (model, target, input) in KEPT {
        let mut old = Forecaster::new(build(model), settings);
        Run::on(&mut old, &rows);
        for next in [model, "auto"] {
            let mut fresh = Forecaster::new(build(next), settings);
            Run::on(&mut fresh, tail(&rows, target, input));
            let [rebuilt, fresh] =
                [old.rebuilt(build(next)), fresh].map(|state| bincode::serialize(&state).unwrap());
            assert!(rebuilt == fresh, "from {model} to {next}");
        }
    }
}
