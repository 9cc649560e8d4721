//! Reads a file, a pipe, or several files in turn.

use std::io::Cursor;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use super::chunk::Before;
use super::lines::Lines;
use super::members::Member;
use super::open::{Meter, Raw};
use super::{Chunk, Members, Part, Poll};
use crate::sample::NO_RECORD;
use crate::{Choices, Endpoint, Error, Sample, Syntax};

/// The number of files that detection looks at, evenly spread.
const SAMPLED: usize = 24;

/// An input that is not on Kafka.
#[derive(Debug)]
pub struct Reader {
    name: String,
    size: Option<u64>,
    read: Arc<AtomicU64>,
    /// The file that is being read. Of several, none is before the first poll and after the last.
    lines: Option<Lines>,
    several: Option<Several>,
    before: Before,
    is_reversed: bool,
}

#[derive(Debug)]
struct Several {
    members: Arc<Members>,
    choices: Choices,
    /// The number of files that have been opened, and of the lines in those that have ended.
    opened: usize,
    ended: u64,
    part: Option<Box<Part>>,
    /// The first of the sampled files, in which detection may look further.
    first: Option<Lines>,
}

impl Reader {
    /// Starts reading.
    ///
    /// # Errors
    /// If the file cannot be opened.
    pub fn open(endpoint: &Endpoint, choices: &Choices) -> Result<Reader, Error> {
        let name = endpoint.to_string();
        let members = match endpoint {
            Endpoint::File(path) => return Ok(Reader::of(name, Some(Raw::open(path)?), choices)),
            Endpoint::Files(members) => members.clone(),
            _ => return Ok(Reader::of(name, Some(Raw::stdin()), choices)),
        };
        let size = Some(members.all.iter().map(|member| member.size).sum());
        let several = Several {
            members,
            choices: choices.clone(),
            opened: 0,
            ended: 0,
            part: None,
            first: None,
        };
        Ok(Reader { size, several: Some(several), ..Reader::of(name, None, choices) })
    }

    /// Reads `bytes` as a file called `name`.
    pub fn of_bytes(name: &str, bytes: Vec<u8>, choices: &Choices) -> Reader {
        let raw = Raw { bytes: Box::new(Cursor::new(bytes)), file: None, is_whole: true };
        Reader::of(name.to_owned(), Some(raw), choices)
    }

    fn of(name: String, raw: Option<Raw>, choices: &Choices) -> Reader {
        let (read, size) =
            (Arc::default(), raw.as_ref().and_then(|raw| Some(raw.file.as_ref()?.1)));
        let lines = raw.map(|raw| Lines::new(name.clone(), raw, Meter::adding_to(&read), choices));
        Reader {
            name,
            size,
            read,
            lines,
            several: None,
            before: Before::default(),
            is_reversed: false,
        }
    }

    /// A counter of the bytes read so far, and their total if it is known.
    pub fn progress(&self) -> (Arc<AtomicU64>, Option<u64>) {
        (self.read.clone(), self.size)
    }

    /// One more than the number of lines that have been handed on or passed over, in all the files.
    pub fn line(&self) -> u64 {
        self.several.as_ref().map_or(0, |several| several.ended)
            + self.lines.as_ref().map_or(1, Lines::line)
    }

    /// Looks at the first records, and moves past a header. `None` if `stop` came true first.
    ///
    /// # Errors
    /// If the input is empty, or in no known format.
    pub fn sample(
        &mut self,
        choices: &Choices,
        stop: &dyn Fn() -> bool,
    ) -> Result<Option<Sample>, Error> {
        let Some(several) = &mut self.several else {
            return self.lines.as_mut().map_or(Ok(None), |lines| lines.sample(choices, stop));
        };
        let (all, mut samples) = (&several.members.all, Vec::new());
        let (count, mut next) = (all.len().min(SAMPLED), 0);
        for pick in 0..count {
            next = next.max(pick * (all.len() - 1) / (count - 1).max(1));
            while let Some(member) = all.get(next).filter(|_| !stop()) {
                next += 1;
                if let Some((lines, sample)) = begin(member, &Arc::default(), choices)? {
                    // The files of an archive are read one at a time.
                    several.first =
                        several.first.take().or((!member.is_in_archive()).then_some(lines));
                    samples.push((sample, member.columns()));
                    break;
                }
            }
        }
        if stop() {
            return Ok(None);
        }
        let empty = || {
            Error::Failed(format!(
                "{}: no file has a record; give an input that has some",
                self.name
            ))
        };
        Sample::of_files(samples).ok_or_else(empty).map(Some)
    }

    /// The records after those that detection has seen, unless there are none to be had soon.
    pub fn sample_further(&mut self, syntax: &Syntax, choices: &Choices) -> Option<Sample> {
        let first = self.several.as_mut().and_then(|several| several.first.as_mut());
        first.or(self.lines.as_mut())?.sample_further(syntax, choices)
    }

    /// Has the records of each file handed on from the last to the first, once all have been read.
    ///
    /// # Errors
    /// If there can be no temporary file.
    pub fn reverse(&mut self) -> Result<(), Error> {
        tracing::info!("{} runs newest first, so it is read to its end and reversed", self.name);
        self.is_reversed = true;
        self.lines.as_mut().map_or(Ok(()), Lines::reverse)
    }

    /// Up to `most` lines of one file, if any record is complete.
    ///
    /// # Errors
    /// If reading failed, once the records before the failure have been handed on.
    pub fn poll(&mut self, most: usize) -> Result<Poll, Error> {
        let polled = self.lines.as_mut().map_or(Ok(Poll::End), |lines| lines.poll(most))?;
        match polled {
            Poll::Ready(chunk) => Ok(Poll::Ready(self.label(chunk))),
            Poll::End => self.open_next(),
            Poll::Pending => Ok(Poll::Pending),
        }
    }

    fn label(&mut self, mut chunk: Chunk) -> Chunk {
        let (number, part) =
            self.several.as_ref().map_or((0, None), |it| (it.opened, it.part.clone()));
        let mut lines = chunk.text.trim_ascii_end().split(|byte| *byte == b'\n');
        let last = if chunk.reversed { lines.next() } else { lines.next_back() };
        let latest = Before { line: last.unwrap_or_default().to_vec(), part: part.clone() };
        chunk.before = std::mem::replace(&mut self.before, latest);
        let unit = self.lines.as_ref().map(Lines::unit).unwrap_or_default();
        Chunk { source: unit.source(number), part, ..chunk }
    }

    fn open_next(&mut self) -> Result<Poll, Error> {
        let Some(several) = &mut self.several else { return Ok(Poll::End) };
        several.ended += self.lines.take().map_or(0, |lines| lines.line() - 1);
        several.first = None;
        let Some(member) = several.members.all.get(several.opened) else { return Ok(Poll::End) };
        several.opened += 1;
        match begin(member, &self.read, &several.choices)? {
            Some((mut lines, sample)) => {
                if self.is_reversed {
                    lines.reverse()?;
                }
                let (name, columns) = (member.name.clone(), member.columns());
                (self.lines, several.part) =
                    (Some(lines), Some(Box::new(Part { name, syntax: sample.syntax, columns })));
            }
            None => tracing::warn!("{} has no record", member.name),
        }
        Ok(Poll::again())
    }
}

/// Opens one of several files, and moves past its header. `None` if it has no record.
fn begin(
    member: &Member,
    read: &Arc<AtomicU64>,
    choices: &Choices,
) -> Result<Option<(Lines, Sample)>, Error> {
    let meter = Meter::adding_to(read);
    let raw = member.open(&meter)?;
    let meter = if member.is_in_archive() { Meter::default() } else { meter };
    let mut lines = Lines::new(member.name.clone(), raw, meter, choices);
    match lines.sample(choices, &|| false) {
        Ok(sample) => Ok(sample.map(|sample| (lines, sample))),
        Err(error) if error.to_string().ends_with(NO_RECORD) => Ok(None),
        Err(error) => Err(Error::Failed(format!("{error}. Or choose the files with --files"))),
    }
}
