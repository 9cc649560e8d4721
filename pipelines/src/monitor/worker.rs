//! A worker's side of monitoring: it reports statistics to the monitor, and answers queries.
//!
//! Queries travel between the workers, so any process can show any key.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use foreflow_operators::{Fleet, Forecasts, Layout};
use serde::{Deserialize, Serialize};
use timely::dataflow::operators::{Exchange, Inspect};
use timely::dataflow::{InputHandleVec, Scope, StreamVec};

use super::history::{KeyStats, RecentHistory};
use super::process::Monitor;
use super::queries::{Answer, Query};
use super::query_channel::QUERY_TIMEOUT;
use super::stats::Stats;
use crate::{Summary, locked};

/// The least time between reports.
const REPORT_EVERY: Duration = Duration::from_millis(50);
/// The least time between scans of every key.
const SCAN_EVERY: Duration = Duration::from_secs(1);
/// Scans take at most one part in this many of a worker's time.
const SCAN_SHARE: u32 = 100;
/// Answers take at most one part in this many of a worker's time, however many clients there are.
const ANSWER_SHARE: u32 = 20;
/// How far answers may run ahead of that limit, so that a page's queries are answered together.
const ANSWER_BURST: Duration = Duration::from_millis(500);

#[derive(Clone, Serialize, Deserialize)]
enum Message {
    /// The worker that asks, the query's id, and the query.
    Query(usize, u64, Query),
    Answer(u64, Answer),
}

/// A worker's connection to the monitor.
pub(crate) struct WorkerHandle {
    monitor: Arc<Monitor>,
    index: usize,
    /// Whether it sends this process's queries.
    is_first: bool,
    history: Rc<RefCell<RecentHistory>>,
    outbox: InputHandleVec<u64, (usize, Message)>,
    inbox: Rc<RefCell<Vec<Message>>>,
    /// The unanswered queries, each with its arrival time, the worker that asks, and its id.
    queries: VecDeque<(Instant, usize, u64, Query)>,
    key_stats: KeyStats,
    report_at: Instant,
    scan_at: Instant,
    answer_at: Instant,
}

impl WorkerHandle {
    /// Adds to `scope` a path for queries, apart from that of the records.
    pub(crate) fn open(
        scope: Scope<'_, u64>,
        monitor: &Arc<Monitor>,
        layout: &Layout,
    ) -> WorkerHandle {
        let (mut outbox, inbox) = (InputHandleVec::new(), Rc::<RefCell<Vec<Message>>>::default());
        let (arrived, messages) = (inbox.clone(), outbox.to_stream(scope));
        let messages = messages.exchange(|(to, _): &(usize, Message)| *to as u64);
        messages.inspect(move |(_, message)| arrived.borrow_mut().push(message.clone()));
        let (index, workers, now) =
            (scope.index(), scope.peers() / monitor.config.processes(), Instant::now());
        let is_first = index.is_multiple_of(workers);
        if is_first {
            monitor.queries.connect(workers, scope.peers());
        }
        WorkerHandle {
            monitor: monitor.clone(),
            index,
            is_first,
            history: Rc::new(
                RecentHistory::new(layout, monitor.config.monitor.silent_after).into(),
            ),
            outbox,
            inbox,
            queries: VecDeque::new(),
            key_stats: KeyStats::default(),
            report_at: now,
            scan_at: now,
            answer_at: now,
        }
    }

    /// Passes `forecasts` on, and remembers them for the page.
    pub(crate) fn watch<'scope>(
        &self,
        forecasts: StreamVec<'scope, u64, Forecasts>,
    ) -> StreamVec<'scope, u64, Forecasts> {
        let history = self.history.clone();
        forecasts.inspect(move |forecasts| history.borrow_mut().record(forecasts))
    }

    /// Reports and answers whatever is due. The worker calls this at least ten times a second.
    pub(crate) fn poll(&mut self, fleet: &Fleet, summary: &Summary) {
        let now = Instant::now();
        if now >= self.scan_at {
            self.key_stats = self.history.borrow_mut().scan(fleet);
            self.scan_at = now + SCAN_EVERY.max(now.elapsed() * SCAN_SHARE);
        }
        for message in self.inbox.take() {
            match message {
                Message::Query(from, id, asked) => self.queries.push_back((now, from, id, asked)),
                Message::Answer(id, answer) => self.monitor.queries.deliver(id, answer),
            }
        }
        if self.is_first {
            for (id, (query, asked)) in self.monitor.queries.take() {
                for worker in asked {
                    self.send(worker, Message::Query(self.index, id, query.clone()));
                }
            }
        }
        if now >= self.report_at {
            self.report(fleet, summary);
            self.report_at = now + REPORT_EVERY;
        }
        self.answer(fleet);
    }

    fn send(&mut self, worker: usize, message: Message) {
        self.outbox.send((worker, message));
        // An exchange holds a message back until its timestamp closes.
        self.outbox.advance_to(self.outbox.time() + 1);
    }

    fn report(&self, fleet: &Fleet, summary: &Summary) {
        let KeyStats { silent, rules, skill } = self.key_stats;
        let summary =
            Summary { keys: fleet.keys() as u64, counts: fleet.counts(), skill, ..summary.clone() };
        let anomalies = self.history.borrow().anomalies;
        let stats = Stats { summary, anomalies, silent, rules, ..Stats::default() };
        locked(&self.monitor.reports).insert(self.index, stats);
    }

    /// Answers as many queries as its share of time allows. Drops those that have timed out.
    fn answer(&mut self, fleet: &Fleet) {
        self.queries.retain(|(came, ..)| came.elapsed() < QUERY_TIMEOUT);
        while let Some((_, from, id, query)) =
            self.queries.pop_front_if(|_| self.answer_at <= Instant::now() + ANSWER_BURST)
        {
            let (started, history) = (Instant::now(), self.history.borrow());
            let answer = match query {
                Query::Stats => Answer::Stats(Box::new(self.monitor.stats())),
                Query::Keys { search, order } => Answer::Keys(history.list(&search, order)),
                Query::Key { key, target } => {
                    Answer::Key(history.detail(fleet, &key, target.as_deref()).map(Box::new))
                }
            };
            drop(history);
            self.send(from, Message::Answer(id, answer));
            self.answer_at = self.answer_at.max(started) + started.elapsed() * ANSWER_SHARE;
        }
    }
}
