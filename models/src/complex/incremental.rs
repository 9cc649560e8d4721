//! The published stream algorithm (Tables 1 and 2): initialise on a window, then learn by RLS.

use std::fmt::Debug;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{ComplexSet, Consequent, Network};
use crate::embedding::{Embedding, EmbeddingChoice};
use crate::linear::Rls;
use crate::parameters::Parameters;
use crate::window::{History, Range, SlidingRange};
use crate::{Description, Model, ModelError, Shape};

/// The largest embedding that is chosen from the data.
const LIMIT: Embedding = Embedding { delay: 16, dimension: 15 };

/// A way to choose the complex fuzzy sets, which then stay fixed.
pub(crate) trait Induction:
    Clone + Debug + Send + Sync + Serialize + DeserializeOwned + 'static
{
    /// `count` sets for delay vectors of this `dimension`, given one variate's warm-up window
    /// scaled to [0, 1]. It is called for each variate in turn.
    fn sets(&mut self, series: &[f64], count: usize, dimension: usize) -> Vec<ComplexSet>;
}

/// A complex fuzzy network with fixed sets, on min-max scaled delay vectors.
///
/// It repeats the last value until its window is full. A missing value is replaced by the one
/// before it, and is never a target.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Incremental<I> {
    shape: Shape,
    induction: I,
    consequent: Consequent,
    sets: usize,
    warmup: usize,
    epochs: usize,
    ridge: f64,
    frozen: bool,
    variates: Vec<Variate>,
    trained: Option<Trained>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Variate {
    choice: EmbeddingChoice,
    history: History,
    window: SlidingRange,
    fixed_range: Option<Range>,
}

impl Variate {
    fn range(&self) -> Range {
        self.fixed_range.unwrap_or_else(|| self.window.range())
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Trained {
    embeddings: Vec<Embedding>,
    network: Network,
    rls: Rls,
    #[serde(skip)]
    inputs: Vec<f64>,
    #[serde(skip)]
    sums: Vec<f64>,
    #[serde(skip)]
    errors: Vec<f64>,
}

impl Trained {
    /// Writes the regressor from `past(variate, lag)`, the scaled value that many steps back.
    fn present(&mut self, consequent: Consequent, past: impl Fn(usize, usize) -> f64) {
        self.inputs.clear();
        self.sums.clear();
        for (variate, embedding) in self.embeddings.iter().enumerate() {
            let start = self.inputs.len();
            let lags = (0..embedding.dimension).rev().map(|index| index * embedding.delay);
            self.inputs.extend(lags.map(|lag| past(variate, lag)));
            self.sums.push(self.inputs[start..].iter().sum());
        }
        consequent.expand(self.network.fire(&self.sums), &self.inputs, self.rls.regressor_mut());
    }

    /// Learns the step that lies `age` steps back, for the targets that `is_observed` there.
    fn learn(
        &mut self,
        consequent: Consequent,
        variates: &[Variate],
        age: usize,
        is_observed: impl Iterator<Item = bool>,
    ) {
        self.present(consequent, |variate, lag| scaled(&variates[variate], age + 1 + lag));
        self.errors.clear();
        for (target, is_observed) in is_observed.enumerate() {
            let error = scaled(&variates[target], age) - self.rls.predict(target);
            self.errors.push(if is_observed { error } else { 0.0 });
        }
        self.rls.update(&self.errors, 1.0);
    }
}

/// The scaled value `lag` steps back. The oldest stands in for those before it.
fn scaled(variate: &Variate, lag: usize) -> f64 {
    let values = variate.history.values();
    let value = values.get(values.len().saturating_sub(lag + 1));
    value.map_or(0.0, |&value| variate.range().scale(value))
}

impl<I: Induction> Incremental<I> {
    /// Reads `sets`, `delay`, `dimension`, `warmup`, `epochs`, `ridge`, `frozen`, `consequent`,
    /// `scale_min` and `scale_max`. The arguments `sets` and `consequent` are defaults.
    pub(crate) fn read(
        parameters: &mut Parameters,
        shape: Shape,
        induction: I,
        sets: usize,
        consequent: Consequent,
    ) -> Result<Incremental<I>, ModelError> {
        let sets = parameters.number("sets", 1..=1000)?.unwrap_or(sets);
        let kinds = [("linear", Consequent::Linear), ("constant", Consequent::Constant)];
        let consequent = parameters.choice("consequent", &kinds)?.unwrap_or(consequent);
        let choices = EmbeddingChoice::read(parameters, shape)?;
        let inputs = choices.iter().map(|choice| choice.largest(LIMIT).dimension).sum();
        Network::check_size(sets, shape.variates(), consequent.weights(inputs))?;

        let least = Embedding { delay: 1, dimension: 1 };
        let span = choices.iter().map(|choice| choice.largest(least).span()).max().unwrap_or(1);
        let warmup = parameters.number("warmup", (span + 1).max(8)..=1_000_000)?;
        let warmup = warmup.unwrap_or(200.max(2 * span));
        let ranges = read_ranges(parameters, shape)?;
        let variate = |(index, &choice)| Variate {
            choice,
            history: History::new(warmup),
            window: SlidingRange::new(warmup),
            fixed_range: ranges.as_ref().map(|ranges: &Vec<Range>| ranges[index]),
        };
        Ok(Incremental {
            shape,
            induction,
            consequent,
            sets,
            warmup,
            epochs: parameters.number("epochs", 1..=1000)?.unwrap_or(1),
            ridge: parameters.number("ridge", 1e-12..=1e6)?.unwrap_or(1e-3),
            frozen: parameters.choice("frozen", &[("true", true), ("false", false)])? == Some(true),
            variates: choices.iter().enumerate().map(variate).collect(),
            trained: None,
        })
    }

    fn initialise(&mut self) -> Trained {
        let (mut embeddings, mut sets) = (Vec::new(), Vec::new());
        for variate in &self.variates {
            let series: Vec<f64> = (0..self.warmup).rev().map(|lag| scaled(variate, lag)).collect();
            let embedding = variate.choice.choose(&series, LIMIT);
            sets.extend(self.induction.sets(&series, self.sets, embedding.dimension));
            embeddings.push(embedding);
        }
        let network = Network::new(self.sets, sets);
        let inputs = embeddings.iter().map(|embedding| embedding.dimension).sum();
        let size = network.rule_count() * self.consequent.weights(inputs);
        let span = embeddings.iter().map(|embedding| embedding.span()).max().unwrap_or(1);
        let rls = Rls::new(size, self.shape.targets(), self.ridge, 1.0);
        let (inputs, sums, errors) = Default::default();
        let mut trained = Trained { embeddings, network, rls, inputs, sums, errors };
        for _ in 0..self.epochs {
            for age in (0..self.warmup.saturating_sub(span)).rev() {
                let all = std::iter::repeat_n(true, self.shape.targets());
                trained.learn(self.consequent, &self.variates, age, all);
            }
        }
        trained
    }
}

/// The fixed scale of each variate, if one was given.
fn read_ranges(
    parameters: &mut Parameters,
    shape: Shape,
) -> Result<Option<Vec<Range>>, ModelError> {
    let minima = parameters.list("scale_min", -1e18..=1e18, shape.variates())?;
    let maxima = parameters.list("scale_max", -1e18..=1e18, shape.variates())?;
    match (minima, maxima) {
        (None, None) => Ok(None),
        (Some(minima), Some(maxima)) if minima.iter().zip(&maxima).all(|(min, max)| min < max) => {
            Ok(Some(minima.into_iter().zip(maxima).map(|(min, max)| Range { min, max }).collect()))
        }
        _ => {
            Err(ModelError::new("give scale_min and scale_max together, with scale_min the lower"))
        }
    }
}

impl<I: Induction> Model for Incremental<I> {
    fn shape(&self) -> Shape {
        self.shape
    }

    fn learn(&mut self, values: &[f64]) {
        for (variate, &value) in self.variates.iter_mut().zip(values) {
            let last = variate.history.values().last().copied();
            if let Some(value) = Some(value).filter(|value| value.is_finite()).or(last) {
                variate.history.push(value);
                variate.window.push(value);
            }
        }
        let observed = values.iter().take(self.shape.targets()).map(|value| value.is_finite());
        if !observed.clone().any(|is_observed| is_observed) {
            return;
        }
        let is_full = |variate: &Variate| variate.history.values().len() == self.warmup;
        match &mut self.trained {
            Some(_) if self.frozen => {}
            Some(trained) => trained.learn(self.consequent, &self.variates, 0, observed),
            None if self.variates[..self.shape.targets()].iter().any(is_full) => {
                self.trained = Some(self.initialise());
            }
            None => {}
        }
    }

    /// Later steps read the forecasts of earlier ones. Inputs that are not targets stay as they
    /// last were.
    fn forecast(&mut self, forecasts: &mut [f64]) {
        let (variates, targets) = (&self.variates, self.shape.targets());
        let horizon = forecasts.len() / targets;
        for step in 0..horizon {
            if let Some(trained) = &mut self.trained {
                trained.present(self.consequent, |variate, lag| {
                    if variate < targets && lag < step {
                        let forecast = forecasts[variate * horizon + step - 1 - lag];
                        variates[variate].range().scale(forecast).clamp(-1.0, 2.0)
                    } else {
                        scaled(&variates[variate], lag.saturating_sub(step))
                    }
                });
            }
            for (target, variate) in variates[..targets].iter().enumerate() {
                let last = variate.history.values().last().copied().unwrap_or(f64::NAN);
                let trained = self.trained.as_ref().filter(|_| last.is_finite());
                let value =
                    trained.map(|trained| variate.range().unscale(trained.rls.predict(target)));
                forecasts[target * horizon + step] =
                    value.filter(|value| value.is_finite()).unwrap_or(last);
            }
        }
    }

    fn is_warming(&self) -> bool {
        self.trained.is_none()
    }

    fn rule_count(&self) -> usize {
        self.trained.as_ref().map_or(0, |trained| trained.network.rule_count())
    }

    fn describe(&self) -> Description {
        let Some(Trained { embeddings, network, rls, .. }) = &self.trained else {
            return Description::default();
        };
        let weights = rls.weights(0);
        let rules = weights.chunks(weights.len() / network.rule_count()).enumerate();
        let rules = rules.map(|(rule, weights)| {
            let (constant, slopes) = (weights[weights.len() - 1], &weights[..weights.len() - 1]);
            let condition = network.antecedent(rule);
            let outcome = format!("if {condition}, then scaled variate 1 will be {constant:.3}");
            match slopes {
                [] => outcome,
                _ => format!("{outcome} plus the delay vectors times {slopes:.3?}"),
            }
        });
        let embedding = embeddings.iter().zip(1..);
        let embedding =
            embedding.map(|(embedding, variate)| format!("variate {variate}: {embedding}"));
        Description { embedding: embedding.collect(), rules: rules.collect(), blend: Vec::new() }
    }
}
