//! The same observations give the same records, bit for bit, however they travel.

use foreflow::{ForecastSettings, Forecaster, ModelSpec, Shape};

use crate::support::{Broker, Place, assert_same, by_key, fleet, json, lines, reading};

const KEYS: usize = 12;
const STEPS: usize = 700;

#[test]
fn any_number_of_workers_agrees_with_a_plain_loop() {
    let place = Place::new();
    for model in ["auto", "fancfis", "epl-krls"] {
        let options = format!("--model {model} --horizon 8");
        let expected = place.unbroken(&fleet(KEYS, 0..STEPS), &options);
        for workers in [2, 4] {
            assert_same(
                &place.ok(&format!("run unbroken.jsonl {options} --workers {workers}")).stdout,
                &expected,
            );
        }
        let published = by_key(&expected);
        for key in 0..KEYS {
            let settings = ForecastSettings::default().with_horizon(8).unwrap();
            let (mut forecaster, mut made) = (
                Forecaster::new(ModelSpec::new(model).build(Shape::UNIVARIATE).unwrap(), settings),
                Vec::new(),
            );
            let records = json(&published[format!("k{key}").as_str()].join("\n"));
            assert_eq!(records.len(), STEPS);
            for (step, record) in records.iter().enumerate() {
                forecaster.observe(&[reading(key, step)], &mut made);
                assert_eq!(
                    (record["expected"].as_f64(), record["anomaly"].as_bool()),
                    (made[0].expected, Some(made[0].anomaly))
                );
                for (written, step) in
                    record["forecasts"].as_array().unwrap().iter().zip(&made[0].steps)
                {
                    let interval = written["lower"].as_f64().zip(written["upper"].as_f64());
                    assert_eq!(
                        (written["value"].as_f64(), interval),
                        (Some(step.value), step.interval)
                    );
                }
            }
        }
    }
}

fn kafka_agrees_with_files(broker: &Broker) {
    let (place, input) = (Place::new(), broker.create("in", 3));
    place.write("in.jsonl", lines(&fleet(KEYS, 0..STEPS)));
    place.ok(&format!("replay in.jsonl -o {input}"));
    for (model, workers) in [("auto", 1), ("fancfis", 2), ("epl-krls", 4)] {
        let output = broker.create(model, 4);
        place.ok(&format!(
            "run {input} -o {output} --until-end --model {model} --workers {workers}"
        ));
        assert_same(
            &broker.read(model),
            &place.ok(&format!("run in.jsonl --model {model}")).stdout,
        );
        assert!(
            broker
                .messages(model)
                .iter()
                .all(|message| message.body.starts_with(&format!(r#"{{"key":"{}""#, message.key)))
        );
    }
}

#[test]
fn the_mock_cluster_agrees_with_files() {
    kafka_agrees_with_files(&Broker::mock());
}

#[test]
#[ignore = "needs a broker"]
fn a_broker_agrees_with_files() {
    kafka_agrees_with_files(&Broker::real());
}

#[test]
#[ignore = "needs a broker and kcat"]
fn kcat_can_be_the_client() {
    let (place, broker, records) = (Place::new(), Broker::real(), fleet(KEYS, 0..STEPS));
    let (pipeline, kcat) = (broker.pipeline(3), format!("kcat -b {}", broker.address));
    let bare = records
        .iter()
        .map(|(key, body)| format!("{key}|{}\n", body.replace(&format!(r#""key":"{key}","#), "")));
    place.write("keyed", String::from_iter(bare));
    place
        .shell(&format!("{kcat} -P -t {} -K '|' < keyed", broker.name("in")))
        .finish()
        .expect(0, &[]);
    place.ok(&format!("{pipeline} --until-end")).expect(0, &["key: the message key"]);
    let read = place.shell(&format!(
        "{kcat} -C -t {} -e -q -X isolation.level=read_committed",
        broker.name("out")
    ));
    assert_same(&read.finish().stdout, &place.unbroken(&records, ""));
}
