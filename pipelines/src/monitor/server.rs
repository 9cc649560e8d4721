//! A small HTTP/1.1 server: one request a connection, and a thread for each.
//!
//! When all its places are taken, a new connection displaces the oldest. So clients that stall
//! hold a bounded number of threads, and cannot keep a health check out.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Weak};
use std::thread;
use std::time::Duration;

use foreflow_connectors::Error;

const MAX_CONNECTIONS: usize = 64;
/// The most bytes in a request. Browsers send every cookie that any port of the host has set.
const MAX_REQUEST: usize = 32 * 1024;
/// How long a client may leave a read or a write waiting.
const PATIENCE: Duration = Duration::from_secs(10);

/// The page may load its own files and nothing else, and may not be framed.
const HEADERS: &str = "Content-Security-Policy: default-src 'none'; script-src 'self'; \
    style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'\r\n\
    Cross-Origin-Resource-Policy: same-origin\r\n\
    X-Content-Type-Options: nosniff\r\n\
    Referrer-Policy: no-referrer\r\n\
    Cache-Control: no-store\r\n\
    Allow: GET, HEAD\r\n\
    Connection: close\r\n";

/// A GET or a HEAD.
pub(super) struct Request<'a> {
    pub(super) path: &'a str,
    pub(super) query: &'a str,
    /// Empty if it names none.
    pub(super) host: &'a str,
}

pub(super) struct Response {
    /// The code and its phrase.
    pub(super) status: &'static str,
    pub(super) content_type: &'static str,
    pub(super) body: Cow<'static, str>,
}

impl Response {
    pub(super) fn text(status: &'static str, line: &str) -> Response {
        let body = format!("{line}\n").into();
        Response { status, content_type: "text/plain; charset=utf-8", body }
    }
}

/// Listens on `address`, and has `answer` answer each request, for as long as the process lives.
pub(super) fn start(
    address: &str,
    answer: impl Fn(&Request<'_>) -> Response + Send + Sync + 'static,
) -> Result<(), Error> {
    let bound =
        TcpListener::bind(address).and_then(|listener| Ok((listener.local_addr()?, listener)));
    let (own, listener) = bound.map_err(|error| {
        Error::Failed(format!("cannot listen on {address}: {error}; give --listen another address"))
    })?;
    tracing::info!("serving the live page at http://{own}/");
    let answer = Arc::new(answer);
    thread::spawn(move || {
        let mut open: VecDeque<Weak<TcpStream>> = VecDeque::new();
        for socket in listener.incoming() {
            let Ok(socket) = socket.map(Arc::new) else {
                // Out of file descriptors, most likely, which closing connections will mend.
                thread::sleep(Duration::from_millis(50));
                continue;
            };
            open.retain(|socket| socket.strong_count() > 0);
            if open.len() >= MAX_CONNECTIONS
                && let Some(oldest) = open.pop_front().and_then(|oldest| oldest.upgrade())
            {
                oldest.shutdown(Shutdown::Both).ok();
            }
            open.push_back(Arc::downgrade(&socket));
            let answer = answer.clone();
            // A connection that fails, or gets no thread, is its client's to try again.
            thread::Builder::new().spawn(move || converse(&socket, &*answer).ok()).ok();
        }
    });
    Ok(())
}

fn converse(mut socket: &TcpStream, answer: &impl Fn(&Request<'_>) -> Response) -> io::Result<()> {
    socket.set_read_timeout(Some(PATIENCE))?;
    socket.set_write_timeout(Some(PATIENCE))?;
    let (mut bytes, mut length) = (vec![0; MAX_REQUEST], 0);
    let Response { status, content_type, body } = loop {
        match socket.read(&mut bytes[length..])? {
            0 => return Ok(()),
            more => length += more,
        }
        if let Some(response) = respond(&bytes[..length], answer) {
            break response;
        }
    };
    let head = format!(
        "HTTP/1.1 {status}\r\nContent-Type: {content_type}\r\nContent-Length: {}\r\n{HEADERS}\r\n",
        body.len()
    );
    let body = if bytes.starts_with(b"HEAD ") { "" } else { &body };
    socket.write_all((head + body).as_bytes())?;
    // Closing with bytes unread would reset the connection, and the client could lose the answer.
    socket.shutdown(Shutdown::Write)?;
    io::copy(&mut socket.take(4 * MAX_REQUEST as u64), &mut io::sink()).map(drop)
}

/// None if `bytes` are only the start of a request.
fn respond(bytes: &[u8], answer: &impl Fn(&Request<'_>) -> Response) -> Option<Response> {
    let mut headers = [httparse::EMPTY_HEADER; 100];
    let mut request = httparse::Request::new(&mut headers);
    Some(match request.parse(bytes) {
        Ok(httparse::Status::Partial) if bytes.len() < MAX_REQUEST => return None,
        Ok(httparse::Status::Partial) | Err(httparse::Error::TooManyHeaders) => Response::text(
            "431 Request Header Fields Too Large",
            "the request is too large; send up to 32 KiB, in up to 100 headers",
        ),
        Err(error) => Response::text("400 Bad Request", &format!("{error}; speak plain HTTP/1.1")),
        Ok(_) if !matches!(request.method, Some("GET" | "HEAD")) => {
            Response::text("405 Method Not Allowed", "everything here is read-only; use GET")
        }
        Ok(_) => {
            let target = request.path.unwrap_or_default();
            let (path, query) = target.split_once('?').unwrap_or((target, ""));
            let host = request.headers.iter().find(|h| h.name.eq_ignore_ascii_case("host"));
            let host = String::from_utf8_lossy(host.map_or(&[], |header| header.value));
            answer(&Request { path, query, host: &host })
        }
    })
}
