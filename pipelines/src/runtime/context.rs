//! What a dataflow is given besides its input.

use std::fmt;
use std::sync::Arc;

use foreflow_connectors::{Error, Start};
use timely::dataflow::StreamVec;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::Operator;

use super::shared::Shared;

/// One worker's view of its pipeline, while its dataflow is being built.
pub struct Context<'a> {
    pub(super) shared: &'a Arc<Shared>,
    pub(super) callbacks: Vec<Box<dyn FnMut()>>,
}

impl Context<'_> {
    /// Where the run starts, as the source and the sink have settled it.
    pub fn start(&self) -> &Start {
        &self.shared.start
    }

    /// Calls `callback` between the worker's steps: at least ten times a second, and whenever its
    /// thread is unparked. No output may depend on it.
    pub fn on_step(&mut self, callback: impl FnMut() + 'static) {
        self.callbacks.push(Box::new(callback));
    }

    /// Passes on the items of `results`. The first error ends the run, and its batch is not written.
    pub fn ok_or_fail<'scope, D: 'static>(
        &self,
        results: StreamVec<'scope, u64, Result<D, Error>>,
    ) -> StreamVec<'scope, u64, D> {
        let (shared, mut unfinished) = (self.shared.clone(), Vec::new());
        results.unary(Pipeline, "OkOrFail", move |_, _| {
            move |input, output| {
                input.for_each(|capability, results: &mut Vec<_>| {
                    match results.drain(..).collect::<Result<Vec<D>, Error>>() {
                        Ok(mut items) => output.session(&capability).give_container(&mut items),
                        Err(error) => {
                            shared.fail(error);
                            // This keeps other processes from taking the batch for complete.
                            unfinished
                                .extend(capability.least().map(|at| capability.delayed(at, 0)));
                        }
                    }
                });
            }
        })
    }
}

impl fmt::Debug for Context<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("Context").field(&self.start().identity).finish()
    }
}
