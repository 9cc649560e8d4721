//! Reads and writes event times.

use chrono::{Datelike, LocalResult, NaiveDate, NaiveTime, Offset, TimeDelta, TimeZone};
use chrono_tz::{OffsetName, Tz};
use foreflow_operators::Time;

use crate::DateOrder;
use crate::dates::{self, Written, Zone, fraction};

const SECOND: i64 = 1_000_000_000;
const DAY: i64 = 86_400 * SECOND;
/// The days from the start of the common era to 1970.
const EPOCH_DAYS: i32 = 719_163;
/// The abbreviations that stand for one offset wherever they are used, with its hours.
pub(crate) const ABBREVIATIONS: [(&str, i64); 14] = [
    ("EST", -5),
    ("EDT", -4),
    ("MST", -7),
    ("MDT", -6),
    ("PST", -8),
    ("PDT", -7),
    ("WET", 0),
    ("WEST", 1),
    ("CET", 1),
    ("CEST", 2),
    ("EET", 2),
    ("EEST", 3),
    ("JST", 9),
    ("KST", 9),
];

/// The epoch numbers that can pass for times with nothing else to say so: from 1990 to 2045.
pub(crate) const USUAL_EPOCHS: std::ops::Range<f64> = 0.6312e18..2.367e18;

/// Why a text is no time. The message follows the text in a sentence.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TimeFault {
    /// It is no date and no number.
    #[error("is not a time; write it as 2024-03-01T06:00:00Z, or as a number")]
    Unreadable,
    /// It does not fit in nanoseconds.
    #[error("is outside the years 1678 to 2261; mend the clock that wrote it")]
    OutOfRange,
    /// The order of its parts is not known.
    #[error("may have its day or its month first; give --date-order dmy, mdy or ymd")]
    Ambiguous,
    /// It would be a date in another order than the input's.
    #[error(
        "has its day and month in another order than was expected; give --date-order dmy, mdy or ymd"
    )]
    OtherOrder,
    /// The clocks went forward over it.
    #[error("was skipped when the clocks went forward; check --timezone")]
    Skipped,
    /// Its zone's abbreviation has several meanings, or none.
    #[error("has a zone that is unknown or ambiguous; give --timezone, such as America/Chicago")]
    Zone,
}

/// A time, and if the clocks went back over it, the minutes until it came round again.
pub type Moment = (Time, u16);

/// How an input writes its times.
#[derive(Clone, Copy, Debug, Default)]
pub struct Calendar {
    /// With none, a date must come out the same with its day or its month first.
    pub order: Option<DateOrder>,
    /// Whether a number such as 20240301 is a date.
    pub packed: bool,
    /// The zone of times that name none. With none, UTC.
    pub zone: Option<Tz>,
    /// The seconds east of UTC that the input has stated for such times. It overrides `zone`.
    pub offset: Option<i64>,
}

/// Whether a text is a date, or an epoch number of the usual years.
pub(crate) fn looks_like_time(text: &str) -> bool {
    match (Calendar::default().read(text), text.parse::<f64>()) {
        (Ok((Time::Instant(nanos), _)), Ok(_)) => USUAL_EPOCHS.contains(&(nanos as f64)),
        (Ok((Time::Instant(_), _)) | Err(TimeFault::Ambiguous | TimeFault::Zone), _) => true,
        _ => false,
    }
}

impl Calendar {
    /// Takes times that name no zone to be in the one that the input has `stated`: an IANA name, or
    /// an offset such as `-05:00`.
    pub(crate) fn stating(self, stated: Option<&str>) -> Calendar {
        let Some(stated) = stated else { return self };
        let zone = stated.parse().ok().or(self.zone);
        Calendar { zone, offset: dates::signed_offset(stated), ..self }
    }

    /// Reads a date, an epoch number in s, ms, µs or ns, or a counter.
    ///
    /// # Errors
    /// If it is none of them, or could be several instants.
    #[inline]
    pub fn read(&self, text: &str) -> Result<Moment, TimeFault> {
        let text = text.trim_ascii();
        if let Some(written) = iso(text) {
            return self.place(written);
        }
        if !self.packed {
            let with_comma = || text.replacen(',', ".", 1).parse().ok();
            if let Some(number) = text.parse::<f64>().ok().or_else(with_comma) {
                return Ok((epoch(text, number)?, 0));
            }
        }
        let [dmy, mdy, ymd] = [DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd]
            .map(|order| move || dates::read(text, order));
        self.place(match self.order.map(|order| dates::read(text, order)) {
            Some(Some(written)) => written,
            Some(None) if dmy().or_else(mdy).is_some() => return Err(TimeFault::OtherOrder),
            Some(None) => return Err(TimeFault::Unreadable),
            None => match (dmy(), mdy()) {
                (Some(a), Some(b)) if a != b => return Err(TimeFault::Ambiguous),
                (a, b) => a.or(b).or_else(ymd).ok_or(TimeFault::Unreadable)?,
            },
        })
    }

    /// The [magnitude](Time::magnitude) of the time in `text`, if it is one.
    pub(crate) fn magnitude(&self, text: &str) -> Option<f64> {
        self.read(text).ok().map(|(time, _)| time.magnitude())
    }

    #[inline]
    fn place(&self, written: Written<'_>) -> Result<Moment, TimeFault> {
        let Written { date, seconds, nanos, zone } = written;
        let local = || date.and_time(NaiveTime::MIN) + TimeDelta::seconds(seconds);
        let offsets = |zone: Tz| zone.offset_from_local_datetime(&local());
        let east = |offset: <Tz as TimeZone>::Offset| i64::from(offset.fix().local_minus_utc());
        let (east, fold) = match (zone, self.zone) {
            (Zone::Offset(east), _) => (east, 0),
            (Zone::Local, _) if let Some(east) = self.offset => (east, 0),
            (Zone::Local, None) => (0, 0),
            (Zone::Local, Some(zone)) | (Zone::Named(zone), _) => match offsets(zone) {
                LocalResult::Single(offset) => (east(offset), 0),
                LocalResult::Ambiguous(first, second) => {
                    (east(first), (east(first) - east(second)) / 60)
                }
                // A day whose midnight was skipped starts when the clocks go forward.
                LocalResult::None if (seconds, nanos) == (0, 0) => {
                    let before = zone.offset_from_utc_datetime(&(local() - TimeDelta::days(1)));
                    (east(before), 0)
                }
                LocalResult::None => return Err(TimeFault::Skipped),
            },
            (Zone::Abbreviated(name), zone) => {
                let both = zone.map(offsets).map(|both| [both.earliest(), both.latest()]);
                let mut own = both.into_iter().flatten().flatten();
                let own = own.find(|offset| offset.abbreviation() == Some(name)).map(east);
                let usual = ABBREVIATIONS.iter().find(|(known, _)| *known == name);
                (own.or(usual.map(|(_, hours)| hours * 3600)).ok_or(TimeFault::Zone)?, 0)
            }
        };
        let seconds = i64::from(date.num_days_from_ce() - EPOCH_DAYS) * 86_400 + seconds - east;
        Ok((instant(i128::from(seconds) * i128::from(SECOND) + i128::from(nanos))?, fold as u16))
    }
}

fn epoch(text: &str, number: f64) -> Result<Time, TimeFault> {
    let unit = match number.abs() {
        ..1e8 => return Ok(Time::Number(number)),
        ..1e11 => SECOND,
        ..1e14 => 1_000_000,
        ..1e17 => 1_000,
        ..1e20 => 1,
        _ if number.is_finite() => return Err(TimeFault::OutOfRange),
        _ => return Err(TimeFault::Unreadable),
    };
    // An f64 cannot hold every nanosecond, so the digits are read exactly where they can be.
    let (whole, digits) = text.split_once(['.', ',']).unwrap_or((text, ""));
    match (whole.parse::<i128>(), fraction(digits.as_bytes())) {
        (Ok(whole), (nanos, [])) => {
            instant(whole * i128::from(unit) + whole.signum() * i128::from(nanos * unit / SECOND))
        }
        _ => instant((number * unit as f64) as i128),
    }
}

#[inline]
fn instant(nanos: i128) -> Result<Time, TimeFault> {
    const YEARS: std::ops::Range<i128> = -9_214_560_000..9_214_646_400;
    let in_range = (YEARS.start * 1_000_000_000..YEARS.end * 1_000_000_000).contains(&nanos);
    if in_range { Ok(Time::Instant(nanos as i64)) } else { Err(TimeFault::OutOfRange) }
}

/// Reads ISO 8601 with no allocation. It is on the path of most records, where chrono's parsers
/// would each have to be tried in turn; the calendar itself is chrono's.
#[inline]
pub(crate) fn iso(text: &str) -> Option<Written<'static>> {
    let (year, rest) = digits(text.as_bytes(), 4)?;
    let (month, rest) = digits(rest.strip_prefix(b"-")?, 2)?;
    let (day, rest) = digits(rest.strip_prefix(b"-")?, 2)?;
    let date = NaiveDate::from_ymd_opt(year as i32, month as u32, day as u32)?;
    let (hour, rest) = match rest {
        [] => return Some(Written { date, seconds: 0, nanos: 0, zone: Zone::Local }),
        [b'T' | b' ', rest @ ..] => digits(rest, 2)?,
        _ => return None,
    };
    let (minute, rest) = digits(rest.strip_prefix(b":")?, 2)?;
    let (second, rest) = rest.strip_prefix(b":").map_or(Some((0, rest)), |r| digits(r, 2))?;
    let (nanos, rest) = rest.strip_prefix(b".").map_or((0, rest), fraction);
    let zone = match rest {
        [] => Zone::Local,
        [b'Z'] => Zone::Offset(0),
        [b'+', east @ ..] => Zone::Offset(dates::offset(str::from_utf8(east).ok()?)?),
        [b'-', west @ ..] => Zone::Offset(-dates::offset(str::from_utf8(west).ok()?)?),
        _ => return None,
    };
    Some(Written { date, seconds: dates::seconds(hour, minute, second)?, nanos, zone })
}

#[inline]
fn digits(text: &[u8], count: usize) -> Option<(i64, &[u8])> {
    let (digits, rest) = text.split_at_checked(count)?;
    Some((dates::number(digits)?, rest))
}

/// Appends a time: RFC 3339 between `quote`s, or a number.
pub(crate) fn write_time(time: Time, quote: &[u8], bytes: &mut Vec<u8>) {
    let nanos = match time {
        Time::Instant(nanos) => nanos,
        Time::Number(number) if number == (number as i64) as f64 => {
            return bytes.extend_from_slice(itoa::Buffer::new().format(number as i64).as_bytes());
        }
        Time::Number(number) => {
            return bytes.extend_from_slice(zmij::Buffer::new().format(number).as_bytes());
        }
        _ => return bytes.extend([quote, time.to_string().as_bytes(), quote].concat()),
    };
    let days = nanos.div_euclid(DAY) as i32 + EPOCH_DAYS;
    let date = NaiveDate::from_num_days_from_ce_opt(days).unwrap_or_default();
    let (year, seconds) = (date.year() as u32, (nanos.rem_euclid(DAY) / SECOND) as u32);
    let mut text = *b"0000-00-00T00:00:00";
    let pairs = [
        year / 100,
        year % 100,
        date.month(),
        date.day(),
        seconds / 3600,
        seconds / 60 % 60,
        seconds % 60,
    ];
    for (place, pair) in [0, 2, 5, 8, 11, 14, 17].into_iter().zip(pairs) {
        text[place] += (pair / 10) as u8;
        text[place + 1] += (pair % 10) as u8;
    }
    bytes.extend_from_slice(quote);
    bytes.extend_from_slice(&text);
    let fraction = nanos.rem_euclid(SECOND);
    if fraction > 0 {
        let zeros =
            [6, 3].into_iter().find(|zeros| fraction % 10_i64.pow(*zeros) == 0).unwrap_or(0);
        bytes.push(b'.');
        // The leading 1 keeps the fraction's own leading zeros.
        let mut digits = itoa::Buffer::new();
        bytes.extend_from_slice(
            &digits.format(SECOND + fraction).as_bytes()[1..10 - zeros as usize],
        );
    }
    bytes.push(b'Z');
    bytes.extend_from_slice(quote);
}

#[cfg(test)]
mod tests {
    use chrono::{DateTime, FixedOffset};
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn read(text: &str) -> Result<String, TimeFault> {
        Calendar::default().read(text).map(|(time, _)| time.to_string())
    }

    #[test]
    fn one_instant_has_many_spellings() {
        let spellings = "1709272800|1709272800000|1709272800000000|1709272800000000000|1.7092728e9|\
            2024-03-01T06:00:00Z|2024-03-01 06:00|2024/3/1 6:00:00 UTC|2024-03-01T08:00:00.000+0200|\
            Fri, 01 Mar 2024 06:00:00 GMT|Fri Mar  1 01:00:00 EST 2024|01/Mar/2024:01:00:00 -0500|\
            March 1st, 2024 at 6 a.m.|20240301T060000Z|2024 3 1 6|2024.03.01 06.00.00|2024年3月1日 6:00|\
            29/02/2024 10:00 PM GMT-8|2024-03-01T07:00[Europe/Paris]|2024-03-01 07:00:00 +0100 CET|\
            Fri Mar 01 2024 11:30:00 GMT+0530 (India Standard Time)";
        for text in spellings.split('|') {
            assert_eq!(read(text).as_deref(), Ok("2024-03-01T06:00:00Z"), "{text}");
        }
        for text in ["2024-04", "2024M04", "04/2024", "Apr 2024", "2024Q2", "Q2 2024", "1-Apr-24"] {
            assert_eq!(read(text).as_deref(), Ok("2024-04-01T00:00:00Z"), "{text}");
        }
        assert_eq!(read("1709272800.000000007").as_deref(), Ok("2024-03-01T06:00:00.000000007Z"));
        assert_eq!(["1984", "1958,5"].map(|text| read(text).unwrap()), ["1984", "1958.5"]);
    }

    #[test]
    fn a_period_has_the_time_of_its_start() {
        let periods = "2024-03-01 06:00 - 2024-03-01 07:00|2024-03-01T06:00Z/2024-03-01T07:00Z|\
            1 Mar 2024 06:00 to 06:15|2024-03-01 07:00 – 08:00 CET|2024-03-01 - 06:00|\
            2024-03-01T06:00:00Z/PT15M|1 Mar 2024 06:00 - 1 Mar 2024 06:15 (UTC)";
        for text in periods.split('|') {
            assert_eq!(read(text).as_deref(), Ok("2024-03-01T06:00:00Z"), "{text}");
        }
        assert_eq!(read("13.03.24 - 19.03.24").as_deref(), Ok("2024-03-13T00:00:00Z"));
    }

    #[test]
    fn what_is_no_time_is_refused() {
        for text in ["0001-01-01", "2262-01-01", "9999-12-31T23:59:59Z", "1e30", "9999999999"] {
            assert_eq!(read(text), Err(TimeFault::OutOfRange), "{text}");
        }
        for text in [
            "",
            "NaN",
            "2024-",
            "2023-02-29",
            "2024-03-01 13:00 PM",
            "06:00",
            "Mar-24",
            "2024-03-01 25:00",
            "2024Q5",
        ] {
            assert_eq!(read(text), Err(TimeFault::Unreadable), "{text}");
        }
        assert_eq!(read("01/02/2024"), Err(TimeFault::Ambiguous));
        assert_eq!(read("2024-03-01 06:00 CST"), Err(TimeFault::Zone));
    }

    #[test]
    fn a_zone_places_local_times() {
        let chicago = Calendar { zone: Some(Tz::America__Chicago), ..Calendar::default() };
        let read = |text| chicago.read(text).map(|(time, fold)| format!("{time} {fold}"));
        assert_eq!(read("2024-07-01 12:00").unwrap(), "2024-07-01T17:00:00Z 0");
        assert_eq!(read("2024-07-01 12:00Z").unwrap(), "2024-07-01T12:00:00Z 0");
        assert_eq!(read("2024-11-03 01:30").unwrap(), "2024-11-03T06:30:00Z 60");
        assert_eq!(read("2024-11-03 01:30 CST").unwrap(), "2024-11-03T07:30:00Z 0");
        assert_eq!(read("2024-03-10 02:30"), Err(TimeFault::Skipped));
        let santiago = Calendar { zone: Some(Tz::America__Santiago), ..Calendar::default() };
        assert_eq!(santiago.read("2024-09-08").unwrap().0.to_string(), "2024-09-08T04:00:00Z");
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn reading_and_writing_agree_with_chrono(
            seconds in -9_000_000_000..9_000_000_000_i64,
            nanos in prop_oneof![Just(0), 0..SECOND],
            quarters in -48..56,
        ) {
            let time = Time::Instant(seconds * SECOND + nanos);
            let utc = DateTime::from_timestamp_nanos(seconds * SECOND + nanos);
            let local = utc.with_timezone(&FixedOffset::east_opt(quarters * 900).unwrap());
            prop_assert_eq!(Calendar::default().read(&local.to_rfc3339()), Ok((time, 0)));
            let mut bytes = Vec::new();
            write_time(time, b"", &mut bytes);
            prop_assert_eq!(bytes, utc.to_rfc3339_opts(chrono::SecondsFormat::AutoSi, true).into_bytes());
        }

        #[test]
        fn whatever_chrono_spells_is_read_back(
            seconds in 0..3_000_000_000_i64,
            (order, date) in prop::sample::select(vec![
                (DateOrder::Dmy, "%d/%m/%Y"), (DateOrder::Dmy, "%-d.%-m.%y"), (DateOrder::Dmy, "%a, %e %B %Y"),
                (DateOrder::Dmy, "%d-%b-%y"), (DateOrder::Mdy, "%-m/%-d/%Y"), (DateOrder::Mdy, "%b %-d, %Y"),
                (DateOrder::Ymd, "%y-%m-%d"), (DateOrder::Dmy, "%Y%m%d"), (DateOrder::Mdy, "%Y/%m/%d"),
            ]),
            clock in prop::sample::select(vec!["%H:%M:%S", "%-I:%M:%S %p", "%H.%M.%S", "%H%M%S", "%T%.3f %z"]),
        ) {
            let text = DateTime::from_timestamp(seconds, 0).unwrap().format(&format!("{date} {clock}")).to_string();
            let calendar = Calendar { order: Some(order), ..Calendar::default() };
            prop_assert_eq!(calendar.read(&text), Ok((Time::Instant(seconds * SECOND), 0)), "{}", text);
        }
    }
}
