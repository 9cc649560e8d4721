//! What each column is for. A decoder and its clones share this.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex};

use crate::cell::quoted;
use crate::file::Part;
use crate::{Calendar, Choices, Decimal, Error, Schema, Syntax};

/// The most changes that are reported.
const MAX_REPORTS: usize = 100;

/// A column's job, with its place among the columns that have that job.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Role {
    Key(usize),
    /// One of the columns that a `*` in the key stands for, and where its own name starts.
    Tag(usize, usize),
    Time(usize),
    Value(usize, Decimal),
    Boolean(usize),
    /// It holds the name of the record's values.
    Name,
    /// It holds a named value, and adds so many of the last bytes of its own name.
    NamedValue(usize, Decimal),
    Suspect(usize),
    Ignored,
    /// Nothing had been seen in it at the start.
    New,
}

#[derive(Clone, Debug)]
pub(super) struct Rules {
    pub(super) name: String,
    pub(super) syntax: Syntax,
    pub(super) schema: Schema,
    pub(super) columns: Vec<String>,
    pub(super) choices: Choices,
    pub(super) calendar: Calendar,
    /// The role of each column of a table.
    pub(super) by_position: Vec<Role>,
    by_name: HashMap<String, Role>,
    /// Whether the key has a `*`. A record may then lack any of its columns.
    pub(super) has_tags: bool,
    /// Which of several files is being read.
    pub(super) part: Option<Part>,
    reported: Arc<Mutex<HashSet<String>>>,
}

impl Rules {
    pub(super) fn new(
        name: &str,
        syntax: Syntax,
        mut schema: Schema,
        columns: &[String],
        choices: &Choices,
    ) -> Rules {
        schema.time.extend(schema.zone_column.take());
        let mark = |name: &String| {
            choices.decimal.or(schema.decimals.get(name).copied()).unwrap_or(schema.decimal)
        };
        let mut by_name: HashMap<String, Role> = HashMap::new();
        by_name.extend(schema.ignored.iter().map(|name| (name.clone(), Role::Ignored)));
        by_name.extend(schema.suspects.iter().cloned().zip((0..).map(Role::Suspect)));
        for (index, name) in columns.iter().enumerate().filter(|_| schema.named_values.is_none()) {
            let is_boolean = schema.booleans.iter().any(|it| it.eq_ignore_ascii_case(name));
            let role =
                if is_boolean { Role::Boolean(index) } else { Role::Value(index, mark(name)) };
            by_name.insert(name.clone(), role);
        }
        by_name.extend(
            schema.named_values.iter().filter_map(|it| Some((it.name.clone()?, Role::Name))),
        );
        by_name.extend(schema.key.iter().cloned().zip((0..).map(Role::Key)));
        by_name.extend(schema.time.iter().cloned().zip((0..).map(Role::Time)));
        let mut rules = Rules {
            name: name.to_owned(),
            calendar: Calendar {
                order: choices.order.or(schema.order),
                packed: schema.packed,
                zone: choices.zone,
                offset: None,
            }
            .stating(schema.zone.as_deref()),
            has_tags: schema
                .key
                .iter()
                .any(|column| column.ends_with('*') && !syntax.has_column(column)),
            part: None,
            syntax,
            schema,
            columns: columns.to_vec(),
            choices: choices.clone(),
            by_position: Vec::new(),
            by_name,
            reported: Arc::default(),
        };
        rules.by_position = rules.positions();
        rules
    }

    fn positions(&self) -> Vec<Role> {
        let Syntax::Table(table) = &self.syntax else { return Vec::new() };
        table.names.iter().map(|name| self.role(name)).collect()
    }

    /// The rules for one of several files, whose columns may be in another order.
    ///
    /// # Errors
    /// If it is a table that lacks the key, the time or every value.
    pub(super) fn for_part(&self, part: &Part) -> Result<Rules, Error> {
        let (name, syntax) = (part.name.clone(), part.syntax.clone());
        let mut rules = Rules { name, syntax, part: Some(part.clone()), ..self.clone() };
        rules.by_position = rules.positions();
        if rules.syntax == Syntax::Messages {
            return Ok(rules);
        }
        let mut roles = rules.by_position.clone();
        roles.extend(part.columns.iter().map(|(name, _)| rules.role(name)));
        let lacks = |name: &&String| !roles.contains(&rules.role(name));
        let keys = rules.schema.key.iter().filter(|_| !rules.has_tags);
        let values = Vec::from_iter(
            rules.columns.iter().filter(|_| rules.schema.named_values.is_none()).filter(lacks),
        );
        let every_value = values.first().copied().filter(|_| values.len() == rules.columns.len());
        if let Some(column) = keys.chain(&rules.schema.time).find(lacks).or(every_value) {
            return Err(Error::Failed(format!(
                "{} has no column {}, as other files have; leave it out, or choose the files with --files",
                rules.name,
                quoted(column)
            )));
        }
        values.iter().for_each(|column| rules.report(column, "is absent, and counts as missing"));
        Ok(rules)
    }

    pub(super) fn role(&self, name: &str) -> Role {
        let schema = &self.schema;
        let tag = || {
            let starts =
                schema.key.iter().map(|column| column.strip_suffix('*').filter(|_| self.has_tags));
            let mut starts = starts.enumerate().filter_map(|(index, start)| Some((index, start?)));
            starts
                .find(|(_, start)| name.starts_with(start))
                .map(|(at, it)| Role::Tag(at, it.len()))
        };
        let named_value = || {
            let own = self.choices.decimal.or(schema.decimals.get(name).copied());
            let suffix = schema.named_values.as_ref()?.suffix(name)?;
            Some(Role::NamedValue(suffix.len(), own.unwrap_or(schema.decimal)))
        };
        let unknown = if schema.all_numeric && schema.named_values.is_none() {
            Role::New
        } else {
            Role::Ignored
        };
        let any_case = || {
            let alike = self.by_name.iter().filter(|(known, _)| known.eq_ignore_ascii_case(name));
            alike.min_by_key(|(known, _)| *known)
        };
        let exact = self.by_name.get(name).copied();
        exact.or_else(tag).or_else(named_value).or_else(|| Some(*any_case()?.1)).unwrap_or(unknown)
    }

    /// Warns of a change in a column, once.
    pub(super) fn report(&self, column: &str, change: &str) {
        self.warn_once(column, || format!("the column {} {change}", quoted(column)));
    }

    pub(super) fn warn_once(&self, subject: &str, warning: impl Fn() -> String) {
        if let Ok(mut reported) = self.reported.lock()
            && reported.len() < MAX_REPORTS
            && !reported.contains(subject)
        {
            reported.insert(subject.to_owned());
            tracing::warn!("{}: {}", self.name, warning());
        }
    }
}
