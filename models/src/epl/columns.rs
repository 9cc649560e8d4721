//! A table stored column by column, for vector loops.

use super::{kernels, tighten};
use crate::lanes::padded;
use crate::stored;
use crate::stored::frozen::Columns1;
use crate::stored::packing::Numbers;

/// A table whose columns are each contiguous, and padded with `filler` to whole vectors.
#[derive(Clone, Debug)]
pub(super) struct Columns {
    width: usize,
    rows: usize,
    filler: f64,
    cells: Vec<f64>,
}

stored! {
    Columns as Packed, version 2 { width: usize, rows: usize, filler: f64, cells: Numbers }
    steps { 1 => |Columns1 { width, rows, filler, cells }| Columns { width, rows, filler, cells } }
    unversioned |table: &Columns| {
        let Columns { width, rows, filler, cells } = table.clone();
        Columns1 { width, rows, filler, cells }
    }
}

impl Columns {
    fn pack(&self) -> Packed {
        let Columns { width, rows, filler, .. } = *self;
        let columns = self.cells.chunks(padded(rows).max(1)).map(|column| &column[..rows]);
        Packed { width, rows, filler, cells: Numbers::pack(width * rows, columns) }
    }

    fn unpack(Packed { width, rows, filler, cells: packed }: Packed) -> Option<Columns> {
        let mut fill = packed.unpack(width.checked_mul(rows)?).filter(|_| width > 0)?;
        let mut cells = vec![filler; width * padded(rows)];
        cells.chunks_mut(padded(rows).max(1)).for_each(|column| fill(&mut column[..rows]));
        Some(Columns { width, rows, filler, cells })
    }

    pub(super) fn new(width: usize, filler: f64) -> Columns {
        Columns { width, rows: 0, filler, cells: Vec::new() }
    }

    /// A table of inputs. Its padding lies so far away that its kernel is exactly 0.
    pub(super) fn dictionary(inputs: usize) -> Columns {
        Columns::new(inputs, 1e100)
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

    /// Gives back the room that removals have freed.
    pub(super) fn shrink(&mut self) {
        tighten(&mut self.cells, 0);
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
