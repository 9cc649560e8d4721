//! The text of one command's options, before it is parsed.

use std::collections::BTreeMap;

use foreflow_connectors::Error;

use super::parsers::Parser;
use super::spec::{Arity, Command, OptionSpec};

pub(super) struct Given {
    pub(super) command: Command,
    /// By the option's name. A switch has the value `true` or `false`.
    values: BTreeMap<String, Vec<String>>,
    /// The file and line of each option that no flag gave.
    places: BTreeMap<String, String>,
}

impl Given {
    pub(super) fn new(command: Command, flags: BTreeMap<String, Vec<String>>) -> Given {
        Given { command, values: flags, places: BTreeMap::new() }
    }

    /// Adds an option from a pipeline file. A flag overrides it, and does so by name for pairs.
    pub(super) fn fill_in(&mut self, spec: &OptionSpec, values: Vec<String>, place: String) {
        let given = self.values.entry(spec.name.clone()).or_default();
        if given.is_empty() {
            self.places.insert(spec.name.clone(), place);
        }
        if given.is_empty() || spec.arity == Arity::Pairs {
            given.splice(..0, values);
        }
    }

    pub(super) fn parse<T>(&self, Parser { spec, parse }: &Parser<T>) -> Result<T, Error> {
        parse(&spec.name, self.values_of(spec)).map_err(|error| self.locate(spec, error))
    }

    /// The names of the options that have values, each with whether a flag gave it.
    pub(super) fn names(&self) -> BTreeMap<String, bool> {
        let given = self.values.iter().filter(|(_, values)| !values.is_empty());
        given.map(|(name, _)| (name.clone(), !self.places.contains_key(name))).collect()
    }

    /// Checks that the option does not lack another that it needs.
    pub(super) fn check_needs(&self, spec: &OptionSpec) -> Result<(), Error> {
        let lacks = |other: &str| self.values.get(other).is_none_or(Vec::is_empty);
        match spec.needs {
            Some((other, error)) if !self.values_of(spec).is_empty() && lacks(other) => {
                Err(self.locate(spec, Error::Usage(format!("--{} {error}", spec.name))))
            }
            _ => Ok(()),
        }
    }

    fn values_of(&self, spec: &OptionSpec) -> &[String] {
        let values = self.values.get(&spec.name).filter(|_| spec.commands.contains(&self.command));
        values.map_or(&[], Vec::as_slice)
    }

    fn locate(&self, spec: &OptionSpec, error: Error) -> Error {
        match (self.places.get(&spec.name), error) {
            (Some(place), Error::Usage(message)) => Error::Usage(format!("{place}: {message}")),
            (_, error) => error,
        }
    }
}
