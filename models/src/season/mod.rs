//! Finds the period and the trend of a series.

mod recurrence;
mod schedule;
mod trend;

use num_complex::Complex64;

use self::recurrence::Recurrence;
pub(crate) use self::schedule::Schedule;
use self::trend::sum;
pub(crate) use self::trend::trend;
use crate::extremes::Extremes;
use crate::spectrum::transform;

/// The values in which a period is sought, unless told otherwise: three days of five-minute steps.
pub(crate) const WINDOW: usize = 896;
/// The longest gap that is filled whole.
pub(crate) const SHORT_FILL: u64 = 256;
/// Changes are clipped at this many times their mean size.
const CLIP: f64 = 6.0;
/// How much higher than the period in use a rival peak must be.
const INCUMBENCY: f64 = 1.4;
/// The least peak of the changes' autocorrelation, in its standard errors.
const SIGNIFICANCE: f64 = 5.0;
/// Under this, that peak may be noise on top of a smooth cycle's, and in the wrong place.
const CLEAR_PEAK: f64 = 0.5;
/// The least peak of the values' autocorrelation.
const SLOW_CYCLE: f64 = 0.5;
/// The least autocorrelation of the values at a calendar period.
const FAINT_CYCLE: f64 = 0.05;
/// The least number of products that a peak of the changes' autocorrelation rests on, in effect.
const WITNESSES: f64 = 3.5;

/// How many steps of a gap to fill in. A short gap is filled whole, so that a season that is yet to
/// be found stays in step. Of a long one, only what keeps the known `period` in step is filled.
pub(crate) fn steps_to_fill(gap: u64, period: Option<usize>) -> u64 {
    if gap <= SHORT_FILL { gap } else { gap % period.unwrap_or(1) as u64 }
}

/// The changes of `series`, centred, with outliers clipped, and with a sum of squares of 1. They
/// are all 0 if the series moves at a steady pace.
pub(crate) fn standard_changes(series: &[f64]) -> Vec<f64> {
    let mut changes: Vec<f64> = series.windows(2).map(|pair| pair[1] - pair[0]).collect();
    let share = 1.0 / changes.len() as f64;
    let mut limit = f64::MAX;
    for _ in 0..2 {
        limit = (CLIP * sum(&changes, |change| share * change.abs().at_most(limit)))
            .clamp(1e-300, 1e300);
    }
    let gain = limit.recip();
    changes.iter_mut().for_each(|change| *change = (*change * gain).clamp(-1.0, 1.0));
    standardise(&mut changes);
    changes
}

fn standardise(values: &mut [f64]) {
    let mean = sum(values, |value| value) / values.len() as f64;
    let energy = sum(values, |value| (value - mean).powi(2));
    let gain = if energy > 1e-12 { energy.sqrt().recip() } else { 0.0 };
    values.iter_mut().for_each(|value| *value = (*value - mean) * gain);
}

/// The period of a finite `series` that holds at least two cycles of it, if it has one.
///
/// A clear peak in the autocorrelation of the changes places a period exactly. A slow cycle under
/// noise shows better in that of the values, which wins if the series repeats better at its peak.
/// The calendar's periods come last. The `incumbent` stays unless a rival is clearly better, or the
/// series refutes it.
pub(crate) fn find_period(series: &[f64], incumbent: Option<usize>) -> Option<usize> {
    let longest = series.len().saturating_sub(2) / 2;
    if longest < 4 {
        return incumbent;
    }
    let changes = standard_changes(series);
    let mut level = 0.0;
    let mut levels = changes.clone();
    for value in &mut levels {
        level += *value;
        *value = level;
    }
    standardise(&mut levels);
    let [of_changes, of_levels] = autocorrelations(&changes, &levels, longest + 2);

    let noise = (changes.len() as f64).sqrt().recip();
    let peak = |correlations: &[f64], first: usize, least: f64| {
        let is_peak = |lag: &usize| {
            let height = correlations[*lag];
            height > least && height > correlations[lag - 1].max(correlations[lag + 1])
        };
        let height = |lag: &usize| {
            correlations[*lag] * if Some(*lag) == incumbent { INCUMBENCY } else { 1.0 }
        };
        (first..=longest).filter(is_peak).max_by(|a, b| height(a).total_cmp(&height(b)))
    };
    // A smooth series is like itself at short lags, so a peak counts only after a trough.
    let trough = |correlations: &[f64]| correlations.iter().position(|value| *value < 0.0);
    // Noise alone makes a trough of the changes at lag 1. A period of 2 has another at lag 3.
    let first = match trough(&of_changes[2..]).map(|place| place + 2) {
        Some(3) if of_changes[1] < 0.0 => 2,
        later => later.unwrap_or(longest),
    };
    let recurrence = Recurrence::new(series, longest);
    let sharp = peak(&of_changes, first, SIGNIFICANCE * noise)
        .filter(|peak| witnesses(&changes, *peak) > WITNESSES);
    let by_changes = sharp.map(|peak| {
        let is_credible = |lag: usize| of_changes[lag] * INCUMBENCY > of_changes[peak];
        recurrence.settle(peak, incumbent, is_credible)
    });
    if sharp.is_some_and(|peak| of_changes[peak] > CLEAR_PEAK) {
        return by_changes;
    }
    let mut slow = trough(&of_levels).and_then(|first| {
        peak(&of_levels, first.max(2), SLOW_CYCLE.max(4.0 * noise)).filter(|lag| *lag <= 8 * first)
    });
    if slow.is_none() && sharp.is_none() {
        slow = recurrence.calendar_period(|lag| of_levels[lag] > FAINT_CYCLE);
    }
    let by_values = slow.map(|peak| {
        let is_credible = |lag: usize| 2 * lag > peak + peak / 4 || of_levels[lag / 2] < 0.0;
        recurrence.settle(peak, incumbent, is_credible)
    });
    match (by_changes, by_values) {
        (Some(rival), Some(period)) if !recurrence.is_as_good(rival, period) => by_values,
        (None, None) => incumbent.filter(|&period| {
            period > longest || of_changes[period] > 2.0 * noise || !recurrence.refutes(period)
        }),
        _ => by_changes.or(by_values),
    }
}

/// The number of equal products that would bear out the autocorrelation at `lag` as well as the
/// actual ones do. Two lone spikes make a high peak, but only two witnesses.
fn witnesses(changes: &[f64], lag: usize) -> f64 {
    let products: Vec<f64> = changes.iter().zip(&changes[lag..]).map(|(a, b)| a * b).collect();
    sum(&products, |product| product).powi(2) / sum(&products, |product| product * product)
}

/// The first `lags` autocorrelations of two series of one length, by one pair of transforms.
fn autocorrelations(first: &[f64], second: &[f64], lags: usize) -> [Vec<f64>; 2] {
    let least = first.len() + lags;
    let size = least.next_power_of_two().min(3 * least.div_ceil(3).next_power_of_two());
    let mut values = vec![Complex64::ZERO; size];
    for (value, (&re, &im)) in values.iter_mut().zip(first.iter().zip(second)) {
        *value = Complex64::new(re, im);
    }
    transform(&mut values);
    let gain = 0.25 / size as f64;
    for index in 0..=size / 2 {
        let mirror = if index == 0 { 0 } else { size - index };
        let (here, there) = (values[index], values[mirror].conj());
        values[index] = Complex64::new((here + there).norm_sqr(), (here - there).norm_sqr()) * gain;
        values[mirror] = values[index];
    }
    transform(&mut values);
    let values = values[..lags].iter();
    [values.clone().map(|value| value.re).collect(), values.map(|value| value.im).collect()]
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use rand::{Rng, SeedableRng};
    use rand_pcg::Pcg64;

    use super::*;

    #[test]
    fn autocorrelations_are_sums_of_products() {
        let series: [[f64; 21]; 2] = Pcg64::seed_from_u64(7).random();
        for (found, series) in autocorrelations(&series[0], &series[1], 12).iter().zip(series) {
            for (lag, found) in found.iter().enumerate() {
                let sum: f64 = series.iter().zip(&series[lag..]).map(|(a, b)| a * b).sum();
                assert!((found - sum).abs() < 1e-12);
            }
        }
    }

    #[test]
    fn patterns_on_a_trend_give_their_period() {
        let mut random = Pcg64::seed_from_u64(8);
        for period in [2, 7, 24, 168, 288] {
            let pattern: Vec<f64> = (0..period).map(|at| f64::from(at * at % 11)).collect();
            let value = |at| pattern[at % pattern.len()] + 0.1 * at as f64 + random.random::<f64>();
            let series: Vec<f64> = (0..1000).map(value).collect();
            let found = find_period(&series, None).unwrap();
            assert!(found == period as usize || (period > 11 && found == 11), "{period}: {found}");
        }
    }

    #[test]
    fn a_slow_cycle_is_found_under_noise() {
        let mut random = Pcg64::seed_from_u64(9);
        let value = |at| (TAU * f64::from(at) / 100.0).sin() + random.random::<f64>();
        let series: Vec<f64> = (0..1000).map(value).collect();
        assert!(find_period(&series, None).unwrap().abs_diff(100) <= 3);
    }

    #[test]
    fn noise_on_a_smooth_cycle_neither_shortens_nor_shifts_its_period() {
        let mut random = Pcg64::seed_from_u64(14);
        for period in [19, 37, 50, 90, 130] {
            for incumbent in [None, Some(3), Some(period - 1), Some(period + 1)].repeat(10) {
                let wave = |at| (TAU * at as f64 / period as f64).sin();
                let value = |at| wave(at) + 0.35 * random.random::<f64>();
                let found =
                    find_period(&Vec::from_iter((0..WINDOW).map(value)), incumbent).unwrap();
                // Several cycles are a period too.
                let cycles = (found + period / 2) / period;
                assert!(found.abs_diff(cycles * period) < cycles, "{period}: {found}");
            }
        }
    }

    #[test]
    fn a_noisy_day_is_placed_on_the_calendar_and_an_exact_cycle_is_not() {
        let mut random = Pcg64::seed_from_u64(12);
        for (period, noise) in [(288, 1.0), (96, 1.0), (290, 0.0), (25, 0.0)] {
            let value = |at| {
                (TAU * f64::from(at) / f64::from(period)).sin() + noise * random.random::<f64>()
            };
            let series: Vec<f64> = (0..896).map(value).collect();
            assert_eq!(find_period(&series, None), Some(period as usize));
        }
    }

    #[test]
    fn two_lone_spikes_are_no_season() {
        let mut series = [0.0; 800];
        (series[200], series[437]) = (5.0, 5.0);
        assert_eq!(find_period(&series, None), None);
    }

    #[test]
    fn lines_have_their_slope_and_walks_seldom_have_a_trend() {
        let pattern: Vec<f64> =
            (0..500).map(|at| f64::from(at % 7) - 0.25 * f64::from(at)).collect();
        assert!((trend(&pattern, 7) + 0.25).abs() < 1e-12);
        assert_eq!([trend(&[3.0; 50], 1), trend(&[3.0], 1)], [0.0; 2]);
        let mut random = Pcg64::seed_from_u64(13);
        let mut has_trend = || {
            let step = |level: &f64| Some(level + random.random_range(-1.0..1.0));
            trend(&std::iter::successors(Some(0.0), step).take(800).collect::<Vec<_>>(), 1) != 0.0
        };
        assert!((0..200).filter(|_| has_trend()).count() <= 10);
    }

    #[test]
    fn noise_lines_and_constants_have_no_period() {
        let mut random = Pcg64::seed_from_u64(10);
        let mut has_period = || {
            let series: Vec<f64> = (0..1000).map(|_| random.random()).collect();
            find_period(&series, None).is_some()
        };
        assert!((0..100).filter(|_| has_period()).count() <= 10);
        assert_eq!(find_period(&[7.0; 100], None), None);
        assert_eq!(find_period(&(0..100).map(f64::from).collect::<Vec<_>>(), None), None);
    }
}
