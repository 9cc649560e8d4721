//! The forecasts that every other model must beat.

use serde::{Deserialize, Serialize};

use crate::{Model, Shape};

/// Repeats each target's last value.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct LastValue {
    shape: Shape,
    last: Vec<f64>,
}

impl LastValue {
    pub(crate) fn new(shape: Shape) -> LastValue {
        LastValue { shape, last: vec![f64::NAN; shape.targets()] }
    }
}

impl Model for LastValue {
    fn shape(&self) -> Shape {
        self.shape
    }

    fn learn(&mut self, values: &[f64]) {
        for (last, value) in self.last.iter_mut().zip(values) {
            if value.is_finite() {
                *last = *value;
            }
        }
    }

    fn forecast(&mut self, forecasts: &mut [f64]) {
        let horizon = (forecasts.len() / self.last.len()).max(1);
        for (steps, last) in forecasts.chunks_mut(horizon).zip(&self.last) {
            steps.fill(*last);
        }
    }

    fn skip(&mut self, _steps: u64) {}
}
