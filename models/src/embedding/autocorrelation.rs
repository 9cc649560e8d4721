//! The delay at which a series stops resembling itself.

/// The first delay at which the autocorrelation of `series` is no longer positive, or `limit`.
pub(super) fn first_zero(series: &[f32], limit: usize) -> usize {
    let mean = series.iter().copied().map(f64::from).sum::<f64>() / series.len() as f64;
    let centred: Vec<f64> = series.iter().map(|&value| f64::from(value) - mean).collect();
    let covariance = |delay: usize| -> f64 {
        centred.iter().zip(centred.iter().skip(delay)).map(|(a, b)| a * b).sum()
    };
    (1..limit).find(|&delay| covariance(delay) <= 0.0).unwrap_or(limit.max(1))
}
