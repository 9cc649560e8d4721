//! FANCFIS, the fast adaptive neuro-complex fuzzy inference system.

mod published;

pub(crate) use published::{PublishedFancfis, read_published};
