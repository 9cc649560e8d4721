//! The antecedents of the stream form.
//!
//! The rules' shares of the firing strength hardly vary, so their consequents are nearly
//! collinear. The same rule base is therefore written as one consequent for the middle of the
//! range, plus each rule's departure from it times its *emphasis*: how far its share is from that
//! at the middle, as a part of how far it can go.

use crate::complex::{Network, fourier_sets};
use crate::embedding::{Embedding, EmbeddingChoice};
use crate::extremes::Extremes;
use crate::lanes::ROUNDER;
use crate::stored;
use crate::window::Range;

/// The latest values that the embedding and the sets are taken from.
const SAMPLE: usize = 256;
/// The least sum of a delay vector. At 0 no rule would fire; this gives the shares' limit there.
const FLOOR: f64 = 1e-6;

/// The largest embedding that is chosen from the data.
const LIMIT: Embedding = Embedding { delay: 3, dimension: 4 };

/// The steps in which the emphases are tabulated from the bottom of the range to its top.
const STEPS: usize = 32;

#[derive(Clone, Debug)]
pub(super) struct Rules {
    pub(super) embedding: Embedding,
    /// The emphases of each rule but the first. Layers 1 to 4 depend only on the sum of the delay
    /// vector, so they are worked out once and interpolated.
    emphases: Box<[f32]>,
    pub(super) network: Network,
}

stored! { Rules, version 1 { embedding: Embedding, emphases: Box<[f32]>, network: Network } }

impl Rules {
    /// Takes the embedding and `sets` complex fuzzy sets from the end of `series`.
    pub(super) fn induce(series: &[f64], choice: EmbeddingChoice, sets: usize) -> Rules {
        let series = &series[series.len().saturating_sub(SAMPLE)..];
        let embedding = choice.choose(series, LIMIT);
        let range = Range::of(series);
        let scaled: Vec<f64> = series.iter().map(|&value| range.scale(value)).collect();
        let network = Network::new(sets, fourier_sets(&scaled, sets, embedding.dimension));
        let mut rules = Rules { embedding, emphases: Box::default(), network };
        let mut emphases = Vec::with_capacity((sets - 1) * (STEPS + 1));
        for rule in 1..sets {
            let shares = rules.shares(rule);
            let swing = shares[STEPS] - shares[0];
            let gain = if swing.abs() > 1e-9 { swing.recip() } else { 0.0 };
            emphases.extend(
                shares.map(|share| ((share - shares[STEPS / 2]) * gain).clamp(-2.0, 2.0) as f32),
            );
        }
        Rules { emphases: emphases.into(), ..rules }
    }

    pub(super) fn prefetch(&self) {
        crate::cache::prefetch(&self.emphases[..]);
    }

    /// A rule's share of the firing strength at each step of the range.
    fn shares(&mut self, rule: usize) -> [f64; STEPS + 1] {
        std::array::from_fn(|step| {
            let sum = (step * self.embedding.dimension) as f64 / STEPS as f64;
            let strengths = self.network.fire(&[sum.max(FLOOR)]);
            let total: f64 = strengths.iter().sum();
            if total > 1e-12 { strengths[rule] / total } else { 1.0 / strengths.len() as f64 }
        })
    }

    /// The level of the range, from 0 to 1, at which a rule has its greatest share.
    pub(super) fn strongest_level(&mut self, rule: usize) -> f64 {
        let best = self.shares(rule).into_iter().enumerate().max_by(|a, b| a.1.total_cmp(&b.1));
        best.map_or(0.0, |best| best.0 as f64 / STEPS as f64)
    }

    /// The emphasis of each rule but the first, after `values`.
    #[inline(always)]
    pub(super) fn emphases(&self, values: &[f64], range: Range) -> impl Iterator<Item = f64> {
        let gain = (range.width().at_least(1e-300) * self.embedding.dimension as f64).recip();
        let sum: f64 = self.embedding.vector(values).map(|value| value - range.min).sum();
        self.emphases_at(sum * gain)
    }

    /// The same, for a delay vector whose mean lies at this `level` of the range.
    #[inline(always)]
    pub(super) fn emphases_at(&self, level: f64) -> impl Iterator<Item = f64> {
        let place = (level * STEPS as f64).at_least(0.0).at_most(STEPS as f64);
        // This rounds down, and leaves the whole number in the lowest bits.
        let rounded = (place - 0.5).at_least(0.0).at_most(STEPS as f64 - 1.0) + ROUNDER;
        let (part, step) = (place - (rounded - ROUNDER), rounded.to_bits() as usize % STEPS);
        self.emphases.as_chunks::<{ STEPS + 1 }>().0.iter().map(move |table| {
            f64::from(table[step]) + part * f64::from(table[step + 1] - table[step])
        })
    }
}
