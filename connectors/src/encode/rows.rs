//! Writes a forecast as flat rows: one for each key, target and step.

use std::io::Write;

use foreflow_operators::{Interval, Record, Time};

use super::cells::{self, Cell, Kind};
use super::format::Format;
use super::json;
use super::text::{csv_text, json_text, number_or, percent, printable, rounded};
use super::times::Times;

/// One step of a record.
#[derive(Clone, Copy, Debug)]
pub struct Row<'a> {
    /// The series.
    pub key: &'a str,
    target: &'a str,
    /// From 1.
    step: usize,
    time: Option<Time>,
    value: f64,
    ends: Option<(f64, f64)>,
    intervals: &'a [Interval],
}

impl<'a> Row<'a> {
    /// The steps of a `record` whose target is among the `columns`.
    pub fn all(record: Record<'a>, columns: &'a [String]) -> impl Iterator<Item = Row<'a>> {
        record.steps.iter().zip(record.step_times).enumerate().map(move |(index, (step, time))| {
            Row {
                key: record.key,
                target: &columns[record.target],
                step: index + 1,
                time: *time,
                value: step.value,
                ends: step.interval,
                intervals: record.intervals(index),
            }
        })
    }

    /// Its value, its bounds, and those at each of several levels.
    fn numbers(self) -> impl Iterator<Item = Option<f64>> {
        let all = [self.ends].into_iter().chain(self.intervals.iter().map(|it| it.ends));
        [Some(self.value)].into_iter().chain(all.flat_map(|ends| <[_; 2]>::from(ends.unzip())))
    }
}

/// Writes [`Row`]s.
#[derive(Clone, Debug)]
pub struct RowEncoder {
    format: Format,
    /// The name of each of a row's numbers.
    numbers: Vec<String>,
    /// Those of a table's key, target and time.
    widths: [usize; 3],
    times: Times,
}

impl RowEncoder {
    /// An encoder of rows with intervals at these `levels`. A table is made wide enough for `rows`.
    pub fn new<'a>(format: Format, levels: &[f64], rows: impl Iterator<Item = Row<'a>>) -> Self {
        let several = levels.iter().filter(|_| levels.len() > 1).map(|level| percent(*level));
        let ends = several.flat_map(|level| ["lower", "upper"].map(|end| format!("{end}_{level}")));
        let numbers = ["value", "lower", "upper"].map(str::to_owned).into_iter().chain(ends);
        let mut widths = ["key", "target", "time"].map(str::len);
        for row in rows.take_while(|_| format == Format::Table) {
            for (width, text) in widths.iter_mut().zip([row.key, row.target, &shown(row.time)]) {
                *width = text.chars().count().clamp(*width, 60);
            }
        }
        let times = Times::new(if format == Format::JsonLines { b"\"" } else { b"" });
        RowEncoder { format, numbers: numbers.collect(), widths, times }
    }

    /// What goes before the rows.
    pub fn header(&self) -> Vec<u8> {
        match self.format {
            Format::Csv => format!("key,target,step,time,{}\n", self.numbers.join(",")).into(),
            Format::Table => {
                self.line(["key", "target", "step", "time"], self.numbers.iter()).into()
            }
            Format::Parquet => {
                let names = [
                    ("key", Kind::Text),
                    ("target", Kind::Text),
                    ("step", Kind::Step),
                    ("time", Kind::Time),
                ];
                cells::header(
                    names
                        .into_iter()
                        .chain(self.numbers.iter().map(|name| (&**name, Kind::Number))),
                )
            }
            _ => Vec::new(),
        }
    }

    fn line(&self, names: [&str; 4], numbers: impl Iterator<Item = impl AsRef<str>>) -> String {
        let ([key, target, step, time], [keys, targets, times]) = (names, self.widths);
        let numbers = String::from_iter(numbers.map(|number| format!(" {:>11}", number.as_ref())));
        format!("{key:keys$}  {target:targets$}  {step:>4}  {time:times$}{numbers}\n")
    }

    /// Appends a `row`, with its line end if it is text.
    pub fn write(&mut self, row: Row<'_>, bytes: &mut Vec<u8>) {
        match self.format {
            Format::Table => {
                let (key, target) = (printable(row.key), printable(row.target));
                let names = [&*key, &target, &row.step.to_string(), &shown(row.time)];
                return bytes.extend(self.line(names, row.numbers().map(rounded)).bytes());
            }
            Format::Csv => {
                for text in [row.key, row.target] {
                    csv_text(text, bytes);
                    bytes.push(b',');
                }
                write!(bytes, "{},", row.step).ok();
                row.time.into_iter().for_each(|time| self.times.write(time, bytes));
                for number in row.numbers() {
                    bytes.push(b',');
                    number_or(number, b"", bytes);
                }
            }
            Format::Parquet => {
                let names = [
                    Cell::Text(row.key),
                    Cell::Text(row.target),
                    Cell::Whole(row.step as i64),
                    Cell::time(row.time),
                ];
                return names
                    .into_iter()
                    .chain(row.numbers().map(Cell::number))
                    .for_each(|cell| cell.write(bytes));
            }
            _ => self.json(row, bytes),
        }
        bytes.push(b'\n');
    }

    fn json(&mut self, row: Row<'_>, bytes: &mut Vec<u8>) {
        bytes.extend_from_slice(b"{\"key\":");
        json_text(row.key, bytes);
        bytes.extend_from_slice(b",\"target\":");
        json_text(row.target, bytes);
        write!(bytes, ",\"step\":{},\"time\":", row.step).ok();
        match row.time {
            Some(time) => self.times.write(time, bytes),
            None => bytes.extend_from_slice(b"null"),
        }
        for (field, number) in
            [b",\"value\":", b",\"lower\":", b",\"upper\":"].iter().zip(row.numbers())
        {
            bytes.extend_from_slice(*field);
            number_or(number, b"null", bytes);
        }
        if !row.intervals.is_empty() {
            json::intervals(row.intervals, bytes);
        }
        bytes.push(b'}');
    }
}

/// A `time` in a table.
fn shown(time: Option<Time>) -> String {
    time.map_or("-".to_owned(), |time| time.to_string())
}
