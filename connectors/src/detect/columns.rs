//! Looks up the columns of a sample, and counts their numbers and text.

use std::cell::OnceCell;
use std::collections::HashSet;

use crate::cell::{Cell, quoted};
use crate::column_names::bare;
use crate::sample::Column;
use crate::{Choices, Decimal, Error, Sample, suggest};

/// The sample of the input called `name`. A column is identified by its position.
pub(super) struct Columns<'a> {
    pub(super) name: &'a str,
    pub(super) sample: &'a Sample,
    pub(super) choices: &'a Choices,
    counts: Vec<OnceCell<(usize, usize)>>,
}

impl<'a> Columns<'a> {
    pub(super) fn new(name: &'a str, sample: &'a Sample, choices: &'a Choices) -> Columns<'a> {
        Columns { name, sample, choices, counts: vec![OnceCell::new(); sample.columns.len()] }
    }

    pub(super) fn get(&self, column: usize) -> &'a Column {
        &self.sample.columns[column]
    }

    pub(super) fn names(&self, columns: &[usize]) -> Vec<String> {
        columns.iter().map(|column| self.get(*column).name.clone()).collect()
    }

    /// The names of `columns`, for a message.
    pub(super) fn quoted(&self, columns: &[usize]) -> String {
        quoted(&self.names(columns).join(","))
    }

    /// The error for an input that cannot be read, for this `cause`.
    pub(super) fn error(&self, cause: String) -> Error {
        Error::Failed(format!("{}: {cause}", self.name))
    }

    /// The column with this name, in any letter case, or at this position from 1.
    pub(super) fn find(&self, option: &str, wanted: &str) -> Result<usize, Error> {
        let names = || self.sample.columns.iter().map(|column| column.name.as_str());
        let by_position =
            wanted.parse::<usize>().ok().filter(|place| (1..=names().len()).contains(place));
        let any_case = || names().position(|name| name.to_lowercase() == wanted.to_lowercase());
        let found = self.sample.position(wanted).or_else(any_case);
        found.or(by_position.map(|place| place - 1)).ok_or_else(|| {
            let advice = suggest(wanted, &Vec::from_iter(names()));
            Error::Usage(format!("--{option}: {} has no column `{wanted}`; {advice}", self.name))
        })
    }

    /// The columns that an option names, which are none for `none`. `None` if it was not given.
    pub(super) fn choose(
        &self,
        option: &str,
        wanted: Option<&str>,
    ) -> Result<Option<Vec<usize>>, Error> {
        let choose = |wanted: &str| match self.find(option, wanted) {
            Ok(column) => Ok(vec![column]),
            Err(_) if wanted == "none" => Ok(Vec::new()),
            Err(_) => wanted.split(',').map(|part| self.find(option, part.trim())).collect(),
        };
        wanted.map(choose).transpose()
    }

    /// The numbers of cells that hold numbers and text.
    pub(super) fn count(&self, column: usize) -> (usize, usize) {
        *self.counts[column].get_or_init(|| {
            let mut previous = ("", Cell::Missing);
            self.get(column).filled().fold((0, 0), |(numbers, texts), cell| {
                if cell != previous.0 {
                    previous = (cell, self.choices.missing.read(cell, Decimal::Plain));
                }
                match previous.1 {
                    Cell::Text => (numbers, texts + 1),
                    Cell::Missing => (numbers, texts),
                    _ => (numbers + 1, texts),
                }
            })
        })
    }

    pub(super) fn is_numeric(&self, column: usize) -> bool {
        let (numbers, texts) = self.count(column);
        numbers > 0 && numbers >= texts
    }

    pub(super) fn is_text(&self, column: usize) -> bool {
        let (numbers, texts) = self.count(column);
        texts > numbers
    }

    /// The number of columns of numbers.
    pub(super) fn numeric(&self) -> usize {
        (0..self.counts.len()).filter(|column| self.is_numeric(*column)).count()
    }

    pub(super) fn distinct(&self, column: usize) -> usize {
        self.get(column).filled().collect::<HashSet<_>>().len()
    }

    /// A phrase for an error message that quotes a cell of this `kind`, if the column has one.
    pub(super) fn example(&self, column: usize, kind: Cell, decimal: Decimal) -> Option<String> {
        let read = |cell| self.choices.missing.read(cell, decimal);
        let cell = self.get(column).filled().find(|cell| read(cell) == kind)?;
        Some(format!("the column {} holds {}", self.quoted(&[column]), quoted(cell)))
    }

    /// Those of `columns` that have one of the `names`, which have spaces between, best first.
    pub(super) fn named(&self, columns: &[usize], names: &str) -> Vec<usize> {
        let rank = |column: &usize| {
            let name = bare(&self.get(*column).name);
            Some((names.split(' ').position(|known| known == name)?, *column))
        };
        let mut ranked: Vec<(usize, usize)> = columns.iter().filter_map(rank).collect();
        ranked.sort_unstable();
        ranked.into_iter().map(|(_, column)| column).collect()
    }
}
