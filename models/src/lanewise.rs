//! Work on vectors of eight numbers that `wide` has no word for.

use wide::{f32x8, f64x8};

/// The numbers from the `first` on, one apart.
#[inline(always)]
pub(crate) fn counting(first: usize) -> f32x8 {
    f32x8::from([0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0]) + first as u32 as f32
}

/// Up to eight `numbers`, and then zeros.
#[inline(always)]
pub(crate) fn load(numbers: &[f64]) -> f64x8 {
    let mut lanes = [0.0; 8];
    match numbers.first_chunk() {
        Some(whole) => lanes = *whole,
        None => (0..8).for_each(|lane| lanes[lane] = numbers.get(lane).map_or(0.0, |it| *it)),
    }
    f64x8::from(lanes)
}

/// Writes as many of the `lanes` as there are `numbers`.
#[inline(always)]
pub(crate) fn store(lanes: f64x8, numbers: &mut [f64]) {
    match numbers.first_chunk_mut() {
        Some(whole) => *whole = lanes.to_array(),
        None => numbers.copy_from_slice(&lanes.as_array()[..numbers.len()]),
    }
}

#[inline(always)]
pub(crate) fn narrowed(lanes: f64x8) -> f32x8 {
    let mut narrow = [0.0; 8];
    (0..8).for_each(|lane| narrow[lane] = lanes.as_array()[lane] as f32);
    f32x8::from(narrow)
}

/// Further methods of a vector of `f32`.
pub(crate) trait Lanewise {
    /// Its own numbers, and the `other` in place of NaN.
    fn or(self, other: impl Into<f32x8>) -> f32x8;

    /// The sum, in an order that is the same on every CPU.
    fn total(self) -> f32;

    fn widened(self) -> f64x8;
}

impl Lanewise for f32x8 {
    #[inline(always)]
    fn or(self, other: impl Into<f32x8>) -> f32x8 {
        self.is_nan().select(other.into(), self)
    }

    #[inline(always)]
    fn total(self) -> f32 {
        let [a, b, c, d, e, f, g, h] = self.to_array();
        ((a + e) + (c + g)) + ((b + f) + (d + h))
    }

    #[inline(always)]
    fn widened(self) -> f64x8 {
        let mut wide = [0.0; 8];
        (0..8).for_each(|lane| wide[lane] = f64::from(self.as_array()[lane]));
        f64x8::from(wide)
    }
}
