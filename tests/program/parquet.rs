//! Parquet in and out, with pyarrow and polars on the other side.

use rand::{Rng, SeedableRng};
use serde_json::Value;

use crate::support::series::{both, each, named, series};
use crate::support::{Place, assert_same, fleet, json, lines};

fn frames(place: &Place, job: &str) -> String {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/program/support/frames.py");
    place.shell(&format!("python3 '{script}' {job}")).finish().expect(0, &[]).stdout
}

#[test]
fn what_is_written_is_read_back_from_a_file_or_a_pipe() {
    let place = Place::new();
    let expected = place.unbroken(&fleet(3, 0..200), "");
    place.ok("replay unbroken.jsonl -o copy.parquet");
    assert_same(&place.ok("run copy.parquet").stdout, &expected);
    assert_same(
        &place.shell(r#"gzip -c copy.parquet | "$FOREFLOW" run -"#).finish().stdout,
        &expected,
    );
    place.fails("run copy.parquet -o out.parquet --state state", 2, &["cannot be continued"]);
    place.fails("run copy.parquet --rejects bad.parquet", 2, &["not written as Parquet"]);
}

#[test]
fn a_damaged_file_is_an_error_and_never_a_crash() {
    let place = Place::new();
    place.ok("generate --keys 2 --steps 30 -o whole.parquet");
    let (whole, mut random) =
        (std::fs::read(place.path("whole.parquet")).unwrap(), rand_pcg::Pcg64::seed_from_u64(4));
    place.refuses(&whole[..whole.len() - 3], &["has no footer"]);
    let mut refused = 0;
    for _ in 0..60 {
        let mut damaged = whole.clone();
        (0..3).for_each(|_| damaged[random.random_range(4..whole.len())] = random.random());
        place.write("input", damaged);
        let finished = place.start("run input --model last-value").finish();
        assert!(
            matches!(finished.status.code(), Some(0 | 1)) && !finished.stderr.contains("bug"),
            "{}",
            finished.stderr
        );
        refused += usize::from(!finished.status.success());
    }
    assert!(refused >= 10, "{refused}");
}

#[test]
#[ignore = "needs Python with pyarrow and polars"]
fn what_pyarrow_and_polars_write_is_read() {
    let place = Place::new();
    place.write("rows", each(both(), |it| format!("{} {} {}", it.key, it.epoch(), it.value)));
    frames(&place, "write < rows");
    let listed = place.shell("ls -d arrow-* polars-* partitioned dataset").finish().stdout;
    assert_eq!(listed.lines().count(), 15);
    for input in listed.lines() {
        let finished = place.ok(&format!("run {input}")).expect(0, &[" 0 rejected"]);
        assert_eq!(series(&finished.stdout), named(&["{}|v"]), "{input}");
    }
    let first_time = |input: &str| {
        json(&place.ok(&format!("run {input} --timezone Asia/Tokyo")).stdout)[0]["time"].clone()
    };
    assert_eq!(
        ["arrow-zoned.parquet", "arrow-naive.parquet"].map(first_time),
        ["2025-01-15T08:00:00Z", "2025-01-14T23:00:00Z"]
    );
    let gaps = series(&place.ok("run gaps.parquet").stdout);
    assert_eq!(gaps["|m.a"], [("1".to_owned(), -1.5)]);
    assert_eq!(Vec::from_iter(gaps["|big"].iter().map(|it| it.1)), [2_f64.powi(63), 3.0, 4.0]);
}

#[test]
#[ignore = "needs Python with pyarrow and polars"]
fn the_records_of_a_run_read_in_pyarrow_and_polars_as_its_csv_does() {
    let place = Place::new();
    let dated = each(both(), |it| format!("{},{},{}", it.iso(), it.key, it.value));
    place.write("dated.csv", format!("time,key,v\n{dated}2025-01-15T11:50:00Z,east,withdrawn\n"));
    place.write("counted.jsonl", lines(&fleet(4, 0..1200)));
    for options in [
        "dated.csv --horizon 2 --level 0.9,0.5 --corrections 3",
        "counted.jsonl --horizon 40 --model last-value",
    ] {
        place.ok(&format!("run {options} --workers 1 -o out.parquet"));
        let csv = place.ok(&format!("run {options} --workers 1 --format csv")).stdout;
        let names = Vec::from_iter(csv.lines().next().unwrap().split(','));
        for library in ["pyarrow", "polars"] {
            let rows = json(&frames(&place, &format!("read {library} out.parquet")));
            assert_eq!(rows.len(), csv.lines().count() - 1);
            assert!(rows[0].as_object().unwrap().keys().eq(&names));
            for (row, line) in rows.iter().zip(csv.lines().skip(1)) {
                let is_same = |(name, cell): (&&str, &str)| match &row[*name] {
                    Value::Null => cell.is_empty(),
                    Value::Number(number) => number.as_f64() == cell.parse().ok(),
                    other => other.to_string().trim_matches('"') == cell,
                };
                assert!(names.iter().zip(line.split(',')).all(is_same), "{row} is not {line}");
            }
        }
    }
}

#[test]
#[ignore = "needs Python with pyarrow and polars"]
fn what_is_past_a_limit_is_refused() {
    let place = Place::new();
    frames(&place, "limits");
    for (name, phrase) in [
        ("pages", "over 256 MiB"),
        ("runs", "over 500 times its size"),
        ("columns", "over 10000 columns"),
        ("deep", "over 16 deep"),
        ("brotli", "Brotli"),
    ] {
        place.fails(&format!("run {name}.parquet --model last-value --emit last"), 1, &[phrase]);
    }
}
