//! Carries queries from the server to a worker, and the answers back.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::thread::{self, Thread};
use std::time::Duration;

use foreflow_operators::{owner, shard_of};
use tokio::sync::mpsc::{Receiver, Sender, channel};
use tokio::time::{Instant, timeout_at};

use super::queries::{Answer, Query};
use crate::locked;

/// How long a query waits for its answers.
pub(super) const QUERY_TIMEOUT: Duration = Duration::from_secs(5);
/// The most queries that wait at once.
const MAX_OPEN: usize = 16;

#[derive(Default)]
pub(super) struct QueryChannel(Mutex<State>);

#[derive(Default)]
struct State {
    /// The worker that sends the queries, the workers in a process, and those in the cluster.
    sender: Option<(Thread, usize, usize)>,
    next: u64,
    open: BTreeMap<u64, Pending>,
}

struct Pending {
    /// The query and the workers to ask, until it has been sent.
    unsent: Option<(Query, Vec<usize>)>,
    answers: Sender<Answer>,
}

impl QueryChannel {
    /// Registers the calling worker as the sender of queries. Each new query wakes it.
    pub(super) fn connect(&self, workers: usize, peers: usize) {
        locked(&self.0).sender = Some((thread::current(), workers, peers));
    }

    /// The answer of every worker that the query is for, or why there is none.
    pub(super) async fn ask(&self, query: Query) -> Result<Vec<Answer>, &'static str> {
        let (deadline, (count, mut inbox)) = (Instant::now() + QUERY_TIMEOUT, self.submit(query)?);
        let mut all = Vec::new();
        while all.len() < count {
            let answer = timeout_at(deadline, inbox.recv()).await.ok().flatten();
            all.push(answer.ok_or("a worker is too busy to answer; try again")?);
        }
        Ok(all)
    }

    /// Queues a query. Returns the number of answers to expect, and where they will arrive.
    fn submit(&self, query: Query) -> Result<(usize, Receiver<Answer>), &'static str> {
        let mut state = locked(&self.0);
        let (sender, workers, peers) =
            state.sender.clone().ok_or("the workers have not started")?;
        state.open.retain(|_, pending| !pending.answers.is_closed());
        if state.open.len() >= MAX_OPEN {
            return Err("too many viewers are waiting; try again");
        }
        let asked = match &query {
            Query::Stats => Vec::from_iter((0..peers).step_by(workers)),
            Query::Keys { .. } => Vec::from_iter(0..peers),
            Query::Key { key, .. } => vec![owner(shard_of(key), peers)],
        };
        let (id, count, (answers, inbox)) = (state.next, asked.len(), channel(asked.len()));
        state.next += 1;
        state.open.insert(id, Pending { unsent: Some((query, asked)), answers });
        sender.unpark();
        Ok((count, inbox))
    }

    /// The queries that are still to be sent, each with its number and the workers to ask.
    pub(super) fn take(&self) -> Vec<(u64, (Query, Vec<usize>))> {
        let mut state = locked(&self.0);
        state
            .open
            .iter_mut()
            .filter_map(|(id, pending)| Some((*id, pending.unsent.take()?)))
            .collect()
    }

    pub(super) fn deliver(&self, id: u64, answer: Answer) {
        if let Some(pending) = locked(&self.0).open.get(&id) {
            pending.answers.try_send(answer).ok();
        }
    }
}
