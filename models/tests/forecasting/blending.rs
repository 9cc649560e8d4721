//! The members of the default model, and the parameters that choose them.

use foreflow_models::{Model, Shape};

use crate::support::{Run, forecaster, noise, noisy_sine, spec};

/// The logistic map, which no linear rule can follow.
fn chaos() -> impl Iterator<Item = f64> {
    std::iter::successors(Some(0.3), |x: &f64| Some(3.9 * x * (1.0 - x)))
}

/// Noise that rings, with no fixed phase for a season to hold.
fn ringing(seed: u64) -> impl Iterator<Item = f64> {
    noise(seed).scan([0.0; 2], |last, noise| {
        *last = [1.2 * last[0] - 0.8 * last[1] + noise, last[0]];
        Some(50.0 + last[0])
    })
}

#[test]
fn each_fuzzy_member_does_work_that_the_others_cannot() {
    let cases: [(Vec<f64>, _, _); 2] = [
        (chaos().take(2000).collect(), "fancfis", 0.2),
        (ringing(1).take(2000).collect(), "epl-krls", 0.97),
    ];
    for (series, rest, share) in cases {
        let error = |model: &str| Run::of(model, 1, series.clone()).error(1, 1000..2000);
        let ratio =
            error("auto") / error(&format!("auto members={rest}+last-value+seasonal-naive"));
        assert!(ratio < share, "beside {rest}: {ratio}");
    }
}

#[test]
fn the_weight_moves_to_the_member_that_suits_the_stream_now() {
    let mut forecaster = forecaster("auto", 1, 1);
    let mut blend_after = |series: Vec<f64>| {
        Run::on(&mut forecaster, series.chunks(1));
        forecaster.model().describe().blend.join("\n")
    };
    let blend = blend_after(noisy_sine(24.0, 2).take(1500).collect());
    assert!(blend.contains("epl-krls has 0%") && blend.contains("last-value has 0%"), "{blend}");
    let blend = blend_after(chaos().map(|value| 40.0 + 20.0 * value).take(3000).collect());
    assert!(blend.contains("epl-krls has 100%"), "{blend}");
}

#[test]
fn a_lone_member_forecasts_as_the_model_of_its_name() {
    for name in ["fancfis", "last-value"] {
        let [member, model] = [&format!("auto members={name}"), name]
            .map(|model| Run::of(model, 3, noisy_sine(24.0, 3).take(400)));
        for (member, model) in member.records.iter().zip(&model.records) {
            assert!((member.steps[2].value - model.steps[2].value).abs() < 1e-9, "{name}");
        }
    }
}

#[test]
fn wrong_parameters_are_refused_with_the_way_out() {
    let cases = [
        ("auto members=arima", "one or more of fancfis, epl-krls, last-value, seasonal"),
        ("auto measure=type2", "one of pappis1"),
        ("auto period=1440 window=100", "from 1441"),
        ("fancfis sets=0", "from 1 to 64"),
    ];
    for (model, advice) in cases {
        let message = spec(model).build(Shape::UNIVARIATE).unwrap_err().to_string();
        assert!(message.contains(advice), "{message}");
    }
    let message = spec("auto").build(Shape::new(100, 100).unwrap()).unwrap_err().to_string();
    assert!(message.contains("fewer inputs or targets"), "{message}");
}
