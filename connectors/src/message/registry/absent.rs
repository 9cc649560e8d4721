//! The Schema Registry of a build without the `kafka` feature, in which none can be made.

#![allow(missing_docs, reason = "the real type carries the documentation")]

use std::convert::Infallible;

use crate::message::{Field, Subject, Unread};
use crate::{Error, Topics};

#[derive(Clone, Debug)]
pub struct Registry(Infallible);

impl Registry {
    pub fn new(_: &str) -> Result<Registry, Error> {
        Err(Error::Usage(
            "this build has no Kafka; build foreflow with the `kafka` feature".to_owned(),
        ))
    }

    pub fn register(&self, _: &Topics, _: &str) -> Result<u32, Error> {
        match self.0 {}
    }

    pub(crate) fn fields(
        &self,
        _: &[u8],
        _: Subject<'_>,
        _: &mut dyn FnMut(&str, Field<'_>),
    ) -> Result<(), Unread> {
        match self.0 {}
    }
}
