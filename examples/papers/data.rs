//! Reads the series.

use std::error::Error;
use std::path::Path;

/// Anything that stops an experiment.
pub type Failure = Box<dyn Error + Send + Sync>;

/// The rows of a CSV file with a header, without its first `skip` columns.
pub fn read_rows(path: &Path, skip: usize) -> Result<Vec<Vec<f64>>, Failure> {
    let place = path.display();
    let mut reader = csv::Reader::from_path(path).map_err(|error| format!("{place}: {error}"))?;
    let mut rows = Vec::new();
    for (record, line) in reader.records().zip(2..) {
        let record = record.map_err(|error| format!("{place}: {error}"))?;
        let number = |text: &str| {
            let number = text.trim().parse().ok().filter(|number: &f64| number.is_finite());
            number.ok_or_else(|| format!("{place}, line {line}: `{text}` is not a number"))
        };
        rows.push(record.iter().skip(skip).map(number).collect::<Result<Vec<_>, _>>()?);
    }
    if rows.first().is_none_or(Vec::is_empty) {
        return Err(format!("{place} has no values; give a header, and then a row a step").into());
    }
    Ok(rows)
}

/// The least of `values`, and the distance from it to the greatest.
pub fn range<'a>(values: impl Iterator<Item = &'a f64>) -> (f64, f64) {
    let widen = |(low, high): (f64, f64), value: &f64| (value.min(low), value.max(high));
    let (low, high) = values.fold((f64::MAX, f64::MIN), widen);
    (low, (high - low).max(f64::MIN_POSITIVE))
}
