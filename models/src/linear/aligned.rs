//! Numbers that start on a cache line.

use std::ops::{Deref, DerefMut};

use crate::lanes::LANES;

/// A fixed number of `f64`, placed so that no vector load straddles two cache lines. Only speed
/// depends on the placement.
#[derive(Debug, Default)]
pub struct Aligned {
    buffer: Vec<f64>,
    start: usize,
}

impl Aligned {
    /// A buffer of `length` zeros.
    pub fn zeros(length: usize) -> Aligned {
        let mut buffer = vec![0.0_f64; length + LANES - 1];
        let start = buffer.as_ptr().align_offset(LANES * size_of::<f64>()).min(LANES - 1);
        buffer.truncate(start + length);
        Aligned { buffer, start }
    }
}

impl From<&[f64]> for Aligned {
    fn from(values: &[f64]) -> Aligned {
        let mut aligned = Aligned::zeros(values.len());
        aligned.copy_from_slice(values);
        aligned
    }
}

impl Deref for Aligned {
    type Target = [f64];

    #[inline]
    fn deref(&self) -> &[f64] {
        &self.buffer[self.start..]
    }
}

impl DerefMut for Aligned {
    #[inline]
    fn deref_mut(&mut self) -> &mut [f64] {
        &mut self.buffer[self.start..]
    }
}

impl Clone for Aligned {
    fn clone(&self) -> Aligned {
        Aligned::from(&**self)
    }
}
