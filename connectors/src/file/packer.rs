//! Packs what is written to a file: with gzip or zstd, or as Parquet.

use std::io::{self, Write};
use std::mem::take;

use flate2::Compression;
use flate2::write::GzEncoder;

use crate::Format;

/// Each holds the member, the frame or the row group in the making.
pub(super) enum Packer {
    Gzip(Option<GzEncoder<Vec<u8>>>),
    #[cfg(feature = "parquet")]
    Zstd(Option<zstd::Encoder<'static, Vec<u8>>>),
    #[cfg(feature = "parquet")]
    Parquet(Box<super::parquet::Writer>),
}

impl Packer {
    /// The one for a file with this `name` and `format`, if any. Parquet takes the `header`.
    #[cfg_attr(not(feature = "parquet"), expect(unused_variables, clippy::ptr_arg))]
    pub(super) fn choose(name: &str, format: Format, header: &mut Vec<u8>) -> Option<Packer> {
        match (format, name.to_lowercase().rsplit_once('.').map(|(_, extension)| extension)) {
            #[cfg(feature = "parquet")]
            (Format::Parquet, _) => {
                Some(Packer::Parquet(Box::new(super::parquet::Writer::new(&take(header)))))
            }
            (_, Some("gz")) => Some(Packer::Gzip(None)),
            #[cfg(feature = "parquet")]
            (_, Some("zst")) => Some(Packer::Zstd(None)),
            _ => None,
        }
    }

    /// Takes whole records, and returns what is ready for the file.
    pub(super) fn pack(&mut self, bytes: &[u8]) -> io::Result<Vec<u8>> {
        match self {
            Packer::Gzip(member) => {
                let member =
                    member.get_or_insert_with(|| GzEncoder::new(Vec::new(), Compression::fast()));
                member.write_all(bytes).map(|()| take(member.get_mut()))
            }
            #[cfg(feature = "parquet")]
            Packer::Zstd(frame) => {
                let frame = match frame {
                    Some(frame) => frame,
                    none => none.insert(zstd::Encoder::new(Vec::new(), 1)?),
                };
                frame.write_all(bytes).map(|()| take(frame.get_mut()))
            }
            #[cfg(feature = "parquet")]
            Packer::Parquet(writer) => writer.write(bytes, false).map_err(unwritable),
        }
    }

    /// Ends a member or a frame, so that the file can be cut there. Parquet ends only at the `last`.
    #[cfg_attr(not(feature = "parquet"), expect(unused_variables))]
    pub(super) fn end(&mut self, last: bool) -> io::Result<Vec<u8>> {
        match self {
            Packer::Gzip(member) => member.take().map_or(Ok(Vec::new()), GzEncoder::finish),
            #[cfg(feature = "parquet")]
            Packer::Zstd(frame) => frame.take().map_or(Ok(Vec::new()), zstd::Encoder::finish),
            #[cfg(feature = "parquet")]
            Packer::Parquet(writer) => writer.write(&[], last).map_err(unwritable),
        }
    }
}

#[cfg(feature = "parquet")]
fn unwritable(error: parquet::errors::ParquetError) -> io::Error {
    io::Error::other(format!("{error}; write CSV or JSON Lines"))
}
