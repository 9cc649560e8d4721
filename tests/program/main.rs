//! End-to-end tests of the `foreflow` program, which they run as its users do.
#![cfg(all(unix, feature = "cli", feature = "kafka"))]

mod avro;
mod backtest;
mod checkpoints;
mod cluster;
mod crashes;
mod determinism;
mod disorder;
mod files;
mod forms;
mod kafka;
mod mistakes;
mod operations;
mod records;
mod reference;
mod security;
mod support;
mod upgrades;
