//! A model, with what users need around its point forecasts.

mod calibration;
mod coverage;
mod errors;
mod far;
mod forecast;
mod scorer;
mod settings;
mod together;

use std::fmt;
use std::marker::PhantomData;

use serde::de::value::MapAccessDeserializer;
use serde::de::{Error, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use self::calibration::Calibration;
pub use self::forecast::{Forecast, Interval, Step};
use self::scorer::Points;
pub use self::scorer::Scorer;
pub use self::settings::ForecastSettings;
pub(crate) use self::together::STAGES;
pub use self::together::{TOGETHER, Turn, learn_together};
use crate::cache::prefetch;
use crate::scratch::with_numbers;
use crate::stored::WithVersions;
use crate::stored::frozen::calibration::Scorer1;
use crate::{AnyModel, Context, Model};

/// Runs a [`Model`] over one key's observations, and adds intervals and an anomaly flag.
///
/// Each step's interval is calibrated on that step's own errors, so that in the long run it covers
/// the wanted share of the values. No share is promised for any one stretch of the stream.
///
/// ```
/// use foreflow_models::{ForecastSettings, Forecaster, ModelSpec, Shape};
///
/// let model = ModelSpec::new("fancfis").build(Shape::UNIVARIATE)?;
/// let mut forecaster = Forecaster::new(model, ForecastSettings::default().with_horizon(2)?);
/// let mut forecasts = Vec::new();
/// for step in 0..300 {
///     forecaster.observe(&[f64::from(step % 3)], &mut forecasts);
/// }
/// assert!((forecasts[0].steps[1].value - 1.0).abs() < 0.01);
/// forecaster.observe(&[50.0], &mut forecasts);
/// assert!(forecasts[0].anomaly);
/// # Ok::<(), foreflow_models::ModelError>(())
/// ```
#[derive(Clone, Debug)]
pub struct Forecaster<M = AnyModel> {
    model: M,
    scorer: Scorer,
}

impl<M: Model> Forecaster<M> {
    /// Wraps `model`, which may be untrained.
    pub fn new(mut model: M, settings: ForecastSettings) -> Forecaster<M> {
        model.set_horizon(settings.horizon);
        Forecaster { scorer: Scorer::new(model.shape().targets(), settings), model }
    }

    /// The model inside.
    pub fn model(&self) -> &M {
        &self.model
    }

    /// Its settings.
    #[inline]
    pub fn settings(&self) -> &ForecastSettings {
        &self.scorer.settings
    }

    /// A new forecaster with the same settings, in which `untrained` has observed this model's
    /// [history](Model::history). Its intervals are calibrated afresh on those steps.
    ///
    /// The two models should read the same variates, which are matched by position.
    ///
    /// ```
    /// use foreflow_models::{ForecastSettings, Forecaster, Model, ModelSpec, Shape};
    ///
    /// let build = |name| ModelSpec::new(name).build(Shape::UNIVARIATE);
    /// let mut old = Forecaster::new(build("fancfis")?, ForecastSettings::default());
    /// (0..300).for_each(|step| old.observe(&[f64::from(step % 7)], &mut Vec::new()));
    /// assert!(!old.rebuilt(build("rancfis")?).model().is_warming());
    /// # Ok::<(), foreflow_models::ModelError>(())
    /// ```
    #[must_use]
    pub fn rebuilt(&self, untrained: M) -> Forecaster<M> {
        let mut rebuilt = Forecaster::new(untrained, self.scorer.settings);
        let mut forecasts = Vec::new();
        for row in self.model.history().chunks(self.model.shape().variates()) {
            rebuilt.observe(row, &mut forecasts);
        }
        rebuilt
    }

    /// As [`Model::prefetch`].
    #[doc(hidden)]
    #[inline]
    pub fn prefetch(&self, depth: usize) {
        match depth {
            0 => prefetch(&self.scorer.targets[..]),
            1 | 2 => self.scorer.targets.iter().for_each(|target| target.prefetch(depth - 1)),
            _ => {}
        }
        self.model.prefetch(depth);
    }

    /// Changes the settings, and keeps what has been learned.
    pub fn reconfigure(&mut self, settings: ForecastSettings) {
        self.model.set_horizon(settings.horizon);
        self.scorer.reconfigure(settings);
    }

    /// Passes over `steps` steps in which nothing was observed.
    pub fn skip(&mut self, steps: u64) {
        self.skip_in(steps, Context::default());
    }

    /// As [`Forecaster::skip`], with a `context` that starts at the step after the gap.
    pub fn skip_in(&mut self, steps: u64, context: Context<'_>) {
        if steps == 0 {
            return;
        }
        self.model.skip(steps);
        self.with_points((1, context), |own, (points, spreads)| {
            own.scorer.skip(steps, points, spreads)
        });
    }

    /// Gives `work` the model's forecasts of so many `steps`, at which the `context` starts.
    #[inline(always)]
    fn with_points(
        &mut self,
        (steps, context): (usize, Context<'_>),
        work: impl FnOnce(&mut Forecaster<M>, Points<'_>),
    ) {
        let count = self.scorer.targets.len() * steps;
        with_numbers(2 * count, |numbers| {
            let (points, spreads) = numbers.split_at_mut(count);
            spreads.fill(1.0);
            self.model.forecast_in(points, spreads, context);
            work(self, (points, spreads));
        });
    }

    /// Judges and learns the next observation (one value a variate, NaN where it is missing), and
    /// writes one [`Forecast`] for each target into `forecasts`, reusing its buffers.
    ///
    /// An infinite value counts as missing. So do those that a short `values` lacks.
    pub fn observe(&mut self, values: &[f64], forecasts: &mut Vec<Forecast>) {
        self.observe_in(values, Context::default(), forecasts);
    }

    /// As [`Forecaster::observe`], with a `context` that starts at this observation and goes on to
    /// the horizon.
    pub fn observe_in(
        &mut self,
        values: &[f64],
        context: Context<'_>,
        forecasts: &mut Vec<Forecast>,
    ) {
        self.learn_in(values, (context, self.scorer.settings.horizon), forecasts);
    }

    /// As [`Forecaster::observe_in`], but each forecast is sure to have only the `wanted` number of
    /// steps, which saves the time of the rest. What is learned is the same.
    #[doc(hidden)]
    #[inline]
    pub fn learn_in(
        &mut self,
        values: &[f64],
        (context, wanted): (Context<'_>, usize),
        forecasts: &mut Vec<Forecast>,
    ) {
        let (variates, mut padded) = (self.model.shape().variates(), Vec::new());
        if values.len() != variates {
            padded.extend(values.iter().copied().chain(std::iter::repeat(f64::NAN)).take(variates));
        }
        let values = if padded.is_empty() { values } else { &padded };
        let (sampling, steps) = self.scorer.advance(wanted);
        self.model.learn_in(values, context.with_wanted(steps));
        self.with_points((steps, context.next()), |own, points| {
            let made = (points, own.model.is_warming());
            own.scorer.score((values, &context), (sampling, steps), made, forecasts);
        });
    }

    /// Gives each target's forecast all its steps, as [`Forecaster::observe_in`] would have after the
    /// latest observation, at which the `context` starts. It changes nothing that is learned.
    #[doc(hidden)]
    pub fn complete_in(&mut self, context: Context<'_>, forecasts: &mut Vec<Forecast>) {
        let steps = (self.scorer.settings.horizon, context.next());
        self.with_points(steps, |own, points| own.scorer.project(points, forecasts));
    }
}

/// The serde form of a [`Forecaster`]. The first release wrote four fields, and never had empty
/// `targets`. Empty ones now say that a fifth follows, whose parts have version numbers.
#[derive(Serialize, Deserialize)]
#[serde(rename = "Forecaster")]
struct Form<M, S> {
    model: M,
    settings: ForecastSettings,
    clock: u64,
    targets: Vec<Calibration>,
    scorer: Option<WithVersions<S>>,
}

impl<M: Serialize> Serialize for Forecaster<M> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Scorer { settings, clock, .. } = self.scorer;
        let scorer = Some(WithVersions(&self.scorer));
        Form { model: &self.model, settings, clock, targets: Vec::new(), scorer }
            .serialize(serializer)
    }
}

impl<'de, M: Deserialize<'de>> Deserialize<'de> for Forecaster<M> {
    fn deserialize<D: Deserializer<'de>>(stored: D) -> Result<Self, D::Error> {
        let fields = &["model", "settings", "clock", "targets", "scorer"];
        let Form { model, settings, clock, targets, scorer } =
            stored.deserialize_struct("Forecaster", fields, FormVisitor(PhantomData))?;
        let first = || Scorer::from_1(Scorer1 { settings, clock, targets });
        Ok(Forecaster { model, scorer: scorer.map_or_else(first, |scorer| scorer.0) })
    }
}

struct FormVisitor<M>(PhantomData<M>);

impl<'de, M: Deserialize<'de>> Visitor<'de> for FormVisitor<M> {
    type Value = Form<M, Scorer>;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a forecaster")
    }

    fn visit_map<A: MapAccess<'de>>(self, fields: A) -> Result<Self::Value, A::Error> {
        Form::deserialize(MapAccessDeserializer::new(fields))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut fields: A) -> Result<Self::Value, A::Error> {
        let short = |length| A::Error::invalid_length(length, &self);
        let model = fields.next_element()?.ok_or_else(|| short(0))?;
        let settings = fields.next_element()?.ok_or_else(|| short(1))?;
        let clock = fields.next_element()?.ok_or_else(|| short(2))?;
        let targets: Vec<_> = fields.next_element()?.ok_or_else(|| short(3))?;
        let scorer = match targets.is_empty() {
            true => fields.next_element()?.ok_or_else(|| short(4))?,
            false => None,
        };
        Ok(Form { model, settings, clock, targets, scorer })
    }
}

/// Forecasters as a checkpoint holds them, for `#[serde(with)]`: each is its model, after the
/// model's own version, and its scorer.
pub mod in_checkpoint {
    use serde::{Deserialize, Deserializer, Serializer};

    use super::Forecaster;
    use crate::model::{Model, Versioned};
    use crate::stored::Numbered;

    /// Writes them.
    pub fn serialize<M: Model, S: Serializer>(
        forecasters: &[Forecaster<M>],
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        let parts =
            forecasters.iter().map(|it| (Numbered(M::STATE_VERSION, &it.model), &it.scorer));
        serializer.collect_seq(parts)
    }

    /// Reads them.
    pub fn deserialize<'de, M: Model, D: Deserializer<'de>>(
        stored: D,
    ) -> Result<Vec<Forecaster<M>>, D::Error> {
        let parts = Vec::deserialize(stored)?.into_iter();
        Ok(parts.map(|(Versioned(model), scorer)| Forecaster { model, scorer }).collect())
    }
}
