//! Splits four numbers at a time.

use std::arch::x86_64::__m256i;

use pulp::bytemuck::cast;
use pulp::f64x4;
use pulp::x86::V3;

use super::{Decimal, LOWEST_BYTES, PLACES, SHIFTER, SIZES, STAGE, ZERO_TO_MINUS};

/// Four numbers, each times a power of ten.
#[derive(Clone, Copy)]
struct Scaled {
    /// The first sixteen digits as a whole number, and the seventeenth or 0.
    whole: f64x4,
    last: __m256i,
    /// How many of the sixteen follow the point.
    decimals: __m256i,
    /// All ones for each number that is of a size that is split.
    is_split: __m256i,
}

/// Splits `values` into as many `decimals`. Both come in whole fours. Returns whether none is left
/// to zmij.
#[inline(always)]
pub(super) fn split(simd: V3, (values, decimals): (&[f64], &mut [Decimal])) -> bool {
    let blank =
        Scaled { whole: cast(count(0)), last: count(0), decimals: count(0), is_split: count(0) };
    let (mut scaled, mut digits) = ([blank; STAGE], [[count(0); 2]; STAGE]);
    let (fours, mut are_split) = (decimals.as_chunks_mut().0.chunks_mut(STAGE), count(u64::MAX));
    for (values, fours) in values.as_chunks().0.chunks(STAGE).zip(fours) {
        let scaled = &mut scaled[..values.len()];
        for (scaled, values) in scaled.iter_mut().zip(values) {
            *scaled = scale(simd, *values);
            are_split = simd.avx2._mm256_and_si256(are_split, scaled.is_split);
        }
        for (digits, Scaled { whole, .. }) in digits.iter_mut().zip(&*scaled) {
            let half = simd.splat_f64x4(1e8);
            let high = simd.floor_f64x4(simd.div_f64x4(*whole, half));
            let low = simd.negate_mul_add_f64x4(high, half, *whole);
            *digits = [eight_digits(simd, high), eight_digits(simd, low)];
        }
        for (at, four) in (0..values.len()).zip(fours) {
            spell(simd, (cast(values[at]), scaled[at]), digits[at], four);
        }
    }
    simd.avx2._mm256_movemask_epi8(are_split) == -1
}

#[inline(always)]
fn count(value: u64) -> __m256i {
    cast([value; 4])
}

#[inline(always)]
fn scale(simd: V3, values: [f64; 4]) -> Scaled {
    let (int, number) = (simd.avx2, |value: f64| simd.splat_f64x4(value));
    let size = simd.abs_f64x4(cast(values));
    let is_split: __m256i = cast(simd.and_m64x4(
        simd.cmp_ge_f64x4(size, number(SIZES.0)),
        simd.cmp_lt_f64x4(size, number(SIZES.1)),
    ));
    // Any other is taken as 0, as arithmetic on tiny numbers is slow.
    let size = int._mm256_and_si256(cast(size), is_split);
    let exponent = int._mm256_srli_epi64::<52>(size);
    let bits = int._mm256_sub_epi64(count(1075), exponent);
    // 1233 / 4096 is just under the logarithm of 2.
    let decimals = int._mm256_srli_epi64::<12>(int._mm256_mul_epu32(bits, count(1233)));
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
    Scaled { whole, last: int._mm256_and_si256(last, count(15)), decimals, is_split }
}

/// Fills `four` decimals from their `raw` numbers and the two halves of their digits.
#[inline(always)]
fn spell(
    simd: V3,
    (raw, scaled): (__m256i, Scaled),
    [high, low]: [__m256i; 2],
    four: &mut [Decimal; 4],
) {
    let int = simd.avx2;
    let is_round = int._mm256_cmpeq_epi64(low, count(0));
    let zeros = int._mm256_add_epi64(
        trailing_zeros(simd, int._mm256_blendv_epi8(low, high, is_round)),
        int._mm256_and_si256(is_round, count(8)),
    );
    let sign = int._mm256_srli_epi64::<63>(raw);
    let [lead, point, length] = shape(simd, scaled, sign, zeros);
    let [first, second, third] = text(simd, [high, low, scaled.last], [sign, lead, point]);

    for (at, [first, second]) in [(0, [first, second]), (16, [third, length])] {
        let [a, c]: [[u8; 16]; 2] = cast(int._mm256_unpacklo_epi64(first, second));
        let [b, d]: [[u8; 16]; 2] = cast(int._mm256_unpackhi_epi64(first, second));
        for (decimal, bytes) in four.iter_mut().zip([a, b, c, d]) {
            decimal.0[at..at + 16].copy_from_slice(&bytes);
        }
    }
}

/// Where the sixteen digits would start if they all followed the point, where the point is, and the
/// length of the text. The sixteen end in so many `zeros`, and the `sign` is 1 if there is one.
#[inline(always)]
fn shape(simd: V3, scaled: Scaled, sign: __m256i, zeros: __m256i) -> [__m256i; 3] {
    let (int, Scaled { whole, last, decimals, is_split }) = (simd.avx2, scaled);
    // The whole number has fifteen or sixteen digits. A value under 1 starts with one zero.
    let has_fifteen = cast(simd.cmp_lt_f64x4(whole, simd.splat_f64x4(1e15)));
    let after_first = int._mm256_add_epi64(count(15), has_fifteen);
    let end = int._mm256_add_epi64(int._mm256_max_epu32(after_first, decimals), sign);
    // From here on, `end` is the place of the last digit.
    let (lead, end) = (int._mm256_sub_epi64(end, count(14)), int._mm256_add_epi64(end, count(1)));
    let point = int._mm256_sub_epi64(end, decimals);
    let is_short = int._mm256_cmpeq_epi64(last, count(0));
    let spare = int._mm256_and_si256(int._mm256_add_epi64(zeros, count(1)), is_short);
    let end = int._mm256_sub_epi64(int._mm256_add_epi64(end, count(1)), spare);
    // One digit always follows the point.
    let end = int._mm256_max_epu32(end, int._mm256_add_epi64(point, count(1)));
    [lead, point, int._mm256_and_si256(int._mm256_add_epi64(end, count(1)), is_split)]
}

/// The three words of the text of seventeen digits. They are moved up by the `lead`, and those before
/// the `point` then move back by one.
#[inline(always)]
fn text(
    simd: V3,
    [high, low, last]: [__m256i; 3],
    [sign, lead, point]: [__m256i; 3],
) -> [__m256i; 3] {
    let int = simd.avx2;
    let up = int._mm256_slli_epi64::<3>(lead);
    let down = int._mm256_sub_epi64(count(64), up);
    let after = [
        int._mm256_sllv_epi64(high, up),
        int._mm256_or_si256(int._mm256_sllv_epi64(low, up), int._mm256_srlv_epi64(high, down)),
        int._mm256_or_si256(int._mm256_sllv_epi64(last, up), int._mm256_srlv_epi64(low, down)),
        count(0),
    ];
    let point = int._mm256_shuffle_epi8(point, cast([LOWEST_BYTES; 2]));
    let mut words = [count(0); 3];
    for word in 0..3 {
        let (own, next) = (after[word], after[word + 1]);
        let before =
            int._mm256_or_si256(int._mm256_srli_epi64::<8>(own), int._mm256_slli_epi64::<56>(next));
        let places = count(PLACES[word]);
        let digits = int._mm256_blendv_epi8(own, before, int._mm256_cmpgt_epi8(point, places));
        let digits = int._mm256_or_si256(digits, cast([b'0'; 32]));
        let is_point = int._mm256_cmpeq_epi8(point, places);
        words[word] = int._mm256_blendv_epi8(digits, cast([b'.'; 32]), is_point);
    }
    words[0] = int._mm256_sub_epi64(words[0], int._mm256_mul_epu32(sign, count(ZERO_TO_MINUS)));
    words
}

/// The number of zeros that end each eight `digits`.
#[inline(always)]
fn trailing_zeros(simd: V3, digits: __m256i) -> __m256i {
    let (int, zero) = (simd.avx2, count(0));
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
    let high = int._mm256_srli_epi64::<40>(int._mm256_mul_epu32(numbers, count(109_951_163)));
    let low = int._mm256_sub_epi64(numbers, int._mm256_mul_epu32(high, count(10_000)));
    let fours = int._mm256_or_si256(high, int._mm256_slli_epi64::<32>(low));

    let high = int._mm256_srli_epi16::<3>(int._mm256_mulhi_epu16(fours, cast([5243_u16; 16])));
    let low = int._mm256_sub_epi16(fours, int._mm256_mullo_epi16(high, cast([100_u16; 16])));
    let twos = int._mm256_or_si256(high, int._mm256_slli_epi32::<16>(low));

    let high = int._mm256_mulhi_epu16(twos, cast([6554_u16; 16]));
    let low = int._mm256_sub_epi16(twos, int._mm256_mullo_epi16(high, cast([10_u16; 16])));
    int._mm256_or_si256(high, int._mm256_slli_epi16::<8>(low))
}
