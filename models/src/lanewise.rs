//! Vectors of eight numbers, on the best instruction set that the CPU has.
//!
//! A function that takes a [`Simd`] must be inlined into [`with_simd`], or each of its operations
//! becomes a call.

pub(crate) use fearless_simd::prelude::*;
pub(crate) use fearless_simd::{f32x8, f64x8};

/// Evaluates `work`, in which `simd` stands for the instruction set.
macro_rules! with_simd {
    ($simd:ident => $work:expr) => {
        fearless_simd::dispatch!(fearless_simd::Level::new(), $simd => $work)
    };
}
pub(crate) use with_simd;

/// The ways to make a vector.
pub(crate) trait Vectors: Simd {
    #[inline(always)]
    fn all(self, number: f32) -> f32x8<Self> {
        number.simd_into(self)
    }

    #[inline(always)]
    fn singles(self, numbers: [f32; 8]) -> f32x8<Self> {
        numbers.simd_into(self)
    }

    #[inline(always)]
    fn doubles(self, numbers: [f64; 8]) -> f64x8<Self> {
        numbers.simd_into(self)
    }

    /// The numbers from the `first` on, one apart.
    #[inline(always)]
    fn counting(self, first: usize) -> f32x8<Self> {
        self.singles([0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0]) + first as u32 as f32
    }

    /// Up to eight `numbers`, and then zeros.
    #[inline(always)]
    fn load(self, numbers: &[f64]) -> f64x8<Self> {
        let mut lanes = [0.0; 8];
        match numbers.first_chunk() {
            Some(whole) => lanes = *whole,
            None => (0..8).for_each(|lane| lanes[lane] = numbers.get(lane).map_or(0.0, |it| *it)),
        }
        self.doubles(lanes)
    }
}

impl<S: Simd> Vectors for S {}

/// Writes as many of the `lanes` as there are `numbers`.
#[inline(always)]
pub(crate) fn store<S: Simd>(lanes: f64x8<S>, numbers: &mut [f64]) {
    match numbers.first_chunk_mut() {
        Some(whole) => *whole = *lanes,
        None => numbers.copy_from_slice(&lanes.as_slice()[..numbers.len()]),
    }
}

#[inline(always)]
pub(crate) fn narrowed<S: Simd>(lanes: f64x8<S>) -> f32x8<S> {
    let (low, high) = lanes.split();
    low.narrow(high)
}

/// Further methods of a vector of `f32`.
pub(crate) trait Lanewise<S: Simd> {
    /// Its own numbers, and the `other` in place of NaN.
    fn or(self, other: impl SimdInto<f32x8<S>, S>) -> f32x8<S>;

    /// The sum, in an order that is the same on every CPU.
    fn total(self) -> f32;

    fn widened(self) -> f64x8<S>;
}

impl<S: Simd> Lanewise<S> for f32x8<S> {
    #[inline(always)]
    fn or(self, other: impl SimdInto<f32x8<S>, S>) -> f32x8<S> {
        self.is_nan().select(other.simd_into(self.simd), self)
    }

    #[inline(always)]
    fn total(self) -> f32 {
        let (low, high) = self.split();
        let [a, b, c, d] = *(low + high);
        (a + c) + (b + d)
    }

    #[inline(always)]
    fn widened(self) -> f64x8<S> {
        let (low, high) = self.widen();
        low.combine(high)
    }
}
