//! Fetches a schema with those that it refers to, and reads messages by it.

use serde_json::Value;

use super::{Failure, Registry, avro, protobuf, unexpected};
use crate::Error;
use crate::message::{Field, Subject, json};

/// The most schemas that one may refer to, directly or not, and the most bytes of them all.
const MAX_REFERENCES: usize = 100;
const MAX_BYTES: usize = 4 << 20;

/// The schema that some messages were written with.
pub(super) enum Writer {
    Avro(Box<avro::Writer>),
    Protobuf(protobuf::Writer),
    /// A message of JSON Schema is plain JSON, and is read with no look at its schema.
    Json,
}

/// A schema that another refers to by this `name`.
pub(super) struct Reference {
    pub(super) name: String,
    pub(super) text: String,
}

impl Writer {
    pub(super) fn fields(
        &self,
        datum: &[u8],
        mut visit: &mut dyn FnMut(&str, Field<'_>),
    ) -> Result<(), String> {
        match self {
            Writer::Avro(writer) => writer.fields(datum, visit),
            Writer::Protobuf(writer) => writer.fields(datum, visit),
            Writer::Json => {
                let text = str::from_utf8(datum)
                    .map_err(|_| "this JSON message is not UTF-8; send it in UTF-8")?;
                match text.trim_ascii() {
                    object if object.starts_with('{') => json::fields(object, &mut visit),
                    other => json::fields(&format!("{{\"value\":{other}}}"), &mut visit),
                }
            }
        }
    }
}

/// The schemas that have been fetched for one, each after those that it needs.
#[derive(Default)]
struct Fetched {
    references: Vec<Reference>,
    /// The subject and version of each that has been begun.
    begun: Vec<(String, String)>,
    bytes: usize,
}

/// Why fetching a schema has stopped.
enum Stop {
    Fatal(Error),
    Passing(Failure),
    /// The schema cannot be used, for this cause.
    Unusable(String),
}

impl Registry {
    /// The schema with this `id`, or why it cannot be used.
    ///
    /// The subject tells the registry which context the id is from. Some registries look only in
    /// that subject, and a schema may be registered under its record's name, so it is also left out.
    pub(super) fn fetch(
        &self,
        id: u32,
        subject: Subject<'_>,
    ) -> Result<Result<Result<Writer, String>, Failure>, Error> {
        let part = if subject.is_key { "key" } else { "value" };
        let by_subject =
            (!subject.topic.is_empty()).then(|| format!("?subject={}-{part}", subject.topic));
        let mut answer = Err(Stop::Passing(Failure::Missing));
        for query in by_subject.into_iter().chain([String::new()]) {
            if matches!(answer, Err(Stop::Passing(Failure::Missing))) {
                answer = self.get(&format!("schemas/ids/{id}{query}"));
            }
        }
        match answer.and_then(|answer| self.writer(&answer)) {
            Ok(writer) => Ok(Ok(Ok(writer))),
            Err(Stop::Unusable(cause)) => {
                let cause = cause[..cause.floor_char_boundary(200)].escape_debug();
                Ok(Ok(Err(format!(
                    "schema {id} cannot be used ({cause}); register one that can, with its references"
                ))))
            }
            Err(Stop::Passing(failure)) => Ok(Err(failure)),
            Err(Stop::Fatal(error)) => Err(error),
        }
    }

    /// An answer that holds a schema.
    fn get(&self, path: &str) -> Result<Value, Stop> {
        match self.ask(path, None).map_err(Stop::Fatal)?.map_err(Stop::Passing)? {
            (200, answer) if answer["schema"].is_string() => Ok(answer),
            (status, _) => Err(Stop::Passing(unexpected(status))),
        }
    }

    fn writer(&self, answer: &Value) -> Result<Writer, Stop> {
        let (text, mut fetched) =
            (answer["schema"].as_str().unwrap_or_default(), Fetched::default());
        let kind = answer["schemaType"].as_str().unwrap_or("AVRO");
        if kind != "JSON" {
            self.follow(answer, &mut fetched)?;
        }
        let writer = match kind {
            "AVRO" => {
                avro::Writer::new(text, &fetched.references).map(|it| Writer::Avro(Box::new(it)))
            }
            "PROTOBUF" => protobuf::Writer::new(text, &fetched.references).map(Writer::Protobuf),
            "JSON" => Ok(Writer::Json),
            other => Err(format!("its type is {other}, and not Avro, Protobuf or JSON Schema")),
        };
        writer.map_err(Stop::Unusable)
    }

    /// Fetches what the schema in an `answer` refers to.
    fn follow(&self, answer: &Value, fetched: &mut Fetched) -> Result<(), Stop> {
        fetched.bytes += answer["schema"].as_str().map_or(0, str::len);
        if fetched.bytes > MAX_BYTES {
            return Err(Stop::Unusable("with its references it is over 4 MiB long".to_owned()));
        }
        for reference in answer["references"].as_array().into_iter().flatten() {
            let [name, subject] =
                ["name", "subject"].map(|it| reference[it].as_str().unwrap_or_default());
            let version =
                reference["version"].as_u64().map_or("latest".to_owned(), |it| it.to_string());
            let place = (subject.to_owned(), version);
            if fetched.begun.contains(&place) {
                continue;
            } else if fetched.begun.len() == MAX_REFERENCES {
                return Err(Stop::Unusable(format!("it has over {MAX_REFERENCES} references")));
            }
            let subject =
                percent_encoding::utf8_percent_encode(subject, percent_encoding::NON_ALPHANUMERIC);
            let inner =
                self.get(&format!("subjects/{subject}/versions/{}?deleted=true", place.1))?;
            fetched.begun.push(place);
            self.follow(&inner, fetched)?;
            let text = inner["schema"].as_str().unwrap_or_default().to_owned();
            fetched.references.push(Reference { name: name.to_owned(), text });
        }
        Ok(())
    }
}
