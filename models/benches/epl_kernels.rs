//! The kernel and measure loops of ePL-KRLS-FSM+, each beside its scalar twin.

use divan::{Bencher, black_box};
use foreflow_models::epl_kernels::{krls, measures, triangular};
use foreflow_models::linear_kernels::Aligned;

fn main() {
    divan::main();
}

fn numbers(count: usize, rate: f64) -> Vec<f64> {
    (0..count).map(|index| (index as f64 * rate).sin().abs()).collect()
}

fn identity(rows: usize) -> Vec<Aligned> {
    let mut strips = Vec::new();
    triangular::grow(&mut strips, rows);
    strips
}

/// One module of benchmarks for each way to run the loops.
macro_rules! benchmarks {
    ($name:ident, $($twin:ident)?) => {
        mod $name {
            use super::*;

            /// Dictionary sizes: the stream form's, and the published form's on TAIEX.
            const ENTRIES: [usize; 2] = [32, 440];
            /// The paper's grid, padded.
            const POINTS: usize = 104;

            #[divan::bench(args = ENTRIES)]
            fn gaussian_kernel(bencher: Bencher, entries: usize) {
                let (dictionary, mut out) = (numbers(4 * entries, 0.7), vec![0.0; entries]);
                bencher.bench_local(|| {
                    krls$(::$twin)?::similarities(&dictionary, black_box(&[0.5; 4]), 2.0, &mut out)
                });
            }

            #[divan::bench(args = ENTRIES)]
            fn matrix_product(bencher: Bencher, entries: usize) {
                let matrix = numbers(krls::place(entries, 0), 0.3);
                let (vector, mut out) = (numbers(entries, 0.7), vec![0.0; entries]);
                bencher.bench_local(|| krls$(::$twin)?::multiply(black_box(&matrix), &vector, &mut out));
            }

            #[divan::bench(args = ENTRIES)]
            fn matrix_update(bencher: Bencher, entries: usize) {
                let (mut matrix, vector) = (vec![0.0; krls::place(entries, 0)], numbers(entries, 0.7));
                bencher.bench_local(|| krls$(::$twin)?::add_outer(black_box(&mut matrix), &vector, 0.5));
            }

            #[divan::bench(args = ENTRIES)]
            fn triangular_solve(bencher: Bencher, entries: usize) {
                let (matrix, mut values) = (identity(entries), numbers(triangular::BATCH * entries, 0.7));
                bencher.bench_local(|| triangular$(::$twin)?::solve(black_box(&matrix), &mut values, entries));
            }

            #[divan::bench(args = ENTRIES)]
            fn triangular_update(bencher: Bencher, entries: usize) {
                let (mut matrix, mut variances) = (identity(entries), vec![1.0; entries]);
                let values = numbers(triangular::BATCH * entries, 0.7);
                let (mut gains, mut inflations) = (values.clone(), [0.0; triangular::BATCH]);
                bencher.with_inputs(|| values.clone()).bench_local_refs(|values| {
                    triangular$(::$twin)?::update(&mut matrix, &mut variances, values, &mut gains, &mut inflations);
                });
            }

            #[divan::bench]
            fn gaussian_set(bencher: Bencher) {
                let mut grades = vec![0.0; POINTS];
                bencher.bench_local(|| measures$(::$twin)?::bell(black_box(&mut grades), 50.0, 14.0));
            }

            #[divan::bench]
            fn jaccard(bencher: Bencher) {
                let [a, b] = [0.3, 0.7].map(|rate| numbers(POINTS, rate));
                bencher.bench_local(|| measures$(::$twin)?::overlap(black_box(&a), &b));
            }

            #[divan::bench]
            fn zwick(bencher: Bencher) {
                let [a, b] = [0.3, 0.7].map(|rate| numbers(POINTS, rate));
                bencher.bench_local(|| measures$(::$twin)?::peaks(black_box(&a), &b));
            }

            #[divan::bench]
            fn yang_lin(bencher: Bencher) {
                let [a, b] = [0.3, 0.7].map(|rate| numbers(POINTS, rate));
                bencher.bench_local(|| measures$(::$twin)?::secondary_overlap(black_box([&a, &a]), [&b, &b]));
            }
        }
    };
}

benchmarks!(simd,);
benchmarks!(scalar, scalar);
