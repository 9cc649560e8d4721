//! How far a series has lately been from each profile, and the candidate forecasts that follow.

use wide::f32x8;

use super::profiles::{FLAT, PROFILES, PerProfile, RATES, TINY};
use crate::stored;

/// The number of memories, from the last value to several cycles.
const MEMORIES: usize = 4;
/// The ways to correct a profile: by adding its recent deviation over each memory, by scaling it
/// over each memory but the longest, or not at all.
pub(super) const CORRECTIONS: usize = 2 * MEMORIES;
/// A value pulls a running median from no further than this share of the usual distance.
const PULL: f32 = 0.7;
/// The most that a profile is scaled up by.
const GREATEST_GAIN: f32 = 5.0;

/// One number for each correction of each profile.
pub(super) type Grid = [PerProfile; CORRECTIONS];

/// Running levels of a series, as they are and as deviations from each profile.
#[derive(Clone, Debug)]
pub(super) struct Levels {
    rates: [f32; MEMORIES],
    /// The deviations from the flat profile are the plain levels.
    deviations: [PerProfile; MEMORIES],
    /// Running medians over the two middle memories, and the usual distance from the longer.
    medians: [f32; 2],
    scatter: f32,
    /// The change of the level in a step, over about two cycles and over many.
    slopes: [f32; 2],
    /// The mean square of the first.
    slope_square: f32,
    /// The values learned, and those of them that had a season.
    counts: [f32; 2],
}

stored! {
    Levels, version 1 {
        rates: [f32; MEMORIES], deviations: [PerProfile; MEMORIES], medians: [f32; 2], scatter: f32,
        slopes: [f32; 2], slope_square: f32, counts: [f32; 2],
    }
}

/// Candidate forecasts, each `gain × profile + offset + drift × time ahead`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Candidates {
    pub(super) gains: Grid,
    pub(super) offsets: Grid,
    pub(super) drifts: Grid,
}

impl Levels {
    /// Levels for a main season of so many `steps`.
    pub(super) fn new(steps: f64) -> Levels {
        let steps = steps.clamp(7.0, 1e4) as f32;
        let memories = [1.0, steps.powf(0.4), steps.powf(0.9), 6.0 * steps];
        let (rates, deviations) = (memories.map(f32::recip), Default::default());
        Levels {
            rates,
            deviations,
            medians: [0.0; 2],
            scatter: 0.0,
            slopes: [0.0; 2],
            slope_square: 0.0,
            counts: [0.0; 2],
        }
    }

    pub(super) fn count(&self) -> f32 {
        self.counts[0]
    }

    /// Whether a value has been learned that had a season.
    #[inline]
    pub(super) fn has_season(&self) -> bool {
        self.counts[1] > 0.0
    }

    /// The weight of the latest value in the longest memory.
    #[inline]
    pub(super) fn longest_rate(&self) -> f32 {
        self.rates[MEMORIES - 1].max(self.counts[1].max(1.0).recip())
    }

    /// A `profile`'s own mean over the last few cycles.
    #[inline]
    pub(super) fn slow_profile(&self, profile: usize) -> f32 {
        self.slow() - self.deviations[MEMORIES - 1][profile]
    }

    /// The latest value.
    #[inline]
    pub(super) fn last(&self) -> f32 {
        self.deviations[0][FLAT]
    }

    /// The mean over the last few cycles.
    #[inline]
    pub(super) fn slow(&self) -> f32 {
        self.deviations[MEMORIES - 1][FLAT]
    }

    /// The mean deviations from each profile over about the last cycle.
    #[inline]
    pub(super) fn of_cycle(&self) -> PerProfile {
        self.deviations[2]
    }

    /// The inverse of the distance at which a trend is damped to half. That is three times the
    /// length of the series.
    #[inline]
    pub(super) fn damping(&self) -> f32 {
        (3.0 * self.counts[0].max(1.0)).recip()
    }

    /// The two slopes, shrunk by how much the shorter has varied. A random walk has next to none.
    #[inline]
    pub(super) fn trends(&self) -> [f32; 2] {
        let share = self.slopes[1] * self.slopes[1] / (self.slope_square + TINY * TINY);
        let steadiness = ((share - 0.25) / 0.65).clamp(0.0, 1.0);
        self.slopes.map(|slope| steadiness * slope)
    }

    /// Moves every level along the trend, over so many `steps` without a value.
    pub(super) fn pass(&mut self, steps: f32) {
        let rise = self.trends()[1] * steps / (1.0 + steps * self.damping());
        let levels = self.deviations.as_flattened_mut().iter_mut().chain(&mut self.medians);
        levels.for_each(|level| *level += rise);
    }

    /// Learns a `value`, which all but the shortest memory take as it was `clipped`.
    #[inline(always)]
    pub(super) fn learn(&mut self, value: f32, clipped: f32, profiles: Option<PerProfile>) {
        self.counts[0] += 1.0;
        self.counts[1] += f32::from(u8::from(profiles.is_some()));
        let [plain, seasonal] = self.counts.map(|count| count.max(1.0).recip());
        // The flat profile is always there. The others learn only once they have a value.
        let flat = f32x8::from(std::array::from_fn(|at| if at == FLAT { 1.0 } else { 0.0 }));
        let learning = if profiles.is_some() { f32x8::ONE } else { flat };
        let shares = flat * plain + (f32x8::ONE - flat) * seasonal;
        let (profiles, before) = (f32x8::from(profiles.unwrap_or_default()), self.of_cycle()[FLAT]);
        for (memory, (deviations, rate)) in self.deviations.iter_mut().zip(self.rates).enumerate() {
            let value = f32x8::splat(if memory == 0 { value } else { clipped });
            let (old, rates) = (f32x8::from(*deviations), shares.fast_max(f32x8::splat(rate)));
            *deviations = (old + rates * learning * (value - profiles + TINY - old)).to_array();
        }

        let reach = if plain > 0.4 { f32::MAX } else { PULL * self.scatter };
        for (median, rate) in self.medians.iter_mut().zip([self.rates[1], self.rates[2]]) {
            let rate = (2.0 * rate.max(plain)).min(1.0);
            *median += rate * (value + TINY - *median).max(-reach).min(reach);
        }
        let most = if plain > 0.1 { f32::MAX } else { 5.0 * self.scatter + 1e-3 * value.abs() };
        let distance = (value - self.medians[1]).abs().min(most) + TINY;
        self.scatter += plain.max(0.02) * (distance - self.scatter);
        if plain < 1.0 {
            let rise = self.of_cycle()[FLAT] - before + TINY;
            for (slope, rate) in self.slopes.iter_mut().zip([self.rates[2], self.rates[3]]) {
                *slope += plain.max(0.5 * rate) * (rise - *slope);
            }
            let square = self.slopes[0] * self.slopes[0] + TINY * TINY;
            self.slope_square += plain.max(0.5 * self.rates[3]) * (square - self.slope_square);
        }
    }

    /// The candidates for the steps after the latest. Profiles are scaled about the `zero`, if the
    /// series has one that it stays above.
    #[inline(always)]
    pub(super) fn candidates(&self, zero: Option<f32>) -> Candidates {
        let (mut gains, mut offsets, mut drifts) =
            ([[1.0; PROFILES]; CORRECTIONS], Grid::default(), Grid::default());
        offsets[..MEMORIES].copy_from_slice(&self.deviations);
        let scaled = &self.deviations[..MEMORIES - 1];
        for ((gains, offsets), deviations) in
            gains[MEMORIES..].iter_mut().zip(&mut offsets[MEMORIES..]).zip(scaled)
        {
            let Some(zero) = zero else {
                *offsets = deviations.map(|deviation| 0.5 * deviation);
                continue;
            };
            // A twentieth of the level is added to the profile, so that a night scales nothing.
            let floor = 0.05 * (self.slow() - zero).abs() + TINY;
            let own = f32x8::from(*deviations);
            let profiles = (f32x8::splat(deviations[FLAT] - zero) - own).fast_max(f32x8::ZERO);
            let growth = (own / (profiles + floor)).fast_min(f32x8::splat(GREATEST_GAIN - 1.0));
            (*gains, *offsets) = ((growth + 1.0).to_array(), (growth * -zero).to_array());
        }
        // A profile that lags the series by some amount gains its rate's share of that each cycle.
        drifts[..MEMORIES].fill((f32x8::from(RATES) * f32x8::from(self.of_cycle())).to_array());
        // The flat profile cannot be scaled, so its places go to the medians and the trend.
        let [short, long] = self.trends();
        let caught_up = self.deviations[1][FLAT] + long * (self.rates[1].recip() - 1.0);
        let flat = [self.medians[0], self.medians[1], self.last(), caught_up];
        let slopes = [0.0, 0.0, short, long];
        for (row, (offset, slope)) in (MEMORIES..).zip(flat.into_iter().zip(slopes)) {
            (offsets[row][FLAT], drifts[row][FLAT]) = (offset, slope);
        }
        Candidates { gains, offsets, drifts }
    }
}
