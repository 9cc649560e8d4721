//! Reads dates as people write them: `1 Mar 2024`, `3/1/24 6:00 PM`, `20240301`, `2024-Q1`.

use chrono::{Month, NaiveDate};
use chrono_tz::Tz;
use serde::{Deserialize, Serialize};

const WEEKDAYS: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
const FILLERS: [&str; 9] = ["st", "nd", "rd", "th", "t", "at", "of", "m", "h"];

/// The order of the parts of a date that does not start with a year of four digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum DateOrder {
    /// Day, month, year.
    Dmy,
    /// Month, day, year.
    Mdy,
    /// Year, month, day.
    Ymd,
}

/// What a time says of its zone.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Zone<'a> {
    /// Nothing.
    Local,
    /// Seconds east of UTC.
    Offset(i64),
    Named(Tz),
    Abbreviated(&'a str),
}

/// A date and a time of day, as written.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Written<'a> {
    pub(crate) date: NaiveDate,
    /// Since midnight.
    pub(crate) seconds: i64,
    pub(crate) nanos: i64,
    pub(crate) zone: Zone<'a>,
}

/// The pieces of a spelling, before the numbers of its date are put in order.
#[derive(Default)]
struct Pieces<'a> {
    numbers: Vec<&'a str>,
    month: Option<u32>,
    quarter: bool,
    /// The hours, minutes, seconds and fraction, if they were written with colons.
    clock: Vec<&'a str>,
    afternoon: Option<bool>,
    zone: Option<Zone<'a>>,
}

/// Reads `text`, whose date has this `order` if it is all small numbers. A period is read as its start.
pub(crate) fn read(text: &str, order: DateOrder) -> Option<Written<'_>> {
    start_of_period(text, order).or_else(|| read_one(text, order))
}

/// The start of `FROM - TO`, or of ISO 8601's `FROM/TO`. The end may be a time of day or a duration,
/// and its zone holds for both.
fn start_of_period(text: &str, order: DateOrder) -> Option<Written<'_>> {
    let by_words = [" - ", "–", " to ", " ~ "].iter().find_map(|between| text.split_once(between));
    let (from, to) = by_words.or(text.split_once('/').filter(|(from, _)| from.contains('-')))?;
    let start = read_one(from, order)?;
    let is_clock = |end: &Pieces<'_>| end.numbers.is_empty() && !end.clock.is_empty();
    let zone = match (read_one(to, order), pieces(to).filter(is_clock)) {
        (Some(end), _) => end.zone,
        (_, Some(end)) if from.contains(':') => end.zone.unwrap_or(Zone::Local),
        _ if by_words.is_none() && to.starts_with('P') => Zone::Local,
        _ => return None,
    };
    Some(if start.zone == Zone::Local { Written { zone, ..start } } else { start })
}

fn read_one(text: &str, order: DateOrder) -> Option<Written<'_>> {
    let Pieces { mut numbers, month, quarter, mut clock, afternoon, zone } =
        pieces(text).filter(|_| text.len() < 100)?;
    if let Some(&packed) = numbers.first().filter(|first| [6, 8, 10, 12, 14].contains(&first.len()))
    {
        numbers.splice(..1, [&packed[..4]].into_iter().chain(pairs(&packed[4..])));
    }
    let (date, rest) = date(&numbers, month, quarter, order)?;
    match rest {
        [] => {}
        _ if !clock.is_empty() => return None,
        [packed, fraction @ ..] if [4, 6].contains(&packed.len()) => {
            clock.extend(pairs(packed).chain(fraction.iter().copied()));
        }
        _ => clock.extend(rest),
    }
    if clock.len() > 4 || clock.iter().take(3).any(|part| part.len() > 2) {
        return None;
    }
    let [hour, minute, second] =
        [0, 1, 2].map(|place| clock.get(place).and_then(|part| part.parse().ok()).unwrap_or(0));
    let hour = match afternoon {
        Some(afternoon) if (1..=12).contains(&hour) => hour % 12 + 12 * i64::from(afternoon),
        Some(_) => return None,
        None => hour,
    };
    let nanos = clock.get(3).map_or(0, |digits| fraction(digits.as_bytes()).0);
    let (seconds, zone) = (seconds(hour, minute, second)?, zone.unwrap_or(Zone::Local));
    Some(Written { date, seconds, nanos, zone })
}

/// An even number of `digits`, two at a time.
fn pairs(digits: &str) -> impl Iterator<Item = &str> {
    (0..digits.len()).step_by(2).map(|at| &digits[at..at + 2])
}

/// The number that `digits` spell, if they are all digits.
#[inline]
pub(crate) fn number(digits: &[u8]) -> Option<i64> {
    let add = |sum, byte: &u8| byte.is_ascii_digit().then(|| sum * 10 + i64::from(byte - b'0'));
    digits.iter().try_fold(0, add)
}

/// The seconds since midnight. A leap second and the end of the day run into what follows.
#[inline]
pub(crate) fn seconds(hour: i64, minute: i64, second: i64) -> Option<i64> {
    let valid = minute < 60 && second <= 60 && (hour < 24 || (hour, minute, second) == (24, 0, 0));
    valid.then_some(hour * 3600 + minute * 60 + second)
}

/// The digits after a decimal point, in billionths, and what follows them.
#[inline]
pub(crate) fn fraction(text: &[u8]) -> (i64, &[u8]) {
    let count = text.iter().take_while(|byte| byte.is_ascii_digit()).count();
    let digit = |place: usize| text[..count].get(place).map_or(0, |digit| i64::from(digit - b'0'));
    ((0..9).fold(0, |sum, place| sum * 10 + digit(place)), &text[count..])
}

/// The date that the first of `numbers` give, and the numbers after it.
fn date<'a, 'b>(
    numbers: &'a [&'b str],
    month: Option<u32>,
    quarter: bool,
    order: DateOrder,
) -> Option<(NaiveDate, &'a [&'b str])> {
    let small = |text: &str| text.parse::<u32>().ok().filter(|_| text.len() <= 2);
    let is_year = |text: &str| text.len() == 4;
    let (year, month, day, used) = match (numbers, month, order) {
        ([a, b], None, _) if is_year(a) || is_year(b) => {
            let (year, part) = if is_year(a) { (a, small(b)?) } else { (b, small(a)?) };
            (year, if quarter { (3 * part).checked_sub(2)? } else { part }, 1, 2)
        }
        _ if quarter => return None,
        ([year], Some(month), _) if is_year(year) => (year, month, 1, 1),
        ([year, day, ..], Some(month), _)
            if is_year(year) || order == DateOrder::Ymd && !is_year(day) =>
        {
            (year, month, small(day)?, 2)
        }
        ([day, year, ..], Some(month), _) => (year, month, small(day)?, 2),
        ([year, month, day, ..], None, _) if is_year(year) || order == DateOrder::Ymd => {
            (year, small(month)?, small(day)?, 3)
        }
        ([day, month, year, ..], None, DateOrder::Dmy)
        | ([month, day, year, ..], None, DateOrder::Mdy) => (year, small(month)?, small(day)?, 3),
        _ => return None,
    };
    let year = match (year.len(), year.parse().ok()?) {
        (4, year) => year,
        (2, year @ 69..) => 1900 + year,
        (2, year) => 2000 + year,
        _ => return None,
    };
    Some((NaiveDate::from_ymd_opt(year, month, day)?, &numbers[used..]))
}

fn pieces(text: &str) -> Option<Pieces<'_>> {
    // JavaScript puts the zone's long name in brackets, after its offset.
    let mut text = text
        .split_once(" (")
        .filter(|(_, rest)| rest.ends_with(')'))
        .map_or(text, |(text, _)| text);
    let mut found = Pieces::default();
    if let Some((before, name)) = text.trim_end_matches(']').rsplit_once([' ', '['])
        && name.contains('/')
        && let Ok(zone) = name.parse()
    {
        (text, found.zone) = (before, Some(Zone::Named(zone)));
    }
    let mut timed = false;
    while let Some(first) = text.chars().next() {
        if first.is_ascii_digit() {
            let digits = take(&mut text, u8::is_ascii_digit);
            if digits.len() <= 2 && text.starts_with(':') && found.clock.is_empty() {
                found.clock.push(digits);
                found.read_clock(&mut text);
                timed = true;
            } else {
                found.numbers.push(digits);
            }
        } else if first.is_ascii_alphabetic() {
            let word = take(&mut text, u8::is_ascii_alphabetic);
            timed |= word == "T";
            found.read_word(word, timed)?;
        } else if first == '+'
            || first == '-' && timed && !text[1..].starts_with(|next: char| !next.is_ascii_digit())
        {
            text = &text[1..];
            let east = offset(take(&mut text, |byte| byte.is_ascii_digit() || *byte == b':'))
                .filter(|_| timed)?;
            found.zone = Some(Zone::Offset(if first == '-' { -east } else { east }));
        } else if first.is_whitespace() || "-/.,:_年月日".contains(first) {
            text = &text[first.len_utf8()..];
        } else {
            return None;
        }
    }
    Some(found)
}

impl<'a> Pieces<'a> {
    fn read_clock(&mut self, text: &mut &'a str) {
        for marks in [":", ":", ".,:"] {
            let rest = text.strip_prefix(|mark| marks.contains(mark));
            let Some(rest) =
                rest.filter(|rest| rest.starts_with(|next: char| next.is_ascii_digit()))
            else {
                return;
            };
            *text = rest;
            self.clock.push(take(text, u8::is_ascii_digit));
        }
    }

    fn read_word(&mut self, word: &'a str, timed: bool) -> Option<()> {
        let lower = word.to_ascii_lowercase();
        let is_short_for = |name: &str| {
            word.len() >= 3
                && name.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word))
        };
        let mut months = (1..=12).flat_map(Month::try_from);
        match (lower.as_str(), months.find(|month| is_short_for(month.name())), self.zone) {
            (_, Some(month), _) if self.month.is_none() => {
                self.month = Some(month.number_from_month())
            }
            ("am" | "a" | "pm" | "p", ..) => self.afternoon = Some(lower.starts_with('p')),
            ("q", ..) => self.quarter = true,
            ("z" | "utc" | "gmt", _, None | Some(Zone::Named(_))) => {
                self.zone = Some(Zone::Offset(0))
            }
            _ if FILLERS.contains(&lower.as_str()) || WEEKDAYS.into_iter().any(is_short_for) => {}
            _ if timed && word.len() >= 3 && word.bytes().all(|byte| byte.is_ascii_uppercase()) => {
                self.zone.get_or_insert(Zone::Abbreviated(word));
            }
            _ => return None,
        }
        Some(())
    }
}

/// Moves past the leading bytes that are `wanted`, which must be ASCII, and returns them.
fn take<'a>(text: &mut &'a str, wanted: impl Fn(&u8) -> bool) -> &'a str {
    let taken;
    (taken, *text) = text.split_at(text.bytes().take_while(wanted).count());
    taken
}

/// The seconds east of UTC in `+2` or `-05:30`.
pub(crate) fn signed_offset(text: &str) -> Option<i64> {
    let west = || Some(-offset(text.strip_prefix(['-', '−'])?)?);
    text.strip_prefix('+').and_then(offset).or_else(west)
}

/// The seconds in `2`, `0530` or `05:30`.
pub(crate) fn offset(text: &str) -> Option<i64> {
    let unbroken = if text.len() == 4 { text.split_at_checked(2) } else { Some((text, "00")) };
    let (hours, minutes) = text.split_once(':').or(unbroken)?;
    if !(1..=2).contains(&hours.len()) || minutes.len() != 2 {
        return None;
    }
    seconds(number(hours.as_bytes())?, number(minutes.as_bytes())?, 0)
}
