//! Splits eight numbers at a time, by the steps of [`super::avx2`].

use std::arch::x86_64::{__m512d, __m512i, _CMP_GE_OQ, _CMP_GT_OQ, _CMP_LT_OQ};

use pulp::bytemuck::cast;
use pulp::x86::V4;

use super::{Decimal, LOWEST_BYTES, PLACES, SHIFTER, SIZES, STAGE, ZERO_TO_MINUS};

/// Rounds down, and raises no exception.
const FLOOR: i32 = 9;

/// Eight numbers, each times a power of ten.
#[derive(Clone, Copy)]
struct Scaled {
    /// The first sixteen digits as a whole number, and the seventeenth or 0.
    whole: __m512d,
    last: __m512i,
    /// How many of the sixteen follow the point.
    decimals: __m512i,
    /// A bit for each number that is of a size that is split.
    is_split: u8,
}

/// Splits `values` into as many `decimals`. Both come in whole eights. Returns whether none is left
/// to zmij.
#[inline(always)]
pub(super) fn split(simd: V4, (values, decimals): (&[f64], &mut [Decimal])) -> bool {
    let blank = Scaled { whole: number(0.0), last: count(0), decimals: count(0), is_split: 0 };
    let (mut scaled, mut digits) = ([blank; STAGE], [[count(0); 2]; STAGE]);
    let (eights, mut are_split) = (decimals.as_chunks_mut().0.chunks_mut(STAGE), u8::MAX);
    for (values, eights) in values.as_chunks::<8>().0.chunks(STAGE).zip(eights) {
        let (scaled, f) = (&mut scaled[..values.len()], simd.avx512f);
        for (scaled, values) in scaled.iter_mut().zip(values) {
            *scaled = scale(simd, cast(*values));
            are_split &= scaled.is_split;
        }
        for (digits, Scaled { whole, .. }) in digits.iter_mut().zip(&*scaled) {
            let high = f._mm512_roundscale_pd::<FLOOR>(f._mm512_div_pd(*whole, number(1e8)));
            let low = f._mm512_fnmadd_pd(high, number(1e8), *whole);
            *digits = [eight_digits(simd, high), eight_digits(simd, low)];
        }
        for (at, eight) in (0..values.len()).zip(eights) {
            spell(simd, (cast(values[at]), scaled[at]), digits[at], eight);
        }
    }
    are_split == u8::MAX
}

/// Fills `eight` decimals from their `raw` numbers and the two halves of their digits.
#[inline(always)]
fn spell(
    simd: V4,
    (raw, scaled): (__m512i, Scaled),
    [high, low]: [__m512i; 2],
    eight: &mut [Decimal; 8],
) {
    let f = simd.avx512f;
    let is_round = f._mm512_testn_epi64_mask(low, low);
    // The last digit is in the highest byte.
    let bits = simd.avx512cd._mm512_lzcnt_epi64(f._mm512_mask_blend_epi64(is_round, low, high));
    let zeros = f._mm512_srli_epi64::<3>(bits);
    let zeros = f._mm512_mask_add_epi64(zeros, is_round, zeros, count(8));
    let sign = f._mm512_srli_epi64::<63>(raw);
    let [lead, point, length] = shape(simd, scaled, sign, zeros);
    let [first, second, third] = text(simd, [high, low, scaled.last], [sign, lead, point]);

    let (even, odd) =
        (f._mm512_unpacklo_epi64(first, second), f._mm512_unpackhi_epi64(first, second));
    let (even_ends, odd_ends) =
        (f._mm512_unpacklo_epi64(third, length), f._mm512_unpackhi_epi64(third, length));
    let orders: [[u64; 8]; 2] = [[0, 1, 8, 9, 2, 3, 10, 11], [4, 5, 12, 13, 6, 7, 14, 15]];
    for half in 0..2 {
        let order = cast(orders[half]);
        let [a, c] = cast(f._mm512_permutex2var_epi64(even, order, even_ends));
        let [b, d] = cast(f._mm512_permutex2var_epi64(odd, order, odd_ends));
        eight[4 * half..][..4].copy_from_slice(&[Decimal(a), Decimal(b), Decimal(c), Decimal(d)]);
    }
}

#[inline(always)]
fn number(value: f64) -> __m512d {
    cast([value; 8])
}

#[inline(always)]
fn count(value: u64) -> __m512i {
    cast([value; 8])
}

#[inline(always)]
fn scale(simd: V4, values: __m512d) -> Scaled {
    let f = simd.avx512f;
    let size = f._mm512_abs_pd(values);
    let is_split = f._mm512_cmp_pd_mask::<_CMP_GE_OQ>(size, number(SIZES.0))
        & f._mm512_cmp_pd_mask::<_CMP_LT_OQ>(size, number(SIZES.1));
    let exponent = f._mm512_srli_epi64::<52>(cast(size));
    let bits = f._mm512_sub_epi64(count(1075), exponent);
    let decimals = f._mm512_srli_epi64::<12>(f._mm512_mul_epu32(bits, count(1233)));
    let small = f._mm512_permutex2var_pd(
        cast([1.0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7_f64]),
        decimals,
        cast([1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15_f64]),
    );
    let is_large = f._mm512_test_epi64_mask(decimals, count(16));
    let power = f._mm512_mask_mul_pd(small, is_large, small, number(1e16));
    let size = f._mm512_maskz_mov_pd(is_split, size);

    let scaled = f._mm512_mul_pd(size, power);
    let rest = f._mm512_fmsub_pd(size, power, scaled);
    let near = f._mm512_roundscale_pd::<FLOOR>(scaled);
    let rest = f._mm512_add_pd(f._mm512_sub_pd(scaled, near), rest);
    let borrow = f._mm512_roundscale_pd::<FLOOR>(rest);
    let (whole, fraction) = (f._mm512_add_pd(near, borrow), f._mm512_sub_pd(rest, borrow));
    let leading = cast(f._mm512_maskz_slli_epi64::<52>(is_split, exponent));
    let tolerance = f._mm512_mul_pd(f._mm512_mul_pd(leading, number(0.5 / SHIFTER)), power);
    let goes_up =
        f._mm512_cmp_pd_mask::<_CMP_GT_OQ>(f._mm512_add_pd(fraction, tolerance), number(1.0));
    let is_short = goes_up | f._mm512_cmp_pd_mask::<_CMP_LT_OQ>(fraction, tolerance);
    let whole = f._mm512_mask_add_pd(whole, goes_up, whole, number(1.0));
    let last = cast(f._mm512_fmadd_pd(fraction, number(10.0), number(SHIFTER)));
    Scaled { whole, last: f._mm512_maskz_and_epi64(!is_short, last, count(15)), decimals, is_split }
}

#[inline(always)]
fn shape(simd: V4, scaled: Scaled, sign: __m512i, zeros: __m512i) -> [__m512i; 3] {
    let (f, Scaled { whole, last, decimals, is_split }) = (simd.avx512f, scaled);
    let has_fifteen = f._mm512_cmp_pd_mask::<_CMP_LT_OQ>(whole, number(1e15));
    let after_first = f._mm512_mask_blend_epi64(has_fifteen, count(15), count(14));
    let end = f._mm512_add_epi64(f._mm512_max_epu32(after_first, decimals), sign);
    let (lead, end) = (f._mm512_sub_epi64(end, count(14)), f._mm512_add_epi64(end, count(1)));
    let point = f._mm512_sub_epi64(end, decimals);
    let is_short = f._mm512_testn_epi64_mask(last, last);
    let end = f._mm512_mask_sub_epi64(f._mm512_add_epi64(end, count(1)), is_short, end, zeros);
    let end = f._mm512_max_epu32(end, f._mm512_add_epi64(point, count(1)));
    [lead, point, f._mm512_maskz_add_epi64(is_split, end, count(1))]
}

#[inline(always)]
fn text(
    simd: V4,
    [high, low, last]: [__m512i; 3],
    [sign, lead, point]: [__m512i; 3],
) -> [__m512i; 3] {
    let (f, bw) = (simd.avx512f, simd.avx512bw);
    let up = f._mm512_slli_epi64::<3>(lead);
    let down = f._mm512_sub_epi64(count(64), up);
    let after = [
        f._mm512_sllv_epi64(high, up),
        f._mm512_or_si512(f._mm512_sllv_epi64(low, up), f._mm512_srlv_epi64(high, down)),
        f._mm512_or_si512(f._mm512_sllv_epi64(last, up), f._mm512_srlv_epi64(low, down)),
        count(0),
    ];
    let point = bw._mm512_shuffle_epi8(point, cast([LOWEST_BYTES; 4]));
    let mut words = [count(0); 3];
    for word in 0..3 {
        let (own, next) = (after[word], after[word + 1]);
        let before =
            f._mm512_or_si512(f._mm512_srli_epi64::<8>(own), f._mm512_slli_epi64::<56>(next));
        let places = count(PLACES[word]);
        let digits =
            bw._mm512_mask_blend_epi8(bw._mm512_cmplt_epi8_mask(places, point), own, before);
        let digits = f._mm512_or_si512(digits, cast([b'0'; 64]));
        let is_point = bw._mm512_cmpeq_epi8_mask(places, point);
        words[word] = bw._mm512_mask_blend_epi8(is_point, digits, cast([b'.'; 64]));
    }
    words[0] = f._mm512_sub_epi64(words[0], f._mm512_mul_epu32(sign, count(ZERO_TO_MINUS)));
    words
}

#[inline(always)]
fn eight_digits(simd: V4, numbers: __m512d) -> __m512i {
    let (f, bw) = (simd.avx512f, simd.avx512bw);
    let numbers = cast(f._mm512_add_pd(numbers, number(SHIFTER)));
    let high = f._mm512_srli_epi64::<40>(f._mm512_mul_epu32(numbers, count(109_951_163)));
    let low = f._mm512_sub_epi64(numbers, f._mm512_mul_epu32(high, count(10_000)));
    let fours = f._mm512_or_si512(high, f._mm512_slli_epi64::<32>(low));

    let high = bw._mm512_srli_epi16::<3>(bw._mm512_mulhi_epu16(fours, cast([5243_u16; 32])));
    let low = bw._mm512_sub_epi16(fours, bw._mm512_mullo_epi16(high, cast([100_u16; 32])));
    let twos = f._mm512_or_si512(high, f._mm512_slli_epi32::<16>(low));

    let high = bw._mm512_mulhi_epu16(twos, cast([6554_u16; 32]));
    let low = bw._mm512_sub_epi16(twos, bw._mm512_mullo_epi16(high, cast([10_u16; 32])));
    f._mm512_or_si512(high, bw._mm512_slli_epi16::<8>(low))
}
