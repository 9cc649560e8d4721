//! The stream form's rule base for one target.
//!
//! It predicts the change from the last value, in units of the usual change, so with zero weights
//! it repeats the last value. Its regressor is laid out as follows.
//!
//! | Terms | Meaning |
//! | --- | --- |
//! | 4 | 1, and the distances from the last value to its three running levels |
//! | `lags` | The distances from the last value to earlier ones |
//! | 5 | The season, or zeros. In `auto`, one is the way to the seasonal member's forecast |
//! | 3 for each other variate | Its last change, its change at its lead, its distance from its level |
//! | 8 for each rule but the first | The first eight terms again, times the rule's emphasis |

mod describe;
mod multi_step;
mod recursion;

use super::Guide;
use super::profile::{self, FAR, Profile};
use super::rules::Rules;
use super::settings::{LAGS, SETS, Settings};
use crate::cleaned::{CleanedHistory, Latest, back};
use crate::extremes::Extremes;
use crate::linear::FactoredRls;
use crate::long_history::BLOCK;
use crate::season::{Schedule, find_period, standard_changes, trend};
use crate::stored;
use crate::window::Range;

const LEVEL_TERMS: usize = 4;
/// The season's term that a guide takes the place of.
const GUIDE: usize = 2;
const INPUT_TERMS: usize = 3;
const RULE_TERMS: usize = 8;
/// The terms of one variate, under the default settings.
const USUAL_SIZE: usize = count_terms(LAGS, SETS, 1);
/// The furthest that another variate is found to lead the target by.
const LONGEST_LEAD: usize = 24;
/// The terms of other variates are scaled by this, which firms their prior.
const INPUT: f64 = 0.5;
/// Errors below this share of the usual one all have the same weight.
const SMALL_ERROR: f64 = 0.7;
/// The least that the usual error is taken to be, in usual changes.
const LEAST_ERROR: f64 = 0.05;

#[derive(Clone, Debug)]
pub(super) struct Learner {
    target: usize,
    rls: FactoredRls,
    schedule: Schedule,
    rules: Option<Rules>,
    /// The number of observations from which the rules are next induced.
    next_induction: u64,
    profile: Option<Profile>,
    /// The steady change in a step, as of the last analysis.
    trend: f64,
    /// For each variate, the age of the change that best foretells the target's.
    leads: Box<[usize]>,
    /// The last value and the usual change, as they were when the regressor was written.
    anchor: f64,
    unit: f64,
    /// The inverse of the unit.
    gain: f64,
    /// The rule base's output for the regressor, in that unit, and as much of it as is believed.
    output: f64,
    change: f64,
    /// By how much the output's error has lately been below that of the last value.
    advantage: f64,
    /// The recent mean absolute error, in the same terms.
    error: f64,
}

stored! {
    Learner, version 1 {
        target: usize, rls: FactoredRls, schedule: Schedule, rules: Option<Rules>,
        next_induction: u64, profile: Option<Profile>, trend: f64, leads: Box<[usize]>, anchor: f64,
        unit: f64, gain: f64, output: f64, change: f64, advantage: f64, error: f64,
    }
}

impl Learner {
    /// The number of weights for each target.
    pub(super) fn size(settings: &Settings, variates: usize) -> usize {
        count_terms(settings.lags, settings.sets, variates)
    }

    pub(super) fn new(settings: &Settings, variates: usize, target: usize) -> Learner {
        let size = Learner::size(settings, variates);
        Learner {
            target,
            rls: FactoredRls::new(size, settings.ridge, settings.forgetting),
            schedule: Schedule::new(settings.window),
            rules: None,
            next_induction: 0,
            profile: None,
            trend: 0.0,
            leads: vec![1; variates].into(),
            anchor: f64::NAN,
            unit: 1.0,
            gain: 1.0,
            change: 0.0,
            output: 0.0,
            advantage: 0.0,
            error: 1.0,
        }
    }

    #[inline]
    pub(super) fn is_warming(&self) -> bool {
        self.rules.is_none()
    }

    pub(super) fn period(&self) -> Option<usize> {
        self.profile.as_ref().map(Profile::period)
    }

    /// Whether the rules have lately been clearly better than the last value.
    pub(super) fn has_skill(&self) -> bool {
        self.advantage > 0.1 * self.error
    }

    /// Starts to fetch what learning a step reads.
    pub(super) fn prefetch(&self, histories: &[CleanedHistory]) {
        histories[self.target].history.prefetch(self.period().unwrap_or(0));
        self.profile.iter().for_each(Profile::prefetch);
        self.rules.iter().for_each(Rules::prefetch);
        self.rls.prefetch();
    }

    /// The forecast of the next step.
    #[inline]
    pub(super) fn next(&self) -> f64 {
        if self.is_warming() { self.anchor } else { self.anchor + self.unit * self.change }
    }

    /// Learns the latest step of the `histories`. It must then [predict](Self::predict_next) the next.
    #[inline(always)]
    pub(super) fn fit(&mut self, settings: &Settings, histories: &[CleanedHistory]) {
        let cleaned = &histories[self.target];
        let (last, unit, gain) = (cleaned.last, cleaned.unit, cleaned.unit.recip());
        if last.is_nan() {
            return;
        }
        if cleaned.latest == Latest::Restarted {
            *self = Learner::new(settings, histories.len(), self.target);
        }
        let change = (cleaned.latest == Latest::Observed).then_some(last - self.anchor);
        if let Some(change) = change {
            let error = (change * self.gain - self.output).clamp(-1e6, 1e6);
            let size = error.abs();
            let gained = ((change * self.gain).abs() - size).clamp(-10.0, 10.0);
            // A flat stretch says little, so it can lower the advantage but does not fade it.
            let fading = if change == 0.0 { 0.0 } else { self.advantage };
            self.advantage = (self.advantage + 0.01 * (gained - fading)).at_least(-1.0);
            // Weighting by the inverse of the error makes this a fit of least absolute errors.
            // The ridge counts for less as the errors shrink, so clean series are fitted closely.
            let doubt = self.error * size.at_least(SMALL_ERROR * self.error);
            self.rls.update(error, doubt);
            self.error += 0.015 * (size.at_most(5.0) - self.error);
            self.error = self.error.at_least(LEAST_ERROR);
        }
        if let Some(profile) = &mut self.profile {
            profile.advance(change, unit);
        }
        if cleaned.latest != Latest::StandIn && self.schedule.tick(cleaned.history.recent()) {
            self.analyse(settings, histories);
        }
        (self.anchor, self.unit, self.gain) = (last, unit, gain);
    }

    /// Predicts the step after the one that it has been fitted to.
    #[inline(always)]
    pub(super) fn predict_next(
        &mut self,
        settings: &Settings,
        histories: &[CleanedHistory],
        guide: Guide<'_>,
    ) {
        let cleaned = &histories[self.target];
        let (last, gain) = (cleaned.last, self.gain);
        if last.is_nan() {
            return;
        }
        let lead = guide.forecasts.first().map(|guide| ((guide - last) * gain).within(1e6));
        let (recent, decoded);
        if self.reach(settings) <= BLOCK {
            recent = cleaned.history.recent();
        } else {
            decoded = cleaned.history.last(self.reach(settings));
            recent = &decoded;
        }
        let sizes = (settings.lags, self.rls.regressor_mut().len());
        self.change = match histories {
            // Sizes that are known remove every loop.
            [only] if sizes == (LAGS, USUAL_SIZE) && recent.len() > LAGS => {
                self.predict((LAGS, USUAL_SIZE), std::slice::from_ref(only), recent, lead)
            }
            _ => self.predict_any(sizes, histories, recent, lead),
        };
        if cleaned.missing > 0 {
            self.temper(cleaned, guide);
        }
    }

    /// Looks for the season and the inputs' leads and, less often, for the embedding and the sets.
    #[cold]
    fn analyse(&mut self, settings: &Settings, histories: &[CleanedHistory]) {
        let cleaned = &histories[self.target];
        let (series, seen) = (&cleaned.history.values()[..], self.schedule.seen());
        if seen >= self.next_induction {
            self.next_induction = seen + (7 * seen).min(4 * settings.window as u64);
            let choice = settings.embeddings[self.target];
            self.rules = Some(Rules::induce(series, choice, settings.sets));
        }
        let season = LEVEL_TERMS + settings.lags;
        let period = settings.period.or_else(|| find_period(series, self.period()));
        let period = period.filter(|period| *period > 1);
        if period != self.period() {
            // The season's terms mean the same under another period, so their weights stay.
            self.profile = period.map(|period| Profile::new(series, period, cleaned.unit));
            if period.is_none() {
                self.rls.reset_weights(season..season + profile::TERMS);
                self.rls.regressor_mut()[season..][..profile::TERMS].fill(0.0);
            }
        }
        self.trend = trend(series, self.period().unwrap_or(1));
        if histories.len() == 1 {
            return;
        }
        for (index, variate) in others(self.target, histories.len()).enumerate() {
            let other = &histories[variate].history.values()[..];
            let length = other.len().min(series.len());
            let [own, other] =
                [series, other].map(|all| standard_changes(&all[all.len() - length..]));
            let lead = find_lead(&own, &other).unwrap_or(self.leads[variate]);
            if std::mem::replace(&mut self.leads[variate], lead) != lead {
                let term = season + profile::TERMS + INPUT_TERMS * index + 1;
                self.rls.reset_weights(term..term + 1);
            }
        }
    }

    /// The latest values that the lags and the delay vector read.
    #[inline]
    fn reach(&self, settings: &Settings) -> usize {
        self.rules.as_ref().map_or(0, |rules| rules.embedding.span()).max(settings.lags + 1)
    }

    #[inline(never)]
    fn predict_any(
        &mut self,
        sizes: (usize, usize),
        histories: &[CleanedHistory],
        values: &[f64],
        lead: Option<f64>,
    ) -> f64 {
        self.predict(sizes, histories, values, lead)
    }

    /// Writes the regressor of so many `lags` and of this `size` for the step after the latest `values`,
    /// and returns the change that it predicts. The `lead` is the guide's change, in usual changes.
    #[inline(always)]
    fn predict(
        &mut self,
        (lags, size): (usize, usize),
        histories: &[CleanedHistory],
        values: &[f64],
        lead: Option<f64>,
    ) -> f64 {
        let cleaned = &histories[self.target];
        let (last, levels, range, gain) =
            (cleaned.last, cleaned.levels, cleaned.range(), self.gain);
        let (own, rest) =
            self.rls.regressor_mut()[..size].split_at_mut(LEVEL_TERMS + lags + profile::TERMS);
        let (past, season) = own.split_at_mut(LEVEL_TERMS + lags);
        let distance = |value: f64| (value - last) * gain;
        past[..LEVEL_TERMS].copy_from_slice(&[
            1.0,
            distance(levels.median),
            distance(levels.fast),
            FAR * distance(levels.slow),
        ]);
        for (term, age) in past[LEVEL_TERMS..].iter_mut().zip(2..) {
            *term = values.len().checked_sub(age).map_or(0.0, |at| distance(values[at]));
        }
        if let Some(profile) = &self.profile {
            let (history, period) = (&cleaned.history, profile.period());
            let echoes = [history.back(period - 1), history.back(period)];
            let terms = profile.terms(profile.phase(), last, echoes);
            season.iter_mut().zip(terms).for_each(|(scaled, term)| *scaled = term * gain);
        }
        if lead.is_some() || self.profile.is_none() {
            season[GUIDE] = lead.unwrap_or(0.0);
        }

        let (inputs, departures) = rest.split_at_mut(INPUT_TERMS * (histories.len() - 1));
        let inputs = inputs.as_chunks_mut::<INPUT_TERMS>().0.iter_mut();
        for (terms, variate) in inputs.zip(others(self.target, histories.len())) {
            *terms = input_terms(&histories[variate], self.leads[variate], 0);
        }
        if let Some(rules) = &self.rules {
            let departures = departures.as_chunks_mut::<RULE_TERMS>().0.iter_mut();
            for (terms, emphasis) in departures.zip(rules.emphases(values, range)) {
                terms.iter_mut().zip(&*past).for_each(|(term, plain)| *term = emphasis * plain);
            }
        }

        let change = self.rls.predict();
        self.output = if change.is_finite() { change } else { 0.0 };
        let [fall, rise] = self.room_to_move(range, last, 0);
        (self.output * self.belief()).at_least(fall * gain).at_most(rise * gain)
    }

    /// The share of the rules' output that is believed. It is less where they have lately done no
    /// better than the last value.
    #[inline(always)]
    fn belief(&self) -> f64 {
        (0.5 + 15.0 * self.advantage / self.error).at_least(0.0).at_most(1.0)
    }

    /// The least and the greatest change from a `last` value that lies `ahead` of the latest. No
    /// forecast strays far from the `range`, however the weights extrapolate.
    #[inline(always)]
    fn room_to_move(&self, range: Range, last: f64, ahead: usize) -> [f64; 2] {
        let margin = 0.1 * range.width() + self.unit * 4.0 * f64::from(ahead as u32 + 1);
        [(range.min - margin - last).at_most(0.0), (range.max + margin - last).at_least(0.0)]
    }
}

const fn count_terms(lags: usize, sets: usize, variates: usize) -> usize {
    LEVEL_TERMS + lags + profile::TERMS + INPUT_TERMS * (variates - 1) + RULE_TERMS * (sets - 1)
}

/// The variates other than the `target`.
fn others(target: usize, variates: usize) -> impl Iterator<Item = usize> {
    (0..variates).filter(move |variate| *variate != target)
}

/// What another variate says of a step `ahead` of the next. Its own future changes count as none.
fn input_terms(cleaned: &CleanedHistory, lead: usize, ahead: usize) -> [f64; INPUT_TERMS] {
    let (values, gain) = (cleaned.history.recent(), cleaned.unit.recip());
    let change = |age: usize| {
        age.checked_sub(ahead).map_or(0.0, |age| back(values, age) - back(values, age + 1))
    };
    let distance = (back(values, 0) - cleaned.levels.fast) * 0.8_f64.powi(ahead as i32);
    let clip = 6.0;
    [change(0), change(lead), distance * FAR].map(|term| INPUT * (term * gain).clamp(-clip, clip))
}

/// The age, above 0, at which the `other` changes are most like the next of `own`, if they are
/// more alike there than chance allows. Both end at the latest step.
fn find_lead(own: &[f64], other: &[f64]) -> Option<usize> {
    let likeness = |age: usize| {
        let pairs = own.iter().rev().zip(other.iter().rev().skip(age + 1));
        (age, pairs.map(|(own, other)| own * other).sum::<f64>().abs())
    };
    let (age, best) = (1..=LONGEST_LEAD).map(likeness).max_by(|a, b| a.1.total_cmp(&b.1))?;
    (best * (own.len() as f64).sqrt() > 6.0).then_some(age)
}
