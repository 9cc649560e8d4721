//! `--emit` and `--digits`, and exactly once under each choice.

use std::collections::BTreeMap;
use std::os::unix::process::ExitStatusExt;

use foreflow_operators::envelope;
use serde_json::Value;

use crate::alerts::disks;
use crate::support::{Broker, Place, assert_same, json, lines};

const OPTIONS: &str = "--horizon 48 --alert-above 90";

/// Those lines of `all` the records that an `--emit` choice is to write.
fn chosen(all: &str, emit: &str) -> String {
    let records = Vec::from_iter(json(all).into_iter().zip(all.lines()));
    let key = |record: &Value| record["key"].to_string();
    let last = BTreeMap::from_iter(records.iter().map(|(record, line)| (key(record), *line)));
    let mut hours = BTreeMap::new();
    let kept = records.iter().filter(|(record, line)| match emit {
        "last" => last[&key(record)] == *line,
        "anomalies" => record["anomaly"] == true,
        "every=1h" => {
            let hour = record["time"].as_str().unwrap()[..13].to_owned();
            hours.insert(key(record), hour.clone()) != Some(hour)
        }
        _ => true,
    });
    kept.map(|(_, line)| format!("{line}\n")).collect()
}

/// Each choice with what it is to write, and the alerts, from one unbroken run that writes all.
fn expectations(
    place: &Place,
    records: &[(String, String)],
) -> ([(&'static str, String); 4], String) {
    let all = place.unbroken(records, &format!("{OPTIONS} --alerts unbroken-alerts.jsonl"));
    let alerts = place.read("unbroken-alerts.jsonl");
    let expected = |emit| if emit == "alerts" { alerts.clone() } else { chosen(&all, emit) };
    (["last", "anomalies", "every=1h", "alerts"].map(|emit| (emit, expected(emit))), alerts)
}

#[test]
fn each_choice_writes_its_share_of_all_the_records_once_through_crashes() {
    let (place, records) = (Place::new(), disks(40, 0.1, 0.3));
    let (choices, alerts) = expectations(&place, &records);
    for (number, (emit, expected)) in choices.iter().enumerate() {
        let run = format!(
            "run unbroken.jsonl -o out.jsonl --alerts alerts.jsonl {OPTIONS} --emit {emit} \
             --state state-{number} --checkpoint-every 1ms"
        );
        for (fault, workers) in
            [("after-output:2", 2), ("after-promotion:2", 3), ("after-output:1", 1)]
        {
            let crash =
                format!(r#"FOREFLOW_FAULT={fault} exec "$FOREFLOW" {run} --workers {workers}"#);
            let finished = place.shell(&crash).finish();
            assert_eq!(finished.status.signal(), Some(6), "{fault}: {}", finished.stderr);
        }
        place.ok(&format!("{run} --workers 2"));
        assert_same(&place.read("out.jsonl"), expected);
        assert_same(&place.read("alerts.jsonl"), &alerts);
    }
}

#[test]
#[ignore = "needs a broker"]
fn each_choice_is_published_once_through_crashes() {
    let records = disks(40, 0.1, 0.3);
    let (choices, alerts) = expectations(&Place::new(), &records);
    for (emit, expected) in choices {
        let (place, broker, mut replays) = (Place::new(), Broker::real(), 0);
        let (pipeline, topic) = (broker.pipeline(3), broker.create("alerts", 2));
        let run = format!("{pipeline} --alerts {topic} {OPTIONS} --emit {emit} --until-end");
        broker.send("in", None, &records);
        // The last of these has published everything, and has yet to checkpoint.
        let faults = ["after-commit:2", "before-commit:2", "before-manifest:2"];
        for (fault, workers) in faults.into_iter().zip([2, 3, 1]) {
            // On a busy machine, one timed commit can take every batch.
            let faults = format!("FOREFLOW_FAULT=commit-each-batch,{fault}");
            let crash = format!(r#"{faults} exec "$FOREFLOW" {run} --workers {workers}"#);
            let finished = place.shell(&crash).finish();
            assert_eq!(finished.status.signal(), Some(6), "{fault}: {}", finished.stderr);
            replays += usize::from(finished.stderr.contains("replaying"));
        }
        replays += usize::from(place.ok(&run).stderr.contains("replaying"));
        assert!(replays >= 2, "{emit} was replayed {replays} times");
        assert_same(&broker.read("out"), &expected);
        assert_same(&broker.read("alerts"), &alerts);
    }
}

#[test]
fn the_last_record_is_written_again_only_for_keys_with_new_values() {
    let (place, run) = (Place::new(), "run in.csv --emit last --model last-value --state state");
    let values = |input: &str| {
        place.write("in.csv", format!("time,key,v\n{input}"));
        let mut records = json(&place.ok(run).stdout);
        records.sort_by_key(|record| record["key"].to_string());
        Vec::from_iter(records.iter().map(|record| record["value"].as_f64().unwrap()))
    };
    assert_eq!(values("1,a,1\n1,b,2\n2,a,3\n"), [3.0, 2.0]);
    assert_eq!(values("2,b,4\n3,b,5\n"), [5.0]);
    place.fails("run kafka://127.0.0.1:1/in --emit last", 2, &["--until-end", "every="]);
    place.fails("run in.csv --emit every=0s", 2, &["--emit", "every=1h"]);
}

#[test]
fn digits_round_every_value_and_nothing_else() {
    let place = Place::new();
    place.write("in.jsonl", lines(&disks(1, 0.5, 0.3)));
    let run = "run in.jsonl --horizon 2 --level 0.9,0.5";
    let (exact, rounded) =
        (json(&place.ok(run).stdout), json(&place.ok(&format!("{run} --digits 3")).stdout));
    assert_eq!(exact.len(), rounded.len());
    for (exact, rounded) in exact.iter().zip(&rounded).skip(10) {
        for path in [
            "/value",
            "/expected",
            "/forecasts/1/value",
            "/forecasts/1/lower",
            "/forecasts/0/intervals/1/upper",
        ] {
            let expected: f64 =
                format!("{:.2e}", exact.pointer(path).unwrap().as_f64().unwrap()).parse().unwrap();
            assert_eq!(rounded.pointer(path).unwrap().as_f64(), Some(expected), "{path}");
        }
        assert_eq!((&exact["time"], &exact["score"]), (&rounded["time"], &rounded["score"]));
    }
}

#[test]
fn a_csv_file_that_is_continued_keeps_its_columns() {
    let place = Place::new();
    place.write("in.jsonl", lines(&disks(40, 0.1, 0.3)));
    let run = "run in.jsonl -o out.csv --state state --checkpoint-every 1ms --model last-value";
    place.shell(&format!(r#"FOREFLOW_FAULT=after-promotion:2 exec "$FOREFLOW" {run}"#)).finish();
    place.fails(
        &format!("{run} --emit alerts --alert-above 90"),
        2,
        &["begun without --emit alerts"],
    );

    // Before format 6, a manifest did not say which columns the file had, and it had no score.
    for manifest in place.shell("ls state/*/manifest-*").finish().stdout.lines() {
        let stored = std::fs::read(place.path(manifest)).unwrap();
        let stored = str::from_utf8(envelope::open(&stored).unwrap()).unwrap();
        let earlier = stored.replace(r#""csv":"Records","#, "").into_bytes();
        place.write(manifest, [&envelope::header(&earlier), &earlier[..]].concat());
    }
    place.ok(run);
    assert_eq!(place.read("out.csv").lines().last().unwrap().split(',').count(), 12);
}
