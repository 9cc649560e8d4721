//! Writes observations and rejects.

use std::io::Write;

use foreflow_operators::{Reject, Time};

use super::cells::Cell;
use super::format::Format;
use super::text::{csv_text, json_text, number};
use crate::Endpoint;
use crate::cell::WITHDRAWN;
use crate::endpoint::Unit;
use crate::timestamp::write_time;

/// Appends an observation with a value for each of `columns`, and its line end. One with a time
/// and no values is a withdrawal.
pub fn write_observation(
    format: Format,
    (key, time): (&str, Option<Time>),
    (columns, values): (&[String], &[f64]),
    bytes: &mut Vec<u8>,
) {
    if format == Format::Parquet {
        let values = (0..columns.len()).map(|column| Cell::number(values.get(column).copied()));
        return [Cell::time(time), Cell::Text(key)]
            .into_iter()
            .chain(values)
            .for_each(|it| it.write(bytes));
    }
    let withdrawn = columns.iter().filter(|_| time.is_some() && values.is_empty());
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
        for _ in withdrawn {
            write!(bytes, ",{WITHDRAWN}").ok();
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
    for column in withdrawn {
        bytes.push(b',');
        json_text(column, bytes);
        write!(bytes, ":\"{WITHDRAWN}\"").ok();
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
        let (mut text, at) = (Vec::new(), (reject.key.as_deref().unwrap_or(""), reject.time));
        write_observation(Format::JsonLines, at, (columns, &reject.values), &mut text);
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
        (object["file"], object[Unit::of(reject.origin.source).name()]) =
            (input.file(reject.origin).into(), reject.origin.position.into());
    }
    (object["key"], object["record"]) = (reject.key.as_deref().into(), record.into());
    writeln!(bytes, "{object}").ok();
}
