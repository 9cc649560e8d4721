//! Files and pipes in, files and pipes out.

use std::io::Write;

use serde_json::{Value, json};

use crate::support::{Place, SAMPLE, assert_same, fleet, json, lines};

const SMALL: &str = "time,key,temp\n2024-03-01T06:00:00Z,a,1\n2024-03-01T07:00:00Z,a,3\n2024-03-01T08:00:00Z,a,2.5\n";

#[test]
fn the_sample_is_forecast_better_than_by_its_last_value() {
    let finished = Place::new().ok(&format!("run '{SAMPLE}' --targets temp"));
    let rows = std::fs::read_to_string(SAMPLE)
        .unwrap()
        .lines()
        .skip(1)
        .filter(|row| row.split(',').nth(2) != Some(""))
        .count();
    let records = json(&finished.stdout);
    assert_eq!(records.len(), rows);
    let ratios = ["EWR", "JFK", "LGA"].map(|key| {
        let own = Vec::from_iter(records.iter().filter(|record| record["key"] == key));
        let distance = |a: &Value, b: &Value| (a.as_f64().unwrap() - b.as_f64().unwrap()).abs();
        let error: f64 =
            own[1..].iter().map(|record| distance(&record["value"], &record["expected"])).sum();
        error
            / own.windows(2).map(|pair| distance(&pair[0]["value"], &pair[1]["value"])).sum::<f64>()
    });
    let ratio = ratios.iter().product::<f64>().cbrt();
    assert!(ratio < 1.0, "{ratio}");
    finished.expect(
        0,
        &["key: key; time: time; targets: temp", &format!("last-value baseline: {ratio:.3}")],
    );
}

#[test]
fn records_have_the_documented_shape() {
    let place = Place::new();
    place.write("in.csv", SMALL);
    let records = json(&place.ok("run in.csv --model last-value --horizon 2").stdout);
    let step = |step, time: Value, value| json!({"step": step, "time": time, "value": value, "lower": null, "upper": null});
    let first = json!({
        "key": "a", "target": "temp", "time": "2024-03-01T06:00:00Z", "value": 1.0, "expected": null,
        "anomaly": false, "warming": false, "score": 0.0, "kind": null,
        "forecasts": [step(1, Value::Null, 1.0), step(2, Value::Null, 1.0)],
    });
    assert_eq!(records[0], first);
    assert_eq!(
        (&records[2]["expected"], &records[2]["forecasts"][1]["time"]),
        (&json!(3.0), &json!("2024-03-01T10:00:00Z"))
    );

    place.ok("run in.csv --model last-value --horizon 2 -o out.csv");
    let csv = place.read("out.csv");
    let rows = Vec::from_iter(csv.lines());
    assert_eq!(
        rows[0],
        "key,target,time,value,expected,anomaly,warming,step,forecast_time,forecast,lower,upper,score,kind"
    );
    assert!(
        rows[6].starts_with(
            "a,temp,2024-03-01T08:00:00Z,2.5,3.0,false,false,2,2024-03-01T10:00:00Z,2.5,"
        ),
        "{csv}"
    );
}

#[test]
fn every_step_of_a_long_horizon_has_its_calendar_time() {
    let place = Place::new();
    let last_time = |dates: &str, horizon: usize| {
        place.write(
            "in.csv",
            dates.split(' ').fold("date,v\n".to_owned(), |text, date| format!("{text}{date},1\n")),
        );
        let records = json(&place.ok(&format!("run in.csv --horizon {horizon}")).stdout);
        records.last().unwrap()["forecasts"][horizon - 1]["time"].as_str().unwrap().to_owned()
    };
    assert_eq!(last_time("2023-11-30 2023-12-31 2024-01-31", 13), "2025-02-28T00:00:00Z");
    assert_eq!(
        last_time("2024-01-03 2024-01-04 2024-01-05 2024-01-08 2024-01-09", 9),
        "2024-01-22T00:00:00Z"
    );
    assert_eq!(
        last_time("2024-01-01T00:00 2024-01-01T00:05 2024-01-01T00:10", 288),
        "2024-01-02T00:10:00Z"
    );
}

#[test]
fn a_gap_or_a_missing_value_does_not_shift_a_season() {
    let (place, season) =
        (Place::new(), |time: u64| [3.0, 9.0, 4.0, 20.0, 1.0, 7.0, 12.0][time as usize % 7]);
    let row = |time: u64| match time {
        500..503 => String::new(),
        550 => format!("{time},\n"),
        _ => format!("{time},{}\n", season(time)),
    };
    place.write("in.csv", "time,v\n".to_owned() + &String::from_iter((0..600).map(row)));
    for record in &json(&place.ok("run in.csv --horizon 7").stdout)[490..] {
        for step in record["forecasts"].as_array().unwrap() {
            assert!(
                (step["value"].as_f64().unwrap() - season(step["time"].as_u64().unwrap())).abs()
                    < 1.0,
                "{record}"
            );
        }
    }
}

#[test]
fn csv_json_gzip_and_stdin_give_the_same_records() {
    let place = Place::new();
    let expected = place.unbroken(&fleet(3, 0..200), "");
    place.ok("replay unbroken.jsonl -o copy.csv.gz");
    place.ok("run copy.csv.gz -o out.jsonl.gz");
    assert_same(&place.shell("gzip -dc out.jsonl.gz").finish().stdout, &expected);
    assert_same(
        &place.shell(r#"gzip -dc copy.csv.gz | "$FOREFLOW" run -"#).finish().stdout,
        &expected,
    );
    assert_same(&place.ok("run < copy.csv.gz").stdout, &expected);
}

#[test]
fn a_live_pipe_is_answered_record_by_record_and_drains_on_a_signal() {
    let place = Place::new();
    let mut running = place.start("run - --state state");
    for (count, (_, record)) in (1..).zip(fleet(1, 0..3)) {
        writeln!(running.child.stdin.as_ref().unwrap(), "{record}").unwrap();
        running.until_printed(count);
    }
    running.stop().expect(0, &["3 records of 1 key"]);
    assert!(place.ok("inspect state --key k0").stdout.contains("3 observations"));
}

#[test]
fn a_closed_pipe_ends_the_run_quietly() {
    let place = Place::new();
    place.write("in.jsonl", lines(&fleet(20, 0..500)));
    let finished = place
        .shell(
            r#"("$FOREFLOW" -q run in.jsonl --model last-value; echo "exit $?" >&2) | head -n 1"#,
        )
        .finish();
    assert_eq!((finished.stdout.lines().count(), finished.stderr.as_str()), (1, "exit 0\n"));
}

#[test]
fn a_bad_record_is_reported_with_its_line_and_leaves_no_trace() {
    let place = Place::new();
    place.write("in.csv", b"time,key,v\n1,a,1\n2,a,oops\n3,a,1e999\n4,a\nsoon,a,2\n5,a,\xff\xfe\xfd\n6,a,2\n6,a,9\n7,a,NaN\n8,a,3\n");
    let finished = place.ok("run in.csv --model last-value --rejects bad.jsonl");
    let values = Vec::from_iter(
        json(&finished.stdout).iter().map(|record| json!([record["value"], record["expected"]])),
    );
    assert_eq!(json!(values), json!([[1.0, null], [2.0, 1.0], [3.0, 2.0]]));
    let rejects = Vec::from_iter(
        json(&place.read("bad.jsonl"))
            .iter()
            .map(|reject| json!([reject["line"], reject["reason"]])),
    );
    assert_eq!(
        json!(rejects),
        json!([
            [3, "value"],
            [4, "value"],
            [5, "malformed"],
            [6, "time"],
            [7, "malformed"],
            [9, "late"]
        ])
    );
    finished.expect(0, &["in.csv line 3: \"oops\"", "6 rejected"]);
    assert_eq!(place.fails("run in.csv --strict", 1, &["in.csv line 3"]).stdout.lines().count(), 1);
}

#[test]
fn keys_stay_text_in_csv() {
    let place = Place::new();
    place.write("in.csv", "time,key,v\n1,=SUM(A1),1\n1,\"a,\"\"b\",2\n1,007,3\n");
    let output = place.ok("run in.csv --format csv").stdout;
    let mut keys = Vec::from_iter(
        csv::Reader::from_reader(output.as_bytes()).records().map(|row| row.unwrap()[0].to_owned()),
    );
    keys.sort();
    assert_eq!(keys, ["'=SUM(A1)", "007", "a,\"b"]);
}

#[test]
fn bounds_hold_for_forecasts_and_intervals() {
    let output = Place::new().unbroken(&fleet(1, 0..300), "--min 18 --max 22");
    let numbers = json(&output).into_iter().flat_map(|record| {
        ["value", "lower", "upper"].map(|field| record["forecasts"][0][field].as_f64())
    });
    let (low, high) = numbers
        .flatten()
        .fold((f64::MAX, f64::MIN), |(low, high), number| (low.min(number), high.max(number)));
    assert_eq!((low, high), (18.0, 22.0));
}

#[test]
fn a_pipeline_file_holds_the_options_and_flags_override_it() {
    let place = Place::new();
    let expected = place.unbroken(&fleet(2, 0..300), "--model fancfis --set sets=2 --horizon 3");
    place.write("p.toml", "input = \"${NAME}.jsonl\"\nmodel = \"fancfis\"\nhorizon = 9\ntargets = [\"value\"]\n[set]\nsets = 2\n");
    assert_same(
        &place
            .shell(r#"NAME=unbroken "$FOREFLOW" run --config p.toml --horizon 3"#)
            .finish()
            .stdout,
        &expected,
    );
    place.fails("run --config p.toml", 2, &["${NAME}, which is not set"]);
    place.write("p.toml", "input = 'unbroken.jsonl'\rhorizon = 2\r");
    assert_eq!(json(&place.ok("run --config p.toml").stdout)[0]["forecasts"][1]["step"], 2);
}

#[test]
fn a_generated_fleet_depends_on_its_seed_alone() {
    let place = Place::new();
    let generate = |seed| place.ok(&format!("generate --keys 7 --steps 11 --seed {seed}")).stdout;
    assert_eq!(generate(1), generate(1));
    assert_ne!(generate(1), generate(2));
    place.write("in.jsonl", generate(1));
    place.ok("run in.jsonl").expect(0, &["77 records of 7 keys", "0 rejected"]);
}

#[test]
fn keys_past_the_limit_are_refused_and_the_rest_go_on() {
    let place = Place::new();
    place.write("in.jsonl", lines(&fleet(5, 0..10)));
    let finished = place
        .ok("run in.jsonl --max-keys 3 --workers 2")
        .expect(0, &["limit of 3 keys", "--max-keys", "key-limit 20"]);
    assert_eq!(finished.stdout.lines().count(), 30);
}
