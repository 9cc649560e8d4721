//! The published form of FANCFIS, on the series and settings of its paper's Tables 5 and 6.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use foreflow_models::{Model, ModelSpec, Shape};

/// The rows of a series, without its first column.
fn read_series(path: &Path) -> Vec<Vec<f64>> {
    let mut reader = csv::Reader::from_path(path).unwrap();
    let numbers = |row: csv::StringRecord| row.iter().skip(1).map(|x| x.parse().unwrap()).collect();
    reader.records().map(|row| numbers(row.unwrap())).collect()
}

/// Trains once, freezes, and scores the rest, all under the whole series' range.
fn test_rmse(case: &BTreeMap<String, String>, series: &[Vec<f64>]) -> f64 {
    let variates = series[0].len();
    let extreme = |pick: fn(f64, f64) -> f64| -> Vec<f64> {
        (0..variates).map(|at| series.iter().map(|row| row[at]).reduce(pick).unwrap()).collect()
    };
    let (minima, maxima) = (extreme(f64::min), extreme(f64::max));
    let list = |numbers: &[f64]| numbers.iter().map(|x| format!("{x} ")).collect::<String>();
    let mut model = ModelSpec::new("fancfis")
        .set("form", "published")
        .set("sets", &case["sets_per_variate"])
        .set("delay", &case["delays"])
        .set("dimension", &case["dimensions"])
        .set("init_share", &case["init_share"])
        .set("ridge", &case["ridge"])
        .set("warmup", &case["train"])
        .set("frozen", true)
        .set("scale_min", list(&minima))
        .set("scale_max", list(&maxima))
        .build(Shape::new(variates, variates).unwrap())
        .unwrap();

    let (train, test) = series.split_at(case["train"].parse().unwrap());
    train.iter().for_each(|row| model.learn(row));
    let (mut forecasts, mut squares) = (vec![0.0; variates], 0.0);
    for row in test {
        model.forecast(&mut forecasts);
        for at in 0..variates {
            let unit = if case["units"] == "raw" { 1.0 } else { maxima[at] - minima[at] };
            squares += ((row[at] - forecasts[at]) / unit).powi(2);
        }
        model.learn(row);
    }
    (squares / (test.len() * variates) as f64).sqrt()
}

#[test]
#[ignore = "needs the reference data"]
fn errors_are_within_a_tenth_of_an_independent_implementation() {
    let reference = PathBuf::from(std::env::var("FOREFLOW_REFERENCE").expect("FOREFLOW_REFERENCE"));
    let mut table = csv::Reader::from_path(reference.join("expected/fancfis_table.csv")).unwrap();
    let ratios: Vec<f64> = table
        .deserialize()
        .map(|case| {
            let case: BTreeMap<String, String> = case.unwrap();
            let rmse =
                test_rmse(&case, &read_series(&reference.join("data/papers").join(&case["file"])));
            println!("{}: {rmse:.5} against {}", case["file"], case["reading_rmse"]);
            rmse / case["reading_rmse"].parse::<f64>().unwrap()
        })
        .collect();
    assert_eq!(ratios.len(), 8);
    assert!(ratios.iter().all(|ratio| (0.9..=1.1).contains(ratio)), "{ratios:?}");
}
