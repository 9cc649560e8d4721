//! Anomalies, as the program writes them.

use serde_json::Value;

use crate::support::{Place, json};

/// Eight days of a load, every five minutes. A job runs at 03:00 each night, and once at 14:00. On
/// the last day the sensor sticks at 10:00.
fn load() -> String {
    let row = |step: u32| {
        let (day, hour, minute) = (1 + step / 288, step % 288 / 12, step % 12 * 5);
        let is_job = minute < 10 && (hour == 3 || (day, hour) == (6, 14));
        let noise = (f64::from(step).powi(2) * 0.618_033_988_7).fract();
        let load = 20.0 + noise + if is_job { 40.0 } else { 0.0 };
        let load = if day == 8 && hour >= 10 { 20.5 } else { load };
        format!("2024-05-{day:02}T{hour:02}:{minute:02}:00Z,{load}\n")
    };
    "time,load\n".to_owned() + &String::from_iter((0..8 * 288).map(row))
}

fn flagged(place: &Place, options: &str) -> Vec<Value> {
    let mut records = json(&place.ok(&format!("run in.csv {options}")).stdout);
    records.retain(|record| record["anomaly"] == true);
    records
}

#[test]
fn a_nightly_job_becomes_normal_but_a_stray_one_and_a_stuck_sensor_are_flagged() {
    let place = Place::new();
    place.write("in.csv", load());
    let mut records = flagged(&place, "");
    records.retain(|record| record["time"].as_str() > Some("2024-05-03"));
    let [stray, stuck] = &records[..] else { panic!("{records:?}") };
    assert_eq!(stray["time"], "2024-05-06T14:00:00Z");
    assert_eq!(stray["kind"], "spike");
    assert!(stray["score"].as_f64() > Some(0.9), "{stray}");
    assert!(stuck["time"].as_str().unwrap().starts_with("2024-05-08T10:"), "{stuck}");
    assert_eq!(stuck["kind"], "stuck");
}

#[test]
fn a_higher_sensitivity_flags_more() {
    let place = Place::new();
    place.write("in.csv", load());
    let counts = [0.0, 0.5, 0.95].map(|it| flagged(&place, &format!("--sensitivity {it}")).len());
    assert!(counts[0] == 0 && 0 < counts[1] && counts[1] < counts[2], "{counts:?}");
}
