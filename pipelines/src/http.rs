//! The HTTP/1.1 server: hyper on one thread, with one request a connection.
//!
//! A slow client holds a socket and no thread. At the connection limit, a new connection closes the
//! oldest, so clients that stall cannot keep a health check out. Connections are accepted at a
//! limited rate, so clients that never pause cannot take a core from the workers.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;
use std::{io, net, thread};

use foreflow_connectors::Error;
use hyper::body::Incoming;
use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, StatusCode};
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::oneshot;
use tokio::task::JoinHandle;
use tokio::time::Instant;
use tokio_io_timeout::TimeoutStream;

const MAX_CONNECTIONS: usize = 512;
/// The most bytes in the responses of all open connections.
const MAX_UNREAD: usize = 64 << 20;
/// The mean time between accepted connections, at its least.
const ACCEPT_EVERY: Duration = Duration::from_millis(1);
/// How far accepting may run ahead of that pace, and how long it then pauses.
const ACCEPT_BURST: Duration = Duration::from_millis(100);
const ACCEPT_PAUSE: Duration = Duration::from_millis(20);
/// The connections that may wait to be accepted.
const BACKLOG: i32 = 1024;
/// The most bytes in a request. Browsers send every cookie that any port of the host has set.
const MAX_REQUEST: usize = 32 * 1024;
/// How long a client may leave a read or a write waiting.
const IO_TIMEOUT: Duration = Duration::from_secs(10);

/// The page may load its own files and nothing else, and may not be framed.
const HEADERS: [(&str, &str); 6] = [
    (
        "content-security-policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
         connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    ),
    ("cross-origin-resource-policy", "same-origin"),
    ("x-content-type-options", "nosniff"),
    ("referrer-policy", "no-referrer"),
    ("cache-control", "no-store"),
    ("allow", "GET, HEAD"),
];

pub(crate) type Request = hyper::Request<Incoming>;
pub(crate) type Response = hyper::Response<String>;

/// A response with status 200.
pub(crate) fn content(content_type: &'static str, body: String) -> Response {
    let mut response = Response::new(body);
    for (name, value) in HEADERS.into_iter().chain([(CONTENT_TYPE.as_str(), content_type)]) {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

/// A response of one line of text.
pub(crate) fn text(status: StatusCode, line: &str) -> Response {
    let mut response = content("text/plain; charset=utf-8", format!("{line}\n"));
    *response.status_mut() = status;
    response
}

/// An error in JSON: a `code` for programs, and a `message` with the cause and the way out.
pub(crate) fn error(status: StatusCode, code: &str, message: &str) -> Response {
    let body = serde_json::json!({"error": {"code": code, "message": message}});
    let mut response = content("application/json", format!("{body}\n"));
    *response.status_mut() = status;
    response
}

/// The answer of a health check that has found this `fault`, if any.
pub(crate) fn check(fault: Option<String>) -> Response {
    fault.map_or(text(StatusCode::OK, "ok"), |fault| text(StatusCode::SERVICE_UNAVAILABLE, &fault))
}

/// A server, which runs until this is dropped.
pub(crate) struct Server(Option<(oneshot::Sender<()>, thread::JoinHandle<()>)>);

impl Drop for Server {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.0.take() {
            drop(stop);
            thread.join().ok();
        }
    }
}

/// Serves `what` on `address`. `handle` gets each GET and HEAD, and must not block.
pub(crate) fn start<F: Future<Output = Response> + Send + 'static>(
    address: &str,
    what: &str,
    handle: impl Fn(Request) -> F + Clone + Send + Sync + 'static,
) -> Result<Server, Error> {
    let listen = || -> io::Result<Server> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let (_context, listener) = (runtime.enter(), net::TcpListener::bind(address)?);
        listener.set_nonblocking(true)?;
        socket2::SockRef::from(&listener).listen(BACKLOG)?;
        tracing::info!("serving {what} at http://{}/", listener.local_addr()?);
        runtime.spawn(accept(TcpListener::from_std(listener)?, handle));
        let (stop, stopped) = oneshot::channel();
        let serve = move || _ = runtime.block_on(stopped);
        Ok(Server(Some((stop, thread::Builder::new().name("http".into()).spawn(serve)?))))
    };
    listen().map_err(|error| {
        Error::Failed(format!("cannot listen on {address}: {error}; give --listen another address"))
    })
}

/// The most open connections. Half of the process's file descriptors are left for the stream.
fn connection_limit() -> usize {
    #[cfg(unix)]
    if let Ok((descriptors, _)) = rlimit::Resource::NOFILE.get() {
        return (descriptors / 2).clamp(1, MAX_CONNECTIONS as u64) as usize;
    }
    MAX_CONNECTIONS
}

struct Connection {
    task: JoinHandle<io::Result<u64>>,
    /// The bytes in its response, once it has one.
    size: Arc<AtomicUsize>,
}

/// Closes connections until one more fits: the oldest, or those with the largest responses.
fn make_room(open: &mut VecDeque<Connection>, limit: usize) {
    open.retain(|connection| !connection.task.is_finished());
    if open.len() >= limit {
        open.pop_front().inspect(|oldest| oldest.task.abort());
    }
    let size = |connection: &Connection| connection.size.load(Ordering::Relaxed);
    while open.iter().map(size).sum::<usize>() > MAX_UNREAD {
        // Of those of about one size, the oldest is the least likely to be read.
        let largest = (0..open.len()).rev().max_by_key(|at| size(&open[*at]).checked_ilog2());
        largest.and_then(|at| open.remove(at)).inspect(|largest| largest.task.abort());
    }
}

async fn accept<F: Future<Output = Response> + Send + 'static>(
    listener: TcpListener,
    handle: impl Fn(Request) -> F + Clone + Send + Sync + 'static,
) {
    let (mut open, limit, mut due) = (VecDeque::new(), connection_limit(), Instant::now());
    loop {
        let Ok((socket, _)) = listener.accept().await else {
            // The likely cause is a lack of file descriptors, which ends as connections close.
            tokio::time::sleep(Duration::from_millis(50)).await;
            continue;
        };
        make_room(&mut open, limit);
        let size = Arc::<AtomicUsize>::default();
        let task = tokio::spawn(serve(socket, handle.clone(), size.clone()));
        open.push_back(Connection { task, size });
        let now = Instant::now();
        due = due.max(now) + ACCEPT_EVERY;
        if due > now + ACCEPT_BURST {
            tokio::time::sleep(ACCEPT_PAUSE).await;
        }
        // A burst of connections must not close one that has had no turn yet.
        tokio::task::yield_now().await;
    }
}

async fn serve<F: Future<Output = Response>>(
    socket: TcpStream,
    handle: impl Fn(Request) -> F,
    size: Arc<AtomicUsize>,
) -> io::Result<u64> {
    let mut socket = TimeoutStream::new(socket);
    socket.set_read_timeout(Some(IO_TIMEOUT));
    socket.set_write_timeout(Some(IO_TIMEOUT));
    let mut socket = pin!(socket);
    let service = service_fn(|request: Request| async {
        let response = match *request.method() {
            Method::GET | Method::HEAD => handle(request).await,
            _ => error(
                StatusCode::METHOD_NOT_ALLOWED,
                "read_only",
                "everything here is read-only; use GET",
            ),
        };
        size.store(response.body().len(), Ordering::Relaxed);
        Ok::<_, Infallible>(response)
    });
    let mut http = http1::Builder::new();
    http.keep_alive(false).half_close(true).title_case_headers(true).max_header_size(MAX_REQUEST);
    // hyper itself answers a malformed request with 400, and one that is too large with 431.
    http.serve_connection(TokioIo::new(&mut socket), service).await.ok();
    // Closing with bytes unread would reset the connection, and the client could lose the response.
    socket.shutdown().await?;
    tokio::io::copy(&mut socket.take(4 * MAX_REQUEST as u64), &mut tokio::io::sink()).await
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unread_responses_are_closed_from_the_largest_and_oldest_until_they_fit() {
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        let connection = |mebibytes: usize| Connection {
            task: runtime.spawn(std::future::pending()),
            size: Arc::new(AtomicUsize::new(mebibytes << 20)),
        };
        let mut open = VecDeque::from([0, 1, 20, 21, 40, 22, 18].map(connection));
        let first = open[4].task.abort_handle();
        make_room(&mut open, MAX_CONNECTIONS);
        let left = open.iter().map(|connection| connection.size.load(Ordering::Relaxed) >> 20);
        assert_eq!(Vec::from_iter(left), [0, 1, 21, 22, 18]);
        runtime.block_on(tokio::task::yield_now());
        assert!(first.is_finished() && !open[0].task.is_finished());
    }
}
