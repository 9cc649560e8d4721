//! The first records of an input, as a table of text for detection to look at.

use std::collections::HashMap;

use crate::cell::{Cell, quoted};
use crate::syntax::{MAX_RECORD, Splitter, record_end, records};
use crate::{Envelope, Missing, Syntax, json, parse_time};

/// The most columns.
const MAX_COLUMNS: usize = 10_000;
/// The most cells that detection looks at.
const MAX_CELLS: usize = 60_000;

/// The first records of an input.
#[derive(Clone, Debug)]
pub struct Sample {
    /// How they are written.
    pub syntax: Syntax,
    pub(crate) columns: Vec<Column>,
    pub(crate) rows: usize,
    /// From Kafka: each row's message key, empty if it has none.
    pub(crate) message_keys: Option<Vec<String>>,
    positions: HashMap<String, usize>,
}

#[derive(Clone, Debug)]
pub(crate) struct Column {
    pub(crate) name: String,
    /// Whether a header gave every column a name but this one, as pandas does with its index.
    pub(crate) unnamed: bool,
    /// The cells down to the last that is present.
    cells: Vec<String>,
}

impl Column {
    pub(crate) fn cell(&self, row: usize) -> &str {
        self.cells.get(row).map_or("", String::as_str)
    }

    /// The cells that are not empty.
    pub(crate) fn filled(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(String::as_str).filter(|cell| !cell.is_empty())
    }
}

impl Sample {
    fn new(syntax: Syntax) -> Sample {
        Sample {
            syntax,
            columns: Vec::new(),
            rows: 0,
            message_keys: None,
            positions: HashMap::new(),
        }
    }

    /// A sample for Kafka messages, with none yet.
    pub fn of_messages() -> Sample {
        Sample { message_keys: Some(Vec::new()), ..Sample::new(Syntax::Json) }
    }

    /// Adds a message.
    ///
    /// # Errors
    /// Why it is no JSON object, in which case it is left out.
    pub fn add_message(&mut self, body: &[u8], envelope: Envelope<'_>) -> Result<(), String> {
        self.add_json(body)?;
        let key = String::from_utf8_lossy(envelope.key.unwrap_or_default()).into_owned();
        self.message_keys.get_or_insert_default().push(key);
        Ok(())
    }

    /// The number of records.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// Whether it holds as much as detection looks at.
    pub fn is_full(&self) -> bool {
        self.rows * self.columns.len().max(1) >= MAX_CELLS && self.rows >= 10
    }

    /// The sample in the first `text` of a file, and the length of its header.
    pub(crate) fn of_text(text: &[u8], missing: &Missing) -> Result<(Sample, usize), String> {
        let start = text.trim_ascii_start();
        if start.is_empty() {
            return Err(
                "there are no records; give a CSV or JSON Lines input that has some".to_owned()
            );
        }
        if start.iter().take(64).filter(|byte| **byte == 0).count() > 2 {
            return Err("this is not UTF-8 text; save it as CSV or JSON Lines in UTF-8".to_owned());
        }
        if start
            .strip_prefix(b"[")
            .is_some_and(|rest| matches!(rest.trim_ascii_start(), [b'{' | b'[', ..]))
        {
            return Err(
                "this is a JSON array; make it one object a line, with jq -c '.[]'".to_owned()
            );
        }
        let mut lines = records(start, None).take(3);
        if !lines.any(|(_, line)| line.trim_ascii_start().starts_with(b"{")) {
            let blank = text[..text.len() - start.len()].iter().rposition(|byte| *byte == b'\n');
            let blank = blank.map_or(0, |end| end + 1);
            let (sample, header) = Sample::of_csv(&text[blank..], missing)?;
            return Ok((sample, blank + header));
        }
        let (mut sample, mut fault) = (Sample::new(Syntax::Json), None);
        for (line, record) in
            records(text, None).filter(|(_, record)| !record.trim_ascii().is_empty())
        {
            if let Err(cause) = sample.add_json(record) {
                fault.get_or_insert(format!("no record is usable. At line {}, {cause}", line + 1));
            }
            if sample.is_full() {
                break;
            }
        }
        fault.filter(|_| sample.rows == 0).map_or(Ok((sample, 0)), Err)
    }

    fn add_json(&mut self, record: &[u8]) -> Result<(), String> {
        let text = str::from_utf8(record).map_err(|_| "this is not UTF-8; send JSON in UTF-8")?;
        let mut fields = Vec::new();
        json::fields(text, &mut |path, value| {
            fields.push((path.to_owned(), value.unwrap_or("").to_owned()))
        })?;
        for (name, cell) in fields {
            if !self.positions.contains_key(&name) && self.columns.len() < MAX_COLUMNS {
                self.positions.insert(name.clone(), self.columns.len());
                self.columns.push(Column { name: name.clone(), unnamed: false, cells: Vec::new() });
            }
            if let Some(&position) = self.positions.get(&name) {
                self.columns[position].cells.resize(self.rows, String::new());
                self.columns[position].cells.push(cell);
            }
        }
        self.rows += 1;
        Ok(())
    }

    fn of_csv(text: &[u8], missing: &Missing) -> Result<(Sample, usize), String> {
        let delimiter = sniff(text);
        let mut splitter = Splitter::new(delimiter);
        let first_end = record_end(text, Some(delimiter), false).unwrap_or(0);
        if first_end >= MAX_RECORD {
            return Err("the first line is over 1 MiB long; give CSV or JSON Lines".to_owned());
        }
        let first = splitter.cells(text[..first_end].trim_ascii_end()).ok_or(
            "the first line has a stray quote or is not UTF-8; mend it, or convert the file with iconv",
        )?;
        if first.len() > MAX_COLUMNS {
            return Err(format!("there are over {MAX_COLUMNS} columns; use a row for each key"));
        }
        let rest = records(&text[first_end..], Some(delimiter))
            .filter(|(_, row)| !row.trim_ascii().is_empty());
        let rest =
            rest.take((MAX_CELLS / first.len()).max(10)).filter_map(|(_, row)| splitter.cells(row));
        let mut rows: Vec<Vec<String>> = rest.collect();

        // A header has a word above a column of data, or no data at all.
        let is_data =
            |cell: &str| matches!(missing.read(cell), Cell::Number(_)) || parse_time(cell).is_ok();
        let heads_data = |(column, name): (usize, &String)| {
            let below = rows.iter().take(20).filter_map(|row| row.get(column));
            missing.read(name) == Cell::Text
                && !is_data(name)
                && below.into_iter().any(|cell| is_data(cell))
        };
        let numbered = first.len() > 1
            && first[0].is_empty()
            && rows.first().is_some_and(|row| !row[0].is_empty());
        let has_header = numbered
            || !first.iter().any(|cell| is_data(cell))
            || first.iter().enumerate().any(heads_data);
        let mut columns: Vec<Column> = Vec::new();
        for (index, name) in first.iter().enumerate() {
            let unnamed = has_header && name.is_empty();
            let name = if has_header && !unnamed { name.clone() } else { (index + 1).to_string() };
            if columns.iter().any(|column| column.name == name) {
                return Err(format!("the header names {} twice; rename one", quoted(&name)));
            }
            columns.push(Column { name, unnamed, cells: Vec::new() });
        }
        if !has_header {
            rows.insert(0, first);
        }
        let Some(width) = rows.first().map(Vec::len) else {
            return Err("there is a header but no record; give an input that has some".to_owned());
        };
        let fits = |row: &Vec<String>| {
            row.len() >= columns.len() && row[columns.len()..].iter().all(String::is_empty)
        };
        rows.retain(fits);
        if rows.is_empty() {
            return Err(format!(
                "the first line has {} cells and the next has {width}; start the file with its header, and quote any cell that holds the delimiter",
                columns.len()
            ));
        }
        let count = rows.len();
        for row in rows {
            columns.iter_mut().zip(row).for_each(|(column, cell)| column.cells.push(cell));
        }
        let names = columns.iter().map(|column| column.name.clone()).collect();
        let sample =
            Sample { columns, rows: count, ..Sample::new(Syntax::Csv { delimiter, names }) };
        Ok((sample, if has_header { first_end } else { 0 }))
    }
}

/// The delimiter that gives the most lines as many cells as the first. A tie goes against the
/// comma, which may be a decimal one.
fn sniff(text: &[u8]) -> u8 {
    let agreement = |delimiter: &u8| {
        let mut splitter = Splitter::new(*delimiter);
        let lines = records(text, Some(*delimiter)).take(50);
        let mut widths =
            lines.map(|(_, line)| splitter.split(&String::from_utf8_lossy(line), |_, _| ()));
        let first = widths.next().flatten().filter(|width| *width > 1)?;
        Some(widths.filter(|width| *width == Some(first)).count())
    };
    let best = b",|;\t".iter().filter_map(|delimiter| Some((agreement(delimiter)?, *delimiter)));
    best.max_by_key(|(agreement, _)| *agreement).map_or(b',', |(_, delimiter)| delimiter)
}
