//! Splits four numbers at a time.

use std::arch::x86_64::__m256i;

use pulp::bytemuck::cast;
use pulp::f64x4;
use pulp::x86::V3;

use super::{DIGITS, Decimal, SHAPE, SHIFTER, SIZES, STAGE};

/// Splits `values` into as many `decimals`. Both come in whole fours.
#[inline(always)]
pub(super) fn split(simd: V3, (values, decimals): (&[f64], &mut [Decimal])) {
    let (mut scaled, mut digits) = ([([0.0; 4], [0; 4]); STAGE], [[cast([0_u64; 4]); 2]; STAGE]);
    let fours = decimals.as_chunks_mut().0.chunks_mut(STAGE);
    for (values, fours) in values.as_chunks().0.chunks(STAGE).zip(fours) {
        let scaled = &mut scaled[..values.len()];
        for (scaled, values) in scaled.iter_mut().zip(values) {
            *scaled = scale(simd, *values);
        }
        for (digits, (whole, _)) in digits.iter_mut().zip(&*scaled) {
            let (whole, half) = (cast(*whole), simd.splat_f64x4(1e8));
            let high = simd.floor_f64x4(simd.div_f64x4(whole, half));
            let low = simd.negate_mul_add_f64x4(high, half, whole);
            *digits = [eight_digits(simd, high), eight_digits(simd, low)];
        }
        for (at, four) in (0..values.len()).zip(fours) {
            spell(simd, (values[at], scaled[at].1), digits[at], four);
        }
    }
}

/// The first sixteen digits of four `values` as whole numbers, and their shapes without the
/// lengths. A shape is 0 unless its value is of a size that is split, and then ends in a byte of ones.
#[inline(always)]
fn scale(simd: V3, values: [f64; 4]) -> ([f64; 4], [u64; 4]) {
    let (int, number) = (simd.avx2, |value: f64| simd.splat_f64x4(value));
    let raw: __m256i = cast(values);
    let size = simd.abs_f64x4(cast(raw));
    let is_split: __m256i = cast(simd.and_m64x4(
        simd.cmp_ge_f64x4(size, number(SIZES.0)),
        simd.cmp_lt_f64x4(size, number(SIZES.1)),
    ));
    // Any other is taken as 0, as arithmetic on tiny numbers is slow.
    let size = int._mm256_and_si256(cast(size), is_split);
    let exponent = int._mm256_srli_epi64::<52>(size);
    let bits = int._mm256_sub_epi64(cast([1075_u64; 4]), exponent);
    // 1233 / 4096 is just under the logarithm of 2.
    let decimals = int._mm256_srli_epi64::<12>(int._mm256_mul_epu32(bits, cast([1233_u64; 4])));
    let (size, power): (f64x4, _) = (cast(size), ten_to(simd, decimals));

    let scaled = simd.mul_f64x4(size, power);
    let rest = simd.mul_sub_f64x4(size, power, scaled);
    let near = simd.floor_f64x4(scaled);
    let rest = simd.add_f64x4(simd.sub_f64x4(scaled, near), rest);
    let borrow = simd.floor_f64x4(rest);
    let (whole, fraction) = (simd.add_f64x4(near, borrow), simd.sub_f64x4(rest, borrow));
    let leading: f64x4 = cast(int._mm256_slli_epi64::<52>(exponent));
    let tolerance = simd.mul_f64x4(simd.mul_f64x4(leading, number(0.5 / SHIFTER)), power);
    let goes_up = simd.cmp_gt_f64x4(simd.add_f64x4(fraction, tolerance), number(1.0));
    let is_short = simd.or_m64x4(goes_up, simd.cmp_lt_f64x4(fraction, tolerance));
    let whole = simd.add_f64x4(whole, simd.and_f64x4(cast(goes_up), number(1.0)));
    // A tie goes to the even digit.
    let last = simd.mul_add_f64x4(fraction, number(10.0), number(SHIFTER));
    let last = int._mm256_andnot_si256(cast(is_short), cast(last));

    let count = |number: u64| -> __m256i { cast([number; 4]) };
    // The fraction is copied from one digit early, where the point then goes.
    let fraction = int._mm256_sub_epi64(count(31), decimals);
    // The whole number has fifteen or sixteen digits. A value under 1 starts with one zero.
    let has_fifteen = cast(simd.cmp_lt_f64x4(whole, number(1e15)));
    let start = int._mm256_min_epu32(int._mm256_sub_epi64(count(16), has_fifteen), fraction);
    let sign = int._mm256_srli_epi64::<63>(raw);
    let offset = int._mm256_sub_epi64(int._mm256_add_epi64(sign, count(1)), start);
    let fields = [
        int._mm256_and_si256(last, count(15)),
        int._mm256_slli_epi64::<8>(sign),
        int._mm256_slli_epi64::<16>(start),
        int._mm256_slli_epi64::<24>(fraction),
        int._mm256_slli_epi64::<32>(int._mm256_add_epi64(offset, fraction)),
        int._mm256_slli_epi64::<40>(int._mm256_add_epi64(offset, count(32))),
    ];
    let mut shapes = count(255 << 56);
    for field in fields {
        shapes = int._mm256_or_si256(shapes, field);
    }
    (cast(whole), cast(int._mm256_and_si256(shapes, is_split)))
}

/// Fills `four` decimals from their `values`, their `shapes` and the two halves of their digits.
#[inline(always)]
fn spell(
    simd: V3,
    (values, shapes): ([f64; 4], [u64; 4]),
    [high, low]: [__m256i; 2],
    four: &mut [Decimal; 4],
) {
    let int = simd.avx2;
    let is_round = int._mm256_cmpeq_epi64(low, cast([0_u64; 4]));
    let zeros = int._mm256_add_epi64(
        trailing_zeros(simd, int._mm256_blendv_epi8(low, high, is_round)),
        int._mm256_and_si256(is_round, cast([8_u64; 4])),
    );
    let shapes = with_lengths(simd, cast(shapes), zeros);

    let text = cast([b'0'; 32]);
    let (high, low) = (int._mm256_or_si256(high, text), int._mm256_or_si256(low, text));
    for (at, [first, second]) in [(DIGITS, [high, low]), (SHAPE, [shapes, cast(values)])] {
        let [a, c]: [[u8; 16]; 2] = cast(int._mm256_unpacklo_epi64(first, second));
        let [b, d]: [[u8; 16]; 2] = cast(int._mm256_unpackhi_epi64(first, second));
        for (decimal, bytes) in four.iter_mut().zip([a, b, c, d]) {
            decimal.0[at..at + 16].copy_from_slice(&bytes);
        }
    }
}

/// Finishes the `shapes` of numbers whose first sixteen digits end in so many `zeros`.
#[inline(always)]
fn with_lengths(simd: V3, shapes: __m256i, zeros: __m256i) -> __m256i {
    let (int, byte, one) = (simd.avx2, cast([255_u64; 4]), cast([1_u64; 4]));
    let point = int._mm256_and_si256(int._mm256_srli_epi64::<32>(shapes), byte);
    let last = int._mm256_and_si256(int._mm256_srli_epi64::<40>(shapes), byte);
    let is_short = int._mm256_cmpeq_epi64(int._mm256_and_si256(shapes, byte), cast([0_u64; 4]));
    let spare = int._mm256_and_si256(int._mm256_add_epi64(zeros, one), is_short);
    // One digit always follows the point.
    let end = int._mm256_sub_epi64(last, spare);
    let end = int._mm256_max_epu32(end, int._mm256_add_epi64(point, one));
    let length = int._mm256_add_epi64(end, one);
    let length = int._mm256_and_si256(length, int._mm256_srli_epi64::<56>(shapes));
    let shapes = int._mm256_or_si256(shapes, cast([u64::from(b'0'); 4]));
    int._mm256_or_si256(shapes, int._mm256_slli_epi64::<48>(length))
}

/// The number of zeros that end each eight `digits`.
#[inline(always)]
fn trailing_zeros(simd: V3, digits: __m256i) -> __m256i {
    let (int, zero) = (simd.avx2, cast([0_u64; 4]));
    let spread = int._mm256_or_si256(digits, int._mm256_srli_epi64::<8>(digits));
    let spread = int._mm256_or_si256(spread, int._mm256_srli_epi64::<16>(spread));
    let spread = int._mm256_or_si256(spread, int._mm256_srli_epi64::<32>(spread));
    int._mm256_sad_epu8(int._mm256_subs_epu8(cast([1_u8; 32]), spread), zero)
}

/// Ten to each `power` under 24. The factors have no bits in the lower half of an `f64`.
#[inline(always)]
fn ten_to(simd: V3, power: __m256i) -> f64x4 {
    let small = look_up(simd, [1.0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7], power);
    let eights = simd.avx2._mm256_srli_epi64::<3>(power);
    let root = look_up(simd, [1.0, 1e4, 1e8, 1.0, 1.0, 1.0, 1.0, 1.0], eights);
    simd.mul_f64x4(small, simd.mul_f64x4(root, root))
}

#[inline(always)]
fn look_up(simd: V3, table: [f64; 8], index: __m256i) -> f64x4 {
    let mut halves = [0_u32; 8];
    for at in 0..8 {
        halves[at] = (table[at].to_bits() >> 32) as u32;
    }
    let found = simd.avx2._mm256_permutevar8x32_epi32(cast(halves), index);
    cast(simd.avx2._mm256_slli_epi64::<32>(found))
}

/// The digits of whole `numbers` under 10⁸, a byte each. Each step divides every lane by means of
/// a product, and puts the remainder after the quotient.
#[inline(always)]
fn eight_digits(simd: V3, numbers: f64x4) -> __m256i {
    let int = simd.avx2;
    let numbers: __m256i = cast(simd.add_f64x4(numbers, simd.splat_f64x4(SHIFTER)));
    let high =
        int._mm256_srli_epi64::<40>(int._mm256_mul_epu32(numbers, cast([109_951_163_u64; 4])));
    let low = int._mm256_sub_epi64(numbers, int._mm256_mul_epu32(high, cast([10_000_u64; 4])));
    let fours = int._mm256_or_si256(high, int._mm256_slli_epi64::<32>(low));

    let high = int._mm256_srli_epi16::<3>(int._mm256_mulhi_epu16(fours, cast([5243_u16; 16])));
    let low = int._mm256_sub_epi16(fours, int._mm256_mullo_epi16(high, cast([100_u16; 16])));
    let twos = int._mm256_or_si256(high, int._mm256_slli_epi32::<16>(low));

    let high = int._mm256_mulhi_epu16(twos, cast([6554_u16; 16]));
    let low = int._mm256_sub_epi16(twos, int._mm256_mullo_epi16(high, cast([10_u16; 16])));
    int._mm256_or_si256(high, int._mm256_slli_epi16::<8>(low))
}
