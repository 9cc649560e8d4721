//! The parameters of the stream form.

use crate::embedding::EmbeddingChoice;
use crate::parameters::Parameters;
use crate::season::WINDOW;
use crate::stored;
use crate::{ModelError, Shape};

/// The defaults of `lags` and `sets`.
pub(super) const LAGS: usize = 7;
pub(super) const SETS: usize = 2;

#[derive(Clone, Debug)]
pub(super) struct Settings {
    pub(super) sets: usize,
    pub(super) lags: usize,
    pub(super) window: usize,
    pub(super) period: Option<usize>,
    pub(super) ridge: f64,
    pub(super) forgetting: f64,
    pub(super) embeddings: Vec<EmbeddingChoice>,
}

stored! {
    Settings, version 1 {
        sets: usize, lags: usize, window: usize, period: Option<usize>, ridge: f64, forgetting: f64,
        embeddings: Vec<EmbeddingChoice>,
    }
}

impl Settings {
    /// Reads `sets`, `lags`, `window`, `ridge`, `forgetting`, `delay` and `dimension`.
    pub(super) fn read(
        parameters: &mut Parameters,
        shape: Shape,
        period: Option<usize>,
    ) -> Result<Settings, ModelError> {
        let lags = parameters.number("lags", 1..=256)?.unwrap_or(LAGS);
        let embeddings = EmbeddingChoice::read(parameters, shape)?;
        let span =
            |choice: &EmbeddingChoice| choice.delay.unwrap_or(1) * choice.dimension.unwrap_or(1);
        let least = embeddings.iter().map(span).fold(lags.max(period.unwrap_or(1)), usize::max) + 1;
        Ok(Settings {
            sets: parameters.number("sets", 1..=64)?.unwrap_or(SETS),
            lags,
            window: parameters
                .number("window", least.max(32)..=1_000_000)?
                .unwrap_or(least.max(WINDOW)),
            period,
            ridge: parameters.number("ridge", 1e-6..=1e6)?.unwrap_or(20.0),
            forgetting: parameters.number("forgetting", 0.9..=1.0)?.unwrap_or(0.9985),
            embeddings,
        })
    }
}
