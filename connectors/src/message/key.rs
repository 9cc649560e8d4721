//! The key of a Kafka message: text, a number or a UUID as Java's serialisers write them, or a
//! datum whose schema is in a registry.

use serde::{Deserialize, Serialize};

use super::{Envelope, Registry, Subject, Unread};

/// How the keys of Kafka messages are written. Each is read as text: a number in decimal, and a
/// UUID with its hyphens.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum KeyFormat {
    /// Text, unless the key cannot be printed and has the length of an int, a long or a UUID.
    #[default]
    Auto,
    /// UTF-8, as Java's `StringSerializer` and `UUIDSerializer` write.
    String,
    /// Four bytes, big-endian, as Java's `IntegerSerializer` writes.
    Int,
    /// Eight bytes, big-endian, as Java's `LongSerializer` writes.
    Long,
    /// A UUID, as text or as its sixteen bytes.
    Uuid,
}

/// The format that some `keys` of one topic show. One number may happen to be printable, or to
/// start as Avro does, so the others settle it.
pub(crate) fn detect(keys: &[Vec<u8>], has_registry: bool) -> KeyFormat {
    let keys = || keys.iter().filter(|key| !key.is_empty());
    let shown =
        keys().map(|key| guess(key, has_registry)).find(|format| *format != KeyFormat::String);
    let one_length = keys().zip(keys().skip(1)).all(|(a, b)| a.len() == b.len());
    shown.filter(|_| one_length).unwrap_or_default()
}

/// What one key looks like.
fn guess(key: &[u8], has_registry: bool) -> KeyFormat {
    let is_printable = || {
        str::from_utf8(key).is_ok_and(|text| !text.contains(|c: char| c.is_control() && c != '\t'))
    };
    match key.len() {
        // No schema has the id 0.
        8 | 16 if has_registry && key[0] == 0 && key[1..5] != [0; 4] => KeyFormat::String,
        4 if !is_printable() => KeyFormat::Int,
        8 if !is_printable() => KeyFormat::Long,
        16 if !is_printable() => KeyFormat::Uuid,
        _ => KeyFormat::String,
    }
}

/// Reads the key of a message into `text`. The fields of one with a schema are joined with `/`.
#[inline]
pub(crate) fn read(
    envelope: Envelope<'_>,
    format: KeyFormat,
    registry: Option<&Registry>,
    text: &mut String,
) -> Result<(), Unread> {
    let key = envelope.key.unwrap_or_default();
    let misfit = |wanted: &str| {
        Unread::Malformed(format!(
            "the message key, of {} bytes, is not {wanted}; give --key-format string, int, long or uuid, or name a field with --key",
            key.len()
        ))
    };
    let format = if format == KeyFormat::Auto { guess(key, registry.is_some()) } else { format };
    match (format, key, registry) {
        (_, [], _) => text.clear(),
        (KeyFormat::Int, ..) => {
            *text = i32::from_be_bytes(key.try_into().map_err(|_| misfit("an int"))?).to_string();
        }
        (KeyFormat::Long, ..) => {
            *text = i64::from_be_bytes(key.try_into().map_err(|_| misfit("a long"))?).to_string();
        }
        (KeyFormat::Uuid, ..) if let Ok(bytes) = key.try_into() => {
            *text = format!("{:032x}", u128::from_be_bytes(bytes));
            [20, 16, 12, 8].into_iter().for_each(|place| text.insert(place, '-'));
        }
        (_, [0, _, _, _, _, _, ..], Some(registry)) => {
            let (mut cells, subject) =
                (Vec::new(), Subject { topic: envelope.topic, is_key: true });
            let read =
                registry.fields(key, subject, &mut |_, field| cells.push(field.text().to_owned()));
            read.map_err(|unread| match unread {
                Unread::Malformed(cause) if key.len() == 8 => Unread::Malformed(format!(
                    "{cause}, or give --key-format long if the message key is a Java long"
                )),
                other => other,
            })?;
            *text = cells.join("/");
        }
        _ => str::from_utf8(key).map_err(|_| misfit("UTF-8"))?.clone_into(text),
    }
    Ok(())
}
