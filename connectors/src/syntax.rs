//! Cuts text into records, and a table's records into cells.

use std::borrow::Cow;
use std::collections::HashSet;

use memchr::{memchr, memchr_iter};
use serde::{Deserialize, Serialize};

/// The longest record, in bytes.
pub(crate) const MAX_RECORD: usize = 1 << 20;
/// The most columns.
pub(crate) const MAX_COLUMNS: usize = 10_000;

/// The most lines that a quoted cell may span. Past it, the quote is taken for a stray one.
const MAX_LINES: usize = 32;

/// What stands between a table's cells.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Delimiter {
    /// One ASCII character.
    Byte(u8),
    /// A run of at least this many spaces.
    Spaces(usize),
}

/// How a table is written.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Table {
    pub(crate) delimiter: Delimiter,
    /// The name of each column, or its position from 1 if it has none.
    pub(crate) names: Vec<String>,
    /// The number of cells that a row must have. Any further columns are nameless and empty.
    pub(crate) needed: usize,
    /// The cells of each row of the header, by which to know one that comes again.
    pub(crate) header: Vec<Vec<String>>,
    /// Whether a record that is not UTF-8 may be Windows-1252.
    pub(crate) legacy: bool,
}

/// How an input is written.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Syntax {
    /// Rows of cells.
    Table(Table),
    /// Lines or Kafka messages that each name their own fields.
    #[default]
    Messages,
}

impl Syntax {
    pub(crate) fn has_column(&self, name: &str) -> bool {
        matches!(self, Syntax::Table(table) if table.names.iter().any(|own| own == name))
    }

    pub(crate) fn delimiter(&self) -> Option<u8> {
        if let Syntax::Table(table) = self { Some(table.delimiter.byte()) } else { None }
    }
}

impl Table {
    /// One that a reader writes itself, with no header. A name that a later one repeats, or that is
    /// empty, gets its position.
    pub(crate) fn of(delimiter: Delimiter, mut names: Vec<String>) -> Table {
        let mut seen = HashSet::new();
        for (at, name) in names.iter_mut().enumerate().rev() {
            while name.is_empty() || !seen.insert(name.to_lowercase()) {
                *name = format!("{name} {}", at + 1).trim().to_owned();
            }
        }
        Table { delimiter, needed: names.len(), names, header: Vec::new(), legacy: false }
    }
}

impl Delimiter {
    /// Appends a cell to a `row`, on one line, and quoted if it must be.
    pub(crate) fn write(self, cell: &str, row: &mut Vec<u8>) {
        if cell.bytes().any(|byte| byte < b' ' || byte == b'"' || byte == self.byte()) {
            let text = cell.replace('"', "\"\"").replace(|letter| letter < ' ', " ");
            row.extend([b"\"", text.as_bytes(), b"\""].concat());
        } else {
            row.extend_from_slice(cell.as_bytes());
        }
    }

    /// The ASCII unit separator, which no ordinary text holds. It also serves a single column.
    pub(crate) const UNIT: Delimiter = Delimiter::Byte(0x1f);

    #[inline]
    pub(crate) fn byte(self) -> u8 {
        if let Delimiter::Byte(byte) = self { byte } else { b' ' }
    }
}

/// A record as text. Three bytes in a row past ASCII are seldom Windows-1252.
#[inline]
pub(crate) fn as_str(record: &[u8], legacy: bool) -> Option<Cow<'_, str>> {
    let western =
        || legacy && !record.windows(3).any(|bytes| bytes.iter().all(|byte| !byte.is_ascii()));
    match str::from_utf8(record) {
        Ok(text) => Some(text.into()),
        Err(_) => {
            western().then(|| encoding_rs::WINDOWS_1252.decode_without_bom_handling(record).0)
        }
    }
}

/// The length of the first record of `text` with its line end, or `None` if `more` text is needed.
/// A line with a stray quote is a record by itself, so that it takes no good line with it.
#[inline]
pub(crate) fn record_end(text: &[u8], delimiter: Option<u8>, more: bool) -> Option<usize> {
    let line = match memchr(b'\n', text) {
        Some(end) => end + 1,
        None => return (!more && !text.is_empty()).then_some(text.len()),
    };
    match delimiter {
        Some(delimiter) if memchr(b'"', &text[..line]).is_some() => {
            match scan_quotes(text, delimiter) {
                Quotes::Closed(end) => Some(end),
                Quotes::Open | Quotes::Unended if more => None,
                Quotes::Unended => Some(text.len()),
                Quotes::Open | Quotes::Stray => Some(line),
            }
        }
        _ => Some(line),
    }
}

enum Quotes {
    /// The record is well formed, and ends here.
    Closed(usize),
    /// The text is well formed, but has no line end.
    Unended,
    /// The text ends inside a quoted cell.
    Open,
    Stray,
}

fn scan_quotes(text: &[u8], delimiter: u8) -> Quotes {
    enum In {
        Start,
        Plain,
        Quoted,
        Closing,
    }
    let (mut state, mut lines) = (In::Start, 1);
    for (index, &byte) in text.iter().enumerate() {
        state = match (state, byte) {
            (In::Quoted, b'"') => In::Closing,
            (In::Quoted, _) => {
                lines += usize::from(byte == b'\n');
                if lines > MAX_LINES || (lines > 1 && index > MAX_RECORD) {
                    return Quotes::Stray;
                }
                In::Quoted
            }
            (_, b'\n') => return Quotes::Closed(index + 1),
            (In::Start | In::Closing, b'"') => In::Quoted,
            _ if byte == delimiter => In::Start,
            (In::Start, b' ') => In::Start,
            (In::Closing, b'\r' | b' ') => In::Plain,
            (In::Closing, _) => return Quotes::Stray,
            (In::Start | In::Plain, _) => In::Plain,
        };
    }
    if matches!(state, In::Quoted) { Quotes::Open } else { Quotes::Unended }
}

/// The records of `text`, without their line ends, each with the number of lines before it.
pub(crate) fn records(
    mut text: &[u8],
    delimiter: Option<u8>,
) -> impl Iterator<Item = (u64, &[u8])> {
    let quoted = delimiter.filter(|_| memchr(b'"', text).is_some());
    let mut line = 0;
    std::iter::from_fn(move || {
        let record;
        (record, text) = text.split_at(record_end(text, quoted, false)?);
        let first = line;
        line += if quoted.is_some() { count_lines(record) } else { 1 };
        let record = record.strip_suffix(b"\n").unwrap_or(record);
        Some((first, record.strip_suffix(b"\r").unwrap_or(record)))
    })
}

pub(crate) fn count_lines(text: &[u8]) -> u64 {
    memchr_iter(b'\n', text).count() as u64
}

impl Delimiter {
    /// Calls `visit` with the position and text of each cell, and returns their number; or
    /// `None` if a quote is out of place.
    #[inline]
    pub(crate) fn split(self, record: &str, mut visit: impl FnMut(usize, &str)) -> Option<usize> {
        let (mut rest, mut count) = (record, 0);
        loop {
            rest = if let Delimiter::Byte(_) = self {
                rest.trim_start_matches(' ')
            } else {
                rest.trim_ascii()
            };
            let end;
            if let Some(inside) = rest.strip_prefix('"') {
                let length = quoted_length(inside)?;
                visit(count, inside[..length].replace("\"\"", "\"").trim_ascii());
                rest = &inside[length + 1..];
                end = self.find(rest);
                if !rest[..end].trim_ascii().is_empty() {
                    return None;
                }
            } else {
                end = self.find(rest);
                visit(count, rest[..end].trim_ascii());
            }
            count += 1;
            let Some(next) = rest.get(end + 1..) else { return Some(count) };
            rest = next;
        }
    }

    /// Where the first cell of `text` ends.
    #[inline]
    fn find(self, text: &str) -> usize {
        let bytes = text.as_bytes();
        let found = match self {
            Delimiter::Byte(delimiter) => bytes.iter().position(|byte| *byte == delimiter),
            Delimiter::Spaces(least) => (0..bytes.len()).find(|at| {
                bytes[*at] == b'\t'
                    || bytes[*at..].iter().take(least).all(|byte| b" \t".contains(byte))
            }),
        };
        found.unwrap_or(bytes.len())
    }

    /// The cells of a record, if it is well formed.
    pub(crate) fn cells(self, record: &str) -> Option<Vec<String>> {
        let mut cells = Vec::new();
        self.split(record, |_, cell| cells.push(cell.to_owned()))?;
        Some(cells)
    }
}

/// The length of a quoted cell's text, up to the first quote that is not written twice.
fn quoted_length(text: &str) -> Option<usize> {
    let mut length = 0;
    loop {
        length += text[length..].find('"')?;
        if !text[length + 1..].starts_with('"') {
            return Some(length);
        }
        length += 2;
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn cells(record: &[u8]) -> Option<Vec<String>> {
        Delimiter::Byte(b',').cells(str::from_utf8(record).unwrap())
    }

    #[test]
    fn a_stray_quote_costs_one_line() {
        let text = b"1,\"a,5\n2,b,6\n3, \"c\nd\",7\r\n4,e,8";
        let cut = records(text, Some(b','))
            .map(|(line, record)| (line, cells(record).map(|cells| cells[1].clone())));
        let cell = |text: &str| Some(text.to_owned());
        assert_eq!(
            Vec::from_iter(cut),
            [(0, None), (1, cell("b")), (2, cell("c\nd")), (4, cell("e"))]
        );
    }

    #[test]
    fn aligned_columns_part_at_runs_of_spaces() {
        assert_eq!(Delimiter::Spaces(1).cells("  1  \"a b\"\t2 ").unwrap(), ["1", "a b", "2"]);
        assert_eq!(Delimiter::Spaces(2).cells(" 1 May  a b   2").unwrap(), ["1 May", "a b", "2"]);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(2), ..ProptestConfig::default() })]

        #[test]
        fn what_the_csv_crate_writes_is_read_back(
            rows in prop::collection::vec(prop::collection::vec("[a\",\n é]{0,5}", 3), 1..6),
        ) {
            let mut writer = csv::Writer::from_writer(Vec::new());
            rows.iter().for_each(|row| writer.write_record(row).unwrap());
            let text = writer.into_inner().unwrap();
            let read = records(&text, Some(b',')).map(|(_, record)| cells(record).unwrap());
            let trimmed = rows.iter().map(|row| Vec::from_iter(row.iter().map(|cell| cell.trim())));
            prop_assert_eq!(Vec::from_iter(read), Vec::from_iter(trimmed));
        }
    }
}
