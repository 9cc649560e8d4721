//! The scaled delay vectors of the variates, laid end to end.
//!
//! The past is kept as it came and is scaled afresh at each step, so that all of a vector is on
//! one scale however the range moves.

use serde::{Deserialize, Serialize};

use super::normaliser::scale;
use crate::Shape;
use crate::embedding::Embedding;
use crate::stored;
use crate::window::{History, rows};

/// The second part of a [`Windowed`](crate::Windowed) model.
#[derive(Clone, Debug)]
pub struct Embedder {
    embedding: Embedding,
    targets: usize,
    variates: Vec<Variate>,
}

stored! { Embedder, version 1 { embedding: Embedding, targets: usize, variates: Vec<Variate> } }

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Variate {
    history: History,
    range: (f64, f64),
    /// Whether the last value of the history was observed, and not filled in.
    observed: bool,
}

/// What there is to learn from one step.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Lesson {
    /// The vector before the step.
    pub input: Vec<f64>,
    /// The scaled targets, with NaN for any that is not to be learned.
    pub targets: Vec<f64>,
}

/// What the steps ahead are forecast from.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Outlook {
    /// The vector before each step, nearest first. Last values stand in for those yet to come.
    pub vectors: Vec<f64>,
    /// Each target's range, and its last value or NaN.
    pub targets: Vec<((f64, f64), f64)>,
}

impl Variate {
    fn last(&self) -> Option<f64> {
        self.history.values().last().copied()
    }

    fn push(&mut self, value: f64) {
        self.observed = value.is_finite();
        if let Some(value) = self.observed.then_some(value).or(self.last()) {
            self.history.push(value);
        }
    }
}

impl Embedder {
    pub(super) fn new(shape: Shape, embedding: Embedding) -> Embedder {
        let history = History::new(embedding.span());
        let variate = Variate { history, range: (0.0, 0.0), observed: false };
        Embedder { embedding, targets: shape.targets(), variates: vec![variate; shape.variates()] }
    }

    /// Takes in a step's `values` and the `ranges` to scale by, and writes its `lesson`.
    pub fn push(&mut self, values: &[f64], ranges: &[(f64, f64)], lesson: &mut Lesson) {
        self.variates.iter_mut().zip(ranges).for_each(|(variate, range)| variate.range = *range);
        lesson.input.clear();
        self.gather(0, &mut lesson.input);
        lesson.targets.clear();
        for (index, (variate, &value)) in self.variates.iter_mut().zip(values).enumerate() {
            if index < self.targets {
                let follows = variate.observed && value.is_finite();
                lesson.targets.push(if follows { scale(variate.range, value) } else { f64::NAN });
            }
            variate.push(value);
        }
    }

    /// Passes over `steps` steps in which nothing was observed.
    pub fn skip(&mut self, steps: u64) {
        for _ in 0..steps.min(self.embedding.span() as u64) {
            self.variates.iter_mut().for_each(|variate| variate.push(f64::NAN));
        }
    }

    /// Writes the `outlook` for `horizon` steps.
    pub fn look_ahead(&self, horizon: usize, outlook: &mut Outlook) {
        outlook.vectors.clear();
        (0..horizon).for_each(|ahead| self.gather(ahead, &mut outlook.vectors));
        let targets = self.variates.iter().take(self.targets);
        outlook.targets.clear();
        outlook.targets.extend(targets.map(|at| (at.range, at.last().unwrap_or(f64::NAN))));
    }

    /// As [`Model::history`](crate::Model::history).
    pub(super) fn history(&self) -> Vec<f64> {
        rows(self.variates.len(), self.variates.iter().map(|variate| variate.history.values()))
    }

    /// Appends the vector as it will be `ahead` steps on. The first value stands in for those
    /// before it.
    fn gather(&self, ahead: usize, vector: &mut Vec<f64>) {
        let Embedding { delay, dimension } = self.embedding;
        for Variate { history, range, .. } in &self.variates {
            let past = history.values();
            vector.extend((0..dimension).rev().map(|lag| {
                let place = past.len().saturating_sub(1 + (lag * delay).saturating_sub(ahead));
                past.get(place).map_or(0.0, |value| scale(*range, *value))
            }));
        }
    }
}
