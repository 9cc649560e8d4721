//! What holidays and other events add to a target.

use crate::linear::Rls;
use crate::seasonal::{Place, Seasonal};
use crate::{Event, stored};

/// The most events whose effects are kept. The one that has not come for longest gives way.
const MOST: usize = 64;
/// An effect is a weighted sum of the way to a Sunday's value, the value, and its usual noise.
const TERMS: usize = 3;
/// How large each weight is expected to be.
const SIZES: [f64; TERMS] = [0.5, 0.3, 1.0];
/// Until it is seen to be otherwise, a holiday goes half of the way to a Sunday.
const HOLIDAY: [f64; TERMS] = [0.5 / SIZES[0], 0.0, 0.0];
/// The share of an effect's evidence that is kept after a day of its event.
const RETENTION: f64 = 0.98;

#[derive(Clone, Debug)]
struct Effect {
    event: Event,
    /// The weights before any evidence, to which the fitted ones are added.
    prior: [f64; TERMS],
    fit: Rls,
}

stored! { Effect, version 1 { event: Event, prior: [f64; TERMS], fit: Rls } }

impl Effect {
    fn weights(&self) -> [f64; TERMS] {
        let fitted = self.fit.weights(0);
        std::array::from_fn(|term| self.prior[term] + fitted.get(term).unwrap_or(&0.0))
    }
}

/// The effects of the events seen, the latest last.
#[derive(Clone, Debug, Default)]
pub(super) struct Events {
    effects: Vec<Effect>,
}

stored! { Events, version 1 { effects: Vec<Effect> } }

/// The terms of a step, its usual value, and its usual noise.
fn terms(seasonal: &Seasonal, place: Place, floor: f64) -> ([f64; TERMS], f64, f64) {
    let (usual, noise) = seasonal.usual(place);
    let to_sunday = seasonal.usual_on_sunday(place).map_or(0.0, |sunday| sunday - usual);
    let terms = [to_sunday, if floor == 0.0 { usual } else { 0.0 }, noise];
    (std::array::from_fn(|term| SIZES[term] * terms[term]), usual, noise)
}

fn dot(weights: [f64; TERMS], terms: [f64; TERMS]) -> f64 {
    let sum: f64 = weights.iter().zip(terms).map(|(weight, term)| weight * term).sum();
    if sum.is_finite() { sum } else { 0.0 }
}

impl Events {
    pub(super) fn count(&self) -> usize {
        self.effects.len()
    }

    /// The weights of an `event`. A new one is expected to be like the others on average.
    fn weights(&self, event: Event) -> [f64; TERMS] {
        match self.effects.iter().rfind(|effect| effect.event == event) {
            Some(effect) => effect.weights(),
            None if event == Event::HOLIDAY => HOLIDAY,
            None => std::array::from_fn(|term| {
                let sum: f64 = self.effects.iter().map(|effect| effect.weights()[term]).sum();
                sum / (self.effects.len() + 1) as f64
            }),
        }
    }

    /// What an `event` adds at a `place`, to a series whose least value is the `floor`.
    pub(super) fn effect(
        &self,
        event: Event,
        seasonal: &Seasonal,
        place: Place,
        floor: f64,
    ) -> f64 {
        dot(self.weights(event), terms(seasonal, place, floor).0)
    }

    /// Learns the `value` of a step of an `event`, one of so many `steps_a_day`.
    pub(super) fn learn(
        &mut self,
        event: Event,
        (seasonal, place, floor): (&Seasonal, Place, f64),
        value: f64,
        steps_a_day: f64,
    ) {
        let (terms, usual, noise) = terms(seasonal, place, floor);
        let weights = self.weights(event);
        let noise = noise.max(0.01 * (terms[0].abs() + terms[1].abs()));
        let error = (value - usual - dot(weights, terms)) / noise;
        if !error.is_finite() {
            return;
        }
        let mut effect = match self.effects.iter().rposition(|effect| effect.event == event) {
            Some(at) => self.effects.remove(at),
            None => {
                let fit = Rls::new(TERMS, 1, 1.0, RETENTION.powf(steps_a_day.recip()));
                Effect { event, prior: weights, fit }
            }
        };
        effect
            .fit
            .regressor_mut()
            .iter_mut()
            .zip(terms)
            .for_each(|(term, own)| *term = own / noise);
        // The steps of one day have much the same error, and a large error counts for less.
        let doubt = steps_a_day.sqrt() * error.abs().max(2.0);
        effect.fit.update(&[error.clamp(-1e3, 1e3)], doubt);
        self.effects.drain(..self.effects.len().saturating_sub(MOST - 1));
        self.effects.push(effect);
    }
}
