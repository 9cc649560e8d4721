//! The membership function `r(θ) = d sin(a θ + b) + c` (Eq. 3.1).

use std::f64::consts::TAU;

use num_complex::Complex64;
use rand::Rng;
use serde::{Deserialize, Serialize};

use crate::complex::ComplexSet;

/// The greatest `a`, `b`, `c` and `d`; the least are 0. The papers give no bound for `a`, and
/// this one holds every value that the thesis prints.
pub(super) const BOUNDS: [f64; 4] = [10.0, TAU, 1.0, 0.5];

/// `[a, b, c, d]`: frequency, phase, mean and amplitude.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Sinusoid(pub(super) [f64; 4]);

/// A sample of a membership function: its magnitude and its phase.
pub(super) type Sample = (f64, f64);

impl Sinusoid {
    /// The point that lies these shares of the way to the [`BOUNDS`].
    pub(super) fn at(shares: [f64; 4]) -> Sinusoid {
        Sinusoid(std::array::from_fn(|index| shares[index] * BOUNDS[index]))
    }

    /// Draws uniformly, again and again until the draw is feasible.
    pub(super) fn draw(random: &mut impl Rng) -> Sinusoid {
        loop {
            let sinusoid = Sinusoid::at(random.random());
            if sinusoid.is_feasible() {
                return sinusoid;
            }
        }
    }

    /// Whether every grade lies in the unit disc, and the frequency within its bounds.
    pub(super) fn is_feasible(self) -> bool {
        let [a, _, c, d] = self.0;
        (0.0..=BOUNDS[0]).contains(&a) && 0.0 <= d && d <= c && c + d <= 1.0
    }

    fn magnitude(self, phase: f64) -> f64 {
        let [a, b, c, d] = self.0;
        d * (a * phase + b).sin() + c
    }

    /// Samples one period, once for each element of a delay vector (Eqs. 3.5 and 3.6).
    fn samples(self, dimension: usize) -> impl Iterator<Item = Sample> {
        let phases = (1..=dimension).map(move |index| TAU * index as f64 / dimension as f64);
        phases.map(move |phase| (self.magnitude(phase), phase))
    }

    pub(super) fn set(self, dimension: usize) -> ComplexSet {
        ComplexSet::from_samples(self.samples(dimension))
    }

    /// The samples after each has moved by `shift` (Eq. 3.34). A phase stays within half a turn of
    /// where it was, since `a` need not be whole.
    pub(super) fn moved(self, dimension: usize, shift: Complex64) -> impl Iterator<Item = Sample> {
        self.samples(dimension).map(move |(magnitude, phase)| {
            let turned = magnitude + shift * Complex64::cis(-phase);
            (turned.norm_sqr().sqrt(), phase + turned.arg())
        })
    }

    /// The squared error of this function at `samples` (Eq. 5.8), or infinity if it is not feasible.
    pub(super) fn misfit(self, samples: &[Sample]) -> f64 {
        if !self.is_feasible() {
            return f64::INFINITY;
        }
        samples.iter().map(|(magnitude, phase)| (magnitude - self.magnitude(*phase)).powi(2)).sum()
    }
}
