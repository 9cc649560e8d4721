//! How far a series has lately been from each profile, and the candidate forecasts that follow.

use std::ops::Range;

use super::profiles::{FLAT, PerProfile, RATES, TINY};
use crate::lanewise::*;
use crate::stored;

/// The number of memories, from the last value to several cycles.
const MEMORIES: usize = 4;
/// The ways to correct a profile: by adding its recent deviation over each memory, by scaling it
/// over each memory but the longest, or not at all.
pub(super) const CORRECTIONS: usize = 2 * MEMORIES;
/// Those that scale. For the flat profile they are the two medians and the short trend.
pub(super) const SCALINGS: Range<usize> = MEMORIES..CORRECTIONS - 1;
/// A value pulls a running median from no further than this share of the usual distance.
const PULL: f32 = 0.7;
/// The most that a profile is scaled up by.
const GREATEST_GAIN: f32 = 5.0;

/// One number for each correction of each profile.
pub(super) type Grid = [PerProfile; CORRECTIONS];
/// The same, as vectors.
pub(super) type Rows<S> = [f32x8<S>; CORRECTIONS];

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
pub(super) struct Candidates<S: Simd> {
    pub(super) gains: Rows<S>,
    pub(super) offsets: Rows<S>,
    pub(super) drifts: Rows<S>,
}

/// A number for each profile, with another for the `flat` one.
#[inline(always)]
pub(super) fn with_flat<S: Simd>(numbers: f32x8<S>, flat: f32) -> f32x8<S> {
    let simd = numbers.simd;
    simd.counting(0).simd_eq(FLAT as f32).select(simd.all(flat), numbers)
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
    pub(super) fn learn<S: Simd>(
        &mut self,
        simd: S,
        value: f32,
        clipped: f32,
        profiles: Option<PerProfile>,
    ) {
        self.counts[0] += 1.0;
        self.counts[1] += f32::from(u8::from(profiles.is_some()));
        let [plain, seasonal] = self.counts.map(|count| count.max(1.0).recip());
        // The flat profile is always there. The others learn only once they have a value.
        let learning = with_flat(simd.all(f32::from(u8::from(profiles.is_some()))), 1.0);
        let shares = with_flat(simd.all(seasonal), plain);
        let (profiles, before) =
            (simd.singles(profiles.unwrap_or_default()), self.of_cycle()[FLAT]);
        for (memory, (deviations, rate)) in self.deviations.iter_mut().zip(self.rates).enumerate() {
            let value = simd.all(if memory == 0 { value } else { clipped });
            let (old, rates) = (simd.singles(*deviations), shares.max(rate));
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
    pub(super) fn candidates<S: Simd>(&self, simd: S, zero: Option<f32>) -> Candidates<S> {
        let mut gains = [simd.all(1.0); CORRECTIONS];
        let [mut offsets, mut drifts] = [[simd.all(0.0); CORRECTIONS]; 2];
        // A profile that lags the series by some amount gains its rate's share of that each cycle.
        let drift = simd.singles(RATES) * simd.singles(self.of_cycle());
        for memory in 0..MEMORIES {
            (offsets[memory], drifts[memory]) = (simd.singles(self.deviations[memory]), drift);
        }
        for memory in 0..MEMORIES - 1 {
            let (own, row) = (offsets[memory], MEMORIES + memory);
            let Some(zero) = zero else {
                offsets[row] = own * 0.5;
                continue;
            };
            // A twentieth of the level is added to the profile, so that a night scales nothing.
            let floor = 0.05 * (self.slow() - zero).abs() + TINY;
            let profiles = (self.deviations[memory][FLAT] - zero - own).max(0.0);
            let growth = (own / (profiles + floor)).min(GREATEST_GAIN - 1.0);
            (gains[row], offsets[row]) = (growth + 1.0, growth * -zero);
        }
        // The flat profile cannot be scaled, so its places go to the medians and the trend.
        let [short, long] = self.trends();
        let caught_up = self.deviations[1][FLAT] + long * (self.rates[1].recip() - 1.0);
        let flat = [self.medians[0], self.medians[1], self.last(), caught_up];
        let slopes = [0.0, 0.0, short, long];
        for row in MEMORIES..CORRECTIONS {
            offsets[row] = with_flat(offsets[row], flat[row - MEMORIES]);
            drifts[row] = with_flat(drifts[row], slopes[row - MEMORIES]);
        }
        Candidates { gains, offsets, drifts }
    }
}
