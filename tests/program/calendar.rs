//! `--timezone` and `--holidays`.

use serde_json::Value;

use crate::support::{Place, json};

fn last_times(place: &Place, call: &str) -> Vec<Value> {
    let last = json(&place.ok(call).stdout).pop().unwrap();
    last["forecasts"].as_array().unwrap().iter().map(|step| step["time"].clone()).collect()
}

fn table(times: impl IntoIterator<Item = String>) -> String {
    times.into_iter().fold("time,v\n".to_owned(), |text, time| format!("{text}{time},1\n"))
}

#[test]
fn times_ahead_skip_closed_hours_and_days_in_the_local_zone() {
    let (place, days) = (Place::new(), [18, 19, 20, 21, 22, 25, 26, 27, 28, 29]);
    let hours = |day| (9..=17).map(move |hour| format!("2024-03-{day} {hour:02}:00"));
    place.write("in.csv", table(days.into_iter().flat_map(hours)));
    let times = last_times(&place, "run in.csv --horizon 2 --timezone Europe/Madrid --state s");
    assert_eq!(times, ["2024-04-01T07:00:00Z", "2024-04-01T08:00:00Z"]);
    assert!(place.ok("inspect s --key ''").stdout.contains("every 3600 s while open"));
}

#[test]
fn times_ahead_are_business_month_ends() {
    let place = Place::new();
    place.write(
        "in.csv",
        table(["01-31", "02-29", "03-29", "04-30", "05-31"].map(|day| format!("2024-{day}"))),
    );
    let expected = ["06-28", "07-31", "08-30"].map(|day| format!("2024-{day}T00:00:00Z"));
    assert_eq!(last_times(&place, "run in.csv --horizon 3"), expected);
}

#[test]
fn local_midnights_stay_so_across_a_clock_change() {
    let place = Place::new();
    place.write("in.csv", table((5..10).map(|day| format!("2024-03-0{day}"))));
    let times = last_times(&place, "run in.csv --horizon 2 --timezone America/New_York");
    assert_eq!(times, ["2024-03-10T05:00:00Z", "2024-03-11T04:00:00Z"]);
}

#[test]
fn a_run_goes_on_under_another_calendar_and_says_so() {
    let place = Place::new();
    place.write("local.csv", "2024-05-02,Community of Madrid\n");
    place.write("in.csv", table((1..5).map(|day| format!("2024-05-0{day}"))));
    place.ok("run in.csv --state s --timezone Europe/Madrid --holidays es,local.csv");
    let stored = place.ok("inspect s").stdout;
    assert!(stored.contains("Europe/Madrid") && stored.contains("es, local.csv"), "{stored}");
    place.write("in.csv", table(["2024-05-05".to_owned()]));
    let warnings =
        ["with --timezone Europe/Madrid;", "with --holidays es,local.csv;", "1 accepted"];
    place.ok("run in.csv --state s").expect(0, &warnings);
}

#[test]
fn holidays_that_cannot_be_had_are_errors_with_a_way_out() {
    let place = Place::new();
    place.write("in.csv", table(["2024-05-01".to_owned()]));
    place.write("bad.csv", "date,name\n2024-05-01,a\n2024-05-32,b\n");
    for (holidays, phrases) in [
        ("XX", ["`XX` is no file, and no country", " ES "]),
        ("ES-MD", ["only national holidays", "--holidays ES,FILE"]),
        ("none.csv", ["there is no file none.csv", "check the path"]),
        ("bad.csv", ["bad.csv line 3: \"2024-05-32\" is not a date", "2024-12-25"]),
    ] {
        place.fails(&format!("run in.csv --holidays {holidays}"), 2, &phrases);
    }
}
