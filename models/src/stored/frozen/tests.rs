//! The serde forms of the public types, as the first release wrote them. Each fixture is a
//! forecaster after 70 steps, and what that release then forecast two steps ahead for 20 more.

use crate::{AnyModel, EplKrls, EplLearner, ForecastSettings, Forecaster, Model, ModelSpec};
use crate::{Shape, Step, Windowed};

fn value(step: u32) -> f64 {
    (f64::from(step) / 2.0).sin() + f64::from(step * 7 % 5) / 20.0
}

/// What a `forecaster` says two steps ahead at each of the 20 steps, and whether it was warming.
fn go_on(mut forecaster: Forecaster<impl Model>) -> (Vec<Step>, bool) {
    let (mut made, mut was_warming) = (Vec::new(), false);
    let steps = Vec::from_iter((70..90).map(|step| {
        forecaster.observe(&[value(step)], &mut made);
        was_warming |= made[0].warming;
        made[0].steps[1]
    }));
    (steps, was_warming)
}

/// The total absolute error and pinball loss. A step with no interval counts as one of no width.
fn losses(steps: &[Step]) -> [f64; 2] {
    steps.iter().zip((72..).map(value)).fold([0.0; 2], |[error, pinball], (step, value)| {
        let (lower, upper) = step.interval.unwrap_or((step.value, step.value));
        let miss = (lower - value).max(value - upper).max(0.0);
        [error + (step.value - value).abs(), pinball + 0.05 * (upper - lower) + miss]
    })
}

/// Intervals, and the forecasts of `auto`, may have changed, but must beat a fresh start's.
fn assert_goes_on<M: Model>(name: &str) {
    let path = format!("{}/src/stored/frozen/{name}", env!("CARGO_MANIFEST_DIR"));
    let bytes = std::fs::read(path).unwrap();
    let (stored, expected): (Forecaster<M>, Vec<Step>) = match name.ends_with(".json") {
        true => serde_json::from_slice(&bytes).unwrap(),
        false => bincode::deserialize(&bytes).unwrap(),
    };
    let untrained = ModelSpec::new("auto").build(Shape::UNIVARIATE).unwrap();
    let settings = ForecastSettings::default().with_horizon(2).unwrap();
    let afresh = losses(&go_on(Forecaster::new(untrained, settings)).0);
    let through_bincode = bincode::deserialize(&bincode::serialize(&stored).unwrap()).unwrap();
    let through_json = serde_json::from_value(serde_json::to_value(&stored).unwrap()).unwrap();
    assert_eq!(expected.len(), 20);
    for (steps, was_warming) in [stored, through_bincode, through_json].map(go_on) {
        assert!(!was_warming && steps.iter().all(|step| step.interval.is_some()), "{name}");
        let [error, pinball] = losses(&steps);
        assert!(pinball <= afresh[1], "{name}: {pinball} against {afresh:?}");
        if name.starts_with("auto") {
            assert!(error <= afresh[0], "{name}: {error} against {afresh:?}");
            continue;
        }
        let width = |steps: &[Step]| {
            steps.iter().filter_map(|step| step.interval).map(|ends| ends.1 - ends.0).sum::<f64>()
        };
        let ratio = width(&steps) / width(&expected);
        assert!((0.75..1.25).contains(&ratio), "{name} has lost its calibration: {ratio}");
        for (ours, theirs) in steps.iter().zip(&expected) {
            // Another CPU may round differently.
            assert!((ours.value - theirs.value).abs() < 1e-6, "{name}: {ours:?} is not {theirs:?}");
        }
    }
}

#[test]
fn the_public_types_load_from_their_first_serde_forms() {
    assert_goes_on::<AnyModel>("auto-1.bin");
    assert_goes_on::<AnyModel>("auto-1.json");
    assert_goes_on::<EplKrls>("epl-krls-1.bin");
    assert_goes_on::<Windowed<EplLearner>>("windowed-1.json");
}
