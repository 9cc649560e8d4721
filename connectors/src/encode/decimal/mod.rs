//! Writes the shortest decimals that read back as given `f64`, as zmij does, but several at a time.
//!
//! Numbers are most of the work of writing forecasts, and `benches/numbers.rs` shows what this
//! saves. zmij takes those that are 0, very small or very large, and all on a CPU without AVX2.
//!
//! A number is scaled by the greatest power of ten that leaves its neighbours under 1 away, and a
//! fused multiply-add recovers the exact fraction. Either a whole number next to it then reads back,
//! and is the only one that does, or one more digit is needed.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;

/// The bytes that writing a number may change.
pub(super) const ROOM: usize = 64;

/// Adding this leaves a small whole number in the lowest bits.
#[cfg(target_arch = "x86_64")]
const SHIFTER: f64 = (1_u64 << 52) as f64;
/// The sizes that are split. Within them zmij writes no exponent, and every step is exact.
#[cfg(target_arch = "x86_64")]
const SIZES: (f64, f64) = (1.0 / 65_536.0, SHIFTER);

/// The vectors that go through one stage before the next. All the stages in one loop would be a
/// chain so long that the CPU could not start on a second vector.
#[cfg(target_arch = "x86_64")]
const STAGE: usize = 8;

/// The instruction set that splits numbers.
#[derive(Clone, Copy, Debug)]
enum Simd {
    None,
    #[cfg(target_arch = "x86_64")]
    Avx2(pulp::x86::V3),
    #[cfg(target_arch = "x86_64")]
    Avx512(pulp::x86::V4),
}

impl Simd {
    /// Those that the CPU has, best first.
    fn available() -> impl Iterator<Item = Simd> {
        #[cfg(target_arch = "x86_64")]
        let found =
            [pulp::x86::V4::try_new().map(Simd::Avx512), pulp::x86::V3::try_new().map(Simd::Avx2)];
        #[cfg(not(target_arch = "x86_64"))]
        let found = [None];
        found.into_iter().flatten().chain([Simd::None])
    }
}

impl Default for Simd {
    /// The best that the CPU has.
    fn default() -> Simd {
        Simd::available().next().unwrap_or(Simd::None)
    }
}

/// Where the digits, the shape and the value lie in a [`Decimal`].
#[cfg(target_arch = "x86_64")]
const DIGITS: usize = 16;
const SHAPE: usize = 48;
const VALUE: usize = 56;

/// A number that has been split: sixteen zeros, its first sixteen digits, padding, its shape and its
/// value.
///
/// The shape has a byte each for the seventeenth digit, whether the number is negative, where the
/// digits before and after the point start, where the point and the seventeenth digit go, and the
/// length of the text. That length is 0 if the number is left to zmij.
#[derive(Clone, Copy, Debug)]
#[repr(align(64))]
pub(super) struct Decimal([u8; 64]);

impl Decimal {
    /// Writes it at the start of `text`, and returns its length. It must be finite.
    #[inline(always)]
    pub(super) fn write(&self, text: &mut [u8; ROOM]) -> usize {
        let Decimal(bytes) = self;
        // The masks change nothing, and spare every check of a bound.
        let field = |number: usize| usize::from(bytes[SHAPE + number] & 31);
        let (sign, whole, fraction) = (field(1), field(2), field(3));
        let (point, last, length) = (field(4), field(5), field(6));
        if length == 0 {
            return self.write_slowly(text);
        }
        text[0] = b'-';
        text[sign..][..16].copy_from_slice(&bytes[whole..][..16]);
        text[point..][..32].copy_from_slice(&bytes[fraction..][..32]);
        (text[point], text[last]) = (b'.', bytes[SHAPE]);
        length
    }

    /// As [`Decimal::write`], at the end of some `bytes`.
    #[inline(always)]
    pub(super) fn append(&self, bytes: &mut Vec<u8>) {
        let start = bytes.len();
        bytes.extend_from_slice(&[0; ROOM]);
        let length = self.write(bytes.last_chunk_mut().expect("it has been padded"));
        bytes.truncate(start + length);
    }

    #[inline(never)]
    fn write_slowly(&self, text: &mut [u8; ROOM]) -> usize {
        let value = f64::from_le_bytes(std::array::from_fn(|byte| self.0[VALUE + byte]));
        let mut buffer = zmij::Buffer::new();
        let digits = buffer.format_finite(value).as_bytes();
        text[..digits.len()].copy_from_slice(digits);
        digits.len()
    }
}

/// Splits many numbers at once, in buffers that it reuses.
#[derive(Clone, Debug, Default)]
pub(super) struct Splitter {
    /// The numbers to be split. Splitting takes them out.
    pub(super) values: Vec<f64>,
    decimals: Vec<Decimal>,
    simd: Simd,
}

impl Splitter {
    pub(super) fn split(&mut self) -> &[Decimal] {
        let Splitter { values, decimals, simd } = self;
        let count = values.len();
        values.resize(count.next_multiple_of(8), 0.0);
        if decimals.len() < values.len() {
            decimals.resize(values.len(), Decimal([b'0'; 64]));
        }
        // A closure is sure to be inlined only if it consumes something.
        let buffers = (&values[..], &mut decimals[..]);
        match *simd {
            Simd::None => {
                for (value, Decimal(bytes)) in buffers.0.iter().zip(buffers.1) {
                    bytes[SHAPE..VALUE].fill(0);
                    bytes[VALUE..].copy_from_slice(&value.to_le_bytes());
                }
            }
            #[cfg(target_arch = "x86_64")]
            Simd::Avx2(simd) => simd.vectorize(
                #[inline(always)]
                || avx2::split(simd, buffers),
            ),
            #[cfg(target_arch = "x86_64")]
            Simd::Avx512(simd) => simd.vectorize(
                #[inline(always)]
                || avx512::split(simd, buffers),
            ),
        }
        values.clear();
        &decimals[..count]
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    fn assert_is_as_zmij(value: f64) {
        let (place, mut values) = (value.to_bits() as usize % 9, [7.25; 10]);
        values[place..place + 2].copy_from_slice(&[value, -value]);
        let (mut theirs, mut text) = (zmij::Buffer::new(), [0; ROOM]);
        for simd in Simd::available() {
            let mut splitter = Splitter { values: values.to_vec(), decimals: Vec::new(), simd };
            for (decimal, value) in splitter.split()[place..].iter().zip([value, -value]) {
                let length = decimal.write(&mut text);
                assert_eq!(str::from_utf8(&text[..length]), Ok(theirs.format(value)), "{simd:?}");
            }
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
        fn many_numbers_keep_their_order(values in proptest::collection::vec(-1e6..1e6, 0..200)) {
            let mut theirs = zmij::Buffer::new();
            let wanted = String::from_iter(values.iter().map(|it| theirs.format(*it).to_owned()));
            for simd in Simd::available() {
                let (mut splitter, mut text) = (Splitter { simd, ..Splitter::default() }, Vec::new());
                for part in <[_; 2]>::from(values.split_at(values.len() * 3 / 4)) {
                    splitter.values.extend(part);
                    splitter.split().iter().for_each(|decimal| decimal.append(&mut text));
                }
                prop_assert_eq!(str::from_utf8(&text), Ok(&*wanted));
            }
        }

        #[test]
        fn any_number_is_written_as_zmij_does(raw: u64, digits in 1..17_u32, point in 0..19) {
            for exponent in 1004..1078 {
                assert_is_as_zmij(f64::from_bits(raw & !(0x7ff << 52) | exponent << 52));
            }
            assert_is_as_zmij((raw % 10_u64.pow(digits)) as f64 / 10_f64.powi(point));
        }
    }
}
