//! What the stream learner's rules make of one input.
//!
//! The learners of a thread share a few readings, enough for those that learn together. One still
//! serves from a prediction to the learning of that input, unless another learner has taken it
//! meanwhile.

use std::cell::Cell;
use std::sync::atomic::{AtomicU64, Ordering};

use super::stream_krls::Workspace;
use crate::forecaster::TOGETHER;
use crate::fuzzy::FuzzySet;

/// Names what a reading held at one time. The default matches none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Ticket {
    reading: u64,
    turn: u64,
}

#[derive(Debug, Default)]
pub(super) struct Reading {
    ticket: Ticket,
    /// Whether the rules are as they were when they read the input.
    pub(super) is_current: bool,
    pub(super) input: Vec<f64>,
    pub(super) set: FuzzySet,
    /// The scaled values that a bell is fitted to.
    pub(super) bell_points: Vec<f64>,
    /// One for each rule, or none yet.
    pub(super) compatibilities: Vec<f64>,
    pub(super) winner: usize,
    /// The input in the scale of the winner's consequent.
    pub(super) local: Vec<f64>,
    /// The squared distance to the winner's nearest entry.
    pub(super) nearest: f64,
    pub(super) changes: Vec<f64>,
    pub(super) work: Workspace,
}

impl Reading {
    /// Lends `work` the reading that a `ticket` names, or else the one that was taken longest ago.
    #[inline(always)]
    pub(super) fn lend<R>(ticket: Ticket, work: impl FnOnce(&mut Reading) -> R) -> R {
        thread_local! {
            static SHARED: Cell<Option<Box<Readings>>> = const { Cell::new(None) };
        }
        let mut readings = SHARED.take().unwrap_or_else(Readings::numbered);
        let mut index = ticket.reading as usize % TOGETHER;
        if readings.all[index].ticket != ticket {
            index = (readings.last_taken + 1) % TOGETHER;
            (readings.last_taken, readings.all[index].is_current) = (index, false);
        }
        let result = work(&mut readings.all[index]);
        SHARED.set(Some(readings));
        result
    }

    /// Voids every earlier ticket, and gives one for what it is about to hold.
    #[inline]
    pub(super) fn renew(&mut self) -> Ticket {
        self.ticket.turn += 1;
        self.ticket
    }
}

/// The readings of one thread.
struct Readings {
    /// Each one's number, modulo their count, is its index.
    all: [Reading; TOGETHER],
    last_taken: usize,
}

impl Readings {
    #[cold]
    fn numbered() -> Box<Readings> {
        static THREADS: AtomicU64 = AtomicU64::new(1);
        let first = THREADS.fetch_add(1, Ordering::Relaxed) * TOGETHER as u64;
        let all = std::array::from_fn(|index| Reading {
            ticket: Ticket { reading: first + index as u64, turn: 0 },
            ..Reading::default()
        });
        Box::new(Readings { all, last_taken: 0 })
    }
}
