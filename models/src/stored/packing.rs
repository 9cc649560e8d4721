//! Takes the numbers out of a padded buffer, and puts them back.

use std::fmt;

use serde::de::value::SeqAccessDeserializer;
use serde::de::{SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// One string of bytes, which serde copies far faster than a list.
pub(crate) struct Bytes(pub(crate) Vec<u8>);

/// Numbers as such a string, in little-endian order.
#[derive(Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Numbers(Bytes);

impl Numbers {
    /// The `spans` end to end. There is room for `capacity` numbers from the start.
    pub(crate) fn pack<'a>(capacity: usize, spans: impl IntoIterator<Item = &'a [f64]>) -> Numbers {
        let mut numbers = Vec::with_capacity(capacity);
        for span in spans {
            numbers.extend(span.iter().map(|number| number.to_le_bytes()));
        }
        Numbers(Bytes(numbers.into_flattened()))
    }

    /// The numbers, in order.
    pub(crate) fn iter(&self) -> impl ExactSizeIterator<Item = f64> {
        self.0.0.as_chunks().0.iter().map(|bytes| f64::from_le_bytes(*bytes))
    }

    /// A function that fills each span it is given with the next numbers. If there are not `count`
    /// numbers, there is none.
    pub(crate) fn unpack(&self, count: usize) -> Option<impl FnMut(&mut [f64])> {
        let mut rest = self.0.0.as_chunks().0;
        (rest.len() == count).then_some(move |span: &mut [f64]| {
            let own = rest.split_off(..span.len()).unwrap_or_default();
            span.iter_mut().zip(own).for_each(|(to, bytes)| *to = f64::from_le_bytes(*bytes));
        })
    }
}

impl Serialize for Bytes {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(&self.0)
    }
}

impl<'de> Deserialize<'de> for Bytes {
    fn deserialize<D: Deserializer<'de>>(stored: D) -> Result<Bytes, D::Error> {
        stored.deserialize_byte_buf(BytesVisitor).map(Bytes)
    }
}

struct BytesVisitor;

impl<'de> Visitor<'de> for BytesVisitor {
    type Value = Vec<u8>;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("bytes")
    }

    fn visit_bytes<E>(self, bytes: &[u8]) -> Result<Vec<u8>, E> {
        Ok(bytes.to_vec())
    }

    fn visit_byte_buf<E>(self, bytes: Vec<u8>) -> Result<Vec<u8>, E> {
        Ok(bytes)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, bytes: A) -> Result<Vec<u8>, A::Error> {
        Vec::deserialize(SeqAccessDeserializer::new(bytes))
    }
}

/// The number of elements on and below the diagonal of a square matrix, unless that overflows.
pub(crate) fn triangle(size: usize) -> Option<usize> {
    Some(size.checked_mul(size.checked_add(1)?)? / 2)
}
