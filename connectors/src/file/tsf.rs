//! Reads the `.tsf` files of the Monash forecasting archive, as a table with a row for each value.
//!
//! ```text
//! @attribute series_name string
//! @attribute start_timestamp date
//! @frequency hourly
//! @data
//! T1:2024-05-13 00-00-00:20.5,?,23.5
//! ```

use std::io::{self, BufRead, BufReader, Read, Write};

use chrono::{Months, NaiveDateTime, TimeDelta};

use super::open::{Declared, Form};
use super::pipe::{Outlet, Text, peek, produce};
use crate::cell::quoted;
use crate::endpoint::Unit;
use crate::syntax::as_str;
use crate::{Delimiter, Table};

/// The longest header, and the longest attribute or value, in bytes.
const MAX_HEADER: usize = 1 << 20;
const MAX_FIELD: usize = 1024;
const MAX_ATTRIBUTES: usize = 32;

#[derive(Clone, Copy)]
enum Frequency {
    Fixed(TimeDelta),
    Months(u32),
}

#[derive(Default)]
struct Header {
    attributes: Vec<String>,
    /// Which attribute is the time of the first value.
    start: Option<usize>,
    frequency: Option<Frequency>,
    lines: usize,
}

/// The rows of a `text` that starts with an `@`. One that is no `.tsf` is returned as it is.
pub(super) fn rows(text: Text) -> io::Result<(Text, Form)> {
    let data = |start: &[u8]| memchr::memmem::find(start, b"\n@data").map(|at| at + 1);
    let has_series = |start: &[u8]| {
        let rest = data(start).map(|at| start[at + 5..].trim_ascii_start());
        rest.is_some_and(|rest| rest.contains(&b':') || rest.contains(&b'\n'))
    };
    // A table may have a column such as `@timestamp` first.
    let may_be_tsf = |start: &[u8]| {
        let first = super::open::after_comments(start);
        let tags: [&[u8]; 3] = [b"@relation ", b"@attribute ", b"@frequency "];
        tags.iter().any(|tag| first.starts_with(tag) || tag.starts_with(first))
    };
    let (start, text) =
        peek(text, |it| it.len() > MAX_HEADER || !may_be_tsf(it) || has_series(it))?;
    let is_tsf = |at: &usize| {
        let first = start[at + 5..].trim_ascii_start().split(|byte| b",\n".contains(byte)).next();
        may_be_tsf(&start) && first.is_some_and(|first| first.contains(&b':'))
    };
    let Some(end) = data(&start).filter(is_tsf) else { return Ok((text, Form::default())) };
    let header = Header::read(&String::from_utf8_lossy(&start[..end])).map_err(io::Error::other)?;

    let labels = header.attributes.iter().enumerate().filter(|(at, _)| Some(*at) != header.start);
    let mut names = Vec::from_iter(labels.map(|(_, name)| name.clone()));
    let labels = Vec::from_iter(0..names.len());
    if labels.is_empty() {
        return Err(io::Error::other(
            "its series have no names; add @attribute series_name string",
        ));
    }
    names.extend(["time", "value"].map(str::to_owned));
    let table = Declared {
        table: Table::of(Delimiter::UNIT, names),
        labels,
        key: vec![0],
        shape: Some("a .tsf file"),
    };
    let rows = produce("tsf", move |outlet| {
        let mut text = BufReader::with_capacity(1 << 16, text);
        io::copy(&mut text.by_ref().take(end as u64 + 5), &mut io::sink())?;
        header.write_series(&mut text, outlet)
    })?;
    Ok((rows, Form { unit: Unit::Item, table: Some(table), nesting: None }))
}

impl Header {
    fn read(text: &str) -> Result<Header, String> {
        let mut header = Header { lines: text.lines().count(), ..Header::default() };
        for line in text.lines() {
            match Vec::from_iter(line.split_whitespace())[..] {
                ["@attribute", name, kind] => {
                    header.start =
                        header.start.or((kind == "date").then_some(header.attributes.len()));
                    header.attributes.push(name.to_owned());
                }
                ["@attribute", ..] => {
                    return Err(format!(
                        "{} is no attribute; write @attribute NAME TYPE",
                        quoted(line)
                    ));
                }
                ["@frequency", word] => {
                    let unknown = || {
                        format!(
                            "the frequency {} is unknown; give one such as hourly or 10_minutes",
                            quoted(word)
                        )
                    };
                    header.frequency = Some(Frequency::read(word).ok_or_else(unknown)?);
                }
                _ => {}
            }
        }
        if header.attributes.len() > MAX_ATTRIBUTES {
            return Err(format!(
                "it has over {MAX_ATTRIBUTES} attributes; keep those that name a series"
            ));
        }
        Ok(header)
    }

    /// Writes a row for each value. No line is held whole, as a series may have millions.
    fn write_series(&self, text: &mut impl BufRead, outlet: &mut Outlet) -> io::Result<()> {
        let (mut field, mut labels, mut row) = (Vec::new(), Vec::new(), Vec::new());
        for line in self.lines + 1.. {
            let fail = |cause: &str| io::Error::other(format!("line {line} {cause}"));
            let too_long = || {
                fail(
                    "has a field of over 1,024 bytes; put : after each attribute, and a comma between values",
                )
            };
            match text.fill_buf()?.first() {
                None => break,
                Some(b'#') => {
                    text.skip_until(b'\n')?;
                    continue;
                }
                Some(_) => labels.clear(),
            }
            let (mut start, mut end) = (None, b':');
            for at in 0..self.attributes.len() {
                end = read_field(text, b':', &mut field)?.ok_or_else(too_long)?;
                let word = as_str(field.trim_ascii(), true)
                    .ok_or_else(|| fail("is not UTF-8; save it so"))?;
                if end == b'\n' && at == 0 && word.is_empty() {
                    break;
                } else if end == b'\n' {
                    return Err(fail("has too few attributes; put : after each"));
                } else if Some(at) == self.start {
                    let time = NaiveDateTime::parse_from_str(&word, "%Y-%m-%d %H-%M-%S");
                    start =
                        Some(time.map_err(|_| {
                            fail("has no start time; write it as 2024-03-01 06-00-00")
                        })?);
                } else {
                    Delimiter::UNIT.write(&word, &mut labels);
                    labels.push(Delimiter::UNIT.byte());
                }
            }
            for step in 0_u32..u32::MAX {
                if end == b'\n' {
                    break;
                }
                end = read_field(text, b',', &mut field)?.ok_or_else(too_long)?;
                row.clone_from(&labels);
                match start.zip(self.frequency) {
                    Some((start, frequency)) => write!(row, "{:?}", frequency.after(start, step))?,
                    None => write!(row, "{}", step + 1)?,
                }
                row.push(Delimiter::UNIT.byte());
                Delimiter::UNIT.write(&String::from_utf8_lossy(field.trim_ascii()), &mut row);
                row.push(b'\n');
                outlet.write_all(&row)?;
            }
        }
        Ok(())
    }
}

/// Reads up to a `stop` or a line end, and returns which it was. `None` if the field is too long.
fn read_field(text: &mut impl BufRead, stop: u8, field: &mut Vec<u8>) -> io::Result<Option<u8>> {
    field.clear();
    loop {
        let bytes = text.fill_buf()?;
        let end = memchr::memchr2(stop, b'\n', bytes);
        let (length, last) = (end.unwrap_or(bytes.len()), end.map(|end| bytes[end]));
        field.extend_from_slice(&bytes[..length]);
        text.consume(length + usize::from(last.is_some()));
        if field.len() > MAX_FIELD {
            return Ok(None);
        } else if last.is_some() || length == 0 {
            return Ok(last.or(Some(b'\n')));
        }
    }
}

impl Frequency {
    fn read(word: &str) -> Option<Frequency> {
        let counted =
            word.split_once('_').and_then(|(count, unit)| Some((count.parse().ok()?, unit)));
        let (count, unit) =
            counted.filter(|(count, _)| (1..=10_000).contains(count)).unwrap_or((1_u32, word));
        let seconds = match unit.trim_end_matches('s') {
            "yearly" | "year" => return Some(Frequency::Months(12 * count)),
            "quarterly" | "quarter" => return Some(Frequency::Months(3 * count)),
            "monthly" | "month" => return Some(Frequency::Months(count)),
            "weekly" | "week" => 7 * 86_400,
            "daily" | "day" => 86_400,
            "hourly" | "hour" => 3600,
            "half_hourly" => 1800,
            "minutely" | "minute" => 60,
            "secondly" | "second" => 1,
            _ => return None,
        };
        Some(Frequency::Fixed(TimeDelta::seconds(seconds * i64::from(count))))
    }

    /// A time that is out of range becomes the last that there is, which the decoder rejects.
    fn after(self, start: NaiveDateTime, steps: u32) -> NaiveDateTime {
        let time = match self {
            Frequency::Months(months) => {
                start.checked_add_months(Months::new(months.saturating_mul(steps)))
            }
            Frequency::Fixed(step) => {
                let ahead = i32::try_from(steps).ok().and_then(|steps| step.checked_mul(steps));
                ahead.and_then(|ahead| start.checked_add_signed(ahead))
            }
        };
        time.unwrap_or(NaiveDateTime::MAX)
    }
}
