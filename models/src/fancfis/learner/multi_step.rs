//! Forecasts beyond the next step.
//!
//! The rules forecast each step from those before it, so a small bias in them adds up. The further
//! the step and the larger their errors, the more their path gives way to a plain one: the mean of
//! the last few seasons, or the level reached, and the trend.

use super::{GUIDE, Guide, LEAST_ERROR, LEVEL_TERMS, Learner, Settings};
use crate::cleaned::CleanedHistory;
use crate::extremes::Extremes;

/// The step at which the rules have half the say, if they are no better than the last value.
const REACH: f64 = 32.0;
/// A seasonal guide is better than the plain path, so the rules give way to it this many times sooner.
const GUIDED_PACE: f64 = 4.0;
/// With less of a say than this, the rules are no longer run.
const LEAST_CREDENCE: f64 = 0.1;
/// The seasons that the plain path is the mean of.
const CYCLES: usize = 4;

impl Learner {
    /// Forecasts `steps`. The `path` is scratch space.
    pub(in crate::fancfis) fn forecast(
        &mut self,
        settings: &Settings,
        histories: &[CleanedHistory],
        steps: &mut [f64],
        guide: Guide<'_>,
        path: &mut Vec<f64>,
    ) {
        steps.fill(self.next());
        if steps.len() <= 1 || self.is_warming() {
            return;
        }
        let cleaned = &histories[self.target];
        let (values, mut levels) = (cleaned.history.values(), cleaned.levels);
        let span = self.rules.as_ref().map_or(0, |rules| rules.embedding.span());
        let reach = span.max(settings.lags).max(self.period().unwrap_or(0)) + 1;
        path.clear();
        path.extend_from_slice(&values[values.len().saturating_sub(reach)..]);
        let period = self.period().filter(|period| *period <= values.len());
        let (mut ruled, term) = (steps[0], LEVEL_TERMS + settings.lags + GUIDE);
        let first_lead = self.rls.regressor_mut()[term];
        let pace = if guide.is_seasonal { GUIDED_PACE } else { 1.0 };
        for ahead in 1..steps.len() {
            let credence = self.credence(pace * ahead as f64);
            let mut change = 0.0;
            if credence > 0.0 {
                path.push(ruled);
                levels.advance(ruled, self.unit);
                let lead =
                    guide.forecasts.get(ahead).map(|next| ((next - ruled) * self.gain).within(1e6));
                change = self.unit * self.predict(settings, histories, (path, levels), ahead, lead);
                ruled += change;
            }
            let before = steps[ahead - 1];
            let (plain, own) = match (guide.path(ahead), period) {
                (Some(guide), _) => (guide, ruled),
                (None, Some(period)) => (self.usual_value(values, period, ahead), ruled),
                (None, None) => (before + self.trend, before + change),
            };
            let value = plain + credence * (own - plain);
            steps[ahead] = if value.is_finite() { value } else { before };
        }
        // The next update needs the regressor of the first step.
        self.predict(settings, histories, (values, cleaned.levels), 0, Some(first_lead));
    }

    /// Does the same for the next step during a gap, where each forecast stands in for a value. The
    /// rules then read their own output, so their say fades twice as fast.
    #[cold]
    pub(super) fn temper(&mut self, cleaned: &CleanedHistory, guide: Guide<'_>) {
        let values = cleaned.history.values();
        let plain = match (guide.path(0), self.period().filter(|period| *period <= values.len())) {
            (Some(guide), _) => (guide - self.anchor) * self.gain,
            (None, Some(period)) => (self.usual_value(values, period, 0) - self.anchor) * self.gain,
            (None, None) => self.trend * self.gain,
        };
        let change =
            plain + self.credence(2.0 * f64::from(cleaned.missing)) * (self.change - plain);
        self.change = if change.is_finite() { change } else { 0.0 };
    }

    /// The rules' say in a step that lies `ahead` of the one after the last value.
    fn credence(&self, ahead: f64) -> f64 {
        let credence = (1.0 + ((self.error - LEAST_ERROR) / REACH * ahead).powi(2)).recip();
        ((credence - LEAST_CREDENCE) / (1.0 - LEAST_CREDENCE)).max(0.0)
    }

    /// The mean of the last few `values` at the phase of a step, moved along the trend to that step.
    fn usual_value(&self, values: &[f64], period: usize, ahead: usize) -> f64 {
        let (phase, cycles) = (ahead % period, (values.len() / period).min(CYCLES));
        let at = |cycle: usize| values[values.len() + phase - cycle * period];
        let departure: f64 = (2..=cycles).map(|cycle| at(cycle) - at(1)).sum();
        let age = (ahead - phase) as f64 + 0.5 * ((cycles + 1) * period) as f64;
        at(1) + departure / cycles as f64 + self.trend * age
    }
}
