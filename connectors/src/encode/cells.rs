//! Typed cells on their way from an encoder, on any worker, to the one writer of a Parquet file.
//!
//! The header is the columns, as JSON. Each row is then a tagged cell for each column.

use foreflow_operators::Time;
use serde::{Deserialize, Serialize};

/// What a column holds.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Kind {
    Text,
    Time,
    Number,
    /// Whole numbers of 32 bits, and of 64.
    Step,
    Count,
    Switch,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Cell<'a> {
    Null,
    Text(&'a str),
    Instant(i64),
    Number(f64),
    Whole(i64),
}

/// The header of a table with these `columns`.
pub(super) fn header<'a>(columns: impl IntoIterator<Item = (&'a str, Kind)>) -> Vec<u8> {
    serde_json::to_vec(&Vec::from_iter(columns)).unwrap_or_default()
}

impl<'a> Cell<'a> {
    pub(super) fn time(time: Option<Time>) -> Cell<'a> {
        match time {
            Some(Time::Instant(nanos)) => Cell::Instant(nanos),
            time => Cell::number(time.map(Time::magnitude)),
        }
    }

    /// NaN is null.
    pub(super) fn number(number: Option<f64>) -> Cell<'a> {
        number.filter(|number| !number.is_nan()).map_or(Cell::Null, Cell::Number)
    }

    pub(super) fn write(self, bytes: &mut Vec<u8>) {
        let (tag, word, text) = match self {
            Cell::Null => return bytes.push(0),
            Cell::Text(text) => (1, text.len() as u64, text),
            Cell::Instant(nanos) => (2, nanos.cast_unsigned(), ""),
            Cell::Number(number) => (3, number.to_bits(), ""),
            Cell::Whole(number) => (4, number.cast_unsigned(), ""),
        };
        bytes.push(tag);
        bytes.extend_from_slice(&word.to_le_bytes());
        bytes.extend_from_slice(text.as_bytes());
    }

    /// Reads the cell at the front of `bytes`, and moves past it.
    #[cfg(feature = "parquet")]
    pub(crate) fn read(bytes: &mut &'a [u8]) -> Option<Cell<'a>> {
        let tag = *bytes.split_off_first()?;
        if tag == 0 {
            return Some(Cell::Null);
        }
        let word = u64::from_le_bytes(bytes.split_off(..8)?.try_into().ok()?);
        Some(match tag {
            1 => Cell::Text(str::from_utf8(bytes.split_off(..word as usize)?).ok()?),
            2 => Cell::Instant(word.cast_signed()),
            3 => Cell::Number(f64::from_bits(word)),
            _ => Cell::Whole(word.cast_signed()),
        })
    }
}
