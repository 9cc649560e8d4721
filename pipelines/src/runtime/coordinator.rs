//! What worker 0 decides for all: each batch's clock reading, when idle keys are flushed and silent ones sought, when a
//! checkpoint is due, and which batch is the last.

use std::time::{Duration, Instant};

use foreflow_operators::parts::{Parts, Tick};

use super::shared::Shared;
use crate::state::{self, LOG_RING};

/// How far the clock may fall behind, in milliseconds, if an operator needs it with no input.
const STALE_CLOCK: u64 = 10_000;

/// A checkpoint that takes longer than this is followed by a pause of so many times its length. It
/// holds the stream up, and those of a large fleet would otherwise leave it no time.
const LONG_CHECKPOINT: Duration = Duration::from_secs(1);
const PAUSE: u32 = 4;

pub(super) struct Coordinator {
    /// That of the latest batch.
    pub(super) clock: u64,
    needs_clock: bool,
    idle_timer: Option<IdleTimer>,
    watch_timer: Option<WatchTimer>,
    /// One past the latest batch that flushed idle keys, or sought silent ones.
    flushed: u64,
    /// The batch that the latest checkpoint comes before, and when that was called.
    checkpoint: (u64, Instant),
    /// How long it took, once it is done.
    took: Option<Duration>,
}

/// The batch that worker 0 is filling.
pub(super) struct OpenBatch {
    pub(super) number: u64,
    /// Whether any worker has input that is ready to be sent.
    pub(super) is_wanted: bool,
    /// Whether no worker has input for a later batch.
    pub(super) is_last: bool,
    /// Whether the run has been told to stop.
    pub(super) is_stopped: bool,
    /// One past the latest batch that had any input.
    pub(super) moved: u64,
}

impl Coordinator {
    pub(super) fn new(shared: &Shared, parts: &Parts) -> Coordinator {
        let interval = parts.list.iter().filter_map(|part| part.borrow().watch_interval()).min();
        Coordinator {
            clock: shared.plan.manifest.clock,
            needs_clock: parts.list.iter().any(|part| part.borrow().needs_clock()),
            watch_timer: interval.map(|interval| WatchTimer { interval, started: None, last: 0 }),
            idle_timer: shared.options.flush_after.map(IdleTimer::new),
            flushed: 0,
            checkpoint: (shared.plan.manifest.batch, Instant::now()),
            took: Some(Duration::ZERO),
        }
    }

    /// The tick of `batch`, if it is time to send that.
    pub(super) fn tick(&mut self, shared: &Shared, batch: &OpenBatch) -> Option<Tick> {
        let (options, (called_before, called_at)) = (&shared.options, self.checkpoint);
        let (checkpointed, last) = (shared.checkpointed.get(), batch.is_last);
        let (under_way, behind) =
            (checkpointed < called_before, batch.number.saturating_sub(checkpointed));
        if !under_way {
            self.took.get_or_insert_with(|| called_at.elapsed());
        }
        // The log of batches is a ring, which must reach back to the checkpoint before the newest.
        if under_way && (last || behind > LOG_RING / 2 - 64) {
            return None;
        }
        let clock = state::now().max(self.clock);
        let idle = self.idle_timer.as_mut().and_then(|timer| timer.due(clock, batch.moved));
        let flushes_all = last && (options.flush_at_end || options.state.is_none());
        let release = if flushes_all { u64::MAX } else { idle.unwrap_or(0) };
        let watched_since = self.watch_timer.as_mut().and_then(|it| it.due(clock)).unwrap_or(0);
        let has_work = release > 0 || watched_since > 0;
        if has_work {
            self.flushed = batch.number + 1;
        }
        let wanted = batch.is_wanted || has_work;
        let changed = batch.moved.max(self.flushed) > called_before || self.needs_clock || wanted;
        let is_due =
            changed && !under_way && called_at.elapsed() >= self.interval(options.checkpoint_every);
        let follows_replay = called_before < shared.plan.first_new_batch();
        let checkpoint = options.state.is_some()
            && !under_way
            && (last || is_due || follows_replay || behind > LOG_RING / 4);
        if checkpoint {
            (self.checkpoint, self.took) = ((batch.number + 1, Instant::now()), None);
        }
        let is_stale = self.needs_clock && clock > self.clock + STALE_CLOCK;
        (wanted || checkpoint || last || is_stale).then_some(Tick {
            clock,
            release,
            watched_since,
            finished: last && !batch.is_stopped,
            checkpoint,
            last,
        })
    }

    /// The time from the start of the latest checkpoint to that of the next.
    fn interval(&self, wanted: Duration) -> Duration {
        let long = self.took.filter(|took| *took > LONG_CHECKPOINT);
        long.map_or(wanted, |took| wanted.max(took * (1 + PAUSE)))
    }
}

/// Decides when keys are checked for silence. Times are clock readings, in milliseconds.
struct WatchTimer {
    interval: Duration,
    /// When the run began to read, and when it last checked.
    started: Option<u64>,
    last: u64,
}

impl WatchTimer {
    /// When the run began to read, if it is time to check again.
    fn due(&mut self, now: u64) -> Option<u64> {
        let started = *self.started.get_or_insert(now);
        let is_due = now >= self.last.max(started) + self.interval.as_millis() as u64;
        is_due.then(|| self.last = now).map(|()| started)
    }
}

/// Decides when idle keys flush their buffered records. Times are clock readings, in milliseconds.
struct IdleTimer {
    timeout: u64,
    /// When the run began to read. Downtime makes no key idle.
    started: Option<u64>,
    /// One past the latest batch with any input, and when that was noticed.
    moved: (u64, u64),
    /// Keys last seen before this have been flushed.
    flushed: u64,
}

impl IdleTimer {
    fn new(timeout: Duration) -> IdleTimer {
        IdleTimer { timeout: timeout.as_millis() as u64, started: None, moved: (0, 0), flushed: 0 }
    }

    /// The time before which keys are to be flushed, if it is time to do that again.
    fn due(&mut self, now: u64, moved: u64) -> Option<u64> {
        let started = *self.started.get_or_insert(now);
        if moved > self.moved.0 {
            self.moved = (moved, now);
        }
        let before = now.saturating_sub(self.timeout);
        // Each flush visits every key, so they are spaced out, and stop once all keys have had one.
        let spaced = before >= self.flushed + (self.timeout / 4).clamp(100, 10_000);
        let needed = self.flushed <= self.moved.1.max(started);
        (before > started && spaced && needed).then(|| self.flushed = before).map(|()| before)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_long_checkpoint_delays_the_next() {
        let interval = |took: Option<u64>, wanted: u64| {
            let coordinator = Coordinator {
                clock: 0,
                needs_clock: false,
                idle_timer: None,
                watch_timer: None,
                flushed: 0,
                checkpoint: (0, Instant::now()),
                took: took.map(Duration::from_millis),
            };
            coordinator.interval(Duration::from_millis(wanted)).as_millis()
        };
        assert_eq!([interval(None, 100), interval(Some(900), 100)], [100; 2]);
        // Three seconds of checkpoint, and twelve of pause.
        assert_eq!(interval(Some(3000), 10_000), 15_000);
        assert_eq!(interval(Some(3000), 60_000), 60_000);
    }
}
