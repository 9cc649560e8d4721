//! Remembers when unusual values came, to recognise those that come every day or every week.

use serde::{Deserialize, Serialize};

use crate::Context;
use crate::extremes::Extremes;

const DAY: i64 = 86_400;
/// An occurrence may start this many seconds early or late.
const JITTER: i64 = 20 * 60;
/// The longest occurrence, in seconds.
const LONGEST: i64 = DAY / 2;
/// From this occurrence on, a routine is normal.
const ESTABLISHED: u8 = 3;
/// An occurrence may be this many times the size of the earlier ones.
const GROWTH: f64 = 1.5;
/// The number of routines that are kept.
const CAPACITY: usize = 8;

/// How well the schedule knows an unusual value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Familiarity {
    New,
    /// It has come at this time before.
    Recurring,
    /// It has come at this time often enough to be normal.
    Established,
}

/// Something that has happened at one time of day, at least once.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Routine {
    /// When its latest occurrence was due, in seconds of local time.
    start: i64,
    /// The seconds that its longest occurrence took, with and without the latest.
    length: u16,
    earlier_length: u16,
    /// The level before the latest occurrence.
    base: f64,
    /// The furthest that an occurrence has moved from its base, with its sign.
    size: f64,
    occurrences: u8,
    /// Whether its occurrences have all been whole weeks apart.
    is_weekly: bool,
}

impl Routine {
    /// Whether it may come again after so many `days`.
    fn may_recur(&self, days: i64, step: i64) -> bool {
        let is_any_day = (self.occurrences == 1 || !self.is_weekly) && step <= DAY / 2;
        matches!(days, 7 | 14) || is_any_day && (1..7).contains(&days)
    }

    /// Takes in a `value` that follows a `level`, if it belongs to this routine.
    fn admit(&mut self, (now, step): (i64, i64), value: f64, level: f64) -> Option<Familiarity> {
        let since = now.saturating_sub(self.start).saturating_add(JITTER);
        let (days, late) = (since.div_euclid(DAY), since.rem_euclid(DAY) - JITTER);
        let is_growing = days == 0 && self.occurrences < ESTABLISHED;
        let length = if days != 0 || is_growing { self.length } else { self.earlier_length };
        // The step after an occurrence is a jump too.
        let end = i64::from(length) * 5 / 4 + JITTER + if days == 0 { step } else { 0 };
        if late > end || days != 0 && !self.may_recur(days, step) {
            return None;
        }
        let moved = value - if days == 0 { self.base } else { level };
        let share = moved / self.size;
        if share < if days == 0 { -0.5 } else { 0.25 } {
            return None;
        }
        if days != 0 {
            self.start += days * DAY + late.min(JITTER) / 2;
            (self.base, self.earlier_length) = (level, self.length);
            self.occurrences = self.occurrences.saturating_add(1);
            self.is_weekly &= days % 7 == 0;
        }
        if share > 0.25 {
            self.length = self.length.max(late.clamp(0, LONGEST) as u16);
        }
        if self.occurrences >= ESTABLISHED && share <= GROWTH {
            return Some(Familiarity::Established);
        }
        if share > 1.0 {
            self.size =
                if self.occurrences == 1 { moved } else { moved.within(2.0 * self.size.abs()) };
        }
        Some(if self.occurrences == 1 { Familiarity::New } else { Familiarity::Recurring })
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Schedule {
    routines: Vec<Routine>,
}

impl Schedule {
    /// Looks up a `value` that stands out from the `level` before it. If it is new and
    /// `is_memorable`, it is kept as the first occurrence of a routine.
    #[cold]
    pub(super) fn observe(
        &mut self,
        context: &Context<'_>,
        (value, level): (f64, f64),
        is_memorable: bool,
    ) -> Familiarity {
        let step = i64::try_from(context.step().as_secs()).unwrap_or(i64::MAX);
        let Some(moment) = context.moment(0).filter(|_| step <= 2 * DAY) else {
            return Familiarity::New;
        };
        let now = moment.local_nanos() / 1_000_000_000;
        let known = self.routines.iter_mut().find_map(|it| it.admit((now, step), value, level));
        if known.is_none() && is_memorable && value != level {
            self.make_room(now);
            self.routines.push(Routine {
                start: now,
                length: 0,
                earlier_length: 0,
                base: level,
                size: value - level,
                occurrences: 1,
                is_weekly: true,
            });
        }
        known.unwrap_or(Familiarity::New)
    }

    /// Drops the routines that have stopped, and if need be the oldest of the least established.
    fn make_room(&mut self, now: i64) {
        self.routines.retain(|it| (-DAY..15 * DAY).contains(&now.saturating_sub(it.start)));
        if self.routines.len() >= CAPACITY {
            let worth = |it: &Routine| (it.occurrences.min(ESTABLISHED), it.start);
            let least = (0..self.routines.len()).min_by_key(|at| worth(&self.routines[*at]));
            self.routines.remove(least.unwrap_or(0));
        }
    }
}
