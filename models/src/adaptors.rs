//! Normalising and embedding as stages in front of any model. Each is a model too, so they nest.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::embedding::Embedding;
use crate::model::Versioned;
use crate::season::steps_to_fill;
use crate::stored::{Numbered, WithVersions};
use crate::window::History;
use crate::windowed::normaliser::{Normaliser, scale, unscale};
use crate::{Context, Description, Model, ModelError, Shape, Vocabulary, Window, stored};

/// The most steps of [history](Model::history) that a [`Scaled`] model keeps.
const MAX_KEPT: usize = 1000;

/// Scales each variate to [0, 1] by the range of its sliding window before any model, and maps that
/// model's forecasts back by the latest range.
///
/// A value is scaled once, as it comes, so what the model holds is not rescaled when the range
/// moves. Its rules are described in scaled units.
///
/// ```
/// use foreflow_models::{Model, ModelSpec, Scaled, Shape, Window};
///
/// let inner = ModelSpec::new("seasonal-naive").set("period", 3).build(Shape::UNIVARIATE)?;
/// let mut model = Scaled::new(inner, Window::default().with_length(6)?);
/// [10.0, 50.0, 20.0, 10.0, 50.0, 20.0].iter().for_each(|value| model.learn(&[*value]));
/// assert_eq!(model.inner().history(), [0.0, 1.0, 0.25]);
///
/// let mut forecasts = [0.0; 3];
/// model.forecast(&mut forecasts);
/// assert_eq!(forecasts, [10.0, 50.0, 20.0]);
/// # Ok::<(), foreflow_models::ModelError>(())
/// ```
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(bound = "M: Model")]
pub struct Scaled<M>(Staged<Scaler, M>);

#[derive(Clone, Debug)]
struct Scaler {
    normaliser: Normaliser,
    rows: Rows,
    scaled: Vec<f64>,
}

stored! { Scaler, version 1 { normaliser: Normaliser, rows: Rows } scratch { scaled } }

impl<M: Model> Scaled<M> {
    /// Wraps an untrained `model`. Only the `window`'s length is used.
    pub fn new(model: M, window: Window) -> Scaled<M> {
        let normaliser = Normaliser::new(model.shape(), window.length);
        let rows = Rows::new(model.shape(), window.length.min(MAX_KEPT));
        Scaled(Staged { stage: Scaler { normaliser, rows, scaled: Vec::new() }, model })
    }

    /// The model inside.
    pub fn inner(&self) -> &M {
        &self.0.model
    }
}

/// Gives any model the delayed values of each variate as further inputs.
///
/// The model inside reads `dimension` times as many variates: the step itself, with the targets
/// first, then the step `delay` before it, and so on. A step that is missing, or is before the
/// first, is NaN.
///
/// ```
/// use foreflow_models::{Lagged, Model, ModelSpec, Scaled, Shape, Window};
///
/// let window = Window::default().with_length(100)?.with_embedding(3, 2)?;
/// let inner = |shape| ModelSpec::new("fancfis").build(shape);
/// let mut model = Scaled::new(Lagged::new(Shape::UNIVARIATE, window, inner)?, window);
/// assert_eq!(model.inner().inner().shape(), Shape::new(3, 1)?);
///
/// let wave = |step: u32| 20.0 + (f64::from(step) / 3.0).sin();
/// (0..600).for_each(|step| model.learn(&[wave(step)]));
/// let mut next = [0.0];
/// model.forecast(&mut next);
/// assert!((next[0] - wave(600)).abs() < 0.05);
/// # Ok::<(), foreflow_models::ModelError>(())
/// ```
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(bound = "M: Model")]
pub struct Lagged<M>(Staged<Lags, M>);

#[derive(Clone, Debug)]
struct Lags {
    embedding: Embedding,
    rows: Rows,
    inputs: Vec<f64>,
}

stored! { Lags, version 1 { embedding: Embedding, rows: Rows } scratch { inputs } }

impl<M: Model> Lagged<M> {
    /// A model of this `shape`, around the untrained one that `build` gives for a wider shape. Only
    /// the `window`'s embedding is used.
    ///
    /// # Errors
    /// That of `build`, or if its model is not of the shape that it was given.
    pub fn new(
        shape: Shape,
        Window { embedding, .. }: Window,
        build: impl FnOnce(Shape) -> Result<M, ModelError>,
    ) -> Result<Lagged<M>, ModelError> {
        let wide = Shape::new(shape.variates() * embedding.dimension, shape.targets())?;
        let model = build(wide)?;
        if model.shape() != wide {
            let (variates, targets) = (wide.variates(), wide.targets());
            return Err(ModelError::new(format!(
                "the model has other numbers of variates and targets; build it for {variates} and {targets}"
            )));
        }
        let rows = Rows::new(shape, embedding.span());
        Ok(Lagged(Staged { stage: Lags { embedding, rows, inputs: Vec::new() }, model }))
    }

    /// The model inside.
    pub fn inner(&self) -> &M {
        &self.0.model
    }
}

/// The methods that a stage leaves to the model inside.
macro_rules! delegate {
    () => {
        fn shape(&self) -> Shape {
            self.0.stage.rows.shape
        }

        fn learn(&mut self, values: &[f64]) {
            self.learn_in(values, Context::default());
        }

        fn forecast(&mut self, forecasts: &mut [f64]) {
            self.forecast_in(forecasts, &mut vec![1.0; forecasts.len()], Context::default());
        }

        fn set_horizon(&mut self, horizon: usize) {
            self.0.model.set_horizon(horizon);
        }

        fn is_warming(&self) -> bool {
            self.0.model.is_warming()
        }

        fn rule_count(&self) -> usize {
            self.0.model.rule_count()
        }

        fn describe(&self) -> Description {
            self.describe_in(&Vocabulary::default())
        }
    };
}

impl<M: Model> Model for Scaled<M> {
    delegate!();

    fn describe_in(&self, words: &Vocabulary) -> Description {
        let names = (0..self.shape().variates()).map(|at| format!("scaled {}", words.name(at)));
        self.0.model.describe_in(&words.clone().with_names(names))
    }

    fn learn_in(&mut self, values: &[f64], context: Context<'_>) {
        let Staged { stage: Scaler { normaliser, rows, scaled }, model } = &mut self.0;
        let row = rows.push(values);
        normaliser.observe(row);
        let apply =
            |(range, &value): (_, &f64)| if value.is_nan() { value } else { scale(range, value) };
        scaled.clear();
        scaled.extend(normaliser.ranges().zip(row).map(apply));
        model.learn_in(scaled, context);
    }

    fn forecast_in(&mut self, forecasts: &mut [f64], spreads: &mut [f64], context: Context<'_>) {
        let horizon = (forecasts.len() / self.shape().targets()).max(1);
        self.0.model.forecast_in(forecasts, spreads, context);
        for (steps, range) in forecasts.chunks_mut(horizon).zip(self.0.stage.normaliser.ranges()) {
            steps.iter_mut().for_each(|step| *step = unscale(range, *step));
        }
    }

    fn skip(&mut self, steps: u64) {
        self.0.stage.rows.skip(steps_to_fill(steps, None));
        self.0.model.skip(steps);
    }

    fn history(&self) -> Vec<f64> {
        self.0.stage.rows.values.values().to_vec()
    }
}

impl<M: Model> Model for Lagged<M> {
    delegate!();

    fn describe_in(&self, words: &Vocabulary) -> Description {
        let names = self.0.stage.embedding.lags().flat_map(|lag| {
            (0..self.shape().variates()).map(move |variate| match lag {
                0 => words.name(variate),
                _ => format!("{} (lagged {})", words.name(variate), words.span(lag)),
            })
        });
        self.0.model.describe_in(&words.clone().with_names(names))
    }

    fn learn_in(&mut self, values: &[f64], context: Context<'_>) {
        let Staged { stage: Lags { embedding, rows, inputs }, model } = &mut self.0;
        rows.push(values);
        let variates = rows.shape.variates();
        inputs.clear();
        inputs.extend(rows.values.values().rchunks(variates).step_by(embedding.delay).flatten());
        inputs.resize(variates * embedding.dimension, f64::NAN);
        model.learn_in(inputs, context);
    }

    fn forecast_in(&mut self, forecasts: &mut [f64], spreads: &mut [f64], context: Context<'_>) {
        self.0.model.forecast_in(forecasts, spreads, context);
    }

    fn skip(&mut self, steps: u64) {
        self.0.stage.rows.skip(steps.min(self.0.stage.embedding.span() as u64));
        self.0.model.skip(steps);
    }

    /// That of the model inside, unless the delay vector reaches further back.
    fn history(&self) -> Vec<f64> {
        let (wide, own) = (self.0.model.history(), self.0.stage.rows.values.values());
        let (rows, variates) =
            (wide.chunks(self.0.model.shape().variates()), self.shape().variates());
        let kept: Vec<f64> = rows.flat_map(|row| row.iter().take(variates)).copied().collect();
        if kept.len() > own.len() { kept } else { own.to_vec() }
    }
}

/// A stage and the model behind it. Both are stored after their versions, in a checkpoint or not.
#[derive(Clone, Debug)]
struct Staged<T, M> {
    stage: T,
    model: M,
}

impl<T: Serialize, M: Model> Serialize for Staged<T, M> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        WithVersions((&self.stage, Numbered(M::STATE_VERSION, &self.model))).serialize(serializer)
    }
}

impl<'de, T: Deserialize<'de>, M: Model> Deserialize<'de> for Staged<T, M> {
    fn deserialize<D: Deserializer<'de>>(stored: D) -> Result<Self, D::Error> {
        let WithVersions((stage, Versioned(model))) = Deserialize::deserialize(stored)?;
        Ok(Staged { stage, model })
    }
}

/// The latest steps as they came, laid end to end, with NaN for each value that is missing.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Rows {
    shape: Shape,
    values: History,
}

impl Rows {
    fn new(shape: Shape, steps: usize) -> Rows {
        Rows { shape, values: History::new(steps * shape.variates()) }
    }

    /// Adds a step, and returns its row.
    fn push(&mut self, values: &[f64]) -> &[f64] {
        for variate in 0..self.shape.variates() {
            let value = values.get(variate).filter(|value| value.is_finite());
            self.values.push(value.copied().unwrap_or(f64::NAN));
        }
        self.values.values().rchunks(self.shape.variates()).next().unwrap_or_default()
    }

    fn skip(&mut self, steps: u64) {
        (0..steps).for_each(|_| _ = self.push(&[]));
    }
}
