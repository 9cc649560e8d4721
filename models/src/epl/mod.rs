//! ePL-KRLS-FSM+: fuzzy rules that evolve by participatory learning, each with a kernel
//! regression as its consequent.
//!
//! ```text
//! input ─ fuzzy set ─ compatibility with each rule's centre ─ winner ─ kernel expansion ─ output
//!                              └─ arousal ─ new rule            └─ utility ─ pruning
//! ```
//!
//! The method is that of "Rule-based Evolving Fuzzy System for Time Series Forecasting: New
//! Perspectives Based on Type-2 Fuzzy Sets Measures Approach". [`published`] is the paper's learner
//! and [`stream`] the one for endless streams; [`model`] feeds either with the lags of a series.

pub(crate) mod antecedent;
mod columns;
#[doc(hidden)]
pub mod kernels;
mod lower;
mod model;
mod published;
mod published_krls;
#[cfg(test)]
mod published_tests;
mod settings;
pub(crate) mod stream;
mod stream_frame;
mod stream_krls;
mod stream_reading;
mod strips;
mod symmetric;
#[cfg(test)]
mod tests;
#[doc(hidden)]
pub mod triangular;
mod warm_up;

pub use model::EplKrls;
pub use published::EplLearner;

/// Gives back the capacity of some `items` beyond a `room`. Asked to shrink a block by half or less,
/// an allocator may leave it as it is.
fn tighten<T>(items: &mut Vec<T>, room: usize) {
    if items.capacity() > room.max(items.len()) {
        let mut smaller = Vec::with_capacity(room.max(items.len()));
        smaller.append(items);
        *items = smaller;
    }
}
