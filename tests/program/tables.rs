//! Tables that are not one row for each time, or that say more of their times than the times do.

use serde_json::json;

use crate::support::Place;
use crate::support::series::{Point, STEPS, Series, both, each, east, named, series, west};

fn cells(points: impl Iterator<Item = Point>) -> String {
    Vec::from_iter(points.map(|it| it.value.to_string())).join(",")
}

fn header(name: impl Fn(usize) -> String) -> String {
    Vec::from_iter((0..STEPS).map(name)).join(",")
}

/// The series of `east` and `west`, at other times.
fn at(name: &str, time: impl Fn(usize) -> String) -> Series {
    let retimed = |points: Vec<(String, f64)>| {
        points.into_iter().enumerate().map(|(step, it)| (time(step), it.1)).collect()
    };
    named(&[name]).into_iter().map(|(name, points)| (name, retimed(points))).collect()
}

#[track_caller]
fn read(contents: impl AsRef<[u8]>, options: &str) -> Series {
    series(&Place::new().reading(contents, options).stdout)
}

#[test]
fn each_row_may_be_a_series() {
    let rows = format!("east,{}\nwest,{}\n", cells(east()), cells(west()));
    let counted = |from: usize| at("{}|value", move |step| (step + from).to_string());
    assert_eq!(
        read(format!("V1,{}\n{rows}", header(|step| format!("V{}", step + 2))), ""),
        counted(2)
    );
    assert_eq!(read(&rows, ""), counted(1));
    let sales = format!(
        "id,dept,{}\n{}",
        header(|step| format!("d_{}", step + 1)),
        rows.replace("st,", "st,food,")
    );
    assert_eq!(read(sales, ""), counted(1));

    let dated = format!(
        "shop,lat,{}\n{}",
        header(|step| format!("1/{}/25", step + 1)),
        rows.replace("st,", "st,4.5,")
    );
    assert_eq!(
        read(dated, ""),
        at("{}|value", |step| format!("2025-01-{:02}T00:00:00Z", step + 1))
    );
    let newest_first = format!(
        "land,{}\neast,{}\nwest,{}\n",
        header(|step| (2023 - step).to_string()),
        cells(east().rev()),
        cells(west().rev())
    );
    assert_eq!(read(newest_first, ""), counted(2000));
}

#[test]
fn each_row_may_be_a_day_of_a_series() {
    let clocks = Vec::from_iter(east().map(Point::clock)).join(",");
    let rows = format!("east,2025-01-15,{}\nwest,2025-01-15,{}\n", cells(east()), cells(west()));
    assert_eq!(read(format!("feeder,day,{clocks}\n{rows}"), ""), named(&["{}|value"]));
}

#[test]
fn the_world_banks_tables_have_titles_and_empty_years() {
    let row = |name: &str, values: String| {
        format!("\"{name}\",\"{}\",\"GDP, total\",\"\",{values},\"\",\n", &name[..2])
    };
    let table = format!(
        "\u{feff}\"Data Source\",\"Indicators\",\n\n\"Last Updated Date\",\"2025-02-01\",\n\n\"Country Name\",\"Country Code\",\"Indicator Name\",1999,{},2024,\n{}{}",
        header(|step| format!("\"{}\"", 2000 + step)),
        row("east", cells(east())),
        row("west", cells(west()))
    );
    let finished = Place::new().reading(table, "");
    assert_eq!(series(&finished.stdout), at("{}|value", |step| (2000 + step).to_string()));
    finished.expect(0, &["read as a series in each row; key: Country Name"]);
}

#[test]
fn numbered_columns_are_series_unless_the_rows_are() {
    let place = Place::new();
    let table = |first: &dyn Fn(usize) -> String, value: &dyn Fn(usize, usize) -> usize| {
        let row = |row: usize| {
            format!("{},{}\n", first(row), header(|column| value(row, column).to_string()))
        };
        format!(
            "label,{}\n{}",
            header(|column| format!("s{column}")),
            String::from_iter((0..10).map(row))
        )
    };
    let (word, date) = (
        |row| format!("run {}", char::from(b'a' + row as u8)),
        |row| format!("2025-01-{}", row + 10),
    );
    assert_eq!(read(table(&date, &|row, column| 100 * row + column), "").len(), STEPS);
    assert_eq!(read(table(&word, &|row, column| row + 100 * column), "").len(), STEPS);
    let noise = table(&word, &|row, column| (row * 31 + column * 17 + row * column * 7) % 23);
    place.refuses(cells(east()), &["its one row", "--series-in"]);
    assert_eq!(read(cells(east()), "--series-in rows")["|value"].len(), STEPS);
    place.refuses(&noise, &["--series-in rows or columns"]);
    assert_eq!(
        [read(&noise, "--series-in rows").len(), read(&noise, "--series-in columns").len()],
        [10, STEPS]
    );
}

#[test]
fn a_bad_value_or_row_among_series_in_rows_is_rejected() {
    let place = Place::new();
    place.write(
        "in.csv",
        "land,2020,2021,2022,2023\na,1,2,x,4\nb,1,2,3,4,5\nSource: a census\nc,1,..,3\n",
    );
    place.ok("run in.csv").expect(0, &["item 3: \"x\"", "5 accepted, 1 missing, 3 rejected"]);
}

#[test]
fn monash_files_have_their_times_counted_from_each_start() {
    let file = |head: &str, start: &str| {
        format!(
            "# Sales\n@relation demo\n@attribute series_name string\n{head}@missing false\n@data\neast:{start}{}\r\nwest:{start}{}",
            cells(east()),
            cells(west())
        )
    };
    let dated = |frequency: &str, start: &str| {
        file(
            &format!(
                "@attribute state string\n@attribute start_timestamp date\n@frequency {frequency}\n"
            ),
            &format!("NSW:{start}:"),
        )
    };
    assert_eq!(read(dated("10_minutes", "2025-01-15 08-00-00"), ""), named(&["{}|value"]));
    let months =
        at("{}|value", |step| format!("{}-{:02}-01T00:00:00Z", 2001 + step / 4, 1 + step % 4 * 3));
    assert_eq!(read(dated("quarterly", "2001-01-01 00-00-00"), ""), months);
    assert_eq!(read(file("", ""), ""), at("{}|value", |step| (step + 1).to_string()));
    let place = Place::new();
    place.refuses(dated("lunar", "2001-01-01 00-00-00"), &["\"lunar\" is unknown"]);
    place.refuses(dated("daily", "soon"), &["line 9 has no start time"]);
}

/// The clock of a point, `hours` east of UTC.
fn local(it: Point, hours: isize) -> String {
    format!("{:02}:{}0", (8 + it.step / 6).strict_add_signed(hours), it.step % 6)
}

#[test]
fn a_zone_may_be_stated_in_a_header_or_a_title() {
    for (head, hours, options) in [
        ("\"Plot Title: roof\"\n\"Date Time, GMT-05:00\",v", -5, ""),
        ("time (UTC+2),v", 2, "--timezone Asia/Tokyo"),
        ("time_utc,v", 0, "--timezone Asia/Tokyo"),
        ("Time (CET/CEST),v", 1, ""),
        ("time [America/Los_Angeles],v", -8, ""),
        ("time,v\nEST,kW", -5, ""),
        ("time (CST),v", -6, "--timezone America/Chicago"),
        ("# Time zone: Europe/Athens\ntime,v", 2, ""),
        ("# Made at 10:00 EST\nest_time,v", 0, ""),
    ] {
        let rows = each(east(), |it| format!("2025-01-15 {},{}", local(it, hours), it.value));
        assert_eq!(read(format!("{head}\n{rows}"), options), named(&["|v"]), "{head}");
    }
    let rows =
        each(east(), |it| format!("{},01/15/25 {}:00 AM,{}", it.step + 1, local(it, -5), it.value));
    let finished = Place::new().reading(format!("\"#\",\"Date Time, GMT-05:00\",v\n{rows}"), "");
    assert_eq!(series(&finished.stdout), named(&["|v"]));
    finished.expect(0, &["(mdy) in -05:00"]);
    Place::new().refuses("time (IST),v\n2025-01-15 10:00,1\n", &["\"IST\"", "--timezone"]);
}

#[test]
fn a_zone_may_be_stated_in_a_column() {
    let row = |it: Point| {
        let (zone, hours) =
            [("EST", -5), ("EDT", -4), ("+01:00", 1), ("Asia/Tokyo", 9)][it.step % 4];
        format!("USGS\t00123\t2025-01-15 {}\t{zone}\t{}\tP", local(it, hours), it.value)
    };
    let table = format!(
        "# gauge\nagency\tsite_no\tdatetime\ttz_cd\tv\tv_cd\n5s\t15s\t20d\t6s\t14n\t10s\n{}",
        each(east(), row)
    );
    assert_eq!(read(table, ""), named(&["|v"]));
    Place::new().refuses("time,tz,v\n2025-01-15 10:00,CST,1\n", &["--timezone"]);
    assert_eq!(
        read(
            format!(
                "time,zone,v\n{}",
                each(east(), |it| format!("2025-01-15 {},WEST,{}", it.clock(), it.value))
            ),
            ""
        ),
        named(&["|v"])
    );
}

#[test]
fn a_period_has_the_time_of_its_start() {
    let end = |it: Point| Point { step: it.step + 1, ..it }.clock();
    let rows = each(east(), |it| {
        format!("\"15.01.2025 {} - 15.01.2025 {}\",\"{}\"", it.clock(), end(it), it.value)
    });
    assert_eq!(read(format!("\"MTU (UTC)\",v\n{rows}"), ""), named(&["|v"]));
    let rows = each(east(), |it| format!("2025-01-15;{} - {};{}", it.clock(), end(it), it.value));
    assert_eq!(read(format!("day;slot;v\n{rows}"), ""), named(&["|v"]));
}

#[test]
fn true_and_false_are_forecast_on_request_or_if_there_is_nothing_else() {
    let values = |read: Series, name: &str| Vec::from_iter(read[name].iter().map(|it| it.1));
    let table = "time,open\n2025-01-01,True\n2025-01-02,False\n2025-01-03,\n2025-01-04,TRUE\n";
    assert_eq!(values(read(table, ""), "|open"), [1.0, 0.0, 1.0]);
    let records =
        each(east().take(3), |it| json!({"time": it.iso(), "on": it.step == 1, "v": it.value}));
    assert_eq!(Vec::from_iter(read(&records, "").into_keys()), ["|v"]);
    assert_eq!(values(read(&records, "--targets on"), "|on"), [0.0, 1.0, 0.0]);
    let place = Place::new();
    place.write("in.csv", "time,v\n1,5\n2,true\n3,6\n");
    place.ok("run in.csv").expect(0, &["line 3: \"true\"", "1 rejected"]);
}

#[test]
fn a_bare_nan_is_missing_and_a_bare_infinity_is_rejected() {
    let place = Place::new();
    let record = |time: u32, b: &str| format!("{{\"time\": {time}, \"a\": {time}, \"b\": {b}}}");
    let records = [record(1, "5"), record(2, "NaN"), record(3, "-Infinity"), record(4, "6")];
    for contents in [records.join("\n"), format!("[{}]", records.join(","))] {
        place.write("in.json", contents);
        let read = series(&place.ok("run in.json").expect(0, &["-Infinity", "1 rejected"]).stdout);
        assert_eq!([read["|a"].len(), read["|b"].len()], [3, 2]);
    }
}

#[test]
fn spaces_around_a_key_are_dropped() {
    let padded = |it: Point| format!("{}{}", it.key, ["", " ", "\u{a0}"][it.step % 3]);
    let expected = named(&["{}|v"]);
    assert_eq!(
        read(each(both(), |it| json!({"time": it.iso(), "key": padded(it), "v": it.value})), ""),
        expected
    );
    assert_eq!(
        read(
            format!(
                "time,key,v\n{}",
                each(both(), |it| format!("{},{},{}", it.iso(), padded(it), it.value))
            ),
            ""
        ),
        expected
    );
}

#[test]
fn an_accent_is_one_spelling_and_other_look_alikes_are_reported() {
    let keys = |rows: &str| Vec::from_iter(read(format!("time,key,v\n{rows}"), "").into_keys());
    assert_eq!(keys("1,caf\u{e9},5\n2,cafe\u{301},６\n"), ["caf\u{e9}|v"]);
    assert_eq!(keys("1,cafe\u{301},5\n2,cafe\u{301},6\n"), ["cafe\u{301}|v"]);
    for other in ["ewr", "EWR.", "ＥＷＲ"] {
        let finished = Place::new().reading(format!("time,key,v\n1,EWR,5\n2,{other},6\n"), "");
        assert_eq!(series(&finished.expect(0, &[other, "are two keys"]).stdout).len(), 2);
    }
}
