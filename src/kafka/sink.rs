//! A sink for a loop of your own.

use std::cell::RefCell;
use std::fmt::{self, Display};
use std::mem::take;
use std::rc::Rc;

use foreflow_connectors::KafkaSink;
use foreflow_operators::parts::{Part, with_parts};
use timely::dataflow::StreamVec;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::Operator;
use timely::progress::Timestamp;
use timely::worker::Worker;

use super::{Address, ForecastEncoder, failure};
use crate::all_gather::AllGather;
use crate::{Error, Forecasts, Layout, Prediction, Record};

/// One worker's producer for a topic of forecasts. Each is a message in the JSON of the `foreflow`
/// program, keyed by its series. In a [`Pipeline`](crate::runtime::Pipeline), use
/// [`Output`](super::Output).
///
/// **Delivery:** once a probe after [`to_kafka`](ToKafka::to_kafka) has passed a timestamp, the
/// brokers have each of its records once, in order for each key; or else [`Sink::check`] fails on
/// some worker. A sink that has failed publishes no more, and no checkpoint can be saved after it.
pub struct Sink(Rc<RefCell<Publisher>>);

struct Publisher {
    producer: KafkaSink,
    topic: String,
    encoder: ForecastEncoder,
    failure: Option<Error>,
}

impl Sink {
    /// Connects to the topic at `address`, for forecasts of `layout`. Every worker must call this;
    /// they wait for one another, and all get the same result.
    ///
    /// # Errors
    /// If there are several topics, a property is refused, or the topic cannot be written.
    pub fn connect(worker: &mut Worker, address: &Address, layout: &Layout) -> Result<Sink, Error> {
        let topic = address.topic().map_err(failure)?;
        let producer = address.settings("foreflow").and_then(|settings| {
            KafkaSink::connect(&settings, &address.topics.brokers, &[topic], None)
        });
        Ok(Sink(Rc::new(RefCell::new(Publisher {
            producer: AllGather::<()>::new(worker).agree(worker, producer.map_err(failure))?,
            topic: topic.to_owned(),
            encoder: ForecastEncoder::new(layout),
            failure: None,
        }))))
    }

    /// Says whether this worker's records have all been delivered so far.
    ///
    /// # Errors
    /// That of the first record that was not.
    pub fn check(&self) -> Result<(), Error> {
        self.0.borrow().failure.clone().map_or(Ok(()), Err)
    }

    /// Sends each item with `send`, and passes it on once it has been delivered.
    fn publish<'scope, T: Timestamp, D: 'static>(
        &self,
        stream: StreamVec<'scope, T, D>,
        send: fn(&mut Publisher, &D) -> Result<(), Error>,
    ) -> StreamVec<'scope, T, D> {
        let publisher = self.0.clone();
        with_parts(|parts| parts.list.push(publisher.clone()));
        stream.unary(Pipeline, "ToKafka", move |_, _| {
            move |input, output| {
                let (publisher, mut batches) = (&mut *publisher.borrow_mut(), Vec::new());
                input.for_each(|capability, batch| batches.push((capability, take(batch))));
                if publisher.failure.is_some() {
                    return;
                }
                let mut items = batches.iter().flat_map(|(_, batch): &(_, Vec<D>)| batch);
                let sent = items.try_for_each(|item| send(publisher, item));
                if let Err(error) = sent.and_then(|()| publisher.producer.commit().map_err(failure))
                {
                    tracing::error!("{error}");
                    publisher.failure = Some(error);
                    return;
                }
                for (capability, mut batch) in batches {
                    output.session(&capability).give_container(&mut batch);
                }
            }
        })
    }
}

impl Publisher {
    fn send(&mut self, record: &Record<'_>) -> Result<(), Error> {
        let refuse = |cause| Error(format!("cannot publish to {}: {cause}", self.topic));
        let body = self.encoder.encode(record).map_err(refuse)?;
        self.producer.send(&self.topic, Some(record.key.as_bytes()), body).map_err(failure)
    }
}

impl Part for Publisher {
    fn label(&self) -> String {
        "sink".to_owned()
    }

    fn begin_snapshot(&mut self) -> Result<(), String> {
        self.failure.as_ref().map_or(Ok(()), |failure| Err(failure.to_string()))
    }
}

impl fmt::Debug for Sink {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("Sink").field(&self.0.borrow().topic).finish()
    }
}

/// Publishes a stream of [`Forecasts`], or of [`Prediction`]s whose keys can be displayed.
pub trait ToKafka: sealed::Sealed {
    /// Publishes each record to `sink`, and passes it on once the brokers have it. The worker waits
    /// for them, so a slow cluster slows the dataflow and fills no queue.
    #[must_use = "a probe on this stream tells what has been delivered"]
    fn to_kafka(self, sink: &Sink) -> Self;
}

impl<T: Timestamp> ToKafka for StreamVec<'_, T, Forecasts> {
    fn to_kafka(self, sink: &Sink) -> Self {
        sink.publish(self, |to, forecasts| forecasts.iter().try_for_each(|record| to.send(&record)))
    }
}

impl<T: Timestamp, K: Display + 'static> ToKafka for StreamVec<'_, T, Prediction<K>> {
    fn to_kafka(self, sink: &Sink) -> Self {
        sink.publish(self, |to, made| to.send(&made.record(&made.key.to_string())))
    }
}

mod sealed {
    pub trait Sealed {}

    impl<T: timely::progress::Timestamp, C> Sealed for timely::dataflow::Stream<'_, T, C> {}
}
