//! Turns records into observations.
//!
//! A record with any fault is rejected whole, with its text, and leaves no trace on a model.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex};

use foreflow_operators::{Observations, Origin, Reason, Reject, Time};

use crate::cell::{Cell, quoted};
use crate::syntax::{MAX_RECORD, Splitter, records};
use crate::{Chunk, Error, Missing, Schema, Syntax, json, parse_time};

/// The longest key, in bytes.
const MAX_KEY: usize = 1024;
/// The most text that a reject carries, in bytes. Escaped, it still fits a Kafka message.
const MAX_KEPT: usize = 1 << 17;
/// The most changes of columns that are reported.
const MAX_REPORTS: usize = 100;

type Fault = (Reason, String);

/// What Kafka keeps beside a message's body.
#[derive(Clone, Copy, Debug, Default)]
pub struct Envelope<'a> {
    /// Its key.
    pub key: Option<&'a [u8]>,
    /// Its timestamp, in milliseconds.
    pub timestamp: Option<i64>,
}

/// Decoded records from one source.
#[derive(Clone, Debug, Default)]
pub struct Decoded {
    /// Those that were sound.
    pub observations: Observations,
    /// The others.
    pub rejects: Vec<Reject>,
}

impl Decoded {
    /// The number of records of both kinds.
    pub fn count(&self) -> usize {
        self.observations.len() + self.rejects.len()
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Role {
    Key,
    Time,
    Value(usize),
    Suspect(usize),
    Ignored,
    /// Nothing had been seen in it at the start.
    New,
}

/// What a [`Decoder`] and its clones share.
#[derive(Debug)]
struct Rules {
    name: String,
    syntax: Syntax,
    schema: Schema,
    columns: Vec<String>,
    missing: Missing,
    /// The role of each CSV column.
    by_position: Vec<Role>,
    by_name: HashMap<String, Role>,
    reported: Mutex<HashSet<String>>,
}

/// The parts of the record in hand.
#[derive(Debug, Default)]
struct Parts {
    key: String,
    has_key: bool,
    time: Option<Time>,
    values: Vec<f64>,
    suspects: Vec<String>,
    fault: Option<Fault>,
    /// The text of the latest time, which in a fleet is mostly that of the next.
    time_text: (String, Option<Time>),
    /// For each value, the number of the latest record with a field for it.
    seen_in: Vec<u64>,
    records: u64,
}

/// Decodes the records of one input.
#[derive(Debug)]
pub struct Decoder {
    rules: Arc<Rules>,
    parts: Parts,
    splitter: Option<Splitter>,
    /// The fields of the previous JSON record, which are mostly those of the next.
    fields: Vec<(String, Role)>,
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
        missing: Missing,
    ) -> Decoder {
        let mut by_name: HashMap<String, Role> = HashMap::new();
        by_name.extend(schema.ignored.iter().map(|name| (name.clone(), Role::Ignored)));
        by_name.extend(schema.suspects.iter().cloned().zip((0..).map(Role::Suspect)));
        by_name.extend(columns.iter().cloned().zip((0..).map(Role::Value)));
        by_name.extend(schema.key.clone().map(|name| (name, Role::Key)));
        by_name.extend(schema.time.clone().map(|name| (name, Role::Time)));
        let (name, columns, by_position, reported) =
            (name.to_owned(), columns.to_vec(), Vec::new(), Mutex::default());
        let mut rules =
            Rules { name, syntax, schema, columns, missing, by_position, by_name, reported };
        if let Syntax::Csv { names, .. } = &rules.syntax {
            rules.by_position = names.iter().map(|name| rules.role(name)).collect();
        }
        Decoder::with_rules(Arc::new(rules))
    }

    fn with_rules(rules: Arc<Rules>) -> Decoder {
        let (values, seen_in) = (vec![f64::NAN; rules.columns.len()], vec![0; rules.columns.len()]);
        let suspects = vec![String::new(); rules.schema.suspects.len()];
        let parts = Parts { values, seen_in, suspects, ..Parts::default() };
        Decoder {
            splitter: rules.syntax.delimiter().map(Splitter::new),
            rules,
            parts,
            fields: Vec::new(),
        }
    }

    /// Decodes a chunk of a file; if `strict`, only as far as the first reject.
    ///
    /// # Errors
    /// If the records show that the input has a key column that detection missed.
    pub fn chunk(&mut self, chunk: &Chunk, strict: bool) -> Result<Decoded, Error> {
        let mut decoded = Decoded::default();
        let watching = !self.rules.schema.suspects.is_empty();
        let mut before = None;
        if watching && self.read(chunk.before.trim_ascii_end(), Envelope::default()).is_ok() {
            before = Some((self.parts.time, self.parts.suspects.clone()));
        }
        for (offset, record) in records(&chunk.text, self.rules.syntax.delimiter()) {
            let origin = Origin::new(0, chunk.line + offset);
            let delimiter = self.rules.syntax.delimiter();
            if record.iter().all(|byte| byte.is_ascii_whitespace() || Some(*byte) == delimiter) {
                continue;
            }
            if !self.add(record, Envelope::default(), origin, &mut decoded) {
                if strict {
                    break;
                }
            } else if watching {
                let now = (self.parts.time, self.parts.suspects.clone());
                if let Some(before) = before.replace(now) {
                    self.check_suspects(before, origin.position)?;
                }
            }
        }
        Ok(decoded)
    }

    /// Decodes a Kafka message into `decoded`. One with no body is a tombstone.
    pub fn message(
        &mut self,
        body: Option<&[u8]>,
        envelope: Envelope<'_>,
        origin: Origin,
        decoded: &mut Decoded,
    ) {
        match (body, envelope.key.map(str::from_utf8)) {
            (Some(body), _) => drop(self.add(body, envelope, origin, decoded)),
            (None, Some(Ok(key))) => {
                decoded.observations.seek(origin.position);
                decoded.observations.forget(key);
            }
            (None, _) => {
                let message = "this tombstone has no key in UTF-8; give it the key to forget";
                decoded.rejects.push(Reject::undecoded(
                    Reason::Key,
                    message.to_owned(),
                    origin,
                    String::new(),
                ));
            }
        }
    }

    /// Adds a record to `decoded`, and says whether it was sound.
    #[inline]
    fn add(
        &mut self,
        record: &[u8],
        envelope: Envelope<'_>,
        origin: Origin,
        decoded: &mut Decoded,
    ) -> bool {
        if let Err((reason, message)) = self.read(record, envelope) {
            let text = String::from_utf8_lossy(&record[..record.len().min(MAX_KEPT)]).into_owned();
            decoded.rejects.push(Reject::undecoded(reason, message, origin, text));
            return false;
        }
        decoded.observations.seek(origin.position);
        decoded.observations.push(&self.parts.key, self.parts.time, &self.parts.values);
        true
    }

    #[inline]
    fn read(&mut self, record: &[u8], envelope: Envelope<'_>) -> Result<(), Fault> {
        let malformed = |message: &str| (Reason::Malformed, message.to_owned());
        if record.len() > MAX_RECORD {
            return Err(malformed(
                "this record is over 1 MiB long; send one observation at a time",
            ));
        }
        let text = str::from_utf8(record)
            .map_err(|_| malformed("this record is not UTF-8; convert the input, with iconv"))?;
        let (rules, parts) = (&*self.rules, &mut self.parts);
        parts.clear();
        if let (Some(splitter), Syntax::Csv { names, .. }) = (&mut self.splitter, &rules.syntax) {
            let mut overflows = false;
            let count =
                splitter.split(text, |position, cell| match rules.by_position.get(position) {
                    Some(role) => parts.take(rules, *role, &names[position], cell.trim_ascii()),
                    None => overflows |= !cell.trim_ascii().is_empty(),
                });
            let count = count
                .ok_or_else(|| malformed("a quote is out of place; close it, or write it twice"))?;
            if overflows || count < names.len() {
                let cause = format!("this row has {count} cells, not {}", names.len());
                return Err(malformed(&format!(
                    "{cause}; give every column a cell, and quote one that holds the delimiter"
                )));
            }
        } else {
            let (fields, mut position) = (&mut self.fields, 0);
            let mut visit = |path: &str, text: Option<&str>| {
                if fields.get(position).is_none_or(|(name, _)| name != path) {
                    fields.truncate(position);
                    fields.push((path.to_owned(), rules.role(path)));
                }
                if let Some(text) =
                    text.or(matches!(fields[position].1, Role::Value(_)).then_some(""))
                {
                    parts.take(rules, fields[position].1, path, text);
                }
                position += 1;
            };
            json::fields(text, &mut visit).map_err(|message| (Reason::Malformed, message))?;
            parts.check_fields(rules)?;
        }
        parts.complete(rules, envelope)
    }

    fn check_suspects(
        &self,
        (time, suspects): (Option<Time>, Vec<String>),
        line: u64,
    ) -> Result<(), Error> {
        let repeats = match (time, self.parts.time) {
            (Some(Time::Instant(before)), Some(Time::Instant(now))) => now <= before,
            (Some(Time::Number(before)), Some(Time::Number(now))) => now <= before,
            _ => false,
        };
        let Some(changed) =
            suspects.iter().zip(&self.parts.suspects).position(|(a, b)| repeats && a != b)
        else {
            return Ok(());
        };
        let column = &self.rules.schema.suspects[changed];
        Err(Error::Failed(format!(
            "{} line {line}: the time goes back where {} changes, so this is not one series; give --key {column:?}, or --key none if it is",
            self.rules.name,
            quoted(column)
        )))
    }
}

impl Rules {
    fn role(&self, name: &str) -> Role {
        let unknown = if self.schema.all_numeric { Role::New } else { Role::Ignored };
        let any_case = || {
            self.by_name
                .iter()
                .filter(|(known, _)| known.eq_ignore_ascii_case(name))
                .min_by_key(|(known, _)| *known)
        };
        *self.by_name.get(name).or_else(|| Some(any_case()?.1)).unwrap_or(&unknown)
    }

    /// Warns of a change in a column, once.
    fn report(&self, column: &str, change: &str) {
        if let Ok(mut reported) = self.reported.lock()
            && reported.len() < MAX_REPORTS
            && !reported.contains(column)
        {
            reported.insert(column.to_owned());
            tracing::warn!("{}: the column {} {change}", self.name, quoted(column));
        }
    }
}

impl Parts {
    #[inline]
    fn clear(&mut self) {
        self.key.clear();
        self.values.fill(f64::NAN);
        (self.has_key, self.time, self.fault) = (false, None, None);
        self.records += 1;
    }

    #[inline]
    fn take(&mut self, rules: &Rules, role: Role, name: &str, text: &str) {
        match role {
            Role::Key => {
                self.key.clear();
                self.key.push_str(text);
                self.has_key = true;
            }
            Role::Time if self.time_text.1.is_some() && self.time_text.0 == text => {
                self.time = self.time_text.1
            }
            Role::Time => match parse_time(text) {
                Ok(time) => {
                    text.clone_into(&mut self.time_text.0);
                    (self.time, self.time_text.1) = (Some(time), Some(time));
                }
                Err(cause) => {
                    self.fault = Some((Reason::Time, format!("{} {cause}", quoted(text))))
                }
            },
            Role::Value(index) => {
                self.seen_in[index] = self.records;
                match rules.missing.read(text) {
                    Cell::Number(number) => self.values[index] = number,
                    Cell::Missing => {}
                    Cell::Infinite | Cell::Text => {
                        let cause =
                            format!("{} in {} is not a finite number", quoted(text), quoted(name));
                        self.fault = Some((
                            Reason::Value,
                            format!("{cause}; mend it, or declare it with --missing"),
                        ));
                    }
                }
            }
            Role::Suspect(index) => text.clone_into(&mut self.suspects[index]),
            Role::New if matches!(rules.missing.read(text), Cell::Number(_)) => {
                rules.report(name, "had no numbers at the start, and is not forecast; to forecast it, name it in --targets");
            }
            Role::New | Role::Ignored => {}
        }
    }

    /// Refuses a JSON record with none of the fields, and reports a field that has gone.
    fn check_fields(&mut self, rules: &Rules) -> Result<(), Fault> {
        if !self.seen_in.contains(&self.records) {
            let cause =
                format!("this record has none of the fields {}", quoted(&rules.columns.join(",")));
            return Err((Reason::Value, format!("{cause}; name its fields in --targets")));
        }
        for (seen_in, column) in self.seen_in.iter_mut().zip(&rules.columns) {
            if *seen_in > 0 && self.records - *seen_in >= 20 {
                *seen_in = 0;
                rules.report(column, "has gone from the records, and counts as missing");
            }
        }
        Ok(())
    }

    /// Takes from the envelope what the body lacked, and checks the whole.
    #[inline]
    fn complete(&mut self, rules: &Rules, envelope: Envelope<'_>) -> Result<(), Fault> {
        if let Some(fault) = self.fault.take() {
            return Err(fault);
        }
        let lacks = |reason: Reason, column: &str| {
            Err((reason, format!("this record has no {}; give it one", quoted(column))))
        };
        match (self.has_key, envelope.key.filter(|_| rules.schema.message_key), &rules.schema.key) {
            (false, Some(key), _) => {
                let binary = |_| {
                    (
                        Reason::Key,
                        "the message key is not UTF-8; name a field with --key".to_owned(),
                    )
                };
                self.key.push_str(str::from_utf8(key).map_err(binary)?);
            }
            (false, None, Some(column)) => return lacks(Reason::Key, column),
            _ => {}
        }
        if self.key.len() > MAX_KEY {
            return Err((Reason::Key, format!("the key is over {MAX_KEY} bytes long; shorten it")));
        }
        match (self.time, &rules.schema.time) {
            (None, Some(column)) => return lacks(Reason::Time, column),
            (None, None) if rules.schema.message_time => {
                let nanos = envelope.timestamp.and_then(|millis| millis.checked_mul(1_000_000));
                let none = || {
                    (
                        Reason::Time,
                        "the message has no usable timestamp; name a field with --time".to_owned(),
                    )
                };
                self.time = Some(Time::Instant(nanos.ok_or_else(none)?));
            }
            _ => {}
        }
        Ok(())
    }
}
