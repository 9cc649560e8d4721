//! Weighs the members' forecasts of one step by their recent errors.

use super::members::{EPL_KRLS, FANCFIS, LAST_VALUE, MEMBERS, SEASONAL};
use crate::extremes::Extremes;
use crate::pending::Pending;
use crate::sampling::Sampling;
use crate::stored;

/// The number of one-step errors that a loss remembers.
const MEMORY: f64 = 200.0;
/// One step ahead, a member's weight is `exp(−SHARPNESS (L − L_best) / L_best)` for a loss `L`.
const SHARPNESS: f64 = 35.0;
/// The weights of nearer steps count as this many separate errors.
const INHERITANCE: f64 = 4.0;
/// The losses move slowly, so the weights follow them only once in this many errors.
const REWEIGH_EVERY: u64 = 4;

/// One number for each member.
type PerMember = [f64; MEMBERS];

/// How the members of one target are compared.
#[derive(Clone, Copy)]
pub(super) struct Judging {
    pub(super) take_part: [bool; MEMBERS],
    /// By squared errors, and not absolute ones.
    pub(super) seeks_mean: bool,
    /// Whether a season is established, and helps.
    pub(super) has_season: bool,
}

#[derive(Clone, Debug)]
pub(super) struct Blend {
    pub(super) weights: PerMember,
    /// Each member's recent mean absolute error.
    pub(super) losses: PerMember,
    count: u64,
    pub(super) pending: Pending<PerMember>,
}

stored! {
    Blend, version 1 {
        weights: PerMember, losses: PerMember, count: u64, pending: Pending<PerMember>,
    }
}

impl Blend {
    /// A blend with equal weights for the members that `take_part`.
    pub(super) fn new(take_part: [bool; MEMBERS]) -> Blend {
        let share = 1.0 / take_part.iter().filter(|part| **part).count() as f64;
        let weights = take_part.map(|part| if part { share } else { 0.0 });
        Blend { weights, losses: [0.0; MEMBERS], count: 0, pending: Pending::new() }
    }

    /// The number of errors at this `distance` that it has seen, counting only those that do not overlap.
    fn separate(&self, distance: usize, sampling: Sampling) -> f64 {
        self.count as f64 * f64::from(sampling.stride(distance as f32)) / distance as f64
    }

    /// The weights for this `distance`. They start as the `nearer` steps' ones, and become its own
    /// as it sees errors that do not overlap.
    fn weights_after(&self, nearer: PerMember, distance: usize, sampling: Sampling) -> PerMember {
        let separate = self.separate(distance, sampling);
        let credence = separate / (separate + INHERITANCE);
        std::array::from_fn(|member| {
            nearer[member] + credence * (self.weights[member] - nearer[member])
        })
    }

    /// Learns from the `value` at the clock of the `sampling`, if it was forecast `distance` steps before.
    #[inline]
    pub(super) fn learn(
        &mut self,
        sampling: Sampling,
        value: f64,
        distance: usize,
        judging: Judging,
    ) {
        let Judging { take_part, seeks_mean, has_season } = judging;
        let Some(forecasts) = self.pending.take(sampling.clock) else {
            return;
        };
        // Errors far ahead overlap, so it takes more of them to tell the members apart.
        let overlap = (distance.min(16) as f64).sqrt();
        self.count += 1;
        let stride = if distance == 1 { 1.0 } else { f64::from(sampling.stride(distance as f32)) };
        let memory = (MEMORY * overlap).at_least(8.0 * distance as f64) / stride;
        // Far ahead, the seasonal member starts badly and then improves, so early errors fade fast.
        let age = if distance == 1 || !has_season {
            self.count as f64
        } else {
            1.0 + (self.count - 1) as f64 / 4.0
        };
        let rate = age.at_most(memory).recip();
        // A flat stretch says little, so it adds to the losses but does not fade them. Days without a
        // sale are most of what there is to know of a rare demand.
        let fading = if value == forecasts[LAST_VALUE] && !seeks_mean { 0.0 } else { rate };
        // Squared errors are least at the mean. Dividing by a usual error keeps the losses' unit.
        let usual = self.losses[LAST_VALUE].at_least(1.0);
        for (loss, forecast) in self.losses.iter_mut().zip(forecasts) {
            let size = (value - forecast).abs();
            let size = if seeks_mean { size * (size / usual).at_most(100.0) } else { size };
            // The floor keeps a loss from becoming subnormal, which is slow.
            *loss += rate * size.at_least(1e-300) - fading * *loss;
        }
        if !self.count.is_multiple_of(REWEIGH_EVERY) {
            return;
        }
        let own = self.marked_up(distance, sampling, judging);
        let losses = own.into_iter().zip(take_part).filter(|pair| pair.1);
        let best = losses.fold(f64::MAX, |best, pair| best.min(pair.0));
        let weights: PerMember = std::array::from_fn(|member| {
            let exponent = SHARPNESS / overlap * (own[member] - best) / best;
            if take_part[member] && exponent < 30.0 { (-exponent).exp() } else { 0.0 }
        });
        let total: f64 = weights.iter().sum();
        self.weights = weights.map(|weight| weight / total);
    }

    /// The losses at this `distance`, marked up where they flatter a member.
    #[inline]
    fn marked_up(&self, distance: usize, sampling: Sampling, judging: Judging) -> PerMember {
        let mut losses = self.losses;
        if distance == 1 {
            // Nothing is gained on a season that is all but exact, and ePL-KRLS-FSM+ now and then
            // misses a step widely when its rules change.
            if judging.take_part[SEASONAL] && losses[SEASONAL] < 0.03 * losses[LAST_VALUE] {
                losses[EPL_KRLS] = losses[EPL_KRLS].at_least(2.0 * losses[SEASONAL]);
            }
        } else if judging.has_season {
            // At a whole number of cycles, members that know no season do well by luck. They would
            // not at the other distances that these weights serve.
            losses[LAST_VALUE] *= 2.0;
            losses[EPL_KRLS] *= 1.2;
        } else if !judging.seeks_mean {
            // With no season, the others can beat the last value by luck, until many errors that do
            // not overlap have been seen.
            let doubt = 0.5 / self.separate(distance, sampling).at_least(1.0).sqrt();
            losses[LAST_VALUE] /= 1.0 + doubt;
        }
        // The rules aim at the median. Where sales are rare that is 0, and squared errors are very
        // slow to show it.
        if judging.seeks_mean {
            losses[FANCFIS] *= 2.0;
            losses[EPL_KRLS] *= 2.0;
        }
        losses
    }
}

/// The mean of the `forecasts` under these `weights`. It is exact when they agree.
#[inline]
pub(super) fn mix(weights: PerMember, forecasts: PerMember) -> f64 {
    let anchor = forecasts[LAST_VALUE];
    let pull = |member: usize| weights[member] * (forecasts[member] - anchor);
    anchor + (pull(FANCFIS) + pull(EPL_KRLS) + pull(SEASONAL))
}

/// The members' forecasts of one `step`, counted from 0, out of one target's `paths`.
#[inline(always)]
pub(super) fn at_step(paths: &[f64], step: usize) -> PerMember {
    let traced = paths.len() / MEMBERS;
    [paths[step], paths[traced + step], paths[2 * traced + step], paths[3 * traced + step]]
}

/// Writes the means of the members' `paths` into `steps`, from the second on.
#[inline(never)]
pub(super) fn mix_far(blends: &[Blend], sampling: Sampling, paths: &[f64], steps: &mut [f64]) {
    let (mut weights, traced) = (blends[0].weights, paths.len() / MEMBERS);
    let path = |member: usize| &paths[member * traced..][..steps.len()];
    let (a, b, c, d) = (path(0), path(1), path(2), path(3));
    // Each blend serves from its own distance up to that of the next.
    for rung in 1..=steps.len().ilog2() as usize {
        if let Some(blend) = blends.get(rung) {
            weights = blend.weights_after(weights, 1 << rung, sampling);
        }
        for at in (1 << rung) - 1..((2 << rung) - 1).min(steps.len()) {
            steps[at] = mix(weights, [a[at], b[at], c[at], d[at]]);
        }
    }
}
