//! The pipelines in `pipelines/`, and the live fleet that feeds them.

use std::collections::BTreeSet;
use std::time::SystemTime;

use serde_json::{Value, json};

use crate::support::{Broker, Place, fleet, json, reading};

/// Runs a pipeline as it is over `records`. Returns its output, and the state of the key `k0`.
fn run(name: &str, topic: &str, records: &[(String, String)]) -> (Vec<Value>, Value) {
    let (place, broker, id) = (Place::new(), Broker::mock(), format!("{name}-{topic}"));
    for topic in [topic, "forecasts", "rejects", &format!("foreflow-{id}-progress")] {
        broker.create(topic, 1);
    }
    broker.send(topic, None, records);
    broker.send(topic, None, &[("k0".to_owned(), "{".to_owned())]);
    let (brokers, root) = (&broker.address, env!("CARGO_MANIFEST_DIR"));
    let script = format!("BROKERS={brokers} $FOREFLOW run --config '{root}/pipelines/{name}.toml'");
    place.shell(&format!("{script} --until-end")).finish().expect(0, &[]);
    assert_eq!(broker.messages("rejects").len(), 1);
    let state = place.ok(&format!("inspect state/{id} --key k0 --json")).stdout;
    (json(&broker.read("forecasts")), serde_json::from_str(&state).unwrap())
}

/// Whether the later one-step forecasts of `target` for `k0` beat its last value.
fn beats_the_last_value(output: &[Value], target: &str) -> bool {
    let own = output.iter().filter(|record| record["key"] == "k0" && record["target"] == target);
    let pairs = Vec::from_iter(
        own.skip(150)
            .map(|record| ["value", "expected"].map(|name| record[name].as_f64().unwrap())),
    );
    pairs.windows(2).map(|w| (w[1][0] - w[1][1]).abs() - (w[1][0] - w[0][0]).abs()).sum::<f64>()
        < 0.0
}

#[test]
fn the_sensor_fleet_is_forecast_twelve_steps_ahead() {
    let (output, _) = run("sensors", "readings", &fleet(3, 0..300));
    assert_eq!(output.len(), 900);
    assert!(output.iter().all(|record| record["forecasts"][11]["step"] == 12));
    assert!(beats_the_last_value(&output, "value"));
}

#[test]
fn stock_bars_are_read_whole() {
    let bar = |day: usize| {
        let (open, close) = (reading(1, day), reading(1, day + 1));
        let bar = json!({
            "time": day, "symbol": "k0", "open": open, "high": open.max(close) + 0.5,
            "low": open.min(close) - 0.5, "close": close, "volume": (reading(2, day) * 1e3).round(),
        });
        ("k0".to_owned(), bar.to_string())
    };
    let (output, state) = run("stock-bars", "bars", &Vec::from_iter((0..300).map(bar)));
    assert_eq!(output.len(), 600);
    assert_eq!(state["models"][0]["variates"], json!(["close", "volume", "open", "high", "low"]));
    assert!(beats_the_last_value(&output, "close") && beats_the_last_value(&output, "volume"));
}

#[test]
fn type_2_rules_are_learned() {
    let (output, state) = run("type-2", "readings", &fleet(3, 0..300));
    assert_eq!((output.len(), &state["model"]), (900, &json!("epl-krls")));
    assert!(state["models"][0]["rules"][0].is_string(), "{state}");
    assert!(beats_the_last_value(&output, "value"));
}

#[test]
fn a_live_fleet_goes_on_after_a_restart_with_nothing_late() {
    let (place, broker) = (Place::new(), Broker::mock());
    let input = broker.create("in", 2);
    let generate = format!("generate --live --keys 5 --rate 100 --history 400 -o {input}");
    let now = || SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis() as i64;
    let started = now();
    for _ in 0..2 {
        let (mut feeder, enough) =
            (place.start(&generate), broker.messages("in").len().max(2000) + 50);
        feeder.until("its readings", |_| broker.messages("in").len() >= enough);
        feeder.stop();
    }
    let ended = now();
    let times = place.ok(&format!("run {input} --until-end --strict --model last-value")).stdout;
    let times = BTreeSet::from_iter(json(&times).iter().map(|record| {
        // The milliseconds of the day.
        let clock = record["time"].as_str().unwrap()[11..].trim_end_matches('Z').split(':');
        let millis = clock.fold(0.0, |sum, part| sum * 60.0 + part.parse::<f64>().unwrap()) * 1e3;
        (millis.round() as i64 - (started - 20_000)).rem_euclid(86_400_000)
    }));
    assert!(times.len() > 400 && *times.last().unwrap() <= ended - started + 20_000);
    assert!(times.iter().all(|time| (time - times.first().unwrap()) % 50 == 0));
    place.fails("generate --keys 1 --steps 1 --history 5", 2, &["give --live"]);
}
