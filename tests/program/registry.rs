//! A Schema Registry that is wrong, lax or divided into contexts.
//!
//! Avro writes the whole number n as 2n, and a string as its length and its bytes.

use rdkafka::producer::BaseRecord;
use serde_json::{Value, json};

use crate::support::{Broker, Place, Registry, Running, free_port, json};

fn record(fields: Value) -> Value {
    json!({"type": "record", "name": "R", "fields": fields})
}

fn time_and_value() -> Value {
    record(json!([{"name": "time", "type": "long"}, {"name": "v", "type": ["null", "int"]}]))
}

/// Sends each datum, after a zero and the id of its schema.
fn send(broker: &Broker, topic: &str, messages: &[(u8, &[u8])]) {
    broker.produce(&[], |producer| {
        for (id, datum) in messages {
            let body = [&[0, 0, 0, 0, *id], *datum].concat();
            producer.send(BaseRecord::to(topic).key(topic).payload(&body)).unwrap();
        }
    });
}

fn start(place: &Place, input: &str, url: &str) -> Running {
    let credentials = Registry::CREDENTIALS;
    place.shell(&format!(r#"{credentials} exec "$FOREFLOW" run {input} --schema-registry {url}"#))
}

fn picked(output: &str, fields: [&str; 2]) -> Value {
    Value::from_iter(json(output).iter().map(|record| json!(fields.map(|field| &record[field]))))
}

#[test]
fn a_bad_message_is_a_reject_but_a_registry_that_never_works_stops_the_run() {
    let (place, broker, url) =
        (Place::new(), Broker::mock(), Registry::start(&[time_and_value()]).url);
    let input = broker.create("in", 1) + " --until-end";
    send(
        &broker,
        "in",
        &[(1, &[2, 2, 10]), (1, &[2]), (9, &[2]), (8, &[2]), (1, &[4, 0]), (1, &[6, 2, 14])],
    );
    // Each of these gives the registry some time to come right.
    let [sound, wrong_path, absent] =
        [url.clone(), format!("{url}/wrong"), format!("http://127.0.0.1:{}", free_port())]
            .map(|url| start(&place, &input, &url));
    let finished = sound.finish().expect(
        0,
        &[
            "offset 1: this Avro message does not fit",
            "offset 2: the registry has no schema 9",
            "2 accepted, 1 missing, 3 rejected",
        ],
    );
    assert_eq!(picked(&finished.stdout, ["time", "value"]), json!([[1, 5.0], [3, 7.0]]));
    wrong_path.finish().expect_error(&["status 404"]);
    absent.finish().expect_error(&["cannot use the schema registry"]);

    place.fails(&format!("run {input}"), 1, &["--schema-registry URL"]);
    place.fails(
        &format!("run {input} --schema-registry {url}"),
        1,
        &["status 401", "FOREFLOW_REGISTRY_CREDENTIALS"],
    );
    let in_url = start(&place, &input, &url.replace("//", "//reader:hush@"));
    assert!(!in_url.finish().expect(2, &["credentials"]).stderr.contains("hush"));
}

#[test]
fn a_registry_that_is_briefly_wrong_costs_no_record() {
    let (place, broker, registry) =
        (Place::new(), Broker::mock(), Registry::start(&[time_and_value()]));
    let mut running = start(&place, &broker.create("in", 1), &registry.url);
    send(&broker, "in", &[(1, &[2, 2, 2])]);
    running.until_printed(1);
    // Each new schema meets another kind of wrong answer.
    for (id, (status, code)) in (2..).zip([(404, 40403), (503, 50001), (404, 404), (200, 0)]) {
        registry.add(&time_and_value());
        registry.fail(5, status, code);
        send(&broker, "in", &[(id, &[2 * id, 2, 2 * id])]);
        running.until("its output", |running| {
            assert!(!running.stderr().contains("rejected"), "{}", running.stderr());
            running.stdout().lines().count() == usize::from(id)
        });
    }
    let finished = running.stop().expect(0, &["5 accepted", " 0 rejected"]);
    assert_eq!(
        picked(&finished.stdout, ["time", "value"]),
        Value::from_iter((1..=5).map(|n| json!([n, f64::from(n)])))
    );
}

#[test]
fn names_and_defaults_that_only_confluent_accepts_are_read() {
    let site = json!({"type": "enum", "name": "site-kind", "symbols": ["north-1", "2nd"], "default": "none"});
    let schema = json!({"type": "record", "name": "Reading", "namespace": "db-1.public.my-table", "fields": [
        {"name": "key", "type": site},
        {"name": "spare", "type": "db-1.public.my-table.site-kind"},
        {"name": "time", "type": "long", "default": "now"},
        {"name": "flow-rate", "type": ["null", "int"], "default": "high"},
    ]});
    let (place, broker, registry) = (Place::new(), Broker::mock(), Registry::start(&[schema]));
    let input = broker.create("in", 1) + " --until-end";
    send(&broker, "in", &[(1, &[0, 0, 2, 2, 10]), (1, &[0, 0, 4, 2, 12])]);
    let output = start(&place, &input, &registry.url).finish().expect(0, &[" 0 rejected"]).stdout;
    assert_eq!(
        picked(&output, ["key", "target"]),
        json!([["north-1", "flow-rate"], ["north-1", "flow-rate"]])
    );
    assert_eq!(picked(&output, ["time", "value"]), json!([[1, 5.0], [2, 6.0]]));
}

#[test]
fn one_id_is_another_schema_in_another_context() {
    let (place, broker, registry) = (Place::new(), Broker::mock(), Registry::start(&[]));
    let (time, value) =
        (json!({"name": "time", "type": "int"}), json!({"name": "v", "type": "int"}));
    registry.add(&record(json!([time, value])));
    registry.add_context("south-value", &record(json!([value, time])));
    let input = broker.create("north", 1) + ",south --until-end";
    broker.create("south", 1);
    send(&broker, "north", &[(1, &[2, 20])]);
    send(&broker, "south", &[(1, &[20, 2])]);
    let output = start(&place, &input, &registry.url).finish().expect(0, &[]).stdout;
    assert_eq!(picked(&output, ["time", "value"]), json!([[1, 10.0], [1, 10.0]]));
}

#[test]
fn a_long_key_is_not_taken_for_avro() {
    let (place, broker, registry) =
        (Place::new(), Broker::mock(), Registry::start(&[json!("string")]));
    // The second is also the Avro string `ab` of schema 1.
    let keys = [7_i64, 0x0104_6162];
    for (topic, keys, option, expected) in [
        ("both", &keys[..], "", json!([["17064290", 1.0], ["7", 1.0]])),
        ("open", &keys[1..], "", json!([["ab", 1.0]])),
        ("told", &keys[1..], "--key-format long", json!([["17064290", 1.0]])),
    ] {
        let input = format!("{} --until-end {option}", broker.create(topic, 1));
        broker.produce(&[], |producer| {
            keys.iter().for_each(|key| {
                producer.send(BaseRecord::to(topic).key(&key.to_be_bytes()).payload("1")).unwrap()
            })
        });
        let output = start(&place, &input, &registry.url).finish().expect(0, &[]).stdout;
        let mut lines = Vec::from_iter(output.lines());
        lines.sort();
        assert_eq!(picked(&lines.join("\n"), ["key", "value"]), expected);
    }
}

/// Protobuf writes a field as 8 times its number plus its type, and then a varint, eight bytes, or a
/// length and its bytes. Before the message come the indexes of its type, each doubled, after their count.
#[test]
fn protobuf_is_read_by_its_text_with_references_and_unwritten_zeros() {
    let (place, broker, registry) = (Place::new(), Broker::mock(), Registry::start(&[]));
    let site = "syntax = \"proto3\"; package geo; message Site { string device_id = 1; }";
    let reading = r#"
        syntax = "proto3";
        import "geo/site.proto";
        import "confluent/meta.proto";
        import "confluent/type/decimal.proto";
        import "google/protobuf/timestamp.proto";
        option java_package = "com.example";
        message Unused {}
        message Outer {
          // A brace in a comment: }
          message Reading {
            google.protobuf.Timestamp at = 1;
            geo.Site site = 2;
            int32 count = 3 [(confluent.field_meta) = { doc: "items" }];
            optional sint32 spare = 4;
            confluent.type.Decimal price = 5;
            map<string, int32> gauges = 6;
            State state = 7;
            enum State { OFF = 0; ON = 1; }
          }
        }"#;
    let reference = json!([{"name": "geo/site.proto", "subject": "geo/site.proto", "version": 1}]);
    registry
        .add_answer(json!({"schemaType": "PROTOBUF", "schema": reading, "references": reference}));
    registry
        .add_answer(json!({"schemaType": "PROTOBUF", "schema": site, "subject": "geo/site.proto"}));
    registry.add_answer(json!({"schemaType": "PROTOBUF", "schema": "message A {".repeat(5000)}));
    let message =
        |second: u8, more: &[u8]| [&[4, 2, 0, 10, 2, 8, second, 18, 3, 10, 1, b'a'], more].concat();
    let full = message(1, &[24, 7, 32, 3, 42, 5, 10, 1, 125, 24, 2, 50, 5, 10, 1, b'g', 16, 9]);
    let input = broker.create("in", 1) + " --until-end";
    send(
        &broker,
        "in",
        &[(1, &full), (1, &message(2, &[])), (1, &message(3, &[26])), (1, &[2, 18]), (3, &[0])],
    );
    let phrases = [
        "offset 2: this Protobuf message does not fit",
        "offset 3: this Protobuf",
        "nests over 32 deep",
    ];
    let output = start(&place, &input, &registry.url).finish().expect(0, &phrases).stdout;
    assert_eq!(picked(&output, ["key", "time"])[4], json!(["a", "1970-01-01T00:00:02Z"]));
    let expected = json!([
        ["count", 7.0],
        ["spare", -2.0],
        ["price", 1.25],
        ["gauges.g", 9.0],
        ["count", 0.0]
    ]);
    assert_eq!(picked(&output, ["target", "value"]), expected);
}

#[test]
fn avro_follows_its_references_and_may_hold_a_list_of_records() {
    let (place, broker, registry) = (Place::new(), Broker::mock(), Registry::start(&[]));
    let refer = |name: &str| json!({"name": name, "subject": name, "version": 1});
    let add = |subject: &str, schema: Value, references: Value| {
        registry.add_answer(
            json!({"subject": subject, "schema": schema.to_string(), "references": references}),
        );
    };
    let rows = json!({"type": "array", "items": "a.Row"});
    add(
        "in-value",
        record(json!([{"name": "unit", "type": "a.Unit"}, {"name": "rows", "type": rows}])),
        json!([refer("a.Row"), refer("a.Unit")]),
    );
    let fields = json!([{"name": "time", "type": "int"}, {"name": "v", "type": "int"}, {"name": "unit", "type": "Unit"}]);
    add(
        "a.Row",
        json!({"type": "record", "name": "Row", "namespace": "a", "fields": fields}),
        json!([refer("a.Unit")]),
    );
    add("a.Unit", json!({"type": "enum", "name": "a.Unit", "symbols": ["kW"]}), json!([]));
    let input = broker.create("in", 1) + " --until-end";
    send(&broker, "in", &[(1, &[0, 4, 2, 10, 0, 4, 12, 0, 0])]);
    let output = start(&place, &input, &registry.url).finish().expect(0, &[" 0 rejected"]).stdout;
    assert_eq!(picked(&output, ["time", "value"]), json!([[1, 5.0], [2, 6.0]]));
}
