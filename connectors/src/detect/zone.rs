//! Finds the zone that an input states for its times: in their header, in a column, or in a title.

use chrono::{NaiveDate, TimeZone};
use chrono_tz::{OffsetName, Tz};

use super::columns::Columns;
use super::time::texts;
use crate::cell::quoted;
use crate::column_names::bare;
use crate::dates::{self, Zone, signed_offset};
use crate::timestamp::ABBREVIATIONS;
use crate::{DateOrder, Error, Syntax};

/// The words for a zone with its summer time.
const REGIONS: [(&str, &str); 12] = [
    ("CET/CEST", "Europe/Brussels"),
    ("MEZ/MESZ", "Europe/Berlin"),
    ("EET/EEST", "Europe/Athens"),
    ("WET/WEST", "Europe/Lisbon"),
    ("GMT/BST", "Europe/London"),
    ("EST/EDT", "America/New_York"),
    ("CST/CDT", "America/Chicago"),
    ("MST/MDT", "America/Denver"),
    ("PST/PDT", "America/Los_Angeles"),
    ("ET", "America/New_York"),
    ("EPT", "America/New_York"),
    ("PT", "America/Los_Angeles"),
];
/// The abbreviations that need `--timezone`.
const UNSETTLED: &str = "CST CDT CT IST BST AST ADT NST GST SST SGT HKT PKT ICT WIB PHT AEST AEDT ACST \
    AWST NZST NZDT MSK AKST AKDT HST BRT ART SAST EAT WAT MEZ MESZ";
/// What a title says just before the zone.
const LEADS: [&str; 6] =
    ["timezone", "time zone", "time_zone", "times are", "times in", "zeitzone"];

/// What is stated. At most one of the two is set.
#[derive(Default)]
pub(super) struct Stated {
    /// An IANA name, or an offset.
    pub(super) zone: Option<String>,
    pub(super) column: Option<usize>,
}

/// A zone as it is written.
enum Mention<'a> {
    Exact(String),
    Abbreviated(&'a str),
}

/// What is stated of the `time`, if that has times of day with no zone of their own.
///
/// # Errors
/// If it is an abbreviation with several meanings, and `--timezone` is not given.
pub(super) fn find(columns: &Columns<'_>, free: &[usize], time: &[usize]) -> Result<Stated, Error> {
    let is_local = |text: String| {
        let written = [DateOrder::Dmy, DateOrder::Mdy]
            .into_iter()
            .find_map(|order| dates::read(&text, order));
        let is_number = text.parse::<f64>().is_ok()
            && !(text.starts_with("20") && [12, 14].contains(&text.len()));
        !is_number
            && written
                .is_some_and(|it| it.zone == Zone::Local && (it.seconds != 0 || text.contains(':')))
    };
    if time.is_empty() || !texts(columns.sample, time).take(100).any(is_local) {
        return Ok(Stated::default());
    }
    let mut headers = Vec::from_iter(time.iter().map(|column| columns.get(*column).name.as_str()));
    if let Syntax::Table(table) = &columns.sample.syntax {
        let cells =
            table.header.iter().flat_map(|row| time.iter().filter_map(|column| row.get(*column)));
        headers.extend(cells.map(String::as_str));
    }
    let in_header = headers.into_iter().find_map(mention);
    let column = free.iter().copied().find(|column| states_zones(columns, *column, time));
    if in_header.is_none() && column.is_some() {
        return Ok(Stated { zone: None, column });
    }
    let zone = match (in_header.or_else(|| in_titles(&columns.sample.titles)), columns.choices.zone)
    {
        (None, _) => None,
        (Some(Mention::Exact(zone)), _) => Some(zone),
        (Some(Mention::Abbreviated(word)), Some(given)) if uses(given, word) => None,
        (Some(Mention::Abbreviated(word)), given) => match ABBREVIATIONS
            .iter()
            .find(|(known, _)| known.eq_ignore_ascii_case(word))
        {
            Some((_, hours)) => Some(format!("{hours:+03}:00")),
            None if given.is_some() => None,
            None => {
                let cause =
                    format!("its times are stated to be in {}, which is ambiguous", quoted(word));
                return Err(
                    columns.error(format!("{cause}; give --timezone, such as America/Chicago"))
                );
            }
        },
    };
    Ok(Stated { zone, column: None })
}

/// Whether a `zone` has this `abbreviation` in winter or in summer.
fn uses(zone: Tz, abbreviation: &str) -> bool {
    let mut dates = [1, 7].into_iter().filter_map(|month| NaiveDate::from_ymd_opt(2020, month, 1));
    dates.any(|date| {
        zone.offset_from_utc_date(&date)
            .abbreviation()
            .is_some_and(|own| own.eq_ignore_ascii_case(abbreviation))
    })
}

/// Whether each cell of a column is a zone, and its name or its place says that it is that of `time`.
fn states_zones(columns: &Columns<'_>, column: usize, time: &[usize]) -> bool {
    let (name, mut cells) =
        (bare(&columns.get(column).name), columns.get(column).filled().take(200).peekable());
    let is_named =
        ["tz", "timezone", "utcoffset", "gmtoffset", "zeitzone"].iter().any(|it| name.contains(it));
    let is_next = column > 0 && time.contains(&(column - 1));
    let is_zone = |cell: &str| {
        let is_offset = signed_offset(cell).is_some() && (is_named || cell.contains(':'));
        let is_word = !cell.contains(' ')
            && (is_named || cell != "WEST")
            && !REGIONS.iter().any(|it| it.0 == cell);
        is_offset
            || is_word
                && mention(cell).is_some()
                && dates::read(&format!("2000-01-01 00:00 {cell}"), DateOrder::Ymd).is_some()
    };
    let is_filled = cells.peek().is_some();
    let has_zones = is_filled && (is_named || is_next) && cells.all(is_zone);
    if is_filled && is_named && !has_zones && columns.choices.zone.is_none() {
        let (input, column) = (columns.name, columns.quoted(&[column]));
        tracing::warn!(
            "{input}: the column {column} is not understood as zones; if the times are not in UTC, give --timezone"
        );
    }
    has_zones
}

/// The zone that follows a word for it, on that line or, under a header, on the next.
fn in_titles(titles: &str) -> Option<Mention<'_>> {
    let lower = titles.to_ascii_lowercase();
    let after = LEADS.iter().filter_map(|lead| Some(lower.find(lead)? + lead.len())).min()?;
    let mut lines = titles[after..].lines();
    mention(lines.next()?)
        .or_else(|| lines.next().filter(|next| !next.starts_with('#')).and_then(mention))
}

/// The zone in a `text`, such as `Date Time, GMT-05:00` or `time_utc`.
fn mention(text: &str) -> Option<Mention<'_>> {
    let pieces = || {
        text.split(|letter: char| letter.is_whitespace() || ",;:=|()[]\"\u{1f}".contains(letter))
    };
    let region =
        |piece: &str| Some(REGIONS.iter().find(|(words, _)| *words == piece)?.1.to_owned());
    let named = |piece: &str| {
        Some(piece.parse::<Tz>().ok().filter(|_| piece.contains('/'))?.name().to_owned())
    };
    if let Some(zone) = pieces().find_map(|piece| region(piece).or_else(|| named(piece))) {
        return Some(Mention::Exact(zone));
    }
    let offset = |rest: &str| {
        let rest = rest.replace(' ', "");
        let end = rest.char_indices().skip(1).find(|(_, it)| !it.is_ascii_digit() && *it != ':');
        let east = signed_offset(&rest[..end.map_or(rest.len(), |(at, _)| at)])? / 60;
        Some(format!(
            "{}{:02}:{:02}",
            if east < 0 { '-' } else { '+' },
            east.abs() / 60,
            east.abs() % 60
        ))
    };
    let mut start = 0;
    for word in text.split(|letter: char| !letter.is_ascii_alphabetic()) {
        let rest = &text[start + word.len()..];
        start += word.len() + rest.chars().next().map_or(0, char::len_utf8);
        // In lower case, `est` and `west` are other words.
        let is_known = |known: &str| {
            known == word
                || !["EST", "WEST", "WET"].contains(&known) && known.eq_ignore_ascii_case(word)
        };
        if ["utc", "gmt"].iter().any(|it| it.eq_ignore_ascii_case(word)) {
            return Some(Mention::Exact(offset(rest).unwrap_or("+00:00".to_owned())));
        } else if ABBREVIATIONS.iter().any(|(known, _)| is_known(known))
            || UNSETTLED.split_whitespace().any(|it| it == word)
        {
            return Some(Mention::Abbreviated(word));
        }
    }
    let bracketed = text.split(['(', '[']).nth(1).filter(|inside| inside.contains(':'));
    bracketed.and_then(offset).map(Mention::Exact)
}
