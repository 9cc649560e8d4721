//! A worker's side of monitoring: it reports statistics to the monitor, and answers queries.
//!
//! Queries travel between the workers, so any process can show any key.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use foreflow_operators::{Fleet, Forecasts, Layout, Place};
use serde::{Deserialize, Serialize};
use timely::dataflow::operators::{Exchange, Inspect};
use timely::dataflow::{InputHandleVec, Scope, StreamVec};

use super::alerts::OpenAlerts;
use super::answers::Answers;
use super::backlog::Backlog;
use super::history::{KeyStats, RecentHistory};
use super::process::Monitor;
use super::queries::{Answer, Query};
use super::stats::Stats;
use crate::{Summary, locked};

/// The least time between reports.
const REPORT_EVERY: Duration = Duration::from_millis(50);
/// The least time between scans of every key.
const SCAN_EVERY: Duration = Duration::from_secs(1);
/// Scans take at most one part in this many of a worker's time.
const SCAN_SHARE: u32 = 100;

#[derive(Clone, Serialize, Deserialize)]
enum Message {
    /// The worker that asks, the query's id, and the query.
    Query(usize, u64, Query),
    Answer(u64, Answer),
}

/// A worker's connection to the monitor.
pub(crate) struct WorkerHandle {
    monitor: Arc<Monitor>,
    place: Place,
    /// The workers in a process. The first of them sends its queries.
    workers: usize,
    history: Rc<RefCell<RecentHistory>>,
    alerts: Rc<RefCell<OpenAlerts>>,
    outbox: InputHandleVec<u64, (usize, Message)>,
    inbox: Rc<RefCell<Vec<Message>>>,
    /// The unanswered queries, each with the worker that asks and its id.
    backlog: Backlog<(usize, u64, Query)>,
    key_stats: KeyStats,
    report_at: Instant,
    scan_at: Instant,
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
        if index.is_multiple_of(workers) {
            monitor.targets.get_or_init(|| layout.targets().count());
            monitor.queries.connect(workers, scope.peers());
        }
        WorkerHandle {
            monitor: monitor.clone(),
            place: Place::new(index, scope.peers()),
            workers,
            history: Rc::new(
                RecentHistory::new(layout, monitor.config.monitor.silent_after).into(),
            ),
            alerts: Rc::new(OpenAlerts::new(layout.columns()).into()),
            outbox,
            inbox,
            backlog: Backlog::new(now),
            key_stats: KeyStats::default(),
            report_at: now,
            scan_at: now,
        }
    }

    /// Passes `forecasts` on, and remembers them for queries.
    pub(crate) fn watch<'scope>(
        &self,
        forecasts: StreamVec<'scope, u64, Forecasts>,
    ) -> StreamVec<'scope, u64, Forecasts> {
        let (history, alerts) = (self.history.clone(), self.alerts.clone());
        forecasts.inspect(move |forecasts| {
            history.borrow_mut().record(forecasts);
            alerts.borrow_mut().record(forecasts.alerts());
        })
    }

    /// Reports and answers whatever is due. The worker calls this at least ten times a second.
    pub(crate) fn poll(&mut self, fleet: &Fleet, summary: &Summary) {
        let (now, horizon) = (Instant::now(), self.monitor.config.horizon);
        if now >= self.scan_at {
            self.key_stats = self.history.borrow_mut().scan(fleet);
            self.alerts.borrow_mut().scan(fleet);
            self.scan_at = now + SCAN_EVERY.max(now.elapsed() * SCAN_SHARE);
        }
        for message in self.inbox.take() {
            match message {
                Message::Query(from, id, asked) => {
                    self.backlog.push(asked.lane(horizon), (from, id, asked), now)
                }
                Message::Answer(id, answer) => self.monitor.queries.deliver(id, answer),
            }
        }
        let own = self.place.worker;
        if own.is_multiple_of(self.workers) {
            for (id, query, asked) in self.monitor.queries.take() {
                for worker in asked {
                    if worker == own {
                        self.backlog.push(query.lane(horizon), (own, id, query.clone()), now);
                    } else {
                        send(&mut self.outbox, worker, Message::Query(own, id, query.clone()));
                    }
                }
            }
        }
        if now >= self.report_at {
            self.report(fleet, summary);
            self.report_at = now + REPORT_EVERY;
        }
        self.answer(fleet);
    }

    fn report(&self, fleet: &Fleet, summary: &Summary) {
        let KeyStats { silent, rules, skill } = self.key_stats;
        let summary =
            Summary { keys: fleet.keys() as u64, counts: fleet.counts(), skill, ..summary.clone() };
        let (anomalies, alerts) = (self.history.borrow().anomalies, self.alerts.borrow().counts());
        let stats = Stats { summary, anomalies, alerts, silent, rules, ..Stats::default() };
        locked(&self.monitor.reports).insert(self.place.worker, stats);
    }

    fn answer(&mut self, fleet: &Fleet) {
        let WorkerHandle { monitor, place, workers, history, alerts, outbox, backlog, .. } = self;
        let (history, alerts) = (history.borrow(), alerts.borrow());
        let answers = Answers { monitor, place: *place, fleet, history: &history, alerts: &alerts };
        backlog.serve(Instant::now, |(from, id, query)| {
            let answer = answers.to(query);
            if from / *workers == place.worker / *workers {
                monitor.queries.deliver(id, answer);
            } else {
                send(outbox, from, Message::Answer(id, answer));
            }
        });
    }
}

fn send(outbox: &mut InputHandleVec<u64, (usize, Message)>, worker: usize, message: Message) {
    outbox.send((worker, message));
    // An exchange holds a message back until its timestamp closes.
    outbox.advance_to(outbox.time() + 1);
}
