//! The discrete Fourier transform, with its plans kept for reuse.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::Arc;

use num_complex::Complex64;
use rustfft::{Fft, FftPlanner};

/// The most plans that a thread keeps.
const PLANS: usize = 256;

/// Replaces `values` with their transform, which is not divided by the length.
pub(crate) fn transform(values: &mut [Complex64]) {
    thread_local! {
        static CACHE: RefCell<BTreeMap<usize, Arc<dyn Fft<f64>>>> = RefCell::default();
    }
    CACHE.with_borrow_mut(|plans| {
        if plans.len() > PLANS {
            plans.clear();
        }
        // A planner builds on its earlier plans. With a shared one, the rounding of one key's
        // transform would depend on which keys came before it.
        let length = values.len();
        let plan =
            plans.entry(length).or_insert_with(|| FftPlanner::new().plan_fft_forward(length));
        plan.process(values);
    });
}
