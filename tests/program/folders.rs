//! Several files, folders, zip archives and zstd.

use std::io::{Cursor, Write};

use serde_json::json;
use zip::write::SimpleFileOptions;

use crate::support::series::{Point, both, each, east, named, series, west};
use crate::support::{Place, assert_same, json};

fn table(points: impl Iterator<Item = Point>) -> String {
    format!("time,v\n{}", each(points, |it| format!("{},{}", it.iso(), it.value)))
}

fn keyed(points: impl Iterator<Item = Point>) -> String {
    format!("time,key,v\n{}", each(points, |it| format!("{},{},{}", it.iso(), it.key, it.value)))
}

fn folder(files: &[(&str, String)]) -> Place {
    let place = Place::new();
    for (name, contents) in files {
        std::fs::create_dir_all(place.path(name).parent().unwrap()).unwrap();
        place.write(name, contents);
    }
    place
}

fn archive(files: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, contents) in files {
        archive.start_file(*name, SimpleFileOptions::default()).unwrap();
        archive.write_all(contents).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

#[test]
fn files_that_go_on_from_each_other_may_differ_in_form() {
    let part = |from: usize| both().skip(from).take(16);
    let place = folder(&[
        ("in/part-1.csv", keyed(part(0))),
        (
            "in/part-2.csv",
            format!(
                "V;Key;Time\n{}",
                each(part(16), |it| format!("{};{};{}", it.value, it.key, it.epoch()))
            ),
        ),
        ("in/part-3.csv", "time,key,v\n".to_owned()),
        (
            "in/part-10.jsonl",
            each(part(32), |it| json!({"time": it.iso(), "key": it.key, "v": it.value})),
        ),
        ("in/README.md", "# Notes".to_owned()),
        ("in/_SUCCESS", String::new()),
    ]);
    for input in ["in", "in/part-1.csv in/part-2.csv in/part-10.jsonl"] {
        let finished = place.ok(&format!("run {input}")).expect(0, &["key: key;", " 0 rejected"]);
        assert_eq!(series(&finished.stdout), named(&["{}|v"]));
    }
    assert_eq!(json(&place.ok("forecast in --horizon 3").stdout).len(), 6);
    place.write("p.toml", "input = ['in/part-1.csv', 'in/part-2.csv']");
    place.ok("run --config p.toml").expect(0, &["32 accepted"]);
    place.fails(
        "run in/part-2.csv in/part-1.csv",
        1,
        &["earlier times than the one before it", "--key Key,_file"],
    );
    place.fails("run in -o in/out.csv", 2, &["both read and written"]);
    place.fails("run in/part-1.csv -", 2, &["stdin cannot be read with other inputs"]);
}

#[test]
fn files_with_the_same_times_are_keyed_by_their_paths() {
    let expected = named(&["{}|v"]);
    let place =
        folder(&[("in/east.csv", table(east().rev())), ("in/west.csv", table(west().rev()))]);
    assert_eq!(series(&place.ok("run in").expect(0, &["key: _file;"]).stdout), expected);
    for pattern in ["in/town={key}/year={half}/0.csv", "in/{key}/{half}.csv"] {
        let name = |key: &str, half: &str| pattern.replace("{key}", key).replace("{half}", half);
        let place = folder(&[
            (&name("east", "1"), table(east().take(12))),
            (&name("east", "2"), table(east().skip(12))),
            (&name("west", "1"), table(west().take(12))),
            (&name("west", "2"), table(west().skip(12))),
        ]);
        assert_eq!(series(&place.ok("run in").stdout), expected, "{pattern}");
    }
}

#[test]
fn a_fault_names_its_own_file() {
    let place = folder(&[
        ("in/a.csv", keyed(both().take(20))),
        ("in/b.csv", keyed(both().skip(20)) + "2025-01-15T00:00:00Z,east,1\n"),
        ("in/stations.csv", "station,altitude\neast,5\nwest,7\n".to_owned()),
    ]);
    place.fails("run in", 1, &["in/stations.csv has no column", "--files"]);
    place
        .ok("run in --files '?.csv' --rejects bad.jsonl")
        .expect(0, &["in/b.csv line 30", "48 accepted"]);
    let reject = &json(&place.read("bad.jsonl"))[0];
    assert_eq!((&reject["file"], &reject["line"]), (&json!("in/b.csv"), &json!(30)));
    place.fails("run in --files '*.tsv'", 1, &["holds no file of data"]);
}

#[test]
fn a_file_that_overlaps_past_the_sample_stops_the_run() {
    let rows = |times: std::ops::Range<usize>| {
        "time,v\n".to_owned() + &String::from_iter(times.map(|it| format!("{it},{}\n", it % 7)))
    };
    let place = folder(&[("in/a.csv", rows(0..90_000)), ("in/b.csv", rows(80_000..80_100))]);
    place.fails(
        "run in --model last-value -o /dev/null",
        1,
        &["in/b.csv line 2", "--key \"_file\""],
    );
}

#[test]
fn a_folder_resumes_after_a_crash() {
    let rows = |part: usize| {
        let row = |at: usize| format!("{},k{},{}\n", part * 10_000 + at / 3, at % 3, at % 17);
        "time,key,v\n".to_owned() + &String::from_iter((0..30_000).map(row))
    };
    let place = folder(&[("in/0.csv", rows(0)), ("in/1.csv", rows(1)), ("in/2.csv", rows(2))]);
    let run = "run in --model last-value -o out.jsonl.zst --state state --checkpoint-every 1ms --workers 1";
    for _ in 0..2 {
        let crash = format!(r#"FOREFLOW_FAULT=after-promotion:2 exec "$FOREFLOW" {run}"#);
        assert_eq!(place.shell(&crash).finish().status.code(), None);
    }
    place.ok(run).expect(0, &[" 0 rejected"]);
    let written =
        zstd::decode_all(std::fs::File::open(place.path("out.jsonl.zst")).unwrap()).unwrap();
    assert_same(str::from_utf8(&written).unwrap(), &place.ok("run in --model last-value").stdout);
}

#[test]
fn zstd_and_zip_are_read_from_a_file_or_a_pipe() {
    let (place, text) = (Place::new(), keyed(both()));
    let frames = Vec::from_iter(
        text.as_bytes().chunks(500).flat_map(|part| zstd::encode_all(part, 3).unwrap()),
    );
    let zipped = archive(&[
        ("__MACOSX/._a.csv", b"junk"),
        ("a.csv", text.as_bytes()),
        ("Metadata_a.csv", b"a,b\nc,d"),
    ]);
    for contents in [frames.clone(), zipped, archive(&[("a.csv.zst", &frames)])] {
        assert_eq!(series(&place.reading(contents, "").stdout), named(&["{}|v"]));
        assert_eq!(
            series(&place.shell(r#"cat input | "$FOREFLOW" run -"#).finish().stdout),
            named(&["{}|v"])
        );
    }
    let two =
        archive(&[("west.csv", table(west()).as_bytes()), ("east.csv", table(east()).as_bytes())]);
    assert_eq!(series(&place.reading(two, "").stdout), named(&["{}|v"]));
    place.shell(r#"cat input | "$FOREFLOW" run -"#).finish().expect_error(&["of 2 data files"]);
    place.write("input", &frames[..frames.len() - 9]);
    place.fails("run input", 1, &["cannot read input", "whole"]);
}

#[test]
fn what_unpacks_too_far_is_refused() {
    let place = Place::new();
    let frames = [
        zstd::encode_all(&b"v\n1\n2\n3\n"[..], 1).unwrap(),
        zstd::encode_all(&vec![b'7'; 1 << 24][..], 1).unwrap().repeat(1000),
    ];
    place.write("bomb.zst", frames.concat());
    place.fails("run bomb.zst", 1, &["over 500 times its size"]);

    let mut zipped = archive(&[("a.csv", keyed(both()).as_bytes())]);
    let entry = zipped.windows(4).position(|bytes| bytes == b"PK\x01\x02").unwrap();
    zipped[entry + 27] = 0x7f;
    place.refuses(&zipped, &["over 500 times its size"]);
    zipped[entry + 24..entry + 28].copy_from_slice(&[9, 0, 0, 0]);
    place.refuses(&zipped, &["larger than its declared"]);

    let layers =
        (0..4).fold(b"v\n1\n".to_vec(), |inner, _| zstd::encode_all(&inner[..], 1).unwrap());
    place.refuses(layers, &["over three layers"]);
}
