//! What the default model keeps for one target, beside FANCFIS.

use super::blend::Blend;
use super::events::Events;
use super::kernel::Kernel;
use super::known::Known;
use super::line::{Evidence, Line};
use super::members::{FANCFIS, SEASONAL};
use super::zeros::Zeros;
use crate::cleaned::{CleanedHistory, Latest};
use crate::seasonal::{Clock, Past, Period, Place, Seasonal};
use crate::stored::frozen::{Target1, Target2};
use crate::window::Range;
use crate::{Context, stored};

#[derive(Clone, Debug)]
pub(super) struct Target {
    pub(super) kernel: Option<Kernel>,
    /// The blend at index `i` learns from step `2^i`, and serves up to the next power of two.
    pub(super) blends: Vec<Blend>,
    /// Built from the history once the target has warmed up.
    pub(super) seasonal: Option<Box<Seasonal>>,
    pub(super) zeros: Zeros,
    pub(super) events: Events,
    pub(super) known: Option<Box<Known>>,
    /// The straight line that the history follows, if it does.
    pub(super) line: Option<Box<Line>>,
}

stored! {
    Target, version 3 {
        kernel: Option<Kernel>, blends: Vec<Blend>, seasonal: Option<Box<Seasonal>>, zeros: Zeros,
        events: Events, known: Option<Box<Known>>, line: Option<Box<Line>>,
    }
    steps { 1 => |old: Target1<Kernel, Blend>| Target::new(old.kernel, old.blends), 2 => from_2 }
}

fn from_2(old: Target2<Kernel, Blend, Box<Seasonal>, Zeros, Events, Box<Known>>) -> Target {
    let Target2 { kernel, blends, seasonal, zeros, events, known } = old;
    Target { kernel, blends, seasonal, zeros, events, known, line: None }
}

/// What all targets share when they learn a step.
#[derive(Clone, Copy)]
pub(super) struct Setting<'a> {
    pub(super) clock: &'a Clock,
    pub(super) periods: &'a [Period],
    pub(super) horizon: usize,
}

impl Target {
    pub(super) fn new(kernel: Option<Kernel>, blends: Vec<Blend>) -> Target {
        let (zeros, events) = Default::default();
        Target { kernel, blends, seasonal: None, zeros, events, known: None, line: None }
    }

    /// The seasonal member, unless FANCFIS is far better. It would then learn to cancel the seasonal
    /// forecast of the next step, which it cannot do for those beyond.
    #[inline]
    pub(super) fn guide(&self) -> Option<&Seasonal> {
        let losses = self.blends.first()?.losses;
        self.seasonal.as_deref().filter(|_| losses[SEASONAL] <= 2.5 * losses[FANCFIS])
    }

    /// What its event adds to a `step` of the `context`, at this `place`.
    #[inline]
    fn event_effect(&self, context: &Context<'_>, step: usize, place: Place) -> f64 {
        match (context.moment(step).and_then(|moment| moment.event()), &self.seasonal) {
            (Some(event), Some(seasonal)) => {
                self.events.effect(event, seasonal, place, self.zeros.floor())
            }
            _ => 0.0,
        }
    }

    /// Learns what the first step of the `context` adds to its `value`, and returns the rest.
    pub(super) fn adjust(
        &mut self,
        value: f64,
        context: &Context<'_>,
        clock: &Clock,
        cleaned: &CleanedHistory,
    ) -> f64 {
        let Some(seasonal) = self.seasonal.as_deref().filter(|_| value.is_finite()) else {
            return value;
        };
        let place = clock.now();
        if self.known.as_ref().map_or(0, |known| known.inputs()) != context.inputs() {
            let width = Range::of(&cleaned.history.values()).width();
            let scale =
                (cleaned.last, if width > 0.0 { width } else { cleaned.last.abs().max(1.0) });
            self.known = (context.inputs() > 0).then(|| Known::new(context.inputs(), scale).into());
        }
        let mut of_inputs = [0.0];
        self.known.iter().for_each(|known| known.add(&mut of_inputs, context, |_| place));
        let [of_inputs] = of_inputs;
        if let Some(event) = context.moment(0).and_then(|moment| moment.event()) {
            let steps_a_day = clock.step().map_or(1.0, |step| (86_400.0 / step).max(1.0));
            let at = (seasonal, place, self.zeros.floor());
            self.events.learn(event, at, value - of_inputs, steps_a_day);
        }
        let (of_event, season) = (self.event_effect(context, 0, place), seasonal.for_inputs());
        if let Some(known) = &mut self.known {
            known.learn(value - of_event, context, clock, season);
        }
        value - of_event - of_inputs
    }

    /// Teaches the seasonal member the latest step of the `cleaned` history, in which `raw` was
    /// observed. It must then plan the steps ahead.
    #[inline]
    pub(super) fn learn_seasons(
        &mut self,
        raw: f64,
        (cleaned, detected): (&CleanedHistory, Option<usize>),
        setting: Setting<'_>,
    ) {
        let Setting { clock, periods, horizon } = setting;
        let (value, seeks_mean) = (cleaned.last, self.zeros.is_intermittent());
        if cleaned.latest == Latest::Restarted {
            (self.seasonal, self.known) = (None, None);
        }
        let mut phase = None;
        if let Some(seasonal) = &mut self.seasonal {
            let history = &cleaned.history;
            let past = Past { history, clock, given: periods, detected, horizon, seeks_mean };
            if cleaned.latest == Latest::Shifted {
                seasonal.shift(value - seasonal.next());
            }
            let bin = if cleaned.latest == Latest::StandIn {
                seasonal.miss(1);
                seasonal.bin(clock.now())
            } else {
                seasonal.follow(past)
            };
            phase = bin.map(|bin| (bin, seasonal.bins()));
        }
        if raw.is_finite() {
            self.zeros.observe(raw, cleaned.history.recent(), phase);
        }
    }

    /// Drops its line if the latest step of the `cleaned` history, the one at `clock`, has left it, and
    /// now and then fits one afresh.
    #[inline]
    pub(super) fn follow_line(&mut self, cleaned: &CleanedHistory, clock: u64) {
        if Line::is_due(clock) || self.line.is_some() && cleaned.latest == Latest::Shifted {
            self.fit_line(&cleaned.history.values(), clock);
        }
        self.line.take_if(|line| !line.holds(clock, cleaned.last));
    }

    #[inline(never)]
    fn fit_line(&mut self, values: &[f64], clock: u64) {
        let in_use = self.line.take().is_some();
        let Some(seasonal) = self.seasonal.as_ref().filter(|_| !self.zeros.is_intermittent())
        else {
            return;
        };
        let (period, is_seasonal) = (seasonal.cycle().round() as usize, seasonal.is_seasonal());
        // The standard deviation of Gaussian errors is 1.25 times their mean size.
        let noise = 1.25 * self.blends[0].losses.into_iter().fold(f64::MAX, f64::min);
        let evidence =
            Evidence { values, clock, period, is_seasonal, trend: seasonal.trend(), noise };
        self.line = Line::fit(evidence, in_use).map(Box::new);
    }

    /// Builds the seasonal member from the `cleaned` history.
    #[cold]
    pub(super) fn start_seasons(
        &mut self,
        (cleaned, detected): (&CleanedHistory, Option<usize>),
        Setting { clock, periods, horizon }: Setting<'_>,
        ahead: &Context<'_>,
    ) {
        let (history, seeks_mean) = (&cleaned.history, self.zeros.is_intermittent());
        let mut seasonal =
            Seasonal::new(Past { history, clock, given: periods, detected, horizon, seeks_mean });
        seasonal.plan(clock, ahead);
        self.seasonal = Some(seasonal.into());
    }

    /// Finishes the members' blended forecasts of the `steps` of a `context`: adds the effects, and
    /// holds them at zero where the series is. Writes as many `spreads` as there are.
    #[inline(always)]
    pub(super) fn finish(
        &self,
        steps: &mut [f64],
        spreads: &mut [f64],
        clock: &Clock,
        context: &Context<'_>,
    ) {
        let Some(seasonal) = &self.seasonal else { return };
        if let Some(known) = &self.known {
            known.add(steps, context, |step| clock.ahead(context, step + 1));
        }
        if let Some((next, far)) = spreads.split_first_mut() {
            *next = seasonal.spread(clock.ahead(context, 1), 1);
            if !far.is_empty() {
                seasonal.far_spreads(far, clock, context);
            }
        }
        let floor = self.zeros.floor();
        for (step, (forecast, moment)) in steps.iter_mut().zip(context.moments()).enumerate() {
            if moment.event().is_some() {
                *forecast += self.event_effect(context, step, clock.ahead(context, step + 1));
            }
        }
        steps.iter_mut().for_each(|forecast| *forecast = forecast.clamp(floor, f64::MAX));
        if self.zeros.has_rests() {
            for (step, forecast) in steps.iter_mut().enumerate() {
                let bin = seasonal.bin(clock.ahead(context, step + 1));
                if bin.is_some_and(|bin| self.zeros.is_resting(bin)) {
                    *forecast = 0.0;
                    spreads.get_mut(step).into_iter().for_each(|spread| *spread = 0.0);
                }
            }
        }
    }
}
