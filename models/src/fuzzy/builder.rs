//! From a sample of numbers to a fuzzy set.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::set::{Cuts, LEVELS, SetType};
use super::{FuzzySet, Grid, Reads, kernels};
use crate::extremes::Extremes;
use crate::lanes::{LANES, padded};

/// `sqrt(−2 ln α)`: how many deviations each α-cut of a Gaussian reaches from its mean.
const REACH: [f64; LEVELS] = [
    2.145_966_026_289_347,
    1.794_122_577_994_101_5,
    1.551_755_653_655_520_6,
    1.353_728_726_055_671,
    1.177_410_022_515_474_7,
    1.010_767_652_594_789_7,
    0.844_600_430_900_591_6,
    0.668_047_230_836_577_5,
    0.459_043_605_026_420_7,
    0.0,
];

/// Those to either side, padded with zeros.
const REACHES: [f64; 3 * LANES] = {
    let (mut reaches, mut level) = ([0.0; 3 * LANES], 0);
    while level < LEVELS {
        (reaches[level], reaches[LEVELS + level]) = (REACH[level], -REACH[level]);
        level += 1;
    }
    reaches
};

/// Numbers this close, in grid spacings or in membership, count as equal.
const ROUNDING: f64 = 1e-9;

/// A Gaussian set of type 1, as its mean and its deviation.
pub(crate) type Bell = (f64, f64);

/// How a sample gives a membership function.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum SetKind {
    /// A bell with the sample's mean and deviation, cut off at four deviations.
    #[default]
    Gaussian,
    /// How often each value occurs.
    Discrete,
    /// Singleton polling: the discrete set, with straight lines between its values.
    Polling,
    /// How many of the spans between neighbouring elements cover each point.
    IntervalAgreement,
}

/// Makes [`FuzzySet`]s. The default makes the paper's: Gaussian, type 1, on the default [`Grid`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SetBuilder {
    pub(crate) kind: SetKind,
    pub(crate) set_type: SetType,
    pub(crate) grid: Grid,
    non_normal: bool,
    snapped: bool,
}

impl SetBuilder {
    /// Makes sets of this kind.
    #[must_use]
    pub fn with_kind(self, kind: SetKind) -> SetBuilder {
        SetBuilder { kind, ..self }
    }

    /// Makes sets of this type.
    #[must_use]
    pub fn with_type(self, set_type: SetType) -> SetBuilder {
        SetBuilder { set_type, ..self }
    }

    /// Evaluates sets on this grid.
    #[must_use]
    pub fn with_grid(self, grid: Grid) -> SetBuilder {
        SetBuilder { grid, ..self }
    }

    /// Divides counts by the size of the sample, not by the largest count, so that a set need not
    /// reach 1. Gaussian sets have no counts, and are always normal.
    #[must_use]
    pub fn non_normal(self) -> SetBuilder {
        SetBuilder { non_normal: true, ..self }
    }

    /// Keeps every set visible on the grid: values move to the nearest point, and a Gaussian stays
    /// inside the universe and at least one spacing wide.
    #[must_use]
    pub fn snapped(self) -> SetBuilder {
        SetBuilder { snapped: true, ..self }
    }

    /// The set of `sample`, whose numbers should be finite.
    pub fn build(&self, sample: &[f64]) -> FuzzySet {
        let mut set = FuzzySet::default();
        self.rebuild(&mut set, sample.iter().copied(), Reads::Everything);
        set
    }

    /// Overwrites the parts of `set` that a measure `reads`, reusing its buffers.
    pub(crate) fn rebuild(
        &self,
        set: &mut FuzzySet,
        sample: impl Iterator<Item = f64>,
        reads: Reads,
    ) {
        (set.grid, set.set_type) = (self.grid, self.set_type);
        set.sample.clear();
        set.sample.extend(sample);
        let closed_form = self.makes_bells();
        let cuts = matches!(reads, Reads::AlphaCuts | Reads::Everything);
        if matches!(reads, Reads::Memberships | Reads::Everything) || (cuts && !closed_form) {
            self.fill_memberships(set);
        } else {
            set.outer.clear();
        }
        if cuts && closed_form {
            self.gaussian_cuts(&set.sample, &mut set.cuts);
        } else if cuts {
            self.grid_cuts(set);
        }
    }

    /// Whether its sets are Gaussian and of type 1.
    #[inline]
    pub(crate) fn makes_bells(&self) -> bool {
        self.kind == SetKind::Gaussian && self.set_type == SetType::Type1
    }

    /// The greatest distance between the ends of two bells' α-cuts, with neither set built.
    #[inline]
    pub(crate) fn cut_distance(&self, a: Bell, b: Bell) -> f64 {
        kernels::cut_distance(&REACHES, [a, b], (self.grid.low, self.grid.high))
    }

    /// The point of the universe that is nearest to so many deviations from a bell's mean.
    #[inline(always)]
    fn end(&self, (mean, deviation): Bell, reach: f64) -> f64 {
        (mean + deviation * reach).at_least(self.grid.low).at_most(self.grid.high)
    }

    fn fill_memberships(&self, set: &mut FuzzySet) {
        let FuzzySet { sample, outer, inner, .. } = set;
        let span = if self.set_type == SetType::Type1 {
            self.fill(sample, outer)
        } else {
            let first = self.fill(&sample[..sample.len().div_ceil(2)], outer);
            let second = self.fill(&sample[sample.len() / 2..], inner);
            let span = first.start.min(second.start)..first.end.max(second.end);
            for (high, low) in outer[span.clone()].iter_mut().zip(&mut inner[span.clone()]) {
                (*high, *low) = (high.max(*low), high.min(*low));
            }
            span
        };
        set.support = span;
    }

    /// Writes the type-1 set of `sample`, and returns whole vectors that hold its support.
    fn fill(&self, sample: &[f64], grades: &mut Vec<f64>) -> Range<usize> {
        grades.clear();
        grades.resize(padded(self.grid.count), 0.0);
        if sample.is_empty() {
            return 0..0;
        }
        if self.kind != SetKind::Gaussian {
            self.fill_counts(sample, grades);
            return 0..grades.len();
        }
        let (mean, deviation) = self.moments(sample);
        let (centre, width) = (self.grid.position(mean), deviation / self.grid.spacing());
        let inside = self.grid.between(centre - 4.0 * width, centre + 4.0 * width);
        let span = inside.start / LANES * LANES..padded(inside.end);
        kernels::bell(&mut grades[span.clone()], centre - span.start as f64, width);
        grades[self.grid.count..].fill(0.0);
        span
    }

    fn fill_counts(&self, sample: &[f64], grades: &mut [f64]) {
        let grid = self.grid;
        let place = |value: &f64| match grid.position(*value) {
            position if self.snapped => position.round().clamp(0.0, (grid.count - 1) as f64),
            position => position,
        };
        let places = || sample.iter().map(place);
        let count = |at: f64| places().filter(|other| (other - at).abs() <= ROUNDING).count();
        let covered = |from: f64, to: f64| grid.between(from - ROUNDING, to + ROUNDING);

        let (largest, voters) = if self.kind == SetKind::IntervalAgreement {
            let spans = || {
                let ends = places().zip(places().skip(usize::from(sample.len() > 1)));
                ends.map(|(a, b)| (a.min(b), a.max(b)))
            };
            for (from, to) in spans() {
                grades[covered(from, to)].iter_mut().for_each(|grade| *grade += 1.0);
            }
            // Agreement is greatest at the start of some span, which need not be on the grid.
            let agreement = |at: f64| {
                spans().filter(|(from, to)| from - ROUNDING <= at && at <= to + ROUNDING).count()
            };
            (spans().map(|(from, _)| agreement(from)).max(), spans().count())
        } else {
            for from in places() {
                let height = count(from) as f64;
                grades[covered(from, from)].fill(height);
                let next = places().filter(|to| *to > from + ROUNDING).reduce(f64::min);
                if let (SetKind::Polling, Some(to)) = (self.kind, next) {
                    let slope = (count(to) as f64 - height) / (to - from);
                    for index in grid.between(from + ROUNDING, to - ROUNDING) {
                        grades[index] = height + slope * (index as f64 - from);
                    }
                }
            }
            (places().map(count).max(), sample.len())
        };
        let divisor = if self.non_normal { voters } else { largest.unwrap_or(1) }.max(1) as f64;
        grades.iter_mut().for_each(|grade| *grade = (*grade / divisor).min(1.0));
    }

    /// The mean and the population deviation, which is never quite 0.
    #[inline(always)]
    pub(crate) fn moments(&self, sample: &[f64]) -> Bell {
        let size = sample.len().max(1) as f64;
        let mean = sample.iter().sum::<f64>() / size;
        let squares: f64 = sample.iter().map(|value| (value - mean) * (value - mean)).sum();
        let deviation = (squares / size).sqrt();
        if self.snapped {
            (mean.clamp(self.grid.low, self.grid.high), deviation.max(self.grid.spacing()))
        } else {
            (mean, deviation.max(1e-12))
        }
    }

    fn gaussian_cuts(&self, sample: &[f64], cuts: &mut Cuts) {
        let bell = self.moments(sample);
        for (level, reach) in REACH.iter().enumerate() {
            cuts.left[level] = self.end(bell, -reach);
            cuts.right[level] = self.end(bell, *reach);
            cuts.middle[level] = 0.5 * (cuts.left[level] + cuts.right[level]);
        }
    }

    /// Reads the cuts off the memberships. A set that misses the grid is a point at its mean.
    fn grid_cuts(&self, set: &mut FuzzySet) {
        let (grid, grades) = (self.grid, &set.outer[..self.grid.count]);
        let height = grades.iter().copied().fold(0.0, f64::max);
        if height == 0.0 {
            let point = [self.moments(&set.sample).0.clamp(grid.low, grid.high); LEVELS];
            set.cuts = Cuts { left: point, right: point, middle: point };
            return;
        }
        for level in 0..LEVELS {
            let alpha = height * ((level + 1) as f64 / LEVELS as f64 - ROUNDING);
            let (mut start, mut pieces, mut middles) = (0, 0.0, 0.0);
            for run in grades.chunk_by(|a, b| (*a >= alpha) == (*b >= alpha)) {
                if run[0] >= alpha {
                    let (left, right) = (grid.point(start), grid.point(start + run.len() - 1));
                    if pieces == 0.0 {
                        set.cuts.left[level] = left;
                    }
                    set.cuts.right[level] = right;
                    middles += 0.5 * (left + right);
                    pieces += 1.0;
                }
                start += run.len();
            }
            set.cuts.middle[level] = middles / pieces;
        }
    }
}
