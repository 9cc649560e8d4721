//! Finds a key among rows whose times never repeat, as in a feed of trades.
//!
//! Such a column takes turns between a few values. Each value then has a level of its own, or a beat
//! of its own. A state or a weekday can have levels too, so on a regular step the name must agree.

use std::collections::HashMap;

use super::key::Search;
use crate::Error;
use crate::column_names::{hints_identifier, hints_key};

/// The fewest rows that show anything.
pub(super) const FEWEST_ROWS: usize = 12;
/// The most columns of labels, and of values, that are looked at.
const MOST_TRIED: usize = 16;
const HOUR: f64 = 3600e9;

/// What splitting the rows by a column does.
struct Evidence {
    column: usize,
    /// The share of rows whose label is not that of the row before.
    turns: f64,
    /// The mean step from value to value within the labels, over that of the rows as they come.
    roughness: f64,
    /// Whether each label's times are evenly spaced.
    has_beat: bool,
}

/// The column among the `free` ones that the `key` lacks, if any.
///
/// # Errors
/// If one may or may not tell series apart.
pub(super) fn find(
    search: Search<'_>,
    key: &[usize],
    free: &[usize],
) -> Result<Option<usize>, Error> {
    let Search { columns, times, .. } = search;
    let (rows, base) = (columns.sample.rows, [search.fixed, key].concat());
    let is_named = |column: usize| hints_key(&columns.get(column).name);
    let is_label = |column: &usize| {
        let is_number = columns.is_whole(*column)
            && is_named(*column)
            && (search.has_targets || columns.numeric() > 1);
        (columns.is_text(*column) && !columns.is_truth(*column) || is_number)
            && !key.contains(column)
            && (2..=rows / 3).contains(&columns.distinct(*column))
            && 20 * columns.get(*column).filled().count() >= 19 * rows
    };
    let labels = Vec::from_iter(free.iter().copied().filter(is_label).take(MOST_TRIED));
    if rows < FEWEST_ROWS || labels.is_empty() {
        return Ok(None);
    }
    let is_value = |column: &usize| {
        columns.is_numeric(*column)
            && !labels.contains(column)
            && !hints_identifier(&columns.get(*column).name)
    };
    let values = (0..columns.sample.columns.len()).filter(is_value).take(MOST_TRIED);
    let values = Vec::from_iter(
        values.map(|at| Vec::from_iter((0..rows).map(|row| columns.number(at, row)))),
    );
    let together = columns.groups(&base);
    let evidence = labels.iter().map(|&column| {
        let apart = columns.groups(&[&base[..], &[column]].concat());
        let changes =
            steps(&together, &Vec::from_iter(apart.iter().map(|group| Some(*group as f64))));
        let ratios = values
            .iter()
            .map(|values| mean(&steps(&apart, values)) / mean(&steps(&together, values)));
        Evidence {
            column,
            turns: changes.iter().filter(|step| **step > 0.0).count() as f64 / changes.len() as f64,
            // A value that never changes within a label is only another spelling of it.
            roughness: ratios.filter(|ratio| *ratio > 0.0).fold(f64::INFINITY, f64::min),
            has_beat: beat(&steps(&apart, times)).is_some_and(|(_, share)| share >= 0.8),
        }
    });
    let mut evidence = Vec::from_iter(evidence.filter(|it| it.turns >= 0.1));
    evidence.sort_by(|a, b| {
        is_named(b.column).cmp(&is_named(a.column)).then(a.roughness.total_cmp(&b.roughness))
    });

    let step =
        beat(&steps(&together, times)).filter(|(_, share)| *share >= 0.6).map(|(step, _)| step);
    let (is_regular, is_slow) = (step.is_some() || times.is_empty(), step >= Some(HOUR));
    let (has_key, is_resampled) = (!key.is_empty(), columns.choices.disorderly);
    let is_key = |it: &&Evidence| match (is_named(it.column), is_regular) {
        _ if has_key => !is_regular && !is_resampled && it.turns >= 0.3 && it.roughness < 0.1,
        (true, _) if is_resampled => it.roughness < 0.15,
        (true, true) => {
            it.roughness < 0.15
                || !is_slow && it.turns >= 0.9 && (it.has_beat || it.roughness < 0.7)
        }
        (true, false) => it.roughness < 0.7 || it.has_beat,
        (false, true) => false,
        (false, false) => !is_resampled && (it.roughness < 0.15 || it.has_beat && it.turns >= 0.5),
    };
    if let Some(found) = evidence.iter().find(is_key) {
        return Ok(Some(found.column));
    }
    let is_doubtful = |it: &&Evidence| {
        let takes_turns = !is_regular || it.turns >= 0.9 && (!is_slow || is_named(it.column));
        !has_key && takes_turns && (it.roughness < 0.4 || is_named(it.column) && !is_resampled)
    };
    let Some(column) = evidence.iter().find(is_doubtful).map(|it| columns.quoted(&[it.column]))
    else {
        return Ok(None);
    };
    Err(columns.error(format!(
        "the rows take turns between the values of {column}, which may or may not tell series apart; give --key {column}, or --key none for one series"
    )))
}

/// The size of each step from a value to the next of its group.
fn steps(groups: &[usize], values: &[Option<f64>]) -> Vec<f64> {
    let mut previous = HashMap::new();
    let pairs = groups
        .iter()
        .zip(values)
        .filter_map(|(group, value)| Some((previous.insert(group, (*value)?), (*value)?)));
    pairs.filter_map(|(before, value)| Some((value - before?).abs())).collect()
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// The median of some `gaps`, if it is not zero, and the share of them that are near it.
pub(super) fn beat(gaps: &[f64]) -> Option<(f64, f64)> {
    let mut sorted = gaps.to_vec();
    sorted.sort_by(f64::total_cmp);
    let median = sorted.get(sorted.len() / 2).copied().filter(|median| *median > 0.0)?;
    let near = gaps.iter().filter(|gap| (**gap / median - 1.0).abs() <= 0.11).count();
    Some((median, near as f64 / gaps.len() as f64))
}
