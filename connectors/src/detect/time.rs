//! Finds the columns that hold the time, and detects how their dates are written.

use std::collections::BTreeSet;

use foreflow_operators::Time;

use super::columns::Columns;
use super::schema::Schema;
use crate::cell::quoted;
use crate::column_names::{COUNTER_NAMES, KEY_NAMES, TIME_NAMES, hints_identifier};
use crate::timestamp::{TimeFault, iso, looks_like_time};
use crate::{Calendar, DateOrder, Error, Sample};

/// Names for the parts of a date that has a column for each.
const PARTS: [&str; 6] =
    ["year yr yyyy yy", "month mon mo mm", "day dy dd", "hour hr hh", "minute mn mm", "second sec"];
const ORDERS: [DateOrder; 3] = [DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd];

/// The text of each row's time.
pub(super) fn texts(sample: &Sample, time: &[usize]) -> impl Iterator<Item = String> {
    (0..sample.rows).map(move |row| {
        Vec::from_iter(time.iter().map(|column| sample.columns[*column].cell(row))).join(" ")
    })
}

fn is_date(text: &str) -> bool {
    !matches!(Calendar::default().read(text), Ok((Time::Number(_), _)) | Err(TimeFault::Unreadable))
}

/// Whether most of the first times in these columns are as `wanted`.
fn mostly(columns: &Columns<'_>, time: &[usize], wanted: &dyn Fn(&str) -> bool) -> bool {
    let filled = texts(columns.sample, time).filter(|text| !text.trim().is_empty());
    let first = Vec::from_iter(filled.take(100));
    2 * first.iter().filter(|text| wanted(text)).count() > first.len()
}

pub(super) fn has_dates(columns: &Columns<'_>, column: usize) -> bool {
    columns.is_text(column) && mostly(columns, &[column], &is_date)
}

/// Whether nearly all of a column's numbers are epoch times of the usual years.
pub(super) fn is_epoch(columns: &Columns<'_>, column: usize) -> bool {
    let cells = || columns.get(column).filled().take(500);
    columns.is_numeric(column)
        && cells().take(3).any(looks_like_time)
        && 20 * cells().filter(|cell| looks_like_time(cell)).count() >= 19 * cells().count()
}

/// Whether a column holds dates, or epoch numbers that are not named as identifiers.
pub(super) fn may_be_time(columns: &Columns<'_>, column: usize) -> bool {
    has_dates(columns, column)
        || is_epoch(columns, column) && !hints_identifier(&columns.get(column).name)
}

/// A column of dates, and those among the `free` ones that give its time of day.
pub(super) fn with_clock(columns: &Columns<'_>, free: &[usize], date: usize) -> Vec<usize> {
    let bare_date = mostly(columns, &[date], &|text| {
        !text.contains(':') && text.parse::<f64>().ok().is_none_or(|_| text.len() == 8)
    });
    let has_colons = |text: &str| text.contains(':') && !is_date(text);
    let with_colons =
        free.iter().copied().filter(|column| mostly(columns, &[*column], &has_colons));
    let mut clocks =
        columns.named(free, "time timeofday clock hour hr").into_iter().chain(with_colons);
    let clock = clocks
        .find(|clock| bare_date && *clock != date && mostly(columns, &[date, *clock], &is_date));
    let minute = clock
        .filter(|clock| columns.is_numeric(*clock))
        .and_then(|_| columns.named(free, "minute").pop());
    [date].into_iter().chain(clock).chain(minute).collect()
}

/// The time's columns among the `free` ones, as their names and spellings propose them.
pub(super) fn find(columns: &Columns<'_>, free: &[usize]) -> Result<Vec<usize>, Error> {
    let mostly = |time: &[usize], wanted: &dyn Fn(&str) -> bool| mostly(columns, time, wanted);
    let named = columns.named(free, TIME_NAMES);
    // A column of times of day such as 10.11.12 can also pass for dates, if less often.
    let is_clock = |column: &usize| {
        named.len() > 1
            && mostly(&[*column], &|text| {
                text.len() <= 8 && text.contains('.') && is_date(&format!("2000-01-01 {text}"))
            })
    };
    let dated = named.iter().copied().find(|column| {
        !is_clock(column)
            && (mostly(&[*column], &is_date) || is_packed(texts(columns.sample, &[*column])))
    });
    let numbered = named.iter().copied().find(|column| {
        columns.is_numeric(*column) && !columns.get(*column).filled().any(|cell| cell.contains(':'))
    });
    let unnamed = || free.iter().copied().find(|column| has_dates(columns, *column));
    let found = dated.or(numbered).or_else(unnamed);

    if let Some(date) = found.filter(|date| dated.is_some() || Some(*date) != numbered) {
        return Ok(with_clock(columns, free, date));
    }
    let mut left = free.to_vec();
    let parts = Vec::from_iter(PARTS.iter().map_while(|names| {
        let part = *columns.named(&left, names).first()?;
        left.retain(|column| *column != part);
        Some(part)
    }));
    if parts.len() >= 2 && mostly(&parts, &is_date) {
        return Ok(parts);
    }
    if let Some(unreadable) =
        named.iter().find(|column| found.is_none() && columns.is_text(**column))
    {
        return Err(refuse(columns, &[*unreadable], Calendar::default()));
    }
    Ok(Vec::from_iter(found.or_else(|| counter(columns, free))))
}

/// A column is a counter only if it seldom decreases, and another column is left to forecast.
fn counter(columns: &Columns<'_>, free: &[usize]) -> Option<usize> {
    let steps = |column: usize| {
        let cells = columns.get(column).filled();
        let times = Vec::from_iter(cells.filter_map(|cell| Calendar::default().magnitude(cell)));
        let steps = Vec::from_iter(times.windows(2).map(|pair| pair[1] - pair[0]));
        (!times.is_empty() && columns.numeric() > 1).then_some((times, steps))
    };
    let counts = |column: &usize| {
        steps(*column).is_some_and(|(times, steps)| {
            let whole = times.iter().all(|time| time.fract() == 0.0);
            let falls = steps.iter().filter(|step| **step < 0.0).count();
            let keyed = !columns.named(free, KEY_NAMES).is_empty();
            let one_way = falls == 0 && (whole || steps.iter().all(|step| *step > 0.0))
                || whole && falls == steps.len();
            one_way || whole && keyed && 4 * falls < steps.len()
        })
    };
    let leads = |column: &usize| {
        steps(*column).is_some_and(|(times, steps)| {
            let stamped = times[0] > 1e17 || is_packed(texts(columns.sample, &[*column]));
            *column == 0
                && steps.len() > 1
                && (stamped && steps.iter().all(|step| *step >= 0.0)
                    || steps.iter().all(|step| *step == 1.0))
        })
    };
    let named = columns.named(free, COUNTER_NAMES).into_iter().find(counts);
    named.or(free.first().copied().filter(leads))
}

/// Whether every time is a date such as 20240301. A counter would soon reach a 13th month.
pub(super) fn is_packed(texts: impl Iterator<Item = String>) -> bool {
    let calendar = Calendar { packed: true, ..Calendar::default() };
    let (mut years, mut long) = (BTreeSet::new(), false);
    for text in texts.filter(|text| !text.is_empty()) {
        let digits = text.bytes().all(|byte| byte.is_ascii_digit())
            && (text.starts_with("19") || text.starts_with("20"));
        if !digits || text.len() < 6 || calendar.read(&text).is_err() {
            return false;
        }
        long |= text.len() >= 8;
        years.insert(text[..4].to_owned());
    }
    long || years.len() > 1
}

/// How the times are written, and each row's time. There are none if `time` names no column. The
/// input may have `stated` their zone.
pub(super) fn detect_calendar(
    columns: &Columns<'_>,
    (time, stated): (&[usize], Option<&str>),
    earlier: Option<&Schema>,
    further: &mut dyn FnMut() -> Option<Sample>,
) -> Result<(Calendar, Vec<Option<f64>>), Error> {
    let (sample, choices) = (columns.sample, columns.choices);
    let mut calendar = Calendar { order: choices.order, zone: choices.zone, ..Calendar::default() }
        .stating(stated);
    if time.is_empty() {
        return Ok((calendar, Vec::new()));
    }
    calendar.packed = is_packed(texts(sample, time));
    let mut evidence = Evidence::default();
    if calendar.order.is_none() {
        evidence.add(texts(sample, time));
    }
    while evidence.orders().len() > 1
        && let Some(later) = further()
    {
        let same: Option<Vec<usize>> =
            columns.names(time).iter().map(|name| later.position(name)).collect();
        evidence.add(texts(&later, &same.unwrap_or_default()));
    }
    calendar.order = match (&evidence.orders()[..], earlier.and_then(|earlier| earlier.order)) {
        ([], before) => choices.order.or(before),
        ([only], _) => Some(*only),
        (several, Some(before)) if several.contains(&before) => Some(before),
        _ => {
            let (column, fault) = (columns.quoted(time), TimeFault::Ambiguous);
            let example = quoted(&evidence.example.unwrap_or_default());
            let cause =
                format!("in the column {column}, {example} {fault}, as no date shows which");
            return Err(columns.error(cause));
        }
    };
    let mut previous = (None, String::new());
    let times = Vec::from_iter(texts(sample, time).map(|text| {
        if text != previous.1 {
            previous = (calendar.magnitude(&text), text);
        }
        previous.0
    }));
    if times.iter().all(Option::is_none) {
        return Err(refuse(columns, time, calendar));
    }
    Ok((calendar, times))
}

fn refuse(columns: &Columns<'_>, time: &[usize], calendar: Calendar) -> Error {
    let text = texts(columns.sample, time).find(|text| !text.trim().is_empty()).unwrap_or_default();
    let fault = calendar.read(&text).err().unwrap_or(TimeFault::Unreadable);
    let (column, text) = (columns.quoted(time), quoted(&text));
    columns.error(format!(
        "in the column {column}, {text} {fault}. Or name another column with --time, or count the rows with --time none"
    ))
}

/// What the dates so far say about the order of their parts. Each array follows [`ORDERS`].
#[derive(Default)]
struct Evidence {
    valid: [usize; 3],
    /// The earliest and the latest reading.
    spans: [Option<(f64, f64)>; 3],
    /// A date that comes out differently with its day or its month first, or failing that its year.
    example: Option<String>,
    day_or_month: bool,
}

impl Evidence {
    fn add(&mut self, texts: impl Iterator<Item = String>) {
        let mut previous = String::new();
        for text in texts {
            if text == previous || iso(&text).is_some() || text.parse::<f64>().is_ok() {
                continue;
            }
            let calendar = |order| Calendar { order: Some(order), ..Calendar::default() };
            let readings @ [dmy, mdy, ymd] = ORDERS.map(|order| calendar(order).magnitude(&text));
            for (index, time) in readings.into_iter().enumerate() {
                let Some(time) = time else { continue };
                let (low, high) = self.spans[index].unwrap_or((time, time));
                self.spans[index] = Some((low.min(time), high.max(time)));
                self.valid[index] += 1;
            }
            if dmy != mdy && !self.day_or_month || dmy != ymd && self.example.is_none() {
                (self.example, self.day_or_month) = (Some(text.clone()), dmy != mdy);
            }
            previous = text;
        }
    }

    /// The orders that fit the most dates. None if it makes no difference.
    fn orders(&self) -> Vec<DateOrder> {
        let best = |index: &usize| {
            self.example.is_some() && Some(&self.valid[*index]) == self.valid.iter().max()
        };
        let length = |index: usize| self.spans[index].map_or(0.0, |(low, high)| high - low);
        let others = Vec::from_iter((0..2).filter(best));
        // A year of two digits seldom comes first. It is believed where it keeps the dates closer.
        let year_first = best(&2) && others.iter().all(|other| length(2) < length(*other));
        let others =
            others.into_iter().take(if self.day_or_month { 2 } else { usize::from(year_first) });
        others.chain(year_first.then_some(2)).map(|index| ORDERS[index]).collect()
    }
}
