//! The published stream algorithm (Tables 1 and 2): initialise on a window, then learn by RLS.

use std::fmt::Debug;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{ComplexSet, Consequent, Design, Interference, Network, Patterns, RuleBase};
use crate::embedding::{Embedding, EmbeddingChoice};
use crate::parameters::Parameters;
use crate::stored;
use crate::window::{History, Range, SlidingRange, rows};
use crate::{Description, Model, ModelError, Shape, Vocabulary};

/// The largest embedding that is chosen from the data.
const LIMIT: Embedding = Embedding { delay: 16, dimension: 15 };

/// When a learner trains, unless the parameters of the same names say otherwise.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Schedule {
    /// The number of passes over the window.
    pub(crate) epochs: usize,
    /// Whether it learns only from windows, and not from each step between them.
    pub(crate) frozen: bool,
    /// The number of steps after which it trains afresh on the latest window, or 0 for never.
    pub(crate) retrain: usize,
}

/// A way to choose the complex fuzzy sets. Unless overridden they then stay fixed, and only the
/// consequents learn.
pub(crate) trait Induction:
    Clone + Debug + Send + Sync + Serialize + DeserializeOwned + 'static
{
    const SCHEDULE: Schedule = Schedule { epochs: 1, frozen: false, retrain: 0 };
    /// The default forgetting factor of the consequents.
    const FORGETTING: f64 = 1.0;
    /// Eq. 11 is 0/0 when a variate sits at its minimum. A small sum gives its limit there, and 0
    /// gives every rule no weight.
    const LEAST_SUM: f64 = 1e-6;

    /// `count` sets for delay vectors of this `dimension`, given one variate's warm-up window
    /// scaled to [0, 1]. It is called for each variate in turn.
    fn sets(&mut self, series: &[f64], count: usize, dimension: usize) -> Vec<ComplexSet>;

    /// Trains `rules`, made of the sets just chosen, on a window.
    fn train(&mut self, rules: &mut RuleBase, patterns: &Patterns, epochs: usize) {
        (0..epochs).for_each(|_| patterns.for_each(rules, RuleBase::fit));
    }

    /// Learns the pattern just presented, which came after the window. Returns whether the sets
    /// have moved, so that the consequents must be fitted afresh.
    fn learn(&mut self, rules: &mut RuleBase) -> bool {
        rules.fit();
        false
    }
}

/// A complex fuzzy network on min-max scaled delay vectors.
///
/// It repeats the last value until its window is full. A missing value is replaced by the one
/// before it, and is never a target.
#[derive(Clone, Debug)]
pub(crate) struct Incremental<I> {
    shape: Shape,
    induction: I,
    design: Design,
    sets: usize,
    warmup: usize,
    schedule: Schedule,
    variates: Vec<Variate>,
    trained: Option<RuleBase>,
    /// The steps observed since the last training on a window.
    age: usize,
}

stored! {
    Incremental<I: Induction>, version 1 {
        shape: Shape, induction: I, design: Design, sets: usize, warmup: usize, schedule: Schedule,
        variates: Vec<Variate>, trained: Option<RuleBase>, age: usize,
    }
}

#[derive(Clone, Debug)]
struct Variate {
    choice: EmbeddingChoice,
    history: History,
    window: SlidingRange,
    fixed_range: Option<Range>,
    /// The window's range at the last training of a frozen learner, which cannot follow another.
    trained_range: Option<Range>,
}

stored! {
    Variate, version 1 {
        choice: EmbeddingChoice, history: History, window: SlidingRange, fixed_range: Option<Range>,
        trained_range: Option<Range>,
    }
}

impl Variate {
    fn range(&self) -> Range {
        self.fixed_range.or(self.trained_range).unwrap_or_else(|| self.window.range())
    }
}

/// The scaled value `lag` steps back. The oldest stands in for those before it.
fn scaled(variate: &Variate, lag: usize) -> f64 {
    let values = variate.history.values();
    let value = values.get(values.len().saturating_sub(lag + 1));
    value.map_or(0.0, |&value| variate.range().scale(value))
}

/// The last `length` steps, scaled.
fn patterns(variates: &[Variate], length: usize) -> Patterns {
    let window = |variate| (0..length).rev().map(|lag| scaled(variate, lag)).collect();
    Patterns(variates.iter().map(window).collect())
}

impl<I: Induction> Incremental<I> {
    /// Reads `sets`, `delay`, `dimension`, `warmup`, `epochs`, `frozen`, `retrain`, `ridge`,
    /// `forgetting`, `consequent`, `interference`, `scale_min` and `scale_max`. The arguments `sets`
    /// and `consequent` are defaults.
    pub(crate) fn read(
        parameters: &mut Parameters,
        shape: Shape,
        induction: I,
        sets: usize,
        consequent: Consequent,
    ) -> Result<Incremental<I>, ModelError> {
        let sets = parameters.number("sets", 1..=1000)?.unwrap_or(sets);
        let kinds = [
            ("linear", (Consequent::Linear, false)),
            ("constant", (Consequent::Constant, false)),
            ("pooled", (Consequent::Linear, true)),
        ];
        let (consequent, pooled) =
            parameters.choice("consequent", &kinds)?.unwrap_or((consequent, false));
        let design = Design {
            consequent,
            pooled,
            interference: parameters.choice("interference", Interference::ALL)?.unwrap_or_default(),
            least_sum: I::LEAST_SUM,
            targets: shape.targets(),
            ridge: parameters.number("ridge", 1e-12..=1e6)?.unwrap_or(1e-3),
            forgetting: parameters.number("forgetting", 0.5..=1.0)?.unwrap_or(I::FORGETTING),
        };
        let choices = EmbeddingChoice::read(parameters, shape)?;
        let dimensions = choices.iter().map(|choice| choice.largest(LIMIT).dimension);
        Network::check_size(sets, shape.variates(), design.weights(dimensions))?;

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
            trained_range: None,
        };
        let frozen = parameters.choice("frozen", &[("true", true), ("false", false)])?;
        let schedule = Schedule {
            epochs: parameters.number("epochs", 1..=1000)?.unwrap_or(I::SCHEDULE.epochs),
            frozen: frozen.unwrap_or(I::SCHEDULE.frozen),
            retrain: parameters
                .number("retrain", 0..=1_000_000_000)?
                .unwrap_or(I::SCHEDULE.retrain),
        };
        let variates = choices.iter().enumerate().map(variate).collect();
        Ok(Incremental {
            shape,
            induction,
            design,
            sets,
            warmup,
            schedule,
            variates,
            trained: None,
            age: 0,
        })
    }

    /// Uses this `dimension` unless a number or a method was given.
    pub(crate) fn with_default_dimension(mut self, dimension: usize) -> Incremental<I> {
        for Variate { choice, .. } in &mut self.variates {
            if choice.dimension_method.is_none() {
                choice.dimension.get_or_insert(dimension);
            }
        }
        self
    }

    /// Chooses the embeddings and the sets from the latest window, and trains on it.
    fn train(&mut self) {
        for variate in &mut self.variates {
            let range = variate.window.range();
            variate.trained_range = (self.schedule.frozen && range.width() > 0.0).then_some(range);
        }
        let Patterns(series) = patterns(&self.variates, self.warmup);
        let choices: Vec<_> = self.variates.iter().map(|variate| variate.choice).collect();
        let embeddings = EmbeddingChoice::choose_together(&choices, &series, LIMIT);
        let sets = series.iter().zip(&embeddings).flat_map(|(series, embedding)| {
            self.induction.sets(series, self.sets, embedding.dimension)
        });
        let network = Network::new(self.sets, sets.collect());
        let mut rules = RuleBase::new(self.design, embeddings, network);
        self.induction.train(&mut rules, &Patterns(series), self.schedule.epochs);
        (self.trained, self.age) = (Some(rules), 0);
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
        let (variates, targets) = (&self.variates, self.shape.targets());
        if !values.iter().take(targets).any(|value| value.is_finite()) {
            return;
        }
        self.age = self.age.saturating_add(1);
        let is_full = |variate: &Variate| variate.history.values().len() == self.warmup;
        match &mut self.trained {
            Some(_) if self.age == self.schedule.retrain => self.train(),
            Some(_) if self.schedule.frozen => {}
            Some(rules) => {
                rules.present(|variate, lag| scaled(&variates[variate], lag + 1));
                rules.expect(|at| {
                    if values[at].is_finite() { scaled(&variates[at], 0) } else { f64::NAN }
                });
                if self.induction.learn(rules) {
                    rules.refit(&patterns(variates, self.warmup));
                }
            }
            None if variates[..targets].iter().any(is_full) => self.train(),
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
                trained.present(|variate, lag| {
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
                let value = trained.map(|trained| variate.range().unscale(trained.output(target)));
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

    fn history(&self) -> Vec<f64> {
        rows(self.shape.variates(), self.variates.iter().map(|variate| variate.history.values()))
    }

    fn describe(&self) -> Description {
        self.describe_in(&Vocabulary::default())
    }

    fn describe_in(&self, words: &Vocabulary) -> Description {
        let ranges = Vec::from_iter(self.variates.iter().map(Variate::range));
        self.trained.as_ref().map(|rules| rules.describe(&ranges, words)).unwrap_or_default()
    }
}
