//! Delay embeddings: which past values of a series stand for its state.

mod autocorrelation;
mod cao;
mod information;
mod methods;
mod neighbours;
mod vector;

use serde::{Deserialize, Serialize};

use self::methods::{DelayMethod, DimensionMethod, numbers_or_method};
pub(crate) use self::vector::Embedding;
use crate::parameters::Parameters;
use crate::window::Range;
use crate::{ModelError, Shape};

/// The parts of an embedding that the user gave. The rest is chosen from the data.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct EmbeddingChoice {
    pub(crate) delay: Option<usize>,
    pub(crate) dimension: Option<usize>,
    pub(crate) delay_method: Option<DelayMethod>,
    pub(crate) dimension_method: Option<DimensionMethod>,
}

impl EmbeddingChoice {
    /// Reads `delay` and `dimension`: one number for all variates, a list with one for each, or
    /// the name of a method.
    pub(crate) fn read(
        parameters: &mut Parameters,
        shape: Shape,
    ) -> Result<Vec<EmbeddingChoice>, ModelError> {
        let variates = shape.variates();
        let (delays, delay_method) =
            numbers_or_method(parameters, "delay", 1000, variates, DelayMethod::ALL)?;
        let (dimensions, dimension_method) =
            numbers_or_method(parameters, "dimension", 64, variates, DimensionMethod::ALL)?;
        let choice = |variate| EmbeddingChoice {
            delay: delays.as_ref().map(|list: &Vec<usize>| list[variate]),
            dimension: dimensions.as_ref().map(|list: &Vec<usize>| list[variate]),
            delay_method,
            dimension_method,
        };
        Ok((0..variates).map(choice).collect())
    }

    /// Whether the name of a method was given.
    pub(crate) fn names_a_method(self) -> bool {
        self.delay_method.is_some() || self.dimension_method.is_some()
    }

    /// The largest embedding that [`EmbeddingChoice::choose`] can return for this `limit`.
    pub(crate) fn largest(self, limit: Embedding) -> Embedding {
        Embedding {
            delay: self.delay.unwrap_or(limit.delay),
            dimension: self.dimension.unwrap_or(limit.dimension),
        }
    }

    /// Completes the embedding from a finite `series`: unless another method was named, the delay
    /// by mutual information and the dimension by Cao's method. What is chosen stays within
    /// `limit`, and within what a series of this length can support.
    pub(crate) fn choose(self, series: &[f64], limit: Embedding) -> Embedding {
        let scaled = unit_scaled(series);
        let room = series.len() / 2;
        let delay = self.delay.unwrap_or_else(|| {
            let gaps = self.dimension.unwrap_or(4).max(2) - 1;
            let most = limit.delay.min(room / gaps);
            match self.delay_method.unwrap_or_default() {
                DelayMethod::MutualInformation => information::first_minimum(&scaled, most),
                DelayMethod::Autocorrelation => autocorrelation::first_zero(&scaled, most),
            }
        });
        let dimension = self.dimension.unwrap_or_else(|| {
            let most = most_dimensions(series.len(), delay, limit);
            match self.dimension_method.unwrap_or_default() {
                DimensionMethod::Cao => cao::dimension(&scaled, delay, most),
                DimensionMethod::FalseNeighbours => {
                    neighbours::false_neighbours(&scaled, delay, most)
                }
                DimensionMethod::PredictionError => {
                    let mut alone = [(&scaled[..], Embedding { delay, dimension: 1 })];
                    neighbours::least_error(&mut alone, &[most]);
                    alone[0].1.dimension
                }
            }
        });
        Embedding { delay, dimension }
    }

    /// As [`EmbeddingChoice::choose`], for every variate's `series`, which are equally long. The
    /// method of least prediction error then looks at all of them at once.
    pub(crate) fn choose_together(
        choices: &[EmbeddingChoice],
        series: &[Vec<f64>],
        limit: Embedding,
    ) -> Vec<Embedding> {
        let pairs = choices.iter().zip(series);
        let joint = Some(DimensionMethod::PredictionError);
        if choices.iter().all(|choice| choice.dimension_method != joint) {
            return pairs.map(|(choice, series)| choice.choose(series, limit)).collect();
        }
        let scaled: Vec<Vec<f32>> = series.iter().map(|series| unit_scaled(series)).collect();
        let (mut variates, mut limits) = (Vec::new(), Vec::new());
        for ((choice, series), scaled) in pairs.zip(&scaled) {
            let least = choice.choose(series, Embedding { dimension: 1, ..limit });
            variates.push((&scaled[..], least));
            let most = most_dimensions(series.len(), least.delay, limit);
            limits.push(choice.dimension.unwrap_or(most));
        }
        neighbours::least_error(&mut variates, &limits);
        variates.iter().map(|(_, embedding)| *embedding).collect()
    }
}

fn unit_scaled(series: &[f64]) -> Vec<f32> {
    let range = Range::of(series);
    series.iter().map(|&value| range.scale(value) as f32).collect()
}

/// The largest dimension within `limit` that leaves half of a series this long for delay vectors.
fn most_dimensions(length: usize, delay: usize, limit: Embedding) -> usize {
    limit.dimension.min((length / 2 / delay).saturating_sub(1)).max(1)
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
        let choice = EmbeddingChoice { delay: Some(1), ..Default::default() };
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
