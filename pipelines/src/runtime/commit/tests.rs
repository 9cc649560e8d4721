//! The protocol, in a simulated cluster that crashes before each of its steps in turn.
//!
//! The input is the numbers from 0, and each has one output, in the shard of that number. A shard's
//! state is the sum of its numbers, which stands in its file's checksum.

use std::collections::BTreeMap;

use foreflow_connectors::Identity;
use foreflow_operators::parts::Tick;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::{Header, Protocol, Saved, Step, worth_keeping};
use crate::runtime::plan::Plan;
use crate::state::{CheckpointId, Log, Manifest, Replay, ShardFile};

const INPUT: i64 = 40;
const SHARDS: usize = 6;

/// What outlasts a crash.
#[derive(Default)]
struct World {
    exactly_once: bool,
    output: Vec<i64>,
    progress: BTreeMap<String, String>,
    /// Each with whether it has been promoted.
    manifests: BTreeMap<CheckpointId, (Manifest, bool)>,
    generation: u64,
    /// The steps that are left before the crash.
    fuse: usize,
    replays: usize,
}

struct Crash;

struct Process {
    protocol: Protocol,
    uncommitted: Vec<i64>,
    /// The batches that it has yet to write.
    backlog: Vec<(Header, Vec<i64>)>,
}

fn shard(number: i64) -> usize {
    number as usize % SHARDS
}

/// The sum of the numbers of a shard that come before `end`.
fn state(of: usize, end: i64) -> u32 {
    (0..end).filter(|number| shard(*number) == of).sum::<i64>() as u32
}

impl World {
    fn take(
        &mut self,
        process: &mut Process,
        steps: impl IntoIterator<Item = Step>,
    ) -> Result<(), Crash> {
        for step in steps {
            self.fuse = self.fuse.checked_sub(1).ok_or(Crash)?;
            match step {
                Step::Commit { progress, .. } => {
                    self.output.append(&mut process.uncommitted);
                    self.progress.extend(progress);
                }
                Step::Point(pointer) => {
                    self.output.append(&mut process.uncommitted);
                    self.progress.extend([pointer]);
                }
                Step::Prepare(manifest) => {
                    _ = self.manifests.insert(manifest.id(), (*manifest, false))
                }
                Step::Promote(id) => self.manifests.get_mut(&id).unwrap().1 = true,
                Step::Sweep { newest, earlier } => {
                    self.manifests.retain(|id, _| {
                        *id == newest.id() || earlier.iter().any(|it| it.id() == *id)
                    });
                }
            }
        }
        Ok(())
    }

    fn recover(&mut self) -> (Plan, Vec<Manifest>) {
        let log = Log::parse(&self.progress).unwrap();
        let promoted = self.manifests.values().rfind(|(_, promoted)| *promoted);
        let found = log.as_ref().map_or(promoted, |log| Some(&self.manifests[&log.checkpoint()]));
        let kept = Vec::from_iter(found.map(|(manifest, _)| manifest.clone()));
        self.generation += 1;
        let manifest =
            Manifest { generation: self.generation, ..kept.first().cloned().unwrap_or_default() };
        let end = manifest.offsets.get("in", 0).unwrap_or(0);
        for shard in 0..SHARDS {
            let stored = manifest.shards.get(&shard).map_or(0, |file| file.checksum);
            assert_eq!(stored, state(shard, end), "a checkpoint holds what came before its offset");
        }
        let replay = log.map_or(Replay::empty(0), |log| log.replay(manifest.batch).unwrap());
        self.replays += replay.log.len();
        (Plan { workers: 1, manifest, replay, deferred: BTreeMap::new(), most_processes: 3 }, kept)
    }

    /// One run, in which the size of each batch and the turn of each process are drawn.
    fn run(&mut self, count: usize, rng: &mut Pcg64Mcg) -> Result<(), Crash> {
        let (plan, kept) = self.recover();
        let mut processes = Vec::from_iter((0..count).map(|process| {
            let mut identity = Identity::default();
            (identity.process, identity.processes, identity.exactly_once) =
                (process, count, self.exactly_once);
            let protocol = Protocol::new(&plan, &identity, (process == 0).then(|| kept.clone()));
            Process { protocol, uncommitted: Vec::new(), backlog: Vec::new() }
        }));
        let steps = processes[0].protocol.begin(BTreeMap::new());
        self.take(&mut processes[0], steps)?;

        let (mut logged, mut next) =
            (plan.replay.log.iter(), plan.manifest.offsets.get("in", 0).unwrap_or(0));
        for number in plan.manifest.batch.. {
            let replayed = logged.next().map(|logged| logged.ends.get("in", 0).unwrap());
            let end = replayed.unwrap_or_else(|| INPUT.min(next + rng.random_range(1..6)));
            let last = replayed.is_none() && end == INPUT;
            let checkpoint = last || replayed.is_none() && rng.random_bool(0.3);
            let mut header = Header {
                number,
                tick: Some(Tick { checkpoint, ..Tick::default() }),
                ..Header::default()
            };
            header.ends.set("in", 0, end);
            for (index, process) in processes.iter_mut().enumerate() {
                let is_due = |it: &i64| {
                    shard(*it) % count == index && number >= plan.replay.published[shard(*it)]
                };
                process.backlog.push((header.clone(), (next..end).filter(is_due).collect()));
            }
            next = end;

            let first = rng.random_range(0..count);
            for index in (0..count).map(|turn| (first + turn) % count) {
                let process = &mut processes[index];
                if checkpoint || rng.random_bool(0.6) {
                    for (header, records) in process.backlog.drain(..) {
                        process.uncommitted.extend(records);
                        process
                            .protocol
                            .written(&header, header.tick().checkpoint.then(BTreeMap::new));
                    }
                }
                if checkpoint || rng.random_bool(0.5) {
                    let step = process.protocol.commit();
                    self.take(process, step)?;
                }
                if checkpoint {
                    let file = |checksum| ShardFile {
                        generation: 0,
                        batch: number,
                        keys: 1,
                        bytes: 0,
                        checksum,
                    };
                    let shards =
                        (index..SHARDS).step_by(count).map(|it| (it, Some(file(state(it, end)))));
                    let steps = processes[0]
                        .protocol
                        .saved(Saved { operators: Vec::new(), shards: shards.collect() });
                    self.take(&mut processes[0], steps)?;
                }
            }
            if last {
                break;
            }
        }
        assert!(!processes[0].protocol.has_pending_checkpoint());
        Ok(())
    }
}

/// The worlds that are left by a crash before each step of a run, a second crash, and a last run.
fn survivors(exactly_once: bool) -> Vec<World> {
    let mut worlds = Vec::new();
    for seed in 0..12 {
        for fuse in 0.. {
            let (mut world, mut rng) =
                (World { exactly_once, fuse, ..World::default() }, Pcg64Mcg::seed_from_u64(seed));
            if world.run(1 + seed as usize % 3, &mut rng).is_ok() {
                break;
            }
            for fuse in [rng.random_range(0..15), usize::MAX] {
                world.fuse = fuse;
                assert!(world.run(rng.random_range(1..=3), &mut rng).is_ok() || fuse < usize::MAX);
            }
            worlds.push(world);
        }
    }
    assert!(worlds.len() > 200);
    worlds
}

#[test]
fn a_crash_before_any_step_repeats_and_loses_nothing() {
    let worlds = survivors(true);
    assert!(worlds.iter().filter(|world| world.replays > 0).count() > 100);
    for World { mut output, manifests, .. } in worlds {
        output.sort_by_key(|number| shard(*number));
        assert_eq!(
            output,
            Vec::from_iter((0..SHARDS as i64).flat_map(|first| (first..INPUT).step_by(SHARDS)))
        );
        assert!(manifests.len() <= 3);
    }
}

#[test]
fn with_no_transactions_a_crash_loses_nothing_but_may_repeat() {
    let worlds = survivors(false);
    assert!(worlds.iter().any(|world| world.output.len() > INPUT as usize));
    for World { output, progress, .. } in worlds {
        assert!((0..INPUT).all(|number| output.contains(&number)) && progress.is_empty());
    }
}

#[test]
fn output_that_follows_a_checkpoint_is_logged_before_that_is_named() {
    let (plan, _) = World::default().recover();
    let mut identity = Identity::default();
    (identity.processes, identity.exactly_once) = (1, true);
    let mut protocol = Protocol::new(&plan, &identity, Some(Vec::new()));
    protocol.written(&Header::default(), Some(BTreeMap::new()));
    protocol.commit().unwrap();
    protocol.written(&Header { number: 1, ..Header::default() }, None);
    let steps = protocol.saved(Saved { operators: Vec::new(), shards: Vec::new() });
    let [Step::Commit { progress, before: 2 }, Step::Prepare(manifest), Step::Point(_), ..] =
        &steps[..]
    else {
        panic!("{steps:?}");
    };
    assert_eq!((&*progress[0].0, manifest.batch), ("batch/1", 1));
}

#[test]
fn the_checkpoint_before_is_kept_and_the_latest_with_other_shards() {
    let manifest = |(batch, checksum)| {
        let file = ShardFile { generation: 0, batch: 0, keys: 1, bytes: 0, checksum };
        Manifest { batch, shards: [(0, file)].into(), ..Manifest::default() }
    };
    for (checksums, expected) in [([1, 2, 3], &[0][..]), ([9, 9, 3], &[0, 2]), ([9, 9, 9], &[0])] {
        let kept =
            worth_keeping(&Vec::from_iter((0..).zip(checksums).map(manifest)), &manifest((7, 9)));
        assert_eq!(Vec::from_iter(kept.iter().map(|kept| kept.batch)), expected);
    }
}
