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
    pub(super) points: Vec<f64>,
    /// How noisy the model expects the step of each point to be.
    pub(super) spreads: Vec<f64>,
}

stored! {
    Scorer, version 2 { settings: ForecastSettings, clock: u64, targets: Vec<Calibration> }
    scratch { points, spreads } steps { 1 => Scorer::from_1 }
}

impl Scorer {
    /// A scorer for a model with this many targets.
    pub fn new(targets: usize, settings: ForecastSettings) -> Scorer {
        let targets = vec![Calibration::new(&settings); targets];
        Scorer { settings, clock: 0, targets, points: Vec::new(), spreads: Vec::new() }
    }

    /// Version 1 had one level, and settings of one level are still written as it wrote them.
    pub(super) fn from_1(old: Scorer1<ForecastSettings, Calibration>) -> Scorer {
        let Scorer1 { settings, clock, targets } = old;
        Scorer { settings, clock, targets, points: Vec::new(), spreads: Vec::new() }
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
        points.clone_into(&mut self.points);
        spreads.clone_into(&mut self.spreads);
        self.pass(steps);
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
        points.clone_into(&mut self.points);
        spreads.clone_into(&mut self.spreads);
        let (sampling, steps) = (self.advance(), self.settings.horizon);
        self.score((values, context), (sampling, steps), warming, forecasts);
    }

    /// The buffers for each target's point forecasts and spreads of `steps` steps.
    #[inline]
    pub(super) fn buffers(&mut self, steps: usize) -> (&mut [f64], &mut [f64]) {
        self.points.resize(self.targets.len() * steps, 0.0);
        self.spreads.clear();
        self.spreads.resize(self.points.len(), 1.0);
        (&mut self.points, &mut self.spreads)
    }

    pub(super) fn pass(&mut self, steps: u64) {
        let steps = steps.min(LONGEST_GAP);
        self.clock += steps;
        for ((target, &point), &spread) in
            self.targets.iter_mut().zip(&self.points).zip(&self.spreads)
        {
            target.pass(steps, (point, spread), &self.settings);
        }
    }

    /// Moves to the next step.
    #[inline]
    pub(super) fn advance(&mut self) -> Sampling {
        self.clock += 1;
        Sampling::new(self.clock, self.settings.horizon)
    }

    /// Judges the `values`, and issues the `steps` in the buffers, which cover the `sampling`.
    #[inline]
    pub(super) fn score(
        &mut self,
        (values, context): (&[f64], &Context<'_>),
        (sampling, steps): (Sampling, usize),
        warming: bool,
        forecasts: &mut Vec<Forecast>,
    ) {
        forecasts.resize_with(self.targets.len(), Forecast::default);
        for (index, (target, forecast)) in self.targets.iter_mut().zip(forecasts).enumerate() {
            let (value, points) = (values[index], &self.points[index * steps..][..steps]);
            let spreads = &self.spreads[index * steps..][..steps];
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

    /// Gives each target's forecast the steps in the buffers, which reach the horizon. It learns
    /// nothing.
    pub(super) fn project(&mut self, forecasts: &mut Vec<Forecast>) {
        let (settings, steps) = (&self.settings, self.settings.horizon);
        let sampling = Sampling::new(self.clock, steps);
        forecasts.resize_with(self.targets.len(), Forecast::default);
        let buffers = self.points.chunks(steps).zip(self.spreads.chunks(steps));
        for ((target, forecast), points) in self.targets.iter_mut().zip(forecasts).zip(buffers) {
            forecast.steps.clear();
            forecast.intervals.clear();
            target.project(points, (settings, sampling), 0, forecast);
        }
    }
}
