//! The loops over a grid's memberships, and their scalar twins. Every slice is padded.

use pulp::Simd;

use crate::lanes::{LANES, ROUNDER, decay, vectorised, vectors, vectors_mut};

/// The outer and inner memberships of a type-2 set.
type Slices<'a> = [&'a [f64]; 2];

vectorised! {
    /// Writes a Gaussian whose centre and width are in grid spacings, cut off at four widths.
    fn bell(simd: S, grades: &'a mut [f64], centre: f64, width: f64) {
        const STEPS: [f64; LANES] = [0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0];
        let mut positions = vectors::<S>(&STEPS)[0];
        let (centre, scale) = (simd.splat_f64s(centre), simd.splat_f64s(0.5 / (width * width)));
        for grade in vectors_mut::<S>(grades) {
            let offset = simd.sub_f64s(positions, centre);
            let exponent = simd.mul_f64s(simd.mul_f64s(offset, offset), scale);
            let inside = simd.less_than_or_equal_f64s(exponent, simd.splat_f64s(8.0));
            *grade = simd.select_f64s(inside, decay(simd, exponent), simd.splat_f64s(0.0));
            positions = simd.add_f64s(positions, simd.splat_f64s(S::F64_LANES as f64));
        }
    }
}

vectorised! {
    /// `Σ min(a, b)` and `Σ max(a, b)`.
    fn overlap(simd: S, a: &'a [f64], b: &'a [f64]) -> (f64, f64) {
        let [mut shared, mut joint] = [simd.splat_f64s(0.0); 2];
        for (&a, &b) in vectors::<S>(a).iter().zip(vectors::<S>(b)) {
            shared = simd.add_f64s(shared, simd.min_f64s(a, b));
            joint = simd.add_f64s(joint, simd.max_f64s(a, b));
        }
        (simd.reduce_sum_f64s(shared), simd.reduce_sum_f64s(joint))
    }
}

vectorised! {
    /// `max |a − b|` and `max min(a, b)`.
    fn peaks(simd: S, a: &'a [f64], b: &'a [f64]) -> (f64, f64) {
        let [mut gap, mut shared] = [simd.splat_f64s(0.0); 2];
        for (&a, &b) in vectors::<S>(a).iter().zip(vectors::<S>(b)) {
            gap = simd.max_f64s(gap, simd.abs_f64s(simd.sub_f64s(a, b)));
            shared = simd.max_f64s(shared, simd.min_f64s(a, b));
        }
        (simd.reduce_max_f64s(gap), simd.reduce_max_f64s(shared))
    }
}

vectorised! {
    /// The greatest distance between the points that lie so many deviations from the means of two
    /// `bells`, each a mean and a deviation. Points stop at the ends of the `universe`.
    fn cut_distance(simd: S, reaches: &'a [f64; 3 * LANES], bells: [(f64, f64); 2], universe: (f64, f64)) -> f64 {
        let (low, high) = (simd.splat_f64s(universe.0), simd.splat_f64s(universe.1));
        let mut greatest = simd.splat_f64s(0.0);
        for &reach in vectors::<S>(reaches) {
            let mut ends = [low; 2];
            for (end, (mean, deviation)) in ends.iter_mut().zip(bells) {
                let point = simd.add_f64s(simd.splat_f64s(mean), simd.mul_f64s(simd.splat_f64s(deviation), reach));
                *end = simd.min_f64s(simd.max_f64s(point, low), high);
            }
            greatest = simd.max_f64s(greatest, simd.abs_f64s(simd.sub_f64s(ends[0], ends[1])));
        }
        simd.reduce_max_f64s(greatest)
    }
}

/// Half the sum of the α levels that `grade` reaches: one half's share of `Σ_y y f(u, y)`.
#[inline(always)]
fn mass<S: Simd>(simd: S, grade: S::f64s) -> S::f64s {
    let rounder = simd.splat_f64s(ROUNDER);
    let tenths = simd.mul_add_e_f64s(grade, simd.splat_f64s(10.0), simd.splat_f64s(1e-8 - 0.5));
    let levels = simd.sub_f64s(simd.add_f64s(tenths, rounder), rounder);
    simd.mul_f64s(simd.mul_add_e_f64s(levels, levels, levels), simd.splat_f64s(0.025))
}

/// The masses of the outer and inner memberships, in the vector at `index`.
#[inline(always)]
fn masses<S: Simd>(simd: S, [outer, inner]: Slices, index: usize) -> (S::f64s, S::f64s) {
    (mass(simd, vectors::<S>(outer)[index]), mass(simd, vectors::<S>(inner)[index]))
}

vectorised! {
    /// The sum of Yang and Lin's ratio over the points where it exists, and their number.
    fn secondary_overlap(simd: S, a: Slices<'a>, b: Slices<'a>) -> (f64, f64) {
        let (zero, one) = (simd.splat_f64s(0.0), simd.splat_f64s(1.0));
        let (mut sum, mut count) = (zero, zero);
        for index in 0..vectors::<S>(a[0]).len() {
            let (a, b) = (masses(simd, a, index), masses(simd, b, index));
            let shared = simd.add_f64s(simd.min_f64s(a.0, b.0), simd.min_f64s(a.1, b.1));
            let joint = simd.add_f64s(simd.max_f64s(a.0, b.0), simd.max_f64s(a.1, b.1));
            let exists = simd.greater_than_f64s(joint, zero);
            sum = simd.add_f64s(sum, simd.div_f64s(shared, simd.select_f64s(exists, joint, one)));
            count = simd.add_f64s(count, simd.select_f64s(exists, one, zero));
        }
        (simd.reduce_sum_f64s(sum), simd.reduce_sum_f64s(count))
    }
}

vectorised! {
    /// The sum of what Mohamed and Abdaala's ratio lacks of 1.
    fn secondary_gap(simd: S, a: Slices<'a>, b: Slices<'a>) -> f64 {
        let mut sum = simd.splat_f64s(0.0);
        for index in 0..vectors::<S>(a[0]).len() {
            let (a, b) = (masses(simd, a, index), masses(simd, b, index));
            let (a, b) = (simd.add_f64s(a.0, a.1), simd.add_f64s(b.0, b.1));
            let larger = simd.sub_f64s(simd.splat_f64s(10.0), simd.min_f64s(a, b));
            sum = simd.add_f64s(sum, simd.div_f64s(simd.abs_f64s(simd.sub_f64s(a, b)), larger));
        }
        simd.reduce_sum_f64s(sum)
    }
}

/// The same loops, one number at a time and straight from their definitions.
pub mod scalar {
    use super::Slices;

    /// The twin of [`super::bell`].
    pub fn bell(grades: &mut [f64], centre: f64, width: f64) {
        for (index, grade) in grades.iter_mut().enumerate() {
            let offset = (index as f64 - centre) / width;
            *grade = if offset.abs() <= 4.0 { (-0.5 * offset * offset).exp() } else { 0.0 };
        }
    }

    /// The twin of [`super::overlap`].
    pub fn overlap(a: &[f64], b: &[f64]) -> (f64, f64) {
        a.iter().zip(b).fold((0.0, 0.0), |sums, (a, b)| (sums.0 + a.min(*b), sums.1 + a.max(*b)))
    }

    /// The twin of [`super::peaks`].
    pub fn peaks(a: &[f64], b: &[f64]) -> (f64, f64) {
        a.iter().zip(b).fold((0.0, 0.0), |(gap, shared), (a, b)| {
            ((a - b).abs().max(gap), a.min(*b).max(shared))
        })
    }

    /// `Σ_y y grade(f_a, f_b)` at one point, where `f` is the secondary membership.
    fn over_levels(a: Slices, b: Slices, at: usize, grade: impl Fn(f64, f64) -> f64) -> f64 {
        let f =
            |set: Slices, y| set.iter().filter(|half| half[at] >= y - 1e-9).count() as f64 / 2.0;
        (1..=10).map(|tenths| f64::from(tenths) / 10.0).map(|y| y * grade(f(a, y), f(b, y))).sum()
    }

    /// The twin of [`super::secondary_overlap`].
    pub fn secondary_overlap(a: Slices, b: Slices) -> (f64, f64) {
        (0..a[0].len())
            .map(|at| (over_levels(a, b, at, f64::min), over_levels(a, b, at, f64::max)))
            .filter(|(_, joint)| *joint > 0.0)
            .fold((0.0, 0.0), |(sum, count), (shared, joint)| (sum + shared / joint, count + 1.0))
    }

    /// The twin of [`super::secondary_gap`].
    pub fn secondary_gap(a: Slices, b: Slices) -> f64 {
        (0..a[0].len())
            .map(|at| [a, b].map(|set| 10.0 - over_levels(set, set, at, f64::min)))
            .map(|[a, b]| 1.0 - a.min(b) / a.max(b))
            .sum()
    }
}
