//! The source and the sink, on librdkafka's mock cluster.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;
use std::time::Duration;

use foreflow::kafka::{Address, Sink, Source, SourceConfig, ToKafka};
use foreflow::operators::ForecastReadings;
use foreflow::timely::dataflow::operators::vec::Map;
use foreflow::timely::dataflow::operators::{Inspect, Probe};
use foreflow::{
    Checkpoint, Error, ForecastSettings, ForecastStream, Forecaster, ModelSpec, Reading, Shape,
};
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::KafkaError;
use rdkafka::mocking::MockCluster;
use rdkafka::producer::{BaseProducer, BaseRecord, DefaultProducerContext, Producer};
use rdkafka::types::{RDKafkaApiKey, RDKafkaRespErr};
use rdkafka::{ClientConfig, Message, Offset, TopicPartitionList};
use tempfile::TempDir;

use crate::{config, on_workers, value};

const KEYS: u32 = 6;
const PARTITIONS: u32 = 4;
const BATCH: usize = 25;
const PATIENCE: Duration = Duration::from_secs(60);

/// A cluster with the topics `in` and `out`, and a folder for the state.
struct Site {
    mock: MockCluster<'static, DefaultProducerContext>,
    state: TempDir,
}

impl Site {
    fn new() -> Site {
        let mock = MockCluster::new(1).unwrap();
        mock.create_topic("in", PARTITIONS as i32, 1).unwrap();
        mock.create_topic("out", 1, 1).unwrap();
        Site { mock, state: tempfile::tempdir().unwrap() }
    }

    fn address(&self, topic: &str) -> Address {
        Address::new(&format!("kafka://{}/{topic}", self.mock.bootstrap_servers())).unwrap()
    }

    fn input(&self) -> SourceConfig {
        SourceConfig::new(self.address("in"), config("auto").layout()).until_end()
    }

    fn client(&self) -> ClientConfig {
        ClientConfig::new().set("bootstrap.servers", self.mock.bootstrap_servers()).clone()
    }

    fn send(&self, messages: impl IntoIterator<Item = (u32, String)>) {
        let producer: BaseProducer = self.client().create().unwrap();
        for (key, body) in messages {
            let record = BaseRecord::to("in").partition((key % PARTITIONS) as i32);
            producer.send(record.key(&key.to_string()).payload(&body).timestamp(5000)).unwrap();
        }
        producer.flush(PATIENCE).unwrap();
    }

    fn feed(&self, steps: Range<u32>) {
        let message = |key, step| (key, format!(r#"{{"time":{step},"x":{}}}"#, value(key, step)));
        self.send(steps.flat_map(|step| (0..KEYS).map(move |key| message(key, step))));
    }

    /// The key and the body of each message in `out`.
    fn published(&self) -> Vec<(String, serde_json::Value)> {
        let mut client = self.client();
        client.set("group.id", "reader").set("enable.partition.eof", "true");
        let (consumer, mut list): (BaseConsumer, _) =
            (client.create().unwrap(), TopicPartitionList::new());
        list.add_partition_offset("out", 0, Offset::Beginning).unwrap();
        consumer.assign(&list).unwrap();
        let messages = std::iter::from_fn(|| match consumer.poll(PATIENCE).unwrap() {
            Err(KafkaError::PartitionEOF(_)) => None,
            message => Some(message.unwrap().detach()),
        });
        let read = |message: rdkafka::message::OwnedMessage| {
            let key = String::from_utf8(message.key().unwrap().to_vec()).unwrap();
            (key, serde_json::from_slice(message.payload().unwrap()).unwrap())
        };
        messages.map(read).collect()
    }

    /// Forecasts from topic to topic, and saves after the first `saves` batches, and at the end if
    /// that is reached sooner. Returns the messages of the rejects.
    fn run(&self, input: SourceConfig, workers: usize, saves: usize) -> Result<Vec<String>, Error> {
        let (output, folder) = (self.address("out"), self.state.path().to_owned());
        let results = on_workers(workers, move |worker| {
            let (config, rejects) = (config("fancfis"), Rc::new(RefCell::new(Vec::new())));
            let mut source = Source::connect(worker, input.clone().with_batch_size(BATCH))?;
            let sink = Sink::connect(worker, &output, config.layout())?;
            let (noted, in_flight) = (rejects.clone(), Rc::new(RefCell::new(0)));
            let (mut checkpoint, probe) = Checkpoint::dataflow(worker, &folder, |scope| {
                let (observations, undecoded) = source.to_streams(scope);
                undecoded.inspect(move |reject| noted.borrow_mut().push(reject.message.clone()));
                let counter = in_flight.clone();
                let observations =
                    observations.inspect(move |batch| *counter.borrow_mut() += batch.len());
                observations.forecast(config).0.to_kafka(&sink).probe().0
            })?;
            for batch in 0.. {
                let more = source.step(worker, &probe)?;
                assert!(in_flight.take() <= BATCH);
                if batch < saves {
                    checkpoint.save(worker)?;
                }
                if !more {
                    break;
                }
            }
            sink.check().map(|()| rejects.take())
        });
        results.into_iter().collect::<Result<Vec<_>, _>>().map(|rejects| rejects.concat())
    }
}

#[test]
fn restarts_on_other_numbers_of_workers_lose_nothing_and_learn_nothing_twice() {
    let site = Site::new();
    site.feed(0..60);
    site.send([(1, "{\"time\":60,\"x\":\"warm\"}".to_owned())]);
    let rejects = site.run(site.input(), 2, usize::MAX).unwrap();
    assert!(rejects.len() == 1 && rejects[0].contains("warm"), "{rejects:?}");
    // This run publishes and never saves, as if it had crashed.
    site.feed(60..80);
    site.run(site.input(), 1, 0).unwrap();
    site.feed(80..120);
    assert_eq!(site.run(site.input(), 3, usize::MAX), Ok(Vec::new()));

    let mut found: BTreeMap<String, Vec<(f64, f64)>> = BTreeMap::new();
    for (key, body) in site.published() {
        assert_eq!((&body["key"], &body["target"]), (&key.as_str().into(), &"x".into()));
        let (time, forecast) = (body["time"].as_f64(), body["forecasts"][0]["value"].as_f64());
        found.entry(key).or_default().push((time.unwrap(), forecast.unwrap()));
    }
    for key in 0..KEYS {
        let model = ModelSpec::new("fancfis").build(Shape::UNIVARIATE).unwrap();
        let (mut forecaster, mut made) =
            (Forecaster::new(model, ForecastSettings::default()), Vec::new());
        let expected = Vec::from_iter((0..120).map(|step| {
            forecaster.observe(&[value(key, step)], &mut made);
            (f64::from(step), made[0].steps[0].value)
        }));
        assert_eq!(found[&key.to_string()], [&expected[..80], &expected[60..]].concat());
    }
}

#[test]
fn a_failed_sink_saves_no_checkpoint() {
    let site = Site::new();
    site.feed(0..2);
    let refusal = RDKafkaRespErr::RD_KAFKA_RESP_ERR_TOPIC_AUTHORIZATION_FAILED;
    site.mock.request_errors(RDKafkaApiKey::Produce, &[refusal; 20]);
    let error = site.run(site.input(), 2, usize::MAX).unwrap_err().to_string();
    assert!(error.contains("cannot save") && error.contains("cannot publish to out"), "{error}");

    site.mock.clear_request_errors(RDKafkaApiKey::Produce);
    site.run(site.input(), 1, usize::MAX).unwrap();
    assert_eq!(site.published().len(), 2 * KEYS as usize);
}

#[test]
fn a_checkpoint_outranks_the_latest_offset_and_must_fit_its_topic() {
    let site = Site::new();
    for steps in [0..3, 3..4] {
        site.feed(steps);
        site.run(site.input().starting_at_latest(), 2, usize::MAX).unwrap();
    }
    let times = Vec::from_iter(site.published().iter().map(|(_, body)| body["time"].as_f64()));
    assert_eq!(times, [Some(3.0); KEYS as usize]);

    let moved = Site { state: site.state, ..Site::new() };
    let error = moved.run(moved.input(), 2, 0).unwrap_err().to_string();
    assert!(error.contains("in partition 0 was read up to offset 8, but now ends at 0"), "{error}");
}

#[test]
fn a_live_source_feeds_readings_and_predictions_are_published() {
    assert_eq!(time_published(SourceConfig::with_message_time), "1970-01-01T00:00:05Z");
    assert_eq!(time_published(|input| input.with_time_field("site.at")), "2026-03-01T06:00:00Z");
}

fn time_published(timed: fn(SourceConfig) -> SourceConfig) -> serde_json::Value {
    let site = Site::new();
    site.send([(0, r#"{"site":{"id":"north","at":"2026-03-01T06:00:00Z"},"x":4}"#.to_owned())]);
    let input = SourceConfig::new(site.address("in"), config("auto").layout());
    let (input, output) = (timed(input.with_key_field("site.id")), site.address("out"));
    on_workers(1, move |worker| {
        let (config, seen) = (config("last-value"), Rc::new(RefCell::new(0)));
        let mut source = Source::connect(worker, input.clone()).unwrap();
        let (sink, counter) =
            (Sink::connect(worker, &output, config.layout()).unwrap(), seen.clone());
        let probe = worker.dataflow(|scope| {
            let batches = source.to_streams(scope).0;
            let readings =
                batches.flat_map(|batch| Vec::from_iter(batch.iter().map(Reading::from)));
            let published = readings.forecast(config).0.to_kafka(&sink);
            published.inspect(move |_| *counter.borrow_mut() += 1).probe().0
        });
        let deadline = std::time::Instant::now() + PATIENCE;
        while *seen.borrow() == 0 && std::time::Instant::now() < deadline {
            assert_eq!(source.step(worker, &probe), Ok(true));
        }
        assert_eq!(source.step(worker, &probe), Ok(true), "an idle source hands back control");
    });
    let (key, body) = site.published().remove(0);
    assert_eq!(key, "north");
    body["time"].clone()
}

#[test]
fn wrong_settings_are_refused() {
    for url in ["readings.csv", "kafka://host:9092", "http://host/topic"] {
        assert!(Address::new(url).unwrap_err().to_string().contains("kafka://HOST:PORT/TOPIC"));
    }
    let site = Site::new();
    let (reserved, two) =
        (site.address("in").set("auto.offset.reset", "latest"), site.address("a,b"));
    let errors = on_workers(2, move |worker| {
        let layout = config("auto").layout().clone();
        let source = Source::connect(worker, SourceConfig::new(reserved.clone(), &layout));
        [source.unwrap_err(), Sink::connect(worker, &two, &layout).unwrap_err()]
    });
    for (error, words) in errors[1].iter().zip(["is set by foreflow", "name one topic"]) {
        assert!(error.to_string().contains(words), "{error}");
    }
}
