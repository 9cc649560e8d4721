//! The seasonal member's forecasts and spreads beyond the next step, a block of steps at a time.

use super::block::{Places, STEPS};
use super::forecast::{MOST_SPREAD, SHRINKAGE};
use super::levels::Candidates;
use super::profiles::{FLAT, MEAN, PROFILES};
use super::weights::{Weights, by_profile};
use super::{Clock, Seasonal};
use crate::Context;
use crate::lanewise::*;

/// What the candidates read of a block.
struct Terms<S: Simd> {
    /// Each profile's values, unless no season has been through those steps.
    values: [f32x8<S>; PROFILES],
    /// The time over which the trend rises.
    trend: f32x8<S>,
    /// The time over which each other profile drifts, which is once for each whole cycle.
    spans: Option<[f32x8<S>; PROFILES]>,
}

/// The weighted mean of the candidates at one distance, which is linear in the [`Terms`].
#[derive(Clone, Copy)]
struct Mixture {
    distance: usize,
    gains: [f32; PROFILES],
    offset: f32,
    drifts: [f32; PROFILES],
    /// The offset and drift of the flat profile alone, for a step that no season has been through.
    plain: (f32, f32),
}

impl Mixture {
    #[inline(always)]
    fn new<S: Simd>(candidates: &Candidates<S>, weights: &Weights) -> Mixture {
        let offsets = by_profile(&weights.shares, &candidates.offsets);
        let drifts = by_profile(&weights.shares, &candidates.drifts).to_array();
        let flat = weights.shares.iter().map(|row| row[FLAT]).sum::<f32>();
        let plain = match flat > 0.01 {
            true => (offsets.to_array()[FLAT] / flat, drifts[FLAT] / flat),
            false => (candidates.offsets[1][FLAT], 0.0),
        };
        let gains = by_profile(&weights.shares, &candidates.gains).to_array();
        Mixture { distance: weights.distance, gains, offset: offsets.total(), drifts, plain }
    }

    #[inline(always)]
    fn at<S: Simd>(&self, terms: &Terms<S>) -> f32x8<S> {
        let mut value = terms.trend * self.drifts[FLAT] + self.offset;
        for profile in FLAT + 1..PROFILES {
            value += terms.values[profile] * self.gains[profile];
        }
        if let Some(spans) = &terms.spans {
            for (span, drift) in spans.iter().zip(self.drifts).skip(FLAT + 1) {
                value += *span * drift;
            }
        }
        value.or(terms.trend * self.plain.1 + self.plain.0)
    }
}

impl Seasonal {
    /// The terms of the steps at these `places`, of which the `first` is so far from the latest value.
    #[inline(always)]
    fn block_terms<S: Simd>(&self, simd: S, places: &Places, first: usize) -> Terms<S> {
        let (distances, damping) = (simd.counting(first), self.levels.damping());
        let trend = distances / (distances * damping + 1.0);
        let Some(profiles) = &self.profiles else {
            return Terms { values: [simd.all(f32::NAN); PROFILES], trend, spans: None };
        };
        let values = profiles.read_block(simd, places, self.levels.slow_profile(MEAN));
        let lengths = profiles.lengths();
        if !simd.singles(*lengths).simd_lt((first + STEPS - 1) as f32).any_true() {
            return Terms { values, trend, spans: None };
        }
        let mut spans = [simd.all(0.0); PROFILES];
        for (span, length) in spans.iter_mut().zip(lengths).skip(FLAT + 1) {
            if *length < (first + STEPS - 1) as f32 {
                let cycles = ((distances - 1.0) / *length).floor();
                *span = cycles / (cycles * *length * damping + 1.0);
            }
        }
        Terms { values, trend, spans: Some(spans) }
    }

    /// Writes the forecasts of `steps`, as `write` gives them. `places` gives a block from its first
    /// distance. Weights are interpolated between the distances that have their own.
    #[inline(always)]
    pub(super) fn trace<S: Simd>(
        &self,
        simd: S,
        steps: &mut [f64],
        places: impl Fn(usize) -> Places,
        write: impl Fn(f32x8<S>) -> f64x8<S>,
    ) {
        let (candidates, mut rungs) = (self.candidates(simd), self.weights.iter());
        let Some(nearest) = rungs.next() else { return };
        let (mut near, mut far) = (Mixture::new(&candidates, nearest), None);
        for (number, block) in steps.chunks_mut(STEPS).enumerate() {
            let first = 1 + number * STEPS + self.missing as usize;
            let terms = self.block_terms(simd, &places(1 + number * STEPS), first);
            let mut values = near.at(&terms);
            while near.distance < first + block.len() - 1 {
                if far.is_none() {
                    let Some(weights) = rungs.next() else { break };
                    far = Some(Mixture::new(&candidates, weights));
                }
                let Some(next) = &far else { break };
                let way = simd.counting(first) - near.distance as f32;
                let shares = way / (next.distance as f32 - near.distance as f32);
                let shares = shares.max(0.0).min(1.0);
                values += shares * (next.at(&terms) - values);
                if next.distance > first + STEPS {
                    break;
                }
                (near, far) = (*next, None);
            }
            store(write(values), block);
        }
    }

    /// As [`Seasonal::unscaled`].
    #[inline(always)]
    fn unscaled_block<S: Simd>(&self, values: f32x8<S>) -> f64x8<S> {
        let values = (values - self.levels.last()).widened() * self.unit + self.last;
        values.is_finite().select(values, values.simd.doubles([self.last; STEPS]))
    }

    /// Forecasts `steps`, the first of which is the first of the `context`.
    #[inline(never)]
    pub(super) fn forecast_far(&self, steps: &mut [f64], clock: &Clock, context: &Context<'_>) {
        with_simd!(simd => self.trace(
            simd,
            steps,
            #[inline(always)]
            |first| Places::ahead(simd, first, clock, context),
            #[inline(always)]
            |values| self.unscaled_block(values),
        ));
    }

    /// As [`Seasonal::spread`], for the steps of a `context` from the second on.
    #[inline(never)]
    pub(crate) fn far_spreads(&self, spreads: &mut [f64], clock: &Clock, context: &Context<'_>) {
        let Some(profiles) = self.profiles.as_ref().filter(|_| self.noise[0] > 0.0) else {
            return spreads.fill(1.0);
        };
        with_simd!(simd => for (number, block) in spreads.chunks_mut(STEPS).enumerate() {
            let first = 2 + number * STEPS;
            let places = Places::ahead(simd, first, clock, context);
            let [near, far] = profiles.block_noise(simd, &places);
            let share = simd.counting(first).recip();
            let ratio = share * near / self.noise[0] + (1.0 - share) * far / self.noise[1];
            let own = (ratio * (1.0 - SHRINKAGE) + SHRINKAGE).or(1.0);
            store(own.min(MOST_SPREAD).widened(), block);
        });
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use rand::{Rng, SeedableRng};
    use rand_pcg::Pcg64;

    use super::*;
    use crate::Moment;
    use crate::long_history::LongHistory;
    use crate::seasonal::Past;

    const HORIZON: usize = 30;

    /// The forecast at a `distance`, from every candidate's own.
    fn one_by_one(seasonal: &Seasonal, clock: &Clock, distance: usize) -> f64 {
        let reading = seasonal.read(clock.ahead(&Context::default(), distance));
        let pair = seasonal.weights.windows(2).find(|pair| pair[1].distance >= distance).unwrap();
        let [near, far] = with_simd!(simd => {
            let forecasts = seasonal.spell_out(&seasonal.candidates(simd), &reading, distance);
            [0, 1].map(|at| pair[at].mix(&forecasts))
        });
        let share =
            (distance - pair[0].distance) as f32 / (pair[1].distance - pair[0].distance) as f32;
        seasonal.unscaled(near + share * (far - near))
    }

    #[test]
    fn blocks_agree_with_single_steps() {
        let mut random = Pcg64::seed_from_u64(1);
        for (minutes, detected, length) in [(5, None, 890), (60, Some(5), 400), (1440, None, 500)] {
            let (mut clock, mut history) = (Clock::default(), LongHistory::new(896));
            let step = Duration::from_mins(minutes);
            for count in 0..length {
                let moment = [Moment::local(count * step.as_nanos() as i64)];
                clock.advance(&Context::default().with_calendar(step, &moment));
                history.push(
                    10.0 + (count % 24) as f64 + 0.02 * count as f64 + random.random::<f64>(),
                );
            }
            let (history, clock, given, seeks_mean) = (&history, &clock, &[][..], false);
            let seasonal = Seasonal::new(Past {
                history,
                clock,
                given,
                detected,
                horizon: HORIZON,
                seeks_mean,
            });
            let (mut steps, mut spreads) = ([0.0; HORIZON], [0.0; HORIZON - 1]);
            seasonal.forecast_far(&mut steps, clock, &Context::default());
            seasonal.far_spreads(&mut spreads, clock, &Context::default());
            for distance in 2..=HORIZON {
                let (ours, theirs) = (steps[distance - 1], one_by_one(&seasonal, clock, distance));
                assert!((ours - theirs).abs() < 1e-3, "{minutes}, {distance}: {ours} {theirs}");
                let spread = seasonal.spread(clock.ahead(&Context::default(), distance), distance);
                assert!((spreads[distance - 2] - spread).abs() < 1e-5 && spread != 1.0);
            }
        }
    }
}
