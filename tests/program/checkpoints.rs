//! `--state` with files, and `foreflow inspect`.

use std::fs;
use std::io::Write;
use std::path::PathBuf;

use foreflow::ModelSpec;
use serde_json::{Value, json};

use crate::support::{Place, assert_same, by_key, fleet, json, lines, reading};

const HEADER: u64 = 24;

/// The files in the state folder whose names start with `prefix`.
pub fn stored(place: &Place, prefix: &str) -> Vec<PathBuf> {
    let folders = fs::read_dir(place.path("state"))
        .unwrap()
        .filter_map(|entry| fs::read_dir(entry.unwrap().path()).ok());
    let files = folders
        .flatten()
        .map(|entry| entry.unwrap())
        .filter(|entry| entry.file_name().to_string_lossy().starts_with(prefix));
    let mut paths = Vec::from_iter(files.map(|entry| entry.path()));
    paths.sort();
    paths
}

/// The newest shard that the checkpoint names. An older one may be in the checkpoint before too,
/// and a run that failed may have left others, unused.
pub fn committed_shard(place: &Place) -> PathBuf {
    let manifests = stored(place, "manifest-");
    assert_eq!(manifests.len(), 1, "{manifests:?}");
    let file = fs::read(&manifests[0]).unwrap();
    let manifest: Value = serde_json::from_slice(&file[HEADER as usize..]).unwrap();
    let shards = manifest["shards"].as_object().unwrap().iter();
    let (shard, file) = shards.max_by_key(|(_, file)| file["batch"].as_u64()).unwrap();
    let (generation, batch) = (&file["generation"], &file["batch"]);
    place.path(&format!("state/generation-{generation}/shard-{batch}-{shard:0>3}"))
}

fn inspect(place: &Place, options: &str) -> Value {
    serde_json::from_str(&place.ok(&format!("inspect state --json {options}")).stdout).unwrap()
}

#[test]
fn every_model_goes_on_from_its_checkpoint_on_any_number_of_workers() {
    for model in ModelSpec::NAMES {
        let (place, mut output) = (Place::new(), String::new());
        for (steps, workers) in [(0..20, 1), (20..560, 2), (560..700, 3)] {
            place.write("in.jsonl", lines(&fleet(4, steps)));
            output += &place
                .ok(&format!("run in.jsonl --state state --model {model} --workers {workers}"))
                .stdout;
        }
        assert_same(&output, &place.unbroken(&fleet(4, 0..700), &format!("--model {model}")));
    }
}

/// `auto` keeps more than 300 steps, so the rebuilt models learn all that fresh ones would.
#[test]
fn another_model_is_rebuilt_from_the_kept_history_even_after_a_crash() {
    let (place, changed) =
        (Place::new(), "run in.jsonl --state state --model seasonal-naive --set period=7");
    place.write("in.jsonl", lines(&fleet(4, 0..300)));
    place.ok("run in.jsonl --state state");
    place.write("in.jsonl", lines(&fleet(2, 300..310)));
    place.fails(changed, 2, &["learned with --model auto", "--rebuild-models"]);

    let crashed =
        format!(r#"FOREFLOW_FAULT=after-promotion:1 exec "$FOREFLOW" {changed} --rebuild-models"#);
    assert!(!place.shell(&crashed).finish().status.success());
    assert!(place.ok("inspect state").stdout.contains("--model auto"));
    let mut output =
        place.ok(&format!("{changed} --rebuild-models")).expect(0, &["rebuilding"]).stdout;
    // These two keys had no record in that run, and were rebuilt all the same.
    let others =
        Vec::from_iter(fleet(4, 300..310).into_iter().filter(|(key, _)| key.as_str() > "k1"));
    place.write("in.jsonl", lines(&others));
    output += &place.ok(changed).stdout;

    let records = json(&output);
    assert_eq!(records.len(), 40);
    for record in records {
        let key = record["key"].as_str().unwrap()[1..].parse().unwrap();
        let season_before = reading(key, record["time"].as_u64().unwrap() as usize - 6);
        let forecast = &record["forecasts"][0];
        assert!((forecast["value"].as_f64().unwrap() - season_before).abs() < 1e-4, "{record}");
        assert!(record["warming"] == false && forecast["lower"].is_number(), "{record}");
    }
}

#[test]
fn the_verbose_log_times_the_start_the_recovery_and_checkpoints() {
    let place = Place::new();
    place.write("in.jsonl", lines(&fleet(3, 0..50)));
    let spans = ["start", "recovery", "restore", "snapshot", "checkpoint"]
        .map(|span| format!("{span}: close time.busy="));
    place.ok("run in.jsonl --state state -v").expect(0, &spans.each_ref().map(String::as_str));
}

#[test]
fn a_file_that_is_run_twice_is_learned_once() {
    let place = Place::new();
    place.write("in.jsonl", lines(&fleet(3, 0..50)));
    place.ok("run in.jsonl --state state -o out.jsonl");
    let first = place.read("out.jsonl");
    place.ok("run in.jsonl --state state -o out.jsonl").expect(0, &["late 150"]);
    assert_eq!(
        (inspect(&place, "--key k1")["observations"].as_u64(), place.read("out.jsonl")),
        (Some(50), first)
    );
}

#[test]
fn a_file_run_that_crashes_writes_each_record_once() {
    let place = Place::new();
    let options = "--model last-value --horizon 64";
    let expected = place.unbroken(&fleet(8, 0..400), options);
    let command =
        format!("run unbroken.jsonl -o out.jsonl --state state --checkpoint-every 1ms {options}");
    for fault in ["after-output:3", "after-promotion:2", "after-manifest:2"] {
        assert_eq!(
            place
                .shell(&format!(r#"FOREFLOW_FAULT={fault} exec "$FOREFLOW" {command}"#))
                .finish()
                .status
                .code(),
            None
        );
    }
    place.ok(&command).expect(0, &["going on from line"]);
    assert_same(&place.read("out.jsonl"), &expected);
}

#[test]
fn only_the_shards_that_changed_are_written_again() {
    let place = Place::new();
    place.write("in.jsonl", lines(&fleet(30, 0..5)));
    place.ok("run in.jsonl --state state");
    let before = stored(&place, "shard-");
    assert!(before.len() > 20);
    // The checkpoint before is kept, and with it one more file for the shard that has changed.
    for steps in [5..9, 9..12, 12..20] {
        let kept = stored(&place, "shard-");
        place.write("in.jsonl", lines(&fleet(1, steps)));
        place.ok("run in.jsonl --state state");
        let after = stored(&place, "shard-");
        assert_eq!(
            (after.len(), after.iter().filter(|path| !kept.contains(path)).count()),
            (before.len() + 1, 1)
        );
    }
}

#[test]
fn a_new_horizon_level_or_target_keeps_what_was_learned() {
    let place = Place::new();
    let table = |steps: std::ops::Range<usize>| {
        "time,a,b\n".to_owned()
            + &String::from_iter(
                steps.map(|step| format!("{step},{},{}\n", reading(0, step), reading(1, step))),
            )
    };
    place.write("in.csv", table(0..400));
    let unbroken = json(&place.ok("run in.csv --targets a").stdout);
    place.write("in.csv", table(0..399));
    place.ok("run in.csv --targets a --state state");
    place.write("in.csv", table(399..400));
    let records =
        json(&place.ok("run in.csv --targets b,a --horizon 5 --level 0.5 --state state").stdout);
    let [a, b] =
        ["a", "b"].map(|target| records.iter().find(|record| record["target"] == target).unwrap());
    assert_eq!(
        (&a["expected"], &a["forecasts"][0]["value"]),
        (&unbroken[399]["expected"], &unbroken[399]["forecasts"][0]["value"])
    );
    assert_eq!(
        json!([a["warming"], a["forecasts"][4]["step"], b["warming"], b["expected"]]),
        json!([false, 5, true, null])
    );
}

#[test]
fn options_that_do_not_fit_the_state_are_refused() {
    let place = Place::new();
    place.write("in.csv", "time,key,site,a,b\n1,x,p,1,2\n2,x,p,2,3\n");
    place.ok("run in.csv --state state --targets a,b");
    for (options, phrase) in [
        ("--model fancfis", "learned with --model auto"),
        ("--targets a", "--targets a,b"),
        ("--targets a,b --inputs b", "no --inputs"),
        ("--key site", "--key key"),
    ] {
        place.fails(
            &format!("run in.csv --state state {options}"),
            2,
            &[phrase, "another --state"],
        );
    }
    assert_eq!(inspect(&place, "--key x")["observations"], 2);
}

#[test]
fn a_damaged_or_newer_checkpoint_is_never_a_fresh_start() {
    let place = Place::new();
    place.write("in.jsonl", lines(&fleet(3, 0..100)));
    place.ok("run in.jsonl --state state");
    place.write("in.jsonl", lines(&fleet(3, 100..110)));
    type Harm = fn(&mut Vec<u8>);
    let harms: [(Harm, &str); 4] = [
        (|bytes| bytes.truncate(bytes.len() / 2), "damaged"),
        (Vec::clear, "damaged"),
        (|bytes| bytes[100] ^= 4, "checksum"),
        (|bytes| bytes[8] = 99, "version 99"),
    ];
    for prefix in ["shard-", "manifest-"] {
        for (harm, phrase) in harms {
            let path = stored(&place, prefix).pop().unwrap();
            let (whole, name) =
                (fs::read(&path).unwrap(), path.file_name().unwrap().to_str().unwrap());
            let mut harmed = whole.clone();
            harm(&mut harmed);
            fs::write(&path, harmed).unwrap();
            place.fails("inspect state", 1, &[name, phrase]);
            assert_eq!(place.fails("run in.jsonl --state state", 1, &[name, phrase]).stdout, "");
            fs::write(&path, whole).unwrap();
        }
        let path = stored(&place, prefix).pop().unwrap();
        fs::rename(&path, place.path("aside")).unwrap();
        place.fails("run in.jsonl --state state", 1, &["state"]);
        fs::rename(place.path("aside"), &path).unwrap();
    }
    let resumed = place.ok("run in.jsonl --state state").stdout;
    assert_eq!(by_key(&resumed)["k2"], by_key(&place.unbroken(&fleet(3, 0..110), ""))["k2"][100..]);
}

#[test]
fn a_damaged_checkpoint_gives_way_to_the_one_before_if_the_file_can_be_read_again() {
    for prefix in ["shard-", "manifest-"] {
        let (place, command) = (Place::new(), "run in.jsonl --state state -o out.jsonl");
        place.write("in.jsonl", lines(&fleet(3, 0..100)));
        let first = place.ok("run in.jsonl --state state").stdout;
        place.write("in.jsonl", lines(&fleet(3, 100..110)));
        place.ok(command);
        fs::write(stored(&place, prefix).pop().unwrap(), "torn").unwrap();
        place.ok(command).expect(0, &["damaged", prefix, "going on from the checkpoint before"]);
        assert_same(&(first + &place.read("out.jsonl")), &place.unbroken(&fleet(3, 0..110), ""));
        assert_eq!(inspect(&place, "--key k1")["observations"], 110);
    }
}

#[test]
fn a_second_run_on_one_folder_is_refused() {
    let place = Place::new();
    let mut first = place.start("run - --state state");
    first.child.stdin.as_ref().unwrap().write_all(lines(&fleet(1, 0..2)).as_bytes()).unwrap();
    first.until_printed(2);
    place.write("in.jsonl", lines(&fleet(1, 2..4)));
    place.fails("run in.jsonl --state state", 1, &["another foreflow"]);
}

#[test]
fn inspect_describes_a_checkpoint_and_a_key() {
    let place = Place::new();
    place.write("in.jsonl", lines(&fleet(3, 0..600)));
    place.ok("run in.jsonl --state state");
    let bytes: u64 =
        stored(&place, "shard-").iter().map(|path| path.metadata().unwrap().len() - HEADER).sum();
    let overview = inspect(&place, "");
    assert_eq!(
        json!([overview["keys"], overview["key_names"], overview["bytes"]]),
        json!([3, ["k0", "k1", "k2"], bytes])
    );
    assert!(place.ok("inspect state").stdout.contains("3 keys in"));
    let text = place.ok("inspect state --key k1").stdout;
    for phrase in ["600 observations", "embedding\n", "blend\n", "rules\n"] {
        assert!(text.contains(phrase), "{text}");
    }
    place.fails("inspect state --key k9", 1, &["no key \"k9\""]);
    place.fails("inspect absent", 1, &["absent"]);
}
