//! Where records come from and go to.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use foreflow_operators::Origin;

use crate::{Error, Members, Offsets};

/// What the position of a record in a file counts.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Unit {
    #[default]
    Line,
    /// An item of JSON, or one value of a line that holds a series.
    Item,
    Row,
}

impl Unit {
    /// The source number of the records of an only file, which is number 0, or of one of several.
    pub(crate) fn source(self, number: usize) -> u64 {
        (number as u64) << 2 | self as u64
    }

    pub(crate) fn of(source: u64) -> Unit {
        [Unit::Line, Unit::Item, Unit::Row, Unit::Line][source as usize & 3]
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Unit::Line => "line",
            Unit::Item => "item",
            Unit::Row => "row",
        }
    }
}

/// A file, a standard stream, or Kafka topics.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Endpoint {
    /// A path.
    File(PathBuf),
    /// Several files that are read in turn.
    Files(Arc<Members>),
    /// Standard input or output, written `-`.
    Standard,
    /// `kafka://HOST:PORT[,HOST:PORT]/TOPIC[,TOPIC]`.
    Kafka(Topics),
}

/// Topics on one Kafka cluster.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Topics {
    /// The bootstrap servers, with commas between.
    pub brokers: String,
    /// The names, sorted, each once.
    pub names: Vec<String>,
}

/// Where to start in a partition.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StartFrom {
    /// At the oldest message.
    Earliest,
    /// After the newest.
    Latest,
    /// At the first whose timestamp is no earlier than this, in milliseconds.
    At(i64),
}

/// The offsets that a partition holds.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    /// The first.
    pub low: i64,
    /// The last stable offset, which is one past the last that can be read.
    pub high: i64,
}

impl Endpoint {
    /// Reads an endpoint as users write it.
    ///
    /// # Errors
    /// If it is a URL of another kind, or a Kafka URL with a part missing.
    pub fn parse(text: &str) -> Result<Endpoint, Error> {
        const FORM: &str = "write a path, `-`, or kafka://HOST:PORT/TOPIC";
        let refuse = |cause: &str| Err(Error::Usage(format!("{cause}; {FORM}")));
        let address = match text.split_once("://") {
            None if text == "-" => return Ok(Endpoint::Standard),
            None if text.is_empty() => return refuse("an input or output is empty"),
            None => return Ok(Endpoint::File(text.into())),
            Some(("kafka", address)) => address,
            Some((scheme, _)) => return refuse(&format!("{scheme}:// is not supported")),
        };
        if address.contains('@') {
            return refuse("a Kafka URL cannot hold credentials, which go in -X properties");
        }
        let (brokers, names) = address.split_once('/').unwrap_or((address, ""));
        if brokers.is_empty() || names.is_empty() {
            return refuse(&format!("{text} lacks a broker or a topic"));
        }
        let mut names: Vec<String> = names.split(',').map(str::to_owned).collect();
        if let Some(name) = names.iter().find(|name| !Topics::is_legal(name)) {
            return Err(Error::Usage(format!(
                "`{name}` cannot name a topic; use up to 249 letters, digits, `.`, `_` and `-`"
            )));
        }
        names.sort();
        names.dedup();
        Ok(Endpoint::Kafka(Topics { brokers: brokers.to_owned(), names }))
    }

    /// The topics, if this is Kafka.
    pub fn topics(&self) -> Option<&Topics> {
        match self {
            Endpoint::Kafka(topics) => Some(topics),
            _ => None,
        }
    }

    /// Where in this input a record was read, in words.
    pub fn place(&self, origin: Origin) -> String {
        match self.topics().map(|topics| topics.partition(origin.source)) {
            Some((topic, partition)) => {
                format!("{topic} partition {partition} offset {}", origin.position)
            }
            None => format!(
                "{} {} {}",
                self.file(origin),
                Unit::of(origin.source).name(),
                origin.position
            ),
        }
    }

    /// The file in which a record was read.
    pub(crate) fn file(&self, origin: Origin) -> String {
        let index = ((origin.source >> 2) as usize).wrapping_sub(1);
        match self {
            Endpoint::Files(members) if let Some(member) = members.all.get(index) => {
                member.name.clone()
            }
            _ => self.to_string(),
        }
    }
}

impl Topics {
    /// Whether Kafka allows `name` for a topic.
    pub fn is_legal(name: &str) -> bool {
        let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"._-".contains(&byte);
        (1..=249).contains(&name.len()) && name.bytes().all(allowed)
    }

    /// The source number that origins give for a partition of the topic at `index`.
    pub fn source(index: usize, partition: i32) -> u64 {
        (index as u64) << 32 | u64::from(partition as u32)
    }

    /// Those of `offsets` that are in these topics, by source number.
    pub fn by_source(&self, offsets: &Offsets) -> BTreeMap<u64, i64> {
        let known = offsets.iter().filter_map(|(topic, partition, offset)| {
            let index = self.names.iter().position(|name| name == topic)?;
            Some((Topics::source(index, partition), offset))
        });
        known.collect()
    }

    /// The topic and partition with that source number.
    pub fn partition(&self, source: u64) -> (&str, i32) {
        (self.names.get((source >> 32) as usize).map_or("", String::as_str), source as i32)
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Endpoint::File(path) => path.display().fmt(formatter),
            Endpoint::Files(members) => members.name.fmt(formatter),
            Endpoint::Standard => "stdin".fmt(formatter),
            Endpoint::Kafka(Topics { brokers, names }) => {
                write!(formatter, "kafka://{brokers}/{}", names.join(","))
            }
        }
    }
}
