//! The recent values of one series, each with the forecast that was made of it.

use std::collections::VecDeque;

use foreflow_operators::{AnomalyKind, Record, Time};

/// The most values that are kept.
pub(super) const LENGTH: usize = 128;
/// The factor by which the surprise decays with each value.
const SURPRISE_KEPT: f64 = 0.9;
/// The surprise of a miss where the interval had no width.
const MAX_SURPRISE: f64 = 999.0;
/// The factor by which the sums of errors decay with each value.
const ERROR_KEPT: f64 = 0.99;

/// A value and its one-step forecast, in 56 bytes. A number that is not known is NaN.
#[derive(Clone, Copy, Debug)]
pub(super) struct Point {
    /// The bits of the time, which is an instant if `dated`. A `Time` would take 8 bytes more.
    time: u64,
    dated: bool,
    pub(super) value: f64,
    pub(super) expected: f64,
    pub(super) interval: (f64, f64),
    pub(super) anomaly: bool,
    pub(super) score: f64,
    pub(super) kind: Option<AnomalyKind>,
    pub(super) warming: bool,
}

impl Point {
    pub(super) fn new(record: &Record<'_>, interval: Option<(f64, f64)>) -> Point {
        let (time, dated) = match record.time {
            Time::Instant(nanos) => (nanos as u64, true),
            time => (time.magnitude().to_bits(), false),
        };
        let Record { value, anomaly, score, kind, warming, .. } = *record;
        let expected = record.expected.unwrap_or(f64::NAN);
        let interval = interval.unwrap_or((f64::NAN, f64::NAN));
        Point { time, dated, value, expected, interval, anomaly, score, kind, warming }
    }

    pub(super) fn time(&self) -> Time {
        if self.dated {
            Time::Instant(self.time as i64)
        } else {
            Time::Number(f64::from_bits(self.time))
        }
    }

    fn is_before(&self, time: Time) -> bool {
        match (self.time(), time) {
            (Time::Instant(own), Time::Instant(other)) => own < other,
            (own, other) => own.magnitude() < other.magnitude(),
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Trace {
    past: VecDeque<Point>,
    /// The time and the interval of the next value, as far as they are known.
    next: (Option<Time>, Option<(f64, f64)>),
    /// The tick of the latest record.
    tick: u64,
    /// The largest recent miss, in half-widths of the interval that was given for it.
    pub(super) surprise: f64,
    error: f64,
    baseline: f64,
}

impl Trace {
    /// Adds a record. A record for a known time replaces that point, or removes it if the record
    /// has no value.
    pub(super) fn add(&mut self, record: &Record<'_>) {
        let is_before = |point: &Point| point.is_before(record.time);
        let place = match self.past.back() {
            Some(latest) if !is_before(latest) => self.past.partition_point(is_before),
            _ => self.past.len(),
        };
        let known = self.past.get(place).is_some_and(|point| point.time() == record.time);
        if record.value.is_nan() {
            if known && self.past.remove(place).is_some() && place == self.past.len() {
                self.next = (None, None);
            }
            return;
        }
        let starts_afresh = record.tick == 1 && !known;
        if starts_afresh {
            *self = Trace::default();
        } else if record.tick > self.tick && !known {
            // The key has resumed from an earlier time, so any later points were a clock error.
            self.past.truncate(place);
        }
        let place = place.min(self.past.len());
        let is_new = place == self.past.len();
        let replaced = self.past.get(place).filter(|_| known).map(|point| point.interval);
        let point = Point::new(record, if is_new { self.next.1 } else { replaced });
        if is_new {
            self.score(&point);
        }
        if is_new || known && place + 1 == self.past.len() {
            let interval = record.steps.first().and_then(|step| step.interval);
            self.next = (record.step_times.first().copied().flatten(), interval);
            self.tick = record.tick;
        }
        if known {
            self.past[place] = point;
        } else if self.past.len() < LENGTH {
            self.past.insert(place, point);
        } else if place > 0 {
            self.past.pop_front();
            self.past.insert(place - 1, point);
        }
    }

    fn score(&mut self, point: &Point) {
        let Some(last) = self.past.back().filter(|_| !point.expected.is_nan()) else { return };
        let (miss, change) =
            ((point.value - point.expected).abs(), (point.value - last.value).abs());
        if miss.is_finite() && change.is_finite() {
            self.error = self.error * ERROR_KEPT + miss;
            self.baseline = self.baseline * ERROR_KEPT + change;
        }
        // With no interval this is NaN, which `max` ignores.
        let surprise = 2.0 * miss / (point.interval.1 - point.interval.0);
        self.surprise = (self.surprise * SURPRISE_KEPT).max(surprise).min(MAX_SURPRISE);
    }

    /// Its recent error over that of repeating the last value. Not finite if there is none.
    pub(super) fn error_ratio(&self) -> f64 {
        self.error / self.baseline
    }

    /// The seconds until its next value, if its times tell.
    pub(super) fn step(&self) -> Option<f64> {
        let latest = self.past.back().filter(|latest| latest.dated)?;
        let nanos = self.next.0?.magnitude() - latest.time().magnitude();
        (nanos > 0.0).then_some(nanos / 1e9)
    }

    /// The latest `count` points, oldest first.
    pub(super) fn latest(&self, count: usize) -> impl Iterator<Item = &Point> {
        self.past.range(self.past.len().saturating_sub(count)..)
    }
}

#[cfg(test)]
mod tests {
    use foreflow_models::ModelSpec;
    use foreflow_operators::{Fleet, FleetConfig, Layout, Observations};

    use super::*;

    /// The times and values that are left after records of these ticks, times and values.
    fn follow(records: impl IntoIterator<Item = (u64, f64, f64)>) -> Vec<(f64, f64)> {
        let config = FleetConfig::new(Layout::new(&["v"]).unwrap(), &ModelSpec::new("last-value"));
        let mut batch = Observations::new();
        batch.push("k", None, &[0.0]);
        let (forecasts, _) = Fleet::new(config.unwrap()).learn(&[batch]);
        let (mut record, mut trace) = (forecasts.iter().next().unwrap(), Trace::default());
        for (tick, time, value) in records {
            (record.tick, record.time, record.value) = (tick, Time::Number(time), value);
            trace.add(&record);
        }
        trace.latest(LENGTH).map(|point| (point.time().magnitude(), point.value)).collect()
    }

    const START: [(u64, f64, f64); 3] = [(1, 10.0, 1.0), (2, 20.0, 2.0), (4, 40.0, 4.0)];

    #[test]
    fn only_the_latest_values_are_kept() {
        let kept = follow((1..=1000).map(|tick| (tick, tick as f64, 0.0)).chain([(5, 5.0, 1.0)]));
        assert_eq!(kept, Vec::from_iter((873..=1000).map(|time| (f64::from(time), 0.0))));
    }

    #[test]
    fn an_earlier_time_is_replaced_inserted_or_withdrawn() {
        let changes = [(2, 20.0, 7.0), (3, 30.0, 3.0), (1, 10.0, f64::NAN), (5, 50.0, 5.0)];
        let kept = follow(START.into_iter().chain(changes));
        assert_eq!(kept, [(20.0, 7.0), (30.0, 3.0), (40.0, 4.0), (50.0, 5.0)]);
    }

    #[test]
    fn a_clock_error_is_forgotten() {
        let kept = follow(START.into_iter().chain([(5, 9e9, 5.0), (6, 70.0, 7.0)]));
        assert_eq!(kept[2..], [(40.0, 4.0), (70.0, 7.0)]);
    }

    #[test]
    fn a_key_that_starts_afresh_has_no_past() {
        assert_eq!(follow(START.into_iter().chain([(1, 50.0, 5.0)])), [(50.0, 5.0)]);
    }
}
