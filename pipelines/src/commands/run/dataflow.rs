//! The dataflow of `run`.
//!
//! ```text
//! lines ─ exchange ─ decode ─┬─ observations ─ forecast ─┬─ encode ─┬─ sink
//! messages, decoded already ─┴─ rejects ─────────────────┴──────────┴─ summary
//! ```

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::{Arc, Mutex};

use foreflow_connectors::{Chunk, Decoded, SplitDecoded};
use foreflow_operators::{
    Balancer, Fleet, ForecastInto, Forecasts, Horizon, KeyLimit, Observation, Time,
};
use timely::dataflow::StreamVec;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::generic::OutputBuilder;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;
use timely::dataflow::operators::vec::Map;
use timely::dataflow::operators::{Concat, Exchange, Inspect, OkErr};

use super::encoder::BatchEncoder;
use super::outcome::Outcome;
use super::sink::Output;
use super::source::{Input, decoder};
use crate::config::{RunConfig, usage};
use crate::monitor::{Monitor, WorkerHandle};
use crate::runtime::{Context, Error};
use crate::setup::{self, Setup};
use crate::{Control, Summary, locked};

/// What follows one worker's fleet, for a command that wants its answers and no records.
pub(crate) trait Observer {
    /// Whether it is to see a record of each observation.
    fn wants_records(&self) -> bool;

    fn see(&mut self, batch: &Forecasts);

    /// Is given the fleet, which has these `columns`, once that has learned everything.
    fn end(&mut self, fleet: &Fleet, columns: &[String]);
}

/// Makes an [`Observer`] for each worker.
pub(crate) type Observe = Box<dyn Fn() -> Box<dyn Observer> + Send + Sync>;

/// What the workers of a process build their dataflows from.
pub(super) struct Job {
    pub(super) config: Arc<RunConfig>,
    pub(super) control: Arc<Control>,
    pub(super) monitor: Arc<Monitor>,
    pub(super) key_limit: KeyLimit,
    pub(super) balancer: Balancer,
    pub(super) outcome: Arc<Mutex<Outcome>>,
    pub(super) observe: Option<Observe>,
}

impl Job {
    pub(super) fn build<'scope>(
        &self,
        input: StreamVec<'scope, u64, Input>,
        context: &mut Context<'_>,
    ) -> Result<StreamVec<'scope, u64, Output>, Error> {
        let (config, setup) = (&self.config, Setup::of(context.start())?);
        let (layout, is_monitored) = (&setup.layout, context.start().monitored);
        let observer = self.observe.as_ref().map(|observe| Rc::new(RefCell::new(observe())));
        let may_balance = config.state.is_none() && config.processes() == 1 && !is_monitored;
        let fleet = config
            .fleet(layout)?
            .with_key_limit(self.key_limit.clone())
            .with_balancer(may_balance.then(|| self.balancer.clone()))
            .with_rebuilt_models(setup.model != config.model)
            .with_every_record(
                is_monitored || observer.iter().any(|it| it.borrow().wants_records()),
            );
        let fleet = if observer.is_some() { fleet.with_records_on_demand() } else { fleet };
        let (fleet, summary) = (Rc::new(RefCell::new(fleet)), Rc::<RefCell<Summary>>::default());
        // The end of the process frees the models far sooner than dropping them would.
        std::mem::forget(fleet.clone());

        let counted = summary.clone();
        let (observations, undecoded) = self
            .decode(input, context)?
            .inspect(move |decoded| counted.borrow_mut().records += decoded.count() as u64)
            .observations();
        let (mut forecasts, refused) = observations.forecast_into(setup::OPERATOR, &fleet);
        if is_monitored {
            let mut worker = WorkerHandle::open(forecasts.scope(), &self.monitor, layout);
            forecasts = worker.watch(forecasts);
            let (fleet, summary) = (fleet.clone(), summary.clone());
            context.on_step(move || worker.poll(&fleet.borrow(), &summary.borrow()));
        }

        if let Some(observer) = observer.clone() {
            forecasts = forecasts.inspect(move |batch| observer.borrow_mut().see(batch));
        }

        let (has_shard, counted) = (config.goes_by_shard(&config.output.rejects), summary.clone());
        let rejects = undecoded.concat(refused).map(move |reject| {
            counted.borrow_mut().count_rejects(std::slice::from_ref(&reject));
            Output::Reject(has_shard.then(|| reject.shard()), reject)
        });
        summary.borrow_mut().alerts = (!config.alert_rules.is_empty()).then_some([0; 2]);
        let (mut encoder, counted) = (BatchEncoder::new(config, &setup), summary.clone());
        let encoded = forecasts.flat_map(move |forecasts| {
            counted.borrow_mut().count_alerts(forecasts.alerts());
            let (pieces, records) = encoder.encode(forecasts);
            *counted.borrow_mut().forecasts.get_or_insert(0) += records as u64;
            pieces
        });
        let columns = layout.columns().to_vec();
        Ok(self.summarise(encoded.concat(rejects), move || {
            let fleet = fleet.borrow();
            observer.iter().for_each(|observer| observer.borrow_mut().end(&fleet, &columns));
            let (keys, holding) = (fleet.keys() as u64, fleet.holding() as u64);
            Summary {
                keys,
                holding,
                skill: fleet.skill(),
                counts: fleet.counts(),
                ..summary.take()
            }
        }))
    }

    /// Decodes each batch of a file's lines on the next worker in turn.
    fn decode<'scope>(
        &self,
        input: StreamVec<'scope, u64, Input>,
        context: &Context<'_>,
    ) -> Result<StreamVec<'scope, u64, Decoded>, Error> {
        let (lines, messages) =
            input.ok_err::<Vec<Chunk>, _, Vec<Decoded>, _, _>(|input| match input {
                Input::Lines(chunk) => Ok(chunk),
                Input::Messages(decoded) => Err(decoded),
            });
        let (mut decoder, strict) =
            (decoder(&self.config, context.start())?, self.config.output.strict);
        let (control, mut turns) = (self.control.clone(), 0_u64..);
        let lines = lines.exchange(move |_| turns.next().unwrap_or(0));
        let decoded = lines.map(move |chunk| {
            decoder.chunk(&chunk, strict).inspect(|decoded| control.add_records(decoded.count()))
        });
        let decoded = context.ok_or_fail(decoded).concat(messages);
        let horizon @ Horizon::Span(_) = self.config.horizon else { return Ok(decoded) };
        Ok(context.ok_or_fail(decoded.map(move |decoded| {
            let is_dated = |row: Observation<'_>| row.forget || matches!(row.time, Some(Time::Instant(_)));
            if decoded.observations.iter().all(is_dated) {
                return Ok(decoded);
            }
            usage(format!(
                "--horizon {horizon} is a time, and the input's times are not dates; give a number of steps"
            ))
        })))
    }

    /// Passes `output` on. Once it has ended, adds up on worker 0 what each worker's `summary` is.
    fn summarise<'scope>(
        &self,
        output: StreamVec<'scope, u64, Output>,
        summary: impl Fn() -> Summary + 'static,
    ) -> StreamVec<'scope, u64, Output> {
        let mut builder = OperatorBuilder::new("Summary".to_owned(), output.scope());
        let mut input = builder.new_input(output, Pipeline);
        let ((passed, output), (reported, reports)) = (builder.new_output(), builder.new_output());
        let (mut passed, mut reported) =
            (OutputBuilder::from(passed), OutputBuilder::from(reported));
        builder.build(move |mut capabilities| {
            let mut unsent = capabilities.pop();
            move |frontiers| {
                input
                    .for_each(|time, items| passed.activate().session(&time).give_container(items));
                if let Some(time) = unsent.take_if(|_| frontiers[0].is_empty()) {
                    reported.activate().session(&time).give_container(&mut vec![summary()]);
                }
            }
        });
        let outcome = self.outcome.clone();
        reports
            .exchange(|_| 0)
            .inspect(move |summary| locked(&outcome).summary.get_or_insert_default().add(summary));
        output
    }
}
