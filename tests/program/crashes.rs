//! Exactly once, whatever happens to the processes.

use std::collections::BTreeSet;
use std::os::unix::process::ExitStatusExt;
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use rdkafka::producer::{BaseProducer, BaseRecord, Producer};

use crate::checkpoints::{committed_shard, stored};
use crate::support::{Broker, Place, Running, difference, fleet, json, processes};

const KEYS: usize = 24;

/// A pipeline whose input topic is fed all the while, with bad records among the good.
struct Trial {
    place: Place,
    pipeline: String,
    feeder: JoinHandle<Vec<(String, String)>>,
    feeding: Sender<()>,
    broker: Broker,
}

impl Trial {
    fn new() -> Trial {
        let broker = Broker::real();
        let pipeline = format!("{} --rejects {}", broker.pipeline(4), broker.create("bad", 2));
        let producer: BaseProducer = broker
            .config()
            .set("enable.idempotence", "true")
            .set("queue.buffering.max.messages", "0")
            .create()
            .unwrap();
        let ((feeding, stopped), topic) = (channel(), broker.name("in"));
        let feeder = thread::spawn(move || {
            let mut sent = Vec::new();
            for step in (0..).take_while(|_| {
                stopped.recv_timeout(Duration::from_millis(10)) == Err(RecvTimeoutError::Timeout)
            }) {
                let mut records = fleet(KEYS, step..step + 1);
                if step % 5 == 4 {
                    let again = records[step % KEYS].clone();
                    records.extend([(again.0.clone(), format!("{{\"cut off at {step}")), again]);
                }
                records.iter().for_each(|(key, body)| {
                    producer.send(BaseRecord::to(&topic).key(key).payload(body)).unwrap()
                });
                // Each poll takes the delivery report of one partition.
                (0..8).for_each(|_| producer.poll(Duration::ZERO));
                sent.extend(records);
            }
            producer.flush(Duration::from_secs(60)).unwrap();
            sent
        });
        Trial { place: Place::new(), pipeline, feeder, feeding, broker }
    }

    /// Starts the pipeline, after the shell commands in `before`.
    fn start(&self, before: &str, options: &str) -> Running {
        self.place.shell(&format!(r#"{before} exec "$FOREFLOW" -v {} {options}"#, self.pipeline))
    }

    /// Runs the pipeline until it crashes as `fault` asks.
    fn crash(&self, fault: &str, options: &str) {
        let finished = self.start(&format!("FOREFLOW_FAULT={fault}"), options).finish();
        assert_eq!(finished.status.signal(), Some(6), "{fault}: {}", finished.stderr);
    }

    /// Runs to the end of the input, and says how the output differs from an unbroken run's.
    fn verdict(self, before: &str) -> Option<String> {
        drop(self.feeding);
        let sent = self.feeder.join().unwrap();
        self.place
            .shell(&format!(r#"{before} exec "$FOREFLOW" {} --until-end"#, self.pipeline))
            .finish()
            .expect(0, &[]);
        let expected = self.place.unbroken(&sent, "");
        let rejects = json(&self.broker.read("bad"));
        let places = BTreeSet::from_iter(
            rejects.iter().map(|reject| (reject["partition"].as_u64(), reject["offset"].as_u64())),
        );
        let bad = sent.len() - expected.lines().count();
        let miscount = ((rejects.len(), places.len()) != (bad, bad))
            .then(|| format!("{} rejects from {} places, not {bad}", rejects.len(), places.len()));
        difference(&self.broker.read("out"), &expected).or(miscount)
    }
}

#[test]
#[ignore = "needs a broker"]
fn sixty_kills_at_random_moments_change_no_record() {
    let seed = std::env::var("FOREFLOW_TEST_SEED").map_or(1, |seed| seed.parse().unwrap());
    let (trial, mut rng, mut replays) = (Trial::new(), Pcg64Mcg::seed_from_u64(seed), 0);
    for _ in 0..60 {
        let (workers, checkpoint, commit) =
            (rng.random_range(1..=3), rng.random_range(20..800), rng.random_range(1..100));
        let options = format!(
            "--workers {workers} --checkpoint-every {checkpoint}ms --commit-every {commit}ms"
        );
        let mut running = Vec::from_iter(
            processes(rng.random_range(1..=3))
                .iter()
                .map(|own| trial.start("", &format!("{options} {own}"))),
        );
        // Most kills fall in the stream, and the rest in the recovery before it.
        if rng.random_bool(0.8) {
            running[0].until_logged("targets: value");
        }
        thread::sleep(Duration::from_millis(rng.random_range(0..1200)));
        replays += usize::from(running[0].stderr().contains("replaying"));
        for process in &mut running {
            assert!(!process.has_ended(), "{}", process.stderr());
        }
        while !running.is_empty() {
            drop(running.swap_remove(rng.random_range(0..running.len())));
            thread::sleep(Duration::from_millis(rng.random_range(0..20)));
        }
    }
    assert!(replays >= 10, "only {replays} of the starts had published output to replay");
    assert_eq!(trial.verdict(""), None);
}

#[test]
#[ignore = "needs a broker"]
fn a_crash_at_each_step_of_the_protocol_changes_no_record() {
    let trial = Trial::new();
    let steps = "before-manifest after-manifest after-pointer after-promotion after-output before-commit after-commit after-shard after-worker";
    // The first calls fall in the first epoch, and with only one worker's shards written.
    for (call, workers) in [(1, 2), (3, 3)] {
        for step in steps.split(' ') {
            trial.crash(
                &format!("{step}:{call}"),
                &format!("--workers {workers} --checkpoint-every 200ms --commit-every 20ms"),
            );
        }
    }
    assert_eq!(trial.verdict(""), None);
}

#[test]
#[ignore = "needs a broker"]
fn without_deduplication_the_same_check_fails() {
    let trial = Trial::new();
    trial.crash("after-commit:5", "--checkpoint-every 1h");
    assert!(trial.verdict("FOREFLOW_FAULT=no-deduplication").is_some());
}

#[test]
#[ignore = "needs a broker"]
fn a_paused_instance_that_wakes_publishes_nothing_and_harms_no_checkpoint() {
    let trial = Trial::new();
    let checkpoints =
        |running: &Running| running.stderr().matches("checkpoint before batch").count();
    let mut old = trial.start("", "--checkpoint-every 30ms --workers 2");
    for workers in [1, 3, 2] {
        old.until("its checkpoints", |old| checkpoints(old) >= 2);
        old.signal("STOP");
        let mut new = trial.start("", &format!("--checkpoint-every 30ms --workers {workers}"));
        new.until("its checkpoints", |new| checkpoints(new) >= 2);
        old.signal("CONT");
        std::mem::replace(&mut old, new).finish().expect(1, &["newer"]);
    }
    drop(old);
    trial.place.ok("inspect state");
    assert_eq!(trial.verdict(""), None);
}

#[test]
#[ignore = "needs a broker"]
fn a_full_disk_or_a_damaged_checkpoint_loses_nothing_that_was_committed() {
    let trial = Trial::new();
    let mut running = trial.start("", "--workers 1");
    trial.broker.until_published(&mut running, 200 * KEYS);
    running.stop();
    let limit = (stored(&trial.place, "manifest-")[0].metadata().unwrap().len() + 600) / 512;
    // A limit on the size of files makes their writing fail part of the way, as a full disk does.
    for blocks in [1, limit] {
        let full = trial.place.shell(&format!(
            r#"trap '' XFSZ; ulimit -f {blocks}; exec "$FOREFLOW" {} --checkpoint-every 500ms"#,
            trial.pipeline
        ));
        full.finish().expect(
            1,
            &["cannot write state/", if blocks == 1 { "manifest-" } else { "shard-" }, "make room"],
        );
    }
    let path = committed_shard(&trial.place);
    let whole = std::fs::read(&path).unwrap();
    let mut flipped = whole.clone();
    flipped[whole.len() / 2] ^= 1;
    for harmed in [&flipped[..], &whole[..whole.len() - 1]] {
        std::fs::write(&path, harmed).unwrap();
        trial.place.fails(&trial.pipeline, 1, &["damaged"]);
    }
    std::fs::write(&path, whole).unwrap();
    assert_eq!(trial.verdict(""), None);
}
