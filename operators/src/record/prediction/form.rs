//! The serde form of a prediction, which users' own state may hold.
//!
//! It has the nine fields of the first release, then the intervals if there are several levels, and
//! then the anomaly's score and kind unless there are none. A format such as bincode names no fields,
//! so there two high bits of `target` say which follow.

use std::fmt;
use std::marker::PhantomData;

use foreflow_models::{AnomalyKind, Interval, Step};
use serde::de::value::MapAccessDeserializer;
use serde::de::{Error, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::Prediction;
use crate::Time;

const HAS_INTERVALS: usize = 1 << 31;
const HAS_GRADE: usize = 1 << 30;
const FIELDS: &[&str] = &[
    "key",
    "target",
    "time",
    "value",
    "expected",
    "anomaly",
    "warming",
    "steps",
    "step_times",
    "intervals",
    "grade",
];

/// Its lists are borrowed to be written, and owned once read.
#[derive(Serialize, Deserialize)]
#[serde(rename = "Prediction")]
struct Form<K, Steps, Times, Intervals: AsRef<[Interval]>> {
    key: K,
    target: usize,
    time: Time,
    value: f64,
    expected: Option<f64>,
    anomaly: bool,
    warming: bool,
    steps: Steps,
    step_times: Times,
    #[serde(default, skip_serializing_if = "is_empty")]
    intervals: Intervals,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    grade: Option<(f64, Option<AnomalyKind>)>,
}

fn is_empty(intervals: &impl AsRef<[Interval]>) -> bool {
    intervals.as_ref().is_empty()
}

impl<K: Serialize> Serialize for Prediction<K> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Prediction { key, steps, step_times, intervals, .. } = self;
        let Prediction { mut target, time, value, expected, anomaly, warming, .. } = *self;
        let grade = Some((self.score, self.kind)).filter(|grade| *grade != (0.0, None));
        if !serializer.is_human_readable() {
            target |= if intervals.is_empty() { 0 } else { HAS_INTERVALS };
            target |= if grade.is_none() { 0 } else { HAS_GRADE };
        }
        Form {
            key,
            target,
            time,
            value,
            expected,
            anomaly,
            warming,
            steps,
            step_times,
            intervals,
            grade,
        }
        .serialize(serializer)
    }
}

impl<'de, K: Deserialize<'de>> Deserialize<'de> for Prediction<K> {
    fn deserialize<D: Deserializer<'de>>(stored: D) -> Result<Self, D::Error> {
        let form = stored.deserialize_struct("Prediction", FIELDS, FormVisitor(PhantomData))?;
        let (score, kind) = form.grade.unwrap_or_default();
        Ok(Prediction {
            key: form.key,
            target: form.target & !(HAS_INTERVALS | HAS_GRADE),
            time: form.time,
            value: form.value,
            expected: form.expected,
            anomaly: form.anomaly,
            score,
            kind,
            warming: form.warming,
            steps: form.steps,
            step_times: form.step_times,
            intervals: form.intervals,
        })
    }
}

struct FormVisitor<K>(PhantomData<K>);

impl<'de, K: Deserialize<'de>> Visitor<'de> for FormVisitor<K> {
    type Value = Form<K, Vec<Step>, Vec<Option<Time>>, Vec<Interval>>;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a prediction")
    }

    fn visit_map<A: MapAccess<'de>>(self, fields: A) -> Result<Self::Value, A::Error> {
        Form::deserialize(MapAccessDeserializer::new(fields))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut fields: A) -> Result<Self::Value, A::Error> {
        let (key, target): (K, usize) = (field(&mut fields, 0)?, field(&mut fields, 1)?);
        Ok(Form {
            key,
            target,
            time: field(&mut fields, 2)?,
            value: field(&mut fields, 3)?,
            expected: field(&mut fields, 4)?,
            anomaly: field(&mut fields, 5)?,
            warming: field(&mut fields, 6)?,
            steps: field(&mut fields, 7)?,
            step_times: field(&mut fields, 8)?,
            intervals: if target & HAS_INTERVALS == 0 {
                Vec::new()
            } else {
                field(&mut fields, 9)?
            },
            grade: if target & HAS_GRADE == 0 { None } else { field(&mut fields, 10)? },
        })
    }
}

/// The next of the `fields`, which is at this `place`.
fn field<'de, T: Deserialize<'de>, A: SeqAccess<'de>>(
    fields: &mut A,
    place: usize,
) -> Result<T, A::Error> {
    fields.next_element()?.ok_or_else(|| A::Error::missing_field(FIELDS[place]))
}

#[cfg(test)]
mod tests {
    use foreflow_models::{AnomalyKind, ForecastSettings, ModelSpec};

    use crate::{Fleet, FleetConfig, Layout, Observations, Prediction};

    fn predictions(levels: &[f64]) -> Vec<Prediction<String>> {
        let settings = ForecastSettings::default().with_horizon(2).unwrap().with_levels(levels);
        let config = FleetConfig::new(Layout::new(&["x"]).unwrap(), &ModelSpec::new("last-value"));
        let mut batch = Observations::new();
        (0..8).for_each(|step| batch.push("a", None, &[f64::from(step * step)]));
        let mut fleet = Fleet::new(config.unwrap().with_settings(settings.unwrap()));
        fleet.learn(&[batch]).0.iter().map(Prediction::from).collect()
    }

    #[test]
    fn the_form_of_the_first_release_is_read_and_later_fields_come_back_whole() {
        let mut all = [predictions(&[0.5, 0.9]), predictions(&[0.5])].concat();
        (all[6].score, all[14].kind) = (0.25, Some(AnomalyKind::Stuck));
        (all[15].score, all[15].kind) = (0.0, None);
        let Prediction { key, target, time, value, expected, anomaly, warming, .. } = &all[15];
        let (steps, times) = (&all[15].steps, &all[15].step_times);
        let released = (key, target, time, value, expected, anomaly, warming, steps, times);
        let released = bincode::serialize(&released).unwrap();
        assert_eq!(bincode::deserialize::<Prediction<String>>(&released).unwrap(), all[15]);
        let read: Vec<Prediction<String>> =
            bincode::deserialize(&bincode::serialize(&all).unwrap()).unwrap();
        assert_eq!((read[7].intervals(1).len(), &read), (2, &all));
        assert_ne!(read[7], read[15]);
    }
}
