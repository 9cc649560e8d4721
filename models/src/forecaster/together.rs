//! Takes several forecasters through one step each, a stage at a time.
//!
//! One step of the default model is more code than a processor keeps decoded, and each of its stages
//! waits for the result of the one before. Taking a few keys through each stage runs the same code
//! on data that is independent. No result depends on it.

use super::{Forecast, Forecaster};
use crate::sampling::Sampling;
use crate::scratch::with_numbers;
use crate::{Context, Model};

/// The number of forecasters that are worth taking together. Their models share the cache.
pub const TOGETHER: usize = 8;
/// The number of [stages](Model::learn_stage) in a step.
pub(crate) const STAGES: usize = 8;

/// One forecaster's observation, which it has yet to learn.
#[derive(Debug)]
pub struct Turn<'a, M> {
    forecaster: &'a mut Forecaster<M>,
    values: &'a [f64],
    context: Context<'a>,
    sampling: Sampling,
    steps: usize,
    forecasts: &'a mut Vec<Forecast>,
}

impl<M: Model> Forecaster<M> {
    /// Begins [`Forecaster::learn_in`], and returns what [`learn_together`] must do to finish it, if
    /// anything.
    #[doc(hidden)]
    #[inline(always)]
    #[must_use]
    pub fn begin_turn<'a>(
        &'a mut self,
        values: &'a [f64],
        (context, wanted): (Context<'a>, usize),
        forecasts: &'a mut Vec<Forecast>,
    ) -> Option<Turn<'a, M>> {
        if values.len() != self.model.shape().variates() {
            std::hint::cold_path();
            self.learn_in(values, (context, wanted), forecasts);
            return None;
        }
        let (sampling, steps) = self.scorer.advance(wanted);
        let context = context.with_wanted(steps);
        Some(Turn { forecaster: self, values, context, sampling, steps, forecasts })
    }
}

impl<M> Turn<'_, M> {
    /// The number of its point forecasts.
    #[inline(always)]
    fn count(&self) -> usize {
        self.forecaster.scorer.targets.len() * self.steps
    }
}

/// Finishes the `turns`. It calls `between` after each stage of their models.
#[inline]
pub fn learn_together<M: Model>(turns: &mut [Turn<'_, M>], mut between: impl FnMut()) {
    let stages: [fn(&mut [Turn<'_, M>]); STAGES] = [
        pass::<M, 0>,
        pass::<M, 1>,
        pass::<M, 2>,
        pass::<M, 3>,
        pass::<M, 4>,
        pass::<M, 5>,
        pass::<M, 6>,
        pass::<M, 7>,
    ];
    for stage in stages {
        stage(turns);
        between();
    }
    let total = turns.iter().map(Turn::count).sum();
    with_numbers(2 * total, |numbers| {
        let ((points, spreads), mut own) = (numbers.split_at_mut(total), 0..0);
        spreads.fill(1.0);
        for turn in turns.iter_mut() {
            own = own.end..own.end + turn.count();
            let (points, spreads) = (&mut points[own.clone()], &mut spreads[own.clone()]);
            turn.forecaster.model.forecast_in(points, spreads, turn.context.next());
        }
        own = 0..0;
        for turn in turns.iter_mut() {
            own = own.end..own.end + turn.count();
            let Forecaster { model, scorer } = turn.forecaster;
            let made = ((&points[own.clone()], &spreads[own.clone()]), model.is_warming());
            let sampled = (turn.sampling, turn.steps);
            scorer.score((turn.values, &turn.context), sampled, made, turn.forecasts);
        }
    });
}

/// Takes the `turns` through one stage. A number that is known spares each a choice.
fn pass<M: Model, const STAGE: usize>(turns: &mut [Turn<'_, M>]) {
    for Turn { forecaster, values, context, .. } in turns {
        forecaster.model.learn_stage(STAGE, values, context);
    }
}
