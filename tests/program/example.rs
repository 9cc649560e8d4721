//! `examples/meters.rs`, which has operators of its own on each side of `forecast`.

use std::path::Path;
use std::thread;
use std::time::Duration;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::support::{Broker, Place, Running, assert_same, free_port, json, reading, seed};

const KEYS: usize = 24;

/// Each meter's total at each of the `steps`.
fn meters(steps: std::ops::Range<usize>) -> Vec<(String, String)> {
    let message = |key: usize, step: usize| {
        let total = 40.0 * step as f64 + reading(key, step);
        (format!("m{key}"), format!(r#"{{"key":"m{key}","time":{step},"kwh":{total}}}"#))
    };
    steps.flat_map(|step| (0..KEYS).map(move |key| message(key, step))).collect()
}

fn start(place: &Place, broker: &Broker, arguments: &str) -> Running {
    let example = Path::new(env!("CARGO_BIN_EXE_foreflow")).with_file_name("examples/meters");
    assert!(example.exists(), "build {} first, with `cargo build --examples`", example.display());
    place.shell(&format!("exec '{}' {} {arguments}", example.display(), broker.url("in")))
}

/// The committed messages of `topic`, with each one's key in its body.
fn read(broker: &Broker, topic: &str) -> String {
    let messages = broker.messages(topic).into_iter();
    messages.map(|it| format!("{{\"key\":\"{}\",{}\n", it.key, &it.body[1..])).collect()
}

#[test]
#[ignore = "needs a broker"]
fn thirty_kills_with_rescaling_change_no_record_of_the_example() {
    let (broker, place, mut rng) = (Broker::real(), Place::new(), Pcg64Mcg::seed_from_u64(seed()));
    let [_, output] = [("in", 4), ("out", 3)].map(|(name, count)| broker.create(name, count));
    let (mut steps, mut published) = (0, 0);
    for _ in 0..30 {
        let (workers, count) = (rng.random_range(1..=3), rng.random_range(1..=3));
        let hosts =
            Vec::from_iter((0..count).map(|_| format!("127.0.0.1:{}", free_port()))).join(" ");
        let process = |process| {
            start(&place, &broker, &format!("{output} state {workers} {process} {hosts}"))
        };
        let mut running = Vec::from_iter((0..count).map(process));
        // Most kills fall in the stream, and the rest in the recovery before it.
        if rng.random_bool(0.8) {
            broker.send("in", None, &meters(steps..steps + 2));
            steps += 2;
            broker.until_published(&mut running[0], published + 1);
        }
        for _ in 0..rng.random_range(1..12) {
            broker.send("in", None, &meters(steps..steps + 5));
            steps += 5;
        }
        thread::sleep(Duration::from_millis(rng.random_range(0..100)));
        running
            .iter_mut()
            .for_each(|process| assert!(!process.has_ended(), "{}", process.stderr()));
        while !running.is_empty() {
            drop(running.swap_remove(rng.random_range(0..running.len())));
        }
        published = broker.messages("out").len();
    }
    broker.send("in", None, &meters(steps..steps + 5));
    let all = KEYS * (steps + 4);
    broker.until_published(&mut start(&place, &broker, &format!("{output} state 2")), all);

    // The example has one name, so a second run of it needs another cluster.
    let other = Broker::own("");
    other.create("in", 1);
    other.send("in", None, &meters(0..steps + 5));
    other.until_published(
        &mut start(&place, &other, &format!("{} other 1", other.create("out", 1))),
        all,
    );
    let expected = read(&other, "out");
    assert_same(&read(&broker, "out"), &expected);

    let (records, mut streak) = (json(&expected), 0);
    let own = Vec::from_iter(records.iter().filter(|record| record["key"] == "m3"));
    for (pair, step) in own.windows(2).zip(2..) {
        let used = pair[1]["used"].as_f64().unwrap();
        streak = if used > pair[0]["next"].as_f64().unwrap() { streak + 1 } else { 0 };
        assert!((used - (40.0 + reading(3, step) - reading(3, step - 1))).abs() < 1e-6);
        assert_eq!(pair[1]["streak"], streak);
    }
    assert_eq!(own.len(), steps + 4);
}
