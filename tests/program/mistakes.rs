//! Each mistake gets one message, which names the cause and the way out.

use crate::support::{Broker, Place, free_port};

#[test]
fn a_wrong_call_exits_with_2() {
    let place = Place::new();
    place.write("in.csv", "time,key,temp\n1,a,2\n2,a,3\n");
    place.write("p.toml", "horizen = 3\n");
    for (options, phrase) in [
        ("--horizn 3", "--horizon"),
        ("--horizon 0", "from 1 to 10000"),
        ("--level 90", "such as 0.9"),
        ("--min 3 --max 1", "--min and --max"),
        ("--model fancfs", "`fancfis`"),
        ("--model fancfis --set setz=3", "`sets`"),
        ("--model epl-krls --set measure=zengli", "zeng_li"),
        ("--targets tmp", "`temp`"),
        ("--config p.toml", "`horizon`"),
        ("--config none.toml", "none.toml"),
        ("-o in.csv", "both read and written"),
        ("-o kafka://host", "kafka://HOST:PORT/TOPIC"),
        ("--guarantee exactly-once", "--state"),
        ("--checkpoint-every 5s", "--state"),
        ("--state s --checkpoint-every 5", "10s"),
        ("--hosts a:1,b:2", "--process"),
        ("--hosts a:1,b:2 --process 2", "from 0 to 1"),
        ("--hosts a,b:2 --process 0", "HOST:PORT"),
        ("--process 1", "--hosts"),
        ("--fill 2", "--every"),
        ("--format avro", "--schema-registry"),
        ("-X no.such=1", "no.such"),
        ("-X auto.offset.reset=latest", "--from"),
    ] {
        place.fails(&format!("run in.csv {options}"), 2, &[phrase]);
    }
    assert_eq!(place.read("in.csv").lines().count(), 3);
}

#[test]
fn a_mistake_in_a_pipeline_file_is_named_with_its_line() {
    let place = Place::new();
    for (line, phrase) in [
        (&b"horizon = 0"[..], "from 1 to 10000"),
        (b"horizen = 3", "did you mean `horizon`?"),
        (b"horizon = [1, 2]", "takes one value"),
        (b"strict = 1", "true or false"),
        (b"kafka = 'acks=1'", "as a table"),
        (b"checkpoint-every = '5s'", "--state"),
        (b"key = '${FOREFLOW_UNSET}'", "not set"),
        (b"horizon 3", "write it as TOML"),
        (b"```", "code fence"),
        ("horizon\u{a0}= 3".as_bytes(), "no-break space"),
        ("key = “site”".as_bytes(), "straight quotes"),
        (b"# Temp\xe9rature", "save it as UTF-8"),
    ] {
        place.write("p.toml", [b"\xef\xbb\xbfinput = 'in.csv'\r\n\r\n", line].concat());
        place.fails("run --config p.toml", 2, &["p.toml line 3: ", phrase]);
    }
}

#[test]
fn a_misplaced_secret_is_not_repeated() {
    let place = Place::new();
    let refuse = |options: &str| {
        let finished = place.fails(&format!("run in.csv {options}"), 2, &[]);
        assert!(!finished.stderr.contains("hush"), "{}", finished.stderr);
    };
    refuse("-X sasl.password:hush");
    refuse("-X sasl.password hush");
    refuse("-X sasl.password= hush");
    refuse("-o kafka://user:hush@127.0.0.1:1/out");
    refuse("--schema-registry ftp://user:hush@127.0.0.1:1");
    for text in [
        "kafka = 'sasl.password=hush'",
        "sasl.password = 'hush'",
        "[kafka]\nsasl.password = hush",
        "[kafka]\nsasl.password = ['hush']",
        "[kafka]\nsasl.password = 'hush",
    ] {
        place.write("p.toml", text);
        refuse("--config p.toml");
    }
}

#[test]
fn a_wrong_call_does_not_reach_the_schema_registry() {
    let address = format!("127.0.0.1:{}", free_port());
    let avro = format!("-o kafka://{address}/out --format avro --schema-registry http://{address}");
    Place::new().fails(&format!("run - {avro} --model fancfs"), 2, &["`fancfis`"]);
}

#[test]
fn an_input_with_nothing_usable_exits_with_1() {
    let place = Place::new();
    place.fails("run absent.csv -o out.jsonl", 1, &["cannot read absent.csv", "check the path"]);
    assert!(!place.path("out.jsonl").exists());
    for (contents, phrase) in [
        (&b""[..], "no records"),
        (b"time,v\n", "no record"),
        (b"time,note\n1,hello\n2,world\n", "no column of numbers"),
        (b"PK\x03\x04", "xlsx"),
        (b"\x1f\x8b\x08\x00", "cannot read"),
    ] {
        place.write("in.csv", contents);
        place.fails("run in.csv", 1, &["in.csv", phrase]);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_under_the_output_is_an_error() {
    let place = Place::new();
    place.write("in.csv", "v\n1\n2\n");
    place.fails("run in.csv -o /dev/full", 1, &["cannot write /dev/full", "make room"]);
}

#[test]
fn an_unreachable_broker_is_named_and_no_secret_is() {
    let address = format!("127.0.0.1:{}", free_port());
    let security = "-X security.protocol=sasl_plaintext -X sasl.mechanism=PLAIN -X sasl.username=u -X sasl.password=hush-hush";
    let finished = Place::new().fails(
        &format!("-v run kafka://{address}/in {security}"),
        1,
        &[&format!("cannot reach Kafka at {address}"), "Connection refused"],
    );
    assert!(!finished.stderr.contains("hush-hush"));
}

#[test]
fn a_missing_topic_is_named_with_its_likely_spelling() {
    let broker = Broker::mock();
    broker.create("readings", 1);
    let unknown = rdkafka::types::RDKafkaRespErr::RD_KAFKA_RESP_ERR_UNKNOWN_TOPIC_OR_PART;
    broker.mock.as_ref().unwrap().topic_error("reedings", unknown).unwrap();
    Place::new().fails(
        &format!("run {}", broker.url("reedings")),
        1,
        &["no topic `reedings`", "`readings`"],
    );
}

#[test]
#[cfg(not(feature = "tls"))]
fn tls_in_a_build_without_it_names_the_feature() {
    let address = format!("127.0.0.1:{}", free_port());
    Place::new().fails(
        &format!("run kafka://{address}/in -X security.protocol=ssl"),
        2,
        &["--features tls"],
    );
}
