//! Delay embeddings: which past values of a series stand for its state.

mod cao;
mod information;

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::parameters::Parameters;
use crate::window::Range;
use crate::{ModelError, Shape};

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
}

impl fmt::Display for Embedding {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "dimension {}, delay {}", self.dimension, self.delay)
    }
}

/// The parts of an embedding that the user gave. The rest is chosen from the data.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct EmbeddingChoice {
    pub(crate) delay: Option<usize>,
    pub(crate) dimension: Option<usize>,
}

impl EmbeddingChoice {
    /// Reads `delay` and `dimension`: one number for all variates, or a list with one for each.
    pub(crate) fn read(
        parameters: &mut Parameters,
        shape: Shape,
    ) -> Result<Vec<EmbeddingChoice>, ModelError> {
        let delays = parameters.list("delay", 1..=1000, shape.variates())?;
        let dimensions = parameters.list("dimension", 1..=64, shape.variates())?;
        let choice = |variate| EmbeddingChoice {
            delay: delays.as_ref().map(|list: &Vec<usize>| list[variate]),
            dimension: dimensions.as_ref().map(|list: &Vec<usize>| list[variate]),
        };
        Ok((0..shape.variates()).map(choice).collect())
    }

    /// The largest embedding that [`EmbeddingChoice::choose`] can return for this `limit`.
    pub(crate) fn largest(self, limit: Embedding) -> Embedding {
        Embedding {
            delay: self.delay.unwrap_or(limit.delay),
            dimension: self.dimension.unwrap_or(limit.dimension),
        }
    }

    /// Completes the embedding from a finite `series`: the delay by mutual information and the
    /// dimension by Cao's method. What is chosen stays within `limit`, and within what a series
    /// of this length can support.
    pub(crate) fn choose(self, series: &[f64], limit: Embedding) -> Embedding {
        let range = Range::of(series);
        let scaled: Vec<f32> = series.iter().map(|&value| range.scale(value) as f32).collect();
        let room = series.len() / 2;
        let delay = self.delay.unwrap_or_else(|| {
            let gaps = self.dimension.unwrap_or(4).max(2) - 1;
            information::first_minimum(&scaled, limit.delay.min(room / gaps))
        });
        let dimension = self.dimension.unwrap_or_else(|| {
            cao::dimension(&scaled, delay, limit.dimension.min((room / delay).saturating_sub(1)))
        });
        Embedding { delay, dimension }
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_pcg::Pcg64;

    use super::*;

    const LIMIT: Embedding = Embedding { delay: 20, dimension: 10 };

    #[test]
    fn a_vector_is_oldest_first_and_padded() {
        let embedding = Embedding { delay: 2, dimension: 4 };
        let vector: Vec<f64> = embedding.vector(&[1.0, 2.0, 3.0, 4.0, 5.0, 6.0]).collect();
        assert_eq!(vector, [1.0, 2.0, 4.0, 6.0]);
    }

    /// Cao's own first example.
    #[test]
    fn the_henon_map_has_two_dimensions() {
        let states = std::iter::successors(Some((0.1, 0.1)), |&(x, y): &(f64, f64)| {
            Some((1.0 - 1.4 * x * x + y, 0.3 * x))
        });
        let series: Vec<f64> = states.map(|state| state.0).skip(100).take(1000).collect();
        let choice = EmbeddingChoice { delay: Some(1), dimension: None };
        assert_eq!(choice.choose(&series, LIMIT).dimension, 2);
    }

    #[test]
    fn the_delay_of_a_noisy_sine_is_near_a_quarter_period() {
        let mut random = Pcg64::seed_from_u64(2);
        let series: Vec<f64> = (0..4000)
            .map(|step| (f64::from(step) * 0.157).sin() + random.random_range(-0.5..0.5))
            .collect();
        let delay = EmbeddingChoice::default().choose(&series, LIMIT).delay;
        assert!((8..=12).contains(&delay), "{delay}");
    }

    #[test]
    fn short_and_constant_series_get_the_smallest_embedding() {
        for series in [&[1.0][..], &[1.0, 2.0, 0.0], &[7.0; 100]] {
            assert_eq!(EmbeddingChoice::default().choose(series, LIMIT).span(), 1);
        }
    }
}
