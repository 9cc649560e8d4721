//! What the source, the dataflow and the sink leave for the end of the run.

use crate::Summary;
use crate::runtime::Error;

#[derive(Default)]
pub(super) struct Outcome {
    /// Whether the run began with keys from a checkpoint.
    pub(super) resumed: bool,
    /// On process 0, that of the whole cluster.
    pub(super) summary: Option<Summary>,
    /// Why a file could not be read to its end. The records before that still go through.
    pub(super) unreadable: Option<Error>,
    /// Whether the reader of the output has gone.
    pub(super) closed: bool,
}
