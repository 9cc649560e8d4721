//! The intervals and the anomaly flag of one target.
//!
//! An interval's half-width is the step's typical error, times the present volatility, times a
//! factor. The factor grows with each miss and shrinks with each hit, in the proportion that
//! balances at the wanted coverage. This is adaptive conformal prediction on a logarithmic scale.

use serde::{Deserialize, Serialize};
use statrs::distribution::{ContinuousCDF, Normal};

use super::{ForecastSettings, Step};
use crate::pending::Pending;

/// The errors that a step needs before it has an interval of its own.
const FOR_INTERVAL: u32 = 4;
/// The errors that come before anything is flagged.
const FOR_ANOMALY: u32 = 24;
/// The numbers of errors that the typical error and the volatility remember.
const LONG: u32 = 100;
const SHORT: u32 = 16;
/// How far one error moves the logarithm of an interval's factor, in the long run.
const RATE: f64 = 0.04;
/// An anomaly's error is [`ANOMALY_MULTIPLE`] times that which this share of errors stay under.
const ANOMALY_LEVEL: f64 = 0.95;
const ANOMALY_MULTIPLE: f64 = 2.25;
/// Errors below this share of a value are rounding.
const ROUNDING: f64 = 1e-12;
/// Errors are held under this, so that sums of them are finite.
const LIMIT: f64 = 1e300;

/// A running mean of absolute errors, which one or two wild ones hardly move.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Typical {
    mean: f64,
    count: u32,
    previous: [f64; 2],
}

impl Typical {
    /// Takes in an error, and returns as much of it as was believed.
    #[inline]
    fn observe(&mut self, error: f64) -> f64 {
        let limit = (8.0 * self.mean).max(self.previous[0].min(self.previous[1]));
        let believed =
            if self.count < FOR_INTERVAL || self.mean == 0.0 { error } else { error.min(limit) };
        self.previous = [error, self.previous[0]];
        self.count = self.count.saturating_add(1);
        self.mean += (believed - self.mean) / f64::from(self.count.min(LONG));
        if self.mean < 1e-300 {
            self.mean = 0.0;
        }
        believed
    }
}

/// Moves a `factor` towards where it is missed `1 − level` of the time, after `count` errors.
#[inline]
fn adapt(factor: &mut f64, is_miss: bool, level: f64, count: u32, least_rate: f64) {
    let rate = (4.0 / (f64::from(count) + 10.0)).max(least_rate);
    let change = rate * (f64::from(u8::from(is_miss)) - (1.0 - level));
    *factor = (*factor * (1.0 + change * (1.0 + 0.5 * change))).clamp(1e-3, 1e4);
}

/// The factor that covers this `level` of Gaussian errors.
fn gaussian_factor(level: f64) -> f64 {
    let deviations = Normal::standard().inverse_cdf((0.5 + 0.5 * level).min(1.0 - 1e-12));
    (deviations * std::f64::consts::FRAC_PI_2.sqrt()).max(1e-3)
}

/// What is known of the errors a fixed number of steps ahead.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Distance {
    error: Typical,
    factor: f64,
    /// Each forecast, and its interval's half-width if it had its own.
    pending: Pending<(f64, Option<f64>)>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Calibration {
    distances: Vec<Distance>,
    /// The mean of the last few one-step errors.
    recent: f64,
    anomaly_factor: f64,
    /// The steps since the last value.
    gap: u64,
}

impl Calibration {
    pub(super) fn new(settings: &ForecastSettings) -> Calibration {
        let anomaly_factor = gaussian_factor(ANOMALY_LEVEL);
        let mut calibration =
            Calibration { distances: Vec::new(), recent: 0.0, anomaly_factor, gap: 0 };
        calibration.reconfigure(settings, settings);
        calibration
    }

    pub(super) fn reconfigure(&mut self, old: &ForecastSettings, new: &ForecastSettings) {
        let factor = gaussian_factor(new.level);
        let ratio = factor / gaussian_factor(old.level);
        self.distances.iter_mut().for_each(|distance| distance.factor *= ratio);
        self.distances.resize(
            new.horizon,
            Distance { error: Typical::default(), factor, pending: Pending::new() },
        );
    }

    /// Notes `steps` steps without a value.
    pub(super) fn pass(&mut self, steps: u64) {
        self.gap += steps;
    }

    /// How much wider than usual an error may be after the present gap.
    #[inline]
    fn widening(&self) -> f64 {
        if self.gap == 0 { 1.0 } else { (1.0 + self.gap as f64).sqrt() }
    }

    /// Learns from the `value` at `clock`. Returns its one-step forecast, and whether it is an anomaly.
    #[inline]
    pub(super) fn judge(
        &mut self,
        clock: u64,
        value: f64,
        settings: &ForecastSettings,
    ) -> (Option<f64>, bool) {
        let widening = self.widening();
        self.gap = 0;
        let (mut expected, mut is_anomaly) = (None, false);
        for (index, distance) in self.distances.iter_mut().enumerate() {
            let Some((point, width)) = distance.pending.take(clock) else {
                continue;
            };
            let (error, count) = ((value - point).abs().min(LIMIT), distance.error.count);
            let is_miss = width.is_some_and(|width| error > width);
            if width.is_some() {
                adapt(&mut distance.factor, is_miss, settings.level, count, RATE);
            }
            if index > 0 {
                distance.error.observe(error);
                continue;
            }
            expected = Some(point);
            let error = error / widening;
            let usual = self.anomaly_factor * distance.error.mean.max(0.7 * self.recent);
            let threshold = (ANOMALY_MULTIPLE * usual).max(ROUNDING * value.abs());
            is_anomaly = is_miss && count >= FOR_ANOMALY && error > threshold;
            if count >= FOR_INTERVAL {
                adapt(&mut self.anomaly_factor, error > usual, ANOMALY_LEVEL, count, 0.01);
                self.anomaly_factor = self.anomaly_factor.max(2.3);
            }
            let believed = distance.error.observe(error);
            self.recent += (believed - self.recent) / f64::from(distance.error.count.min(SHORT));
            self.recent = self.recent.max(0.05 * distance.error.mean).max(1e-300);
        }
        (expected, is_anomaly)
    }

    /// Gives each of the `points` forecast at `clock` its bounds and its interval.
    #[inline]
    pub(super) fn issue(
        &mut self,
        clock: u64,
        points: &[f64],
        settings: &ForecastSettings,
        mut emit: impl FnMut(Step),
    ) {
        let bound = |value: f64| value.max(settings.min).min(settings.max);
        let (typical, widening) = (self.distances[0].error.mean, self.widening());
        let volatility = if typical > 0.0 { self.recent / typical } else { 1.0 };
        let mut width: Option<f64> = None;
        for ((distance, &point), steps) in self.distances.iter_mut().zip(points).zip(1_u32..) {
            if !point.is_finite() {
                return;
            }
            let (value, reach) = (bound(point), f64::from(steps));
            // The present volatility says less of a far step than of a near one.
            let spread = distance.error.mean * (1.0 + (volatility - 1.0) / reach.sqrt());
            let own = (distance.error.count >= FOR_INTERVAL)
                .then_some(distance.factor * spread * widening);
            distance.pending.offer(clock, steps as usize, (value, own));
            // A step without errors of its own widens the one before, as a random walk would.
            width = own.or_else(|| width.map(|width| width * (reach / (reach - 1.0)).sqrt()));
            emit(Step {
                value,
                interval: width.map(|width| (bound(value - width), bound(value + width))),
            });
        }
    }
}
