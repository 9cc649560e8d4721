//! Fits one step's intervals to their levels, by their misses.
//!
//! A level's width grows with each miss and shrinks with each hit, in the proportion that balances
//! at the wanted coverage. This is adaptive conformal prediction on a logarithmic scale. Each miss
//! also skews the interval towards its side, until the two sides are missed equally often.

use serde::{Deserialize, Serialize};
use statrs::distribution::{ContinuousCDF, Normal};

use super::errors::LIMIT;
use crate::extremes::Extremes;
use crate::lanewise::*;
use crate::window::mean_rate;

/// One side of an interval is at most nine times the other.
const MOST_SKEW: f64 = 0.8;
/// The skew moves this share as fast as the width.
const SKEW_HASTE: f64 = 0.5;
/// An interval that reaches down to a floor of zero can only be missed above. It aims at this share
/// of its level's misses: midway between its upper end's own half, and all of them.
const ONE_SIDED: f64 = 0.75;
/// The range of a spread other than zero.
const SPREADS: (f64, f64) = (0.1, 100.0);

/// The rate at which a factor moves after `count` errors. In the long run, a miss widens it by about
/// 4 parts in `inertia`.
#[inline]
pub(super) fn adaptation(count: u32, inertia: u32) -> f64 {
    4.0 * mean_rate(count.saturating_add(10), inertia)
}

/// Moves a `factor` towards where it is missed this `share` of the time.
#[inline]
pub(super) fn adapted(factor: f64, is_miss: bool, share: f64, rate: f64) -> f64 {
    let change = rate * (f64::from(u8::from(is_miss)) - share);
    (factor * (1.0 + change * (1.0 + 0.5 * change))).at_least(1e-3).at_most(1e4)
}

/// The number of mean absolute errors that covers this `level` of Gaussian errors.
pub(super) fn gaussian_factor(level: f64) -> f64 {
    let deviations = Normal::standard().inverse_cdf((0.5 + 0.5 * level).min(1.0 - 1e-12));
    (deviations * std::f64::consts::FRAC_PI_2.sqrt()).max(1e-3)
}

/// A model's `spread`, within its range. One that makes no sense counts as average.
#[inline]
pub(super) fn usable_spread(spread: f64) -> f32 {
    if spread > 0.0 {
        spread.at_least(SPREADS.0).at_most(SPREADS.1) as f32
    } else {
        f32::from(u8::from(spread != 0.0))
    }
}

/// The same for a block of `spreads`, in single precision from the start.
#[inline(always)]
pub(super) fn usable_spreads<S: Simd>(spreads: f64x8<S>) -> f32x8<S> {
    let (simd, spreads) = (spreads.simd, narrowed(spreads));
    let held = spreads.max(SPREADS.0 as f32).min(SPREADS.1 as f32);
    spreads.simd_gt(0.0).select(held, spreads.simd_eq(0.0).select(simd.all(0.0), simd.all(1.0)))
}

/// A forecast that waits for its value.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Issued {
    pub(super) value: f64,
    /// How far the first level's interval reached below the value and above it.
    pub(super) reach: [f64; 2],
    pub(super) has_interval: bool,
    pub(super) spread: f32,
}

impl Issued {
    /// The signed error, given the `actual` value.
    #[inline]
    pub(super) fn error(&self, actual: f64) -> f64 {
        (actual - self.value).within(LIMIT)
    }
}

/// The shape of one level's interval.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Band {
    /// Half its width, in typical errors.
    pub(super) factor: f64,
    /// The share of that half which is moved from below the forecast to above it.
    pub(super) skew: f64,
}

impl Band {
    /// How far it reaches below the forecast and above it, in typical errors.
    #[inline]
    pub(super) fn sides(self) -> [f64; 2] {
        [self.factor * (1.0 - self.skew), self.factor * (1.0 + self.skew)]
    }

    /// How far it would reach where the `other` has this `reach`.
    #[inline]
    fn instead_of(self, other: Band, reach: [f64; 2]) -> [f64; 2] {
        let (ours, theirs) = (self.sides(), other.sides());
        [0, 1].map(|side| (reach[side] * (ours[side] / theirs[side])).at_most(f64::MAX))
    }

    #[inline]
    fn learn(&mut self, lesson: Lesson, [below, above]: [f64; 2], level: f64) -> bool {
        let (is_under, is_over) = (-lesson.error > below, lesson.error > above);
        let is_miss = is_under | is_over;
        // No factor widens an interval of no width, and a long run of its hits must not close others.
        if below + above == 0.0 && (is_miss || self.factor < level) {
            return is_miss;
        }
        let is_one_sided = below >= lesson.room_below;
        let share = (1.0 - level) * if is_one_sided { ONE_SIDED } else { 1.0 };
        self.factor = adapted(self.factor, is_miss, share, lesson.rate);
        let side = f64::from(i8::from(is_over) - i8::from(is_under));
        let rate = if is_one_sided { 0.0 } else { SKEW_HASTE * lesson.rate };
        self.skew = (self.skew + rate * side).within(MOST_SKEW);
        is_miss
    }
}

/// What a value says of the intervals that were issued for it.
#[derive(Clone, Copy)]
struct Lesson {
    error: f64,
    /// The distance from the forecast down to the floor.
    room_below: f64,
    rate: f64,
}

/// A band for each level. The first never depends on the others.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Coverage {
    pub(super) first: Band,
    pub(super) others: Box<[Band]>,
}

impl Coverage {
    pub(super) fn new(levels: &[f64]) -> Coverage {
        Coverage::of(levels, |level| Band { factor: gaussian_factor(level), skew: 0.0 })
    }

    fn of(levels: &[f64], band: impl Fn(f64) -> Band) -> Coverage {
        Coverage {
            first: band(levels[0]),
            others: levels[1..].iter().map(|it| band(*it)).collect(),
        }
    }

    fn bands(&self) -> impl Iterator<Item = Band> {
        [self.first].into_iter().chain(self.others.iter().copied())
    }

    /// Gives each `new` level the band of the nearest `old` one, scaled as for Gaussian errors, and
    /// fits the `waiting` forecasts to the new first level.
    pub(super) fn relevel<'a>(
        &mut self,
        (old, new): (&[f64], &[f64]),
        waiting: impl IntoIterator<Item = &'a mut Issued>,
    ) {
        let before = self.first;
        *self = Coverage::of(new, |level| {
            let known = old.iter().copied().zip(self.bands());
            let nearest = known.min_by(|a, b| (a.0 - level).abs().total_cmp(&(b.0 - level).abs()));
            let (from, band) = nearest.unwrap_or((level, before));
            Band { factor: band.factor * (gaussian_factor(level) / gaussian_factor(from)), ..band }
        });
        for issued in waiting {
            issued.reach = self.first.instead_of(before, issued.reach);
        }
    }

    /// Learns at this `rate` from the `actual` value of a series that has not been under its
    /// `floor`, and says whether it missed the first interval that was `issued`.
    #[inline(always)]
    pub(super) fn learn(
        &mut self,
        issued: &Issued,
        (actual, floor): (f64, f64),
        levels: &[f64],
        rate: f64,
    ) -> bool {
        let Issued { reach, has_interval: true, .. } = *issued else { return false };
        let (error, room_below) = (issued.error(actual), issued.value - floor);
        let lesson = Lesson { error, room_below, rate };
        for (band, &level) in self.others.iter_mut().zip(&levels[1..]) {
            band.learn(lesson, band.instead_of(self.first, reach), level);
        }
        self.first.learn(lesson, reach, levels[0])
    }

    /// How far the first level reaches, where the typical errors below and above are these `sizes`.
    #[inline]
    pub(super) fn reach(&self, sizes: [f64; 2]) -> [f64; 2] {
        let sides = self.first.sides();
        [(sides[0] * sizes[0]).at_most(f64::MAX), (sides[1] * sizes[1]).at_most(f64::MAX)]
    }

    /// How far one `level` of the `levels` reaches, where the first has this `reach`. A higher level
    /// reaches at least as far as a lower one.
    pub(super) fn nested(&self, level: f64, levels: &[f64], reach: [f64; 2]) -> [f64; 2] {
        let is_wider = level > levels[0];
        let between = if is_wider { levels[0]..=level } else { level..=levels[0] };
        let bands = self.others.iter().zip(&levels[1..]).filter(|it| between.contains(it.1));
        let outermost = if is_wider { f64::max } else { f64::min };
        bands.fold(reach, |so_far, (band, _)| {
            let own = band.instead_of(self.first, reach);
            [0, 1].map(|side| outermost(so_far[side], own[side]))
        })
    }
}
