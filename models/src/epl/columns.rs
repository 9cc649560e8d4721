//! A table stored column by column, for vector loops.

use serde::{Deserialize, Serialize};

use super::kernels;
use crate::lanes::padded;

/// A table whose columns are each contiguous, and padded with `filler` to whole vectors.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Columns {
    width: usize,
    rows: usize,
    filler: f64,
    cells: Vec<f64>,
}

impl Columns {
    pub(super) fn new(width: usize, filler: f64) -> Columns {
        Columns { width, rows: 0, filler, cells: Vec::new() }
    }

    pub(super) fn width(&self) -> usize {
        self.width
    }

    pub(super) fn rows(&self) -> usize {
        self.rows
    }

    /// Every column, one after another.
    pub(super) fn cells(&self) -> &[f64] {
        &self.cells
    }

    pub(super) fn column(&self, index: usize) -> &[f64] {
        &self.cells[index * padded(self.rows)..][..padded(self.rows)]
    }

    pub(super) fn column_mut(&mut self, index: usize) -> &mut [f64] {
        &mut self.cells[index * padded(self.rows)..][..padded(self.rows)]
    }

    /// Writes the Gaussian kernel of the given `width` between `input` and each row, padded, and
    /// returns the squared distance to the nearest row.
    pub(super) fn compare(&self, input: &[f64], width: f64, similarities: &mut Vec<f64>) -> f64 {
        similarities.resize(padded(self.rows), 0.0);
        kernels::similarities(&self.cells, input, 0.5 / (width * width), similarities)
    }

    /// Adds a row. Cells that `row` does not give hold the filler.
    pub(super) fn push(&mut self, row: &[f64]) {
        let last = self.rows;
        self.resize(last + 1);
        for (column, value) in row.iter().enumerate() {
            self.column_mut(column)[last] = *value;
        }
    }

    /// Removes a row, and puts the last in its place.
    pub(super) fn swap_remove(&mut self, index: usize) {
        let (last, filler) = (self.rows - 1, self.filler);
        for column in self.cells.chunks_exact_mut(padded(self.rows)) {
            column[index] = column[last];
            column[last] = filler;
        }
        self.resize(last);
    }

    fn resize(&mut self, rows: usize) {
        let (old, new) = (padded(self.rows), padded(rows));
        self.rows = rows;
        if new > old {
            self.cells.reserve_exact(self.width * (new - old));
            self.cells.resize(self.width * new, self.filler);
            for column in (0..self.width).rev() {
                self.cells.copy_within(column * old..(column + 1) * old, column * new);
                self.cells[column * new + old..(column + 1) * new].fill(self.filler);
            }
        } else if new < old {
            for column in 0..self.width {
                self.cells.copy_within(column * old..column * old + new, column * new);
            }
            self.cells.truncate(self.width * new);
        }
    }
}
