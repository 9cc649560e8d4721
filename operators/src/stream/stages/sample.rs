//! What passes from one stage to the next.

use serde::{Deserialize, Serialize};

use crate::record::reason::Refusal;
use crate::stream::with_state::Keyed;
use crate::timeline::ahead::StepsAhead;
use crate::timeline::closures::Closures;
use crate::timeline::frequency::Frequency;
use crate::timeline::schedule::{Clock, Schedule};
use crate::timeline::{Row, check};
use crate::{FleetConfig, Group, Key, Origin, Reading, Reason, Rejected, Time};

/// A reading that has its place in its key's series.
///
/// Your own operators may change or drop samples between stages, if they keep each key's order.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Sample<K> {
    /// The series.
    pub key: K,
    /// Its time.
    pub time: Time,
    /// One value for each column of the layout, NaN where it is missing.
    pub values: Vec<f64>,
    /// Where it was read. For a resampled step, that is where its latest reading was.
    pub origin: Origin,
    /// The number of steps with no reading since the sample before. With resampling, `resample`
    /// counts them.
    pub skipped: u64,
    /// What gives the times of the steps after it.
    #[serde(rename = "rhythm")]
    pub(super) frequency: Option<Frequency>,
    /// Whether it has proved a clock error, after which resampling starts afresh.
    pub(super) restarts: bool,
    /// The clock of its frequency, and the closures that the steps after it pass over.
    #[serde(default)]
    pub(super) clock: Clock,
    #[serde(default)]
    pub(super) closures: Option<Closures>,
    /// The known inputs that were given ahead: a row for it, and one for each step after it.
    #[serde(default)]
    pub(super) known: Vec<f64>,
}

impl<K: Key> Keyed for Sample<K> {
    type Key = K;

    fn key(&self) -> &K {
        &self.key
    }
}

impl<K: Key> Sample<K> {
    pub(super) fn new(key: &K, Row { time, origin, values }: Row<'_>) -> Sample<K> {
        let (key, values) = (key.clone(), values.to_vec());
        Sample {
            key,
            time,
            values,
            origin,
            skipped: 0,
            frequency: None,
            restarts: false,
            clock: Clock::Utc,
            closures: None,
            known: Vec::new(),
        }
    }

    fn schedule(&self) -> Option<Schedule<'_>> {
        let (clock, closures) = (self.clock, self.closures.as_ref());
        Some(Schedule { frequency: self.frequency?, clock, closures })
    }

    /// Writes what models are told of it, and of the steps after it, into `horizon`.
    pub(super) fn look_ahead<M>(&self, config: &FleetConfig<M>, horizon: &mut StepsAhead) {
        horizon.set_times(config, self.schedule(), (self.time, None), config.settings.horizon());
        horizon.set_moments(config, self.schedule(), self.time);
        horizon.known.clone_from(&self.known);
        horizon.set_observed(config, &self.values);
    }

    /// The values that one model reads.
    pub(super) fn values_of(&self, group: &Group) -> Vec<f64> {
        group.columns.iter().map(|column| self.values[*column]).collect()
    }

    /// Refuses the sample if it is unsound, or unless what the stage before has added `fits`.
    pub(super) fn check<M>(&self, config: &FleetConfig<M>, fits: bool) -> Result<(), Refusal> {
        check(config, self.time, &self.values)?;
        let misfit = "what the stage before made of this sample does not fit this one; give every stage the same configuration, and keep each list's length and each range finite and rising";
        if fits { Ok(()) } else { Err((Reason::Malformed, misfit.to_owned())) }
    }

    pub(super) fn reject(self, refusal: Refusal) -> Rejected<K> {
        let Sample { key, time, values, origin, .. } = self;
        Rejected::new(Reading { key, time: Some(time), values, origin }, refusal)
    }
}

/// Whether there is one of `items` for each of `wanted`, and each `fits` its own.
pub(super) fn all_fit<A, B>(items: &[A], wanted: &[B], fits: impl Fn(&A, &B) -> bool) -> bool {
    items.len() == wanted.len() && items.iter().zip(wanted).all(|(item, own)| fits(item, own))
}
