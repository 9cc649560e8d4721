//! Runs a rule base on its own forecasts.
//!
//! It works out what [`Learner::predict`] does, but writes no regressor, as no far step is learned
//! from. Terms are in the units of the series.

use super::{
    FAR, GUIDE, INPUT_TERMS, LEVEL_TERMS, Learner, RULE_TERMS, Settings, input_terms, others,
};
use crate::cleaned::{CleanedHistory, Levels};
use crate::extremes::Extremes;
use crate::fancfis::profile::{self, Profile};

/// The lags among the terms that every rule has its own weights for.
const NEAR_LAGS: usize = RULE_TERMS - LEVEL_TERMS;

pub(super) struct Recursion<'a> {
    learner: &'a Learner,
    histories: &'a [CleanedHistory],
    cleaned: &'a CleanedHistory,
    /// The weights, in the order of the regressor. The first are padded with zeros.
    first: [f64; RULE_TERMS],
    far_lags: &'a [f64],
    season: [f64; profile::TERMS],
    inputs: &'a [[f64; INPUT_TERMS]],
    departures: &'a [[f64; RULE_TERMS]],
    /// The latest values and then the forecasts, up to the `end`.
    path: &'a mut [f64],
    end: usize,
    /// The last values of the path, newest first.
    near: [f64; NEAR_LAGS],
    levels: Levels,
    /// The phase of the last value of the path, and the value a season before the next.
    phase: usize,
    echo: f64,
}

impl<'a> Recursion<'a> {
    /// The length of the path that so many `steps` need.
    pub(super) fn room(learner: &Learner, settings: &Settings, steps: usize) -> usize {
        learner.reach(settings) + steps
    }

    #[inline(always)]
    pub(super) fn new(
        learner: &'a Learner,
        settings: &Settings,
        histories: &'a [CleanedHistory],
        path: &'a mut [f64],
    ) -> Recursion<'a> {
        let cleaned = &histories[learner.target];
        let (history, end) = (&cleaned.history, learner.reach(settings).min(cleaned.history.len()));
        match history.recent().len().checked_sub(end) {
            Some(start) => path[..end].copy_from_slice(&history.recent()[start..]),
            None => path[..end].copy_from_slice(&history.last(end)),
        }
        let (past, rest) = learner.rls.weights().split_at(LEVEL_TERMS + settings.lags);
        let (season, rest) = rest.split_at(profile::TERMS);
        let (inputs, departures) = rest.split_at(INPUT_TERMS * (histories.len() - 1));
        let period = learner.period().unwrap_or(1);
        Recursion {
            learner,
            histories,
            cleaned,
            first: std::array::from_fn(|term| past.get(term).copied().unwrap_or(0.0)),
            far_lags: past.get(RULE_TERMS..).unwrap_or_default(),
            season: std::array::from_fn(|term| season[term]),
            inputs: inputs.as_chunks().0,
            departures: departures.as_chunks().0,
            path,
            end,
            near: std::array::from_fn(|lag| history.back(lag)),
            levels: cleaned.levels,
            phase: learner.profile.as_ref().map_or(0, Profile::phase),
            echo: history.back(period - 1),
        }
    }

    /// Takes the forecast of the step that lies `ahead` of the latest value, and returns the change
    /// to the one after, for which a guide may have a forecast. Steps must come in turn, from 1.
    #[inline(always)]
    pub(super) fn change_after(&mut self, last: f64, ahead: usize, guide: Option<f64>) -> f64 {
        let (learner, unit) = (self.learner, self.learner.unit);
        self.levels.advance(last, unit);
        self.path[self.end] = last;
        self.end += 1;
        let (path, [a, b, c, d]) = (&self.path[..self.end], self.near);
        self.near = [last, a, b, c];

        let Levels { fast, slow, median } = self.levels;
        let [median, fast, slow] = [median - last, fast - last, FAR * (slow - last)];
        let terms = [unit, median, fast, slow, a - last, b - last, c - last, d - last];
        let mut change = weigh(&self.first, &terms);
        for (weight, value) in self.far_lags.iter().zip(path.iter().rev().skip(NEAR_LAGS + 1)) {
            change += weight * (value - last);
        }

        let mut season = [0.0; profile::TERMS];
        if let Some(profile) = &learner.profile {
            let lag = profile.period() - 1;
            let echo = match lag.checked_sub(ahead) {
                Some(lag) => self.cleaned.history.back(lag),
                None => path[path.len() - 1 - lag],
            };
            self.phase = profile.after(self.phase);
            season = profile.terms(self.phase, last, [echo, self.echo]);
            self.echo = echo;
        }
        if let Some(guide) = guide {
            season[GUIDE] = (guide - last).within(1e6 * unit);
        }
        let ([v, w, x, y, z], [p, q, r, s, t]) = (self.season, season);
        change += (v * p + w * q + y * s) + (x * r + z * t);

        if !self.inputs.is_empty() {
            change += unit * self.of_inputs(ahead);
        }
        let range = self.cleaned.range();
        if let Some(rules) = &learner.rules {
            for (weights, emphasis) in self.departures.iter().zip(rules.emphases(path, range)) {
                change += emphasis * weigh(weights, &terms);
            }
        }
        let [fall, rise] = learner.room_to_move(range, last, ahead);
        if !change.is_finite() {
            std::hint::cold_path();
            return 0.0;
        }
        (change * learner.belief()).at_least(fall).at_most(rise)
    }

    /// What the other variates add, in usual changes.
    #[inline(always)]
    fn of_inputs(&self, ahead: usize) -> f64 {
        let variates = others(self.learner.target, self.histories.len());
        let parts = self.inputs.iter().zip(variates).map(|(weights, variate)| {
            let terms = input_terms(&self.histories[variate], self.learner.leads[variate], ahead);
            weights.iter().zip(terms).map(|(weight, term)| weight * term).sum::<f64>()
        });
        parts.sum()
    }
}

#[inline(always)]
fn weigh(weights: &[f64; RULE_TERMS], terms: &[f64; RULE_TERMS]) -> f64 {
    let pair = |at: usize| weights[at] * terms[at] + weights[at + 4] * terms[at + 4];
    (pair(0) + pair(2)) + (pair(1) + pair(3))
}
