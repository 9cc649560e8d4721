//! How a process is doing: its phase, its health and its figures.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use prometheus::{Histogram, HistogramOpts};

use crate::locked;

/// The least time between a worker's reports.
const REPORT_EVERY: Duration = Duration::from_millis(50);

/// The phases of a run, in order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Phase {
    #[default]
    Connecting,
    Joining,
    Recovering,
    Waiting,
    /// Only process 0 recovers and waits. The others are in this phase meanwhile.
    Following,
    Restoring,
    Replaying,
    Running,
    Stopping,
}

impl Phase {
    fn describe(self) -> &'static str {
        match self {
            Phase::Connecting => "connecting to the input and the output",
            Phase::Joining => "waiting for the other processes",
            Phase::Recovering => "finding where to start",
            Phase::Waiting => "waiting for the first record",
            Phase::Following => "waiting for process 0 to find where to start",
            Phase::Restoring => "loading the models",
            Phase::Replaying => "replaying what followed the checkpoint",
            Phase::Running => "running",
            Phase::Stopping => "stopping",
        }
    }
}

/// How one process of a pipeline is doing.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Status {
    /// Why it has stalled, if it has. A slow start or an idle input is not a stall.
    pub stall: Option<String>,
    /// Why it is not processing its input, if it is not.
    pub not_ready: Option<String>,
    /// The keys of each worker's largest operator.
    pub keys: u64,
    /// The records that it has yet to read, if the run is monitored and the source knows.
    pub lag: Option<u64>,
    /// The time from the reading of the latest batch to its commit.
    pub latency: Option<Duration>,
    /// The age and the bytes of the latest checkpoint. Only process 0 knows these.
    pub checkpoint: Option<(Duration, u64)>,
}

/// Stops one run of a [`Pipeline`](super::Pipeline), and tells how it is doing. Clones share that
/// run, and no method waits for a worker.
#[derive(Clone, Debug)]
pub struct Handle(Arc<Inner>);

#[derive(Debug)]
struct Inner {
    stop: AtomicBool,
    records: AtomicU64,
    work: AtomicU64,
    latency: Histogram,
    state: Mutex<State>,
}

#[derive(Debug, Default)]
struct State {
    phase: Phase,
    stall_timeout: Duration,
    /// By the worker's place in the process.
    reports: BTreeMap<usize, Report>,
    latency: Option<Duration>,
    checkpoint: Option<(Instant, u64)>,
}

#[derive(Debug)]
struct Report {
    at: Instant,
    phase: Phase,
    /// Since when its oldest batch has waited for a commit.
    waiting_since: Option<Instant>,
    keys: usize,
    lag: Option<u64>,
}

impl Default for Handle {
    fn default() -> Handle {
        let help = "Time from the reading of a batch to the commit of its output.";
        let bounds =
            vec![0.005, 0.01, 0.025, 0.05, 0.1, 0.15, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0];
        let latency =
            Histogram::with_opts(HistogramOpts::new("latency_seconds", help).buckets(bounds));
        let latency = latency.expect("the name is legal, and the bounds increase");
        let state = State { stall_timeout: Duration::from_secs(60), ..State::default() }.into();
        let (stop, records, work) = Default::default();
        Handle(Arc::new(Inner { stop, records, work, latency, state }))
    }
}

impl Handle {
    /// Asks the run to stop reading, write what it has read, save a checkpoint and return. In a
    /// cluster, every process then does so.
    pub fn stop(&self) {
        self.0.stop.store(true, Ordering::Relaxed);
    }

    /// Whether it has been asked to.
    pub fn is_stopping(&self) -> bool {
        self.0.stop.load(Ordering::Relaxed)
    }

    /// The number of records that this process has read.
    pub fn records(&self) -> u64 {
        self.0.records.load(Ordering::Relaxed)
    }

    /// Counts records that the source could not, as only the dataflow decodes them.
    pub fn add_records(&self, count: usize) {
        self.0.records.fetch_add(count as u64, Ordering::Relaxed);
    }

    /// A count that grows for as long as any work gets done.
    pub fn heartbeat(&self) -> u64 {
        self.0.work.load(Ordering::Relaxed) + self.records()
    }

    /// Sets how long a worker or a commit may take before the run has stalled. The default is 1 minute.
    pub fn set_stall_timeout(&self, timeout: Duration) {
        locked(&self.0.state).stall_timeout = timeout;
    }

    /// How this process is doing.
    pub fn status(&self) -> Status {
        let state = locked(&self.0.state);
        let reports = || state.reports.values();
        let started = || reports().filter(|report| report.phase > Phase::Restoring);
        let overdue = |since: Option<Instant>| {
            since
                .map(|since| since.elapsed())
                .filter(|age| *age > state.stall_timeout)
                .map(|age| age.as_secs())
        };
        let silent = overdue(started().map(|report| report.at).min());
        let uncommitted = overdue(started().filter_map(|report| report.waiting_since).min());
        let stall = match (silent, uncommitted) {
            (Some(age), _) => Some(format!("stalled: a worker has not answered for {age} s")),
            (None, Some(age)) => Some(format!(
                "stalled: no output has been committed for {age} s; check the output, and the other processes"
            )),
            (None, None) => None,
        };
        let slowest = reports().map(|report| report.phase).min().unwrap_or(state.phase);
        let phase = if self.is_stopping() { Phase::Stopping } else { slowest };
        Status {
            not_ready: stall
                .clone()
                .or((phase != Phase::Running).then(|| phase.describe().to_owned())),
            stall,
            keys: reports().map(|report| report.keys as u64).sum(),
            lag: reports().filter_map(|report| report.lag).reduce(|a, b| a + b),
            latency: state.latency,
            checkpoint: state.checkpoint.map(|(at, bytes)| (at.elapsed(), bytes)),
        }
    }

    pub(super) fn latency(&self) -> &Histogram {
        &self.0.latency
    }

    /// Notes a phase that comes before the workers start.
    pub(super) fn enter(&self, phase: Phase) {
        locked(&self.0.state).phase = phase;
    }

    pub(super) fn note_work(&self) {
        self.0.work.fetch_add(1, Ordering::Relaxed);
    }

    pub(super) fn note_checkpoint(&self, bytes: u64) {
        locked(&self.0.state).checkpoint = Some((Instant::now(), bytes));
    }
}

/// A worker's side of the status.
pub(super) struct Reporter {
    handle: Handle,
    /// Its place in the process. The first times the batches.
    worker: usize,
    /// One past each batch that waits for a commit, and when it was opened.
    batches: VecDeque<(u64, Instant)>,
    report_at: Instant,
}

impl Reporter {
    pub(super) fn new(handle: &Handle, worker: usize) -> Reporter {
        Reporter {
            handle: handle.clone(),
            worker,
            batches: VecDeque::new(),
            report_at: Instant::now(),
        }
    }

    /// Notes the batches that are `uncommitted`, and says whether a report is due.
    pub(super) fn follow(&mut self, phase: Phase, uncommitted: Range<u64>) -> bool {
        let now = Instant::now();
        if self.worker == 0 {
            let known = self.batches.back().map_or(uncommitted.start, |(next, _)| *next);
            self.batches.extend((known..uncommitted.end).map(|batch| (batch + 1, now)));
            if phase == Phase::Restoring {
                self.batches.iter_mut().for_each(|(_, opened)| *opened = now);
            }
            while let Some((_, opened)) =
                self.batches.pop_front_if(|(next, _)| *next <= uncommitted.start)
            {
                self.handle.latency().observe((now - opened).as_secs_f64());
                locked(&self.handle.0.state).latency = Some(now - opened);
            }
        }
        now >= self.report_at
    }

    pub(super) fn report(&mut self, phase: Phase, keys: usize, lag: Option<u64>) {
        let (at, waiting_since) = (Instant::now(), self.batches.front().map(|(_, opened)| *opened));
        let report = Report { at, phase, waiting_since, keys, lag };
        locked(&self.handle.0.state).reports.insert(self.worker, report);
        self.report_at = at + REPORT_EVERY;
    }
}
