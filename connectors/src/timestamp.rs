//! Reads and writes event times.

use chrono::{Datelike, NaiveDate};
use foreflow_operators::Time;

const SECOND: i64 = 1_000_000_000;
const DAY: i64 = 86_400 * SECOND;
/// The days from the start of the common era to 1970.
const EPOCH_DAYS: i32 = 719_163;

const UNREADABLE: &str = "is not a time; write it as 2024-03-01T06:00:00Z, or as a number";
const OUT_OF_RANGE: &str = "is outside the years 1678 to 2261; mend the clock that wrote it";

/// Reads an ISO 8601 date or time, an epoch number in s, ms, µs or ns, or a counter.
///
/// # Errors
/// The cause and the way out, as words that follow the text in a sentence.
#[inline]
pub fn parse_time(text: &str) -> Result<Time, &'static str> {
    let text = text.trim_ascii();
    if let Some(b'-' | b'/') = text.as_bytes().get(4)
        && text.as_bytes()[3].is_ascii_digit()
    {
        let (seconds, nanos) = calendar(text.as_bytes()).ok_or(UNREADABLE)?;
        return instant(i128::from(seconds) * i128::from(SECOND) + i128::from(nanos));
    }
    let number: f64 = text.parse().map_err(|_| UNREADABLE)?;
    let unit = match number.abs() {
        ..1e8 => return Ok(Time::Number(number)),
        ..1e11 => SECOND,
        ..1e14 => 1_000_000,
        ..1e17 => 1_000,
        ..1e20 => 1,
        _ => return Err(if number.is_finite() { OUT_OF_RANGE } else { UNREADABLE }),
    };
    // An f64 cannot hold every nanosecond, so the digits are read exactly where they can be.
    let (whole, digits) = text.split_once('.').unwrap_or((text, ""));
    match (whole.parse::<i128>(), fraction(digits.as_bytes())) {
        (Ok(whole), (nanos, [])) => {
            instant(whole * i128::from(unit) + whole.signum() * i128::from(nanos * unit / SECOND))
        }
        _ => instant((number * unit as f64) as i128),
    }
}

fn instant(nanos: i128) -> Result<Time, &'static str> {
    const YEARS: std::ops::Range<i128> = -9_214_560_000..9_214_646_400;
    let in_range = (YEARS.start * 1_000_000_000..YEARS.end * 1_000_000_000).contains(&nanos);
    if in_range { Ok(Time::Instant(nanos as i64)) } else { Err(OUT_OF_RANGE) }
}

/// Seconds since 1970 and nanoseconds. This is on the path of every record, where chrono's
/// parsers would each have to be tried in turn; the calendar itself is chrono's.
fn calendar(text: &[u8]) -> Option<(i64, i64)> {
    let (year, rest) = digits(text, 4, 4)?;
    let (month, rest) = digits(&rest[1..], 1, 2)?;
    let (day, rest) = match rest {
        [] => (1, rest),
        [separator, rest @ ..] if *separator == text[4] => digits(rest, 1, 2)?,
        _ => return None,
    };
    let date = NaiveDate::from_ymd_opt(year as i32, month as u32, day as u32)?;
    let midnight = i64::from(date.num_days_from_ce() - EPOCH_DAYS) * 86_400;
    let (hour, rest) = match rest {
        [] => return Some((midnight, 0)),
        [b'T' | b't' | b' ', rest @ ..] => digits(rest, 1, 2)?,
        _ => return None,
    };
    let (minute, rest) = digits(rest.strip_prefix(b":")?, 2, 2)?;
    let (second, rest) = rest.strip_prefix(b":").map_or(Some((0, rest)), |r| digits(r, 2, 2))?;
    let (nanos, rest) = match rest {
        [b'.' | b',', rest @ ..] => fraction(rest),
        _ => (0, rest),
    };
    let offset = match rest.trim_ascii_start() {
        b"" | b"Z" | b"z" | b"UTC" | b"GMT" => 0,
        [b'+', rest @ ..] => zone(rest)?,
        [b'-', rest @ ..] => -zone(rest)?,
        _ => return None,
    };
    let valid = minute < 60 && second <= 60 && (hour < 24 || (hour, minute, second) == (24, 0, 0));
    valid.then_some((midnight + hour * 3600 + minute * 60 + second - offset, nanos))
}

fn zone(text: &[u8]) -> Option<i64> {
    let (hours, rest) = digits(text, 2, 2)?;
    let (minutes, rest) = match rest {
        [] => (0, rest),
        _ => digits(rest.strip_prefix(b":").unwrap_or(rest), 2, 2)?,
    };
    (rest.is_empty() && hours < 24 && minutes < 60).then_some(hours * 3600 + minutes * 60)
}

#[inline]
fn digits(text: &[u8], least: usize, most: usize) -> Option<(i64, &[u8])> {
    let count = text.iter().take(most).take_while(|byte| byte.is_ascii_digit()).count();
    let number = text[..count].iter().fold(0, |sum, digit| sum * 10 + i64::from(digit - b'0'));
    (count >= least).then_some((number, &text[count..]))
}

/// The digits after a decimal point, in billionths.
fn fraction(text: &[u8]) -> (i64, &[u8]) {
    let count = text.iter().take_while(|byte| byte.is_ascii_digit()).count();
    let digit = |place: usize| text[..count].get(place).map_or(0, |digit| i64::from(digit - b'0'));
    ((0..9).fold(0, |sum, place| sum * 10 + digit(place)), &text[count..])
}

/// Appends a time: RFC 3339 between `quote`s, or a number.
#[inline]
pub(crate) fn write_time(time: Time, quote: &[u8], bytes: &mut Vec<u8>) {
    let nanos = match time {
        Time::Instant(nanos) if nanos % SECOND == 0 => nanos,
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
    let mut text = *b"0000-00-00T00:00:00Z";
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
    bytes.extend_from_slice(quote);
}

#[cfg(test)]
mod tests {
    use chrono::{DateTime, FixedOffset};
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn one_instant_has_many_spellings() {
        let spellings = "1709272800|1709272800000|1709272800000000|1709272800000000000|1.7092728e9|\
            2024-03-01T06:00:00Z|2024-03-01 06:00|2024/3/1 6:00:00 UTC|2024-03-01T08:00:00.000+0200";
        for text in spellings.split('|') {
            assert_eq!(parse_time(text), Ok(Time::Instant(1_709_272_800 * SECOND)), "{text}");
        }
        assert_eq!(
            parse_time("1709272800.000000007"),
            Ok(Time::Instant(1_709_272_800_000_000_007))
        );
        assert_eq!(parse_time("1984"), Ok(Time::Number(1984.0)));
    }

    #[test]
    fn what_is_no_time_is_refused() {
        for text in ["0001-01-01", "2262-01-01", "9999-12-31T23:59:59Z", "1e30", "9999999999"] {
            assert_eq!(parse_time(text), Err(OUT_OF_RANGE), "{text}");
        }
        for text in ["", "NaN", "2024-", "2023-02-29", "01/02/2024", "2024-03-01 06:00 PM"] {
            assert_eq!(parse_time(text), Err(UNREADABLE), "{text}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn reading_and_writing_agree_with_chrono(
            seconds in -9_000_000_000..9_000_000_000_i64,
            nanos in prop_oneof![Just(0), 0..SECOND],
            quarters in -48..56,
        ) {
            let (time, utc) = (Time::Instant(seconds * SECOND + nanos), DateTime::from_timestamp_nanos(seconds * SECOND + nanos));
            let local = utc.with_timezone(&FixedOffset::east_opt(quarters * 900).unwrap());
            prop_assert_eq!(parse_time(&local.to_rfc3339()), Ok(time));
            let mut bytes = Vec::new();
            write_time(time, b"", &mut bytes);
            prop_assert_eq!(bytes, utc.to_rfc3339_opts(chrono::SecondsFormat::AutoSi, true).into_bytes());
        }
    }
}
