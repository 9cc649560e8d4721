//! A key that lives for a very long time.

use crate::support::{Run, forecaster, noisy_sine, walk};

#[test]
#[ignore = "takes ten seconds"]
fn memory_and_accuracy_are_unchanged_after_ten_million_observations() {
    let mut forecaster = forecaster("auto", 1, 1);
    let mut series = noisy_sine(24.0, 1).zip(walk(2)).map(|(season, level)| [season + 0.2 * level]);
    let (mut forecasts, mut ages) = (Vec::new(), Vec::new());
    for _ in 0..10 {
        // The state breathes as rules come and go, so each million is judged by its largest.
        let mut size = 0;
        for _ in 0..98 {
            series.by_ref().take(10_000).for_each(|row| forecaster.observe(&row, &mut forecasts));
            size = size.max(bincode::serialized_size(&forecaster).unwrap());
        }
        let run = Run::on(&mut forecaster, series.by_ref().take(20_000));
        ages.push((size, run.error(1, 1..20_000), run.coverage(1, 1..20_000)));
    }
    println!("bytes, error and coverage after each million: {ages:.4?}");
    let (first_size, first_error, _) = ages[0];
    for &(size, error, coverage) in &ages {
        assert!(size as f64 <= 1.1 * first_size as f64 && size < 48_000, "{ages:?}");
        assert!((error / first_error - 1.0).abs() < 0.03 && error < 1.0, "{ages:?}");
        assert!((coverage - 0.9).abs() < 0.005, "{ages:?}");
    }
}
