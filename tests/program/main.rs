//! End-to-end tests of the `foreflow` program, which they run as its users do.
#![cfg(all(unix, feature = "cli", feature = "kafka"))]

mod backtest;
mod checkpoints;
mod cluster;
mod crashes;
mod determinism;
mod files;
mod kafka;
mod mistakes;
mod operations;
mod reference;
mod security;
mod support;
