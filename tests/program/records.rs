//! Records that have broken other forecasters. Keys and tombstones are among the tests of Kafka.

use serde_json::{Value, json};

use crate::support::{Broker, Place, json};

fn column(output: &str, field: &str) -> Value {
    json(output).iter().map(|record| record[field].clone()).collect()
}

#[test]
fn bad_values_are_counted_and_leave_the_state_clean() {
    let place = Place::new();
    place.write("in.csv", "v\n1\n2\nNaN\nnull\n1e999\n3\n");
    let finished =
        place.ok("run in.csv").expect(0, &["6 records", "3 accepted, 2 missing, 1 rejected"]);
    place.write("in.csv", "v\n1\n2\nNA\nNA\n3\n");
    assert_eq!(
        (column(&finished.stdout, "value"), finished.stdout),
        (json!([1.0, 2.0, 3.0]), place.ok("run in.csv").stdout)
    );
}

#[test]
fn a_bad_first_row_is_not_taken_for_a_header() {
    let place = Place::new();
    for row in ["soon,1", "2024-03-01,oops", "2024-03-01"] {
        place.write("in.csv", format!("time,v\n{row}\n2024-03-02,2\n2024-03-03,3\n2024-03-04,4\n"));
        place
            .ok("run in.csv")
            .expect(0, &["line 2", "4 records", "3 accepted, 0 missing, 1 rejected"]);
    }
}

#[test]
fn fields_may_come_and_go() {
    let (place, broker) = (Place::new(), Broker::mock());
    let input = broker.create("in", 1);
    let records = Vec::from_iter((0..300).map(|time| {
        let fields = [
            ("steady", true),
            ("second", time > 0),
            ("added", time >= 100),
            ("dropped", time < 200),
        ];
        let fields = String::from_iter(
            fields
                .iter()
                .filter(|(_, present)| *present)
                .map(|(name, _)| format!(r#","{name}":{time}"#)),
        );
        ("k".to_owned(), format!(r#"{{"time":{time}{fields}}}"#))
    }));
    let counts = |output: &str| {
        ["steady", "second", "added", "dropped"]
            .map(|name| output.matches(&format!(r#""target":"{name}""#)).count())
    };
    assert_eq!(counts(&place.unbroken(&records, "")), [300, 299, 200, 200]);

    // A live input is judged by what it has held so far.
    broker.send("in", None, &records[..1]);
    let mut named = place.start(&format!("run {input} --targets steady,second"));
    let mut detected = place.start(&format!("run {input}"));
    named.until_printed(1);
    detected.until_printed(2);
    broker.send("in", None, &records[1..]);
    named.until_printed(599);
    detected.until_printed(500);
    assert_eq!(counts(&named.stop().stdout), [300, 299, 0, 0]);
    let finished = detected.stop().expect(
        0,
        &[
            "\"added\" had no numbers at the start",
            "\"second\" had no numbers",
            "\"dropped\" has gone",
        ],
    );
    assert_eq!(counts(&finished.stdout), [300, 0, 0, 200]);
}

#[test]
fn no_weekend_is_invented_and_a_gap_of_ten_years_is_bounded_work() {
    let place = Place::new();
    place.write("in.csv", "date,v\n2024-01-03,1\n2024-01-04,2\n2024-01-05,3\n2024-01-08,4\n2024-01-09,5\n2034-01-06,6\n");
    let records = json(&place.ok("run in.csv").stdout);
    assert_eq!(
        (records.len(), &records[5]["forecasts"][0]["time"]),
        (6, &json!("2034-01-09T00:00:00Z"))
    );
    place.write("in.csv", "time,v\n1700000000000,1\n1700000000001,2\n1700000000002,3\n1700000000003,4\n2015000000000,5\n");
    assert_eq!(place.ok("run in.csv").stdout.lines().count(), 5);
    assert_eq!(place.ok("run in.csv --every 1ms --fill 3").stdout.lines().count(), 8);
}

#[test]
fn the_hour_that_comes_twice_is_two_hours() {
    let place = Place::new();
    let expected = json!([
        "2023-10-29T00:00:00Z",
        "2023-10-29T00:30:00Z",
        "2023-10-29T01:00:00Z",
        "2023-10-29T01:30:00Z",
        "2023-10-29T02:00:00Z"
    ]);
    let save = |times: &str| {
        place.write(
            "in.csv",
            times
                .split(' ')
                .fold("time,v\n".to_owned(), |text, time| format!("{text}2023-10-29T{time},1\n")),
        )
    };
    save("02:00+02:00 02:30+02:00 02:00+01:00 02:30+01:00 03:00+01:00");
    assert_eq!(column(&place.ok("run in.csv").stdout, "time"), expected);
    save("02:00 02:30 02:00 02:30 03:00");
    for command in
        ["run in.csv", "run in.csv --lateness 2h", "run in.csv --every 30m", "replay in.csv"]
    {
        assert_eq!(
            column(&place.ok(&format!("{command} --timezone Europe/Berlin")).stdout, "time"),
            expected,
            "{command}"
        );
    }
}

#[test]
fn every_unit_of_epoch_is_one_time_and_a_year_out_of_range_is_a_reject() {
    let place = Place::new();
    let times = [
        "1709272800",
        "1709272800000",
        "1709272800000000",
        "1709272800000000000",
        "0001-01-01",
        "2262-06-01",
        "9999-12-31",
    ];
    place.write(
        "in.csv",
        times.iter().zip(0..).fold("time,key,v\n".to_owned(), |text, (time, key)| {
            format!("{text}{time},k{key},1\n")
        }),
    );
    let finished = place
        .ok("run in.csv")
        .expect(0, &["outside the years", "4 accepted, 0 missing, 3 rejected (time 3)"]);
    assert_eq!(column(&finished.stdout, "time"), Value::from(vec!["2024-03-01T06:00:00Z"; 4]));
}

#[test]
fn one_record_from_next_year_silences_no_key() {
    let place = Place::new();
    let row =
        |minute: usize| format!("2024-03-01T06:{minute:02},a,1\n2024-03-01T06:{minute:02},b,1\n");
    place.write(
        "in.csv",
        format!(
            "time,key,v\n{}2025-03-01T06:00,a,1\n{}",
            String::from_iter((0..20).map(row)),
            String::from_iter((20..50).map(row))
        ),
    );
    for options in
        ["", "--lateness 3m", "--every 1m --fill 0", "--every 1m", "--every 1m --lateness 3m"]
    {
        let finished = place.ok(&format!("run in.csv {options}"));
        let count = |word: &str| {
            finished
                .stderr
                .rsplit_once(word)
                .unwrap()
                .0
                .rsplit(' ')
                .next()
                .unwrap()
                .parse::<u64>()
                .unwrap()
        };
        assert_eq!(count(" accepted") + count(" missing") + count(" rejected"), 101, "{options}");
        let records = json(&finished.stdout);
        let lately = |key: &str| {
            records
                .iter()
                .filter(|record| {
                    record["key"] == key
                        && ("2024-03-01T06:30".."2024-03-01T06:50")
                            .contains(&record["time"].as_str().unwrap())
                })
                .count()
        };
        assert_eq!(
            (records.iter().filter(|record| record["key"] == "b").count(), lately("a")),
            (50, 20),
            "{options}"
        );
    }
}

#[test]
fn broken_messages_are_rejected_once_across_a_restart() {
    let (place, broker) = (Place::new(), Broker::mock());
    let pipeline =
        format!("{} --until-end --rejects {}", broker.pipeline(1), broker.create("bad", 1));
    for bodies in [
        &[
            &br#"{"time":1,"v":1}"#[..],
            br#"{"time":2,"v"#,
            b"{\"time\":3,\"v\":\"\xff\"}",
            br#"{"time":4,"v":4}"#,
        ][..],
        &[br#"{"time":5,"v":5}"#],
    ] {
        broker.produce(&[], |producer| {
            bodies.iter().for_each(|body| {
                producer
                    .send(rdkafka::producer::BaseRecord::to("in").key("k").payload(*body))
                    .unwrap()
            })
        });
        place.ok(&pipeline);
    }
    assert_eq!(
        (column(&broker.read("out"), "value"), column(&broker.read("bad"), "offset")),
        (json!([1.0, 4.0, 5.0]), json!([1, 2]))
    );
}
