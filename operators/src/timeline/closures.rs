//! The times of the week at which a key has no readings.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::record::time::DAY;

/// Numbers the steps on a local clock. Each has a *slot*, which reaches half a step either way.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Slots {
    /// A whole number of them make a day.
    pub(crate) step: i64,
    /// The local time of slot 0.
    pub(crate) origin: i64,
}

impl Slots {
    /// The local times for which slots can be worked out without overflow: 1685 to 2255.
    pub(crate) const RANGE: Range<i64> = -9_000_000_000_000_000_000..9_000_000_000_000_000_000;

    #[inline]
    pub(crate) fn of(self, local: i64) -> i64 {
        (local - self.origin + self.step / 2).div_euclid(self.step)
    }

    #[inline]
    pub(crate) fn time(self, slot: i64) -> i64 {
        self.origin + slot * self.step
    }

    pub(crate) fn in_a_day(self) -> i64 {
        DAY / self.step
    }
}

/// The closed slots of every week. Some slot is always open.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Closures {
    pub(crate) slots: Slots,
    /// The number of slots in a week.
    week: i64,
    /// Those of the week that starts at slot 0, in order and apart.
    closed: Vec<Range<i64>>,
}

impl Closures {
    /// Closes these `ranges` of slots, each shorter than a week, in every week.
    pub(crate) fn new(slots: Slots, ranges: impl IntoIterator<Item = Range<i64>>) -> Closures {
        let (week, mut closed) = (7 * slots.in_a_day(), Vec::new());
        for range in ranges {
            let start = range.start.rem_euclid(week);
            let end = start + (range.end - range.start);
            closed.push(start..end.min(week));
            closed.extend((end > week).then_some(0..end - week));
        }
        closed.sort_unstable_by_key(|range| range.start);
        closed.dedup_by(|next, kept| {
            let touches = next.start <= kept.end;
            kept.end = kept.end.max(if touches { next.end } else { 0 });
            touches
        });
        closed.retain(|range| *range != (0..week));
        Closures { slots, week, closed }
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.closed.is_empty()
    }

    /// The closure that `local` is in or else comes before: the local times at which it begins,
    /// and of the first step after it.
    #[inline]
    pub(crate) fn next(&self, local: i64) -> Option<Range<i64>> {
        let first = self.closed.first().filter(|_| Slots::RANGE.contains(&local))?;
        let slot = self.slots.of(local);
        let place = slot.rem_euclid(self.week);
        let later = self.closed.get(self.closed.partition_point(|range| range.end <= place));
        let mut range = later.cloned().unwrap_or(first.start + self.week..first.end + self.week);
        if range.end == self.week && first.start == 0 {
            range.end += first.end;
        }
        let time = |of_week: i64| self.slots.time(slot - place + of_week);
        Some(time(range.start) - self.slots.step / 2..time(range.end))
    }

    /// How many of these `slots` are open.
    pub(crate) fn open_among(&self, slots: Range<i64>) -> u64 {
        let closed_before = |slot: i64| -> i64 {
            let (weeks, place) = (slot.div_euclid(self.week), slot.rem_euclid(self.week));
            let of = |range: &Range<i64>| {
                weeks * (range.end - range.start) + place.clamp(range.start, range.end)
                    - range.start
            };
            self.closed.iter().map(of).sum()
        };
        let open_before = |slot: i64| slot - closed_before(slot);
        open_before(slots.end).saturating_sub(open_before(slots.start)).max(0) as u64
    }
}
