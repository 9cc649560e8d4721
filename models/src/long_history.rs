//! A long history in less than half the memory of its `f64`.
//!
//! The latest values, which every step reads, are exact. Older ones lie in blocks, as 24-bit steps
//! above the least value of their block. Their error is at most 2⁻²⁴ of the block's range, whatever
//! the level of the series, and whole numbers that lie within 8 million of each other stay exact.

use std::collections::VecDeque;

use crate::cache::prefetch;
use crate::lanewise::with_simd;
use crate::stored;
use crate::stored::frozen::{History1, History2};
use crate::stored::packing::{Bytes, Numbers};
use crate::window::Range;

/// The values in a block. At least so many of the latest are exact.
pub(crate) const BLOCK: usize = 32;
const MOST_STEPS: u32 = (1 << 24) - 1;

/// The last `length` values of a series.
#[derive(Clone, Debug)]
pub(crate) struct LongHistory {
    length: usize,
    blocks: VecDeque<Block>,
    /// The values after those, fewer than two blocks' worth.
    recent: Vec<f64>,
}

// Its first two versions were those of `History`.
stored! {
    LongHistory as Packed, version 3 { length: usize, blocks: Bytes, recent: Numbers }
    steps {
        1 => |History1 { length, values }| LongHistory::of(length, values),
        2 => |History2 { length, values }| LongHistory::of(length, values.iter())
    }
}

/// The little-endian least value and step, the upper 16 bits of each value, and their lower 8.
#[derive(Clone, Copy, Debug)]
struct Block([u8; Block::SIZE]);

impl Block {
    const SIZE: usize = Block::LOWER + BLOCK;
    const UPPER: usize = 16;
    const LOWER: usize = Block::UPPER + 2 * BLOCK;

    fn new(values: &[f64; BLOCK]) -> Block {
        let range = Range::of(values);
        // The next power of two, so that values on a binary grid are kept as they are.
        let exponent = (range.width() / f64::from(MOST_STEPS)).to_bits() >> 52;
        let (step, mut bytes) = (f64::from_bits((exponent + 1) << 52), [0; Block::SIZE]);
        bytes[..8].copy_from_slice(&range.min.to_le_bytes());
        bytes[8..Block::UPPER].copy_from_slice(&step.to_le_bytes());
        let gain = step.recip();
        for (index, value) in values.iter().enumerate() {
            let steps = (((value - range.min) * gain + 0.5) as u32).min(MOST_STEPS);
            let [lower, middle, upper, _] = steps.to_le_bytes();
            bytes[Block::UPPER + 2 * index..][..2].copy_from_slice(&[middle, upper]);
            bytes[Block::LOWER + index] = lower;
        }
        Block(bytes)
    }

    #[inline(always)]
    fn get(&self, index: usize) -> f64 {
        let [least, step] = [0, 1].map(|at| f64::from_le_bytes(self.0.as_chunks().0[at]));
        let upper = u16::from_le_bytes(self.0[Block::UPPER..].as_chunks().0[index]);
        least + step * f64::from(i32::from(upper) << 8 | i32::from(self.0[Block::LOWER + index]))
    }

    #[inline(always)]
    fn values(&self) -> [f64; BLOCK] {
        let mut values = [0.0; BLOCK];
        for (index, value) in values.iter_mut().enumerate() {
            *value = self.get(index);
        }
        values
    }
}

impl LongHistory {
    fn pack(&self) -> Packed {
        let blocks = Vec::from_iter(self.blocks.iter().map(|block| block.0)).into_flattened();
        let recent = Numbers::pack(self.recent.len(), [&self.recent[..]]);
        Packed { length: self.length, blocks: Bytes(blocks), recent }
    }

    fn unpack(Packed { length, blocks, recent }: Packed) -> Option<LongHistory> {
        let ((blocks, rest), recent) = (blocks.0.as_chunks(), Vec::from_iter(recent.iter()));
        let least = if blocks.is_empty() { 0 } else { BLOCK };
        let is_sound = length > 0 && rest.is_empty() && (least..2 * BLOCK).contains(&recent.len());
        let blocks = blocks.iter().copied().map(Block).collect();
        is_sound.then_some(LongHistory { length, blocks, recent })
    }

    pub(crate) fn new(length: usize) -> LongHistory {
        LongHistory { length: length.max(1), blocks: VecDeque::new(), recent: Vec::new() }
    }

    fn of(length: usize, values: impl IntoIterator<Item = f64>) -> LongHistory {
        let mut history = LongHistory::new(length);
        values.into_iter().for_each(|value| history.push(value));
        history
    }

    #[inline]
    pub(crate) fn push(&mut self, value: f64) {
        if self.recent.len() == self.recent.capacity() {
            self.recent.reserve_exact(2 * BLOCK - self.recent.len());
        }
        self.recent.push(value);
        if self.recent.len() == 2 * BLOCK {
            self.narrow();
        }
    }

    /// Moves the older half of the recent values into a block.
    #[inline(never)]
    fn narrow(&mut self) {
        let block = Block::new(&self.recent.as_chunks().0[0]);
        self.recent.drain(..BLOCK);
        let most = self.length.div_ceil(BLOCK) - 1;
        if self.blocks.len() >= most && self.blocks.pop_front().is_none() {
            return;
        }
        if self.blocks.len() == self.blocks.capacity() {
            self.blocks.reserve_exact((2 + self.blocks.len() / 4).min(most - self.blocks.len()));
        }
        self.blocks.push_back(block);
    }

    pub(crate) fn clear(&mut self) {
        *self = LongHistory::new(self.length);
    }

    /// The number of values.
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.held().min(self.length)
    }

    #[inline]
    fn held(&self) -> usize {
        BLOCK * self.blocks.len() + self.recent.len()
    }

    /// The latest values, oldest first: at least [`BLOCK`] of them, or all that there are.
    #[inline]
    pub(crate) fn recent(&self) -> &[f64] {
        &self.recent
    }

    /// The value `lag` steps before the last. The first stands in for those before it.
    #[inline(always)]
    pub(crate) fn back(&self, lag: usize) -> f64 {
        if lag < self.recent.len() {
            return self.recent[self.recent.len() - 1 - lag];
        }
        let place = self.held().saturating_sub(lag + 1);
        match self.blocks.get(place / BLOCK) {
            Some(block) => block.get(place % BLOCK),
            None => self.recent.first().copied().unwrap_or(0.0),
        }
    }

    /// The last `count` values, or all that there are, oldest first.
    pub(crate) fn last(&self, count: usize) -> Vec<f64> {
        let skipped = self.held() - count.min(self.len());
        let mut values = Vec::with_capacity(self.held() - skipped + BLOCK);
        let blocks = self.blocks.iter().enumerate().skip(skipped / BLOCK);
        with_simd!(_simd => for (number, block) in blocks {
            values.extend_from_slice(&block.values()[skipped.saturating_sub(BLOCK * number)..]);
        });
        values.extend_from_slice(&self.recent[skipped.saturating_sub(BLOCK * self.blocks.len())..]);
        values
    }

    /// All the values, oldest first.
    pub(crate) fn values(&self) -> Vec<f64> {
        self.last(self.length)
    }

    /// Changes every value.
    pub(crate) fn map(&mut self, change: impl Fn(f64) -> f64) {
        self.change_last(usize::MAX, |value, _| change(value));
    }

    /// Raises the last `count` values by a ramp that would reach `height` at the next.
    pub(crate) fn bend(&mut self, count: usize, height: f64) {
        let slope = height / (count + 1) as f64;
        self.change_last(count, |value, lag| value + slope * (count - lag) as f64);
    }

    /// Changes the last `count` values, each of which is given with its lag.
    fn change_last(&mut self, count: usize, change: impl Fn(f64, usize) -> f64) {
        let change_all = |values: &mut [f64], lags: std::ops::Range<usize>| {
            values.iter_mut().rev().zip(lags).for_each(|(value, lag)| *value = change(*value, lag));
        };
        change_all(&mut self.recent, 0..count);
        let lags = (self.recent.len()..count).step_by(BLOCK);
        for (block, lag) in self.blocks.iter_mut().rev().zip(lags) {
            let mut values = block.values();
            change_all(&mut values, lag..count);
            *block = Block::new(&values);
        }
    }

    /// Starts to fetch the latest values, and the one `lag` steps before the last.
    pub(crate) fn prefetch(&self, lag: usize) {
        prefetch(&self.recent[self.recent.len().saturating_sub(12)..]);
        let place = self.held().saturating_sub(lag + 1);
        self.blocks.get(place / BLOCK).into_iter().for_each(prefetch);
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_pcg::Pcg64;

    use super::*;

    #[test]
    fn it_agrees_with_a_plain_list_within_its_stated_error() {
        let mut random = Pcg64::seed_from_u64(2);
        for (length, level, range) in
            [(32, 0.0, 1.0), (33, -1e12, 1e3), (100, 1e-200, 1e-205), (896, 0.0, 1e300)]
        {
            let (mut history, mut plain) = (LongHistory::new(length), Vec::new());
            for _ in 0..1100 {
                plain.push(level + range * random.random::<f64>());
                history.push(plain[plain.len() - 1]);
                let (kept, values) =
                    (&plain[plain.len().saturating_sub(length)..], history.values());
                assert_eq!((values.len(), history.len()), (kept.len(), kept.len()));
                for (lag, (ours, theirs)) in values.iter().zip(kept).rev().enumerate() {
                    let error = if lag < BLOCK { 0.0 } else { range / f64::from(1 << 24) };
                    assert!((ours - theirs).abs() <= error, "{ours} is not {theirs}");
                    assert_eq!(history.back(lag), *ours);
                }
                assert_eq!(history.last(70), values[values.len().saturating_sub(70)..]);
            }
        }
    }

    #[test]
    fn whole_numbers_stay_exact_through_a_shift_and_a_bend() {
        let count = |step: u32| 1e15 + f64::from(step * step * 1009 % 7_000_000);
        let mut history = LongHistory::of(300, (0..400).map(count));
        history.map(|value| value - 5.0);
        history.bend(149, 300.0);
        let ramp = |step: u32| 2.0 * f64::from(step.saturating_sub(250));
        assert_eq!(
            history.values(),
            Vec::from_iter((100..400).map(|at| count(at) - 5.0 + ramp(at)))
        );
    }
}
