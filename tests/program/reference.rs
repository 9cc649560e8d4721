//! Real fleets and exports, from the folder that `FOREFLOW_REFERENCE` names.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{BufRead, BufReader};

use serde_json::Value;

use crate::support::{Place, json};

fn root() -> String {
    std::env::var("FOREFLOW_REFERENCE").expect("FOREFLOW_REFERENCE is not set")
}

fn path(fleet: &str) -> String {
    format!("{}/data/fleets/{fleet}.csv.gz", root())
}

/// The numbers of records and of keys, having checked that every forecast is a number.
fn count(fleet: &str, options: &str) -> (usize, usize) {
    let (place, mut keys, mut records) = (Place::new(), BTreeSet::new(), 0);
    place.ok(&format!("run '{}' -o out.jsonl {options}", path(fleet))).expect(0, &[" 0 rejected"]);
    for line in BufReader::new(File::open(place.path("out.jsonl")).unwrap()).lines() {
        let record: Value = serde_json::from_str(&line.unwrap()).unwrap();
        assert!(record["forecasts"][0]["value"].is_f64(), "{record}");
        keys.insert(record["key"].to_string());
        records += 1;
    }
    (records, keys.len())
}

#[test]
#[ignore = "needs the reference data"]
fn every_observation_of_the_stock_fleet_is_forecast() {
    for model in ["fancfis", "epl-krls"] {
        assert_eq!(
            count("sp500_daily", &format!("--targets close --model {model}")),
            (619_040, 505)
        );
    }
}

#[test]
#[ignore = "needs the reference data"]
fn every_observation_of_the_air_fleet_is_forecast_with_inputs_and_gaps() {
    let mut reader = csv::Reader::from_reader(flate2::read::GzDecoder::new(
        File::open(path("beijing_air_hourly")).unwrap(),
    ));
    let column = reader.headers().unwrap().iter().position(|name| name == "pm25").unwrap();
    let present = reader.records().filter(|row| !row.as_ref().unwrap()[column].is_empty()).count();
    for model in ["fancfis", "epl-krls"] {
        assert_eq!(
            count(
                "beijing_air_hourly",
                &format!("--targets pm25 --inputs pm10,no2,temp --model {model}")
            ),
            (present, 12)
        );
    }
}

#[test]
#[ignore = "needs the reference data"]
fn real_exports_are_read_as_they_are() {
    let mut checked = 0;
    for row in
        csv::Reader::from_path(format!("{}/expected/messy.csv", root())).unwrap().deserialize()
    {
        let (file, options, target, keys, values, first, last, sum): (
            String,
            String,
            String,
            usize,
            usize,
            String,
            String,
            f64,
        ) = row.unwrap();
        let finished = Place::new()
            .ok(&format!("run '{}/data/messy/{file}' {options}", root()))
            .expect(0, &[" 0 rejected"]);
        let records = Vec::from_iter(
            json(&finished.stdout).into_iter().filter(|record| record["target"] == *target),
        );
        let times = BTreeSet::from_iter(
            records.iter().map(|record| record["time"].to_string().replace('"', "")),
        );
        let found = BTreeSet::from_iter(records.iter().map(|record| record["key"].as_str())).len();
        assert_eq!(
            (found, records.len(), times.first(), times.last()),
            (keys, values, Some(&first), Some(&last)),
            "{file}"
        );
        let total: f64 = records.iter().map(|record| record["value"].as_f64().unwrap()).sum();
        assert!((total - sum).abs() < 1e-4, "{file} sums to {total}");
        checked += 1;
    }
    assert_eq!(checked, 11);
}
