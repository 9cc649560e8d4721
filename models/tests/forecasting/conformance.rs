//! What every built-in model and adaptor must do, however good its forecasts are.

use foreflow_models::{
    AnyModel, Description, ForecastSettings, Forecaster, Lagged, Model, ModelSpec, Scaled, Shape,
    Window,
};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use serde::{Deserialize, Serialize};

use crate::field_cases;
use crate::support::{Run, noisy_sine, spec, walk};

/// Every name, the forms of a model that have other state than its default, and the adaptors.
fn models() -> impl Iterator<Item = &'static str> {
    let forms = ["fancfis form=published", "epl-krls form=published", "auto measure=jaccard_gt2"];
    let adapted = ["scaled auto", "lagged epl-krls", "scaled lagged fancfis", "lagged scaled auto"];
    ModelSpec::NAMES.iter().copied().chain(forms).chain(adapted)
}

/// A built-in model behind any adaptors.
#[derive(Clone, Serialize, Deserialize)]
enum Subject {
    Plain(AnyModel),
    Scaled(Box<Scaled<Subject>>),
    Lagged(Box<Lagged<Subject>>),
}

fn build(words: &str, shape: Shape) -> Subject {
    let window = Window::default().with_length(100).unwrap().with_embedding(2, 3).unwrap();
    match words.split_once(' ') {
        Some(("scaled", rest)) => Subject::Scaled(Scaled::new(build(rest, shape), window).into()),
        Some(("lagged", rest)) => {
            let lagged = Lagged::new(shape, window, |wide| Ok(build(rest, wide)));
            Subject::Lagged(lagged.unwrap().into())
        }
        _ => Subject::Plain(spec(words).build(shape).unwrap()),
    }
}

macro_rules! dispatch {
    ($(fn $name:ident($this:ident: $self:ty $(, $argument:ident: $type:ty)?) -> $output:ty;)*) => {
        $(fn $name($this: $self $(, $argument: $type)?) -> $output {
            match $this {
                Subject::Plain(model) => model.$name($($argument)?),
                Subject::Scaled(model) => model.$name($($argument)?),
                Subject::Lagged(model) => model.$name($($argument)?),
            }
        })*
    };
}

impl Model for Subject {
    dispatch! {
        fn shape(self: &Self) -> Shape;
        fn learn(self: &mut Self, values: &[f64]) -> ();
        fn forecast(self: &mut Self, forecasts: &mut [f64]) -> ();
        fn skip(self: &mut Self, steps: u64) -> ();
        fn set_horizon(self: &mut Self, horizon: usize) -> ();
        fn is_warming(self: &Self) -> bool;
        fn rule_count(self: &Self) -> usize;
        fn describe(self: &Self) -> Description;
    }
}

fn forecaster(words: &str, variates: usize, horizon: usize) -> Forecaster<Subject> {
    let settings = ForecastSettings::default().with_horizon(horizon).unwrap();
    Forecaster::new(build(words, Shape::new(variates, 1).unwrap()), settings)
}

/// A season and a walk, each with missing values, and a spike and a shift in the first.
fn eventful(length: usize) -> Vec<[f64; 2]> {
    let row = |(time, (own, other)): (usize, (f64, f64))| {
        let own = own + if time == 330 || time >= 400 { 500.0 } else { 0.0 };
        [if time % 37 == 5 { f64::NAN } else { own }, if time % 23 == 0 { f64::NAN } else { other }]
    };
    noisy_sine(12.0, 1).zip(walk(2)).enumerate().map(row).take(length).collect()
}

/// All that a run said, in a form that is equal only if every bit is.
fn bits(run: &Run) -> Vec<Vec<u8>> {
    let records = run.records.iter();
    records
        .map(|at| bincode::serialize(&(at.expected, at.anomaly, at.warming, &at.steps)).unwrap())
        .collect()
}

fn restored(forecaster: &Forecaster<Subject>) -> Forecaster<Subject> {
    bincode::deserialize(&bincode::serialize(forecaster).unwrap()).unwrap()
}

#[test]
fn every_field_case_stays_finite_and_survives_a_snapshot() {
    for model in models() {
        for (case, rows) in field_cases::all() {
            let mut original = forecaster(model, rows[0].len(), 3);
            let (before, after) = rows.split_at(rows.len().saturating_sub(150).max(2));
            Run::on(&mut original, before).assert_sound(&format!("{model}, {case}"));
            let copy = Run::on(&mut restored(&original), after);
            copy.assert_sound(&format!("{model}, {case}"));
            assert!(bits(&copy) == bits(&Run::on(&mut original, after)), "{model}, {case}");
        }
    }
}

#[test]
fn a_snapshot_at_any_time_goes_on_bit_for_bit() {
    let rows = eventful(520);
    for (model, variates) in models().flat_map(|model| [(model, 1), (model, 2)]) {
        let (mut steady, mut restarted) =
            (forecaster(model, variates, 20), forecaster(model, variates, 20));
        for (time, row) in rows.iter().enumerate() {
            if time < 40
                || time % 11 == 0
                || (329..333).contains(&time)
                || (399..403).contains(&time)
            {
                restarted = restored(&restarted);
            }
            let [one, other] = [&mut steady, &mut restarted].map(|forecaster| {
                forecaster.skip(if time % 110 == 0 { 3 } else { 0 });
                bits(&Run::on(forecaster, [&row[..variates]]))
            });
            assert!(one == other, "{model}, {variates} variates, at {time}");
        }
        let [one, other] = [steady, restarted].map(|state| bincode::serialize(&state).unwrap());
        assert!(one == other, "{model}, {variates} variates");
    }
}

#[test]
fn a_run_is_the_same_on_a_new_thread_and_after_other_keys() {
    for model in models() {
        let run = move || bits(&Run::on(&mut forecaster(model, 2, 2), eventful(450)));
        Run::on(&mut forecaster(model, 1, 2), walk(3).take(300).map(|value| [value]));
        assert!(run() == std::thread::spawn(run).join().unwrap(), "{model}");
    }
}

#[test]
fn no_forecast_depends_on_later_data() {
    for model in models() {
        let rows = eventful(450);
        let whole = bits(&Run::on(&mut forecaster(model, 2, 4), &rows));
        for fork in [10, 150, 331] {
            let mut other = rows.clone();
            other[fork..].as_flattened_mut().iter_mut().for_each(|value| *value = 7.0 - *value);
            let other = Run::on(&mut forecaster(model, 2, 4), &other);
            assert!(whole[..fork] == bits(&other)[..fork], "{model}, before {fork}");
            assert!(whole[fork..] != bits(&other)[fork..], "{model}, after {fork}");
            // What was expected of the first changed value was said before it came.
            let said = other.records[fork - 1].steps[0].value;
            assert_eq!(other.records[fork].expected, Some(said), "{model}, at {fork}");
        }
    }
}

#[test]
fn asking_for_forecasts_changes_nothing() {
    for model in models() {
        let mut asked = build(model, Shape::new(2, 2).unwrap());
        let mut left_alone = asked.clone();
        for (time, row) in eventful(450).iter().enumerate() {
            asked.learn(row);
            asked.forecast(&mut vec![0.0; 2 * (time % 7)]);
            left_alone.learn(row);
        }
        let [one, other] = [asked, left_alone].map(|mut model| {
            let mut forecasts = [0.0; 10];
            model.forecast(&mut forecasts);
            assert!(forecasts.iter().all(|value| value.is_finite()));
            forecasts.map(f64::to_bits)
        });
        assert_eq!(one, other, "{model}");
    }
}

#[test]
fn a_target_without_values_does_not_stop_the_others() {
    for model in models() {
        let built = build(model, Shape::new(3, 2).unwrap());
        let mut forecaster = Forecaster::new(built, ForecastSettings::default());
        let rows = noisy_sine(24.0, 4).take(700).map(|value| [value, f64::NAN, f64::NAN]);
        let run = Run::on(&mut forecaster, rows);
        run.assert_sound(model);
        assert!(!run.records[699].warming, "{model}");
    }
}

#[test]
fn each_rule_that_is_counted_is_described() {
    for model in models() {
        let mut forecaster = forecaster(model, 1, 1);
        assert_eq!(forecaster.model().rule_count(), 0, "{model}");
        Run::on(&mut forecaster, noisy_sine(24.0, 5).take(700).map(|value| [value]));
        let rules = forecaster.model().rule_count();
        assert_eq!(forecaster.model().describe().rules.len(), rules, "{model}");
        assert_eq!(rules == 0, ["last-value", "seasonal-naive"].contains(&model), "{model}");
    }
}

#[test]
fn an_unknown_parameter_is_refused_by_name() {
    for name in ModelSpec::NAMES {
        let error = ModelSpec::new(*name).set("colour", 3).build(Shape::UNIVARIATE).unwrap_err();
        assert!(error.to_string().contains("no parameter `colour`"), "{error}");
    }
}

/// Stretches of ordinary values at any level and scale, or of one value of any kind, each after a
/// gap of any length.
fn stretches() -> impl Strategy<Value = Vec<(u64, Vec<f64>)>> {
    let extreme =
        prop::sample::select(vec![f64::MAX, f64::MIN, 5e-324, 0.0, f64::NAN, f64::INFINITY]);
    let flat = (prop_oneof![extreme, prop::num::f64::ANY], 1..40_usize)
        .prop_map(|(value, length)| vec![value; length]);
    let ordinary = (-300..300, -2.0..2.0, 1..150_usize).prop_map(|(power, level, length)| {
        noisy_sine(6.0, 6)
            .take(length)
            .map(|value| (value + 100.0 * level) * 10_f64.powi(power))
            .collect()
    });
    let gap = prop_oneof![4 => Just(0), 2 => 0..300_u64, 1 => any::<u64>()];
    prop::collection::vec((gap, prop_oneof![flat, ordinary]), 1..12)
}

proptest! {
    #![proptest_config(Config { cases: 24, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn any_numbers_and_gaps_give_finite_forecasts(stretches in stretches(), variates in 1..3_usize) {
        for model in models() {
            let mut forecaster = forecaster(model, variates, 5);
            for (gap, values) in &stretches {
                forecaster.skip(*gap);
                let rows = values.iter().zip(values.iter().rev()).map(|(own, other)| [*own, *other]);
                Run::on(&mut forecaster, rows).assert_sound(model);
            }
            prop_assert_eq!(forecaster.model().describe().rules.len(), forecaster.model().rule_count());
        }
    }
}
