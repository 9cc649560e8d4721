//! Either form of the learner, fed with the delay vectors of a key's series.

use serde::{Deserialize, Serialize};

use super::antecedent::condition;
use super::published::EplLearner;
use super::settings::{Form, Settings};
use super::stream::StreamLearner;
use super::warm_up::WarmUp;
use crate::embedding::{Embedding, EmbeddingChoice};
use crate::fuzzy::{Compatibility, Measure};
use crate::parameters::Parameters;
use crate::stored;
use crate::window::{History, SlidingRange, rows};
use crate::{Description, Model, ModelError, ModelSpec, Shape, Vocabulary};

/// The model `epl-krls`: ePL-KRLS-FSM+, from "Rule-based Evolving Fuzzy System for Time Series
/// Forecasting: New Perspectives Based on Type-2 Fuzzy Sets Measures Approach".
///
/// It assumes that the next value is a smooth function of a few recent ones, and that the series
/// returns to states that it has been in. It forecasts further steps from its own forecasts, with
/// the other variates held at their last values.
///
/// [`ModelSpec::build`] makes one with a built-in measure. This type is for a measure of your own:
///
/// ```
/// use foreflow_models::fuzzy::{Compatibility, FuzzySet};
/// use foreflow_models::{EplKrls, Model, ModelSpec, Shape};
///
/// #[derive(Clone, serde::Serialize, serde::Deserialize)]
/// struct Cosine;
///
/// impl Compatibility for Cosine {
///     fn compatibility(&self, input: &FuzzySet, centre: &FuzzySet) -> f64 {
///         let dot = |a: &FuzzySet, b: &FuzzySet| -> f64 {
///             a.memberships().iter().zip(b.memberships()).map(|(a, b)| a * b).sum()
///         };
///         dot(input, centre) / (dot(input, input) * dot(centre, centre)).sqrt()
///     }
/// }
///
/// let mut model = EplKrls::with_measure(&ModelSpec::new("epl-krls"), Shape::UNIVARIATE, Cosine)?;
/// let wave = |step: u32| (f64::from(step) / 3.0).sin();
/// (0..1000).for_each(|step| model.learn(&[wave(step)]));
/// let mut next = [0.0];
/// model.forecast(&mut next);
/// assert!((next[0] - wave(1000)).abs() < 0.01);
/// assert!(model.rule_count() > 1);
/// # Ok::<(), foreflow_models::ModelError>(())
/// ```
#[derive(Clone, Debug)]
pub struct EplKrls<M = Measure> {
    shape: Shape,
    variates: Vec<Variate>,
    learner: Learner<M>,
    /// Present until an embedding has been chosen from the data, if that was asked for.
    warm_up: Option<Box<WarmUp<M>>>,
    input: Vec<f64>,
    outputs: Vec<f64>,
}

stored! {
    EplKrls<M: Compatibility>, version 1 {
        shape: Shape, variates: Vec<Variate>, learner: Learner<M>, warm_up: Option<Box<WarmUp<M>>>,
    } scratch { input, outputs }
}

#[derive(Clone, Debug)]
struct Variate {
    embedding: Embedding,
    history: History,
    /// Whether the last value of the history was observed, and not filled in.
    observed: bool,
}

stored! { Variate, version 1 { embedding: Embedding, history: History, observed: bool } }

impl Variate {
    fn last(&self) -> f64 {
        self.history.values().last().copied().unwrap_or(f64::NAN)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(bound = "M: Compatibility")]
enum Learner<M> {
    Stream(StreamLearner<M>),
    /// With the window that scales each variate.
    Published(Box<EplLearner<M>>, Vec<SlidingRange>),
}

impl EplKrls {
    pub(crate) fn new(shape: Shape, parameters: &mut Parameters) -> Result<EplKrls, ModelError> {
        let measure = Settings::read_measure(parameters)?;
        EplKrls::read(shape, parameters, measure)
    }
}

impl<M: Compatibility> EplKrls<M> {
    /// An untrained model with the parameters of an `epl-krls` spec, and a measure of your own.
    ///
    /// # Errors
    /// If a parameter is unknown or out of range, or the sets do not go with the measure.
    pub fn with_measure(spec: &ModelSpec, shape: Shape, measure: M) -> Result<Self, ModelError> {
        Settings::with_parameters(spec, |parameters| EplKrls::read(shape, parameters, measure))
    }

    fn read(shape: Shape, parameters: &mut Parameters, measure: M) -> Result<Self, ModelError> {
        let forms = [("stream", Form::Stream), ("published", Form::Published)];
        let form = parameters.choice("form", &forms)?.unwrap_or(Form::Stream);
        let variate = |(index, choice): (usize, EmbeddingChoice)| {
            let dimension = match form {
                Form::Published => 3,
                Form::Stream if index < shape.targets() => 4,
                Form::Stream => 1,
            };
            let embedding = choice.largest(Embedding { delay: 1, dimension });
            Variate { embedding, history: History::new(embedding.span()), observed: false }
        };
        let choices = EmbeddingChoice::read(parameters, shape)?;
        let warm_up = WarmUp::read(parameters, &choices, &measure)?.map(Box::new);
        let variates: Vec<Variate> = choices.into_iter().enumerate().map(variate).collect();
        let inputs = variates.iter().map(|variate| variate.embedding.dimension).sum();
        let learner = match form {
            Form::Stream => {
                Learner::Stream(StreamLearner::read(parameters, inputs, shape.targets(), measure)?)
            }
            Form::Published => {
                let window = parameters.number("window", 2..=10_000_000)?.unwrap_or(1000);
                let windows = vec![SlidingRange::new(window); shape.variates()];
                Learner::Published(EplLearner::read(parameters, inputs, measure)?.into(), windows)
            }
        };
        Ok(EplKrls { shape, variates, learner, warm_up, input: Vec::new(), outputs: Vec::new() })
    }

    /// Lays the delay vectors end to end, as they will be `ahead` steps on. `future` gives a
    /// variate's value at a step after its history.
    fn gather(&mut self, ahead: usize, future: impl Fn(usize, usize) -> Option<f64>) {
        self.input.clear();
        for (index, Variate { embedding, history, .. }) in self.variates.iter().enumerate() {
            let past = history.values();
            self.input.extend((0..embedding.dimension).rev().map(|lag| {
                let place = (past.len() + ahead).saturating_sub(1 + lag * embedding.delay);
                let known = past.get(place).copied().or_else(|| future(index, place - past.len()));
                let value = known.or(past.last().copied()).unwrap_or(0.0);
                match &self.learner {
                    Learner::Stream(_) => value,
                    Learner::Published(_, windows) => windows[index].range().scale(value),
                }
            }));
        }
    }

    /// Replaces the targets' latest values, which are in `outputs`, with the next ones.
    fn advance(&mut self) {
        match &mut self.learner {
            Learner::Stream(learner) => {
                for (target, value) in self.outputs.iter_mut().enumerate() {
                    *value += trust(learner.relative_error(target))
                        * learner.predict(&self.input, target);
                }
            }
            Learner::Published(learner, _) if learner.rule_count() == 0 => {}
            Learner::Published(learner, windows) => {
                learner.predict_all(&self.input, &mut self.outputs);
                for (value, window) in self.outputs.iter_mut().zip(windows) {
                    let forecast = window.range().unscale(*value);
                    *value = if forecast.is_finite() { forecast } else { window.range().min };
                }
            }
        }
    }

    fn recall_targets(&mut self) {
        self.outputs.clear();
        self.outputs.extend(self.variates[..self.shape.targets()].iter().map(Variate::last));
    }
}

/// The share of a predicted change that is believed: all of it when the learner has lately been
/// clearly better than the last value, and none when it has been worse.
fn trust(relative_error: f64) -> f64 {
    (0.4 + 8.0 * (1.0 - relative_error)).clamp(0.0, 1.0)
}

impl<M: Compatibility> Model for EplKrls<M> {
    fn shape(&self) -> Shape {
        self.shape
    }

    fn learn(&mut self, values: &[f64]) {
        if let Some(mut warm_up) = self.warm_up.take() {
            if !warm_up.push(values) {
                self.warm_up = Some(warm_up);
            } else if let Ok(mut model) =
                EplKrls::with_measure(&warm_up.choose(), self.shape, warm_up.measure.clone())
            {
                warm_up.rows().for_each(|row| model.learn(row));
                *self = model;
                return;
            }
        }
        if let Learner::Published(_, windows) = &mut self.learner {
            let present = windows.iter_mut().zip(values).filter(|(_, value)| value.is_finite());
            present.for_each(|(window, value)| window.push(*value));
        }
        self.gather(0, |_, _| None);

        // A missing target is filled in with its forecast, which keeps the series in phase.
        let targets = &values[..self.shape.targets()];
        self.recall_targets();
        if !targets.iter().all(|value| value.is_finite()) {
            self.advance();
        }
        for (index, (variate, &value)) in self.variates.iter_mut().zip(values).enumerate() {
            let (last, learnable) = (variate.last(), variate.observed && value.is_finite());
            variate.observed = value.is_finite();
            if variate.observed {
                variate.history.push(value);
            } else if !last.is_nan() {
                variate.history.push(self.outputs.get(index).copied().unwrap_or(last));
            }
            if let Some(output) = self.outputs.get_mut(index) {
                *output = match &self.learner {
                    _ if !learnable => f64::NAN,
                    Learner::Stream(_) => value - last,
                    Learner::Published(_, windows) => windows[index].range().scale(value),
                };
            }
        }

        if !self.outputs.iter().all(|output| output.is_nan()) {
            match &mut self.learner {
                Learner::Stream(learner) => learner.learn(&self.input, &self.outputs),
                Learner::Published(learner, _) => learner.learn_all(&self.input, &self.outputs),
            }
        }
    }

    fn forecast(&mut self, forecasts: &mut [f64]) {
        let horizon = forecasts.len() / self.shape.targets();
        self.recall_targets();
        for step in 0..horizon {
            self.gather(step, |variate, step| {
                forecasts.get(variate * horizon + step).copied().filter(|value| !value.is_nan())
            });
            self.advance();
            for (target, (value, variate)) in self.outputs.iter().zip(&self.variates).enumerate() {
                forecasts[target * horizon + step] =
                    if variate.last().is_nan() { f64::NAN } else { *value };
            }
        }
    }

    fn is_warming(&self) -> bool {
        self.rule_count() == 0
    }

    fn rule_count(&self) -> usize {
        match &self.learner {
            Learner::Stream(learner) => learner.rule_count(),
            Learner::Published(learner, _) => learner.rule_count(),
        }
    }

    fn history(&self) -> Vec<f64> {
        if let Some(warm_up) = &self.warm_up {
            let known = |&value: &f64| if value.is_finite() { value } else { f64::NAN };
            return warm_up.rows().flatten().map(known).collect();
        }
        rows(self.shape.variates(), self.variates.iter().map(|variate| variate.history.values()))
    }

    fn describe(&self) -> Description {
        self.describe_in(&Vocabulary::default())
    }

    fn describe_in(&self, words: &Vocabulary) -> Description {
        let conditions = |mut centre: &[f64]| {
            let clauses =
                self.variates.iter().enumerate().map(|(at, Variate { embedding, .. })| {
                    let own = centre.split_off(..embedding.dimension).unwrap_or_default();
                    let values = own.iter().rev().map(|&value| match &self.learner {
                        Learner::Stream(_) => value,
                        Learner::Published(_, windows) => windows[at].range().unscale(value),
                    });
                    condition(at, values.zip(embedding.lags()), words)
                });
            Vec::from_iter(clauses).join(", and ")
        };
        let rules = match &self.learner {
            Learner::Stream(learner) => learner.describe(conditions),
            Learner::Published(learner, _) => learner.describe(conditions),
        };
        let embedding = self.variates.iter().enumerate();
        let embedding = embedding.map(|(at, it)| it.embedding.sentence(at, words)).collect();
        Description { embedding, rules, ..Description::default() }
    }
}
