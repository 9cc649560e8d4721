//! One sample, saved in each form that people have data in, gives the same records.

use std::io::Write;

use rdkafka::producer::BaseRecord;

use crate::support::{Broker, Place, assert_same, difference, json};

pub const ROWS: usize = 60;

/// One row of the sample. Its two keys have a reading every 12 hours from 1 March 2024, 06:00.
#[derive(Clone, Copy)]
pub struct Row {
    pub key: &'static str,
    day: usize,
    hour: usize,
    /// The value, in tenths.
    tenths: usize,
}

pub fn rows() -> impl DoubleEndedIterator<Item = Row> {
    (0..ROWS).map(|row| Row {
        key: ["Zürich", "Bern"][row % 2],
        day: 1 + row / 4,
        hour: 6 + row / 2 % 2 * 12,
        tenths: 10_005 + row * 7919 % 8000,
    })
}

impl Row {
    pub fn epoch(self) -> usize {
        1_709_251_200 + (self.day - 1) * 86_400 + self.hour * 3600
    }

    /// Fills in a template, whose fields are in angle brackets.
    pub fn spell(self, template: &str) -> String {
        let Row { key, day, hour, tenths } = self;
        let fields = [
            ("iso", format!("2024-03-{day:02}T{hour:02}:00:00Z")),
            ("epoch", self.epoch().to_string()),
            ("key", key.to_owned()),
            ("v", format!("{}.{}", tenths / 10, tenths % 10)),
            ("thousands", (tenths / 10_000).to_string()),
            ("units", format!("{:03}", tenths / 10 % 1000)),
            ("tenth", (tenths % 10).to_string()),
            ("d", day.to_string()),
            ("dd", format!("{day:02}")),
            ("hh", format!("{hour:02}")),
            ("hh+1", format!("{:02}", hour + 1)),
            ("noon", if hour < 12 { "AM" } else { "PM" }.to_owned()),
        ];
        fields.iter().fold(template.to_owned(), |text, (name, value)| {
            text.replace(&format!("<{name}>"), value)
        })
    }
}

fn save(head: &str, template: &str) -> String {
    head.to_owned() + &String::from_iter(rows().map(|row| row.spell(template)))
}

fn clean() -> String {
    save("time,key,value\n", "<iso>,<key>,<v>\n")
}

pub fn expected(place: &Place) -> String {
    place.write("clean.csv", clean());
    let output = place.ok("run clean.csv").stdout;
    assert_eq!(output.lines().count(), ROWS);
    output
}

/// Checks each form, as a file and through a pipe, and names all that fail.
fn assert_all(forms: &[(impl AsRef<[u8]>, &str)]) {
    let (place, mut failures) = (Place::new(), Vec::new());
    let expected = expected(&place);
    for (contents, options) in forms {
        place.write("form", contents);
        for script in [
            format!(r#""$FOREFLOW" run form {options}"#),
            format!(r#"cat form | "$FOREFLOW" run - {options}"#),
        ] {
            let finished = place.shell(&script).finish();
            let miscount =
                (!finished.stderr.contains(&format!("{ROWS} accepted, 0 missing, 0 rejected")))
                    .then(String::new);
            if let Some(fault) = difference(&finished.stdout, &expected).or(miscount) {
                failures.push(format!(
                    "{:.200}\n{}{fault}\n",
                    String::from_utf8_lossy(contents.as_ref()),
                    finished.stderr
                ));
                break;
            }
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn any_delimiter_and_any_spelling_of_numbers() {
    assert_all(&[
        (save("time;key;value\n", "<iso>;<key>;<v>\n"), ""),
        (save("time\tkey\tvalue\n", "<iso>\t<key>\t<thousands><units>,<tenth>\n"), ""),
        (save("time|key|value|\n", "<iso>|<key>|<v>|\n"), ""),
        (save("  time   key   value\n", " <iso>   <key>   <v>\n"), ""),
        (save("time               key     value\n", "2024-03-<dd> <hh>:00   <key>   <v>\n"), ""),
        (save("time:key:value\n", "<epoch>:<key>:<v>\n"), "--delimiter :"),
        (save("sep=;\ntime;key;value\n", "<iso>;<key>;<thousands>.<units>,<tenth> €\n"), ""),
        (save("time, key, value\n", "<iso>, <key>, \"$<thousands>,<units>.<tenth>\"\n"), ""),
        (save("time;key;value\n", "<iso>;<key>;<thousands>\u{202f}<units>,<tenth>%\n"), ""),
        (save("time,key,value\n", "<iso>,<key>,<thousands>.<units><tenth>K\n"), ""),
        (save("time,key,value\n", "<iso>,<key>,0.00<thousands><units><tenth>M\n"), ""),
    ]);
}

#[test]
fn any_encoding_and_any_line_ending() {
    let utf16 = |mark: &str, bytes: fn(u16) -> [u8; 2]| {
        Vec::from_iter((mark.to_owned() + &clean()).encode_utf16().flat_map(bytes))
    };
    let single = |u_umlaut: u8| {
        Vec::from_iter(
            clean().chars().map(|letter| if letter == 'ü' { u_umlaut } else { letter as u8 }),
        )
    };
    assert_all(&[
        (format!("\u{feff}{}", clean()).into_bytes(), ""),
        (utf16("\u{feff}", u16::to_le_bytes), ""),
        (utf16("\u{feff}", u16::to_be_bytes), ""),
        (utf16("", u16::to_le_bytes), ""),
        (single(0xfc), ""),
        (single(0x9f), "--encoding macintosh"),
        (clean().replace('\n', "\r\n").into_bytes(), ""),
        (clean().replace('\n', "\r").into_bytes(), ""),
        (clean().trim_end().into(), ""),
    ]);
}

#[test]
fn any_heading_and_any_layout() {
    let row = "<iso>,<key>,<v>\n";
    let backwards = String::from_iter(rows().rev().map(|each| each.spell(row)));
    assert_all(&[
        (save("Readings, March 2024\n\ntime,key,value\n", row), ""),
        (save("Readings,,\nAltitude,,540\n,,\ntime,key,value\n", row), ""),
        (
            save(
                "# exported 2024-04-01\n# by: a logger, v2, 7\ntime,key,value\n",
                "<iso>,<key>,<v>\n# checked\n",
            ),
            "",
        ),
        (save("time,key,value\nUTC,,kWh\n,,Avg\n", row), ""),
        (save("Client,Meter,Unit\nNumber,,4711\ntime (UTC),key,value\n", row), ""),
        (
            save(
                "#YY MM DD hh mm key value\n#yr mo dy hr mn - -\n",
                "2024 03 <dd> <hh> 00 <key> <v>\n",
            ),
            "",
        ),
        (save("Where,,What\ntime,key,value\n", row), ""),
        (save("# time key value\n", "<epoch> <key> <v>\n"), ""),
        (save("\n,time,,key,value,,\n", ",<iso>,,<key>,<v>,,\n\n,,,,,,\n"), ""),
        (save(",time,key,value\n", "<epoch>,<iso>,<key>,<v>\n"), ""),
        (
            clean()
                .replace("2024-03-09T06:00:00Z,Bern", "time,key,value\n2024-03-09T06:00:00Z,Bern"),
            "",
        ),
        (format!("time,key,value\n{backwards}"), ""),
        (save("at,town,value\n", row), ""),
    ]);
    assert_all(&[(include_bytes!("fixtures/sample.xlsx"), "--sheet readings")]);
}

#[test]
fn any_spelling_of_time() {
    let head = "time,key,value\n";
    assert_all(&[
        (save(head, "<dd>/03/2024 <hh>:00,<key>,<v>\n"), ""),
        (save(head, "3/<d>/24 6:00 <noon>,<key>,<v>\n"), ""),
        (save(head, "24-03-<dd> <hh>:00,<key>,<v>\n"), "--date-order ymd"),
        (save(head, "\"Mar <d>, 2024 <hh>:00 GMT\",<key>,<v>\n"), ""),
        (save(head, "202403<dd><hh>00,<key>,<v>\n"), ""),
        (save(head, "2024-03-<dd>T<hh+1>:00+01:00,<key>,<v>\n"), ""),
        (save(head, "2024-03-<dd> <hh+1>:00,<key>,<v>\n"), "--timezone Europe/Zurich"),
        (save(head, "<epoch>,<key>,<v>\n"), ""),
        (save(head, "<epoch>000,<key>,<v>\n"), ""),
        (save(head, "<epoch>000000,<key>,<v>\n"), ""),
        (save(head, "<epoch>000000000,<key>,<v>\n"), ""),
        (save("Date;Time;key;value\n", "<dd>.03.2024;<hh>.00.00;<key>;<v>\n"), ""),
        (save("day,at,key,value\n", "2024-03-<dd>,<hh>:00,<key>,<v>\n"), ""),
        (save("year,month,day,hour,key,value\n", "2024,3,<d>,<hh>,<key>,<v>\n"), ""),
        (save("a,b,key,value\n", "202403<dd>,<hh>00,<key>,<v>\n"), "--time a,b"),
    ]);
}

#[test]
fn any_form_of_message() {
    let object = r#"{"time": "<iso>", "key": "<key>", "value": <v>}"#;
    let array = |template: &str| {
        format!("[{}]", Vec::from_iter(rows().map(|row| row.spell(template))).join(","))
    };
    assert_all(&[
        (save("", &format!("{object}\n")), ""),
        (array(object), ""),
        (array(&format!("\n  {}", object.replace(", ", ",\n   "))), ""),
        (save("", &format!("{}\n", object.replace('{', "{\n"))), ""),
        (
            save(
                "",
                "{\"meta\": {\"ts\": <epoch>, \"device\": \"<key>\"}, \"value\": \"<thousands>,<units>.<tenth>\"}\n",
            ),
            "",
        ),
        (save("# a comment\n", "<key> value=<v>,ok=true <epoch>000000000\n"), ""),
        (save("", "air,town=<key>,floor=2 value=<v> <epoch>000\n"), "--key town"),
    ]);
}

#[test]
fn any_form_of_kafka_message() {
    let (place, broker) = (Place::new(), Broker::mock());
    let (expected, all) = (expected(&place), Vec::from_iter(rows()));
    let object = r#"{"time": <epoch>, "key": "<key>", "value": <v>}"#;
    let forms = [
        ("<v>", 1, "{}", ""),
        ("\"<v>\"", 1, "{}", ""),
        (object, 4, "[{}]", ","),
        (object, 3, "{}", "\n"),
        ("<key> value=<v> <epoch>", 5, "{}\n", "\n"),
    ];
    for (topic, (template, count, frame, between)) in forms.into_iter().enumerate() {
        let (topic, url) = (topic.to_string(), broker.create(&topic.to_string(), 1));
        broker.produce(&[], |producer| {
            for some in all.chunks(count) {
                let body = frame.replace(
                    "{}",
                    &Vec::from_iter(some.iter().map(|row| row.spell(template))).join(between),
                );
                producer
                    .send(
                        BaseRecord::to(&topic)
                            .key(some[0].key)
                            .payload(&body)
                            .timestamp(some[0].epoch() as i64 * 1000),
                    )
                    .unwrap();
            }
        });
        assert_same(&place.ok(&format!("run {url} --until-end")).stdout, &expected);
    }
}

#[test]
fn wide_headerless_and_doubly_keyed_tables_hold_the_same_series() {
    let (place, all) = (Place::new(), Vec::from_iter(rows()));
    let expected = expected(&place);
    let wide = String::from_iter(
        all.chunks(2).map(|pair| pair[0].spell("<iso>,<v>,") + &pair[1].spell("<v>\n")),
    );
    let run = |contents: String| {
        place.write("form", contents);
        place.ok("run form").stdout
    };
    let keyed = |output: String, prefix: &str| {
        output
            .replace(&format!(r#""key":"","target":"{prefix}"#), r#""key":""#)
            .replace(r#"","time":"#, r#"","target":"value","time":"#)
    };
    assert_same(&keyed(run(format!("time,Zürich,Bern\n{wide}")), ""), &expected);
    let both = String::from_iter(wide.lines().map(|line| format!("{line},,\n")));
    assert_same(
        &keyed(
            run(format!(
                "Price,Close,Close,Open,Open\nTicker,Zürich,Bern,Zürich,Bern\nDate,,,,\n{both}"
            )),
            "Close ",
        ),
        &expected,
    );
    assert_same(
        &run(save("", "<iso>,<key>,<v>\n")).replace(r#""target":"3""#, r#""target":"value""#),
        &expected,
    );
    let long =
        run(save("time,station,quantity,value\n", "<iso>,<key>,load,<v>\n<iso>,<key>,other,0\n"));
    let loads = Vec::from_iter(long.lines().filter(|line| line.contains("/load")));
    assert_same(&loads.join("\n").replace("/load", ""), &expected);
}

#[test]
fn what_is_ambiguous_names_the_option_that_settles_it() {
    let place = Place::new();
    let cases: [(&[u8], _, _); 5] = [
        (
            b"date,v\n01/02/2024,1\n01/03/2024,2\n",
            "--date-order dmy",
            r#""time":"2024-03-01T00:00:00Z","value":2.0"#,
        ),
        (
            b"date,v\n24-03-14,1\n24-03-15,2\n",
            "--date-order ymd",
            r#""time":"2024-03-15T00:00:00Z","value":2.0"#,
        ),
        (b"t,v\n1,\"1,234\"\n2,\"2,345\"\n", "--decimal comma", r#""value":2.345"#),
        (b"t;v\n1;1.234\n2;2.345\n", "--decimal comma", r#""value":2345.0"#),
        (b"t,key,v\n1,\xcc\xe8\xf0,5\n", "--encoding windows-1251", r#""key":"Мир""#),
    ];
    for (contents, option, result) in cases {
        place.write("in.csv", contents);
        assert_eq!(place.fails("run in.csv", 1, &[option.split(' ').next().unwrap()]).stdout, "");
        assert!(place.ok(&format!("run in.csv {option}")).stdout.contains(result), "{option}");
    }
    for (contents, phrase) in [
        ("time,v\n2024-03-01,1,5\n2024-03-02,2,5\n", "header has 2 cells"),
        (
            "shop,kind,kind,kind\nname,2024-01-01,2024-01-02,2024-01-03\na,1,2,3\nb,1,2,3\n",
            "times run along the header",
        ),
        ("t,a,b\n1,2,3\n2,3,4\nt,b,a\n3,4,5\n", "line 4: another table"),
        ("{\"latitude\": 47.4, \"hourly\": {\"temp\": [1, 2]}}", "hourly.temp"),
    ] {
        place.write("in.csv", contents);
        place.fails("run in.csv", 1, &[phrase]);
    }
    place.write("in.csv", "load\n1,5\n2,25\n");
    assert_eq!(json(&place.ok("run in.csv").stdout)[1]["value"], 2.25);
}

#[test]
fn the_order_of_dates_is_sought_far_into_a_file_and_checked_to_its_end() {
    let place = Place::new();
    let rows = |days: std::ops::Range<usize>| {
        String::from_iter(days.flat_map(|day| {
            (0..8640).map(move |tick| {
                format!("03/{day:02}/2024 {:02}:{:02}:{}0,1\n", tick / 360, tick / 6 % 60, tick % 6)
            })
        }))
    };
    place.write("in.csv", format!("time,v\n{}", rows(1..14)));
    place
        .ok("run in.csv --model last-value -o /dev/null")
        .expect(0, &["time (mdy)", "112,320 accepted"]);
    place.write("in.csv", format!("time,v\n{}25/03/2024 00:00:00,1\n", rows(13..19)));
    place.fails("run in.csv --model last-value -o /dev/null", 1, &["line 51842", "--date-order"]);
}

#[test]
fn a_large_file_that_runs_newest_first_resumes_after_a_crash() {
    let (place, options) = (Place::new(), "--model last-value --rejects bad.jsonl");
    let rows = Vec::from_iter((0..150_000).map(|time| {
        if time == 70_000 { format!("{time},oops\n") } else { format!("{time},{}\n", time % 97) }
    }));
    place.write("in.csv", format!("time,v\n{}", rows.concat()));
    let expected = place.ok(&format!("run in.csv {options}")).stdout;
    place.write("in.csv", format!("time,v\n{}", String::from_iter(rows.into_iter().rev())));
    let command = format!(
        "run in.csv -o out.jsonl --state state --checkpoint-every 1ms --workers 1 {options}"
    );
    assert_eq!(
        place
            .shell(&format!(r#"FOREFLOW_FAULT=after-promotion:2 exec "$FOREFLOW" {command}"#))
            .finish()
            .status
            .code(),
        None
    );
    place.ok(&command);
    assert_same(&place.read("out.jsonl"), &expected);
    assert_eq!(
        Vec::from_iter(json(&place.read("bad.jsonl")).iter().map(|reject| reject["line"].as_u64())),
        [Some(80_001)]
    );
}

#[test]
fn what_is_past_a_limit_is_refused_and_costs_nothing_else() {
    let place = Place::new();
    let record = |time: usize, key: &str, more: &str| {
        format!("{{\"time\":{time},\"key\":\"{key}\",\"v\":1{more}}}\n")
    };
    let (long, deep) = (
        format!(",\"note\":\"{}\"", "x".repeat(3 << 20)),
        format!(",\"a\":{}1{}", "{\"a\":".repeat(20_000), "}".repeat(20_000)),
    );
    place.write(
        "in.jsonl",
        [
            record(1, "a", ""),
            record(2, "a", &long),
            record(3, "a", &deep),
            record(4, &"k".repeat(1025), ""),
            record(5, "a", ""),
        ]
        .concat(),
    );
    place.ok("run in.jsonl").expect(
        0,
        &[
            "line 2: this record is over 1 MiB",
            "line 3",
            "line 4: the key is over 1024",
            "2 accepted, 0 missing, 3 rejected",
        ],
    );

    place.write("wide.csv", "1,".repeat(10_000) + "1\n");
    place.fails("run wide.csv", 1, &["over 10000 columns"]);

    let mut bomb = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    bomb.write_all(&vec![b'7'; 1 << 20]).unwrap();
    let mut start = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    start.write_all(b"v\n1\n2\n3\n").unwrap();
    place.write("bomb.gz", [start.finish().unwrap(), bomb.finish().unwrap().repeat(2000)].concat());
    place.fails("run bomb.gz", 1, &["over 500 times its size"]);

    let mut workbook = include_bytes!("fixtures/sample.xlsx").to_vec();
    let entry = workbook.windows(4).position(|bytes| bytes == b"PK\x01\x02").unwrap();
    workbook[entry + 27] = 0x7f;
    place.write("bomb.xlsx", workbook);
    place.fails("run bomb.xlsx", 1, &["over 1 GiB"]);
}
