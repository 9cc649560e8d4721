//! The query API and the scrape of forecasts.

use std::collections::BTreeMap;
use std::io::Write;
use std::net::TcpStream;
use std::ops::Range;

use serde_json::{Value, json};

use crate::support::{
    Broker, Place, Served, column, disks, fleet, json, lines, processes, reading, wait_for,
};

/// Keys that a URL, a path or Prometheus's format could mangle.
const ODD_KEYS: [&str; 8] =
    ["a/b", "..", ".", "a b+c&d=e#?", "100%", "größe 温度", "q\"\\\n}", "<b>"];

fn encoded(key: &str) -> String {
    key.bytes().map(|byte| format!("%{byte:02X}")).collect()
}

/// The items of every page of a list.
fn paged(served: &Served, list: &str, query: &str) -> Vec<Value> {
    let (mut all, mut cursor) = (Vec::new(), String::new());
    loop {
        let page = served.json(&format!("/v1/{list}?{query}{cursor}"));
        all.extend(page[list].as_array().unwrap().clone());
        let Some(next) = page["next_cursor"].as_str() else { return all };
        cursor = format!("&cursor={next}");
    }
}

fn keys(served: &Served, query: &str) -> Vec<Value> {
    column(&json!(paged(served, "keys", query)), "key")
}

/// The forecasts of `records`, as flat rows.
fn rows<'a>(records: impl IntoIterator<Item = &'a Value>) -> Value {
    let rows = records.into_iter().flat_map(|record| {
        record["forecasts"].as_array().unwrap().iter().map(move |step| {
            let mut row = step.clone();
            (row["key"], row["target"]) = (record["key"].clone(), record["target"].clone());
            row
        })
    });
    rows.collect()
}

fn last<'a>(output: &'a [Value], key: &str) -> &'a Value {
    output.iter().rfind(|record| record["key"] == key).unwrap()
}

/// Two targets of the empty key, each hour, at times that a float would round.
fn hourly(hours: Range<usize>) -> String {
    let line = |hour: usize| {
        let time = format!("2024-05-{:02}T{:02}:00:00.000000001Z", 1 + hour / 24, hour % 24);
        let [a, b] = [0, 1].map(|key| reading(key, hour));
        format!("{}\n", json!({"time": time, "a": if hour == 140 { 900.0 } else { a }, "b": b}))
    };
    hours.map(line).collect()
}

#[track_caller]
fn assert_refused(served: &Served, path: &str, status: u16, code: &str, phrase: &str) {
    let reply = served.get(path);
    let error = serde_json::from_str::<Value>(&reply.body).unwrap()["error"].take();
    assert_eq!((reply.status, &error["code"]), (status, &json!(code)), "{path}: {error}");
    assert!(error["message"].as_str().unwrap().contains(phrase), "{path}: {error}");
    assert!(reply.head.contains("Content-Type: application/json"));
}

#[test]
fn forecasts_and_history_are_exactly_those_of_the_records() {
    let place = Place::new();
    let mut served = Served::start(&place, "run - --horizon 3 --level 0.9,0.5");
    served.feed(&hourly(0..150));
    served.running.until_printed(300);
    let output = json(&served.running.stdout());
    assert_eq!(served.json("/v1/forecast?key=")["forecasts"], rows(&output[298..]));
    assert_eq!(served.json("/v1/forecast?key=&target=b")["forecasts"], rows(&output[299..]));

    let own = Vec::from_iter(output.iter().filter(|record| record["target"] == "a"));
    let history = served.json("/v1/history?key=&target=a")["history"].take();
    assert_eq!(history.as_array().unwrap().len(), 128);
    for (row, pair) in history.as_array().unwrap().iter().zip(own[21..].windows(2)) {
        for field in
            ["key", "target", "time", "value", "expected", "anomaly", "score", "kind", "warming"]
        {
            assert_eq!(row[field], pair[1][field], "{field} of {row}");
        }
        let before = &pair[0]["forecasts"][0];
        assert_eq!((&row["lower"], &row["upper"]), (&before["lower"], &before["upper"]));
    }
    assert_eq!(history[140 - 22]["kind"], "spike");
    let latest = served.json("/v1/history?key=&limit=1")["history"].take();
    assert_eq!(column(&latest, "value"), column(&json!(output[298..]), "value"));

    let days = served.json("/v1/forecast?key=&target=a&horizon=2d")["forecasts"].take();
    assert_eq!(days, served.json("/v1/forecast?key=&target=a&horizon=48")["forecasts"]);
    assert_eq!(days[47]["time"], "2024-05-09T05:00:00.000000001Z");
    assert_eq!(served.json("/v1/forecast?key=&horizon=10000")["forecasts"][19_999]["step"], 10_000);
    let scraped = served.samples("/metrics/forecasts?horizon=2d");
    assert_eq!(scraped[r#"forecast{key="",target="a",horizon="2d"}"#], days[47]["value"]);
    let summary = served.json("/v1/key?key=");
    assert_eq!((&summary["observations"], &summary["time"]), (&json!(150), &output[299]["time"]));

    // The queries have changed nothing.
    served.feed(&hourly(150..170));
    place.write("all.jsonl", hourly(0..170));
    let unasked = place.ok("run all.jsonl --horizon 3 --level 0.9,0.5").stdout;
    assert_eq!(served.running.finish().expect(0, &[]).stdout, unasked);
}

#[test]
fn either_process_of_a_cluster_pages_and_answers_for_every_key() {
    let (place, broker, own) = (Place::new(), Broker::mock(), processes(2));
    let (input, mut records) = (broker.create("in", 3), fleet(25, 0..20));
    for (time, key) in (0..20).flat_map(|time| ODD_KEYS.map(|key| (time, key))) {
        records.push((
            key.to_owned(),
            json!({"time": time, "key": key, "value": 500 + time % 3}).to_string(),
        ));
    }
    broker.send("in", None, &records);
    let run = format!("run {input} --workers 2 --horizon 2 --model last-value --alert-above 400");
    let mut both = [0, 1].map(|process| Served::start(&place, &format!("{run} {}", own[process])));
    let printed = || json(&both.iter().map(|served| served.running.stdout()).collect::<String>());
    wait_for("the totals", || both[1].json("/v1/status")["totals"]["forecasts"] == records.len());
    wait_for("the output", || {
        both.iter().map(|it| it.running.stdout().matches('\n').count()).sum::<usize>()
            >= records.len()
    });
    let output = printed();

    let mut names =
        Vec::from_iter((0..25).map(|key| format!("k{key}")).chain(ODD_KEYS.map(str::to_owned)));
    let mut alerting = ODD_KEYS;
    names.sort();
    alerting.sort_unstable();
    for served in &both {
        assert_eq!(keys(served, "limit=4"), names);
        assert_eq!(keys(served, "limit=2&prefix=k2"), ["k2", "k20", "k21", "k22", "k23", "k24"]);
        assert_eq!(keys(served, "limit=1&prefix=k&search=4"), ["k14", "k24", "k4"]);
        for order in ["surprise", "error", "silence"] {
            let mut listed = keys(served, &format!("order={order}&limit=7"));
            assert_eq!(listed, keys(served, &format!("order={order}")));
            listed.sort_by_key(|key| key.as_str().unwrap().to_owned());
            assert_eq!(listed, names);
        }
        for key in &names {
            let forecast = served.json(&format!("/v1/forecast?key={}", encoded(key)));
            assert_eq!(forecast["forecasts"], rows([last(&output, key)]), "{key}");
        }
        assert_eq!(column(&json!(paged(served, "alerts", "limit=3")), "key"), alerting);
        assert_eq!(column(&json!(paged(served, "alerts", "limit=1&prefix=.")), "key"), [".", ".."]);
        assert_eq!(served.get("/metrics/forecasts").body.matches("\nforeflow_value{").count(), 33);
    }
    let whole = both[0].json("/v1/keys?limit=33");
    assert_eq!((&whole["total"], &whole["next_cursor"]), (&json!(33), &Value::Null));
    let cursor = both[0].json("/v1/keys?limit=10")["next_cursor"].take();
    let cursor = cursor.as_str().unwrap();
    assert_eq!(both[1].json(&format!("/v1/keys?cursor={cursor}"))["keys"][0]["key"], names[10]);
    assert_refused(
        &both[0],
        &format!("/v1/keys?order=error&cursor={cursor}"),
        400,
        "bad_parameter",
        "same order",
    );
    assert!(both.iter_mut().all(|served| !served.running.has_ended()));
}

#[test]
fn restored_keys_have_their_forecasts_rules_and_alerts() {
    let place = Place::new();
    let options = "--state state --horizon 20 --alert-above 90";
    place.write("in.jsonl", disks(0..160));
    let output = json(&place.ok(&format!("run in.jsonl {options} --alerts alerts.jsonl")).stdout);
    let [written] = &json(&place.read("alerts.jsonl"))[..] else { panic!("not one alert") };
    let inspected = place.ok("inspect state --json --key full").stdout;
    let inspected = serde_json::from_str::<Value>(&inspected).unwrap()["models"][0].take();

    let mut served = Served::start(&place, &format!("run - {options} --emit anomalies"));
    served.feed("{\"time\":0,\"key\":\"new\",\"disk\":1}\n");
    wait_for("the keys", || keys(&served, "") == ["flat", "full", "new"]);
    assert_eq!(served.json("/v1/forecast?key=full")["forecasts"], rows([last(&output, "full")]));
    let history = served.json("/v1/history?key=full")["history"].take();
    for field in ["time", "value", "expected", "score"] {
        assert_eq!(column(&history, field), [last(&output, "full")[field].clone()], "{field}");
    }
    assert_ne!(inspected["rules"], json!([]));
    assert_eq!(served.json("/v1/rules?key=full")["models"][0]["rules"], inspected["rules"]);
    let (alerts, summary) = (served.json("/v1/alerts"), served.json("/v1/key?key=full"));
    assert_eq!((&alerts["total"], &alerts["alerts"]), (&json!(1), &summary["alerts"]));
    for field in ["key", "target", "time", "state", "rule", "crossing", "value"] {
        assert_eq!(alerts["alerts"][0][field], written[field], "{field}");
    }
    assert_eq!(summary["targets"][0]["limits"], json!([{"rule": "above 90", "limit": 90.0}]));
    served.until_metric("alerts_open", 1.0);

    // The disk is cleared, and then another is full.
    let step = |time| format!("{}\n", json!({"time": time, "key": "full", "disk": 10 + time % 2}));
    served.feed(&(160..260).map(step).collect::<String>());
    served.until_metric("alerts_resolved_total", 1.0);
    assert_eq!(served.json("/v1/alerts")["alerts"], json!([]));
    assert_eq!([served.metrics()["alerts_open"], served.metrics()["alerts_fired_total"]], [0.0; 2]);
    served.feed(&disks(0..160).replace("full", "other").replace("flat", "level"));
    served.until_metric("alerts_fired_total", 1.0);
    assert_eq!(column(&served.json("/v1/alerts")["alerts"], "key"), ["other"]);
}

#[test]
fn a_wrong_request_is_told_the_cause_and_the_way_out() {
    let place = Place::new();
    let mut served = Served::start(&place, "run - --model last-value");
    assert_refused(&served, "/v1/keys", 503, "unavailable", "/readyz");
    let targets = String::from_iter((0..20).map(|target| format!(",t{target}")));
    served.feed(&format!(
        "time{targets}
"
    ));
    (0..5).for_each(|second| {
        served.feed(&format!(
            "2024-05-01T00:00:0{second}Z{}
",
            ",1".repeat(20)
        ))
    });
    served.running.until_printed(100);
    for (path, phrase) in [
        ("forecast", "give key=NAME"),
        ("forecast?key=&horizn=3", "did you mean `horizon`?"),
        ("forecast?key=&horizon=0", "`horizon`"),
        ("forecast?key=&horizon=soon", "`horizon`"),
        ("forecast?key=&horizon=10001", "`horizon`"),
        ("forecast?key=&horizon=5001", "at most 5000"),
        ("forecast?key=&horizon=2h", "7200 steps"),
        ("key?key=a&key=b", "twice"),
        ("key?key=%FF", "UTF-8"),
        ("key?key=100%", "%25"),
        ("history?key=&limit=129", "from 1 to 128"),
        ("keys?limit=0", "from 1 to 1000"),
        ("keys?limit=-1", "from 1 to 1000"),
        ("keys?order=size", "surprise"),
        ("keys?cursor=abc", "next_cursor"),
        ("alerts?cursor=", "next_cursor"),
        ("status?verbose", "no parameters"),
    ] {
        assert_refused(&served, &format!("/v1/{path}"), 400, "bad_parameter", phrase);
    }
    assert_refused(&served, "/v1/rules?key=absent", 404, "unknown_key", "/v1/keys");
    assert_refused(&served, "/v1/rules?key=&target=T1", 404, "unknown_target", "`t1`");
    assert_refused(&served, "/v1/keys/k0", 404, "unknown_path", "/v1/openapi.json");
    let deletion = served.send("DELETE /v1/key?key= HTTP/1.1\r\n\r\n");
    assert_eq!(
        (deletion.status, &json(&deletion.body)[0]["error"]["code"]),
        (405, &json!("read_only"))
    );
}

#[test]
fn a_token_guards_keys_and_values_and_is_never_shown() {
    let place = Place::new();
    place.write("token", "hush-file\n");
    for (option, token, other) in
        [("", "hush-env", "hush-file"), ("--api-token-file token", "hush-file", "hush-env")]
    {
        let run =
            format!("FOREFLOW_API_TOKEN=hush-env exec \"$FOREFLOW\" run - --listen 0 {option} -v");
        let mut served = Served::new(place.shell(&run));
        served.feed(&lines(&fleet(1, 0..3)));
        served.until("/readyz", 200, "ok");
        let guarded = "/v1/status /v1/keys /v1/alerts /v1/key?key=k0 /v1/forecast?key=k0 /v1/history?key=k0 \
            /v1/rules?key=k0 /metrics/forecasts /api/status /api/keys /api/key?key=k0";
        let wrong =
            [other, &token[..5], &format!("{token}x"), ""].map(|given| format!("Bearer {given}"));
        for given in wrong
            .into_iter()
            .chain([token.to_owned(), format!("Basic {token}")])
            .map(Some)
            .chain([None])
        {
            served.authorization = given;
            for reply in guarded.split(' ').map(|path| served.get(path)) {
                assert_eq!(reply.status, 401, "with {:?}", served.authorization);
                assert!(
                    reply.head.contains("Www-Authenticate: Bearer") && !reply.body.contains("hush")
                );
            }
        }
        for path in ["/healthz", "/readyz", "/metrics", "/", "/app.js", "/v1/openapi.json"] {
            let reply = served.get(path);
            assert!(
                reply.status == 200 && !reply.body.contains("hush") && !reply.body.contains("k0"),
                "{path}"
            );
        }
        served.authorization = Some(format!("bearer {token}"));
        guarded.split(' ').for_each(|path| served.until(path, 200, ""));
        assert!(!served.running.stop().stderr.contains("hush"));
    }
    place.write("empty", "\n");
    place.write("words", "hush hush");
    for (file, phrase) in
        [("empty", "no usable token"), ("words", "no usable token"), ("hush", "cannot read")]
    {
        let run = format!("run - --listen 0 --api-token-file {file}");
        assert!(!place.fails(&run, 2, &["--api-token-file", phrase]).stderr.contains("hush"));
    }
}

#[test]
fn the_scrape_has_alerts_and_then_whole_keys_under_its_cap() {
    let place = Place::new();
    let mut served =
        Served::start(&place, "run - --workers 2 --horizon 4 --alert-above 400 --max-series 28");
    let high = (0..60)
        .map(|time| format!("{}\n", json!({"time": time, "key": "z", "value": 500 + time % 2})));
    served.feed(&(lines(&fleet(5, 0..60)) + &high.collect::<String>()));
    served.running.until_printed(360);
    let output = json(&served.running.stdout());

    // Each key has 7 series, so the alert leaves room for 3 of the 6 keys.
    let alert = r#"alert_firing{key="z",target="value",rule="above 400"}"#;
    let fixed = [(alert, 1.0), ("series_limit", 28.0), ("series_left_out", 21.0)];
    let mut wanted = BTreeMap::from(fixed.map(|(name, value)| (name.to_owned(), value)));
    for key in ["k0", "k1", "k2"] {
        let (record, labels) = (last(&output, key), format!(r#"key="{key}",target="value""#));
        wanted.insert(format!("value{{{labels}}}"), record["value"].as_f64().unwrap());
        for (name, field) in
            [("forecast", "value"), ("forecast_lower", "lower"), ("forecast_upper", "upper")]
        {
            for step in [1, 4] {
                let value = record["forecasts"][step - 1][field].as_f64().unwrap();
                wanted.insert(format!(r#"{name}{{{labels},horizon="{step}"}}"#), value);
            }
        }
    }
    assert_eq!(served.samples("/metrics/forecasts"), wanted);

    let one = served.samples("/metrics/forecasts?prefix=k4&horizon=3");
    assert_eq!((one.len(), one["series_left_out"]), (2 + 7, 0.0));
    let third = &last(&output, "k4")["forecasts"][2]["value"];
    assert_eq!(one[r#"forecast{key="k4",target="value",horizon="3"}"#], *third);
    assert_refused(&served, "/metrics/forecasts?horizon=1h", 400, "bad_parameter", "not dates");
    assert_refused(&served, "/metrics/forecasts?key=k0", 400, "bad_parameter", "prefix");
}

#[test]
fn clients_that_never_read_stop_neither_the_stream_nor_other_clients() {
    let place = Place::new();
    // They outnumber the file descriptors, of which checkpoints need some.
    let run = "ulimit -n 100; exec \"$FOREFLOW\" run - --listen 0 --workers 2 --state state --checkpoint-every 10ms -v";
    let mut served = Served::new(place.shell(run));
    served.feed(&lines(&fleet(4, 0..50)));
    served.running.until_printed(200);
    let greedy = Vec::from_iter((0..150).map(|client| {
        let mut socket = TcpStream::connect(&served.address).unwrap();
        write!(socket, "GET /v1/forecast?key=k{}&horizon=10000 HTTP/1.1\r\n\r\n", client % 4)
            .unwrap();
        socket
    }));
    assert_eq!(served.get("/v1/forecast?key=k0").status, 200);
    let saved = served.running.checkpoints();
    served.feed(&lines(&fleet(4, 50..100)));
    served.running.until_printed(400);
    served.running.until("a checkpoint", |running| running.checkpoints() > saved);
    served.running.stop();
    drop(greedy);
}

#[test]
fn a_hundred_clients_at_once_are_all_answered() {
    let place = Place::new();
    let mut served = Served::start(&place, "run - --workers 2 --model last-value");
    served.feed(&lines(&fleet(100, 0..3)));
    served.running.until_printed(300);
    // Each has connected before any has asked.
    let mut sockets =
        Vec::from_iter((0..100).map(|_| TcpStream::connect(&served.address).unwrap()));
    for (key, socket) in sockets.iter_mut().enumerate() {
        write!(socket, "GET /v1/key?key=k{key} HTTP/1.1\r\n\r\n").unwrap();
    }
    for (key, socket) in sockets.into_iter().enumerate() {
        let reply = std::io::read_to_string(socket).unwrap();
        assert!(reply.contains(&format!(r#"{{"key":"k{key}","#)), "{reply}");
    }
}

#[test]
#[ignore = "needs promtool"]
fn promtool_accepts_the_scrape_of_any_key() {
    let place = Place::new();
    let mut served = Served::start(&place, "run - --horizon 2 --alert-above 400");
    for (time, key) in (0..40).flat_map(|time| ODD_KEYS.map(|key| (time, key))) {
        served.feed(&format!("{}\n", json!({"time": time, "key": key, "a\"\\": 500 + time % 2})));
    }
    served.running.until_printed(320);
    let scrape = served.get("/metrics/forecasts").body;
    assert!(
        scrape
            .contains(r#"foreflow_alert_firing{key="q\"\\\n}",target="a\"\\",rule="above 400"} 1"#),
        "{scrape}"
    );
    assert_eq!(served.samples("/metrics/forecasts").len(), 2 + 8 * (1 + 7));
    place.write("scrape", scrape);
    place.shell("promtool check metrics < scrape").finish().expect(0, &[]);
}

#[test]
#[ignore = "needs openapi-spec-validator"]
fn the_responses_fit_the_description() {
    let (place, mut responses) = (Place::new(), String::new());
    let mut note = |served: &Served, paths: &str, status: u16| {
        for path in paths.split(' ').map(|path| format!("/v1/{path}")) {
            let reply = served.get(&path);
            assert_eq!(reply.status, status, "{path}: {}", reply.body);
            let body = serde_json::from_str::<Value>(&reply.body).unwrap();
            responses += &format!("{}\n", json!({"path": path, "status": status, "body": body}));
        }
    };
    let lists = "keys alerts key?key= forecast?key= history?key= rules?key=";
    place.write("token", "hush");
    let run = "run - --api-token-file token --level 0.9,0.5 --state state --checkpoint-every 10ms --alert-above 1";
    let mut dated = Served::start(&place, run);
    note(&dated, &format!("status {lists}"), 401);
    dated.authorization = Some("Bearer hush".to_owned());
    note(&dated, lists, 503);
    note(&dated, "status openapi.json", 200);
    for hours in [0..1, 1..150] {
        dated.feed(&hourly(hours.clone()));
        dated.running.until_printed(2 * hours.end);
        note(&dated, &format!("status {lists}"), 200);
    }
    dated.until("/v1/status", 200, "age_seconds");
    let next =
        |served: &Served, list| served.json(&format!("/v1/{list}?limit=1"))["next_cursor"].take();
    note(
        &dated,
        &format!(
            "alerts?limit=1 alerts?prefix=&cursor={}",
            next(&dated, "alerts").as_str().unwrap()
        ),
        200,
    );
    note(
        &dated,
        "status forecast?key=&target=a&horizon=1d history?key=&target=a&limit=20 rules?key=&target=b",
        200,
    );
    note(&dated, "status?x keys?x alerts?x key forecast history rules", 400);
    note(&dated, "key?key=x forecast?key=x history?key=x rules?key=&target=x", 404);

    let mut counted = Served::start(&place, "run - --horizon 20 --alert-above 90");
    counted.feed(&disks(0..160));
    counted.running.until_printed(320);
    note(&counted, &lists.replace('=', "=full"), 200);
    note(
        &counted,
        &format!("keys?limit=1 keys?prefix=f&cursor={}", next(&counted, "keys").as_str().unwrap()),
        200,
    );
    note(&counted, "keys?order=error&search=L", 200);

    place.write("description.json", counted.get("/v1/openapi.json").body);
    place.write("responses.jsonl", responses);
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/program/support/openapi.py");
    place
        .shell(&format!("python3 '{script}' description.json responses.jsonl"))
        .finish()
        .expect(0, &[]);
}
