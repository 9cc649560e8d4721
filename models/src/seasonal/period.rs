//! The lengths of seasons, and which of them a key is given.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::ModelError;
use crate::parameters::Parameters;

const HOUR: f64 = 3600.0;
pub(super) const DAY: f64 = 24.0 * HOUR;
pub(super) const WEEK: f64 = 7.0 * DAY;
const YEAR: f64 = 365.2425 * DAY;
/// The most seasons of one target.
pub(super) const SEASONS: usize = 4;
/// The most steps in a period that is given in steps, and the most bins of any.
pub(super) const LONGEST: usize = 100_000;
/// A detected period within this share of a calendar one is that period.
const SAME: f64 = 0.03;

/// The length of a season.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Period {
    Steps(usize),
    /// By the local clock.
    Seconds(f64),
}

impl Period {
    /// Reads `period`, a list of step counts and durations.
    pub(crate) fn read_list(parameters: &mut Parameters) -> Result<Vec<Period>, ModelError> {
        let Some(text) = parameters.text("period") else { return Ok(Vec::new()) };
        let words = text.split([',', ' ']).filter(|word| !word.is_empty());
        let periods: Option<Vec<Period>> = words.map(Period::parse).collect();
        periods.filter(|periods| (1..=SEASONS).contains(&periods.len())).ok_or_else(|| {
            let wanted = format!(
                "a number from 1 to {LONGEST}, a duration such as 7d, or a list of up to {SEASONS} of them"
            );
            parameters.invalid("period", &wanted)
        })
    }

    fn parse(word: &str) -> Option<Period> {
        if let Ok(steps) = word.parse() {
            return (1..=LONGEST).contains(&steps).then_some(Period::Steps(steps));
        }
        let seconds = humantime::parse_duration(word).ok()?.as_secs_f64();
        // humantime's year is the Julian one.
        let seconds = if seconds == 365.25 * DAY { YEAR } else { seconds };
        (1e-3..=100.0 * YEAR).contains(&seconds).then_some(Period::Seconds(seconds))
    }

    /// Its length if that is given in steps.
    pub(crate) fn as_steps(self) -> Option<usize> {
        if let Period::Steps(steps) = self { Some(steps) } else { None }
    }

    /// Its length in steps of `step` seconds, or 0 if that cannot be known.
    pub(super) fn steps(self, step: Option<f64>) -> f64 {
        match self {
            Period::Steps(steps) => steps as f64,
            Period::Seconds(seconds) => step.map_or(0.0, |step| seconds / step),
        }
    }
}

impl fmt::Display for Period {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Period::Steps(steps) => write!(formatter, "{steps} steps"),
            Period::Seconds(HOUR) => formatter.write_str("an hour"),
            Period::Seconds(DAY) => formatter.write_str("a day"),
            Period::Seconds(WEEK) => formatter.write_str("a week"),
            Period::Seconds(YEAR) => formatter.write_str("a year"),
            Period::Seconds(seconds) if seconds == 52.0 * WEEK => formatter.write_str("52 weeks"),
            Period::Seconds(seconds) => {
                humantime::format_duration(Duration::try_from_secs_f64(seconds).unwrap_or_default())
                    .fmt(formatter)
            }
        }
    }
}

/// A season to be tried, and the most bins that it may have.
pub(super) type Candidate = Option<(Period, usize)>;

/// The seasons that are tried: the main one, a longer one, a further one of any length, and one so
/// long that its bins are wider than the main season.
///
/// Those `given` are the only ones. Otherwise the calendar has some for each `step`, and a
/// `detected` one joins them.
pub(super) fn candidates(
    given: &[Period],
    step: Option<f64>,
    detected: Option<usize>,
) -> [Candidate; SEASONS] {
    let exact = |period: Period| (period.steps(step) > 1.5).then_some((period, LONGEST));
    if given.iter().any(|period| period.steps(step) > 0.0) {
        let mut given = Vec::from_iter(given.iter().copied().filter_map(exact));
        given.sort_by(|a, b| a.0.steps(step).total_cmp(&b.0.steps(step)));
        return std::array::from_fn(|index| given.get(index).copied());
    }
    let season = |seconds: f64, bins: usize| Some((Period::Seconds(seconds), bins));
    let [main, long, coarse] = match step.unwrap_or(f64::MAX) {
        step if step <= 0.6 * DAY => [season(DAY, 288), season(WEEK, 168), season(YEAR, 52)],
        step if step <= 0.6 * WEEK => {
            [season(WEEK, 12), season(52.0 * WEEK, 364), season(YEAR, 52)]
        }
        step if step <= 0.6 * YEAR => [season(YEAR, 88), None, None],
        _ => return [detected.map(Period::Steps).and_then(exact), None, None, None],
    };
    let is_new = |steps: &usize| {
        let is_same = |(period, _): (Period, usize)| {
            let cycles = *steps as f64 / period.steps(step);
            (cycles / cycles.round() - 1.0).abs() < SAME
        };
        !main.is_some_and(is_same)
    };
    // Scheduled jobs give fine steps an hourly shape that is too long or too faint to be detected.
    let hourly = || season(HOUR, 60).filter(|_| step.is_some_and(|step| step <= HOUR / 4.0));
    let further = detected.filter(is_new).map(Period::Steps).and_then(exact).or_else(hourly);
    [main, long, further, coarse]
}
