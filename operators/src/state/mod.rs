//! What is kept for each key, and how it is saved.

pub(crate) mod alerts;
pub(crate) mod corrections;
pub mod envelope;
pub(crate) mod fleet;
pub mod parts;
pub(crate) mod series;
pub(crate) mod store;
