//! Collects the key, the time and the values of one record from its cells or fields.

use foreflow_operators::{Observations, Reason, Time};

use super::named::{Named, Tags};
use super::rules::{Role, Rules};
use crate::cell::{Cell, WITHDRAWN, quoted, truth};
use crate::message::{Field, Unread, key};
use crate::timestamp::{Moment, TimeFault};
use crate::{Decimal, Envelope, Error, Recipe};

/// The longest key, in bytes.
pub(super) const MAX_KEY: usize = 1024;

/// Why a record is not an observation.
#[derive(Debug)]
pub(super) enum Fault {
    /// It is to be rejected.
    Bad(Reason, String),
    /// It shows that detection was wrong about the input.
    Contradiction(Reason, String),
    /// It is of a kind that the targets do not pick.
    Unpicked,
    /// The run cannot go on.
    Failed(Error),
}

impl From<Unread> for Fault {
    fn from(unread: Unread) -> Fault {
        match unread {
            Unread::Malformed(cause) => Fault::Bad(Reason::Malformed, cause),
            Unread::Failed(error) => Fault::Failed(error),
        }
    }
}

/// The cells of something that may be spread over several columns.
#[derive(Debug, Default)]
struct Joined {
    cells: Vec<String>,
    /// Whether each has been given for this record.
    given: Vec<bool>,
    whole: String,
}

impl Joined {
    fn new(count: usize) -> Joined {
        let (cells, given) = (vec![String::new(); count], vec![false; count]);
        Joined { cells, given, whole: String::new() }
    }

    /// Takes a cell, and says whether it differs from the previous record's.
    #[inline]
    fn set(&mut self, index: usize, text: &str) -> bool {
        self.given[index] = true;
        let changed = self.cells[index] != text;
        if changed {
            text.clone_into(&mut self.cells[index]);
        }
        changed
    }

    #[inline]
    fn absent(&self) -> Option<usize> {
        self.given.iter().position(|given| !given)
    }

    #[inline]
    fn join(&mut self, separator: &str) {
        if let [only] = &self.cells[..] {
            only.clone_into(&mut self.whole)
        } else {
            self.whole = self.cells.join(separator)
        }
    }
}

/// The parts of the record in hand.
#[derive(Debug)]
pub(super) struct Parts {
    key: Joined,
    tags: Tags,
    named: Named,
    time_text: Joined,
    /// The time, which in a fleet is mostly that of the previous record and is then not read again.
    pub(super) time: Option<Moment>,
    values: Vec<f64>,
    withdrawn: bool,
    pub(super) suspects: Vec<String>,
    fault: Option<Fault>,
    /// For each value, the number of the latest record with a field for it.
    seen_in: Vec<u64>,
    records: u64,
}

impl Parts {
    pub(super) fn new(rules: &Rules) -> Parts {
        Parts {
            key: Joined::new(rules.schema.key.len()),
            tags: Tags::default(),
            named: Named::default(),
            time_text: Joined::new(rules.schema.time.len()),
            time: None,
            values: vec![f64::NAN; rules.columns.len()],
            withdrawn: false,
            suspects: vec![String::new(); rules.schema.suspects.len()],
            fault: None,
            seen_in: vec![0; rules.columns.len()],
            records: 0,
        }
    }

    /// Adds the observations of a complete record, which is at `position`. A withdrawal has no values.
    #[inline]
    pub(super) fn push_to(&mut self, rules: &Rules, position: u64, all: &mut Observations) {
        let (time, fold) = self.time.unzip();
        let mut push = |key: &str, values: &[f64]| {
            all.seek(position);
            all.push(key, time, if self.withdrawn { &[] } else { values });
            all.set_fold(fold.unwrap_or(0));
        };
        if rules.schema.named_values.is_none() || rules.schema.picks {
            push(&self.key.whole, &self.values);
        } else {
            self.named.each(&self.key.whole, |key, value| push(key, &[value]));
        }
    }

    #[inline]
    pub(super) fn clear(&mut self) {
        self.key.given.fill(false);
        self.time_text.given.fill(false);
        self.values.fill(f64::NAN);
        self.tags.clear();
        self.named.clear();
        (self.fault, self.withdrawn) = (None, false);
        self.records += 1;
    }

    #[inline]
    pub(super) fn take(&mut self, rules: &Rules, role: Role, name: &str, field: Field<'_>) {
        let text = field.text();
        let is_number =
            || matches!(rules.choices.missing.read(text, Decimal::Plain), Cell::Number(_));
        match role {
            Role::Value(index, decimal) => {
                self.seen_in[index] = self.records;
                let decimal = if let Field::Number(_) = field { Decimal::Point } else { decimal };
                match rules.choices.missing.read(text, decimal) {
                    Cell::Number(number) => self.values[index] = number,
                    Cell::Missing => self.withdrawn |= rules.choices.missing.withdraws(text),
                    _ => self.fault = Some(bad_value(rules, name, text)),
                }
            }
            Role::Boolean(index) => {
                self.seen_in[index] = self.records;
                match (truth(text), rules.choices.missing.read(text, Decimal::Plain)) {
                    (Some(number), _) | (_, Cell::Number(number @ (0.0 | 1.0))) => {
                        self.values[index] = number
                    }
                    (_, Cell::Missing) => self.withdrawn |= rules.choices.missing.withdraws(text),
                    _ => {
                        let cause =
                            format!("{} in {} is not true or false", quoted(text), quoted(name));
                        self.fault = Some(Fault::Bad(
                            Reason::Value,
                            format!("{cause}; mend it, or declare it with --missing"),
                        ));
                    }
                }
            }
            Role::NamedValue(length, decimal) => {
                self.take_named(rules, (name, length), field, decimal)
            }
            _ if field == Field::Null => {}
            Role::Key(index) => {
                self.key.set(index, &rules.schema.tidy_key(text));
            }
            Role::Tag(index, start) => self.tags.add(index, &name[start..], text.trim()),
            Role::Name => self.named.set_name(text.trim()),
            Role::Time(index) if self.time_text.set(index, text) => self.time = None,
            Role::Suspect(index) => text.clone_into(&mut self.suspects[index]),
            Role::New if !matches!(field, Field::Label(_) | Field::List(_)) && is_number() => {
                rules.report(name, "had no numbers at the start, and is not forecast; to forecast it, name it in --targets");
            }
            Role::Time(_) | Role::New | Role::Ignored => {}
        }
    }

    /// Takes a value that adds the last `length` bytes of its column's `name` to its own. Among
    /// several such columns, one of text is left out.
    fn take_named(
        &mut self,
        rules: &Rules,
        (name, length): (&str, usize),
        field: Field<'_>,
        decimal: Decimal,
    ) {
        let (text, suffix) = (field.text(), &name[name.len() - length..]);
        let decimal = if let Field::Number(_) = field { Decimal::Point } else { decimal };
        match (rules.choices.missing.read(text, decimal), truth(text)) {
            (Cell::Number(number), _) | (Cell::Text, Some(number)) => {
                self.named.add(suffix, number)
            }
            (Cell::Missing, _) => {
                self.withdrawn |= rules.choices.missing.withdraws(text);
                self.named.add(suffix, f64::NAN);
            }
            (Cell::Text, _) if length > 0 => rules.report(name, "holds text, and is left out"),
            _ => self.fault = Some(bad_value(rules, name, text)),
        }
    }

    /// Checks that there are named values, and puts those that are picked in their columns.
    fn place_named(&mut self, rules: &Rules, columns: &[String]) -> Result<(), Fault> {
        let mut is_picked = !rules.schema.picks;
        if rules.schema.picks {
            self.named.each("", |name, value| {
                if let Some(at) = rules.columns.iter().position(|it| it.eq_ignore_ascii_case(name))
                {
                    (self.values[at], is_picked) = (value, true);
                }
            });
        }
        if self.named.is_empty() && self.fault.is_none() {
            let message = format!(
                "this record has no value in {}; give it one, or check --value-column",
                quoted(&columns.join(","))
            );
            return Err(Fault::Bad(Reason::Value, message));
        } else if self.key.whole.len() + self.named.longest() > MAX_KEY {
            return Err(long_key());
        }
        if is_picked || self.fault.is_some() { Ok(()) } else { Err(Fault::Unpicked) }
    }

    /// Refuses a message with none of the fields, and reports a field that has gone.
    pub(super) fn check_fields(&mut self, rules: &Rules) -> Result<(), Fault> {
        let has_none = !self.seen_in.contains(&self.records);
        if rules.schema.named_values.is_some() {
            return Ok(());
        } else if rules.schema.picks {
            return if has_none { Err(Fault::Unpicked) } else { Ok(()) };
        } else if has_none {
            let fields = quoted(&rules.columns.join(","));
            let advice = match rules.schema.recipe {
                Some(Recipe::Telegraf) => {
                    "to forecast every measurement, give --value-column 'fields.*'"
                }
                Some(Recipe::Debezium) => "if it is a delete, filter those out before the topic",
                _ => "name its fields in --targets",
            };
            let message = format!("this record has none of the fields {fields}; {advice}");
            return Err(Fault::Bad(Reason::Value, message));
        }
        // Where variates come in separate messages, most lack any one field.
        for (seen_in, column) in
            self.seen_in.iter_mut().zip(&rules.columns).filter(|_| !rules.choices.disorderly)
        {
            if *seen_in > 0 && self.records - *seen_in >= 20 {
                *seen_in = 0;
                rules.report(column, "has gone from the records, and counts as missing");
            }
        }
        Ok(())
    }

    /// Takes from the envelope what the body lacked, and checks the whole.
    #[inline]
    pub(super) fn complete(&mut self, rules: &Rules, envelope: Envelope<'_>) -> Result<(), Fault> {
        let lacks = |reason: Reason, column: &str| {
            Err(Fault::Bad(reason, format!("this record has no {}; give it one", quoted(column))))
        };
        let schema = &rules.schema;
        match self.time_text.absent() {
            Some(part) => return lacks(Reason::Time, &schema.time[part]),
            None if schema.message_time => {
                let none = "the message has no usable timestamp; name a field with --time";
                let nanos = envelope.timestamp.and_then(|millis| millis.checked_mul(1_000_000));
                let nanos = nanos.ok_or_else(|| Fault::Bad(Reason::Time, none.to_owned()))?;
                self.time = Some((Time::Instant(nanos), 0));
            }
            None if self.time.is_none() && !schema.time.is_empty() => self.read_time(rules)?,
            None => {}
        }
        match (self.key.absent(), envelope.key.filter(|_| schema.message_key)) {
            _ if rules.has_tags => {
                let Joined { cells, given, whole } = &mut self.key;
                self.tags.join(
                    cells.iter().zip(&*given).map(|(cell, given)| given.then_some(&**cell)),
                    whole,
                );
            }
            (None, _) if !schema.key.is_empty() => self.key.join("/"),
            (_, Some(_)) => message_key(rules, envelope, &mut self.key.whole)?,
            (Some(part), None) => return lacks(Reason::Key, &schema.key[part]),
            (None, None) => self.key.whole.clear(),
        }
        if self.key.whole.len() > MAX_KEY {
            return Err(long_key());
        }
        schema.named_values.iter().try_for_each(|named| self.place_named(rules, &named.values))?;
        self.fault.take().map_or(Ok(()), Err)
    }

    #[inline]
    fn read_time(&mut self, rules: &Rules) -> Result<(), Fault> {
        self.time_text.join(" ");
        let moment = rules.calendar.read(&self.time_text.whole).map_err(|fault| {
            let message = format!("{} {fault}", quoted(&self.time_text.whole));
            match fault {
                TimeFault::OtherOrder | TimeFault::Ambiguous if rules.choices.order.is_none() => {
                    Fault::Contradiction(Reason::Time, message)
                }
                _ => Fault::Bad(Reason::Time, message),
            }
        })?;
        self.time = Some(moment);
        Ok(())
    }
}

fn long_key() -> Fault {
    Fault::Bad(
        Reason::Key,
        format!(
            "the key is over {MAX_KEY} bytes long; shorten it, or choose its columns with --key"
        ),
    )
}

fn bad_value(rules: &Rules, name: &str, text: &str) -> Fault {
    let cause = match rules.choices.missing.read(text, Decimal::Unknown) {
        Cell::Number(_) | Cell::Ambiguous => {
            "does not fit the decimal mark of the other numbers, or leaves it open; mend it, or give --decimal point or comma"
        }
        _ if text == WITHDRAWN => {
            "is not a number; to let it withdraw an observation, give --corrections N"
        }
        _ => "is not a finite number; mend it, or declare it with --missing",
    };
    Fault::Bad(Reason::Value, format!("{} in {} {cause}", quoted(text), quoted(name)))
}

/// Reads a Kafka message's key into `text`.
#[inline]
pub(super) fn message_key(
    rules: &Rules,
    envelope: Envelope<'_>,
    text: &mut String,
) -> Result<(), Fault> {
    let read = key::read(envelope, rules.schema.key_format, rules.choices.registry.as_ref(), text);
    read.map_err(|unread| match unread {
        Unread::Malformed(cause) => Fault::Bad(Reason::Key, cause),
        failed => failed.into(),
    })
}
