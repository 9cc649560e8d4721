//! Follows a path into a document, and writes a flat record of each thing at its end.

use super::find::is_row;
use super::flatten::{Leaf, flatten, inside, is_scalar};
use super::{Emit, PARENT};
use crate::column_names::{hints_time, is_time_name};
use crate::message::MAX_DEPTH;
use crate::message::json::{self, MAX_ITEMS, push_field, unquoted};
use crate::syntax::MAX_COLUMNS;
use crate::timestamp::looks_like_time;
use crate::{Calendar, Recipe};

/// The most bytes that each record takes from the objects around it.
const MAX_AROUND: usize = 64 << 10;
/// The fields that hold the name that a `*` of the path stood for, and one that is a time.
const MATCHED: [&str; 2] = ["_name", "_time"];

pub(super) struct Walk<'a, 'e> {
    recipe: Option<Recipe>,
    /// Whether a list that runs newest first is reversed.
    reverses: bool,
    emit: &'a mut Emit<'e>,
    /// The fields of the objects around, as they are written in each record.
    around: String,
    /// The names of a row's cells, if a list beside the rows gives them.
    columns: Vec<String>,
    record: String,
    has_path: bool,
}

impl<'a, 'e> Walk<'a, 'e> {
    pub(super) fn new(recipe: Option<Recipe>, reverses: bool, emit: &'a mut Emit<'e>) -> Self {
        let (around, columns, record) = Default::default();
        Walk { recipe, reverses, emit, around, columns, record, has_path: false }
    }

    /// Whether the `document` had the `path`.
    pub(super) fn run(mut self, document: &str, path: &str) -> Result<bool, String> {
        self.value(document, path, 0, true).map(|()| self.has_path)
    }

    /// A list of scalars is one row if it `is_item` of another, or starts with a time.
    fn value(
        &mut self,
        value: &str,
        path: &str,
        depth: usize,
        is_item: bool,
    ) -> Result<(), String> {
        if depth > MAX_DEPTH {
            return Err(format!("it nests over {MAX_DEPTH} deep"));
        }
        self.has_path |= path.is_empty();
        if is_scalar(value) {
            return self.write([("value", value)].into_iter());
        } else if value.starts_with('{') {
            return if path.is_empty() {
                self.object(value)
            } else {
                self.enter(value, path, depth)
            };
        }
        let mut items = json::items(value)?;
        let has_cells = path.is_empty() && items.first().is_some_and(|first| is_scalar(first));
        if has_cells && (is_item || is_row(&items)) {
            return self.row(&items);
        }
        if path.is_empty() && self.recipe == Some(Recipe::CloudWatchStatistics) {
            items.sort_by_cached_key(|item| time_of(item));
        } else if path.is_empty() && self.reverses && runs_backwards(&items) {
            items.reverse();
        }
        items.into_iter().try_for_each(|item| self.value(item, path, depth + 1, true))
    }

    /// Goes on into the fields of an `object` that are on the `path`.
    fn enter(&mut self, object: &str, path: &str, depth: usize) -> Result<(), String> {
        let (mut inner, mut beside) = (Vec::new(), Vec::new());
        let (first, after) = path.split_once('.').unwrap_or((path, ""));
        let entries = json::entries(object)?;
        let has_containers = entries.iter().any(|(_, value)| !is_scalar(value));
        for (name, value) in entries {
            let is_listed = match first {
                "*" if after.is_empty() => !has_containers || !is_scalar(value),
                "*" => {
                    value.starts_with('{')
                        || inside(value).starts_with('{') && value.contains(after)
                }
                _ => first.split('|').any(|listed| listed == name),
            };
            // A name may have dots of its own.
            let whole = path
                .strip_prefix(&*name)
                .and_then(|rest| rest.strip_prefix('.').or(rest.is_empty().then_some("")));
            match whole.or(is_listed.then_some(after)).filter(|_| value != "null") {
                Some(rest) => inner.push((name, value, rest)),
                None => flatten(name.into_owned(), value, depth, &mut beside)?,
            }
        }
        if inner.is_empty() {
            return self.write(beside.iter().map(|(name, value)| (&**name, *value)));
        }
        let before = self.around.len();
        if let Some((_, names)) =
            beside.iter().find(|(name, it)| name == "columns" && inside(it).starts_with('"'))
        {
            self.columns = json::items(names)?.into_iter().map(|it| unquoted(it).into()).collect();
        }
        self.inherit(&beside)?;
        for (name, value, rest) in inner {
            let shared = self.around.len();
            if first == "*" {
                let field = MATCHED[usize::from(looks_like_time(&name))];
                push_field(&mut self.around, field, &serde_json::Value::from(name).to_string());
                self.inherit(&[])?;
            }
            self.value(value, rest, depth + 1, false)?;
            self.around.truncate(shared);
        }
        self.around.truncate(before);
        Ok(())
    }

    /// Gives the records that follow the scalars among `leaves`.
    fn inherit(&mut self, leaves: &[Leaf<'_>]) -> Result<(), String> {
        let mut scalars = leaves.iter().filter(|(_, value)| is_scalar(value));
        while self.around.len() <= MAX_AROUND {
            let Some((name, value)) = scalars.next() else { return Ok(()) };
            push_field(&mut self.around, &format!("{PARENT}{name}"), value);
        }
        Err("the fields around its records are over 64 KiB long".to_owned())
    }

    fn row(&mut self, cells: &[&str]) -> Result<(), String> {
        if cells.len() > MAX_COLUMNS {
            return Err(format!("a row has over {MAX_COLUMNS} cells"));
        }
        let name = |at: usize| match self.columns.len() == cells.len() {
            true => self.columns[at].clone(),
            false => (at + 1).to_string(),
        };
        let names = Vec::from_iter((0..cells.len()).map(name));
        self.write(names.iter().map(String::as_str).zip(cells.iter().copied()))
    }

    /// An object is one record, unless it has a list of times with lists of values beside it.
    fn object(&mut self, object: &str) -> Result<(), String> {
        let mut leaves = Vec::new();
        flatten(String::new(), object, 0, &mut leaves)?;
        if self.recipe == Some(Recipe::BinanceCandles)
            && leaves.contains(&("x".to_owned(), "false"))
        {
            return Ok(());
        }
        let (mut lists, mut held) = (Vec::new(), 0);
        for (name, list) in
            leaves.iter().filter(|(_, it)| it.starts_with('[') && is_scalar(inside(it)))
        {
            let items = json::items(list)?;
            held += items.len();
            if held > 4 * MAX_ITEMS {
                return Err("its lists have over 16 million items in all".to_owned());
            }
            lists.push((name.as_str(), items));
        }
        let is_time = |name: &str, items: &[&str]| {
            is_time_name(name.trim_end_matches('s'))
                || items.first().is_some_and(|first| {
                    (first.starts_with('"') || hints_time(name))
                        && looks_like_time(&unquoted(first))
                })
        };
        let times =
            lists.iter().find(|(name, items)| is_time(name, items)).map(|(_, it)| it.clone());
        let Some(times) = times.filter(|_| lists.len() > 1) else {
            return self.write(leaves.iter().map(|(name, value)| (&**name, *value)));
        };
        lists.retain(|(_, items)| items.len() == times.len());
        let (before, is_reversed) = (self.around.len(), self.reverses && runs_backwards(&times));
        self.inherit(&leaves)?;
        for at in 0..times.len() {
            let at = if is_reversed { times.len() - 1 - at } else { at };
            self.write(lists.iter().map(|(name, items)| (*name, items[at])))?;
        }
        self.around.truncate(before);
        Ok(())
    }

    /// Gives out a record. A list in it is only named, as nothing reads its items.
    fn write<'f>(
        &mut self,
        fields: impl Iterator<Item = (&'f str, &'f str)>,
    ) -> Result<(), String> {
        self.record.clear();
        self.record.push('{');
        for (name, value) in fields {
            let name = self.recipe.map_or(name, |recipe| recipe.rename(name));
            push_field(&mut self.record, name, if is_scalar(value) { value } else { "[]" });
        }
        let comma = if self.record.len() > 1 && !self.around.is_empty() { "," } else { "" };
        self.record.extend([comma, &self.around, "}"]);
        (self.emit)(&self.record)
    }
}

/// The first time in an item of a list, in nanoseconds.
fn time_of(item: &str) -> Option<i64> {
    let cells = if is_scalar(item) { vec![("".into(), item)] } else { json::entries(item).ok()? };
    cells.iter().find_map(|(name, value)| {
        let may_be_time = name.is_empty() || hints_time(name);
        let text = Some(unquoted(value)).filter(|text| may_be_time && looks_like_time(text))?;
        Some(Calendar::default().magnitude(&text)? as i64)
    })
}

fn runs_backwards(items: &[&str]) -> bool {
    let [first, .., last] = items else { return false };
    time_of(first) > time_of(last)
        && items.iter().map(|item| time_of(item)).is_sorted_by(|a, b| b.is_some() && a >= b)
}
