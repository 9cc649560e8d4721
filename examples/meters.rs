//! Kafka to Kafka, exactly once, with a stateful operator of your own on each side of `forecast`.
//!
//! ```sh
//! cargo run --example meters -- kafka://localhost:9092/meters kafka://localhost:9092/usage state 4
//! ```
//!
//! A message in is `{"key": "m1", "time": 60, "kwh": 1204.5}`, where `kwh` only grows. For a
//! cluster, add this process's place and then every `HOST:PORT`.

use std::error::Error;
use std::time::Duration;

use foreflow::kafka::{Address, Input, Message, Output, SourceConfig, SplitDecoded};
use foreflow::operators::{FlatMapWithState, ForecastReadings};
use foreflow::runtime::Pipeline;
use foreflow::timely::dataflow::operators::{Inspect, vec::Map};
use foreflow::{FleetConfig, Layout, ModelSpec, Prediction, Reading};
use serde_json::json;

/// Turns a meter's total into what it has used since its `last` reading.
fn usage(last: &mut Option<f64>, mut reading: Reading<String>) -> Option<Reading<String>> {
    let total = reading.values.first_mut().filter(|total| total.is_finite())?;
    *total -= last.replace(*total)?;
    Some(reading)
}

/// Counts for how many readings in a row a meter has used more than was forecast.
fn streak(count: &mut Option<u32>, made: Prediction<String>) -> [(Prediction<String>, u32); 1] {
    let is_over = made.expected.is_some_and(|expected| made.value > expected);
    *count = is_over.then(|| count.unwrap_or(0) + 1);
    [(made, count.unwrap_or(0))]
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments = Vec::from_iter(std::env::args().skip(1));
    let [from, to, state, workers, cluster @ ..] = &arguments[..] else {
        return Err("give INPUT OUTPUT STATE WORKERS [PROCESS HOST...]".into());
    };
    let layout = Layout::new(&["kwh"])?;
    let input = Input::new(SourceConfig::new(Address::new(from)?, &layout));
    let config = FleetConfig::new(layout, &ModelSpec::new("auto"))?;

    let mut pipeline = Pipeline::new("meters", input, Output::new(Address::new(to)?))
        .with_state(state)
        .with_checkpoint_interval(Duration::from_secs(1))
        .with_workers(workers.parse()?);
    if let [process, hosts @ ..] = cluster {
        pipeline = pipeline.with_cluster(hosts, process.parse()?);
    }
    pipeline.run(move |messages, _| {
        let (readings, undecoded) = messages.readings();
        let (predictions, rejects) =
            readings.flat_map_with_state("usage", usage).forecast(config.clone());
        undecoded.inspect(|reject| eprintln!("{}", reject.message));
        rejects.inspect(|reject| eprintln!("{}", reject.message));
        Ok(predictions.flat_map_with_state("streak", streak).map(|(made, streak)| {
            let (time, next) = (made.time.to_string(), made.steps[0].value);
            let body = json!({"time": time, "used": made.value, "next": next, "streak": streak});
            Message::new(made.key, body.to_string())
        }))
    })?;
    Ok(())
}
