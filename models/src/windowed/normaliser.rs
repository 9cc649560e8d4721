//! The sliding range of each variate.

use serde::{Deserialize, Serialize};

use crate::Shape;
use crate::window::{Range, SlidingRange};

/// Scaled values are held within this, so that a regressor is given only finite ones.
const LIMIT: f64 = 1e6;

/// The first part of a [`Windowed`](crate::Windowed) model.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Normaliser(Vec<SlidingRange>);

impl Normaliser {
    pub(crate) fn new(shape: Shape, length: usize) -> Normaliser {
        Normaliser(vec![SlidingRange::new(length); shape.variates()])
    }

    /// Takes in those of `values` that are finite, and writes each variate's least and greatest.
    pub fn push(&mut self, values: &[f64], ranges: &mut Vec<(f64, f64)>) {
        self.observe(values);
        ranges.clear();
        ranges.extend(self.ranges());
    }

    pub(crate) fn observe(&mut self, values: &[f64]) {
        let present = self.0.iter_mut().zip(values).filter(|(_, value)| value.is_finite());
        present.for_each(|(window, value)| window.push(*value));
    }

    pub(crate) fn ranges(&self) -> impl Iterator<Item = (f64, f64)> {
        self.0.iter().map(|window| (window.range().min, window.range().max))
    }
}

/// Maps the ends of a range to 0 and 1.
pub(crate) fn scale((min, max): (f64, f64), value: f64) -> f64 {
    Range { min, max }.scale(value).clamp(-LIMIT, LIMIT)
}

/// The inverse of [`scale`].
pub(crate) fn unscale((min, max): (f64, f64), scaled: f64) -> f64 {
    Range { min, max }.unscale(scaled)
}
