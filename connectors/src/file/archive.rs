//! Reads the files in a zip archive.

use std::fs::File;
use std::io::{self, BufReader};

use zip::ZipArchive;

use super::members::{MAX_MEMBERS, is_data};
use super::open::{Meter, check_ratio};
use super::pipe::{Text, produce};

#[derive(Debug)]
pub(super) struct Archive(ZipArchive<BufReader<File>>);

pub(super) fn unreadable(cause: impl std::fmt::Display) -> io::Error {
    io::Error::other(format!(
        "it is no whole zip archive or xlsx workbook ({cause}); unzip it, or save it again"
    ))
}

impl Archive {
    pub(super) fn new(file: File) -> io::Result<Archive> {
        let archive = ZipArchive::new(BufReader::new(file)).map_err(unreadable)?;
        if archive.len() > MAX_MEMBERS {
            return Err(io::Error::other(format!("it holds over {MAX_MEMBERS} files; join them")));
        }
        Ok(Archive(archive))
    }

    pub(super) fn is_workbook(&self) -> bool {
        ["[Content_Types].xml", "mimetype"].iter().any(|name| self.0.index_for_name(name).is_some())
    }

    pub(super) fn into_file(self) -> File {
        self.0.into_inner().into_inner()
    }

    /// The index, the path and the packed length of each file.
    ///
    /// # Errors
    /// If together they say that they unpack to too much. Files can share their packed bytes.
    pub(super) fn entries(&mut self, length: u64) -> io::Result<Vec<(usize, String, u64)>> {
        let unpacked = self.0.decompressed_size().unwrap_or(0);
        check_ratio(length, unpacked.try_into().unwrap_or(u64::MAX))?;
        let mut entries = Vec::new();
        for index in 0..self.0.len() {
            let entry = self.0.by_index_raw(index).map_err(unreadable)?;
            let name = String::from_utf8_lossy(entry.name_raw()).replace('\\', "/");
            entries.extend((!entry.is_dir()).then(|| (index, name, entry.compressed_size())));
        }
        Ok(entries)
    }

    /// The bytes of its one file of data. The `meter` is given the archive's length.
    pub(super) fn into_only_entry(self, meter: &Meter) -> io::Result<Text> {
        let file = self.into_file();
        let length = file.metadata()?.len();
        let mut archive = Archive::new(file)?;
        let mut entries = archive.entries(length)?;
        entries.retain(|(_, name, _)| is_data(name));
        let [(index, ..)] = entries[..] else {
            let count = entries.len();
            return Err(io::Error::other(format!(
                "it is a zip archive of {count} data files; name it as a file, or unzip it"
            )));
        };
        meter.add(length as usize);
        produce("zip", move |outlet| archive.copy(index, outlet))
    }

    /// Writes the file at `index`. One that is longer than it says is an error.
    pub(super) fn copy(&mut self, index: usize, to: &mut impl io::Write) -> io::Result<()> {
        io::copy(&mut self.0.by_index(index).map_err(unreadable)?, to).map(drop)
    }
}
