//! What the tests of the operators share.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use foreflow_models::{ForecastSettings, Model, ModelSpec};
use foreflow_operators::{Fleet, FleetConfig, Layout, Observations, Prediction, Reading, Reason};
use serde::{Deserialize, Serialize};

/// A key of a user's own type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Sensor(pub u8);

/// What workers have seen, each in its own order.
pub struct Seen<D>(Arc<Mutex<Vec<D>>>);

impl<D: Clone + 'static> Seen<D> {
    pub fn new() -> Seen<D> {
        Seen(Arc::default())
    }

    pub fn share(&self) -> Seen<D> {
        Seen(self.0.clone())
    }

    pub fn watcher(&self) -> impl FnMut(&D) + 'static {
        let seen = self.0.clone();
        move |item| seen.lock().unwrap().push(item.clone())
    }

    pub fn take(&self) -> Vec<D> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}

/// The records of a collection at the end of `time`, which must each have one copy.
pub fn contents<D: Clone + Ord>(updates: &[(D, usize, isize)], time: usize) -> Vec<D> {
    let mut copies = BTreeMap::new();
    for (record, _, by) in updates.iter().filter(|update| update.1 <= time) {
        *copies.entry(record).or_insert(0) += by;
    }
    copies.retain(|_, copies| *copies != 0);
    assert!(copies.values().all(|copies| *copies == 1));
    copies.into_keys().cloned().collect()
}

pub fn settings() -> ForecastSettings {
    ForecastSettings::default().with_horizon(3).unwrap().with_levels(&[0.9, 0.5]).unwrap()
}

/// Forecasts the columns `a` and `b`, each on its own.
pub fn two_targets(model: &ModelSpec) -> FleetConfig {
    FleetConfig::new(Layout::new(&["a", "b"]).unwrap(), model).unwrap().with_settings(settings())
}

/// Every number of a prediction, in text that tells any two apart.
pub fn text<K>(made: &Prediction<K>) -> String {
    let Prediction { target, time, value, expected, anomaly, warming, steps, step_times, .. } =
        made;
    let intervals = Vec::from_iter((0..steps.len()).map(|step| made.intervals(step)));
    let flags = (anomaly, made.score, made.kind, warming);
    format!("{:?}", (target, time, value, expected, flags, steps, step_times, intervals))
}

/// Each key's records in order, and the position and reason of each reject.
#[derive(Debug, Default, PartialEq)]
pub struct Outcome {
    pub records: BTreeMap<Sensor, Vec<String>>,
    pub rejects: Vec<(u64, Reason)>,
}

impl Outcome {
    pub fn of(predictions: &[Prediction<Sensor>]) -> Outcome {
        let mut outcome = Outcome::default();
        for made in predictions {
            outcome.records.entry(made.key).or_default().push(text(made));
        }
        outcome
    }
}

/// What a fleet makes of `readings` with no dataflow, and with text for keys.
pub fn fresh_run<M: Model>(
    config: &FleetConfig<M>,
    readings: &[Reading<Sensor>],
    flush: bool,
) -> Outcome {
    let (mut fleet, mut batch) = (Fleet::new(config.clone()), Observations::new());
    for reading in readings {
        batch.seek(reading.origin.position);
        batch.push(&reading.key.0.to_string(), reading.time, &reading.values);
    }
    let mut outcome = Outcome::default();
    for (forecasts, rejects) in
        [fleet.learn(&[batch])].into_iter().chain(flush.then(|| fleet.flush()))
    {
        for made in forecasts.iter().map(Prediction::from) {
            outcome.records.entry(Sensor(made.key.parse().unwrap())).or_default().push(text(&made));
        }
        outcome
            .rejects
            .extend(rejects.iter().map(|reject| (reject.origin.position, reject.reason)));
    }
    outcome.rejects.sort();
    outcome
}
