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

use super::padded::Padded;

/// The most bytes that a number takes.
pub(super) const LONGEST: usize = 24;

/// A number that is quick to write, to stand where there is none.
pub(super) const FILLER: f64 = 1.0;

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

/// The place in the text of each byte of its three words.
#[cfg(target_arch = "x86_64")]
const PLACES: [u64; 3] = [0x0706_0504_0302_0100, 0x0f0e_0d0c_0b0a_0908, 0x1716_1514_1312_1110];
/// The shuffle that fills each of two words with its lowest byte.
#[cfg(target_arch = "x86_64")]
const LOWEST_BYTES: [u64; 2] = [0, 0x0808_0808_0808_0808];
/// A negative number starts with a spare zero, which becomes its sign.
#[cfg(target_arch = "x86_64")]
const ZERO_TO_MINUS: u64 = (b'0' - b'-') as u64;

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

/// The text of a number, then padding, and its length. A kernel gives no length to a number that it
/// leaves to zmij.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(32))]
pub(super) struct Decimal([u8; 32]);

impl Decimal {
    fn by_zmij(value: f64) -> Decimal {
        let (mut buffer, mut bytes) = (zmij::Buffer::new(), [0; 32]);
        let text = buffer.format(value).as_bytes();
        bytes[..text.len()].copy_from_slice(text);
        bytes[LONGEST] = text.len() as u8;
        Decimal(bytes)
    }
}

impl Padded<LONGEST> for Decimal {
    #[inline(always)]
    fn padded(&self) -> &[u8; LONGEST] {
        self.0.first_chunk().expect("it is longer")
    }

    #[inline(always)]
    fn length(&self) -> u8 {
        self.0[LONGEST]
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
        values.resize(count.next_multiple_of(8), FILLER);
        if decimals.len() < values.len() {
            decimals.resize(values.len(), Decimal::default());
        }
        // A closure is sure to be inlined only if it consumes something.
        let buffers = (&values[..], &mut decimals[..]);
        let is_done = match *simd {
            Simd::None => {
                buffers.1[..buffers.0.len()].fill(Decimal::default());
                false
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
        };
        if !is_done {
            let left = decimals.iter_mut().zip(&values[..count]).filter(|it| it.0.length() == 0);
            left.for_each(|(decimal, value)| *decimal = Decimal::by_zmij(*value));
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
        let mut theirs = zmij::Buffer::new();
        for simd in Simd::available() {
            let mut splitter = Splitter { values: values.to_vec(), decimals: Vec::new(), simd };
            for (decimal, value) in splitter.split()[place..].iter().zip([value, -value]) {
                let text = &decimal.padded()[..decimal.length().into()];
                assert_eq!(str::from_utf8(text), Ok(theirs.format(value)), "{simd:?}");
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
