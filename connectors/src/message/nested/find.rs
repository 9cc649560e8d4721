//! Finds where a JSON document holds its records, if it is not one itself.

use super::flatten::{inside, is_scalar};
use super::{Nesting, connect, senml};
use crate::cell::{Cell, quoted};
use crate::column_names::{hints_time, is_time_name};
use crate::message::json::{self, unquoted};
use crate::message::{Field, MAX_DEPTH};
use crate::syntax::MAX_COLUMNS;
use crate::timestamp::looks_like_time;
use crate::{Choices, Decimal, Recipe};

/// The number of an input's first documents that are asked.
pub(crate) const LOOKED_AT: usize = 20;
/// A list of this many timed items holds the records, even in a document that could be one itself.
const LONG_LIST: usize = 10;

/// What a document says of its input.
#[derive(Debug, PartialEq)]
pub(crate) enum Finding {
    Nested(Nesting),
    /// It is a record, or a list of them.
    Flat,
    /// Nothing, as with a greeting or a heartbeat.
    Unknown,
}

/// Whether the `cells` of an array are one record that starts with its time, and not many values.
pub(crate) fn is_row(cells: &[&str]) -> bool {
    let [first, rest @ ..] = cells else { return false };
    let size = |cell: &str| unquoted(cell).parse::<f64>().map(f64::abs);
    let differs = |cell: &&str| match (size(first), size(cell)) {
        (Ok(first), Ok(other)) => other < first / 100.0,
        (first, other) => first.is_ok() != other.is_ok(),
    };
    cells.len() <= MAX_COLUMNS && looks_like_time(&unquoted(first)) && rest.iter().any(differs)
}

/// What a `document` says, under these `choices`.
///
/// # Errors
/// If it has several lists that could each hold the records.
pub(crate) fn find(document: &str, choices: &Choices) -> Result<Finding, String> {
    let document = json::quote_non_finite(document.trim_ascii());
    let nested =
        |path: &str, recipe| Ok(Finding::Nested(Nesting { path: path.to_owned(), recipe }));
    match choices.records.as_deref() {
        Some("none") => return Ok(Finding::Flat),
        Some(_) if is_scalar(&document) => return Ok(Finding::Unknown),
        Some(path) => {
            let nesting = Nesting::at(path);
            let has_path = nesting.unnest(&document, None, &mut |_| Ok(())) != Ok(false);
            return Ok(if has_path { Finding::Nested(nesting) } else { Finding::Unknown });
        }
        None => {}
    }
    let mut object = &*document;
    if document.starts_with('[') {
        let items = json::items(&document).unwrap_or_default();
        match items.first() {
            None => return Ok(Finding::Unknown),
            Some(first) if senml::opens_pack(first) => return nested("", Some(Recipe::SenMl)),
            Some(first) if first.starts_with('{') => object = first,
            Some(first) if first.starts_with('[') || is_row(&items) => return nested("", None),
            Some(_) => return Ok(Finding::Flat),
        }
    }
    if !object.starts_with('{') {
        return Ok(if object.is_empty() { Finding::Unknown } else { Finding::Flat });
    }
    let survey = Survey::of(object, 0, choices);
    let has = |name: &str| survey.names.iter().any(|own| own == name);
    if let Some((recipe, path)) = Recipe::of_document(has) {
        return nested(path, Some(recipe));
    } else if has("schema.fields") && connect::has_logical_types(object) {
        return nested("", Some(Recipe::Connect));
    }
    let is_scalar = |name: &String| has(name) && !survey.lists.iter().any(|it| it.field == *name);
    if choices.targets.iter().any(is_scalar)
        || Recipe::of_columns(&Vec::from_iter(survey.names.iter().map(String::as_str))).is_some()
    {
        return Ok(Finding::Flat);
    }
    let is_timed = survey.lists.iter().any(|list| list.is_timed);
    let holds_records = |list: &&List| match is_timed {
        true => {
            list.is_timed && (!survey.has_value || !survey.has_time || list.length >= LONG_LIST)
        }
        false => !survey.has_value,
    };
    let mut lists = Vec::from_iter(survey.lists.iter().filter(holds_records));
    lists.dedup_by_key(|list| &list.path);
    match lists[..] {
        [] if survey.has_time || survey.has_value => Ok(Finding::Flat),
        [] => Ok(Finding::Unknown),
        [only] => nested(&only.path, None),
        _ if let Some(path) = common_path(&lists) => nested(&path, None),
        [first, second, ..] => Err(format!(
            "both {} and {} hold records; name one with --records",
            quoted(&first.path),
            quoted(&second.path)
        )),
    }
}

/// The path to all of some `lists` with the same fields, if their paths differ in one name alone.
fn common_path(lists: &[&List]) -> Option<String> {
    let mut common = Vec::from_iter(lists.first()?.path.split('.'));
    let mut differing = None;
    for list in lists {
        if list.fields != lists[0].fields || list.path.split('.').count() != common.len() {
            return None;
        }
        let mut names = list.path.split('.').zip(&common).enumerate();
        if names.any(|(at, (own, first))| own != *first && *differing.get_or_insert(at) != at) {
            return None;
        }
    }
    common[differing?] = "*";
    Some(common.join("."))
}

/// What an object holds, outside its lists and in them.
#[derive(Default)]
struct Survey {
    names: Vec<String>,
    has_time: bool,
    has_value: bool,
    lists: Vec<List>,
}

/// A place that could hold records.
struct List {
    /// The field of the surveyed object that it is in.
    field: String,
    path: String,
    is_timed: bool,
    length: usize,
    /// The names in its first item.
    fields: String,
}

impl Survey {
    fn of(object: &str, depth: usize, choices: &Choices) -> Survey {
        let mut survey = Survey::default();
        let read = json::fields(object, &mut |name, field| {
            if survey.names.len() >= MAX_COLUMNS {
                return;
            }
            survey.names.push(name.to_owned());
            match field {
                _ if survey.add_timed_name(name) => {}
                Field::List(list) if depth < MAX_DEPTH => {
                    survey.add_list(name, list, depth, choices)
                }
                Field::Text(text) | Field::Number(text) => {
                    let is_number =
                        matches!(choices.missing.read(text, Decimal::Plain), Cell::Number(_));
                    let is_time = is_time_name(name)
                        || (!is_number || hints_time(name)) && looks_like_time(text);
                    survey.has_time |= is_time;
                    survey.has_value |= is_number && !is_time;
                }
                _ => {}
            }
        });
        survey.lists.retain(|list| !list.path.ends_with('*') || list.length >= 3);
        if read.is_ok() { survey } else { Survey::default() }
    }

    /// Notes a field that is named by a time, or is within one that is, and says whether it was.
    fn add_timed_name(&mut self, name: &str) -> bool {
        let is_time = |part: &str| part.len() >= 7 && looks_like_time(part);
        let Some(at) = name.split('.').position(is_time) else { return false };
        let path = Vec::from_iter(name.split('.').take(at).chain(["*"])).join(".");
        match self.lists.last_mut().filter(|list| list.path == path) {
            Some(list) => list.length += 1,
            None => {
                let (field, fields) = (name.to_owned(), String::new());
                self.lists.push(List { field, path, is_timed: true, length: 1, fields });
            }
        }
        true
    }

    /// A list is judged by its first item.
    fn add_list(&mut self, name: &str, list: &str, depth: usize, choices: &Choices) {
        let items = json::items(list).unwrap_or_default();
        let Some(&first) = items.first() else { return };
        let is_time = |cell: &&str| looks_like_time(&unquoted(cell));
        let mut add = |path: &str, is_timed: bool, length: usize, fields: String| {
            let path = path.trim_end_matches('.').to_owned();
            self.lists.push(List { field: name.to_owned(), path, is_timed, length, fields });
        };
        if first.starts_with('{') {
            let inner = Survey::of(first, depth + 1, choices);
            let is_deeper = |list: &&List| !inner.has_value || list.is_timed && !inner.has_time;
            let mut deeper = inner.lists.iter().filter(is_deeper).peekable();
            if deeper.peek().is_none() && inner.has_value {
                add(name, inner.has_time, items.len(), inner.names.join(","));
            }
            deeper.for_each(|it| {
                add(
                    &format!("{name}.{}", it.path),
                    it.is_timed || inner.has_time,
                    it.length,
                    it.fields.clone(),
                )
            });
        } else if first.starts_with('[') {
            let cells = json::items(first).unwrap_or_default();
            if is_scalar(inside(first)) && cells.iter().any(is_time) {
                add(name, true, items.len(), cells.len().to_string());
            }
        } else if items.len() > 1
            && items.iter().take(2).all(is_time)
            && (hints_time(name) || unquoted(first).parse::<f64>().is_err())
        {
            add(
                name.rsplit_once('.').map_or("", |(object, _)| object),
                true,
                items.len(),
                name.to_owned(),
            );
        }
    }
}
