//! Finds the columns of a header that are named by times.

use std::collections::HashSet;

use crate::Calendar;
use crate::timestamp::looks_like_time;

/// Names such as `d_1` that count times, and not sensors.
const COUNTED_TIMES: &str = "d day t time w wk week month step period hour year";

/// What a header's run of columns is named by.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Axis {
    /// Dates or years.
    Times,
    /// Times of day. Each row is then one day of a series.
    Clocks,
    /// Numbers that rise by one, as `V2` and `V3` do, or nothing.
    Counted { are_times: bool },
}

/// The columns of a `header` that are named by times, each with its position. Fewer will do if the
/// table `is_told` to have them.
pub(super) fn axis_of(header: &[String], is_told: bool) -> Option<(Axis, Vec<(usize, String)>)> {
    // The World Bank's DataBank writes `1990 [YR1990]`.
    let cells = || {
        header
            .iter()
            .map(|cell| cell.split_once(" [").map_or(cell.as_str(), |(start, _)| start))
            .enumerate()
    };
    let is_date = |cell: &str| cell.parse::<f64>().is_err() && looks_like_time(cell);
    let dates = Vec::from_iter(
        cells().filter(|(_, cell)| is_date(cell)).map(|(at, cell)| (at, cell.to_owned())),
    );
    if dates.len() >= if is_told { 2 } else { 3 } {
        return Some((Axis::Times, dates));
    }
    let is_clock = |cell: &str| cell.contains(':') && is_date(&format!("2000-01-01 {cell}"));
    let clocks = cells().filter(|(_, cell)| is_clock(cell)).map(|(at, cell)| (at, cell.to_owned()));
    if let clocks @ [_, _, _, _, ..] = &Vec::from_iter(clocks)[..] {
        return Some((Axis::Clocks, clocks.to_vec()));
    }
    let numbered = Vec::from_iter(cells().filter_map(|(at, cell)| {
        let prefix = cell.trim_end_matches(|letter: char| letter.is_ascii_digit());
        Some((at, prefix, cell[prefix.len()..].parse::<i64>().ok()?)).filter(|_| {
            !prefix.ends_with(['.', ','])
                || prefix.len() > 1 && prefix.starts_with(char::is_alphabetic)
        })
    }));
    let mut run =
        numbered.chunk_by(|a, b| a.0 + 1 == b.0 && a.1 == b.1).max_by_key(|run| run.len())?;
    let is_year = |(_, _, number): &(usize, &str, i64)| (1700..2200).contains(number);
    let is_packed = |(_, _, number): &(usize, &str, i64)| {
        Calendar { packed: true, ..Calendar::default() }.read(&number.to_string()).is_ok()
            && (170_000..22_000_000).contains(number)
    };
    let are_dates = run.iter().all(is_year) || run.iter().all(is_packed);
    // M4 calls its column of names `V1`, which no table of sensors would.
    let counts_names = run[0].0 == 0 && !run[0].1.is_empty() && !are_dates;
    if counts_names {
        run = &run[1..];
    }
    let steps = HashSet::<i64>::from_iter(run.windows(2).map(|pair| pair[1].2 - pair[0].2));
    let is_one_way = steps.iter().all(|step| *step > 0) || steps.iter().all(|step| *step < 0);
    let prefix = run.first()?.1.trim_end_matches(['_', ' ', '-', '.']).to_lowercase();
    let axis = match run.len() {
        length
            if length >= if is_told { 2 } else { 4 }
                && are_dates
                && is_one_way
                && (steps.len() == 1 || length >= 8)
                && ["", "x", "y", "f", "yr", "year"].contains(&&*prefix) =>
        {
            Axis::Times
        }
        length if length >= if is_told { 2 } else { 8 } && steps == HashSet::from([1]) => {
            Axis::Counted {
                are_times: counts_names || COUNTED_TIMES.split(' ').any(|word| word == prefix),
            }
        }
        _ => return None,
    };
    Some((axis, run.iter().map(|(at, _, number)| (*at, number.to_string())).collect()))
}
