//! Checks the sizes that a Parquet file states, before the parquet crate believes them.
//!
//! That crate allocates what a header asks for, and builds a schema by recursion. This reads just
//! enough of Thrift's compact protocol to refuse what would exhaust the memory or the stack.

use crate::message::MAX_DEPTH;
use crate::syntax::MAX_COLUMNS;

/// The name of the thread that reads a Parquet file. A panic there is reported as a damaged file.
pub const PARQUET_THREAD: &str = "parquet";

/// The most row groups times columns.
const MAX_CHUNKS: u64 = 500_000;

const I32: u8 = 5;
const LIST: u8 = 9;
const STRUCT: u8 = 12;

struct Thrift<'a>(&'a [u8]);

impl Thrift<'_> {
    fn byte(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    fn varint(&mut self) -> Option<u64> {
        let mut number = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(number);
            }
        }
        None
    }

    /// A number that must not be negative.
    fn size(&mut self) -> Option<u64> {
        self.varint().filter(|zigzag| zigzag & 1 == 0).map(|zigzag| zigzag >> 1)
    }

    /// The number and the type of the field after the one numbered `last`. Type 0 ends a struct.
    fn field(&mut self, last: u64) -> Option<(u64, u8)> {
        let byte = self.byte()?;
        let number =
            if byte >> 4 == 0 && byte != 0 { self.size()? } else { last + u64::from(byte >> 4) };
        Some((number, byte & 15))
    }

    /// The length of a list, and the type of its items.
    fn list(&mut self) -> Option<(u64, u8)> {
        let byte = self.byte()?;
        let length = if byte >> 4 == 15 { self.varint()? } else { u64::from(byte >> 4) };
        (length <= self.0.len() as u64).then_some((length, byte & 15))
    }

    fn skip(&mut self, kind: u8, depth: usize) -> Option<()> {
        let length = match kind {
            _ if depth > MAX_DEPTH => return None,
            1 | 2 => 0,
            3 => 1,
            4..=6 => self.varint().map(|_| 0)?,
            7 => 8,
            8 => self.varint()?,
            LIST | 10 => {
                let (length, kind) = self.list()?;
                (0..length).try_for_each(|_| self.skip(kind.max(3), depth + 1)).map(|()| 0)?
            }
            STRUCT => self.fields(|thrift, _, kind| thrift.skip(kind, depth + 1)).map(|()| 0)?,
            _ => return None,
        };
        self.0 = self.0.get(usize::try_from(length).ok()?..)?;
        Some(())
    }

    /// Has `read` move past each field of a struct, given its number and type.
    fn fields(&mut self, mut read: impl FnMut(&mut Self, u64, u8) -> Option<()>) -> Option<()> {
        let mut last = 0;
        while let (number, kind @ 1..) = self.field(last)? {
            read(self, number, kind)?;
            last = number.min(u64::from(u16::MAX));
        }
        Some(())
    }

    /// Moves past a schema, and returns its number of elements and how deep they nest.
    fn schema(&mut self) -> Option<(u64, usize)> {
        let ((length, _), mut open, mut deepest) = (self.list()?, Vec::<u64>::new(), 0);
        for _ in 0..length {
            let mut children = 0;
            self.fields(|thrift, number, kind| match (number, kind) {
                (5, I32) => {
                    thrift.size().filter(|count| *count <= length).map(|count| children = count)
                }
                _ => thrift.skip(kind, 0),
            })?;
            open.last_mut().into_iter().for_each(|left| *left -= 1);
            open.extend((children > 0).then_some(children));
            deepest = deepest.max(open.len());
            while open.pop_if(|left| *left == 0).is_some() {}
        }
        Some((length, deepest))
    }
}

/// Checks the `footer` of a Parquet file.
///
/// # Errors
/// Why it is refused, with the way out.
pub fn check_parquet_footer(footer: &[u8]) -> Result<(), String> {
    let (mut elements, mut depth, mut longest) = (0, 0, 0);
    let read = Thrift(footer).fields(|thrift, number, kind| match (number, kind) {
        (2, LIST) => thrift
            .schema()
            .map(|found| (elements, depth) = (found.0.max(elements), found.1.max(depth))),
        (4, LIST) => {
            longest = Thrift(thrift.0).list()?.0.max(longest);
            thrift.skip(kind, 0)
        }
        _ => thrift.skip(kind, 0),
    });
    if elements > MAX_COLUMNS as u64 + 1 {
        Err(format!("there are over {MAX_COLUMNS} columns; use a row for each key"))
    } else if depth > MAX_DEPTH {
        Err(format!("its columns nest over {MAX_DEPTH} deep; write flat ones"))
    } else if longest * elements.saturating_sub(1).max(1) > MAX_CHUNKS {
        Err(format!(
            "its row groups times its columns are over {MAX_CHUNKS}; write larger row groups"
        ))
    } else {
        read.ok_or_else(|| "its footer is damaged; write it again".to_owned())
    }
}

/// Whether the page with this `header` is a dictionary, and the larger of its packed and unpacked sizes.
#[cfg(feature = "parquet")]
pub(super) fn page_size(header: &[u8]) -> Option<(bool, u64)> {
    let mut thrift = Thrift(header);
    let mut next = |number: u64| {
        thrift.field(number - 1).filter(|it| *it == (number, I32)).and_then(|_| thrift.size())
    };
    Some((next(1)? == 2, next(2)?.max(next(3)?)))
}
