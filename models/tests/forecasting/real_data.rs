//! The default model on public data sets, which are too large for the repository.

use std::collections::BTreeMap;
use std::fs::File;
use std::path::PathBuf;

use flate2::read::GzDecoder;
use foreflow_models::Model;

use crate::support::{Run, forecaster, mean};

/// The observations that are not scored.
const WARM_UP: usize = 300;

fn reference(path: &str) -> File {
    let folder = std::env::var("FOREFLOW_REFERENCE").expect("FOREFLOW_REFERENCE names the data");
    File::open(PathBuf::from(folder).join(path)).unwrap()
}

/// Each key's rows of the `columns`, with NaN where a value is missing.
fn fleet(file: &str, columns: &[&str]) -> Vec<Vec<Vec<f64>>> {
    let mut reader =
        csv::Reader::from_reader(GzDecoder::new(reference(&format!("data/fleets/{file}.csv.gz"))));
    let header = reader.headers().unwrap().clone();
    let place = |name: &&str| header.iter().position(|column| column == *name).unwrap();
    let places: Vec<usize> = columns.iter().map(place).collect();
    let mut keys = BTreeMap::<String, Vec<_>>::new();
    for row in reader.records().map(Result::unwrap) {
        let values = places.iter().map(|place| row[*place].parse().unwrap_or(f64::NAN));
        keys.entry(row[1].to_owned()).or_default().push(values.collect());
    }
    keys.into_values().collect()
}

/// Up to `length` values of `count` evenly spaced keys that have a thousand, with gaps closed.
fn keys(file: &str, column: &str, count: usize, length: usize) -> Vec<Vec<f64>> {
    let present = |rows: Vec<Vec<f64>>| {
        rows.into_iter().flatten().filter(|value| !value.is_nan()).take(length).collect()
    };
    let mut long: Vec<Vec<f64>> = fleet(file, &[column]).into_iter().map(present).collect();
    long.retain(|series| series.len() >= 1000);
    long.iter().step_by((long.len() / count).max(1)).take(count).cloned().collect()
}

fn single(file: &str, length: usize) -> Vec<Vec<f64>> {
    let mut reader = csv::Reader::from_reader(reference(&format!("data/papers/{file}.csv")));
    vec![reader.records().take(length).map(|row| row.unwrap()[1].parse().unwrap()).collect()]
}

fn set(name: &str) -> Vec<Vec<f64>> {
    match name {
        "stock_close" => keys("sp500_daily", "close", 40, 9999),
        "stock_volume" => keys("sp500_daily", "volume", 30, 9999),
        "traffic" => keys("la_traffic_speed", "value", 30, 9999),
        "server_metrics" => keys("nab_real", "value", 45, 4000),
        "beijing_pm25" => keys("beijing_air_hourly", "pm25", 6, 6000),
        "beijing_temp" => keys("beijing_air_hourly", "temp", 6, 6000),
        "new_york_temp" => keys("nyc_weather_hourly", "temp", 3, 9999),
        "laser" => single("santa_fe_laser_long", 5000),
        "solar" => single("solar_power", 8000),
        "mackey_glass" => single("mackey_glass_1000_normalised", 500),
        _ => panic!("there is no set {name}"),
    }
}

/// The geometric mean over the keys of the error relative to the last value's, the worst key's,
/// and the mean coverage.
fn score(runs: &[Run], step: usize) -> (f64, f64, f64) {
    let times = |run: &Run| WARM_UP + step - 1..run.values.len();
    let errors = || runs.iter().map(|run| run.relative_error(step, times(run)));
    let coverage = mean(runs.iter().map(|run| run.coverage(step, times(run))));
    (mean(errors().map(f64::ln)).exp(), errors().fold(0.0, f64::max), coverage)
}

#[test]
#[ignore = "needs the reference data"]
fn one_set_of_defaults_meets_every_target_at_one_step_and_at_twelve() {
    let mut table = csv::Reader::from_reader(reference("expected/fleet_accuracy.csv"));
    let rows: Vec<_> = table.records().map(Result::unwrap).collect();
    assert_eq!(rows.len(), 10);
    for row in rows {
        let (name, target, set) = (&row[0], row[1].parse::<f64>().unwrap(), set(&row[0]));
        let runs = |model| -> Vec<Run> {
            set.iter().map(|series| Run::of(model, 12, series.clone())).collect()
        };
        let auto = runs("auto");
        let (near, far) = (score(&auto, 1), score(&auto, 12));
        println!("{name}: {near:.3?} at one step, {far:.3?} at twelve");
        assert!(near.0 <= target && near.1 <= 1.05 && far.0 <= 1.02, "{name}");
        assert!([near.2, far.2].iter().all(|coverage| (0.87..=0.94).contains(coverage)), "{name}");
        if name.ends_with("_temp") {
            assert!(far.0 < score(&runs("seasonal-naive period=24"), 12).0, "{name}");
        }
    }
}

#[test]
#[ignore = "needs the reference data"]
fn weather_and_other_pollutants_lower_the_error_on_beijing_pm25() {
    let columns = "pm25 pm10 so2 no2 co o3 temp pressure dew_point rain wind_speed";
    for rows in fleet("beijing_air_hourly", &columns.split(' ').collect::<Vec<_>>()) {
        let [alone, with_inputs] = [1, 11].map(|variates| {
            let mut forecaster = forecaster("auto", variates, 1);
            let run = Run::on(&mut forecaster, rows.iter().map(|row| &row[..variates]));
            assert!(forecaster.model().rule_count() <= 6);
            run.relative_error(1, WARM_UP..rows.len())
        });
        println!("{alone:.3} alone, {with_inputs:.3} with inputs");
        assert!(with_inputs < 0.99 * alone);
    }
}
