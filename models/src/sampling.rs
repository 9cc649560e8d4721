//! Chooses the forecasts that are learned from.
//!
//! Forecasts from neighbouring origins have nearly the same errors far ahead, so few of them are
//! kept and scored. Learning then needs only as many steps as are kept, and the rest are computed
//! when someone asks for them. The choice depends on the step's number and the horizon alone, so
//! what a key learns does not depend on what is asked.

use crate::ForecastSettings;
use crate::lanewise::*;

/// The thinning grows by 1 with so many steps of the horizon, and with so many of a key's age.
const HORIZON_UNIT: f32 = 40.0;
const AGE_UNIT: f32 = 1024.0;
/// The most thinning that age brings, and the most of all.
const MOST_BY_AGE: f32 = 2.0;
const MOST: f32 = 8.0;

/// A gap of this many steps outlasts every forecast, so no clock needs to count a longer one.
pub(crate) const LONGEST_GAP: u64 = 2 * ForecastSettings::MAX_HORIZON as u64;

/// A number in [0, 1) for the step at `clock`. The golden ratio spreads the low ones evenly over
/// time, and over the phases of every season.
#[inline]
pub(crate) fn lot(clock: u64) -> f32 {
    (clock.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40) as f32 / (1 << 24) as f32
}

/// The sampling at one step. At a distance `d`, one forecast in `thinning × √d` is kept.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sampling {
    pub(crate) clock: u64,
    /// The forecasts from this step are kept up to this distance, which is at least 1.
    pub(crate) reach: usize,
    thinning: f32,
}

impl Sampling {
    #[inline]
    pub(crate) fn new(clock: u64, horizon: usize) -> Sampling {
        if horizon <= 1 {
            return Sampling { clock, reach: 1, thinning: 0.0 };
        }
        let by_age = (clock as f32 / AGE_UNIT).min(MOST_BY_AGE);
        let thinning = (horizon as f32 / HORIZON_UNIT).clamp(by_age, MOST);
        let reach = (lot(clock) * thinning).powi(2).recip() as usize;
        Sampling { clock, reach: reach.clamp(1, horizon), thinning }
    }

    /// How many of a key's steps one kept error stands for, at a `distance`. Errors that are a whole
    /// distance apart do not overlap, and count as one each.
    #[inline]
    pub(crate) fn stride(&self, distance: f32) -> f32 {
        (self.thinning * distance.sqrt()).min(distance).max(1.0)
    }

    /// The same at several `distances`.
    #[inline(always)]
    pub(crate) fn strides<S: Simd>(&self, distances: f32x8<S>) -> f32x8<S> {
        (distances.sqrt() * self.thinning).min(distances).max(1.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_young_key_with_a_short_horizon_keeps_every_forecast() {
        assert!((1..256).all(|clock| Sampling::new(clock, 11).reach == 11));
    }

    #[test]
    fn each_distance_is_kept_at_its_rate_in_every_phase_of_a_season() {
        for (distance, every) in [(4, 10.0), (100, 50.0), (196, 70.0)] {
            let mut by_hour = [0.0; 24];
            let kept = (0..240_000).filter(|clock| Sampling::new(*clock, 200).reach >= distance);
            kept.for_each(|clock| by_hour[clock as usize % 24] += every / 10_000.0);
            assert!(by_hour.iter().all(|share: &f64| (share - 1.0).abs() < 0.05), "{by_hour:?}");
        }
    }
}
