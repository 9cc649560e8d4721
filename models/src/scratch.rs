//! Buffers that the keys of a thread take in turn, so that no key holds one of its own.

use std::cell::RefCell;

/// Up to so many numbers lie on the stack.
const FEW: usize = 8;

thread_local! {
    static SPARE: RefCell<Vec<Vec<f64>>> = const { RefCell::new(Vec::new()) };
}

/// Lends `work` so many zeros.
#[inline(always)]
pub(crate) fn with_numbers(count: usize, work: impl FnOnce(&mut [f64])) {
    let (mut few, mut many) = ([0.0; FEW], None);
    work(if count <= FEW { &mut few[..count] } else { many.insert(take(count)).as_mut_slice() });
    if let Some(many) = many {
        SPARE.with_borrow_mut(|spare| spare.push(many));
    }
}

fn take(count: usize) -> Vec<f64> {
    let mut numbers = SPARE.with_borrow_mut(Vec::pop).unwrap_or_default();
    numbers.clear();
    numbers.resize(count, 0.0);
    numbers
}
