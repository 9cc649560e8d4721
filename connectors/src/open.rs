//! Opens a file or stdin as UTF-8 text, whether or not it is compressed.

use std::fs::File;
use std::io::{self, BufReader, Cursor, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::{Endpoint, Error};

pub(crate) type Text = Box<dyn Read + Send>;

/// The bytes of `endpoint`, and their number if it is a regular file.
pub(crate) fn open(endpoint: &Endpoint) -> Result<(Text, Option<u64>), Error> {
    let Endpoint::File(path) = endpoint else { return Ok((Box::new(io::stdin()), None)) };
    let fail = |error: io::Error| {
        Error::Failed(format!("cannot read {endpoint}: {error}; check the path"))
    };
    let file = File::open(path).map_err(fail)?;
    let metadata = file.metadata().map_err(fail)?;
    if metadata.is_dir() {
        return Err(Error::Failed(format!("{endpoint} is a folder; name a file in it")));
    }
    Ok((Box::new(file), metadata.is_file().then_some(metadata.len())))
}

/// Undoes gzip and UTF-16, and drops a byte order mark. `read` counts the bytes taken from `raw`.
pub(crate) fn as_text(raw: Text, read: Arc<AtomicU64>) -> io::Result<Text> {
    let (start, mut text) = peek(Box::new(Counted { inner: raw, read }))?;
    let mut start = start;
    if start.starts_with(b"\x1f\x8b") {
        let compressed = BufReader::with_capacity(1 << 16, text);
        (start, text) = peek(Box::new(flate2::bufread::MultiGzDecoder::new(compressed)))?;
    }
    let kind = match start[..] {
        [0xef, 0xbb, 0xbf, ..] | [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => {
            let mut builder = encoding_rs_io::DecodeReaderBytesBuilder::new();
            return Ok(Box::new(builder.utf8_passthru(true).strip_bom(true).build(text)));
        }
        [b'P', b'K', 3, 4] => "a zip archive or a spreadsheet",
        [0xd0, 0xcf, 0x11, 0xe0] => "a spreadsheet",
        [b'P', b'A', b'R', b'1'] => "Parquet",
        [0x28, 0xb5, 0x2f, 0xfd] | [0xfd, b'7', b'z', b'X'] => "compressed, but not with gzip",
        _ => return Ok(text),
    };
    Err(io::Error::other(format!("it is {kind}")))
}

/// The first four bytes, and the whole.
fn peek(mut text: Text) -> io::Result<(Vec<u8>, Text)> {
    let mut start = Vec::new();
    text.by_ref().take(4).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(text))))
}

struct Counted {
    inner: Text,
    read: Arc<AtomicU64>,
}

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.inner.read(buffer)?;
        self.read.fetch_add(count as u64, Ordering::Relaxed);
        Ok(count)
    }
}
