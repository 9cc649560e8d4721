//! Gives the times of the steps after an observation.

use serde::{Deserialize, Serialize};

use crate::Time;
use crate::config::zone::Zone;
use crate::record::time::DAY;
use crate::timeline::closures::Closures;
use crate::timeline::frequency::{Frequency, business_days_from};

/// The clock on which a key's steps are evenly spaced.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) enum Clock {
    #[default]
    Utc,
    /// UTC, with no step off the resampler's grid.
    Resampled,
    /// The local clock. If that skipped the observation's usual time, it is this much `late`.
    Local { late: i64 },
}

/// What is known of when a key's steps come.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Schedule<'a> {
    pub(crate) frequency: Frequency,
    pub(crate) clock: Clock,
    pub(crate) closures: Option<&'a Closures>,
}

impl Clock {
    /// The zone of the closures of a key with this `step`. Days that follow UTC are those of UTC.
    pub(crate) fn zone_of_closures(self, zone: &Zone, step: i64) -> &Zone {
        if step < DAY || matches!(self, Clock::Local { .. }) { zone } else { Zone::UTC }
    }
}

impl Schedule<'_> {
    /// Whether the steps pass over closed hours or days.
    #[inline(always)]
    pub(crate) fn has_closures(self) -> bool {
        self.closures.is_some() || matches!(self.frequency, Frequency::BusinessDays { .. })
    }

    /// The time `steps` steps after `time`, unless it is past the last that can be written.
    #[inline(always)]
    pub(crate) fn after(self, zone: &Zone, time: Time, steps: u32) -> Option<Time> {
        let mut last = None;
        match self.closures {
            None => last = self.unbroken(zone, time, steps),
            Some(_) => self.for_each(zone, time, steps, |time| last = time),
        }
        last
    }

    /// Gives `visit` the time of each of so many `steps` after `time`.
    #[inline]
    pub(crate) fn for_each(
        self,
        zone: &Zone,
        time: Time,
        steps: u32,
        mut visit: impl FnMut(Option<Time>),
    ) {
        let (Some(closures), Time::Instant(instant)) = (self.closures, time) else {
            return match (self.frequency, self.clock, self.unbroken(zone, time, 1)) {
                (
                    Frequency::BusinessDays { first_weekday },
                    Clock::Utc | Clock::Resampled,
                    Some(Time::Instant(first)),
                ) => business_days_from(first, first_weekday).take(steps as usize).for_each(visit),
                _ => (1..=steps).for_each(|steps| visit(self.unbroken(zone, time, steps))),
            };
        };
        let step = closures.slots.step;
        let zone = self.clock.zone_of_closures(zone, step);
        let (mut instant, mut local, mut closure) = (instant, self.local(zone, instant), None);
        let mut next = || {
            if let Clock::Local { .. } = self.clock {
                local = local.checked_add(step)?;
                instant = zone.instant(local)?;
            } else {
                instant = instant.checked_add(step)?;
                local = zone.local(instant);
            }
            if closure.as_ref().is_none_or(|known: &std::ops::Range<i64>| known.end <= local) {
                closure = closures.next(local);
            }
            if let Some(closure) = closure.as_ref().filter(|closure| closure.start <= local) {
                let mut wait = zone.instant(closure.end)?.checked_sub(instant)?.max(0);
                if self.clock == Clock::Resampled {
                    wait = (wait + step / 2) / step * step;
                }
                (instant, local) = (instant.checked_add(wait)?, closure.end);
            }
            Some(Time::Instant(instant))
        };
        (0..steps).for_each(|_| visit(next()));
    }

    /// As [`Schedule::after`], if nothing is closed.
    #[inline(always)]
    fn unbroken(self, zone: &Zone, time: Time, steps: u32) -> Option<Time> {
        let (Clock::Local { .. }, Time::Instant(instant)) = (self.clock, time) else {
            return self.frequency.after(time, steps);
        };
        match self.frequency.after(Time::Instant(self.local(zone, instant)), steps)? {
            Time::Instant(local) => zone.instant(local).map(Time::Instant),
            Time::Number(_) => None,
        }
    }

    /// The local time for which the observation at `instant` stands.
    #[inline]
    fn local(self, zone: &Zone, instant: i64) -> i64 {
        let late = if let Clock::Local { late } = self.clock { late } else { 0 };
        zone.local(instant).saturating_sub(late)
    }
}
