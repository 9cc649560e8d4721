//! A time must behave like a time, and a key like a key.

use serde_json::json;

use crate::support::series::{Point, both, each, east, named, series};
use crate::support::{Broker, Place, reading};

/// The keys and targets that a table with this `header` and these `rows` is read as.
#[track_caller]
fn names(header: &str, rows: &str, options: &str) -> Vec<String> {
    series(&Place::new().reading(format!("{header}\n{rows}"), options).stdout).into_keys().collect()
}

/// Trades of two coins, a few seconds apart, each as its time, its coin, its side and its price.
fn trades(line: impl Fn(u64, &str, &str, f64) -> String) -> String {
    let trade = |step: usize| {
        let (coin, level) = if step * step % 7 < 2 { ("eth", 3000.0) } else { ("btc", 90_000.0) };
        let time = 1_736_928_000_000 + 3000 * step as u64 + (step * step * 7919 % 2500) as u64;
        line(time, coin, ["buy", "sell"][step * 13 % 5 % 2], level + reading(0, step)) + "\n"
    };
    (0..200).map(trade).collect()
}

#[test]
fn symbols_are_told_apart_though_no_time_repeats() {
    let rows = trades(|time, coin, side, price| format!("{time},{side},{coin},{price}"));
    assert_eq!(names("time,side,x,price", &rows, ""), ["btc|price", "eth|price"]);
    assert_eq!(names("time,side,pair,price", &rows, "--every 1m"), ["btc|price", "eth|price"]);
    let one_coin = trades(|time, _, side, price| format!("{time},{side},{}", price % 100.0));
    assert_eq!(names("time,side,price", &one_coin, ""), ["|price"]);
    let polled = each(both(), |it| {
        format!("{},{},{}", it.epoch() + 300 * u64::from(it.key == "west"), it.key, it.value)
    });
    assert_eq!(names("time,probe_id,v", &polled, ""), ["east|v", "west|v"]);
}

#[test]
fn a_weekday_or_a_state_with_its_own_level_is_no_key() {
    let day = |day: usize| {
        let name = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"][day % 7];
        format!(
            "{},{name},{}\n",
            1_736_726_400 + 86_400 * day,
            (day % 7 * 500) as f64 + reading(0, day)
        )
    };
    assert_eq!(names("time,day_name,sales", &String::from_iter((0..70).map(day)), ""), ["|sales"]);
    let minute = |minute: usize| {
        let (state, level) =
            if (minute / 5).is_multiple_of(2) { ("idle", 0.0) } else { ("heating", 900.0) };
        format!("{},{state},{}\n", 1_736_726_400 + 60 * minute, level + reading(0, minute))
    };
    assert_eq!(names("time,mode,watts", &String::from_iter((0..200).map(minute)), ""), ["|watts"]);
}

#[test]
fn a_column_that_may_be_a_key_is_asked_about() {
    let rows = trades(|time, coin, _, price| format!("{time},{coin},{}", price % 100.0));
    let (place, table) = (Place::new(), format!("time,room,v\n{rows}"));
    place.refuses(&table, &["--key \"room\"", "--key none"]);
    assert_eq!(series(&place.reading(&table, "--key room").stdout).len(), 2);
    assert_eq!(series(&place.reading(&table, "--key none").stdout).len(), 1);
}

#[test]
fn a_key_that_shows_only_after_detection_is_not_passed_over() {
    let (place, broker) = (Place::new(), Broker::mock());
    let row = |step: usize| {
        format!("{step},{},1\n", if step > 40_000 && step % 2 == 1 { "b" } else { "a" })
    };
    place.write(
        "in.csv",
        "time,product_id,v\n".to_owned() + &String::from_iter((0..40_010).map(row)),
    );
    place.fails(
        "run in.csv --model last-value -o /dev/null",
        1,
        &["line 40004", "--key \"product_id\""],
    );

    let mut running = place.start(&format!("run {}", broker.create("in", 1)));
    for (count, it) in (1..).zip(east().take(2)) {
        let record = json!({"time": it.iso(), "pump_id": format!("p{count}"), "v": it.value});
        broker.send("in", None, &[(String::new(), record.to_string())]);
        running.until_printed(count);
    }
    running.stop().expect(0, &["\"pump_id\" changes between messages", "--key"]);
}

#[test]
fn a_row_number_is_neither_key_nor_target_and_numbers_can_be_keys() {
    let place = Place::new();
    let rows = each(both(), |it| {
        format!(
            "{},{},{},{}",
            2 * it.step + usize::from(it.key == "west"),
            it.iso(),
            it.key,
            it.value
        )
    });
    let finished = place.reading(format!("id,date,branch,sold\n{rows}"), "");
    assert_eq!(series(&finished.stdout), named(&["{}|sold"]));
    finished.expect(0, &["key: branch; time: date; targets: sold; left out: id"]);

    let number = |it: Point| if it.key == "east" { 12 } else { 40 };
    let rows = each(both(), |it| {
        format!("{},5,{},{},{}", it.iso(), number(it), it.step % 2, it.value.round())
    });
    assert_eq!(
        names("date,store,item,promo,sold", &rows, ""),
        ["5/12|promo", "5/12|sold", "5/40|promo", "5/40|sold"]
    );
    let mut sorted = Vec::from_iter(both());
    sorted.sort_by_key(|it| it.key);
    let rows = each(sorted.into_iter(), |it| format!("{},{},{}", it.iso(), number(it), it.value));
    assert_eq!(names("date,lane,cars", &rows, ""), ["12|cars", "40|cars"]);
}

#[test]
fn three_columns_may_make_a_key() {
    let cells = |number: usize| {
        format!(
            "{},{},{}",
            ["n", "s"][number % 2],
            ["x", "y"][number / 2 % 2],
            ["p", "q"][number / 4]
        )
    };
    let rows = each(east(), |it| {
        Vec::from_iter((0..8).map(|at| format!("{},{},{}", it.iso(), cells(at), it.value)))
            .join("\n")
    });
    assert_eq!(names("time,a,b,c,v", &rows, "").len(), 8);
}

#[test]
fn an_identifier_or_a_duration_is_not_the_time() {
    let place = Place::new();
    let read = |record: &dyn Fn(Point) -> serde_json::Value| {
        series(&place.reading(each(east(), record), "").stdout)
    };
    let expected = &named(&["|v"])["|v"];
    assert_eq!(
        &read(&|it| json!({"t": 3_000_000_000 + it.step, "T": it.epoch() * 1000, "v": it.value}))["|v"],
        expected
    );
    assert_eq!(
        &read(&|it| json!({"t": 52_000 + it.step, "created_at": it.epoch(), "v": it.value}))["|v"],
        expected
    );
    assert_eq!(
        &read(
            &|it| json!({"timestamp": 2_100_000_000 + it.step * 90_000_001, "seen": it.iso(), "v": it.value})
        )["|v"],
        expected
    );
    assert_eq!(
        &read(&|it| json!({"time": it.step * 7 % 5, "logged": it.iso(), "v": it.value}))["|v"],
        expected
    );
    assert_eq!(
        &read(&|it| json!({"date": "2025-01-15", "timestamp": it.epoch(), "v": it.value}))["|v"],
        expected
    );
    assert_eq!(
        &read(&|it| json!({"installed": "2020-02-02", "polled": it.iso(), "v": it.value}))["|v"],
        expected
    );
    assert_eq!(
        read(&|it| json!({"step": it.step, "wall_time": it.epoch(), "v": it.value}))["|v"][3].0,
        "3"
    );
}

#[test]
fn a_time_that_is_in_doubt_is_asked_about() {
    let place = Place::new();
    let uneven = |it: Point| it.epoch() + (it.step * it.step * 37 % 500) as u64;
    place.refuses(
        each(east(), |it| json!({"t": 3_000_000_000 + it.step, "v": it.value})),
        &["after 2045", "--time \"t\""],
    );
    place.refuses(
        each(east(), |it| json!({"v": it.value, "x": uneven(it)})),
        &["times or values", "--time none"],
    );
    let two =
        each(east(), |it| json!({"v": it.value, "sent_at": it.epoch(), "stored_at": uneven(it)}));
    place.refuses(&two, &["both \"sent_at\" and \"stored_at\"", "--time"]);
    assert_eq!(series(&place.reading(&two, "--time sent_at").stdout), named(&["|v"]));
    let shuffled = |it: Point| Point { step: it.step * 11 % 24, ..it }.iso();
    place.refuses(
        each(east(), |it| json!({"time": shuffled(it), "loaded": it.iso(), "v": it.value})),
        &["out of order", "--time \"loaded\""],
    );
}
