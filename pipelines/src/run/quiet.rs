//! Decides when keys that have fallen quiet give up what they hold.

use std::time::Duration;

/// Worker 0's timer. Times are clock readings, in milliseconds.
pub(super) struct Quiet {
    patience: u64,
    /// When the run began to read. Being down makes no key quiet.
    started: Option<u64>,
    /// One past the latest batch with any input, and when that was noticed.
    moved: (u64, u64),
    /// Keys last seen before this have been released.
    released: u64,
}

impl Quiet {
    pub(super) fn new(patience: Duration) -> Quiet {
        Quiet { patience: patience.as_millis() as u64, started: None, moved: (0, 0), released: 0 }
    }

    /// The time before which keys are to be released, if it is time to do that again.
    pub(super) fn due(&mut self, now: u64, moved: u64) -> Option<u64> {
        let started = *self.started.get_or_insert(now);
        if moved > self.moved.0 {
            self.moved = (moved, now);
        }
        let before = now.saturating_sub(self.patience);
        // Each release visits every key, so they are spaced out, and stop once all keys have had one.
        let spaced = before >= self.released + (self.patience / 4).clamp(100, 10_000);
        let needed = self.released <= self.moved.1.max(started);
        (before > started && spaced && needed).then(|| self.released = before).map(|()| before)
    }
}
