//! `--level` with several values.

use serde_json::{Value, json};

use crate::support::{Broker, Place, assert_same, fleet, json, lines};

const LEVELS: &str = "--horizon 2 --level 0.5,0.995,0.9";

#[test]
fn json_lists_every_level_and_is_otherwise_that_of_the_first_alone() {
    let (place, input) = (Place::new(), fleet(1, 0..60));
    let mut records = json(&place.unbroken(&input, LEVELS));
    assert_eq!(
        records[0]["forecasts"][1]["intervals"][1],
        json!({"level": 0.995, "lower": null, "upper": null})
    );
    let step = &records[59]["forecasts"][1];
    let ends = |end: &str| [0, 2, 1].map(|place| step["intervals"][place][end].as_f64().unwrap());
    assert!(ends("lower").is_sorted_by(|a, b| a > b) && ends("upper").is_sorted_by(|a, b| a < b));
    for step in records.iter_mut().flat_map(|it| it["forecasts"].as_array_mut().unwrap()) {
        let intervals = step.as_object_mut().unwrap().remove("intervals").unwrap();
        assert_eq!(
            intervals[0],
            json!({"level": 0.5, "lower": step["lower"], "upper": step["upper"]})
        );
    }
    // Of two flags, the later counts.
    assert_eq!(records, json(&place.unbroken(&input, &format!("{LEVELS} --level 0.5"))));
}

#[test]
fn csv_has_two_columns_for_each_level_before_the_score() {
    let place = Place::new();
    place.write("in.csv", "time,v\n1,3\n2,5\n3,4\n4,8\n5,6\n6,7\n7,9\n7,withdrawn\n");
    let run = |options| place.ok(&format!("run in.csv {LEVELS} --corrections 2 {options}")).stdout;
    let (text, plain) = (run("--format csv"), run("--format csv --level 0.5"));
    assert_eq!(text.lines().count(), plain.lines().count());
    let added = Vec::from_iter(text.lines().zip(plain.lines()).map(|(row, plain)| {
        let (start, end) = plain.split_at(plain.rmatch_indices(',').nth(1).unwrap().0);
        row.strip_prefix(start).unwrap().strip_suffix(end).unwrap()
    }));
    assert_eq!(added[0], ",lower_50,upper_50,lower_99.5,upper_99.5,lower_90,upper_90");
    assert_eq!([added[1], added[15]], [",,,,,,"; 2]);
    let records = json(&run(""));
    let intervals = records[6]["forecasts"][1]["intervals"].as_array().unwrap();
    let ends = intervals.iter().flat_map(|it| [it["lower"].clone(), it["upper"].clone()]);
    assert_eq!(json(&format!("[{}]", &added[14][1..]))[0], Value::from_iter(ends));
}

#[test]
fn a_pipeline_file_gives_a_number_a_list_or_text() {
    let (place, input) = (Place::new(), fleet(1, 0..10));
    for (written, flag) in [("0.8", "0.8"), ("[0.5, 0.9]", "0.5,0.9"), ("'0.5, 0.9'", "0.5,0.9")] {
        place.write("p.toml", format!("level = {written}"));
        let expected = place.unbroken(&input, &format!("--level {flag}"));
        assert_same(&place.unbroken(&input, "--config p.toml"), &expected);
    }
    place.write("p.toml", "\nlevel = []");
    let fails =
        |options, phrases| place.fails(&format!("run unbroken.jsonl {options}"), 2, phrases);
    fails("--config p.toml", &["p.toml line 2", "such as 0.5,0.9"]);
    fails("--level 0.5,most", &["--level cannot be `0.5,most`", "such as 0.5,0.9"]);
    fails("--level 0.5,90", &["--level: the level cannot be 90", "such as 0.9"]);
    fails("--level 0.5,0.50", &["--level: the level 0.5 is repeated", "give it once"]);
}

#[test]
fn levels_are_added_and_dropped_between_runs() {
    let place = Place::new();
    let mut output = String::new();
    for (steps, levels) in [(0..50, "0.9"), (50..70, "0.9,0.5"), (70..90, "0.9")] {
        place.write("in.jsonl", lines(&fleet(1, steps)));
        output += &place.ok(&format!("run in.jsonl --state state --level {levels}")).stdout;
        assert!(place.ok("inspect state").stdout.contains(&format!("--level {levels}\n")));
    }
    let (records, unbroken) = (json(&output), json(&place.unbroken(&fleet(1, 0..90), "")));
    assert!(records[50]["forecasts"][0]["intervals"][1]["upper"].is_f64());
    assert_eq!(records[70..], unbroken[70..]);
}

#[test]
fn a_csv_file_is_not_continued_with_other_columns() {
    let (place, broker) = (Place::new(), Broker::mock());
    let input = broker.create("in", 1);
    broker.send("in", None, &fleet(1, 0..5));
    let run = format!("run {input} -o out.csv --state state --level");
    place.write("out.csv", "");
    let mut running = place.start(&format!("{run} 0.9"));
    running.until("five rows", |_| place.read("out.csv").lines().count() == 6);
    running.stop();
    place.fails(
        &format!("{run} 0.9,0.5 --until-end"),
        2,
        &["out.csv was begun with --level 0.9", "another file"],
    );
    place.ok(&format!("{run} 0.8 --until-end"));
    assert_eq!(place.read("out.csv").lines().count(), 6);
}
