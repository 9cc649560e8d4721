//! Looks up the columns of a sample, and counts their numbers and text.

use std::cell::OnceCell;
use std::collections::{HashMap, HashSet};

use crate::cell::{Cell, quoted, truth};
use crate::column_names::bare;
use crate::sample::Column;
use crate::{Choices, Decimal, Error, Sample, suggest};

/// The columns of a key, and their names as the schema keeps them.
type ChosenKey = (Vec<usize>, Vec<String>);

/// The sample of the input called `name`. A column is identified by its position.
pub(super) struct Columns<'a> {
    pub(super) name: &'a str,
    pub(super) sample: &'a Sample,
    pub(super) choices: &'a Choices,
    /// Whether the keys of Kafka messages may tell series apart.
    trusts_message_keys: bool,
    counts: Vec<OnceCell<(usize, usize)>>,
    distinct: Vec<OnceCell<usize>>,
}

impl<'a> Columns<'a> {
    pub(super) fn new(
        name: &'a str,
        sample: &'a Sample,
        choices: &'a Choices,
        trusts_message_keys: bool,
    ) -> Columns<'a> {
        let width = sample.columns.len();
        let (counts, distinct) = (vec![OnceCell::new(); width], vec![OnceCell::new(); width]);
        Columns { name, sample, choices, trusts_message_keys, counts, distinct }
    }

    /// Each row's message key. There are none in a file.
    pub(super) fn message_keys(&self) -> &'a [Vec<u8>] {
        self.sample.message_keys.as_deref().filter(|_| self.trusts_message_keys).unwrap_or_default()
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

    /// The columns that one part of an option names, where `tags.*` is all that start so, and the
    /// name to keep for them. There may be none if the part `is_optional`.
    pub(super) fn expand(
        &self,
        option: &str,
        part: &str,
        is_optional: bool,
    ) -> Result<(Vec<usize>, String), Error> {
        let found = match (self.find(option, part), part.strip_suffix('*')) {
            (Ok(column), _) => return Ok((vec![column], self.get(column).name.clone())),
            (Err(error), None) => Err(error),
            (Err(error), Some(start)) => {
                let all = (0..self.counts.len()).filter(|at| self.get(*at).name.starts_with(start));
                Some(Vec::from_iter(all)).filter(|all| !all.is_empty()).ok_or(error)
            }
        };
        Ok((if is_optional { found.unwrap_or_default() } else { found? }, part.to_owned()))
    }

    /// What `--key` names, or `None` if it was not given.
    /// One that is `from_recipe` may name columns that only other records have.
    pub(super) fn choose_key(&self, from_recipe: bool) -> Result<Option<ChosenKey>, Error> {
        let Some(wanted) = self.choices.key.as_deref().filter(|wanted| wanted.contains('*')) else {
            let key = self.choose("key", self.choices.key.as_deref())?;
            return Ok(key.map(|key| (key.clone(), self.names(&key))));
        };
        let parts = wanted.split(',').map(|part| self.expand("key", part.trim(), from_recipe));
        let (columns, names): (Vec<_>, _) =
            parts.collect::<Result<Vec<_>, _>>()?.into_iter().unzip();
        let mut columns = columns.concat();
        columns.sort_unstable();
        columns.dedup();
        Ok(Some((columns, names)))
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
        *self.distinct[column]
            .get_or_init(|| self.get(column).filled().collect::<HashSet<_>>().len())
    }

    /// Whether it has cells, and all are whole numbers.
    pub(super) fn is_whole(&self, column: usize) -> bool {
        let mut cells = self.get(column).filled().peekable();
        cells.peek().is_some() && cells.all(|cell| cell.parse::<i128>().is_ok())
    }

    /// Whether its text is nearly all words for true and false.
    pub(super) fn is_truth(&self, column: usize) -> bool {
        let words = || self.get(column).filled().filter(|cell| truth(cell).is_some()).count();
        self.is_text(column) && 10 * words() >= 9 * self.count(column).1
    }

    /// The number in a cell, if there is one.
    pub(super) fn number(&self, column: usize, row: usize) -> Option<f64> {
        match self.choices.missing.read(self.get(column).cell(row), Decimal::Plain) {
            Cell::Number(number) => Some(number),
            _ => None,
        }
    }

    /// A number for each row, which is the same for rows that have the same cells in `key`. With no
    /// such columns, it goes by the message keys.
    pub(super) fn groups(&self, key: &[usize]) -> Vec<usize> {
        let mut groups = vec![0; self.sample.rows];
        let mut split = |cell: &dyn Fn(usize) -> &'a [u8]| {
            let mut numbers = HashMap::new();
            for (row, group) in groups.iter_mut().enumerate() {
                let next = numbers.len();
                *group = *numbers.entry((*group, cell(row))).or_insert(next);
            }
        };
        if let ([], keys @ [_, ..]) = (key, self.message_keys()) {
            split(&|row| &keys[row]);
        }
        key.iter().for_each(|column| split(&|row| self.get(*column).cell(row).trim().as_bytes()));
        groups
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
