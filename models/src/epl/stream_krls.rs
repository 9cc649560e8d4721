//! A consequent that can forget, and evict entries.
//!
//! It is a sparse Gaussian process: the weights have the prior covariance `Q`, and `P` is their
//! posterior covariance. Entries then come and go with the least possible change to the function,
//! and forgetting is a move of `P` back towards `Q`, which cannot wind up. See Csató and Opper,
//! "Sparse on-line Gaussian processes".

use super::columns::Columns;
use super::kernels;
use super::lower::Lower;
use super::stream_frame::{Errors, Scale};
use super::symmetric::Symmetric;
use crate::cache::prefetch;
use crate::lanes::padded;
use crate::linear::dot;
use crate::stored;

/// Forgetting is applied once in so many updates.
const FORGET_EVERY: u32 = 32;
/// How far `P` then moves towards `Q`, for each unit of noise.
const FORGETTING: f64 = 1e-4;
/// The weight of the latest input in an entry's usage.
const USAGE_RATE: f64 = 0.01;

/// A kernel expansion of the change, in the scale that held when it was started.
#[derive(Clone, Debug)]
pub(super) struct Consequent {
    pub(super) scales: Box<[Scale]>,
    pub(super) krls: Krls,
    /// The recent mean of each entry's kernel.
    usage: Columns,
    updates: u32,
}

stored! { Consequent, version 1 { scales: Box<[Scale]>, krls: Krls, usage: Columns, updates: u32 } }

/// The state of kernel recursive least squares. All outputs share the dictionary and matrices.
#[derive(Clone, Debug)]
pub(super) struct Krls {
    /// `D`: one row for each entry.
    pub(super) dictionary: Columns,
    /// `θ`: one row for each entry, and one column for each output.
    weights: Columns,
    /// `Q`: the inverse of the entries' Gram matrix, with the ridge on its diagonal.
    pub(super) inverse_gram: Lower,
    /// `P`.
    covariance: Symmetric,
}

stored! {
    Krls, version 1 {
        dictionary: Columns, weights: Columns, inverse_gram: Lower, covariance: Symmetric,
    }
}

/// Buffers for the vectors of one update, all padded.
#[derive(Clone, Debug, Default)]
pub(super) struct Workspace {
    /// `g`: the kernel between the input and each entry.
    pub(super) similarities: Vec<f64>,
    /// `z = Q g`.
    projection: Vec<f64>,
    pub(super) gain: Vec<f64>,
}

impl Consequent {
    pub(super) fn new(scales: Box<[Scale]>, outputs: usize) -> Consequent {
        let krls = Krls {
            dictionary: Columns::dictionary(scales.len()),
            weights: Columns::new(outputs, 0.0),
            inverse_gram: Lower::default(),
            covariance: Symmetric::default(),
        };
        Consequent { scales, krls, usage: Columns::new(1, 0.0), updates: 0 }
    }

    pub(super) fn entries(&self) -> usize {
        self.krls.dictionary.rows()
    }

    /// Finds `g` for a kernel of the given `width`, and the squared distance to the nearest entry.
    pub(super) fn compare(&self, input: &[f64], width: f64, work: &mut Workspace) -> f64 {
        self.krls.dictionary.compare(input, width, &mut work.similarities)
    }

    /// `θ · g`, for the input last compared.
    pub(super) fn output(&self, output: usize, work: &Workspace) -> f64 {
        dot(self.krls.weights.column(output), &work.similarities)
    }

    pub(super) fn prefetch(&self) {
        let Krls { dictionary, weights, covariance, .. } = &self.krls;
        prefetch(&self.scales[..]);
        [dictionary, weights, &self.usage].into_iter().for_each(|table| prefetch(table.cells()));
        covariance.prefetch();
    }

    /// Forgets everything, and takes up new scales.
    pub(super) fn restart(&mut self, scales: Box<[Scale]>) {
        *self = Consequent::new(scales, self.krls.weights.width());
    }

    /// Adds the input last compared as an entry, unless the dictionary can already express it.
    pub(super) fn admit(&mut self, input: &[f64], ridge: f64, work: &mut Workspace) {
        let Krls { dictionary, weights, inverse_gram, covariance } = &mut self.krls;
        let Workspace { similarities, projection, .. } = work;
        // `r = 1 + λ − z · g` is what the dictionary cannot express of the input.
        let residual = 1.0 + ridge - inverse_gram.multiply(similarities, projection);
        if residual > 10.0 * ridge.min(1e-3) {
            // `g` gains the new entry's 1, and `z` becomes `[z, −1]`.
            let last = dictionary.rows();
            for (vector, value) in [(similarities, 1.0), (&mut *projection, -1.0)] {
                vector.resize(padded(last + 1), 0.0);
                vector[last] = value;
            }
            dictionary.push(input);
            weights.push(&[]);
            self.usage.push(&[0.5]);
            inverse_gram.grow();
            inverse_gram.add_outer(projection, 1.0 / residual);
            covariance.grow();
            covariance.add_outer(projection, 1.0 / residual);
        }
    }

    /// Learns the `errors` at the input last compared, whose variance is `noise` times the prior's.
    pub(super) fn update(&mut self, errors: &[f64], noise: f64, work: &mut Workspace) {
        let krls = &mut self.krls;
        let variance = krls.covariance.multiply(&work.similarities, &mut work.gain);
        if !(variance > -0.5 * noise && variance < 1e3) {
            // The variance lies in [0, 1] unless rounding has spoiled a matrix.
            return self.restart(self.scales.clone());
        }
        let step = 1.0 / (noise + variance.max(0.0));
        for (output, error) in errors.iter().enumerate() {
            kernels::mix(krls.weights.column_mut(output), 1.0, &work.gain, step * error);
        }
        krls.covariance.add_outer(&work.gain, -step);
        kernels::mix(self.usage.column_mut(0), 1.0 - USAGE_RATE, &work.similarities, USAGE_RATE);
        self.updates = (self.updates + 1) % FORGET_EVERY;
        if self.updates == 0 {
            krls.covariance.approach(&krls.inverse_gram, (noise * FORGETTING).min(0.1));
        }
    }

    /// The entry whose loss would change recent outputs least, and by how much.
    pub(super) fn weakest(&self, errors: &[Errors]) -> Option<(usize, f64)> {
        let loss = |entry: usize| {
            let weight = |(output, errors): (usize, &Errors)| {
                errors.in_changes(self.krls.weights.column(output)[entry]).powi(2)
            };
            let weights: f64 = errors.iter().enumerate().map(weight).sum();
            self.usage.column(0)[entry] * weights / self.krls.inverse_gram.get(entry, entry)
        };
        (0..self.entries()).map(|entry| (entry, loss(entry))).min_by(|a, b| a.1.total_cmp(&b.1))
    }

    /// Removes an entry, and hands its part of the function to the others.
    pub(super) fn evict(&mut self, entry: usize, work: &mut Workspace) {
        let Krls { dictionary, weights, inverse_gram, covariance } = &mut self.krls;
        let Workspace { projection: heirs, gain: spread, .. } = work;
        inverse_gram.row(entry, heirs);
        covariance.row(entry, spread);
        let (pivot, variance) = (heirs[entry], spread[entry]);
        if !(pivot > 0.0 && variance > 0.0) {
            return self.restart(self.scales.clone());
        }
        for output in 0..weights.width() {
            let weights = weights.column_mut(output);
            kernels::mix(weights, 1.0, heirs, -weights[entry] / pivot);
        }
        // `P ← T P Tᵀ`, for the map `T` that the weights just took, as two changes of rank one.
        covariance.add_outer(spread, -1.0 / variance);
        kernels::mix(spread, 1.0 / variance, heirs, -1.0 / pivot);
        covariance.add_outer(spread, variance);
        inverse_gram.add_outer(heirs, -1.0 / pivot);

        inverse_gram.swap_remove(entry);
        covariance.swap_remove(entry);
        for table in [dictionary, weights, &mut self.usage] {
            table.swap_remove(entry);
        }
    }

    /// Makes recent usage that of the input last compared, for a copy that will serve its area.
    pub(super) fn focus(&mut self, work: &Workspace) {
        kernels::mix(self.usage.column_mut(0), 0.01, &work.similarities, 0.99);
    }

    /// Gives back the room that evictions have freed.
    pub(super) fn shrink(&mut self) {
        let Krls { dictionary, weights, inverse_gram, covariance } = &mut self.krls;
        inverse_gram.shrink();
        covariance.shrink();
        [dictionary, weights, &mut self.usage].into_iter().for_each(Columns::shrink);
    }
}
