//! A symmetric matrix in the least memory, for one that is seldom read.

use serde::{Deserialize, Serialize};

use super::symmetric::Symmetric;
use super::tighten;
use crate::lanes::padded;
use crate::linear::kernels::dot_scalar;

/// A symmetric matrix as its rows up to the diagonal, end to end. It is stored as a [`Symmetric`].
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(from = "Symmetric", into = "Symmetric")]
pub(super) struct Lower {
    size: usize,
    elements: Vec<f64>,
}

fn start(row: usize) -> usize {
    row * (row + 1) / 2
}

impl From<Symmetric> for Lower {
    fn from(matrix: Symmetric) -> Lower {
        let rows = Vec::from_iter(matrix.lower_rows());
        Lower { size: rows.len(), elements: rows.concat() }
    }
}

impl From<Lower> for Symmetric {
    fn from(lower: Lower) -> Symmetric {
        Symmetric::of(lower.size, lower.rows())
    }
}

impl Lower {
    /// Each row, as far as the diagonal.
    pub(super) fn rows(&self) -> impl Iterator<Item = &[f64]> {
        (0..self.size).map(|row| &self.elements[start(row)..start(row + 1)])
    }

    pub(super) fn get(&self, a: usize, b: usize) -> f64 {
        self.elements[start(a.max(b)) + a.min(b)]
    }

    /// Adds a row and a column of zeros.
    pub(super) fn grow(&mut self) {
        self.size += 1;
        // Room for four rows at a time leaves the allocator few sizes to keep pages for.
        self.elements.reserve_exact(self.room() - self.elements.len());
        self.elements.resize(start(self.size), 0.0);
    }

    fn room(&self) -> usize {
        start(self.size.next_multiple_of(4))
    }

    /// Removes a row and its column, and puts the last in their place.
    pub(super) fn swap_remove(&mut self, index: usize) {
        self.size -= 1;
        for other in 0..self.size {
            let moved = self.get(self.size, if other == index { self.size } else { other });
            self.elements[start(index.max(other)) + index.min(other)] = moved;
        }
        self.elements.truncate(start(self.size));
    }

    /// Gives back the room that removals have freed.
    pub(super) fn shrink(&mut self) {
        let room = self.room();
        tighten(&mut self.elements, room);
    }

    /// Copies out one row, padded.
    pub(super) fn row(&self, index: usize, row: &mut Vec<f64>) {
        row.clear();
        row.extend((0..self.size).map(|other| self.get(index, other)));
        row.resize(padded(self.size), 0.0);
    }

    /// Writes `self · vector`, and returns `vector · self · vector`.
    pub(super) fn multiply(&self, vector: &[f64], product: &mut Vec<f64>) -> f64 {
        product.clear();
        product.resize(vector.len(), 0.0);
        for (index, (row, scale)) in self.rows().zip(vector).enumerate() {
            product
                .iter_mut()
                .zip(&row[..index])
                .for_each(|(sum, element)| *sum += element * scale);
            product[index] = dot_scalar(row, vector);
        }
        dot_scalar(vector, product)
    }

    /// `self += scale · vector · vectorᵀ`.
    pub(super) fn add_outer(&mut self, vector: &[f64], scale: f64) {
        for (index, factor) in vector.iter().enumerate().take(self.size) {
            let row = self.elements[start(index)..start(index + 1)].iter_mut();
            row.zip(vector).for_each(|(element, column)| *element += factor * column * scale);
        }
    }
}
