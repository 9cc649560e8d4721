//! The values of a key's known inputs that have been given ahead of their times.

use std::collections::VecDeque;

use foreflow_models::stored;

use crate::config::resampling::Resampling;
use crate::record::reason::Refusal;
use crate::timeline::ahead::StepsAhead;
use crate::timeline::calendar::Calendar;
use crate::timeline::counter::Counter;
use crate::timeline::reorder::Held;
use crate::{Aggregate, FleetConfig, Reason, Time};

#[derive(Clone, Debug, Default)]
pub(crate) struct Known {
    /// A value for each known input, NaN if it has none, in order of time.
    rows: VecDeque<(Time, Vec<f64>)>,
    /// For each known input, the greatest time that it has been given for.
    until: Vec<Option<Time>>,
    /// The time of the row that came last.
    previous: Option<Time>,
    /// The latest step and the number skipped before it, while it waits for the values after it.
    pub(crate) waiting: Option<(Held, u64)>,
}

stored! {
    Known, version 1 {
        rows: VecDeque<(Time, Vec<f64>)>, until: Vec<Option<Time>>, previous: Option<Time>,
        waiting: Option<(Held, u64)>,
    }
}

impl Known {
    /// Keeps the known inputs among `values`. Each replaces any that it had at that time.
    pub(crate) fn insert<M>(
        &mut self,
        config: &FleetConfig<M>,
        time: Time,
        values: &[f64],
    ) -> Result<(), Refusal> {
        self.rows.front().map(|(first, _)| time.after(*first)).transpose()?;
        let place = self.rows.partition_point(|(held, _)| time.since(*held) > Some(0.0));
        if self.rows.get(place).is_none_or(|(held, _)| *held != time) {
            if self.rows.len() >= config.known_limit {
                let cause = format!("this key has known inputs for {} times", self.rows.len());
                let message = format!("{cause}, and can keep no more; send them nearer their time");
                return Err((Reason::Time, message));
            }
            self.rows.insert(place, (time, Vec::with_capacity(config.known.len())));
        }
        let row = &mut self.rows[place].1;
        row.resize(config.known.len(), f64::NAN);
        self.until.resize(config.known.len(), None);
        for ((kept, until), column) in row.iter_mut().zip(&mut self.until).zip(&config.known) {
            if !values[*column].is_nan() {
                *kept = values[*column];
                *until = until.filter(|until| until.since(time) > Some(0.0)).or(Some(time));
            }
        }
        self.previous = Some(time);
        Ok(())
    }

    /// Which of the two instants of a local time is meant, when the clocks go back. It is the
    /// second once the rows, or the key's `latest` observation, have passed the first.
    pub(crate) fn choose(&self, (first, second): (Time, Time), latest: Option<Time>) -> Time {
        let has_passed = |time: &Time| time.since(first) >= Some(0.0);
        let previous = self.previous.filter(|previous| second.since(*previous) > Some(0.0));
        if previous.iter().chain(&latest).any(has_passed) { second } else { first }
    }

    /// Whether every known input has been given as far as the horizon, or that has no time yet.
    pub(crate) fn covers<M>(&self, config: &FleetConfig<M>, calendar: &Calendar) -> bool {
        let (steps, is_resampled) =
            (calendar.steps_in(config.horizon()) as u32, config.resampling.is_some());
        let Some(last) = calendar.ahead(&config.zone, steps, is_resampled) else { return true };
        let reach = if is_resampled { 0.0 } else { reach(calendar) };
        (0..config.known.len()).all(|input| self.is_given_after(input, last, -reach))
    }

    fn is_given_after(&self, input: usize, time: Time, by: f64) -> bool {
        self.until.get(input).copied().flatten().and_then(|until| until.since(time)) >= Some(by)
    }

    /// Writes the values for the step at `time` into `horizon`, and those for its times ahead.
    pub(crate) fn look_up<M>(
        &self,
        config: &FleetConfig<M>,
        (calendar, time): (&Calendar, Time),
        horizon: &mut StepsAhead,
    ) {
        let StepsAhead { times, known, .. } = horizon;
        known.clear();
        for (step, time) in [Some(time)].iter().chain(&*times).enumerate() {
            known.extend(config.known.iter().enumerate().map(|(input, column)| {
                let value = time.and_then(|time| match &config.resampling {
                    Some(rules) => {
                        let fills = step == 0 || self.is_given_after(input, time, 0.0);
                        self.resampled(input, (rules, rules.aggregates[*column]), time, fills)
                    }
                    None => self.nearest(input, time, reach(calendar)),
                });
                value.unwrap_or(f64::NAN)
            }));
        }
    }

    /// The times and values of an `input` in some of the rows.
    fn given(
        &self,
        input: usize,
        rows: std::ops::Range<usize>,
    ) -> impl DoubleEndedIterator<Item = (Time, f64)> {
        let values = self.rows.range(rows).map(move |(time, row)| Some((*time, *row.get(input)?)));
        values.flatten().filter(|(_, value)| !value.is_nan())
    }

    /// The value nearest to `time`, within `reach`.
    fn nearest(&self, input: usize, time: Time, reach: f64) -> Option<f64> {
        let after = |held: Time| held.since(time).unwrap_or(f64::INFINITY);
        let start = self.rows.partition_point(|(held, _)| after(*held) < -reach);
        let near = self.rows.range(start..).map(|(held, _)| after(*held));
        let count = near.take_while(|after| *after < reach || *after == 0.0).count();
        let given = self.given(input, start..start + count);
        Some(given.min_by(|a, b| after(a.0).abs().total_cmp(&after(b.0).abs()))?.1)
    }

    /// The value of the resampled step at `time`. One with none is filled in, if it `fills`.
    fn resampled(
        &self,
        input: usize,
        (rules, aggregate): (&Resampling, Aggregate),
        time: Time,
        fills: bool,
    ) -> Option<f64> {
        let step = rules.step_of(time);
        let place = |step: i64| self.rows.partition_point(|(held, _)| rules.step_of(*held) < step);
        let (start, end) = (place(step), place(step.saturating_add(1)));
        let recent = place(step.saturating_sub(i64::from(rules.fill) + 1));
        let before = self.given(input, recent..start).next_back();
        let (mut last, mut total, mut count) = (before, 0.0, 0);
        let mut counter = Counter::default();
        for (time, value) in self.given(input, start..end) {
            let amount = match (aggregate, last.replace((time, value))) {
                (Aggregate::Increase, None) => continue,
                (Aggregate::Increase, Some(last)) => counter.increase(last, (time, value)),
                _ => value,
            };
            (total, count) = (f64::clamp(total + amount, f64::MIN, f64::MAX), count + 1);
        }
        let is_near = |(held, _)| step.saturating_sub(rules.step_of(held)) <= rules.fill.into();
        match aggregate {
            _ if count == 0 && !(fills && before.is_some_and(is_near)) => None,
            Aggregate::Mean if count > 0 => Some(total / f64::from(count)),
            Aggregate::Mean | Aggregate::Last => last.map(|(_, value)| value),
            Aggregate::Sum | Aggregate::Increase => Some(total),
        }
    }

    /// Drops the rows that no step can use. It stays some steps behind, so that a few observations
    /// from a wrong clock drop nothing.
    pub(crate) fn drop_passed<M>(&mut self, config: &FleetConfig<M>, calendar: &Calendar) {
        let Some(passed) = calendar.oldest() else { return };
        let filled = |rules: &Resampling| passed.span(rules.every) * f64::from(rules.fill);
        let filled = config.resampling.as_ref().map_or(0.0, filled);
        let is_useless = |time: Time| passed.since(time).is_none_or(|age| age > filled);
        while self.rows.pop_front_if(|(time, _)| is_useless(*time)).is_some() {}
    }
}

/// How far from a step's time a value may be given: half a step.
fn reach(calendar: &Calendar) -> f64 {
    calendar.frequency().map_or(0.0, |frequency| frequency.span() / 2.0)
}
