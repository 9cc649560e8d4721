//! Writes the shortest decimals that read back as given `f64`, as zmij does, but four at a time.
//!
//! Numbers are most of the work of writing forecasts, and `benches/numbers.rs` shows what this
//! saves. zmij takes those that are 0, very small or very large, and all on a CPU without AVX2.
//!
//! A number is scaled by the greatest power of ten that leaves its neighbours under 1 away, and a
//! fused multiply-add recovers the exact fraction. Either a whole number next to it then reads back,
//! and is the only one that does, or one more digit is needed.

/// The bytes that writing a number may change.
pub(super) const ROOM: usize = 68;

#[cfg(target_arch = "x86_64")]
pub(super) type Simd = Option<pulp::x86::V3>;
#[cfg(not(target_arch = "x86_64"))]
pub(super) type Simd = Option<std::convert::Infallible>;

/// Calls `work`, of which all that is inlined uses AVX2 if the CPU has it.
#[inline(always)]
pub(super) fn with_simd(work: impl FnOnce(Simd)) {
    #[cfg(target_arch = "x86_64")]
    if let Some(simd) = pulp::x86::V3::try_new() {
        return simd.vectorize(
            #[inline(always)]
            || work(Some(simd)),
        );
    }
    work(None)
}

/// Four numbers, and their digits once they have been split.
#[derive(Clone, Debug)]
pub(super) struct Four {
    values: [f64; 4],
    /// For each, sixteen zeros and its first sixteen digits. The rest is padding.
    digits: [[u8; 16]; 12],
    /// A bit for each of those digits that is not 0.
    marks: [u16; 4],
    /// For each: its seventeenth digit or 0, its decimals before that, whether it is negative, and
    /// whether it has been split.
    shapes: [[u8; 8]; 4],
}

impl Default for Four {
    fn default() -> Four {
        Four { values: [0.0; 4], digits: [[b'0'; 16]; 12], marks: [0; 4], shapes: [[0; 8]; 4] }
    }
}

impl Four {
    /// Takes four `values`, and finds their digits.
    #[inline(always)]
    #[cfg_attr(not(target_arch = "x86_64"), expect(unused_variables))]
    pub(super) fn split(&mut self, simd: Simd, values: [f64; 4]) {
        self.values = values;
        #[cfg(target_arch = "x86_64")]
        if let Some(simd) = simd {
            avx2::split(simd, values, self);
        }
    }

    /// Writes the finite value in a `lane` at the start of `text`, and returns its length.
    #[inline(always)]
    pub(super) fn write(&self, lane: usize, text: &mut [u8; ROOM]) -> usize {
        let [last, decimals, sign, is_split, ..] = self.shapes[lane];
        if is_split == 0 {
            return write_slowly(self.values[lane], text);
        }
        // The masks change nothing, and spare every check of a bound.
        let (decimals, sign) = (usize::from(decimals & 31), usize::from(sign & 1));
        let (digits, point) = (&self.digits.as_flattened()[32 * lane..], 32 - decimals);
        let marks = u64::from(self.marks[lane]) << 16 | u64::from(last != 0) << 32;
        let start = (marks | 1 << (point - 1)).trailing_zeros() as usize & 31;
        let end = (marks | 1 << point).ilog2() as usize + 1;
        let whole = (sign + point - start) & 31;
        text[0] = b'-';
        text[sign..][..16].copy_from_slice(&digits[start..][..16]);
        text[whole] = b'.';
        text[whole + 1..][..32].copy_from_slice(&digits[point..][..32]);
        text[whole + 1 + decimals] = b'0' | last;
        sign + 1 + end - start
    }
}

#[inline(never)]
fn write_slowly(value: f64, text: &mut [u8; ROOM]) -> usize {
    let mut buffer = zmij::Buffer::new();
    let digits = buffer.format_finite(value).as_bytes();
    text[..digits.len()].copy_from_slice(digits);
    digits.len()
}

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::__m256i;

    use pulp::bytemuck::cast;
    use pulp::f64x4;
    use pulp::x86::V3;

    use super::Four;

    /// Adding this leaves a small whole number in the lowest bits.
    const SHIFTER: f64 = (1_u64 << 52) as f64;
    /// The sizes that are split. Within them zmij writes no exponent, and every step below is exact.
    const SIZES: (f64, f64) = (1.0 / 65_536.0, SHIFTER);

    #[inline(always)]
    pub(super) fn split(simd: V3, values: [f64; 4], four: &mut Four) {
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

        let signs = int._mm256_slli_epi64::<16>(int._mm256_srli_epi64::<63>(raw));
        let flags = int._mm256_or_si256(signs, int._mm256_slli_epi64::<24>(is_split));
        let counts = int._mm256_or_si256(last, int._mm256_slli_epi64::<8>(decimals));
        four.shapes = cast(int._mm256_or_si256(counts, flags));

        let high = simd.floor_f64x4(simd.div_f64x4(whole, number(1e8)));
        let low = simd.negate_mul_add_f64x4(high, number(1e8), whole);
        let (high, low) = (eight_digits(simd, high), eight_digits(simd, low));
        let pairs = [int._mm256_unpacklo_epi64(high, low), int._mm256_unpackhi_epi64(high, low)];
        for (lane, pair) in pairs.into_iter().enumerate() {
            let zeros = int._mm256_cmpeq_epi8(pair, cast([0_u64; 4]));
            let marks = !int._mm256_movemask_epi8(zeros) as u32;
            (four.marks[lane], four.marks[lane + 2]) = (marks as u16, (marks >> 16) as u16);
            let text: [[u8; 16]; 2] = cast(int._mm256_or_si256(pair, cast([b'0'; 32])));
            (four.digits[2 * lane + 1], four.digits[2 * lane + 5]) = (text[0], text[1]);
        }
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
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    fn assert_is_as_zmij(value: f64) {
        let (mut four, mut text) = (Four::default(), [0; ROOM]);
        let (lane, mut values) = (value.to_bits() as usize % 3, [7.25; 4]);
        values[lane..lane + 2].copy_from_slice(&[value, -value]);
        with_simd(|simd| four.split(simd, values));
        for (lane, value) in [(lane, value), (lane + 1, -value)] {
            let length = four.write(lane, &mut text);
            assert_eq!(str::from_utf8(&text[..length]), Ok(zmij::Buffer::new().format(value)));
        }
    }

    #[test]
    fn numbers_near_powers_and_ties_are_written_as_zmij_does() {
        let twos = (-20..56).map(|power| 2_f64.powi(power));
        for centre in twos.chain((-7..18).map(|power| 10_f64.powi(power))) {
            let near = (-200..200).chain((0..52).flat_map(|bit| [1 << bit, 3 << bit, 5 << bit]));
            near.for_each(|by| {
                assert_is_as_zmij(f64::from_bits(centre.to_bits().wrapping_add_signed(by)))
            });
        }
        [0.0, -0.0, f64::MAX, f64::MIN, 5e-324].into_iter().for_each(assert_is_as_zmij);
    }

    proptest! {
        #![proptest_config(Config { cases: 5_000, rng_seed: RngSeed::Fixed(1), ..Config::default() })]

        #[test]
        fn any_number_is_written_as_zmij_does(raw: u64, digits in 1..17_u32, point in 0..19) {
            for exponent in 1004..1078 {
                assert_is_as_zmij(f64::from_bits(raw & !(0x7ff << 52) | exponent << 52));
            }
            assert_is_as_zmij((raw % 10_u64.pow(digits)) as f64 / 10_f64.powi(point));
        }
    }
}
