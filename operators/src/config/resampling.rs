//! How a key's readings are gathered into steps.

use std::time::Duration;

use chrono::{DateTime, Datelike, NaiveDate};
use foreflow_models::Model;
use serde::{Deserialize, Serialize};

use super::zone::Zone;
use super::{ConfigError, FleetConfig};
use crate::Time;
use crate::record::time::DAY;

/// The days from the Monday before 1970 to its start.
const SINCE_MONDAY: i64 = 3;

/// How a step's readings become one value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Aggregate {
    /// Their mean.
    Mean,
    /// The latest.
    Last,
    /// Their sum.
    Sum,
    /// How much a counter has grown. A fall to near zero is a reset, from which it counts again.
    /// A small dip, or a fall from which it leaps straight back, is a wrong reading and adds nothing.
    Increase,
}

/// A step of the calendar, which starts at midnight in the [zone](FleetConfig::with_timezone).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Period {
    /// So many days, counted from 1970.
    Days(u32),
    /// So many weeks, which start on Monday.
    Weeks(u32),
    /// So many months, counted from January 1970. Three are a quarter, and twelve a year.
    Months(u32),
}

impl Period {
    /// Its usual length. A month is a twelfth of 365.25 days.
    pub fn length(self) -> Duration {
        let (count, seconds) = match self {
            Period::Days(count) => (count, 86_400),
            Period::Weeks(count) => (count, 7 * 86_400),
            Period::Months(count) => (count, 2_629_800),
        };
        Duration::from_secs(u64::from(count) * seconds)
    }

    /// The number of the period that holds a `local` time.
    fn number(self, local: i64) -> i64 {
        let day = local.div_euclid(DAY);
        match self {
            Period::Days(count) => day.div_euclid(count.into()),
            Period::Weeks(count) => (day + SINCE_MONDAY).div_euclid(7 * i64::from(count)),
            Period::Months(count) => {
                let date = DateTime::from_timestamp_nanos(local);
                i64::from((date.year() - 1970) * 12 + date.month0() as i32).div_euclid(count.into())
            }
        }
    }

    /// The local time at which the period with this `number` starts.
    fn start(self, number: i64) -> i64 {
        let day = match self {
            Period::Days(count) => number * i64::from(count),
            Period::Weeks(count) => number * 7 * i64::from(count) - SINCE_MONDAY,
            Period::Months(count) => {
                let month = number * i64::from(count);
                let (year, month) = (1970 + month.div_euclid(12), 1 + month.rem_euclid(12));
                let date = NaiveDate::from_ymd_opt(year as i32, month as u32, 1);
                date.unwrap_or_default().to_epoch_days().into()
            }
        };
        day.saturating_mul(DAY)
    }
}

/// How to resample.
#[derive(Clone, Debug)]
pub(crate) struct Resampling {
    /// The length of a step, or the usual one of a `period`. A step takes the time of its start.
    pub(crate) every: Duration,
    /// With none, or if times are numbers, steps are counted from time zero.
    pub(crate) period: Option<Period>,
    pub(crate) zone: Zone,
    /// For how many steps after its latest reading a column with none is filled in.
    pub(crate) fill: u32,
    /// One for each column of the layout.
    pub(crate) aggregates: Vec<Aggregate>,
    /// The columns that are never filled in, as their values are given ahead.
    pub(crate) unfilled: Vec<usize>,
}

impl Resampling {
    pub(crate) fn step_of(&self, time: Time) -> i64 {
        match (self.period, time) {
            (Some(period), Time::Instant(instant)) => period.number(self.zone.local(instant)),
            _ => time.bin(self.every),
        }
    }

    /// The start of `step`, as a time of the same kind as `like`.
    pub(crate) fn start_of(&self, step: i64, like: Time) -> Time {
        match (self.period, like) {
            (_, Time::Number(_)) => Time::Number(step as f64 * self.every.as_nanos() as f64 / 1e9),
            (None, _) => Time::Instant(step.saturating_mul(self.every.as_nanos() as i64)),
            (Some(period), _) => {
                let local = period.start(step);
                Time::Instant(self.zone.instant(local).unwrap_or(local))
            }
        }
    }
}

impl<M: Model> FleetConfig<M> {
    /// Gathers each key's observations into steps of length `every`, counted from time zero. A
    /// step takes the time of its start, and is learned once a later one has an observation.
    /// Observations may share a time, as trades do.
    ///
    /// `aggregates` holds one for all the columns, or one for each. For `fill` steps after its
    /// latest reading, a column with none keeps its last value, or is 0 if it is summed.
    ///
    /// # Errors
    /// If `every` is zero or over a century, `fill` is over 1,000, or the aggregates do not fit.
    pub fn with_resampling(
        self,
        every: Duration,
        aggregates: &[Aggregate],
        fill: u32,
    ) -> Result<FleetConfig<M>, ConfigError> {
        let refuse = |message: String| Err(ConfigError(message));
        if every.is_zero() || every > Duration::from_hours(24 * 36_525) {
            return refuse(format!("a step cannot last {every:?}; give from 1 ns to a century"));
        }
        if fill > 1000 {
            return refuse(format!("{fill} steps cannot be filled; give from 0 to 1000"));
        }
        let columns = self.layout.columns();
        let aggregates = match *aggregates {
            [all] => vec![all; columns.len()],
            _ if aggregates.len() == columns.len() => aggregates.to_vec(),
            _ => {
                let (given, columns) = (aggregates.len(), columns.join(", "));
                return refuse(format!(
                    "there are {given} aggregates; give one for all, or one each for {columns}"
                ));
            }
        };
        let (zone, unfilled) = (self.zone.clone(), self.known.clone());
        let resampling = Resampling { every, period: None, zone, fill, aggregates, unfilled };
        Ok(FleetConfig { resampling: Some(resampling), ..self })
    }

    /// As [`FleetConfig::with_resampling`], into the days, weeks or months of the
    /// [zone](FleetConfig::with_timezone). A day then has 23 or 25 hours when the clocks change.
    ///
    /// ```
    /// use foreflow_models::ModelSpec;
    /// use foreflow_operators::{Aggregate, FleetConfig, Layout, Period};
    ///
    /// let config = FleetConfig::new(Layout::new(&["sales"])?, &ModelSpec::new("auto"))?;
    /// let weekly = config.with_timezone("Asia/Tokyo")?;
    /// let weekly = weekly.with_calendar_resampling(Period::Weeks(1), &[Aggregate::Sum], 0)?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// As for [`FleetConfig::with_resampling`].
    pub fn with_calendar_resampling(
        self,
        period: Period,
        aggregates: &[Aggregate],
        fill: u32,
    ) -> Result<FleetConfig<M>, ConfigError> {
        let mut config = self.with_resampling(period.length(), aggregates, fill)?;
        config.resampling.iter_mut().for_each(|rules| rules.period = Some(period));
        Ok(config)
    }
}
