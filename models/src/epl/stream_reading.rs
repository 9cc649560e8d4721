//! What the stream learner's rules make of one input.
//!
//! The learners of a thread share one reading. It still serves from a prediction to the learning of
//! that input, unless another learner has used it meanwhile.

use std::cell::Cell;
use std::sync::atomic::{AtomicU64, Ordering};

use super::stream_krls::Workspace;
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
    /// Lends `work` this thread's reading.
    #[inline(always)]
    pub(super) fn lend<R>(work: impl FnOnce(&mut Reading) -> R) -> R {
        thread_local! {
            static SHARED: Cell<Option<Box<Reading>>> = const { Cell::new(None) };
        }
        let mut reading = SHARED.take().unwrap_or_else(Reading::numbered);
        let result = work(&mut reading);
        SHARED.set(Some(reading));
        result
    }

    #[cold]
    fn numbered() -> Box<Reading> {
        static MADE: AtomicU64 = AtomicU64::new(1);
        let ticket = Ticket { reading: MADE.fetch_add(1, Ordering::Relaxed), turn: 0 };
        Box::new(Reading { ticket, ..Reading::default() })
    }

    /// Whether it is as it was when it gave out this `ticket`.
    #[inline]
    pub(super) fn holds(&self, ticket: Ticket) -> bool {
        self.ticket == ticket
    }

    /// Voids every earlier ticket, and gives one for what it is about to hold.
    #[inline]
    pub(super) fn renew(&mut self) -> Ticket {
        self.ticket.turn += 1;
        self.ticket
    }
}
