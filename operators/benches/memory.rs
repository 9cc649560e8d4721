//! The bytes of heap that a key holds once it has learned the whole of a real fleet.
//!
//!     cargo bench --bench memory -- FLEET.csv COLUMN MODEL

use std::alloc::System;
use std::error::Error;

use chrono::{NaiveDate, NaiveDateTime};
use foreflow_models::ModelSpec;
use foreflow_operators::{Fleet, FleetConfig, Layout, Observations, Time};
use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

fn held() -> usize {
    let stats = ALLOCATOR.stats();
    stats.bytes_allocated - stats.bytes_deallocated
}

/// A number, or an ISO 8601 date or time in UTC. Only a key with dates has the calendar's seasons.
fn parse_time(text: &str) -> Option<Time> {
    if let Ok(number) = text.parse() {
        return Some(Time::Number(number));
    }
    let midnight = |_| text.parse::<NaiveDate>().map(NaiveDateTime::from);
    let moment = text.trim_end_matches('Z').parse().or_else(midnight).ok()?;
    moment.and_utc().timestamp_nanos_opt().map(Time::Instant)
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments = Vec::from_iter(std::env::args().skip(1).filter(|word| word != "--bench"));
    let [path, column, model] = &arguments[..] else {
        eprintln!("memory: nothing to measure; give FLEET.csv COLUMN MODEL");
        return Ok(());
    };
    let mut table = csv::Reader::from_path(path)?;
    let header = table.headers()?.clone();
    let find = |name: &str| {
        header.iter().position(|own| own == name).ok_or(format!("{path} has no {name}"))
    };
    let (time, key, value) = (find("time")?, find("key")?, find(column)?);
    let mut batch = Observations::new();
    for row in table.records() {
        let row = row?;
        let at = parse_time(&row[time]).ok_or(format!("{path}: {} is not a time", &row[time]))?;
        batch.push(&row[key], Some(at), &[row[value].parse().unwrap_or(f64::NAN)]);
    }

    // What dropping a fleet frees is its own, whatever tables its models share with others.
    let config = FleetConfig::new(Layout::new(&[column])?, &ModelSpec::new(model))?;
    let (empty, mut fleet) = (Fleet::new(config.clone()), Fleet::new(config));
    fleet.learn(&[batch]);
    let keys = fleet.keys();
    let [full, empty] = [fleet, empty].map(|fleet| {
        let before = held();
        drop(fleet);
        before - held()
    });
    println!("{}", (full - empty) / keys);
    Ok(())
}
