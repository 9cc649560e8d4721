//! Holidays and other events, by their local dates.

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use chrono::NaiveDate;
use foreflow_models::Event;

/// A year, a month and a day.
pub(crate) type Date = (i32, u32, u32);

/// The event of each day, from the first that has one. Days are counted from 1970.
#[derive(Clone, Default)]
pub(crate) struct Events {
    first: i64,
    days: Arc<[Option<Event>]>,
}

impl Events {
    /// On a day with several events, the shortest counts, and of those the first given.
    pub(crate) fn new(
        events: impl IntoIterator<Item = (Event, RangeInclusive<Date>)>,
    ) -> Result<Events, String> {
        let mut spans = Vec::new();
        for (event, dates) in events {
            let (first, last) = (day(*dates.start())?, day(*dates.end())?);
            if last < first {
                let (first, last) = (text(*dates.start()), text(*dates.end()));
                return Err(format!("an event ends on {last}, before {first}; swap its dates"));
            }
            spans.push((first, last, event));
        }
        spans.sort_by_key(|(first, last, _)| last - first);
        let start = spans.iter().map(|span| span.0).min().unwrap_or(0);
        let end = spans.iter().map(|span| span.1 + 1).max().unwrap_or(0);
        let mut days = vec![None; (end - start) as usize];
        for (first, last, event) in spans.into_iter().rev() {
            days[(first - start) as usize..=(last - start) as usize].fill(Some(event));
        }
        Ok(Events { first: start, days: days.into() })
    }

    #[inline(always)]
    pub(crate) fn is_empty(&self) -> bool {
        self.days.is_empty()
    }

    /// The first event on any of these `days`.
    #[inline]
    pub(crate) fn first_in(&self, days: Range<i64>) -> Option<Event> {
        let place = |day: i64| (day - self.first).clamp(0, self.days.len() as i64) as usize;
        self.days.get(place(days.start)..place(days.end))?.iter().find_map(|event| *event)
    }
}

impl std::fmt::Debug for Events {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "events on {} days", self.days.iter().flatten().count())
    }
}

fn day(date @ (year, month, day): Date) -> Result<i64, String> {
    let valid = NaiveDate::from_ymd_opt(year, month, day).filter(|_| (1678..=2261).contains(&year));
    valid.map(|date| date.to_epoch_days().into()).ok_or_else(|| {
        format!("{} is no date from 1678 to 2261; give a year, a month and a day", text(date))
    })
}

fn text((year, month, day): Date) -> String {
    format!("{year:04}-{month:02}-{day:02}")
}
