//! Running means for each phase of a season.

use super::block::{Places, STEPS};
use super::clock::Place;
use super::period::{LONGEST, Period};
use crate::lanes::ROUNDER;
use crate::lanewise::*;
use crate::stored;
use crate::stored::frozen::Table1;
use crate::stored::packing::Bytes;

/// The most means that a bin holds.
const WIDEST: usize = 4;
/// As [`ROUNDER`], for `f32`.
const SINGLE_ROUNDER: f32 = 1.5 * (1 << 23) as f32;

/// A place in a season.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Spot {
    bin: u32,
    /// How far it lies from the middle of the bin, from −0.5 to 0.5.
    offset: f32,
}

impl Spot {
    #[inline]
    pub(super) fn bin(self) -> usize {
        self.bin as usize
    }
}

/// The places of a block of steps in a season.
pub(super) struct Spots<S: Simd> {
    bins: [u32; STEPS],
    /// The bins next to those, on the nearer side.
    beside: [u32; STEPS],
    /// How far each lies from the middle of its bin, or NaN if that is not known.
    offsets: f32x8<S>,
}

/// A season cut into bins, each of which holds `N` exponential means over the cycles.
///
/// A bin is one step wide if memory allows. A wider one learns the mean of its steps once they have
/// passed, and is read by linear interpolation. Bins take memory only as far as they have been reached.
#[derive(Clone, Debug)]
pub(crate) struct Table {
    period: Period,
    /// The count or the time of the middle of a first bin, and the bins in one step or second.
    origin: f64,
    scale: f64,
    is_coarse: bool,
    /// The number of bins, and its inverse.
    bins: u32,
    share: f64,
    /// They are NaN until their bin has been visited.
    means: Box<[f32]>,
    /// The cycles that each bin has learned.
    visits: Box<[u8]>,
    /// The coarse bin that is being visited, and the number and sums of its values so far.
    open: (u32, u32, [f32; WIDEST]),
}

stored! {
    Table as Packed, version 2 {
        period: Period, origin: f64, scale: f64, is_coarse: bool, bins: u32, means: Bytes,
        visits: Bytes, open: (u32, u32, [f32; WIDEST]),
    }
    steps { 1 => from_1 }
}

fn from_1(old: Table1<Period>) -> Table {
    let Table1 { period, origin, scale, is_coarse, mut means, visits, open } = old;
    let width = means.len().checked_div(visits.len()).unwrap_or(0).max(1);
    let unvisited = means.chunks_mut(width).zip(&visits).filter(|(_, visits)| **visits == 0);
    unvisited.for_each(|(means, _)| means.fill(f32::NAN));
    let (bins, share) = (visits.len() as u32, (visits.len() as f64).recip());
    let (means, visits) = (means.into(), visits.into());
    Table { period, origin, scale, is_coarse, bins, share, means, visits, open }
}

impl Table {
    fn pack(&self) -> Packed {
        let Table { period, origin, scale, is_coarse, bins, open, .. } = *self;
        let means = Vec::from_iter(self.means.iter().map(|mean| mean.to_le_bytes()));
        let (means, visits) = (Bytes(means.into_flattened()), Bytes(self.visits.to_vec()));
        Packed { period, origin, scale, is_coarse, bins, means, visits, open }
    }

    fn unpack(packed: Packed) -> Option<Table> {
        let Packed { period, origin, scale, is_coarse, bins, means, visits: Bytes(visits), open } =
            packed;
        let means = means.0.as_chunks().0.iter().map(|bytes| f32::from_le_bytes(*bytes)).collect();
        let is_sound = (visits.len().max(1)..=LONGEST).contains(&(bins as usize));
        let (share, visits) = (f64::from(bins).recip(), visits.into());
        is_sound.then_some(Table {
            period,
            origin,
            scale,
            is_coarse,
            bins,
            share,
            means,
            visits,
            open,
        })
    }

    /// An empty table of at most `most` bins, for steps of `step` seconds from the `start` on.
    pub(crate) fn new((period, most): (Period, usize), step: Option<f64>, start: Place) -> Table {
        let steps = period.steps(step).round().max(1.0) as usize;
        let even = || (most.div_ceil(2)..=most).rev().find(|bins| steps.is_multiple_of(*bins));
        let bins = if steps <= most { steps } else { even().unwrap_or(most) };
        let (length, step, start) = match period {
            Period::Steps(steps) => (steps as f64, 1.0, start.count),
            Period::Seconds(length) => (length, step.unwrap_or(0.0), start.seconds.unwrap_or(0.0)),
        };
        // Coarse bins start at midnight. Fine ones are centred on the steps, which may jitter. Bin 0
        // is that of the start.
        let (is_coarse, width) = (bins < steps, length / bins as f64);
        let middle = 0.5 * (width - step);
        let origin =
            if is_coarse { middle + width * ((start - middle) / width).round() } else { start };
        let (scale, (means, visits, open)) = (bins as f64 / length, Default::default());
        let (bins, share) = (bins as u32, (bins as f64).recip());
        Table { period, origin, scale, is_coarse, bins, share, means, visits, open }
    }

    /// Whether it has learned nothing yet.
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.means.is_empty()
    }

    pub(super) fn period(&self) -> Period {
        self.period
    }

    pub(super) fn bins(&self) -> usize {
        self.bins as usize
    }

    /// Starts to fetch the bin that was last learned, and those after it.
    pub(super) fn prefetch(&self) {
        let bin = self.open.0 as usize;
        self.visits.get(bin).into_iter().for_each(crate::cache::prefetch);
        let width = self.means.len().checked_div(self.visits.len()).unwrap_or(0);
        self.means.get(width * (bin + 1)).into_iter().for_each(crate::cache::prefetch);
    }

    /// Where a `place` falls, unless the season is by the clock and its time is not known.
    #[inline(always)]
    pub(crate) fn locate(&self, place: Place) -> Option<Spot> {
        let at = if let Period::Steps(_) = self.period { place.count } else { place.seconds? };
        // Adding a large number rounds to a whole one, which lies in the lowest bits of the sum.
        let round = |value: f64| (value + ROUNDER) - ROUNDER;
        let position = (at - self.origin) * self.scale;
        let middle = round(position);
        let bin = middle - f64::from(self.bins) * round((middle + 0.5) * self.share - 0.5);
        let spot =
            Spot { bin: (bin + ROUNDER).to_bits() as u32, offset: (position - middle) as f32 };
        (spot.bin < self.bins).then_some(spot)
    }

    /// The bin next to that of a `spot`, on the nearer side.
    #[inline(always)]
    fn beside(&self, Spot { bin, offset }: Spot) -> u32 {
        let beside = bin.wrapping_add(if offset < 0.0 { self.bins.wrapping_sub(1) } else { 1 });
        beside.min(beside.wrapping_sub(self.bins))
    }

    /// Where a block of `places` falls.
    #[inline(always)]
    pub(super) fn locate_block<S: Simd>(&self, simd: S, places: &Places) -> Spots<S> {
        let first = self.locate(places.first).unwrap_or(Spot { bin: 0, offset: f32::NAN });
        let positions = places.distances(simd, self.period) * self.scale as f32 + first.offset;
        let middles = positions.round_ties_even();
        let (offsets, bins) = (positions - middles, middles + first.bin as f32);
        let beside = if self.is_coarse {
            self.wrap(bins + simd.all(1.0).copysign(offsets))
        } else {
            [0; STEPS]
        };
        Spots { bins: self.wrap(bins), beside, offsets }
    }

    /// Whole numbers of `bins`, modulo the season.
    #[inline(always)]
    fn wrap<S: Simd>(&self, bins: f32x8<S>) -> [u32; STEPS] {
        let cycles = ((bins + 0.5) * self.share as f32 - 0.5).round_ties_even();
        *((bins - cycles * self.bins as f32 + SINGLE_ROUNDER).to_bits() - SINGLE_ROUNDER.to_bits())
    }

    /// One of the means that [`Table::read`] gives, at a block of `spots`.
    #[inline(always)]
    pub(super) fn read_block<S: Simd, const N: usize>(
        &self,
        spots: &Spots<S>,
        mean: usize,
    ) -> f32x8<S> {
        let (offsets, simd) = (spots.offsets, spots.offsets.simd);
        let own = simd.singles(self.gather::<N>(&spots.bins, mean));
        let other = match self.is_coarse {
            true => simd.singles(self.gather::<N>(&spots.beside, mean)).or(own),
            false => own,
        };
        own + offsets.abs() * (other - own)
    }

    #[inline(always)]
    fn gather<const N: usize>(&self, bins: &[u32; STEPS], mean: usize) -> [f32; STEPS] {
        let (rows, mut values) = (self.means.as_chunks::<N>().0, [0.0; STEPS]);
        let at = |bin: usize| rows.get(bin).unwrap_or(&[f32::NAN; N])[mean];
        for (value, bin) in values.iter_mut().zip(bins) {
            *value = at(*bin as usize);
        }
        values
    }

    /// As [`Table::visits`], at a block of `spots`.
    #[inline(always)]
    pub(super) fn block_visits<S: Simd>(&self, spots: &Spots<S>) -> f32x8<S> {
        let mut visits = [0.0; STEPS];
        for (visits, bin) in visits.iter_mut().zip(spots.bins) {
            *visits = f32::from(*self.visits.get(bin as usize).unwrap_or(&0));
        }
        spots.offsets.simd.singles(visits)
    }

    /// The cycles that a bin has learned, up to 255.
    #[inline]
    pub(super) fn visits(&self, spot: Spot) -> u8 {
        self.visits.get(spot.bin()).copied().unwrap_or(0)
    }

    /// The means of one bin, if it has any yet.
    #[inline(always)]
    fn means<const N: usize>(&self, bin: usize) -> Option<[f32; N]> {
        self.means.as_chunks().0.get(bin).copied().filter(|means: &[f32; N]| !means[0].is_nan())
    }

    /// The means at a `spot`, if it has any yet.
    #[inline(always)]
    pub(crate) fn read<const N: usize>(&self, spot: Spot) -> Option<[f32; N]> {
        let (bin, offset) = (spot.bin(), spot.offset);
        let own = self.means::<N>(bin)?;
        if !self.is_coarse {
            return Some(own);
        }
        let other = self.means(self.beside(spot) as usize).unwrap_or(own);
        Some(std::array::from_fn(|mean| own[mean] + offset.abs() * (other[mean] - own[mean])))
    }

    /// Learns `values` at a `spot`. A cycle has at least the weight of these `rates` in each mean.
    #[inline(always)]
    pub(crate) fn learn<const N: usize>(&mut self, spot: Spot, values: [f32; N], rates: [f32; N]) {
        let (bin, count, sums) = self.open;
        if !self.is_coarse {
            self.open.0 = spot.bin;
            return self.commit(spot.bin(), values, rates);
        }
        if bin != spot.bin {
            if count > 0 {
                self.commit(bin as usize, std::array::from_fn(|at| sums[at] / count as f32), rates);
            }
            self.open = (spot.bin, 0, [0.0; WIDEST]);
        }
        self.open.1 = self.open.1.saturating_add(1);
        self.open.2.iter_mut().zip(values).for_each(|(sum, value)| *sum += value);
    }

    #[inline(always)]
    fn commit<const N: usize>(&mut self, bin: usize, values: [f32; N], rates: [f32; N]) {
        if bin >= self.visits.len() {
            self.reach(bin, N);
        }
        let means = self.means.as_chunks_mut::<N>().0.get_mut(bin);
        let (Some(means), Some(visits)) = (means, self.visits.get_mut(bin)) else { return };
        *visits = visits.saturating_add(1);
        if *visits == 1 {
            *means = values;
            return;
        }
        let share = f32::from(*visits).recip();
        for ((mean, value), rate) in means.iter_mut().zip(values).zip(rates) {
            *mean += if share > rate { share } else { rate } * (value - *mean);
        }
    }

    /// Makes room as far as a `bin`, and some way beyond it.
    #[cold]
    fn reach(&mut self, bin: usize, width: usize) {
        let bins = (bin + bin / 4 + 8).min(self.bins());
        self.visits = lengthened(&self.visits, bins, 0);
        self.means = lengthened(&self.means, width * bins, f32::NAN);
    }
}

fn lengthened<T: Copy>(items: &[T], length: usize, filler: T) -> Box<[T]> {
    (0..length).map(|index| items.get(index).copied().unwrap_or(filler)).collect()
}
