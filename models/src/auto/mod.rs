//! The default model: FANCFIS, ePL-KRLS-FSM+, the seasons and the last value, blended by their recent errors.
//!
//! ```text
//!                                  ┌─ seasons ───────┐
//!                                  │     ↓           │
//! value ─ less effects ─ cleaned ──┼─ FANCFIS ───────┼─ blend ─ plus effects ─ forecasts
//!                                  ├─ ePL-KRLS-FSM+ ─┤
//!                                  └─ last value ────┘
//! ```
//!
//! The *effects* are those of events and of known inputs. No member sees them.

mod blend;
mod describe;
mod events;
mod kernel;
mod known;
mod line;
mod members;
mod stages;
mod target;
mod zeros;

use self::blend::{Blend, at_step, mix, mix_far};
use self::kernel::Kernel;
use self::members::{EPL_KRLS, FANCFIS, MEMBERS, SEASONAL, read_members};
use self::target::{Setting, Target};
use self::zeros::Zeros;
use crate::cache::prefetch;
use crate::fancfis::{Guide, StreamFancfis};
use crate::forecaster::STAGES;
use crate::fuzzy::Measure;
use crate::parameters::Parameters;
use crate::sampling::{LONGEST_GAP, Sampling};
use crate::season::{SHORT_FILL, steps_to_fill};
use crate::seasonal::{Clock, Period};
use crate::stored::frozen::Auto1;
use crate::{Context, Description, Model, ModelError, Shape, Vocabulary, stored};

/// The dictionary entries that a target's evolving rules share.
const BUDGET: usize = 72;

#[derive(Clone, Debug)]
pub(crate) struct Auto {
    /// It also keeps each variate's past and detects each target's period, for all the members.
    fancfis: StreamFancfis,
    take_part: [bool; MEMBERS],
    /// The periods that the user gave.
    periods: Vec<Period>,
    horizon: usize,
    /// The steps by which the blends' forecasts fall due.
    steps: u64,
    clock: Clock,
    targets: Vec<Target>,
    /// The members' forecasts, target by target and then member by member.
    paths: Vec<f64>,
    /// The latest values, less their effects.
    adjusted: Vec<f64>,
}

stored! {
    Auto, version 2 {
        fancfis: StreamFancfis, take_part: [bool; MEMBERS], periods: Vec<Period>, horizon: usize,
        steps: u64, clock: Clock, targets: Vec<Target>,
    } scratch { paths, adjusted }
    steps { 1 => Auto::from_first }
}

impl Auto {
    /// Reads `members`, `measure`, `budget` and `period`, and the other parameters of the stream
    /// form of FANCFIS.
    pub(crate) fn read(parameters: &mut Parameters, shape: Shape) -> Result<Auto, ModelError> {
        let take_part = read_members(parameters)?;
        let measure = parameters.choice("measure", Measure::ALL)?.unwrap_or(Measure::Ralescu2);
        let budget = parameters.number("budget", 1..=1024)?.unwrap_or(BUDGET);
        let kernel = take_part[EPL_KRLS].then(|| Kernel::new(measure, budget));
        let periods = Period::read_list(parameters)?;
        let period = periods.iter().filter_map(|period| period.as_steps()).min();
        let fancfis = StreamFancfis::read_with_period(parameters, shape, period)?;
        let targets = vec![Target::new(kernel, vec![Blend::new(take_part)]); shape.targets()];
        Ok(Auto::new(fancfis, take_part, periods, targets))
    }

    fn new(
        fancfis: StreamFancfis,
        take_part: [bool; MEMBERS],
        periods: Vec<Period>,
        targets: Vec<Target>,
    ) -> Auto {
        let (clock, paths, adjusted) = Default::default();
        Auto { fancfis, take_part, periods, horizon: 1, steps: 0, clock, targets, paths, adjusted }
    }

    /// Version 1 had no seasonal member, so one is built from the history. It is built again once
    /// the calendar is known.
    fn from_first(old: Auto1<StreamFancfis, Target>) -> Auto {
        let Auto1 { fancfis, take_part, horizon, clock, mut targets } = old;
        let periods = Vec::from_iter(fancfis.given_period().map(Period::Steps));
        let setting = Setting { clock: &Clock::default(), periods: &periods, horizon };
        for (index, target) in targets.iter_mut().enumerate().take(fancfis.learners()) {
            let cleaned = fancfis.cleaned(index);
            target.zeros = Zeros::of(&cleaned.history.values());
            if !fancfis.is_target_warming(index) {
                target.start_seasons(
                    (cleaned, fancfis.period(index)),
                    setting,
                    &Context::default(),
                );
            }
        }
        Auto { horizon, steps: clock, ..Auto::new(fancfis, take_part, periods, targets) }
    }

    /// Writes each member's forecasts of the next `horizon` steps into `paths`.
    #[inline(always)]
    fn trace(&mut self, horizon: usize, ahead: &Context<'_>) {
        self.paths.resize(self.targets.len() * MEMBERS * horizon, 0.0);
        let is_blended = self.take_part.iter().filter(|part| **part).count() > 1;
        for (index, target) in self.targets.iter_mut().enumerate() {
            let paths = &mut self.paths[index * MEMBERS * horizon..][..MEMBERS * horizon];
            let steps = |member: usize| member * horizon..(member + 1) * horizon;
            paths.fill(self.fancfis.cleaned(index).last_seen);
            if self.fancfis.is_target_warming(index) {
                continue;
            }
            let (paths, seasons) = paths.split_at_mut(SEASONAL * horizon);
            let mut guide = Guide { is_blended, ..Guide::default() };
            if let Some(seasonal) = target.seasonal.as_ref().filter(|_| self.take_part[SEASONAL]) {
                seasonal.forecast(seasons, &self.clock, ahead);
                if target.guide().is_some() {
                    guide =
                        Guide { forecasts: seasons, is_seasonal: seasonal.is_seasonal(), ..guide };
                }
            }
            self.fancfis.forecast_target(index, &mut paths[steps(FANCFIS)], guide);
            if let Some(kernel) = &mut target.kernel {
                kernel.forecast(&mut paths[steps(EPL_KRLS)], guide);
            }
        }
    }

    #[inline(never)]
    fn trace_far(&mut self, horizon: usize, ahead: &Context<'_>) {
        self.trace(horizon, ahead);
    }

    /// Blends the members' forecasts of `horizon` steps, of so many that have been `traced`.
    #[inline(always)]
    fn blend(
        &self,
        (horizon, traced): (usize, usize),
        (forecasts, spreads): (&mut [f64], &mut [f64]),
        context: &Context<'_>,
    ) {
        for (index, target) in self.targets.iter().enumerate() {
            let own = index * horizon..(index + 1) * horizon;
            let (paths, steps) = (
                &self.paths[index * MEMBERS * traced..][..MEMBERS * traced],
                &mut forecasts[own.clone()],
            );
            steps[0] = mix(target.blends[0].weights, at_step(paths, 0));
            if horizon > 1 {
                mix_far(&target.blends, Sampling::new(self.steps, self.horizon), paths, steps);
                target.line.iter().for_each(|line| line.confine(self.steps, steps));
            }
            self.fancfis.anticipate(index, steps);
            target.finish(steps, spreads.get_mut(own).unwrap_or_default(), &self.clock, context);
        }
    }

    /// Each target's seasonal forecasts of the steps that FANCFIS fills of a long `gap`, and of the
    /// next. They are in phase with the end of the gap.
    fn guides_through(&self, gap: u64) -> Vec<Vec<f64>> {
        let path = |(index, target): (usize, &Target)| {
            let seasonal = target.guide().filter(|_| self.take_part[SEASONAL])?;
            let mut path = vec![0.0; steps_to_fill(gap, self.fancfis.period(index)) as usize + 1];
            seasonal.forecast(&mut path, &self.clock, &Context::default());
            Some(path)
        };
        self.targets.iter().enumerate().map(|own| path(own).unwrap_or_default()).collect()
    }

    /// A number of steps that keeps every counted season in step with a `gap`, and fits the clock.
    fn shorten(&self, gap: u64) -> u64 {
        const LONG: u64 = 1 << 40;
        let detected = (0..self.targets.len()).filter_map(|index| self.fancfis.period(index));
        let periods = self.periods.iter().filter_map(|period| period.as_steps()).chain(detected);
        let common =
            periods.fold(1, |common: u64, period| match common.is_multiple_of(period as u64) {
                false if common.saturating_mul(period as u64) < LONG => common * period as u64,
                _ => common,
            });
        if gap < LONG { gap } else { LONG / common * common + gap % common }
    }
}

impl Model for Auto {
    #[inline]
    fn shape(&self) -> Shape {
        self.fancfis.shape()
    }

    fn learn(&mut self, values: &[f64]) {
        self.learn_in(values, Context::default());
    }

    fn learn_in(&mut self, values: &[f64], context: Context<'_>) {
        for stage in 0..STAGES {
            self.learn_stage(stage, values, &context);
        }
    }

    fn has_stages(&self) -> bool {
        true
    }

    #[inline(always)]
    fn learn_stage(&mut self, stage: usize, values: &[f64], context: &Context<'_>) {
        match stage {
            0 => self.begin_step(values, context),
            1 => self.learn_seasons(values),
            2 => self.plan_seasons(context),
            3 => self.fancfis.fit(),
            4 => self.predict_fancfis(context),
            5 => self.learn_kernels(),
            6 => self.learn_blends(),
            _ => self.end_step(context),
        }
    }

    fn forecast(&mut self, forecasts: &mut [f64]) {
        self.forecast_in(forecasts, &mut [], Context::default());
    }

    fn forecast_in(&mut self, forecasts: &mut [f64], spreads: &mut [f64], context: Context<'_>) {
        let targets = self.targets.len();
        if (forecasts.len(), self.paths.len()) == (targets, MEMBERS * targets) {
            return self.blend((1, 1), (forecasts, spreads), &context);
        }
        let horizon = forecasts.len() / targets;
        if horizon == 0 {
            return;
        }
        if self.paths.len() < targets * MEMBERS * horizon {
            self.trace_far(horizon, &context);
        }
        self.blend(
            (horizon, self.paths.len() / (targets * MEMBERS)),
            (forecasts, spreads),
            &context,
        );
    }

    fn skip(&mut self, steps: u64) {
        if steps == 0 {
            return;
        }
        self.steps += steps.min(LONGEST_GAP);
        let ahead = Context::default();
        if steps <= SHORT_FILL {
            for _ in 0..steps {
                self.clock.skip(1);
                self.fancfis.clean(&[]);
                self.learn_seasons(&[]);
                self.plan_seasons(&ahead);
                self.fancfis.fit();
                self.predict_fancfis(&ahead);
            }
        } else {
            let guides = self.guides_through(steps);
            self.clock.skip(self.shorten(steps));
            self.fancfis.skip_guided(steps, &guides);
            for seasonal in self.targets.iter_mut().flat_map(|target| &mut target.seasonal) {
                seasonal.miss(steps);
                seasonal.plan(&self.clock, &ahead);
            }
        }
        for (index, target) in self.targets.iter_mut().enumerate() {
            if let Some(kernel) = &mut target.kernel {
                kernel.follow(self.fancfis.cleaned(index));
            }
            target.line.take_if(|_| steps > SHORT_FILL);
        }
        self.offer(1, &ahead);
    }

    fn set_horizon(&mut self, horizon: usize) {
        self.horizon = horizon.max(1);
        let rungs = self.horizon.ilog2() as usize + 1;
        for target in &mut self.targets {
            target.blends.resize(rungs, Blend::new(self.take_part));
            target.seasonal.iter_mut().for_each(|seasonal| seasonal.set_horizon(self.horizon));
        }
    }

    #[inline]
    fn is_warming(&self) -> bool {
        self.fancfis.is_warming()
    }

    fn rule_count(&self) -> usize {
        let kernels = self.targets.iter().flat_map(|target| &target.kernel);
        let complex = if self.take_part[FANCFIS] { self.fancfis.rule_count() } else { 0 };
        complex + kernels.map(|kernel| kernel.learner.rule_count()).sum::<usize>()
    }

    fn prefetch(&self, depth: usize) {
        if depth == 0 {
            return prefetch(self);
        }
        self.fancfis.prefetch(depth);
        if depth == 1 {
            prefetch(&self.paths[..]);
            return prefetch(&self.targets[..]);
        }
        for Target { kernel, blends, seasonal, .. } in &self.targets {
            seasonal.iter().for_each(|seasonal| seasonal.prefetch(depth - 2));
            kernel.iter().for_each(|kernel| kernel.learner.prefetch(depth - 2));
            if depth == 2 {
                prefetch(&blends[..])
            } else {
                blends.iter().for_each(|blend| blend.pending.prefetch())
            }
        }
    }

    fn history(&self) -> Vec<f64> {
        self.fancfis.history()
    }

    fn describe(&self) -> Description {
        self.describe_in(&Vocabulary::default())
    }

    fn describe_in(&self, words: &Vocabulary) -> Description {
        self.description(words)
    }
}
