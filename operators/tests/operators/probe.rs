//! A model that forecasts what its context says, and ways to run it.

use foreflow_models::{Context, Event, ForecastSettings, Model, ModelError, Shape};
use foreflow_operators::{Fleet, FleetConfig, Layout, Observations, Prediction, Reject, Time};
use serde::{Deserialize, Serialize};

/// What a [`Probe`] gives for each step. What the context lacks is -1.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Shows {
    /// In hours since 1970.
    LocalTime,
    /// In hours, and negative if there are closures.
    Step,
    /// 1 for a holiday, 2 for the fair, and 0 for none.
    Event,
    Known(usize),
    /// The same, of the step that was learned last.
    Learned(usize),
    /// A sum of all of them, and of all that was learned.
    Everything,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Probe {
    shows: Shows,
    learned: f64,
}

fn read(shows: Shows, context: Context<'_>, step: usize) -> f64 {
    let (moment, hours) = (context.moment(step), context.step().as_secs_f64() / 3600.0);
    let events = [None, Some(Event::HOLIDAY), Some(Event::named("fair"))];
    let value = match shows {
        Shows::LocalTime => moment.map(|it| (it.local_nanos() / 1_000_000_000) as f64 / 3600.0),
        Shows::Step => moment.map(|_| if context.has_closures() { -hours } else { hours }),
        Shows::Event => {
            moment.and_then(|it| Some(events.iter().position(|e| *e == it.event())? as f64))
        }
        Shows::Known(input) | Shows::Learned(input) => Some(context.known(step, input)),
        Shows::Everything => {
            let all =
                [Shows::LocalTime, Shows::Step, Shows::Event, Shows::Known(0), Shows::Known(1)];
            Some(all.map(|shows| read(shows, context, step)).iter().sum())
        }
    };
    value.filter(|value| !value.is_nan()).unwrap_or(-1.0)
}

impl Model for Probe {
    fn shape(&self) -> Shape {
        Shape::UNIVARIATE
    }

    fn learn(&mut self, _: &[f64]) {}

    fn forecast(&mut self, _: &mut [f64]) {
        panic!("it was given no context");
    }

    fn learn_in(&mut self, values: &[f64], context: Context<'_>) {
        self.learned = match self.shows {
            Shows::Everything => {
                self.learned / 2.0 + values[0].max(0.0) + read(self.shows, context, 0)
            }
            _ => read(self.shows, context, 0),
        };
    }

    fn forecast_in(&mut self, forecasts: &mut [f64], _: &mut [f64], context: Context<'_>) {
        for (step, forecast) in forecasts.iter_mut().enumerate() {
            *forecast = match self.shows {
                Shows::Learned(_) => self.learned,
                Shows::Everything => self.learned + read(self.shows, context, step),
                _ => read(self.shows, context, step),
            };
        }
    }
}

/// Forecasts the column `y`, which the `known` ones follow.
pub fn probe(shows: Shows, known: &[&str], horizon: usize) -> FleetConfig<Probe> {
    let layout = Layout::new(&["y"]).unwrap().with_known(known).unwrap();
    let model = |_| Ok::<_, ModelError>(Probe { shows, learned: 0.0 });
    let settings = ForecastSettings::default().with_horizon(horizon).unwrap();
    FleetConfig::with_model(layout, model).unwrap().with_settings(settings)
}

pub type Row = (Time, Vec<f64>);

/// The instant that RFC 3339 `text` gives.
pub fn at(text: &str) -> Time {
    let time = chrono::DateTime::parse_from_rfc3339(text).unwrap();
    Time::Instant(time.timestamp_nanos_opt().unwrap())
}

pub fn shown(made: &Prediction<String>) -> Vec<f64> {
    made.steps.iter().map(|step| step.value).collect()
}

/// What `fleet` makes of one key's `rows`, with no flush.
pub fn learn(fleet: &mut Fleet<Probe>, rows: &[Row]) -> (Vec<Prediction<String>>, Vec<Reject>) {
    let mut batch = Observations::new();
    rows.iter().for_each(|(time, values)| batch.push("k", Some(*time), values));
    let (forecasts, rejects) = fleet.learn(&[batch]);
    (forecasts.iter().map(Prediction::from).collect(), rejects)
}

/// A fleet of `config`, with the stored state of `fleet`.
pub fn restart(mut fleet: Fleet<Probe>, config: &FleetConfig<Probe>) -> Fleet<Probe> {
    let mut restored = Fleet::new(config.clone());
    fleet.begin_full_snapshot();
    while let Some(shard) = fleet.next_snapshot().unwrap() {
        restored.restore(&shard.payload).unwrap();
    }
    restored
}

/// The predictions for one key's `rows`, of which none may be rejected. They must be the same in
/// one batch as with a restart after every row.
pub fn predict(config: &FleetConfig<Probe>, rows: &[Row]) -> Vec<Prediction<String>> {
    let [whole, broken] = [rows.len(), 1].map(|batch| {
        let (mut fleet, mut made) = (Fleet::new(config.clone()), Vec::new());
        for rows in rows.chunks(batch) {
            let (predictions, rejects) = learn(&mut fleet, rows);
            assert!(rejects.is_empty(), "{rejects:?}");
            made.extend(predictions);
            fleet = restart(fleet, config);
        }
        made.extend(fleet.flush().0.iter().map(Prediction::from));
        made
    });
    assert!(whole == broken, "a restart has changed the predictions");
    whole
}
