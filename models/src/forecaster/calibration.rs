//! The intervals and the anomaly flag of one target.
//!
//! Each side of an interval is the step's typical error, times the present volatility, times the
//! spread that the model gave, times a factor that [`Coverage`] fits to the level. Errors are
//! divided by their spread as they are learned, and those at quiet steps count for less.

use super::coverage::{Coverage, Issued, adaptation, usable_spread, usable_spreads};
use super::errors::{Errors, FEW, LONG, TINY};
use super::far::{self, BLOCK, Distance, Extrapolation, Origins};
use super::forecast::{Forecast, Interval, Step};
use super::settings::ForecastSettings;
use crate::anomaly::{Detector, Evidence};
use crate::cache::prefetch;
use crate::extremes::Extremes;
use crate::lanewise::*;
use crate::sampling::Sampling;
use crate::{Context, stored};

mod migration;

/// In the long run, a miss widens the next step's interval by about 4 parts in this many.
const INERTIA: u32 = 100;

#[derive(Clone, Debug)]
pub(super) struct Calibration {
    /// The errors one step ahead, each divided by its spread.
    errors: Errors,
    /// The mean of the last few of those, and the signed mean of many.
    recent: f64,
    bias: f64,
    coverage: Coverage,
    /// The forecast of the next step.
    next: Option<Issued>,
    /// The number of one-step errors.
    count: u32,
    detector: Detector,
    /// The last value, or 0 before the first.
    last: f64,
    has_been_negative: bool,
    /// The steps since the last value.
    gap: u64,
    /// The steps from the second on.
    far: Vec<Distance>,
    origins: Origins,
}

stored! {
    Calibration, version 3 {
        errors: Errors, recent: f64, bias: f64, coverage: Coverage, next: Option<Issued>,
        count: u32, detector: Detector, last: f64, has_been_negative: bool, gap: u64,
        far: Vec<Distance>, origins: Origins,
    }
    steps { 1 => migration::from_1, 2 => migration::from_2 }
}

impl Calibration {
    pub(super) fn new(settings: &ForecastSettings) -> Calibration {
        Calibration {
            errors: Errors::default(),
            recent: 0.0,
            bias: 0.0,
            coverage: Coverage::new(settings.levels()),
            next: None,
            count: 0,
            detector: Detector::default(),
            last: 0.0,
            has_been_negative: false,
            gap: 0,
            far: vec![Distance::new(settings.levels()); settings.horizon() - 1],
            origins: Origins::new(),
        }
    }

    pub(super) fn reconfigure(&mut self, old: &ForecastSettings, new: &ForecastSettings) {
        let levels = (old.levels(), new.levels());
        self.coverage.relevel(levels, &mut self.next);
        for Distance { coverage, waiting, .. } in &mut self.far {
            coverage.relevel(levels, waiting.iter_mut().map(|(_, issued)| issued));
        }
        self.far.resize(new.horizon() - 1, Distance::new(new.levels()));
    }

    /// Starts to fetch what it knows of the far steps, or at `depth` 1 the nearest of those that wait.
    #[inline]
    pub(super) fn prefetch(&self, depth: usize) {
        match depth {
            _ if self.far.is_empty() => {}
            0 => {
                prefetch(&self.far[..]);
                prefetch(&self.origins[..]);
            }
            _ => self.far.iter().take(4 * BLOCK).for_each(Distance::prefetch),
        }
    }

    /// Notes `steps` steps without a value, after which the model forecasts this `point`.
    pub(super) fn pass(
        &mut self,
        steps: u64,
        (point, spread): (f64, f64),
        settings: &ForecastSettings,
    ) {
        self.gap += steps;
        let size = self.recent * self.widening();
        self.next = point.is_finite().then(|| self.nearest(settings.bound(point), spread, size));
    }

    /// How much larger than usual an error may be after the present gap.
    fn widening(&self) -> f64 {
        (1.0 + self.gap as f64).sqrt()
    }

    /// What no value has been under.
    #[inline]
    fn floor(&self) -> f64 {
        if self.has_been_negative { f64::NEG_INFINITY } else { 0.0 }
    }

    /// The forecast of the next step, where errors are of this `size`.
    #[inline]
    fn nearest(&self, value: f64, spread: f64, size: f64) -> Issued {
        let spread = usable_spread(spread);
        let reach = self.coverage.reach([size * f64::from(spread); 2]);
        Issued { value, reach, has_interval: self.count >= FEW, spread }
    }

    /// Learns from the `value` at which the `context` starts, and writes into `forecast` what was
    /// expected of it and whether it is an anomaly.
    #[inline]
    pub(super) fn judge(
        &mut self,
        (value, context): (f64, &Context<'_>),
        (settings, sampling): (&ForecastSettings, Sampling),
        forecast: &mut Forecast,
    ) {
        let last = std::mem::replace(&mut self.last, value);
        self.has_been_negative |= value < 0.0;
        let (floor, levels, gap) = (self.floor(), settings.levels(), self.gap);
        if !self.origins.is_empty() {
            let lesson = (value, floor, value == last);
            far::learn((&mut self.far, &mut self.origins), sampling, lesson, levels);
        }
        let Some(issued) = self.next else {
            self.gap = 0;
            return forecast.set_verdict(None, Default::default());
        };
        self.coverage.learn(&issued, (value, floor), levels, adaptation(self.count, INERTIA));
        self.count = self.count.saturating_add(1);
        let mut error = issued.error(value);
        if gap > 0 {
            error /= self.widening();
            self.gap = 0;
        }
        let spread = f64::from(issued.spread);
        if spread > 0.0 {
            let weight = spread.at_most(1.0);
            let rate = weight * self.errors.rate(LONG);
            let believed = self.errors.observe(error.abs() / spread, value == last, rate);
            self.recent = self.errors.recent(self.recent, believed, weight);
            self.bias += rate * (believed.copysign(error) - self.bias);
            self.bias = if self.bias.abs() < TINY { 0.0 } else { self.bias };
        }
        let evidence = Evidence { value, expected: issued.value, spread, gap, context };
        let verdict = self.detector.observe(evidence, settings.sensitivity());
        forecast.set_verdict(Some(issued.value), verdict);
    }

    /// Adds the `points` to a `forecast`, as [`Calibration::project`] does, and keeps those that the
    /// `sampling` reaches to learn from.
    #[inline]
    pub(super) fn issue(
        &mut self,
        points: (&[f64], &[f64]),
        (settings, sampling): (&ForecastSettings, Sampling),
        forecast: &mut Forecast,
    ) {
        self.next = Some(self.project(points, (settings, sampling), sampling.reach, forecast));
        if sampling.reach > 1 {
            self.origins.push((sampling.clock, sampling.reach as u32));
        }
    }

    /// Adds the `points` to a `forecast`, with bounds and intervals, and returns the first. Those
    /// from the second to the step `kept` wait for their values. The last value stands in for a point
    /// that is not finite.
    #[inline(always)]
    pub(super) fn project(
        &mut self,
        (points, spreads): (&[f64], &[f64]),
        (settings, sampling): (&ForecastSettings, Sampling),
        kept: usize,
        forecast: &mut Forecast,
    ) -> Issued {
        let size = if self.gap > 0 { self.recent * self.widening() } else { self.recent };
        let point = if points[0].is_finite() { points[0] } else { self.last };
        let next = self.nearest(settings.bound(point), spreads[0], size);
        // A mean of few errors may well be too small.
        let count = self.errors.count;
        let margin = if count < LONG { f64::from(count + 1).recip() } else { 0.0 };
        let limits = (settings, self.floor());
        let interval = next.has_interval.then_some(ends(next.value, (next.reach, margin), limits));
        forecast.steps.push(Step { value: next.value, interval });
        add_levels((next, margin), &self.coverage, limits, forecast);
        if points.len() > 1 {
            let far = (&points[1..], &spreads[1..]);
            self.project_far(far, (settings, sampling), kept, forecast);
        }
        next
    }

    /// Does the same for the steps from the second on.
    #[inline(never)]
    fn project_far(
        &mut self,
        far: (&[f64], &[f64]),
        rules: (&ForecastSettings, Sampling),
        kept: usize,
        forecast: &mut Forecast,
    ) {
        with_simd!(simd => self.project_blocks(simd, far, rules, kept, forecast));
    }

    #[inline(always)]
    fn project_blocks<S: Simd>(
        &mut self,
        simd: S,
        (points, spreads): (&[f64], &[f64]),
        (settings, sampling): (&ForecastSettings, Sampling),
        kept: usize,
        forecast: &mut Forecast,
    ) {
        let (last, floor, has_interval) = (self.last, self.floor(), self.count >= FEW);
        let mut extrapolation = Extrapolation::new(&self.errors, self.recent, self.bias);
        let blocks =
            self.far.chunks_mut(BLOCK).zip(points.chunks(BLOCK).zip(spreads.chunks(BLOCK)));
        for (number, (distances, (points, spreads))) in blocks.enumerate() {
            let (first, count) = (2 + number * BLOCK, points.len().min(distances.len()));
            let (points, spreads, steps) =
                (simd.load(points), usable_spreads(simd.load(spreads)), simd.counting(first));
            let values =
                settings.bound_all(points.is_finite().select(points, simd.doubles([last; BLOCK])));
            let mut margins = extrapolation.margins(steps.widened());
            if self.gap > 0 {
                margins = (margins + 1.0) * (self.gap as f64 / steps.widened() + 1.0).sqrt() - 1.0;
            }
            let [below, above] = extrapolation.reaches(distances, (steps, sampling), spreads);

            // This is `ends`, for the whole block.
            let (floors, none) =
                (simd.doubles([floor; BLOCK]), simd.doubles([f64::NEG_INFINITY; BLOCK]));
            let lower =
                (values - (margins + 1.0) * below).max(values.simd_ge(floors).select(floors, none));
            let upper = settings.bound_all(values + (margins + 1.0) * above).to_array();
            let (lower, values) = (settings.bound_all(lower).to_array(), values.to_array());
            forecast.steps.extend((0..count.min(BLOCK)).map(|lane| Step {
                value: values[lane],
                interval: has_interval.then_some((lower[lane], upper[lane])),
            }));

            let needed =
                if settings.levels().len() > 1 { count } else { (kept + 1).saturating_sub(first) };
            for (lane, distance) in (0..needed.min(BLOCK)).zip(distances) {
                let (reach, spread) = ([below[lane], above[lane]], spreads[lane]);
                let issued = Issued { value: values[lane], reach, spread, has_interval };
                if first + lane <= kept {
                    distance.keep(sampling.clock, (first + lane) as u32, issued);
                }
                add_levels(
                    (issued, margins[lane]),
                    &distance.coverage,
                    (settings, floor),
                    forecast,
                );
            }
        }
    }
}

/// The ends of an interval about a `value`, whose reach is widened by a `margin`. It does not go under
/// the `floor` unless the value does.
#[inline(always)]
fn ends(
    value: f64,
    ([below, above], margin): ([f64; 2], f64),
    (settings, floor): (&ForecastSettings, f64),
) -> (f64, f64) {
    let floor = if value >= floor { floor } else { f64::NEG_INFINITY };
    let lower = (value - (1.0 + margin) * below).at_least(floor);
    (settings.bound(lower), settings.bound(value + (1.0 + margin) * above))
}

/// Gives a `forecast` one step's interval at each level, if there are several.
#[inline(always)]
fn add_levels(
    (Issued { value, reach, has_interval, .. }, margin): (Issued, f64),
    coverage: &Coverage,
    limits: (&ForecastSettings, f64),
    forecast: &mut Forecast,
) {
    if let levels @ [_, _, ..] = limits.0.levels() {
        std::hint::cold_path();
        for &level in levels {
            let width = (coverage.nested(level, levels, reach), margin);
            let ends = has_interval.then(|| ends(value, width, limits));
            forecast.intervals.push(Interval { level, ends });
        }
    }
}
