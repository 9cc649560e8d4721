//! Writes forecast records as the cells of a Parquet file, which has the rows and columns of CSV.

use foreflow_operators::Record;

use super::cells::{self, Cell, Kind};
use super::text::percent;

const COLUMNS: [(&str, Kind); 12] = [
    ("key", Kind::Text),
    ("target", Kind::Text),
    ("time", Kind::Time),
    ("value", Kind::Number),
    ("expected", Kind::Number),
    ("anomaly", Kind::Switch),
    ("warming", Kind::Switch),
    ("step", Kind::Step),
    ("forecast_time", Kind::Time),
    ("forecast", Kind::Number),
    ("lower", Kind::Number),
    ("upper", Kind::Number),
];

/// The header of records that may be `revised`, with these `levels` if there are several.
pub(super) fn header(revised: bool, levels: &[f64]) -> Vec<u8> {
    let revisions =
        [("revision", Kind::Count), ("withdrawn", Kind::Switch)].into_iter().filter(|_| revised);
    let ends = levels
        .iter()
        .flat_map(|level| ["lower", "upper"].map(|end| format!("{end}_{}", percent(*level))));
    let ends = Vec::from_iter(ends);
    let mut columns = Vec::from_iter(COLUMNS.into_iter().chain(revisions));
    columns.extend(ends.iter().map(|name| (&**name, Kind::Number)));
    columns.extend([("score", Kind::Number), ("kind", Kind::Text)]);
    cells::header(columns)
}

/// Appends a row for each step of a `record`, or one if it is withdrawn.
pub(super) fn write(
    record: &Record<'_>,
    target: &str,
    (revised, levels): (bool, usize),
    bytes: &mut Vec<u8>,
) {
    let pair = |ends: Option<(f64, f64)>| <[_; 2]>::from(ends.unzip()).map(Cell::number);
    let switch = |switch: bool| Cell::Whole(switch.into());
    for index in 0..record.steps.len().max(1) {
        let step = record.steps.get(index);
        let [lower, upper] = pair(step.and_then(|step| step.interval));
        let row = [
            Cell::Text(record.key),
            Cell::Text(target),
            Cell::time(Some(record.time)),
            Cell::number(Some(record.value)),
            Cell::number(record.expected),
            switch(record.anomaly),
            switch(record.warming),
            step.map_or(Cell::Null, |_| Cell::Whole(index as i64 + 1)),
            Cell::time(record.step_times.get(index).copied().flatten()),
            Cell::number(step.map(|step| step.value)),
            lower,
            upper,
        ];
        let revision = [Cell::Whole(record.revision as i64), switch(record.is_withdrawn())];
        let ends = (0..levels)
            .flat_map(|level| pair(step.and_then(|_| record.intervals(index).get(level)?.ends)));
        let score = step.map(|_| (record.score * 1000.0).round() / 1000.0);
        let score =
            [Cell::number(score), record.kind.map_or(Cell::Null, |kind| Cell::Text(kind.name()))];
        let cells = row
            .into_iter()
            .chain(revision.into_iter().filter(|_| revised))
            .chain(ends)
            .chain(score);
        cells.for_each(|cell| cell.write(bytes));
    }
}
