//! What every worker builds around the user's dataflow. A timestamp is a batch number.
//!
//! ```text
//! records ─ the user's dataflow ─ exchange by shard ─┬─ gather ─ publisher
//!                    │ ticks                         │
//! headers ─ broadcast ───────────────────────────────┘
//! written ─ probe
//! ```
//!
//! Output that was published before a restart is dropped here.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use foreflow_connectors::{Batch, Error, Sink};
use foreflow_operators::parts::{self, Parts};
use foreflow_operators::{SHARDS, owner};
use serde::{Deserialize, Serialize};
use timely::dataflow::channels::pact::Exchange;
use timely::dataflow::operators::vec::{Broadcast, Map};
use timely::dataflow::operators::{Concat, Operator, Probe};
use timely::dataflow::{InputHandleVec, ProbeHandle, Scope, StreamVec};

use super::commit::Header;
use super::context::Context;
use super::fault;
use super::shared::Shared;

/// Builds the user's dataflow.
pub(super) type Build<I, O> = dyn for<'scope> Fn(
    StreamVec<'scope, u64, I>,
    &mut Context<'_>,
) -> Result<StreamVec<'scope, u64, O>, Error>;

/// A worker's inputs. Dropping them tells the others that it will put nothing in any later batch.
pub(super) struct Inputs<R: Clone + 'static> {
    records: InputHandleVec<u64, R>,
    /// Each with whether this worker has put anything in the batch.
    headers: InputHandleVec<u64, (Header, bool)>,
}

impl<R: Clone + 'static> Inputs<R> {
    /// Sends this worker's share of a batch, and moves on to the next.
    pub(super) fn send(&mut self, header: Header, mut batch: Batch<R>) {
        let (next, has_input) = (header.number + 1, !batch.is_empty());
        self.records.send_batch(&mut batch.items);
        self.headers.send((Header { ends: batch.ends, ..header }, has_input));
        self.advance_to(next);
    }

    fn advance_to(&mut self, batch: u64) {
        self.records.advance_to(batch);
        self.headers.advance_to(batch);
    }
}

/// What the dataflow leaves for the worker's loop.
pub(super) struct Gathered<R> {
    /// One past the latest batch that any worker has opened.
    pub(super) opened: u64,
    /// One past the latest batch that had any input.
    pub(super) moved: u64,
    /// This worker's share of the output of each batch that is complete.
    pub(super) complete: Vec<(Header, Vec<R>)>,
    /// Whether no batch will follow.
    pub(super) ended: bool,
}

pub(super) struct Dataflow<I: Clone + 'static, O> {
    pub(super) inputs: Option<Inputs<I>>,
    /// Held at the first batch that this process has not written, which is the back-pressure.
    pub(super) written: Option<InputHandleVec<u64, ()>>,
    /// The first batch that some process has not written.
    pub(super) probe: ProbeHandle<u64>,
    pub(super) gathered: Rc<RefCell<Gathered<O>>>,
    pub(super) parts: Parts,
    pub(super) callbacks: Vec<Box<dyn FnMut()>>,
}

#[derive(Clone, Serialize, Deserialize)]
enum Piece<R> {
    Header(Header, bool),
    Record(R),
}

pub(super) fn build<I: Clone + 'static, O: Sink>(
    scope: Scope<'_, u64>,
    shared: &Arc<Shared>,
    user: &Build<I, O::Record>,
) -> Result<Dataflow<I, O::Record>, Error> {
    let mut inputs = Inputs { records: InputHandleVec::new(), headers: InputHandleVec::new() };
    let mut context = Context { shared, callbacks: Vec::new() };
    let (output, parts) =
        parts::collect(true, || user(inputs.records.to_stream(scope), &mut context));

    let (index, peers, workers) = (scope.index(), scope.peers(), shared.plan.workers);
    let records = output?.map(move |record| {
        let owner = owner(O::shard(&record).unwrap_or(0) % SHARDS, peers);
        // Any worker of the owner's process can hand it to that process's sink.
        (if owner / workers == index / workers { index } else { owner }, Piece::Record(record))
    });
    let operators = parts.list.clone();
    let headers = inputs.headers.to_stream(scope).broadcast().map(move |(header, has_input)| {
        if let Some(tick) = header.tick {
            operators.iter().for_each(|part| part.borrow_mut().tick(header.number, tick));
        }
        (index, Piece::Header(header, has_input))
    });
    let gathered = gather::<O>(records.concat(headers), shared.clone());

    let mut written = InputHandleVec::new();
    let (probe, callbacks) = (written.to_stream(scope).probe().0, context.callbacks);
    inputs.advance_to(shared.plan.manifest.batch);
    written.advance_to(shared.plan.manifest.batch);
    Ok(Dataflow { inputs: Some(inputs), written: Some(written), probe, gathered, parts, callbacks })
}

/// Collects this worker's pieces of each batch, until the batch is complete.
fn gather<O: Sink>(
    pieces: StreamVec<'_, u64, (usize, Piece<O::Record>)>,
    shared: Arc<Shared>,
) -> Rc<RefCell<Gathered<O::Record>>> {
    let result =
        Rc::new(RefCell::new(Gathered { opened: 0, moved: 0, complete: Vec::new(), ended: false }));
    let (gathered, mut open) = (result.clone(), BTreeMap::<u64, (Header, Vec<O::Record>)>::new());
    let by_worker = Exchange::new(|(worker, _): &(usize, Piece<O::Record>)| *worker as u64);
    pieces.sink(by_worker, "Gather", move |(input, frontier)| {
        let (mut gathered, plan) = (gathered.borrow_mut(), &shared.plan);
        input.for_each(|capability, pieces: &mut Vec<(usize, Piece<O::Record>)>| {
            let number = capability.least().map_or(0, |time| *time).max(plan.manifest.batch);
            let is_published = |shard: usize| {
                number < plan.replay.published[shard % SHARDS] && !fault::is_on("no-deduplication")
            };
            let (header, records) = open.entry(number).or_default();
            for (_, piece) in pieces.drain(..) {
                match piece {
                    Piece::Header(part, has_input) => {
                        gathered.opened = gathered.opened.max(number + 1);
                        gathered.moved = gathered.moved.max(if has_input { number + 1 } else { 0 });
                        header.merge(part);
                    }
                    Piece::Record(record) if O::shard(&record).is_some_and(is_published) => {}
                    Piece::Record(record) => records.push(record),
                }
            }
        });
        while let Some(first) = open.first_entry().filter(|first| !frontier.less_equal(first.key())) {
            match first.remove_entry() {
                (number, (Header { tick: None, .. }, _)) => shared.fail(Error::Usage(format!(
                    "the dataflow has output at the timestamp {number}, after the last batch; send each record at the timestamp that it came with"
                ))),
                (_, batch) => gathered.complete.push(batch),
            }
        }
        gathered.ended = frontier.is_empty();
    });
    result
}
