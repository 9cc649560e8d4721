//! One dataflow across processes.

use crate::support::{Broker, Place, assert_same, fleet, lines, processes};

#[test]
fn a_cluster_writes_what_one_process_does_and_hands_its_state_on() {
    let (place, mut output) = (Place::new(), String::new());
    for (steps, count) in [(0..100, 2), (100..200, 3), (200..300, 1)] {
        place.write("in.jsonl", lines(&fleet(20, steps)) + "not json\n");
        let running = Vec::from_iter(
            processes(count)
                .iter()
                .map(|own| place.start(&format!("run in.jsonl --state state --workers 2 {own}"))),
        );
        let finished =
            Vec::from_iter(running.into_iter().map(|running| running.finish().expect(0, &[])));
        assert!(finished[0].stderr.contains("2,001 records of 20 keys"), "{}", finished[0].stderr);
        output.extend(finished.into_iter().map(|finished| finished.stdout));
    }
    assert_same(&output, &place.unbroken(&fleet(20, 0..300), ""));
}

#[test]
fn checkpoints_are_committed_when_another_process_saves_its_shards_first() {
    let (place, broker) = (Place::new(), Broker::mock());
    let pipeline = format!("{} --workers 2 --checkpoint-every 50ms", broker.pipeline(3));
    broker.send("in", None, &fleet(10, 0..30));
    // Worker 1 is in process 0, and holds up that process's share of each checkpoint's batch.
    let mut running = Vec::from_iter(processes(2).iter().map(|own| {
        place.shell(&format!(r#"FOREFLOW_FAULT=slow-worker exec "$FOREFLOW" -v {pipeline} {own}"#))
    }));
    running[0].until_logged("checkpoint before batch");
    broker.send("in", None, &fleet(10, 30..60));
    broker.until_published(&mut running[0], 600);
    running.remove(0).stop();
    running.remove(0).finish().expect(0, &[]);
    assert!(place.ok("inspect state --key k7").stdout.contains("60 observations"));
}

#[test]
fn processes_that_disagree_say_on_what() {
    let (place, own) = (Place::new(), processes(2));
    place.write("in.jsonl", lines(&fleet(2, 0..10)));
    let first = place.start(&format!("run in.jsonl {}", own[0]));
    place.fails(&format!("run in.jsonl --model fancfis {}", own[1]), 2, &["--model is fancfis"]);
    first.finish().expect(2, &["--model is auto"]);
}

#[test]
fn when_one_process_dies_the_others_exit() {
    let (place, broker) = (Place::new(), Broker::mock());
    let input = broker.create("in", 3);
    broker.send("in", None, &fleet(10, 0..10));
    for victim in [0, 2] {
        let mut running = Vec::from_iter(
            processes(3).iter().map(|own| place.start(&format!("run {input} --workers 1 {own}"))),
        );
        running[0].until_printed(100);
        drop(running.remove(victim));
        running.into_iter().for_each(|running| _ = running.finish().expect(1, &["has gone"]));
    }
}

#[test]
fn a_signal_to_one_process_drains_them_all() {
    let (place, broker) = (Place::new(), Broker::mock());
    let pipeline = broker.pipeline(3);
    broker.send("in", None, &fleet(10, 0..30));
    let mut running =
        Vec::from_iter(processes(2).iter().map(|own| place.start(&format!("{pipeline} {own}"))));
    broker.until_published(&mut running[0], 300);
    running.remove(1).stop();
    running.remove(0).finish().expect(0, &["300 records of 10 keys"]);
    assert!(place.ok("inspect state --key k7").stdout.contains("30 observations"));
}
