//! Writes forecasts, observations and rejects as text.

use std::io::Write;

use foreflow_operators::{Record, Reject, Time};

use crate::timestamp::write_time;
use crate::{Endpoint, Error, encode_avro, endpoint};

/// How records are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// One JSON object a line.
    JsonLines,
    /// CSV with a header.
    Csv,
    /// Aligned columns with rounded numbers, for a terminal.
    Table,
    /// Avro for Kafka, under this id of its schema.
    Avro(u32),
}

impl Format {
    /// The format that was asked for, or else the one that suits `output`.
    ///
    /// # Errors
    /// If CSV is asked of Kafka.
    pub fn choose(
        asked: Option<Format>,
        output: &Endpoint,
        terminal: bool,
    ) -> Result<Format, Error> {
        Ok(match (asked, output) {
            (Some(Format::Csv | Format::Table), Endpoint::Kafka(_)) => {
                return Err(Error::Usage(
                    "messages to Kafka are JSON or Avro; leave out --format csv".to_owned(),
                ));
            }
            (Some(format), _) => format,
            (None, Endpoint::Standard) if terminal => Format::Table,
            (None, Endpoint::File(path)) => {
                let name = path.to_string_lossy().to_lowercase();
                if name.trim_end_matches(".gz").ends_with(".csv") {
                    Format::Csv
                } else {
                    Format::JsonLines
                }
            }
            (None, _) => Format::JsonLines,
        })
    }

    /// What goes before observations with these columns.
    pub fn observation_header(self, columns: &[String]) -> Vec<u8> {
        if self == Format::JsonLines {
            return Vec::new();
        }
        let mut bytes = b"time,key".to_vec();
        for column in columns {
            bytes.push(b',');
            csv_text(column, &mut bytes);
        }
        bytes.push(b'\n');
        bytes
    }

    /// What goes before rejects.
    pub fn reject_header(self) -> &'static [u8] {
        if self == Format::JsonLines { b"" } else { b"reason,message,place,record\n" }
    }

    /// What goes before forecasts.
    pub fn header(self) -> &'static [u8] {
        match self {
            Format::JsonLines | Format::Avro(_) => b"",
            Format::Csv => b"key,target,time,value,expected,anomaly,warming,step,forecast_time,forecast,lower,upper\n",
            Format::Table => b"key          target       time                       value    expected step    forecast       lower       upper\n",
        }
    }
}

/// Writes forecast records.
#[derive(Clone, Debug)]
pub struct Encoder {
    format: Format,
    columns: Vec<String>,
    /// The key of the latest record, and for each target what its records start with.
    key: String,
    starts: Vec<Vec<u8>>,
    /// For each target, its latest one-step forecast and the text of it: the next `expected`.
    forecasts: Vec<(u64, Vec<u8>)>,
}

impl Encoder {
    /// An encoder for records whose targets are among `columns`.
    pub fn new(format: Format, columns: &[String]) -> Encoder {
        let (starts, forecasts) =
            (vec![Vec::new(); columns.len()], vec![(0, b"0.0".to_vec()); columns.len()]);
        Encoder { format, columns: columns.to_vec(), key: String::new(), starts, forecasts }
    }

    /// Appends a record, with its line end.
    #[inline]
    pub fn write(&mut self, record: &Record<'_>, bytes: &mut Vec<u8>) {
        if self.key != record.key {
            record.key.clone_into(&mut self.key);
            self.starts.iter_mut().for_each(Vec::clear);
        }
        if self.starts[record.target].is_empty() {
            self.make_start(record.target);
        }
        match self.format {
            Format::JsonLines => self.json(record, bytes),
            Format::Csv => self.csv(record, bytes),
            Format::Table => self.table(record, bytes),
            Format::Avro(id) => {
                encode_avro::write(id, record, &self.columns[record.target], bytes);
                bytes.push(b'\n');
            }
        }
    }

    fn make_start(&mut self, target: usize) {
        let (start, name) = (&mut self.starts[target], &self.columns[target]);
        match self.format {
            Format::JsonLines => {
                start.extend_from_slice(b"{\"key\":");
                json_text(&self.key, start);
                start.extend_from_slice(b",\"target\":");
                json_text(name, start);
                start.extend_from_slice(b",\"time\":");
            }
            Format::Csv => {
                for text in [&self.key, name] {
                    csv_text(text, start);
                    start.push(b',');
                }
            }
            Format::Avro(_) => {}
            Format::Table => {
                let plain = |text: &str| text.replace(char::is_control, "\u{fffd}");
                start.extend(format!("{:12} {:12} ", plain(&self.key), plain(name)).bytes());
            }
        }
    }

    #[inline]
    fn json(&mut self, record: &Record<'_>, bytes: &mut Vec<u8>) {
        bytes.extend_from_slice(&self.starts[record.target]);
        write_time(record.time, b"\"", bytes);
        bytes.extend_from_slice(b",\"value\":");
        number(record.value, bytes);
        bytes.extend_from_slice(b",\"expected\":");
        let (bits, text) = &mut self.forecasts[record.target];
        match record.expected {
            Some(expected) if expected.to_bits() == *bits => bytes.extend_from_slice(text),
            Some(expected) => number(expected, bytes),
            None => bytes.extend_from_slice(b"null"),
        }
        bytes.extend_from_slice(match (record.anomaly, record.warming) {
            (false, false) => b",\"anomaly\":false,\"warming\":false,\"forecasts\":[",
            (false, true) => b",\"anomaly\":false,\"warming\":true,\"forecasts\":[",
            (true, false) => b",\"anomaly\":true,\"warming\":false,\"forecasts\":[",
            (true, true) => b",\"anomaly\":true,\"warming\":true,\"forecasts\":[",
        });
        for (index, (step, time)) in record.steps.iter().zip(record.step_times).enumerate() {
            if index == 0 {
                bytes.extend_from_slice(b"{\"step\":1,\"time\":");
            } else {
                bytes.extend_from_slice(b",{\"step\":");
                bytes.extend_from_slice(itoa::Buffer::new().format(index + 1).as_bytes());
                bytes.extend_from_slice(b",\"time\":");
            }
            match time {
                Some(time) => write_time(*time, b"\"", bytes),
                None => bytes.extend_from_slice(b"null"),
            }
            bytes.extend_from_slice(b",\"value\":");
            let start = bytes.len();
            number(step.value, bytes);
            if index == 0 {
                *bits = step.value.to_bits();
                bytes[start..].clone_into(text);
            }
            if let Some((lower, upper)) = step.interval {
                bytes.extend_from_slice(b",\"lower\":");
                number(lower, bytes);
                bytes.extend_from_slice(b",\"upper\":");
                number(upper, bytes);
                bytes.push(b'}');
            } else {
                bytes.extend_from_slice(b",\"lower\":null,\"upper\":null}");
            }
        }
        bytes.extend_from_slice(b"]}\n");
    }

    fn csv(&self, record: &Record<'_>, bytes: &mut Vec<u8>) {
        let cell = |value: Option<f64>, bytes: &mut Vec<u8>| {
            bytes.push(b',');
            value.into_iter().for_each(|value| number(value, bytes));
        };
        let start = bytes.len();
        bytes.extend_from_slice(&self.starts[record.target]);
        write_time(record.time, b"", bytes);
        cell(Some(record.value), bytes);
        cell(record.expected, bytes);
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
            time.iter().for_each(|time| write_time(*time, b"", bytes));
            cell(Some(step.value), bytes);
            cell(step.interval.map(|(lower, _)| lower), bytes);
            cell(step.interval.map(|(_, upper)| upper), bytes);
            bytes.push(b'\n');
        }
    }

    fn table(&self, record: &Record<'_>, bytes: &mut Vec<u8>) {
        let note = if record.anomaly {
            "  anomaly"
        } else if record.warming {
            "  warming"
        } else {
            ""
        };
        let (time, value, expected) =
            (record.time.to_string(), rounded(Some(record.value)), rounded(record.expected));
        for (step, ahead) in record.steps.iter().zip(1..) {
            let (lower, upper) = step.interval.unzip();
            let (forecast, lower, upper) =
                (rounded(Some(step.value)), rounded(lower), rounded(upper));
            bytes.extend_from_slice(&self.starts[record.target]);
            writeln!(bytes, "{time:20} {value:>11} {expected:>11} {ahead:>4} {forecast:>11} {lower:>11} {upper:>11}{note}").ok();
        }
    }
}

/// Appends an observation with a value for each of `columns`, and its line end.
pub fn write_observation(
    format: Format,
    (key, time): (&str, Option<Time>),
    (columns, values): (&[String], &[f64]),
    bytes: &mut Vec<u8>,
) {
    if format != Format::JsonLines {
        time.into_iter().for_each(|time| write_time(time, b"", bytes));
        bytes.push(b',');
        csv_text(key, bytes);
        for value in values {
            bytes.push(b',');
            if !value.is_nan() {
                number(*value, bytes);
            }
        }
        return bytes.push(b'\n');
    }
    bytes.push(b'{');
    if let Some(time) = time {
        bytes.extend_from_slice(b"\"time\":");
        write_time(time, b"\"", bytes);
        bytes.push(b',');
    }
    bytes.extend_from_slice(b"\"key\":");
    json_text(key, bytes);
    for (column, value) in columns.iter().zip(values) {
        bytes.push(b',');
        json_text(column, bytes);
        bytes.push(b':');
        if value.is_finite() { number(*value, bytes) } else { bytes.extend_from_slice(b"null") }
    }
    bytes.extend_from_slice(b"}\n");
}

/// Appends a reject from `input`, whose observations have these `columns`, and its line end.
pub fn write_reject(
    format: Format,
    reject: &Reject,
    input: &Endpoint,
    columns: &[String],
    bytes: &mut Vec<u8>,
) {
    let record = reject.text.clone().unwrap_or_else(|| {
        let (mut text, key) = (Vec::new(), reject.key.as_deref().unwrap_or(""));
        write_observation(
            Format::JsonLines,
            (key, reject.time),
            (columns, &reject.values),
            &mut text,
        );
        String::from_utf8_lossy(text.trim_ascii_end()).into_owned()
    });
    if format != Format::JsonLines {
        for text in [reject.reason.name(), &reject.message, &input.place(reject.origin), &record] {
            csv_text(text, bytes);
            bytes.push(b',');
        }
        bytes.pop();
        return bytes.push(b'\n');
    }
    let mut object = serde_json::json!({"reason": reject.reason.name(), "message": reject.message});
    if let Endpoint::Kafka(topics) = input {
        let (topic, partition) = topics.partition(reject.origin.source);
        (object["topic"], object["partition"]) = (topic.into(), partition.into());
        object["offset"] = reject.origin.position.into();
    } else {
        (object["file"], object[endpoint::unit(reject.origin)]) =
            (input.to_string().into(), reject.origin.position.into());
    }
    (object["key"], object["record"]) = (reject.key.as_deref().into(), record.into());
    writeln!(bytes, "{object}").ok();
}

#[inline]
fn number(value: f64, bytes: &mut Vec<u8>) {
    bytes.extend_from_slice(zmij::Buffer::new().format_finite(value).as_bytes());
}

/// Five significant digits or so.
fn rounded(value: Option<f64>) -> String {
    match value {
        None => "-".to_owned(),
        Some(0.0) => "0".to_owned(),
        Some(value) if !(1e-4..1e10).contains(&value.abs()) => format!("{value:.3e}"),
        Some(value) => format!("{value:.*}", (4.0 - value.abs().log10().floor()).max(0.0) as usize),
    }
}

fn json_text(text: &str, bytes: &mut Vec<u8>) {
    // Neither a string nor a vector can make this fail.
    serde_json::to_writer(bytes, text).ok();
}

/// Text that a spreadsheet would run as a formula gets an apostrophe in front.
fn csv_text(text: &str, bytes: &mut Vec<u8>) {
    let is_formula =
        text.starts_with(['=', '+', '-', '@', '\t', '\r']) && text.parse::<f64>().is_err();
    let guard = if is_formula { "'" } else { "" };
    if text.contains([',', '"', '\n', '\r', ';', '\t']) {
        write!(bytes, "\"{guard}{}\"", text.replace('"', "\"\"")).ok();
    } else {
        bytes.extend_from_slice(guard.as_bytes());
        bytes.extend_from_slice(text.as_bytes());
    }
}
