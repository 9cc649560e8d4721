//! The error of checkpoints and connectors.

use serde::{Deserialize, Serialize};

/// Why a checkpoint or a connector cannot go on. The message names the place, the cause and the
/// way out.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{0}")]
pub struct Error(pub(crate) String);
