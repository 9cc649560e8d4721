//! A symmetric matrix that grows and shrinks by a row at a time.

use std::ops::Range;

use super::lower::Lower;
use super::strips::{mirror, place};
use super::{kernels, tighten};
use crate::lanes::{LANES, padded};
use crate::stored;
use crate::stored::frozen::Symmetric1;
use crate::stored::packing::{Numbers, triangle};

/// A symmetric matrix in the strips that [`place`] describes. Its padding is always 0.
#[derive(Clone, Debug, Default)]
pub(super) struct Symmetric {
    size: usize,
    elements: Vec<f64>,
}

stored! {
    Symmetric as Packed, version 2 { size: usize, lower: Numbers }
    steps { 1 => |Symmetric1 { size, elements }| Symmetric { size, elements } }
    unversioned |matrix: &Symmetric| {
        Symmetric1 { size: matrix.size, elements: matrix.elements.clone() }
    }
}

/// Each row, as far as the diagonal.
fn lower_triangle(size: usize) -> impl Iterator<Item = Range<usize>> {
    (0..size).map(|row| place(row, 0)..place(row, row) + 1)
}

impl Symmetric {
    fn pack(&self) -> Packed {
        Packed {
            size: self.size,
            lower: Numbers::pack(self.size * (self.size + 1) / 2, self.lower_rows()),
        }
    }

    fn unpack(Packed { size, lower }: Packed) -> Option<Symmetric> {
        let mut fill = lower.unpack(triangle(size)?)?;
        let mut elements = vec![0.0; place(padded(size), 0)];
        lower_triangle(size).for_each(|span| fill(&mut elements[span]));
        mirror(&mut elements, size);
        Some(Symmetric { size, elements })
    }

    /// The matrix of this `size` that has these `rows`, each as far as the diagonal.
    pub(super) fn of<'a>(size: usize, rows: impl Iterator<Item = &'a [f64]>) -> Symmetric {
        let mut elements = vec![0.0; place(padded(size), 0)];
        lower_triangle(size).zip(rows).for_each(|(span, row)| elements[span].copy_from_slice(row));
        mirror(&mut elements, size);
        Symmetric { size, elements }
    }

    /// Each row, as far as the diagonal.
    pub(super) fn lower_rows(&self) -> impl Iterator<Item = &[f64]> {
        lower_triangle(self.size).map_while(|span| self.elements.get(span))
    }

    pub(super) fn get(&self, a: usize, b: usize) -> f64 {
        self.elements[place(a.max(b), a.min(b))]
    }

    fn set(&mut self, a: usize, b: usize, value: f64) {
        self.elements[place(a.max(b), a.min(b))] = value;
        if a / LANES == b / LANES {
            self.elements[place(a.min(b), a.max(b))] = value;
        }
    }

    /// Adds a row and a column of zeros.
    pub(super) fn grow(&mut self) {
        self.size += 1;
        let length = place(padded(self.size), 0);
        // Small matrices are many, so they get no spare room. Large ones must not be copied often.
        if self.size <= 256 {
            self.elements.reserve_exact(length - self.elements.len());
        }
        self.elements.resize(length, 0.0);
    }

    /// Removes a row and its column, and puts the last in their place.
    pub(super) fn swap_remove(&mut self, index: usize) {
        self.size -= 1;
        let last = self.size;
        for other in (0..last).filter(|other| *other != index) {
            self.set(index, other, self.get(last, other));
        }
        self.set(index, index, self.get(last, last));
        for other in 0..=last {
            self.set(last, other, 0.0);
        }
        self.elements.truncate(place(padded(last), 0));
    }

    pub(super) fn prefetch(&self) {
        crate::cache::prefetch(&self.elements[..]);
    }

    /// Gives back the room that removals have freed.
    pub(super) fn shrink(&mut self) {
        tighten(&mut self.elements, 0);
    }

    /// Copies out one row, padded.
    pub(super) fn row(&self, index: usize, row: &mut Vec<f64>) {
        row.clear();
        row.extend((0..padded(self.size)).map(|other| self.get(index, other)));
    }

    /// Writes `self · vector`, and returns `vector · self · vector`.
    pub(super) fn multiply(&self, vector: &[f64], product: &mut Vec<f64>) -> f64 {
        product.resize(vector.len(), 0.0);
        kernels::multiply(&self.elements, vector, product)
    }

    /// `self += scale · vector · vectorᵀ`.
    pub(super) fn add_outer(&mut self, vector: &[f64], scale: f64) {
        kernels::add_outer(&mut self.elements, vector, scale);
    }

    /// Moves `share` of the way to `other`.
    pub(super) fn approach(&mut self, other: &Lower, share: f64) {
        for (span, row) in lower_triangle(self.size).zip(other.rows()) {
            let pairs = self.elements[span].iter_mut().zip(row);
            pairs.for_each(|(own, other)| *own = (1.0 - share) * *own + share * other);
        }
        mirror(&mut self.elements, self.size);
    }
}
