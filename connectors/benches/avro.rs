//! The time to write forecast records as Avro: by our writer, and by `apache-avro`'s fastest route,
//! which is serde with no tree of values. The two must give the same bytes.
//!
//!     cargo bench -p foreflow-connectors --no-default-features --bench avro

use apache_avro::Schema;
use apache_avro::writer::datum::GenericDatumWriter;
use divan::Bencher;
use foreflow_connectors::{Encoder, FORECAST_SCHEMA, Format};
use foreflow_models::{ForecastSettings, ModelSpec};
use foreflow_operators::{Fleet, FleetConfig, Forecasts, Layout, Observations, Time};
use serde::Serialize;

const HORIZONS: [usize; 2] = [1, 12];
const SCHEMA_ID: u32 = 7;

fn main() {
    divan::main();
}

#[derive(Serialize)]
struct Forecast<'a> {
    key: &'a str,
    target: &'a str,
    time: i64,
    value: f64,
    expected: Option<f64>,
    anomaly: bool,
    warming: bool,
    forecasts: &'a [Step],
    score: f64,
    kind: Option<&'a str>,
}

#[derive(Serialize)]
struct Step {
    step: i32,
    time: StepTime,
    value: f64,
    lower: Option<f64>,
    upper: Option<f64>,
}

#[derive(Serialize)]
enum StepTime {
    Null,
    Micros(i64),
}

/// 1,000 records, so that a time in microseconds reads as nanoseconds a record.
fn records(horizon: usize) -> Forecasts {
    let config = FleetConfig::new(Layout::new(&["value"]).unwrap(), &ModelSpec::new("last-value"));
    let settings = ForecastSettings::default().with_horizon(horizon).unwrap();
    let mut batch = Observations::new();
    for minute in 0..1000 {
        let time = Time::Instant((1_700_000_000 + 60 * minute) * 1_000_000_000);
        batch.push("sensor-0001", Some(time), &[(minute as f64).sin()]);
    }
    Fleet::new(config.unwrap().with_settings(settings)).learn(&[batch]).0
}

fn write_ours(records: &Forecasts, encoder: &mut Encoder, bytes: &mut Vec<u8>) {
    bytes.clear();
    records.iter().for_each(|record| encoder.write(&record, bytes));
}

fn write_theirs(records: &Forecasts, writer: &GenericDatumWriter<'_>, bytes: &mut Vec<u8>) {
    let micros = |time| match time {
        Time::Instant(nanos) => nanos / 1000,
        _ => unreachable!("every time here is a date"),
    };
    let mut steps = Vec::new();
    bytes.clear();
    for record in records.iter() {
        steps.clear();
        for ((ahead, time), step) in record.steps.iter().zip(record.step_times).zip(1..) {
            let (lower, upper) = ahead.interval.unzip();
            let time = time.map(micros).map_or(StepTime::Null, StepTime::Micros);
            steps.push(Step { step, time, value: ahead.value, lower, upper });
        }
        let forecast = Forecast {
            key: record.key,
            target: "value",
            time: micros(record.time),
            value: record.value,
            expected: record.expected,
            anomaly: record.anomaly,
            warming: record.warming,
            forecasts: &steps,
            score: record.score,
            kind: record.kind.map(|kind| kind.name()),
        };
        bytes.push(0);
        bytes.extend(SCHEMA_ID.to_be_bytes());
        writer.write_ser(bytes, &forecast).unwrap();
        bytes.push(b'\n');
    }
}

fn encoder() -> Encoder {
    Encoder::new(Format::Avro(SCHEMA_ID), &["value".to_owned()])
}

#[divan::bench(args = HORIZONS)]
fn ours(bencher: Bencher, horizon: usize) {
    let (records, mut encoder, mut bytes) = (records(horizon), encoder(), Vec::new());
    bencher.bench_local(|| write_ours(&records, &mut encoder, divan::black_box(&mut bytes)));
}

#[divan::bench(args = HORIZONS)]
fn apache(bencher: Bencher, horizon: usize) {
    let schema = Schema::parse_str(FORECAST_SCHEMA).unwrap();
    let writer = GenericDatumWriter::builder(&schema).build().unwrap();
    let (records, mut bytes, mut ours) = (records(horizon), Vec::new(), Vec::new());
    write_ours(&records, &mut encoder(), &mut ours);
    write_theirs(&records, &writer, &mut bytes);
    assert!(!bytes.is_empty() && bytes == ours, "the two writers disagree");
    bencher.bench_local(|| write_theirs(&records, &writer, divan::black_box(&mut bytes)));
}
