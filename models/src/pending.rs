//! Forecasts that wait for their step to come.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

/// The forecasts made a fixed number of steps ahead, each with the step at which it falls due.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Pending<T> {
    queue: VecDeque<(u64, T)>,
}

impl<T> Pending<T> {
    pub(crate) fn new() -> Pending<T> {
        Pending { queue: VecDeque::new() }
    }

    #[inline(always)]
    pub(crate) fn prefetch(&self) {
        self.queue.front().into_iter().for_each(crate::cache::prefetch);
    }

    /// Keeps a forecast made at `clock` for `distance` steps later.
    #[inline(always)]
    pub(crate) fn keep(&mut self, clock: u64, distance: usize, forecast: T) {
        while self.queue.pop_front_if(|entry| entry.0 <= clock).is_some() {}
        if self.queue.len() == self.queue.capacity() {
            self.queue.reserve_exact(1 + self.queue.len() / 4);
        }
        self.queue.push_back((clock + distance as u64, forecast));
    }

    /// The forecast of the step at `clock`, if one was kept.
    #[inline(always)]
    pub(crate) fn take(&mut self, clock: u64) -> Option<T> {
        while self.queue.front()?.0 < clock {
            self.queue.pop_front();
        }
        if self.queue.front()?.0 == clock { self.queue.pop_front().map(|it| it.1) } else { None }
    }
}
