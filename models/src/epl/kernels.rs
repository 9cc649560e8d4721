//! The loops of kernel recursive least squares, and their scalar twins. Every slice is padded.
//! A symmetric matrix is stored in the strips that [`place`] describes.

pub use super::strips::place;
use crate::lanes::{LANES, decay, vectorised, vectors, vectors_mut};

vectorised! {
    /// Writes `exp(−sharpness ‖entry − input‖²)` for each entry of a dictionary that is stored one
    /// coordinate after another, and returns the least squared distance.
    fn similarities(
        simd: S,
        dictionary: &'a [f64],
        input: &'a [f64],
        sharpness: f64,
        similarities: &'a mut [f64],
    ) -> f64 {
        let (dictionary, similarities) = (vectors::<S>(dictionary), vectors_mut::<S>(similarities));
        let stride = similarities.len();
        let mut nearest = simd.splat_f64s(f64::MAX);
        for (index, similarity) in similarities.iter_mut().enumerate() {
            let mut squares = simd.splat_f64s(0.0);
            for (axis, value) in input.iter().enumerate() {
                let gap = simd.sub_f64s(dictionary[axis * stride + index], simd.splat_f64s(*value));
                squares = simd.mul_add_e_f64s(gap, gap, squares);
            }
            nearest = simd.min_f64s(nearest, squares);
            *similarity = decay(simd, simd.mul_f64s(squares, simd.splat_f64s(sharpness)));
        }
        simd.reduce_min_f64s(nearest)
    }
}

vectorised! {
    /// `product = matrix · vector`, in one pass over the strips. Returns `vector · product`.
    fn multiply(simd: S, matrix: &'a [f64], vector: &'a [f64], product: &'a mut [f64]) -> f64 {
        let (zero, mut rest) = (simd.splat_f64s(0.0), vectors::<S>(matrix));
        for (number, scales) in vector.as_chunks::<LANES>().0.iter().enumerate() {
            let (before, width) = (number * LANES / S::F64_LANES, (number + 1) * LANES / S::F64_LANES);
            let mut rows = [rest; LANES];
            for row in &mut rows {
                (*row, rest) = rest.split_at(width);
            }
            let inputs = &vectors::<S>(vector)[..width];
            let outputs = &mut vectors_mut::<S>(product)[..width];
            // Left of the diagonal block, an element serves its row and, mirrored, its column.
            let mut along = [zero; LANES];
            for index in 0..width {
                let mut down = if index < before { outputs[index] } else { zero };
                for row in 0..LANES {
                    let element = rows[row][index];
                    down = simd.mul_add_e_f64s(element, simd.splat_f64s(scales[row]), down);
                    if index < before {
                        along[row] = simd.mul_add_e_f64s(element, inputs[index], along[row]);
                    }
                }
                outputs[index] = down;
            }
            if number > 0 {
                for (output, sum) in product[number * LANES..].iter_mut().zip(along) {
                    *output += simd.reduce_sum_f64s(sum);
                }
            }
        }
        let mut form = zero;
        for (a, b) in vectors::<S>(vector).iter().zip(vectors::<S>(product)) {
            form = simd.mul_add_e_f64s(*a, *b, form);
        }
        simd.reduce_sum_f64s(form)
    }
}

vectorised! {
    /// `matrix += scale · vector · vectorᵀ`, which leaves the matrix exactly symmetric.
    fn add_outer(simd: S, matrix: &'a mut [f64], vector: &'a [f64], scale: f64) {
        let (scale, mut rest) = (simd.splat_f64s(scale), vectors_mut::<S>(matrix));
        for (number, factors) in vector.as_chunks::<LANES>().0.iter().enumerate() {
            let columns = vectors::<S>(&vector[..(number + 1) * LANES]);
            for factor in factors {
                let (row, factor) = (rest.split_off_mut(..columns.len()), simd.splat_f64s(*factor));
                for (element, column) in row.unwrap_or_default().iter_mut().zip(columns) {
                    *element = simd.mul_add_e_f64s(simd.mul_f64s(factor, *column), scale, *element);
                }
            }
        }
    }
}

vectorised! {
    /// `target = keep · target + weight · source`.
    fn mix(simd: S, target: &'a mut [f64], keep: f64, source: &'a [f64], weight: f64) {
        let (keep, weight) = (simd.splat_f64s(keep), simd.splat_f64s(weight));
        for (target, source) in vectors_mut::<S>(target).iter_mut().zip(vectors::<S>(source)) {
            *target = simd.mul_add_e_f64s(*source, weight, simd.mul_f64s(*target, keep));
        }
    }
}

/// The same loops, one number at a time.
pub mod scalar {
    use super::place;
    use crate::lanes::{DECAY_LIMIT, LANES, padded};

    /// The twin of [`super::similarities`].
    pub fn similarities(dictionary: &[f64], input: &[f64], sharpness: f64, out: &mut [f64]) -> f64 {
        let (stride, mut nearest) = (out.len(), f64::MAX);
        for (index, similarity) in out.iter_mut().enumerate() {
            let entry = dictionary[index..].iter().step_by(stride);
            let squares: f64 = entry.zip(input).map(|(a, b)| (a - b) * (a - b)).sum();
            nearest = nearest.min(squares);
            let exponent = sharpness * squares;
            *similarity = if exponent < DECAY_LIMIT { (-exponent).exp() } else { 0.0 };
        }
        nearest
    }

    /// The twin of [`super::multiply`].
    pub fn multiply(matrix: &[f64], vector: &[f64], product: &mut [f64]) -> f64 {
        for row in 0..vector.len() {
            let elements = &matrix[place(row, 0)..][..padded(row + 1)];
            product[row] = elements.iter().zip(vector).map(|(a, b)| a * b).sum();
            for (output, element) in product[..row / LANES * LANES].iter_mut().zip(elements) {
                *output += element * vector[row];
            }
        }
        vector.iter().zip(product).map(|(a, b)| a * *b).sum()
    }

    /// The twin of [`super::add_outer`].
    pub fn add_outer(matrix: &mut [f64], vector: &[f64], scale: f64) {
        for (row, factor) in vector.iter().enumerate() {
            let elements = &mut matrix[place(row, 0)..][..padded(row + 1)];
            for (element, column) in elements.iter_mut().zip(vector) {
                *element += factor * column * scale;
            }
        }
    }

    /// The twin of [`super::mix`].
    pub fn mix(target: &mut [f64], keep: f64, source: &[f64], weight: f64) {
        for (target, source) in target.iter_mut().zip(source) {
            *target = keep * *target + weight * source;
        }
    }
}
