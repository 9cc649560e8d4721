//! Writes to a file or to stdout.
//!
//! Delivery: what [`FileSink::sync`] has covered is durable. A run that resumes cuts the file back
//! to the length at its checkpoint, so each record is in it once.

use std::fs::{File, OpenOptions};
use std::io::{self, Seek, SeekFrom, Write};

use super::eviction::Evictor;
use super::packer::Packer;
use crate::{Endpoint, Error, Format};

/// A file, compressed if its name ends in `.gz` or `.zst`, or stdout.
pub struct FileSink {
    name: String,
    /// None for stdout.
    file: Option<File>,
    is_regular: bool,
    packer: Option<Packer>,
    /// For a regular file, once it has been started.
    evictor: Option<Evictor>,
    header: Vec<u8>,
    /// How much of the old contents to keep.
    keep: u64,
    started: bool,
    closed: bool,
}

impl FileSink {
    /// Opens `endpoint`, but changes nothing in it until there is something to write.
    ///
    /// # Errors
    /// If it cannot be opened for writing.
    pub fn open(endpoint: &Endpoint, format: Format, header: &[u8]) -> Result<FileSink, Error> {
        let (mut name, mut file) = ("stdout".to_owned(), None);
        if let Endpoint::File(path) = endpoint {
            name = endpoint.to_string();
            let opened = OpenOptions::new().write(true).create(true).truncate(false).open(path);
            let fail =
                |error| Error::Failed(format!("cannot write {name}: {error}; check the path"));
            file = Some(opened.map_err(fail)?);
        }
        let metadata = file.as_ref().map(File::metadata).transpose();
        let metadata = metadata.map_err(|error| unwritable(&name, &error))?;
        let is_regular = metadata.is_some_and(|metadata| metadata.is_file());
        let mut header = header.to_vec();
        let packer = Packer::choose(&name, format, &mut header);
        Ok(FileSink {
            name,
            file,
            is_regular,
            packer,
            evictor: None,
            header,
            keep: 0,
            started: false,
            closed: false,
        })
    }

    /// Goes on from an earlier run, which had written `length` bytes at its checkpoint.
    pub fn resume(&mut self, length: u64) {
        self.keep = length;
    }

    /// Whether the reader of a pipe has gone. What is written after that is discarded.
    pub fn is_closed(&self) -> bool {
        self.closed
    }

    /// Whether the file still holds, untouched, what an earlier run wrote.
    pub fn is_untouched(&self) -> bool {
        !self.started && self.length().is_ok_and(|length| length > 0)
    }

    /// Writes whole records.
    ///
    /// # Errors
    /// If the disk is full, say.
    pub fn write(&mut self, bytes: &[u8]) -> Result<(), Error> {
        if bytes.is_empty() {
            return Ok(());
        }
        let written = self.start().and_then(|()| self.put(bytes));
        self.judge(written)
    }

    /// Makes what has been written durable, and returns its length.
    ///
    /// # Errors
    /// As for [`FileSink::write`].
    pub fn sync(&mut self) -> Result<u64, Error> {
        let synced = self.end_packed(false).and_then(|()| match &self.file {
            Some(file) if self.is_regular => file.sync_data(),
            _ => Ok(()),
        });
        self.judge(synced)?;
        let length = self.length().map_err(|error| unwritable(&self.name, &error))?;
        Ok(if self.started { length } else { self.keep.min(length) })
    }

    /// Ends the output. If there was nothing to write, the old contents go only if `replace`.
    ///
    /// # Errors
    /// As for [`FileSink::write`].
    pub fn finish(&mut self, replace: bool) -> Result<(), Error> {
        let started = if replace || !self.is_untouched() { self.start() } else { Ok(()) };
        let ended = started.and_then(|()| self.end_packed(self.started));
        self.packer = None;
        self.judge(ended)
    }

    fn length(&self) -> io::Result<u64> {
        match &self.file {
            Some(file) if self.is_regular => Ok(file.metadata()?.len()),
            _ => Ok(0),
        }
    }

    fn start(&mut self) -> io::Result<()> {
        if std::mem::replace(&mut self.started, true) {
            return Ok(());
        }
        let length = self.length()?;
        let keep = self.keep.min(length);
        if let Some(file) = self.file.as_mut().filter(|_| self.is_regular) {
            // Closing a file that was cut to nothing makes ext4 flush it, even if it was empty.
            if keep < length {
                file.set_len(keep)?;
            }
            file.seek(SeekFrom::Start(keep))?;
            self.evictor = Some(Evictor::new(keep));
        }
        if keep == 0 { self.put(&self.header.clone()) } else { Ok(()) }
    }

    fn put(&mut self, bytes: &[u8]) -> io::Result<()> {
        let Some(packer) = &mut self.packer else { return self.put_raw(bytes) };
        let packed = packer.pack(bytes)?;
        self.put_raw(&packed)
    }

    fn end_packed(&mut self, last: bool) -> io::Result<()> {
        let packed = self.packer.as_mut().map_or(Ok(Vec::new()), |packer| packer.end(last))?;
        if packed.is_empty() { Ok(()) } else { self.put_raw(&packed) }
    }

    fn put_raw(&mut self, bytes: &[u8]) -> io::Result<()> {
        match &mut self.file {
            _ if self.closed => Ok(()),
            Some(file) => {
                file.write_all(bytes)?;
                self.evictor.iter_mut().for_each(|evictor| evictor.grow(file, bytes.len()));
                Ok(())
            }
            None => io::stdout().write_all(bytes).and_then(|()| io::stdout().flush()),
        }
    }

    fn judge(&mut self, result: io::Result<()>) -> Result<(), Error> {
        match result {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => self.closed = true,
            Err(error) => return Err(unwritable(&self.name, &error)),
            Ok(()) => {}
        }
        Ok(())
    }
}

fn unwritable(name: &str, error: &io::Error) -> Error {
    let advice =
        if error.to_string().contains("; ") { "" } else { "; make room, or write elsewhere" };
    Error::Failed(format!("cannot write {name}: {error}{advice}"))
}
