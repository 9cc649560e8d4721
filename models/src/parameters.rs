//! Reads the `NAME=VALUE` parameters of a model, and refuses those that it does not have.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;

use crate::{ModelError, ModelSpec};

/// The parameters given for one model, which asks for each of its own by name.
pub(crate) struct Parameters<'a> {
    pub(crate) spec: &'a ModelSpec,
    known: Vec<&'static str>,
}

impl<'a> Parameters<'a> {
    /// Lets `build` read the parameters of `spec`, and refuses any that it did not ask for.
    pub(crate) fn read<T>(
        spec: &'a ModelSpec,
        build: impl FnOnce(&mut Parameters) -> Result<T, ModelError>,
    ) -> Result<T, ModelError> {
        let mut parameters = Parameters { spec, known: Vec::new() };
        let built = build(&mut parameters)?;
        let known = parameters.known;
        let Some((name, _)) = spec.parameters().find(|(name, _)| !known.contains(name)) else {
            return Ok(built);
        };
        let (model, advice) = (spec.name(), suggest(name, &known));
        Err(ModelError::new(format!("{model} has no parameter `{name}`; {advice}")))
    }

    /// The parameter as it was written, if it was given.
    pub(crate) fn text(&mut self, name: &'static str) -> Option<&'a str> {
        self.known.push(name);
        self.spec.parameters.get(name).map(|value| value.trim())
    }

    /// A number within `range`, if it was given.
    pub(crate) fn number<T: FromStr + PartialOrd + Display>(
        &mut self,
        name: &'static str,
        range: RangeInclusive<T>,
    ) -> Result<Option<T>, ModelError> {
        let Some(text) = self.text(name) else { return Ok(None) };
        match text.parse() {
            Ok(value) if range.contains(&value) => Ok(Some(value)),
            _ => Err(self.invalid(name, &a_number_in(&range))),
        }
    }

    /// `count` numbers within `range`, if the parameter was given: a list parted by commas or
    /// spaces, or one number that stands for all.
    pub(crate) fn list<T: FromStr + PartialOrd + Display + Clone>(
        &mut self,
        name: &'static str,
        range: RangeInclusive<T>,
        count: usize,
    ) -> Result<Option<Vec<T>>, ModelError> {
        let Some(text) = self.text(name) else { return Ok(None) };
        let words = text.split([',', ' ']).filter(|word| !word.is_empty());
        let numbers: Option<Vec<T>> =
            words.map(|word| word.parse().ok().filter(|number| range.contains(number))).collect();
        match numbers {
            Some(numbers) if numbers.len() == count => Ok(Some(numbers)),
            Some(numbers) if numbers.len() == 1 => Ok(Some(vec![numbers[0].clone(); count])),
            _ => {
                let mut wanted = a_number_in(&range);
                if count > 1 {
                    wanted += &format!(", or a list of {count} with one for each variate");
                }
                Err(self.invalid(name, &wanted))
            }
        }
    }

    /// The value beside the given one of `choices`, if it was given.
    pub(crate) fn choice<T: Clone>(
        &mut self,
        name: &'static str,
        choices: &[(&str, T)],
    ) -> Result<Option<T>, ModelError> {
        let Some(text) = self.text(name) else { return Ok(None) };
        match choices.iter().find(|(word, _)| *word == text) {
            Some((_, value)) => Ok(Some(value.clone())),
            None => {
                let words: Vec<&str> = choices.iter().map(|(word, _)| *word).collect();
                Err(self.invalid(name, &format!("one of {}", words.join(", "))))
            }
        }
    }

    /// The error for a parameter whose value is not what is `wanted`.
    pub(crate) fn invalid(&self, name: &str, wanted: &str) -> ModelError {
        let value = self.spec.parameters.get(name).map_or("", String::as_str);
        ModelError::new(format!("{} cannot take {name}={value}; give {wanted}", self.spec.name))
    }
}

fn a_number_in<T: Display>(range: &RangeInclusive<T>) -> String {
    format!("a number from {} to {}", range.start(), range.end())
}

/// Advice for someone who wrote `word` in place of one of `known`.
pub(crate) fn suggest(word: &str, known: &[&str]) -> String {
    if known.is_empty() {
        return "it takes none".to_owned();
    }
    let nearest = known.iter().min_by_key(|name| strsim::damerau_levenshtein(word, name));
    match nearest {
        Some(name) if strsim::damerau_levenshtein(word, name) <= 2 => {
            format!("did you mean `{name}`?")
        }
        _ => format!("the choices are {}", known.join(", ")),
    }
}
