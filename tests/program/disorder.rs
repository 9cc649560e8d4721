//! `--lateness` and `--every`.

use std::collections::BTreeMap;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use serde_json::{Value, json};

use crate::support::{Broker, Place, assert_same, fleet, json, lines};

/// The fleet's records, each delayed by up to `most` steps.
fn jumbled(steps: usize, most: usize, seed: u64) -> Vec<(String, String)> {
    let mut rng = Pcg64Mcg::seed_from_u64(seed);
    let mut records = Vec::from_iter(fleet(5, 0..steps).into_iter().enumerate());
    records.sort_by_cached_key(|(index, _)| index + rng.random_range(0..5 * most));
    records.into_iter().map(|(_, record)| record).collect()
}

/// The time and value of each record.
fn points(place: &Place, rows: &str, options: &str) -> Value {
    place.write("in.csv", format!("time,v\n{}\n", rows.replace(' ', "\n")));
    json(&place.ok(&format!("run in.csv {options}")).stdout)
        .iter()
        .map(|record| json!([record["time"], record["value"]]))
        .collect()
}

#[test]
fn lateness_gives_what_order_would_have_across_restarts() {
    for seed in 0..3 {
        let (place, records, mut output) = (Place::new(), jumbled(200, 8, seed), String::new());
        for (part, options) in
            [(&records[..333], "--workers 2"), (&records[333..], "--workers 3 --flush")]
        {
            place.write("in.jsonl", lines(part));
            let finished = place
                .ok(&format!("run in.jsonl --lateness 8 --state state {options}"))
                .expect(0, &[" 0 rejected"]);
            assert_eq!(
                finished.stderr.contains("5 keys wait in the checkpoint"),
                !options.contains("--flush")
            );
            output += &finished.stdout;
        }
        assert_same(&output, &place.unbroken(&fleet(5, 0..200), ""));
    }
}

#[test]
fn what_is_later_still_or_repeats_a_time_is_rejected() {
    let place = Place::new();
    let made =
        points(&place, "1,1 3,3 2,2 3,9 6,6 7,7 8,8 4,4 9,9", "--lateness 2 --rejects bad.jsonl");
    assert_eq!(made, json!([[1, 1.0], [2, 2.0], [3, 3.0], [6, 6.0], [7, 7.0], [8, 8.0], [9, 9.0]]));
    let rejects = Vec::from_iter(
        json(&place.read("bad.jsonl"))
            .iter()
            .map(|reject| json!([reject["line"], reject["reason"]])),
    );
    assert_eq!(json!(rejects), json!([[5, "late"], [9, "late"]]));
}

#[test]
fn each_aggregate_is_as_worked_out_on_paper() {
    let (place, rows) = (Place::new(), "1,10 4,14 12,15 19,3 55,5");
    for (aggregate, values) in [
        ("mean", [12.0, 9.0, 3.0, 3.0, 5.0]),
        ("last", [14.0, 3.0, 3.0, 3.0, 5.0]),
        ("sum", [24.0, 18.0, 0.0, 0.0, 5.0]),
        ("increase", [4.0, 4.0, 0.0, 0.0, 2.0]),
    ] {
        let expected = Vec::from_iter([0, 10, 20, 30, 50].into_iter().zip(values));
        assert_eq!(
            points(&place, rows, &format!("--every 10 --fill 2 --aggregate {aggregate}")),
            json!(expected),
            "{aggregate}"
        );
    }
    place.fails("run in.csv --every 10 --aggregate w=sum", 2, &["`w` is no target"]);
    place.fails("run in.csv --every 1.5months", 2, &["1w or 1month"]);
    place.ok("run in.csv --every 10 --state state");
    for options in ["", "--every 5", "--every 10 --aggregate sum"] {
        place.fails(
            &format!("run in.csv --state state {options}"),
            2,
            &["--every 10s --aggregate v=mean"],
        );
    }
}

#[test]
fn every_trade_of_an_instant_counts_but_not_in_a_file_that_is_read_twice() {
    let (place, rows) = (Place::new(), "1,1 1,2 1,2 4,10 12,5 15,7 15,7");
    for options in ["", "--lateness 3"] {
        let options = format!("--every 10 --aggregate sum {options}");
        assert_eq!(points(&place, rows, &options), json!([[0, 15.0], [10, 19.0]]));
        let options = format!("{options} --state state{}", options.len());
        place.ok(&format!("run in.csv {options}"));
        place.start(&format!("run in.csv {options}")).finish();
        let last = points(&place, "25,1", &format!("{options} --flush"));
        assert_eq!(
            last.as_array().unwrap().iter().rev().nth(1),
            Some(&json!([10, 19.0])),
            "{options}"
        );
    }
    assert_eq!(
        points(&place, "4,1 2,1 4,1 2,1 12,1", "--every 10 --aggregate sum --lateness 5"),
        json!([[0, 4.0], [10, 1.0]])
    );
}

#[test]
fn days_weeks_and_months_are_those_of_the_zone() {
    // One an hour, from midnight in Berlin on Wednesday 1 October 2025. The 26th has 25 hours.
    let rows =
        Vec::from_iter((0..62 * 24).map(|hour| format!("{},1", 1_759_269_600 + 3600 * hour)))
            .join(" ");
    let (place, options) = (Place::new(), "--aggregate sum --timezone Europe/Berlin --every");
    let days = points(&place, &rows, &format!("{options} 1d"));
    assert_eq!(
        json!([days[0], days[25], days[26]]),
        json!([
            ["2025-09-30T22:00:00Z", 24.0],
            ["2025-10-25T22:00:00Z", 25.0],
            ["2025-10-26T23:00:00Z", 24.0]
        ])
    );
    let weeks = points(&place, &rows, &format!("{options} 1w"));
    assert_eq!(
        json!([weeks[0], weeks[3]]),
        json!([["2025-09-28T22:00:00Z", 120.0], ["2025-10-19T22:00:00Z", 169.0]])
    );
    let months = json!([
        ["2025-09-30T22:00:00Z", 745.0],
        ["2025-10-31T23:00:00Z", 720.0],
        ["2025-11-30T23:00:00Z", 23.0]
    ]);
    assert_eq!(points(&place, &rows, &format!("{options} 1month")), months);
    assert_eq!(
        points(&place, &rows, &format!("{options} 24h"))[1],
        json!(["2025-10-01T00:00:00Z", 24.0])
    );
    for (every, step, time) in [
        ("1d", 120, "2026-03-30T22:00:00Z"),
        ("1w", 17, "2026-03-29T22:00:00Z"),
        ("3M", 2, "2026-03-31T22:00:00Z"),
    ] {
        let ahead =
            json(&place.ok(&format!("forecast in.csv {options} {every} --horizon {step}")).stdout);
        assert_eq!(ahead[step - 1]["time"], time, "{every}");
    }
}

#[test]
fn a_meter_that_dips_or_reads_zero_gains_nothing_by_it() {
    for wrong in [9001, 0, 12] {
        let reading = |time: u32| {
            format!("{time},{}", if [15, 29].contains(&time) { wrong } else { 9000 + 3 * time })
        };
        let rows = Vec::from_iter((0..40).map(reading)).join(" ");
        let made = points(&Place::new(), &rows, "--every 20 --aggregate increase");
        assert_eq!(made, json!([[0, 57.0], [20, 60.0]]), "{wrong}");
    }
}

#[test]
fn variates_in_separate_messages_are_joined_as_a_plain_loop_would() {
    let (place, mut rng) = (Place::new(), Pcg64Mcg::seed_from_u64(5));
    let (mut ticks, mut steps) = (Vec::new(), BTreeMap::<_, (Vec<f64>, f64)>::new());
    for second in (0..12_000).step_by(20) {
        let (time, price, volume) = (
            1_709_272_800 + second + rng.random_range(0..20),
            f64::from(rng.random_range(90..110)),
            f64::from(rng.random_range(1..9)),
        );
        ticks.extend([("price", price), ("volume", volume)].map(|(name, value)| {
            (
                time + rng.random_range(0..50),
                format!("{{\"time\":{time},\"key\":\"a\",\"{name}\":{value}}}\n"),
            )
        }));
        let step = steps.entry(time / 60 * 60).or_default();
        step.0.push(price);
        step.1 += volume;
    }
    ticks.sort();
    place.write("ticks.jsonl", String::from_iter(ticks.into_iter().map(|(_, tick)| tick)));
    let rows = steps.iter().map(|(time, (prices, volume))| {
        format!("{time},a,{},{volume}\n", prices.iter().sum::<f64>() / prices.len() as f64)
    });
    place.write("steps.csv", format!("time,key,price,volume\n{}", String::from_iter(rows)));
    let (columns, timing) = (
        "--targets price,volume --inputs volume",
        "--lateness 50s --every 1m --aggregate volume=sum",
    );
    let made = place
        .ok(&format!("run ticks.jsonl {columns} {timing}"))
        .expect(0, &["1,200 accepted, 0 missing, 0 rejected"])
        .stdout;
    // The first record of a resampled key already knows the time of its next step.
    let later = |output: &str| Vec::from_iter(output.lines().skip(2)).join("\n");
    assert_same(&later(&made), &later(&place.ok(&format!("run steps.csv {columns}")).stdout));
    let scores = |options: String| {
        json(&place.ok(&format!("backtest --json {columns} {options}")).stdout)[0]["by_key"].clone()
    };
    assert_eq!(scores(format!("ticks.jsonl {timing}")), scores("steps.csv".to_owned()));
}

#[test]
fn a_quiet_key_gets_its_records_out_exactly_once() {
    let (place, broker) = (Place::new(), Broker::mock());
    let pipeline = broker.pipeline(2) + " --lateness 8 --flush-after 2s --checkpoint-every 1h";
    broker.send("in", None, &jumbled(40, 8, 1));
    let mut running = place.start(&pipeline);
    broker.until_published(&mut running, 200);
    // The mock cluster shows records before their commit, whose last record has to be waited for.
    running.until("the commit", |_| match &broker.messages("test-progress")[..] {
        [.., batch, last] => {
            json(&batch.body)[0]["release"].as_u64() > Some(0) && last.key == "published/0"
        }
        _ => false,
    });
    drop(running);
    broker.send("in", None, &fleet(5, 40..60));
    place.ok(&format!("{pipeline} --until-end --flush")).expect(0, &["replaying"]);
    assert_same(&broker.read("out"), &place.unbroken(&fleet(5, 0..60), ""));
}
