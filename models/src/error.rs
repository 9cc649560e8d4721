//! The error for a configuration that no model can be built from.

/// Why a model cannot be built. The message names the parameter, the cause and the way out.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct ModelError {
    message: String,
}

impl ModelError {
    pub(crate) fn new(message: impl Into<String>) -> ModelError {
        ModelError { message: message.into() }
    }
}
