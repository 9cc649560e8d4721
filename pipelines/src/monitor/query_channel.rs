//! Carries queries from the server to a worker, and the answers back.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::thread::{self, Thread};

use foreflow_operators::{Horizon, owner, shard_of};
use tokio::sync::mpsc::{Receiver, Sender, channel};
use tokio::time::{Instant, timeout_at};

use super::backlog::QUERY_TIMEOUT;
use super::failure::{Cause, Failure};
use super::paging::Page;
use super::queries::{Answer, Lane, Query};
use super::stats::Stats;
use crate::locked;

/// The most queries of one lane that wait at once.
const MAX_OPEN: usize = 256;
/// The same for scrapes, whose queries are large.
const MAX_OPEN_SCRAPES: usize = 8;

pub(super) struct QueryChannel {
    /// The run's own.
    horizon: Horizon,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// The worker that sends the queries, the workers in a process, and those in the cluster.
    sender: Option<(Thread, usize, usize)>,
    next: u64,
    /// Where the answers to each query go.
    open: BTreeMap<u64, (Lane, Sender<Answer>)>,
    /// Each with its id and the workers to ask.
    unsent: Vec<(u64, Query, Vec<usize>)>,
}

fn busy() -> Failure {
    Cause::Unavailable.because("a worker is too busy to answer; try again")
}

impl QueryChannel {
    pub(super) fn new(horizon: Horizon) -> QueryChannel {
        QueryChannel { horizon, state: Mutex::default() }
    }

    /// Registers the calling worker as the sender of queries. Each new query wakes it.
    pub(super) fn connect(&self, workers: usize, peers: usize) {
        locked(&self.state).sender = Some((thread::current(), workers, peers));
    }

    /// The answer of every worker that the query is for.
    pub(super) async fn ask(&self, query: Query) -> Result<Vec<Answer>, Failure> {
        let (deadline, (count, mut inbox)) = (Instant::now() + QUERY_TIMEOUT, self.submit(query)?);
        let mut all = Vec::new();
        while all.len() < count {
            all.push(timeout_at(deadline, inbox.recv()).await.ok().flatten().ok_or_else(busy)?);
        }
        Ok(all)
    }

    /// The statistics of the whole cluster.
    pub(super) async fn stats(&self) -> Result<Stats, Failure> {
        let mut total = Stats::default();
        for answer in self.ask(Query::Stats).await? {
            if let Answer::Stats(stats) = answer {
                total.add(&stats);
            }
        }
        Ok(total)
    }

    /// The answer to a query for a list.
    pub(super) async fn page(&self, query: Query) -> Result<Page, Failure> {
        let page = |answer| if let Answer::Page(page) = answer { Some(page) } else { None };
        Ok(Page::merge(self.ask(query).await?.into_iter().filter_map(page)))
    }

    /// The answer to a query about one key.
    pub(super) async fn json(&self, query: Query) -> Result<String, Failure> {
        let Some(Answer::Json(json)) = self.ask(query).await?.pop() else { return Err(busy()) };
        json
    }

    /// Queues a query. Returns the number of answers to expect, and where they will arrive.
    fn submit(&self, query: Query) -> Result<(usize, Receiver<Answer>), Failure> {
        let (State { sender, next, open, unsent }, lane) =
            (&mut *locked(&self.state), query.lane(self.horizon));
        let Some((sender, workers, peers)) = sender.clone() else {
            return Err(
                Cause::Unavailable.because("the workers have not started; /readyz says why")
            );
        };
        open.retain(|_, (_, answers)| !answers.is_closed());
        unsent.retain(|(id, ..)| open.contains_key(id));
        let most = if lane == Lane::Scrape { MAX_OPEN_SCRAPES } else { MAX_OPEN };
        if open.values().filter(|(other, _)| *other == lane).count() >= most {
            return Err(Cause::Unavailable.because("too many queries are waiting; try again"));
        }
        let asked = match &query {
            Query::Stats => Vec::from_iter((0..peers).step_by(workers)),
            Query::Key { key, .. } => vec![owner(shard_of(key), peers)],
            _ => Vec::from_iter(0..peers),
        };
        let (count, (answers, inbox)) = (asked.len(), channel(asked.len()));
        open.insert(*next, (lane, answers));
        unsent.push((*next, query, asked));
        *next += 1;
        sender.unpark();
        Ok((count, inbox))
    }

    /// The queries that are still to be sent, each with its id and the workers to ask.
    pub(super) fn take(&self) -> Vec<(u64, Query, Vec<usize>)> {
        std::mem::take(&mut locked(&self.state).unsent)
    }

    pub(super) fn deliver(&self, id: u64, answer: Answer) {
        if let Some((_, answers)) = locked(&self.state).open.get(&id) {
            answers.try_send(answer).ok();
        }
    }
}
