//! Writes forecast records as JSON, from `time` on.

use std::io::Write;

use foreflow_operators::{Interval, Record};

use super::numbers::Numbers;
use super::piece::{Piece, Pieces, Short};
use super::text::{number, number_or, thousandths};
use super::times::Times;

/// About the bytes of one step.
const STEP_SIZE: usize = 112;

/// What is reused from one record to the next.
#[derive(Clone, Debug, Default)]
pub(super) struct JsonWriter {
    /// What each step's object starts with.
    heads: Vec<Short>,
}

impl JsonWriter {
    /// Appends a `record`, with its line end. It has a revision if records are `revised`.
    #[inline]
    pub(super) fn write(
        &mut self,
        (record, revised): (&Record<'_>, bool),
        (numbers, times): (Numbers<'_>, &mut Times),
        bytes: &mut Vec<u8>,
    ) {
        if self.heads.len() < record.steps.len() {
            self.make_room(record.steps.len());
        }
        let mut pieces = Pieces::new(bytes, STEP_SIZE * (1 + record.steps.len()));
        pieces.add(
            #[inline(always)]
            |piece| write_head(record, times.text(&record.time), numbers, piece),
        );
        write_steps(record, (&self.heads, numbers), times, &mut pieces);
        drop(pieces);
        if revised {
            let (revision, withdrawn) = (record.revision, record.is_withdrawn());
            writeln!(bytes, "],\"revision\":{revision},\"withdrawn\":{withdrawn}}}").ok();
        } else {
            bytes.extend_from_slice(b"]}\n");
        }
    }

    #[cold]
    fn make_room(&mut self, steps: usize) {
        for step in self.heads.len() + 1..=steps {
            let comma = if step > 1 { "," } else { "" };
            self.heads.push(Short::new(format!("{comma}{{\"step\":{step},\"time\":").as_bytes()));
        }
    }
}

#[inline(always)]
fn write_steps(
    record: &Record<'_>,
    (heads, numbers): (&[Short], Numbers<'_>),
    times: &mut Times,
    pieces: &mut Pieces<'_>,
) {
    let has_levels = !record.intervals(0).is_empty();
    let steps = record.steps.iter().zip(record.step_times);
    let parts = heads.iter().zip(numbers.steps);
    for (index, ((step, time), (head, [value, lower, upper]))) in steps.zip(parts).enumerate() {
        pieces.add(
            #[inline(always)]
            |piece| {
                piece.padded(head);
                match time {
                    Some(time) => piece.padded(times.text(time)),
                    None => piece.text(b"null"),
                }
                piece.text(b",\"value\":");
                piece.padded(value);
                if step.interval.is_some() {
                    piece.text(b",\"lower\":");
                    piece.padded(lower);
                    piece.text(b",\"upper\":");
                    piece.padded(upper);
                } else {
                    piece.text(b",\"lower\":null,\"upper\":null");
                }
                if !has_levels {
                    piece.text(b"}");
                }
            },
        );
        if has_levels {
            pieces.add_long(|bytes| {
                intervals(record.intervals(index), bytes);
                bytes.push(b'}');
            });
        }
    }
}

/// Writes a `record` from its `time` to the start of its steps.
#[inline(always)]
fn write_head(record: &Record<'_>, time: &Short, numbers: Numbers<'_>, piece: &mut Piece<'_>) {
    piece.padded(time);
    piece.text(b",\"value\":");
    if record.is_withdrawn() {
        piece.text(b"null")
    } else {
        piece.padded(numbers.value)
    }
    piece.text(b",\"expected\":");
    if record.expected.is_some() {
        piece.padded(numbers.expected)
    } else {
        piece.text(b"null")
    }
    piece.text(b",\"anomaly\":");
    if record.anomaly {
        piece.text(b"true")
    } else {
        piece.text(b"false")
    }
    piece.text(b",\"warming\":");
    if record.warming {
        piece.text(b"true")
    } else {
        piece.text(b"false")
    }
    piece.text(b",\"score\":");
    piece.text(&thousandths(record.score));
    piece.text(b",\"kind\":");
    match record.kind {
        None => piece.text(b"null"),
        Some(kind) => piece.padded(&Short::new(format!("\"{}\"", kind.name()).as_bytes())),
    }
    piece.text(b",\"forecasts\":[");
}

/// Appends the field that lists a step's `intervals`, of which there is at least one.
pub(super) fn intervals(intervals: &[Interval], bytes: &mut Vec<u8>) {
    for (index, interval) in intervals.iter().enumerate() {
        bytes.extend_from_slice(if index == 0 { b",\"intervals\":[" } else { b"," });
        bytes.extend_from_slice(b"{\"level\":");
        number(interval.level, bytes);
        let (lower, upper) = interval.ends.unzip();
        for (field, end) in [(b",\"lower\":", lower), (b",\"upper\":", upper)] {
            bytes.extend_from_slice(field);
            number_or(end, b"null", bytes);
        }
        bytes.push(b'}');
    }
    bytes.push(b']');
}
