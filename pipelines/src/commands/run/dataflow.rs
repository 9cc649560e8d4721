//! The dataflow of `run`.
//!
//! ```text
//! lines ─ exchange ─ decode ─┬─ observations ─ forecast ─┬─ encode ─┬─ sink
//! messages, decoded already ─┴─ rejects ─────────────────┴──────────┴─ summary
//! ```

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::{Arc, Mutex};

use foreflow_connectors::{Chunk, Decoded, Encoder, Endpoint, SplitDecoded};
use foreflow_operators::{Fleet, ForecastInto, Forecasts, KeyLimit};
use timely::dataflow::StreamVec;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::generic::OutputBuilder;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;
use timely::dataflow::operators::vec::Map;
use timely::dataflow::operators::{Concat, Exchange, Inspect, OkErr};

use super::outcome::Outcome;
use super::sink::Output;
use super::source::{Input, decoder};
use crate::config::RunConfig;
use crate::monitor::{Monitor, WorkerHandle};
use crate::outputs::Encoded;
use crate::runtime::{Context, Error};
use crate::setup::{self, Setup};
use crate::{Control, Summary, locked};

/// What the workers of a process build their dataflows from.
pub(super) struct Job {
    pub(super) config: Arc<RunConfig>,
    pub(super) control: Arc<Control>,
    pub(super) monitor: Arc<Monitor>,
    pub(super) key_limit: KeyLimit,
    pub(super) outcome: Arc<Mutex<Outcome>>,
}

impl Job {
    pub(super) fn build<'scope>(
        &self,
        input: StreamVec<'scope, u64, Input>,
        context: &mut Context<'_>,
    ) -> Result<StreamVec<'scope, u64, Output>, Error> {
        let (config, Setup { layout, model, .. }) = (&self.config, Setup::of(context.start())?);
        let fleet =
            Fleet::new(config.input.fleet(&layout, &config.model)?.with_settings(config.settings))
                .with_corrections(config.input.timing.corrections)
                .with_key_limit(self.key_limit.clone())
                .with_key_ttl(config.key_ttl)
                .with_rebuilt_models(model != config.model);
        let (fleet, summary) = (Rc::new(RefCell::new(fleet)), Rc::<RefCell<Summary>>::default());
        // The end of the process frees the models far sooner than dropping them would.
        std::mem::forget(fleet.clone());

        let counted = summary.clone();
        let (observations, undecoded) = self
            .decode(input, context)?
            .inspect(move |decoded| counted.borrow_mut().records += decoded.count() as u64)
            .observations();
        let (mut forecasts, refused) = observations.forecast_into(setup::OPERATOR, &fleet);
        if context.start().monitored {
            let mut worker = WorkerHandle::open(forecasts.scope(), &self.monitor, &layout);
            forecasts = worker.watch(forecasts);
            let (fleet, summary) = (fleet.clone(), summary.clone());
            context.on_step(move || worker.poll(&fleet.borrow(), &summary.borrow()));
        }

        // A file of rejects is cut back to the checkpoint, so it needs those of a replay again.
        let has_shard = config.output.rejects_topic().is_some()
            || config.output.rejects.is_none() && config.exactly_once;
        let counted = summary.clone();
        let rejects = undecoded.concat(refused).map(move |reject| {
            counted.borrow_mut().count_rejects(std::slice::from_ref(&reject));
            Output::Reject(has_shard.then(|| reject.shard()), reject)
        });
        let (mut encoder, counted) = (BatchEncoder::new(config, layout.columns()), summary.clone());
        let encoded = forecasts.flat_map(move |forecasts| {
            *counted.borrow_mut().forecasts.get_or_insert(0) += forecasts.len() as u64;
            encoder.encode(&forecasts)
        });
        Ok(self.summarise(encoded.concat(rejects), move || {
            let fleet = fleet.borrow();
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
        Ok(context.ok_or_fail(decoded).concat(messages))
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

/// Encodes forecasts for the output.
struct BatchEncoder {
    encoder: Encoder,
    output: Endpoint,
    /// A little more than the mean size of the latest records.
    record_size: usize,
}

impl BatchEncoder {
    fn new(config: &RunConfig, columns: &[String]) -> BatchEncoder {
        BatchEncoder {
            encoder: config.encoder(columns),
            output: config.output.endpoint.clone(),
            record_size: 0,
        }
    }

    /// One piece for a file, or one for each shard for a topic. A shard's records are adjacent.
    fn encode(&mut self, forecasts: &Forecasts) -> Vec<Output> {
        let (mut pieces, mut records) = (Vec::new(), forecasts.iter().peekable());
        let (by_shard, mut bytes) = (self.output.topics().is_some(), 0);
        while let Some(shard) = records.peek().map(|first| by_shard.then_some(first.shard)) {
            let capacity = if by_shard { 8 } else { forecasts.len() } * self.record_size;
            let mut encoded = Encoded::new(&self.output, capacity);
            while let Some(record) =
                records.next_if(|next| shard.is_none_or(|shard| next.shard == shard))
            {
                encoded.push(record.key, |bytes| self.encoder.write(&record, bytes));
            }
            bytes += encoded.size();
            pieces.push(Output::Forecasts(shard, encoded));
        }
        self.record_size = bytes / forecasts.len().max(1) * 9 / 8;
        pieces
    }
}
