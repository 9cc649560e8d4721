//! The time to write 1,000 numbers as their shortest decimals: four at a time, and by zmij.
//!
//!     cargo bench -p foreflow-connectors --no-default-features --bench numbers

#[path = "../src/encode/decimal.rs"]
#[allow(dead_code, unused_imports, reason = "a benchmark does not run the module's tests")]
mod decimal;

use decimal::{Four, ROOM, with_simd};
use divan::{Bencher, black_box};

fn main() {
    divan::main();
}

/// They need 16 or 17 digits, as forecasts do.
fn numbers() -> Vec<f64> {
    (0..1000).map(|step| 50.0 + 20.0 * f64::from(step).sin()).collect()
}

#[divan::bench]
fn four_at_a_time(bencher: Bencher<'_, '_>) {
    let (numbers, mut four, mut text) = (numbers(), Four::default(), [0; ROOM]);
    bencher.bench_local(|| {
        with_simd(
            #[inline(always)]
            |simd| {
                for values in black_box(&numbers).as_chunks().0 {
                    four.split(simd, *values);
                    for lane in 0..4 {
                        black_box((four.write(lane, &mut text), &text));
                    }
                }
            },
        );
    });
}

#[divan::bench]
fn by_zmij(bencher: Bencher<'_, '_>) {
    let (numbers, mut buffer) = (numbers(), zmij::Buffer::new());
    bencher.bench_local(|| {
        for value in black_box(&numbers) {
            black_box(buffer.format_finite(*value));
        }
    });
}
