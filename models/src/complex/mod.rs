//! The complex fuzzy network that FANCFIS and the rest of the ANCFIS family share.
//!
//! Equation numbers are those of the FANCFIS paper.

mod describe;
mod fourier;
mod incremental;
mod network;
mod rule_base;

pub(crate) use fourier::fourier_sets;
pub(crate) use incremental::{Incremental, Induction, Schedule};
pub(crate) use network::interference::Interference;
pub(crate) use network::{ComplexSet, Consequent, Network};
pub(crate) use rule_base::{Design, Patterns, RuleBase};
