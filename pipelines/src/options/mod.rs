//! Options as text, from flags and from a pipeline file, and their reading as values.

mod file;
mod table;

use std::collections::BTreeMap;
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;

use foreflow_connectors::Error;

pub use self::table::{Arity, Command, OPTIONS, OptionSpec};

/// The options of one command, as they were written. It has no `Debug`, as they may be secrets.
#[derive(Clone, Default)]
pub struct Options {
    values: BTreeMap<&'static str, Vec<String>>,
}

impl Options {
    /// Gives an option its values. A flag has the value `true`.
    pub fn set(&mut self, name: &'static str, values: Vec<String>) {
        self.values.insert(name, values);
    }

    /// Fills in what the flags left open from the file that `--config` names, if any.
    ///
    /// # Errors
    /// If the file cannot be read, has an unknown key, or uses a variable that is not set.
    pub fn with_file(mut self, command: Command) -> Result<Options, Error> {
        let Some(path) = self.text("config") else { return Ok(self) };
        for (spec, values) in file::read(path, command)? {
            let given = self.values.entry(spec.name).or_default();
            if given.is_empty() || spec.arity == Arity::Pairs {
                given.splice(..0, values);
            }
        }
        Ok(self)
    }

    pub(crate) fn list(&self, name: &str) -> &[String] {
        self.values.get(name).map_or(&[], Vec::as_slice)
    }

    /// The value of an option that takes one.
    pub fn text(&self, name: &str) -> Option<&str> {
        self.list(name).last().map(String::as_str)
    }

    pub(crate) fn flag(&self, name: &str) -> bool {
        self.text(name) == Some("true")
    }

    /// The option as `read` reads it. If that fails, the error says what is `wanted`.
    pub(crate) fn parse<T>(
        &self,
        name: &str,
        wanted: &str,
        read: impl Fn(&str) -> Option<T>,
    ) -> Result<Option<T>, Error> {
        let refuse =
            |text: &str| Error::Usage(format!("--{name} cannot be `{text}`; give {wanted}"));
        self.text(name).map(|text| read(text).ok_or_else(|| refuse(text))).transpose()
    }

    pub(crate) fn number<T: FromStr + PartialOrd + Display>(
        &self,
        name: &str,
        range: RangeInclusive<T>,
    ) -> Result<Option<T>, Error> {
        let wanted = format!("a number from {} to {}", range.start(), range.end());
        self.parse(name, &wanted, |text| text.parse().ok().filter(|number| range.contains(number)))
    }

    pub(crate) fn duration(&self, name: &str) -> Result<Option<Duration>, Error> {
        let sane = Duration::from_millis(1)..Duration::from_secs(1 << 32);
        let read =
            |text: &str| humantime::parse_duration(text).ok().filter(|span| sane.contains(span));
        self.parse(name, "a time of 1ms or more with its unit, such as 100ms, 10s or 7d", read)
    }

    /// The option as one of some named `choices`.
    pub(crate) fn choice<T: Copy>(
        &self,
        name: &str,
        choices: &[(&str, T)],
    ) -> Result<Option<T>, Error> {
        let wanted = Vec::from_iter(choices.iter().map(|(name, _)| *name)).join(" or ");
        self.parse(name, &wanted, |text| {
            choices
                .iter()
                .find(|(name, _)| name.eq_ignore_ascii_case(text))
                .map(|(_, choice)| *choice)
        })
    }

    /// The `NAME=VALUE` pairs. Of two with one name, the later stands.
    pub(crate) fn pairs(&self, name: &str) -> Result<BTreeMap<String, String>, Error> {
        let split = |pair: &String| match pair.split_once('=') {
            Some((name, value)) => Ok((name.trim().to_owned(), value.to_owned())),
            // What was given may be a secret, so it is not repeated.
            None => Err(Error::Usage(format!("a value of --{name} has no `=`; give NAME=VALUE"))),
        };
        self.list(name).iter().map(split).collect()
    }
}
