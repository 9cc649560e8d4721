//! The intervals and anomaly flags of all of a model's targets.

use super::calibration::Calibration;
use super::forecast::Forecast;
use super::settings::ForecastSettings;
use crate::stored;
use crate::stored::frozen::calibration::Scorer1;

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
        values: &[f64],
        (points, spreads, warming): (&[f64], &[f64], bool),
        forecasts: &mut Vec<Forecast>,
    ) {
        points.clone_into(&mut self.points);
        spreads.clone_into(&mut self.spreads);
        self.score(values, warming, forecasts);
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
        // A longer gap outlasts every forecast just as well, and cannot overflow the clock.
        let steps = steps.min(2 * ForecastSettings::MAX_HORIZON as u64);
        self.clock += steps;
        for ((target, &point), &spread) in
            self.targets.iter_mut().zip(&self.points).zip(&self.spreads)
        {
            target.pass(steps, (point, spread), &self.settings);
        }
    }

    #[inline]
    pub(super) fn score(&mut self, values: &[f64], warming: bool, forecasts: &mut Vec<Forecast>) {
        let horizon = self.settings.horizon;
        self.clock += 1;
        forecasts.resize_with(self.targets.len(), Forecast::default);
        for (index, (target, forecast)) in self.targets.iter_mut().zip(forecasts).enumerate() {
            let (value, points) = (values[index], &self.points[index * horizon..][..horizon]);
            let spreads = &self.spreads[index * horizon..][..horizon];
            forecast.steps.clear();
            forecast.intervals.clear();
            forecast.warming = warming;
            if value.is_finite() {
                (forecast.expected, forecast.anomaly) =
                    target.judge(self.clock, value, self.settings.levels());
                target.issue(self.clock, (points, spreads), &self.settings, forecast);
            } else {
                (forecast.expected, forecast.anomaly) = (None, false);
                target.pass(1, (points[0], spreads[0]), &self.settings);
            }
        }
    }
}
