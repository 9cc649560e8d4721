//! Reads the `NAME=VALUE` parameters of a model, and refuses those that it does not have.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;

use crate::ModelError;

/// The parameters given for one model. A model asks for each of its own by name; whatever is
/// left at [`Parameters::finish`] is a mistake.
pub(crate) struct Parameters<'a> {
    model: &'a str,
    given: &'a BTreeMap<String, String>,
    known: Vec<&'static str>,
}

impl<'a> Parameters<'a> {
    pub(crate) fn new(model: &'a str, given: &'a BTreeMap<String, String>) -> Parameters<'a> {
        Parameters { model, given, known: Vec::new() }
    }

    /// The parameter as it was written, if it was given.
    pub(crate) fn text(&mut self, name: &'static str) -> Option<&'a str> {
        self.known.push(name);
        self.given.get(name).map(|value| value.trim())
    }

    /// Every parameter as it was written, without asking for any.
    pub(crate) fn given(&self) -> &'a BTreeMap<String, String> {
        self.given
    }

    /// A number within `range`, if it was given.
    pub(crate) fn number<T: FromStr + PartialOrd + Display>(
        &mut self,
        name: &'static str,
        range: RangeInclusive<T>,
    ) -> Result<Option<T>, ModelError> {
        let Some(text) = self.text(name) else {
            return Ok(None);
        };
        match text.parse() {
            Ok(value) if range.contains(&value) => Ok(Some(value)),
            _ => {
                Err(self
                    .invalid(name, &format!("a number from {} to {}", range.start(), range.end())))
            }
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
        let Some(text) = self.text(name) else {
            return Ok(None);
        };
        let words = text.split([',', ' ']).filter(|word| !word.is_empty());
        let numbers: Option<Vec<T>> =
            words.map(|word| word.parse().ok().filter(|number| range.contains(number))).collect();
        match numbers {
            Some(numbers) if numbers.len() == count => Ok(Some(numbers)),
            Some(numbers) if numbers.len() == 1 => Ok(Some(vec![numbers[0].clone(); count])),
            _ => {
                let mut wanted = format!("a number from {} to {}", range.start(), range.end());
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
        let Some(text) = self.text(name) else {
            return Ok(None);
        };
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
        let value = self.given.get(name).map_or("", String::as_str);
        ModelError::new(format!("{} cannot take {name}={value}; give {wanted}", self.model))
    }

    /// Refuses any parameter that the model did not ask for.
    pub(crate) fn finish(self) -> Result<(), ModelError> {
        match self.given.keys().find(|name| !self.known.contains(&name.as_str())) {
            None => Ok(()),
            Some(name) => Err(ModelError::new(format!(
                "{} has no parameter `{name}`; {}",
                self.model,
                suggest(name, &self.known)
            ))),
        }
    }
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
