//! Records that name their own fields: JSON, Influx line protocol, a bare number, or a message whose
//! schema is in a registry.
//!
//! Each is known by its first bytes, so one topic or file may mix them.

pub mod influx;
pub(crate) mod json;
pub(crate) mod key;
pub(crate) mod nested;
#[cfg_attr(not(feature = "kafka"), path = "registry/absent.rs")]
mod registry;

use std::borrow::Cow;

pub use self::key::KeyFormat;
use self::nested::Arrival;
pub use self::nested::Nesting;
pub use self::registry::Registry;
use crate::cell::Cell;
use crate::syntax::MAX_RECORD;
use crate::{Choices, Decimal, Error, Missing};

/// The deepest nesting of objects.
pub(crate) const MAX_DEPTH: usize = 16;
/// The most bytes that one message may grow to, as flat records or as JSON.
const MAX_UNNESTED: usize = 64 << 20;
const NOT_UTF8: &str = "this record is not UTF-8; send it in UTF-8";

/// The value of one field.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Field<'a> {
    /// None.
    Null,
    /// A string, which may spell a number in any way.
    Text(&'a str),
    /// A number with a decimal point.
    Number(&'a str),
    /// Something that is forecast only on request, such as a tag.
    Label(&'a str),
    /// An array, as JSON.
    List(&'a str),
}

impl<'a> Field<'a> {
    #[inline]
    pub(crate) fn text(self) -> &'a str {
        match self {
            Field::Null => "",
            Field::Text(text) | Field::Number(text) | Field::Label(text) | Field::List(text) => {
                text
            }
        }
    }

    fn to_json(self) -> Cow<'a, str> {
        match self {
            Field::Null => "null".into(),
            Field::Number(text) if text.parse().is_ok_and(f64::is_finite) => text.into(),
            Field::List(text) | Field::Label(text @ ("true" | "false")) => text.into(),
            other => serde_json::Value::from(other.text()).to_string().into(),
        }
    }
}

/// Why a record has no fields.
#[derive(Debug)]
pub(crate) enum Unread {
    /// It is bad, for this cause.
    Malformed(String),
    /// It may be good, but something else has failed.
    #[cfg_attr(not(feature = "kafka"), expect(dead_code, reason = "only a registry can fail"))]
    Failed(Error),
}

/// What Kafka keeps beside a message's body.
#[derive(Clone, Copy, Debug, Default)]
pub struct Envelope<'a> {
    /// Its topic, which is empty for a record of a file.
    pub topic: &'a str,
    /// Its key.
    pub key: Option<&'a [u8]>,
    /// Its timestamp, in milliseconds.
    pub timestamp: Option<i64>,
}

/// Where a datum was found, which tells a registry where to look for its schema.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Subject<'a> {
    pub(crate) topic: &'a str,
    pub(crate) is_key: bool,
}

/// Whether a line is a comment of Influx line protocol, and not a spreadsheet's `#N/A` or `#DIV/0!`.
#[inline]
fn is_comment(line: &[u8]) -> bool {
    let is_error = |rest: &[u8]| {
        rest.first().is_some_and(u8::is_ascii_uppercase)
            && rest.iter().all(|byte| byte.is_ascii_uppercase() || b"/!?0".contains(byte))
    };
    line.trim_ascii().strip_prefix(b"#").is_some_and(|rest| !is_error(rest))
}

fn is_json(text: &[u8]) -> bool {
    let parses = |text: &str| serde_json::from_str::<serde::de::IgnoredAny>(text).is_ok();
    str::from_utf8(text).is_ok_and(|text| parses(text) || parses(&json::quote_non_finite(text)))
}

/// The JSON documents of a message: its lines, or the whole.
pub(crate) fn documents<'a>(
    body: &'a [u8],
    topic: &str,
    choices: &Choices,
) -> Result<Vec<Cow<'a, str>>, Unread> {
    if body.len() > MAX_RECORD || body.starts_with(&[0]) {
        let mut object = "{".to_owned();
        fields(body, topic, choices.for_messages(), &mut |name, field| {
            push_json(&mut object, name, field)
        })?;
        return Ok(vec![(object + "}").into()]);
    }
    let text =
        str::from_utf8(body).map_err(|_| Unread::Malformed(NOT_UTF8.to_owned()))?.trim_ascii();
    let is_whole = !text.contains('\n') || is_json(text.as_bytes());
    let lines = text.lines().filter(|line| !line.trim_ascii().is_empty()).map(Cow::from);
    Ok(if is_whole { vec![text.into()] } else { lines.collect() })
}

/// Appends a field to an `object` of JSON whose `{` has been written.
fn push_json(object: &mut String, name: &str, field: Field<'_>) {
    json::push_field(object, name, &field.to_json());
}

/// The flat records of a message whose documents have this `nesting`.
pub(crate) fn unnested(
    body: &[u8],
    envelope: Envelope<'_>,
    nesting: &Nesting,
    choices: &Choices,
) -> Result<Vec<String>, Unread> {
    let (mut records, mut size) = (Vec::new(), 0);
    let arrival = Some(Arrival { timestamp: envelope.timestamp });
    for document in documents(body, envelope.topic, choices)? {
        let mut keep = |record: &str| {
            records.push(record.to_owned());
            size += record.len();
            if size > MAX_UNNESTED {
                Err("its records come to over 64 MiB".to_owned())
            } else {
                Ok(())
            }
        };
        let read = match document.starts_with(['{', '[']) {
            true => nesting.unnest(&document, arrival, &mut keep).map(drop),
            false => keep(&document),
        };
        read.map_err(|cause| {
            Unread::Malformed(format!(
                "this message cannot be taken apart ({cause}); mend it, or send less in each"
            ))
        })?;
    }
    Ok(records)
}

/// Calls `visit` with each record of a message: the items of an array, its lines, or the whole.
#[inline]
pub(crate) fn each_record<E>(
    body: &[u8],
    mut visit: impl FnMut(&[u8]) -> Result<(), E>,
) -> Result<(), E> {
    let text = body.trim_ascii();
    let is_whole = body.len() > MAX_RECORD || body.starts_with(&[0]);
    if text.starts_with(b"[")
        && !is_whole
        && let Ok(array) = str::from_utf8(text).map(json::quote_non_finite)
        && let Ok(items @ [_, ..]) = json::items(&array).as_deref()
    {
        return items.iter().try_for_each(|item| visit(item.as_bytes()));
    }
    if is_whole || memchr::memchr(b'\n', text).is_none() && !is_comment(text) || is_json(text) {
        return visit(body);
    }
    text.split(|byte| *byte == b'\n')
        .filter(|line| !line.trim_ascii().is_empty() && !is_comment(line))
        .try_for_each(visit)
}

/// Calls `visit` with the path and value of each field of `record`.
#[inline]
pub(crate) fn fields(
    record: &[u8],
    topic: &str,
    (missing, registry): (&Missing, Option<&Registry>),
    visit: &mut impl FnMut(&str, Field<'_>),
) -> Result<(), Unread> {
    let malformed = |cause: &str| Unread::Malformed(cause.to_owned());
    if record.len() > MAX_RECORD {
        return Err(malformed("this record is over 1 MiB long; send fewer observations at a time"));
    }
    if record.starts_with(&[0]) {
        return registry
            .ok_or_else(|| {
                malformed("this is binary; if it is Avro or Protobuf, give --schema-registry URL")
            })?
            .fields(record, Subject { topic, is_key: false }, visit);
    }
    let text = str::from_utf8(record).map_err(|_| malformed(NOT_UTF8))?.trim_ascii();
    if text.starts_with(['{', '[']) {
        return json::fields(text, visit).map_err(Unread::Malformed);
    }
    let bare = text.strip_prefix('"').and_then(|text| text.strip_suffix('"')).unwrap_or(text);
    if missing.read(bare, Decimal::Plain) != Cell::Text {
        visit("value", Field::Text(bare));
        return Ok(());
    }
    influx::fields(text, visit).ok_or_else(|| {
        malformed("this is not JSON, a number or Influx line protocol; write it as one of them")
    })
}
