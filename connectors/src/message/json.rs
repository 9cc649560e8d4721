//! Flattens a JSON object into fields with dotted paths, without building a tree.

use std::borrow::Cow;
use std::fmt;

use serde::Deserialize;
use serde::de::{Deserializer as _, Error as _, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

use super::{Field, MAX_DEPTH};

/// The most items of a list, or fields of an object, that are held at once.
pub(super) const MAX_ITEMS: usize = 4_000_000;
/// The longest path to an object, in bytes.
pub(super) const MAX_PATH: usize = 1024;

/// Calls `visit` with the path and value of each field. It may start again from the first.
pub(crate) fn fields(text: &str, visit: &mut impl FnMut(&str, Field<'_>)) -> Result<(), String> {
    let read = object(text, "", 0, visit).or_else(|error| match quote_non_finite(text) {
        Cow::Owned(mended) => object(&mended, "", 0, visit),
        Cow::Borrowed(_) => Err(error),
    });
    read.map_err(|error| {
        format!(
            "this is not a JSON object ({}); write each record as one, on one line",
            cause(&error)
        )
    })
}

/// What went wrong, without its place in the text.
fn cause(error: &serde_json::Error) -> String {
    let cause = error.to_string();
    let cause = cause.rsplit_once(" at line ").map_or(&*cause, |(cause, _)| cause);
    cause[..cause.floor_char_boundary(120)].to_owned()
}

/// Quotes each bare `NaN` and `Infinity`, which Python writes and JSON does not allow.
pub(crate) fn quote_non_finite(text: &str) -> Cow<'_, str> {
    let (bytes, mut mended, mut copied, mut at) = (text.as_bytes(), String::new(), 0, 0);
    let mut in_string = false;
    while let Some(&byte) = bytes.get(at) {
        let is_word = |byte: &&u8| byte.is_ascii_alphabetic() || b"+-".contains(byte);
        let length = if in_string { 0 } else { bytes[at..].iter().take_while(is_word).count() };
        if length > 0 && text[at..at + length].parse::<f64>().is_ok() {
            mended.extend([&text[copied..at], "\"", &text[at..at + length], "\""]);
            copied = at + length;
        }
        in_string ^= byte == b'"';
        at += length.max(1 + usize::from(in_string && byte == b'\\'));
    }
    if copied == 0 { text.into() } else { (mended + &text[copied..]).into() }
}

/// Whether the brackets of a `text` nest deeper than any record and the path to it may.
pub(crate) fn is_too_deep(text: &[u8]) -> bool {
    let (mut depth, mut in_string, mut bytes) = (0_usize, false, text.iter());
    while let Some(byte) = bytes.next().filter(|_| depth <= 4 * MAX_DEPTH) {
        match byte {
            b'"' => in_string = !in_string,
            b'\\' if in_string => _ = bytes.next(),
            b'[' | b'{' if !in_string => depth += 1,
            b']' | b'}' if !in_string => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    depth > 4 * MAX_DEPTH
}

/// The text of each item of an array.
pub(crate) fn items(text: &str) -> Result<Vec<&str>, String> {
    parts(text, Parts(|_, value| value))
}

/// The name and the text of each field of an object.
pub(super) fn entries(text: &str) -> Result<Vec<(Cow<'_, str>, &str)>, String> {
    parts(text, Parts(|name, value| (name, value)))
}

/// The text of a string, or else the `value` as it is.
pub(super) fn unquoted(value: &str) -> Cow<'_, str> {
    let text = value.starts_with('"').then(|| serde_json::from_str::<Text<'_>>(value).ok());
    text.flatten().map_or(value.into(), |text| text.0)
}

/// Appends a field to an object whose `{` has been written. Its `value` is JSON.
pub(super) fn push_field(object: &mut String, name: &str, value: &str) {
    if !object.is_empty() && !object.ends_with('{') {
        object.push(',');
    }
    if name.bytes().any(|byte| byte < b' ' || b"\"\\".contains(&byte)) {
        object.push_str(&serde_json::Value::from(name).to_string());
    } else {
        object.extend(["\"", name, "\""]);
    }
    object.extend([":", value]);
}

fn parts<'a, T>(text: &'a str, visitor: Parts<'a, T>) -> Result<Vec<T>, String> {
    let mut deserializer = serde_json::Deserializer::from_str(text);
    let parts = deserializer.deserialize_any(visitor);
    parts.and_then(|parts| deserializer.end().map(|()| parts)).map_err(|error| cause(&error))
}

/// Collects what its function makes of each name and value. An item of an array has an empty name.
struct Parts<'a, T>(fn(Cow<'a, str>, &'a str) -> T);

impl<'de, T> Parts<'de, T> {
    fn collect<E: serde::de::Error>(
        self,
        mut next: impl FnMut() -> Result<Option<(Text<'de>, &'de RawValue)>, E>,
    ) -> Result<Vec<T>, E> {
        let mut all = Vec::new();
        while let Some((Text(name), value)) = next()? {
            if all.len() == MAX_ITEMS {
                return Err(E::custom("a list has over 4 million items"));
            }
            all.push(self.0(name, value.get()));
        }
        Ok(all)
    }
}

impl<'de, T> Visitor<'de> for Parts<'de, T> {
    type Value = Vec<T>;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("an object or an array")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Vec<T>, A::Error> {
        self.collect(|| map.next_entry())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Vec<T>, A::Error> {
        self.collect(|| Ok(list.next_element()?.map(|item| (Text("".into()), item))))
    }
}

fn object(
    text: &str,
    prefix: &str,
    depth: usize,
    visit: &mut impl FnMut(&str, Field<'_>),
) -> serde_json::Result<()> {
    let mut deserializer = serde_json::Deserializer::from_str(text);
    deserializer.deserialize_map(Fields { prefix, depth, visit })?;
    deserializer.end()
}

#[derive(Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

struct Fields<'a, F> {
    prefix: &'a str,
    depth: usize,
    visit: &'a mut F,
}

impl<'de, F: FnMut(&str, Field<'_>)> Visitor<'de> for Fields<'_, F> {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        while let Some((Text(name), value)) = map.next_entry::<Text<'de>, &'de RawValue>()? {
            let path =
                if self.depth == 0 { name } else { format!("{}.{name}", self.prefix).into() };
            let text = value.get();
            match text.as_bytes().first() {
                Some(b'{') if self.depth == MAX_DEPTH => {
                    return Err(A::Error::custom(format!("it nests over {MAX_DEPTH} deep")));
                }
                Some(b'{') if path.len() > MAX_PATH => {
                    return Err(A::Error::custom(format!("a name is over {MAX_PATH} bytes long")));
                }
                Some(b'{') => {
                    object(text, &path, self.depth + 1, self.visit).map_err(A::Error::custom)?
                }
                Some(b'"') if text.contains('\\') => {
                    let Text(text) = serde_json::from_str(text).map_err(A::Error::custom)?;
                    (self.visit)(&path, Field::Text(&text));
                }
                Some(b'"') => (self.visit)(&path, Field::Text(&text[1..text.len() - 1])),
                Some(b'n') => (self.visit)(&path, Field::Null),
                Some(b't' | b'f') => (self.visit)(&path, Field::Label(text)),
                Some(b'[') => (self.visit)(&path, Field::List(text)),
                _ => (self.visit)(&path, Field::Number(text)),
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_bare_words_that_are_numbers_are_quoted() {
        let text = r#"{"NaN":NaN,"é\"inf":[-Infinity,inf,null,true,-1e-5],"c":"a NaN"}"#;
        let mended = r#"{"NaN":"NaN","é\"inf":["-Infinity","inf",null,true,-1e-5],"c":"a NaN"}"#;
        assert_eq!(quote_non_finite(text), mended);
    }
}
