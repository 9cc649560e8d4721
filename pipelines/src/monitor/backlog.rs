//! The queries that wait for one worker, and the time budget that protects the stream from them.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::queries::Lane;

/// How long a query waits for its answers.
pub(super) const QUERY_TIMEOUT: Duration = Duration::from_secs(5);
/// Each lane takes at most one part in this many of a worker's time, however many clients there are.
const SHARES: [u32; 3] = [40, 40, 25];
/// How far a lane may run ahead of that limit, so that a page's queries are answered together.
const BURST: Duration = Duration::from_millis(500);

/// A queue for each [`Lane`].
pub(super) struct Backlog<T>([Queue<T>; 3]);

struct Queue<T> {
    /// Each with its arrival time.
    waiting: VecDeque<(Instant, T)>,
    /// When the answers so far will have been paid for.
    paid_at: Instant,
}

impl<T> Backlog<T> {
    pub(super) fn new(now: Instant) -> Backlog<T> {
        Backlog([(); 3].map(|()| Queue { waiting: VecDeque::new(), paid_at: now }))
    }

    pub(super) fn push(&mut self, lane: Lane, query: T, now: Instant) {
        self.0[lane as usize].waiting.push_back((now, query));
    }

    /// Answers as many queries as the budgets allow, and drops those that have timed out.
    pub(super) fn serve(&mut self, clock: impl Fn() -> Instant, mut answer: impl FnMut(T)) {
        for (Queue { waiting, paid_at }, share) in self.0.iter_mut().zip(SHARES) {
            while !waiting.is_empty() {
                let started = clock();
                if waiting.pop_front_if(|(came, _)| started - *came >= QUERY_TIMEOUT).is_some() {
                    continue;
                }
                let Some((_, query)) = waiting.pop_front_if(|_| *paid_at <= started + BURST) else {
                    break;
                };
                answer(query);
                *paid_at = started.max(*paid_at) + (clock() - started) * share;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    #[test]
    fn slow_queries_take_their_share_of_the_time_and_hold_up_no_quick_one() {
        let (start, slow) = (Instant::now(), Duration::from_millis(50));
        let (now, mut backlog) = (Cell::new(start), Backlog::new(start));
        let (mut spent, mut quick, mut rounds) = (Duration::ZERO, 0, 0);
        while now.get() - start < Duration::from_secs(100) {
            backlog.push(Lane::Slow, slow, now.get());
            backlog.push(Lane::Quick, Duration::ZERO, now.get());
            backlog.serve(
                || now.get(),
                |cost| {
                    now.set(now.get() + cost);
                    spent += cost;
                    quick += usize::from(cost.is_zero());
                },
            );
            rounds += 1;
            assert_eq!(quick, rounds);
            now.set(now.get() + Duration::from_millis(10));
        }
        assert!((2.4..2.6).contains(&spent.as_secs_f64()), "{spent:?} of 100 s");
        assert!(backlog.0[Lane::Slow as usize].waiting.len() <= 501, "5 s of them may wait");
    }
}
