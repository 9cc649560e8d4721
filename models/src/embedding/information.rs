//! The delay at which a series says least about itself.

/// The side of the joint histogram.
const BINS: usize = 8;

/// The first delay, up to `limit`, at which the time-delayed mutual information of `series`
/// stops falling. The series lies in [0, 1].
pub(super) fn first_minimum(series: &[f32], limit: usize) -> usize {
    let bins: Vec<u8> =
        series.iter().map(|value| ((value * BINS as f32) as u8).min(BINS as u8 - 1)).collect();
    let mut previous = f64::INFINITY;
    for delay in 1..=limit {
        let information = mutual_information(&bins, delay);
        if information >= previous {
            return delay - 1;
        }
        previous = information;
    }
    limit.max(1)
}

fn mutual_information(bins: &[u8], delay: usize) -> f64 {
    let mut joint = [[0_u32; BINS]; BINS];
    for (&earlier, &later) in bins.iter().zip(&bins[delay..]) {
        joint[usize::from(earlier)][usize::from(later)] += 1;
    }
    let rows = joint.map(|row| row.iter().sum());
    let columns: [u32; BINS] = std::array::from_fn(|bin| joint.iter().map(|row| row[bin]).sum());
    let weighted_logs = |counts: &[u32]| -> f64 {
        let counts = counts.iter().filter(|&&count| count > 1).map(|&count| f64::from(count));
        counts.map(|count| count * count.ln()).sum()
    };
    let pairs = (bins.len() - delay) as f64;
    let excess =
        weighted_logs(joint.as_flattened()) - weighted_logs(&rows) - weighted_logs(&columns);
    excess / pairs + pairs.ln()
}
