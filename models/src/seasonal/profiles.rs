//! What each season of a target says of a step.

use super::block::Places;
use super::clock::Place;
use super::period::{Candidate, Period, SEASONS};
use super::table::{Spot, Spots, Table};
use crate::lanewise::*;
use crate::stored;

/// The number of profiles. Each is one guess at the value of a step from its phase alone.
pub(super) const PROFILES: usize = 8;
/// No season at all.
pub(super) const FLAT: usize = 0;
/// The latest cycle of the main season, the mean of its recent cycles, and their smoothed median.
pub(super) const REPEAT: usize = 1;
pub(super) const MEAN: usize = 2;
pub(super) const MEDIAN: usize = 3;
/// The mean of the recent cycles of each other season.
pub(super) const OTHERS: [usize; SEASONS - 1] = [4, 5, 6];
/// The latest main cycle, plus the usual change from it in the longer season: yesterday, adjusted
/// for the day of the week.
const ADJUSTED: usize = 7;

/// One number for each profile.
pub(super) type PerProfile = [f32; PROFILES];

/// The weight of the latest cycle in the main mean, in the median, in a phase's noise, and in the
/// other seasons. Those that are long have few cycles to go by.
const MEAN_RATE: f32 = 0.15;
const MEDIAN_RATE: f32 = 0.15;
const NOISE_RATE: f32 = 0.1;
const OTHER_RATES: [f32; SEASONS - 1] = [0.3, 0.1, 0.3];
/// The same for each profile.
pub(super) const RATES: PerProfile =
    [0.0, 1.0, MEAN_RATE, MEDIAN_RATE, OTHER_RATES[0], OTHER_RATES[1], OTHER_RATES[2], 1.0];
/// The median has a bin for each step of a season up to this long, and otherwise so many bins.
const SHORT: usize = 60;
const SMOOTH_BINS: usize = 24;
/// A value pulls the median from no further than this share of its phase's noise.
const PULL: f32 = 0.4;

/// How noisy a phase of the main season is, next to the step before and next to the median.
#[derive(Clone, Copy, Debug)]
pub(super) struct Noise {
    pub(super) near: f32,
    pub(super) far: f32,
}

/// What is known of one step from its phases.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Reading {
    /// Nothing until a season has been through this phase, and whether the main one has.
    pub(super) values: Option<PerProfile>,
    pub(super) has_main: bool,
    pub(super) noise: Option<Noise>,
    /// Where the step falls in the main season, in its smoothed form, and in the others.
    spots: [Option<Spot>; SEASONS + 1],
}

impl Reading {
    /// The bin of the main season.
    pub(super) fn bin(&self) -> Option<usize> {
        self.spots[0].map(Spot::bin)
    }
}

/// The tables of one target's seasons.
#[derive(Clone, Debug)]
pub(super) struct Profiles {
    /// The latest value and the mean.
    main: Table,
    /// The median, and the far and near noise.
    smooth: Table,
    others: [Option<Table>; SEASONS - 1],
    /// The steps in a cycle of each profile.
    lengths: PerProfile,
}

stored! {
    Profiles, version 1 {
        main: Table, smooth: Table, others: [Option<Table>; SEASONS - 1], lengths: PerProfile,
    }
}

impl Profiles {
    /// Empty tables for the `candidates`, if there is a main one, which will learn from `start` on.
    pub(super) fn new(
        [main, others @ ..]: [Candidate; SEASONS],
        step: Option<f64>,
        start: Place,
    ) -> Option<Profiles> {
        let (period, bins) = main?;
        let steps = period.steps(step);
        let smooth = if steps < SHORT as f64 { SHORT } else { SMOOTH_BINS };
        let mut lengths = [steps as f32; PROFILES];
        for (at, other) in OTHERS.into_iter().zip(others) {
            lengths[at] = other.map_or(steps, |other| other.0.steps(step)) as f32;
        }
        Some(Profiles {
            lengths,
            main: Table::new((period, bins), step, start),
            smooth: Table::new((period, smooth), step, start),
            others: others.map(|other| Some(Table::new(other?, step, start))),
        })
    }

    pub(super) fn periods(&self) -> [Option<Period>; SEASONS] {
        let [long, further, coarse] = self.others.each_ref().map(|table| table.as_ref());
        [Some(&self.main), long, further, coarse].map(|table| table.map(Table::period))
    }

    #[inline]
    pub(super) fn lengths(&self) -> &PerProfile {
        &self.lengths
    }

    pub(super) fn main(&self) -> &Table {
        &self.main
    }

    /// Replaces one of the other seasons, and teaches it these `values`.
    pub(super) fn replace(
        &mut self,
        other: usize,
        (candidate, step, start): (Candidate, Option<f64>, Place),
        values: impl Iterator<Item = (Place, f32)>,
    ) {
        let mut table = candidate.map(|candidate| Table::new(candidate, step, start));
        let length = candidate.map(|candidate| candidate.0.steps(step) as f32);
        self.lengths[OTHERS[other]] = length.unwrap_or(self.lengths[MEAN]);
        if let Some(table) = &mut table {
            for (place, value) in values {
                if let Some(spot) = table.locate(place) {
                    table.learn(spot, [value], [OTHER_RATES[other]]);
                }
            }
        }
        self.others[other] = table;
    }

    pub(super) fn prefetch(&self) {
        let tables = [&self.main, &self.smooth].into_iter().chain(self.others.iter().flatten());
        tables.for_each(Table::prefetch);
    }

    /// Reads every table at a `place`. A season that has yet to be through it gives the main mean.
    /// The `level` is that mean's own, over a cycle.
    #[inline(always)]
    pub(super) fn read(&self, place: Place, level: f32) -> Reading {
        let mut spots = [self.main.locate(place), self.smooth.locate(place), None, None, None];
        for (spot, table) in spots[2..].iter_mut().zip(&self.others) {
            if let Some(table) = table {
                *spot = table.locate(place);
            }
        }
        let main = spots[0].and_then(|spot| self.main.read(spot));
        // In its first cycle, the main season gives way to the further one, which may be shorter.
        let further = || self.others[1].as_ref()?.read(spots[3]?).map(|[mean]| [mean; 2]);
        let Some([latest, mean]) = main.or_else(further) else {
            return Reading { spots, ..Reading::default() };
        };
        let mut values = [mean; PROFILES];
        (values[FLAT], values[REPEAT], values[ADJUSTED]) = (0.0, latest, latest);
        let mut noise = None;
        if let Some(spot) = spots[1]
            && let Some([median, far, near]) = self.smooth.read(spot)
        {
            values[MEDIAN] = median;
            noise = (self.smooth.visits(spot) > 1).then_some(Noise { near, far });
        }
        for (other, (table, spot)) in self.others.iter().zip(&spots[2..]).enumerate() {
            let (Some(table), Some(spot)) = (table, *spot) else { continue };
            let Some([value]) = table.read(spot) else { continue };
            let is_wide = self.is_wide(other, table);
            values[OTHERS[other]] = if is_wide { value + (mean - level) } else { value };
            if other == 0
                && let Some(spot) = table.locate(place.less(self.main.period()))
                && let Some([before]) = table.read(spot)
            {
                values[ADJUSTED] += value - before;
            }
        }
        Reading { values: Some(values), has_main: main.is_some(), noise, spots }
    }

    /// Whether the bins of an `other` season span whole cycles of the main one, and have lost their
    /// shape.
    #[inline(always)]
    fn is_wide(&self, other: usize, table: &Table) -> bool {
        self.lengths[OTHERS[other]] > 0.9 * self.lengths[MEAN] * table.bins() as f32
    }

    /// The values that [`Profiles::read`] gives, for a block of `places`.
    #[inline(always)]
    pub(super) fn read_block<S: Simd>(
        &self,
        simd: S,
        places: &Places,
        level: f32,
    ) -> [f32x8<S>; PROFILES] {
        // Locating takes long. The CPU overlaps the tables only if that all comes first.
        let (main, smooth) =
            (self.main.locate_block(simd, places), self.smooth.locate_block(simd, places));
        let [long, further, coarse] = &self.others;
        let before = places.less(self.main.period());
        let located = [
            locate_other(simd, long, places),
            locate_other(simd, further, places),
            locate_other(simd, coarse, places),
            locate_other(simd, long, &before),
        ];
        let [long, further, coarse, before] = [
            read_other(simd, &located[0]),
            read_other(simd, &located[1]),
            read_other(simd, &located[2]),
            read_other(simd, &located[3]),
        ];
        let latest = self.main.read_block::<S, 2>(&main, 0).or(further);
        let mean = self.main.read_block::<S, 2>(&main, 1).or(further);
        let mut values = [mean; PROFILES];
        (values[FLAT], values[REPEAT], values[ADJUSTED]) = (simd.all(0.0), latest, latest);
        values[MEDIAN] = self.smooth.read_block::<S, 3>(&smooth, 0).or(mean);
        values[ADJUSTED] += (long - before).or(0.0);
        for (other, (table, own)) in self.others.iter().zip([long, further, coarse]).enumerate() {
            let is_wide = table.as_ref().is_some_and(|table| self.is_wide(other, table));
            values[OTHERS[other]] = if is_wide { own + (mean - level) } else { own }.or(mean);
        }
        values
    }

    /// The near and the far noise of a block of `places`.
    #[inline(always)]
    pub(super) fn block_noise<S: Simd>(&self, simd: S, places: &Places) -> [f32x8<S>; 2] {
        let spots = self.smooth.locate_block(simd, places);
        let near = self.smooth.read_block::<S, 3>(&spots, 2);
        let is_known = self.smooth.block_visits(&spots).simd_gt(1.0);
        [is_known.select(near, simd.all(f32::NAN)), self.smooth.read_block::<S, 3>(&spots, 1)]
    }

    /// How noisy the phase of a `place` is.
    #[inline]
    pub(super) fn noise(&self, place: Place) -> Option<Noise> {
        let spot = self.smooth.locate(place).filter(|spot| self.smooth.visits(*spot) > 1)?;
        self.smooth.read(spot).map(|[_, far, near]| Noise { near, far })
    }

    /// Learns the `value` of a step that was so read. The means learn it as it was `clipped`. Its
    /// one-step `error` is clipped too, and `usual` is the usual size of that.
    #[inline(always)]
    pub(super) fn learn(
        &mut self,
        reading: &Reading,
        value: f32,
        clipped: f32,
        error: f32,
        usual: f32,
    ) {
        if let Some(spot) = reading.spots[0] {
            self.main.learn(spot, [value, clipped], [1.0, MEAN_RATE]);
        }
        if let Some(spot) = reading.spots[1] {
            // A bounded step towards each value settles at their median.
            let (towards, distance) = match (reading.values, reading.noise) {
                (Some(values), Some(noise)) => {
                    let (miss, reach) = (value - values[MEDIAN], PULL * noise.far);
                    let step = 2.0 * miss.max(-reach).min(reach);
                    (values[MEDIAN] + step, miss.abs().min(4.0 * noise.far + usual))
                }
                (Some(values), None) => (clipped, 2.0 * (clipped - values[MEDIAN]).abs()),
                _ => (clipped, 0.0),
            };
            let rates = [MEDIAN_RATE, NOISE_RATE, NOISE_RATE];
            self.smooth.learn(spot, [towards, distance + TINY, error + TINY], rates);
        }
        for ((table, spot), rate) in
            self.others.iter_mut().zip(&reading.spots[2..]).zip(OTHER_RATES)
        {
            if let (Some(table), Some(spot)) = (table, *spot) {
                table.learn(spot, [clipped], [rate]);
            }
        }
    }
}

/// One of the other seasons, if it has learned anything, and where a block of `places` falls in it.
#[inline(always)]
fn locate_other<'a, S: Simd>(
    simd: S,
    table: &'a Option<Table>,
    places: &Places,
) -> Option<(&'a Table, Spots<S>)> {
    let table = table.as_ref().filter(|table| !table.is_empty())?;
    Some((table, table.locate_block(simd, places)))
}

#[inline(always)]
fn read_other<S: Simd>(simd: S, located: &Option<(&Table, Spots<S>)>) -> f32x8<S> {
    match located {
        Some((table, spots)) => table.read_block::<S, 1>(spots, 0),
        None => simd.all(f32::NAN),
    }
}

/// Added to what a running mean learns, so that it never decays to a subnormal number, which is slow.
pub(super) const TINY: f32 = 1e-12;
