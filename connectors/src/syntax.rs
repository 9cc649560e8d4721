//! Cuts text into records, and CSV records into cells.

use memchr::{memchr, memchr_iter};

/// The longest record, in bytes.
pub(crate) const MAX_RECORD: usize = 1 << 20;

/// The most lines that a quoted cell may span. Past it, the quote is taken for a stray one.
const MAX_LINES: usize = 32;

/// How an input is written.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Syntax {
    /// Delimited text.
    Csv {
        /// What stands between cells.
        delimiter: u8,
        /// The name of each column, or its position from 1 if it has none.
        names: Vec<String>,
    },
    /// One JSON object a line, or a message.
    Json,
}

impl Syntax {
    pub(crate) fn delimiter(&self) -> Option<u8> {
        match self {
            Syntax::Csv { delimiter, .. } => Some(*delimiter),
            Syntax::Json => None,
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

/// Splits CSV records, reusing its buffers.
#[derive(Debug)]
pub(crate) struct Splitter {
    delimiter: u8,
    quoted: Box<csv_core::Reader>,
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Splitter {
    pub(crate) fn new(delimiter: u8) -> Splitter {
        let quoted = Box::new(csv_core::ReaderBuilder::new().delimiter(delimiter).build());
        Splitter { delimiter, quoted, bytes: Vec::new(), ends: Vec::new() }
    }

    /// Calls `visit` with the position and text of each cell, and returns their number; or
    /// `None` if a quote is out of place.
    #[inline]
    pub(crate) fn split(
        &mut self,
        record: &str,
        mut visit: impl FnMut(usize, &str),
    ) -> Option<usize> {
        let (mut start, mut count) = (0, 0);
        for (index, &byte) in record.as_bytes().iter().enumerate() {
            if byte == self.delimiter {
                visit(count, &record[start..index]);
                (start, count) = (index + 1, count + 1);
            } else if byte == b'"' && index == start {
                return self.split_quoted(&record.as_bytes()[start..], count, visit);
            }
        }
        visit(count, &record[start..]);
        Some(count + 1)
    }

    fn split_quoted(
        &mut self,
        text: &[u8],
        before: usize,
        mut visit: impl FnMut(usize, &str),
    ) -> Option<usize> {
        if !matches!(scan_quotes(text, self.delimiter), Quotes::Unended) {
            return None;
        }
        self.bytes.resize(text.len() + 1, 0);
        self.ends.resize(text.len() + 2, 0);
        self.quoted.reset();
        let (_, read, written, cells) =
            self.quoted.read_record(text, &mut self.bytes, &mut self.ends);
        let (.., last) =
            self.quoted.read_record(&[], &mut self.bytes[written..], &mut self.ends[cells..]);
        let mut start = 0;
        for (index, &end) in self.ends[..cells + last].iter().enumerate() {
            visit(before + index, str::from_utf8(&self.bytes[start..end]).ok()?);
            start = end;
        }
        (read == text.len()).then_some(before + cells + last)
    }

    /// The cells of a record, if it is well formed.
    pub(crate) fn cells(&mut self, record: &[u8]) -> Option<Vec<String>> {
        let mut cells = Vec::new();
        self.split(str::from_utf8(record).ok()?, |_, cell| cells.push(cell.trim().to_owned()))?;
        Some(cells)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn a_stray_quote_costs_one_line() {
        let text = b"1,\"a,5\n2,b,6\n3,\"c\nd\",7\r\n4,e,8";
        let mut splitter = Splitter::new(b',');
        let cut = records(text, Some(b','))
            .map(|(line, record)| (line, splitter.cells(record).map(|cells| cells[1].clone())));
        let cell = |text: &str| Some(text.to_owned());
        assert_eq!(
            Vec::from_iter(cut),
            [(0, None), (1, cell("b")), (2, cell("c\nd")), (4, cell("e"))]
        );
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(2), ..ProptestConfig::default() })]

        #[test]
        fn what_the_csv_crate_writes_is_read_back(
            rows in prop::collection::vec(prop::collection::vec("[a\",\n é]{0,5}", 3), 1..6),
        ) {
            let mut writer = csv::Writer::from_writer(Vec::new());
            rows.iter().for_each(|row| writer.write_record(row).unwrap());
            let (text, mut splitter) = (writer.into_inner().unwrap(), Splitter::new(b','));
            let read = records(&text, Some(b',')).map(|(_, record)| {
                let mut cells = Vec::new();
                splitter.split(str::from_utf8(record).unwrap(), |_, cell| cells.push(cell.to_owned()));
                cells
            });
            prop_assert_eq!(Vec::from_iter(read), rows);
        }
    }
}
