//! The intervals and anomaly flags of all of a model's targets.

use super::calibration::Calibration;
use super::forecast::Forecast;
use super::settings::ForecastSettings;
use crate::sampling::{LONGEST_GAP, Sampling};
use crate::stored::frozen::calibration::Scorer1;
use crate::{Context, stored};

/// The part of a [`Forecaster`](crate::Forecaster) that needs no model, only its point forecasts.
#[derive(Clone, Debug)]
pub struct Scorer {
    pub(super) settings: ForecastSettings,
    /// The number of steps taken, observed or not.
    pub(super) clock: u64,
    pub(super) targets: Vec<Calibration>,
}

stored! {
    Scorer, version 2 { settings: ForecastSettings, clock: u64, targets: Vec<Calibration> }
    steps { 1 => Scorer::from_1 }
}

/// Each target's point forecasts of some steps, and how noisy the model expects each step to be.
pub(super) type Points<'a> = (&'a [f64], &'a [f64]);

impl Scorer {
    /// A scorer for a model with this many targets.
    pub fn new(targets: usize, settings: ForecastSettings) -> Scorer {
        Scorer { settings, clock: 0, targets: vec![Calibration::new(&settings); targets] }
    }

    /// Version 1 had one level, and settings of one level are still written as it wrote them.
    pub(super) fn from_1(old: Scorer1<ForecastSettings, Calibration>) -> Scorer {
        let Scorer1 { settings, clock, targets } = old;
        Scorer { settings, clock, targets }
    }

    /// Changes the settings, and keeps what has been learned.
    pub fn reconfigure(&mut self, settings: ForecastSettings) {
        if settings != self.settings {
            self.targets.iter_mut().for_each(|it| it.reconfigure(&self.settings, &settings));
        }
        self.settings = settings;
    }

    /// Passes over a gap of `steps`, given each target's forecast of the step after it.
    pub fn skip(&mut self, steps: u64, points: &[f64], spreads: &[f64]) {
        let steps = steps.min(LONGEST_GAP);
        self.clock += steps;
        for ((target, &point), &spread) in self.targets.iter_mut().zip(points).zip(spreads) {
            target.pass(steps, (point, spread), &self.settings);
        }
    }

    /// Judges the `values`, and adds intervals to the `points` that the model forecast after them.
    ///
    /// # Panics
    /// If a target lacks a value, or a point and a spread for any step of the horizon.
    pub fn observe(
        &mut self,
        (values, context): (&[f64], &Context<'_>),
        (points, spreads, warming): (&[f64], &[f64], bool),
        forecasts: &mut Vec<Forecast>,
    ) {
        let sampled = self.advance(self.settings.horizon);
        self.score((values, context), sampled, ((points, spreads), warming), forecasts);
    }

    /// Moves to the next step. Returns its sampling, and the steps that cover it and those `wanted`.
    #[inline]
    pub(super) fn advance(&mut self, wanted: usize) -> (Sampling, usize) {
        self.clock += 1;
        let sampling = Sampling::new(self.clock, self.settings.horizon);
        (sampling, wanted.clamp(sampling.reach, self.settings.horizon))
    }

    /// Judges the `values`, and issues the `points` of so many `steps`, which cover the `sampling`.
    #[inline]
    pub(super) fn score(
        &mut self,
        (values, context): (&[f64], &Context<'_>),
        (sampling, steps): (Sampling, usize),
        ((points, spreads), warming): (Points<'_>, bool),
        forecasts: &mut Vec<Forecast>,
    ) {
        forecasts.resize_with(self.targets.len(), Forecast::default);
        for (index, (target, forecast)) in self.targets.iter_mut().zip(forecasts).enumerate() {
            let (value, points) = (values[index], &points[index * steps..][..steps]);
            let spreads = &spreads[index * steps..][..steps];
            forecast.steps.clear();
            forecast.intervals.clear();
            forecast.warming = warming;
            if value.is_finite() {
                target.judge((value, context), (&self.settings, sampling), forecast);
                target.issue((points, spreads), (&self.settings, sampling), forecast);
            } else {
                forecast.set_verdict(None, Default::default());
                target.pass(1, (points[0], spreads[0]), &self.settings);
            }
        }
    }

    /// Gives each target's forecast its `points`, which reach the horizon. It learns nothing.
    pub(super) fn project(&mut self, (points, spreads): Points<'_>, forecasts: &mut Vec<Forecast>) {
        let (settings, steps) = (&self.settings, self.settings.horizon);
        let sampling = Sampling::new(self.clock, steps);
        forecasts.resize_with(self.targets.len(), Forecast::default);
        let buffers = points.chunks(steps).zip(spreads.chunks(steps));
        for ((target, forecast), points) in self.targets.iter_mut().zip(forecasts).zip(buffers) {
            forecast.steps.clear();
            forecast.intervals.clear();
            target.project(points, (settings, sampling), 0, forecast);
        }
    }
}
