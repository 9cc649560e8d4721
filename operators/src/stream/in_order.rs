//! The Timely operator inside all of ours: it exchanges its input by shard, and hands over each
//! timestamp's items once that timestamp is complete.
//!
//! It keeps one capability for each output, at the least timestamp that it may yet send. In a
//! pipeline that is the batch of its next tick. Elsewhere it is the first timestamp that has items
//! waiting, or the input's frontier if the logic buffers items.
//!
//! A checkpoint copies each key that changes before it has been saved. A batch that would make too
//! many such copies waits for the checkpoint to get further.

use std::any::Any;
use std::cell::RefCell;
use std::collections::{BTreeMap, VecDeque};
use std::rc::Rc;
use std::time::Duration;

use timely::ExchangeData;
use timely::dataflow::StreamVec;
use timely::dataflow::channels::pact::Exchange;
use timely::dataflow::operators::Capability;
use timely::dataflow::operators::generic::OutputBuilder;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;
use timely::order::TotalOrder;
use timely::progress::Timestamp;
use timely::scheduling::Activator;

use crate::record::shard::{Place, has_fixed_shard};
use crate::state::envelope::StateError;
use crate::state::parts::{Part, Tick, with_parts};
use crate::state::store::{ShardSnapshot, Stateful};

/// The most bytes of such copies for one operator on one worker: in all, and by one batch. Small
/// batches then keep flowing, and a large one, which would gain little by its copies, waits.
const MOST_COPIED: [usize; 2] = [24 << 20, 8 << 20];

/// What an operator does with its items.
pub(crate) trait Logic<T>: Stateful + 'static {
    /// Its name in Timely's logs.
    const NAME: &'static str;
    type In: ExchangeData;
    type Out: 'static;
    type Reject: 'static;

    /// The shard of `item`, or any other that the same worker holds.
    fn shard(item: &Self::In) -> usize;

    /// The most keys that `item` can change.
    fn changes(_item: &Self::In) -> usize {
        1
    }

    /// Puts `items`, which were sent at `time`, among those that wait.
    fn file(time: &T, items: &mut Vec<Self::In>, waiting: &mut BTreeMap<T, Vec<Self::In>>)
    where
        T: Timestamp,
    {
        waiting.entry(time.clone()).or_default().append(items);
    }

    /// Takes the clock reading of the batch that follows.
    fn set_clock(&mut self, _clock: u64) {}

    /// Whether it needs clock readings even while there is no input.
    fn needs_clock(&self) -> bool {
        false
    }

    /// As [`Part::watch_interval`].
    fn watch_interval(&self) -> Option<Duration> {
        None
    }

    /// Takes all the items of `time`. Each sender's are in the order in which it sent them.
    fn complete(&mut self, time: &T, items: Vec<Self::In>) -> (Vec<Self::Out>, Vec<Self::Reject>);

    /// Whether it may buffer items for later ones.
    fn holds(&self) -> bool {
        false
    }

    /// Flushes the buffered items of the keys last seen `before` a clock reading.
    fn release(&mut self, _before: u64) -> (Vec<Self::Out>, Vec<Self::Reject>) {
        (Vec::new(), Vec::new())
    }

    /// Gives what else a `tick` makes due, after its batch and its release.
    fn after(&mut self, _tick: &Tick) -> Vec<Self::Out> {
        Vec::new()
    }
}

type Outputs<'scope, T, L> =
    (StreamVec<'scope, T, <L as Logic<T>>::Out>, StreamVec<'scope, T, <L as Logic<T>>::Reject>);

struct State<T, L: Logic<T>> {
    label: String,
    logic: Rc<RefCell<L>>,
    waiting: BTreeMap<T, Vec<L::In>>,
    /// Each with its batch and the batch after.
    ticks: VecDeque<(T, T, Tick)>,
    activator: Activator,
}

/// Applies `logic` to `stream`, and returns its output and its rejects. Checkpoints hold its state
/// under `label`.
pub(crate) fn in_order<'scope, T: Timestamp + TotalOrder, L: Logic<T>>(
    stream: StreamVec<'scope, T, L::In>,
    label: &str,
    logic: Rc<RefCell<L>>,
) -> Outputs<'scope, T, L> {
    let scope = stream.scope();
    let mut builder = OperatorBuilder::new(L::NAME.to_owned(), scope);
    let mut input = builder.new_input(stream, Exchange::new(|item: &L::In| L::shard(item) as u64));
    let (output, output_stream) = builder.new_output();
    let (rejects, reject_stream) = builder.new_output();
    let (mut output, mut rejects) = (OutputBuilder::from(output), OutputBuilder::from(rejects));
    let mut give = move |held: &[Capability<T>], (mut made, mut refused): (Vec<_>, Vec<_>)| {
        if !made.is_empty() {
            output.activate().session(&held[0]).give_container(&mut made);
        }
        if !refused.is_empty() {
            rejects.activate().session(&held[1]).give_container(&mut refused);
        }
    };

    let holds = logic.borrow().holds();
    let state = Rc::new(RefCell::new(State {
        label: label.to_owned(),
        logic,
        waiting: BTreeMap::new(),
        ticks: VecDeque::new(),
        activator: scope.activator_for(builder.operator_info().address),
    }));
    let registered = with_parts(|parts| {
        if parts.ticks && as_timestamp::<T>(0).is_none() {
            parts.unsaved = Some("a stateful operator in a scope with another timestamp");
            return None;
        }
        parts.list.push(state.clone());
        Some(parts.ticks)
    });
    // A checkpoint keeps what is buffered when the input ends.
    let (mut has_ticks, flushes) =
        registered.flatten().map_or((false, holds), |has_ticks| (has_ticks, false));
    builder.build(move |initial| {
        let mut held = if has_ticks || flushes { initial } else { Vec::new() };
        move |frontiers| {
            let State { waiting, logic, ticks, .. } = &mut *state.borrow_mut();
            let (logic, frontier) = (&mut *logic.borrow_mut(), &frontiers[0]);
            input.for_each(|capability, items| {
                let Some(time) = capability.least() else { return };
                if held.first().is_none_or(|held| time < held.time()) {
                    held = vec![capability.delayed(time, 0), capability.delayed(time, 1)];
                }
                L::file(time, items, waiting);
            });
            while let Some((time, next, tick)) = ticks.pop_front_if(|(time, next, _)| {
                let items = waiting.range(..&*next).flat_map(|(_, items)| items);
                let [held, more] = logic.store().copies(|| items.map(L::changes).sum());
                !frontier.less_equal(time)
                    && held + more <= MOST_COPIED[0]
                    && more <= MOST_COPIED[1]
            }) {
                advance(&mut held, &time);
                logic.set_clock(tick.clock);
                while let Some(first) = waiting.first_entry().filter(|first| *first.key() < next) {
                    give(&held, logic.complete(&time, first.remove()));
                }
                if tick.release > 0 {
                    give(&held, logic.release(tick.release));
                }
                give(&held, (logic.after(&tick), Vec::new()));
                if tick.checkpoint {
                    logic.store().begin_snapshot(false);
                }
                advance(&mut held, &next);
                has_ticks = !tick.last;
            }
            if has_ticks {
                return;
            }
            while let Some(first) = waiting.first_entry()
                && !frontier.less_equal(first.key())
            {
                let (time, items) = first.remove_entry();
                advance(&mut held, &time);
                give(&held, logic.complete(&time, items));
            }
            let frontier = frontier.frontier();
            match if flushes { frontier.first() } else { waiting.keys().next() } {
                Some(time) => advance(&mut held, time),
                None if flushes && !held.is_empty() => {
                    give(&held, logic.release(u64::MAX));
                    let end = Tick { finished: true, ..Tick::default() };
                    give(&std::mem::take(&mut held), (logic.after(&end), Vec::new()));
                }
                None => held.clear(),
            }
        }
    });
    (output_stream, reject_stream)
}

fn advance<T: Timestamp>(held: &mut [Capability<T>], time: &T) {
    held.iter_mut().for_each(|held| held.downgrade(time));
}

/// The timestamp of a pipeline's `batch`, if timestamps are of this type.
fn as_timestamp<T: Timestamp>(batch: u64) -> Option<T> {
    (&batch as &dyn Any).downcast_ref().cloned()
}

impl<T: Timestamp, L: Logic<T>> Part for State<T, L> {
    fn label(&self) -> String {
        self.label.clone()
    }

    fn keys(&mut self) -> usize {
        self.logic.borrow_mut().store().len()
    }

    fn has_fixed_shards(&self) -> bool {
        has_fixed_shard::<L::Key>()
    }

    fn restore(
        &mut self,
        file: (u32, usize),
        payload: &[u8],
        place: Place,
    ) -> Result<(), StateError> {
        self.logic.borrow_mut().load(file, payload, place)
    }

    fn tick(&mut self, batch: u64, tick: Tick) {
        let times = as_timestamp(batch).zip(as_timestamp(batch + 1));
        self.ticks.extend(times.map(|(time, next)| (time, next, tick)));
        self.activator.activate();
    }

    fn needs_clock(&self) -> bool {
        self.logic.borrow().needs_clock()
    }

    fn watch_interval(&self) -> Option<Duration> {
        self.logic.borrow().watch_interval()
    }

    fn is_behind(&self) -> bool {
        self.ticks.iter().any(|(.., tick)| tick.checkpoint)
    }

    fn begin_snapshot(&mut self) -> Result<(), String> {
        if let Some(time) = self.waiting.keys().next() {
            return Err(format!(
                "the timestamp {time:?} is still under way in {}; advance every input, and step until a probe at the end of the dataflow has caught up",
                L::NAME
            ));
        }
        self.logic.borrow_mut().store().begin_snapshot(true);
        Ok(())
    }

    fn next_snapshot(&mut self) -> Result<Option<ShardSnapshot>, StateError> {
        if !self.ticks.is_empty() {
            self.activator.activate();
        }
        self.logic.borrow_mut().store().next_snapshot()
    }
}
