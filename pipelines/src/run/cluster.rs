//! Connects the processes of a cluster, checks that they agree, and hands the sockets to Timely.
//!
//! Nothing here is authenticated or encrypted.

use std::any::Any;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{TcpListener, TcpStream, ToSocketAddrs};
use std::thread;
use std::time::{Duration, Instant};

use foreflow_connectors::Error;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use socket2::{SockRef, TcpKeepalive};
use timely::communication::allocator::ProcessBuilder;
use timely::communication::allocator::zero_copy::initialize::initialize_networking_from_sockets;
use timely::communication::{AllocatorBuilder, Hooks};

use super::plan::Plan;
use crate::Control;
use crate::config::RunConfig;

/// How long the processes wait for each other to start.
const PATIENCE: Duration = Duration::from_secs(120);
const MAGIC: &[u8; 8] = b"FOREFLOW";
const MAX_MESSAGE: u64 = 1 << 30;

type Allocators = (Vec<AllocatorBuilder>, Box<dyn Any + Send>);

#[derive(Serialize, Deserialize)]
struct Hello {
    process: usize,
    /// The options that every process must share, each with its value.
    terms: Vec<(String, String)>,
    /// Whether it has `--listen`.
    #[serde(default)]
    listens: bool,
}

pub(super) struct Cluster {
    hosts: Vec<String>,
    process: usize,
    /// One for each other process.
    sockets: Vec<Option<TcpStream>>,
    watched: bool,
}

impl Cluster {
    /// Connects to the earlier processes, and accepts the later ones. `None` if asked to stop first.
    pub(super) fn join(config: &RunConfig, control: &Control) -> Result<Option<Cluster>, Error> {
        let sockets = (0..config.processes()).map(|_| None).collect();
        let (hosts, listens) = (config.hosts.clone(), config.monitor.listen.is_some());
        let mut cluster = Cluster { hosts, process: config.process, sockets, watched: listens };
        if config.processes() == 1 {
            return Ok(Some(cluster));
        }
        let (own, hello) = (
            &config.hosts[config.process],
            Hello { process: config.process, terms: terms(config), listens },
        );
        let listener = TcpListener::bind(own)
            .and_then(|listener| listener.set_nonblocking(true).map(|()| listener));
        let listener = listener.map_err(|error| {
            Error::Failed(format!("cannot listen on {own}: {error}; check --hosts and --process"))
        })?;
        let (started, mut announced) = (Instant::now(), false);
        while let Some(absent) = (0..config.processes())
            .find(|other| *other != config.process && cluster.sockets[*other].is_none())
        {
            let socket = if absent < config.process {
                dial(&config.hosts[absent])
            } else {
                listener.accept().ok().map(|(socket, _)| socket)
            };
            // Whatever else connects, a health check say, is let go.
            if let Some((socket, theirs)) = socket.and_then(|socket| greet(socket, &hello).ok()) {
                cluster.admit(socket, &hello, &theirs)?;
                continue;
            }
            if control.is_stopping() {
                return Ok(None);
            }
            let whom = format!("process {absent} at {}", config.hosts[absent]);
            if started.elapsed() > PATIENCE {
                return Err(Error::Failed(format!(
                    "{whom} has not joined in {} s; start every process of --hosts",
                    PATIENCE.as_secs()
                )));
            }
            if started.elapsed() > Duration::from_secs(1)
                && !std::mem::replace(&mut announced, true)
            {
                tracing::info!("waiting for {whom}");
            }
            cluster.check()?;
            thread::sleep(Duration::from_millis(20));
        }
        Ok(Some(cluster))
    }

    fn admit(&mut self, socket: TcpStream, ours: &Hello, theirs: &Hello) -> Result<(), Error> {
        if let Some(((option, here), (_, there))) =
            ours.terms.iter().zip(&theirs.terms).find(|(ours, theirs)| ours != theirs)
        {
            let process = theirs.process;
            return Err(Error::Usage(format!(
                "{option} is {here} here, but {there} in process {process}; give every process the same"
            )));
        }
        match self.sockets.get_mut(theirs.process) {
            Some(slot @ None) if theirs.process != self.process => *slot = Some(socket),
            _ => {
                return Err(Error::Usage(format!(
                    "two processes claim --process {}; give each its own",
                    theirs.process
                )));
            }
        }
        self.watched |= theirs.listens;
        Ok(())
    }

    /// Whether any process has `--listen`. Its page shows the keys of them all.
    pub(super) fn is_watched(&self) -> bool {
        self.watched
    }

    fn lost(&self, process: usize) -> Error {
        Error::Failed(format!(
            "process {process} at {} has gone; see its log, and start every process again",
            self.hosts[process]
        ))
    }

    fn others(&self) -> impl Iterator<Item = (usize, &TcpStream)> {
        self.sockets
            .iter()
            .enumerate()
            .filter_map(|(process, socket)| Some((process, socket.as_ref()?)))
    }

    /// Fails if another process has gone.
    pub(super) fn check(&self) -> Result<(), Error> {
        self.others()
            .find(|(_, socket)| has_data(socket).is_err())
            .map_or(Ok(()), |(process, _)| Err(self.lost(process)))
    }

    pub(super) fn share(&mut self, plan: &Plan) -> Result<(), Error> {
        self.others()
            .try_for_each(|(process, socket)| send(socket, plan).map_err(|_| self.lost(process)))
    }

    /// Waits for process 0's plan. `None` if asked to stop first.
    pub(super) fn receive(&mut self, control: &Control) -> Result<Option<Plan>, Error> {
        let Some((_, socket)) = self.others().next() else { return Err(self.lost(0)) };
        while !has_data(socket).map_err(|_| self.lost(0))? {
            if control.is_stopping() {
                return Ok(None);
            }
            thread::sleep(Duration::from_millis(20));
        }
        receive(socket).map(Some).map_err(|_| self.lost(0))
    }

    pub(super) fn into_allocators(self, workers: usize) -> Result<Allocators, Error> {
        let failed = |cause: String| {
            Error::Failed(format!("cannot connect the workers: {cause}; start every process again"))
        };
        if self.sockets.len() == 1 {
            return timely::CommunicationConfig::Process(workers).try_build().map_err(failed);
        }
        let hooks = Hooks::default();
        let local =
            ProcessBuilder::new_typed_vector(workers, hooks.refill.clone(), hooks.spill.clone());
        let networked =
            initialize_networking_from_sockets(local, self.sockets, self.process, workers, hooks);
        let (builders, guard) = networked.map_err(|error| failed(error.to_string()))?;
        Ok((builders.into_iter().map(AllocatorBuilder::Tcp).collect(), Box::new(guard)))
    }
}

fn terms(config: &RunConfig) -> Vec<(String, String)> {
    // Processes may reach the same brokers, and the same files, by different names.
    let place = |endpoint: &foreflow_connectors::Endpoint| {
        endpoint.topics().map_or("a file".to_owned(), |topics| topics.names.join(","))
    };
    let terms = [
        ("the release", env!("CARGO_PKG_VERSION").to_owned()),
        ("the number of --hosts", config.hosts.len().to_string()),
        ("the input", place(&config.input.endpoint)),
        ("the output", place(&config.output.endpoint)),
        (
            "--rejects",
            config
                .output
                .rejects
                .as_ref()
                .map_or("not given".to_owned(), |(endpoint, _)| place(endpoint)),
        ),
        ("--format", format!("{:?}", config.output.format)),
        (
            "--model",
            format!("{} {:?}", config.model.name(), Vec::from_iter(config.model.parameters())),
        ),
        ("--horizon, --level, --min or --max", format!("{:?}", config.settings)),
        ("--corrections", config.input.timing.corrections.to_string()),
        ("--missing, --timezone, --date-order or --decimal", config.input.choices.meaning()),
        ("--lateness, --every, --aggregate or --fill", format!("{:?}", config.input.timing)),
        ("--name", config.name.clone()),
        ("--state", if config.state.is_some() { "given" } else { "not given" }.to_owned()),
        (
            "--guarantee",
            if config.exactly_once { "exactly-once" } else { "at-least-once" }.to_owned(),
        ),
        ("--until-end", config.until_end.to_string()),
        ("--key-ttl", format!("{:?}", config.key_ttl)),
    ];
    terms.map(|(option, value)| (option.to_owned(), value)).into()
}

fn dial(host: &str) -> Option<TcpStream> {
    host.to_socket_addrs()
        .ok()?
        .find_map(|address| TcpStream::connect_timeout(&address, Duration::from_secs(1)).ok())
}

fn greet(socket: TcpStream, hello: &Hello) -> io::Result<(TcpStream, Hello)> {
    socket.set_nonblocking(false)?;
    socket.set_nodelay(true)?;
    // A peer that is cut off sends no reset. These make its socket fail within about 15 s.
    let probes =
        TcpKeepalive::new().with_time(Duration::from_secs(5)).with_interval(Duration::from_secs(2));
    SockRef::from(&socket).set_tcp_keepalive(&probes)?;
    #[cfg(target_os = "linux")]
    SockRef::from(&socket).set_tcp_user_timeout(Some(Duration::from_secs(15)))?;
    socket.set_read_timeout(Some(Duration::from_secs(3)))?;
    send(&socket, hello)?;
    let theirs = receive(&socket)?;
    socket.set_read_timeout(None)?;
    Ok((socket, theirs))
}

/// Whether there is something to read. An error if the other end has closed.
fn has_data(socket: &TcpStream) -> io::Result<bool> {
    socket.set_nonblocking(true)?;
    let peeked = socket.peek(&mut [0]);
    socket.set_nonblocking(false)?;
    match peeked {
        Ok(0) => Err(ErrorKind::UnexpectedEof.into()),
        Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(false),
        other => other.map(|_| true),
    }
}

fn send(mut socket: &TcpStream, message: &impl Serialize) -> io::Result<()> {
    let body = serde_json::to_vec(message)?;
    socket.write_all(&[MAGIC, &(body.len() as u64).to_le_bytes(), &body[..]].concat())
}

fn receive<T: DeserializeOwned>(mut socket: &TcpStream) -> io::Result<T> {
    let (mut magic, mut length, mut body) = ([0; 8], [0; 8], Vec::new());
    socket.read_exact(&mut magic)?;
    if magic != *MAGIC {
        return Err(ErrorKind::InvalidData.into());
    }
    socket.read_exact(&mut length)?;
    socket.take(u64::from_le_bytes(length).min(MAX_MESSAGE)).read_to_end(&mut body)?;
    Ok(serde_json::from_slice(&body)?)
}
