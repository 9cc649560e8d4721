//! The forecasts that every other model must beat.

use crate::cleaned::back;
use crate::parameters::Parameters;
use crate::season::{Schedule, WINDOW, find_period, steps_to_fill};
use crate::stored;
use crate::window::{History, rows};
use crate::{Description, Model, ModelError, Shape, Vocabulary};

/// Repeats each target's last value.
#[derive(Clone, Debug)]
pub(crate) struct LastValue {
    shape: Shape,
    last: Vec<f64>,
}

stored! { LastValue, version 1 { shape: Shape, last: Vec<f64> } }

impl LastValue {
    pub(crate) fn new(shape: Shape) -> LastValue {
        LastValue { shape, last: vec![f64::NAN; shape.targets()] }
    }
}

impl Model for LastValue {
    fn shape(&self) -> Shape {
        self.shape
    }

    fn learn(&mut self, values: &[f64]) {
        for (last, value) in self.last.iter_mut().zip(values) {
            if value.is_finite() {
                *last = *value;
            }
        }
    }

    fn forecast(&mut self, forecasts: &mut [f64]) {
        let horizon = (forecasts.len() / self.last.len()).max(1);
        for (steps, last) in forecasts.chunks_mut(horizon).zip(&self.last) {
            steps.fill(*last);
        }
    }

    fn skip(&mut self, _steps: u64) {}

    fn history(&self) -> Vec<f64> {
        let columns = self.last.chunks(1).map(|last| if last[0].is_nan() { &[] } else { last });
        rows(self.shape.variates(), columns)
    }
}

/// Repeats each target's last season, whose period is given or found. A series without a season
/// repeats its last value.
#[derive(Clone, Debug)]
pub(crate) struct SeasonalNaive {
    shape: Shape,
    is_given: bool,
    targets: Vec<Cycle>,
}

stored! { SeasonalNaive, version 1 { shape: Shape, is_given: bool, targets: Vec<Cycle> } }

#[derive(Clone, Debug)]
struct Cycle {
    history: History,
    schedule: Schedule,
    period: Option<usize>,
}

stored! { Cycle, version 1 { history: History, schedule: Schedule, period: Option<usize> } }

impl Cycle {
    /// The period, once a whole cycle of it has been seen; 1 until then.
    fn usable_period(&self) -> usize {
        self.period.filter(|period| *period <= self.history.values().len()).unwrap_or(1)
    }

    /// Takes a step without a value.
    fn fill(&mut self) {
        if !self.history.values().is_empty() {
            self.history.push(back(self.history.values(), self.usable_period() - 1));
        }
    }
}

impl SeasonalNaive {
    /// Reads `period` and `window`.
    pub(crate) fn read(
        parameters: &mut Parameters,
        shape: Shape,
    ) -> Result<SeasonalNaive, ModelError> {
        let period = parameters.number("period", 1..=100_000)?;
        let window = parameters.number("window", 32..=1_000_000)?.unwrap_or(WINDOW);
        let history = History::new(period.unwrap_or(window));
        let cycle = Cycle { history, schedule: Schedule::new(window), period };
        Ok(SeasonalNaive {
            shape,
            is_given: period.is_some(),
            targets: vec![cycle; shape.targets()],
        })
    }
}

impl Model for SeasonalNaive {
    fn shape(&self) -> Shape {
        self.shape
    }

    fn learn(&mut self, values: &[f64]) {
        for (cycle, &value) in self.targets.iter_mut().zip(values) {
            if !value.is_finite() {
                cycle.fill();
                continue;
            }
            cycle.history.push(value);
            if cycle.schedule.tick(cycle.history.values()) && !self.is_given {
                cycle.period = find_period(cycle.history.values(), cycle.period);
            }
        }
    }

    fn forecast(&mut self, forecasts: &mut [f64]) {
        let horizon = (forecasts.len() / self.targets.len()).max(1);
        for (steps, cycle) in forecasts.chunks_mut(horizon).zip(&self.targets) {
            repeat_season(cycle.history.values(), cycle.usable_period(), steps);
        }
    }

    fn skip(&mut self, steps: u64) {
        for cycle in &mut self.targets {
            (0..steps_to_fill(steps, cycle.period)).for_each(|_| cycle.fill());
        }
    }

    /// A target that has never had a value does not hold the others back.
    fn is_warming(&self) -> bool {
        self.targets.iter().all(|cycle| match cycle.period {
            Some(period) => cycle.history.values().len() < period,
            None => cycle.schedule.seen() < Schedule::FIRST,
        })
    }

    fn history(&self) -> Vec<f64> {
        rows(self.shape.variates(), self.targets.iter().map(|cycle| cycle.history.values()))
    }

    fn describe(&self) -> Description {
        self.describe_in(&Vocabulary::default())
    }

    fn describe_in(&self, words: &Vocabulary) -> Description {
        let sentence = |(variate, cycle): (usize, &Cycle)| match (words.name(variate), cycle.period)
        {
            (name, Some(period)) => format!("{name}: a season of {}", words.span(period)),
            (name, None) => format!("{name}: no season found, so the last value repeats"),
        };
        let embedding = self.targets.iter().enumerate().map(sentence).collect();
        Description { embedding, ..Description::default() }
    }
}

/// Fills `steps` with the last `period` of `values`, over and over; with NaN if there are none.
#[inline]
pub(crate) fn repeat_season(values: &[f64], period: usize, steps: &mut [f64]) {
    let mut season = values[values.len().saturating_sub(period)..].iter().cycle();
    steps.fill_with(|| season.next().copied().unwrap_or(f64::NAN));
}
