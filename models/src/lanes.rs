//! What the SIMD loops share: padding, run-time dispatch and an exponential.
//!
//! Slices are padded to a multiple of [`LANES`], which every instruction set's width divides, so
//! no loop has a remainder.

use pulp::Simd;

/// The numbers in one cache line, and in the widest vector.
pub(crate) const LANES: usize = 8;

/// [`decay`] gives 0 from here on, which keeps products of its results clear of subnormals.
pub(crate) const DECAY_LIMIT: f64 = 200.0;

/// Adding this and taking it away again rounds to a whole number.
pub(crate) const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;

/// `count`, rounded up to whole vectors.
pub(crate) fn padded(count: usize) -> usize {
    count.next_multiple_of(LANES)
}

/// Defines a function whose body runs on the best instruction set that the CPU has. References
/// among its arguments take the lifetime `'a`.
macro_rules! vectorised {
    (
        $(#[$doc:meta])*
        fn $name:ident($simd:ident: $S:ident, $($argument:ident: $type:ty),* $(,)?)
        $(-> $output:ty)? $body:block
    ) => {
        $(#[$doc])*
        pub fn $name<'a>($($argument: $type),*) $(-> $output)? {
            struct Call<'a>($($type),*);
            impl<'a> pulp::WithSimd for Call<'a> {
                type Output = $crate::lanes::vectorised!(@output $($output)?);

                #[inline(always)]
                fn with_simd<$S: pulp::Simd>(self, $simd: $S) -> Self::Output {
                    let Call($($argument),*) = self;
                    $body
                }
            }
            pulp::Arch::new().dispatch(Call($($argument),*))
        }
    };
    (@output) => { () };
    (@output $output:ty) => { $output };
}
pub(crate) use vectorised;

/// A padded slice, as vectors.
#[inline(always)]
pub(crate) fn vectors<S: Simd>(values: &[f64]) -> &[S::f64s] {
    S::as_simd_f64s(values).0
}

/// A padded slice, as vectors to write to.
#[inline(always)]
pub(crate) fn vectors_mut<S: Simd>(values: &mut [f64]) -> &mut [S::f64s] {
    S::as_mut_simd_f64s(values).0
}

/// `exp(−x)` for `x ≥ 0`, to about one unit in the last place.
#[inline(always)]
pub(crate) fn decay<S: Simd>(simd: S, x: S::f64s) -> S::f64s {
    // ln 2 in two parts, of which the first has so few bits that its multiples are exact.
    const LN_2: (f64, f64) = (0.693_145_751_953_125, 1.428_606_820_309_417_3e-6);
    const TAYLOR: [f64; 14] = {
        let (mut terms, mut power) = ([1.0; 14], 1);
        while power < terms.len() {
            terms[power] = -terms[power - 1] / power as f64;
            power += 1;
        }
        terms
    };
    let inside = simd.less_than_f64s(x, simd.splat_f64s(DECAY_LIMIT));
    // exp(−x) = 2^k exp(−rest), with k whole and |rest| ≤ ln 2 / 2. The low bits of `biased` hold
    // k as the exponent field wants it.
    let bias = simd.splat_f64s(ROUNDER + 1023.0);
    let biased = simd.mul_add_e_f64s(x, simd.splat_f64s(-std::f64::consts::LOG2_E), bias);
    let k = simd.sub_f64s(biased, bias);
    let rest = simd.mul_add_e_f64s(k, simd.splat_f64s(LN_2.0), x);
    let rest = simd.mul_add_e_f64s(k, simd.splat_f64s(LN_2.1), rest);
    // Even and odd powers apart, which halves the chain of dependent operations.
    let square = simd.mul_f64s(rest, rest);
    let (mut even, mut odd) = (simd.splat_f64s(TAYLOR[12]), simd.splat_f64s(TAYLOR[13]));
    for pair in (0..6).rev() {
        even = simd.mul_add_e_f64s(even, square, simd.splat_f64s(TAYLOR[2 * pair]));
        odd = simd.mul_add_e_f64s(odd, square, simd.splat_f64s(TAYLOR[2 * pair + 1]));
    }
    let exponent = simd.mul_u64s(simd.transmute_u64s_f64s(biased), simd.splat_u64s(1 << 52));
    let power = simd.transmute_f64s_u64s(exponent);
    let value = simd.mul_f64s(simd.mul_add_e_f64s(odd, rest, even), power);
    simd.select_f64s(inside, value, simd.splat_f64s(0.0))
}
