//! Keeps the forecasts of a steady rise or fall near its straight line.
//!
//! The members learn a trend at each distance only after that many steps, and a season that has just
//! had its first cycle reads the past level as a shape. So a disk that fills would be forecast too low
//! at first, and wildly after a week. While the history is a line, no forecast may be further from
//! that line than the predictable part of the history has been.

use serde::{Deserialize, Serialize};

use crate::extremes::Extremes;

/// A stretch of history is judged by the means of this many blocks.
const BLOCKS: usize = 8;
/// The least values in a stretch. The whole history is tried, and then its last halves.
const SHORTEST: usize = 48;
const HALVINGS: usize = 3;
/// The most that the rises from block to block, or over a season, may scatter, as a share of their
/// mean. A random walk passes either test about once in a thousand times.
const SCATTER: f64 = 0.2;
const SEASONAL_SCATTER: f64 = 0.08;
/// A line that is in use may scatter this many times as much.
const LENIENCE: f64 = 1.6;
/// A line is followed for this many times the length of its stretch.
const REACH: f64 = 4.0;
/// Standard deviations: of the predictable part, which covers a sine; of noise, which covers the
/// extremes of a short history; and of noise again, beyond which a value has left the line.
const SHAPE: f64 = 1.4;
const EXTREME: f64 = 3.3;
const DEPARTURE: f64 = 6.0;

/// What a line is fitted to.
#[derive(Clone, Copy)]
pub(super) struct Evidence<'a> {
    /// The history, which ends at the `clock`.
    pub(super) values: &'a [f64],
    pub(super) clock: u64,
    /// The steps in the main season, or 1, and whether that season helps.
    pub(super) period: usize,
    pub(super) is_seasonal: bool,
    /// The rise in a step that has lasted for several cycles of it.
    pub(super) trend: f64,
    /// The standard deviation of the one-step errors.
    pub(super) noise: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Line {
    /// Its value at a clock, and its rise in a step.
    clock: u64,
    level: f64,
    pub(super) slope: f64,
    /// How far below it and above it forecasts may be, and how much further values may be.
    band: [f64; 2],
    tolerance: f64,
    /// The steps for which it is followed.
    reach: f64,
}

impl Line {
    /// Whether lines are fitted afresh at this `clock`.
    #[inline]
    pub(super) fn is_due(clock: u64) -> bool {
        clock.is_multiple_of(if clock < 512 { 32 } else { 128 })
    }

    /// The line of the longest recent stretch that has one. It is easier to keep one `in_use`.
    pub(super) fn fit(evidence: Evidence<'_>, in_use: bool) -> Option<Line> {
        let Evidence { values, period, is_seasonal, trend, .. } = evidence;
        let lenience = if in_use { LENIENCE } else { 1.0 };
        let lengths = (0..=HALVINGS).map(|halvings| values.len() >> halvings);
        lengths.filter(|length| *length >= SHORTEST).find_map(|length| {
            let stretch =
                Some(&values[values.len() - length..]).filter(|it| may_be_straight(it))?;
            let slope = seasonal_slope(stretch, period, lenience * SEASONAL_SCATTER)
                .or_else(|| plain_slope(stretch, lenience * SCATTER))?;
            // The flank of a cycle is straight too, but it leads to where the series has been before.
            let (earlier, latest) =
                (&values[..values.len() - length], mean(&stretch[length - 8..]));
            let may_be_flank = is_seasonal && length < period && trend / slope < 0.25
                || earlier.iter().any(|value| (value - latest) * slope > 0.0);
            if may_be_flank { None } else { Line::through(stretch, slope, evidence) }
        })
    }

    fn through(stretch: &[f64], slope: f64, evidence: Evidence<'_>) -> Option<Line> {
        let (length, noise) = (stretch.len() as f64, evidence.noise);
        let level = mean(stretch) + slope * 0.5 * (length - 1.0);
        let (mut low, mut high, mut squares) = (0.0_f64, 0.0_f64, 0.0);
        for (value, age) in stretch.iter().rev().zip(0..) {
            let residual = value - (level - slope * f64::from(age));
            (low, high) = (low.min(residual), high.max(residual));
            squares += residual * residual;
        }
        let shape = SHAPE * (squares / length - noise * noise).at_least(0.0).sqrt();
        // The extremes of noise alone lie further out in a longer stretch.
        let by_chance = noise * EXTREME.max((2.0 * length.ln()).sqrt());
        let band = [-low, high].map(|extreme| shape.at_least(extreme - by_chance));
        let tolerance = DEPARTURE * noise + shape + 1e-9 * level.abs();
        let line =
            Line { clock: evidence.clock, level, slope, band, tolerance, reach: REACH * length };
        (level + squares + tolerance).is_finite().then_some(line)
    }

    #[inline]
    fn at(&self, clock: u64) -> f64 {
        self.level + self.slope * clock.saturating_sub(self.clock) as f64
    }

    /// Whether the `value` at `clock` is still on it.
    #[inline]
    pub(super) fn holds(&self, clock: u64, value: f64) -> bool {
        let ([below, above], off) = (self.band, value - self.at(clock));
        (-below - self.tolerance..=above + self.tolerance).contains(&off)
    }

    /// Brings the forecasts of the `steps` after `clock` within its band, from the second on. Beyond
    /// its reach they may level off.
    pub(super) fn confine(&self, clock: u64, steps: &mut [f64]) {
        let (now, [below, above]) = (self.at(clock), self.band);
        for (forecast, ahead) in steps.iter_mut().zip(1..).skip(1) {
            let ends = [f64::from(ahead), self.reach.at_most(f64::from(ahead))];
            let [far, near] = ends.map(|steps| now + self.slope * steps);
            *forecast = forecast.at_least(far.min(near) - below).at_most(far.max(near) + above);
        }
    }
}

fn mean(values: &[f64]) -> f64 {
    let (chunks, rest) = values.as_chunks::<4>();
    let add = |sums: [f64; 4], chunk: &[f64; 4]| std::array::from_fn(|at| sums[at] + chunk[at]);
    let sums = chunks.iter().fold([0.0; 4], add);
    sums.iter().chain(rest).sum::<f64>() / values.len() as f64
}

/// The means of the [`BLOCKS`] that end the `values`, oldest first, and the length of one.
fn blocks(values: &[f64]) -> ([f64; BLOCKS], usize) {
    let size = values.len() / BLOCKS;
    let values = &values[values.len() - size * BLOCKS..];
    (std::array::from_fn(|block| mean(&values[block * size..][..size])), size)
}

/// Whether the two halves of a `stretch` have rises that are alike, going by a few of its values.
/// This spares most series the other tests.
fn may_be_straight(stretch: &[f64]) -> bool {
    let last = stretch.len() - 16;
    let [start, middle, end] = [0, last / 2, last].map(|at| mean(&stretch[at..at + 16]));
    (0.3..3.3).contains(&((end - middle) / (middle - start)))
}

/// The mean of some `rises`, if they scatter by at most this share of it.
fn steady(rises: &[f64], scatter: f64) -> Option<f64> {
    let usual = mean(rises);
    let squares: f64 = rises.iter().map(|rise| (rise / usual - 1.0).powi(2)).sum();
    (squares / (rises.len() - 1) as f64 <= scatter * scatter).then_some(usual)
}

/// The least-squares slope of the blocks of a `stretch`, if their rises are steady.
fn plain_slope(stretch: &[f64], scatter: f64) -> Option<f64> {
    let (means, size) = blocks(stretch);
    steady(&std::array::from_fn::<_, { BLOCKS - 1 }, _>(|at| means[at + 1] - means[at]), scatter)?;
    let places = (0..BLOCKS).map(|block| block as f64 - 0.5 * (BLOCKS - 1) as f64);
    let moment: f64 = places.clone().zip(means).map(|(place, it)| place * (it - means[0])).sum();
    Some(moment / places.map(|place| place * place).sum::<f64>() / size as f64)
}

/// The slope that the rises over a whole `period` give, if there are two periods and those are steady.
fn seasonal_slope(stretch: &[f64], period: usize, scatter: f64) -> Option<f64> {
    if period <= 1 || stretch.len() < 2 * period {
        return None;
    }
    let (later, earlier) = (&stretch[period..], &stretch[..stretch.len() - period]);
    let ((later, _), (earlier, _)) = (blocks(later), blocks(earlier));
    let rises: [f64; BLOCKS] = std::array::from_fn(|block| later[block] - earlier[block]);
    Some(steady(&rises, scatter)? / period as f64)
}
