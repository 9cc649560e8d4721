//! Turns records into observations.
//!
//! A record with any fault is rejected whole, with its text, and leaves no trace on a model.

mod named;
mod parts;
mod plain;
mod rules;

use std::borrow::Cow;
use std::ops::ControlFlow;
use std::sync::Arc;

use foreflow_operators::{Observations, Origin, Reason, Reject, Time};

use self::parts::{Fault, Parts, message_key};
use self::plain::Plain;
use self::rules::{Role, Rules};
use crate::cell::quoted;
use crate::endpoint::Unit;
use crate::file::Part;
use crate::message::{self, Field};
use crate::syntax::{MAX_RECORD, Table, as_str, records};
use crate::{Choices, Chunk, Envelope, Error, Schema, Syntax};

/// The most text that a reject carries, in bytes. Escaped, it still fits a Kafka message.
const MAX_KEPT: usize = 1 << 17;

/// Decoded records from one partition or file.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Decoded {
    /// Those that were sound.
    pub observations: Observations,
    /// The others.
    pub rejects: Vec<Reject>,
}

impl Decoded {
    /// None yet.
    pub fn from_source(source: u64) -> Decoded {
        Decoded { observations: Observations::from_source(source), rejects: Vec::new() }
    }

    /// The number of records of both kinds.
    pub fn count(&self) -> usize {
        self.observations.len() + self.rejects.len()
    }

    /// Rejects `record`, unless its `fault` ends the run. Binary is kept as hexadecimal.
    fn reject(&mut self, fault: Fault, origin: Origin, record: &[u8]) -> Result<(), Error> {
        let (reason, message) = match fault {
            Fault::Bad(reason, message) | Fault::Contradiction(reason, message) => {
                (reason, message)
            }
            Fault::Unpicked => return Ok(()),
            Fault::Failed(error) => return Err(error),
        };
        let kept = &record[..record.len().min(MAX_KEPT)];
        let text = if kept.starts_with(&[0]) {
            kept.iter().map(|byte| format!("{byte:02x}")).collect()
        } else {
            String::from_utf8_lossy(kept).into_owned()
        };
        self.rejects.push(Reject::undecoded(reason, message, origin, text));
        Ok(())
    }
}

/// Decodes the records of one input.
#[derive(Debug)]
pub struct Decoder {
    rules: Arc<Rules>,
    parts: Parts,
    /// The fields of the previous message, which are mostly those of the next.
    fields: Vec<(String, Role)>,
    /// The time and the suspects of the previous record of a file.
    before: Option<(Time, Vec<String>)>,
}

impl Clone for Decoder {
    fn clone(&self) -> Decoder {
        Decoder::with_rules(self.rules.clone())
    }
}

impl Decoder {
    /// A decoder for the input called `name`, whose observations have a value for each of `columns`.
    pub fn new(
        name: &str,
        syntax: Syntax,
        schema: Schema,
        columns: &[String],
        choices: &Choices,
    ) -> Decoder {
        Decoder::with_rules(Arc::new(Rules::new(name, syntax, schema, columns, choices)))
    }

    fn with_rules(rules: Arc<Rules>) -> Decoder {
        Decoder { parts: Parts::new(&rules), rules, fields: Vec::new(), before: None }
    }

    /// Decodes a chunk of a file; if `strict`, only as far as the first reject.
    ///
    /// # Errors
    /// If the records show that detection was wrong, so that earlier ones may have been misread.
    pub fn chunk(&mut self, chunk: &Chunk, strict: bool) -> Result<Decoded, Error> {
        self.before = None;
        if !self.rules.schema.suspects.is_empty() {
            self.enter(chunk.before.part.as_deref())?;
            if self.read(&chunk.before.line, Envelope::default()).is_ok() {
                self.check_suspects().ok();
            }
        }
        self.enter(chunk.part.as_deref())?;
        let (rules, source) = (self.rules.clone(), chunk.source);
        let mut decoded = Decoded::from_source(source);
        let mut add = |(offset, line): (u64, &[u8]), decoded: &mut Decoded| {
            let added = self.add_line(line, Origin::new(source, chunk.line + offset), decoded);
            match added {
                Ok(()) if !strict || decoded.rejects.is_empty() => ControlFlow::Continue(()),
                stop => ControlFlow::Break(stop),
            }
        };
        let mut lines = records(&chunk.text, rules.syntax.delimiter());
        let flow = match Plain::of(&rules, chunk) {
            Some(plain) => plain.read(&mut decoded, add),
            None if chunk.reversed => {
                Vec::from_iter(lines).into_iter().rev().try_for_each(|line| add(line, &mut decoded))
            }
            None => lines.try_for_each(|line| add(line, &mut decoded)),
        };
        flow.break_value().transpose().map(|_| decoded)
    }

    /// Takes up the columns of a `part`, if the input is several files.
    fn enter(&mut self, part: Option<&Part>) -> Result<(), Error> {
        if let Some(part) = part.filter(|part| self.rules.part.as_ref() != Some(part)) {
            self.rules = Arc::new(self.rules.for_part(part)?);
        }
        Ok(())
    }

    fn add_line(
        &mut self,
        line: &[u8],
        origin: Origin,
        decoded: &mut Decoded,
    ) -> Result<(), Error> {
        let delimiter = self.rules.syntax.delimiter();
        let mut add_record = |record: &[u8]| {
            let added = self.add(record, Envelope::default(), origin, decoded);
            let cause = match added.and_then(|()| self.check_suspects()) {
                Ok(()) => return Ok(()),
                Err(Fault::Contradiction(_, cause)) => cause,
                Err(fault) => match self.pass_over(record, &fault) {
                    Ok(true) => return Ok(()),
                    Ok(false) => return decoded.reject(fault, origin, record),
                    Err(cause) => cause,
                },
            };
            let unit = Unit::of(origin.source).name();
            Err(Error::Failed(format!("{} {unit} {}: {cause}", self.rules.name, origin.position)))
        };
        match delimiter {
            _ if line.iter().all(|byte| byte.is_ascii_whitespace() || Some(*byte) == delimiter) => {
                Ok(())
            }
            Some(_) => add_record(line),
            None => message::each_record(line, add_record),
        }
    }

    /// Decodes a Kafka message into `decoded`. One with no body is a tombstone.
    ///
    /// # Errors
    /// If its schema cannot be fetched. No message can stop a run, as each restart would meet it.
    pub fn message(
        &mut self,
        body: Option<&[u8]>,
        envelope: Envelope<'_>,
        origin: Origin,
        decoded: &mut Decoded,
    ) -> Result<(), Error> {
        if let Some(body) = body {
            let Rules { schema, choices, .. } = &*self.rules;
            let unnested =
                schema.nesting.as_ref().map(|it| message::unnested(body, envelope, it, choices));
            let mut add = |record: &[u8]| {
                let added = self.add(record, envelope, origin, decoded).map(|()| self.watch());
                added.or_else(|fault| decoded.reject(fault, origin, record))
            };
            return match unnested {
                None => message::each_record(body, add),
                Some(Ok(records)) => records.iter().try_for_each(|record| add(record.as_bytes())),
                Some(Err(unread)) => decoded.reject(unread.into(), origin, body),
            };
        }
        if envelope.key.is_none() {
            let message = "this tombstone has no key; give it the key to forget".to_owned();
            return decoded.reject(Fault::Bad(Reason::Key, message), origin, b"");
        }
        let mut key = String::new();
        if let Err(fault) = message_key(&self.rules, envelope, &mut key) {
            return decoded.reject(fault, origin, b"");
        }
        decoded.observations.seek(origin.position);
        decoded.observations.forget(&key);
        Ok(())
    }

    #[inline]
    fn add(
        &mut self,
        record: &[u8],
        envelope: Envelope<'_>,
        origin: Origin,
        decoded: &mut Decoded,
    ) -> Result<(), Fault> {
        self.read(record, envelope)?;
        self.parts.push_to(&self.rules, origin.position, &mut decoded.observations);
        Ok(())
    }

    #[inline]
    fn read(&mut self, record: &[u8], envelope: Envelope<'_>) -> Result<(), Fault> {
        let (rules, parts) = (&*self.rules, &mut self.parts);
        parts.clear();
        for (name, text) in rules.part.iter().flat_map(|part| &part.columns) {
            parts.take(rules, rules.role(name), name, Field::Label(text));
        }
        if let Syntax::Table(table) = &rules.syntax {
            read_row(rules, table, record, parts)?;
        } else {
            let (fields, mut position) = (&mut self.fields, 0);
            message::fields(
                record,
                envelope.topic,
                rules.choices.for_messages(),
                &mut |path, field| {
                    if fields.get(position).is_none_or(|(name, _)| name != path) {
                        fields.truncate(position);
                        fields.push((path.to_owned(), rules.role(path)));
                    }
                    parts.take(rules, fields[position].1, path, field);
                    position += 1;
                },
            )?;
            parts.check_fields(rules)?;
        }
        parts.complete(rules, envelope)
    }

    /// Whether a line of a file that did not decode is no record: a comment, an empty row, or the
    /// header again. An error if it is a header with the columns in another order.
    fn pass_over(&self, line: &[u8], fault: &Fault) -> Result<bool, String> {
        let Syntax::Table(table) = &self.rules.syntax else { return Ok(line.starts_with(b"#")) };
        let is_key = matches!(self.rules.by_position.first(), Some(Role::Key(_)))
            && matches!(fault, Fault::Bad(Reason::Value, _));
        let is_error = line.contains(&b'!') && table.names.len() == 1;
        if line.starts_with(b"#") && !is_key && !is_error {
            return Ok(true);
        }
        let text = as_str(line, table.legacy).filter(|_| line.len() <= MAX_RECORD);
        let cells =
            text.and_then(|text| table.delimiter.cells(text.trim_start_matches('\u{feff}')));
        let Some(cells) = cells else { return Ok(false) };
        let is_empty = cells.iter().all(|cell| cell.trim_matches(',').is_empty());
        if is_empty || table.header.contains(&cells) {
            return Ok(true);
        }
        let is_name = |cell: &&String| table.header.iter().any(|row| row.contains(cell));
        let is_header = cells.iter().filter(|cell| !cell.is_empty()).filter(is_name).count() >= 2;
        let is_moved = |(cell, name): (&String, &String)| {
            cell != name && table.names.contains(cell) && cell.parse::<f64>().is_err()
        };
        if is_header && cells.iter().zip(&table.names).any(is_moved) {
            return Err("another table starts here, with its columns in other places; give each table a file of its own".to_owned());
        }
        Ok(false)
    }

    /// Warns of a column of a topic that is named like a key, and no longer has its first value.
    #[inline]
    fn watch(&self) {
        let schema = &self.rules.schema;
        for (column, value) in schema.suspects.iter().zip(&self.parts.suspects) {
            if schema.watched.get(column).is_some_and(|first| first != value) {
                let change = "changes between messages, which are all taken as one series; if it tells series apart, name it with --key";
                self.rules.report(column, change);
            }
        }
    }

    /// Notices a key column that held only one key in the sample.
    #[inline]
    fn check_suspects(&mut self) -> Result<(), Fault> {
        let Some((time, _)) = self.parts.time.filter(|_| !self.parts.suspects.is_empty()) else {
            return Ok(());
        };
        let Some((earlier, suspects)) = self.before.replace((time, self.parts.suspects.clone()))
        else {
            return Ok(());
        };
        let (schema, goes_back) = (
            &self.rules.schema,
            time.magnitude() <= earlier.magnitude() && !self.rules.choices.disorderly,
        );
        let mut columns = schema.suspects.iter().zip(suspects.iter().zip(&self.parts.suspects));
        let Some((column, _)) = columns.find(|(column, (before, now))| {
            before != now && (goes_back || schema.watched.get(*column) == Some(now))
        }) else {
            return Ok(());
        };
        let column = quoted(column);
        let cause = match goes_back {
            true => format!("the time goes back where {column} changes"),
            false => format!("{column} goes back and forth between values"),
        };
        let message = format!(
            "{cause}, so this is not one series; give --key {column}, or --key none if it is"
        );
        Err(Fault::Contradiction(Reason::Key, message))
    }
}

#[inline]
fn read_row(rules: &Rules, table: &Table, record: &[u8], parts: &mut Parts) -> Result<(), Fault> {
    let malformed = |message: &str| Fault::Bad(Reason::Malformed, message.to_owned());
    if record.len() > MAX_RECORD {
        return Err(malformed(
            "this record is over 1 MiB long; put each observation on a line of its own",
        ));
    }
    let text = as_str(record, table.legacy)
        .ok_or_else(|| malformed("this record is not UTF-8; mend it, or give --encoding"))?;
    if let Cow::Owned(_) = text {
        rules.warn_once("", || {
            "text that is not UTF-8 is read as Windows-1252; if that is wrong, give --encoding"
                .to_owned()
        });
    }
    let mut overflows = false;
    let count =
        table.delimiter.split(&text, |position, cell| match rules.by_position.get(position) {
            Some(role) => parts.take(rules, *role, &table.names[position], Field::Text(cell)),
            None => overflows |= !cell.is_empty(),
        });
    let count =
        count.ok_or_else(|| malformed("a quote is out of place; close it, or write it twice"))?;
    if overflows || count < table.needed {
        let cause = format!("this row has {count} cells, not {}", table.names.len());
        return Err(malformed(&format!(
            "{cause}; give every column a cell, and quote one that holds the delimiter"
        )));
    }
    Ok(())
}
