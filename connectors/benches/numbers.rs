//! The time to write 1,000 numbers as their shortest decimals: several at a time, and by zmij.
//!
//!     cargo bench -p foreflow-connectors --no-default-features --bench numbers

#[path = "../src/encode/decimal/mod.rs"]
#[allow(dead_code, unused_imports, reason = "a benchmark does not run the module's tests")]
mod decimal;
#[path = "../src/encode/padded.rs"]
#[allow(dead_code, reason = "a benchmark does not run the decimals' tests")]
mod padded;

use decimal::{LONGEST, Splitter};
use divan::{Bencher, black_box};
use padded::Padded;

fn main() {
    divan::main();
}

/// They need 16 or 17 digits, as forecasts do.
fn numbers() -> Vec<f64> {
    (0..1000).map(|step| 50.0 + 20.0 * f64::from(step).sin()).collect()
}

#[divan::bench]
fn several_at_a_time(bencher: Bencher<'_, '_>) {
    let (numbers, mut splitter, mut text) = (numbers(), Splitter::default(), [0; LONGEST]);
    bencher.bench_local(|| {
        for values in black_box(&numbers).chunks(250) {
            splitter.values.extend_from_slice(values);
            for decimal in splitter.split() {
                text = *decimal.padded();
                black_box((decimal.length(), &text));
            }
        }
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
