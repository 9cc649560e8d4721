//! The first records of an input, as a table of text for detection to look at.

use std::collections::HashMap;

use crate::message::{self, Field, Unread, influx};
use crate::syntax::{MAX_COLUMNS, Table, as_str, records};
use crate::{Choices, Envelope, Error, Syntax, sniffer};

/// The most cells that detection looks at in one go.
const MAX_CELLS: usize = 60_000;

/// Some records of an input.
#[derive(Clone, Debug, Default)]
pub struct Sample {
    /// How they are written.
    pub syntax: Syntax,
    pub(crate) columns: Vec<Column>,
    pub(crate) rows: usize,
    /// From Kafka: each row's message key, empty if it has none.
    pub(crate) message_keys: Option<Vec<Vec<u8>>>,
    /// Whether the input is still being written, so that this may be very little of it.
    pub(crate) live: bool,
    /// Why the first message that was left out is unusable.
    fault: Option<String>,
    positions: HashMap<String, usize>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Column {
    pub(crate) name: String,
    /// Whether it is forecast only on request: a tag, or an index that the header leaves nameless.
    pub(crate) label: bool,
    /// Whether its format has numbers of its own, whose decimal mark is the point.
    pub(crate) typed: bool,
    /// The cells down to the last that is present.
    cells: Vec<String>,
}

impl Column {
    pub(crate) fn cell(&self, row: usize) -> &str {
        self.cells.get(row).map_or("", String::as_str)
    }

    /// The cells that are not empty.
    pub(crate) fn filled(&self) -> impl Iterator<Item = &str> + Clone {
        self.cells.iter().map(String::as_str).filter(|cell| !cell.is_empty())
    }
}

impl Sample {
    fn new(syntax: Syntax) -> Sample {
        let mut sample = Sample { syntax: syntax.clone(), ..Sample::default() };
        if let Syntax::Table(table) = syntax {
            table.names.iter().for_each(|name| _ = sample.add_column(name));
        }
        sample
    }

    /// A sample for Kafka messages, with none yet.
    pub fn of_messages() -> Sample {
        Sample { message_keys: Some(Vec::new()), live: true, ..Sample::new(Syntax::Messages) }
    }

    /// Adds the records of a message, which is at `place`.
    ///
    /// # Errors
    /// If its schema cannot be fetched.
    pub fn add_message(
        &mut self,
        body: &[u8],
        envelope: Envelope<'_>,
        place: impl Fn() -> String,
        choices: &Choices,
    ) -> Result<(), Error> {
        message::each_record(body, |record| {
            let mut fields = Vec::new();
            let read = message::fields(
                record,
                envelope.topic,
                choices.for_messages(),
                &mut |path, field| {
                    let label = matches!(field, Field::Label(_));
                    let typed = matches!(field, Field::Number(_));
                    fields.push((path.to_owned(), field.text().to_owned(), label, typed));
                },
            );
            match read {
                Ok(()) => {}
                Err(Unread::Failed(error)) => return Err(error),
                Err(Unread::Malformed(cause)) => {
                    self.fault.get_or_insert_with(|| {
                        format!("no record is usable. At {}, {cause}", place())
                    });
                    return Ok(());
                }
            }
            for (name, cell, label, typed) in fields {
                let Some(position) = self.add_column(&name) else { continue };
                let column = &mut self.columns[position];
                column.cells.resize(self.rows, String::new());
                column.cells.push(cell);
                (column.label, column.typed) = (column.label || label, column.typed || typed);
            }
            if let Some(keys) = &mut self.message_keys {
                keys.push(envelope.key.unwrap_or_default().to_vec());
            }
            self.rows += 1;
            Ok(())
        })
    }

    /// The position of the column called `name`, which is added if it is new and there is room.
    pub(crate) fn add_column(&mut self, name: &str) -> Option<usize> {
        if !self.positions.contains_key(name) && self.columns.len() < MAX_COLUMNS {
            self.positions.insert(name.to_owned(), self.columns.len());
            self.columns.push(Column { name: name.to_owned(), ..Column::default() });
        }
        self.position(name)
    }

    pub(crate) fn position(&self, name: &str) -> Option<usize> {
        self.positions.get(name).copied()
    }

    /// The number of records.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// With no record, why the first that came was of no use.
    pub fn fault(&self) -> Option<&str> {
        self.fault.as_deref().filter(|_| self.rows == 0)
    }

    /// Whether it holds as much as detection looks at.
    pub fn is_full(&self) -> bool {
        self.rows * self.columns.len().max(1) >= MAX_CELLS && self.rows >= 10
    }

    /// The sample in the first `text` of a file, and where its records begin. If `itemised`, it is JSON.
    ///
    /// # Errors
    /// Why it holds no record.
    pub fn of_text(
        text: &[u8],
        itemised: bool,
        choices: &Choices,
    ) -> Result<(Sample, usize), String> {
        let start = text.trim_ascii_start();
        if start.is_empty() {
            return Err("there are no records; give an input that has some".to_owned());
        }
        if start.iter().take(64).filter(|byte| **byte == 0).count() > 2 {
            return Err("this is not text; save it as CSV or JSON in UTF-8".to_owned());
        }
        let is_influx = |line: &[u8]| {
            str::from_utf8(line).is_ok_and(|line| influx::fields(line, &mut |_, _| ()).is_some())
        };
        let mut lines = records(start, None)
            .map(|(_, line)| line.trim_ascii())
            .filter(|line| !line.is_empty() && !line.starts_with(b"#"));
        let (first, second) = (lines.next(), lines.next());
        let is_json =
            [first, second, lines.next()].into_iter().flatten().any(|line| line.starts_with(b"{"));
        // A title such as `Gain k=2` is also a line of that protocol.
        if itemised
            || choices.delimiter.is_none() && (is_json || second.or(first).is_some_and(is_influx))
        {
            let sample = Sample::new(Syntax::Messages).read(text, true, choices);
            return sample.fault().map(str::to_owned).map_or(Ok((sample, 0)), Err);
        }
        let (table, unnamed, start) = sniffer::find(text, choices)?;
        let mut sample = Sample::new(Syntax::Table(table)).read(&text[start..], true, choices);
        sample.columns.iter_mut().zip(unnamed).for_each(|(column, unnamed)| column.label = unnamed);
        if sample.rows == 0 {
            return Err(
                "no row is readable text in UTF-8; save the file so, or give --encoding".to_owned()
            );
        }
        Ok((sample, start))
    }

    /// All the records in a later part of a file.
    pub(crate) fn of_records(text: &[u8], syntax: Syntax, choices: &Choices) -> Sample {
        Sample::new(syntax).read(text, false, choices)
    }

    /// Adds the records of `text`. If `capped`, and there are too many, it takes the first.
    fn read(mut self, text: &[u8], capped: bool, choices: &Choices) -> Sample {
        let syntax = self.syntax.clone();
        for (line, record) in records(text, syntax.delimiter()) {
            let place = || format!("line {}", line + 1);
            match &syntax {
                _ if record.trim_ascii().is_empty() => {}
                Syntax::Table(table) => self.add_row(table, record),
                Syntax::Messages if record.starts_with(b"#") => {}
                // A registry that fails now fails again when the record is decoded.
                Syntax::Messages => {
                    _ = self.add_message(record, Envelope::default(), place, choices)
                }
            }
            if capped && self.is_full() {
                break;
            }
        }
        self
    }

    /// Adds a row of a table, unless it is malformed, empty, or the header again.
    fn add_row(&mut self, table: &Table, record: &[u8]) {
        let cells = as_str(record, table.legacy).and_then(|text| table.delimiter.cells(&text));
        let Some(mut cells) = cells.filter(|cells| !table.header.contains(cells)) else { return };
        let last = cells.iter().rposition(|cell| !cell.is_empty());
        if cells.len() >= table.needed && last.is_some_and(|last| last < self.columns.len()) {
            cells.resize(self.columns.len(), String::new());
            self.columns.iter_mut().zip(cells).for_each(|(column, cell)| column.cells.push(cell));
            self.rows += 1;
        }
    }
}
