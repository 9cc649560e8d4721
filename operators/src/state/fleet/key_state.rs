//! What a fleet keeps for one key, and its stored form.

use foreflow_models::Model;

use crate::state::corrections::CorrectionLog;
use crate::state::envelope::{self, StateError};
use crate::state::series::Series;
use crate::state::store::Value;

/// What goes before a key's correction log, if it has one. No key is this long.
const HAS_LOG: [u8; 8] = [0xff; 8];

#[derive(Debug)]
pub(crate) struct KeyState<M> {
    pub(super) series: Series<M>,
    /// Kept only if observations can be corrected.
    pub(super) log: Option<Box<CorrectionLog<M>>>,
}

impl<M> KeyState<M> {
    pub(super) fn has_open_alerts(&self) -> bool {
        self.series.alerts.as_ref().is_some_and(|alerts| alerts.has_open())
    }
}

impl<M: Model> Value for KeyState<M> {
    fn encode(&self, bytes: &mut Vec<u8>) -> Result<(), StateError> {
        self.series.encode(bytes)?;
        self.log.iter().try_for_each(|log| envelope::encode(&(HAS_LOG, log), bytes))
    }

    fn decode(format: u32, bytes: &mut &[u8]) -> Result<KeyState<M>, StateError> {
        let mut state = KeyState { series: Value::decode(format, bytes)?, log: None };
        if let Some(rest) = bytes.strip_prefix(&HAS_LOG) {
            *bytes = rest;
            state.log = Some(Value::decode(format, bytes)?);
        }
        Ok(state)
    }
}
