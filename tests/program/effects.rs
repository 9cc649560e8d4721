//! `--holidays`, `--known` and `--timezone` make the default model's forecasts better.

use std::collections::BTreeMap;

use serde_json::Value;

use crate::support::{Place, json};

/// Spain's national holidays on fixed days, and the Good Fridays of the Madrid data.
const FIXED: [&str; 9] =
    ["01-01", "01-06", "05-01", "08-15", "10-12", "11-01", "12-06", "12-08", "12-25"];
const GOOD_FRIDAYS: [&str; 2] = ["2023-04-07", "2024-03-29"];

fn is_holiday(time: &str) -> bool {
    FIXED.contains(&&time[5..10]) || GOOD_FRIDAYS.contains(&&time[..10])
}

fn reference(name: &str) -> String {
    let root = std::env::var("FOREFLOW_REFERENCE").expect("FOREFLOW_REFERENCE is not set");
    format!("{root}/data/horizons/{name}.csv.gz")
}

/// The mean error of a `key`'s forecasts, over every step, of the times that are `scored`.
fn error(records: &[Value], key: &str, scored: impl Fn(&str) -> bool) -> f64 {
    let records = Vec::from_iter(records.iter().filter(|record| record["key"] == key));
    let pair = |it: &Value| {
        (it["time"].as_str().unwrap_or_default().to_owned(), it["value"].as_f64().unwrap())
    };
    let values = BTreeMap::from_iter(records.iter().map(|record| pair(record)));
    let forecasts = records.iter().flat_map(|record| record["forecasts"].as_array().unwrap());
    let errors = forecasts.map(pair).filter_map(|(time, forecast)| {
        values.get(&time).filter(|_| scored(&time)).map(|value| (value - forecast).abs())
    });
    let errors = Vec::from_iter(errors);
    assert!(errors.len() >= 10, "{key} has {} errors", errors.len());
    errors.iter().sum::<f64>() / errors.len() as f64
}

/// Every date of 2023 and 2024, with its day of the week from 0 for Sunday.
fn days() -> impl Iterator<Item = (String, usize)> {
    let month = |(year, month): (i32, usize)| {
        let lengths = [31, 28 + i32::from(year == 2024), 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
        (1..=lengths[month]).map(move |day| format!("{year}-{:02}-{day:02}", month + 1))
    };
    let months = [2023, 2024].into_iter().flat_map(|year| (0..12).map(move |month| (year, month)));
    months.flat_map(month).zip((0..7).cycle())
}

#[test]
fn a_country_s_holidays_are_forecast_as_quiet_days() {
    let row = |(at, (date, weekday)): (usize, (String, usize))| {
        let trips = if weekday == 0 || is_holiday(&date) { 400 } else { 1000 };
        format!("{date},bus,{}\n", trips + at * at % 17)
    };
    let place = Place::new();
    place.write(
        "in.csv",
        "time,key,trips\n".to_owned() + &String::from_iter(days().enumerate().map(row)),
    );
    let [told, untold] = ["--holidays ES", ""].map(|option| {
        let records = json(&place.ok(&format!("run in.csv --horizon 7 {option}")).stdout);
        error(&records, "bus", |time| is_holiday(time) && time > "2023-12")
    });
    assert!(told < 0.2 * untold, "{told} against {untold}");
}

#[test]
fn a_daily_shape_in_local_time_holds_through_the_spring_clock_change() {
    // Madrid goes from UTC+1 to UTC+2 at 01:00 UTC on 26 March 2023.
    let times = days()
        .take(90)
        .flat_map(|(date, _)| (0..24).map(move |hour| (format!("{date}T{hour:02}:00:00Z"), hour)));
    let row = |(at, (time, hour)): (usize, (String, usize))| {
        let local = hour + if time.as_str() < "2023-03-26T01" { 1 } else { 2 };
        format!("{time},shop,{}\n", at * at % 7 + if (9..20).contains(&local) { 120 } else { 20 })
    };
    let place = Place::new();
    place.write(
        "in.csv",
        "time,key,load\n".to_owned() + &String::from_iter(times.enumerate().map(row)),
    );
    let [local, utc] = ["Europe/Madrid", "UTC"].map(|zone| {
        let records = json(&place.ok(&format!("run in.csv --horizon 24 --timezone {zone}")).stdout);
        error(&records, "shop", |time| ("2023-03-26".."2023-03-28").contains(&time))
    });
    // An hour's slip misses by 100 twice a day, which is 8 a step.
    assert!(local < 2.5 && utc > 5.0, "{local} and {utc}");
}

#[test]
#[ignore = "needs the reference data"]
fn spanish_holidays_lower_the_error_on_madrid_s_transport_by_a_quarter() {
    let (place, input) = (Place::new(), reference("daily_visits"));
    let [told, untold] = ["--holidays ES", ""]
        .map(|option| json(&place.ok(&format!("run '{input}' --horizon 14 {option}")).stdout));
    for key in ["madrid_metro", "madrid_bus", "madrid_train", "madrid_bikes"] {
        let ratio = error(&told, key, is_holiday) / error(&untold, key, is_holiday);
        println!("{key}: {ratio:.3}");
        assert!(ratio < 0.75, "{key}: {ratio}");
    }
}

#[test]
#[ignore = "needs the reference data"]
fn a_known_temperature_lowers_the_day_ahead_error_on_victoria_s_demand_by_a_tenth() {
    let (place, input) = (Place::new(), reference("victoria_demand"));
    let options = "--targets demand --horizon 48 --timezone Australia/Melbourne --json";
    let [told, untold] = ["--known temperature", ""].map(|option| {
        let results = place.ok(&format!("backtest '{input}' {options} {option}")).stdout;
        let overall = serde_json::from_str::<Value>(&results).unwrap()["overall"].take();
        [&overall, &overall["by_step"][47]].map(|it| it["scores"][0]["mae"].as_f64().unwrap())
    });
    println!("{told:?} against {untold:?}");
    assert!(told[0] < 0.9 * untold[0] && told[1] < 0.9 * untold[1], "{told:?} against {untold:?}");
}
