//! Two small series to write in any shape, and checks that they are read back.

use std::collections::BTreeMap;

use serde_json::Value;

use super::{Broker, Finished, Place, json};

pub const STEPS: usize = 24;

/// Each key and target, as `key|target`, with its times and values.
pub type Series = BTreeMap<String, Vec<(String, f64)>>;

/// One value: of `east`, which is near 40, or of `west`, which is near 7,000.
#[derive(Clone, Copy)]
pub struct Point {
    pub step: usize,
    pub key: &'static str,
    pub value: f64,
}

pub fn east() -> impl DoubleEndedIterator<Item = Point> + Clone {
    (0..STEPS).map(|step| Point { step, key: "east", value: 40.25 + (step * step % 7) as f64 })
}

pub fn west() -> impl DoubleEndedIterator<Item = Point> + Clone {
    (0..STEPS).map(|step| Point { step, key: "west", value: 7000.5 - (step * 3 % 10) as f64 })
}

/// The points of both, in order of time.
pub fn both() -> impl Iterator<Item = Point> + Clone {
    east().zip(west()).flat_map(<[Point; 2]>::from)
}

impl Point {
    /// A step is ten minutes, from 15 January 2025 at 08:00.
    pub fn epoch(self) -> u64 {
        1_736_928_000 + 600 * self.step as u64
    }

    pub fn clock(self) -> String {
        format!("{:02}:{}0", 8 + self.step / 6, self.step % 6)
    }

    pub fn iso(self) -> String {
        format!("2025-01-15T{}:00Z", self.clock())
    }
}

/// A line for each of the `points`.
pub fn each<T: ToString>(points: impl Iterator<Item = Point>, line: impl Fn(Point) -> T) -> String {
    points.map(|point| line(point).to_string() + "\n").collect()
}

pub fn series(output: &str) -> Series {
    let mut all = Series::new();
    for record in json(output) {
        let text =
            |field: &str| record[field].as_str().map_or(record[field].to_string(), str::to_owned);
        let name = format!("{}|{}", text("key"), text("target"));
        all.entry(name).or_default().push((text("time"), record["value"].as_f64().unwrap()));
    }
    all
}

/// The series with these `names`, where `{}` is `east` or `west`. A name with no `{}` is `east`.
pub fn named(names: &[&str]) -> Series {
    let mut all = Series::new();
    for (name, point) in names.iter().flat_map(|name| both().map(move |point| (name, point))) {
        if name.contains("{}") || point.key == "east" {
            all.entry(name.replace("{}", point.key)).or_default().push((point.iso(), point.value));
        }
    }
    all
}

impl Place {
    /// Runs on `contents`, and checks that nothing is rejected.
    #[track_caller]
    pub fn reading(&self, contents: impl AsRef<[u8]>, options: &str) -> Finished {
        self.write("input", contents);
        self.ok(&format!("run input --model last-value {options}")).expect(0, &[" 0 rejected"])
    }

    /// Checks that `contents` are refused before any record, with an error that holds the `phrases`.
    #[track_caller]
    pub fn refuses(&self, contents: impl AsRef<[u8]>, phrases: &[&str]) {
        self.write("input", contents);
        assert_eq!(self.fails("run input", 1, phrases).stdout, "");
    }
}

/// Checks that each line of `documents`, as a file and as Kafka messages, gives exactly the `expected`.
#[track_caller]
pub fn assert_documents(documents: &str, options: &str, expected: &Series) {
    let (place, broker) = (Place::new(), Broker::mock());
    assert_eq!(&series(&place.reading(documents, options).stdout), expected);
    let spread = |line| format!("{:#}\n", serde_json::from_str::<Value>(line).unwrap());
    let spread = String::from_iter(documents.lines().map(spread));
    assert_eq!(&series(&place.reading(spread, options).stdout), expected, "spread over lines");
    let input = broker.create("in", 1);
    broker.send(
        "in",
        None,
        &Vec::from_iter(documents.lines().map(|it| (String::new(), it.to_owned()))),
    );
    let finished =
        place.ok(&format!("run {input} --until-end {options}")).expect(0, &[" 0 rejected"]);
    assert_eq!(&series(&finished.stdout), expected, "on Kafka");
}
