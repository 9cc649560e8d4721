//! `--corrections`: what a reader is left with must be a fresh run on the corrected data.

use std::collections::BTreeMap;
use std::os::unix::process::ExitStatusExt;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use serde_json::{Value, json};

use crate::support::{Broker, Place, assert_same, json, lines, reading};

const KEYS: usize = 3;

/// A stream with replacements, withdrawals and late records among each key's last five.
struct Stream {
    sent: Vec<(String, String)>,
    corrected: Vec<(String, String)>,
    corrections: [u64; KEYS],
}

fn stream(seed: u64, steps: usize) -> Stream {
    let mut random = Pcg64Mcg::seed_from_u64(seed);
    let record = |key: usize, time: usize, values: &Value| {
        let body = json!({"time": time, "key": format!("k{key}"), "a": values[0], "b": values[1]});
        (format!("k{key}"), body.to_string())
    };
    let (mut sent, mut truth, mut corrections) = (Vec::new(), BTreeMap::new(), [0; KEYS]);
    for (step, key) in (0..steps).flat_map(|step| (0..KEYS).map(move |key| (step, key))) {
        if step > 0 && random.random_bool(0.1) {
            continue;
        }
        let values = json!([reading(key, step), reading(key + 9, step)]);
        sent.push(record(key, step, &values));
        truth.insert((step, key), values);
        while random.random_bool(0.2) {
            let time = step.saturating_sub(random.random_range(0..5));
            let values = match random.random_range(0..4) {
                0 if truth.remove(&(time, key)).is_some() => json!(["withdrawn", null]),
                kind => {
                    let [a, b] = [(); 2].map(|()| random.random_range(10.0..30.0));
                    truth.insert((time, key), json!([a, (kind > 1).then_some(b)]));
                    truth[&(time, key)].clone()
                }
            };
            sent.push(record(key, time, &values));
            corrections[key] += 1;
        }
    }
    let corrected = truth.iter().map(|((time, key), values)| record(*key, *time, values));
    Stream { sent, corrected: corrected.collect(), corrections }
}

/// The last record of each key, target and time, unless it is withdrawn.
fn standing(text: &str) -> BTreeMap<String, Value> {
    let mut standing = BTreeMap::new();
    for mut record in json(text) {
        let name = format!("{} {} {}", record["key"], record["target"], record["time"]);
        let fields = record.as_object_mut().unwrap();
        fields.shift_remove("revision");
        match fields.shift_remove("withdrawn") {
            Some(Value::Bool(true)) => assert!(standing.remove(&name).is_some(), "{name}"),
            _ => drop(standing.insert(name, record)),
        }
    }
    standing
}

#[test]
fn the_records_that_stand_are_those_of_a_fresh_run_on_the_corrected_data() {
    let place = Place::new();
    let cases = ["--horizon 2", "--model fancfis --targets a --inputs b", "--every 3 --fill 1"];
    for (seed, options) in (0..6).zip(cases.iter().cycle()) {
        let Stream { sent, corrected, corrections } = stream(seed, 120);
        let revised = place.unbroken(&sent, &format!("{options} --corrections 5 --strict"));
        let fresh = standing(&place.unbroken(&corrected, options));
        assert!(fresh.len() > 200 && revised.contains(r#""withdrawn":true"#), "seed {seed}");
        assert_eq!(standing(&revised), fresh, "seed {seed}, {options}");

        let mut latest = [0; KEYS];
        for record in json(&revised) {
            let key: usize = record["key"].as_str().unwrap()[1..].parse().unwrap();
            let revision = record["revision"].as_u64().unwrap();
            assert!(std::mem::replace(&mut latest[key], revision) <= revision);
        }
        assert_eq!(latest, corrections, "seed {seed}, {options}");
    }
}

#[test]
fn workers_and_restarts_change_no_revision() {
    let (place, sent) = (Place::new(), stream(7, 90).sent);
    let mut pieces = String::new();
    for (piece, workers) in sent.chunks(41).zip([3, 1, 2].iter().cycle()) {
        place.write("in.jsonl", lines(piece));
        let options = format!("--corrections 5 --state state --workers {workers}");
        pieces += &place.ok(&format!("run in.jsonl {options}")).stdout;
    }
    assert_same(&pieces, &place.unbroken(&sent, "--corrections 5"));
    assert!(place.ok("inspect state").stdout.contains("--corrections 5"));
}

#[test]
fn csv_has_a_row_for_a_withdrawal_and_what_cannot_be_taken_is_rejected() {
    let place = Place::new();
    let rows = "1,10 2,20 3,30 4,40 3,33 4,withdrawn 2,22 3,33 9,withdrawn 4,44";
    place.write("in.csv", format!("time,v\n{}\n", rows.replace(' ', "\n")));
    let options = "--model last-value --corrections 2 --format csv --rejects bad.jsonl";
    let output = place.ok(&format!("run in.csv {options}")).stdout;
    let cells = |row: &str| [2, 3, 4, 12, 13].map(|at| row.split(',').nth(at).unwrap()).join(" ");
    assert_eq!(
        Vec::from_iter(output.lines().map(cells)),
        [
            "time value expected revision withdrawn",
            "1 10.0  0 false",
            "2 20.0 10.0 0 false",
            "3 30.0 20.0 0 false",
            "4 40.0 30.0 0 false",
            "3 33.0 20.0 1 false",
            "4 40.0 33.0 1 false",
            "4   2 true",
            "4 44.0 33.0 3 false"
        ]
    );
    let rejects = json(&place.read("bad.jsonl"));
    let causes =
        ["last 2 observations", "already has these values", "no observation at the time 9"];
    assert_eq!(rejects.len(), causes.len());
    for ((reject, cause), line) in rejects.iter().zip(causes).zip(8..) {
        assert!(reject["message"].as_str().unwrap().contains(cause), "{reject}");
        assert_eq!(reject["line"], line);
    }
    assert_eq!(rejects[2]["record"], r#"{"time":9,"key":"","v":"withdrawn"}"#);

    place.ok("run in.csv").expect(0, &["to let it withdraw an observation, give --corrections"]);
    place.fails("run in.csv --corrections 2 --lateness 1", 2, &["leave out --lateness"]);
    place.fails("run in.csv --corrections 2 --time none", 2, &["name its column with --time"]);
}

#[test]
fn a_key_recovers_from_a_wrong_clock_that_outlasts_the_horizon() {
    let place = Place::new();
    let times = [1, 2, 3, 9001, 9002, 9003, 4, 5, 6, 7, 7];
    let rows = times.iter().zip(1..).map(|(time, value)| format!("{time},{value}\n"));
    place.write("in.csv", format!("time,v\n{}", String::from_iter(rows)));
    let records = json(&place.ok("run in.csv --model last-value --corrections 2").stdout);
    let times = Vec::from_iter(records.iter().map(|record| record["time"].as_u64().unwrap()));
    assert_eq!(times, [1, 2, 3, 9001, 9002, 9003, 6, 7, 7]);
}

#[test]
fn a_reading_for_a_step_that_was_flushed_revises_it() {
    let place = Place::new();
    let run = |rows: &str| {
        place.write("in.csv", format!("time,v\n{rows}\n"));
        let options = "--every 10 --aggregate sum --corrections 4 --state state --flush";
        let records = json(&place.ok(&format!("run in.csv {options}")).stdout);
        Value::from_iter(records.iter().map(|r| json!([r["time"], r["value"], r["revision"]])))
    };
    assert_eq!(run("1,1\n11,2\n12,3"), json!([[0, 1.0, 0], [10, 5.0, 0]]));
    assert_eq!(run("13,4\n21,7"), json!([[10, 9.0, 1], [20, 7.0, 1]]));
}

#[test]
#[ignore = "needs a broker"]
fn the_ready_made_pipeline_publishes_each_revision_once_through_crashes() {
    let (place, broker, sent) = (Place::new(), Broker::real(), stream(11, 300).sent);
    let file = concat!(env!("CARGO_MANIFEST_DIR"), "/pipelines/corrections.toml");
    let mut variables = format!("BROKERS={}", broker.address);
    for (variable, topic) in [("INPUT", "in"), ("OUTPUT", "out"), ("REJECTS", "bad")] {
        broker.create(topic, 2);
        variables += &format!(" {variable}_TOPIC={}", broker.name(topic));
    }
    let run = |fault: &str, options: &str| {
        let command = format!(r#""$FOREFLOW" run --config '{file}' --state state --until-end"#);
        place.shell(&format!("{variables} {fault} exec {command} {options}")).finish()
    };
    let steps = ["after-commit", "before-commit", "after-shard", "after-output"];
    for (index, piece) in sent.chunks(sent.len().div_ceil(8)).enumerate() {
        broker.send("in", None, piece);
        let fault = format!("FOREFLOW_FAULT={}:1", steps[index % steps.len()]);
        let crashed = run(&fault, &format!("--workers {}", 1 + index % 3));
        assert_eq!(crashed.status.signal(), Some(6), "{}", crashed.stderr);
        if index % 2 == 1 {
            run("", "").expect(0, &[]);
        }
    }
    assert_same(&broker.read("out"), &place.unbroken(&sent, "--corrections 50 --horizon 3"));
    assert_eq!(broker.read("bad"), "");
}
