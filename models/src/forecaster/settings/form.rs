//! The serde form of settings, which pass the same checks as new ones when they are read.
//!
//! Settings of one level have the four fields of the first release. With more levels a fifth
//! follows, and `level` is negated to say so, as a format such as bincode names no fields. A sensitivity
//! other than the default goes last, and there a high bit of `horizon` says so.

use std::fmt;

use serde::de::value::MapAccessDeserializer;
use serde::de::{Error, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::ForecastSettings;

const HAS_SENSITIVITY: usize = 1 << 31;

#[derive(Serialize, Deserialize)]
#[serde(rename = "ForecastSettings")]
struct Form<Levels: AsRef<[f64]>> {
    horizon: usize,
    level: f64,
    min: f64,
    max: f64,
    #[serde(default, skip_serializing_if = "is_empty")]
    more_levels: Levels,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    sensitivity: Option<f64>,
}

fn is_empty(levels: &impl AsRef<[f64]>) -> bool {
    levels.as_ref().is_empty()
}

impl Serialize for ForecastSettings {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let (ForecastSettings { mut horizon, min, max, .. }, more_levels) =
            (*self, &self.levels()[1..]);
        let level = if more_levels.is_empty() { self.level() } else { -self.level() };
        let usual = ForecastSettings::default().sensitivity;
        let sensitivity = Some(self.sensitivity).filter(|own| *own != usual);
        if sensitivity.is_some() && !serializer.is_human_readable() {
            horizon |= HAS_SENSITIVITY;
        }
        Form { horizon, level, min, max, more_levels, sensitivity }.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for ForecastSettings {
    fn deserialize<D: Deserializer<'de>>(stored: D) -> Result<Self, D::Error> {
        let fields = &["horizon", "level", "min", "max", "more_levels", "sensitivity"];
        let Form { horizon, level, min, max, more_levels, sensitivity } =
            stored.deserialize_struct("ForecastSettings", fields, FormVisitor)?;
        let settings = ForecastSettings::default().with_horizon(horizon & !HAS_SENSITIVITY);
        let settings =
            settings.and_then(|it| it.with_sensitivity(sensitivity.unwrap_or(it.sensitivity)));
        let settings = settings.and_then(|settings| match &more_levels[..] {
            [] => settings.with_level(level),
            more => settings.with_levels(&[&[level.abs()], more].concat()),
        });
        settings.and_then(|it| it.with_bounds(Some(min), Some(max))).map_err(D::Error::custom)
    }
}

struct FormVisitor;

impl<'de> Visitor<'de> for FormVisitor {
    type Value = Form<Vec<f64>>;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("the settings of forecasts")
    }

    fn visit_map<A: MapAccess<'de>>(self, fields: A) -> Result<Self::Value, A::Error> {
        Form::deserialize(MapAccessDeserializer::new(fields))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut fields: A) -> Result<Self::Value, A::Error> {
        let short = |length| A::Error::invalid_length(length, &self);
        let horizon: usize = fields.next_element()?.ok_or_else(|| short(0))?;
        let level: f64 = fields.next_element()?.ok_or_else(|| short(1))?;
        let min = fields.next_element()?.ok_or_else(|| short(2))?;
        let max = fields.next_element()?.ok_or_else(|| short(3))?;
        let more_levels = match level < 0.0 {
            true => fields.next_element()?.ok_or_else(|| short(4))?,
            false => Vec::new(),
        };
        let sensitivity = match horizon & HAS_SENSITIVITY {
            0 => None,
            _ => fields.next_element()?.ok_or_else(|| short(5))?,
        };
        Ok(Form { horizon, level, min, max, more_levels, sensitivity })
    }
}
