//! Lets all the workers hear from one another, so that they go on together or fail together.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use timely::ExchangeData;
use timely::dataflow::operators::vec::Broadcast;
use timely::dataflow::operators::{Inspect, Probe};
use timely::dataflow::{InputHandleVec, ProbeHandle};
use timely::worker::Worker;

use crate::Error;

/// A round's number and a worker's index.
type Seat = (u64, usize);

/// A small dataflow of its own. Every worker must make it, and call it, in the same order.
pub(crate) struct Council<D: Clone + 'static> {
    input: InputHandleVec<u64, (Seat, Result<D, Error>)>,
    probe: ProbeHandle<u64>,
    heard: Rc<RefCell<BTreeMap<Seat, Result<D, Error>>>>,
}

impl<D: ExchangeData + Clone> Council<D> {
    pub(crate) fn new(worker: &mut Worker) -> Council<D> {
        let (mut input, heard) = (InputHandleVec::new(), Rc::new(RefCell::new(BTreeMap::new())));
        let minutes = heard.clone();
        let probe = worker.dataflow_named("Council", |scope| {
            let note = move |(seat, word): &(Seat, Result<D, Error>)| {
                minutes.borrow_mut().insert(*seat, word.clone());
            };
            input.to_stream(scope).broadcast().inspect(note).probe().0
        });
        Council { input, probe, heard }
    }

    /// Gives this worker's `word`, and waits for all the others'. Every worker gets the same
    /// answer: their words in order, or the first of their errors.
    pub(crate) fn share(
        &mut self,
        worker: &mut Worker,
        word: Result<D, Error>,
    ) -> Result<Vec<D>, Error> {
        let round = *self.input.time();
        self.input.send(((round, worker.index()), word));
        self.input.advance_to(round + 1);
        worker.step_or_park_while(None, || self.probe.less_equal(&round));
        let words = (0..worker.peers()).map(|index| {
            self.heard.borrow_mut().remove(&(round, index)).unwrap_or_else(|| {
                Err(Error(format!(
                    "worker {index} has stopped; see its error, and have every worker make the same calls"
                )))
            })
        });
        Vec::from_iter(words).into_iter().collect()
    }
}

impl<D: ExchangeData + Clone + Default> Council<D> {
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
