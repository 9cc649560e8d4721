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

use super::options::Options;
use super::plan::Plan;
use super::status::Handle;

/// How long the processes wait for each other to start.
const JOIN_TIMEOUT: Duration = Duration::from_secs(120);
const MAGIC: &[u8; 8] = b"FOREFLOW";
const MAX_MESSAGE: u64 = 1 << 30;

type Allocators = (Vec<AllocatorBuilder>, Box<dyn Any + Send>);

#[derive(Serialize, Deserialize)]
struct Hello {
    process: usize,
    /// The options that every process must share, each with its value.
    settings: Vec<(String, String)>,
    monitored: bool,
}

pub(super) struct Cluster {
    hosts: Vec<String>,
    process: usize,
    /// One for each other process.
    sockets: Vec<Option<TcpStream>>,
    monitored: bool,
}

impl Cluster {
    /// Connects to the earlier processes, and accepts the later ones. `None` if asked to stop first.
    pub(super) fn join(options: &Options, handle: &Handle) -> Result<Option<Cluster>, Error> {
        let sockets = (0..options.processes()).map(|_| None).collect();
        let (hosts, monitored) = (options.hosts.clone(), options.monitored);
        let mut cluster = Cluster { hosts, process: options.process, sockets, monitored };
        if options.processes() == 1 {
            return Ok(Some(cluster));
        }
        let (own, hello) = (
            &options.hosts[options.process],
            Hello { process: options.process, settings: settings(options), monitored },
        );
        let listener = TcpListener::bind(own)
            .and_then(|listener| listener.set_nonblocking(true).map(|()| listener));
        let listener = listener.map_err(|error| {
            Error::Failed(format!("cannot listen on {own}: {error}; check --hosts and --process"))
        })?;
        let (started, mut announced) = (Instant::now(), false);
        while let Some(absent) = (0..options.processes())
            .find(|other| *other != options.process && cluster.sockets[*other].is_none())
        {
            let socket = if absent < options.process {
                dial(&options.hosts[absent])
            } else {
                listener.accept().ok().map(|(socket, _)| socket)
            };
            // Whatever else connects, a health check say, is let go.
            if let Some((socket, theirs)) = socket.and_then(|socket| greet(socket, &hello).ok()) {
                cluster.admit(socket, &hello, &theirs)?;
                continue;
            }
            if handle.is_stopping() {
                return Ok(None);
            }
            let whom = format!("process {absent} at {}", options.hosts[absent]);
            if started.elapsed() > JOIN_TIMEOUT {
                return Err(Error::Failed(format!(
                    "{whom} has not joined in {} s; start every process of --hosts",
                    JOIN_TIMEOUT.as_secs()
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
            ours.settings.iter().zip(&theirs.settings).find(|(ours, theirs)| ours != theirs)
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
        self.monitored |= theirs.monitored;
        Ok(())
    }

    /// Whether any process is monitored.
    pub(super) fn is_monitored(&self) -> bool {
        self.monitored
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

    pub(super) fn share(&self, plan: &Plan) -> Result<(), Error> {
        self.others()
            .try_for_each(|(process, socket)| send(socket, plan).map_err(|_| self.lost(process)))
    }

    /// Waits for process 0's plan. `None` if asked to stop first.
    pub(super) fn receive(&self, handle: &Handle) -> Result<Option<Plan>, Error> {
        let Some((_, socket)) = self.others().next() else { return Err(self.lost(0)) };
        while !has_data(socket).map_err(|_| self.lost(0))? {
            if handle.is_stopping() {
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

fn settings(options: &Options) -> Vec<(String, String)> {
    let own = [
        ("the release", env!("CARGO_PKG_VERSION")),
        ("the number of --hosts", &options.hosts.len().to_string()),
    ];
    let last = [
        ("--name", &*options.name),
        ("--state", if options.state.is_some() { "given" } else { "not given" }),
        ("--guarantee", if options.exactly_once { "exactly-once" } else { "at-least-once" }),
    ];
    let given = options.shared_settings.iter().map(|(name, value)| (&**name, &**value));
    let all = own.into_iter().chain(given).chain(last);
    all.map(|(name, value)| (name.to_owned(), value.to_owned())).collect()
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
