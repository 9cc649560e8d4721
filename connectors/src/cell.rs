//! Reads a value from its text.

/// What a cell holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Cell {
    Number(f64),
    Missing,
    /// Written as a number, but infinite.
    Infinite,
    Text,
}

/// The spellings of a missing value: the usual ones, and any that the user adds.
#[derive(Clone, Debug, Default)]
pub struct Missing {
    texts: Vec<String>,
    numbers: Vec<f64>,
}

impl Missing {
    /// The usual spellings and `markers`. A marker that is a number matches it however written.
    pub fn new(markers: &[String]) -> Missing {
        let texts: Vec<String> = markers.iter().map(|marker| marker.trim().to_owned()).collect();
        Missing { numbers: texts.iter().filter_map(|text| text.parse().ok()).collect(), texts }
    }

    #[inline]
    pub(crate) fn read(&self, text: &str) -> Cell {
        const USUAL: [&str; 8] = ["", "na", "n/a", "#n/a", "null", "none", ".", "-"];
        match text.parse::<f64>() {
            Ok(number) if number.is_nan() || self.numbers.contains(&number) => Cell::Missing,
            Ok(number) if number.is_finite() => Cell::Number(number),
            Ok(_) => Cell::Infinite,
            Err(_) if text.trim().len() < text.len() => self.read(text.trim()),
            Err(_) if USUAL.iter().any(|usual| usual.eq_ignore_ascii_case(text)) => Cell::Missing,
            Err(_) if self.texts.iter().any(|marker| marker == text) => Cell::Missing,
            Err(_) => Cell::Text,
        }
    }
}

/// The start of `text`, quoted so that it cannot disturb a terminal.
pub(crate) fn quoted(text: &str) -> String {
    let start = &text[..text.floor_char_boundary(60)];
    format!("{start:?}{}", if start.len() < text.len() { "…" } else { "" })
}
