//! The step between a key's observations: a fixed span, business days, or calendar months.

use std::ops::Range;
use std::time::Duration;

use chrono::{DateTime, Datelike, Months, NaiveDate};
use foreflow_models::Vocabulary;
use serde::{Deserialize, Serialize};

use crate::Time;
use crate::config::zone::Zone;
use crate::record::time::{DAY, SECOND};

/// The usual length of a month.
const MONTH: i64 = 730 * 3600 * SECOND;

/// The steps, in seconds, that people choose. Whole days are such steps too.
const ROUND_STEPS: [i64; 24] = [
    1, 2, 3, 5, 10, 15, 20, 30, 60, 120, 180, 240, 300, 360, 600, 900, 1200, 1800, 3600, 7200,
    10_800, 14_400, 21_600, 43_200,
];

/// The most times that a frequency is inferred from.
pub(crate) const MEMORY: usize = 10;

/// A rule that gives the times of the steps after an observation.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Frequency {
    /// A span of nanoseconds, or a difference between numbers.
    Fixed(f64),
    /// Five days a week, starting on this weekday (Monday is 0). A week that starts on Sunday is
    /// also how local midnights east of Greenwich look if no zone is given.
    BusinessDays { first_weekday: i64 },
    /// Every so many months, on a day of the month. Shorter months use their last day.
    Months { months: u32, day: u32 },
    /// Every so many months, on the last or the first day from Monday to Friday.
    BusinessMonths { months: u32, at_end: bool },
}

/// The bit for the weekday of `time`, with Monday lowest.
#[inline]
pub(crate) fn weekday_bit(zone: &Zone, time: Time) -> u8 {
    match time {
        Time::Instant(nanos) => 1 << (zone.local(nanos).div_euclid(DAY) + 3).rem_euclid(7),
        Time::Number(_) => 0,
    }
}

/// The business days from the `first` on, as [`Frequency::after`] gives them, but with no division.
#[inline]
pub(crate) fn business_days_from(
    first: i64,
    first_weekday: i64,
) -> impl Iterator<Item = Option<Time>> {
    let mut weekday = business_day(first.div_euclid(DAY), first_weekday).rem_euclid(5);
    let mut next = Some(first);
    std::iter::repeat_with(move || {
        let (own, is_last) = (next, weekday == 4);
        next = own.and_then(|own| own.checked_add(if is_last { 3 * DAY } else { DAY }));
        weekday = if is_last { 0 } else { weekday + 1 };
        own.map(Time::Instant)
    })
}

/// The round step that a `span` of nanoseconds is within a twentieth of, as jitter leaves it, or
/// else the span itself.
pub(crate) fn round_step(span: f64) -> i64 {
    let days = (span / DAY as f64).round() * DAY as f64;
    let mut round = ROUND_STEPS.iter().map(|seconds| (seconds * SECOND) as f64).chain([days]);
    round.find(|step| (span - step).abs() <= step.min(DAY as f64) / 20.0).unwrap_or(span) as i64
}

impl Frequency {
    /// The usual distance between two steps.
    pub(crate) fn span(self) -> f64 {
        match self {
            Frequency::Fixed(span) => span,
            Frequency::BusinessDays { .. } => DAY as f64,
            Frequency::Months { months, .. } | Frequency::BusinessMonths { months, .. } => {
                f64::from(months) * MONTH as f64
            }
        }
    }

    /// The usual time between two steps that are instants, without its jitter.
    pub(crate) fn usual_step(self) -> Duration {
        let is_fixed = matches!(self, Frequency::Fixed(_));
        Duration::from_nanos(if is_fixed {
            round_step(self.span()) as u64
        } else {
            self.span() as u64
        })
    }

    /// Whether its steps are about a day or more apart.
    pub(crate) fn is_daily(self) -> bool {
        self.span() >= 0.9 * DAY as f64
    }

    /// Whether its steps come at one time of day.
    pub(crate) fn is_whole_days(self) -> bool {
        !matches!(self, Frequency::Fixed(span) if !self.is_daily() || round_step(span) % DAY != 0)
    }

    /// How far a `gap` is from a whole number of its steps, or of days if those are shorter.
    pub(crate) fn distance(self, gap: i64) -> i64 {
        let unit = round_step(self.span()).clamp(1, DAY);
        gap.rem_euclid(unit).min(unit - gap.rem_euclid(unit))
    }

    /// The days that a step on `day` stands for, counted from 1970. One at the end of a month
    /// stands for the months that end there.
    #[inline]
    pub(crate) fn days_of_step(self, day: i64) -> Range<i64> {
        let (months, at_end) = match self {
            Frequency::Fixed(span) => return day..day + (span / DAY as f64 + 0.5).max(1.0) as i64,
            Frequency::BusinessDays { .. } => return day..day + 1,
            Frequency::Months { months, day } => (Months::new(months), day == 31),
            Frequency::BusinessMonths { months, at_end } => (Months::new(months), at_end),
        };
        let days = NaiveDate::from_epoch_days(day as i32).and_then(|date| {
            let start = match (at_end, self) {
                (true, _) => (date.with_day(1)? + Months::new(1)).checked_sub_months(months)?,
                (_, Frequency::BusinessMonths { .. }) => date.with_day(1)?,
                _ => date,
            };
            Some(
                start.to_epoch_days().into()
                    ..start.checked_add_months(months)?.to_epoch_days().into(),
            )
        });
        days.unwrap_or(day..day + 1)
    }

    /// The frequency of up to [`MEMORY`] increasing `times`, for a key seen on these `weekdays`.
    pub(crate) fn infer(times: &[Time], weekdays: u8) -> Option<Frequency> {
        let span = typical(times, |earlier, later| later.since(earlier))?;
        let calendar = match times[0] {
            Time::Instant(_) if span >= 27.0 * DAY as f64 => monthly(times),
            Time::Instant(_) if span >= 0.9 * DAY as f64 => business_days(times, weekdays),
            _ => None,
        };
        Some(calendar.unwrap_or(Frequency::Fixed(span)))
    }

    /// The number of steps from one time to another; not whole if they are off the beat.
    pub(crate) fn steps(self, earlier: Time, later: Time) -> Option<f64> {
        match (self, earlier, later) {
            (Frequency::Fixed(span), ..) => Some(later.since(earlier)? / span),
            (Frequency::BusinessDays { first_weekday }, Time::Instant(from), Time::Instant(to)) => {
                let number = |nanos: i64| business_day(nanos.div_euclid(DAY), first_weekday);
                Some((number(to) - number(from)) as f64)
            }
            (Frequency::Months { months, .. } | Frequency::BusinessMonths { months, .. }, ..) => {
                let number = |date: NaiveDate| date.year() * 12 + date.month0() as i32;
                Some(f64::from(number(date(later)?) - number(date(earlier)?)) / f64::from(months))
            }
            _ => None,
        }
    }

    /// The time `steps` steps after `time`, unless it is past the last that can be written.
    #[inline(always)]
    pub(crate) fn after(self, time: Time, steps: u32) -> Option<Time> {
        let nanos = match (self, time) {
            (Frequency::Fixed(span), Time::Number(number)) => {
                let later = number + span * f64::from(steps);
                return later.is_finite().then_some(Time::Number(later));
            }
            (_, Time::Number(_)) => return None,
            (_, Time::Instant(nanos)) => nanos,
        };
        let ahead = match self {
            Frequency::Fixed(span) => (span as i64).checked_mul(steps.into())?,
            Frequency::BusinessDays { first_weekday } => {
                let today = nanos.div_euclid(DAY);
                let number = business_day(today, first_weekday) + i64::from(steps);
                let day = number.div_euclid(5) * 7 + number.rem_euclid(5) + first_weekday - 3;
                (day - today).checked_mul(DAY)?
            }
            Frequency::Months { months, day } => {
                months_later(time, months.checked_mul(steps)?, |month| day_of(month, day))?
            }
            Frequency::BusinessMonths { months, at_end } => {
                let day = |month| business_day_of(month, at_end);
                months_later(time, months.checked_mul(steps)?, day)?
            }
        };
        nanos.checked_add(ahead).map(Time::Instant)
    }

    /// The words for its steps, for a key whose times are instants.
    pub(crate) fn vocabulary(self) -> Vocabulary {
        let words = Vocabulary::default();
        match self {
            Frequency::Fixed(span) => {
                words.with_step(Duration::from_nanos(round_step(span).unsigned_abs()))
            }
            Frequency::BusinessDays { .. } => words.with_unit(1, "business day"),
            Frequency::Months { months, .. } | Frequency::BusinessMonths { months, .. } => {
                match months % 12 {
                    0 => words.with_unit(months / 12, "year"),
                    _ => words.with_unit(months, "month"),
                }
            }
        }
    }

    /// The frequency in words, for a key whose times are like `time`.
    pub(crate) fn describe(self, time: Time) -> String {
        match (self, time) {
            (Frequency::Fixed(span), Time::Instant(_)) => format!("every {} s", span / 1e9),
            (Frequency::Fixed(span), _) => format!("every {span}"),
            (Frequency::BusinessDays { .. }, _) => "every business day".to_owned(),
            (Frequency::Months { months: 1, .. }, _) => "every month".to_owned(),
            (Frequency::Months { months, .. }, _) => format!("every {months} months"),
            (Frequency::BusinessMonths { months, at_end }, _) => {
                let every = Frequency::Months { months, day: 1 }.describe(time);
                format!("{every}, on the {} business day", if at_end { "last" } else { "first" })
            }
        }
    }
}

/// The nanoseconds from `time` to a `day` of the month that is `months` later.
fn months_later(time: Time, months: u32, day: impl Fn(NaiveDate) -> u32) -> Option<i64> {
    let today = date(time)?;
    let month = today.checked_add_months(Months::new(months))?;
    (month.with_day(day(month))? - today).num_days().checked_mul(DAY)
}

/// This `day` of the month of `date`, or its last if it is shorter.
fn day_of(date: NaiveDate, day: u32) -> u32 {
    day.min(date.num_days_in_month().into())
}

/// The last or the first day from Monday to Friday in the month of `date`.
fn business_day_of(date: NaiveDate, at_end: bool) -> u32 {
    let day = if at_end { day_of(date, 31) } else { 1 };
    match ((date.weekday().num_days_from_monday() + 35 + day - date.day()) % 7, at_end) {
        (..5, _) => day,
        (weekday, true) => day - (weekday - 4),
        (weekday, false) => day + (7 - weekday),
    }
}

/// The lower median of the gaps between neighbours, which skipped steps do not move.
fn typical(times: &[Time], gap: impl Fn(Time, Time) -> Option<f64>) -> Option<f64> {
    let mut gaps = [0.0; MEMORY];
    let gaps = &mut gaps[..times.len().checked_sub(1).filter(|count| *count > 0)?];
    for (slot, pair) in gaps.iter_mut().zip(times.windows(2)) {
        *slot = gap(pair[0], pair[1])?;
    }
    gaps.sort_unstable_by(f64::total_cmp);
    Some(gaps[(gaps.len() - 1) / 2])
}

fn monthly(times: &[Time]) -> Option<Frequency> {
    let dates = || times.iter().filter_map(|time| date(*time));
    let months = typical(times, |a, b| Frequency::Months { months: 1, day: 1 }.steps(a, b))?;
    let months = (months >= 1.0).then_some(months as u32)?;
    let on = |day: u32| {
        dates().all(|d| d.day() == day_of(d, day)).then_some(Frequency::Months { months, day })
    };
    // Public holidays may have `moved` so many of the dates by a few days.
    let on_business_day = |moved: usize| {
        let fits = |at_end: &bool| {
            let distances = || dates().map(|d| d.day().abs_diff(business_day_of(d, *at_end)));
            dates().all(|d| d.weekday().num_days_from_monday() < 5)
                && distances().all(|days| days <= 4)
                && distances().filter(|days| *days > 0).count() <= moved
        };
        let at_end = [true, false].into_iter().find(fits)?;
        Some(Frequency::BusinessMonths { months, at_end })
    };
    on(31)
        .or_else(|| on(1))
        .or_else(|| on_business_day(0))
        .or_else(|| on(dates().map(|d| d.day()).max()?))
        .or_else(|| on_business_day(times.len() / 3))
}

/// Business days are believed once a weekend has been passed over, and none has been observed.
fn business_days(times: &[Time], weekdays: u8) -> Option<Frequency> {
    let first_weekday = match weekdays {
        seen if seen & 0b110_0000 == 0 => 0,
        seen if seen & 0b011_0000 == 0 => 6,
        _ => return None,
    };
    let frequency = Frequency::BusinessDays { first_weekday };
    let (first, last) = (times[0], *times.last()?);
    let passed_weekend = last.since(first)? / DAY as f64 > frequency.steps(first, last)? + 1.5;
    (passed_weekend && typical(times, |a, b| frequency.steps(a, b))? == 1.0).then_some(frequency)
}

/// Numbers the business days. A weekend shares the number of the day before it.
#[inline]
fn business_day(day: i64, first_weekday: i64) -> i64 {
    let day = day + 3 - first_weekday;
    day.div_euclid(7) * 5 + day.rem_euclid(7).min(4)
}

fn date(time: Time) -> Option<NaiveDate> {
    match time {
        Time::Instant(nanos) => Some(DateTime::from_timestamp_nanos(nanos).date_naive()),
        Time::Number(_) => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn business_days_one_by_one_are_those_counted_from_the_start() {
        let starts = (-20..20).map(|day| day * DAY + 5).chain([i64::MAX - 9 * DAY]);
        for (start, first_weekday) in starts.flat_map(|start| [(start, 0), (start, 6)]) {
            let after = |steps| {
                Frequency::BusinessDays { first_weekday }.after(Time::Instant(start), steps)
            };
            let Some(Time::Instant(first)) = after(1) else { panic!("{start}") };
            assert!(business_days_from(first, first_weekday).take(30).eq((1..=30).map(after)));
        }
    }
}
