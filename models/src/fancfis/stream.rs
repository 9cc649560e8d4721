//! FANCFIS for endless streams.

use super::Guide;
use super::learner::Learner;
use super::settings::Settings;
use crate::cache::prefetch;
use crate::cleaned::CleanedHistory;
use crate::parameters::Parameters;
use crate::season::steps_to_fill;
use crate::stored;
use crate::window::rows;
use crate::{Description, Model, ModelError, Shape, Vocabulary};

/// The values kept of a variate that is not forecast, in which its lead is sought.
const INPUT_WINDOW: usize = 256;
/// The most numbers in all of a key's covariance matrices, whose factors then take 8 MB.
const MAX_COVARIANCE: usize = 1 << 22;

/// The stream form: a rule base for each target, which reads every variate.
///
/// Only a target's own delay vector chooses among its rules. Other variates enter the consequents,
/// so they add weights but no rules.
#[derive(Clone, Debug)]
pub(crate) struct StreamFancfis {
    shape: Shape,
    settings: Settings,
    histories: Vec<CleanedHistory>,
    learners: Vec<Learner>,
}

stored! {
    StreamFancfis, version 1 {
        shape: Shape, settings: Settings,
        #[serde(rename = "tracks")] histories: Vec<CleanedHistory>, learners: Vec<Learner>,
    }
}

impl StreamFancfis {
    pub(crate) fn read(
        parameters: &mut Parameters,
        shape: Shape,
    ) -> Result<StreamFancfis, ModelError> {
        let period = parameters.number("period", 1..=100_000)?;
        StreamFancfis::read_with_period(parameters, shape, period)
    }

    /// Reads every parameter but the `period`.
    pub(crate) fn read_with_period(
        parameters: &mut Parameters,
        shape: Shape,
        period: Option<usize>,
    ) -> Result<StreamFancfis, ModelError> {
        let settings = Settings::read(parameters, shape, period)?;
        let (size, targets) = (Learner::size(&settings, shape.variates()), shape.targets());
        if size.saturating_pow(2).saturating_mul(targets) > MAX_COVARIANCE {
            return Err(ModelError::new(format!(
                "{targets} targets of {size} weights each would take more than 8 MB a key; use \
                 fewer inputs or targets, or lower `sets` or `lags`"
            )));
        }
        let learner = |target| Learner::new(&settings, shape.variates(), target);
        let length = |variate| if variate < targets { settings.window } else { INPUT_WINDOW };
        Ok(StreamFancfis {
            shape,
            histories: (0..shape.variates()).map(length).map(CleanedHistory::new).collect(),
            learners: (0..shape.targets()).map(learner).collect(),
            settings,
        })
    }

    /// One variate's past, as the model has cleaned it.
    pub(crate) fn cleaned(&self, variate: usize) -> &CleanedHistory {
        &self.histories[variate]
    }

    /// The period of a target's season.
    pub(crate) fn period(&self, target: usize) -> Option<usize> {
        self.learners[target].period()
    }

    /// The period that the user gave.
    pub(crate) fn given_period(&self) -> Option<usize> {
        self.settings.period
    }

    /// The number of targets that have both a past and a rule base, which in sound state is all.
    pub(crate) fn learners(&self) -> usize {
        self.learners.len().min(self.histories.len())
    }

    /// Adds a step to every variate's past. The rules must then be [fitted](Self::fit) to it.
    #[inline]
    pub(crate) fn clean(&mut self, values: &[f64]) {
        for (variate, cleaned) in self.histories.iter_mut().enumerate() {
            let guess = self.learners.get(variate).map_or(f64::NAN, Learner::next);
            cleaned.push(values.get(variate).copied().unwrap_or(f64::NAN), guess);
        }
    }

    /// Has each target learn the latest step. Each must then [predict](Self::predict_next) the next.
    #[inline(never)]
    pub(crate) fn fit(&mut self) {
        self.learners.iter_mut().for_each(|learner| learner.fit(&self.settings, &self.histories));
    }

    /// Has one target predict the step after the latest.
    #[inline(always)]
    pub(crate) fn predict_next(&mut self, target: usize, guide: Guide<'_>) {
        self.learners[target].predict_next(&self.settings, &self.histories, guide);
    }

    /// Fits one target to the latest step, and has it predict the next.
    #[inline]
    fn learn_target(&mut self, target: usize, guide: Guide<'_>) {
        self.learners[target].fit(&self.settings, &self.histories);
        self.predict_next(target, guide);
    }

    /// Passes over a gap of so many `steps`, of which each target fills as many as its own season
    /// needs. Rules that have learned to read a guide cannot do without one, so `guides` has each
    /// target's forecasts from the start of the gap, if any.
    pub(crate) fn skip_guided(&mut self, steps: u64, guides: &[Vec<f64>]) {
        let count = |learners: &[Learner], variate: usize| {
            steps_to_fill(steps, learners.get(variate).and_then(Learner::period))
        };
        let most = (0..self.histories.len()).map(|variate| count(&self.learners, variate)).max();
        for step in 0..most.unwrap_or(0) {
            for (variate, cleaned) in self.histories.iter_mut().enumerate() {
                if step < count(&self.learners, variate) {
                    cleaned
                        .push(f64::NAN, self.learners.get(variate).map_or(f64::NAN, Learner::next));
                }
            }
            for target in 0..self.learners.len() {
                if step < count(&self.learners, target) {
                    let path = guides.get(target).and_then(|path| path.get(step as usize + 1..));
                    let forecasts = path.unwrap_or_default();
                    self.learn_target(target, Guide { forecasts, ..Guide::default() });
                }
            }
        }
        for (variate, cleaned) in self.histories.iter_mut().enumerate() {
            cleaned.miss(steps - count(&self.learners, variate));
        }
    }

    /// Whether a target has yet to be analysed.
    pub(crate) fn is_target_warming(&self, target: usize) -> bool {
        self.learners[target].is_warming()
    }

    /// Moves a target's forecasts to an outlier, if that is likely to last.
    #[inline]
    pub(crate) fn anticipate(&self, target: usize, steps: &mut [f64]) {
        self.histories[target].anticipate(steps, || self.learners[target].has_skill());
    }

    /// Forecasts the next `steps` of one target.
    #[inline]
    pub(crate) fn forecast_target(&self, target: usize, steps: &mut [f64], guide: Guide<'_>) {
        self.learners[target].forecast(&self.settings, &self.histories, steps, guide);
    }

    /// What it has learned, in words, with a guide or without.
    pub(crate) fn description(&self, is_guided: bool, words: &Vocabulary) -> Description {
        let (learners, settings) = (self.learners.iter(), &self.settings);
        Description {
            embedding: learners
                .clone()
                .filter_map(|learner| learner.describe_embedding(settings, words))
                .collect(),
            rules: learners
                .flat_map(|learner| {
                    learner.describe_rules((settings, &self.histories), is_guided, words)
                })
                .collect(),
            blend: Vec::new(),
        }
    }
}

impl Model for StreamFancfis {
    #[inline]
    fn shape(&self) -> Shape {
        self.shape
    }

    fn learn(&mut self, values: &[f64]) {
        self.clean(values);
        (0..self.learners.len()).for_each(|target| self.learn_target(target, Guide::default()));
    }

    #[inline]
    fn forecast(&mut self, forecasts: &mut [f64]) {
        if forecasts.len() == self.learners.len() {
            for ((step, learner), cleaned) in
                forecasts.iter_mut().zip(&self.learners).zip(&self.histories)
            {
                *step = learner.next();
                cleaned.anticipate(std::slice::from_mut(step), || learner.has_skill());
            }
            return;
        }
        let horizon = (forecasts.len() / self.learners.len()).max(1);
        for (target, steps) in (0..self.learners.len()).zip(forecasts.chunks_mut(horizon)) {
            self.forecast_target(target, steps, Guide::default());
            self.anticipate(target, steps);
        }
    }

    fn skip(&mut self, steps: u64) {
        self.skip_guided(steps, &[]);
    }

    /// A target that has never had a value does not hold the others back.
    #[inline]
    fn is_warming(&self) -> bool {
        self.learners.iter().all(Learner::is_warming)
    }

    fn rule_count(&self) -> usize {
        self.learners.iter().map(Learner::rule_count).sum()
    }

    fn prefetch(&self, depth: usize) {
        match depth {
            0 => prefetch(self),
            1 => {
                prefetch(&self.histories[..]);
                prefetch(&self.learners[..]);
            }
            2 => self.learners.iter().for_each(|learner| learner.prefetch(&self.histories)),
            _ => {}
        }
    }

    fn history(&self) -> Vec<f64> {
        let columns = Vec::from_iter(self.histories.iter().map(|cleaned| cleaned.history.values()));
        rows(self.shape.variates(), columns.iter().map(Vec::as_slice))
    }

    fn describe(&self) -> Description {
        self.describe_in(&Vocabulary::default())
    }

    fn describe_in(&self, words: &Vocabulary) -> Description {
        self.description(false, words)
    }
}
