//! The kinds of option value. Each parser also describes the values that it takes.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::slice;
use std::str::FromStr;
use std::time::Duration;

use foreflow_connectors::{Delimiter, Error};
use foreflow_operators::{Aggregate, Emit, Period};

use super::spec::{Arity, OptionSpec};

pub(crate) const AGGREGATES: [(&str, Aggregate); 4] = [
    ("mean", Aggregate::Mean),
    ("last", Aggregate::Last),
    ("sum", Aggregate::Sum),
    ("increase", Aggregate::Increase),
];

/// What an alert's limit is compared with, and whether that is a bound.
pub(super) const ALERT_ON: [(&str, bool); 2] = [("forecast", false), ("bound", true)];

/// From an option's name and the text of its values to a `T`.
type Parse<T> = dyn Fn(&str, &[String]) -> Result<T, Error>;

pub(super) struct Parser<T> {
    pub(super) spec: OptionSpec,
    pub(super) parse: Box<Parse<T>>,
}

impl<T> Parser<T> {
    fn new(
        spec: OptionSpec,
        parse: impl Fn(&str, &[String]) -> Result<T, Error> + 'static,
    ) -> Self {
        Parser { spec, parse: Box::new(parse) }
    }

    /// Gives the option a name other than that of its field.
    pub(super) fn named(self, name: &str) -> Self {
        Parser { spec: OptionSpec { name: name.to_owned(), ..self.spec }, ..self }
    }

    pub(super) fn short(self, flag: char) -> Self {
        Parser { spec: OptionSpec { short: Some(flag), ..self.spec }, ..self }
    }

    pub(super) fn positional(self) -> Self {
        Parser { spec: OptionSpec { positional: true, ..self.spec }, ..self }
    }

    /// Lists values for the help and for completion, without refusing others.
    pub(super) fn suggesting(self, choices: &[&'static str]) -> Self {
        Parser { spec: OptionSpec { choices: choices.to_vec(), ..self.spec }, ..self }
    }

    /// Describes a default that is not a fixed value.
    pub(super) fn otherwise(self, description: &'static str) -> Self {
        Parser { spec: OptionSpec { default: Some(description), ..self.spec }, ..self }
    }

    /// Refuses the option without the `other`, with an `error` that follows its name.
    pub(super) fn needs(self, other: &'static str, error: &'static str) -> Self {
        Parser { spec: OptionSpec { needs: Some((other, error)), ..self.spec }, ..self }
    }
}

impl<T: 'static> Parser<Option<T>> {
    /// Parses `default` when the option is not given.
    pub(super) fn or(self, default: &'static str) -> Parser<T> {
        Parser::new(OptionSpec { default: Some(default), ..self.spec }, move |name, values| {
            let value = values.last().map_or(default, String::as_str).to_owned();
            Ok((self.parse)(name, &[value])?.expect("a value parses to some value"))
        })
    }

    /// Takes any number of values.
    pub(super) fn many(self, arity: Arity) -> Parser<Vec<T>> {
        Parser::new(OptionSpec { arity, ..self.spec }, move |name, values| {
            let each = values.iter().map(|value| (self.parse)(name, slice::from_ref(value)));
            each.filter_map(Result::transpose).collect()
        })
    }
}

impl<T: Copy + 'static> Parser<Vec<T>> {
    /// Keeps the first of a list that is never empty.
    pub(super) fn first(self) -> Parser<T> {
        Parser::new(self.spec, move |name, values| Ok((self.parse)(name, values)?[0]))
    }
}

/// The error for a value that an option does not take.
pub(crate) fn invalid(name: &str, text: &str, wanted: &str) -> Error {
    Error::Usage(format!("--{name} cannot be `{text}`; give {wanted}"))
}

/// A value that may hold a secret. `parse` writes its own errors, which must not repeat it.
pub(super) fn checked<T: 'static>(
    value_name: &'static str,
    parse: fn(&str) -> Result<T, Error>,
) -> Parser<Option<T>> {
    let spec = OptionSpec { value_name, ..OptionSpec::default() };
    Parser::new(spec, move |_, values| values.last().map(|text| parse(text)).transpose())
}

/// A value that `parse` accepts. The error for any other repeats it, and says what is `wanted`.
pub(super) fn value<T>(
    value_name: &'static str,
    wanted: impl Into<String>,
    parse: impl Fn(&str) -> Option<T> + 'static,
) -> Parser<Option<T>> {
    let wanted = wanted.into();
    Parser::new(OptionSpec { value_name, ..OptionSpec::default() }, move |name, values| {
        let parse = |text: &String| parse(text).ok_or_else(|| invalid(name, text, &wanted));
        values.last().map(parse).transpose()
    })
}

pub(super) fn text<T: for<'a> From<&'a str>>(value_name: &'static str) -> Parser<Option<T>> {
    value(value_name, "text", |text| Some(text.into()))
}

pub(super) fn float(value_name: &'static str) -> Parser<Option<f64>> {
    value(value_name, "a number", |text| text.parse().ok())
}

/// Shares with commas between. They are one value, so a later flag replaces an earlier one.
pub(super) fn levels() -> Parser<Vec<f64>> {
    let shares = |text: &str| text.split(',').map(|share| share.trim().parse().ok()).collect();
    let parser = value("P", "a number such as 0.9, or several such as 0.5,0.9", shares).or("0.9");
    Parser { spec: OptionSpec { takes_array: true, ..parser.spec }, ..parser }
}

pub(super) fn number<T: FromStr + PartialOrd + Display + 'static>(
    range: RangeInclusive<T>,
) -> Parser<Option<T>> {
    let wanted = format!("a number from {} to {}", range.start(), range.end());
    value("N", wanted, move |text| text.parse().ok().filter(|number| range.contains(number)))
}

/// One of the named `choices`, in any letter case.
pub(super) fn choice<T: Copy + 'static>(
    value_name: &'static str,
    choices: &'static [(&'static str, T)],
) -> Parser<Option<T>> {
    let names = Vec::from_iter(choices.iter().map(|(name, _)| *name));
    let find =
        |text: &str| Some(choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(text))?.1);
    value(value_name, names.join(" or "), find).suggesting(&names)
}

pub(super) fn switch() -> Parser<bool> {
    let spec = OptionSpec { arity: Arity::Switch, ..OptionSpec::default() };
    Parser::new(spec, |_, values| Ok(values.last().is_some_and(|value| value == "true")))
}

/// `NAME=VALUE` pairs, which may hold secrets. Of two with one name, the later wins.
pub(super) fn pairs(value_name: &'static str) -> Parser<BTreeMap<String, String>> {
    let spec = OptionSpec { value_name, arity: Arity::Pairs, ..OptionSpec::default() };
    Parser::new(spec, |option, values| {
        let split = |pair: &String| match pair.split_once('=') {
            Some((name, value)) => Ok((name.trim().to_owned(), value.to_owned())),
            None => Err(Error::Usage(format!("a value of --{option} has no `=`; give NAME=VALUE"))),
        };
        values.iter().map(split).collect()
    })
}

/// A length of wall-clock time.
pub(super) fn duration() -> Parser<Option<Duration>> {
    let range = Duration::from_millis(1)..Duration::from_secs(1 << 32);
    value("TIME", "a time of 1ms or more with its unit, such as 100ms, 10s or 7d", move |text| {
        humantime::parse_duration(text).ok().filter(|span| range.contains(span))
    })
}

/// A length of event time. A bare number is seconds, which suits times that are counters.
pub(super) fn event_time(text: &str) -> Option<Duration> {
    let seconds = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    seconds.or_else(|| humantime::parse_duration(text).ok()).filter(|span| span.as_secs() < 1 << 32)
}

/// As [`event_time`], but not zero.
pub(super) fn span(text: &str) -> Option<Duration> {
    event_time(text).filter(|span| !span.is_zero())
}

pub(super) fn emit(text: &str) -> Option<Emit> {
    Some(match text.to_ascii_lowercase().trim() {
        "all" => Emit::All,
        "last" => Emit::Last,
        "anomalies" => Emit::Anomalies,
        "alerts" => Emit::Alerts,
        _ => Emit::Every(fixed_step(text.trim().strip_prefix("every=")?)?),
    })
}

/// Any number of `X` or `COLUMN=X`. A comma does not separate them, as it may be a decimal one.
pub(super) fn limits() -> Parser<Vec<(Option<String>, f64)>> {
    let limit = |text: &str| {
        let (column, limit) = text.rsplit_once('=').unzip();
        let limit = limit.unwrap_or(text).trim().parse().ok().filter(|it: &f64| it.is_finite())?;
        Some((column.map(|column| column.trim().to_owned()), limit))
    };
    value("X", "a number such as 90.5, alone or after COL=", limit).many(Arity::Repeated)
}

/// Months and years have no fixed length, and parse to fractions of a day.
fn fixed_step(text: &str) -> Option<Duration> {
    let is_fixed = |seconds: u64| seconds < 28 * 86_400 || seconds.is_multiple_of(86_400);
    event_time(text).filter(|step| !step.is_zero() && is_fixed(step.as_secs()))
}

/// A resampling step: its length, and its period if it is given in days, weeks, months or years.
pub(super) fn step(text: &str) -> Option<(Duration, Option<Period>)> {
    let (count, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(0));
    let count = count.trim().parse().ok().filter(|count| (1..=100_000).contains(count));
    let period = count.and_then(|count: u32| match unit.trim() {
        "d" | "day" | "days" if count.is_multiple_of(7) => Some(Period::Weeks(count / 7)),
        "d" | "day" | "days" => Some(Period::Days(count)),
        "w" | "wk" | "wks" | "week" | "weeks" => Some(Period::Weeks(count)),
        "M" | "mo" | "month" | "months" => Some(Period::Months(count)),
        "y" | "yr" | "yrs" | "year" | "years" => Some(Period::Months(12 * count)),
        _ => None,
    });
    Some((period.map(Period::length).or_else(|| fixed_step(text))?, period))
}

/// `KIND` or `COLUMN=KIND`.
pub(super) fn aggregate(text: &str) -> Option<(Option<String>, Aggregate)> {
    let (column, kind) = text.rsplit_once('=').unzip();
    let (_, aggregate) =
        AGGREGATES.iter().find(|(name, _)| *name == kind.unwrap_or(text).trim())?;
    Some((column.map(|column| column.trim().to_owned()), *aggregate))
}

pub(super) fn delimiter(text: &str) -> Option<Delimiter> {
    match text.as_bytes() {
        b"tab" | b"\\t" | b"\t" => Some(Delimiter::Byte(b'\t')),
        b"space" | b" " => Some(Delimiter::Spaces(1)),
        [byte] if byte.is_ascii_punctuation() && *byte != b'"' => Some(Delimiter::Byte(*byte)),
        _ => None,
    }
}

/// `HOST:PORT`, from that or from a port alone, which is on the loopback address.
pub(super) fn listen_address(text: &str) -> Option<String> {
    let (host, port) = text.rsplit_once(':').unwrap_or(("", text));
    let (host, port) =
        (if host.is_empty() { "127.0.0.1" } else { host }, port.parse::<u16>().ok()?);
    (!host.contains(':') || host.starts_with('[')).then(|| format!("{host}:{port}"))
}

pub(super) fn host_and_port(text: &str) -> Option<String> {
    text.rsplit_once(':')?.1.parse::<u16>().is_ok().then(|| text.to_owned())
}
