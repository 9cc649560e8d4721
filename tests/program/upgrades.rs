//! What earlier releases stored must open, whole, in this one.
//!
//! No `version-N` folder is ever written again. For each line of its `cases.txt` it holds a state
//! folder, of the first 400 steps of [`table`], and in `next.jsonl` what that release then forecast
//! for the next 20. Later versions have only the state, of the cases of version 2, and must go on
//! as they did. `version-2/state` holds the same 400 steps with corrections,
//! `version-2/weekly` an open week, `version-5/calendar` a key whose times are dates,
//! `version-6/alerts` an open alert, and `version-6/counter` a meter that has just read 0.
//!
//! Better intervals, and better forecasts from `auto`, are no break. Those must be no worse than a
//! fresh start's, and every other number must be as it was.

use serde_json::Value;

use crate::support::{Broker, Place, fleet, json, reading};

const STORED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/program/version");

fn table(steps: std::ops::Range<usize>) -> String {
    steps.fold("time,key,v,w\n".to_owned(), |text, step| {
        format!("{text}{step},a,{},{}\n", reading(0, step), reading(1, step))
    })
}

/// The mean absolute error and the mean pinball loss of the forecasts that later records bear on.
/// A forecast with no interval counts as one of no width.
fn losses(records: &[Value]) -> [f64; 2] {
    let (mut error, mut pinball, mut count) = (0.0, 0.0, 0.0);
    for (record, later) in records.iter().flat_map(|it| records.iter().map(move |to| (it, to))) {
        for step in record["forecasts"].as_array().unwrap() {
            if step["time"] == later["time"] && record["target"] == later["target"] {
                let [value, point] = [later, step].map(|it| it["value"].as_f64().unwrap());
                let [lower, upper] =
                    ["lower", "upper"].map(|at| step[at].as_f64().unwrap_or(point));
                error += (value - point).abs();
                pinball += 0.05 * (upper - lower) + (lower - value).max(value - upper).max(0.0);
                count += 1.0;
            }
        }
    }
    [error / count, pinball / count]
}

fn has_intervals(record: &Value) -> bool {
    record["forecasts"].as_array().unwrap().iter().all(|step| step["upper"].is_f64())
}

#[test]
fn checkpoints_of_every_version_go_on_from_what_they_had_learned() {
    (1..=8).for_each(assert_cases_go_on);
}

fn assert_cases_go_on(version: u32) {
    let read = |name: &str| std::fs::read_to_string(format!("{STORED}-{}/{name}", version.min(2)));
    let cases = read("cases.txt").unwrap();
    assert!(cases.lines().count() >= 9);
    for (name, options) in cases.lines().map(|case| case.split_once(' ').unwrap()) {
        let place = Place::new();
        place.shell(&format!("cp -R '{STORED}-{version}/{name}/.' .")).finish().expect(0, &[]);
        let expected = json(&read(&format!("{name}/next.jsonl")).unwrap());
        let points = ["/value", "/expected", "/forecasts/0/value", "/forecasts/1/value"];
        let pinned = if name == "auto" { &points[..1] } else { &points };
        let name = format!("{name} of version {version}");
        assert!(place.ok("inspect state").stdout.contains(&format!("format {version}")), "{name}");
        assert!(place.ok("inspect state --key a").stdout.contains("400 observations"), "{name}");
        // The second run starts from what the first has saved, in today's format.
        let runs = [400..407, 407..420].map(|steps| {
            place.write("in.csv", table(steps));
            json(&place.ok(&format!("run in.csv --state state {options}")).stdout)
        });
        assert!(place.ok("inspect state --key a").stdout.contains("420 observations"), "{name}");
        let records = runs.concat();
        assert_eq!(records.len(), expected.len(), "{name}");
        for (record, expected) in records.iter().zip(&expected) {
            for path in ["/time", "/warming", "/forecasts/0/time", "/forecasts/1/time"] {
                assert_eq!(record.pointer(path), expected.pointer(path), "{name}");
            }
            assert!(record["expected"].is_f64() && has_intervals(record), "{name}: {record}");
            for path in pinned {
                let [ours, theirs] =
                    [record, expected].map(|it| it.pointer(path).unwrap().as_f64().unwrap());
                // Another CPU may round differently.
                assert!((ours - theirs).abs() < 1e-4, "{name}: {record} is not {expected}");
            }
        }
        place.write("in.csv", table(400..420));
        let fresh = json(&place.ok(&format!("run in.csv {options}")).stdout);
        let ([error, pinball], afresh) = (losses(&records), losses(&fresh));
        assert!(pinned == points || error <= afresh[0], "{name}: {error} against {afresh:?}");
        assert!(pinball <= afresh[1], "{name}: {pinball} against {afresh:?}");
    }
}

/// That key was open from 07:00 to 19:00 for 22 days, and has seen two holidays.
#[test]
fn a_checkpoint_of_version_5_keeps_its_calendar_and_its_known_input() {
    let options =
        "--targets v --known w --holidays ES --timezone Europe/Madrid --horizon 4 --level 0.9,0.5";
    let place = Place::new();
    place.shell(&format!("cp -R '{STORED}-5/calendar/.' .")).finish().expect(0, &[]);
    assert!(place.ok("inspect state --key a").stdout.contains("the effect of 1 kind of event"));
    let row = |hour: usize| {
        let input = reading(1, 22 * 24 + hour);
        format!(
            "2025-01-23T{hour:02}:00:00Z,a,{},{input}\n",
            (hour * hour % 11 * 10) as f64 + input
        )
    };
    place.write("in.csv", table(0..0) + &String::from_iter((7..20).map(row)));
    let records = json(&place.ok(&format!("run in.csv --state state --flush {options}")).stdout);
    assert_eq!(records.last().unwrap()["forecasts"][0]["time"], "2025-01-24T07:00:00Z");
    assert!(records.iter().all(|record| record["warming"] == false && has_intervals(record)));
    // The hours differ by up to 90, and the input by up to 11.
    assert!(losses(&records)[0] < 6.0, "{records:?}");
}

/// That key's disk has grown by 0.1 an hour for 300 hours, to 90. Its last two rows lack `w`.
#[test]
fn a_checkpoint_of_version_6_keeps_its_open_alert_its_line_and_its_last_records() {
    let place = Place::new();
    place.shell(&format!("cp -R '{STORED}-6/alerts/.' .")).finish().expect(0, &[]);
    let rows = json(&place.ok("forecast state").stdout);
    assert_eq!((rows.len(), &rows[23]["time"]), (48, &"2024-05-14T11:00:00Z".into()));
    assert!((rows[23]["value"].as_f64().unwrap() - 92.5).abs() < 0.3, "{}", rows[23]);
    assert_eq!(rows[24]["time"], "2024-05-13T10:00:00Z");

    let cleared = (12..24).map(|hour| format!("2024-05-13T{hour}:00:00Z,a,20,5\n"));
    place.write("in.csv", "time,key,disk,w\n".to_owned() + &String::from_iter(cleared));
    let run = "run in.csv --state state --horizon 1d --alert-above disk=92 --emit alerts";
    let alerts = json(&place.ok(run).stdout);
    assert_eq!(Vec::from_iter(alerts.iter().map(|alert| &alert["state"])), ["resolved"]);
}

/// The time and the value of each record that a stored `case` gives for some further `rows`.
fn continued(case: &str, rows: &str, options: &str, warning: &[&str]) -> Value {
    let place = Place::new();
    place.shell(&format!("cp -R '{STORED}-{case}/.' .")).finish().expect(0, &[]);
    place.write("in.csv", rows);
    let run = format!("run in.csv --state state --model last-value --flush {options}");
    let records = json(&place.ok(&run).expect(0, warning).stdout);
    records.iter().map(|record| serde_json::json!([record["time"], record["value"]])).collect()
}

/// That meter has gained 10 an hour since midnight in Berlin on 1 January, and reads 0 at hour 59.
#[test]
fn a_checkpoint_of_version_6_keeps_a_fall_that_may_be_a_wrong_reading() {
    let options = "--every 1d --aggregate increase --timezone Europe/Berlin";
    let made = continued("6/counter", "time,total\n2025-01-03T11:00:00Z,5600\n", options, &[]);
    assert_eq!(made, serde_json::json!([["2025-01-02T23:00:00Z", 130.0]]));
}

/// That key has sold 1 a day, and 2 in the week that began on Thursday 16 January.
#[test]
fn the_weeks_of_version_2_move_to_monday_or_stay_if_given_in_hours() {
    let rows = "time,sold\n2025-01-18,1\n2025-01-20,1\n";
    let moved = continued("2/weekly", rows, "--every 7d --aggregate sum", &["--every 168h"]);
    assert_eq!(
        moved,
        serde_json::json!([["2025-01-13T00:00:00Z", 3.0], ["2025-01-20T00:00:00Z", 1.0]])
    );
    let kept = continued("2/weekly", rows, "--every 168h --aggregate sum", &[]);
    assert_eq!(kept, serde_json::json!([["2025-01-16T00:00:00Z", 4.0]]));
}

#[test]
fn a_checkpoint_of_version_2_can_still_be_corrected() {
    let (place, options) = (Place::new(), "--targets v --corrections 10");
    place.shell(&format!("cp -R '{STORED}-2/state' .")).finish().expect(0, &[]);
    assert!(place.ok("inspect state").stdout.contains("format 2"));
    let correction = table(0..0) + "395,a,23.5,\n";
    place.write("in.csv", &correction);
    place.write("later.csv", correction + &table(396..400)[table(0..0).len()..]);
    let records = json(&place.ok(&format!("run in.csv --state state {options}")).stdout);
    let fresh = json(&place.ok(&format!("run later.csv {options}")).stdout);
    assert_eq!(Vec::from_iter(records.iter().map(|r| &r["time"])), [395, 396, 397, 398, 399]);
    for (record, fresh) in records.iter().zip(&fresh) {
        assert_eq!((&record["revision"], &record["value"]), (&1.into(), &fresh["value"]));
        assert!(record["warming"] == false && has_intervals(record), "{record}");
    }
    assert!(losses(&records)[0] <= losses(&fresh)[0], "{records:?}");
}

/// That release had checkpointed 20 steps of two keys, and had published 10 more, when it crashed.
#[test]
fn a_progress_topic_of_version_1_is_replayed_without_repeats() {
    let (place, broker) = (Place::new(), Broker::mock());
    let pipeline = broker.pipeline(1);
    place.shell(&format!("cp -R '{STORED}-1/kafka/.' .")).finish().expect(0, &[]);
    let progress = place.read("progress.txt");
    broker.send(
        "test-progress",
        None,
        &Vec::from_iter(
            progress
                .lines()
                .map(|line| line.split_once(' ').unwrap())
                .map(|(key, body)| (key.to_owned(), body.to_owned())),
        ),
    );
    broker.send("in", None, &fleet(2, 0..35));
    place
        .ok(&format!("{pipeline} --until-end --model last-value"))
        .expect(0, &["resuming with 2 keys, and replaying"]);
    let mut made = Vec::from_iter(json(&broker.read("out")).iter().map(|record| {
        (record["key"].to_string(), record["time"].as_u64(), record["expected"].as_f64())
    }));
    made.sort_by(|a, b| a.partial_cmp(b).unwrap());
    let expected = (0..2).flat_map(|key| {
        (30..35).map(move |step| {
            (format!("\"k{key}\""), Some(step as u64), Some(reading(key, step - 1)))
        })
    });
    assert_eq!(made, Vec::from_iter(expected));
}
