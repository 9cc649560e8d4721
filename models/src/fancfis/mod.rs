//! FANCFIS, the fast adaptive neuro-complex fuzzy inference system.

mod guide;
mod learner;
mod profile;
mod published;
mod rules;
mod settings;
mod stream;

pub(crate) use guide::Guide;
pub(crate) use published::{PublishedFancfis, read_published};
pub(crate) use stream::StreamFancfis;
