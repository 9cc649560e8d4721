//! The complex fuzzy network that FANCFIS and the rest of the ANCFIS family share.
//!
//! Equation numbers are those of the FANCFIS paper.

mod fourier;
mod incremental;
mod network;

pub(crate) use fourier::fourier_sets;
pub(crate) use incremental::{Incremental, Induction};
pub(crate) use network::{ComplexSet, Consequent, Network};
