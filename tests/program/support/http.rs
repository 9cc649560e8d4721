//! A plain client of `--listen`.

use std::collections::BTreeMap;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::ops::Range;

use serde_json::{Value, json};

use super::{Place, Running, reading, wait_for};

/// A run that listens.
pub struct Served {
    pub running: Running,
    pub address: String,
    /// The `Authorization` header of its requests.
    pub authorization: Option<String>,
}

pub struct Reply {
    pub status: u16,
    pub head: String,
    pub body: String,
}

/// One field of each item of a `list`.
pub fn column(list: &Value, field: &str) -> Vec<Value> {
    list.as_array().unwrap().iter().map(|item| item[field].clone()).collect()
}

/// The records of two disks: `flat`, and `full`, which reaches 90 at step 160.
pub fn disks(steps: Range<usize>) -> String {
    let both = steps.flat_map(|time| {
        let noise = reading(0, time) / 50.0;
        [("flat", 30.0 + noise), ("full", 9.6 + 0.5 * time as f64 + noise)]
            .map(|(key, disk)| format!("{}\n", json!({"time": time, "key": key, "disk": disk})))
    });
    both.collect()
}

impl Served {
    /// Starts the program with `--listen` on a port that the system picks.
    pub fn start(place: &Place, arguments: &str) -> Served {
        Served::new(place.start(&format!("{arguments} --listen 0")))
    }

    pub fn new(mut running: Running) -> Served {
        running.until_logged("/\n");
        let address = running.stderr().split('/').nth(2).unwrap().to_owned();
        Served { running, address, authorization: None }
    }

    /// Writes to its stdin.
    pub fn feed(&mut self, text: &str) {
        self.running.child.stdin.as_mut().unwrap().write_all(text.as_bytes()).unwrap();
    }

    /// The reply to a request, which is given whole.
    pub fn send(&self, request: &str) -> Reply {
        let (mut socket, mut text) = (TcpStream::connect(&self.address).unwrap(), String::new());
        socket.write_all(request.as_bytes()).unwrap();
        socket.read_to_string(&mut text).unwrap();
        let (head, body) = text.split_once("\r\n\r\n").unwrap();
        Reply { status: head[9..12].parse().unwrap(), head: head.to_owned(), body: body.to_owned() }
    }

    pub fn get(&self, path: &str) -> Reply {
        let login = self.authorization.iter().map(|it| format!("Authorization: {it}\r\n"));
        let login = String::from_iter(login);
        self.send(&format!("GET {path} HTTP/1.1\r\nHost: {}\r\n{login}\r\n", self.address))
    }

    /// Waits until `path` gives this status, with the `phrase` in its body.
    #[track_caller]
    pub fn until(&self, path: &str, status: u16, phrase: &str) {
        wait_for(&format!("{status} {phrase} from {path}"), || {
            let reply = self.get(path);
            reply.status == status && reply.body.contains(phrase)
        });
    }

    /// The JSON at `path`, once the workers answer.
    #[track_caller]
    pub fn json(&self, path: &str) -> Value {
        let mut reply = None;
        wait_for(path, || reply.insert(self.get(path)).status != 503);
        let Reply { status, body, .. } = reply.unwrap();
        assert_eq!(status, 200, "{body}");
        serde_json::from_str(&body).unwrap()
    }

    pub fn metrics(&self) -> BTreeMap<String, f64> {
        self.samples("/metrics")
    }

    /// Each series at `path` by its name and labels, less the prefix that all have.
    pub fn samples(&self, path: &str) -> BTreeMap<String, f64> {
        let body = self.get(path).body;
        let samples = body.lines().filter(|line| !line.starts_with('#')).map(|line| {
            let (name, value) = line.strip_prefix("foreflow_").unwrap().rsplit_once(' ').unwrap();
            (name.to_owned(), value.parse().unwrap())
        });
        samples.collect()
    }

    #[track_caller]
    pub fn until_metric(&self, name: &str, wanted: f64) {
        wait_for(&format!("{name} to be {wanted}"), || {
            self.metrics().get(name).is_some_and(|value| (value - wanted).abs() < 1e-9)
        });
    }
}
