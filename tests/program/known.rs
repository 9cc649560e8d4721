//! `--known`. What models are given is tested with the operators.

use std::ops::Range;

use serde_json::Value;

use crate::support::{Broker, Place, assert_same, json, lines, reading};

const OPTIONS: &str = "--targets v --known x --horizon 3";

/// Two keys, which at each step give `x` for the next three and then `v` for this one.
fn stream(steps: Range<usize>) -> Vec<(String, String)> {
    let mut records = Vec::new();
    for (step, key) in steps.flat_map(|step| [(step, 0), (step, 1)]) {
        let record = |time: usize, field: &str, value: f64| {
            (format!("k{key}"), format!(r#"{{"time":{time},"key":"k{key}","{field}":{value}}}"#))
        };
        records.extend((step + 1..step + 4).map(|time| record(time, "x", reading(7, time))));
        records.push(record(step, "v", reading(key, step) + reading(7, step)));
    }
    records
}

/// A file of history, and then of `future` rows with no target.
fn table(history: Range<usize>, future: Range<usize>) -> String {
    let past = history.map(|step| format!("{step},{},{}\n", reading(0, step), reading(1, step)));
    let future = future.map(|step| format!("{step},,{}\n", reading(1, step)));
    "time,v,x\n".to_owned() + &String::from_iter(past.chain(future))
}

#[test]
fn rows_ahead_are_no_steps_and_are_not_rejected() {
    let place = Place::new();
    place.write("in.jsonl", lines(&stream(0..50)));
    for options in
        [OPTIONS, "--known x", "--known X --inputs x --lateness 2", "--known x --every 1"]
    {
        let run = place.ok(&format!("run in.jsonl {options}"));
        let run = run.expect(0, &["targets: v; known: x", "100 accepted, 300 missing, 0 rejected"]);
        assert_eq!(json(&run.stdout).len(), 100, "{options}");
    }
    place.write(
        "in.csv",
        "time,v,x\n".to_owned()
            + &String::from_iter((0..30).map(|at| format!("{},,1\n{at},2,\n", at + 9))),
    );
    place
        .ok("run in.csv --known x")
        .expect(0, &["key: none", "30 accepted, 30 missing, 0 rejected"]);
}

#[test]
fn the_last_observation_waits_for_the_rows_after_it_through_a_restart() {
    let place = Place::new();
    place.write("whole.csv", table(0..300, 300..303));
    place.write("past.csv", table(0..300, 0..0));
    place.write("future.csv", table(0..0, 300..303));
    let first = place.ok(&format!("run past.csv --state s {OPTIONS}"));
    let first = first.expect(0, &["299 forecasts", "wait in the checkpoint"]).stdout;
    let second = place.ok(&format!("run future.csv --state s {OPTIONS}")).stdout;
    assert_same(&(first + &second), &place.ok(&format!("run whole.csv {OPTIONS}")).stdout);
}

#[test]
fn a_topic_gives_the_records_of_a_file_through_a_restart() {
    let (place, broker, records) = (Place::new(), Broker::mock(), stream(0..60));
    let pipeline = broker.pipeline(2);
    for part in records.chunks(251) {
        broker.send("in", None, part);
        place.ok(&format!("{pipeline} --until-end {OPTIONS}"));
    }
    assert_same(&broker.read("out"), &place.unbroken(&records, OPTIONS));
}

#[test]
fn a_backtest_looks_known_inputs_up_and_counts_each_row_once() {
    let place = Place::new();
    let scores = |table: String| {
        place.write("in.csv", table);
        let run = place.ok(&format!("backtest in.csv --json {OPTIONS}"));
        let run = run.expect(0, &["300 accepted, 3 missing, 0 rejected"]);
        serde_json::from_str::<Value>(&run.stdout).unwrap()
    };
    // Values that a backtest has looked up already change nothing when they are given.
    let (header, late) = ("time,v,x\n", table(0..300, 300..303));
    assert_eq!(scores(table(0..0, 300..303) + &table(0..300, 0..0)[header.len()..]), scores(late));
}

#[test]
fn known_inputs_can_be_added_to_a_state_but_not_left_out() {
    let place = Place::new();
    place.write("in.csv", table(0..9, 0..0));
    place.ok("run in.csv --state s --targets v");
    place.ok("run in.csv --state all");
    place.write("in.csv", table(9..12, 12..13));
    place.ok("run in.csv --state s --known x").expect(0, &["3 forecasts"]);
    place.fails("run in.csv --state s --targets v", 2, &["learned with --known x;"]);
    place.fails("run in.csv --state all --known x", 2, &["`x` as a target or input"]);
}

#[test]
fn mistakes_are_refused() {
    let place = Place::new();
    place.write("in.csv", table(0..9, 0..0));
    place.fails("run in.csv --known z", 2, &["--known: in.csv has no column `z`"]);
    place.fails("run in.csv --known x --targets v,x", 2, &["`x` cannot be a known input and also"]);
    place.fails("run in.csv --known x --time none", 2, &["name its column with --time"]);
    place.fails("run in.csv --known x --corrections 5", 2, &["leave one out"]);
}
