//! `Scaled` and `Lagged`, around a user's model.

use foreflow_models::{Lagged, Model, ModelSpec, Scaled, Shape, Window};
use serde::{Deserialize, Deserializer, Serialize};

use crate::support::walk;

/// Keeps the last row that it was given, and forecasts the number of the step.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Probe<const VERSION: u16 = 1> {
    shape: Shape,
    row: Vec<f64>,
    skipped: u64,
    horizon: usize,
}

fn probe<const VERSION: u16>(shape: Shape) -> Probe<VERSION> {
    Probe { shape, row: Vec::new(), skipped: 0, horizon: 0 }
}

impl<const VERSION: u16> Model for Probe<VERSION> {
    const STATE_VERSION: u16 = VERSION;

    fn migrate<'de, D: Deserializer<'de>>(version: u16, stored: D) -> Result<Self, D::Error> {
        Self::deserialize(stored).map(|old| Probe { skipped: 100 + u64::from(version), ..old })
    }

    fn shape(&self) -> Shape {
        self.shape
    }

    fn learn(&mut self, values: &[f64]) {
        self.row = values.to_vec();
    }

    fn forecast(&mut self, forecasts: &mut [f64]) {
        forecasts.iter_mut().zip(1..).for_each(|(slot, step)| *slot = f64::from(step));
    }

    fn skip(&mut self, steps: u64) {
        self.skipped += steps;
    }

    fn set_horizon(&mut self, horizon: usize) {
        self.horizon = horizon;
    }
}

fn window() -> Window {
    Window::default().with_length(10).unwrap().with_embedding(3, 2).unwrap()
}

fn gappy(length: usize) -> Vec<[f64; 2]> {
    let row = |(time, (a, b)): (usize, (f64, f64))| {
        [if time % 7 == 3 { f64::NAN } else { a }, if time % 5 == 4 { f64::NAN } else { 1e3 * b }]
    };
    walk(1).zip(walk(2)).enumerate().map(row).take(length).collect()
}

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64]) {
    let close = |(a, b): (&f64, &f64)| (a - b).abs() < 1e-9 || a.is_nan() && b.is_nan();
    let same = found.len() == expected.len() && found.iter().zip(expected).all(close);
    assert!(same, "{found:?} against {expected:?}");
}

#[test]
fn scaled_maps_values_in_and_forecasts_out_by_the_range_of_a_rescan() {
    let mut model = Scaled::new(probe::<1>(Shape::new(2, 2).unwrap()), window());
    let rows = gappy(60);
    model.learn(&rows[0]);
    for (time, row) in rows.iter().enumerate().skip(1) {
        model.learn(row);
        let (mut scaled, mut unscaled) = (Vec::new(), Vec::new());
        for (variate, value) in row.iter().enumerate() {
            let past = rows[..=time].iter().rev().map(|row| row[variate]);
            let past = past.filter(|value| !value.is_nan()).take(10);
            let min = past.clone().fold(f64::MAX, f64::min);
            let width = past.fold(f64::MIN, f64::max) - min;
            scaled.push((value - min) / width);
            unscaled.extend([1, 2].map(|step| min + (2 * variate + step) as f64 * width));
        }
        let mut forecasts = [0.0; 4];
        model.forecast(&mut forecasts);
        assert_close(&model.inner().row, &scaled);
        assert_close(&forecasts, &unscaled);
        assert_close(&model.history(), rows[time.saturating_sub(9)..=time].as_flattened());
    }
}

#[test]
fn lagged_gives_each_step_with_those_a_delay_before_it_across_gaps() {
    let shape = Shape::new(2, 1).unwrap();
    let mut model = Lagged::new(shape, window(), |wide| Ok(probe::<1>(wide))).unwrap();
    assert_eq!((model.shape(), model.inner().shape), (shape, Shape::new(6, 1).unwrap()));
    let mut all = vec![[f64::NAN; 2]; 4];
    for (time, row) in gappy(60).into_iter().enumerate() {
        let gap = [(10, 1), (20, 3), (40, 50)].iter().find(|at| at.0 == time).map_or(0, |at| at.1);
        model.skip(gap as u64);
        all.resize(all.len() + gap, [f64::NAN; 2]);
        model.learn(&row);
        all.push(row);
        let expected = [0, 2, 4].map(|age| all[all.len() - 1 - age]);
        assert_close(&model.inner().row, expected.as_flattened());
    }
    assert_close(&model.history(), all[all.len() - 5..].as_flattened());
}

#[test]
fn lagged_has_the_longer_history_of_the_model_inside() {
    let inner = |wide| ModelSpec::new("seasonal-naive").set("period", 20).build(wide);
    let mut model = Lagged::new(Shape::UNIVARIATE, window(), inner).unwrap();
    let series: Vec<f64> = walk(3).take(50).collect();
    series.iter().for_each(|value| model.learn(&[*value]));
    assert_eq!(model.history(), series[30..]);
}

#[test]
fn lagged_refuses_a_model_of_another_shape() {
    let narrow = Lagged::new(Shape::UNIVARIATE, window(), |_| Ok(probe::<1>(Shape::UNIVARIATE)));
    assert!(narrow.unwrap_err().to_string().contains("build it for 3 and 1"));
}

type Both<const VERSION: u16> = Scaled<Lagged<Probe<VERSION>>>;

fn both<const VERSION: u16>() -> Both<VERSION> {
    let lagged = Lagged::new(Shape::UNIVARIATE, window(), |wide| Ok(probe(wide)));
    Scaled::new(lagged.unwrap(), window())
}

#[test]
fn gaps_and_horizons_reach_the_model_inside() {
    let mut model = both::<1>();
    model.skip(u64::MAX);
    model.set_horizon(7);
    let inside = model.inner().inner();
    assert_eq!((inside.skipped, inside.horizon), (u64::MAX, 7));
}

#[test]
fn the_model_inside_is_migrated_and_a_later_version_is_refused() {
    let (bytes, json) = (bincode::serialize(&both::<2>()), serde_json::to_string(&both::<2>()));
    let (bytes, json) = (bytes.unwrap(), json.unwrap());
    assert_eq!(bincode::deserialize::<Both<2>>(&bytes).unwrap().inner().inner().skipped, 0);
    assert_eq!(bincode::deserialize::<Both<3>>(&bytes).unwrap().inner().inner().skipped, 102);
    assert_eq!(serde_json::from_str::<Both<3>>(&json).unwrap().inner().inner().skipped, 102);
    let error = bincode::deserialize::<Both<1>>(&bytes).unwrap_err().to_string();
    assert!(error.contains("version 2 of") && error.ends_with("reads up to 1"), "{error}");
}
