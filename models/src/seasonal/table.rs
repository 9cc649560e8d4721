//! Running means for each phase of a season.

use super::clock::Place;
use super::period::Period;
use crate::lanes::ROUNDER;
use crate::stored;

/// The most means that a bin holds.
const WIDEST: usize = 4;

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

/// A season cut into bins, each of which holds `N` exponential means over the cycles.
///
/// A bin is one step wide if memory allows. A wider one learns the mean of its steps once they have
/// passed, and is read by linear interpolation.
#[derive(Clone, Debug)]
pub(crate) struct Table {
    period: Period,
    /// The count or the time of the middle of a first bin, and the bins in one step or second.
    origin: f64,
    scale: f64,
    is_coarse: bool,
    means: Vec<f32>,
    /// The cycles that each bin has learned.
    visits: Vec<u8>,
    /// The coarse bin that is being visited, and the number and sums of its values so far.
    open: (u32, u32, [f32; WIDEST]),
}

stored! {
    Table, version 1 {
        period: Period, origin: f64, scale: f64, is_coarse: bool, means: Vec<f32>, visits: Vec<u8>,
        open: (u32, u32, [f32; WIDEST]),
    }
}

impl Table {
    /// An empty table of at most `most` bins, for steps of `step` seconds of which one is `now`.
    pub(crate) fn new<const N: usize>(
        (period, most): (Period, usize),
        step: Option<f64>,
        now: Place,
    ) -> Table {
        let steps = period.steps(step).round().max(1.0) as usize;
        let even = || (most.div_ceil(2)..=most).rev().find(|bins| steps.is_multiple_of(*bins));
        let bins = if steps <= most { steps } else { even().unwrap_or(most) };
        let (length, step, now) = match period {
            Period::Steps(steps) => (steps as f64, 1.0, now.count),
            Period::Seconds(seconds) => (seconds, step.unwrap_or(0.0), now.seconds.unwrap_or(0.0)),
        };
        // Coarse bins start at midnight. Fine ones are centred on the steps, which may jitter.
        let is_coarse = bins < steps;
        let origin = if is_coarse { 0.5 * (length / bins as f64 - step) } else { now };
        let (means, visits) = (vec![0.0; N * bins], vec![0; bins]);
        let (scale, open) = (bins as f64 / length, Default::default());
        Table { period, origin, scale, is_coarse, means, visits, open }
    }

    pub(super) fn period(&self) -> Period {
        self.period
    }

    pub(super) fn bins(&self) -> usize {
        self.visits.len()
    }

    /// Starts to fetch the bin that was last learned, and those after it.
    pub(super) fn prefetch(&self) {
        let bin = self.open.0 as usize;
        self.visits.get(bin).into_iter().for_each(crate::cache::prefetch);
        let width = self.means.len().checked_div(self.bins()).unwrap_or(0);
        self.means.get(width * (bin + 1)).into_iter().for_each(crate::cache::prefetch);
    }

    /// Where a `place` falls, unless the season is by the clock and its time is not known.
    #[inline(always)]
    pub(crate) fn locate(&self, place: Place) -> Option<Spot> {
        let at = if let Period::Steps(_) = self.period { place.count } else { place.seconds? };
        // Adding and taking away a large number rounds to a whole one, with no call or branch.
        let round = |value: f64| (value + ROUNDER) - ROUNDER;
        let position = (at - self.origin) * self.scale;
        let (middle, bins) = (round(position), self.bins() as f64);
        let bin = (middle - bins * round((middle + 0.5) * bins.recip() - 0.5)) as u32;
        let spot = Spot { bin, offset: (position - middle) as f32 };
        (spot.bin() < self.bins()).then_some(spot)
    }

    /// The cycles that a bin has learned, up to 255.
    #[inline]
    pub(super) fn visits(&self, spot: Spot) -> u8 {
        self.visits[spot.bin()]
    }

    /// The means of one bin, if it has any yet.
    #[inline]
    fn means<const N: usize>(&self, bin: usize) -> Option<[f32; N]> {
        self.means.as_chunks().0.get(bin).copied().filter(|_| self.visits[bin] > 0)
    }

    /// The means at a `spot`, if it has any yet.
    #[inline(always)]
    pub(crate) fn read<const N: usize>(&self, spot: Spot) -> Option<[f32; N]> {
        let (bin, offset) = (spot.bin(), spot.offset);
        let own = self.means::<N>(bin)?;
        if !self.is_coarse {
            return Some(own);
        }
        let beside = if offset < 0.0 { bin + self.bins() - 1 } else { bin + 1 };
        let beside = if beside >= self.bins() { beside - self.bins() } else { beside };
        let other = self.means(beside).unwrap_or(own);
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

    #[inline]
    fn commit<const N: usize>(&mut self, bin: usize, values: [f32; N], rates: [f32; N]) {
        let means = self.means.as_chunks_mut::<N>().0.get_mut(bin);
        let (Some(means), Some(visits)) = (means, self.visits.get_mut(bin)) else { return };
        *visits = visits.saturating_add(1);
        let share = f32::from(*visits).recip();
        for ((mean, value), rate) in means.iter_mut().zip(values).zip(rates) {
            *mean += if share > rate { share } else { rate } * (value - *mean);
        }
    }
}
