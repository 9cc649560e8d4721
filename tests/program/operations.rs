//! Situations that have broken other stream processors. The rest are among the crashes, the
//! checkpoints and the clusters.

use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;
use std::time::Duration;

use rdkafka::producer::{BaseRecord, Producer};

use crate::support::{Broker, Place, Running, assert_same, fleet, lines};

#[test]
fn output_flows_with_four_workers_and_one_of_two_partitions_empty() {
    let (place, broker, records) = (Place::new(), Broker::mock(), fleet(9, 0..20));
    let mut running = place.start(&format!("{} --workers 4", broker.pipeline(2)));
    broker.send("in", Some(1), &records);
    broker.until_published(&mut running, records.len());
    running.stop();
    assert_same(&broker.read("out"), &place.unbroken(&records, ""));
}

#[test]
fn an_expired_offset_is_an_error_that_names_the_way_out() {
    let (place, broker) = (Place::new(), Broker::mock());
    let command =
        format!("run {} --state state --until-end --model last-value", broker.create("in", 1));
    broker.send("in", None, &fleet(1, 0..10));
    place.ok(&command);
    // The mock cluster keeps only the last 5 MiB of a partition.
    let padded = fleet(1, 10..90).into_iter().map(|(key, body)| (key, body + &" ".repeat(100_000)));
    broker.send("in", None, &Vec::from_iter(padded));
    place.fails(&command, 1, &["offset 10 of in partition 0 has expired", "--skip-lost"]);
    assert!(
        place
            .ok(&format!("{command} --skip-lost"))
            .stdout
            .lines()
            .next()
            .unwrap()
            .contains(r#""expected":2"#)
    );
}

#[test]
#[ignore = "needs a broker"]
fn a_topic_that_ends_in_aborted_records_and_markers_is_read_to_its_end() {
    let (place, broker, patience) = (Place::new(), Broker::real(), Duration::from_secs(30));
    let (pipeline, topic) = (broker.pipeline(1) + " --until-end", broker.name("in"));
    broker.produce(&[("transactional.id", &broker.name("feeder"))], |producer| {
        producer.init_transactions(patience).unwrap();
        for (steps, commit) in [(0..20, true), (50..60, false), (20..40, true), (60..70, false)] {
            producer.begin_transaction().unwrap();
            fleet(2, steps).iter().for_each(|(key, body)| {
                producer.send(BaseRecord::to(&topic).key(key).payload(body)).unwrap()
            });
            producer.flush(patience).unwrap();
            if commit {
                producer.commit_transaction(patience)
            } else {
                producer.abort_transaction(patience)
            }
            .unwrap();
        }
    });
    assert_eq!(
        place
            .shell(&format!(r#"FOREFLOW_FAULT=before-manifest:2 exec "$FOREFLOW" {pipeline}"#))
            .finish()
            .status
            .code(),
        None
    );
    place.ok(&pipeline).expect(0, &["replaying"]);
    place.ok(&pipeline).expect(0, &["0 records"]);
    assert_same(&broker.read("out"), &place.unbroken(&fleet(2, 0..40), ""));
}

#[test]
fn a_checkpoint_of_two_workers_resumes_on_three() {
    let (place, broker) = (Place::new(), Broker::mock());
    let pipeline = broker.pipeline(4);
    for (steps, workers) in [(0..150, 2), (150..300, 3)] {
        broker.send("in", None, &fleet(12, steps));
        place.ok(&format!("{pipeline} --until-end --workers {workers}"));
    }
    assert_same(&broker.read("out"), &place.unbroken(&fleet(12, 0..300), ""));
}

/// Feeds `running` without end, and checks that it stops taking input, and so stops growing.
fn assert_levels_off(mut running: Running, stall: impl FnOnce(&mut Running)) {
    let (mut stdin, taken) = (running.child.stdin.take().unwrap(), Arc::new(AtomicUsize::new(0)));
    stdin.write_all(lines(&fleet(100, 0..2)).as_bytes()).unwrap();
    stall(&mut running);
    let counter = taken.clone();
    thread::spawn(move || {
        for text in (2..).map(|step| lines(&fleet(100, step..step + 1))) {
            let Ok(()) = stdin.write_all(text.as_bytes()) else { break };
            counter.fetch_add(text.len(), Ordering::Relaxed);
        }
    });
    let mut before = 0;
    running.until("the input was held back", |_| {
        thread::sleep(Duration::from_secs(2));
        let now = taken.load(Ordering::Relaxed);
        assert!(now < 32 << 20, "it has taken {now} bytes, with nowhere to put its output");
        std::mem::replace(&mut before, now) == now
    });
    assert!(!running.has_ended());
}

#[test]
fn a_stalled_pipe_holds_the_input_back() {
    let place = Place::new();
    let running = place
        .shell(r#"mkfifo pipe; exec "$FOREFLOW" run - --model last-value --workers 2 1<> pipe"#);
    assert_levels_off(running, |running| running.until_logged("targets"));
}

#[test]
fn a_stalled_broker_holds_the_input_back() {
    let (place, broker) = (Place::new(), Broker::mock());
    let running = place
        .start(&format!("run - -o {} --model last-value --workers 2", broker.create("out", 1)));
    assert_levels_off(running, |running| {
        broker.until_published(running, 200);
        broker.mock.as_ref().unwrap().broker_down(1).unwrap();
    });
}

#[test]
#[cfg(target_os = "linux")]
fn four_workers_on_one_core_rest_while_idle_and_keep_up_after() {
    let (place, broker, records) = (Place::new(), Broker::mock(), fleet(20, 0..200));
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let core = status
        .split("Cpus_allowed_list:")
        .nth(1)
        .unwrap()
        .trim()
        .split([',', '-', '\n'])
        .next()
        .unwrap();
    let mut running = place.shell(&format!(
        r#"exec taskset -c {core} "$FOREFLOW" {} --workers 4"#,
        broker.pipeline(4)
    ));
    let assert_idle = |running: &Running| {
        // The hundredths of a second that the process has run for. Spinning would use 200.
        let used = || {
            let stat =
                std::fs::read_to_string(format!("/proc/{}/stat", running.child.id())).unwrap();
            stat.split(' ').skip(13).take(2).map(|ticks| ticks.parse::<u64>().unwrap()).sum::<u64>()
        };
        let before = used();
        thread::sleep(Duration::from_secs(2));
        assert!(used() - before <= 10, "it used {} hundredths of a second", used() - before);
    };
    running.until_logged("waiting for the first record");
    assert_idle(&running);
    broker.send("in", None, &records);
    broker.until_published(&mut running, records.len());
    assert_idle(&running);
    running.stop();
    assert_same(&broker.read("out"), &place.unbroken(&records, ""));
}

#[test]
fn a_signal_ends_the_run_although_the_broker_has_gone() {
    let (place, broker) = (Place::new(), Broker::mock());
    let mut running = place.start(&broker.pipeline(1));
    broker.send("in", None, &fleet(2, 0..10));
    broker.until_published(&mut running, 20);
    broker.mock.as_ref().unwrap().broker_down(1).unwrap();
    running.signal("TERM");
    running.finish().expect(1, &["gave up draining", "10 s"]);
}
