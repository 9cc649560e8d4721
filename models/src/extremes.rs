//! Minima and maxima in one instruction.
//!
//! Those of `f64` take four or five, to pass over NaN. On the hot path that is a tenth of all work.

/// Bounds for numbers. A NaN `self` gives the bound.
pub(crate) trait Extremes {
    fn at_least(self, bound: f64) -> f64;

    fn at_most(self, bound: f64) -> f64;

    /// The nearest number that is no further than `reach` from 0.
    fn within(self, reach: f64) -> f64;
}

impl Extremes for f64 {
    #[inline(always)]
    fn at_least(self, bound: f64) -> f64 {
        if self > bound { self } else { bound }
    }

    #[inline(always)]
    fn at_most(self, bound: f64) -> f64 {
        if self < bound { self } else { bound }
    }

    #[inline(always)]
    fn within(self, reach: f64) -> f64 {
        self.at_least(-reach).at_most(reach)
    }
}
