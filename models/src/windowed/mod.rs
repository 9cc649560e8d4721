//! A model in three parts, which can also run apart.
//!
//! ```text
//! values ─ Normaliser ─ ranges ─ Embedder ─ Lesson, Outlook ─ Regression ─ forecasts
//! ```

pub(crate) mod embedder;
pub(crate) mod normaliser;
pub(crate) mod regression;

use self::embedder::{Embedder, Lesson, Outlook};
use self::normaliser::Normaliser;
use self::regression::{Regression, Regressor};
use crate::embedding::Embedding;
use crate::stored;
use crate::{Description, Model, ModelError, Shape, Vocabulary};

/// The window and the delay embedding of a [`Windowed`], [`Scaled`](crate::Scaled) or
/// [`Lagged`](crate::Lagged) model. By default the window is 1,000 values long, and a vector holds
/// the last three.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Window {
    pub(crate) length: usize,
    pub(crate) embedding: Embedding,
}

impl Default for Window {
    fn default() -> Window {
        Window { length: 1000, embedding: Embedding { delay: 1, dimension: 3 } }
    }
}

impl Window {
    /// Scales each variate by the least and the greatest of its last `length` values.
    ///
    /// # Errors
    /// If it is under 2.
    pub fn with_length(self, length: usize) -> Result<Window, ModelError> {
        if length < 2 {
            return Err(ModelError::new(format!(
                "a window of {length} values has no range; give it at least 2"
            )));
        }
        Ok(Window { length, ..self })
    }

    /// Makes each variate's delay vector of `dimension` values that lie `delay` steps apart.
    ///
    /// # Errors
    /// Unless the dimension is from 1 to 64, and the delay from 1 to 1,000.
    pub fn with_embedding(self, dimension: usize, delay: usize) -> Result<Window, ModelError> {
        if !(1..=64).contains(&dimension) || !(1..=1000).contains(&delay) {
            return Err(ModelError::new(format!(
                "an embedding cannot have dimension {dimension} and delay {delay}; give a dimension from 1 to 64 and a delay from 1 to 1000"
            )));
        }
        Ok(Window { embedding: Embedding { delay, dimension }, ..self })
    }
}

/// Makes a [`Model`] of any [`Regressor`]: a sliding window scales each variate to [0, 1], and a
/// regressor for each target learns its next value from the delay vectors of all the variates.
///
/// Later steps are forecast from the forecasts of earlier ones, with the other variates held at
/// their last values. The value before stands in for a missing one, and neither that step nor the
/// next is learned. Until something has been learned, the forecast is the last value.
///
/// ```
/// use foreflow_models::{EplLearner, Model, ModelSpec, Shape, Window, Windowed};
///
/// let window = Window::default().with_length(100)?.with_embedding(4, 2)?;
/// let learner = |inputs| EplLearner::new(&ModelSpec::new("epl-krls"), inputs);
/// let mut model = Windowed::new(Shape::UNIVARIATE, window, learner)?;
///
/// let wave = |step: u32| 20.0 + (f64::from(step) / 3.0).sin();
/// (0..400).for_each(|step| model.learn(&[wave(step)]));
/// let mut next = [0.0];
/// model.forecast(&mut next);
/// assert!((next[0] - wave(400)).abs() < 0.05);
/// # Ok::<(), foreflow_models::ModelError>(())
/// ```
#[derive(Clone, Debug)]
pub struct Windowed<R> {
    normaliser: Normaliser,
    embedder: Embedder,
    regression: Regression<R>,
    scratch: (Vec<(f64, f64)>, Lesson, Outlook),
}

stored! {
    Windowed<R: Regressor>, version 1 {
        normaliser: Normaliser, embedder: Embedder, regression: Regression<R>,
    } scratch { scratch }
}

impl<R: Regressor> Windowed<R> {
    /// An untrained model. `build` gives an untrained regressor for inputs of a length.
    ///
    /// # Errors
    /// That of `build`.
    pub fn new<E>(
        shape: Shape,
        window: Window,
        build: impl FnOnce(usize) -> Result<R, E>,
    ) -> Result<Windowed<R>, E> {
        let regressor = build(shape.variates() * window.embedding.dimension)?;
        Ok(Windowed {
            normaliser: Normaliser::new(shape, window.length),
            embedder: Embedder::new(shape, window.embedding),
            regression: Regression::new(shape, window.embedding, regressor),
            scratch: Default::default(),
        })
    }

    /// Its parts, for the operators that run them apart.
    #[doc(hidden)]
    pub fn parts(&self) -> (&Normaliser, &Embedder, &Regression<R>) {
        (&self.normaliser, &self.embedder, &self.regression)
    }
}

impl<R: Regressor> Model for Windowed<R> {
    fn shape(&self) -> Shape {
        self.regression.shape
    }

    fn learn(&mut self, values: &[f64]) {
        let (ranges, lesson, _) = &mut self.scratch;
        self.normaliser.push(values, ranges);
        self.embedder.push(values, ranges, lesson);
        self.regression.learn(lesson);
    }

    fn forecast(&mut self, forecasts: &mut [f64]) {
        let horizon = forecasts.len() / self.shape().targets();
        self.embedder.look_ahead(horizon, &mut self.scratch.2);
        self.regression.forecast(&self.scratch.2, forecasts);
    }

    fn skip(&mut self, steps: u64) {
        self.embedder.skip(steps);
    }

    fn is_warming(&self) -> bool {
        self.regression.is_warming()
    }

    fn rule_count(&self) -> usize {
        self.regression.rule_count()
    }

    fn history(&self) -> Vec<f64> {
        self.embedder.history()
    }

    fn describe(&self) -> Description {
        self.describe_in(&Vocabulary::default())
    }

    fn describe_in(&self, words: &Vocabulary) -> Description {
        let sentence = |variate| self.regression.embedding.sentence(variate, words);
        let embedding = (0..self.shape().variates()).map(sentence).collect();
        Description { embedding, ..Description::default() }
    }
}
