//! Runs a model over a series whose steps are in a calendar.

use std::ops::Range;
use std::time::Duration;

use foreflow_models::{Context, Event, Forecaster, Model, Moment};

use crate::support::{Run, forecaster, mean};

pub const HOUR: i64 = 3600;
pub const DAY: i64 = 24 * HOUR;
/// The usual step of a monthly series.
pub const MONTH: i64 = 730 * HOUR;
/// Midnight on Monday, 1 January 2024.
pub const MONDAY: i64 = 19_723 * DAY;

/// A series, and all that is known of its steps in advance.
#[derive(Clone)]
pub struct Dated {
    pub step: i64,
    /// Local times, in seconds.
    pub times: Vec<i64>,
    pub values: Vec<f64>,
    pub events: Vec<Option<Event>>,
    /// One known input, if this is not empty.
    pub known: Vec<f64>,
    pub has_closures: bool,
}

impl Dated {
    /// The `value` at each of the `times`, given its index and the seconds since [`MONDAY`].
    pub fn at(step: i64, times: Vec<i64>, mut value: impl FnMut(usize, i64) -> f64) -> Dated {
        let values = times.iter().enumerate().map(|(at, time)| value(at, time - MONDAY)).collect();
        let events = vec![None; times.len()];
        Dated { step, times, values, events, known: Vec::new(), has_closures: false }
    }

    /// So many steps from [`MONDAY`].
    pub fn regular(step: i64, count: i64, value: impl FnMut(usize, i64) -> f64) -> Dated {
        Dated::at(step, (0..count).map(|at| MONDAY + at * step).collect(), value)
    }

    /// The first of so many months from January 2024.
    pub fn monthly(count: usize, value: impl FnMut(usize, i64) -> f64) -> Dated {
        let days = |month: usize| {
            let february = if (month / 12).is_multiple_of(4) { 29 } else { 28 };
            [31, february, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31][month % 12]
        };
        let start = |month: usize| MONDAY + DAY * (0..month).map(days).sum::<i64>();
        Dated::at(MONTH, (0..count).map(start).collect(), value)
    }

    /// A new model's run. Missing values are gaps.
    pub fn run(&self, words: &str, horizon: usize) -> (Run, Forecaster) {
        let mut forecaster = forecaster(words, 1, horizon);
        (self.run_on(&mut forecaster, horizon), forecaster)
    }

    pub fn run_on(&self, forecaster: &mut Forecaster, horizon: usize) -> Run {
        let moment = |(time, event): (&i64, &Option<Event>)| {
            Moment::local(time * 1_000_000_000).with_event(*event)
        };
        let moments = Vec::from_iter(self.times.iter().zip(&self.events).map(moment));
        let (mut records, mut forecasts, mut gap) = (Vec::new(), Vec::new(), 0);
        for (at, value) in self.values.iter().enumerate() {
            if value.is_nan() {
                gap += 1;
                records.push(Default::default());
                continue;
            }
            let steps = at..moments.len().min(at + horizon + 1);
            let context = Context::default()
                .with_calendar(Duration::from_secs(self.step as u64), &moments[steps.clone()])
                .with_closures(self.has_closures)
                .with_known(self.known.len().min(1), self.known.get(steps).unwrap_or_default());
            forecaster.skip_in(std::mem::take(&mut gap), context);
            forecaster.observe_in(&[*value], context, &mut forecasts);
            records.push(forecasts[0].clone());
        }
        Run { values: self.values.clone(), records }
    }
}

/// The mean error of a `run` over every step to its `horizon`, at these `times`.
pub fn error_to(run: &Run, horizon: usize, times: Range<usize>) -> f64 {
    mean((1..=horizon).map(|step| run.error(step, times.clone())))
}

/// What a model says that it has found.
pub fn findings(forecaster: &Forecaster) -> String {
    forecaster.model().describe().embedding.join("\n")
}
