//! The commands of the program.

pub(crate) mod backtest;
pub(crate) mod forecast;
pub(crate) mod generate;
pub(crate) mod inspect;
pub(crate) mod replay;
pub(crate) mod run;
mod saved;
