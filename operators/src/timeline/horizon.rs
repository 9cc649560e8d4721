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
    step: Option<(Frequency, Duration)>,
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
        let step = match self.step {
            Some((frequency, step)) if frequency == schedule.frequency => step,
            _ => self.step.insert((schedule.frequency, schedule.frequency.usual_step())).1,
        };
        self.has_closures = schedule.has_closures();
        // A day that starts at midnight in UTC has that date, whatever the local clock shows.
        let is_utc_date = step >= Duration::from_hours(24)
            && !matches!(schedule.clock, Clock::Local { .. })
            && instant % DAY == 0;
        let zone = if is_utc_date { Zone::UTC } else { &config.zone };
        self.moments.push(Moment::local(zone.local(instant)));
        for time in &self.times {
            let Some(Time::Instant(instant)) = time else { break };
            self.moments.push(Moment::local(zone.local(*instant)));
        }
        if !config.events.is_empty() {
            for moment in &mut self.moments {
                let days = schedule.frequency.days_of_step(moment.local_nanos().div_euclid(DAY));
                *moment = moment.with_event(config.events.first_in(days));
            }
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
        match self.step.filter(|_| !self.moments.is_empty()) {
            Some((_, step)) => {
                context.with_calendar(step, &self.moments).with_closures(self.has_closures)
            }
            None => context,
        }
    }
}
