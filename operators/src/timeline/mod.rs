//! Turns one key's observations into steps. The fused operator and the stages share it.
//!
//! ```text
//! observation ─ Reorder (lateness) ─ Resampler (every) ─ Calendar ─┬─ StepSink
//! known inputs with no target ─ Known ────────────────────────────┘
//! ```

pub(crate) mod ahead;
pub(crate) mod calendar;
pub(crate) mod closures;
mod counter;
pub(crate) mod frequency;
mod frozen;
mod jump;
mod known;
mod opening_hours;
pub(crate) mod reorder;
mod resample;
pub(crate) mod schedule;

use foreflow_models::stored;

use self::ahead::StepsAhead;
use self::calendar::Calendar;
use self::frozen::Timeline1;
use self::known::Known;
use self::reorder::{Held, Reorder};
use self::resample::{Closed, Resampler};
use self::schedule::Schedule;
use crate::record::reason::Refusal;
use crate::{FleetConfig, Horizon, Observation, Origin, Reason, Time};

/// An observation or a step, without its key.
#[derive(Clone, Copy)]
pub(crate) struct Row<'a> {
    pub(crate) time: Time,
    pub(crate) origin: Origin,
    pub(crate) values: &'a [f64],
}

impl<'a> From<&'a Held> for Row<'a> {
    fn from(held: &'a Held) -> Row<'a> {
        Row { time: held.time, origin: held.origin, values: &held.values }
    }
}

/// What a timeline knows of the steps after its latest.
#[derive(Clone, Copy)]
pub(crate) struct Future<'a> {
    calendar: &'a Calendar,
    known: Option<&'a Known>,
}

impl<'a> Future<'a> {
    /// How many steps the `horizon` may hold.
    #[inline(always)]
    pub(crate) fn steps_in(self, horizon: Horizon) -> usize {
        self.calendar.steps_in(horizon)
    }

    /// How many of the steps that have been described `ahead` the `horizon` does hold. Closed hours
    /// and days take up some of a span.
    #[inline(always)]
    pub(crate) fn steps_within(self, horizon: Horizon, ahead: &StepsAhead) -> usize {
        let most = self.steps_in(horizon);
        let (Horizon::Span(span), Some(latest), Some(frequency)) =
            (horizon, self.calendar.latest(), self.calendar.frequency())
        else {
            return most;
        };
        let end = latest.span(span) + 0.5 * frequency.span();
        let is_within = |index: &usize| {
            ahead.time(*index).and_then(|time| time.since(latest)).is_some_and(|it| it <= end)
        };
        (0..most).rfind(is_within).map_or(1, |last| last + 1)
    }

    /// Writes all that models are told of the latest step, which has these `values`, and of so many
    /// `steps` after it, into `ahead`.
    #[inline(always)]
    pub(crate) fn describe<M>(
        self,
        config: &FleetConfig<M>,
        (time, values): (Time, &[f64]),
        steps: usize,
        ahead: &mut StepsAhead,
    ) {
        let span = self.calendar.even_span().filter(|_| self.known.is_none());
        if !span.is_some_and(|span| ahead.set_evenly(config, (time, span), steps)) {
            self.describe_slowly(config, (time, values), steps, ahead);
        }
    }

    #[inline(never)]
    fn describe_slowly<M>(
        self,
        config: &FleetConfig<M>,
        (time, values): (Time, &[f64]),
        steps: usize,
        ahead: &mut StepsAhead,
    ) {
        let schedule = self.look_ahead(config, time, steps, ahead);
        ahead.set_moments(config, schedule, time);
        ahead.set_observed(config, values);
    }

    /// Writes the times of so many `steps` after the latest `time` into `ahead`, and the known inputs
    /// that have been given for them. Returns the schedule of those times.
    #[inline]
    pub(crate) fn look_ahead<M>(
        self,
        config: &FleetConfig<M>,
        time: Time,
        steps: usize,
        ahead: &mut StepsAhead,
    ) -> Option<Schedule<'a>> {
        let schedule = self.calendar.schedule(&config.zone, config.resampling.is_some());
        ahead.set_times(config, schedule, (time, self.calendar.next()), steps);
        if let Some(known) = self.known {
            known.look_up(config, (self.calendar, time), ahead);
        }
        schedule
    }

    /// The time of the latest step.
    #[inline]
    pub(crate) fn latest(self) -> Option<Time> {
        self.calendar.latest()
    }
}

/// Takes the steps that a [`Stepper`] makes.
pub(crate) trait StepSink {
    /// Is told the `values` of the coming step, while the `future` is still that of the one before.
    #[inline(always)]
    fn before_step(&mut self, _future: Future<'_>, _values: &[f64]) {}

    /// Takes the latest step, which follows some `skipped` ones.
    fn step(&mut self, future: Future<'_>, row: Row<'_>, skipped: u64);

    /// Takes an observation that was held, and has then been refused.
    fn refuse(&mut self, held: &Held, refusal: Refusal);

    /// Takes a resampled step that has proved to come from a wrong clock.
    fn disprove(&mut self, step: &Held, refusal: Refusal) {
        self.refuse(step, refusal);
    }

    /// Notes an observation that the resampler has accepted, and whether that `restarted` it.
    /// With resampling, this also notes each row of known inputs that is given ahead.
    #[inline]
    fn gathered(&mut self, _row: Row<'_>, _restarted: bool) {}
}

/// The state that turns one key's observations into steps.
#[derive(Clone, Debug, Default)]
pub(crate) struct Timeline {
    pub(crate) reorder: Reorder,
    resampler: Option<Box<Resampler>>,
    pub(crate) calendar: Calendar,
    /// The number of observations accepted.
    pub(crate) count: u64,
    /// Kept only if there are known inputs.
    known: Option<Box<Known>>,
}

stored! {
    Timeline, version 2 {
        reorder: Reorder, resampler: Option<Box<Resampler>>, calendar: Calendar, count: u64,
        known: Option<Box<Known>>,
    } steps { 1 => from_1 }
}

fn from_1(old: Timeline1<Reorder, Box<Resampler>, Calendar>) -> Timeline {
    let Timeline1 { reorder, resampler, calendar, count } = old;
    Timeline { reorder, resampler, calendar, count, known: None }
}

impl Timeline {
    #[inline(always)]
    pub(crate) fn stepper<'a, M, N>(
        &'a mut self,
        config: &'a FleetConfig<M>,
        next: N,
    ) -> Stepper<'a, M, N> {
        Stepper { config, timeline: self, next }
    }

    /// What it knows of the steps after its latest.
    #[inline(always)]
    pub(crate) fn future(&self) -> Future<'_> {
        Future { calendar: &self.calendar, known: self.known.as_deref() }
    }

    /// Whether it holds observations that are not yet part of a step that is out.
    pub(crate) fn is_holding(&self) -> bool {
        !self.reorder.is_empty()
            || self.resampler.as_deref().is_some_and(Resampler::is_open)
            || self.known.as_ref().is_some_and(|known| known.waiting.is_some())
    }

    /// Gives the held observations missing values for the columns that have been added.
    pub(crate) fn widen(&mut self, columns: usize) {
        self.reorder.widen(columns);
        if let Some((step, _)) = self.known.as_mut().and_then(|known| known.waiting.as_mut()) {
            step.values.resize(columns, f64::NAN);
        }
    }

    /// The time of the latest observation that is no longer held for order.
    pub(crate) fn latest(&self) -> Option<Time> {
        self.resampler.as_deref().map_or(self.calendar.latest(), Resampler::latest)
    }
}

/// Moves a timeline forward under a configuration, and gives its steps to `next`.
pub(crate) struct Stepper<'a, M, N> {
    config: &'a FleetConfig<M>,
    timeline: &'a mut Timeline,
    next: N,
}

impl<M, N: StepSink> Stepper<'_, M, N> {
    /// Takes in an observation, or refuses it.
    #[inline(always)]
    pub(crate) fn take(&mut self, observation: Observation<'_>) -> Result<(), Refusal> {
        if let Some((row, skipped)) = self.begin(observation)? {
            self.next.step(self.timeline.future(), row, skipped);
        }
        Ok(())
    }

    /// As [`Stepper::take`], but an observation that is simply the next step is returned, with the
    /// number of steps skipped. The caller must give it to the sink before the timeline moves on.
    #[inline(always)]
    pub(crate) fn begin<'a>(
        &mut self,
        observation: Observation<'a>,
    ) -> Result<Option<(Row<'a>, u64)>, Refusal> {
        let Observation { time, values, origin, .. } = observation;
        let time = time.unwrap_or(Time::Number(self.timeline.count as f64));
        check(self.config, time, values)?;
        // Each branch makes its own row, so that the usual one never puts it in memory.
        let (row, second) = (move || Row { time, origin, values }, observation.second_time());
        if self.config.is_given_ahead(values) {
            let untimed = "these known inputs have no time; give the time that they are for";
            observation.time.ok_or_else(|| (Reason::Time, untimed.to_owned()))?;
            return self.take_ahead(row(), second).map(|()| None);
        }
        let is_next = self.config.steps_at_once() && self.timeline.reorder.is_empty();
        let skipped = if is_next && second.is_none() {
            let skipped = self.advance(row())?;
            self.is_ready(row(), skipped).then_some(skipped)
        } else {
            self.order_either(row(), second)?;
            None
        };
        self.timeline.count += 1;
        Ok(skipped.map(|skipped| (row(), skipped)))
    }

    /// Its sink, and the future to give it with a step.
    #[inline(always)]
    pub(crate) fn sink(&mut self) -> (&mut N, Future<'_>) {
        (&mut self.next, self.timeline.future())
    }

    /// Keeps a row of known inputs for its time, or its `second` one when the clocks go back.
    #[inline(never)]
    pub(crate) fn take_ahead(&mut self, row: Row<'_>, second: Option<Time>) -> Result<(), Refusal> {
        let latest = self.timeline.latest();
        latest.map(|latest| row.time.after(latest)).transpose()?;
        let known = self.timeline.known.get_or_insert_default();
        let time = second.map_or(row.time, |second| known.choose((row.time, second), latest));
        known.insert(self.config, time, row.values)?;
        if self.config.resampling.is_some() {
            self.next.gathered(Row { time, ..row }, false);
        }
        if known.waiting.is_some() && known.covers(self.config, &self.timeline.calendar) {
            self.stop_waiting();
        }
        Ok(())
    }

    /// Turns all the held observations into steps.
    pub(crate) fn release(&mut self) {
        while let Some(held) = self.timeline.reorder.pop() {
            self.pass_held(&held);
        }
        if let (Some(resampler), Some(rules)) =
            (&mut self.timeline.resampler, &self.config.resampling)
        {
            let mut closed = Vec::new();
            resampler.close(rules, &mut closed);
            self.give(closed);
        }
        self.stop_waiting();
    }

    /// Starts the resampler afresh, as a clock error does.
    pub(crate) fn restart(&mut self) {
        if let (Some(resampler), Some(rules)) =
            (&mut self.timeline.resampler, &self.config.resampling)
        {
            let mut closed = Vec::new();
            resampler.restart(rules, &mut closed);
            self.give(closed);
        }
    }

    /// Orders a row by its time, or by its `second` one if it is too late for the first.
    #[inline(never)]
    fn order_either(&mut self, row: Row<'_>, second: Option<Time>) -> Result<(), Refusal> {
        let resampler = self.timeline.resampler.as_deref();
        let takes = |twice: bool| resampler.map_or(!twice, |it| it.takes_repeats(twice));
        // With corrections, a second reading at one time replaces the first.
        let repeats = self.config.resampling.is_some() && self.config.corrections == 0;
        let [at_first, at_second] = [second.is_some(), false].map(|it| repeats && takes(it));
        match (self.order(row, at_first), second) {
            (Err((Reason::Late, _)), Some(time)) => self.order(Row { time, ..row }, at_second),
            (taken, _) => taken,
        }
    }

    fn order(&mut self, row: Row<'_>, may_repeat: bool) -> Result<(), Refusal> {
        let Row { time, origin, values } = row;
        // What is not after the latest time to have passed has nothing to wait for.
        if self.config.lateness.is_zero() && self.timeline.reorder.is_empty()
            || self.timeline.latest().is_some_and(|passed| time.since(passed) <= Some(0.0))
        {
            return self.pass(row, may_repeat);
        }
        self.timeline.reorder.hold(Held { time, origin, values: values.to_vec() }, may_repeat)?;
        self.timeline.resampler.iter_mut().for_each(|resampler| resampler.note_held());
        while let Some(held) = self.timeline.reorder.pop_due(time, time.span(self.config.lateness))
        {
            self.pass_held(&held);
        }
        Ok(())
    }

    fn pass_held(&mut self, held: &Held) {
        if let Err(refusal) = self.pass(held.into(), true) {
            self.next.refuse(held, refusal);
        }
    }

    /// Passes an observation on to the resampler, where its time `may_repeat`, or else as a step.
    #[inline]
    pub(crate) fn pass(&mut self, row: Row<'_>, may_repeat: bool) -> Result<(), Refusal> {
        let Some(rules) = &self.config.resampling else {
            return self.advance(row).map(|skipped| self.offer(row, skipped));
        };
        let (resampler, mut closed) = (self.timeline.resampler.get_or_insert_default(), Vec::new());
        let restarted =
            resampler.add(rules, (row.time, row.origin), (row.values, may_repeat), &mut closed)?;
        self.next.gathered(row, restarted);
        self.give(closed);
        Ok(())
    }

    /// Moves the calendar to a `row`, and returns the number of steps skipped.
    #[inline(always)]
    fn advance(&mut self, row: Row<'_>) -> Result<u64, Refusal> {
        self.stop_waiting();
        self.next.before_step(self.timeline.future(), row.values);
        self.timeline.calendar.advance(&self.config.zone, row.time)
    }

    /// Gives out the step to which the calendar has moved, if it is ready.
    #[inline(always)]
    fn offer(&mut self, row: Row<'_>, skipped: u64) {
        if self.is_ready(row, skipped) {
            self.next.step(self.timeline.future(), row, skipped);
        }
    }

    /// Whether the known inputs of the step to which the calendar has moved reach the horizon. If
    /// not, it waits until they do, the next step comes, or the key is flushed.
    #[inline(always)]
    fn is_ready(&mut self, row: Row<'_>, skipped: u64) -> bool {
        let Timeline { calendar, known, .. } = &mut *self.timeline;
        if !self.config.known.is_empty() {
            let known = known.get_or_insert_default();
            known.drop_passed(self.config, calendar);
            if !known.covers(self.config, calendar) {
                let Row { time, origin, values } = row;
                known.waiting = Some((Held { time, origin, values: values.to_vec() }, skipped));
                return false;
            }
        }
        true
    }

    /// Gives out the step that waits for known inputs, if there is one.
    #[inline(always)]
    pub(crate) fn stop_waiting(&mut self) {
        if self.timeline.known.is_some() {
            self.give_waiting();
        }
    }

    #[inline(never)]
    fn give_waiting(&mut self) {
        let Timeline { calendar, known, .. } = &mut *self.timeline;
        if let Some((step, skipped)) = known.as_mut().and_then(|known| known.waiting.take()) {
            self.next.step(Future { calendar, known: known.as_deref() }, (&step).into(), skipped);
        }
    }

    fn give(&mut self, closed: Vec<Closed>) {
        let Some(rules) = &self.config.resampling else { return };
        for closed in closed {
            match closed {
                Closed::Step(step) => {
                    self.stop_waiting();
                    self.next.before_step(self.timeline.future(), &step.values);
                    let skipped = self.timeline.calendar.advance_on(rules, step.time);
                    self.offer((&step).into(), skipped);
                }
                Closed::Disproved(step) => {
                    let message = format!(
                        "the time {} lies far beyond the records that came after it; mend the clock that wrote it",
                        step.time
                    );
                    self.next.disprove(&step, (Reason::Time, message));
                }
            }
        }
    }
}

/// Refuses what no key could learn.
#[inline(always)]
pub(crate) fn check<M>(config: &FleetConfig<M>, time: Time, values: &[f64]) -> Result<(), Refusal> {
    let columns = config.layout.columns();
    if values.len() != columns.len() {
        return Err((
            Reason::Malformed,
            format!("there are {} values; give one each for {}", values.len(), columns.join(", ")),
        ));
    }
    if values.iter().any(|value| value.is_infinite()) {
        return Err((
            Reason::Value,
            "a value is infinite; give a finite number, or NaN if it is missing".to_owned(),
        ));
    }
    if !time.magnitude().is_finite() {
        return Err((Reason::Time, format!("the time {time} is not a finite number")));
    }
    Ok(())
}
