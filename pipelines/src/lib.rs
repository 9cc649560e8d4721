//! The runtime of foreflow, and the commands of its program.
//!
//! Each module imports only those before it: `options`, `config`, `summary`, `http`, `state`,
//! `runtime`, `control`, `setup`, `input`, `outputs`, `page`, `monitor`, `commands`.
//!
//! [`runtime`] is stable, through the `foreflow` crate. The commands, each a function from
//! [`Options`] to a result, serve the program and may change in any release.

mod commands;
mod config;
mod control;
mod http;
mod input;
mod monitor;
mod options;
mod outputs;
mod page;
pub mod runtime;
mod setup;
mod state;
mod summary;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use commands::backtest::backtest;
pub use commands::forecast::forecast;
pub use commands::generate::generate;
pub use commands::inspect::inspect;
pub use commands::replay::replay;
pub use commands::run::run;
pub use control::Control;
pub use foreflow_connectors::{Error, PARQUET_THREAD};
pub use options::{Arity, Command, OptionSpec, Options};
pub use summary::Summary;

/// Whether a panic's `message` is one with which Timely reports a lost connection. The runtime
/// turns those into an error.
pub fn is_lost_connection(message: &str) -> bool {
    ["timely communication error", "MergeQueue poisoned", "Send thread panic", "Recv thread panic"]
        .iter()
        .any(|known| message.contains(known))
}

/// Locks `mutex`, even if it is poisoned.
fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
