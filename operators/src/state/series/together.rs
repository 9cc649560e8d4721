//! Takes a few keys through their observations side by side, so that their models
//! [learn together](learn_together). Each key's results are those that it has alone.

use foreflow_models::Model;
use foreflow_models::parts::{TOGETHER, learn_together};

use super::models::{Models, OpenStep};
use super::{Output, Series};
use crate::timeline::Stepper;
use crate::{FleetConfig, Observation};

/// Fewer keys than this are faster one after another.
pub(crate) const FEWEST: usize = 4;
/// Later keys are fetched while the lanes take this many last rows. Any sooner, they might leave the
/// cache again.
const LAST_ROWS: usize = 3;

/// An output for each lane, which keeps its key's records together.
#[derive(Debug, Default)]
pub(crate) struct Lanes([Output; TOGETHER]);

/// One of the keys, with the `rows` that it has yet to take.
struct Lane<'a, M, R> {
    stepper: Stepper<'a, M, Models<'a, M>>,
    shard: usize,
    rows: R,
    step: Option<OpenStep<'a>>,
}

impl<'a, M: Model, R: Iterator<Item = Observation<'a>>> Lane<'a, M, R> {
    /// Takes rows until one opens a step, if any does.
    #[inline(always)]
    fn open(&mut self, config: &FleetConfig<M>) {
        for observation in &mut self.rows {
            let begun = self.stepper.begin(observation);
            let (models, future) = self.stepper.sink();
            if let Some((row, skipped)) =
                models.output.tally(&config.layout, observation, begun).flatten()
            {
                self.step = Some(models.open(future, row, skipped));
                return;
            }
        }
        self.step = None;
    }

    /// Takes the rest of its rows alone.
    #[inline(never)]
    fn finish(&mut self, config: &FleetConfig<M>) {
        for observation in &mut self.rows {
            let taken = self.stepper.take(observation);
            self.stepper.sink().0.output.tally(&config.layout, observation, taken);
        }
    }
}

impl Lanes {
    /// Has each of at most [`TOGETHER`] `keys`, given with its text and shard, take in all its rows.
    /// Towards the end, it calls `fetch` now and then.
    #[inline(never)]
    pub(crate) fn observe<'a, M: Model, R: ExactSizeIterator<Item = Observation<'a>>>(
        &'a mut self,
        (config, output): (&'a FleetConfig<M>, &mut Output),
        keys: impl Iterator<Item = (&'a mut Series<M>, (&'a str, usize), R)>,
        mut fetch: impl FnMut(),
    ) {
        let lane = |((series, (key, shard), rows), own): ((&'a mut Series<M>, _, _), _)| Lane {
            stepper: series.stepper(config, key, own),
            shard,
            rows,
            step: None,
        };
        let mut lanes: Vec<Lane<'a, M, R>> = keys.zip(&mut self.0).map(lane).collect();
        let mut lengths = [0; TOGETHER];
        lengths.iter_mut().zip(&lanes).for_each(|(length, lane)| *length = lane.rows.len());
        lengths.sort_unstable();
        let rounds = lengths[TOGETHER - FEWEST];
        for left in (0..rounds).rev() {
            lanes.iter_mut().for_each(|lane| lane.open(config));
            for (number, group) in config.layout.groups().iter().enumerate() {
                let mut turns = Vec::with_capacity(TOGETHER);
                for Lane { stepper, step, .. } in &mut lanes {
                    let (Some(step), (models, _)) = (step, stepper.sink()) else { continue };
                    let forecaster = &mut models.forecasters[number];
                    let (values, context, made) =
                        step.show(forecaster, (config, group), models.output);
                    if let Some(turn) = forecaster.begin_turn(values, context, made) {
                        turns.push(turn);
                    }
                }
                learn_together(&mut turns, || {
                    if left < LAST_ROWS {
                        fetch();
                    }
                });
                for Lane { stepper, step, .. } in &mut lanes {
                    let Some(step) = step else { continue };
                    stepper.sink().0.give(step, number);
                }
            }
        }
        for lane in &mut lanes {
            if lane.rows.len() > 0 {
                lane.finish(config);
            }
            let (models, _) = lane.stepper.sink();
            output.take_over((models.key, lane.shard), models.output);
        }
    }
}
