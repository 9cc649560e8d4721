//! Chooses the embedding of an [`EplKrls`](crate::EplKrls) from its first observations.
//!
//! A dictionary cannot change its dimension. So the model runs on its default embedding while the
//! window fills, and is then replaced by one that has learned the window on the chosen embedding.

use crate::embedding::{Embedding, EmbeddingChoice};
use crate::fuzzy::Compatibility;
use crate::parameters::Parameters;
use crate::stored;
use crate::{ModelError, ModelSpec};

/// The largest embedding that is chosen. Kernels tell less and less apart as dimensions are added.
const LIMIT: Embedding = Embedding { delay: 16, dimension: 8 };

#[derive(Clone, Debug)]
pub(super) struct WarmUp<M> {
    spec: ModelSpec,
    pub(super) measure: M,
    choices: Vec<EmbeddingChoice>,
    steps: usize,
    /// Step by step, with one value for each variate.
    values: Vec<f64>,
}

stored! {
    WarmUp<M: Compatibility>, version 1 {
        spec: ModelSpec, measure: M, choices: Vec<EmbeddingChoice>, steps: usize, values: Vec<f64>,
    }
}

impl<M: Compatibility> WarmUp<M> {
    /// Reads `warmup`, if `delay` or `dimension` names a method.
    pub(super) fn read(
        parameters: &mut Parameters,
        choices: &[EmbeddingChoice],
        measure: &M,
    ) -> Result<Option<WarmUp<M>>, ModelError> {
        if !choices.iter().any(|choice| choice.names_a_method()) {
            return Ok(None);
        }
        let steps = parameters.number("warmup", 8..=1_000_000)?.unwrap_or(200);
        let mut spec = parameters.spec.clone();
        spec.parameters.remove("warmup");
        let (measure, choices) = (measure.clone(), choices.to_vec());
        Ok(Some(WarmUp { spec, measure, choices, steps, values: Vec::new() }))
    }

    /// Keeps a step, unless it has no value at all. Returns whether the window is then full.
    pub(super) fn push(&mut self, values: &[f64]) -> bool {
        if values.iter().any(|value| value.is_finite()) {
            let padded = values.iter().chain(std::iter::repeat(&f64::NAN));
            self.values.extend(padded.take(self.choices.len()));
        }
        self.values.len() >= self.steps * self.choices.len()
    }

    /// The steps of the window, oldest first.
    pub(super) fn rows(&self) -> impl Iterator<Item = &[f64]> {
        self.values.chunks(self.choices.len())
    }

    /// The model's parameters, with the embedding that suits the window.
    pub(super) fn choose(&self) -> ModelSpec {
        let filled = |variate: usize| -> Vec<f64> {
            let column =
                || self.rows().map(|row| Some(row[variate]).filter(|value| value.is_finite()));
            let mut last = column().flatten().next().unwrap_or(0.0);
            let fill = |value: Option<f64>| {
                last = value.unwrap_or(last);
                last
            };
            column().map(fill).collect()
        };
        let series: Vec<_> = (0..self.choices.len()).map(filled).collect();
        let embeddings = EmbeddingChoice::choose_together(&self.choices, &series, LIMIT);
        let list = |part: fn(&Embedding) -> usize| -> String {
            embeddings.iter().map(|embedding| format!("{} ", part(embedding))).collect()
        };
        let spec = self.spec.clone().set("delay", list(|at| at.delay));
        spec.set("dimension", list(|at| at.dimension))
    }
}
