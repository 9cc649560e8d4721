//! Other variates as inputs, and several targets at once.

use foreflow_models::{Model, Shape};

use crate::support::{Run, forecaster, noise, noisy_sine, spec, walk};

#[test]
fn an_input_that_leads_the_target_is_found() {
    let cause: Vec<f64> = walk(1).take(1600).collect();
    for lead in [1, 2, 9] {
        let rows = noise(2)
            .zip(20..1600)
            .map(|(noise, time)| [cause[time - lead] + 0.1 * noise, cause[time]]);
        let error = Run::on(&mut forecaster("auto", 2, 1), rows).relative_error(1, 500..1580);
        assert!(error < 0.3, "a lead of {lead}: {error}");
    }
}

#[test]
fn ten_useless_inputs_cost_little_and_add_no_rules() {
    let mut others: Vec<_> = (10..20).map(walk).collect();
    let row = |own| [own].into_iter().chain(others.iter_mut().flat_map(Iterator::next)).collect();
    let rows: Vec<Vec<f64>> = noisy_sine(24.0, 3).map(row).take(3000).collect();
    let [alone, with_inputs] = [1, 11].map(|variates| {
        let mut forecaster = forecaster("auto", variates, 1);
        let run = Run::on(&mut forecaster, rows.iter().map(|row| &row[..variates]));
        (run.error(1, 300..3000), forecaster.model().rule_count())
    });
    assert!(with_inputs.0 < 1.05 * alone.0, "{with_inputs:?} against {alone:?}");
    assert_eq!(with_inputs.1, alone.1);
}

#[test]
fn an_input_that_vanishes_does_not_stop_the_target() {
    let row = |(time, (own, other))| [own, if time < 500 { other } else { f64::NAN }];
    let rows = noisy_sine(24.0, 4).zip(noisy_sine(24.0, 5)).enumerate().map(row).take(1200);
    let error = Run::on(&mut forecaster("auto", 2, 1), rows).error(1, 600..1200);
    assert!(error < 1.1, "{error}");
}

#[test]
fn several_targets_each_get_their_own_steps() {
    let mut model = spec("auto").build(Shape::new(2, 2).unwrap()).unwrap();
    model.set_horizon(3);
    (0..600)
        .for_each(|time| model.learn(&[f64::from(time % 3), f64::from(1000 + 10 * (time % 5))]));
    let mut forecasts = [0.0; 6];
    model.forecast(&mut forecasts);
    for (found, wanted) in forecasts.iter().zip([0.0, 1.0, 2.0, 1000.0, 1010.0, 1020.0]) {
        assert!((found - wanted).abs() < 0.05, "{forecasts:?}");
    }
}
