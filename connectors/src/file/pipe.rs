//! Joins a thread that writes bytes to one that reads them, with a bounded queue between.

use std::io::{self, Cursor, Read, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread;

pub(super) type Text = Box<dyn Read + Send>;
pub(super) type Block = io::Result<Vec<u8>>;

const BLOCK: usize = 1 << 17;

/// What `write` writes on a thread with this `name`, and then its error if it fails.
pub(super) fn produce(
    name: &str,
    write: impl FnOnce(&mut Outlet) -> io::Result<()> + Send + 'static,
) -> io::Result<Text> {
    let (sender, blocks) = sync_channel(4);
    thread::Builder::new().name(name.to_owned()).spawn(move || {
        let mut outlet = Outlet { sender, block: Vec::new() };
        let written = catch_unwind(AssertUnwindSafe(|| write(&mut outlet)));
        let written = written.unwrap_or_else(|_| Err(io::Error::other("it is damaged")));
        if let Err(error) = outlet.flush().and(written) {
            outlet.sender.send(Err(error)).ok();
        }
    })?;
    Ok(received(Vec::new(), blocks))
}

/// The bytes of `first`, and then of the `blocks`.
pub(super) fn received(first: Vec<u8>, blocks: Receiver<Block>) -> Text {
    Box::new(Inlet { blocks, block: Cursor::new(first) })
}

/// The writing end. Its reader sees what is written once a block is full, or at a flush.
pub(super) struct Outlet {
    sender: SyncSender<Block>,
    block: Vec<u8>,
}

impl Write for Outlet {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.block.extend_from_slice(bytes);
        if self.block.len() >= BLOCK {
            self.flush()?;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        if self.block.is_empty() {
            return Ok(());
        }
        let block = std::mem::take(&mut self.block);
        self.sender.send(Ok(block)).map_err(|_| io::ErrorKind::BrokenPipe.into())
    }
}

struct Inlet {
    blocks: Receiver<Block>,
    block: Cursor<Vec<u8>>,
}

impl Read for Inlet {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.block.read(buffer)? {
                0 if !buffer.is_empty() => {}
                count => return Ok(count),
            }
            let Ok(block) = self.blocks.recv() else { return Ok(0) };
            self.block = Cursor::new(block?);
        }
    }
}

/// The first bytes of `text`, up to its end or until they are `enough`, and the whole.
pub(super) fn peek(mut text: Text, enough: impl Fn(&[u8]) -> bool) -> io::Result<(Vec<u8>, Text)> {
    let (mut start, mut block) = (Vec::new(), Vec::new());
    while !enough(&start) {
        block.resize(start.len().max(256), 0);
        match text.read(&mut block) {
            Ok(0) => break,
            Ok(count) => start.extend_from_slice(&block[..count]),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok((start.clone(), Box::new(Cursor::new(start).chain(text))))
}
