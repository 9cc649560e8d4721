//! Records that name their own fields: JSON, Influx line protocol, Avro, or a bare number.
//!
//! Each is known by its first bytes, so one topic or file may mix them.

pub mod influx;
mod json;
pub(crate) mod key;
#[cfg_attr(not(feature = "kafka"), path = "registry/absent.rs")]
mod registry;

pub use self::key::KeyFormat;
pub use self::registry::Registry;
use crate::cell::Cell;
use crate::syntax::MAX_RECORD;
use crate::{Decimal, Error, Missing};

/// The deepest nesting of objects.
pub(crate) const MAX_DEPTH: usize = 16;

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
}

impl<'a> Field<'a> {
    #[inline]
    pub(crate) fn text(self) -> &'a str {
        match self {
            Field::Null => "",
            Field::Text(text) | Field::Number(text) | Field::Label(text) => text,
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

/// Where an Avro datum was found, which tells a registry where to look for its schema.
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
        && let Some(items) =
            str::from_utf8(text).ok().and_then(json::items).filter(|items| !items.is_empty())
    {
        return items.into_iter().try_for_each(|item| visit(item.as_bytes()));
    }
    let is_json = || serde_json::from_slice::<serde::de::IgnoredAny>(text).is_ok();
    if is_whole || memchr::memchr(b'\n', text).is_none() && !is_comment(text) || is_json() {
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
            .ok_or_else(|| malformed("this is binary; if it is Avro, give --schema-registry URL"))?
            .fields(record, Subject { topic, is_key: false }, visit);
    }
    let text = str::from_utf8(record)
        .map_err(|_| malformed("this record is not UTF-8; send it in UTF-8"))?
        .trim_ascii();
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
