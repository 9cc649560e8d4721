//! Reads a value from its text.

use unicode_normalization::UnicodeNormalization;

use crate::Decimal;
use crate::number::{short_decimal, spelled};

/// In place of a value, this withdraws an observation where corrections are allowed.
pub(crate) const WITHDRAWN: &str = "withdrawn";

const USUAL: [&str; 19] = [
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "<na>",
    "nat",
    "null",
    "\\n",
    "nil",
    "none",
    "missing",
    "unknown",
    "unavailable",
    "?",
    ".",
    "..",
    "-",
    "--",
    "—",
];

/// What a cell holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Cell {
    Number(f64),
    Missing,
    /// Written as a number, but infinite.
    Infinite,
    /// A number that depends on which the decimal mark is.
    Ambiguous,
    Text,
}

/// The spellings of a missing value: the usual ones, and any that the user adds.
#[derive(Clone, Debug, Default)]
pub struct Missing {
    texts: Vec<String>,
    numbers: Vec<f64>,
    withdrawals: bool,
}

impl Missing {
    /// The usual spellings and `markers`. A marker that is a number matches it however written.
    pub fn new(markers: &[String]) -> Missing {
        let texts: Vec<String> = markers.iter().map(|marker| marker.trim().to_owned()).collect();
        let numbers = texts.iter().filter_map(|text| text.parse().ok()).collect();
        Missing { numbers, texts, withdrawals: false }
    }

    /// Also passes over `withdrawn`, which is then no reason to take a column for text.
    #[must_use]
    pub fn with_withdrawals(mut self) -> Missing {
        self.texts.push(WITHDRAWN.to_owned());
        Missing { withdrawals: true, ..self }
    }

    /// Whether the `text` of a missing value withdraws its observation.
    #[inline]
    pub(crate) fn withdraws(&self, text: &str) -> bool {
        self.withdrawals && text.trim() == WITHDRAWN
    }

    #[inline(always)]
    pub(crate) fn read(&self, text: &str, decimal: Decimal) -> Cell {
        let plain = matches!(decimal, Decimal::Point | Decimal::Plain) || !text.contains('.');
        match short_decimal(text).or_else(|| text.parse().ok()) {
            Some(number) if plain => self.judge(number),
            _ => self.read_spelled(text.trim(), decimal),
        }
    }

    #[inline]
    fn judge(&self, number: f64) -> Cell {
        match number {
            _ if number.is_nan() || self.numbers.contains(&number) => Cell::Missing,
            _ if number.is_finite() => Cell::Number(number),
            _ => Cell::Infinite,
        }
    }

    fn read_spelled(&self, text: &str, decimal: Decimal) -> Cell {
        // East Asian keyboards type digits and signs in a full-width form.
        let is_wide = |letter: char| ('！'..='～').contains(&letter);
        if !text.is_ascii() && text.contains(is_wide) && !self.texts.iter().any(|it| it == text) {
            return self.read_spelled(&String::from_iter(text.nfkc()), decimal);
        }
        // Commas alone are what a spreadsheet leaves when it saves a file of another dialect.
        let empty = text.bytes().all(|byte| byte == b',');
        if empty
            || USUAL.iter().any(|usual| usual.eq_ignore_ascii_case(text))
            || self.texts.iter().any(|marker| marker == text)
        {
            return Cell::Missing;
        }
        let by_point = (decimal != Decimal::Comma).then(|| spelled(text, '.')).flatten();
        let by_comma = (decimal != Decimal::Point).then(|| spelled(text, ',')).flatten();
        match (by_point, by_comma) {
            (Some(a), Some(b)) if a != b && (decimal == Decimal::Unknown || text.contains(',')) => {
                Cell::Ambiguous
            }
            (Some(number), _) | (_, Some(number)) => self.judge(number),
            (None, None) => Cell::Text,
        }
    }
}

/// 1 or 0, if `text` is a word for true or false.
pub(crate) fn truth(text: &str) -> Option<f64> {
    let is = |words: [&str; 5]| words.iter().any(|word| word.eq_ignore_ascii_case(text.trim()));
    let is_true = is(["true", "t", "yes", "y", "on"]);
    (is_true || is(["false", "f", "no", "n", "off"])).then_some(f64::from(is_true))
}

/// The start of `text`, quoted so that it cannot disturb a terminal.
pub(crate) fn quoted(text: &str) -> String {
    let start = &text[..text.floor_char_boundary(60)];
    format!("{start:?}{}", if start.len() < text.len() { "…" } else { "" })
}
