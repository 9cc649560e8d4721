//! The ways to choose a delay and a dimension from the data, by name.

use serde::{Deserialize, Serialize};

use crate::ModelError;
use crate::parameters::Parameters;

/// How a delay is chosen.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum DelayMethod {
    /// The first minimum of the time-delayed mutual information.
    #[default]
    MutualInformation,
    /// The first zero of the autocorrelation.
    Autocorrelation,
}

impl DelayMethod {
    pub(super) const ALL: &[(&str, DelayMethod)] = &[
        ("mutual-information", DelayMethod::MutualInformation),
        ("autocorrelation", DelayMethod::Autocorrelation),
    ];
}

/// How a dimension is chosen.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum DimensionMethod {
    /// Where the distances between neighbours stop growing.
    #[default]
    Cao,
    /// Where few neighbours are false.
    FalseNeighbours,
    /// Where neighbours forecast best, for all variates together.
    PredictionError,
}

impl DimensionMethod {
    pub(super) const ALL: &[(&str, DimensionMethod)] = &[
        ("cao", DimensionMethod::Cao),
        ("false-neighbours", DimensionMethod::FalseNeighbours),
        ("prediction-error", DimensionMethod::PredictionError),
    ];
}

/// Reads a parameter that holds either a number for each variate or the name of one of `methods`.
pub(super) fn numbers_or_method<M: Copy>(
    parameters: &mut Parameters,
    name: &'static str,
    most: usize,
    variates: usize,
    methods: &[(&str, M)],
) -> Result<(Option<Vec<usize>>, Option<M>), ModelError> {
    if let Ok(method) = parameters.choice(name, methods) {
        return Ok((None, method));
    }
    let numbers = parameters.list(name, 1..=most, variates).map_err(|error| {
        let words: Vec<&str> = methods.iter().map(|(word, _)| *word).collect();
        ModelError::new(format!("{error}, or one of {}", words.join(", ")))
    })?;
    Ok((numbers, None))
}
