//! What workers tell each other outside any batch.

use std::cell::RefCell;
use std::rc::Rc;

use serde::{Deserialize, Serialize};
use timely::dataflow::InputHandleVec;
use timely::dataflow::operators::{Exchange, Inspect};
use timely::worker::Worker;

use super::commit::Saved;

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Message {
    /// The sender has restored its state.
    Started,
    /// A process has been asked to stop.
    Stop,
    /// The sender's process has failed.
    Failed,
    /// To worker 0: the sender puts nothing in this batch or any later one.
    Ended(u64),
    /// To worker 0.
    Saved(Saved),
    /// To worker 0: the sender has nothing more to report.
    Done,
}

/// A small dataflow of its own, which ends once every worker has closed its mailbox.
pub(super) struct Mailbox {
    outbox: Option<InputHandleVec<u64, (usize, Message)>>,
    inbox: Rc<RefCell<Vec<Message>>>,
    workers: usize,
}

impl Mailbox {
    pub(super) fn new(worker: &mut Worker) -> Mailbox {
        let (mut outbox, inbox) = (InputHandleVec::new(), Rc::<RefCell<Vec<Message>>>::default());
        worker.dataflow_named("Mailbox", |scope| {
            let (inbox, messages) = (inbox.clone(), outbox.to_stream(scope));
            let messages = messages.exchange(|(to, _): &(usize, Message)| *to as u64);
            messages.inspect(move |(_, message)| inbox.borrow_mut().push(message.clone()));
        });
        Mailbox { outbox: Some(outbox), inbox, workers: worker.peers() }
    }

    pub(super) fn send(&mut self, worker: usize, message: Message) {
        let Some(outbox) = &mut self.outbox else { return };
        outbox.send((worker, message));
        // An exchange holds a message back until its timestamp closes.
        outbox.advance_to(outbox.time() + 1);
    }

    pub(super) fn broadcast(&mut self, message: &Message) {
        (0..self.workers).for_each(|worker| self.send(worker, message.clone()));
    }

    /// It sends nothing more, and still receives.
    pub(super) fn close(&mut self) {
        self.outbox = None;
    }

    pub(super) fn take(&mut self) -> Vec<Message> {
        self.inbox.take()
    }
}
