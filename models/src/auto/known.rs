//! What inputs with a known future add to a target.
//!
//! Each input has a piecewise-linear response, and so has its recent mean, as buildings warm slowly
//! and shoppers stock up. They are fitted to what a season leaves of both the
//! target and the input, or a daily shape that the two share would be counted twice.

use crate::linear::Rls;
use crate::seasonal::{Clock, Period, Place, Table};
use crate::window::mean_rate;
use crate::{Context, stored};

/// A response is a line, and a bend at each of these standard deviations from the input's mean.
const KNOTS: [f64; 3] = [-0.8, 0.0, 0.8];
const TERMS: usize = KNOTS.len() + 1;
/// An input is held within this many standard deviations of its mean.
const FURTHEST: f64 = 8.0;
/// Inputs are held within this, so that their squares are finite.
const LIMIT: f64 = 1e150;
/// The number of values that means and errors remember.
const MEMORY: u32 = 10_000;
/// The most bins of a season here, and the weight of a cycle in them.
const BINS: usize = 168;
const RATE: f32 = 0.25;
/// The share of the evidence for the responses that is kept at each step.
const FORGETTING: f64 = 0.999;

type Terms = [f64; TERMS];

/// Takes a season and a slow level out of some series.
#[derive(Clone, Debug, Default)]
struct Filter {
    phases: Option<Table>,
    /// The recent mean distance from the phases' means.
    drift: Terms,
    /// What was left of the latest values.
    left: Terms,
    count: u32,
}

stored! { Filter, version 1 { phases: Option<Table>, drift: Terms, left: Terms, count: u32 } }

impl Filter {
    fn new(period: Option<Period>, clock: &Clock) -> Filter {
        let table = |period| Table::new((period, BINS), clock.step(), clock.now());
        Filter { phases: period.map(table), ..Filter::default() }
    }

    /// The values that are usual at a `place`, once the season has been through it.
    fn usual(&self, place: Place) -> Option<Terms> {
        let means = match &self.phases {
            Some(table) => table.read::<TERMS>(table.locate(place)?)?.map(f64::from),
            None => [0.0; TERMS],
        };
        Some(std::array::from_fn(|term| means[term] + self.drift[term]))
    }

    /// Learns `values`, and returns what the season and the level left of them, less the `carry` of what
    /// they left a step before. The level is that of about `memory` steps.
    fn learn(&mut self, values: Terms, place: Place, (memory, carry): (u32, f64)) -> Option<Terms> {
        let usual = self.usual(place);
        if let Some(table) = &mut self.phases {
            table.learn(table.locate(place)?, values.map(|value| value as f32), [RATE; TERMS]);
        }
        let left: Terms =
            usual.map(|usual| std::array::from_fn(|term| values[term] - usual[term]))?;
        self.count = self.count.saturating_add(1);
        let rate = mean_rate(self.count, memory);
        self.drift.iter_mut().zip(left).for_each(|(drift, left)| *drift += rate * left);
        let before = std::mem::replace(&mut self.left, left);
        (self.count > 2).then(|| std::array::from_fn(|term| left[term] - carry * before[term]))
    }
}

#[derive(Clone, Debug, Default)]
struct Input {
    /// The latest value or recent mean.
    value: f64,
    count: u32,
    mean: f64,
    variance: f64,
    /// The terms' means, at which the response is 0.
    centre: Terms,
    filter: Filter,
    /// The terms of the latest value.
    latest: Terms,
}

stored! {
    Input, version 1 {
        value: f64, count: u32, mean: f64, variance: f64, centre: Terms, filter: Filter, latest: Terms,
    }
}

impl Input {
    fn terms(&self, value: f64) -> Terms {
        let score = (value - self.mean) / self.variance.sqrt();
        let score = if score.is_nan() { 0.0 } else { score.clamp(-FURTHEST, FURTHEST) };
        let [low, middle, high] = KNOTS;
        [score, (low - score).max(0.0), (score - middle).max(0.0), (score - high).max(0.0)]
    }

    /// The terms at a `place` for which no value was given.
    fn usual(&self, place: Place) -> Terms {
        let usual = self.filter.phases.as_ref().and_then(|_| self.filter.usual(place));
        usual.unwrap_or(self.latest)
    }

    /// What a value that was `before` becomes, if it moves at this `rate` to the one `given`.
    fn follow(before: f64, given: f64, rate: f64) -> f64 {
        before + rate * (given.clamp(-LIMIT, LIMIT) - before)
    }

    fn observe(&mut self, given: f64, rate: f64) {
        let value = Input::follow(self.value, given, if self.count == 0 { 1.0 } else { rate });
        self.value = value;
        self.count = self.count.saturating_add(1);
        let (rate, miss) = (mean_rate(self.count, MEMORY), value - self.mean);
        self.mean += rate * miss;
        self.variance = (1.0 - rate) * (self.variance + rate * miss * miss);
        self.latest = self.terms(value);
        for (centre, term) in self.centre.iter_mut().zip(self.latest) {
            *centre += rate * (term - *centre);
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Known {
    /// The season that is taken out.
    period: Option<Period>,
    /// Two for each known input, and the rate at which the second follows it.
    inputs: Vec<Input>,
    lag_rate: f64,
    /// The target's first value and its unit, in which the filter holds it.
    origin: f64,
    unit: f64,
    target: Filter,
    fit: Rls,
    /// The fitted weights' recent means. Those of the moment chase the latest errors, and so would
    /// make an input that is merely smooth look useful.
    weights: Vec<f64>,
    /// The number of errors, and their mean size without the responses and with them.
    count: u32,
    errors: [f64; 2],
}

stored! {
    Known, version 1 {
        period: Option<Period>, inputs: Vec<Input>, lag_rate: f64, origin: f64, unit: f64, target: Filter, fit: Rls,
        weights: Vec<f64>, count: u32, errors: [f64; 2],
    }
}

impl Known {
    /// No response to so many `inputs`, for a target near an `origin` that moves by about a `unit`.
    pub(super) fn new(inputs: usize, (origin, unit): (f64, f64)) -> Known {
        let (inputs, target) = (vec![Input::default(); 2 * inputs], Filter::default());
        let fit = Rls::new(TERMS * inputs.len(), 1, 1.0, FORGETTING);
        let weights = vec![0.0; TERMS * inputs.len()];
        Known {
            period: None,
            inputs,
            lag_rate: 1.0,
            origin,
            unit,
            target,
            fit,
            weights,
            count: 0,
            errors: [0.0; 2],
        }
    }

    pub(super) fn inputs(&self) -> usize {
        self.inputs.len() / 2
    }

    /// How far the responses are believed: not at all, unless they have lowered the error.
    pub(super) fn belief(&self) -> f64 {
        let belief =
            50.0 * (1.0 - self.errors[1] / self.errors[0] - 0.005 - 2.0 / f64::from(self.count));
        if belief > 0.0 { belief.min(1.0) } else { 0.0 }
    }

    /// Adds the inputs' effects to the `steps` of a `context`, each of which lies at its `place`.
    pub(super) fn add(
        &self,
        steps: &mut [f64],
        context: &Context<'_>,
        place: impl Fn(usize) -> Place,
    ) {
        let (weights, gain) = (self.weights.as_chunks::<TERMS>().0, self.belief() * self.unit);
        if context.inputs() != self.inputs() || gain == 0.0 {
            return;
        }
        for (index, (input, weights)) in self.inputs.iter().zip(weights).enumerate() {
            let mut value = input.value;
            for (step, forecast) in steps.iter_mut().enumerate() {
                let given = context.known(step, index / 2);
                let terms = if given.is_finite() {
                    value = Input::follow(value, given, [1.0, self.lag_rate][index % 2]);
                    input.terms(value)
                } else {
                    input.usual(place(step))
                };
                let response = |term: usize| weights[term] * (terms[term] - input.centre[term]);
                let effect = gain * (0..TERMS).map(response).sum::<f64>();
                *forecast += if effect.is_finite() { effect } else { 0.0 };
            }
        }
    }

    /// Learns the target's `value` at the first step of the `context`. The `period` is the season
    /// to take out, and the main season has a `cycle` of so many steps.
    pub(super) fn learn(
        &mut self,
        value: f64,
        context: &Context<'_>,
        clock: &Clock,
        (period, cycle): (Option<Period>, f64),
    ) {
        // Errors last for hours. Taking most of the step before from both sides makes the fit
        // right for quick changes as well as slow ones.
        self.lag_rate = (cycle / 4.0).max(3.0).recip();
        let (memory, carry) = ((6.0 * cycle.max(7.0)) as u32, 1.0 - self.lag_rate);
        if period != self.period {
            (self.period, self.target) = (period, Filter::new(period, clock));
            self.inputs.iter_mut().for_each(|input| input.filter = self.target.clone());
        }
        let value = (value - self.origin) / self.unit;
        let is_given = |input: usize| context.known(0, input).is_finite();
        // Every filter must see the same steps.
        if !(value.abs() < 1e12 && (0..self.inputs()).all(is_given)) {
            return;
        }
        let regressor = self.fit.regressor_mut().as_chunks_mut::<TERMS>().0;
        for (index, (input, terms)) in self.inputs.iter_mut().zip(regressor).enumerate() {
            input.observe(context.known(0, index / 2), [1.0, self.lag_rate][index % 2]);
            *terms =
                input.filter.learn(input.latest, clock.now(), (memory, carry)).unwrap_or_default();
        }
        let Some([left, ..]) = self.target.learn([value; TERMS], clock.now(), (memory, carry))
        else {
            return;
        };
        let terms = self.fit.regressor_mut().iter().zip(&self.weights);
        let error = left - terms.map(|(term, weight)| term * weight).sum::<f64>();
        self.count = self.count.saturating_add(1);
        let rate = mean_rate(self.count, MEMORY / 4);
        for (mean, error) in self.errors.iter_mut().zip([left, error]) {
            let most = if self.count > 24 && *mean > 0.0 { 20.0 * *mean } else { f64::MAX };
            *mean += rate * (error.abs().min(most) - *mean);
        }
        // Large errors count for less, so that an outlier does little harm.
        let error = left - self.fit.predict(0);
        let doubt = (error.abs() / self.errors[1]).max(2.0);
        self.fit.update(&[error], doubt);
        let rate = mean_rate(1 + self.count / 4, memory);
        for (mean, weight) in self.weights.iter_mut().zip(self.fit.weights(0)) {
            *mean += rate * (weight - *mean);
        }
    }
}
