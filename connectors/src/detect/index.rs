//! Finds the time and the key together, as each is judged under the other.

use super::columns::Columns;
use super::key::{self, Disorder};
use super::{Further, Schema, time, time_choice, zone};
use crate::cell::Cell;
use crate::column_names::KEY_NAMES;
use crate::{Calendar, Decimal, Error};

/// The columns whose jobs the options have settled.
pub(super) struct Given<'a> {
    pub(super) key: Option<&'a [usize]>,
    pub(super) time: Option<&'a [usize]>,
    /// The column that names a record's values, and so is part of any key.
    pub(super) name: Option<usize>,
    pub(super) targets: &'a [usize],
}

/// The key and the time of the rows.
pub(super) struct Index {
    pub(super) key: Vec<usize>,
    pub(super) time: Vec<usize>,
    pub(super) zone: zone::Stated,
    pub(super) calendar: Calendar,
    pub(super) disorder: Disorder,
}

/// Finds the time and the key, and takes them out of the `free` columns.
pub(super) fn index(
    columns: &Columns<'_>,
    (given, earlier): (&Given<'_>, Option<&Schema>),
    free: &mut Vec<usize>,
    further: Further<'_>,
) -> Result<Index, Error> {
    let (sample, choices, name) = (columns.sample, columns.choices, columns.name);
    let from_kafka = sample.message_keys.is_some();
    let as_before = |names: Option<&Vec<String>>, free: &[usize]| -> Option<Vec<usize>> {
        let find = |name: &String| sample.position(name).filter(|column| free.contains(column));
        names.filter(|names| !names.is_empty())?.iter().map(find).collect()
    };
    let find_key = |free: &[usize], times: &[Option<f64>]| {
        let of_format = Some(sample.key.clone())
            .filter(|key| !key.is_empty() && key.iter().all(|at| free.contains(at)));
        let settled = given
            .key
            .map(<[usize]>::to_vec)
            .or(as_before(earlier.map(|it| &it.key), free))
            .or(of_format);
        let search = key::Search {
            columns,
            times,
            fixed: given.name.as_slice(),
            has_targets: !given.targets.is_empty(),
            is_new: earlier.is_none(),
        };
        settled.map_or_else(|| search.find(free), Ok)
    };
    let disorder = |key: &[usize], times: &[Option<f64>]| {
        Disorder::of(columns, times, &[key, given.name.as_slice()].concat())
    };

    let settled = given.time.map(<[usize]>::to_vec).or(as_before(earlier.map(|it| &it.time), free));
    let judge = |time: &[usize], times: &[Option<f64>]| {
        let free = Vec::from_iter(free.iter().copied().filter(|column| !time.contains(column)));
        disorder(&find_key(&free, times).unwrap_or_default(), times)
    };
    let time = match settled {
        Some(time) => time,
        // What has been learned by the row count or the message's timestamp goes on so.
        None if earlier.is_some_and(|earlier| earlier.time.is_empty()) => {
            time::find(columns, free)?
        }
        None => time_choice::choose(columns, free, &judge)?,
    };
    free.retain(|column| !time.contains(column));
    let zone = zone::find(columns, free, &time)?;
    free.retain(|column| Some(*column) != zone.column);
    let with_zone = [&time[..], zone.column.as_slice()].concat();
    let (calendar, mut times) =
        time::detect_calendar(columns, (&with_zone, zone.zone.as_deref()), earlier, further)?;
    if !choices.known.is_empty() {
        if time.is_empty() && (!from_kafka || given.time.is_some()) {
            return Err(Error::Usage(format!(
                "--known finds a value by its time, and {name} has none; name its column with --time"
            )));
        }
        hide_rows_ahead(columns, (given.targets, free), &mut times);
    }
    let key = find_key(free, &times)?;
    free.retain(|column| !key.contains(column));
    let disorder = disorder(&key, &times);
    // Unless something says otherwise, the input is one series in order of time.
    let is_one_series =
        key.is_empty() && given.name.is_none() && !from_kafka && !choices.disorderly;
    if is_one_series && (given.key.is_none() || given.time.is_none()) && disorder.is_severe() {
        return Err(Error::Failed(format!(
            "{name}: the times in {} repeat or are out of order, and no column tells the series apart; name it with --key, resample with --every, sort with --lateness, or count the rows with --time none",
            columns.quoted(&time)
        )));
    }
    Ok(Index { key, time, zone, calendar, disorder })
}

/// Takes the `times` from the rows with no target, which give known inputs ahead in any order. If no
/// `targets` are chosen, they are the numbers among the `free` columns.
fn hide_rows_ahead(
    columns: &Columns<'_>,
    (targets, free): (&[usize], &[usize]),
    times: &mut [Option<f64>],
) {
    let keys = columns.named(free, KEY_NAMES);
    let numeric = free.iter().copied().filter(|at| columns.is_numeric(*at) && !keys.contains(at));
    let targets = if targets.is_empty() { numeric.collect() } else { targets.to_vec() };
    for (row, time) in times.iter_mut().enumerate() {
        let read =
            |at: &usize| columns.choices.missing.read(columns.get(*at).cell(row), Decimal::Plain);
        time.take_if(|_| targets.iter().all(|target| read(target) == Cell::Missing));
    }
}
