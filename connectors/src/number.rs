//! Reads numbers as people write them: `1,234.5`, `1.234,5 €`, `($12)`, `60.58K`, `3%`.

use serde::{Deserialize, Serialize};

const CURRENCIES: [&str; 22] = [
    "US$", "CA$", "AU$", "HK$", "A$", "C$", "R$", "$", "€", "£", "¥", "₹", "₩", "₽", "₺", "₿",
    "USD", "EUR", "GBP", "CHF", "JPY", "CNY",
];
/// What may stand between thousands, besides the mark that is not the decimal one.
const SEPARATORS: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];

/// The decimal mark of a column.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Decimal {
    /// `1,234` is over a thousand.
    Point,
    /// `1.234` is over a thousand.
    Comma,
    /// Nothing has shown which. `1.234` is the plain number, and `1,234` is ambiguous.
    #[default]
    Plain,
    /// Nothing has shown which, where a decimal comma is likely. Both are ambiguous.
    Unknown,
}

/// The number in up to 15 digits, a point and a minus. Its digits and their power of ten are both
/// exact, so one division rounds it as any parser would.
#[inline(always)]
pub(crate) fn short_decimal(text: &str) -> Option<f64> {
    const POWERS: [f64; 15] =
        [1.0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14];
    let (sign, digits) = text.strip_prefix('-').map_or((1.0, text), |digits| (-1.0, digits));
    if digits.len() > POWERS.len() || matches!(digits, "" | ".") {
        return None;
    }
    let (mut whole, mut decimals) = (0_i64, None);
    for (place, byte) in digits.bytes().enumerate() {
        match byte {
            b'0'..=b'9' => whole = 10 * whole + i64::from(byte - b'0'),
            b'.' if decimals.is_none() => decimals = Some(digits.len() - 1 - place),
            _ => return None,
        }
    }
    Some(sign * whole as f64 / POWERS[decimals.unwrap_or(0)])
}

/// The number that `text` spells with this decimal `mark`. A percentage keeps its figure.
pub fn spelled(text: &str, mark: char) -> Option<f64> {
    // Most text that is asked about is a name.
    if !text.bytes().any(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let text = text.trim();
    let bracketed = text.strip_prefix('(').and_then(|text| text.strip_suffix(')'));
    let (first, text) = sign(bracketed.unwrap_or(text));
    let priced = CURRENCIES.iter().find_map(|currency| text.strip_prefix(currency));
    let (second, text) = priced.map_or((None, text), |text| sign(text.trim_start()));
    let negative = match (bracketed, first, second) {
        (Some(_), None, None) => true,
        (None, sign, None) | (None, None, sign) => sign == Some(true),
        _ => return None,
    };
    let unit = CURRENCIES.iter().chain(&["%"]).find_map(|unit| text.strip_suffix(unit));
    let text = unit.filter(|_| priced.is_none()).map_or(text, str::trim_end);
    let scales = [('K', "3"), ('k', "3"), ('M', "6"), ('B', "9")];
    let scaled =
        scales.iter().find_map(|(letter, power)| Some((text.strip_suffix(*letter)?, *power)));
    let (text, power) = scaled.or(text.split_once(['e', 'E'])).unwrap_or((text, "0"));
    let (whole, fraction) = text.split_once(mark).unwrap_or((text, ""));
    if !is_digits(fraction) || whole.len() + fraction.len() == 0 {
        return None;
    }
    // Scaling in the text, and not after it, rounds only once.
    format!("{}{}.{fraction}e{power}", if negative { "-" } else { "" }, ungrouped(whole, mark)?)
        .parse()
        .ok()
}

/// A big-endian number in two's complement, with `scale` of its digits after the point. `None` if it
/// has over 16 bytes.
pub(crate) fn scaled(bytes: &[u8], scale: i32) -> Option<String> {
    let sign = -i128::from(*bytes.first().filter(|_| bytes.len() <= 16)? >> 7);
    let whole = bytes.iter().fold(sign, |number, byte| number << 8 | i128::from(*byte));
    Some(if scale == 0 { whole.to_string() } else { format!("{whole}e{}", -i64::from(scale)) })
}

fn sign(text: &str) -> (Option<bool>, &str) {
    match text.strip_prefix(['-', '−']) {
        Some(rest) => (Some(true), rest),
        None => text.strip_prefix('+').map_or((None, text), |rest| (Some(false), rest)),
    }
}

fn is_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

/// The digits of a whole number whose groups are of three, or of two as in India.
fn ungrouped(whole: &str, mark: char) -> Option<String> {
    let Some(separator) = whole.chars().find(|letter| !letter.is_ascii_digit()) else {
        return Some(whole.to_owned());
    };
    let groups = Vec::from_iter(whole.split(separator));
    let [first, middle @ .., last] = &groups[..] else { return None };
    let size = middle.first().map_or(3, |group| group.len());
    let known = SEPARATORS.contains(&separator) || separator == if mark == '.' { ',' } else { '.' };
    let even = (2..=3).contains(&size)
        && (1..=size).contains(&first.len())
        && last.len() == 3
        && middle.iter().all(|group| group.len() == size);
    Some(groups.concat())
        .filter(|digits| known && even && is_digits(digits) && !digits.starts_with('0'))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn the_usual_spellings_are_read() {
        let cases = [
            ("$318.89", 318.89),
            ("-$5", -5.0),
            ("$ -5", -5.0),
            ("(1,200.50)", -1200.5),
            ("60.58K", 60_580.0),
            ("1.1M", 1_100_000.0),
            ("−0.60 %", -0.6),
            ("12,34,567", 1_234_567.0),
            ("1'000 CHF", 1000.0),
            (".5", 0.5),
        ];
        for (text, number) in cases {
            assert_eq!(spelled(text, '.'), Some(number), "{text}");
        }
        assert_eq!(
            ["1.234,5 €", "1 234,5", "1,2345E3"].map(|text| spelled(text, ',')),
            [Some(1234.5); 3]
        );
    }

    #[test]
    fn what_is_no_number_is_refused() {
        for text in [
            "",
            "$",
            ".",
            "1,5",
            "0,123",
            "1,2345",
            "1234,567",
            "1,234 567",
            "--1",
            "(-1)",
            "5 m",
            "5m",
            "$5%",
            "1e",
            "1.2.3",
            "1eK",
            "12:30",
        ] {
            assert_eq!(spelled(text, '.'), None, "{text}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(3), ..ProptestConfig::default() })]

        #[test]
        fn dressing_a_number_up_does_not_change_it(
            cents in -1_000_000_000_000..1_000_000_000_000_i64,
            (mark, separator) in prop::sample::select(vec![('.', ""), ('.', ","), ('.', "'"), (',', "."), (',', " "), (',', "")]),
            (before, after) in prop::sample::select(vec![("", ""), ("$", ""), ("€ ", ""), ("", " €"), ("", "%"), ("", "K")]),
        ) {
            let digits = (cents.abs() / 100).to_string();
            let groups = Vec::from_iter(digits.as_bytes().rchunks(3).rev().map(|group| str::from_utf8(group).unwrap()));
            let text = format!("{}{before}{}{mark}{:02}{after}", if cents < 0 { "-" } else { "" }, groups.join(separator), cents.abs() % 100);
            prop_assert_eq!(spelled(&text, mark), Some(if after == "K" { cents as f64 * 10.0 } else { cents as f64 / 100.0 }));
        }

        #[test]
        fn a_short_decimal_has_the_bits_that_rust_gives_it(text in "-?[0-9]{0,7}\\.?[0-9]{0,7}") {
            prop_assert_eq!(short_decimal(&text).map(f64::to_bits), text.parse().ok().map(f64::to_bits));
        }

        #[test]
        fn a_plain_number_is_read_as_rust_reads_it(text in "[-+]?[0-9]{0,4}\\.?[0-9]{0,4}(e[-+]?[0-9]{0,2})?") {
            prop_assert_eq!(spelled(&text, '.'), text.parse().ok());
        }
    }
}
