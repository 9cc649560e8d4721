//! The built-in models, by name.

use serde::{Deserialize, Serialize, Serializer};

use crate::ancfis::{Batch, Online, Random};
use crate::auto::Auto;
use crate::baselines::{LastValue, SeasonalNaive};
use crate::complex::Incremental;
use crate::fancfis::{PublishedFancfis, StreamFancfis, read_published};
use crate::parameters::{Parameters, suggest};
use crate::stored::WithVersions;
use crate::{Context, Description, EplKrls, Model, ModelError, ModelSpec, Shape, Vocabulary};

impl ModelSpec {
    /// The names of the built-in models.
    pub const NAMES: &[&str] = &[
        "auto",
        "fancfis",
        "epl-krls",
        "rancfis",
        "ancfis-elm",
        "ancfis",
        "ancfis-online",
        "last-value",
        "seasonal-naive",
    ];

    /// An untrained model of the given shape.
    ///
    /// # Errors
    /// If the name or a parameter is unknown, a value is out of range, or the model would not fit.
    pub fn build(&self, shape: Shape) -> Result<AnyModel, ModelError> {
        Parameters::read(self, |parameters| Kind::read(parameters, shape)).map(AnyModel)
    }
}

/// Any of the built-in models, as a [`ModelSpec`] builds it.
#[derive(Clone, Debug, Deserialize)]
#[serde(from = "Form")]
pub struct AnyModel(Kind);

/// Checkpoints store a variant by its position, so a new one goes last. Raise the
/// [`Model::STATE_VERSION`] of [`AnyModel`] with it, so that earlier releases refuse it clearly.
#[derive(Clone, Debug, Serialize, Deserialize)]
enum Kind {
    LastValue(LastValue),
    PublishedFancfis(Box<PublishedFancfis>),
    EplKrls(Box<EplKrls>),
    StreamFancfis(Box<StreamFancfis>),
    SeasonalNaive(SeasonalNaive),
    Auto(Box<Auto>),
    Rancfis(Box<Incremental<Random>>),
    Ancfis(Box<Incremental<Batch>>),
    OnlineAncfis(Box<Incremental<Online>>),
}

impl Kind {
    fn read(parameters: &mut Parameters, shape: Shape) -> Result<Kind, ModelError> {
        let forms = [("stream", false), ("published", true)];
        Ok(match parameters.spec.name() {
            "auto" => Kind::Auto(Auto::read(parameters, shape)?.into()),
            "fancfis" if parameters.choice("form", &forms)? == Some(true) => {
                Kind::PublishedFancfis(read_published(parameters, shape)?.into())
            }
            "fancfis" => Kind::StreamFancfis(StreamFancfis::read(parameters, shape)?.into()),
            "seasonal-naive" => Kind::SeasonalNaive(SeasonalNaive::read(parameters, shape)?),
            "epl-krls" => Kind::EplKrls(EplKrls::new(shape, parameters)?.into()),
            "rancfis" => Kind::Rancfis(Random::rancfis(parameters, shape)?.into()),
            "ancfis-elm" => Kind::Rancfis(Random::elm(parameters, shape)?.into()),
            "ancfis" => Kind::Ancfis(Batch::read(parameters, shape)?.into()),
            "ancfis-online" => Kind::OnlineAncfis(Online::read(parameters, shape)?.into()),
            "last-value" => Kind::LastValue(LastValue::new(shape)),
            name => {
                let advice = suggest(name, ModelSpec::NAMES);
                return Err(ModelError::new(format!("there is no model `{name}`; {advice}")));
            }
        })
    }
}

/// The serde form of [`AnyModel`]. The last variant is what is written. The others are those of the
/// first release, whose parts have no version numbers, and this list never changes.
#[derive(Deserialize)]
enum Form {
    LastValue(LastValue),
    PublishedFancfis(Box<PublishedFancfis>),
    EplKrls(Box<EplKrls>),
    StreamFancfis(Box<StreamFancfis>),
    SeasonalNaive(SeasonalNaive),
    Auto(Box<Auto>),
    Rancfis(Box<Incremental<Random>>),
    Ancfis(Box<Incremental<Batch>>),
    OnlineAncfis(Box<Incremental<Online>>),
    Versioned(WithVersions<Kind>),
}

impl Serialize for AnyModel {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_newtype_variant("Form", 9, "Versioned", &WithVersions(&self.0))
    }
}

impl From<Form> for AnyModel {
    fn from(form: Form) -> AnyModel {
        AnyModel(match form {
            Form::LastValue(model) => Kind::LastValue(model),
            Form::PublishedFancfis(model) => Kind::PublishedFancfis(model),
            Form::EplKrls(model) => Kind::EplKrls(model),
            Form::StreamFancfis(model) => Kind::StreamFancfis(model),
            Form::SeasonalNaive(model) => Kind::SeasonalNaive(model),
            Form::Auto(model) => Kind::Auto(model),
            Form::Rancfis(model) => Kind::Rancfis(model),
            Form::Ancfis(model) => Kind::Ancfis(model),
            Form::OnlineAncfis(model) => Kind::OnlineAncfis(model),
            Form::Versioned(WithVersions(kind)) => kind,
        })
    }
}

macro_rules! dispatch {
    ($kind:expr, $model:ident => $call:expr) => {
        match $kind {
            Kind::LastValue($model) => $call,
            Kind::PublishedFancfis($model) => $call,
            Kind::EplKrls($model) => $call,
            Kind::StreamFancfis($model) => $call,
            Kind::SeasonalNaive($model) => $call,
            Kind::Auto($model) => $call,
            Kind::Rancfis($model) => $call,
            Kind::Ancfis($model) => $call,
            Kind::OnlineAncfis($model) => $call,
        }
    };
}

impl Model for AnyModel {
    #[inline]
    fn shape(&self) -> Shape {
        dispatch!(&self.0, model => model.shape())
    }

    #[inline]
    fn learn(&mut self, values: &[f64]) {
        dispatch!(&mut self.0, model => model.learn(values))
    }

    #[inline]
    fn forecast(&mut self, forecasts: &mut [f64]) {
        dispatch!(&mut self.0, model => model.forecast(forecasts))
    }

    #[inline]
    fn learn_in(&mut self, values: &[f64], context: Context<'_>) {
        dispatch!(&mut self.0, model => model.learn_in(values, context))
    }

    fn has_stages(&self) -> bool {
        dispatch!(&self.0, model => model.has_stages())
    }

    #[inline(always)]
    fn learn_stage(&mut self, stage: usize, values: &[f64], context: &Context<'_>) {
        dispatch!(&mut self.0, model => model.learn_stage(stage, values, context))
    }

    #[inline]
    fn forecast_in(&mut self, forecasts: &mut [f64], spreads: &mut [f64], context: Context<'_>) {
        dispatch!(&mut self.0, model => model.forecast_in(forecasts, spreads, context))
    }

    fn skip(&mut self, steps: u64) {
        dispatch!(&mut self.0, model => model.skip(steps))
    }

    fn set_horizon(&mut self, horizon: usize) {
        dispatch!(&mut self.0, model => model.set_horizon(horizon))
    }

    #[inline]
    fn is_warming(&self) -> bool {
        dispatch!(&self.0, model => model.is_warming())
    }

    fn rule_count(&self) -> usize {
        dispatch!(&self.0, model => model.rule_count())
    }

    fn prefetch(&self, depth: usize) {
        dispatch!(&self.0, model => model.prefetch(depth))
    }

    fn history(&self) -> Vec<f64> {
        dispatch!(&self.0, model => model.history())
    }

    fn describe(&self) -> Description {
        dispatch!(&self.0, model => model.describe())
    }

    fn describe_in(&self, words: &Vocabulary) -> Description {
        dispatch!(&self.0, model => model.describe_in(words))
    }
}
