//! The builder of a pipeline, and the order in which a run starts.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, mpsc};
use std::time::Duration;

use foreflow_connectors::{Error, Identity, Sink, Source, Topics};
use foreflow_operators::SHARDS;
use timely::dataflow::StreamVec;

use super::cluster::Cluster;
use super::commit::Protocol;
use super::context::Context;
use super::options::Options;
use super::plan::Plan;
use super::publisher::Publisher;
use super::recovery::recover;
use super::shared::{Shared, Threads};
use super::status::{Handle, Phase};
use super::{metrics, worker};
use crate::state::Folder;

/// A source, a sink, and how to run a dataflow between them.
///
/// The dataflow's timestamps are batch numbers. For a restart to go on as if nothing had happened:
///
/// - keep all state in foreflow's operators, such as `forecast` and `flat_map_with_state`;
/// - let the output depend only on the input, and not on a clock or on the number of workers;
/// - send no record at a later timestamp than the one it came with.
///
/// Error messages name the program's flags: `--state` is [`with_state`](Pipeline::with_state).
#[derive(Debug)]
#[must_use = "a pipeline does nothing until it is run"]
pub struct Pipeline<I, O> {
    source: I,
    sink: O,
    options: Options,
    handle: Handle,
    listen: Option<String>,
}

impl<I: Source, O: Sink> Pipeline<I, O> {
    /// A pipeline with a worker for each core, and no checkpoints. On Kafka, `name` names its
    /// consumer group, its transactional ids and its progress topic.
    pub fn new(name: &str, source: I, sink: O) -> Pipeline<I, O> {
        let options = Options {
            name: name.to_owned(),
            state: None,
            workers: std::thread::available_parallelism().map_or(1, usize::from).min(SHARDS),
            hosts: Vec::new(),
            process: 0,
            shared_settings: Vec::new(),
            exactly_once: true,
            checkpoint_every: Duration::from_secs(10),
            commit_every: Duration::from_millis(100),
            flush_after: None,
            flush_at_end: false,
            start_afresh: false,
            dropped_state: Vec::new(),
            monitored: false,
        };
        Pipeline { source, sink, options, handle: Handle::default(), listen: None }
    }

    /// Keeps checkpoints in `folder`, and starts from the last one there. With a transactional
    /// sink, delivery is then exactly once. Every process of a cluster must see the same folder.
    pub fn with_state(mut self, folder: impl Into<PathBuf>) -> Self {
        self.options.state = Some(Folder::new(&folder.into()));
        self
    }

    /// Runs this many workers, from 1 to 256, in each process. The number may change between runs.
    /// In a cluster, that of process 0 counts.
    pub fn with_workers(mut self, workers: usize) -> Self {
        self.options.workers = workers;
        self
    }

    /// Makes this the process at place `process` among `hosts`, each `HOST:PORT`. Their number may
    /// change between runs. Their connections are not authenticated or encrypted.
    pub fn with_cluster(mut self, hosts: &[impl AsRef<str>], process: usize) -> Self {
        self.options.hosts = hosts.iter().map(|host| host.as_ref().to_owned()).collect();
        self.options.process = process;
        self
    }

    /// Refuses to form a cluster with a process that gives another `value` for the setting `name`.
    pub fn with_shared_setting(mut self, name: &str, value: &str) -> Self {
        self.options.shared_settings.push((name.to_owned(), value.to_owned()));
        self
    }

    /// With `false`, uses no transactions, even if the sink has them.
    pub fn with_exactly_once(mut self, exactly_once: bool) -> Self {
        self.options.exactly_once = exactly_once;
        self
    }

    /// Sets the time between checkpoints. The default is 10 s.
    pub fn with_checkpoint_interval(mut self, interval: Duration) -> Self {
        self.options.checkpoint_every = interval;
        self
    }

    /// Sets the time between commits of the output. The default is 100 ms.
    pub fn with_commit_interval(mut self, interval: Duration) -> Self {
        self.options.commit_every = interval;
        self
    }

    /// Has `forecast` learn what lateness and resampling have buffered of a key, once the key has
    /// been idle for this long. By default, that waits for the key's next records.
    pub fn with_flush_after(mut self, idle: Option<Duration>) -> Self {
        self.options.flush_after = idle;
        self
    }

    /// With `true`, buffered records are learned when the run ends, and not left in the checkpoint.
    /// A pipeline with no checkpoints always does that.
    pub fn with_flush_at_end(mut self, flush: bool) -> Self {
        self.options.flush_at_end = flush;
        self
    }

    /// With `true`, progress that is damaged, or whose checkpoint is gone, is dropped and not an
    /// error. Output may then be repeated.
    pub fn with_start_afresh(mut self, start_afresh: bool) -> Self {
        self.options.start_afresh = start_afresh;
        self
    }

    /// Deletes the stored state of the operator called `name`, at every start. Without this, a
    /// dataflow that no longer has an operator whose state is stored is refused.
    pub fn with_dropped_state(mut self, name: &str) -> Self {
        self.options.dropped_state.push(name.to_owned());
        self
    }

    /// Serves `/metrics`, `/healthz` and `/readyz` on `address`, which is `HOST:PORT`.
    pub fn with_listen(mut self, address: &str) -> Self {
        self.listen = Some(address.to_owned());
        self.with_monitoring(true)
    }

    /// With `true`, also measures the input's lag, for a server of your own that asks the
    /// [`Handle`].
    pub fn with_monitoring(mut self, monitored: bool) -> Self {
        self.options.monitored = monitored;
        self
    }

    /// Lets `handle` stop the run, and tell how it is doing.
    pub fn with_handle(mut self, handle: &Handle) -> Self {
        self.handle = handle.clone();
        self
    }

    /// Runs until the source ends or the [`Handle`] stops it, and saves a last checkpoint. Each
    /// worker calls `dataflow` with its input, and the sink is given the stream that this returns.
    ///
    /// # Errors
    /// The first error of the source, the sink, the state folder, the dataflow or another process.
    /// A panic is an error too. A thread that is blocked in the source or the sink may outlive the
    /// call, and does nothing more once it is free.
    pub fn run<F>(self, dataflow: F) -> Result<(), Error>
    where
        F: for<'scope> Fn(
                StreamVec<'scope, u64, I::Record>,
                &mut Context<'_>,
            ) -> Result<StreamVec<'scope, u64, O::Record>, Error>
            + Send
            + Sync
            + 'static,
    {
        let Pipeline { mut source, mut sink, mut options, handle, listen } = self;
        let starting = tracing::debug_span!("start", name = options.name).entered();
        check(&options)?;
        options.exactly_once &= options.state.is_some() && sink.is_transactional();
        let _server = listen.map(|address| metrics::serve(&address, &handle)).transpose()?;
        let (leads, name) = (options.process == 0, options.exactly_once.then_some(&*options.name));
        let _lock = options.state.as_ref().filter(|_| leads).map(|it| it.lock(name)).transpose()?;

        // Every process fences its previous instance before they meet.
        let mut identity = Identity::default();
        (identity.name, identity.exactly_once) = (options.name.clone(), options.exactly_once);
        (identity.process, identity.processes) = (options.process, options.processes());
        sink.connect(&identity)?;
        handle.enter(Phase::Joining);
        let Some(cluster) = Cluster::join(&options, &handle)? else { return Ok(()) };
        let run = (&identity, cluster.is_monitored());

        handle.enter(if leads { Phase::Recovering } else { Phase::Following });
        let (plan, start, protocol) = if leads {
            // This is asked only while the source waits for records.
            let is_cancelled = || {
                handle.enter(Phase::Waiting);
                handle.is_stopping() || cluster.check().is_err()
            };
            let recovery = recover(&options, &source, &mut sink)?;
            let (plan, kept) = (Plan::new(&options, &recovery), recovery.checkpoints);
            let Some((plan, start)) =
                plan.settle(&options, run, &mut source, &mut sink, &is_cancelled)?
            else {
                return if handle.is_stopping() { Ok(()) } else { cluster.check() };
            };
            let protocol = Protocol::new(&plan, &identity, options.state.as_ref().map(|_| kept));
            (plan, start, protocol)
        } else {
            let Some(plan) = cluster.receive(&handle)? else { return Ok(()) };
            plan.check_folder(&options)?;
            let start = plan.start(run);
            sink.open(&mut start.clone())?;
            let protocol = Protocol::new(&plan, &identity, None);
            (plan, start, protocol)
        };
        let shared = Arc::new(Shared::new(options, plan, start, handle));
        let publisher = Publisher::start(shared.clone(), sink, protocol)?;
        if leads {
            cluster.share(&shared.plan)?;
        }
        shared.handle.enter(Phase::Restoring);
        let (allocators, connections) = cluster.into_allocators(shared.plan.workers)?;
        drop(starting);

        let (threads, (events, inbox)) = (Threads::new(&shared), mpsc::channel());
        threads.spawn("publisher", move || publisher.serve(&inbox));
        let (for_workers, source) = (shared.clone(), Mutex::new(source));
        let work = move |allocator| {
            for_workers.attempt(|| {
                worker::work::<I, O>(allocator, &for_workers, &source, &dataflow, &events)
            });
        };
        threads.spawn("timely", move || {
            let workers = timely::communication::initialize_from(allocators, connections, work);
            // This also waits for the network threads, which end after the workers.
            workers.map(|workers| drop(workers.join())).map_err(|cause| {
                Error::Failed(format!("cannot start the workers: {cause}; try fewer --workers"))
            })
        });
        threads.join()
    }
}

fn check(Options { name, workers, hosts, process, .. }: &Options) -> Result<(), Error> {
    let mistake = if !Topics::is_legal(name) || name.len() > 200 {
        format!(
            "`{name}` cannot name a pipeline; give --name up to 200 letters, digits, `.`, `_` and `-`"
        )
    } else if !(1..=SHARDS).contains(workers) {
        format!("a process cannot have {workers} workers; give from 1 to {SHARDS}")
    } else if *process >= hosts.len().max(1) {
        format!("there is no process {process} among {} hosts; count from 0", hosts.len())
    } else {
        return Ok(());
    };
    Err(Error::Usage(mistake))
}
