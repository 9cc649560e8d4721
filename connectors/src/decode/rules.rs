//! What each column is for. A decoder and its clones share this.

use std::collections::{HashMap, HashSet};
use std::sync::Mutex;

use crate::cell::quoted;
use crate::{Calendar, Choices, Decimal, Schema, Syntax};

/// The most changes that are reported.
const MAX_REPORTS: usize = 100;

/// A column's job, with its place among the columns that have that job.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Role {
    Key(usize),
    Time(usize),
    Value(usize, Decimal),
    Suspect(usize),
    Ignored,
    /// Nothing had been seen in it at the start.
    New,
}

#[derive(Debug)]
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
    reported: Mutex<HashSet<String>>,
}

impl Rules {
    pub(super) fn new(
        name: &str,
        syntax: Syntax,
        schema: Schema,
        columns: &[String],
        choices: &Choices,
    ) -> Rules {
        let mark = |name: &String| {
            choices.decimal.or(schema.decimals.get(name).copied()).unwrap_or(schema.decimal)
        };
        let mut by_name: HashMap<String, Role> = HashMap::new();
        by_name.extend(schema.ignored.iter().map(|name| (name.clone(), Role::Ignored)));
        by_name.extend(schema.suspects.iter().cloned().zip((0..).map(Role::Suspect)));
        for (index, name) in columns.iter().enumerate() {
            by_name.insert(name.clone(), Role::Value(index, mark(name)));
        }
        by_name.extend(schema.key.iter().cloned().zip((0..).map(Role::Key)));
        by_name.extend(schema.time.iter().cloned().zip((0..).map(Role::Time)));
        let mut rules = Rules {
            name: name.to_owned(),
            calendar: Calendar {
                order: choices.order.or(schema.order),
                packed: schema.packed,
                zone: choices.zone,
            },
            syntax,
            schema,
            columns: columns.to_vec(),
            choices: choices.clone(),
            by_position: Vec::new(),
            by_name,
            reported: Mutex::default(),
        };
        if let Syntax::Table(table) = &rules.syntax {
            rules.by_position = table.names.iter().map(|name| rules.role(name)).collect();
        }
        rules
    }

    pub(super) fn role(&self, name: &str) -> Role {
        let unknown = if self.schema.all_numeric { Role::New } else { Role::Ignored };
        let any_case = || {
            let alike = self.by_name.iter().filter(|(known, _)| known.eq_ignore_ascii_case(name));
            alike.min_by_key(|(known, _)| *known)
        };
        *self.by_name.get(name).or_else(|| Some(any_case()?.1)).unwrap_or(&unknown)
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
