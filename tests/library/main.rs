//! Pipelines, checkpoints and Kafka, from a user's own dataflow.

mod checkpoints;
#[cfg(feature = "kafka")]
mod kafka;
#[cfg(feature = "runtime")]
mod runtime;

use foreflow::timely::worker::Worker;
use foreflow::{FleetConfig, Layout, ModelSpec, timely};

fn config(model: &str) -> FleetConfig {
    FleetConfig::new(Layout::new(&["x"]).unwrap(), &ModelSpec::new(model)).unwrap()
}

/// The value of a key at a step.
fn value(key: u32, step: u32) -> f64 {
    (f64::from(step) / f64::from(key + 2)).sin() + f64::from(step * 7 % 5) / 20.0
}

/// What each of `workers` workers returns from `work`.
fn on_workers<R: Send + 'static>(
    workers: usize,
    work: impl Fn(&mut Worker) -> R + Send + Sync + 'static,
) -> Vec<R> {
    let guards = timely::execute(timely::Config::process(workers), work).unwrap();
    guards.join().into_iter().map(Result::unwrap).collect()
}
