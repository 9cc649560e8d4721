//! Turns the readings of a counter into its increases, through resets and wrong readings.
//!
//! A fall is judged when it comes, and again by the readings after it:
//!
//! | The counter | Is taken to have | Increase |
//! | --- | --- | --- |
//! | Falls by over half, or to what it usually gains in that time | Been reset | The new reading |
//! | Then leaps back to its old level | Been misread | Only what is above the old level |
//! | Falls by less | Dipped | None, until it passes its old level |
//! | Then rises three times below its old level | Been set back | What it has gained since the dip |

use serde::{Deserialize, Serialize};

use crate::Time;

/// The rises below its old level after which a fall is believed.
const RISES: u8 = 3;
/// A gain of this many times the usual one is a leap.
const LEAP: f64 = 4.0;
/// What is kept of the rate at each reading.
const DECAY: f64 = 0.95;

/// What is known of one counter, besides its latest reading.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Counter {
    /// The highest recent gain in a unit of time.
    rate: f64,
    fall: Option<Fall>,
}

/// A fall that may yet prove to be a wrong reading.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Fall {
    from: f64,
    to: f64,
    is_reset: bool,
    rises: u8,
    /// The increase that has been given out since.
    counted: f64,
}

impl Counter {
    /// The increase from the `last` reading to a new one. It is negative if it takes back what a
    /// wrong reading had added.
    pub(crate) fn increase(&mut self, last: (Time, f64), (time, value): (Time, f64)) -> f64 {
        let (elapsed, gain) = (time.since(last.0).unwrap_or(0.0), value - last.1);
        let usual = self.rate * elapsed;
        if gain < 0.0 {
            return self.fall_to(last.1, value, value < 0.5 * last.1 || value <= 2.0 * usual);
        }
        let Some(mut fall) = self.fall.take() else {
            if elapsed > 0.0 {
                self.rate = (gain / elapsed).clamp(DECAY * self.rate, f64::MAX);
            }
            return gain;
        };
        let is_leap = gain > LEAP * usual;
        if value >= fall.from && (is_leap || !fall.is_reset) {
            return value - fall.from - fall.counted;
        }
        if fall.is_reset && is_leap && value >= 0.99 * fall.from {
            self.fall = Some(Fall { to: value, is_reset: false, rises: 0, counted: 0.0, ..fall });
            return -fall.counted;
        }
        fall.rises += u8::from(gain > 0.0);
        let increase = match fall.is_reset {
            true => gain,
            false if fall.rises < RISES => 0.0,
            false => value - fall.to,
        };
        fall.counted += increase;
        self.fall = Some(fall).filter(|fall| fall.rises < RISES && value < fall.from);
        increase
    }

    fn fall_to(&mut self, last: f64, to: f64, is_reset: bool) -> f64 {
        let increase = if is_reset { to.max(0.0) } else { 0.0 };
        let earlier = self.fall.filter(|fall| fall.from > last);
        self.fall = Some(Fall {
            from: earlier.map_or(last, |fall| fall.from),
            to,
            is_reset: is_reset || earlier.is_some_and(|fall| fall.is_reset),
            rises: 0,
            counted: earlier.map_or(0.0, |fall| fall.counted) + increase,
        });
        increase
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;

    fn increases(readings: &[f64]) -> Vec<f64> {
        let (mut counter, at) = (Counter::default(), |at: usize| Time::Number(at as f64));
        let each = |to| counter.increase((at(to - 1), readings[to - 1]), (at(to), readings[to]));
        (1..readings.len()).map(each).collect()
    }

    #[test]
    fn each_kind_of_fall_is_as_worked_out_on_paper() {
        for (readings, expected) in [
            (&[500.0, 510.0, 4.0, 14.0][..], &[10.0, 4.0, 10.0][..]),
            (&[500.0, 510.0, 0.0, 0.0, 540.0], &[10.0, 0.0, 0.0, 30.0]),
            (&[500.0, 510.0, 7.0, 530.0], &[10.0, 7.0, 13.0]),
            (&[500.0, 510.0, 509.0, 530.0], &[10.0, 0.0, 20.0]),
            (&[500.0, 500.0, 0.0, 499.0, 501.0], &[0.0, 0.0, 0.0, 1.0]),
            (&[500.0, 510.0, 400.0, 410.0, 420.0, 430.0], &[10.0, 0.0, 0.0, 0.0, 30.0]),
            (&[0.0, 10.0, 0.0, 12.0], &[10.0, 0.0, 12.0]),
            (&[0.0, 10.0, 9.0, 19.0], &[10.0, 9.0, 10.0]),
        ] {
            assert_eq!(increases(readings), expected, "{readings:?}");
        }
    }

    #[test]
    fn wrong_readings_and_resets_leave_the_total_as_it_was_made() {
        let mut random = rand_pcg::Pcg64::seed_from_u64(3);
        for _ in 0..200 {
            let (mut readings, mut level, mut total) = (vec![1000.0], 1000.0, 0.0);
            for step in 1..=200 {
                let gain = f64::from(random.random_range(5..15));
                let fault = if step % 20 == 10 { random.random_range(0..4) } else { 4 };
                (level, total) =
                    (if fault == 0 && step > 10 { gain } else { level + gain }, total + gain);
                readings.push(match fault {
                    1 => 0.0,
                    2 => readings[step - 1] - 1.0,
                    3 => 3.0,
                    _ => level,
                });
            }
            assert_eq!(increases(&readings).iter().sum::<f64>(), total, "{readings:?}");
        }
    }
}
