//! End-to-end tests of the `foreflow` program, which they run as its users do.
#![cfg(all(unix, feature = "cli", feature = "kafka"))]

mod anomalies;
mod api;
mod avro;
mod backtest;
mod calendar;
mod checkpoints;
mod cluster;
mod corrections;
mod crashes;
mod descriptions;
mod determinism;
mod disorder;
mod effects;
mod example;
mod faults;
mod files;
mod forms;
mod java;
mod kafka;
mod kafka_errors;
mod known;
mod levels;
mod mistakes;
mod monitoring;
mod operations;
mod options;
mod page;
mod progress;
mod ready_made;
mod records;
mod reference;
mod registry;
mod security;
mod support;
mod upgrades;
