//! Finds the columns that may yet prove to be the key, for the decoder to watch.

use std::collections::BTreeMap;

use super::behaviour::FEWEST_ROWS;
use super::columns::Columns;
use crate::column_names::hints_key;
use crate::file::FILE;

/// The [suspects](super::Schema::suspects) among the `free` columns of an input with no key, and the
/// [watched](super::Schema::watched) ones among those.
pub(super) fn find(
    columns: &Columns<'_>,
    free: &[usize],
    has_time: bool,
) -> (Vec<String>, BTreeMap<String, String>) {
    let sample = columns.sample;
    let from_kafka = sample.message_keys.is_some();
    let can_watch =
        if from_kafka { columns.message_keys().iter().all(Vec::is_empty) } else { has_time };
    let is_watched = |column: &usize| {
        let is_unproven =
            columns.distinct(*column) == 1 || sample.live && sample.rows < FEWEST_ROWS;
        can_watch
            && hints_key(&columns.get(*column).name)
            && columns.is_text(*column)
            && is_unproven
            && !columns.is_truth(*column)
    };
    let must_rise = has_time && !from_kafka && !columns.choices.disorderly;
    let is_single = |column: &usize| {
        columns.is_text(*column) && columns.distinct(*column) == 1
            || Some(*column) == sample.position(FILE) && !sample.files.is_empty()
    };
    let first_value = |at: usize| {
        let column = columns.get(at);
        (column.name.clone(), column.filled().next().unwrap_or_default().to_owned())
    };
    let suspects = Vec::from_iter(
        free.iter().copied().filter(|at| is_watched(at) || must_rise && is_single(at)),
    );
    (columns.names(&suspects), suspects.into_iter().filter(is_watched).map(first_value).collect())
}
