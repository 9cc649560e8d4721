//! The seasonal member's forecast of the next step, and those that its weights learn from.

use super::block::Places;
use super::levels::{CORRECTIONS, Candidates, Rows, with_flat};
use super::period::{DAY, WEEK};
use super::profiles::{FLAT, MEAN, MEDIAN, OTHERS, REPEAT, Reading};
use super::{Clock, Period, Place, Seasonal};
use crate::Context;
use crate::lanewise::*;

/// A phase's noise rests on a few cycles, so it is drawn this far towards the average.
pub(super) const SHRINKAGE: f32 = 0.3;
pub(super) const MOST_SPREAD: f32 = 8.0;

/// A step is an edge if the last cycle changed there by this many usual errors.
const EDGE: f32 = 8.0;

/// What the candidates read of one step: each profile's value, and the time over which it drifts.
#[derive(Clone, Copy)]
struct Terms<S: Simd> {
    values: f32x8<S>,
    spans: f32x8<S>,
}

impl Seasonal {
    /// As [`Seasonal::read`], off the usual path.
    #[inline(never)]
    pub(super) fn read_afresh(&self, place: Place) -> Reading {
        self.read(place)
    }

    #[inline(always)]
    pub(super) fn read(&self, place: Place) -> Reading {
        let Some(profiles) = &self.profiles else { return Reading::default() };
        profiles.read(place, self.levels.slow_profile(MEAN))
    }

    #[inline(always)]
    pub(super) fn candidates<S: Simd>(&self, simd: S) -> Candidates<S> {
        self.levels.candidates(simd, self.is_positive.then(|| self.scaled(0.0).max(-1e12)))
    }

    /// The terms of a step that was so read, at this `distance` from the latest value, and the span
    /// of the trend. A profile drifts once for each whole cycle.
    #[inline(always)]
    fn terms<S: Simd>(
        &self,
        simd: S,
        reading: &Reading,
        distance: usize,
    ) -> (Option<Terms<S>>, f32) {
        let (distance, damping) = (distance as f32, self.levels.damping());
        let span = distance / (1.0 + distance * damping);
        let (Some(values), Some(profiles)) = (reading.values, &self.profiles) else {
            return (None, span);
        };
        let mut spans = simd.all(0.0);
        if distance > 1.0 {
            let lengths = simd.singles(*profiles.lengths());
            let cycles = (simd.all(distance - 1.0) / lengths).floor();
            spans = cycles / (cycles * lengths * damping + 1.0);
        }
        (Some(Terms { values: simd.singles(values), spans: with_flat(spans, span) }), span)
    }

    /// Every candidate's forecast of a step.
    #[inline(always)]
    pub(super) fn spell_out<S: Simd>(
        &self,
        Candidates { gains, offsets, drifts }: &Candidates<S>,
        reading: &Reading,
        distance: usize,
    ) -> Rows<S> {
        let (simd, mut forecasts) = (gains[0].simd, *offsets);
        match self.terms(simd, reading, distance) {
            (Some(Terms { values, spans }), _) => {
                for row in 0..CORRECTIONS {
                    forecasts[row] = gains[row] * values + offsets[row] + drifts[row] * spans;
                }
            }
            (None, span) => {
                for row in 0..CORRECTIONS {
                    forecasts[row] = simd.all((offsets[row] + drifts[row] * span)[FLAT]);
                }
            }
        }
        forecasts
    }

    /// Forecasts the step after `now`, and gives the weights the forecasts that they learn from.
    #[inline]
    pub(super) fn offer(&mut self, now: Place, ahead: impl Fn(usize) -> Place) {
        if self.missing > 0 {
            return self.offer_in_gap(ahead(1));
        }
        with_simd!(simd => self.offer_rungs(simd, now, ahead));
    }

    #[inline(always)]
    fn offer_rungs<S: Simd>(&mut self, simd: S, now: Place, ahead: impl Fn(usize) -> Place) {
        let (candidates, count) = (self.candidates(simd), now.count as u64);
        // In its first cycle a season says nothing, which should not count against it.
        let is_fair = self.profiles.is_none() || self.levels.has_season();
        for rung in 0..self.weights.len() {
            let distance = self.weights[rung].distance;
            let is_wanted = is_fair && self.weights[rung].wants(count, self.levels.count());
            if rung > 0 && !is_wanted {
                continue;
            }
            let place = ahead(distance);
            let reading = self.read(place);
            let forecasts = self.spell_out(&candidates, &reading, distance);
            if rung == 0 {
                (self.next, self.coming) =
                    (self.weights[0].mix(&forecasts), Some((place, reading)));
            }
            // The edges of a square wave are few, and are most of what there is to learn.
            let is_edge = (forecasts[0][FLAT] - forecasts[0][REPEAT]).abs() > EDGE * self.error;
            if is_wanted || (is_fair && is_edge) {
                self.weights[rung].offer(count, &forecasts);
            }
        }
    }

    /// Forecasts the next step, at this `place`, during a gap, in which no weights learn.
    #[cold]
    fn offer_in_gap(&mut self, place: Place) {
        let mut next = [0.0];
        with_simd!(simd => self.trace(simd, &mut next, |_| Places::only(place), Lanewise::widened));
        (self.next, self.coming) = (next[0] as f32, None);
    }

    /// A `value` in the series' own units. It is exact if it is the latest value.
    #[inline]
    pub(super) fn unscaled(&self, value: f32) -> f64 {
        let value = self.last + self.unit * f64::from(value - self.levels.last());
        if value.is_finite() { value } else { self.last }
    }

    /// The forecast of the next step.
    #[inline]
    pub(crate) fn next(&self) -> f64 {
        self.unscaled(self.next)
    }

    /// Forecasts `steps`, the first of which is the first of the `context`.
    #[inline]
    pub(crate) fn forecast(&self, steps: &mut [f64], clock: &Clock, context: &Context<'_>) {
        if steps.len() > 1 {
            self.forecast_far(steps, clock, context);
        }
        steps.first_mut().into_iter().for_each(|first| *first = self.next());
    }

    /// How noisy the step at a `place` and `distance` is, compared with the average step.
    #[inline]
    pub(crate) fn spread(&self, place: Place, distance: usize) -> f64 {
        let noise = match &self.coming {
            Some((coming, reading)) if *coming == place => reading.noise,
            _ => self.profiles.as_ref().and_then(|profiles| profiles.noise(place)),
        };
        let Some(noise) = noise.filter(|_| self.noise[0] > 0.0) else { return 1.0 };
        let near = (distance as f32).recip();
        let ratio = near * noise.near / self.noise[0] + (1.0 - near) * noise.far / self.noise[1];
        f64::from((SHRINKAGE + (1.0 - SHRINKAGE) * ratio).min(MOST_SPREAD))
    }

    /// The value that is usual at a `place`, at the level of the last cycle, and how far from it
    /// values tend to be.
    pub(crate) fn usual(&self, place: Place) -> (f64, f64) {
        let (deviations, values) = (self.levels.of_cycle(), self.read_afresh(place).values);
        let is_weekly = self.period() == Some(Period::Seconds(DAY));
        let profile = if values.is_none() {
            FLAT
        } else if is_weekly {
            OTHERS[0]
        } else {
            MEDIAN
        };
        let value = values.map_or(0.0, |values| values[profile]) + deviations[profile];
        (self.unscaled(value), self.unit * f64::from(self.losses[profile].max(self.error)))
    }

    /// The value that is usual at the same time on the Sunday before a `place`.
    pub(crate) fn usual_on_sunday(&self, place: Place) -> Option<f64> {
        let has_weekdays = self.step.is_some_and(|step| step < 1.5 * DAY);
        let seconds = place.seconds.filter(|_| has_weekdays)?;
        // 4 January 1970 was a Sunday.
        let days = ((seconds + 0.5 - 3.0 * DAY).rem_euclid(WEEK) / DAY).floor();
        let count = place.count - (days * DAY / self.step?).round();
        Some(self.usual(Place { count, seconds: Some(seconds - days * DAY) }).0)
    }
}
