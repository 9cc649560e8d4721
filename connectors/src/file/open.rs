//! Opens a file or stdin as lines of text, however it is packed.

use std::fs::File;
use std::io::{self, BufReader, Cursor, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::{Items, workbook};
use crate::{Choices, Endpoint, Error};

/// Gzip may unpack to this many bytes, and beyond that to [`MAX_RATIO`] times its own size.
const GRACE: u64 = 64 << 20;
const MAX_RATIO: u64 = 500;

pub(super) type Text = Box<dyn Read + Send>;

/// The bytes of `endpoint`, and their number if it is a regular file.
pub(super) fn open(endpoint: &Endpoint) -> Result<(Text, Option<u64>), Error> {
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

/// The lines of `raw`, and whether they are the items of some JSON. `read` counts the bytes taken.
pub(super) fn as_text(
    raw: Text,
    read: Arc<AtomicU64>,
    choices: &Choices,
) -> io::Result<(Text, bool)> {
    let marked = |start: &[u8]| start.len() >= 4 || start.ends_with(b"\n");
    let (mut start, mut text) = peek(Box::new(Counted { inner: raw, read: read.clone() }), marked)?;
    if start.starts_with(b"\x1f\x8b") {
        let inner =
            Box::new(flate2::bufread::MultiGzDecoder::new(BufReader::with_capacity(1 << 16, text)));
        (start, text) = peek(Box::new(Unpacked { inner, packed: read, unpacked: 0 }), marked)?;
    }
    let refuse = |cause: &str| Err(io::Error::other(cause));
    let encoding = match start[..] {
        [b'P', b'K', 3, 4, ..] => {
            return Ok((Box::new(workbook::text(text, choices.sheet.as_deref())?), false));
        }
        _ if choices.sheet.is_some() => return refuse("it is no xlsx workbook; leave out --sheet"),
        [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            return refuse("it is an old or encrypted spreadsheet; save it as xlsx or CSV");
        }
        [b'P', b'A', b'R', b'1', ..] | [b'O', b'b', b'j', 1, ..] => {
            return refuse("it is a Parquet or Avro file; export it as CSV or JSON");
        }
        [0x28, 0xb5, 0x2f, 0xfd, ..]
        | [0xfd, b'7', b'z', b'X', ..]
        | [b'B', b'Z', b'h', b'1'..=b'9', ..] => {
            return refuse("it is compressed, but not with gzip; unpack it into a pipe");
        }
        [0xff, 0xfe, 0, 0, ..] | [0, 0, ..] => {
            return refuse("it is binary or UTF-32; save it as text in UTF-8");
        }
        // A byte order mark overrides the encoding that is given.
        [0xef, 0xbb, 0xbf, ..] | [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => Some(encoding_rs::UTF_8),
        [1..=255, 0, 1..=255, 0, ..] => Some(encoding_rs::UTF_16LE),
        [0, 1..=255, 0, 1..=255, ..] => Some(encoding_rs::UTF_16BE),
        _ => choices.encoding,
    };
    if let Some(encoding) = encoding {
        // UTF-8 passes through unchecked, so that a bad byte costs its record and is not replaced.
        let mut builder = encoding_rs_io::DecodeReaderBytesBuilder::new();
        builder.encoding(Some(encoding).filter(|encoding| *encoding != encoding_rs::UTF_8));
        text = Box::new(builder.utf8_passthru(true).strip_bom(true).build(text));
    }
    let opened =
        |start: &[u8]| start.len() > 4096 || !matches!(start.trim_ascii(), b"" | b"[" | b"{");
    let (start, text) = peek(text, opened)?;
    let itemised = match start.trim_ascii_start() {
        [b'[', rest @ ..] => {
            matches!(rest.trim_ascii_start(), [b'{' | b'[' | b']' | b'-' | b'0'..=b'9', ..])
        }
        [b'{', b'\n' | b'\r', ..] => true,
        _ => false,
    };
    Ok((if itemised { Box::new(Items::new(text)) } else { text }, itemised))
}

/// The first bytes, up to the end or until they are `enough`, and the whole.
fn peek(mut text: Text, enough: impl Fn(&[u8]) -> bool) -> io::Result<(Vec<u8>, Text)> {
    let (mut start, mut block) = (Vec::new(), [0; 256]);
    while !enough(&start) {
        match text.read(&mut block) {
            Ok(0) => break,
            Ok(count) => start.extend_from_slice(&block[..count]),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok((start.clone(), Box::new(Cursor::new(start).chain(text))))
}

struct Unpacked {
    inner: Text,
    packed: Arc<AtomicU64>,
    unpacked: u64,
}

impl Read for Unpacked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.inner.read(buffer)?;
        self.unpacked += count as u64;
        if self.unpacked > GRACE + MAX_RATIO * self.packed.load(Ordering::Relaxed) {
            return Err(io::Error::other(format!(
                "it unpacks to over {MAX_RATIO} times its size; if that is right, unpack it into a pipe"
            )));
        }
        Ok(count)
    }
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
