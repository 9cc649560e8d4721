//! Opens a file or stdin as lines of text, however it is packed.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::archive::Archive;
use super::pipe::{Text, peek};
use super::{documents, tsf, workbook};
use crate::endpoint::Unit;
use crate::{Choices, Error, Nesting, Table};

/// An input may unpack to this many bytes, and beyond that to [`MAX_RATIO`] times its own size.
const GRACE: u64 = 64 << 20;
const MAX_RATIO: u64 = 500;
/// The most layers of compression and archives.
const MAX_LAYERS: usize = 3;
/// The most bytes of an archive or a Parquet file that are stored, if they come through a pipe.
const MAX_SPOOLED: u64 = 16 << 30;

/// The bytes of an input.
pub(super) struct Raw {
    pub(super) bytes: Text,
    /// A second handle on a regular file, and its length.
    pub(super) file: Option<(File, u64)>,
    /// Whether its end comes without a wait.
    pub(super) is_whole: bool,
}

impl Raw {
    pub(super) fn stdin() -> Raw {
        Raw { bytes: Box::new(io::stdin()), file: None, is_whole: false }
    }

    pub(super) fn open(path: &Path) -> Result<Raw, Error> {
        let name = path.display();
        let fail = |error: io::Error| {
            Error::Failed(format!("cannot read {name}: {error}; check the path"))
        };
        let file = File::open(path).map_err(fail)?;
        let metadata = file.metadata().map_err(fail)?;
        if metadata.is_dir() {
            return Err(Error::Failed(format!("{name} is a folder; name a file in it")));
        }
        let second = metadata.is_file().then(|| file.try_clone()).transpose().map_err(fail)?;
        let (bytes, is_whole) = (Box::new(file), metadata.is_file());
        Ok(Raw { bytes, file: second.map(|file| (file, metadata.len())), is_whole })
    }
}

/// What is known of some lines before they are read.
#[derive(Clone, Debug, Default)]
pub(super) struct Form {
    pub(super) unit: Unit,
    pub(super) table: Option<Declared>,
    /// Where in their documents the lines were.
    pub(super) nesting: Option<Nesting>,
}

/// A table that a reader writes itself, with no header.
#[derive(Clone, Debug)]
pub(crate) struct Declared {
    pub(crate) table: Table,
    /// The columns that are forecast only on request, and those of the key if that is known.
    pub(crate) labels: Vec<usize>,
    pub(crate) key: Vec<usize>,
    /// Its shape, in words.
    pub(crate) shape: Option<&'static str>,
}

/// Counts the bytes that are taken from an input, for its limits and for the progress of the run.
#[derive(Clone, Default)]
pub(super) struct Meter {
    own: Arc<AtomicU64>,
    shared: Arc<AtomicU64>,
}

impl Meter {
    pub(super) fn adding_to(shared: &Arc<AtomicU64>) -> Meter {
        Meter { shared: shared.clone(), ..Meter::default() }
    }

    pub(super) fn add(&self, bytes: usize) {
        self.own.fetch_add(bytes as u64, Ordering::Relaxed);
        self.shared.fetch_add(bytes as u64, Ordering::Relaxed);
    }

    pub(super) fn counting(&self, inner: impl Read + Send + 'static) -> Text {
        Box::new(Counted { inner, meter: self.clone() })
    }

    /// `inner`, which fails once it has given too much for the bytes that have been counted.
    pub(super) fn limiting(&self, inner: impl Read + Send + 'static) -> Text {
        Box::new(Unpacked { inner, packed: self.own.clone(), unpacked: 0 })
    }
}

/// Fails if so many `packed` bytes must not give so many `unpacked` ones.
pub(super) fn check_ratio(packed: u64, unpacked: u64) -> io::Result<()> {
    if unpacked <= GRACE.saturating_add(packed.saturating_mul(MAX_RATIO)) {
        return Ok(());
    }
    Err(io::Error::other(format!(
        "it unpacks to over {MAX_RATIO} times its size; if that is right, unpack it into a pipe, as text"
    )))
}

/// The lines of `raw`.
pub(super) fn as_text(raw: Raw, meter: &Meter, choices: &Choices) -> io::Result<(Text, Form)> {
    let refuse = |cause: &str| Err(io::Error::other(cause));
    let (mut text, mut file) = (meter.counting(raw.bytes), raw.file.map(|(file, _)| file));
    for _ in 0..=MAX_LAYERS {
        let start;
        (start, text) = peek(text, |start| start.len() >= 4 || start.ends_with(b"\n"))?;
        let direct = file.take();
        text = match start[..] {
            [0x1f, 0x8b, ..] => meter.limiting(flate2::bufread::MultiGzDecoder::new(
                BufReader::with_capacity(1 << 16, text),
            )),
            #[cfg(feature = "parquet")]
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                meter.limiting(zstd::Decoder::new(text)?)
            }
            [b'P', b'K', 3, 4, ..] => {
                let archive = Archive::new(seekable(direct, text)?)?;
                if archive.is_workbook() {
                    let sheet = workbook::text(archive.into_file(), choices.sheet.as_deref())?;
                    return Ok((Box::new(sheet), Form::default()));
                }
                meter.limiting(archive.into_only_entry(meter)?)
            }
            _ if choices.sheet.is_some() => {
                return refuse("it is no xlsx workbook; leave out --sheet");
            }
            #[cfg(feature = "parquet")]
            [b'P', b'A', b'R', b'1', ..] => {
                let counted = if direct.is_some() { meter.clone() } else { Meter::default() };
                let (rows, form) = super::parquet::rows(seekable(direct, text)?, counted)?;
                return Ok((meter.limiting(rows), form));
            }
            _ => return decode(&start, text, raw.is_whole, choices),
        };
    }
    refuse("it is packed in over three layers; unpack it")
}

/// A file with all of `text`: the `direct` one, if that is where the text comes from as it is.
fn seekable(direct: Option<File>, text: Text) -> io::Result<File> {
    let mut file = match direct {
        Some(file) => file,
        None => {
            let mut spool = tempfile::tempfile()?;
            if io::copy(&mut text.take(MAX_SPOOLED), &mut spool)? == MAX_SPOOLED {
                return Err(io::Error::other(
                    "it is over 16 GiB; save it as a file, and name that",
                ));
            }
            spool
        }
    };
    file.rewind().map(|()| file)
}

/// The lines of `text`, which has this `start` and is not packed.
fn decode(
    start: &[u8],
    mut text: Text,
    is_whole: bool,
    choices: &Choices,
) -> io::Result<(Text, Form)> {
    let refuse = |cause: &str| Err(io::Error::other(cause));
    let encoding = match start {
        [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            return refuse("it is an old or encrypted spreadsheet; save it as xlsx or CSV");
        }
        [b'O', b'b', b'j', 1, ..]
        | [b'A', b'R', b'R', b'O', b'W', b'1', 0, ..]
        | [b'P', b'A', b'R', b'E', 0x15, ..] => {
            return refuse(
                "it is Avro, Arrow or encrypted Parquet; export it as Parquet, CSV or JSON",
            );
        }
        [0xfd, b'7', b'z', b'X', ..]
        | [b'B', b'Z', b'h', b'1'..=b'9', ..]
        | [b'7', b'z', 0xbc, ..]
        | [4, 0x22, 0x4d, 0x18, ..] => {
            return refuse(
                "it is compressed, but not with gzip, zstd or zip; unpack it into a pipe",
            );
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
    let (start, text) =
        peek(text, |start| start.len() > 1 << 16 || !after_comments(start).is_empty())?;
    match after_comments(&start) {
        [b'{' | b'[', ..] => documents::records(text, is_whole, choices),
        [b'@', ..] => tsf::rows(text),
        _ => Ok((text, Form::default())),
    }
}

/// What follows the blank lines and the comments at the start of a `text`.
pub(super) fn after_comments(mut text: &[u8]) -> &[u8] {
    while let [b'#', rest @ ..] = text.trim_ascii_start() {
        text = &rest[memchr::memchr2(b'\n', b'\r', rest).unwrap_or(rest.len())..];
    }
    text.trim_ascii_start()
}

struct Unpacked<R> {
    inner: R,
    packed: Arc<AtomicU64>,
    unpacked: u64,
}

impl<R: Read> Read for Unpacked<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.inner.read(buffer)?;
        self.unpacked += count as u64;
        check_ratio(self.packed.load(Ordering::Relaxed), self.unpacked).map(|()| count)
    }
}

struct Counted<R> {
    inner: R,
    meter: Meter,
}

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.inner.read(buffer).inspect(|count| self.meter.add(*count))
    }
}
