//! The published consequent, computed from triangular factors in place of `Q` and `P`.
//!
//! Write the dictionary's Gram matrix, with the ridge on its diagonal, as `L R Lᵀ`. Give each sample
//! the features `u = L⁻¹ g`, and a novel one also its residual `r`, as a feature that no earlier
//! sample has. Then the paper's recursion is exactly least squares on those features, with
//! `θ = L⁻ᵀ c` for the coefficients `c`. So a sample costs one triangular solve and one rank-one
//! update of the factored normal matrix: 3 multiplications for each stored element, where the
//! recursion takes 7, and far less rounding when the ridge is small.
//!
//! Whether a sample is novel depends on neither factor. So samples wait, and go through the factors
//! a batch at a time; `θ` is found only when an output is wanted.

use std::ops::Range;

use super::columns::Columns;
use super::triangular::{self, BATCH};
use crate::lanes::{LANES, padded};
use crate::linear::{Aligned, dot};
use crate::stored;
use crate::stored::frozen::{Expansion1, Waiting1};
use crate::stored::packing::{Numbers, triangle};

/// A kernel expansion that is fitted as the paper's is. All outputs share the factors.
#[derive(Clone, Debug)]
pub(super) struct Expansion {
    /// `D`: one row for each entry, including those of waiting samples.
    dictionary: Columns,
    /// `L`.
    gram: Vec<Aligned>,
    /// `R⁻¹`: for each entry, 1 over the residual that it came with.
    precisions: Vec<f64>,
    /// `M`, where `M V⁻¹ Mᵀ` is the sum of the samples' `u uᵀ`.
    normal: Vec<Aligned>,
    /// `V`, padded.
    variances: Vec<f64>,
    /// `Mᵀ c`: one column for each output.
    coefficients: Columns,
    waiting: Waiting,
    /// `θ`, one padded output after another, or nothing if a sample has changed it.
    weights: Vec<f64>,
}

/// The samples that the factors do not hold yet.
#[derive(Clone, Debug, Default)]
struct Waiting {
    /// For each: the number of entries that it met, and whether it became one.
    samples: Vec<(usize, bool)>,
    /// Their `g`, each padded.
    similarities: Vec<f64>,
    targets: Vec<f64>,
}

/// Buffers for one batch.
#[derive(Clone, Debug, Default)]
pub(super) struct Workspace {
    /// `g`, for the input last compared.
    similarities: Vec<f64>,
    features: Vec<f64>,
    gains: Vec<f64>,
    row: Vec<f64>,
    sums: Vec<f64>,
}

impl Expansion {
    pub(super) fn new(inputs: usize, outputs: usize) -> Expansion {
        Expansion {
            dictionary: Columns::dictionary(inputs),
            gram: Vec::new(),
            precisions: Vec::new(),
            normal: Vec::new(),
            variances: Vec::new(),
            coefficients: Columns::new(outputs, 0.0),
            waiting: Waiting::default(),
            weights: Vec::new(),
        }
    }

    pub(super) fn entries(&self) -> usize {
        self.dictionary.rows()
    }

    /// Finds `g` for a kernel of the given `width`, and the squared distance to the nearest entry.
    pub(super) fn compare(&self, input: &[f64], width: f64, work: &mut Workspace) -> f64 {
        self.dictionary.compare(input, width, &mut work.similarities)
    }

    /// Has the input last compared wait with its `targets`, and makes an entry of it if it is given
    /// as `novel`. Returns whether a whole batch now waits.
    pub(super) fn push(
        &mut self,
        novel: Option<&[f64]>,
        targets: impl Iterator<Item = f64>,
        work: &Workspace,
    ) -> bool {
        self.waiting.samples.push((self.entries(), novel.is_some()));
        self.waiting.similarities.extend_from_slice(&work.similarities);
        self.waiting.targets.extend(targets);
        if let Some(input) = novel {
            self.dictionary.push(input);
        }
        self.waiting.samples.len() == BATCH
    }

    /// Learns the waiting samples, and reports for each in turn the mean size of its errors just
    /// after it was learned. A target that is NaN has an error of 0.
    pub(super) fn settle(&mut self, ridge: f64, work: &mut Workspace, mut report: impl FnMut(f64)) {
        let (count, length) = (self.waiting.samples.len(), padded(self.entries()));
        if count == 0 {
            return;
        }
        self.find_features(ridge, work);
        let Workspace { features, gains, .. } = work;
        let inflations = &mut [0.0; BATCH][..count];
        gains.resize(features.len(), 0.0);
        triangular::grow(&mut self.normal, length);
        self.variances.resize(length, 0.0);
        triangular::update(&mut self.normal, &mut self.variances, features, gains, inflations);

        let targets = self.waiting.targets.chunks_exact(self.coefficients.width());
        for (at, (&(met, novel), targets)) in self.waiting.samples.iter().zip(targets).enumerate() {
            if novel {
                self.coefficients.push(&[]);
            }
            let span = at * length..at * length + padded(self.coefficients.rows());
            let (solved, gains) = (&features[span.clone()], &gains[span]);
            let errors = targets.iter().enumerate().map(|(output, target)| {
                correct(self.coefficients.column_mut(output), solved, gains, *target).abs()
            });
            let error = errors.sum::<f64>() / targets.len() as f64;
            report(error * if novel { ridge * self.precisions[met] } else { 1.0 / inflations[at] });
        }
        self.waiting.samples.clear();
        self.waiting.similarities.clear();
        self.waiting.targets.clear();
        self.weights.clear();
    }

    /// Finds each waiting sample's `u`, and gives `L` a row for each novel one.
    fn find_features(&mut self, ridge: f64, Workspace { features, row, .. }: &mut Workspace) {
        let (length, mut rest) = (padded(self.entries()), &self.waiting.similarities[..]);
        features.clear();
        for (met, _) in &self.waiting.samples {
            let (own, end) = (rest.split_off(..padded(*met)), features.len() + length);
            features.extend_from_slice(own.unwrap_or_default());
            features.resize(end, 0.0);
        }
        // Strips that gain no row serve the whole batch at once.
        let grows = self.precisions.len() < self.entries();
        let shared = if grows { self.precisions.len() / LANES } else { self.gram.len() };
        triangular::solve(&self.gram[..shared], features, length);
        for (features, &(met, novel)) in
            features.chunks_exact_mut(length).zip(&self.waiting.samples)
        {
            triangular::solve(&self.gram[shared..], features, length);
            if novel {
                row.clear();
                row.extend(features.iter().zip(&self.precisions).map(|(own, share)| own * share));
                row.resize(padded(met), 0.0);
                // Only rounding can take the residual below the ridge.
                features[met] = ridge + (1.0 - dot(row, &features[..row.len()])).max(0.0);
                self.precisions.push(1.0 / features[met]);
                triangular::grow(&mut self.gram, met + 1);
                triangular::set_row(&mut self.gram, met, row.iter().copied());
            }
        }
    }

    /// `θ · g` of each output, for the input last compared. No sample may be waiting.
    pub(super) fn outputs(&mut self, work: &mut Workspace) -> impl Iterator<Item = f64> {
        debug_assert!(self.waiting.samples.is_empty());
        let length = self.variances.len();
        if self.weights.is_empty() {
            self.weights.extend_from_slice(self.coefficients.cells());
            for weights in self.weights.chunks_exact_mut(length) {
                triangular::solve_transposed(&self.normal, weights, &mut work.sums);
                triangular::solve_transposed(&self.gram, weights, &mut work.sums);
            }
        }
        self.weights.chunks_exact(length).map(|weights| dot(weights, &work.similarities))
    }
}

stored! {
    Expansion as Packed, version 2 {
        dictionary: Columns, precisions: Vec<f64>, factors: [Numbers; 2], variances: Vec<f64>,
        coefficients: Columns, waiting: Vec<(Vec<f64>, bool)>, targets: Vec<f64>,
    }
    steps { 1 => Expansion::from_1 }
    unversioned Expansion::to_1
}

/// Where a factor of `size` rows keeps the elements of one `strip` that lie left of the diagonal.
fn below_diagonal(size: usize, strip: usize) -> impl Iterator<Item = Range<usize>> {
    let (first, rows) = (strip * LANES, (size - strip * LANES).min(LANES));
    let top = move |column: usize| (column + 1).saturating_sub(first);
    (0..first + rows).map(move |column| column * LANES + top(column)..column * LANES + rows)
}

impl Expansion {
    fn pack(&self) -> Packed {
        let (size, mut rest) = (self.precisions.len(), &self.waiting.similarities[..]);
        let factors = [&self.gram, &self.normal].map(|strips| {
            let spans = strips
                .iter()
                .enumerate()
                .flat_map(|(number, strip)| below_diagonal(size, number).map(|span| &strip[span]));
            Numbers::pack(size * size / 2, spans)
        });
        let waiting = self.waiting.samples.iter().map(|&(met, novel)| {
            (rest.split_off(..padded(met)).unwrap_or_default()[..met].to_vec(), novel)
        });
        Packed {
            dictionary: self.dictionary.clone(),
            precisions: self.precisions.clone(),
            factors,
            variances: self.variances[..size].to_vec(),
            coefficients: self.coefficients.clone(),
            waiting: waiting.collect(),
            targets: self.waiting.targets.clone(),
        }
    }

    fn unpack(packed: Packed) -> Option<Expansion> {
        let Packed { dictionary, precisions, factors, mut variances, coefficients, .. } = packed;
        let size = precisions.len();
        let [gram, normal] = factors.map(|factor| {
            let (mut fill, mut strips) = (factor.unpack(triangle(size)? - size)?, Vec::new());
            triangular::grow(&mut strips, size);
            for (number, strip) in strips.iter_mut().enumerate() {
                below_diagonal(size, number).for_each(|span| fill(&mut strip[span]));
            }
            Some(strips)
        });
        let (gram, normal) = (gram?, normal?);
        variances.resize(padded(size), 0.0);
        let mut waiting = Waiting { targets: packed.targets, ..Waiting::default() };
        for (mut similarities, novel) in packed.waiting {
            waiting.samples.push((similarities.len(), novel));
            similarities.resize(padded(similarities.len()), 0.0);
            waiting.similarities.extend(similarities);
        }
        let weights = Vec::new();
        Some(Self {
            dictionary,
            gram,
            precisions,
            normal,
            variances,
            coefficients,
            waiting,
            weights,
        })
    }

    fn from_1(old: Expansion1<Columns>) -> Expansion {
        let Expansion1 { dictionary, precisions, variances, coefficients, .. } = old;
        let Waiting1 { samples, similarities, targets } = old.waiting;
        let (waiting, weights) = (Waiting { samples, similarities, targets }, Vec::new());
        let [gram, normal] = [old.gram, old.normal]
            .map(|strips| strips.iter().map(|strip| Aligned::from(&strip[..])).collect());
        Self { dictionary, gram, precisions, normal, variances, coefficients, waiting, weights }
    }

    fn to_1(&self) -> Expansion1<Columns> {
        let Expansion { dictionary, precisions, variances, coefficients, waiting, .. } =
            self.clone();
        let Waiting { samples, similarities, targets } = waiting;
        let waiting = Waiting1 { samples, similarities, targets };
        let [gram, normal] = [&self.gram, &self.normal]
            .map(|strips| strips.iter().map(|strip| strip.to_vec()).collect());
        Expansion1 { dictionary, gram, precisions, normal, variances, coefficients, waiting }
    }
}

/// Takes a target into one output's `coefficients`, which change as a further row of `M` would.
/// Returns the error that they had on it.
fn correct(coefficients: &mut [f64], solved: &[f64], gains: &[f64], target: f64) -> f64 {
    let error = if target.is_nan() { 0.0 } else { target - dot(coefficients, solved) };
    let mut rest = error;
    for ((coefficient, solved), gain) in coefficients.iter_mut().zip(solved).zip(gains).rev() {
        let explained = *coefficient * solved;
        *coefficient += gain * rest;
        rest += explained;
    }
    error
}
