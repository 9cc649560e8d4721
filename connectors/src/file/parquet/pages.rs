//! Gives the pages of one column of a row group, and refuses those that would take too much memory.

use std::fs::File;
use std::io::Read;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::serialized_reader::SerializedPageReader;

use crate::file::open::Meter;
use crate::file::parquet_limits::page_size;

/// The most bytes in the current page and the dictionary of every column.
const MAX_HELD: u64 = 256 << 20;
/// The most values in a page, and in a dictionary.
const MAX_VALUES: u32 = 1 << 26;
const MAX_DICTIONARY: u32 = 1 << 22;

fn refuse<T>(cause: &str) -> Result<T> {
    Err(ParquetError::General(cause.to_owned()))
}

pub(super) struct Pages(SerializedPageReader<Checked>);

/// A file in which each read that has no length is of a page's header.
struct Checked {
    file: Arc<File>,
    meter: Meter,
    /// The bytes of all the columns' pages, and of this one's latest data page.
    held: Arc<AtomicU64>,
    own: AtomicU64,
}

impl Pages {
    /// Those of a `chunk` with so many `rows`. The columns of a row group share what is `held`.
    pub(super) fn new(
        file: &Arc<File>,
        (chunk, rows): (&ColumnChunkMetaData, usize),
        (meter, held): (&Meter, &Arc<AtomicU64>),
    ) -> Result<Pages> {
        let (file, meter, held) = (file.clone(), meter.clone(), held.clone());
        let checked = Arc::new(Checked { file, meter, held, own: AtomicU64::default() });
        SerializedPageReader::new(checked, chunk, rows, None).map(Pages)
    }
}

impl Length for Checked {
    fn len(&self) -> u64 {
        self.file.len()
    }
}

impl ChunkReader for Checked {
    type T = <File as ChunkReader>::T;

    fn get_read(&self, start: u64) -> Result<Self::T> {
        let mut header = Vec::new();
        self.file.get_read(start)?.take(32).read_to_end(&mut header)?;
        let Some((is_dictionary, size)) = page_size(&header).filter(|(_, size)| *size < 1 << 32)
        else {
            return refuse("a page's header is damaged");
        };
        if !is_dictionary {
            self.held.fetch_sub(self.own.swap(size, Ordering::Relaxed), Ordering::Relaxed);
        }
        if self.held.fetch_add(size, Ordering::Relaxed) + size > MAX_HELD {
            return refuse(
                "one page of each column takes over 256 MiB; write smaller pages or row groups",
            );
        }
        self.file.get_read(start)
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes> {
        self.file.get_bytes(start, length).inspect(|bytes| self.meter.add(bytes.len()))
    }
}

impl Iterator for Pages {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Result<Page>> {
        self.get_next_page().transpose()
    }
}

impl PageReader for Pages {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        match self.0.get_next_page()? {
            Some(Page::DictionaryPage { num_values, buf, .. })
                if num_values > MAX_DICTIONARY || num_values as usize > 8 * buf.len() =>
            {
                refuse(
                    "a dictionary has over 4 million values, or more than it holds; write the file again",
                )
            }
            Some(page) if page.num_values() > MAX_VALUES => {
                refuse("a page has over 67 million values; write smaller pages")
            }
            page => Ok(page),
        }
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        self.0.peek_next_page()
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.0.skip_next_page()
    }
}
