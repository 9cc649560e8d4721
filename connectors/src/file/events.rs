//! Reads a table of dated events: a date, and optionally a name and a last date.
//!
//! Columns are told by what they hold, so a header is optional. A row that cannot be read is an
//! error, as a holiday that is left out would never be noticed.

use std::io::Read;
use std::ops::RangeInclusive;
use std::path::Path;

use chrono::{Datelike, NaiveDate};

use super::open::{Meter, Raw, as_text};
use crate::cell::{Cell, quoted};
use crate::column_names::bare;
use crate::syntax::{as_str, records};
use crate::timestamp::iso;
use crate::{Choices, DateOrder, Decimal, Delimiter, Endpoint, Error, Missing, dates};

const MAX_BYTES: u64 = 16 << 20;
const DELIMITERS: [Delimiter; 5] = [
    Delimiter::Byte(b'\t'),
    Delimiter::Byte(b';'),
    Delimiter::Byte(b'|'),
    Delimiter::Byte(b','),
    Delimiter::UNIT,
];
const ORDERS: [DateOrder; 3] = [DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd];
/// What a header may call the column of names, and that of last dates.
const NAME_HEADINGS: &str = "name event holiday eventname holidayname title label description";
const LAST_HEADINGS: &str = "last lastdate lastday end enddate until to through";

/// One row of a file of events.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DatedEvent {
    /// Its name, if it has one.
    pub name: Option<String>,
    /// Its first and last date, each as a year, a month and a day.
    pub dates: RangeInclusive<(i32, u32, u32)>,
}

/// A line's number, and its cells. It has none if a quote is out of place.
struct Row(u64, Vec<String>);

/// Where the parts of an event are.
struct Columns {
    first: usize,
    last: Option<usize>,
    name: Option<usize>,
}

/// The events in the file at `path`. The `order` settles dates that can be read in two ways.
///
/// # Errors
/// If it cannot be read, has no events, or has a row that is not one.
pub fn read_events(path: &Path, order: Option<DateOrder>) -> Result<Vec<DatedEvent>, Error> {
    let file = Endpoint::File(path.to_owned());
    let (raw, mut text) = (Raw::open(path)?, Vec::new());
    as_text(raw, &Meter::default(), &Choices::default())
        .and_then(|(lines, _)| lines.take(MAX_BYTES + 1).read_to_end(&mut text))
        .map_err(|error| Error::Failed(format!("cannot read {file}: {error}")))?;
    if text.len() as u64 > MAX_BYTES {
        return Err(Error::Failed(format!("{file} is over 16 MiB; give each event one row")));
    }
    if !text.contains(&b'\n') {
        text.iter_mut().filter(|byte| **byte == b'\r').for_each(|byte| *byte = b'\n');
    }
    let (events, left_out) =
        parse(&text, order).map_err(|cause| Error::Failed(format!("{file}{cause}")))?;
    if !left_out.is_empty() {
        tracing::warn!("{file}: only dates and names are read; left out: {}", left_out.join(", "));
    }
    Ok(events)
}

/// The events, and the columns that were left out. An error follows the file's name.
fn parse(text: &[u8], order: Option<DateOrder>) -> Result<(Vec<DatedEvent>, Vec<String>), String> {
    let dates_in =
        |rows: &Vec<Row>| rows.iter().flat_map(|row| &row.1).filter(|it| is_date(it)).count();
    let tables = DELIMITERS.into_iter().rev().map(|delimiter| rows(text, delimiter));
    let mut rows = tables.max_by_key(dates_in).unwrap_or_default();
    let Some(start) = rows.iter().position(|row| row.1.iter().any(|cell| is_date(cell))) else {
        return Err(
            " has no dates; give a table with a row such as 2024-12-25,Christmas".to_owned()
        );
    };
    // A mistyped date is no title or header.
    let start = rows[..start].iter().position(Row::has_figures).unwrap_or(start);
    let header = rows.drain(..start).next_back().map_or(Vec::new(), |row| row.1);
    let header = if header.len() < rows[0].1.len().min(2) { Vec::new() } else { header };
    rows.retain(|row| header.is_empty() || row.1 != header);

    let columns = Columns::find(&header, &rows)?;
    let used = [Some(columns.first), columns.last, columns.name];
    let unused = (0..width(&rows)).filter(|at| !used.contains(&Some(*at)));
    let left_out = unused.filter(|at| filled(&rows, *at).next().is_some());
    let left_out =
        left_out.map(|at| header.get(at).cloned().unwrap_or(format!("column {}", at + 1)));
    let order = columns.order(&rows, order)?;
    let events = rows.iter().map(|row| {
        let event = if !header.is_empty() && row.1.len() > header.len() {
            Err("this row has more cells than the header; quote a name that holds the delimiter"
                .to_owned())
        } else {
            columns.event(row, order)
        };
        event.map_err(|cause| format!(" line {}: {cause}", row.0))
    });
    Ok((events.collect::<Result<_, _>>()?, left_out.collect()))
}

/// The rows that are not blank or comments, without their empty last cells.
fn rows(text: &[u8], delimiter: Delimiter) -> Vec<Row> {
    let rows = records(text, Some(delimiter.byte())).filter_map(|(line, record)| {
        let record = as_str(record, true).unwrap_or_else(|| String::from_utf8_lossy(record));
        let record =
            Some(record.trim_start_matches('\u{feff}')).filter(|it| !it.starts_with('#'))?;
        let Some(cells) = delimiter.cells(record) else { return Some(Row(line + 1, Vec::new())) };
        let length = cells.iter().rposition(|cell| !cell.trim().is_empty())? + 1;
        Some(Row(line + 1, cells[..length].iter().map(|cell| cell.trim().to_owned()).collect()))
    });
    rows.collect()
}

fn width(rows: &[Row]) -> usize {
    rows.iter().map(|row| row.1.len()).max().unwrap_or(0)
}

fn filled(rows: &[Row], column: usize) -> impl Iterator<Item = &str> {
    rows.iter().filter_map(move |row| row.cell(Some(column)))
}

impl Row {
    fn cell(&self, column: Option<usize>) -> Option<&str> {
        let is_filled =
            |cell: &&str| Missing::default().read(cell, Decimal::Plain) != Cell::Missing;
        self.1.get(column?).map(String::as_str).filter(is_filled)
    }

    /// Whether it is malformed, or has a cell that looks meant for a date.
    fn has_figures(&self) -> bool {
        let is_figures = |cell: &String| {
            cell.starts_with(|first: char| first.is_ascii_digit())
                && cell.bytes().filter(u8::is_ascii_digit).count() > 4
        };
        self.1.is_empty() || self.1.iter().any(is_figures)
    }
}

impl Columns {
    fn find(header: &[String], rows: &[Row]) -> Result<Columns, String> {
        let headed = |headings: &str| {
            headings.split(' ').find_map(|known| header.iter().position(|name| bare(name) == known))
        };
        let mostly = |column: usize, is: &dyn Fn(&str) -> bool| {
            2 * filled(rows, column).filter(|cell| is(cell)).count()
                >= filled(rows, column).count().max(1)
        };
        let last = headed(LAST_HEADINGS);
        let mut dated = (0..width(rows)).filter(|at| Some(*at) != last && mostly(*at, &is_date));
        let first = dated
            .next()
            .or_else(|| rows.iter().find_map(|row| row.1.iter().position(|cell| is_date(cell))));
        let (first, last) = (first.unwrap_or(0), last.or_else(|| dated.next()));
        if dated.next().is_some() {
            return Err(
                " has over two columns of dates; keep only the first and the last date".to_owned()
            );
        }
        let is_free = |at: &usize| *at != first && Some(*at) != last;
        let is_word = |cell: &str| cell.contains(char::is_alphabetic);
        let name = headed(NAME_HEADINGS).filter(is_free);
        let name = name.or((0..width(rows)).filter(is_free).find(|at| mostly(*at, &is_word)));
        Ok(Columns { first, last, name })
    }

    /// The order that fits the most dates. Of several that disagree, it must be the `given` one.
    fn order(&self, rows: &[Row], given: Option<DateOrder>) -> Result<DateOrder, String> {
        let cells = || {
            let both =
                rows.iter().flat_map(|row| [Some(self.first), self.last].map(|at| (row, at)));
            both.filter_map(|(row, at)| Some((row.0, row.cell(at)?)))
        };
        let valid = ORDERS.map(|order| cells().filter(|(_, it)| date(it, order).is_some()).count());
        let best =
            ORDERS.into_iter().zip(valid).filter(|(_, count)| Some(count) == valid.iter().max());
        let best = Vec::from_iter(best.map(|(order, _)| order));
        if let Some(given) = given.filter(|given| best.contains(given)) {
            return Ok(given);
        }
        let differs =
            |(_, cell): &(u64, &str)| best.iter().any(|it| date(cell, *it) != date(cell, best[0]));
        cells().find(differs).map_or(Ok(best[0]), |(line, cell)| {
            Err(format!(
                " line {line}: {} can be read in two ways, and no date shows which; write dates as 2024-03-01, or give --date-order dmy, mdy or ymd",
                quoted(cell)
            ))
        })
    }

    fn event(&self, row: &Row, order: DateOrder) -> Result<DatedEvent, String> {
        if row.1.is_empty() {
            return Err("a quote is out of place; close it, or write it twice".to_owned());
        }
        let read = |cell: &str| {
            let date = date(cell, order).filter(|date| (1678..=2261).contains(&date.year()));
            date.map(|date| (date.year(), date.month(), date.day())).ok_or_else(|| {
                format!("{} is not a date from 1678 to 2261; write it as 2024-12-25", quoted(cell))
            })
        };
        let first = read(row.1.get(self.first).map_or("", String::as_str))?;
        let last = row.cell(self.last).map_or(Ok(first), read)?;
        let name = row.cell(self.name);
        if last < first {
            return Err("the last date is before the first; swap them".to_owned());
        } else if name.is_some_and(is_date) {
            return Err("a date stands where the others have a name; put an empty name before it"
                .to_owned());
        }
        let name = name.map(|name| Vec::from_iter(name.split_whitespace()).join(" "));
        Ok(DatedEvent { name, dates: first..=last })
    }
}

fn is_date(cell: &str) -> bool {
    ORDERS.into_iter().any(|order| date(cell, order).is_some())
}

/// The date as it is written, whatever time or zone follows. A month or a quarter is none.
fn date(cell: &str, order: DateOrder) -> Option<NaiveDate> {
    let date = iso(cell).or_else(|| dates::read(cell, order))?.date;
    let numbers = cell.split(|letter: char| !letter.is_ascii_digit()).filter(|it| !it.is_empty());
    let words = cell.split(|letter: char| !letter.is_ascii_alphabetic());
    let parts: usize = numbers.map(|number| if number.len() >= 8 { 3 } else { 1 }).sum();
    (parts + words.filter(|word| word.len() >= 3).count() >= 3).then_some(date)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn read(text: &str) -> Result<Vec<DatedEvent>, String> {
        parse(text.as_bytes(), None).map(|(events, _)| events)
    }

    #[test]
    fn one_list_has_many_forms() {
        let event = |name: Option<&str>, dates| DatedEvent { name: name.map(str::to_owned), dates };
        let expected = vec![
            event(Some("Fair, spring"), (2024, 4, 14)..=(2024, 4, 20)),
            event(None, (2024, 5, 2)..=(2024, 5, 2)),
        ];
        for text in [
            "date,name,last\n2024-04-14,\"Fair, spring\",2024-04-20\n2024-05-02,,\n",
            "2024-04-14,\"Fair, spring\",2024-04-20\r\n\r\n# Local\r\n2024-05-02",
            "Events of 2024\n\nFiesta;Desde;Hasta\nFair, spring;14/04/2024;20/04/2024\n;02/05/2024;NA\n",
            "end\tcity\tevent\tstart\n4/20/2024\tSeville\tFair, spring\t4/14/2024\n\tMadrid\t\t5/2/2024\n",
            "14 April 2024|20240420|Fair, spring\n2024-05-02T00:00:00+02:00\n",
        ] {
            assert_eq!(read(text), Ok(expected.clone()), "{text}");
        }
        assert_eq!(read("date\nMay 2, 2024\n"), Ok(expected[1..].to_vec()));
    }

    #[test]
    fn a_row_that_is_no_event_is_an_error_with_its_line() {
        for (text, cause) in [
            ("", " has no dates"),
            ("date,name\n2024-02-30,a\n2024-03-01,b\n", " line 2: \"2024-02-30\" is not a date"),
            ("2024-03-01,a\n2024-04,b\n", " line 2: \"2024-04\" is not a date"),
            ("2024-03-01,a\n9999-01-01,b\n", " line 2: \"9999-01-01\" is not a date from 1678"),
            ("date,name\n2024-03-01,a\n,b\n", " line 3: \"\" is not a date"),
            ("date,end\n2024-03-01,soon\n", " line 2: \"soon\" is not a date"),
            ("2024-03-02,a,2024-03-01\n", " line 1: the last date is before the first"),
            ("date,name\n2024-03-01,a,b\n", " line 2: this row has more cells"),
            ("2024-03-01,a\n2024-03-02,\"b\n", " line 2: a quote is out of place"),
            ("01/02/2024,a\n", " line 1: \"01/02/2024\" can be read in two ways"),
        ] {
            assert!(read(text).as_ref().is_err_and(|it| it.starts_with(cause)), "{:?}", read(text));
        }
        let settled = parse(b"01/02/2024", Some(DateOrder::Mdy)).unwrap().0;
        assert_eq!(settled[0].dates, (2024, 1, 2)..=(2024, 1, 2));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn any_text_gives_sound_events_or_an_error(
            text in r##"(2024-0[1-3]-[0-3]1|1/2/24|end|name|[é0-9"#;,, \n\n]){0,14}"##,
        ) {
            if let Ok(events) = read(&text) {
                prop_assert!(!events.is_empty() && events.iter().all(|it| !it.dates.is_empty()));
            }
        }
    }
}
