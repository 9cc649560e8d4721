//! Forecasts beyond the next step.
//!
//! The rules forecast each step from those before it, so a small bias in them adds up. The further
//! the step and the larger their errors, the more their path gives way to a plain one: the mean of
//! the last few seasons, or the level reached, and the trend.

use super::recursion::Recursion;
use super::{Guide, LEAST_ERROR, Learner, Settings};
use crate::cleaned::CleanedHistory;
use crate::extremes::Extremes;
use crate::long_history::LongHistory;
use crate::scratch::with_numbers;

/// The step at which the rules have half the say, if they are no better than the last value.
const REACH: f64 = 32.0;
/// A seasonal guide is better than the plain path, so the rules give way to it this many times sooner.
const GUIDED_PACE: f64 = 4.0;
/// With less of a say than this, the rules are no longer run.
const LEAST_CREDENCE: f64 = 0.1;
/// The seasons that the plain path is the mean of.
const CYCLES: usize = 4;

impl Learner {
    /// Forecasts `steps`.
    #[inline(always)]
    pub(in crate::fancfis) fn forecast(
        &self,
        settings: &Settings,
        histories: &[CleanedHistory],
        steps: &mut [f64],
        guide: Guide<'_>,
    ) {
        steps.fill(self.next());
        if steps.len() > 1 && !self.is_warming() {
            let room = Recursion::room(self, settings, steps.len());
            with_numbers(room, |path| self.forecast_far(settings, histories, (steps, path), guide));
        }
    }

    #[inline(never)]
    fn forecast_far(
        &self,
        settings: &Settings,
        histories: &[CleanedHistory],
        (steps, path): (&mut [f64], &mut [f64]),
        guide: Guide<'_>,
    ) {
        let history = &histories[self.target].history;
        // A guide that has found no season overrules the rules' own.
        let period = self.period().filter(|it| *it <= history.len() && guide.forecasts.is_empty());
        let pace = if guide.is_seasonal { GUIDED_PACE } else { 1.0 };
        let seasonal = |ahead: usize| {
            guide.path(ahead).or_else(|| Some(self.usual_value(history, period?, ahead)))
        };
        let useful = guide.useful_steps(self.error);
        let mut recursion = Recursion::new(self, settings, histories, path);
        let (mut ruled, mut ahead) = (steps[0], 1);
        while ahead < steps.len().min(useful) {
            let (before, credence) =
                (steps[ahead - 1], self.credence(pace * f64::from(ahead as u32)));
            if credence == 0.0 {
                break;
            }
            let change = recursion.change_after(ruled, ahead, guide.forecasts.get(ahead).copied());
            ruled += change;
            let (plain, own) =
                seasonal(ahead).map_or((before + self.trend, before + change), |it| (it, ruled));
            let value = plain + credence * (own - plain);
            steps[ahead] = if value.is_finite() { value } else { before };
            ahead += 1;
        }

        // From there on, the rules' path runs beside the plain one.
        let (reached, rest) = (steps[ahead - 1], &mut steps[ahead..]);
        let finite = |value: f64| if value.is_finite() { value } else { reached };
        let Some(offset) = seasonal(ahead - 1).map(|plain| ruled - plain) else {
            let rise = |more: i32| finite(reached + self.trend * f64::from(more));
            return rest.iter_mut().zip(1..).for_each(|(step, more)| *step = rise(more));
        };
        match guide.forecasts.get(ahead..ahead + rest.len()).filter(|_| guide.is_seasonal) {
            Some(plain) => rest.copy_from_slice(plain),
            None => rest
                .iter_mut()
                .zip(ahead..)
                .for_each(|(it, at)| *it = seasonal(at).unwrap_or(reached)),
        }
        if self.credence(pace * f64::from(ahead as i32)) == 0.0 {
            return rest.iter_mut().for_each(|step| *step = finite(*step));
        }
        for (index, step) in rest.iter_mut().enumerate() {
            let credence = self.credence(pace * f64::from((ahead + index) as i32));
            *step = finite(*step + credence * offset);
        }
    }

    /// Does the same for the next step during a gap, where each forecast stands in for a value. The
    /// rules then read their own output, so their say fades twice as fast.
    #[cold]
    pub(super) fn temper(&mut self, cleaned: &CleanedHistory, guide: Guide<'_>) {
        let history = &cleaned.history;
        let plain = match (guide.path(0), self.period().filter(|period| *period <= history.len())) {
            (Some(guide), _) => (guide - self.anchor) * self.gain,
            (None, Some(period)) => {
                (self.usual_value(history, period, 0) - self.anchor) * self.gain
            }
            (None, None) => self.trend * self.gain,
        };
        let change =
            plain + self.credence(2.0 * f64::from(cleaned.missing)) * (self.change - plain);
        self.change = if change.is_finite() { change } else { 0.0 };
    }

    /// The rules' say in a step that lies `ahead` of the one after the last value.
    #[inline]
    fn credence(&self, ahead: f64) -> f64 {
        let credence = (1.0 + ((self.error - LEAST_ERROR) / REACH * ahead).powi(2)).recip();
        ((credence - LEAST_CREDENCE) * (1.0 - LEAST_CREDENCE).recip()).at_least(0.0)
    }

    /// The mean of the last few values at the phase of a step, moved along the trend to that step.
    fn usual_value(&self, history: &LongHistory, period: usize, ahead: usize) -> f64 {
        let (phase, cycles) = (ahead % period, (history.len() / period).min(CYCLES));
        let at = |cycle: usize| history.back(cycle * period - phase - 1);
        let latest = at(1);
        let departure: f64 = (2..=cycles).map(|cycle| at(cycle) - latest).sum();
        let age = (ahead - phase) as f64 + 0.5 * ((cycles + 1) * period) as f64;
        latest + departure / cycles as f64 + self.trend * age
    }
}
