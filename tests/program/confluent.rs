//! Avro, Protobuf and JSON Schema, written and read by Confluent's own client.

use serde_json::{Value, json};

use crate::forms::{expected, rows};
use crate::support::{Broker, Place, Registry, assert_same, by_key, fleet, json, lines};

const CREDENTIALS: &str = Registry::CREDENTIALS;
const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/program/support/confluent.py");

#[test]
#[ignore = "needs Python with confluent-kafka[avro]"]
fn confluent_kafka_writes_the_input_and_reads_the_output() {
    let (place, broker, url) = (Place::new(), Broker::mock(), Registry::start(&[]).url);
    let (input, output) = (broker.create("in", 2), broker.create("out", 1));
    let client = |job: &str| {
        place
            .shell(&format!("{CREDENTIALS} python3 '{SCRIPT}' {} {url} {job}", broker.address))
            .finish()
            .expect(0, &[])
            .stdout
    };
    place.write("rows", String::from_iter(rows().map(|row| row.spell("<key> <epoch> <v>\n"))));
    client("avro in < rows");
    let run = format!(
        r#"{CREDENTIALS} exec "$FOREFLOW" run {input} -o {output} --until-end --schema-registry {url} --format avro"#
    );
    place.shell(&run).finish().expect(0, &["key: the message key", " 0 rejected"]);
    let values = |output: &str| {
        Vec::from_iter(by_key(output).into_values().map(|records| json(&records.join("\n"))))
    };
    assert_eq!(values(&client("read out")), values(&expected(&place)));

    place.write("revised.csv", "time,v\n1,10\n2,20\n2,withdrawn\n");
    let run = format!(
        r#"{CREDENTIALS} exec "$FOREFLOW" run revised.csv -o {} --corrections 2 --schema-registry {url} --format avro"#,
        broker.create("revised", 1)
    );
    place.shell(&run).finish().expect(0, &[]);
    let records = json(&client("read revised").replace("NaN", "null"));
    let brief =
        |r: &Value| json!([r["value"], r["forecasts"][0]["step"], r["revision"], r["withdrawn"]]);
    assert_eq!(
        Value::from_iter(records.iter().map(brief)),
        json!([[10.0, 1, 0, false], [20.0, 1, 0, false], [null, null, 1, true]])
    );

    place.write("levels.jsonl", lines(&fleet(1, 0..12)));
    let options = "levels.jsonl --horizon 2 --level 0.5,0.9 --corrections 2";
    let run = format!(
        r#"{CREDENTIALS} exec "$FOREFLOW" run {options} -o {} --schema-registry {url} --format avro"#,
        broker.create("levels", 1)
    );
    place.shell(&run).finish().expect(0, &[]);
    let intervals = |output: &str| {
        Vec::from_iter(json(output).iter().map(|it| it["forecasts"][1]["intervals"].clone()))
    };
    let found = intervals(&client("read levels"));
    assert!(found[11][1]["upper"].is_f64());
    assert_eq!(found, intervals(&place.ok(&format!("run {options}")).stdout));
}

#[test]
#[ignore = "needs Python with confluent-kafka[protobuf,json]"]
fn confluent_kafka_writes_protobuf_and_json_schema() {
    let (place, broker, url) = (Place::new(), Broker::mock(), Registry::start(&[]).url);
    place.write("rows", String::from_iter(rows().map(|row| row.spell("<key> <epoch> <v>\n"))));
    for format in ["protobuf", "json"] {
        let input = broker.create(format, 2);
        let write = format!(
            "{CREDENTIALS} python3 '{SCRIPT}' {} {url} {format} {format} < rows",
            broker.address
        );
        place.shell(&write).finish().expect(0, &[]);
        let run = format!(
            r#"{CREDENTIALS} exec "$FOREFLOW" run {input} --until-end --schema-registry {url}"#
        );
        assert_same(
            &place.shell(&run).finish().expect(0, &[" 0 rejected"]).stdout,
            &expected(&place),
        );
    }
}
