//! Finds the columns to forecast: the numbers that measure something.

use foreflow_operators::Time;

use super::columns::Columns;
use super::time::{is_epoch, texts};
use crate::cell::{Cell, quoted};
use crate::column_names::{hints_identifier, hints_time};
use crate::message::nested::PARENT;
use crate::{Calendar, Decimal, Error, Syntax};

/// In nanoseconds.
const DAY: f64 = 86_400e9;

/// The default targets among the `free` columns and the `inputs`. True and false are forecast only if
/// there are no numbers.
pub(super) fn find(
    columns: &Columns<'_>,
    free: &[usize],
    inputs: &[usize],
    time: (&[usize], Calendar),
) -> Result<Vec<usize>, Error> {
    let sample = columns.sample;
    let is_inherited =
        |column: usize| sample.nesting.is_some() && columns.get(column).name.starts_with(PARENT);
    let mut candidates = [free, inputs].concat();
    candidates.sort_unstable();
    candidates.retain(|column| !is_inherited(*column));
    let among = |wanted: &dyn Fn(usize) -> bool| {
        Some(Vec::from_iter(candidates.iter().copied().filter(|at| wanted(*at))))
            .filter(|it| !it.is_empty())
    };
    let is_number = |column: usize| !columns.get(column).label && columns.is_numeric(column);
    let measures = |column: usize| {
        is_number(column) && (inputs.contains(&column) || !is_bookkeeping(columns, column, time))
    };
    let targets = among(&measures)
        .or_else(|| among(&|at| columns.is_truth(at)))
        .or_else(|| among(&is_number));

    let is_list = |column: &&crate::sample::Column| column.label && column.cell(0).starts_with('[');
    if let Some(list) =
        sample.columns.iter().filter(is_list).max_by_key(|it| it.cell(0).len()).filter(|_| {
            sample.rows == 1
                && !sample.live
                && sample.nesting.is_none()
                && sample.syntax.delimiter().is_none()
        })
    {
        let (input, list) = (columns.name, quoted(&list.name));
        return Err(Error::Failed(format!(
            "{input} is one object, with a list in {list}; name the list that holds the records, as in --records {list}"
        )));
    }
    let is_bare = matches!(&sample.syntax, Syntax::Table(table) if table.header.is_empty() && table.names[0] == "1");
    if is_bare
        && sample.rows == 1
        && !sample.live
        && columns.numeric() >= 8
        && time.0.is_empty()
        && columns.choices.series_in.is_none()
    {
        return Err(columns.error(
            "its one row may be a series, or a value of each; give --series-in rows or columns"
                .to_owned(),
        ));
    }
    let has_row = |column: &str, row: &str| sample.position(&format!("{column}.{row}")).is_some();
    let mut firsts = sample.columns.iter().filter_map(|column| column.name.strip_suffix(".0"));
    if sample.rows == 1
        && !sample.live
        && firsts.any(|column| has_row(column, "1") && has_row(column, "2"))
    {
        let cause = "it is one object, with a field for each row's number";
        return Err(columns.error(format!(
            "{cause}; write an object for each row, as pandas does with orient=\"records\""
        )));
    }
    let Some(targets) = targets else {
        let example = free.iter().find_map(|at| columns.example(*at, Cell::Text, Decimal::Plain));
        let example = example.map_or(String::new(), |example| format!(" ({example})"));
        return Err(Error::Failed(format!(
            "{} has no column of numbers to forecast{example}; write values as numbers such as 1234.5, or name the column with --targets",
            columns.name
        )));
    };
    // In InfluxDB's exports, the other numbers are tags and the numbers of tables.
    Ok(sample
        .position("_value")
        .filter(|value| targets.contains(value))
        .map_or(targets, |value| vec![value]))
}

/// Whether a column of numbers is an identifier, the number of its row, or another time.
fn is_bookkeeping(
    columns: &Columns<'_>,
    column: usize,
    (time, calendar): (&[usize], Calendar),
) -> bool {
    let own = columns.get(column);
    let times = || texts(columns.sample, time).take(200).map(|text| calendar.read(&text).ok());
    let is_dated =
        || !time.is_empty() && times().any(|time| matches!(time, Some((Time::Instant(_), _))));
    let counts_rows = || {
        let numbers =
            Vec::from_iter((0..columns.sample.rows).map(|row| columns.number(column, row)));
        numbers.len() >= 5
            && numbers
                .windows(2)
                .all(|pair| pair[0].is_some() && pair[0].map(|it| it + 1.0) == pair[1])
    };
    let follows_time = || {
        let gaps = times().enumerate().filter_map(|(row, time)| {
            Some(calendar.magnitude(own.cell(row))? - time?.0.magnitude())
        });
        gaps.map(f64::abs).reduce(f64::max).is_some_and(|gap| gap <= 32.0 * DAY)
    };
    hints_identifier(&own.name) && columns.is_whole(column)
        || column == 0 && columns.sample.syntax.delimiter().is_some() && counts_rows() && is_dated()
        || is_epoch(columns, column)
            && !time.is_empty()
            && (hints_time(&own.name) || follows_time())
}

/// Checks that the `used` columns hold numbers, and returns those that hold true and false instead.
pub(super) fn check(columns: &Columns<'_>, used: &[usize]) -> Result<Vec<usize>, Error> {
    let (booleans, others): (Vec<usize>, Vec<usize>) =
        used.iter().partition(|at| columns.is_truth(**at));
    let mut numberless = others.into_iter().filter(|column| columns.count(*column).0 == 0);
    match numberless.find_map(|at| columns.example(at, Cell::Text, Decimal::Plain)) {
        Some(example) => Err(columns.error(format!(
            "{example}, which is not a number; choose other columns, or declare it with --missing"
        ))),
        None => Ok(booleans),
    }
}
