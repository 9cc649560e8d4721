//! Which records a fleet gives out.

use std::time::Duration;

use crate::Time;

/// Which records a [`Fleet`](crate::Fleet) gives out. It learns the same under each, and each record
/// is the one that [`Emit::All`] would give. The forecasts of the other records are not computed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Emit {
    /// One for each observation of each target.
    #[default]
    All,
    /// The last of each key and target, once, [when the input ends](crate::Fleet::finish).
    Last,
    /// Those of anomalies.
    Anomalies,
    /// None. The [alerts](crate::Forecasts::alerts) are given out under every choice.
    Alerts,
    /// The first of each key and target in each period of this length. Periods are in event time, and
    /// are counted from time zero. To a [`Time::Number`], a second is 1.
    Every(Duration),
}

impl Emit {
    /// Whether the record at `time` is given out at once. The one before it was at `previous`.
    #[inline(always)]
    pub(crate) fn takes(self, previous: Option<Time>, time: Time, is_anomaly: bool) -> bool {
        match self {
            Emit::All => true,
            Emit::Last | Emit::Alerts => false,
            Emit::Anomalies => is_anomaly,
            Emit::Every(period) => previous.is_none_or(|it| it.bin(period) != time.bin(period)),
        }
    }
}
