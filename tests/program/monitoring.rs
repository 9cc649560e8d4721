//! The metrics, the health checks, the server, and the paths under `/api/`.

use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use serde_json::{Value, json};

use crate::support::{
    Broker, Place, Served, assert_same, column, fleet, json, lines, processes, reading, wait_for,
};

fn listed(served: &Served, query: &str) -> Vec<Value> {
    column(&served.json(&format!("/api/keys?{query}"))["rows"], "key")
}

/// Each key's errors and those of its last value, each worth 0.99 of the next, as a geometric mean.
fn error_ratio(records: &[Value], keys: usize) -> f64 {
    let ratios = (0..keys).map(|key| {
        let own =
            Vec::from_iter(records.iter().filter(|record| record["key"] == format!("k{key}")));
        let (mut error, mut baseline) = (0.0, 0.0);
        for (age, pair) in own.windows(2).rev().enumerate() {
            let [last, value, expected] =
                [&pair[0]["value"], &pair[1]["value"], &pair[1]["expected"]]
                    .map(|number| number.as_f64().unwrap());
            error += 0.99_f64.powi(age as i32) * (value - expected).abs();
            baseline += 0.99_f64.powi(age as i32) * (value - last).abs();
        }
        error / baseline
    });
    ratios.product::<f64>().powf(1.0 / keys as f64)
}

#[test]
fn the_metrics_agree_with_the_output_and_the_checkpoint() {
    let (place, broker) = (Place::new(), Broker::mock());
    let mut records = fleet(4, 0..150);
    for body in [
        r#"{"time":150,"key":"k0","value":900}"#,
        r#"{"time":3,"key":"k0","value":1}"#,
        r#"{"time":4,"key":"k0","value":1}"#,
        r#"{"time":151,"key":"k0","value":null}"#,
        "{",
    ] {
        records.push(("k0".to_owned(), body.to_owned()));
    }
    let options = "--workers 2 --checkpoint-every 50ms --silent-after 1s";
    let mut served = Served::start(&place, &format!("{} {options}", broker.pipeline(3)));
    broker.send("in", None, &records);
    broker.until_published(&mut served.running, 601);

    let output = json(&broker.read("out"));
    let anomalies = output.iter().filter(|record| record["anomaly"] == true).count();
    assert!(anomalies > 0);
    for (name, wanted) in [
        ("records_read_total", 605.0),
        ("forecasts_total", 601.0),
        ("records_missing_total", 1.0),
        (r#"records_rejected_total{reason="late"}"#, 2.0),
        (r#"records_rejected_total{reason="malformed"}"#, 1.0),
        (r#"records_rejected_total{reason="key-limit"}"#, 0.0),
        ("anomalies_total", anomalies as f64),
        ("keys", 4.0),
        ("keys_silent", 4.0),
        ("lag_records", 0.0),
        ("error_ratio", error_ratio(&output, 4)),
        ("ready", 1.0),
        ("healthy", 1.0),
    ] {
        served.until_metric(name, wanted);
    }
    let inspect = |key: &str| -> Value {
        serde_json::from_str(&place.ok(&format!("inspect state --json {key}")).stdout).unwrap()
    };
    wait_for("a checkpoint of everything", || {
        let (state, bytes) = (inspect(""), served.metrics()["state_bytes"]);
        let offsets = state["offsets"]["in"].as_object().unwrap().values();
        offsets.filter_map(Value::as_u64).sum::<u64>() == 605
            && state["bytes"].as_f64() == Some(bytes)
    });
    let rules = (0..4).map(|key| inspect(&format!("--key k{key}"))["models"][0]["rules"].take());
    served.until_metric("rules", rules.map(|rules| rules.as_array().unwrap().len() as f64).sum());
    let metrics = served.metrics();
    assert!(metrics["latency_seconds_count"] > 0.0 && metrics["latency_seconds_sum"] > 0.0);
    wait_for("the checkpoint to age", || {
        served.metrics()["checkpoint_age_seconds"] > metrics["checkpoint_age_seconds"]
    });
    assert!(!served.get("/metrics").body.contains("k0"));
}

#[test]
#[ignore = "needs promtool"]
fn promtool_accepts_the_metrics_and_the_alert_rules() {
    let (place, broker) = (Place::new(), Broker::mock());
    let served = Served::start(&place, &(broker.pipeline(1) + " --alert-above 1"));
    broker.send("in", None, &fleet(2, 0..40));
    served.until("/metrics", 200, "foreflow_error_ratio");
    let metrics = served.get("/metrics").body;
    place.write("metrics", &metrics);
    place.shell("promtool check metrics < metrics").finish().expect(0, &[]);

    let rules = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/alerts.yml");
    place.shell(&format!("promtool check rules '{rules}'")).finish().expect(0, &[]);
    let rules = std::fs::read_to_string(rules).unwrap();
    let words = rules.split(|letter: char| !letter.is_ascii_lowercase() && letter != '_');
    let names = Vec::from_iter(words.filter(|word| word.starts_with("foreflow_")));
    assert!(!names.is_empty());
    served.until("/metrics/forecasts", 200, "foreflow_alert_firing");
    let metrics = metrics + &served.get("/metrics/forecasts").body;
    for name in names {
        assert!(metrics.lines().any(|line| line.split([' ', '{']).next() == Some(name)), "{name}");
    }
}

#[test]
fn it_is_healthy_but_not_ready_until_its_peers_and_a_record_have_come() {
    let (place, broker, own) = (Place::new(), Broker::mock(), processes(2));
    let pipeline = broker.pipeline(2);
    let first = Served::start(&place, &format!("{pipeline} {}", own[0]));
    assert!(first.address.starts_with("127.0.0.1:"));
    first.until("/readyz", 503, "waiting for the other processes");
    assert_eq!((first.get("/healthz").status, first.metrics()["ready"]), (200, 0.0));
    assert_eq!(first.get("/api/keys").status, 503);

    let second = Served::start(&place, &format!("{pipeline} {}", own[1]));
    first.until("/readyz", 503, "waiting for the first record");
    second.until("/readyz", 503, "waiting for process 0");
    assert_eq!([&first, &second].map(|served| served.get("/healthz").status), [200; 2]);
    broker.send("in", None, &fleet(1, 0..3));
    [first, second].iter().for_each(|served| served.until("/readyz", 200, "ok"));
}

#[test]
fn an_outage_of_the_output_fails_the_health_check_until_it_ends() {
    let (place, input, output) = (Place::new(), Broker::mock(), Broker::mock());
    let run =
        format!("run {} -o {} --stalled-after 1s", input.create("in", 1), output.create("out", 1));
    let served =
        Served::start(&place, &format!("{run} --workers 1 --model last-value --horizon 8"));
    input.send("in", None, &fleet(1, 0..3));
    served.until("/readyz", 200, "ok");

    output.mock.as_ref().unwrap().broker_down(1).unwrap();
    input.send("in", None, &fleet(10, 3..4));
    served.until("/healthz", 503, "no output has been committed");
    served.until("/readyz", 503, "stalled");
    // The output now takes nothing, and these are more than the batches in flight can hold.
    input.send("in", None, &fleet(10, 4..4000));
    wait_for("the lag", || {
        let metrics = served.metrics();
        let (lag, read) = (metrics.get("lag_records"), metrics["records_read_total"]);
        lag.is_some_and(|lag| *lag > 0.0 && lag + read == 39_973.0)
    });
    output.mock.as_ref().unwrap().broker_up(1).unwrap();
    served.until_metric("lag_records", 0.0);
    served.until("/healthz", 200, "ok");
}

#[test]
fn one_process_shows_every_key_of_a_cluster() {
    let (place, broker, own) = (Place::new(), Broker::mock(), processes(2));
    let (input, mut records) = (broker.create("in", 3), fleet(70, 0..140));
    records.push(("k33".to_owned(), r#"{"time":140,"key":"k33","value":-500}"#.to_owned()));
    broker.send("in", None, &records);
    let options = "--horizon 3 --model seasonal-naive";
    let mut first = place.start(&format!("run {input} --workers 2 {options} {}", own[0]));
    let served = Served::start(&place, &format!("run {input} {options} {}", own[1]));
    first.until_printed(records.len());
    wait_for("the figures", || served.json("/api/status")["figures"]["forecasts"] == records.len());
    assert_eq!(served.json("/api/status")["figures"]["keys"], 70);
    assert!((1.0..70.0).contains(&served.metrics()["keys"]), "the metrics are its own");

    let mut names = Vec::from_iter((0..70).map(|key| format!("k{key}")));
    names.sort();
    assert_eq!(served.json("/api/keys")["matches"], 70);
    assert_eq!(listed(&served, "order=name"), names[..50]);
    assert_eq!(listed(&served, "order=name&search=K6"), names[56..67]);
    assert_eq!(listed(&served, "order=surprise")[0], "k33");
    let errors = column(&served.json("/api/keys?order=error")["rows"], "error");
    assert!(errors.is_sorted_by(|a, b| a.as_f64() >= b.as_f64()) && errors[0] != errors[49]);

    let output = json(&first.stdout());
    for key in 0..20 {
        let shown = served.json(&format!("/api/key?key=k{key}"));
        let values = Vec::from_iter((12..140).map(|step| reading(key, step)));
        assert_eq!(column(&shown["past"], "value"), values);
        let last = output.iter().rfind(|record| record["key"] == format!("k{key}")).unwrap();
        assert_eq!(column(&shown["ahead"], "value"), column(&last["forecasts"], "value"));
        let upper = |steps: &Value| steps[2]["upper"].as_f64().unwrap();
        assert!((upper(&shown["ahead"]) - upper(&last["forecasts"])).abs() < 1e-4);
    }
    assert_eq!(served.get("/api/key?key=k70").status, 404);
    served.running.stop();
    assert_same(&first.finish().expect(0, &[]).stdout, &place.unbroken(&records, options));
}

#[test]
fn restored_keys_are_listed_and_dropped_ones_are_not() {
    let (place, broker) = (Place::new(), Broker::mock());
    let pipeline = broker.pipeline(1) + " --guarantee at-least-once";
    broker.send("in", None, &fleet(3, 0..40));
    place.ok(&format!("{pipeline} --until-end"));
    let served = Served::start(&place, &pipeline);
    served.until("/readyz", 200, "ok");
    assert_eq!(listed(&served, "order=name"), ["k0", "k1", "k2"]);
    let shown = served.json("/api/key?key=k1");
    assert_eq!((&shown["observations"], &shown["past"]), (&json!(40), &json!([])));

    broker.produce(&[], |producer| {
        producer.send(rdkafka::producer::BaseRecord::<str, str>::to("in").key("k1")).unwrap();
    });
    wait_for("the key to go", || listed(&served, "order=name") == ["k0", "k2"]);
}

#[test]
fn viewers_that_stall_hold_up_neither_the_forecasts_nor_the_health_check() {
    let place = Place::new();
    let mut served = Served::start(&place, "run - --model last-value");
    served.feed(&lines(&fleet(50, 0..40)));
    served.running.until_printed(2000);
    let starts = ["", "GET /api/ke", "GET /api/keys HTTP/1.1\r\n\r\n"];
    let stalled = Vec::from_iter(starts.iter().cycle().take(600).map(|start| {
        let mut socket = TcpStream::connect(&served.address).unwrap();
        socket.write_all(start.as_bytes()).unwrap();
        socket
    }));
    assert_eq!(served.get("/healthz").status, 200);
    served.feed(&lines(&fleet(50, 40..80)));
    served.running.until_printed(4000);
    // The server closes every one of them, at its connection limit or at its timeout.
    for mut socket in stalled {
        socket.set_read_timeout(Some(Duration::from_secs(180))).unwrap();
        let closed = socket.read_to_end(&mut Vec::new()).map_err(|error| error.kind());
        assert!(matches!(closed, Ok(_) | Err(ErrorKind::ConnectionReset)), "{closed:?}");
    }
    served.running.stop();
}

#[test]
fn requests_that_are_not_for_it_are_refused() {
    let place = Place::new();
    let served = Served::start(&place, "run - --allow-host Forecasts.example.com");
    let status = |path: &str, host: &str| {
        served.send(&format!("GET {path} HTTP/1.1\r\nhost: {host}\r\n\r\n")).status
    };
    for host in
        ["localhost:8080", "[::1]:8080", "10.0.0.7", "foreflow-0", "forecasts.example.com:80"]
    {
        assert_eq!(status("/", host), 200, "{host}");
    }
    for host in ["other.example.com", "127.0.0.1.example.com:8080", "localhost.example.com"] {
        let paths = ["/", "/api/keys", "/v1/status", "/metrics/forecasts", "/metrics"];
        assert_eq!(paths.map(|path| status(path, host)), [403, 403, 403, 403, 200], "{host}");
    }
    for header in [
        "Content-Security-Policy: default-src 'none'",
        "Cross-Origin-Resource-Policy: same-origin",
        "X-Content-Type-Options: nosniff",
        "Referrer-Policy: no-referrer",
        "Cache-Control: no-store",
        "Allow: GET, HEAD",
        "Connection: close",
    ] {
        let heads = ["/", "/metrics", "/absent"].map(|path| served.get(path).head);
        assert!(heads.iter().all(|head| head.contains(header)), "no {header} in {heads:?}");
    }
    let head = served.send("HEAD /healthz HTTP/1.0\r\n\r\n");
    assert_eq!((head.status, head.body.as_str()), (200, ""));
    assert_eq!(served.send("POST /api/keys HTTP/1.1\r\nContent-Length: 1\r\n\r\nx").status, 405);
    assert_eq!(served.send("\u{16}\u{3}\u{1} hello\r\n\r\n").status, 400);
    assert_eq!(served.get(&format!("/?{}", "x".repeat(40_000))).status, 431);
    assert_eq!(served.get(&format!("/?{}", "x".repeat(30_000))).status, 200);
    let headers = |count| format!("GET / HTTP/1.1\r\n{}\r\n", "A: b\r\n".repeat(count));
    assert_eq!([100, 101].map(|count| served.send(&headers(count)).status), [200, 431]);
    assert_eq!(served.get("/api/keys?order=size").status, 400);
    assert_eq!(served.get("/../Cargo.toml").status, 404);

    let taken = format!("run - --listen {}", served.address);
    place.fails(&taken, 1, &["cannot listen on", "another address"]);
    place.fails("run - --listen localhost", 2, &["--listen cannot be `localhost`", "HOST:PORT"]);
}
