//! Turns a file of JSON into one record a line, whether it is lines, an array, or whole documents.

use std::io::{self, BufRead, BufReader, Cursor, Read, Write};

use super::items::Items;
use super::open::Form;
use super::pipe::{Outlet, Text, peek, produce};
use crate::endpoint::Unit;
use crate::message::json;
use crate::message::nested::{self, Finding, LOOKED_AT, is_row};
use crate::syntax::MAX_RECORD;
use crate::{Choices, Nesting};

/// The longest document that holds records, in bytes.
const MAX_DOCUMENT: usize = 128 << 20;
/// The bytes that show how a file is laid out.
const START: usize = 1 << 16;

/// The records of a `text` that starts with a bracket, and so may be JSON.
pub(super) fn records(text: Text, is_whole: bool, choices: &Choices) -> io::Result<(Text, Form)> {
    let shows_layout = |start: &[u8]| match start.trim_ascii() {
        _ if start.len() >= START => true,
        _ if is_whole => false,
        [] => false,
        [b'[', rest @ ..] => rest.iter().any(|byte| b"]}".contains(byte)),
        start => !start.ends_with(b",") && !start.ends_with(b"{") && !start.ends_with(b"["),
    };
    let (start, text) = peek(text, shows_layout)?;
    let start = String::from_utf8_lossy(start.trim_ascii_start());
    let mut choices = choices.clone();
    let (text, unit): (Text, _) = match start.strip_prefix('[').map(str::trim_ascii_start) {
        Some(rest) if rest.starts_with(['{', '[', ']']) => {
            let is_pack = rest.split_inclusive('}').next().is_some_and(nested::opens_pack);
            (Box::new(Items::new(text, !is_pack)), Unit::Item)
        }
        Some(rest)
            if rest.starts_with(['-', '"'])
                || rest.starts_with(|first: char| first.is_ascii_digit()) =>
        {
            let has_rows = has_rows(&start, &choices)?;
            choices.records = choices.records.or(has_rows.then(|| ".".to_owned()));
            (Box::new(Items::new(text, !has_rows)), Unit::Item)
        }
        Some(_) => return Ok((text, Form::default())),
        None if is_spread(&start) => (Box::new(Items::new(text, true)), Unit::Item),
        None => (text, Unit::Line),
    };

    let (mut text, mut first) = (BufReader::with_capacity(1 << 16, text), Vec::new());
    let mut finding = Finding::Unknown;
    for _ in 0..LOOKED_AT {
        let at = first.len();
        match read_document(&mut text, &mut first) {
            Ok(0) => break,
            Ok(_) => {}
            // The records before a failure are still read.
            Err(error) if at > 0 => {
                return Ok((failing(first, error), Form { unit, ..Form::default() }));
            }
            Err(error) => return Err(error),
        }
        let document = str::from_utf8(&first[at..]).unwrap_or_default().trim_ascii();
        finding = match document.chars().next() {
            Some('#') => Finding::Unknown,
            // The items of an array that are arrays of scalars are rows.
            Some('[') if unit == Unit::Item && choices.records.is_none() && has_cells(document) => {
                Finding::Nested(Nesting { path: String::new(), recipe: None })
            }
            _ => nested::find(document, &choices).map_err(io::Error::other)?,
        };
        if finding != Finding::Unknown || first.len() > MAX_RECORD {
            break;
        }
    }
    let Finding::Nested(nesting) = finding else {
        return Ok((Box::new(Cursor::new(first).chain(text)), Form { unit, ..Form::default() }));
    };
    let form = Form { unit: Unit::Item, table: None, nesting: Some(nesting.clone()) };
    let records = produce("json", move |outlet| {
        let mut number = 0;
        while !first.is_empty() || read_document(&mut text, &mut first)? > 0 {
            for document in first.split_inclusive(|byte| *byte == b'\n') {
                number += 1;
                unnest(&nesting, (document.trim_ascii(), number), outlet)?;
            }
            first.clear();
            if !is_whole && text.buffer().is_empty() {
                outlet.flush()?;
            }
        }
        Ok(())
    })?;
    Ok((records, form))
}

/// `first`, and then an `error`.
fn failing(first: Vec<u8>, error: io::Error) -> Text {
    let (sender, blocks) = std::sync::mpsc::sync_channel(1);
    sender.send(Err(error)).ok();
    super::pipe::received(first, blocks)
}

/// Whether an object is written over several lines. A line that is only cut off is not indented after.
fn is_spread(start: &str) -> bool {
    let (first, rest) = start.split_once(['\n', '\r']).unwrap_or((start, ""));
    let is_open = first.trim_ascii_end().ends_with([',', '{', '[']);
    let goes_on = rest.trim_start_matches('\n').starts_with([' ', '\t', '"'])
        || first.trim_ascii_end().ends_with('[');
    start.starts_with('{') && (first.trim_ascii_end() == "{" || is_open && goes_on)
}

fn has_cells(array: &str) -> bool {
    json::items(array)
        .is_ok_and(|cells| cells.first().is_some_and(|it| !it.starts_with(['{', '['])))
}

/// Whether the arrays of scalars from this `start` are rows and not runs of values.
fn has_rows(start: &str, choices: &Choices) -> io::Result<bool> {
    let mut lines = Vec::new();
    // The start may end within an array.
    Items::new(start.as_bytes(), false).read_to_end(&mut lines).ok();
    let lines = String::from_utf8_lossy(&lines);
    let lines = lines.lines();
    let arrays = Vec::from_iter(lines.take(100).map_while(|line| json::items(line).ok()));
    match (choices.records.as_deref(), &arrays[..]) {
        (Some(path), _) => Ok(path != "none"),
        (_, [first, ..]) if is_row(first) => Ok(true),
        (_, [first, rest @ ..])
            if first.len() > 1
                && rest.len() > 1
                && rest.iter().all(|it| it.len() == first.len()) =>
        {
            Err(io::Error::other(
                "each array may be a row, or a run of values; give --records . for rows, or --records none for values",
            ))
        }
        _ => Ok(false),
    }
}

/// Appends the next line of `text` to `line`, and returns its length.
fn read_document(text: &mut impl BufRead, line: &mut Vec<u8>) -> io::Result<usize> {
    let length = text.take(MAX_DOCUMENT as u64 + 1).read_until(b'\n', line)?;
    if length > MAX_DOCUMENT {
        return Err(io::Error::other(
            "a JSON document is over 128 MiB long; split it, as jq -c can",
        ));
    }
    // Each level of a document is parsed once more, which takes too long for a large one.
    if length > MAX_RECORD && json::is_too_deep(&line[line.len() - length..]) {
        return Err(io::Error::other("a JSON document nests over 16 deep; write its records flat"));
    }
    Ok(length)
}

/// Writes the records of a document with this `number`. One that is no JSON is written as it is, for
/// the decoder to reject.
fn unnest(
    nesting: &Nesting,
    (document, number): (&[u8], usize),
    outlet: &mut Outlet,
) -> io::Result<()> {
    let parses = |text: &&str| {
        text.starts_with(['{', '['])
            && serde_json::from_str::<serde::de::IgnoredAny>(&json::quote_non_finite(text)).is_ok()
    };
    let (text, mut written) = (str::from_utf8(document).ok(), false);
    let mut write = |record: &str| {
        written = true;
        writeln!(outlet, "{record}").map_err(|error| error.to_string())
    };
    let unnested = text
        .filter(|text| text.starts_with(['{', '[']))
        .map(|text| nesting.unnest(text, None, &mut write));
    match unnested {
        Some(Ok(_)) => Ok(()),
        Some(Err(cause))
            if written || document.len() > MAX_RECORD || text.filter(parses).is_some() =>
        {
            Err(io::Error::other(format!(
                "document {number} cannot be taken apart ({cause}); mend it, or name other records with --records"
            )))
        }
        _ if document.is_empty() => Ok(()),
        _ => outlet.write_all(&[document, b"\n"].concat()),
    }
}
