//! What a model remembers of a series: its latest values, and their range.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::extremes::Extremes;
use crate::stored;
use crate::stored::frozen::History1;
use crate::stored::packing::Numbers;

/// The least and the greatest of some values, which scale them to [0, 1].
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Range {
    pub(crate) min: f64,
    pub(crate) max: f64,
}

impl Range {
    /// The range of `values`, of which there must be at least one.
    pub(crate) fn of(values: &[f64]) -> Range {
        let empty = Range { min: f64::INFINITY, max: f64::NEG_INFINITY };
        values.iter().fold(empty, |range, &value| Range { min: value, max: value }.union(range))
    }

    #[inline]
    fn union(self, other: Range) -> Range {
        Range { min: self.min.at_most(other.min), max: self.max.at_least(other.max) }
    }

    /// The distance between the ends, which is finite even if they are the extremes of `f64`.
    #[inline]
    pub(crate) fn width(self) -> f64 {
        (self.max - self.min).at_most(f64::MAX)
    }

    /// Maps the minimum to 0 and the maximum to 1. An empty range maps everything to 0.
    #[inline]
    pub(crate) fn scale(self, value: f64) -> f64 {
        let half_width = 0.5 * self.max - 0.5 * self.min;
        if half_width > 0.0 { (0.5 * value - 0.5 * self.min) / half_width } else { 0.0 }
    }

    /// The inverse of [`Range::scale`].
    #[inline]
    pub(crate) fn unscale(self, scaled: f64) -> f64 {
        self.min + scaled * self.width()
    }
}

/// The range of the last `length` values, in amortised constant time.
///
/// Each queue holds the values that may yet become the extreme, with the step at which they came.
#[derive(Clone, Debug)]
pub(crate) struct SlidingRange {
    length: u64,
    step: u64,
    minima: VecDeque<(u64, f64)>,
    maxima: VecDeque<(u64, f64)>,
}

stored! {
    SlidingRange, version 1 {
        length: u64, step: u64, minima: VecDeque<(u64, f64)>, maxima: VecDeque<(u64, f64)>,
    }
}

impl SlidingRange {
    pub(crate) fn new(length: usize) -> SlidingRange {
        let length = length.max(1) as u64;
        SlidingRange { length, step: 0, minima: VecDeque::new(), maxima: VecDeque::new() }
    }

    /// Adds a finite value, and drops the one that is now `length` steps old.
    #[inline]
    pub(crate) fn push(&mut self, value: f64) {
        self.step += 1;
        let entry = (self.step, value);
        admit(&mut self.minima, entry, self.length, |held| held >= value);
        admit(&mut self.maxima, entry, self.length, |held| held <= value);
    }

    /// The range of the window; from 0 to 0 while it is empty.
    #[inline]
    pub(crate) fn range(&self) -> Range {
        let front = |queue: &VecDeque<(u64, f64)>| queue.front().map_or(0.0, |entry| entry.1);
        Range { min: front(&self.minima), max: front(&self.maxima) }
    }
}

#[inline]
fn admit(
    queue: &mut VecDeque<(u64, f64)>,
    entry: (u64, f64),
    length: u64,
    is_beaten: impl Fn(f64) -> bool,
) {
    if queue.front().is_some_and(|oldest| entry.0 - oldest.0 >= length) {
        queue.pop_front();
    }
    while queue.back().is_some_and(|newest| is_beaten(newest.1)) {
        queue.pop_back();
    }
    queue.push_back(entry);
}

/// The range of the last 450 to 512 values, in constant time and space.
///
/// It slides a block of values at a time. Unlike [`SlidingRange`], it has no branch that depends on
/// the data, and does not grow on a trend.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct BlockRange {
    whole: Range,
    /// The newest block, which is not full, comes first.
    blocks: [Range; 8],
    filled: u8,
}

impl BlockRange {
    const BLOCK: u8 = 64;

    /// The range of one `value`.
    pub(crate) fn new(value: f64) -> BlockRange {
        let whole = Range { min: value, max: value };
        BlockRange { whole, blocks: [whole; 8], filled: 1 }
    }

    /// Adds a finite value.
    #[inline]
    pub(crate) fn push(&mut self, value: f64) {
        let point = Range { min: value, max: value };
        if self.filled == BlockRange::BLOCK {
            self.blocks.rotate_right(1);
            (self.blocks[0], self.filled) = (point, 0);
            self.whole = self.blocks.into_iter().fold(point, Range::union);
        }
        self.filled += 1;
        self.blocks[0] = self.blocks[0].union(point);
        self.whole = self.whole.union(point);
    }

    /// Changes every value by a function that keeps their order.
    pub(crate) fn map(&mut self, change: impl Fn(f64) -> f64) {
        for range in self.blocks.iter_mut().chain([&mut self.whole]) {
            *range = Range { min: change(range.min), max: change(range.max) };
        }
    }

    #[inline]
    pub(crate) fn range(&self) -> Range {
        self.whole
    }
}

/// The weight of the latest of `count` values in a running mean that remembers `memory` of them.
/// In the long run it takes no division.
#[inline(always)]
pub(crate) fn mean_rate(count: u32, memory: u32) -> f64 {
    if count >= memory {
        return 1.0 / f64::from(memory);
    }
    std::hint::cold_path();
    1.0 / f64::from(count)
}

/// The last `length` values of a series, as one slice.
///
/// Old values are dropped a block at a time, so a push costs constant time when amortised.
#[derive(Clone, Debug)]
pub(crate) struct History {
    length: usize,
    values: Vec<f64>,
}

stored! {
    History as Packed, version 2 { length: usize, values: Numbers }
    steps { 1 => |History1 { length, values }| History { length, values } }
    unversioned |all: &History| History1 { length: all.length, values: all.values().to_vec() }
}

impl History {
    fn pack(&self) -> Packed {
        Packed { length: self.length, values: Numbers::pack(self.values().len(), [self.values()]) }
    }

    fn unpack(Packed { length, values }: Packed) -> Option<History> {
        (length > 0).then(|| History { length, values: values.iter().collect() })
    }

    pub(crate) fn new(length: usize) -> History {
        History { length: length.max(1), values: Vec::new() }
    }

    #[inline]
    pub(crate) fn push(&mut self, value: f64) {
        let (held, most) = (self.values.len(), self.length + self.length / 32 + 8);
        if held >= most {
            self.values.drain(..held - self.length);
        } else if held == self.values.capacity() {
            self.values.reserve_exact(held.max(16).min(most - held));
        }
        self.values.push(value);
    }

    /// The values, oldest first.
    #[inline]
    pub(crate) fn values(&self) -> &[f64] {
        &self.values[self.values.len().saturating_sub(self.length)..]
    }
}

/// Rows of `variates` values, from `columns` that end at the same step. NaN fills the start of a
/// short column, and all of one that is absent.
pub(crate) fn rows<'a>(variates: usize, columns: impl Iterator<Item = &'a [f64]>) -> Vec<f64> {
    let columns: Vec<_> = columns.collect();
    let steps = columns.iter().map(|column| column.len()).max().unwrap_or(0);
    let value = |variate: usize, age: usize| columns.get(variate)?.iter().rev().nth(age).copied();
    let row = |age| (0..variates).map(move |variate| value(variate, age).unwrap_or(f64::NAN));
    (0..steps).rev().flat_map(row).collect()
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_pcg::Pcg64;

    use super::*;

    #[test]
    fn windows_agree_with_a_rescan() {
        let mut random = Pcg64::seed_from_u64(1);
        for length in [1, 2, 7, 64] {
            let (mut sliding, mut history) = (SlidingRange::new(length), History::new(length));
            let mut all = Vec::new();
            for _ in 0..500 {
                let value = f64::from(random.random_range(-9..9));
                all.push(value);
                sliding.push(value);
                history.push(value);
                let window = &all[all.len().saturating_sub(length)..];
                assert_eq!(history.values(), window);
                assert_eq!(sliding.range(), Range::of(window));
            }
        }
    }

    #[test]
    fn the_block_range_agrees_with_a_rescan_of_whole_blocks() {
        let mut random = Pcg64::seed_from_u64(11);
        let (mut all, mut blocks) = (vec![0.0], BlockRange::new(0.0));
        for step in 1..2000_usize {
            all.push(all[step - 1] + random.random_range(-1.0..1.0));
            blocks.push(all[step]);
            assert_eq!(blocks.range(), Range::of(&all[(step / 64).saturating_sub(7) * 64..]));
        }
    }

    #[test]
    fn scaling_survives_the_widest_and_the_narrowest_range() {
        assert_eq!(Range::of(&[f64::MIN, f64::MAX]).scale(0.0), 0.5);
        assert_eq!(Range::of(&[3.0]).scale(3.0), 0.0);
        assert_eq!(Range::of(&[2.0, 6.0]).unscale(0.25), 3.0);
    }
}
