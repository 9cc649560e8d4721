//! A mock of a Confluent Schema Registry.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use serde_json::{Value, json};

pub struct Registry {
    pub url: String,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    /// The default context's, under the ids from 1. Each is an answer, with its subject if it has one.
    schemas: Vec<Value>,
    /// Each subject that is in a context of its own, and the schema that has the id 1 there.
    contexts: Vec<(String, Value)>,
    /// The next answers, from the last, whatever is asked.
    wrong: Vec<(u16, Value)>,
}

impl Registry {
    pub const CREDENTIALS: &str = "FOREFLOW_REGISTRY_CREDENTIALS=reader:hush";

    pub fn start(schemas: &[Value]) -> Registry {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let schemas = schemas.iter().map(|schema| json!({"schema": schema.to_string()})).collect();
        let state = Arc::new(Mutex::new(State { schemas, ..State::default() }));
        let shared = state.clone();
        std::thread::spawn(move || {
            listener.incoming().for_each(|client| shared.lock().unwrap().answer(&client.unwrap()))
        });
        Registry { url, state }
    }

    /// Adds a schema under the next id.
    pub fn add(&self, schema: &Value) {
        self.add_answer(json!({"schema": schema.to_string()}));
    }

    /// Adds a `schema` with its `schemaType`, `references` and `subject`, under the next id.
    pub fn add_answer(&self, answer: Value) {
        self.state.lock().unwrap().schemas.push(answer);
    }

    pub fn add_context(&self, subject: &str, schema: &Value) {
        self.state
            .lock()
            .unwrap()
            .contexts
            .push((subject.to_owned(), json!({"schema": schema.to_string()})));
    }

    /// Gives the next `times` requests this status and error code.
    pub fn fail(&self, times: usize, status: u16, code: u32) {
        self.state.lock().unwrap().wrong = vec![(status, json!({"error_code": code})); times];
    }
}

impl State {
    fn answer(&mut self, mut client: &TcpStream) {
        let mut reader = BufReader::new(client);
        let head = Vec::from_iter(
            reader.by_ref().lines().map(Result::unwrap).take_while(|line| !line.is_empty()),
        );
        let header = |name: &str| {
            let mut headers = head.iter().filter_map(|line| line.split_once(": "));
            headers.find(|(own, _)| own.eq_ignore_ascii_case(name)).map(|(_, value)| value)
        };
        let mut body =
            vec![0; header("content-length").map_or(0, |length| length.parse().unwrap())];
        reader.read_exact(&mut body).unwrap();
        let (status, answer) = match header("authorization") {
            Some("Basic cmVhZGVyOmh1c2g=") => {
                self.wrong.pop().unwrap_or_else(|| self.route(&head[0], &body))
            }
            _ => (401, json!({"error_code": 401})),
        };
        let length = answer.to_string().len();
        write!(
            client,
            "HTTP/1.1 {status} -\r\nContent-Length: {length}\r\nConnection: close\r\n\r\n{answer}"
        )
        .unwrap();
    }

    fn route(&mut self, request: &str, body: &[u8]) -> (u16, Value) {
        match Vec::from_iter(request.split([' ', '/', '?']))[..] {
            ["POST", _, "subjects", subject, next, ..] => {
                let mut answer: Value = serde_json::from_slice(body).unwrap();
                answer["subject"] = decoded(subject).into();
                let is_same =
                    |known: &&Value| ["subject", "schema"].iter().all(|it| known[it] == answer[it]);
                if let Some(known) = self.schemas.iter().find(is_same) {
                    return (200, known.clone());
                } else if next != "versions" {
                    return (404, json!({"error_code": 40403, "message": "no such schema"}));
                }
                (answer["id"], answer["version"]) = ((self.schemas.len() + 1).into(), 1.into());
                self.schemas.push(answer.clone());
                (200, answer)
            }
            ["GET", _, "subjects", subject, "versions", "1", ..] => {
                match self.schemas.iter().find(|known| known["subject"] == *decoded(subject)) {
                    Some(answer) => (200, answer.clone()),
                    None => (404, json!({"error_code": 40401, "message": "no such subject"})),
                }
            }
            ["GET", _, "schemas", "ids", id, query, ..] => {
                let mut contexts = self.contexts.iter();
                let own = contexts
                    .find(|(subject, _)| id == "1" && query == format!("subject={subject}"));
                let default = self.schemas.get(id.parse::<usize>().unwrap().wrapping_sub(1));
                match own.map(|(_, schema)| schema).or(default) {
                    Some(answer) => (200, answer.clone()),
                    None => (404, json!({"error_code": 40403, "message": "no such schema"})),
                }
            }
            _ => (404, json!({"error_code": 404, "message": "no such route"})),
        }
    }
}

/// A part of a URL with its ASCII escapes undone.
fn decoded(text: &str) -> String {
    let (first, rest) = text.split_once('%').unwrap_or((text, ""));
    let piece =
        |it: &str| format!("{}{}", char::from(u8::from_str_radix(&it[..2], 16).unwrap()), &it[2..]);
    first.to_owned() + &String::from_iter(rest.split_terminator('%').map(piece))
}
