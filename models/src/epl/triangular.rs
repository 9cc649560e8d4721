//! Unit lower triangular matrices that grow by a row at a time: their loops, and the scalar twins.
//!
//! A matrix is a list of strips of eight rows. A strip holds its rows' eight elements of one column
//! after another, as far as the diagonal; the diagonal itself is implied, and stored as 0.
//!
//! A large matrix does not fit in the nearer caches, so the loops take [`BATCH`] vectors through it
//! in one pass. Each vector meets the same operations in the same order as it would alone, so how
//! vectors are batched never changes a bit of the result.

use pulp::Simd;

use crate::lanes::{LANES, vectorised, vectors, vectors_mut};
use crate::linear::Aligned;

/// How many vectors share a pass. Their running values take half of AVX2's registers.
pub const BATCH: usize = 4;

/// The vectors of a batch, each padded.
type Batch<'a, const N: usize> = [&'a mut [f64]; N];

/// A strip's eight elements of one column, in as many of these registers as they need.
type Column<S> = [<S as Simd>::f64s; LANES];

/// Adds a strip of zeros if the matrix has fewer than `rows` rows.
pub fn grow(strips: &mut Vec<Aligned>, rows: usize) {
    while strips.len() * LANES < rows {
        strips.push(Aligned::zeros((strips.len() + 1) * LANES * LANES));
    }
}

/// Overwrites the elements of a row that lie left of the diagonal.
pub fn set_row(strips: &mut [Aligned], row: usize, values: impl Iterator<Item = f64>) {
    let columns = strips[row / LANES].as_chunks_mut::<LANES>().0;
    columns[..row].iter_mut().zip(values).for_each(|(column, value)| column[row % LANES] = value);
}

#[inline(always)]
fn load<S: Simd>(simd: S, values: &[f64]) -> Column<S> {
    let mut column = [simd.splat_f64s(0.0); LANES];
    column[..LANES / S::F64_LANES].copy_from_slice(vectors::<S>(&values[..LANES]));
    column
}

#[inline(always)]
fn store<S: Simd>(column: Column<S>, values: &mut [f64]) {
    vectors_mut::<S>(&mut values[..LANES]).copy_from_slice(&column[..LANES / S::F64_LANES]);
}

/// `target += factor · source`.
#[inline(always)]
fn add<S: Simd>(simd: S, target: &mut Column<S>, factor: f64, source: &Column<S>) {
    for part in 0..LANES / S::F64_LANES {
        target[part] = simd.mul_add_e_f64s(simd.splat_f64s(factor), source[part], target[part]);
    }
}

/// `target −= factor · source`.
#[inline(always)]
fn subtract<S: Simd>(simd: S, target: &mut Column<S>, factor: f64, source: &Column<S>) {
    for part in 0..LANES / S::F64_LANES {
        let negated = simd.neg_f64s(source[part]);
        target[part] = simd.mul_add_e_f64s(simd.splat_f64s(factor), negated, target[part]);
    }
}

/// The first `N` rows of `values`, which has rows of `length`.
#[inline(always)]
fn batch<const N: usize>(values: &mut [f64], length: usize) -> Batch<'_, N> {
    let mut rows = values.chunks_exact_mut(length);
    std::array::from_fn(|_| rows.next().unwrap_or_default())
}

/// Solves the diagonal block of a strip, for what the columns before it have left of a vector.
#[inline(always)]
fn solve_block<S: Simd>(simd: S, block: &[[f64; LANES]], mut rest: Column<S>, values: &mut [f64]) {
    store::<S>(rest, values);
    for (index, column) in block[..LANES - 1].iter().enumerate() {
        subtract(simd, &mut rest, values[index], &load(simd, column));
        store::<S>(rest, values);
    }
}

/// Solves `K` consecutive strips for `N` vectors. No sum in the main loop waits for another.
#[inline(always)]
fn solve_strips<S: Simd, const K: usize, const N: usize>(
    simd: S,
    strips: &[Aligned; K],
    values: &mut Batch<N>,
) {
    let shared = strips[0].len() / LANES - LANES;
    let mut rests = [[[simd.splat_f64s(0.0); LANES]; N]; K];
    let (mut lefts, mut solved) = ([&[][..]; K], [&[][..]; N]);
    for at in 0..N {
        solved[at] = &values[at][..shared];
        for strip in 0..K {
            lefts[strip] = &strips[strip].as_chunks::<LANES>().0[..shared];
            rests[strip][at] = load(simd, &values[at][shared + strip * LANES..]);
        }
    }
    for index in 0..shared {
        for strip in 0..K {
            let column = load(simd, &lefts[strip][index]);
            for at in 0..N {
                subtract(simd, &mut rests[strip][at], solved[at][index], &column);
            }
        }
    }
    for (strip, rests) in strips.iter().zip(rests) {
        let columns = &strip.as_chunks::<LANES>().0[shared..];
        let (left, block) = columns.split_at(columns.len() - LANES);
        for (values, mut rest) in values.iter_mut().zip(rests) {
            let (solved, own) = values[shared..].split_at_mut(left.len());
            for (solved, column) in solved.iter().zip(left) {
                subtract(simd, &mut rest, *solved, &load(simd, column));
            }
            solve_block(simd, block, rest, own);
        }
    }
}

vectorised! {
    /// `x ← L⁻¹ x`, for each `x` of `length` in `values`. Only the rows of the given `strips` are
    /// solved, and those before them must have been.
    fn solve(simd: S, strips: &'a [Aligned], values: &'a mut [f64], length: usize) {
        let mut batches = values.chunks_exact_mut(BATCH * length);
        for values in &mut batches {
            let mut values = batch::<BATCH>(values, length);
            for strip in strips.as_chunks::<1>().0 {
                solve_strips(simd, strip, &mut values);
            }
        }
        let (groups, rest) = strips.as_chunks::<BATCH>();
        for values in batches.into_remainder().chunks_exact_mut(length) {
            let mut values = [values];
            for group in groups {
                solve_strips(simd, group, &mut values);
            }
            for strip in rest.as_chunks::<1>().0 {
                solve_strips(simd, strip, &mut values);
            }
        }
    }
}

vectorised! {
    /// `x ← L⁻ᵀ x`. `sums` is working space.
    fn solve_transposed(
        simd: S,
        strips: &'a [Aligned],
        values: &'a mut [f64],
        sums: &'a mut Vec<f64>,
    ) {
        // Each column's sum stays spread over a register's lanes until it is complete.
        sums.clear();
        sums.resize(values.len() * S::F64_LANES, 0.0);
        let sums = vectors_mut::<S>(sums);
        for strip in strips.iter().rev() {
            let columns = strip.as_chunks::<LANES>().0;
            let (left, block) = columns.split_at(columns.len() - LANES);
            let own = &mut values[left.len()..][..LANES];
            for (value, sum) in own.iter_mut().zip(&sums[left.len()..]) {
                *value -= simd.reduce_sum_f64s(*sum);
            }
            for row in (1..LANES).rev() {
                for index in 0..row {
                    own[index] -= block[index][row] * own[row];
                }
            }
            let own = load(simd, own);
            for (sum, column) in sums.iter_mut().zip(left) {
                let column = load(simd, column);
                for part in 0..LANES / S::F64_LANES {
                    *sum = simd.mul_add_e_f64s(column[part], own[part], *sum);
                }
            }
        }
    }
}

/// Takes one solved element into its column's `variance` and the vector's `inflation`, and returns
/// the column's gain. A variance of 0 marks a column that no vector has reached yet.
#[inline(always)]
fn pivot(solved: f64, variance: &mut f64, inflation: &mut f64) -> f64 {
    if *variance == 0.0 && solved != 0.0 {
        *variance = *inflation / (solved * solved);
        return 1.0 / solved;
    }
    let grown = *inflation + solved * solved * *variance;
    let share = *variance / grown;
    *variance = share * std::mem::replace(inflation, grown);
    share * solved
}

#[inline(always)]
fn update_batch<S: Simd, const N: usize>(
    simd: S,
    (strips, variances): (&mut [Aligned], &mut [f64]),
    (values, gains): (Batch<N>, Batch<N>),
    inflations: &mut [f64],
) {
    inflations.fill(1.0);
    for (strip, variances) in strips.iter_mut().zip(variances.as_chunks_mut::<LANES>().0) {
        let columns = strip.as_chunks_mut::<LANES>().0;
        let start = columns.len() - LANES;
        let (left, block) = columns.split_at_mut(start);
        let mut rests = [[simd.splat_f64s(0.0); LANES]; N];
        let (mut solved, mut found) = ([&[][..]; N], [&[][..]; N]);
        for at in 0..N {
            rests[at] = load(simd, &values[at][start..]);
            (solved[at], found[at]) = (&values[at][..start], &gains[at][..start]);
        }
        for (index, elements) in left.iter_mut().enumerate() {
            let mut column = load(simd, elements);
            for at in 0..N {
                subtract(simd, &mut rests[at], solved[at][index], &column);
                add(simd, &mut column, found[at][index], &rests[at]);
            }
            store::<S>(column, elements);
        }
        let mut lanes = [[0.0; LANES]; N];
        for at in 0..N {
            store::<S>(rests[at], &mut lanes[at]);
        }
        for (index, elements) in block[..LANES].iter_mut().enumerate() {
            let (mut column, unit) = (load(simd, elements), load(simd, &UNITS[index]));
            for at in 0..N {
                let solved = lanes[at][index];
                let gain = pivot(solved, &mut variances[index], &mut inflations[at]);
                (values[at][start + index], gains[at][start + index]) = (solved, gain);
                // The implied 1 clears the solved element, so that nothing is added above it.
                subtract(simd, &mut rests[at], solved, &unit);
                subtract(simd, &mut rests[at], solved, &column);
                add(simd, &mut column, gain, &rests[at]);
                store::<S>(rests[at], &mut lanes[at]);
            }
            store::<S>(column, elements);
        }
    }
}

/// The columns of the identity.
const UNITS: [[f64; LANES]; LANES] = {
    let (mut units, mut index) = ([[0.0; LANES]; LANES], 0);
    while index < LANES {
        units[index][index] = 1.0;
        index += 1;
    }
    units
};

vectorised! {
    /// Adds `x xᵀ` to `A = L D Lᵀ` for each `x` in `values`, in turn; `variances` is `D⁻¹`.
    ///
    /// With `A` and `L` as they were before it, `x` becomes `L⁻¹ x` and its inflation `1 + xᵀ A⁻¹ x`.
    /// Column `j` of `L` takes its `j`th gain times what the columns up to `j` leave of `x`.
    fn update(
        simd: S,
        strips: &'a mut [Aligned],
        variances: &'a mut [f64],
        values: &'a mut [f64],
        gains: &'a mut [f64],
        inflations: &'a mut [f64],
    ) {
        let (length, mut done) = (variances.len(), 0);
        while done < inflations.len() {
            let (values, gains) = (&mut values[done * length..], &mut gains[done * length..]);
            let matrix = (&mut *strips, &mut *variances);
            if let Some(inflations) = inflations.get_mut(done..done + BATCH) {
                let vectors = (batch(values, length), batch(gains, length));
                update_batch::<S, BATCH>(simd, matrix, vectors, inflations);
                done += BATCH;
            } else {
                update_batch(simd, matrix, ([values], [gains]), &mut inflations[done..=done]);
                done += 1;
            }
        }
    }
}

/// The same loops, one number and one vector at a time.
pub mod scalar {
    use super::{Aligned, LANES, pivot};

    fn place(row: usize, column: usize) -> usize {
        column * LANES + row % LANES
    }

    /// The twin of [`super::solve`].
    pub fn solve(strips: &[Aligned], values: &mut [f64], length: usize) {
        for values in values.chunks_exact_mut(length) {
            for strip in strips {
                for row in strip.len() / LANES - LANES..strip.len() / LANES {
                    let terms = (0..row).map(|column| strip[place(row, column)] * values[column]);
                    values[row] -= terms.sum::<f64>();
                }
            }
        }
    }

    /// The twin of [`super::solve_transposed`].
    pub fn solve_transposed(strips: &[Aligned], values: &mut [f64], _: &mut Vec<f64>) {
        for row in (0..strips.len() * LANES).rev() {
            for column in 0..row {
                values[column] -= strips[row / LANES][place(row, column)] * values[row];
            }
        }
    }

    /// The twin of [`super::update`].
    pub fn update(
        strips: &mut [Aligned],
        variances: &mut [f64],
        values: &mut [f64],
        gains: &mut [f64],
        inflations: &mut [f64],
    ) {
        let length = variances.len();
        let vectors = values.chunks_exact_mut(length).zip(gains.chunks_exact_mut(length));
        for ((values, gains), inflation) in vectors.zip(inflations) {
            *inflation = 1.0;
            for row in 0..length {
                for column in 0..row {
                    let element = &mut strips[row / LANES][place(row, column)];
                    values[row] -= values[column] * *element;
                    *element += gains[column] * values[row];
                }
                gains[row] = pivot(values[row], &mut variances[row], inflation);
            }
        }
    }
}
