//! Records that could not be learned.

use serde::{Deserialize, Serialize};

use crate::record::reason::Refusal;
use crate::{Observation, Origin, Reason, Time};

/// A record that was not learned, with what is needed to fix it and send it again.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Reject {
    /// The kind of fault.
    pub reason: Reason,
    /// The cause and the way out, for people.
    pub message: String,
    /// Where the record was read.
    pub origin: Origin,
    /// The record as it was read, if it could not be decoded.
    pub text: Option<String>,
    /// Its key, if it was decoded.
    pub key: Option<String>,
    /// Its time, if it was decoded and had one.
    pub time: Option<Time>,
    /// Its values, if it was decoded.
    pub values: Vec<f64>,
}

impl Reject {
    /// A reject for `text`, which could not be decoded.
    pub fn undecoded(reason: Reason, message: String, origin: Origin, text: String) -> Reject {
        Reject {
            reason,
            message,
            origin,
            text: Some(text),
            key: None,
            time: None,
            values: Vec::new(),
        }
    }

    pub(crate) fn of(observation: Observation<'_>, (reason, message): Refusal) -> Reject {
        let Observation { key, time, values, origin, .. } = observation;
        let key = Some(key.to_owned());
        Reject { reason, message, origin, text: None, key, time, values: values.to_vec() }
    }

    /// The shard that answers for this reject: its key's, or failing that its source's.
    pub fn shard(&self) -> usize {
        let by_source = (self.origin.source % crate::SHARDS as u64) as usize;
        self.key.as_deref().map_or(by_source, crate::shard_of)
    }
}
