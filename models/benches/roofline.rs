//! The RLS and KRLS updates beside what one core can do: its fused multiply-adds in the cache, and
//! its reading and rewriting of memory out of it.
//!
//! Each line has a name, a unit, the kernel's rate and the core's, with tabs between.

use std::hint::black_box;
use std::time::Instant;

use foreflow_models::epl_kernels::krls;
use foreflow_models::linear_kernels::{Aligned, Update};
use pulp::{Arch, Simd, WithSimd};

/// Numbers that no cache holds: 1 GiB.
const MEMORY: usize = 1 << 27;

/// Thousands of millions of `units` a second, in the best of some rounds of `work`.
fn best(units: usize, rounds: usize, mut work: impl FnMut()) -> f64 {
    let seconds = (0..rounds).map(|_| {
        let started = Instant::now();
        work();
        started.elapsed().as_secs_f64()
    });
    units as f64 / seconds.fold(f64::MAX, f64::min) / 1e9
}

/// Twelve chains of fused multiply-adds, which fill the pipelines and touch no memory.
struct PeakRate;

impl WithSimd for PeakRate {
    type Output = usize;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> usize {
        const STEPS: usize = 1_000_000;
        let (factor, term) = black_box((simd.splat_f64s(0.5), simd.splat_f64s(1.0)));
        let mut sums = black_box([term; 12]);
        for _ in 0..STEPS {
            for sum in &mut sums {
                *sum = simd.mul_add_e_f64s(*sum, factor, term);
            }
        }
        black_box(sums).len() * STEPS * S::F64_LANES
    }
}

/// One update of a matrix, on one of several inputs.
type Step = Box<dyn FnMut(&mut [f64])>;

struct Kernel {
    name: String,
    length: usize,
    /// The multiply-adds on the matrix that the update cannot do without.
    work: usize,
    update: Step,
}

fn inputs(size: usize) -> Vec<Aligned> {
    let wave = Vec::from_iter((0..size + 15).map(|index| (index as f64).powi(2).sin()));
    wave.windows(size).map(Aligned::from).collect()
}

fn rls(size: usize) -> Kernel {
    let (regressors, mut turn) = (inputs(size), 0);
    let [mut gain, mut downdate, mut weights] = [size; 3].map(Aligned::zeros);
    let update = move |covariance: &mut [f64]| {
        turn = (turn + 1) % 16;
        let update = Update {
            regressor: &regressors[turn],
            gain: &mut gain,
            downdate: &mut downdate,
            weights: &mut weights,
            covariance,
            errors: &[0.5],
            doubt: 1.0,
        };
        black_box(update.run());
    };
    let name = format!("RLS, {size} weights");
    Kernel { name, length: size * size, work: 2 * size * size, update: Box::new(update) }
}

fn krls(size: usize) -> Kernel {
    let (similarities, mut gain, mut turn) = (inputs(size), Aligned::zeros(size), 0);
    let update = move |matrix: &mut [f64]| {
        turn = (turn + 1) % 16;
        let variance = krls::multiply(matrix, &similarities[turn], &mut gain);
        krls::add_outer(matrix, &gain, -1.0 / (1.0 + variance));
    };
    let (name, work) = (format!("KRLS, {size} entries"), size * size + size * (size + 1) / 2);
    Kernel { name, length: krls::place(size, 0), work, update: Box::new(update) }
}

fn main() {
    let peak = best(Arch::new().dispatch(PeakRate), 100, || _ = Arch::new().dispatch(PeakRate));
    let mut memory = Aligned::zeros(MEMORY);
    // Each matrix is then of rank one, which keeps every update finite.
    memory.fill(1.0);
    let bandwidth = best(8 * MEMORY, 5, || {
        let factor = black_box(1.0);
        Arch::new().dispatch(|| memory.iter_mut().for_each(|number| *number *= factor));
    });
    for Kernel { name, length, work, mut update } in [rls(24), rls(56), krls(24), krls(72)] {
        memory.fill(1.0);
        let matrix = &mut memory[..length];
        let rate = best(1000 * work, 500, || (0..1000).for_each(|_| update(matrix)));
        println!("{name}, in the cache\tGFMA/s\t{rate}\t{peak}");
        let rate = best(8 * MEMORY, 3, || memory.chunks_exact_mut(length).for_each(&mut update));
        println!("{name}, out of it\tGB/s\t{rate}\t{bandwidth}");
    }
}
