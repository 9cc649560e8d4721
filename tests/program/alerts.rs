//! Alerts on limits and on silence.

use std::io::Write;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use serde_json::{Value, json};

use crate::support::{Broker, Place, json, lines};

/// The time of a step of five minutes, in May 2024.
fn time(step: usize) -> String {
    format!("2024-05-{:02}T{:02}:{:02}:00Z", 1 + step / 288, step / 12 % 24, step % 12 * 5)
}

fn step_at(time: &Value) -> f64 {
    let part = |at: usize| time.as_str().unwrap()[at..at + 2].parse::<f64>().unwrap();
    288.0 * (part(8) - 1.0) + 12.0 * part(11) + part(14) / 5.0
}

/// The step at which a disk is cleared.
fn cleared_at(slope: f64) -> usize {
    (57.0 / slope) as usize
}

/// Disks that fill from 40 by a `slope` a step, under roughly Gaussian `noise`. Each crosses 90, is
/// cleared at 97, and then fills slowly for 200 steps.
pub fn disks(keys: usize, slope: f64, noise: f64) -> Vec<(String, String)> {
    let (mut rng, cleared) = (Pcg64Mcg::seed_from_u64(7), cleared_at(slope));
    let steps = (0..cleared + 200).flat_map(|step| (0..keys).map(move |key| (step, key)));
    let records = steps.map(|(step, key)| {
        let level = match step.checked_sub(cleared) {
            None => 40.0 + slope * step as f64,
            Some(since) => 30.0 + 0.1 * slope * since as f64,
        };
        let disk = level + noise * (0..12).map(|_| rng.random::<f64>() - 0.5).sum::<f64>();
        let key = format!("db{key}");
        (key.clone(), json!({"time": time(step), "key": key, "disk": disk}).to_string())
    });
    records.collect()
}

/// Each alert as its key, target, state and rule.
fn summary(text: &str) -> Vec<String> {
    let words = |alert: &Value| {
        ["key", "target", "state", "rule"].map(|it| alert[it].as_str().unwrap().to_owned())
    };
    let mut all = Vec::from_iter(json(text).iter().map(words));
    all.sort_by_key(|[key, target, ..]| (key.clone(), target.clone()));
    all.iter().map(|words| words.join(" ")).collect()
}

#[test]
fn a_noisy_disk_alerts_once_with_its_crossing_time_and_resolves_once_when_it_is_cleared() {
    let place = Place::new();
    for (slope, noise, horizon) in [(0.05, 0.3, "12h"), (0.02, 0.5, "1d"), (0.01, 0.5, "7d")] {
        place.write("in.jsonl", lines(&disks(6, slope, noise)));
        let run = format!("run in.jsonl --horizon {horizon} --alert-above 90 --emit alerts");
        let alerts = json(&place.ok(&run).expect(0, &["6 alerts fired, 6 resolved"]).stdout);
        for key in (0..6).map(|key| format!("db{key}")) {
            let own = Vec::from_iter(alerts.iter().filter(|alert| alert["key"] == *key));
            let [fired, resolved] = own[..] else { panic!("{own:?}") };
            assert_eq!((&fired["state"], &fired["rule"]), (&json!("firing"), &json!("above 90")));
            // The error is measured against the time that was left, and not the whole time to fill.
            let (truth, now) = (50.0 / slope, step_at(&fired["time"]));
            assert!((step_at(&fired["crossing"]) - truth).abs() < 0.1 * (truth - now), "{fired}");
            assert_eq!(
                (&resolved["state"], &resolved["crossing"]),
                (&json!("resolved"), &Value::Null)
            );
            let delay = step_at(&resolved["time"]) - cleared_at(slope) as f64;
            assert!((0.0..12.0).contains(&delay), "{resolved}");
        }
    }
}

#[test]
fn a_series_that_hovers_at_the_limit_does_not_flap() {
    let (place, mut rng) = (Place::new(), Pcg64Mcg::seed_from_u64(3));
    let rows = (0..3000).map(|step| {
        let level = if (300..2500).contains(&step) { 89.9 } else { 80.0 };
        format!("{}\n", level + rng.random_range(-2.0..2.0))
    });
    place.write("in.csv", format!("v\n{}", String::from_iter(rows)));
    for horizon in [1, 12, 100] {
        let run = format!("run in.csv --horizon {horizon} --alert-above 90 --emit alerts");
        assert_eq!(summary(&place.ok(&run).stdout), [" v firing above 90", " v resolved above 90"]);
    }
}

#[test]
fn rules_apply_by_target_and_key_pattern_to_the_forecast_or_its_bound() {
    let place = Place::new();
    let rows = (0..60).flat_map(|step| {
        ["db-1", "db-big", "web"]
            .map(|key| format!("{step},{key},{},{}\n", 50 + step % 2 * 10, 5 + step % 2))
    });
    place.write("in.csv", format!("time,key,disk,free\n{}", String::from_iter(rows)));
    place.write(
        "p.toml",
        "input = 'in.csv'\nmodel = 'last-value'\nalerts = 'alerts.csv'\n\
         [[alert]]\nname = 'full'\nkeys = 'db-big'\ntarget = 'disk'\nabove = 99\n\
         [[alert]]\nname = 'full'\nkeys = 'db-*'\ntarget = 'Disk'\nabove = 40\n\
         [[alert]]\nkeys = 'w?b'\ntarget = 'disk'\nabove = 65\n\
         [[alert]]\nkeys = 'w?b'\ntarget = 'disk'\nabove = 55\non = 'bound'\n",
    );
    let out = place.ok("run --config p.toml --emit alerts --alert-below free=6.5").stdout;
    let free = |key: &str| format!("{key} free firing below 6.5");
    let expected = [
        "db-1 disk firing full",
        &free("db-1"),
        &free("db-big"),
        "web disk firing upper above 55",
        &free("web"),
    ];
    assert_eq!(summary(&out), expected);
    let csv = place.read("alerts.csv");
    assert!(csv.starts_with("key,target,time,state,rule,crossing,value\n"), "{csv}");
    assert!(csv.contains("\ndb-1,disk,0,firing,full,,50.0\n") && csv.lines().count() == 6, "{csv}");
    place
        .ok("run in.csv --alert-above disk=40")
        .expect(0, &["alert `above 40` firing: disk of \"web\" is 50"]);
}

#[test]
fn mistakes_in_rules_name_their_place_and_the_way_out() {
    let place = Place::new();
    place.write("in.csv", "time,disk\n1,2\n");
    for (rule, phrases) in [
        ("[[alert]]\nabov = 1", &["line 3", "`abov`", "above"][..]),
        ("[[alert]]\nabove = 1\nbelow = 0", &["line 2", "just one of"]),
        ("[[alert]]\nabove = 'high'", &["line 3", "a number"]),
        ("[[alert]]\nsilent = '5m'\ntarget = 'disk'", &["line 4", "whole key"]),
        ("[[alert]]\nabove = 1\ntarget = 'cpu'", &["`cpu`", "one of disk"]),
        ("[alert]\nabove = 1", &["line 2", "[[alert]]"]),
        ("emit = 'alerts'", &["no rule", "--alert-above"]),
        ("alert-above = '90,5'", &["line 2", "90.5"]),
        ("alert-silent = '1h'\nkey-ttl = '1m'", &["longer --key-ttl"]),
        ("alert-above = 1\nalerts = '-'", &["--alerts a place of its own"]),
    ] {
        place.write("p.toml", format!("input = 'in.csv'\n{rule}\n"));
        place.fails("run --config p.toml", 2, phrases);
    }
}

#[test]
fn an_open_alert_survives_a_restart_and_ends_with_its_rule() {
    let place = Place::new();
    let run = |time: u32, rule: &str| {
        place.write("in.csv", format!("time,key,v\n{time},a,95\n"));
        summary(&place.ok(&format!("run in.csv --state state --emit alerts {rule}")).stdout)
    };
    assert_eq!(run(1, "--alert-above 90"), ["a v firing above 90"]);
    assert_eq!(run(2, "--alert-above 90"), [""; 0]);
    assert_eq!(run(3, "--alert-above 99"), ["a v resolved above 90"]);
}

#[test]
fn a_correction_repeats_no_alert() {
    let place = Place::new();
    place.write("in.csv", "time,v\n1,10\n2,95\n3,96\n2,94\n1,11\n4,97\n");
    let run = "run in.csv --model last-value --corrections 5 --alert-above 90 --emit alerts";
    assert_eq!(summary(&place.ok(run).stdout), [" v firing above 90"]);
}

#[test]
fn a_key_that_stops_while_others_go_on_alerts_if_asked() {
    let place = Place::new();
    let row = |(step, key): (usize, &str)| {
        let is_absent =
            key == "stops" && step >= 100 || key == "pauses" && (50..70).contains(&step);
        (!is_absent).then(|| format!("{},{key},1\n", time(step)))
    };
    let keys = ["goes-on", "stops", "pauses", "other"];
    let by_time = (0..200).flat_map(|step| keys.map(|key| (step, key)));
    let by_key = keys.into_iter().flat_map(|key| (0..200).map(move |step| (step, key)));
    for (rows, workers) in
        [(String::from_iter(by_time.filter_map(row)), 1), (by_key.filter_map(row).collect(), 4)]
    {
        // One record from a wrong clock makes no other key silent.
        place.write("in.csv", format!("time,key,v\n{rows}2025-05-01T00:00:00Z,wrong,1\n"));
        let out = place
            .ok(&format!("run in.csv --alert-silent 1h --emit alerts --workers {workers}"))
            .stdout;
        let expected = ["pauses v firing", "pauses v resolved", "stops v firing"];
        assert_eq!(summary(&out), expected.map(|start| format!("{start} silent for 1h")));
        let stopped = json(&out).into_iter().find(|alert| alert["key"] == "stops").unwrap();
        assert_eq!(stopped["time"], time(99));
        assert!(!place.ok("run in.csv").stderr.contains("alert"));
    }
}

#[test]
fn a_live_key_is_silent_by_the_clock_until_its_next_value() {
    let place = Place::new();
    let mut running =
        place.start("run - --key key --time time --alert-silent 1 --emit alerts --workers 2");
    let mut stdin = running.child.stdin.take().unwrap();
    writeln!(stdin, r#"{{"time":1,"key":"a","v":5}}"#).unwrap();
    running.until_printed(1);
    writeln!(stdin, r#"{{"time":1.5,"key":"a","v":6}}"#).unwrap();
    running.until_printed(2);
    let alerts = json(&running.stop().stdout);
    let told = |alert: &Value| json!([alert["state"], alert["time"], alert["value"]]);
    assert_eq!(
        [&alerts[0], &alerts[1]].map(told),
        [json!(["firing", 1, 5.0]), json!(["resolved", 1.5, 6.0])]
    );
}

#[test]
#[ignore = "needs a broker"]
fn a_silence_is_published_once_through_kills_and_ends_when_its_key_expires() {
    let (place, broker) = (Place::new(), Broker::real());
    let run =
        format!("{} --alert-silent 1s --emit alerts --checkpoint-every 1h", broker.pipeline(2));
    broker.send("in", None, &disks(3, 0.5, 0.3)[..3]);
    for start in 0..3 {
        let mut running = place.start(&run);
        running.until_logged("targets: disk");
        broker.until_published(&mut running, 3);
        // A repeat would come within a second of the start.
        std::thread::sleep(std::time::Duration::from_secs(2));
        // The first two are killed. Options may change only after a clean stop.
        if start == 2 {
            running.stop();
        }
    }
    let mut running = place.start(&format!("{run} --key-ttl 4s"));
    broker.until_published(&mut running, 6);
    running.stop();
    let states = (0..3).flat_map(|key| {
        ["firing", "resolved"].map(|it| format!("db{key} disk {it} silent for 1s"))
    });
    assert_eq!(summary(&broker.read("out")), Vec::from_iter(states));
}
