//! Decides whether several files go on from each other, or each holds series of its own.

use std::collections::{BTreeMap, HashMap};

use super::key::Search;
use crate::Error;

/// How the times of a key in one file lie to those in a later one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Fit {
    After,
    Before,
    Overlapping,
}

/// Adds to a `key` that is enough within a file what tells the files' series apart, if anything must.
/// That is the coarsest of the `free` columns that do, and at worst the name of the `file`.
///
/// # Errors
/// If the files may be series of their own, or be out of order.
pub(super) fn complete(
    search: Search<'_>,
    key: Vec<usize>,
    free: &[usize],
    file: usize,
) -> Result<Vec<usize>, Error> {
    let columns = search.columns;
    let with = |added: &[usize]| [&key[..], added].concat();
    let fit_with = |added: &[usize]| fit(search, &[search.fixed, &key, added].concat(), file);
    match fit_with(&[]) {
        Fit::After => return Ok(key),
        Fit::Before if columns.choices.disorderly => return Ok(key),
        Fit::Before => {
            let cause = if search.times.is_empty() {
                "the files have no times"
            } else {
                "a file has earlier times than the one before it"
            };
            let (apart, joined) =
                (columns.names(&with(&[file])).join(","), columns.names(&key).join(","));
            return Err(columns.error(format!(
                "{cause}; give --key {apart} if each has series of its own, or else name them in order of time and give --key {}",
                if joined.is_empty() { "none" } else { &joined }
            )));
        }
        Fit::Overlapping => {}
    }
    let count = |key: &[usize]| columns.groups(key).into_iter().max();
    let is_label = |column: &usize| {
        (columns.is_text(*column) || columns.get(*column).label)
            && !key.contains(column)
            && count(&[file, *column]) == count(&[file])
    };
    let mut labels = Vec::from_iter(free.iter().copied().filter(is_label).take(16));
    // A column that reads the same as the file's name is the one that the user knows.
    labels.sort_by_key(|column| {
        (columns.distinct(*column), columns.get(*column).name.starts_with('_'))
    });
    let added = labels.into_iter().find(|column| fit_with(&[*column]) == Fit::After);
    Ok(with(&[added.unwrap_or(file)]))
}

/// The worst fit under a `key`. Exports that overlap with the same values go on from each other.
fn fit(Search { columns, times, .. }: Search<'_>, key: &[usize], file: usize) -> Fit {
    let (groups, files) = (columns.groups(key), columns.groups(&[file]));
    let values = Vec::from_iter(
        (0..columns.sample.columns.len())
            .filter(|at| columns.is_numeric(*at) && !columns.get(*at).label),
    );
    let (mut spans, mut first_rows) = (BTreeMap::<_, (f64, f64)>::new(), HashMap::new());
    let (mut shared, mut equal) = (0, 0);
    for (row, time) in times.iter().enumerate().filter_map(|(row, time)| Some((row, (*time)?))) {
        let span = spans.entry((groups[row], files[row])).or_insert((time, time));
        *span = (span.0.min(time), span.1.max(time));
        let first = *first_rows.entry((groups[row], time.to_bits())).or_insert(row);
        if files[first] != files[row] {
            shared += 1;
            equal += usize::from(
                values.iter().all(|at| columns.number(*at, first) == columns.number(*at, row)),
            );
        }
    }
    let mut worst = if times.is_empty() && key.is_empty() { Fit::Before } else { Fit::After };
    for (&(group, file), before) in &spans {
        for (_, after) in spans.range((group, file + 1)..(group + 1, 0)) {
            worst = worst.max(match () {
                _ if after.0 > before.1 || after.0 == before.1 && before.0 < before.1 => Fit::After,
                _ if after.1 < before.0 => Fit::Before,
                _ if shared > 0 && 5 * equal >= 4 * shared => Fit::After,
                _ => Fit::Overlapping,
            });
        }
    }
    worst
}
