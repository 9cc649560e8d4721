//! The times, the calendar and the known inputs of one step and of those to its horizon.

use std::ops::Range;
use std::time::Duration;

use foreflow_models::{Context, Moment};

use crate::config::zone::Zone;
use crate::record::time::DAY;
use crate::timeline::frequency::Frequency;
use crate::timeline::schedule::{Clock, Schedule};
use crate::{FleetConfig, Time};

/// The most moments that are kept behind the observed step, for keys that follow with the same times.
const KEPT: i64 = 1 << 14;

/// The observed time and the span, where the steps are evenly spaced.
#[derive(Clone, Copy, Debug)]
enum Even {
    Instants(i64, i64),
    Numbers(Time, f64),
}

/// A buffer that all keys share. It is set afresh for each step.
#[derive(Debug, Default)]
pub(crate) struct StepsAhead {
    /// The time of each step ahead, once it can be known. It is stale while the steps are `even`.
    pub(crate) times: Vec<Option<Time>>,
    even: Option<Even>,
    /// Within its `window`, the moment of the observed step and of each step ahead. That is empty if
    /// there is no calendar.
    moments: Vec<Moment>,
    window: Range<usize>,
    /// The first instant, the step and the zone's offset, if all the moments are on one such grid.
    grid: Option<(i64, i64, i64)>,
    /// The latest frequency that had a calendar, and the usual length of its step.
    frequency: Option<Frequency>,
    step: Duration,
    has_closures: bool,
    /// A row of known inputs for the observed step, and for each step ahead.
    pub(crate) known: Vec<f64>,
}

impl StepsAhead {
    /// The time of the step at an `index` ahead, counted from 0, once it can be known.
    #[inline(always)]
    pub(crate) fn time(&self, index: usize) -> Option<Time> {
        match self.even {
            Some(Even::Instants(instant, step)) => {
                Some(Time::Instant(instant.checked_add(step.checked_mul(index as i64 + 1)?)?))
            }
            Some(Even::Numbers(time, span)) => Frequency::Fixed(span).after(time, index as u32 + 1),
            None => *self.times.get(index)?,
        }
    }

    /// Adds those of the first so many steps to some `times`.
    #[inline(always)]
    pub(crate) fn copy_times(&self, count: usize, times: &mut Vec<Option<Time>>) {
        if count == 1 { times.push(self.time(0)) } else { self.copy_many_times(count, times) }
    }

    #[inline(never)]
    fn copy_many_times(&self, count: usize, times: &mut Vec<Option<Time>>) {
        let start = times.len();
        times.resize(start + count, None);
        times[start..].iter_mut().enumerate().for_each(|(index, time)| *time = self.time(index));
    }

    /// Finds the times of so many `steps` after one at `time`. The `next` one may have been worked out already.
    #[inline(always)]
    pub(crate) fn set_times<M>(
        &mut self,
        config: &FleetConfig<M>,
        schedule: Option<Schedule<'_>>,
        (time, next): (Time, Option<Time>),
        steps: usize,
    ) {
        self.times.clear();
        self.even = None;
        match (schedule, steps) {
            (_, 1) if next.is_some() => self.times.push(next),
            (None, steps) => self.times.resize(steps, None),
            (Some(schedule), steps) => {
                schedule.for_each(&config.zone, time, steps as u32, |time| self.times.push(time));
            }
        }
    }

    /// Places the step at `time` in the calendar, and those that have been found after it.
    #[inline(always)]
    pub(crate) fn set_moments<M>(
        &mut self,
        config: &FleetConfig<M>,
        schedule: Option<Schedule<'_>>,
        time: Time,
    ) {
        self.moments.clear();
        (self.window, self.grid) = (0..0, None);
        let (Some(schedule), Time::Instant(instant)) = (schedule, time) else { return };
        self.set_step(schedule.frequency, schedule.has_closures());
        // A day that starts at midnight in UTC has that date, whatever the local clock shows.
        let is_utc_date = self.step >= Duration::from_hours(24)
            && !matches!(schedule.clock, Clock::Local { .. })
            && instant % DAY == 0;
        let zone = if is_utc_date { Zone::UTC } else { &config.zone };
        self.moments.push(Moment::local(zone.local(instant)));
        for time in &self.times {
            let Some(Time::Instant(instant)) = time else { break };
            self.moments.push(Moment::local(zone.local(*instant)));
        }
        self.window = 0..self.moments.len();
        self.set_events(config, schedule.frequency, 0);
    }

    /// Does the work of [`StepsAhead::set_times`] and [`StepsAhead::set_moments`] sooner, for steps that
    /// are a `span` apart. Returns false if it cannot, as when the clocks change among them.
    #[inline(always)]
    pub(crate) fn set_evenly<M>(
        &mut self,
        config: &FleetConfig<M>,
        (time, span): (Time, f64),
        steps: usize,
    ) -> bool {
        let frequency = Frequency::Fixed(span);
        let Time::Instant(instant) = time else {
            (self.even, self.window) = (Some(Even::Numbers(time, span)), 0..0);
            return true;
        };
        let ((until, offset), step) = (config.zone.lasting_offset(instant), span as i64);
        self.even = Some(Even::Instants(instant, step));
        let last = step.checked_mul(steps as i64).and_then(|ahead| instant.checked_add(ahead));
        if last.is_none_or(|last| last > until) || offset != 0 && frequency.is_daily() {
            return false;
        }
        let moment = |index: i64| Moment::local((instant + index * step).saturating_add(offset));
        let known = if steps == 1 {
            // The usual case has no loop and no division.
            self.moments.clear();
            self.moments.extend([moment(0), moment(1)]);
            (self.window, self.grid) = (0..2, None);
            0
        } else {
            let start = self.place_on_grid((instant, step, offset));
            let known = self.moments.len();
            self.window = start..start + steps + 1;
            self.moments.extend((known..self.window.end).map(|at| moment((at - start) as i64)));
            known
        };
        self.set_step(frequency, false);
        self.set_events(config, frequency, known);
        true
    }

    /// Where the `instant` is among the moments. They start afresh with it, unless it is on their
    /// grid.
    #[inline]
    fn place_on_grid(&mut self, (instant, step, offset): (i64, i64, i64)) -> usize {
        let same = self.grid.filter(|grid| (grid.1, grid.2) == (step, offset) && step > 0);
        let since = same.and_then(|grid| instant.checked_sub(grid.0)).filter(|it| it % step == 0);
        let places = 0..KEPT.min(self.moments.len() as i64);
        since.map(|since| since / step).filter(|place| places.contains(place)).unwrap_or_else(
            || {
                self.moments.clear();
                self.grid = Some((instant, step, offset));
                0
            },
        ) as usize
    }

    #[inline(always)]
    fn set_step(&mut self, frequency: Frequency, has_closures: bool) {
        let is_same = match (self.frequency, frequency) {
            (Some(Frequency::Fixed(before)), Frequency::Fixed(span)) => before == span,
            (before, _) => before == Some(frequency),
        };
        if !is_same {
            (self.frequency, self.step) = (Some(frequency), frequency.usual_step());
        }
        self.has_closures = has_closures;
    }

    #[inline(always)]
    fn set_events<M>(&mut self, config: &FleetConfig<M>, frequency: Frequency, from: usize) {
        if config.events.is_empty() {
            return;
        }
        let (mut known_for, mut event) = (0..0, None);
        for moment in &mut self.moments[from..] {
            if !known_for.contains(&moment.local_nanos()) {
                let day = moment.local_nanos().div_euclid(DAY);
                known_for = day.saturating_mul(DAY)..(day + 1).saturating_mul(DAY);
                event = config.events.first_in(frequency.days_of_step(day));
            }
            *moment = moment.with_event(event);
        }
    }

    /// Puts the known inputs among a step's own `values` in place of those that were given ahead.
    pub(crate) fn set_observed<M>(&mut self, config: &FleetConfig<M>, values: &[f64]) {
        for (known, column) in self.known.iter_mut().zip(&config.known) {
            if let Some(value) = values.get(*column).filter(|value| !value.is_nan()) {
                *known = *value;
            }
        }
    }

    /// What a model is told of the steps.
    #[inline(always)]
    pub(crate) fn context<M>(&self, config: &FleetConfig<M>) -> Context<'_> {
        let context = Context::default().with_known(config.known.len(), &self.known);
        let moments = &self.moments[self.window.clone()];
        let step = if moments.is_empty() { Duration::ZERO } else { self.step };
        let has_closures = self.has_closures && !moments.is_empty();
        context.with_calendar(step, moments).with_closures(has_closures)
    }
}
