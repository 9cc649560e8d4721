//! Flattens a JSON object into fields with dotted paths, without building a tree.

use std::borrow::Cow;
use std::fmt;

use serde::Deserialize;
use serde::de::{Deserializer as _, Error as _, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::{Field, MAX_DEPTH};

/// Calls `visit` with the path and value of each field. An array is a label of its JSON.
pub(super) fn fields(text: &str, visit: &mut impl FnMut(&str, Field<'_>)) -> Result<(), String> {
    object(text, "", 0, visit).map_err(|error| {
        let cause = error.to_string();
        let cause = cause.rsplit_once(" at line ").map_or(&*cause, |(cause, _)| cause);
        let cause = &cause[..cause.floor_char_boundary(120)];
        format!("this is not a JSON object ({cause}); write each record as one, on one line")
    })
}

/// The items of an array.
pub(super) fn items(text: &str) -> Option<Vec<&str>> {
    let items: Vec<&RawValue> = serde_json::from_str(text).ok()?;
    Some(items.into_iter().map(RawValue::get).collect())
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
                Some(b'{') => {
                    object(text, &path, self.depth + 1, self.visit).map_err(A::Error::custom)?
                }
                Some(b'"') if text.contains('\\') => {
                    let Text(text) = serde_json::from_str(text).map_err(A::Error::custom)?;
                    (self.visit)(&path, Field::Text(&text));
                }
                Some(b'"') => (self.visit)(&path, Field::Text(&text[1..text.len() - 1])),
                Some(b'n') => (self.visit)(&path, Field::Null),
                Some(b't' | b'f' | b'[') => (self.visit)(&path, Field::Label(text)),
                _ => (self.visit)(&path, Field::Number(text)),
            }
        }
        Ok(())
    }
}
