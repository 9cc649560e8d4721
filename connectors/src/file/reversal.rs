//! Stores an input that runs newest first in a temporary file, and hands it back from its end.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};

use super::Chunk;
use crate::syntax::{count_lines, record_end};

#[derive(Debug)]
pub(super) struct Reversal {
    file: File,
    /// The first line and the length of each block in the file.
    blocks: Vec<(u64, usize)>,
    /// What is left of the latest block taken from it, and the line and start of each record there.
    text: Vec<u8>,
    starts: Vec<(u64, usize)>,
    /// Whether the whole input has been stored.
    pub(super) complete: bool,
    /// The count that stands in for the number of the next line.
    pub(super) line: u64,
}

impl Reversal {
    pub(super) fn new(line: u64) -> io::Result<Reversal> {
        let (blocks, text, starts) = Default::default();
        Ok(Reversal { file: tempfile::tempfile()?, blocks, text, starts, complete: false, line })
    }

    pub(super) fn store(&mut self, mut chunk: Chunk) -> io::Result<()> {
        if !chunk.text.ends_with(b"\n") {
            chunk.text.push(b'\n');
        }
        self.blocks.push((chunk.line, chunk.text.len()));
        self.file.write_all(&chunk.text)
    }

    /// The last records that have not been taken, up to about `most` lines of them.
    pub(super) fn take(&mut self, most: usize, delimiter: Option<u8>) -> io::Result<Option<Chunk>> {
        if self.starts.is_empty() {
            let Some((mut line, length)) = self.blocks.pop() else { return Ok(None) };
            let start = self.file.seek(SeekFrom::End(-(length as i64)))?;
            self.text.resize(length, 0);
            self.file.read_exact(&mut self.text)?;
            self.file.set_len(start)?;
            let mut at = 0;
            while let Some(length) = record_end(&self.text[at..], delimiter, false) {
                self.starts.push((line, at));
                (line, at) = (line + count_lines(&self.text[at..at + length]), at + length);
            }
        }
        let &(last_line, last_start) = self.starts.last().unwrap_or(&(0, 0));
        let end_line = last_line + count_lines(&self.text[last_start..]);
        let first = self.starts.partition_point(|(line, _)| line + (most as u64) < end_line);
        let first = first.min(self.starts.len() - 1);
        let (line, start) = self.starts[first];
        self.starts.truncate(first);
        let text = self.text.split_off(start);
        self.line += count_lines(&text);
        Ok(Some(Chunk { line, text, reversed: true, ..Chunk::default() }))
    }
}
