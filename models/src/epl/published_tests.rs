//! The factored consequent against the paper's recursion, and its loops against their twins.

use nalgebra::{DMatrix, DVector};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use super::published_krls::{Expansion, Workspace};
use super::triangular::{self, BATCH, scalar};
use crate::lanes::LANES;
use crate::{EplLearner, ModelSpec};

const WIDTH: f64 = 0.3;
const RIDGE: f64 = 1e-2;

/// Kernel recursive least squares with `Q`, `P` and `θ`, as the paper writes it.
#[derive(Default)]
struct Recursion {
    dictionary: Vec<[f64; 2]>,
    q: DMatrix<f64>,
    p: DMatrix<f64>,
    theta: DVector<f64>,
}

impl Recursion {
    fn similarities(&self, x: [f64; 2]) -> DVector<f64> {
        let squares = |d: &[f64; 2]| (d[0] - x[0]).powi(2) + (d[1] - x[1]).powi(2);
        let kernel = |d| (-squares(d) / (2.0 * WIDTH * WIDTH)).exp();
        DVector::from_vec(self.dictionary.iter().map(kernel).collect())
    }

    fn error(&self, x: [f64; 2], y: f64) -> f64 {
        if y.is_nan() { 0.0 } else { y - self.similarities(x).dot(&self.theta) }
    }

    fn learn(&mut self, x: [f64; 2], y: f64, novel: bool) {
        let (g, e, n) = (self.similarities(x), self.error(x, y), self.dictionary.len());
        let z = &self.q * &g;
        if novel {
            let r = RIDGE + 1.0 - z.dot(&g);
            let z = z.push(-1.0);
            self.dictionary.push(x);
            self.q = self.q.clone().resize(n + 1, n + 1, 0.0) + &z * z.transpose() / r;
            self.p.resize_mut(n + 1, n + 1, 0.0);
            self.p[(n, n)] = 1.0;
            self.theta = self.theta.push(0.0) - z * e / r;
        } else {
            let pz = &self.p * &z;
            let gain = &pz / (1.0 + z.dot(&pz));
            self.p -= &gain * pz.transpose();
            self.theta += &self.q * gain * e;
        }
    }
}

#[test]
fn the_factors_give_the_errors_and_outputs_of_the_papers_recursion() {
    let (mut random, mut work) = (Pcg64::seed_from_u64(1), Workspace::default());
    let mut expansion = Expansion::new(2, 2);
    let mut recursions = [Recursion::default(), Recursion::default()];
    let (mut found, mut wanted) = (Vec::new(), Vec::new());
    for step in 0..400 {
        let (x, novel) = (random.random::<[f64; 2]>(), step == 0 || random.random_bool(0.2));
        let targets =
            [x[0] * x[1], if random.random_bool(0.2) { f64::NAN } else { random.random() }];
        recursions.iter_mut().zip(targets).for_each(|(plain, y)| plain.learn(x, y, novel));
        let errors = recursions.iter().zip(targets).map(|(plain, y)| plain.error(x, y).abs());
        wanted.push(errors.sum::<f64>() / 2.0);

        expansion.compare(&x, WIDTH, &mut work);
        let asked = step % 19 == 0;
        if expansion.push(novel.then_some(&x), targets.into_iter(), &work) || asked {
            expansion.settle(RIDGE, &mut work, |error| found.push(error));
        }
        if asked {
            let x = random.random::<[f64; 2]>();
            expansion.compare(&x, WIDTH, &mut work);
            found.extend(expansion.outputs(&mut work));
            wanted.extend(recursions.iter().map(|plain| -plain.error(x, 0.0)));
        }
    }
    assert_eq!(found.len(), wanted.len());
    for (found, wanted) in found.into_iter().zip(wanted) {
        assert!((found - wanted).abs() < 1e-9, "{found}, {wanted}");
    }
}

#[test]
fn neither_predicting_nor_a_round_trip_changes_what_is_learned() {
    // With no pruning, errors go on counting while several rules have samples to learn.
    for (measure, utility) in [("zeng_li", 0.05), ("ralescu2", 0.05), ("mcculloch", 0.0)] {
        let spec =
            ModelSpec::new("epl-krls").set("measure", measure).set("utility_threshold", utility);
        let [mut left, mut asked, mut restored] =
            [(); 3].map(|()| EplLearner::new(&spec, 3).unwrap());
        for step in 0..300 {
            let x = [0.11, 0.13, 0.17].map(|rate: f64| 0.5 + 0.5 * (rate * f64::from(step)).sin());
            asked.predict(&x);
            restored = bincode::deserialize(&bincode::serialize(&restored).unwrap()).unwrap();
            let mut learners = [&mut left, &mut asked, &mut restored];
            learners.iter_mut().for_each(|learner| learner.learn(&x, 0.1 * x[0] * x[1]));
            if step % 50 == 49 {
                let outputs = learners.map(|learner| learner.predict(&x).to_bits());
                assert_eq!(outputs, [outputs[0]; 3], "{measure}, step {step}");
            }
        }
        assert_eq!(left.rule_count() > 1, measure != "zeng_li");
    }
}

#[test]
fn triangular_loops_agree_with_their_twins() {
    let mut random = Pcg64::seed_from_u64(2);
    let same = |a: &[f64], b: &[f64]| {
        assert!(a.iter().zip(b).all(|(a, b)| (a - b).abs() < 1e-11), "{a:?}, {b:?}");
    };
    for size in (LANES..=80).step_by(LANES) {
        let mut matrix = Vec::new();
        triangular::grow(&mut matrix, size);
        let (mut twin, mut variances) = (matrix.clone(), [(); 2].map(|()| vec![1.0; size]));
        for count in 1..=2 * BATCH + 1 {
            let values: Vec<f64> = (0..count * size).map(|_| random.random()).collect();
            let [mut fast, mut slow, mut gains, mut twin_gains] = [(); 4].map(|()| values.clone());
            let [mut ours, mut theirs] = [(); 2].map(|()| vec![0.0; count]);
            triangular::update(&mut matrix, &mut variances[0], &mut fast, &mut gains, &mut ours);
            scalar::update(&mut twin, &mut variances[1], &mut slow, &mut twin_gains, &mut theirs);
            matrix.iter().zip(&twin).for_each(|(a, b)| same(a, b));
            same(&variances[0], &variances[1]);
            same(&[&fast[..], &gains, &ours].concat(), &[&slow[..], &twin_gains, &theirs].concat());
            triangular::solve(&matrix, &mut fast, size);
            scalar::solve(&matrix, &mut slow, size);
            same(&fast, &slow);
            triangular::solve_transposed(&matrix, &mut fast[..size], &mut gains);
            scalar::solve_transposed(&matrix, &mut slow[..size], &mut gains);
            same(&fast, &slow);
        }
    }
}
