//! Complex fuzzy sets from the strongest frequencies of a series.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::ComplexSet;
use crate::spectrum::transform;

/// The most starts, and the most ends, that the search for a subsequence tries.
const CANDIDATES: usize = 256;

/// One set for each of the `count` strongest frequencies of `series` (Eqs. 24 and 26), sampled
/// for delay vectors of this `dimension`. The series is scaled to [0, 1], and is not empty.
pub(crate) fn fourier_sets(series: &[f64], count: usize, dimension: usize) -> Vec<ComplexSet> {
    let part = matched_subsequence(series);
    let length = part.len() as f64;
    let mut spectrum: Vec<Complex64> = part.iter().map(|value| (value / length).into()).collect();
    transform(&mut spectrum);
    let mut frequencies: Vec<usize> = (1..=(part.len() / 2).max(1)).collect();
    let coefficient = |frequency: usize| spectrum.get(frequency).copied().unwrap_or_default();
    frequencies.sort_by(|&a, &b| coefficient(b).norm_sqr().total_cmp(&coefficient(a).norm_sqr()));
    let set = |&frequency: &usize| {
        let Complex64 { re, im } = coefficient(frequency);
        ComplexSet::from_samples((1..=dimension).map(|position| {
            let theta = TAU * (frequency * position) as f64 / length;
            (re * theta.cos() - im * theta.sin() + spectrum[0].re, theta)
        }))
    };
    frequencies.iter().cycle().take(count).map(set).collect()
}

/// The stretch of at least three quarters of `series` whose ends differ least in value and in
/// slope, relative to its variance. A jump between the ends would leak into every frequency.
fn matched_subsequence(series: &[f64]) -> &[f64] {
    let spare = series.len() / 4;
    if spare == 0 {
        return series;
    }
    let mut moments = vec![(0.0, 0.0); series.len() + 1];
    for (index, value) in series.iter().enumerate() {
        moments[index + 1] = (moments[index].0 + value, moments[index].1 + value * value);
    }
    let spread = |start: usize, end: usize| {
        let sum = moments[end].0 - moments[start].0;
        moments[end].1 - moments[start].1 - sum * sum / (end - start) as f64
    };
    // No stretch is more spread than the whole, which rules most out without a division.
    let widest = spread(0, series.len()) + 1e-9;
    let stride = spare.div_ceil(CANDIDATES);
    let (mut best, mut least) = (series, f64::INFINITY);
    for start in (0..=spare).step_by(stride) {
        for end in (series.len() - spare + start..=series.len()).rev().step_by(stride) {
            let jump = series[start] - series[end - 1];
            let slip = (series[start + 1] - series[start]) - (series[end - 1] - series[end - 2]);
            let mismatch = jump * jump + slip * slip;
            if mismatch >= least * widest {
                continue;
            }
            let spread = spread(start, end);
            if spread > 0.0 && mismatch < least * spread {
                (best, least) = (&series[start..end], mismatch / spread);
            }
        }
    }
    best
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_subsequence_of_a_sine_holds_whole_periods() {
        let series: Vec<f64> = (0..110).map(|step| (TAU * f64::from(step) / 20.0).sin()).collect();
        assert_eq!(matched_subsequence(&series).len(), 101);
    }

    #[test]
    fn a_set_follows_the_strongest_frequency() {
        // Three points are transformed whole: the mean is 1/3, and so is F(1).
        let samples = [1.0, 2.0].map(|k| TAU * k / 3.0).map(|t: f64| ((t.cos() + 1.0) / 3.0, t));
        let wanted = ComplexSet::from_samples(samples.into_iter()).grade(1.0).0;
        let found = fourier_sets(&[1.0, 0.0, 0.0], 1, 2)[0].grade(1.0).0;
        assert!((wanted - found).norm() < 1e-12);
    }
}
