//! The times, the calendar and the known inputs of one step and of those to its horizon.

use std::time::Duration;

use foreflow_models::{Context, Moment};

use crate::config::zone::Zone;
use crate::record::time::DAY;
use crate::timeline::frequency::Frequency;
use crate::timeline::schedule::{Clock, Schedule};
use crate::{FleetConfig, Time};

/// A buffer that all keys share. It is filled afresh for each step.
#[derive(Debug, Default)]
pub(crate) struct Horizon {
    /// The time of each step ahead, once it can be known.
    pub(crate) times: Vec<Option<Time>>,
    /// The moment of the observed step and of each of those. Empty if there is no calendar.
    moments: Vec<Moment>,
    /// The latest frequency that had a calendar, and the usual length of its step.
    frequency: Option<Frequency>,
    step: Duration,
    has_closures: bool,
    /// A row of known inputs for the observed step, and for each step ahead.
    pub(crate) known: Vec<f64>,
}

impl Horizon {
    /// Finds the times after a step at `time`. The `next` one may have been worked out already.
    #[inline(always)]
    pub(crate) fn set_times<M>(
        &mut self,
        config: &FleetConfig<M>,
        schedule: Option<Schedule<'_>>,
        (time, next): (Time, Option<Time>),
    ) {
        self.times.clear();
        match (schedule, config.settings.horizon()) {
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
        self.set_events(config, schedule.frequency);
    }

    /// Does the work of [`Horizon::set_times`] and [`Horizon::set_moments`] sooner, for steps that
    /// are a `span` apart. Returns false if it cannot, as when the clocks change among them.
    #[inline(always)]
    pub(crate) fn set_evenly<M>(&mut self, config: &FleetConfig<M>, time: Time, span: f64) -> bool {
        // With a constant, the usual case is compiled without its loops.
        match config.settings.horizon() {
            1 => self.set_even_steps(config, (time, span), 1),
            steps => self.set_even_steps(config, (time, span), steps),
        }
    }

    #[inline(always)]
    fn set_even_steps<M>(
        &mut self,
        config: &FleetConfig<M>,
        (time, span): (Time, f64),
        steps: usize,
    ) -> bool {
        let frequency = Frequency::Fixed(span);
        if self.times.len() != steps {
            self.times.resize(steps, None);
        }
        let Time::Instant(instant) = time else {
            self.times[..steps]
                .iter_mut()
                .zip(1..)
                .for_each(|(to, steps)| *to = frequency.after(time, steps));
            self.moments.clear();
            return true;
        };
        let ((until, offset), step) = (config.zone.lasting_offset(instant), span as i64);
        let last = step.checked_mul(steps as i64).and_then(|ahead| instant.checked_add(ahead));
        if last.is_none_or(|last| last > until) || offset != 0 && frequency.is_daily() {
            return false;
        }
        if self.moments.len() != steps + 1 {
            self.moments.resize(steps + 1, Moment::default());
        }
        self.moments[0] = Moment::local(instant.saturating_add(offset));
        let mut next = instant;
        for (time, moment) in self.times[..steps].iter_mut().zip(&mut self.moments[1..=steps]) {
            next += step;
            (*time, *moment) =
                (Some(Time::Instant(next)), Moment::local(next.saturating_add(offset)));
        }
        self.set_step(frequency, false);
        self.set_events(config, frequency);
        true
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
    fn set_events<M>(&mut self, config: &FleetConfig<M>, frequency: Frequency) {
        if config.events.is_empty() {
            return;
        }
        let (mut known_for, mut event) = (0..0, None);
        for moment in &mut self.moments {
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
            if !values[*column].is_nan() {
                *known = values[*column];
            }
        }
    }

    /// What a model is told of the steps.
    #[inline(always)]
    pub(crate) fn context<M>(&self, config: &FleetConfig<M>) -> Context<'_> {
        let context = Context::default().with_known(config.known.len(), &self.known);
        let step = if self.moments.is_empty() { Duration::ZERO } else { self.step };
        let has_closures = self.has_closures && !self.moments.is_empty();
        context.with_calendar(step, &self.moments).with_closures(has_closures)
    }
}
