//! FANCFIS exactly as its paper's Table 1 has it.

use serde::{Deserialize, Serialize};

use crate::complex::{ComplexSet, Consequent, Incremental, Induction, fourier_sets};
use crate::parameters::Parameters;
use crate::{ModelError, Shape};

/// The published form. It assumes a stationary series: it never forgets, and never looks again at
/// its embedding or its sets.
pub(crate) type PublishedFancfis = Incremental<Fourier>;

/// Takes the sets from the spectrum of the first part of the warm-up window.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Fourier {
    share: f64,
}

impl Induction for Fourier {
    const LEAST_SUM: f64 = 0.0;

    fn sets(&mut self, series: &[f64], count: usize, dimension: usize) -> Vec<ComplexSet> {
        let length = ((series.len() as f64 * self.share) as usize).max(4);
        fourier_sets(&series[..length], count, dimension)
    }
}

/// Reads `init_share`, and the parameters of [`Incremental::read`].
pub(crate) fn read_published(
    parameters: &mut Parameters,
    shape: Shape,
) -> Result<PublishedFancfis, ModelError> {
    let share = parameters.number("init_share", 0.01..=1.0)?.unwrap_or(0.5);
    Incremental::read(parameters, shape, Fourier { share }, 2, Consequent::Linear)
}
