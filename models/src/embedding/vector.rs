//! The shape of a delay vector.

use serde::{Deserialize, Serialize};

use crate::Vocabulary;
use crate::wording::list;

/// The delay vector `(x[t − (m − 1) τ], …, x[t − τ], x[t])`, for a delay τ and a dimension m.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Embedding {
    pub(crate) delay: usize,
    pub(crate) dimension: usize,
}

impl Embedding {
    /// The number of steps that a delay vector covers.
    #[inline]
    pub(crate) fn span(self) -> usize {
        (self.dimension - 1) * self.delay + 1
    }

    /// The delay vector that ends at the last of `values`, oldest first. The first value stands
    /// in for those before it. There must be at least one.
    #[inline]
    pub(crate) fn vector(self, values: &[f64]) -> impl Iterator<Item = f64> {
        let last = values.len() - 1;
        (0..self.dimension).rev().map(move |lag| values[last.saturating_sub(lag * self.delay)])
    }

    /// The steps from each element to the latest, newest first.
    pub(crate) fn lags(self) -> impl Iterator<Item = usize> {
        (0..self.dimension).map(move |index| index * self.delay)
    }

    /// The values of a variate that it holds, in words.
    pub(crate) fn describe(self, words: &Vocabulary) -> String {
        match self.dimension {
            1 => "its latest value".to_owned(),
            2..=4 => format!("its values {}", list(self.lags().map(|lag| words.ago(lag)))),
            count => {
                let (apart, oldest) = (words.span(self.delay), words.ago(self.span() - 1));
                format!("{count} of its values, {apart} apart, from {oldest} until now")
            }
        }
    }

    /// Says that a model reads this vector of a `variate`.
    pub(crate) fn sentence(self, variate: usize, words: &Vocabulary) -> String {
        let (name, Embedding { delay, dimension }) = (words.name(variate), self);
        let values = self.describe(words);
        format!("{name}: the model reads {values} (dimension {dimension}, delay {delay})")
    }
}
