//! The Kafka types of a build without the `kafka` feature. None that talks to a broker can be
//! made, so the code that would use one compiles and is never reached.

#![allow(missing_docs, reason = "the real types carry the documentation")]

mod input;
mod output;

use std::collections::BTreeMap;
use std::convert::Infallible;

pub use self::input::{KafkaInput, KafkaReader};
pub use self::output::KafkaOutput;
use crate::{Choices, Decoded, Decoder, Error, Sample, Span, StartFrom, Topics};

fn absent<T>() -> Result<T, Error> {
    Err(Error::Usage("this build has no Kafka; build foreflow with the `kafka` feature".to_owned()))
}

#[derive(Clone, Debug)]
pub struct KafkaSettings;

impl KafkaSettings {
    pub fn new(_: &str, _: Vec<(String, String)>) -> Result<KafkaSettings, Error> {
        Ok(KafkaSettings)
    }
}

/// Declares a type with no values: its fallible constructor, and its methods.
macro_rules! impossible {
    ($name:ident :: $new:ident($($given:ty),*); $($method:ident($($argument:ty),*) -> $result:ty;)*) => {
        pub struct $name(Infallible);

        impl $name {
            pub fn $new($(_: $given),*) -> Result<$name, Error> {
                absent()
            }
            $(pub fn $method(&self, $(_: $argument),*) -> $result {
                match self.0 {}
            })*
        }
    };
}

impossible! {
    Catalog::new(&KafkaSettings, &Topics);
    partitions() -> Result<Vec<u64>, Error>;
    poll_partitions() -> Vec<u64>;
    spans() -> Result<BTreeMap<u64, Span>, Error>;
    resolve(StartFrom, &BTreeMap<u64, Span>) -> Result<BTreeMap<u64, i64>, Error>;
    sample(&BTreeMap<u64, i64>, bool, &Choices, &dyn Fn() -> bool) -> Result<Option<Sample>, Error>;
}

impossible! {
    ProgressLog::new(&KafkaSettings, &str, &str);
    prepare(&str) -> Result<(), Error>;
    read_uncommitted(&mut dyn FnMut(&[u8], &[u8])) -> Result<Span, Error>;
    read_committed() -> Result<BTreeMap<String, String>, Error>;
}

impossible! {
    KafkaSink::connect(&KafkaSettings, &str, &[&str], Option<&str>);
    send(&str, Option<&[u8]>, &[u8]) -> Result<(), Error>;
    serve() -> Result<(), Error>;
    kept() -> usize;
    commit() -> Result<(), Error>;
}

impossible! {
    KafkaSource::new(&KafkaSettings, &Topics, Decoder);
    is_finished() -> bool;
    has_batch() -> bool;
    lag(&BTreeMap<u64, Span>) -> u64;
    fill(usize) -> Result<bool, Error>;
    refill(&BTreeMap<u64, i64>) -> Result<bool, Error>;
    cut() -> Vec<(u64, i64, Decoded)>;
    commit(&BTreeMap<u64, i64>, bool) -> ();
}

impl KafkaSink {
    pub fn check_writes(_: &KafkaSettings, _: &str, _: &[&str], _: &str) -> Result<(), Error> {
        absent()
    }

    pub fn guard_replays(&mut self, _: impl Fn() -> Result<(), Error>) {
        match self.0 {}
    }
}

impl KafkaSource {
    pub fn add(&mut self, _: u64, _: i64, _: Option<i64>) -> Result<(), Error> {
        match self.0 {}
    }
}
