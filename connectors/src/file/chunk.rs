//! What a reader hands on.

use serde::{Deserialize, Serialize};

use crate::Syntax;

/// Whole records, as they were read.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Chunk {
    /// The number of the first line, from 1.
    pub line: u64,
    #[serde(with = "serde_bytes")]
    pub(crate) text: Vec<u8>,
    pub(crate) before: Before,
    /// Whether they are to be taken from the last to the first.
    pub(crate) reversed: bool,
    /// The source of their origins, which tells their file and what its positions count.
    pub(crate) source: u64,
    /// Their file, if the input is several.
    pub(crate) part: Option<Box<Part>>,
}

/// The line that was handed on before a chunk.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Before {
    pub(crate) line: Vec<u8>,
    pub(crate) part: Option<Box<Part>>,
}

/// One of several files.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Part {
    pub(crate) name: String,
    pub(crate) syntax: Syntax,
    /// The columns that its path gives each of its records, with their text.
    pub(crate) columns: Vec<(String, String)>,
}

impl Chunk {
    /// Records that start at line 1.
    pub fn of(text: Vec<u8>) -> Chunk {
        Chunk { line: 1, text, ..Chunk::default() }
    }
}

/// What a [`Reader`](super::Reader) has to give.
#[derive(Debug)]
pub enum Poll {
    /// The next records.
    Ready(Chunk),
    /// Nothing yet. The calling thread is unparked when there may be.
    Pending,
    /// The input has ended.
    End,
}

impl Poll {
    /// Has the caller come back at once.
    pub(super) fn again() -> Poll {
        std::thread::current().unpark();
        Poll::Pending
    }
}
