//! Finds a table that has a series in each row, and rewrites it with a row for each value.
//!
//! ```text
//! shop,2024-01-01,2024-01-02         a,2024-01-01,5
//! a,5,7                              a,2024-01-02,7
//! ```

mod axis;
mod rewrite;

use std::collections::HashSet;

use self::axis::{Axis, axis_of};
use super::open::{Declared, Form};
use crate::cell::Cell;
use crate::column_names::{hints_time, is_time_name};
use crate::endpoint::Unit;
use crate::syntax::{MAX_COLUMNS, as_str, record_end};
use crate::timestamp::looks_like_time;
use crate::{Calendar, Choices, DateOrder, Decimal, Delimiter, SeriesIn, Table};

/// The most lines and cells that are looked at.
const MAX_LINES: usize = 2000;
const MAX_CELLS: usize = 200_000;
/// The header is among this many first lines.
const TOP: usize = 40;
/// A table with a series in each row.
pub(super) struct SeriesRows {
    delimiter: Delimiter,
    /// The positions of the labels, and each value's position and time, oldest first.
    labels: Vec<usize>,
    times: Vec<(usize, String)>,
    width: usize,
    /// The first line, if it is a header that may come again.
    header: Option<Vec<String>>,
    /// Where the rows begin in the text.
    pub(super) start: usize,
    pub(super) form: Form,
}

/// The cells of a line, and where it starts and ends.
struct Line {
    cells: Vec<String>,
    start: usize,
    end: usize,
}

/// The table in the first `text` of an input, if it has a series in each row.
///
/// # Errors
/// If it may or may not, or was said to and does not.
pub(super) fn find(text: &[u8], choices: &Choices) -> Result<Option<SeriesRows>, String> {
    if choices.series_in == Some(SeriesIn::Columns) || text.trim_ascii_start().starts_with(b"{") {
        return Ok(None);
    }
    let usual = [b'\t', b';', b'|', Delimiter::UNIT.byte(), b','].map(Delimiter::Byte);
    for delimiter in choices.delimiter.map_or(usual.to_vec(), |one| vec![one]) {
        if let Some(found) = with_delimiter(text, delimiter, choices)? {
            return Ok(Some(found));
        }
    }
    match choices.series_in {
        Some(_) => {
            Err("no row is a name and then its values; check --delimiter, or leave out --series-in"
                .to_owned())
        }
        None => Ok(None),
    }
}

fn lines(text: &[u8], delimiter: Delimiter, most: usize) -> Vec<Line> {
    let (mut lines, mut at, mut size) = (Vec::new(), 0, 0);
    while let Some(length) = record_end(&text[at..], Some(delimiter.byte()), false)
        .filter(|_| lines.len() < most && size < MAX_CELLS)
    {
        let line = as_str(text[at..at + length].trim_ascii_end(), true);
        let cells =
            line.filter(|line| !line.starts_with('#')).and_then(|line| delimiter.cells(&line));
        if let Some(cells) = cells.filter(|cells| cells.iter().any(|cell| !cell.is_empty())) {
            size += cells.len();
            lines.push(Line { cells, start: at, end: at + length });
        }
        at += length;
    }
    lines
}

fn with_delimiter(
    text: &[u8],
    delimiter: Delimiter,
    choices: &Choices,
) -> Result<Option<SeriesRows>, String> {
    let filled = |line: &Line| line.cells.iter().filter(|cell| !cell.is_empty()).count();
    let (top, is_told) = (lines(text, delimiter, TOP), choices.series_in.is_some());
    let widest = top.iter().map(filled).max().unwrap_or(0);
    let Some(first) = top.iter().position(|line| 2 * filled(line) > widest && widest > 2) else {
        return Ok(None);
    };
    let read = |cell: &str| choices.missing.read(cell, Decimal::Plain);
    let is_value = |cell: &String| read(cell) != Cell::Text;
    let head = &top[first].cells;
    let (axis, mut times, header) = match axis_of(head, is_told) {
        Some((axis, times)) => (axis, times, Some(head.clone())),
        None => {
            let labels = head.iter().take_while(|cell| !is_value(cell)).count();
            let has_header = is_told && labels == head.len();
            let row = top.get(first + 1).filter(|_| has_header).map_or(head, |line| &line.cells);
            let labels = row.iter().take_while(|cell| !is_value(cell)).count();
            if !row[labels..].iter().all(is_value) || !is_told && row.len() < labels + 8 {
                return Ok(None);
            }
            let times = (labels..MAX_COLUMNS).zip(1..).map(|(at, count)| (at, count.to_string()));
            (Axis::Counted { are_times: false }, times.collect(), has_header.then(|| head.clone()))
        }
    };
    if head.len() > MAX_COLUMNS {
        return if axis == Axis::Times {
            Err(format!("there are over {MAX_COLUMNS} columns; write a row for each time"))
        } else {
            Ok(None)
        };
    }
    let start = if header.is_some() { top[first].end } else { top[first].start };
    let width = if header.is_some() { head.len() } else { MAX_COLUMNS };
    times.retain(|(at, _)| *at < width);
    let used = HashSet::<usize>::from_iter(times.iter().map(|(at, _)| *at));
    let mut rows = lines(&text[start..], delimiter, MAX_LINES);
    rows.retain(|row| times.first().is_some_and(|(at, _)| row.cells.len() > *at));
    let column =
        |at: usize| rows.iter().map(move |row| row.cells.get(at).map_or("", String::as_str));
    let labels = Vec::from_iter(
        (0..width).filter(|at| !used.contains(at) && column(*at).any(|cell| !cell.is_empty())),
    );

    let cells = rows
        .iter()
        .flat_map(|row| row.cells.iter().enumerate().filter(|(at, _)| used.contains(at)));
    let kinds = Vec::from_iter(
        cells.map(|(_, cell)| read(cell)).filter(|cell| *cell != Cell::Missing).take(10_000),
    );
    if 2 * kinds.iter().filter(|kind| **kind == Cell::Text).count() >= kinds.len() {
        return Ok(None);
    }
    let name = |at: usize| header.as_ref().map_or("", |header| header[at].as_str());
    let is_text = |at: &usize| column(*at).any(|cell| read(cell) == Cell::Text);
    let is_unique = |at: &usize| HashSet::<&str>::from_iter(column(*at)).len() == rows.len();
    let is_dated = |at: &usize| column(*at).take(20).all(looks_like_time);
    let has_time =
        labels.iter().any(|at| is_time_name(name(*at)) || hints_time(name(*at)) || is_dated(at));
    let is_named = labels.first().is_some_and(|at| is_text(at) && is_unique(at));
    match axis {
        _ if is_told => {}
        Axis::Times if times[0].1.len() > 4 || !has_time => {}
        Axis::Clocks if labels.iter().any(is_dated) => {}
        Axis::Counted { are_times } if is_named && !has_time => {
            match smoother_along_rows(&rows, times[0].0, choices) {
                _ if are_times => {}
                Some(true) => {}
                None if header.is_some() => {
                    return Err(
                        "each row or each column may be a series; give --series-in rows or columns"
                            .to_owned(),
                    );
                }
                _ => return Ok(None),
            }
        }
        _ => return Ok(None),
    }

    // One that is unique in these rows may not be in the others, unless it comes first.
    let texts = Vec::from_iter((0..labels.len()).filter(|at| is_text(&labels[*at]) || *at == 0));
    let key =
        match labels.first().filter(|at| is_unique(at) && (rows.len() > 1 || texts.len() == 1)) {
            Some(_) => vec![0],
            None if HashSet::<Vec<&String>>::from_iter(
                rows.iter()
                    .map(|row| texts.iter().filter_map(|at| row.cells.get(labels[*at])).collect()),
            )
            .len()
                == rows.len() =>
            {
                texts
            }
            None => (0..labels.len()).collect(),
        };
    let count = labels.len().max(usize::from(rows.len() > 1));
    let mut names = Vec::from_iter(labels.iter().map(|at| name(*at).to_owned()));
    names.resize(count, "row".to_owned());
    names.extend(["time", "value"].map(str::to_owned));
    let magnitude = |time: &(usize, String)| {
        let mut orders = [DateOrder::Dmy, DateOrder::Mdy].into_iter();
        orders.find_map(|order| {
            Calendar { order: choices.order.or(Some(order)), ..Calendar::default() }
                .magnitude(&time.1)
        })
    };
    let falls = times.windows(2).filter(|pair| magnitude(&pair[0]) > magnitude(&pair[1])).count();
    if 2 * falls > times.len() {
        times.reverse();
    }
    let (table, key) =
        (Table::of(delimiter, names), if labels.is_empty() { (0..count).collect() } else { key });
    let (key, shape) = match axis {
        Axis::Clocks => (Vec::new(), Some("a day in each row")),
        _ => (key, Some("a series in each row")),
    };
    let table = Declared { table, labels: (0..count).collect(), key, shape };
    let form = Form { unit: Unit::Item, table: Some(table), nesting: None };
    Ok(Some(SeriesRows { delimiter, labels, times, width, header, start, form }))
}

/// Whether the values from the column `first` on differ much less from their neighbours in a row
/// than from those in a column, or much more. `None` if neither.
fn smoother_along_rows(rows: &[Line], first: usize, choices: &Choices) -> Option<bool> {
    let number = |cell: &String| match choices.missing.read(cell, Decimal::Plain) {
        Cell::Number(number) => number,
        _ => f64::NAN,
    };
    let values = Vec::from_iter(
        rows.iter().map(|row| Vec::from_iter(row.cells[first..].iter().map(number))),
    );
    let mean = |gaps: Vec<f64>| {
        let gaps = Vec::from_iter(gaps.into_iter().filter(|gap| gap.is_finite()));
        gaps.iter().sum::<f64>() / gaps.len() as f64
    };
    let along = mean(
        values.iter().flat_map(|row| row.windows(2).map(|it| (it[1] - it[0]).abs())).collect(),
    );
    let down = mean(
        values
            .windows(2)
            .flat_map(|two| two[0].iter().zip(&two[1]).map(|(a, b)| (a - b).abs()))
            .collect(),
    );
    if along < 0.5 * down { Some(true) } else { (down < 0.5 * along).then_some(false) }
}
