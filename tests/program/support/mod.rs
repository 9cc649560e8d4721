//! What the tests share: a folder to run the program in, brokers, and data.

mod apache;
mod broker;
mod browser;
mod http;
mod lagging;
mod place;
mod registry;
pub mod series;
mod trial;

use std::collections::BTreeMap;
use std::net::TcpListener;
use std::ops::Range;
use std::time::{Duration, Instant};

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use serde_json::Value;

pub use self::broker::{Broker, Message};
pub use self::browser::Browser;
pub use self::http::{Served, column, disks};
pub use self::lagging::lagging;
pub use self::place::{Finished, Place, Running};
pub use self::registry::Registry;
pub use self::trial::Trial;

/// The real sample that the README forecasts.
pub const SAMPLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/weather.csv");

/// The seed of the tests that draw faults.
pub fn seed() -> u64 {
    std::env::var("FOREFLOW_TEST_SEED").map_or(1, |seed| seed.parse().unwrap())
}

/// The value of a key at a step: a season, a trend and seeded noise.
pub fn reading(key: usize, step: usize) -> f64 {
    let noise: f64 = Pcg64Mcg::seed_from_u64((key * 1_000_003 + step) as u64).random();
    let season = (step as f64 * std::f64::consts::TAU / (6 + key % 7) as f64).sin();
    ((20.0 + 5.0 * season + 0.002 * step as f64 + noise) * 100.0).round() / 100.0
}

/// Each key's name and JSON record at each of the `steps`.
pub fn fleet(keys: usize, steps: Range<usize>) -> Vec<(String, String)> {
    let record =
        |key, step| format!(r#"{{"time":{step},"key":"k{key}","value":{}}}"#, reading(key, step));
    steps
        .flat_map(|step| (0..keys).map(move |key| (format!("k{key}"), record(key, step))))
        .collect()
}

pub fn lines(records: &[(String, String)]) -> String {
    records.iter().map(|(_, record)| format!("{record}\n")).collect()
}

pub fn json(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// Forecast records as they were written, in order for each key.
pub fn by_key(text: &str) -> BTreeMap<&str, Vec<&str>> {
    let mut all = BTreeMap::<_, Vec<_>>::new();
    text.lines()
        .for_each(|line| all.entry(line.split('"').nth(3).unwrap()).or_default().push(line));
    all
}

/// Where two outputs first differ, leaving aside the order between keys.
pub fn difference(actual: &str, expected: &str) -> Option<String> {
    let (actual, expected) = (by_key(actual), by_key(expected));
    actual.keys().chain(expected.keys()).find_map(|key| {
        let [ours, theirs] =
            [&actual, &expected].map(|all| all.get(key).map_or(&[][..], Vec::as_slice));
        let place = (0..ours.len().max(theirs.len()))
            .find(|place| ours.get(*place) != theirs.get(*place))?;
        Some(format!(
            "record {place} of {key} is\n{:?}, not\n{:?}",
            ours.get(place),
            theirs.get(place)
        ))
    })
}

#[track_caller]
pub fn assert_same(actual: &str, expected: &str) {
    assert!(!expected.is_empty());
    if let Some(difference) = difference(actual, expected) {
        panic!("{difference}");
    }
}

/// Waits for `done`. The limit only turns a hang into a failure.
#[track_caller]
pub fn wait_for(what: &str, mut done: impl FnMut() -> bool) {
    let started = Instant::now();
    while !done() {
        assert!(started.elapsed() < Duration::from_secs(180), "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// A port of this machine that is free. It lies below those that clients are given at random.
pub fn free_port() -> u16 {
    use std::sync::atomic::{AtomicU32, Ordering};
    static NEXT: AtomicU32 = AtomicU32::new(0);
    let next = || {
        (12_000 + (std::process::id() * 997 + NEXT.fetch_add(1, Ordering::Relaxed)) % 18_000) as u16
    };
    std::iter::repeat_with(next)
        .find(|port| TcpListener::bind(("127.0.0.1", *port)).is_ok())
        .unwrap()
}

/// The options of each process of a cluster of `count`.
pub fn processes(count: usize) -> Vec<String> {
    let hosts = Vec::from_iter((0..count).map(|_| format!("127.0.0.1:{}", free_port()))).join(",");
    (0..count).map(|process| format!("--hosts {hosts} --process {process}")).collect()
}
