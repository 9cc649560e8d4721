//! The stages in which the default model learns a step, in their order.
//!
//! Each is a function of its own, short enough for the processor to keep decoded while
//! [several keys](crate::forecaster::learn_together) pass through it.

use super::Auto;
use super::blend::{Blend, Judging, at_step};
use super::members::{EPL_KRLS, MEMBERS, SEASONAL};
use super::target::Setting;
use crate::Context;
use crate::cleaned::Latest;
use crate::fancfis::Guide;
use crate::pending::Pending;
use crate::sampling::Sampling;

/// The steps between two reviews of how much of their budget the evolving rules may keep.
const REWARD_EVERY: u64 = 128;
/// By this step a model has shed the rules of its youth, and has not yet reached its full size.
const DEFRAGMENT_AT: u64 = 640;
/// The blends learn from the step after a gap of up to this many, or a stream that is mostly gaps
/// would teach them nothing.
const SHORT_GAP: u64 = 16;

impl Auto {
    /// Moves the clock to the step, and adds its `values` to the history, less their effects.
    #[inline(never)]
    pub(super) fn begin_step(&mut self, values: &[f64], context: &Context<'_>) {
        self.steps += 1;
        self.clock.advance(context);
        if context.inputs() == 0 && context.moment(0).is_none_or(|it| it.event().is_none()) {
            return self.fancfis.clean(values);
        }
        values.clone_into(&mut self.adjusted);
        for (index, (target, value)) in self.targets.iter_mut().zip(&mut self.adjusted).enumerate()
        {
            *value = target.adjust(*value, context, &self.clock, self.fancfis.cleaned(index));
        }
        self.fancfis.clean(&self.adjusted);
    }

    /// Teaches the seasonal members the latest step, in which the `raw` values were observed.
    #[inline(never)]
    pub(super) fn learn_seasons(&mut self, raw: &[f64]) {
        let setting = Setting { clock: &self.clock, periods: &self.periods, horizon: self.horizon };
        for (index, target) in self.targets.iter_mut().enumerate() {
            let raw = raw.get(index).copied().unwrap_or(f64::NAN);
            let past = (self.fancfis.cleaned(index), self.fancfis.period(index));
            target.learn_seasons(raw, past, setting);
        }
    }

    /// Has the seasonal members forecast the steps after that of the `context`.
    #[inline(never)]
    pub(super) fn plan_seasons(&mut self, context: &Context<'_>) {
        for seasonal in self.targets.iter_mut().filter_map(|target| target.seasonal.as_mut()) {
            seasonal.plan(&self.clock, &context.next());
        }
    }

    /// Has FANCFIS, once it is fitted, predict the step after that of the `context`. A target that it
    /// has just analysed gets its seasonal member.
    #[inline(never)]
    pub(super) fn predict_fancfis(&mut self, context: &Context<'_>) {
        let fancfis = &mut self.fancfis;
        for (index, target) in self.targets.iter_mut().enumerate() {
            let seasonal = target.guide().filter(|_| self.take_part[SEASONAL]);
            let (next, is_seasonal) =
                (seasonal.map(|it| it.next()), seasonal.is_some_and(|it| it.is_seasonal()));
            let guide = Guide { forecasts: next.as_slice(), is_seasonal, ..Guide::default() };
            fancfis.predict_next(index, guide);
            if target.seasonal.is_none() && !fancfis.is_target_warming(index) {
                let (clock, periods, horizon) = (&self.clock, &self.periods[..], self.horizon);
                let past = (fancfis.cleaned(index), fancfis.period(index));
                target.start_seasons(past, Setting { clock, periods, horizon }, &context.next());
            }
        }
    }

    /// Teaches ePL-KRLS-FSM+ the latest step.
    #[inline(never)]
    pub(super) fn learn_kernels(&mut self) {
        for (index, target) in self.targets.iter_mut().enumerate() {
            let Some(kernel) = &mut target.kernel else { continue };
            kernel.learn(self.fancfis.cleaned(index), self.steps);
            if self.steps.is_multiple_of(REWARD_EVERY) {
                kernel.reward(target.blends[0].weights[EPL_KRLS]);
            }
        }
    }

    /// Teaches the lines and the blends the step that the members have learned.
    #[inline(never)]
    pub(super) fn learn_blends(&mut self) {
        let sampling = Sampling::new(self.steps, self.horizon);
        for (index, target) in self.targets.iter_mut().enumerate() {
            let cleaned = self.fancfis.cleaned(index);
            target.follow_line(cleaned, self.steps);
            let judging = Judging {
                take_part: self.take_part,
                seeks_mean: target.zeros.is_intermittent(),
                has_season: target
                    .seasonal
                    .as_ref()
                    .is_some_and(|it| it.is_seasonal() && it.is_established()),
            };
            for (rung, blend) in target.blends.iter_mut().enumerate() {
                match cleaned.latest {
                    Latest::Observed | Latest::Resumed => {
                        blend.learn(sampling, cleaned.last, 1 << rung, judging)
                    }
                    Latest::StandIn => {}
                    // No member could have foreseen it, and their shared error would blur the rest.
                    Latest::Shifted => blend.pending = Pending::new(),
                    Latest::Restarted => *blend = Blend::new(self.take_part),
                }
            }
        }
    }

    /// Has the members forecast the steps that the `context` wants.
    #[inline(never)]
    pub(super) fn end_step(&mut self, context: &Context<'_>) {
        self.offer(context.wanted().unwrap_or(self.horizon), &context.next());
        if self.steps == DEFRAGMENT_AT {
            self.defragment();
        }
    }

    /// Traces the steps that are `wanted`, and gives each blend that samples this origin the members'
    /// forecasts of its step.
    #[inline(always)]
    pub(super) fn offer(&mut self, wanted: usize, ahead: &Context<'_>) {
        let reach = Sampling::new(self.steps, self.horizon).reach;
        let (steps, rungs) = (wanted.max(reach), reach.ilog2() as usize + 1);
        // A count that is known removes every loop.
        if steps == 1 {
            self.trace(1, ahead)
        } else {
            self.trace_far(steps, ahead)
        }
        for (index, target) in self.targets.iter_mut().enumerate() {
            let paths = &self.paths[index * MEMBERS * steps..][..MEMBERS * steps];
            let missing = u64::from(self.fancfis.cleaned(index).missing);
            if missing <= SHORT_GAP && !self.fancfis.is_target_warming(index) {
                for (rung, blend) in target.blends.iter_mut().enumerate().take(rungs) {
                    blend.pending.keep(self.steps, 1 << rung, at_step(paths, (1 << rung) - 1));
                }
            }
        }
    }

    /// Copies the model to fresh memory. Keys that start together drop rules together, which leaves
    /// holes that no new key fills, and an allocator can put only an empty page to another use.
    #[cold]
    fn defragment(&mut self) {
        *self = self.clone();
    }
}
