//! The layout of a symmetric matrix for vector loops.

use crate::lanes::LANES;

/// Where `(row, column)` of a symmetric matrix is stored, for a column that lies within the row's
/// strip. A strip has eight rows, and is as wide as its last row's part of the lower triangle. That
/// is about half the square, in whole vectors.
#[inline]
pub fn place(row: usize, column: usize) -> usize {
    let strip = row / LANES;
    LANES * LANES * strip * (strip + 1) / 2 + row % LANES * (strip + 1) * LANES + column
}

/// Completes the strips of a symmetric `matrix` from the lower triangle of its first `size` rows.
pub(super) fn mirror(matrix: &mut [f64], size: usize) {
    for row in 0..size {
        for column in row - row % LANES..row {
            matrix[place(column, row)] = matrix[place(row, column)];
        }
    }
}
