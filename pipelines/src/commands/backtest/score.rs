//! The error measures, for one series and over many.

use foreflow_models::{ForecastSettings, Interval, Step};
use foreflow_operators::Skill;
use serde::Serialize;

use crate::page::significant;

/// A running mean.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Mean {
    sum: f64,
    count: u64,
}

impl Mean {
    #[inline]
    pub(super) fn add(&mut self, value: f64) {
        self.merge(Mean { sum: value, count: 1 });
    }

    #[inline]
    fn merge(&mut self, other: Mean) {
        self.sum += other.sum;
        self.count += other.count;
    }

    pub(super) fn get(self) -> Option<f64> {
        finite(self.sum / self.count as f64)
    }
}

fn finite(number: f64) -> Option<f64> {
    number.is_finite().then_some(number)
}

/// The errors of some forecasts.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Errors {
    absolute: Mean,
    squared: Mean,
    /// Over the values that are not zero.
    percent: Mean,
    /// For each level, over the forecasts that have an interval.
    intervals: [Bounds; ForecastSettings::MAX_LEVELS],
}

/// How some intervals of one level held their values.
#[derive(Clone, Copy, Debug, Default)]
struct Bounds {
    covered: Mean,
    /// The sums of their widths, and of how far the values lay outside.
    widths: f64,
    misses: f64,
}

impl Bounds {
    #[inline]
    fn add(&mut self, ends: Option<(f64, f64)>, value: f64) {
        if let Some((lower, upper)) = ends {
            self.covered.add(f64::from((lower..=upper).contains(&value)));
            self.widths += upper - lower;
            self.misses += (lower - value).max(value - upper).max(0.0);
        }
    }

    fn merge(&mut self, other: &Bounds) {
        self.covered.merge(other.covered);
        self.widths += other.widths;
        self.misses += other.misses;
    }

    /// The mean pinball loss of the two ends, as the quantiles (1 ∓ `level`) / 2. Their losses sum to
    /// the width times the share in one tail, plus the miss.
    fn pinball(&self, level: f64) -> f64 {
        (0.5 * (1.0 - level) * self.widths + self.misses) / (2.0 * self.covered.count as f64)
    }
}

impl Errors {
    #[inline]
    pub(super) fn add(&mut self, forecast: &Step, intervals: &[Interval], value: f64) {
        let error = (value - forecast.value).abs();
        self.absolute.add(error);
        self.squared.add(error * error);
        if value != 0.0 {
            self.percent.add(100.0 * error / value.abs());
        }
        self.intervals[0].add(forecast.interval, value);
        for (bounds, interval) in self.intervals.iter_mut().zip(intervals).skip(1) {
            bounds.add(interval.ends, value);
        }
    }

    #[must_use]
    pub(super) fn and(mut self, other: &Errors) -> Errors {
        self.absolute.merge(other.absolute);
        self.squared.merge(other.squared);
        self.percent.merge(other.percent);
        self.intervals.iter_mut().zip(&other.intervals).for_each(|(ours, it)| ours.merge(it));
        self
    }
}

/// What makes one series' errors comparable with another's.
#[derive(Clone, Copy, Debug)]
pub(super) struct Scale {
    /// The standard deviation of the scored values.
    deviation: f64,
    /// Their mean absolute change from the value before.
    change: f64,
}

impl Scale {
    /// The scale of `values` from the one at `first`, which is at least 1.
    pub(super) fn of(values: &[f64], first: usize) -> Scale {
        let scored = values.get(first..).unwrap_or_default();
        let count = scored.len() as f64;
        // Measuring from the first value gives a constant series a deviation of exactly zero.
        let offsets = || scored.iter().map(|value| value - scored[0]);
        let mean = offsets().sum::<f64>() / count;
        let variance = offsets().map(|offset| (offset - mean).powi(2)).sum::<f64>() / count;
        let changes = values.windows(2).skip(first - 1).map(|pair| (pair[1] - pair[0]).abs());
        Scale { deviation: variance.sqrt(), change: changes.sum::<f64>() / count }
    }
}

/// One model's errors over any number of series.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Tally {
    pooled: Errors,
    ndei: Mean,
    mape: Mean,
    mase: Mean,
    pinball: Mean,
    /// Against the last value, and against the seasonal naive forecast.
    relative: [Skill; 2],
}

/// The measures as users see them. One that would divide by zero is absent.
#[derive(Clone, Debug, Serialize)]
pub(super) struct Scores {
    pub(super) model: String,
    pub(super) forecasts: u64,
    pub(super) mae: Option<f64>,
    pub(super) rmse: Option<f64>,
    pub(super) ndei: Option<f64>,
    pub(super) mape: Option<f64>,
    pub(super) mase: Option<f64>,
    pub(super) relative_mae: Option<f64>,
    pub(super) coverage: Option<f64>,
    pub(super) seasonal_relative_mae: Option<f64>,
    pub(super) scaled_pinball: Option<f64>,
    /// One for each level.
    pub(super) coverages: Vec<Option<f64>>,
}

impl Tally {
    /// Adds one series, on which the last value and the seasonal naive forecast made the errors
    /// `baselines`.
    pub(super) fn add(
        &mut self,
        errors: &Errors,
        baselines: [&Errors; 2],
        scale: Scale,
        levels: &[f64],
    ) {
        self.pooled = self.pooled.and(errors);
        let mae = errors.absolute.get();
        let ndei = errors.squared.get().map(|squared| squared.sqrt() / scale.deviation);
        let mase = mae.map(|mae| mae / scale.change);
        let losses = errors.intervals.iter().zip(levels).map(|(it, level)| it.pinball(*level));
        let pinball = losses.sum::<f64>() / levels.len() as f64 / scale.change;
        for (mean, score) in [
            (&mut self.ndei, ndei),
            (&mut self.mape, errors.percent.get()),
            (&mut self.mase, mase),
            (&mut self.pinball, Some(pinball)),
        ] {
            score.and_then(finite).into_iter().for_each(|score| mean.add(score));
        }
        for (skill, baseline) in self.relative.iter_mut().zip(baselines) {
            *skill = skill.and(Skill::of(errors.absolute.sum / baseline.absolute.sum));
        }
    }

    /// MAE and RMSE are given only if the series share `one_unit`.
    pub(super) fn scores(&self, model: &str, one_unit: bool, levels: &[f64]) -> Scores {
        let intervals = &self.pooled.intervals[..levels.len()];
        Scores {
            model: model.to_owned(),
            forecasts: self.pooled.absolute.count,
            mae: self.pooled.absolute.get().filter(|_| one_unit),
            rmse: self.pooled.squared.get().filter(|_| one_unit).map(f64::sqrt),
            ndei: self.ndei.get(),
            mape: self.mape.get(),
            mase: self.mase.get(),
            relative_mae: self.relative[0].ratio(),
            coverage: intervals[0].covered.get(),
            seasonal_relative_mae: self.relative[1].ratio(),
            scaled_pinball: self.pinball.get(),
            coverages: intervals.iter().map(|bounds| bounds.covered.get()).collect(),
        }
    }
}

impl Scores {
    pub(super) const HEADINGS: [&str; 9] = [
        "MAE",
        "RMSE",
        "NDEI",
        "MAPE",
        "MASE",
        "vs last value",
        "vs seasonal",
        "pinball",
        "coverage",
    ];

    /// One for each of [`Scores::HEADINGS`].
    pub(super) fn cells(&self) -> [String; 9] {
        let cell =
            |score: Option<f64>, write: fn(f64) -> String| score.map_or("-".to_owned(), write);
        let share = |share: &Option<f64>| cell(*share, |share| format!("{:.1}%", 100.0 * share));
        [
            cell(self.mae, significant),
            cell(self.rmse, significant),
            cell(self.ndei, significant),
            cell(self.mape, |mape| significant(mape) + "%"),
            cell(self.mase, significant),
            cell(self.relative_mae, significant),
            cell(self.seasonal_relative_mae, significant),
            cell(self.scaled_pinball, significant),
            Vec::from_iter(self.coverages.iter().map(share)).join(" / "),
        ]
    }
}
