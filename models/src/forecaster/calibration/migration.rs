//! Reads the calibrations of earlier releases.

use super::Calibration;
use crate::forecaster::anomaly::Detector;
use crate::forecaster::coverage::{Band, Coverage, Issued};
use crate::forecaster::errors::Errors;
use crate::forecaster::far::Distance;
use crate::stored::frozen::calibration::{Calibration1, Errors1, Issued1};

/// Version 1 had one level, symmetric intervals and no spreads. Of the values it kept only the last,
/// which must therefore say whether the series can be negative.
pub(super) fn from_1(old: Calibration1) -> Calibration {
    let Calibration1 { near, next, recent, anomaly_factor, last, gap, far } = old;
    let far = far.into_iter().map(|(old, pending)| Distance {
        errors: errors(&old),
        coverage: coverage(&old),
        waiting: pending.queue.into_iter().map(|(due, old)| (due, issued(old))).collect(),
    });
    Calibration {
        errors: errors(&near),
        recent,
        bias: 0.0,
        coverage: coverage(&near),
        next: next.map(issued),
        detector: Detector { errors: errors(&near), recent, factor: anomaly_factor },
        last,
        has_been_negative: last < 0.0,
        gap,
        far: far.collect(),
    }
}

fn errors(&Errors1 { typical, previous, count, lull, .. }: &Errors1) -> Errors {
    Errors { typical, previous, count, lull_length: lull.0, lull_sum: lull.1 }
}

fn coverage(old: &Errors1) -> Coverage {
    Coverage { first: Band { factor: old.factor, skew: 0.0 }, others: Box::default() }
}

fn issued(Issued1 { value, width }: Issued1) -> Issued {
    Issued { value, reach: [width.max(0.0); 2], has_interval: !width.is_nan(), spread: 1.0 }
}
