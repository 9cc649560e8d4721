//! Reads a file or a pipe on a thread of its own, and hands it on as chunks of whole records.
//!
//! The thread keeps a bounded number of blocks ahead, so a fast source waits for a slow dataflow.

use std::io::{self, Read};
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};
use std::sync::{Arc, Mutex, OnceLock};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use memchr::{memchr, memchr_iter, memrchr};

use super::open::{Form, Meter, Raw, as_text};
use super::pipe::{Block, Text, received};
use super::reversal::Reversal;
use super::{Chunk, Poll, series_rows};
use crate::endpoint::Unit;
use crate::syntax::{MAX_RECORD, count_lines, record_end};
use crate::{Choices, Error, Sample, Syntax};

const BLOCK: usize = 1 << 18;
/// How long a chunk of a file waits for its next block, and the bytes past which it takes no more.
const BLOCK_WAIT: Duration = Duration::from_millis(20);
const LONGEST_CHUNK: usize = 64 << 20;
/// Detection reads up to this many bytes.
const PREFIX: usize = 1 << 20;
/// It looks this far for a date that settles the order of day and month.
const FURTHEST: usize = 64 << 20;
/// How long a live pipe is given to supply them, once it has supplied a record.
const PATIENCE: Duration = Duration::from_millis(200);

/// One file or pipe.
#[derive(Debug)]
pub(super) struct Lines {
    name: String,
    /// Whether its end comes without a wait.
    is_whole: bool,
    blocks: Receiver<Block>,
    waiter: Arc<Mutex<Thread>>,
    /// What has been read; the part from `start` has not been handed on.
    buffer: Vec<u8>,
    start: usize,
    line: u64,
    more: bool,
    failure: Option<Error>,
    delimiter: Option<u8>,
    form: Arc<OnceLock<Form>>,
    /// How much of the buffer detection has seen.
    sampled: usize,
    /// For an input that runs newest first.
    reversal: Option<Reversal>,
}

impl Lines {
    /// Starts reading the input called `name`.
    pub(super) fn new(name: String, raw: Raw, meter: Meter, choices: &Choices) -> Lines {
        let (is_whole, choices) = (raw.is_whole, choices.clone());
        Lines::start(name, is_whole, move || as_text(raw, &meter, &choices))
    }

    fn start(
        name: String,
        is_whole: bool,
        open: impl FnOnce() -> io::Result<(Text, Form)> + Send + 'static,
    ) -> Lines {
        let (waiter, form) =
            (Arc::new(Mutex::new(thread::current())), Arc::<OnceLock<Form>>::default());
        let ((sender, blocks), to_wake, known) = (sync_channel(8), waiter.clone(), form.clone());
        thread::spawn(move || {
            let wake = || drop(to_wake.lock().map(|thread| thread.unpark()));
            let sent = open().and_then(|(text, form)| {
                known.set(form).ok();
                send_blocks(text, is_whole, &sender, wake)
            });
            if let Err(error) = sent {
                sender.send(Err(error)).ok();
            }
            drop(sender);
            wake();
        });
        Lines {
            name,
            is_whole,
            blocks,
            waiter,
            buffer: Vec::new(),
            start: 0,
            line: 1,
            more: true,
            failure: None,
            delimiter: None,
            form,
            sampled: 0,
            reversal: None,
        }
    }

    /// What its positions count.
    pub(super) fn unit(&self) -> Unit {
        self.form.get().map_or(Unit::Line, |form| form.unit)
    }

    /// One more than the number of lines that have been handed on or passed over.
    pub(super) fn line(&self) -> u64 {
        self.reversal.as_ref().map_or(self.line, |reversal| reversal.line)
    }

    /// Looks at the first records, and moves past a header. `None` if `stop` came true first.
    ///
    /// # Errors
    /// If the input is empty, or in no known format.
    pub(super) fn sample(
        &mut self,
        choices: &Choices,
        stop: &dyn Fn() -> bool,
    ) -> Result<Option<Sample>, Error> {
        while let Some(end) = self.gather(PREFIX, stop) {
            let (text, form) = (&self.buffer[..end], self.form.get().cloned().unwrap_or_default());
            let live = self.more && self.buffer.len() < PREFIX;
            self.sampled = end;
            let found = match (form.unit, &form.table) {
                (_, Some(declared)) => {
                    Sample::of_declared(text, declared, choices).map(|sample| (sample, 0))
                }
                (Unit::Line, _) => match series_rows::find(text, choices) {
                    Ok(Some(rows)) if self.failure.is_none() => {
                        self.rewrite(rows);
                        continue;
                    }
                    found => found.and_then(|_| Sample::of_text(text, false, choices)),
                },
                _ => Sample::of_text(text, true, choices),
            };
            match found {
                Ok((mut sample, header)) => {
                    sample.nesting = form.nesting;
                    (self.start, self.line) = (header, 1 + count_lines(&text[..header]));
                    (self.delimiter, sample.live) = (sample.syntax.delimiter(), live);
                    return Ok(Some(sample));
                }
                // The titles of a live pipe may come long before its first record.
                Err(_) if live && count_lines(text) < 100 => {}
                Err(cause) => {
                    let unreadable = Error::Failed(format!("{}: {cause}", self.name));
                    return Err(self.failure.clone().unwrap_or(unreadable));
                }
            }
        }
        Ok(None)
    }

    /// Goes on with the rows that a table with a series in each row is rewritten to.
    fn rewrite(&mut self, rows: series_rows::SeriesRows) {
        let first = self.buffer.split_off(rows.start);
        let text = received(first, std::mem::replace(&mut self.blocks, sync_channel(0).1));
        let (form, is_whole) = (rows.form.clone(), self.is_whole);
        *self = Lines::start(self.name.clone(), is_whole, move || {
            Ok((rows.rewrite(text, is_whole)?, form))
        });
    }

    /// The records after those that detection has seen, unless there are none to be had soon.
    pub(super) fn sample_further(&mut self, syntax: &Syntax, choices: &Choices) -> Option<Sample> {
        let (asked, start) = (Instant::now(), self.sampled);
        let is_file = self.is_whole;
        let end = self.gather(start + PREFIX, &|| !is_file && asked.elapsed() > 2 * PATIENCE)?;
        self.sampled = end;
        (start < end && start < FURTHEST)
            .then(|| Sample::of_records(&self.buffer[start..end], syntax.clone(), choices))
    }

    /// Waits for the buffer to hold `wanted` bytes, the whole input, or from a live pipe any new
    /// line. Returns the length of its whole lines.
    fn gather(&mut self, wanted: usize, stop: &dyn Fn() -> bool) -> Option<usize> {
        let mut since: Option<Instant> = None;
        if let Ok(mut waiter) = self.waiter.lock() {
            *waiter = thread::current();
        }
        loop {
            // With nothing handed on yet, receiving must not drop the header from the buffer.
            let start = std::mem::take(&mut self.start);
            while self.buffer.len() < wanted && self.receive() {}
            self.start = start;
            let whole = memrchr(b'\n', &self.buffer).map_or(0, |end| end + 1);
            let waited = !self.is_whole
                && whole > self.sampled
                && since.get_or_insert_with(Instant::now).elapsed() > PATIENCE;
            if !self.more || waited || self.buffer.len() >= wanted {
                let has_ended = !self.more && self.failure.is_none();
                return Some(if has_ended || whole == 0 { self.buffer.len() } else { whole });
            }
            if stop() {
                return None;
            }
            thread::park_timeout(Duration::from_millis(50));
        }
    }

    /// Has the records handed on from the last to the first, once all have been read.
    ///
    /// # Errors
    /// If there can be no temporary file.
    pub(super) fn reverse(&mut self) -> Result<(), Error> {
        self.reversal =
            Some(Reversal::new(self.line).map_err(|error| self.cannot_reverse(&error))?);
        Ok(())
    }

    fn cannot_reverse(&self, error: &io::Error) -> Error {
        Error::Failed(format!(
            "cannot reverse {} in a temporary file: {error}; make room in TMPDIR, or sort it oldest first",
            self.name
        ))
    }

    /// Up to `most` lines, if any record is complete.
    ///
    /// # Errors
    /// If reading failed, once the records before the failure have been handed on.
    pub(super) fn poll(&mut self, most: usize) -> Result<Poll, Error> {
        match self.reversal.take() {
            Some(mut reversal) => {
                let polled = self.poll_back(&mut reversal, most);
                self.reversal = Some(reversal);
                polled
            }
            None => self.poll_on(most),
        }
    }

    fn poll_back(&mut self, reversal: &mut Reversal, most: usize) -> Result<Poll, Error> {
        if !reversal.complete {
            match self.poll_on(1 << 16)? {
                Poll::Ready(chunk) => {
                    reversal.store(chunk).map_err(|error| self.cannot_reverse(&error))?
                }
                Poll::Pending => return Ok(Poll::Pending),
                Poll::End => reversal.complete = true,
            }
            return Ok(Poll::again());
        }
        let chunk =
            reversal.take(most, self.delimiter).map_err(|error| self.cannot_reverse(&error))?;
        Ok(chunk.map_or(Poll::End, Poll::Ready))
    }

    fn poll_on(&mut self, most: usize) -> Result<Poll, Error> {
        if let Ok(mut waiter) = self.waiter.lock() {
            *waiter = thread::current();
        }
        let (mut lines, mut counted) = (0, 0);
        let lines_end = loop {
            let text = &self.buffer[self.start..];
            let found = count_lines(&text[counted..]) as usize;
            if lines + found >= most {
                let last = memchr_iter(b'\n', &text[counted..]).nth(most - lines - 1);
                break last.map_or(text.len(), |end| counted + end + 1);
            }
            (lines, counted) = (lines + found, text.len());
            // A file's next block is on its way, and is worth the wait: a short batch is a slow one.
            let wait = if self.is_whole { BLOCK_WAIT } else { Duration::ZERO };
            if counted > LONGEST_CHUNK || !self.receive_within(wait) {
                break counted;
            }
        };
        let text = &self.buffer[self.start..];
        let more = self.more || self.failure.is_some();
        let mut end = 0;
        if self.delimiter.is_none() || memchr(b'"', &text[..lines_end]).is_none() {
            end = memrchr(b'\n', &text[..lines_end]).map_or(0, |end| end + 1);
        }
        while end < lines_end
            && let Some(length) = record_end(&text[end..], self.delimiter, more)
        {
            end += length;
        }
        if end == 0 {
            return match (self.receive(), self.more, &self.failure) {
                (true, ..) => Ok(Poll::again()),
                (_, true, _) => Ok(Poll::Pending),
                (.., Some(failure)) => Err(failure.clone()),
                _ if more => Ok(Poll::again()),
                _ => Ok(Poll::End),
            };
        }
        let text = text[..end].to_vec();
        let line = self.line;
        self.line += count_lines(&text) + u64::from(!text.ends_with(b"\n"));
        self.start += end;
        Ok(Poll::Ready(Chunk { line, ..Chunk::of(text) }))
    }

    /// Adds a block to the buffer, if one is waiting.
    fn receive(&mut self) -> bool {
        self.receive_within(Duration::ZERO)
    }

    fn receive_within(&mut self, wait: Duration) -> bool {
        match self.blocks.recv_timeout(wait) {
            Ok(Ok(block)) => {
                self.buffer.drain(..std::mem::take(&mut self.start));
                self.buffer.extend_from_slice(&block);
                return true;
            }
            Ok(Err(error)) => {
                let (name, lines) =
                    (&self.name, self.line - 1 + count_lines(&self.buffer[self.start..]));
                let place = if lines > 0 {
                    format!("{name} past {} {lines}", self.unit().name())
                } else {
                    name.clone()
                };
                // This crate's own errors name their way out.
                let advice =
                    if error.to_string().contains("; ") { "" } else { "; check that it is whole" };
                self.failure = Some(Error::Failed(format!("cannot read {place}: {error}{advice}")));
                self.more = false;
            }
            Err(RecvTimeoutError::Disconnected) => self.more = false,
            Err(RecvTimeoutError::Timeout) => {}
        }
        false
    }
}

/// Sends `text` in blocks, with LF for a line end of CR alone. Of a line that is too long, only
/// enough is kept to show that it is.
fn send_blocks(
    mut text: Text,
    is_file: bool,
    sender: &SyncSender<Block>,
    wake: impl Fn(),
) -> io::Result<()> {
    let (mut block, mut line_length) = (vec![0; BLOCK], 0);
    let (mut seen_lf, mut only_cr) = (false, false);
    loop {
        let (mut length, mut failure) = (0, None);
        while length < BLOCK && failure.is_none() && (is_file || length == 0) {
            match text.read(&mut block[length..]) {
                Ok(0) => break,
                Ok(count) => length += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => failure = Some(error),
            }
        }
        let mut bytes = &mut block[..length];
        seen_lf = seen_lf || memchr(b'\n', bytes).is_some();
        only_cr = only_cr || !seen_lf && bytes.iter().rev().skip(1).any(|byte| *byte == b'\r');
        if only_cr {
            bytes.iter_mut().filter(|byte| **byte == b'\r').for_each(|byte| *byte = b'\n');
        }
        if line_length > MAX_RECORD {
            let rest = memchr(b'\n', bytes).unwrap_or(length);
            bytes = &mut bytes[rest..];
        }
        line_length =
            memrchr(b'\n', bytes).map_or(line_length + bytes.len(), |end| bytes.len() - end - 1);
        if !bytes.is_empty() && sender.send(Ok(bytes.to_vec())).is_err() {
            return Ok(());
        }
        wake();
        if length == 0 || failure.is_some() {
            return failure.map_or(Ok(()), Err);
        }
    }
}
