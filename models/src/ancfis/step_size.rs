//! The rate of gradient descent, and the rule that adapts it from epoch to epoch.

use num_complex::Complex64;
use serde::{Deserialize, Serialize};

use crate::ModelError;
use crate::parameters::Parameters;

/// `η`. It rises after four falls of the error in a row, and falls after the error has twice gone
/// up and then down. The thesis leaves these counts open; they are those of ANFIS.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct StepSize {
    rate: f64,
    increase: f64,
    decrease: f64,
    /// The errors of up to five epochs since the last change, oldest first.
    errors: Vec<f64>,
}

impl StepSize {
    pub(super) fn read(parameters: &mut Parameters) -> Result<StepSize, ModelError> {
        Ok(StepSize {
            rate: parameters.number("step", 0.0..=1.0)?.unwrap_or(0.001),
            increase: parameters.number("step_increase", 1.0..=10.0)?.unwrap_or(1.1),
            decrease: parameters.number("step_decrease", 0.1..=1.0)?.unwrap_or(0.8),
            errors: Vec::new(),
        })
    }

    /// `−η ∂E/∂g`, but no longer than the radius of the disc in which samples lie.
    pub(super) fn shift(&self, gradient: Complex64) -> Complex64 {
        let shift = -self.rate * gradient;
        if shift.is_finite() { shift / shift.norm_sqr().sqrt().max(1.0) } else { Complex64::ZERO }
    }

    /// Takes in the error of an epoch.
    pub(super) fn adapt(&mut self, error: f64) {
        self.errors.push(error);
        let &[a, b, c, d, e] = &self.errors[..] else { return };
        let factor = match [a > b, b > c, c > d, d > e] {
            [true, true, true, true] => self.increase,
            [false, true, false, true] => self.decrease,
            _ => {
                self.errors.remove(0);
                return;
            }
        };
        // On an endless stream the rate could otherwise drift to nothing, or without bound.
        self.rate = (self.rate * factor).clamp(self.rate.min(1e-6), 1.0);
        self.errors.drain(..4);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rate_rises_on_steady_falls_and_falls_on_oscillation() {
        let cases: [(&[f64], f64); 5] = [
            (&[9.0, 8.0, 7.0, 6.0], 0.1),
            (&[1.0, 9.0, 8.0, 7.0, 6.0, 5.0, 4.0], 0.2),
            (&[9.0, 8.0, 7.0, 6.0, 5.0, 4.0, 3.0, 2.0, 1.0], 0.4),
            (&[5.0, 6.0, 4.0, 5.0, 3.0], 0.025),
            (&[1.0, 2.0, 3.0, 4.0, 5.0], 0.1),
        ];
        for (errors, rate) in cases {
            let mut step =
                StepSize { rate: 0.1, increase: 2.0, decrease: 0.25, errors: Vec::new() };
            errors.iter().for_each(|error| step.adapt(*error));
            assert_eq!(step.shift(Complex64::ONE).re, -rate, "{errors:?}");
        }
    }
}
