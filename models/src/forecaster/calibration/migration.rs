//! Reads the calibrations of earlier releases.

use std::collections::BTreeMap;

use super::Calibration;
use crate::anomaly::Detector;
use crate::forecaster::coverage::{Band, Coverage, Issued};
use crate::forecaster::errors::Errors;
use crate::forecaster::far::Distance;
use crate::stored::frozen::calibration::{Calibration1, Calibration2, Detector2, Errors1, Issued1};

/// Version 1 had one level, symmetric intervals and no spreads. Of the values it kept only the last,
/// which must therefore say whether the series can be negative.
pub(super) fn from_1(old: Calibration1) -> Calibration {
    let Calibration1 { near, next, recent, anomaly_factor, last, gap, far } = old;
    let far = far.into_iter().map(|(old, pending)| Distance {
        errors: errors(&old),
        coverage: coverage(&old),
        waiting: pending.queue.into_iter().map(|(due, old)| (due, issued(old))).collect(),
    });
    from_2(Calibration2 {
        errors: errors(&near),
        recent,
        bias: 0.0,
        coverage: coverage(&near),
        next: next.map(issued),
        detector: Detector2 { errors: errors(&near), recent, factor: anomaly_factor },
        last,
        has_been_negative: last < 0.0,
        gap,
        far: far.collect(),
    })
}

/// Version 2 flagged large errors alone, and kept forecasts from origins at fixed strides.
pub(super) fn from_2(old: Calibration2<Errors, Coverage, Issued, Distance>) -> Calibration {
    let Calibration2 { errors, recent, bias, coverage, next, last, has_been_negative, gap, .. } =
        old;
    let mut origins = BTreeMap::new();
    for (distance, ahead) in old.far.iter().zip(2_u32..) {
        let made_at = |due: u64| due.saturating_sub(ahead.into());
        origins.extend(distance.waiting.iter().map(|(due, _)| (made_at(*due), ahead)));
    }
    let Errors { count, typical, .. } = old.detector.errors;
    Calibration {
        errors,
        recent,
        bias,
        coverage,
        next,
        count,
        detector: Detector::resumed(count, typical, last),
        last,
        has_been_negative,
        gap,
        far: old.far,
        origins: origins.into_iter().collect(),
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
