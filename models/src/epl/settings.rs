//! The parameters that both forms of the learner have, and which sets go with which measure.

use serde::{Deserialize, Serialize};

use crate::fuzzy::{Compatibility, FuzzySet, Grid, Measure, Reads, SetBuilder, SetKind, SetType};
use crate::parameters::Parameters;
use crate::{ModelError, ModelSpec};

const KINDS: &[(&str, SetKind)] = &[
    ("gaussian", SetKind::Gaussian),
    ("discrete", SetKind::Discrete),
    ("polling", SetKind::Polling),
    ("interval-agreement", SetKind::IntervalAgreement),
];

const TYPES: &[(&str, SetType)] = &[
    ("1", SetType::Type1),
    ("interval", SetType::IntervalType2),
    ("general", SetType::GeneralType2),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Form {
    Stream,
    Published,
}

/// How a learner compares, creates, fits and prunes its rules.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Settings<M> {
    pub(crate) measure: M,
    pub(crate) sets: SetBuilder,
    /// `α`: how far a centre moves towards an input.
    pub(crate) learning_rate: f64,
    /// `β`.
    pub(crate) arousal_rate: f64,
    /// `τ`: a rule is added when every arousal is above this.
    pub(crate) arousal_threshold: f64,
    /// `σ`.
    pub(crate) kernel_width: f64,
    /// `λ`.
    pub(crate) ridge: f64,
    /// `ε`: a rule of less utility is pruned.
    pub(crate) utility_threshold: f64,
    /// How many kernel sizes an input must lie from every entry to join a dictionary.
    pub(crate) novelty: f64,
}

impl Settings<Measure> {
    pub(crate) fn read_measure(parameters: &mut Parameters) -> Result<Measure, ModelError> {
        Ok(parameters.choice("measure", Measure::ALL)?.unwrap_or(Measure::Ralescu2))
    }

    /// As [`Parameters::read`], for a spec that must be of `epl-krls`.
    pub(super) fn with_parameters<T>(
        spec: &ModelSpec,
        build: impl FnOnce(&mut Parameters) -> Result<T, ModelError>,
    ) -> Result<T, ModelError> {
        match spec.name() {
            "epl-krls" => Parameters::read(spec, build),
            name => {
                Err(ModelError::new(format!("this is a spec of `{name}`; give one of `epl-krls`")))
            }
        }
    }
}

impl<M: Compatibility> Settings<M> {
    pub(crate) fn defaults(form: Form, measure: M) -> Settings<M> {
        let sets = SetBuilder::default().with_type(measure.set_type());
        let published = Settings {
            measure,
            sets,
            learning_rate: 0.01,
            arousal_rate: 0.1,
            arousal_threshold: 0.1,
            kernel_width: 0.5,
            ridge: 1e-3,
            utility_threshold: 0.05,
            novelty: 0.1,
        };
        match form {
            Form::Published => published,
            Form::Stream => Settings {
                sets: sets.with_grid(Grid { low: 0.0, high: 1.0, count: 32 }).snapped(),
                arousal_threshold: 0.3,
                kernel_width: 0.15,
                ridge: 1e-5,
                novelty: 0.3,
                ..published
            },
        }
    }

    pub(crate) fn read(
        parameters: &mut Parameters,
        form: Form,
        measure: M,
    ) -> Result<Self, ModelError> {
        let mut settings = Settings::defaults(form, measure);
        settings.read_sets(parameters)?;
        let mut read = |name, range, value: &mut f64| {
            *value = parameters.number(name, range)?.unwrap_or(*value);
            Ok::<_, ModelError>(())
        };
        read("learning_rate", 0.0..=1.0, &mut settings.learning_rate)?;
        read("arousal_rate", 0.0..=1.0, &mut settings.arousal_rate)?;
        if form == Form::Published {
            settings.arousal_threshold = settings.arousal_rate;
        }
        read("arousal_threshold", 0.0..=1.0, &mut settings.arousal_threshold)?;
        read("kernel_width", 0.001..=1000.0, &mut settings.kernel_width)?;
        read("ridge", 1e-9..=1000.0, &mut settings.ridge)?;
        read("utility_threshold", 0.0..=1.0, &mut settings.utility_threshold)?;
        read("novelty", 0.0..=10.0, &mut settings.novelty)?;
        Ok(settings)
    }

    fn read_sets(&mut self, parameters: &mut Parameters) -> Result<(), ModelError> {
        let name = parameters
            .text("measure")
            .map_or("the measure".into(), |name| format!("measure={name}"));
        let kind = parameters.choice("set", KINDS)?;
        let set_type = parameters.choice("type", TYPES)?;
        let normal = parameters.choice("normal", &[("true", true), ("false", false)])?;
        let points = parameters.number("grid", 2..=10_001)?;
        let universe = parameters.text("universe");
        let reads = self.measure.reads();

        if reads == Reads::Sample {
            let of_sets = ["set", "type", "normal", "grid", "universe"];
            return match of_sets.into_iter().find(|given| parameters.text(given).is_some()) {
                Some(given) => Err(ModelError::new(format!(
                    "{name} compares vectors, not fuzzy sets; leave out `{given}`, or choose \
                     another measure"
                ))),
                None => Ok(()),
            };
        }
        let needed = self.measure.set_type();
        let set_type = set_type.unwrap_or(needed);
        // A general set can stand for an interval one: its lowest slice is that set.
        if set_type != needed
            && (needed, set_type) != (SetType::IntervalType2, SetType::GeneralType2)
        {
            let word =
                TYPES.iter().find(|(_, other)| *other == needed).map_or("", |(word, _)| word);
            let wanted = format!("type={word}, which {name} compares, or another measure");
            return Err(parameters.invalid("type", &wanted));
        }
        self.sets = self.sets.with_kind(kind.unwrap_or_default()).with_type(set_type);
        if normal == Some(false) {
            if self.sets.kind == SetKind::Gaussian {
                let wanted = "another `set` with it, since a Gaussian always reaches 1";
                return Err(parameters.invalid("normal", wanted));
            }
            if reads == Reads::AlphaCuts {
                let wanted = format!(
                    "a similarity such as measure=jaccard with it, since {name} needs every α-cut"
                );
                return Err(parameters.invalid("normal", &wanted));
            }
            self.sets = self.sets.non_normal();
        }

        let Grid { low, high, count } = self.sets.grid;
        let ends = |text: &str| {
            let (low, high) = text.split_once("..")?;
            Some((low.trim().parse().ok()?, high.trim().parse().ok()?))
        };
        let (low, high) = universe
            .map_or(Some((low, high)), ends)
            .filter(|(low, high)| *low < 1.0 && *high > 0.0)
            .ok_or_else(|| {
                let wanted = "two ends such as 0..1, which overlap the scaled inputs' 0 to 1";
                parameters.invalid("universe", wanted)
            })?;
        self.sets = self.sets.with_grid(Grid::new(low, high, points.unwrap_or(count))?);
        Ok(())
    }

    /// Makes `set` the fuzzy set of `sample`, as far as the measure reads it.
    pub(super) fn fuzzify(&self, set: &mut FuzzySet, sample: impl Iterator<Item = f64>) {
        self.sets.rebuild(set, sample, self.measure.reads());
    }

    /// `ρ`, which is finite whatever the measure gives.
    pub(super) fn compatibility(&self, input: &FuzzySet, centre: &FuzzySet) -> f64 {
        let value = self.measure.compatibility(input, centre);
        if value.is_finite() { value } else { 0.0 }
    }
}
