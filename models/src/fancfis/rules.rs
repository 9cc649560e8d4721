//! The antecedents of the stream form.
//!
//! The rules' shares of the firing strength hardly vary, so their consequents are nearly
//! collinear. The same rule base is therefore written as one consequent for the middle of the
//! range, plus each rule's departure from it times its *emphasis*: how far its share is from that
//! at the middle, as a part of how far it can go.

use serde::{Deserialize, Serialize};

use crate::complex::{Network, fourier_sets};
use crate::embedding::{Embedding, EmbeddingChoice};
use crate::window::Range;

/// The latest values that the embedding and the sets are taken from.
const SAMPLE: usize = 256;
/// The least sum of a delay vector. At 0 no rule would fire; this gives the shares' limit there.
const FLOOR: f64 = 1e-6;

/// The largest embedding that is chosen from the data.
const LIMIT: Embedding = Embedding { delay: 3, dimension: 4 };

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Rules {
    pub(super) embedding: Embedding,
    pub(super) network: Network,
    /// For each rule but the first: its share at the middle, and the gain that makes an emphasis.
    contrasts: Vec<(f64, f64)>,
}

impl Rules {
    /// Takes the embedding and `sets` complex fuzzy sets from the end of `series`.
    pub(super) fn induce(series: &[f64], choice: EmbeddingChoice, sets: usize) -> Rules {
        let series = &series[series.len().saturating_sub(SAMPLE)..];
        let embedding = choice.choose(series, LIMIT);
        let range = Range::of(series);
        let scaled: Vec<f64> = series.iter().map(|&value| range.scale(value)).collect();
        let mut network = Network::new(sets, fourier_sets(&scaled, sets, embedding.dimension));
        let [low, middle, high] = [0.0, 0.5, 1.0].map(|level| {
            shares(&mut network, level * embedding.dimension as f64).collect::<Vec<_>>()
        });
        let contrast = |rule: usize| {
            let swing = high[rule] - low[rule];
            (middle[rule], if swing.abs() > 1e-9 { 1.0 / swing } else { 0.0 })
        };
        Rules { embedding, network, contrasts: (0..sets - 1).map(contrast).collect() }
    }

    /// The level of the range, from 0 to 1, at which a rule has its greatest share.
    pub(super) fn strongest_level(&mut self, rule: usize) -> f64 {
        let share = |tenths: u8| {
            let level = f64::from(tenths) / 10.0;
            let mut shares = shares(&mut self.network, level * self.embedding.dimension as f64);
            let share = rule.checked_sub(1).and_then(|index| shares.nth(index));
            (level, share.unwrap_or_else(|| 1.0 - shares.sum::<f64>()))
        };
        (0..=10).map(share).max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0.0, |best| best.0)
    }

    /// The emphasis of each rule but the first, after `values`.
    #[inline]
    pub(super) fn emphases(&mut self, values: &[f64], range: Range) -> impl Iterator<Item = f64> {
        let dimension = self.embedding.dimension as f64;
        let mean = self.embedding.vector(values).sum::<f64>() / dimension;
        self.emphases_at(range.scale(mean).clamp(0.0, 1.0))
    }

    /// The same, for a delay vector whose mean lies at this `level` of the range.
    #[inline]
    pub(super) fn emphases_at(&mut self, level: f64) -> impl Iterator<Item = f64> {
        let shares = shares(&mut self.network, level * self.embedding.dimension as f64);
        shares
            .zip(&self.contrasts)
            .map(|(share, (middle, gain))| ((share - middle) * gain).clamp(-2.0, 2.0))
    }
}

/// The share of the firing strength that each rule but the first has.
#[inline]
fn shares(network: &mut Network, vector_sum: f64) -> impl Iterator<Item = f64> {
    let strengths = network.fire(&[vector_sum.max(FLOOR)]);
    let total: f64 = strengths.iter().sum();
    let equal = 1.0 / strengths.len() as f64;
    strengths[1..].iter().map(move |strength| if total > 1e-12 { strength / total } else { equal })
}
