//! Writes the API's JSON. A number that is not finite becomes null.

use foreflow_operators::Time;
use serde::{Serialize, Serializer};

/// A time as records have it: RFC 3339, or a number.
#[derive(Clone, Copy)]
pub(super) struct JsonTime(pub(super) Time);

impl Serialize for JsonTime {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0 {
            Time::Number(whole) if whole == (whole as i64) as f64 => {
                serializer.serialize_i64(whole as i64)
            }
            Time::Number(number) => serializer.serialize_f64(number),
            instant => serializer.collect_str(&instant),
        }
    }
}

pub(super) fn to_json(value: &impl Serialize) -> String {
    // Only a map whose keys are not text can fail, and the API has none.
    serde_json::to_string(value).unwrap_or_default()
}
