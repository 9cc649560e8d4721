//! The kernels against their twins, and the stream form against what defeats the published one.

use nalgebra::DMatrix;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use super::kernels::{self, scalar};
use super::stream::StreamLearner;
use super::stream_frame::Scale;
use super::stream_krls::{Consequent, Workspace};
use crate::fuzzy::Measure;
use crate::lanes::LANES;
use crate::{AnyModel, Model, ModelSpec, Shape};

fn spec(settings: &[(&str, &str)]) -> ModelSpec {
    settings.iter().fold(ModelSpec::new("epl-krls"), |spec, (name, value)| spec.set(*name, value))
}

fn model(settings: &[(&str, &str)]) -> AnyModel {
    spec(settings).build(Shape::UNIVARIATE).unwrap()
}

/// The logistic map, which is chaotic and exactly predictable one step ahead.
fn chaos() -> impl Iterator<Item = f64> {
    std::iter::successors(Some(0.3), |x: &f64| Some(3.9 * x * (1.0 - x)))
}

/// Learns `series`, and returns the error over it as a share of the last value's.
fn relative_error(model: &mut AnyModel, series: impl Iterator<Item = f64>) -> f64 {
    let (mut error, mut naive, mut last, mut next) = (0.0, 0.0, None, [0.0]);
    for value in series {
        model.forecast(&mut next);
        if let Some(last) = last.replace(value) {
            error += (value - next[0]).abs();
            naive += (value - last).abs();
        }
        model.learn(&[value]);
    }
    error / naive
}

#[test]
fn kernels_agree_with_their_twins() {
    let mut random = Pcg64::seed_from_u64(1);
    let mut draw = |count| (0..count).map(|_| random.random()).collect::<Vec<f64>>();
    let same = |a: &[f64], b: &[f64]| {
        assert!(a.iter().zip(b).all(|(a, b)| (a - b).abs() <= 1e-12 * b.abs()), "{a:?}, {b:?}");
    };
    for size in (LANES..=80).step_by(LANES) {
        let (mut fast, mut slow) = (vec![0.0; size], vec![0.0; size]);
        let (dictionary, input, vector) = (draw(3 * size), draw(3), draw(size));
        for sharpness in [2.0, 300.0] {
            let nearest = kernels::similarities(&dictionary, &input, sharpness, &mut fast);
            same(&[nearest], &[scalar::similarities(&dictionary, &input, sharpness, &mut slow)]);
            same(&fast, &slow);
        }
        let mut matrices = [(); 2].map(|()| vec![0.0; kernels::place(size, 0)]);
        for root in [draw(size), draw(size)] {
            kernels::add_outer(&mut matrices[0], &root, 0.7);
            scalar::add_outer(&mut matrices[1], &root, 0.7);
        }
        same(&matrices[0], &matrices[1]);
        let form = kernels::multiply(&matrices[0], &vector, &mut fast);
        same(&[form], &[scalar::multiply(&matrices[0], &vector, &mut slow)]);
        kernels::mix(&mut fast, 0.3, &vector, 2.0);
        scalar::mix(&mut slow, 0.3, &vector, 2.0);
        same(&fast, &slow);
    }
}

#[test]
fn entries_come_and_go_and_q_stays_the_inverse_of_their_gram_matrix() {
    let (mut random, mut work) = (Pcg64::seed_from_u64(2), Workspace::default());
    let mut consequent = Consequent::new(vec![Scale::default(); 3].into(), 1);
    for _ in 0..200 {
        let input: [f64; 3] = random.random();
        consequent.compare(&input, 0.2, &mut work);
        consequent.admit(&input, 1e-3, &mut work);
        consequent.update(&[random.random()], 0.1, &mut work);
        while consequent.entries() > 17 {
            consequent.evict(random.random_range(0..18), &mut work);
        }
    }
    let krls = &consequent.krls;
    let gram = DMatrix::from_fn(17, 17, |a, b| {
        let axes = (0..3).map(|axis| krls.dictionary.column(axis));
        let squares: f64 = axes.map(|axis| (axis[a] - axis[b]).powi(2)).sum();
        (-squares / 0.08).exp() + if a == b { 1e-3 } else { 0.0 }
    });
    let inverse = DMatrix::from_fn(17, 17, |a, b| krls.inverse_gram.get(a, b));
    assert!((gram * inverse - DMatrix::identity(17, 17)).amax() < 1e-8);
}

#[test]
fn the_rules_share_one_budget() {
    let (mut random, mut learner) =
        (Pcg64::seed_from_u64(3), StreamLearner::new(4, 1, Measure::Ralescu2));
    for (budget, steps) in [(48, 5000), (12, 500)] {
        learner.set_budget(budget);
        for _ in 0..steps {
            let input: [f64; 4] = random.random();
            learner.learn(&input, &[input[0] * input[1]]);
            assert!(learner.entries() <= budget);
        }
        assert_eq!(learner.entries(), budget);
    }
}

#[test]
fn every_measure_evolves_several_rules_and_learns_chaos() {
    for (name, _) in Measure::ALL {
        let mut model = model(&[("measure", name)]);
        let slow = |step: u32| (f64::from(step) / 15.0).sin() + 0.3 * (f64::from(step) / 2.0).sin();
        relative_error(&mut model, (0..1500).map(slow));
        assert!(model.rule_count() > 1, "{name}");
        assert_eq!(model.describe().rules.len(), model.rule_count());
        relative_error(&mut model, chaos().take(3000));
        let error = relative_error(&mut model, chaos().skip(3000).take(500));
        assert!(error < 0.3, "{name}: {error}");
    }
}

#[test]
fn rules_are_added_again_after_a_pruning() {
    let (mut model, mut counts) = (model(&[]), vec![0]);
    for step in 0..12_000 {
        let swing = if step / 3000 % 2 == 0 { (f64::from(step) / 15.0).sin() } else { 0.0 };
        model.learn(&[swing + if step % 2 == 0 { 0.05 } else { -0.05 }]);
        counts.push(model.rule_count());
    }
    let pruned = counts.windows(2).position(|pair| pair[1] < pair[0]).unwrap();
    assert!(counts[pruned..].windows(2).any(|pair| pair[1] > pair[0]));
    assert!(counts[100..].iter().all(|count| *count > 0));
}

#[test]
fn a_walk_that_leaves_every_dictionary_costs_little() {
    let mut random = Pcg64::seed_from_u64(4);
    let walk = (0..20_000).scan(0.0, |level, _| {
        *level += random.random_range(-1.0..1.02);
        Some(*level)
    });
    let error = relative_error(&mut model(&[]), walk);
    assert!(error < 1.05, "{error}");
}

#[test]
fn it_recovers_from_flat_stretches_spikes_and_changes_of_scale() {
    for set in ["gaussian", "discrete", "polling", "interval-agreement"] {
        for measure in ["mcculloch", "jaccard_gt2"] {
            let (mut model, mut next) = (model(&[("set", set), ("measure", measure)]), [0.0; 3]);
            for (offset, gain) in [(0.0, 1.0), (1e9, 1e6), (-5.0, 1e-3)] {
                let upsets = [f64::MAX, f64::MIN, f64::NAN, 1e-300, f64::INFINITY];
                for value in std::iter::repeat_n(offset, 300).chain(upsets) {
                    model.learn(&[value]);
                    model.forecast(&mut next);
                    assert!(next.iter().all(|value| value.is_finite()), "{set}, {measure}");
                }
                let series = || chaos().map(|x| offset + gain * x);
                relative_error(&mut model, series().take(4000));
                let error = relative_error(&mut model, series().skip(4000).take(300));
                assert!(error < 0.4, "{set}, {measure}, gain {gain}: {error}");
            }
        }
    }
}

#[test]
fn state_is_bounded_and_survives_a_round_trip() {
    for (form, steps) in [("stream", 30_000), ("published", 300)] {
        let mut model = model(&[("form", form), ("measure", "yang_lin")]);
        relative_error(&mut model, chaos().take(steps));
        let bytes = bincode::serialize(&model).unwrap();
        assert!(form == "published" || bytes.len() < 60_000, "{}", bytes.len());
        let mut copy: AnyModel = bincode::deserialize(&bytes).unwrap();
        let error = relative_error(&mut model, chaos().take(300));
        assert_eq!(error.to_bits(), relative_error(&mut copy, chaos().take(300)).to_bits());
    }
}

#[test]
fn an_input_that_foretells_the_target_is_used() {
    for form in ["stream", "published"] {
        let spec = spec(&[("form", form), ("dimension", "1")]);
        let mut model = spec.build(Shape::new(2, 1).unwrap()).unwrap();
        let (mut random, mut cause, mut error, mut next) =
            (Pcg64::seed_from_u64(5), 0.0, 0.0, [0.0]);
        for step in 0..1200 {
            let effect = cause * cause;
            model.forecast(&mut next);
            error += if step < 1000 { 0.0 } else { f64::abs(effect - next[0]) / 200.0 };
            cause = random.random();
            model.learn(&[effect, cause]);
        }
        assert!(error < 0.05, "{form}: {error}");
    }
}

#[test]
fn sets_and_measures_that_do_not_go_together_are_refused() {
    let cases: [(&[_], _); 6] = [
        (&[("measure", "zeng_li"), ("type", "1")], "give type=interval"),
        (&[("measure", "jaccard"), ("type", "general")], "give type=1"),
        (&[("measure", "disco"), ("set", "polling")], "leave out `set`"),
        (&[("normal", "false")], "Gaussian always reaches 1"),
        (&[("set", "discrete"), ("normal", "false")], "needs every α-cut"),
        (&[("universe", "3..4")], "such as 0..1"),
    ];
    for (settings, advice) in cases {
        let message = spec(settings).build(Shape::UNIVARIATE).unwrap_err().to_string();
        assert!(message.contains(advice), "{message}");
    }
}

#[test]
fn a_named_method_chooses_the_embedding_from_the_first_values() {
    let wave = |step: u32| (std::f64::consts::TAU * f64::from(step) / 26.0).sin();
    for (form, measure) in [("stream", "ralescu2"), ("published", "disco")] {
        let with = |delay| {
            model(&[("form", form), ("measure", measure), ("dimension", "2"), ("delay", delay)])
        };
        let (mut chosen, mut given) = (with("autocorrelation"), with("7"));
        for step in 0..300 {
            chosen = bincode::deserialize(&bincode::serialize(&chosen).unwrap()).unwrap();
            chosen.learn(&[wave(step)]);
            given.learn(&[wave(step)]);
            assert_eq!(chosen.describe() == given.describe(), step >= 199, "{form}, step {step}");
        }
    }
}
