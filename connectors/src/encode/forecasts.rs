//! Writes forecast records.

use std::io::Write;

use foreflow_operators::{Forecasts, Record};

use super::decimal::{Decimal, Splitter};
use super::format::Format;
use super::json::JsonWriter;
use super::numbers::Numbers;
use super::padded::Padded;
use super::text::{csv_text, json_text, number, percent, printable, rounded, thousandths};
use super::times::Times;
use super::{avro, parquet};

/// About so many numbers are split at a time. Their digits stay in the first cache.
const SPLIT_TOGETHER: usize = 240;

/// Writes forecast records.
#[derive(Clone, Debug)]
pub struct Encoder {
    format: Format,
    revised: bool,
    /// Whether CSV has the columns `score` and `kind`.
    scored: bool,
    /// The levels of the intervals, if there are several.
    levels: Vec<f64>,
    targets: Vec<Target>,
    /// The key of the latest record, and what its records start with.
    key: Option<String>,
    start: Vec<u8>,
    times: Times,
    json: JsonWriter,
    splitter: Splitter,
}

/// A record of [`Encoder::each_emitted`], which is ready to be written.
#[doc(hidden)]
pub struct Unwritten<'a> {
    encoder: &'a mut Encoder,
    record: &'a Record<'a>,
    /// Only for a format that writes decimals.
    numbers: Option<Numbers<'a>>,
}

impl Unwritten<'_> {
    /// As [`Encoder::write`].
    #[inline]
    pub fn write(self, bytes: &mut Vec<u8>) {
        self.encoder.write_with(self.record, self.numbers, bytes);
    }
}

#[derive(Clone, Debug)]
struct Target {
    name: String,
    /// What stands between the key and the time.
    label: Vec<u8>,
}

impl Encoder {
    /// An encoder for records whose targets are among `columns`.
    pub fn new(format: Format, columns: &[String]) -> Encoder {
        let target = |name: &String| {
            let mut label = Vec::new();
            write_name(format, (b",\"target\":", name), &mut label);
            if format == Format::JsonLines {
                label.extend_from_slice(b",\"time\":");
            }
            Target { name: name.clone(), label }
        };
        Encoder {
            format,
            revised: false,
            scored: true,
            levels: Vec::new(),
            targets: columns.iter().map(target).collect(),
            key: None,
            start: Vec::new(),
            times: Times::new(if format == Format::JsonLines { b"\"" } else { b"" }),
            json: JsonWriter::default(),
            splitter: Splitter::default(),
        }
    }

    /// Says whether records carry `revision` and `withdrawn`.
    #[must_use]
    pub fn with_revisions(self, revised: bool) -> Encoder {
        Encoder { revised, ..self }
    }

    /// Says whether CSV has the columns `score` and `kind`. A file that an earlier release began
    /// does not.
    #[must_use]
    pub fn with_scores(self, scored: bool) -> Encoder {
        Encoder { scored, ..self }
    }

    /// Gives the levels of the records' intervals. Where there are several, each has two columns.
    #[must_use]
    pub fn with_levels(self, levels: &[f64]) -> Encoder {
        Encoder { levels: if levels.len() > 1 { levels.to_vec() } else { Vec::new() }, ..self }
    }

    /// The Avro schema of its records.
    pub fn avro_schema(&self) -> String {
        avro::schema(self.revised, !self.levels.is_empty())
    }

    /// What goes before the records.
    pub fn header(&self) -> Vec<u8> {
        if self.format == Format::Parquet {
            return parquet::header(self.revised, &self.levels);
        }
        let Some(header) = self.format.header().strip_suffix(b"\n") else { return Vec::new() };
        let (mut header, is_csv) = (header.to_vec(), self.format == Format::Csv);
        if self.revised && is_csv {
            header.extend_from_slice(b",revision,withdrawn");
        }
        for level in &self.levels {
            for name in ["lower", "upper"].map(|end| format!("{end}_{}", percent(*level))) {
                if is_csv { write!(header, ",{name}") } else { write!(header, " {name:>11}") }.ok();
            }
        }
        if self.scored && is_csv {
            header.extend_from_slice(b",score,kind");
        }
        header.push(b'\n');
        header
    }

    /// Appends a record, with its line end.
    pub fn write(&mut self, record: &Record<'_>, bytes: &mut Vec<u8>) {
        let mut record = *record;
        record.is_emitted = true;
        self.each(|| std::iter::once(record), |_, unwritten| unwritten.write(bytes));
    }

    /// Gives `take` each record of the `forecasts` that is emitted, and the means to write it. This is
    /// faster than writing them one by one.
    #[doc(hidden)]
    #[inline]
    pub fn each_emitted(
        &mut self,
        forecasts: &Forecasts,
        take: impl FnMut(&Record<'_>, Unwritten<'_>),
    ) {
        self.each(|| forecasts.iter(), take);
    }

    /// Goes through the `records` that are emitted twice: ahead to split their numbers, and behind to
    /// `take` them. A filter would copy each record.
    #[inline]
    fn each<'a, I: Iterator<Item = Record<'a>>>(
        &mut self,
        records: impl Fn() -> I,
        mut take: impl FnMut(&Record<'_>, Unwritten<'_>),
    ) {
        if !matches!(self.format, Format::JsonLines | Format::Csv) {
            return records().filter(|record| record.is_emitted).for_each(|record| {
                take(&record, Unwritten { encoder: self, record: &record, numbers: None })
            });
        }
        let (mut ahead, mut behind) = (records(), records());
        let mut splitter = std::mem::take(&mut self.splitter);
        loop {
            while splitter.values.len() < SPLIT_TOGETHER
                && let Some(record) = ahead.next()
            {
                if record.is_emitted {
                    Numbers::list(&record, &mut splitter.values);
                }
            }
            if splitter.values.is_empty() {
                break;
            }
            let mut decimals = splitter.split();
            while !decimals.is_empty()
                && let Some(record) = &behind.next()
            {
                if record.is_emitted {
                    let numbers = Some(Numbers::take(record, &mut decimals));
                    take(record, Unwritten { encoder: self, record, numbers });
                }
            }
        }
        self.splitter = splitter;
    }

    #[inline]
    fn write_with(
        &mut self,
        record: &Record<'_>,
        numbers: Option<Numbers<'_>>,
        bytes: &mut Vec<u8>,
    ) {
        if self.key.as_deref() != Some(record.key) {
            record.key.clone_into(self.key.get_or_insert_default());
            self.start.clear();
            write_name(self.format, (b"{\"key\":", record.key), &mut self.start);
        }
        let split = || numbers.expect("this format's numbers have been split");
        match self.format {
            Format::JsonLines => {
                bytes.extend_from_slice(&self.start);
                bytes.extend_from_slice(&self.targets[record.target].label);
                self.json.write((record, self.revised), (split(), &mut self.times), bytes);
            }
            Format::Parquet => parquet::write(
                record,
                &self.targets[record.target].name,
                (self.revised, self.levels.len()),
                bytes,
            ),
            Format::Csv => self.csv(record, split(), bytes),
            Format::Table => self.table(record, bytes),
            Format::Avro(id) => {
                avro::write(id, record, &self.targets[record.target].name, bytes);
                if self.revised {
                    avro::write_revision(record, bytes);
                }
                avro::write_score(record, bytes);
                bytes.push(b'\n');
            }
        }
    }

    fn csv(&mut self, record: &Record<'_>, numbers: Numbers<'_>, bytes: &mut Vec<u8>) {
        let cell = |value: Option<f64>, bytes: &mut Vec<u8>| {
            bytes.push(b',');
            value.into_iter().for_each(|value| number(value, bytes));
        };
        let split_cell = |number: &Decimal, is_present: bool, bytes: &mut Vec<u8>| {
            bytes.push(b',');
            if is_present {
                number.append(bytes);
            }
        };
        let start = bytes.len();
        bytes.extend_from_slice(&self.start);
        bytes.extend_from_slice(&self.targets[record.target].label);
        self.times.write(record.time, bytes);
        if record.is_withdrawn() {
            let pairs = self.levels.len() + usize::from(self.scored);
            let (revision, empty) = (record.revision, ",,".repeat(pairs));
            return drop(writeln!(bytes, ",,,false,false,,,,,,{revision},true{empty}"));
        }
        split_cell(numbers.value, true, bytes);
        split_cell(numbers.expected, record.expected.is_some(), bytes);
        for flag in [record.anomaly, record.warming] {
            bytes.extend_from_slice(if flag { b",true" } else { b",false" });
        }
        let shared = start..bytes.len();
        for (index, (step, time)) in record.steps.iter().zip(record.step_times).enumerate() {
            if index > 0 {
                bytes.extend_from_within(shared.clone());
            }
            bytes.push(b',');
            bytes.extend_from_slice(itoa::Buffer::new().format(index + 1).as_bytes());
            bytes.push(b',');
            time.iter().for_each(|time| self.times.write(*time, bytes));
            let [value, lower, upper] = &numbers.steps[index];
            split_cell(value, true, bytes);
            split_cell(lower, step.interval.is_some(), bytes);
            split_cell(upper, step.interval.is_some(), bytes);
            if self.revised {
                write!(bytes, ",{},false", record.revision).ok();
            }
            for interval in record.intervals(index) {
                cell(interval.ends.map(|(lower, _)| lower), bytes);
                cell(interval.ends.map(|(_, upper)| upper), bytes);
            }
            if self.scored {
                bytes.push(b',');
                bytes.extend_from_slice(&thousandths(record.score));
                bytes.push(b',');
                bytes.extend_from_slice(record.kind.map_or("", |kind| kind.name()).as_bytes());
            }
            bytes.push(b'\n');
        }
    }

    fn table(&self, record: &Record<'_>, bytes: &mut Vec<u8>) {
        let mut note = match record {
            _ if record.is_withdrawn() => "  withdrawn",
            Record { anomaly: true, .. } => "  anomaly",
            Record { warming: true, .. } => "  warming",
            _ => "",
        }
        .to_owned();
        note.extend(record.kind.map(|kind| format!(" ({})", kind.name())));
        if record.revision > 0 {
            note += &format!("  revision {}", record.revision);
        }
        let start = [&self.start[..], &self.targets[record.target].label].concat();
        let (start, time) = (String::from_utf8_lossy(&start), record.time.to_string());
        if record.is_withdrawn() {
            return drop(writeln!(bytes, "{start}{time:20}{note}"));
        }
        let (value, expected) = (rounded(Some(record.value)), rounded(record.expected));
        for (step, ahead) in record.steps.iter().zip(1..) {
            let (lower, upper) = step.interval.unzip();
            let [forecast, lower, upper] = [Some(step.value), lower, upper].map(rounded);
            write!(bytes, "{start}{time:20} {value:>11} {expected:>11} {ahead:>4} {forecast:>11} {lower:>11} {upper:>11}").ok();
            for interval in record.intervals(ahead - 1) {
                let (lower, upper) = interval.ends.unzip();
                write!(bytes, " {:>11} {:>11}", rounded(lower), rounded(upper)).ok();
            }
            writeln!(bytes, "{note}").ok();
        }
    }
}

/// Appends a key or a target, which in JSON follows its `field`.
fn write_name(format: Format, (field, name): (&[u8], &str), bytes: &mut Vec<u8>) {
    match format {
        Format::JsonLines => {
            bytes.extend_from_slice(field);
            json_text(name, bytes);
        }
        Format::Csv => {
            csv_text(name, bytes);
            bytes.push(b',');
        }
        Format::Table => drop(write!(bytes, "{:12} ", printable(name))),
        Format::Avro(_) | Format::Parquet => {}
    }
}
