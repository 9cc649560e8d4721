//! Writes forecast records as Avro.
//!
//! This is on the hot path, where `apache-avro` is ten times slower: 435 ns a record against 44 ns,
//! and 2,200 ns against 220 ns with 12 steps. For scale, `auto` takes about 1,400 ns a record from
//! file to file. `benches/avro.rs` measures both writers, and checks that their bytes agree.

use foreflow_operators::{Record, Time};

/// The schema of forecast records.
pub const FORECAST_SCHEMA: &str = include_str!("forecast.avsc");

/// The same, with two more fields if records are `revised`, and one more in each step if they have
/// `several_levels`. Their defaults make it compatible, both ways.
pub(super) fn schema(revised: bool, several_levels: bool) -> String {
    let revision = r#",
    {"name": "revision", "type": "long", "default": 0},
    {"name": "withdrawn", "type": "boolean", "default": false}"#;
    let intervals = r#",
        {"name": "intervals", "default": [], "type": {"type": "array", "items": {
          "type": "record",
          "name": "Interval",
          "fields": [
            {"name": "level", "type": "double"},
            {"name": "lower", "type": ["null", "double"]},
            {"name": "upper", "type": ["null", "double"]}
          ]
        }}}"#;
    let mut schema = FORECAST_SCHEMA.to_owned();
    for (is_wanted, fields, end) in [
        (revised, revision, ",\n    {\"name\": \"score\""),
        (several_levels, intervals, "\n      ]\n    }}}"),
    ] {
        if is_wanted {
            schema = schema.replace(end, &format!("{fields}{end}"));
        }
    }
    schema
}

/// Appends `record` in Confluent's framing, under the registry's `id` for its [`schema`].
pub(super) fn write(id: u32, record: &Record<'_>, target: &str, bytes: &mut Vec<u8>) {
    bytes.push(0);
    bytes.extend(id.to_be_bytes());
    [record.key, target].into_iter().for_each(|name| text(name, bytes));
    time(record.time, 0, bytes);
    bytes.extend(record.value.to_le_bytes());
    optional(record.expected, bytes);
    bytes.extend([record.anomaly, record.warming].map(u8::from));
    long(record.steps.len() as i64, bytes);
    for (index, (step, when)) in record.steps.iter().zip(record.step_times).enumerate() {
        long(index as i64 + 1, bytes);
        match when {
            Some(when) => time(*when, 1, bytes),
            None => long(0, bytes),
        }
        bytes.extend(step.value.to_le_bytes());
        ends(step.interval, bytes);
        if let intervals @ [_, ..] = record.intervals(index) {
            long(intervals.len() as i64, bytes);
            for interval in intervals {
                bytes.extend(interval.level.to_le_bytes());
                ends(interval.ends, bytes);
            }
            long(0, bytes);
        }
    }
    if !record.steps.is_empty() {
        long(0, bytes);
    }
}

/// Appends the fields that follow the steps where observations can be corrected.
pub(super) fn write_revision(record: &Record<'_>, bytes: &mut Vec<u8>) {
    long(record.revision as i64, bytes);
    bytes.push(record.is_withdrawn().into());
}

/// Appends the fields that come last.
pub(super) fn write_score(record: &Record<'_>, bytes: &mut Vec<u8>) {
    bytes.extend(record.score.to_le_bytes());
    long(record.kind.is_some().into(), bytes);
    record.kind.into_iter().for_each(|kind| text(kind.name(), bytes));
}

fn text(text: &str, bytes: &mut Vec<u8>) {
    long(text.len() as i64, bytes);
    bytes.extend_from_slice(text.as_bytes());
}

/// Writes a time in a union whose timestamp is the variant at `first`, with the double next.
fn time(time: Time, first: i64, bytes: &mut Vec<u8>) {
    match time {
        Time::Instant(nanos) => {
            [first, nanos.div_euclid(1000)].into_iter().for_each(|number| long(number, bytes))
        }
        other => {
            long(first + 1, bytes);
            bytes.extend(other.magnitude().to_le_bytes());
        }
    }
}

fn ends(ends: Option<(f64, f64)>, bytes: &mut Vec<u8>) {
    let (lower, upper) = ends.unzip();
    optional(lower, bytes);
    optional(upper, bytes);
}

fn optional(number: Option<f64>, bytes: &mut Vec<u8>) {
    long(number.is_some().into(), bytes);
    bytes.extend(number.into_iter().flat_map(f64::to_le_bytes));
}

fn long(number: i64, bytes: &mut Vec<u8>) {
    let mut zigzag = (number << 1 ^ number >> 63) as u64;
    while zigzag >= 0x80 {
        bytes.push(zigzag as u8 | 0x80);
        zigzag >>= 7;
    }
    bytes.push(zigzag as u8);
}
