//! Recognises a well-known program's records, and fills in the options that the user has left open.

use super::columns::Columns;
use super::key::{Disorder, Search};
use super::{Schema, time};
use crate::recipe::matches;
use crate::{Calendar, Choices, Recipe, Sample};

/// The options, under a recipe or none.
pub(super) struct Applied {
    pub(super) recipe: Option<Recipe>,
    pub(super) choices: Choices,
    /// Whether `choices.key` is the recipe's.
    pub(super) gives_key: bool,
    /// Whether a record with none of the targets and inputs is of another kind, and no fault.
    pub(super) picks: bool,
    pub(super) trusts_message_keys: bool,
    /// The columns that detection may use. Empty allows all.
    among: Vec<String>,
}

impl Applied {
    pub(super) fn allows(&self, column: &str) -> bool {
        self.among.is_empty() || self.among.iter().any(|pattern| matches(pattern, column))
    }
}

/// State that an `earlier` run has learned from such records with no recipe goes on with none.
pub(super) fn apply(
    name: &str,
    sample: &mut Sample,
    choices: &Choices,
    earlier: Option<&Schema>,
) -> Applied {
    let mut applied = Applied {
        recipe: None,
        choices: choices.clone(),
        gives_key: false,
        picks: false,
        trusts_message_keys: true,
        among: Vec::new(),
    };
    let names = Vec::from_iter(sample.columns.iter().map(|column| column.name.as_str()));
    let is_learned = |it: &Schema| {
        it.recipe.is_none()
            && it.time.iter().chain(&it.key).all(|column| names.contains(&&**column))
    };
    let nested = sample
        .nesting
        .as_ref()
        .and_then(|nesting| nesting.recipe)
        .filter(|it| *it != Recipe::Connect);
    let flat = || {
        Recipe::of_columns(&names).filter(|_| {
            !earlier.is_some_and(is_learned) && choices.records.as_deref() != Some("none")
        })
    };
    let Some((recipe, wrapper)) = nested.map(|recipe| (recipe, "")).or_else(flat) else {
        return applied;
    };
    let wrapped =
        |list: &str| Vec::from_iter(list.split_terminator(',').map(|it| format!("{wrapper}{it}")));
    let mut given = recipe.columns();
    (applied.recipe, applied.among) = (Some(recipe), wrapped(given.among));
    match recipe {
        Recipe::Telegraf => {
            let tags = format!("{wrapper}tags.");
            sample
                .columns
                .iter_mut()
                .for_each(|column| column.label |= column.name.starts_with(&tags));
            let is_plain = |it: &Schema| it.named_values.is_none() && !it.picks;
            let has_plain_key = || {
                choices.key.is_some()
                    || earlier.map_or_else(|| has_plain_key(name, sample, choices), is_plain)
            };
            if choices.value_column.is_none() && has_plain_key() {
                (given.key, given.value_column) = ("", "");
            }
            applied.picks = !choices.targets.is_empty() && !given.key.is_empty();
        }
        // A row with a time of its own is a reading, and its primary key names no series.
        Recipe::Debezium => {
            let columns = Columns::new(name, sample, choices, false);
            let own = Vec::from_iter(
                (0..sample.columns.len()).filter(|at| applied.allows(&columns.get(*at).name)),
            );
            applied.trusts_message_keys =
                choices.time.is_none() && !own.iter().any(|at| time::may_be_time(&columns, *at));
            if applied.trusts_message_keys
                && sample.position(&format!("{wrapper}source.ts_ms")).is_some()
            {
                given.time = "source.ts_ms";
            }
        }
        Recipe::Coinbase if !sample.live && !sample.is_full() => {
            let products = sample.position(&format!("{wrapper}product_id"));
            if products
                .is_some_and(|at| Columns::new(name, sample, choices, true).distinct(at) == 1)
            {
                given.key = "";
            }
        }
        _ => {}
    }
    applied.gives_key = choices.key.is_none() && !given.key.is_empty();
    let Choices { key, time, name_column, value_column, .. } = &mut applied.choices;
    for (option, default) in [
        (key, given.key),
        (time, given.time),
        (name_column, given.name_column),
        (value_column, given.value_column),
    ] {
        if option.is_none() && !default.is_empty() {
            *option = Some(wrapped(default).join(","));
        }
    }
    applied
}

/// Whether a few columns that every one of Telegraf's records has tell its series apart. Each field
/// is then a target, as in any other JSON.
fn has_plain_key(name: &str, sample: &Sample, choices: &Choices) -> bool {
    let columns = Columns::new(name, sample, choices, false);
    let all = Vec::from_iter(0..sample.columns.len());
    let Some(&time) = columns.named(&all, "timestamp").last() else { return true };
    let times = Vec::from_iter(
        (0..sample.rows).map(|row| Calendar::default().magnitude(columns.get(time).cell(row))),
    );
    let free =
        Vec::from_iter(all.into_iter().filter(|at| columns.get(*at).label || columns.is_text(*at)));
    let search =
        Search { columns: &columns, times: &times, fixed: &[], has_targets: true, is_new: true };
    search.find(&free).is_ok_and(|key| {
        key.iter().all(|column| columns.get(*column).filled().count() == sample.rows)
            && 50 * Disorder::of(&columns, &times, &key).count() <= sample.rows
    })
}
