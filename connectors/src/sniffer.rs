//! The table sniffer: finds a file's delimiter, its header, and where its rows begin.
//!
//! Each delimiter is tried on the first lines. The best gives the rows a header of their own
//! width, and leaves the least text that is neither a number nor a date.

use std::collections::{BTreeMap, HashSet};
use std::ops::Range;

use crate::cell::{Cell, quoted};
use crate::column_names::is_time_name;
use crate::sample::NO_RECORD;
use crate::syntax::{MAX_COLUMNS, MAX_RECORD, Table, as_str, record_end};
use crate::timestamp::TimeFault;
use crate::{Calendar, Choices, Decimal, Delimiter};

/// In order of preference. The comma comes late, as it may be a decimal one.
const DELIMITERS: [Delimiter; 7] = [
    Delimiter::Byte(b'\t'),
    Delimiter::Byte(b';'),
    Delimiter::Byte(b'|'),
    Delimiter::Byte(b','),
    Delimiter::Spaces(1),
    Delimiter::Spaces(2),
    Delimiter::UNIT,
];
/// The most lines and cells that are looked at, not counting comments.
const MAX_LINES: usize = 300;
const MAX_CELLS: usize = 100_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    Empty,
    Text,
    Number,
    Date,
}

/// A line that is not blank.
#[derive(Clone)]
struct Line {
    /// Its place in the text.
    span: Range<usize>,
    comment: bool,
    cells: Vec<String>,
    kinds: Vec<Kind>,
}

/// The table that results from splitting the text at one delimiter.
struct Candidate {
    delimiter: Delimiter,
    lines: Vec<Line>,
    /// The usual kind of each column.
    kinds: Vec<Kind>,
    /// The lines of the header, and the first valid row.
    header: Range<usize>,
    first: usize,
}

/// The table in `text`, whether each column lacks a name that the others have, and where the rows begin.
pub(crate) fn find(text: &[u8], choices: &Choices) -> Result<(Table, Vec<bool>, usize), String> {
    let beyond_ascii = |chunk: std::str::Utf8Chunk<'_>| !chunk.valid().is_ascii();
    let legacy = choices.encoding.is_none() && !text.utf8_chunks().any(beyond_ascii);
    let (declared, skipped) = match text {
        [b's', b'e', b'p', b'=', byte, b'\r' | b'\n', ..] if byte.is_ascii() => {
            (Some(Delimiter::Byte(*byte)), 5)
        }
        _ => (None, 0),
    };
    let present =
        |delimiter: &Delimiter| *delimiter == Delimiter::UNIT || text.contains(&delimiter.byte());
    let tried = choices
        .delimiter
        .or(declared)
        .map_or_else(|| DELIMITERS.into_iter().filter(present).collect(), |one| vec![one]);
    let candidates = tried.into_iter().filter_map(|delimiter| {
        Candidate::new(delimiter, lines(text, skipped, delimiter, legacy, choices))
    });
    let candidate =
        candidates.min_by_key(Candidate::rank).ok_or_else(|| explain_no_table(text, legacy))?;
    candidate.check(choices)?;

    let header = candidate.lines[candidate.header.clone()].iter();
    let header = Vec::from_iter(header.map(|line| line.cells.clone()));
    let mut names = names(&header, candidate.kinds.len());
    let unnamed = Vec::from_iter(names.iter().map(|name| name.is_empty() && !header.is_empty()));
    let needed = (0..names.len()).rposition(|column| {
        candidate.kinds[column] != Kind::Empty || names[column].contains(char::is_alphanumeric)
    });
    for (name, place) in names.iter_mut().zip(1..).filter(|(name, _)| name.is_empty()) {
        *name = format!("{place}");
    }
    let mut seen = HashSet::new();
    if let Some(name) = names.iter().find(|name| !seen.insert(*name)) {
        return Err(format!("the header names {} twice; rename one", quoted(name)));
    }
    let above = candidate.lines[..candidate.header.end].last();
    let needed = needed.map_or(0, |last| last + 1);
    let table = Table { delimiter: candidate.delimiter, names, needed, header, legacy };
    Ok((table, unnamed, above.map_or(skipped, |line| line.span.end)))
}

fn lines(
    text: &[u8],
    mut at: usize,
    delimiter: Delimiter,
    legacy: bool,
    choices: &Choices,
) -> Vec<Line> {
    let (mut lines, mut count, mut size) = (Vec::new(), 0, 0);
    while let Some(length) = record_end(&text[at..], Some(delimiter.byte()), false)
        .filter(|_| count < MAX_LINES && (size < MAX_CELLS || count < 10))
    {
        let span = at..at + length;
        at = span.end;
        let record = as_str(&text[span.clone()], legacy)
            .unwrap_or_else(|| String::from_utf8_lossy(&text[span.clone()]));
        let record = record.trim_end_matches(['\r', '\n']);
        let cells = delimiter.cells(record).unwrap_or_else(|| vec![record.to_owned()]);
        if cells.iter().any(|cell| !cell.is_empty()) {
            let (comment, kinds) =
                (record.starts_with('#'), cells.iter().map(|cell| kind(cell, choices)).collect());
            (count, size) = (count + usize::from(!comment), size + cells.len());
            lines.push(Line { span, comment, cells, kinds });
        }
    }
    lines
}

fn kind(cell: &str, choices: &Choices) -> Kind {
    let is_clock =
        || cell.contains(':') && Calendar::default().read(&format!("2000-01-01 {cell}")).is_ok();
    match choices.missing.read(cell, Decimal::Plain) {
        Cell::Missing => Kind::Empty,
        Cell::Text
            if cell.contains(|letter: char| letter.is_ascii_digit())
                && (Calendar::default().read(cell) != Err(TimeFault::Unreadable) || is_clock()) =>
        {
            Kind::Date
        }
        Cell::Text => Kind::Text,
        _ => Kind::Number,
    }
}

/// How often each of `items` occurs.
fn tally<T: Ord>(items: impl Iterator<Item = T>) -> BTreeMap<T, usize> {
    let mut counts = BTreeMap::new();
    items.for_each(|item| *counts.entry(item).or_insert(0) += 1);
    counts
}

/// The most frequent of `items`, and of several such the greatest.
fn commonest<T: Ord>(items: impl Iterator<Item = T>) -> Option<T> {
    tally(items).into_iter().max_by_key(|(_, count)| *count).map(|(item, _)| item)
}

fn uncommented(lines: &[Line]) -> impl DoubleEndedIterator<Item = &Line> {
    lines.iter().filter(|line| !line.comment)
}

impl Candidate {
    fn new(delimiter: Delimiter, mut lines: Vec<Line>) -> Option<Candidate> {
        let has_data = |line: &Line| line.kinds.iter().any(|kind| *kind > Kind::Text);
        // If all the data is in lines that start with `#`, those are rows and not comments.
        if !uncommented(&lines).any(has_data) && uncommented(&lines).next().is_some() {
            for line in lines.iter_mut().filter(|line| line.cells.len() > 1) {
                line.comment = false;
            }
        }
        let rows = || uncommented(&lines).filter(|line| has_data(line));
        let width = commonest(rows().map(|line| line.cells.len()))?;
        let rows = Vec::from_iter(rows().filter(|line| line.cells.len() == width));
        let filled = |column: usize| {
            rows.iter().map(move |line| line.kinds[column]).filter(|kind| *kind != Kind::Empty)
        };
        let kinds: Vec<Kind> =
            (0..width).map(|column| commonest(filled(column)).unwrap_or(Kind::Empty)).collect();
        // With the wrong delimiter, a whole row can parse as a date and a time of day.
        if kinds == [Kind::Date] {
            return None;
        }
        let mut candidate = Candidate { delimiter, lines, kinds, header: 0..0, first: 0 };
        candidate.first = candidate.first_row(0)?;
        candidate.find_header();
        if candidate.header.is_empty() {
            candidate.skip_padded_metadata();
        }
        if candidate.header.is_empty() {
            candidate.find_disguised_header();
        }
        Some(candidate)
    }

    /// The kind of each of a line's cells, and the usual kind of its column.
    fn pairs(&self, line: &Line) -> impl Iterator<Item = (Kind, Kind)> {
        line.kinds.iter().copied().zip(self.kinds.iter().copied())
    }

    /// How many of a line's cells match, and do not match, their column's number or date type.
    fn fit(&self, line: &Line) -> (usize, usize) {
        let pairs =
            self.pairs(line).filter(|&(own, usual)| own != Kind::Empty && usual > Kind::Text);
        pairs.fold((0, 0), |(fits, misfits), (own, usual)| {
            (fits + usize::from(own == usual), misfits + usize::from(own != usual))
        })
    }

    /// Whether a line has a cell for every column that is used, and no text beyond them.
    fn spans(&self, line: &Line) -> bool {
        let used =
            self.kinds.iter().rposition(|kind| *kind != Kind::Empty).map_or(0, |last| last + 1);
        line.cells.len() >= used
            && line.kinds.iter().skip(self.kinds.len()).all(|kind| *kind == Kind::Empty)
    }

    fn is_all_text(&self, line: &Line) -> bool {
        matches!(self.fit(line), (0, 1..))
    }

    fn first_row(&self, from: usize) -> Option<usize> {
        let is_row = |line: &Line| {
            let is_dated = self.pairs(line).any(|pair| pair == (Kind::Date, Kind::Date));
            !line.comment && self.spans(line) && (is_dated || matches!(self.fit(line), (1.., 0)))
        };
        (from..self.lines.len()).find(|index| is_row(&self.lines[*index]))
    }

    /// The header is the nearest run of full-width lines above the first row. Lines after its
    /// last line of text are bad rows. With no header, the lines above are titles.
    fn find_header(&mut self) {
        let heads = |index: &usize| {
            let line = &self.lines[*index];
            !line.comment && self.spans(line) && self.fit(line).1 > 0
        };
        let Some(last) = (0..self.first).rfind(heads) else {
            let is_title = |line: &Line| !line.comment && !self.spans(line);
            let titles = self.lines[..self.first].iter().rposition(is_title).map_or(0, |at| at + 1);
            return self.header = titles..titles;
        };
        // Columns may be named by numbers, as a wide table's sensors are, but then not the time.
        let names = |index: &usize| {
            heads(index)
                && (self.is_all_text(&self.lines[*index])
                    || self.lines[*index].cells.iter().any(|cell| is_time_name(cell)))
        };
        let last = (0..=last).rfind(names).unwrap_or(last);
        let adjoins = |index: &usize| {
            names(index) && self.lines[*index].span.end == self.lines[index + 1].span.start
        };
        self.header = (0..last).rev().take_while(adjoins).last().unwrap_or(last)..last + 1;
    }

    /// A spreadsheet pads a line such as `Altitude,38` to the table's width, so it passes for a row.
    fn skip_padded_metadata(&mut self) {
        let full = self.kinds.iter().filter(|kind| **kind > Kind::Text).count();
        let mut partial = (self.first..self.lines.len())
            .take_while(|index| self.fit(&self.lines[*index]).0 < full)
            .take(50);
        let names = partial.find(|index| {
            self.spans(&self.lines[*index]) && self.fit(&self.lines[*index]) == (0, full)
        });
        if let Some(first) = names.and_then(|names| self.first_row(names)) {
            self.first = first;
            self.find_header();
        }
    }

    /// A header may be a comment, as NumPy writes it, or numbers after an empty cell, as pandas does.
    fn find_disguised_header(&mut self) {
        let (first, start) =
            (self.first, |index: usize| self.lines.get(index).map(|line| line.cells[0].is_empty()));
        if self.kinds[0] > Kind::Text
            && (start(first), start(first + 1)) == (Some(true), Some(false))
        {
            return self.header = first..first + 1;
        }
        for index in (0..first).rev() {
            let Line { comment: true, .. } = self.lines[index] else { return };
            let mut line = self.lines[index].clone();
            line.cells[0] = line.cells[0].trim_start_matches(['#', ' ']).to_owned();
            if line.cells[0].is_empty() && matches!(self.delimiter, Delimiter::Spaces(_)) {
                (_, _) = (line.cells.remove(0), line.kinds.remove(0));
            }
            if self.kinds.len() == 1 || !self.spans(&line) || !self.is_all_text(&line) {
                return;
            }
            (self.lines[index], self.header) = (line, index..first);
        }
    }

    /// Lower is better. Spaces split any prose, so text that they leave unparsed counts four times.
    fn rank(&self) -> (bool, usize) {
        let size = |lines| uncommented(lines).map(|line| line.span.len()).sum::<usize>();
        let unparsed = |line: &Line| -> usize {
            let texts = line.cells.iter().zip(&line.kinds).filter(|(_, kind)| **kind == Kind::Text);
            if self.spans(line) { texts.map(|(cell, _)| cell.len()).sum() } else { line.span.len() }
        };
        let rows = &self.lines[self.first..];
        let text: usize = uncommented(rows).map(unparsed).sum();
        let before = size(&self.lines[self.header.end..self.first.max(self.header.end)]);
        // Rows that this delimiter cannot read at all would otherwise pass for titles.
        let titles = size(&self.lines[..self.header.start]);
        let weight = if matches!(self.delimiter, Delimiter::Spaces(_)) { 4 } else { 1 };
        let sound = rows.iter().filter(|line| self.spans(line) && self.fit(line).0 > 0).count();
        (self.header.is_empty() || 2 * sound < rows.len(), weight * (text + before) + titles)
    }

    /// Refuses a table that would be misread.
    fn check(&self, choices: &Choices) -> Result<(), String> {
        let width = self.kinds.len();
        if width > MAX_COLUMNS {
            return Err(format!("there are over {MAX_COLUMNS} columns; use a row for each key"));
        }
        let title = uncommented(&self.lines[..self.header.start]).next_back();
        let cells = title.map_or(0, |title| title.cells.len());
        if cells > 1 && self.header.is_empty() && matches!(self.delimiter, Delimiter::Byte(_)) {
            return Err(format!(
                "the header has {cells} cells and the rows have {width}; give each column a name, quote any cell that holds the delimiter, or give --delimiter"
            ));
        }
        let top =
            &self.lines[self.header.start.min(self.first)..self.header.end.max(self.first + 1)];
        if choices.series_in.is_none()
            && top.iter().take(self.header.len().max(1)).any(|line| self.is_time_axis(line))
        {
            return Err("the times run along the header; give it one header row, or --series-in columns if each column is a series".to_owned());
        }
        Ok(())
    }

    fn is_time_axis(&self, line: &Line) -> bool {
        let dates = self.pairs(line).filter(|pair| *pair == (Kind::Date, Kind::Number)).count();
        let years = Vec::from_iter(line.cells.iter().filter_map(|cell| cell.parse::<u32>().ok()));
        let rising =
            years.windows(2).all(|pair| (1800..2200).contains(&pair[0]) && pair[1] == pair[0] + 1);
        let is_labelled = self.pairs(line).next() == Some((Kind::Text, Kind::Text));
        dates >= 3 || years.len() >= 4 && rising && is_labelled
    }
}

/// Names the columns by the header's most varied row. Its other rows fill in blank names, and tell
/// duplicates apart.
fn names(header: &[Vec<String>], width: usize) -> Vec<String> {
    let variety = |row: &&Vec<String>| {
        HashSet::<&String>::from_iter(row.iter().filter(|cell| !cell.is_empty())).len()
            + usize::from(row.iter().any(|cell| is_time_name(cell)))
    };
    // pandas gives the index's name a last row of its own.
    let (header, index) = match header {
        [above @ .., last]
            if !above.is_empty() && width > 1 && last[1..].iter().all(String::is_empty) =>
        {
            (above, last.first())
        }
        _ => (header, None),
    };
    let Some(main) = header.iter().rev().max_by_key(variety) else {
        return vec![String::new(); width];
    };
    let name = |column: usize| {
        let rows = std::iter::once(main).chain(header.iter().rev());
        rows.filter_map(|row| row.get(column)).find(|name| !name.is_empty()).cloned()
    };
    let mut names = Vec::from_iter((0..width).map(|column| name(column).unwrap_or_default()));
    let counts = tally(names.iter().cloned());
    for (column, name) in
        names.iter_mut().enumerate().filter(|(_, name)| !name.is_empty() && counts[*name] > 1)
    {
        // A merged cell has its text only in its first column.
        let merged = header
            .iter()
            .filter_map(|row| row.iter().take(column + 1).rfind(|cell| !cell.is_empty()));
        *name = Vec::from_iter(merged.map(String::as_str)).join(" ");
    }
    index.into_iter().for_each(|index| names[0].clone_from(index));
    names
}

fn explain_no_table(text: &[u8], legacy: bool) -> String {
    let lines = text.split(|byte| *byte == b'\n').map(<[u8]>::trim_ascii);
    let lines = Vec::from_iter(lines.filter(|line| !line.is_empty()).take(2));
    match (&lines[..], lines.last().and_then(|line| as_str(line, legacy))) {
        ([first, ..], _) if first.len() >= MAX_RECORD => {
            "the first line is over 1 MiB long; put each record on a line of its own".to_owned()
        }
        (_, None) => "this is not text in UTF-8; save it so, or give --encoding".to_owned(),
        ([_], _) => format!("there is a header but no record{NO_RECORD}"),
        (_, Some(line)) => format!(
            "there is no column of numbers to forecast in lines such as {}; give a table that has one, or --delimiter",
            quoted(&line)
        ),
    }
}
