//! An all-gather, by which the workers succeed together or fail together.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use timely::ExchangeData;
use timely::dataflow::operators::vec::Broadcast;
use timely::dataflow::operators::{Inspect, Probe};
use timely::dataflow::{InputHandleVec, ProbeHandle};
use timely::worker::Worker;

use crate::Error;

/// The number of a round, and the index of the worker that sent a message in it.
type Sender = (u64, usize);

/// A small dataflow of its own. Every worker must make it, and call it, in the same order.
pub(crate) struct AllGather<D: Clone + 'static> {
    input: InputHandleVec<u64, (Sender, Result<D, Error>)>,
    probe: ProbeHandle<u64>,
    received: Rc<RefCell<BTreeMap<Sender, Result<D, Error>>>>,
}

impl<D: ExchangeData + Clone + Default> AllGather<D> {
    pub(crate) fn new(worker: &mut Worker) -> AllGather<D> {
        let (mut input, received) = (InputHandleVec::new(), Rc::new(RefCell::new(BTreeMap::new())));
        let inbox = received.clone();
        let probe = worker.dataflow_named("AllGather", |scope| {
            let receive = move |(sender, message): &(Sender, Result<D, Error>)| {
                inbox.borrow_mut().insert(*sender, message.clone());
            };
            input.to_stream(scope).broadcast().inspect(receive).probe().0
        });
        AllGather { input, probe, received }
    }

    /// Sends this worker's `message`, and waits for all the others'. Every worker gets the same
    /// answer: their messages in order, or the first of their errors.
    pub(crate) fn share(
        &mut self,
        worker: &mut Worker,
        message: Result<D, Error>,
    ) -> Result<Vec<D>, Error> {
        let round = *self.input.time();
        self.input.send(((round, worker.index()), message));
        self.input.advance_to(round + 1);
        worker.step_or_park_while(None, || self.probe.less_equal(&round));
        let messages = (0..worker.peers()).map(|index| {
            self.received.borrow_mut().remove(&(round, index)).unwrap_or_else(|| {
                Err(Error(format!(
                    "worker {index} has stopped; see its error, and have every worker make the same calls"
                )))
            })
        });
        Vec::from_iter(messages).into_iter().collect()
    }

    /// Returns this worker's `result` if every worker's is sound, and else the first error.
    pub(crate) fn agree<R>(
        &mut self,
        worker: &mut Worker,
        result: Result<R, Error>,
    ) -> Result<R, Error> {
        self.share(worker, result.as_ref().map(|_| D::default()).map_err(Error::clone))?;
        result
    }
}
