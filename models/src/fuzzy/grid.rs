//! The points at which fuzzy sets are evaluated.

use serde::{Deserialize, Serialize};

use crate::ModelError;

/// Evenly spaced points over a universe of discourse. The default is the paper's: 101 points
/// from 0 to 10.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Grid {
    pub(crate) low: f64,
    pub(crate) high: f64,
    pub(crate) count: usize,
}

impl Default for Grid {
    fn default() -> Grid {
        Grid { low: 0.0, high: 10.0, count: 101 }
    }
}

impl Grid {
    /// `points` points from `low` to `high`, both included.
    ///
    /// # Errors
    /// Unless the ends lie within a million of 0 and at least 0.001 apart, and there are from 2 to
    /// 10,001 points.
    pub fn new(low: f64, high: f64, points: usize) -> Result<Grid, ModelError> {
        if !(low >= -1e6 && high <= 1e6 && high - low >= 1e-3) {
            return Err(ModelError::new(format!(
                "a universe cannot run from {low} to {high}; give the lower end first, both \
                 within a million of 0 and at least 0.001 apart"
            )));
        }
        if !(2..=10_001).contains(&points) {
            return Err(ModelError::new(format!(
                "a grid cannot have {points} points; give from 2 to 10001"
            )));
        }
        Ok(Grid { low, high, count: points })
    }

    /// The points, in rising order.
    pub fn points(self) -> impl ExactSizeIterator<Item = f64> {
        (0..self.count).map(move |index| self.point(index))
    }

    pub(crate) fn point(self, index: usize) -> f64 {
        self.low + index as f64 * self.spacing()
    }

    pub(crate) fn spacing(self) -> f64 {
        (self.high - self.low) / (self.count - 1) as f64
    }

    /// Where `value` lies, in spacings from the lower end.
    pub(crate) fn position(self, value: f64) -> f64 {
        (value - self.low) / self.spacing()
    }

    /// The indices of the points between two positions, both included.
    pub(crate) fn between(self, from: f64, to: f64) -> std::ops::Range<usize> {
        let end = ((to + 1.0) as usize).min(self.count);
        let below = from as usize;
        below.saturating_add(usize::from((below as f64) < from)).min(end)..end
    }
}
