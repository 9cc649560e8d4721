//! The seasonal member of the default model: up to four seasons, levels at four memories, and a
//! trend.
//!
//! ```text
//! 8 profiles × 8 corrections = 64 candidates ─ weights for distances 1, 3, 9, … ─ forecasts
//! ```
//!
//! A *profile* guesses a step from its phase alone, and a *correction* moves or scales the profile
//! by how far the series has lately been from it. Nothing is configured or tested for: a kind of
//! season or trend that the data lacks gets no weight.

mod block;
mod clock;
mod far;
mod forecast;
mod levels;
mod period;
mod profiles;
mod table;
mod weights;

pub(crate) use self::clock::{Clock, Place};
use self::levels::Levels;
pub(crate) use self::period::Period;
use self::period::{Candidate, DAY, SEASONS, WEEK, candidates};
use self::profiles::{FLAT, MEAN, MEDIAN, OTHERS, PROFILES, PerProfile, Profiles, Reading, TINY};
pub(crate) use self::table::Table;
use self::weights::Weights;
use crate::cache::prefetch;
use crate::extremes::Extremes;
use crate::lanewise::*;
use crate::long_history::LongHistory;
use crate::window::Range;
use crate::{Context, stored};

/// Values are held in `f32`, so beyond this many units the model is built anew in larger ones.
const LARGEST: f64 = 1e9;
/// The means take a value as if it were at most this many usual errors from its forecast.
const CLIP: f32 = 2.5;
/// Each distance that has its own weights is this many times the one before.
const LADDER: usize = 3;

/// What a [`Seasonal`] is built from.
#[derive(Clone, Copy)]
pub(crate) struct Past<'a> {
    /// The latest values, the last of which is at the clock's place.
    pub(crate) history: &'a LongHistory,
    pub(crate) clock: &'a Clock,
    /// The periods that the user gave, and the one found in the values.
    pub(crate) given: &'a [Period],
    pub(crate) detected: Option<usize>,
    pub(crate) horizon: usize,
    pub(crate) seeks_mean: bool,
}

impl Past<'_> {
    fn candidates(&self) -> [Candidate; SEASONS] {
        candidates(self.given, self.clock.step(), self.detected)
    }

    fn places(&self) -> impl Iterator<Item = (i64, f64)> {
        (0..self.history.len() as i64).rev().zip(self.history.values())
    }

    /// The earliest place that every season can locate.
    fn start(&self) -> Place {
        let first = self.clock.before(self.history.len() as i64 - 1);
        Place { seconds: first.seconds.or(self.clock.now().seconds), ..first }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Seasonal {
    /// The step and the detected period that the seasons were chosen for.
    step: Option<f64>,
    detected: Option<usize>,
    /// A value is held as its distance from the origin, in this unit. The unit is 0 while all the
    /// values have been the same.
    origin: f64,
    unit: f64,
    /// The latest value.
    last: f64,
    is_positive: bool,
    profiles: Option<Profiles>,
    levels: Levels,
    /// In order of distance, from 1.
    weights: Vec<Weights>,
    /// The steps since the latest value.
    missing: u32,
    /// The forecast of the next step, and the usual one-step error.
    next: f32,
    error: f32,
    /// The largest shift of the level, which fades over a few dozen cycles.
    largest_shift: f32,
    /// The shift that everything was last moved by, unless it has been undone.
    open_shift: f32,
    /// The usual noise of a phase, near and far.
    noise: [f32; 2],
    /// Each profile's recent error, with its level put right.
    losses: PerProfile,
    /// The tables as they were read for the next step, which saves reading them again.
    coming: Option<(Place, Reading)>,
}

stored! {
    Seasonal, version 1 {
        step: Option<f64>, detected: Option<usize>, origin: f64, unit: f64, last: f64,
        is_positive: bool, profiles: Option<Profiles>, levels: Levels, weights: Vec<Weights>,
        missing: u32, next: f32, error: f32, largest_shift: f32, open_shift: f32, noise: [f32; 2], losses: PerProfile,
    } scratch { coming }
}

impl Seasonal {
    /// A model that has learned the `past`, which must have a value.
    #[cold]
    pub(crate) fn new(past: Past<'_>) -> Seasonal {
        let (range, step, candidates) =
            (Range::of(&past.history.values()), past.clock.step(), past.candidates());
        let is_far_from_zero = range.min.abs() > 16.0 * range.width();
        let origin = if is_far_from_zero { range.min } else { 0.0 };
        let mut seasonal = Seasonal {
            step,
            detected: past.detected,
            origin,
            unit: range.width(),
            last: origin,
            is_positive: true,
            profiles: Profiles::new(candidates, step, past.start()),
            levels: Levels::new(candidates[0].map_or(1.0, |main| main.0.steps(step))),
            weights: Vec::new(),
            missing: 0,
            next: 0.0,
            error: 0.0,
            largest_shift: 0.0,
            open_shift: 0.0,
            noise: [0.0; 2],
            losses: [0.0; PROFILES],
            coming: None,
        };
        seasonal.set_horizon(past.horizon);
        for (age, value) in past.places() {
            seasonal.learn(value, past.clock.before(age), past.seeks_mean);
            // The caller plans from the last value, as it knows the steps ahead.
            if age > 0 {
                let ahead = |distance: usize| past.clock.before(age - distance as i64);
                seasonal.offer(past.clock.before(age), ahead);
            }
        }
        seasonal
    }

    /// Learns the last value of the `past`, and takes up any change of its step or detected period.
    /// Returns the value's bin in the main season.
    #[inline]
    pub(crate) fn follow(&mut self, past: Past<'_>) -> Option<usize> {
        let (value, now) = (*past.history.recent().last()?, past.clock.now());
        if (value - self.origin).abs() > LARGEST * self.unit {
            *self = Seasonal::new(past);
            return self.bin(now);
        }
        let bin = self.learn(value, now, past.seeks_mean);
        if (self.step, self.detected) == (past.clock.step(), past.detected) {
            return bin;
        }
        self.revise(past);
        self.bin(now)
    }

    /// Takes up the seasons of the `past`, whose last value it has learned. It keeps those that stay.
    #[cold]
    fn revise(&mut self, past: Past<'_>) {
        let (candidates, step) = (past.candidates(), past.clock.step());
        let wanted = candidates.map(|candidate| Some(candidate?.0));
        let held = self.profiles.as_ref().map_or([None; SEASONS], Profiles::periods);
        if self.step != step || held[0] != wanted[0] {
            *self = Seasonal::new(past);
        } else if let Some(mut profiles) = self.profiles.take() {
            for other in (1..SEASONS).filter(|other| held[*other] != wanted[*other]) {
                let values =
                    past.places().map(|(age, it)| (past.clock.before(age), self.scaled(it)));
                profiles.replace(other - 1, (candidates[other], step, past.start()), values);
            }
            self.profiles = Some(profiles);
        }
        self.detected = past.detected;
    }

    /// Has weights learned for each distance up to the `horizon`. New ones start from the nearer.
    pub(crate) fn set_horizon(&mut self, horizon: usize) {
        let ladder = std::iter::successors(Some(1), |distance| Some(distance * LADDER));
        let distances = ladder.take_while(|distance| *distance < horizon).chain([horizon]);
        let weights =
            |distance: usize| match self.weights.iter().rfind(|it| it.distance <= distance) {
                Some(own) if own.distance == distance => own.clone(),
                Some(nearer) => nearer.moved_to(distance),
                None => Weights::new(distance),
            };
        self.weights = Vec::from_iter(distances.map(weights));
        self.weights.shrink_to_fit();
    }

    #[inline]
    fn scaled(&self, value: f64) -> f32 {
        if self.unit > 0.0 { ((value - self.origin) / self.unit) as f32 } else { 0.0 }
    }

    /// Takes note that the series has shifted by this `rise`. All that has been learned moves with
    /// it, and moves back if it is undone. Further shifts of that size may be part of a season, so
    /// they are learned.
    pub(crate) fn shift(&mut self, rise: f64) {
        let scaled = if self.unit > 0.0 { (rise / self.unit).within(LARGEST) as f32 } else { 0.0 };
        let undoes = (scaled + self.open_shift).abs() < 0.5 * scaled.abs();
        if scaled != 0.0 && scaled.abs() < 2.0 * self.largest_shift && !undoes {
            self.error = self.error.max(scaled.abs());
        } else {
            (self.origin, self.last) = (self.origin + rise, self.last + rise);
            self.open_shift = if undoes { 0.0 } else { scaled };
            self.weights.iter_mut().for_each(Weights::drop_pending);
        }
        self.largest_shift = self.largest_shift.max(scaled.abs());
    }

    /// Counts some `steps` without a value.
    pub(crate) fn miss(&mut self, steps: u64) {
        self.missing = self.missing.saturating_add(steps.try_into().unwrap_or(u32::MAX));
    }

    /// Learns a `value` at a `place`. Returns its bin in the main season.
    #[inline(never)]
    fn learn(&mut self, value: f64, place: Place, seeks_mean: bool) -> Option<usize> {
        with_simd!(simd => self.learn_with(simd, value, place, seeks_mean))
    }

    #[inline(always)]
    fn learn_with<S: Simd>(
        &mut self,
        simd: S,
        value: f64,
        place: Place,
        seeks_mean: bool,
    ) -> Option<usize> {
        if self.missing > 0 {
            self.levels.pass(self.missing as f32);
        }
        (self.last, self.missing) = (value, 0);
        self.is_positive &= value >= 0.0;
        let value = self.scaled(value);
        for weights in &mut self.weights {
            weights.learn(simd, (place.count as u64, value), &self.losses, seeks_mean);
        }
        let coming = self.coming.take().filter(|coming| coming.0 == place);
        let reading = coming.map_or_else(|| self.read_afresh(place), |coming| coming.1);

        // A holiday or a spike moves the means only so far.
        let (error, count) = (value - self.next, self.levels.count());
        let reach = match reading.noise {
            _ if seeks_mean || count < 24.0 => f32::MAX,
            Some(noise) => CLIP * 0.5 * (self.error + noise.near),
            None if self.profiles.is_some() => f32::MAX,
            None => CLIP * self.error,
        };
        let kept = error.max(-reach).min(reach);
        let size = if count > 0.0 { kept.abs().max(error.abs().min(1e-3)) } else { 0.0 };
        let clipped = if kept == error { value } else { self.next + kept };
        self.error += (size + TINY - self.error) / count.clamp(1.0, 20.0);

        if let Some(values) = reading.values.filter(|_| reading.has_main) {
            let usual = simd.singles(values) + simd.singles(self.levels.of_cycle());
            let (losses, new) = (simd.singles(self.losses), (usual - clipped).abs() + TINY);
            self.losses = (losses + (new - losses) * self.levels.longest_rate()).to_array();
        }
        if let Some(noise) = reading.noise {
            for (usual, own) in self.noise.iter_mut().zip([noise.near, noise.far]) {
                *usual = if *usual > 0.0 {
                    *usual + self.levels.longest_rate() * (own - *usual)
                } else {
                    own
                };
            }
        }
        self.largest_shift += 0.2 * self.levels.longest_rate() * (TINY - self.largest_shift);
        self.levels.learn(simd, value + TINY, clipped + TINY, reading.values);
        if let Some(profiles) = &mut self.profiles {
            profiles.learn(&reading, value + TINY, clipped + TINY, size, self.error);
        }
        reading.bin()
    }

    /// Forecasts the next step, and the far ones that are to be learned from.
    #[inline]
    pub(crate) fn plan(&mut self, clock: &Clock, ahead: &Context<'_>) {
        self.offer(clock.now(), |distance| clock.ahead(ahead, distance));
    }

    /// The number of bins of the main season.
    #[inline]
    pub(crate) fn bins(&self) -> usize {
        self.profiles.as_ref().map_or(1, |profiles| profiles.main().bins())
    }

    /// The bin of a `place` in the main season.
    #[inline]
    pub(crate) fn bin(&self, place: Place) -> Option<usize> {
        Some(self.profiles.as_ref()?.main().locate(place)?.bin())
    }

    /// The main season.
    fn period(&self) -> Option<Period> {
        self.profiles.as_ref().map(|profiles| profiles.main().period())
    }

    /// The season to take out of known inputs, and the steps in a cycle of the main one.
    pub(crate) fn for_inputs(&self) -> (Option<Period>, f64) {
        let is_daily = self.period() == Some(Period::Seconds(DAY));
        let period = if is_daily { Some(Period::Seconds(WEEK)) } else { self.period() };
        (period, self.cycle())
    }

    /// The steps in a cycle of the main season, or 1.
    pub(crate) fn cycle(&self) -> f64 {
        self.period().map_or(1.0, |period| period.steps(self.step))
    }

    /// The rise in a step that has been steady over several cycles.
    pub(crate) fn trend(&self) -> f64 {
        self.unit * f64::from(self.levels.trends()[1])
    }

    /// Whether any season clearly helps.
    #[inline]
    pub(crate) fn is_seasonal(&self) -> bool {
        self.losses.iter().fold(false, |any, loss| any | (*loss < 0.9 * self.losses[FLAT]))
    }

    /// Whether the main season is the calendar's, or has had enough cycles. A random walk often seems
    /// to have a few.
    #[inline]
    pub(crate) fn is_established(&self) -> bool {
        match self.period() {
            Some(Period::Steps(steps)) => self.levels.count() > 5.0 * steps as f32,
            period => period.is_some(),
        }
    }

    /// The seasons whose profiles clearly help.
    pub(crate) fn found(&self) -> Vec<Period> {
        let Some(profiles) = &self.profiles else { return Vec::new() };
        let (periods, losses) = (profiles.periods(), self.losses);
        let main = losses[MEAN].min(losses[MEDIAN]);
        let others = OTHERS.map(|other| losses[other] < 0.9 * main.min(losses[FLAT]));
        let helps = [main < 0.9 * losses[FLAT]].into_iter().chain(others);
        periods
            .into_iter()
            .zip(helps)
            .filter_map(|(period, helps)| period.filter(|_| helps))
            .collect()
    }

    /// Starts to fetch its fields, or at `depth` 1 its tables and weights.
    pub(crate) fn prefetch(&self, depth: usize) {
        if depth == 0 {
            return prefetch(self);
        }
        self.profiles.iter().for_each(Profiles::prefetch);
        prefetch(&self.weights[..]);
    }
}
