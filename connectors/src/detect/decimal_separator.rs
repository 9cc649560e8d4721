//! Detects each column's decimal separator, from its own numbers or else from the other columns.

use std::collections::BTreeMap;

use super::columns::Columns;
use super::schema::Schema;
use crate::cell::Cell;
use crate::number::spelled;
use crate::{Decimal, Delimiter, Error, Syntax};

/// The usual separator, and each `used` column that has a different one.
pub(super) fn detect(
    columns: &Columns<'_>,
    used: &[usize],
    earlier: Option<&Schema>,
) -> Result<(Decimal, BTreeMap<String, Decimal>), Error> {
    if let Some(chosen) = columns.choices.decimal {
        return Ok((chosen, BTreeMap::new()));
    }
    let shown =
        Vec::from_iter((0..columns.sample.columns.len()).map(|column| shown(columns, column)));
    // Points alone, as in an IP address, say nothing of other columns.
    let has_comma = |column: usize| columns.get(column).filled().any(|cell| cell.contains(','));
    let comma =
        (0..shown.len()).any(|column| shown[column] == Some(Decimal::Comma) && has_comma(column));
    let semicolons = matches!(&columns.sample.syntax, Syntax::Table(table) if table.delimiter == Delimiter::Byte(b';'));
    let point = shown.contains(&Some(Decimal::Point));
    let usual = match (point, comma, earlier.map(|earlier| earlier.decimal)) {
        (true, false, _) => Decimal::Point,
        (false, true, _) => Decimal::Comma,
        (false, false, Some(before @ (Decimal::Point | Decimal::Comma)))
            if !shown.iter().any(Option::is_some)
                && used.iter().any(|at| ambiguous(columns, *at, Decimal::Plain).is_some()) =>
        {
            before
        }
        _ if semicolons => Decimal::Unknown,
        _ => Decimal::Plain,
    };
    let example = used.iter().find_map(|at| ambiguous(columns, *at, shown[*at].unwrap_or(usual)));
    if let Some(example) = example {
        return Err(columns.error(format!(
            "{example}, which may or may not be over a thousand; give --decimal point or comma"
        )));
    }
    let own = used.iter().filter_map(|column| {
        Some((columns.get(*column).name.clone(), shown[*column].filter(|own| *own != usual)?))
    });
    Ok((usual, own.collect()))
}

/// The separator of most of a column's unambiguous numbers. The first hundred are enough.
fn shown(columns: &Columns<'_>, column: usize) -> Option<Decimal> {
    if columns.get(column).typed || !columns.is_numeric(column) {
        return None;
    }
    let marked = columns.get(column).filled().filter(|cell| cell.contains(['.', ',']));
    let votes = marked.map(|cell| {
        i32::from(spelled(cell, '.').is_some()) - i32::from(spelled(cell, ',').is_some())
    });
    match votes.filter(|vote| *vote != 0).take(100).sum::<i32>() {
        0 => None,
        1.. => Some(Decimal::Point),
        _ => Some(Decimal::Comma),
    }
}

/// A phrase that quotes a number of `column` which could be read two ways under this `separator`.
fn ambiguous(columns: &Columns<'_>, column: usize, separator: Decimal) -> Option<String> {
    let is_open = matches!(separator, Decimal::Plain | Decimal::Unknown);
    is_open.then(|| columns.example(column, Cell::Ambiguous, separator))?
}
