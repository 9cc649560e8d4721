//! The HTTP/1.1 server: hyper on one thread, with one request a connection.
//!
//! A slow client holds a socket and no thread. At the connection limit, a new connection closes the
//! oldest, so clients that stall cannot keep a health check out.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::pin::pin;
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
use tokio_io_timeout::TimeoutStream;

const MAX_CONNECTIONS: usize = 64;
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

async fn accept<F: Future<Output = Response> + Send + 'static>(
    listener: TcpListener,
    handle: impl Fn(Request) -> F + Clone + Send + Sync + 'static,
) {
    let mut open: VecDeque<JoinHandle<_>> = VecDeque::new();
    loop {
        let Ok((socket, _)) = listener.accept().await else {
            // The likely cause is a lack of file descriptors, which ends as connections close.
            tokio::time::sleep(Duration::from_millis(50)).await;
            continue;
        };
        open.retain(|connection| !connection.is_finished());
        if open.len() >= MAX_CONNECTIONS {
            open.pop_front().inspect(|oldest| oldest.abort());
        }
        open.push_back(tokio::spawn(serve(socket, handle.clone())));
        // A burst of connections must not close one that has had no turn yet.
        tokio::task::yield_now().await;
    }
}

async fn serve<F: Future<Output = Response>>(
    socket: TcpStream,
    handle: impl Fn(Request) -> F,
) -> io::Result<u64> {
    let mut socket = TimeoutStream::new(socket);
    socket.set_read_timeout(Some(IO_TIMEOUT));
    socket.set_write_timeout(Some(IO_TIMEOUT));
    let mut socket = pin!(socket);
    let service = service_fn(|request: Request| async {
        Ok::<_, Infallible>(match *request.method() {
            Method::GET | Method::HEAD => handle(request).await,
            _ => text(StatusCode::METHOD_NOT_ALLOWED, "everything here is read-only; use GET"),
        })
    });
    let mut http = http1::Builder::new();
    http.keep_alive(false).half_close(true).title_case_headers(true).max_header_size(MAX_REQUEST);
    // hyper itself answers a malformed request with 400, and one that is too large with 431.
    http.serve_connection(TokioIo::new(&mut socket), service).await.ok();
    // Closing with bytes unread would reset the connection, and the client could lose the response.
    socket.shutdown().await?;
    tokio::io::copy(&mut socket.take(4 * MAX_REQUEST as u64), &mut tokio::io::sink()).await
}
