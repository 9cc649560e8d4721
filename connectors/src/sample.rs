//! The first records of an input, as a table of text for detection to look at.

use std::collections::{BTreeMap, HashMap};

use crate::file::Declared;
use crate::message::nested::{self, Finding, LOOKED_AT};
use crate::message::{self, Field, Unread, influx};
use crate::syntax::{MAX_COLUMNS, Table, as_str, records};
use crate::{Choices, Envelope, Error, Nesting, Syntax, sniffer};

/// The most cells that detection looks at in one go.
const MAX_CELLS: usize = 60_000;
/// The most bytes of titles that it looks at.
const MAX_TITLES: usize = 1 << 16;
/// How the error for an input with no record ends.
pub(crate) const NO_RECORD: &str = "; give an input that has some";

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
    /// Where in their documents the records were.
    pub(crate) nesting: Option<Nesting>,
    /// The number of messages that are still to be asked for that.
    unasked: usize,
    /// The text above a table's rows.
    pub(crate) titles: String,
    /// The key's columns, and the shape of the input in words, if its format gives them.
    pub(crate) key: Vec<usize>,
    pub(crate) shape: Option<&'static str>,
    /// The first row of each file, if there are several.
    pub(crate) files: Vec<usize>,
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
        Sample {
            message_keys: Some(Vec::new()),
            live: true,
            unasked: LOOKED_AT,
            ..Sample::new(Syntax::Messages)
        }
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
        if self.unasked > 0 {
            self.ask(body, envelope, choices)
                .map_err(|cause| Error::Failed(format!("{}: {cause}", place())))?;
        }
        let unnested =
            self.nesting.as_ref().map(|it| message::unnested(body, envelope, it, choices));
        let mut add = |record: &[u8]| self.add_record(record, envelope, &place, choices);
        match unnested {
            None => message::each_record(body, add),
            Some(Ok(records)) => {
                records.iter().take(MAX_CELLS).try_for_each(|it| add(it.as_bytes()))
            }
            Some(Err(unread)) => self.note(unread, &place),
        }
    }

    /// Finds whether a message holds its records nested. The rows before it are then dropped.
    fn ask(
        &mut self,
        body: &[u8],
        envelope: Envelope<'_>,
        choices: &Choices,
    ) -> Result<(), String> {
        let documents = message::documents(body, envelope.topic, choices).unwrap_or_default();
        match documents
            .first()
            .map_or(Ok(Finding::Unknown), |first| nested::find(first, choices))?
        {
            Finding::Unknown => self.unasked -= 1,
            Finding::Flat => self.unasked = 0,
            Finding::Nested(nesting) => {
                *self = Sample { nesting: Some(nesting), unasked: 0, ..Sample::of_messages() }
            }
        }
        Ok(())
    }

    /// Notes why a record was left out, unless that ends the run.
    fn note(&mut self, unread: Unread, place: &dyn Fn() -> String) -> Result<(), Error> {
        match unread {
            Unread::Failed(error) => return Err(error),
            Unread::Malformed(cause) => {
                self.fault
                    .get_or_insert_with(|| format!("no record is usable. At {}, {cause}", place()));
            }
        }
        Ok(())
    }

    fn add_record(
        &mut self,
        record: &[u8],
        envelope: Envelope<'_>,
        place: &dyn Fn() -> String,
        choices: &Choices,
    ) -> Result<(), Error> {
        let mut fields = Vec::new();
        let read =
            message::fields(record, envelope.topic, choices.for_messages(), &mut |path, field| {
                let label = matches!(field, Field::Label(_) | Field::List(_));
                let typed = matches!(field, Field::Number(_));
                fields.push((path.to_owned(), field.text().to_owned(), label, typed));
            });
        if let Err(unread) = read {
            return self.note(unread, place);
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
    }

    /// One sample of the first rows of several files, each with the columns that its path gives.
    pub(crate) fn of_files(files: Vec<(Sample, Vec<(String, String)>)>) -> Option<Sample> {
        let (first, count) = (&files.first()?.0, files.len());
        let (columns, positions) = Default::default();
        let mut all = Sample { columns, positions, rows: 0, live: false, ..first.clone() };
        for (sample, constants) in files {
            let rows =
                sample.rows.min((4 * MAX_CELLS / count / sample.columns.len().max(1)).max(10));
            let constants =
                constants.into_iter().filter(|(name, _)| !sample.positions.contains_key(name));
            let constants = Vec::from_iter(constants.map(|(name, text)| Column {
                name,
                label: true,
                typed: false,
                cells: vec![text; rows],
            }));
            // An earlier file may have a column's name in another letter case.
            let lacking = all
                .columns
                .iter()
                .map(|it| &it.name)
                .zip(0..)
                .filter(|(name, _)| !sample.positions.contains_key(*name));
            let alike =
                BTreeMap::from_iter(lacking.map(|(name, at)| (name.to_ascii_lowercase(), at)));
            for column in sample.columns.into_iter().chain(constants) {
                let known = all
                    .position(&column.name)
                    .or(alike.get(&column.name.to_ascii_lowercase()).copied());
                let Some(position) = known.or_else(|| all.add_column(&column.name)) else {
                    continue;
                };
                let own = &mut all.columns[position];
                own.cells.resize(all.rows, String::new());
                own.cells.extend(column.cells.into_iter().take(rows));
                (own.label, own.typed) = (own.label || column.label, own.typed || column.typed);
            }
            all.files.push(all.rows);
            all.rows += rows;
        }
        Some(all)
    }

    /// The sample in the first `text` of a table that a reader has written.
    pub(crate) fn of_declared(
        text: &[u8],
        declared: &Declared,
        choices: &Choices,
    ) -> Result<Sample, String> {
        let mut sample =
            Sample::new(Syntax::Table(declared.table.clone())).read(text, true, choices);
        declared.labels.iter().for_each(|column| sample.columns[*column].label = true);
        match (sample.rows, text.is_empty()) {
            (0, true) => Err(format!("there are no records{NO_RECORD}")),
            (0, false) => {
                Err("no row is usable; check that each has a name, and values of under 1 MiB"
                    .to_owned())
            }
            _ => Ok(Sample { key: declared.key.clone(), shape: declared.shape, ..sample }),
        }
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
    pub(crate) fn of_text(
        text: &[u8],
        itemised: bool,
        choices: &Choices,
    ) -> Result<(Sample, usize), String> {
        let start = text.trim_ascii_start();
        if start.is_empty() {
            return Err(format!("there are no records{NO_RECORD}"));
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
        sample.titles = String::from_utf8_lossy(&text[..start.min(MAX_TITLES)]).into_owned();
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
                    _ = message::each_record(record, |record| {
                        self.add_record(record, Envelope::default(), &place, choices)
                    })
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
