//! Avro, with a mock of a Confluent Schema Registry.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};

use rdkafka::producer::BaseRecord;
use serde_json::{Value, json};

use crate::forms::{expected, rows};
use crate::support::{Broker, Place, by_key, free_port, json};

const CREDENTIALS: &str = "FOREFLOW_REGISTRY_CREDENTIALS=reader:hush";

/// Starts a registry that holds `schemas` under the ids from 1, and returns its URL.
fn registry(mut schemas: Vec<Value>) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        listener.incoming().for_each(|client| answer(&client.unwrap(), &mut schemas))
    });
    url
}

fn answer(mut client: &TcpStream, schemas: &mut Vec<Value>) {
    let mut reader = BufReader::new(client);
    let head = Vec::from_iter(
        reader.by_ref().lines().map(Result::unwrap).take_while(|line| !line.is_empty()),
    );
    let header = |name: &str| {
        head.iter()
            .find_map(|line| {
                line.split_once(": ").filter(|(own, _)| own.eq_ignore_ascii_case(name))
            })
            .map(|(_, value)| value)
    };
    let mut body = vec![0; header("content-length").map_or(0, |length| length.parse().unwrap())];
    reader.read_exact(&mut body).unwrap();
    let words = Vec::from_iter(head[0].split([' ', '/', '?']));
    let (status, answer) = match words[..] {
        _ if header("authorization") != Some("Basic cmVhZGVyOmh1c2g=") => {
            (401, json!({"error_code": 401}))
        }
        ["POST", _, "subjects", subject, "versions", ..] => {
            schemas.push(serde_json::from_slice::<Value>(&body).unwrap()["schema"].clone());
            (
                200,
                json!({"id": schemas.len(), "version": 1, "subject": subject, "schema": schemas.last()}),
            )
        }
        ["GET", _, "schemas", "ids", id, ..] => {
            match schemas.get(id.parse::<usize>().unwrap().wrapping_sub(1)) {
                Some(schema) => (200, json!({"schema": schema})),
                None => (404, json!({"error_code": 40403, "message": "no such schema"})),
            }
        }
        _ => (404, json!({"error_code": 404, "message": "no such route"})),
    };
    write!(
        client,
        "HTTP/1.1 {status} -\r\nContent-Length: {}\r\nConnection: close\r\n\r\n{answer}",
        answer.to_string().len()
    )
    .unwrap();
}

#[test]
fn a_bad_message_is_a_reject_but_a_registry_that_fails_stops_the_run() {
    let (place, broker) = (Place::new(), Broker::mock());
    let schema = json!({"type": "record", "name": "R", "fields": [{"name": "time", "type": "long"}, {"name": "v", "type": ["null", "int"]}]});
    let (url, command) = (
        registry(vec![schema.to_string().into()]),
        format!("run {} --until-end", broker.create("in", 1)),
    );
    // Avro writes the whole number n as 2n. These are 1 and 5; a cut; another schema; 2 and null; 3 and 7.
    let bodies: [&[u8]; 5] = [
        &[0, 0, 0, 0, 1, 2, 2, 10],
        &[0, 0, 0, 0, 1, 2],
        &[0, 0, 0, 0, 9, 2],
        &[0, 0, 0, 0, 1, 4, 0],
        &[0, 0, 0, 0, 1, 6, 2, 14],
    ];
    broker.produce(&[], |producer| {
        bodies
            .iter()
            .for_each(|body| producer.send(BaseRecord::to("in").key("k").payload(*body)).unwrap())
    });
    let run = |url: &str| {
        place
            .shell(&format!(r#"{CREDENTIALS} exec "$FOREFLOW" {command} --schema-registry {url}"#))
            .finish()
    };
    let finished = run(&url).expect(
        0,
        &[
            "offset 1: this Avro message does not fit",
            "offset 2: the registry has no schema 9",
            "2 accepted, 1 missing, 2 rejected",
        ],
    );
    assert_eq!(
        json!(Vec::from_iter(
            json(&finished.stdout).iter().map(|record| json!([record["time"], record["value"]]))
        )),
        json!([[1, 5.0], [3, 7.0]])
    );

    place.fails(&command, 1, &["--schema-registry URL"]);
    place.fails(
        &format!("{command} --schema-registry {url}"),
        1,
        &["status 401", "FOREFLOW_REGISTRY_CREDENTIALS"],
    );
    run(&format!("{url}/wrong")).expect(1, &["status 404"]);
    run(&format!("http://127.0.0.1:{}", free_port()))
        .expect(1, &["cannot use the schema registry"]);
    assert!(
        !run(&url.replace("//", "//reader:hush@"))
            .expect(2, &["credentials"])
            .stderr
            .contains("hush")
    );
}

#[test]
#[ignore = "needs Python with confluent-kafka[avro]"]
fn confluent_kafka_writes_the_input_and_reads_the_output() {
    let (place, broker, url) = (Place::new(), Broker::mock(), registry(Vec::new()));
    let (input, output) = (broker.create("in", 2), broker.create("out", 1));
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/program/support/confluent.py");
    let client = |job: &str| {
        place
            .shell(&format!("{CREDENTIALS} python3 '{script}' {} {url} {job}", broker.address))
            .finish()
            .expect(0, &[])
            .stdout
    };
    place.write("rows", String::from_iter(rows().map(|row| row.spell("<key> <epoch> <v>\n"))));
    client("write in < rows");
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
}
