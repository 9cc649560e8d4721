//! The bytes of stored state. This is the only module that knows of bincode.
//!
//! A stored file is a header of 24 bytes and a payload. The header holds `FOREFLOW`, the format
//! version (4 bytes), the payload's length (8) and a CRC-32 (4), all little-endian.

use foreflow_models::stored::{NEWER, with_versions};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// The format version that this release writes.
pub const VERSION: u32 = 8;

/// The first format in which each stored part has a version number.
const FIRST_WITH_VERSIONS: u32 = 3;

const MAGIC: &[u8; 8] = b"FOREFLOW";
const HEADER: usize = 24;

/// Why stored bytes cannot be read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum StateError {
    /// They are not what was written.
    #[error("{0}")]
    Damaged(String),
    /// A later release wrote them.
    #[error("{0}")]
    Newer(String),
}

/// The header that goes before `payload`.
pub fn header(payload: &[u8]) -> [u8; HEADER] {
    let mut header = [0; HEADER];
    header[..8].copy_from_slice(MAGIC);
    header[8..12].copy_from_slice(&VERSION.to_le_bytes());
    header[12..20].copy_from_slice(&(payload.len() as u64).to_le_bytes());
    header[20..].copy_from_slice(&crc(VERSION, payload).to_le_bytes());
    header
}

/// The format version in a header, or in a file that [`open`] has accepted.
pub fn version(header: &[u8]) -> u32 {
    number(header.get(8..12).unwrap_or_default()) as u32
}

/// The checksum in a header, or in a file that [`open`] has accepted.
pub fn checksum(header: &[u8]) -> u32 {
    number(header.get(20..HEADER).unwrap_or_default()) as u32
}

/// The payload of a stored file.
///
/// # Errors
/// If the file is cut short, altered, or of a later version.
pub fn open(file: &[u8]) -> Result<&[u8], StateError> {
    let damaged = |cause: &str| Err(StateError::Damaged(cause.to_owned()));
    let Some((header, payload)) = file.split_at_checked(HEADER) else {
        return damaged("it is cut short");
    };
    if !header.starts_with(MAGIC) {
        return damaged("it does not start as foreflow's files do");
    }
    match version(header) {
        0 => damaged("it has no format version"),
        version if version > VERSION => {
            Err(StateError::Newer(format!("it has format version {version}, {NEWER} {VERSION}")))
        }
        _ if number(&header[12..20]) != payload.len() as u64 => {
            damaged("its length is not the one that was written")
        }
        version if checksum(header) != crc(version, payload) => {
            damaged("its checksum does not match")
        }
        _ => Ok(payload),
    }
}

/// The CRC-32 of the payload and then, from format 3, of the version, which decides how the payload
/// is read.
fn crc(version: u32, payload: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(payload);
    if version >= FIRST_WITH_VERSIONS {
        hasher.update(&version.to_le_bytes());
    }
    hasher.finalize()
}

fn number(little_endian: &[u8]) -> u64 {
    little_endian.iter().rev().fold(0, |number, byte| number << 8 | u64::from(*byte))
}

/// Appends `value` to `bytes`.
///
/// # Errors
/// If it does not serialise.
pub fn encode(value: &impl Serialize, bytes: &mut Vec<u8>) -> Result<(), StateError> {
    with_versions(true, || bincode::serialize_into(bytes, value))
        .map_err(|error| StateError::Damaged(format!("a state does not serialise ({error})")))
}

/// Reads a value from the front of `bytes`, and moves past it. `format` is the version of their file.
///
/// # Errors
/// If they are not such a value, or hold a part of a later version.
pub fn decode<T: DeserializeOwned>(format: u32, bytes: &mut &[u8]) -> Result<T, StateError> {
    use bincode::Options;
    // The limit keeps a wrong length from asking for more memory than the file could fill.
    let options = bincode::options().with_fixint_encoding().with_limit(bytes.len() as u64);
    let decoded = with_versions(format >= FIRST_WITH_VERSIONS, || options.deserialize_from(bytes));
    decoded.map_err(|error| match error.to_string() {
        cause if cause.contains(NEWER) => StateError::Newer(cause),
        cause => StateError::Damaged(format!("its contents do not decode ({cause})")),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_flipped_bit_and_every_cut_is_noticed() {
        let file = [&header(b"123456789")[..], b"123456789"].concat();
        assert_eq!(open(&file), Ok(&b"123456789"[..]));
        assert_eq!(crc(2, b"123456789"), 0xcbf4_3926, "the check value of CRC-32");
        for bit in 0..file.len() * 8 {
            let mut flipped = file.clone();
            flipped[bit / 8] ^= 1 << (bit % 8);
            assert!(open(&flipped).is_err(), "bit {bit}");
            assert!(open(&file[..bit / 8]).is_err(), "cut at {}", bit / 8);
        }
    }
}
