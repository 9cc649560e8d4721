//! Tests of whether one model's errors differ from another's, across series.
//!
//! Each slice holds one model's errors, with one number for each series, in the same order. A
//! series on which any model's error is not finite is left out. The results are those of SciPy's
//! `friedmanchisquare` and `wilcoxon` with their default options.
//!
//! ```
//! use foreflow_models::statistics::{cohens_d, wilcoxon};
//!
//! let (ours, theirs) = ([1.0, 2.0, 3.0, 4.0, 5.0, 6.0], [1.1, 2.2, 3.3, 4.4, 5.5, 6.6]);
//! assert_eq!(wilcoxon(&ours, &theirs).unwrap().p_value, 2.0 / 64.0);
//! assert!(cohens_d(&ours, &theirs).unwrap() < 0.0);
//! ```

use serde::Serialize;
use statrs::function::erf::erfc;
use statrs::function::gamma::checked_gamma_ur;
use statrs::statistics::{Data, OrderStatistics, RankTieBreaker};

/// The result of [`friedman`].
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Friedman {
    /// The chi-squared statistic, corrected for ties.
    pub statistic: f64,
    /// The chance of so large a statistic if all the models were alike.
    pub p_value: f64,
    /// Each model's mean rank, where 1 is the least error.
    pub mean_ranks: Vec<f64>,
}

/// The result of [`wilcoxon`].
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Wilcoxon {
    /// The smaller of the rank sums of the positive and the negative differences.
    pub statistic: f64,
    /// The two-sided chance of so small a statistic if the two models were alike.
    pub p_value: f64,
}

/// Friedman's test of whether some of the `models` rank consistently better than others.
///
/// `None` if there are fewer than two models, their lengths differ, or every series is a tie.
pub fn friedman<S: AsRef<[f64]>>(models: &[S]) -> Option<Friedman> {
    let length = models.first()?.as_ref().len();
    if models.len() < 2 || models.iter().any(|errors| errors.as_ref().len() != length) {
        return None;
    }
    let centre = (models.len() + 1) as f64 / 2.0;
    let (mut sums, mut spread, mut series) = (vec![0.0; models.len()], 0.0, 0.0);
    for index in 0..length {
        let errors: Vec<f64> = models.iter().map(|errors| errors.as_ref()[index]).collect();
        if errors.iter().all(|error| error.is_finite()) {
            series += 1.0;
            for (sum, rank) in sums.iter_mut().zip(ranks(errors)) {
                *sum += rank;
                spread += (rank - centre).powi(2);
            }
        }
    }
    if spread == 0.0 {
        return None;
    }
    let freedom = (models.len() - 1) as f64;
    let between: f64 = sums.iter().map(|sum| (sum - series * centre).powi(2)).sum();
    let statistic = freedom * between / spread;
    // The function refuses only a statistic of 0.
    let p_value = checked_gamma_ur(freedom / 2.0, statistic / 2.0).unwrap_or(1.0);
    let mean_ranks = sums.iter().map(|sum| sum / series).collect();
    Some(Friedman { statistic, p_value, mean_ranks })
}

/// Wilcoxon's signed-rank test of whether `a` and `b` differ. Equal pairs are dropped.
///
/// The p-value is exact for up to 50 pairs, or up to 13 if some differences are 0 or tied, and
/// otherwise comes from the normal approximation. `None` if the lengths differ or no pair does.
pub fn wilcoxon(a: &[f64], b: &[f64]) -> Option<Wilcoxon> {
    let mut differences: Vec<f64> = pairs(a, b)?.iter().map(|(a, b)| a - b).collect();
    let count = differences.len();
    differences.retain(|difference| *difference != 0.0);
    if differences.is_empty() {
        return None;
    }
    let ranks = ranks(differences.iter().map(|difference| difference.abs()).collect());
    let total: f64 = ranks.iter().sum();
    let signed = ranks.iter().zip(&differences);
    let positive: f64 = signed.map(|(rank, sign)| if *sign > 0.0 { *rank } else { 0.0 }).sum();
    let statistic = positive.min(total - positive);

    // Ties and zeros both lower the sum of the squared ranks.
    let squares: f64 = ranks.iter().map(|rank| rank * rank).sum();
    let is_plain = || squares == (1..=count).map(|rank| (rank * rank) as f64).sum::<f64>();
    let p_value = if count <= 13 || (count <= 50 && is_plain()) {
        2.0 * chance_of_at_most(statistic, &ranks)
    } else {
        erfc((total / 2.0 - statistic) / (squares / 2.0).sqrt())
    };
    Some(Wilcoxon { statistic, p_value: p_value.min(1.0) })
}

/// Cohen's d: the mean of `a` less that of `b`, over their pooled sample deviation.
///
/// `None` if the lengths differ, there are fewer than two pairs, or neither side varies.
pub fn cohens_d(a: &[f64], b: &[f64]) -> Option<f64> {
    let (a, b): (Vec<f64>, Vec<f64>) = pairs(a, b)?.into_iter().unzip();
    let count = a.len() as f64;
    let [(mean_a, squares_a), (mean_b, squares_b)] = [a, b].map(|values| {
        let mean = values.iter().sum::<f64>() / count;
        (mean, values.iter().map(|value| (value - mean).powi(2)).sum::<f64>())
    });
    let deviation = ((squares_a + squares_b) / (2.0 * count - 2.0)).sqrt();
    Some((mean_a - mean_b) / deviation).filter(|size| size.is_finite())
}

/// The pairs in which both numbers are finite.
fn pairs(a: &[f64], b: &[f64]) -> Option<Vec<(f64, f64)>> {
    let all = a.iter().copied().zip(b.iter().copied());
    (a.len() == b.len()).then(|| all.filter(|(a, b)| a.is_finite() && b.is_finite()).collect())
}

/// Ranks from 1, with tied values sharing the mean of theirs.
fn ranks(values: Vec<f64>) -> Vec<f64> {
    Data::new(values).ranks(RankTieBreaker::Average)
}

/// The chance that a random subset of `ranks`, which are multiples of a half, sums to at most `sum`.
fn chance_of_at_most(sum: f64, ranks: &[f64]) -> f64 {
    let mut chances = vec![0.0; (2.0 * sum) as usize + 1];
    chances[0] = 1.0;
    for rank in ranks {
        for halves in (0..chances.len()).rev() {
            let with = halves.checked_sub((2.0 * rank) as usize).map_or(0.0, |rest| chances[rest]);
            chances[halves] = 0.5 * (chances[halves] + with);
        }
    }
    chances.iter().sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// From SciPy 1.17: the number of series; a modulus, of which small ones make ties and zeros;
    /// Wilcoxon's statistic and p-value; Friedman's; and `ttest_ind` times `sqrt(2 / n)`.
    const SCIPY: [(u64, u64, [f64; 5]); 7] = [
        (6, 1009, [10.0, 1.0, 1.0, 0.6065306597, -0.02994370782]),
        (30, 100003, [182.0, 0.3085207697, 2.066666667, 0.3558189185, 0.2308107822]),
        (50, 100003, [565.0, 0.4903262485, 1.12, 0.5712090638, -0.08859464656]),
        (51, 100003, [615.0, 0.6527635041, 1.058823529, 0.5889513098, -0.03019487946]),
        (12, 7, [0.0, 0.00048828125, 15.6744186, 0.0003947691863, -0.5362664444]),
        (14, 7, [0.0, 0.000182810633, 17.44, 0.0001632871909, -0.4818120558]),
        (400, 31, [38645.5, 0.5292865755, 24.99428571, 3.737315978e-06, -0.0106850096]),
    ];

    #[test]
    fn results_match_scipy() {
        for (count, modulus, wanted) in SCIPY {
            let models = [(7919, 0), (104_729, 1), (1_299_709, 2)].map(|(step, shift)| {
                let error = |index| ((index * index * step + index) % modulus + shift) as f64;
                (0..count).map(error).collect::<Vec<f64>>()
            });
            let (pair, all) =
                (wilcoxon(&models[0], &models[1]).unwrap(), friedman(&models).unwrap());
            let size = cohens_d(&models[0], &models[1]).unwrap();
            let found = [pair.statistic, pair.p_value, all.statistic, all.p_value, size];
            let close = found.iter().zip(wanted).all(|(a, b)| (a - b).abs() <= 1e-8 * b.abs());
            assert!(close, "{found:?} against {wanted:?}");
        }
    }

    #[test]
    fn series_without_an_error_are_left_out() {
        let (a, b) = ([1.0, f64::NAN, 2.0, 5.0], [2.0, 0.0, 4.0, 2.0]);
        assert_eq!(friedman(&[a, b]).unwrap().mean_ranks, [4.0 / 3.0, 5.0 / 3.0]);
        assert_eq!(wilcoxon(&a, &b), wilcoxon(&[1.0, 2.0, 5.0], &[2.0, 4.0, 2.0]));
        assert_eq!(cohens_d(&a, &b), Some(0.0));
    }

    #[test]
    fn data_that_cannot_be_compared_gives_no_result() {
        for (a, b) in [(&[][..], &[][..]), (&[1.0, 1.0], &[1.0, 1.0]), (&[1.0], &[2.0, 3.0])] {
            assert_eq!((friedman(&[a, b]), wilcoxon(a, b), cohens_d(a, b)), (None, None, None));
        }
    }
}
