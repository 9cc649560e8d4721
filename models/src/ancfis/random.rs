//! RANCFIS and ANCFIS-ELM: sinusoids that are drawn once, and never trained.

use rand::SeedableRng;
use rand_pcg::Pcg32;
use serde::{Deserialize, Serialize};

use super::sinusoid::Sinusoid;
use crate::complex::{ComplexSet, Consequent, Incremental, Induction};
use crate::parameters::Parameters;
use crate::{ModelError, Shape};

/// Draws sinusoids. The generator is part of each key's state and starts from the `seed`
/// parameter, so a key's result depends on nothing but its own observations.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Random(pub(super) Pcg32);

impl Random {
    pub(super) fn read(parameters: &mut Parameters) -> Result<Random, ModelError> {
        Ok(Random(Pcg32::seed_from_u64(parameters.number("seed", 0..=u64::MAX)?.unwrap_or(0))))
    }

    /// RANCFIS-Stream, or batch RANCFIS when it is `frozen`.
    pub(crate) fn rancfis(
        parameters: &mut Parameters,
        shape: Shape,
    ) -> Result<Incremental<Random>, ModelError> {
        let random = Random::read(parameters)?;
        Incremental::read(parameters, shape, random, 2, Consequent::Linear)
    }

    /// ANCFIS-ELM, which has more sets since each rule has only a constant. It sees no more
    /// of a delay vector than its sum, which blurs the latest value, so the default is that alone.
    pub(crate) fn elm(
        parameters: &mut Parameters,
        shape: Shape,
    ) -> Result<Incremental<Random>, ModelError> {
        let random = Random::read(parameters)?;
        let sets = match shape.variates() {
            1 => 8,
            2 => 4,
            _ => 2,
        };
        let model = Incremental::read(parameters, shape, random, sets, Consequent::Constant)?;
        Ok(model.with_default_dimension(1))
    }

    /// Draws `count` sinusoids, notes them in `drawn`, and returns their sets.
    pub(super) fn draw(
        &mut self,
        count: usize,
        dimension: usize,
        drawn: &mut Vec<(Sinusoid, usize)>,
    ) -> Vec<ComplexSet> {
        let start = drawn.len();
        drawn.extend((0..count).map(|_| (Sinusoid::draw(&mut self.0), dimension)));
        drawn[start..].iter().map(|(sinusoid, _)| sinusoid.set(dimension)).collect()
    }
}

impl Induction for Random {
    fn sets(&mut self, _series: &[f64], count: usize, dimension: usize) -> Vec<ComplexSet> {
        self.draw(count, dimension, &mut Vec::new())
    }
}
