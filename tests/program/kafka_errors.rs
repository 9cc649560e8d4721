//! Kafka's errors: those that are retried, those that abort a transaction, and those that stop a run.

use rdkafka::types::RDKafkaApiKey as Request;
use rdkafka::types::RDKafkaRespErr::*;

use crate::support::{Broker, Place, assert_same, fleet, json, lagging, wait_for};

#[test]
fn a_start_waits_for_a_leader() {
    let (place, broker, records) = (Place::new(), Broker::mock(), fleet(3, 0..10));
    let pipeline = broker.pipeline(2) + " --until-end";
    broker.send("in", None, &records);
    let errors = [
        RD_KAFKA_RESP_ERR_NOT_LEADER_FOR_PARTITION,
        RD_KAFKA_RESP_ERR_LEADER_NOT_AVAILABLE,
        RD_KAFKA_RESP_ERR_OFFSET_NOT_AVAILABLE,
    ];
    broker.mock.as_ref().unwrap().request_errors(Request::ListOffsets, &errors.repeat(4));
    place.ok(&pipeline);
    assert_same(&broker.read("out"), &place.unbroken(&records, ""));
}

/// The mock shows aborted records, so these errors are all ones that keep a record from being written.
#[test]
fn a_transaction_that_must_be_aborted_is_sent_again() {
    for (request, error) in [
        (Request::AddPartitionsToTxn, RD_KAFKA_RESP_ERR_INVALID_PRODUCER_ID_MAPPING),
        (Request::AddPartitionsToTxn, RD_KAFKA_RESP_ERR_UNKNOWN_PRODUCER_ID),
        (Request::Produce, RD_KAFKA_RESP_ERR_INVALID_TXN_STATE),
        (Request::Produce, RD_KAFKA_RESP_ERR_UNKNOWN),
    ] {
        let (place, broker) = (Place::new(), Broker::mock());
        let pipeline = broker.pipeline(1) + " --until-end";
        broker.send("in", None, &fleet(3, 0..10));
        broker.mock.as_ref().unwrap().request_errors(request, &[error; 2]);
        place.ok(&pipeline).expect(0, &["aborting the transaction"]);
        assert_same(&broker.read("out"), &place.unbroken(&fleet(3, 0..10), ""));
    }
}

#[test]
fn a_stop_names_the_first_cause() {
    for (request, error, phrase) in [
        (
            Request::AddPartitionsToTxn,
            RD_KAFKA_RESP_ERR_TOPIC_AUTHORIZATION_FAILED,
            "denies Write on the topic `test-progress`",
        ),
        (
            Request::Produce,
            RD_KAFKA_RESP_ERR_TOPIC_AUTHORIZATION_FAILED,
            "denies Write on the topic `test-progress`",
        ),
        (
            Request::InitProducerId,
            RD_KAFKA_RESP_ERR_TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
            "denies Write on the transactional id `test-0`",
        ),
        (
            Request::InitProducerId,
            RD_KAFKA_RESP_ERR_INVALID_TRANSACTION_TIMEOUT,
            "-X transaction.timeout.ms",
        ),
        (Request::AddPartitionsToTxn, RD_KAFKA_RESP_ERR_PRODUCER_FENCED, "has been fenced"),
        (Request::EndTxn, RD_KAFKA_RESP_ERR_INVALID_PRODUCER_ID_MAPPING, "producer id"),
        (Request::Produce, RD_KAFKA_RESP_ERR_MSG_SIZE_TOO_LARGE, "-X batch.size"),
        (Request::Produce, RD_KAFKA_RESP_ERR_UNKNOWN, "Unknown broker error"),
    ] {
        let (place, broker) = (Place::new(), Broker::mock());
        let pipeline = broker.pipeline(1) + " --until-end";
        broker.send("in", None, &fleet(3, 0..10));
        broker.mock.as_ref().unwrap().request_errors(request, &[error; 20]);
        place.start(&pipeline).finish().expect_error(&[phrase]);
    }
}

/// A replica that lags says that a partition ends short of where its leader said it does.
#[test]
fn an_early_end_of_partition_is_not_taken_for_the_end() {
    for topic in ["test-progress", "readings"] {
        let (place, broker, replica) = (Place::new(), Broker::mock(), Broker::mock());
        let pipeline = broker.pipeline(1).replace("/in ", "/readings ") + " --until-end";
        // The replica has the first 40 readings, and none of the progress.
        replica.create("test-progress", 1);
        for cluster in [&broker, &replica] {
            cluster.create("readings", 1);
            cluster.send("readings", None, &fleet(2, 0..20));
        }
        place.ok(&pipeline);
        broker.send("readings", None, &fleet(2, 20..30));
        place.ok(&pipeline.replace(&broker.address, &lagging(&broker, &replica, topic, 10)));
        assert_same(&broker.read("out"), &place.unbroken(&fleet(2, 0..30), ""));
        let pointers = broker
            .messages("test-progress")
            .into_iter()
            .filter(|message| message.key == "checkpoint");
        let lineages =
            Vec::from_iter(pointers.map(|pointer| json(&pointer.body)[0]["lineage"].clone()));
        assert!(lineages.iter().all(|lineage| *lineage == lineages[0]), "its progress was dropped");
    }
}

#[test]
fn the_variables_of_a_kubernetes_service_are_no_properties() {
    let (place, broker) = (Place::new(), Broker::mock());
    let command = format!(r#"exec "$FOREFLOW" run {} --until-end"#, broker.create("in", 1));
    broker.send("in", None, &fleet(1, 0..3));
    let names = "SERVICE_HOST SERVICE_PORT SERVICE_PORT_TCP_CLIENTS PORT PORT_9092_TCP_ADDR BOOTSTRAP_SERVICE_HOST";
    let variables =
        String::from_iter(names.split(' ').map(|name| format!("FOREFLOW_KAFKA_{name}=1 ")));
    place.shell(&(variables + &command)).finish().expect(0, &["3 accepted"]);
    place
        .shell(&format!("FOREFLOW_KAFKA_SASL_PASWORD=1 {command}"))
        .finish()
        .expect(2, &["sasl.pasword"]);
}

#[test]
fn comments_in_line_protocol_are_no_records() {
    let (place, broker) = (Place::new(), Broker::mock());
    let input = broker.create("in", 1);
    let bodies = [
        "# from the roof\nair v=1 1\n  #spare\nair v=2 2",
        "# nothing today",
        "air v=3 3",
        "#REF!",
    ];
    broker.send("in", None, &bodies.map(|body| (String::new(), body.to_owned())));
    place
        .ok(&format!("run {input} --until-end"))
        .expect(0, &["3 accepted", "1 rejected", "offset 3"]);
}

#[test]
#[ignore = "needs a broker"]
fn a_record_that_is_larger_than_the_queue_stops_the_run() {
    let (place, broker, records) = (Place::new(), Broker::real(), fleet(1, 0..50));
    let (input, output) = (broker.create("in", 1), broker.create("out", 1));
    broker.send("in", None, &records);
    let name = broker.name("test");
    let pipeline =
        format!("run {input} -o {output} --state state --name {name} --until-end --horizon 40");
    let queue = "-X queue.buffering.max.kbytes";
    place.start(&format!("{pipeline} {queue}=1")).finish().expect_error(&["too large", queue]);
    place.ok(&format!("{pipeline} {queue}=64"));
    assert_same(&broker.read("out"), &place.unbroken(&records, "--horizon 40"));
}

#[test]
#[ignore = "needs a broker"]
fn a_batch_that_is_too_large_is_not_blamed_on_a_record() {
    let (place, broker, records) = (Place::new(), Broker::real(), fleet(1, 0..500));
    let (input, output) = (
        broker.create("in", 1),
        broker.create_with("out", 1, -1, &[("max.message.bytes", "2000")]),
    );
    broker.send("in", None, &records);
    let pipeline =
        format!("run {input} -o {output} --state state --name {} --until-end", broker.name("test"));
    place.start(&pipeline).finish().expect_error(&[
        "a batch of records",
        "-X batch.size",
        &broker.name("out"),
    ]);
    place.ok(&format!("{pipeline} -X batch.size=1800"));
    assert_same(&broker.read("out"), &place.unbroken(&records, ""));
}

#[test]
#[ignore = "needs Java and Maven"]
fn an_expired_transactional_id_is_taken_again_but_not_by_a_replaced_instance() {
    let broker = Broker::own(
        "--set transactional.id.expiration.ms=2000 --set transaction.remove.expired.transaction.cleanup.interval.ms=200",
    );
    let (place, pipeline) = (Place::new(), broker.pipeline(2) + " --checkpoint-every 1h");
    let expire =
        || wait_for("the id to expire", || broker.java(&["transactions", "test-"]).is_empty());
    let mut old = place.start(&pipeline);
    old.until_logged("waiting for the first record");
    // It expires before the first transaction, and between two.
    for steps in [0..10, 10..20] {
        expire();
        broker.send("in", None, &fleet(4, steps.clone()));
        broker.until_published(&mut old, 4 * steps.end);
    }
    assert_eq!(old.stderr().matches("aborting the transaction").count(), 2);

    old.signal("STOP");
    broker.send("in", None, &fleet(4, 20..30));
    place.ok(&format!("{pipeline} --until-end"));
    expire();
    old.signal("CONT");
    old.finish().expect_error(&["a newer instance"]);
    assert_same(&broker.read_with_java("out"), &place.unbroken(&fleet(4, 0..30), ""));
}
