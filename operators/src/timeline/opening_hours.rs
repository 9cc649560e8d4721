//! Learns a key's closed hours and days from its gaps.
//!
//! For each time of the day, and of the week, it counts how many times in a row a gap has covered
//! it. Only gaps are kept, so a reading between them costs nothing. A run of gaps is a closure once
//! it is long enough, has begun or ended at the same times, and is unlikely to be chance at the rate
//! at which the key has gaps. One reading inside a closure opens that time again.

use std::ops::Range;

use foreflow_models::stored;
use serde::{Deserialize, Serialize};

use crate::record::time::{DAY, SECOND};
use crate::timeline::closures::{Closures, Slots};

/// A shorter gap is never a closure.
pub(crate) const SHORTEST: i64 = 15 * 60 * SECOND;

/// The gaps in a row that close a time of day: for a new key, and for one that was open then.
const DAYS: (u8, u8) = (2, 7);
/// The gaps in a row that close a time of the week. Two may be Christmas and the New Year.
const WEEKS: u8 = 3;
/// The most that the chance of a run of gaps may be, over all the times of its day or week.
const CHANCE: f64 = 1e-4;

/// Runs are counted up to this length, so that old ones merge.
const LONGEST_RUN: u8 = 24;
/// The most absences that are kept for the day, and for the week.
const MOST: usize = 48;

/// The weekends that are believed at first sight, by their first weekday. Monday is 0.
const WEEKENDS: [i64; 2] = [5, 4];

#[derive(Clone, Debug)]
pub(crate) struct OpeningHours {
    /// The absences of the latest day, and of the latest week, oldest first.
    daily: Vec<Absence>,
    weekly: Vec<Absence>,
    /// The first weekday and the first slot of a weekend, while the key has never been seen on one.
    weekend: Option<(i64, i64)>,
    /// The recent numbers of gaps and of readings.
    gaps: f64,
    readings: f64,
    /// The slot of the reading after the latest gap.
    reopened: i64,
    pub(crate) closures: Closures,
}

stored! {
    OpeningHours as Packed, version 1 {
        slots: Slots, daily: Vec<Absence>, weekly: Vec<Absence>, weekend: Option<(i64, i64)>,
        gaps: f64, readings: f64, reopened: i64,
    }
}

/// Slots with no reading, which have had none for the same number of days or weeks.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Absence {
    slots: Range<i64>,
    /// That number.
    run: u8,
    /// How often a gap has begun or ended just where the one before did.
    edges: u8,
    /// Whether the run began before the key had been seen on four days.
    is_original: bool,
}

impl OpeningHours {
    /// For a key with this `step`, which has had readings since the local time `since`.
    pub(crate) fn new(step: i64, since: i64) -> OpeningHours {
        let slots = Slots { step, origin: since.rem_euclid(step) };
        OpeningHours {
            daily: Vec::new(),
            weekly: Vec::new(),
            weekend: None,
            gaps: 0.0,
            readings: 0.0,
            reopened: slots.of(since),
            closures: Closures::new(slots, []),
        }
    }

    pub(crate) fn step(&self) -> i64 {
        self.closures.slots.step
    }

    /// Notes a reading at the local time `local`, with no gap before it. `weekdays` has a bit for
    /// each day on which the key has been seen.
    pub(crate) fn note_reading(&mut self, local: i64, weekdays: u8) {
        if self.closures.next(local).is_some_and(|closure| closure.contains(&local)) {
            self.conclude(self.closures.slots.of(local), weekdays);
        }
    }

    /// Notes the gap between readings at two local times, of a key that `is_new` or not.
    pub(crate) fn note_gap(&mut self, between: Range<i64>, weekdays: u8, is_new: bool) {
        let slots = &mut self.closures.slots;
        // The steps ahead start from the time at which the key last reopened.
        slots.origin += between.end - slots.time(slots.of(between.end));
        let (slots, day) = (*slots, slots.in_a_day());
        let gap = slots.of(between.start).max(self.reopened) + 1..slots.of(between.end);
        if gap.is_empty() || slots.origin.abs() > 1000 * DAY {
            return self.note_reading(between.end, weekdays);
        }
        self.readings += (gap.start - self.reopened) as f64;
        self.gaps += 1.0;
        if self.gaps > 64.0 {
            (self.gaps, self.readings) = (self.gaps / 2.0, self.readings / 2.0);
        }
        self.reopened = gap.end;
        if day > 1 {
            add(&mut self.daily, day, &gap, is_new);
        }
        add(&mut self.weekly, 7 * day, &gap, false);
        for weekday in WEEKENDS {
            let today = between.start.div_euclid(DAY);
            let midnight = (today + (weekday - today - 3).rem_euclid(7)) * DAY;
            let first = (midnight - slots.origin + slots.step - 1).div_euclid(slots.step);
            if gap.start <= first && first + 2 * day <= gap.end && gap.end - gap.start < 4 * day {
                self.weekend.get_or_insert((weekday, first));
            }
        }
        self.conclude(gap.end, weekdays);
    }

    /// Opens what has had readings up to the slot `now`, and works out the closures.
    fn conclude(&mut self, now: i64, weekdays: u8) {
        let day = self.closures.slots.in_a_day();
        forget(&mut self.daily, now - day);
        forget(&mut self.weekly, now - 7 * day);
        self.weekend.take_if(|(first, _)| weekdays & 0b11 << *first != 0);
        self.closures = self.find_closures();
    }

    fn find_closures(&self) -> Closures {
        let (slots, day) = (self.closures.slots, self.closures.slots.in_a_day());
        let needed = |absence: &Absence| if absence.is_original { DAYS.0 } else { DAYS.1 };
        let daily = self.closed(&self.daily, day, needed);
        let daily = daily.flat_map(|closed| {
            (0..7).map(move |days| closed.start + days * day..closed.end + days * day)
        });
        let weekend = self.weekend.map(|(_, first)| first..first + 2 * day);
        Closures::new(
            slots,
            daily.chain(self.closed(&self.weekly, 7 * day, |_| WEEKS)).chain(weekend),
        )
    }

    /// The closures among the `absences` of a `period`.
    fn closed(
        &self,
        absences: &[Absence],
        period: i64,
        needed: impl Fn(&Absence) -> u8,
    ) -> impl Iterator<Item = Range<i64>> {
        let (rate, shortest) = (self.gaps / self.readings, (SHORTEST / self.step()).max(1));
        absences.iter().enumerate().filter_map(move |(place, absence)| {
            if absence.run < needed(absence) || absence.edges < absence.run.clamp(4, 10) - 2 {
                return None;
            }
            // Its neighbours with runs as long belong to the same closure.
            let mut slots = absence.slots.clone();
            let as_long = |other: &&Absence| other.run >= absence.run;
            for other in absences[..place].iter().rev().take_while(as_long) {
                slots.start =
                    if other.slots.end == slots.start { other.slots.start } else { break };
            }
            for other in absences[place + 1..].iter().take_while(as_long) {
                slots.end = if other.slots.start == slots.end { other.slots.end } else { break };
            }
            // Losses come in bursts, so a gap counts as two or three only if it is also long beside
            // the usual stretch between gaps.
            let length = slots.end - slots.start;
            let weight =
                (length / shortest).min(1 + (4.0 * length as f64 * rate) as i64).min(3) as i32;
            let chance = (0..weight * i32::from(absence.run)).fold(1.0, |chance, _| chance * rate);
            (period as f64 * chance <= CHANCE).then_some(slots)
        })
    }

    fn pack(&self) -> Packed {
        let OpeningHours { daily, weekly, weekend, gaps, readings, reopened, closures } =
            self.clone();
        Packed { slots: closures.slots, daily, weekly, weekend, gaps, readings, reopened }
    }

    fn unpack(packed: Packed) -> Option<OpeningHours> {
        let Packed { slots, daily, weekly, weekend, gaps, readings, reopened } = packed;
        let closures = (1..=DAY).contains(&slots.step).then(|| Closures::new(slots, []))?;
        let hours = OpeningHours { daily, weekly, weekend, gaps, readings, reopened, closures };
        Some(OpeningHours { closures: hours.find_closures(), ..hours })
    }
}

/// Drops the slots up to `last`, whose turn has come round again.
fn forget(absences: &mut Vec<Absence>, last: i64) {
    absences.retain_mut(|Absence { slots, .. }| {
        slots.start = slots.start.max(last + 1);
        slots.start < slots.end
    });
}

/// Adds a `gap` to the `absences` of a `period`. However long it is, it adds one to each run.
fn add(absences: &mut Vec<Absence>, period: i64, gap: &Range<i64>, is_original: bool) {
    forget(absences, gap.start - 1 - period);
    let (earlier, mut next) = (absences.len(), gap.start.max(gap.end - period + 1));
    let push = |absences: &mut Vec<Absence>, new: Absence| match absences[earlier..].last_mut() {
        _ if new.slots.is_empty() => {}
        Some(last) if last.run == new.run => {
            (last.slots.end, last.edges) = (new.slots.end, last.edges.max(new.edges));
        }
        _ => absences.push(new),
    };
    let first = |slots| Absence { slots, run: 1, edges: 0, is_original };
    let periods = (next - gap.start) / period + 1;
    for shift in [periods * period, (periods + 1) * period] {
        for place in 0..earlier {
            let Absence { slots: ref old, run, edges, is_original } = absences[place];
            let slots = (old.start + shift).max(next)..(old.end + shift).min(gap.end);
            if slots.is_empty() {
                continue;
            }
            let slack = (old.end - old.start) / 32;
            let meets = |a: i64, b: i64| u8::from((a - b + slack).rem_euclid(period) <= 2 * slack);
            let edges = edges.saturating_add(meets(old.start, gap.start) + meets(old.end, gap.end));
            push(absences, first(std::mem::replace(&mut next, slots.end)..slots.start));
            push(absences, Absence { slots, run: LONGEST_RUN.min(run + 1), edges, is_original });
        }
    }
    push(absences, first(next..gap.end));
    forget(absences, gap.end - period);
    while absences.len() > MOST {
        let size = |absence: &Absence| (absence.run, absence.slots.end - absence.slots.start);
        let least = (0..absences.len()).min_by_key(|place| size(&absences[*place]));
        absences.remove(least.unwrap_or(0));
    }
}
