//! Settles `--name-column` and `--value-column`: records that name their values.

use std::collections::BTreeSet;

use super::columns::Columns;
use super::{Detected, NamedValues};
use crate::{Error, suggest};

/// The columns of names and of values. There are none in an ordinary table.
#[derive(Default)]
pub(super) struct Named {
    pub(super) name: Option<usize>,
    pub(super) values: Vec<usize>,
    /// The values' columns as the schema keeps them, if they were given.
    patterns: Vec<String>,
    /// Whether the targets and inputs are names, and not columns.
    pub(super) picks: bool,
}

impl Named {
    /// Options that are `from_recipe` may name columns that only other records have.
    pub(super) fn find(columns: &Columns<'_>, from_recipe: bool) -> Result<Named, Error> {
        let choices = columns.choices;
        let name = choices
            .name_column
            .as_deref()
            .map(|name| columns.expand("name-column", name, from_recipe));
        let mut named = Named {
            name: name.transpose()?.and_then(|(found, _)| found.first().copied()),
            ..Named::default()
        };
        let mut wanted =
            choices.targets.iter().chain(&choices.inputs).chain(&choices.known).peekable();
        let is_wanted = wanted.peek().is_some();
        named.picks = named.name.is_some() && wanted.any(|name| columns.find("", name).is_err());
        if is_wanted && !named.picks {
            return Ok(named);
        } else if named.picks && choices.targets.is_empty() {
            return Err(Error::Usage(
                "--inputs and --known pick names from --name-column; give --targets too".to_owned(),
            ));
        }
        for part in choices.value_column.iter().flat_map(|list| list.split(',')) {
            let (found, pattern) = columns.expand("value-column", part.trim(), from_recipe)?;
            named.values.extend(found);
            named.patterns.push(pattern);
        }
        Ok(named)
    }

    /// Rewrites what was `detected` with the values' columns as its targets.
    pub(super) fn complete(
        self,
        columns: &Columns<'_>,
        detected: &mut Detected,
    ) -> Result<(), Error> {
        let (choices, name) =
            (columns.choices, self.name.map(|name| columns.get(name).name.clone()));
        if self.patterns.is_empty() && !self.picks {
            detected.schema.key.extend(name);
            return Ok(());
        } else if self.patterns.is_empty() && detected.targets.len() > 1 {
            let cause = format!("{} has several columns of numbers", columns.name);
            return Err(Error::Usage(format!(
                "{cause}; say which holds the named value, with --value-column"
            )));
        }
        let values =
            if self.patterns.is_empty() { detected.targets.clone() } else { self.patterns };
        // A recipe's column of names may come only later.
        let named = NamedValues { name: name.or(choices.name_column.clone()), values };
        detected.targets = vec![NamedValues::TARGET.to_owned()];
        if let Some(name) = self.name.filter(|_| self.picks) {
            let names = all_names(columns, name, &named);
            let pick = |option: &str, wanted: &[String]| -> Result<Vec<String>, Error> {
                let find =
                    |wanted: &String| match names.iter().find(|it| it.eq_ignore_ascii_case(wanted))
                    {
                        Some(found) => Ok(found.clone()),
                        None => absent(columns, (option, wanted), &names).map(|()| wanted.clone()),
                    };
                wanted.iter().map(find).collect()
            };
            detected.targets = pick("targets", &choices.targets)?;
            (detected.inputs, detected.known) =
                (pick("inputs", &choices.inputs)?, pick("known", &choices.known)?);
            if choices.targets.len() + choices.inputs.len() + choices.known.len() > 1
                && !choices.disorderly
            {
                return Err(Error::Usage(format!(
                    "the values of one time come in separate records of {}; join them with --every or --lateness",
                    columns.name
                )));
            }
        }
        let schema = &mut detected.schema;
        (schema.named_values, schema.picks, schema.all_numeric) =
            (Some(named), self.picks, !self.picks);
        Ok(())
    }
}

/// The whole name of each value in the sample.
fn all_names(columns: &Columns<'_>, name: usize, named: &NamedValues) -> Vec<String> {
    let mut names = BTreeSet::new();
    for (column, suffix) in
        columns.sample.columns.iter().filter_map(|it| Some((it, named.suffix(&it.name)?)))
    {
        let rows = (0..columns.sample.rows).filter(|row| !column.cell(*row).is_empty());
        let between = if suffix.is_empty() { "" } else { "/" };
        names.extend(
            rows.map(|row| format!("{}{between}{suffix}", columns.get(name).cell(row).trim())),
        );
    }
    names.into_iter().collect()
}

/// A name that the sample lacks is an error, unless there is more input.
fn absent(
    columns: &Columns<'_>,
    (option, wanted): (&str, &str),
    names: &[String],
) -> Result<(), Error> {
    let (input, advice) = (columns.name, suggest(wanted, names));
    if !columns.sample.live && !columns.sample.is_full() {
        return Err(Error::Usage(format!(
            "--{option}: {input} has no value named `{wanted}`; {advice}"
        )));
    }
    tracing::warn!("{input} has had no value named `{wanted}` so far; {advice}");
    Ok(())
}
