//! `foreflow forecast`.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::support::{Browser, Place, SAMPLE, fleet, json, lines, reading};

/// The steps of each key and target's last record in the output of `run`, as rows in order of key.
fn last_steps(run: &str, targets: &[&str]) -> Vec<Value> {
    let mut last = BTreeMap::new();
    for record in json(run) {
        let place = targets.iter().position(|target| record["target"] == *target).unwrap();
        last.insert((record["key"].as_str().unwrap().to_owned(), place), record);
    }
    let rows = last.values().flat_map(|record| {
        record["forecasts"].as_array().unwrap().iter().map(|step| {
            let mut row = step.clone();
            (row["key"], row["target"]) = (record["key"].clone(), record["target"].clone());
            row
        })
    });
    rows.collect()
}

fn days(count: usize, keep: impl Fn(usize) -> bool) -> String {
    let dates = (1..=12).flat_map(|month| {
        let length = [31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31][month - 1];
        (1..=length).map(move |day| format!("2024-{month:02}-{day:02}"))
    });
    let rows = dates.enumerate().take(count).filter(|(day, _)| keep(*day));
    rows.fold("date,v\n".to_owned(), |text, (day, date)| {
        format!("{text}{date},{}\n", reading(1, day))
    })
}

#[test]
fn it_gives_exactly_the_last_record_of_run() {
    let place = Place::new();
    // One target is missing from the last rows of one key.
    let mut sample = std::fs::read_to_string(SAMPLE).unwrap();
    let header = Vec::from_iter(sample.lines().next().unwrap().split(',').map(str::to_owned));
    for hour in [0, 1, 4] {
        let cell = |name: &String| match name.as_str() {
            "time" => format!("2013-07-01T{hour:02}:00:00Z"),
            "key" => "JFK".to_owned(),
            "temp" => "70.5".to_owned(),
            _ => String::new(),
        };
        sample += &(Vec::from_iter(header.iter().map(cell)).join(",") + "\n");
    }
    place.write("in.csv", sample);
    for options in [
        "--horizon 40 --level 0.9,0.5",
        "--horizon 30h --timezone America/New_York --holidays US --inputs temp,humid",
        "--horizon 5 --every 3h --lateness 2h --model fancfis --min 60 --digits 4",
    ] {
        let options = format!("in.csv --targets temp,humid {options}");
        let expected = last_steps(&place.ok(&format!("run {options}")).stdout, &["temp", "humid"]);
        assert!(expected.len() >= 30);
        assert_eq!(json(&place.ok(&format!("forecast {options} --workers 3")).stdout), expected);
    }
}

#[test]
fn a_span_is_as_many_steps_as_each_key_has_within_it() {
    let place = Place::new();
    let times = |input: String, span: &str| {
        place.write("in.csv", input);
        let rows = json(&place.ok(&format!("forecast in.csv --horizon {span}")).stdout);
        Vec::from_iter(rows.iter().map(|row| row["time"].as_str().unwrap()[5..16].to_owned()))
    };
    // 1 January 2024 was a Monday, and the 60th day a Thursday.
    let business = ["03-01", "03-04", "03-05", "03-06", "03-07"].map(|day| format!("{day}T00:00"));
    assert_eq!(times(days(60, |day| day % 7 < 5), "7d"), business);
    assert_eq!(times(days(60, |_| true), "7d").len(), 7);
    assert_eq!(times(days(60, |_| true), "1h"), ["03-01T00:00"]);
    let months = (1..=12).map(|month| format!("2023-{month:02}-01,{month}\n"));
    assert_eq!(times(format!("date,v\n{}", String::from_iter(months)), "1y").len(), 12);
    let two = (0..20).map(|hour| {
        let on_the_hour = format!("2024-01-01T{hour:02}:00:00Z");
        format!("{on_the_hour},a,1\n{on_the_hour},b,2\n2024-01-01T{hour:02}:30:00Z,b,2\n")
    });
    let expected =
        ["20:00", "21:00", "20:00", "20:30", "21:00", "21:30"].map(|it| format!("01-01T{it}"));
    assert_eq!(times(format!("time,key,v\n{}", String::from_iter(two)), "2h"), expected);

    place.write("counted.jsonl", lines(&fleet(1, 0..30)));
    place.fails("forecast counted.jsonl --horizon 7d", 2, &["7d", "not dates", "number of steps"]);
    place.fails("backtest in.csv --horizon 7d", 2, &["number of steps"]);
    place.ok("forecast in.csv --horizon 1y --model last-value").expect(0, &["cut to 10000 steps"]);
}

#[test]
fn a_state_folder_answers_alone_and_is_not_changed() {
    let place = Place::new();
    place.write("in.csv", days(300, |_| true));
    let options = "--horizon 9 --level 0.8,0.5 --max 24 --holidays ES --timezone Europe/Madrid";
    let run = place.ok(&format!("run in.csv --state state {options}")).stdout;
    let files = || place.shell("find state -type f | sort | xargs cksum").finish().stdout;
    let (before, expected) = (files(), last_steps(&run, &["v"]));
    for call in ["state", "--state state", "state --horizon 9"] {
        assert_eq!(json(&place.ok(&format!("forecast {call}")).stdout), expected, "{call}");
    }
    let further = place.ok("forecast state --horizon 30d").expect(0, &["learned with --horizon 9"]);
    let further = json(&further.stdout);
    assert_eq!((further.len(), &further[29]["time"]), (30, &json!("2024-11-24T23:00:00Z")));
    assert_eq!(files(), before);
    place.fails("forecast state --model fancfis", 2, &["--model", "leave it out"]);
    std::fs::create_dir(place.path("empty")).unwrap();
    place.fails("forecast empty", 1, &["holds no checkpoint"]);

    // With an input too, it goes on from the state.
    let all = days(330, |_| true);
    place.write("more.csv", days(330, |day| day >= 300));
    place.write("in.csv", all);
    let resumed = place.ok(&format!("forecast more.csv --state state {options}")).stdout;
    assert_eq!(resumed, place.ok(&format!("forecast in.csv {options}")).stdout);
    assert_eq!(resumed, place.ok("forecast state").stdout);
}

#[test]
fn csv_and_the_table_have_a_row_for_each_step_in_order_of_key() {
    let place = Place::new();
    place.write("in.csv", "time,key,v\n1,b,4\n1,=a,2.5\n2,b,5.12345\n2,=a,3\n");
    place.ok("forecast in.csv --model last-value --horizon 2 --digits 3 -o out.csv");
    assert_eq!(
        place.read("out.csv"),
        "key,target,step,time,value,lower,upper\n\
         '=a,v,1,3,3.0,,\n'=a,v,2,4,3.0,,\nb,v,1,3,5.12,,\nb,v,2,4,5.12,,\n"
    );
    let table = place.ok("forecast in.csv --model last-value --format table --only 'b*'").stdout;
    let words = Vec::from_iter(table.split_whitespace()).join(" ");
    assert_eq!(words, "key target step time value lower upper b v 1 3 5.1235 - -");
    place.fails("forecast in.csv --only c", 1, &["matches `c`"]);
    place.fails("forecast in.csv -o none/out.csv", 2, &["none/out.csv", "folder that exists"]);
    place.fails("forecast in.csv --plot in.csv", 2, &["would overwrite in.csv"]);
}

#[test]
fn a_pipeline_file_gives_the_options_but_not_the_pipelines_output_or_state() {
    let place = Place::new();
    place.write("in.csv", days(40, |_| true));
    let file =
        "input = 'in.csv'\noutput = 'live.csv'\nstate = 'live'\nhorizon = '3d'\nemit = 'last'\n";
    place.write("p.toml", format!("{file}[[alert]]\nabove = 5\n"));
    assert_eq!(json(&place.ok("forecast --config p.toml").stdout).len(), 3);
    assert!(!place.path("live.csv").exists() && !place.path("live").exists());
}

#[test]
#[ignore = "needs Python with pyarrow"]
fn parquet_reads_in_pyarrow_as_the_json_does() {
    let place = Place::new();
    place.write(
        "read.py",
        "import json, pyarrow.parquet as pq\n\
         table = pq.read_table('out.parquet')\n\
         print(json.dumps([str(table['time'].type), pq.ParquetFile('out.parquet').num_row_groups]))\n\
         for row in table.to_pylist():\n    \
         print(json.dumps(row, default=lambda time: time.isoformat().replace('+00:00', 'Z')))\n",
    );
    place.write("dated.csv", days(50, |_| true));
    place.write(
        "counted.jsonl",
        lines(&fleet(40, 0..8)) + "{\"time\":1,\"key\":\"ü\",\"value\":2}\n",
    );
    for (options, shape) in [
        ("dated.csv --horizon 3 --level 0.9,0.995", json!(["timestamp[us, tz=UTC]", 1])),
        ("counted.jsonl --horizon 10000 --model last-value", json!(["double", 2])),
    ] {
        place.ok(&format!("forecast {options} -o out.parquet"));
        let read = json(&place.shell("python3 read.py").finish().expect(0, &[]).stdout);
        let expected = json(&place.ok(&format!("forecast {options}")).stdout);
        assert_eq!((&read[0], read.len() - 1), (&shape, expected.len()));
        for (row, expected) in read[1..].iter().zip(&expected) {
            for field in ["key", "target", "step", "time", "value", "lower", "upper"] {
                let (ours, theirs) = (&row[field], &expected[field]);
                assert!(
                    ours == theirs || ours.is_number() && ours.as_f64() == theirs.as_f64(),
                    "{row}"
                );
            }
            assert_eq!(row["upper_99.5"], expected["intervals"][1]["upper"]);
        }
    }
}

#[test]
#[ignore = "needs Python, for a terminal"]
fn a_terminal_gets_a_table_and_a_chart() {
    let place = Place::new();
    place.write("in.csv", String::from_iter((0..200).map(|step| format!("{}\n", 10 + step))));
    let call = "[os.environ['FOREFLOW'], 'forecast', 'in.csv', '-q', '--horizon', '10']";
    let shown =
        place.shell(&format!(r#"python3 -c "import os, pty; pty.spawn({call})""#)).finish().stdout;
    assert!(shown.starts_with("key  target"), "{shown}");
    let chart = Vec::from_iter(shown.lines().filter(|line| line.contains(['│', '┤'])));
    assert!(
        chart[0].contains("219.") && chart[0].contains('●') && !chart[0].contains('•'),
        "{shown}"
    );
    assert!(chart[8].contains("┤•") && !chart[8].contains('●'), "{shown}");
}

#[test]
#[ignore = "needs chromium"]
fn the_plot_shows_history_forecast_and_bands_in_a_browser() {
    const MARKUP: &str = "</h2><img src=x onerror=\"document.title='run'\">";
    let place = Place::new();
    let record = |step: usize| {
        let value = if step == 380 { 90.0 } else { reading(0, step) };
        format!("{}\n", json!({"time": step, "key": MARKUP, "value": value}))
    };
    place.write("in.jsonl", lines(&fleet(2, 0..400)) + &String::from_iter((0..400).map(record)));
    place.ok("forecast in.jsonl --horizon 12 --level 0.5,0.9 --state state --plot learned.html");
    place.ok("forecast state --plot stored.html");
    for (page, anomalies) in [("learned.html", 1), ("stored.html", 0)] {
        let mut browser = Browser::open(&format!("file://{}", place.path(page).display()));
        browser.until_texts("h2", &[&format!("value of {MARKUP}"), "value of k0", "value of k1"]);
        let mut first = |script: &str| {
            browser.evaluate(&format!("(chart => {script})(document.querySelector('section svg'))"))
        };
        let points = "[...chart.querySelectorAll('polyline')].map(line => line.points.length)";
        assert_eq!(
            first(points),
            json!([25, 25, 151, 13]),
            "two bands, the history and the forecast"
        );
        assert_eq!(first("chart.querySelectorAll('circle.anomaly').length"), anomalies);
        let order = "(([inner, outer, past, future]) => outer.height > inner.height && inner.height > 0 \
            && Math.abs(past.right - future.left) < 3 && future.right <= chart.getBoundingClientRect().right)\
            ([...chart.querySelectorAll('polyline')].map(line => line.getBoundingClientRect()))";
        assert_eq!(first(order), true);
        assert_eq!(first("document.querySelectorAll('img, script').length"), 0);
        assert_eq!(browser.faults(), [""; 0]);
    }
}
