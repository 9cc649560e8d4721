//! How far ahead to forecast.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use foreflow_models::ForecastSettings;
use serde::{Deserialize, Serialize};

use super::ConfigError;

/// How far ahead to forecast. It parses from text such as `12` or `7d`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Horizon {
    /// So many of each key's steps.
    Steps(usize),
    /// Those of each key's steps that fall within this long of its latest: at least one, and at most
    /// [`ForecastSettings::MAX_HORIZON`]. To a [`Time::Number`](crate::Time::Number), a second is 1.
    Span(Duration),
}

impl Horizon {
    pub(crate) fn checked(self) -> Result<Horizon, ConfigError> {
        let is_usable = match self {
            Horizon::Steps(steps) => (1..=ForecastSettings::MAX_HORIZON).contains(&steps),
            Horizon::Span(span) => !span.is_zero(),
        };
        if is_usable { Ok(self) } else { Err(refusal(&self.to_string())) }
    }
}

fn refusal(text: &str) -> ConfigError {
    let most = ForecastSettings::MAX_HORIZON;
    ConfigError(format!(
        "the horizon cannot be `{text}`; give from 1 to {most} steps, or a time such as 6h or 7d"
    ))
}

impl FromStr for Horizon {
    type Err = ConfigError;

    fn from_str(text: &str) -> Result<Horizon, ConfigError> {
        let span = || humantime::parse_duration(text.trim()).ok().map(Horizon::Span);
        let horizon = text.trim().parse().ok().map(Horizon::Steps).or_else(span);
        horizon.and_then(|horizon| horizon.checked().ok()).ok_or_else(|| refusal(text))
    }
}

/// It is shown as it parses.
impl fmt::Display for Horizon {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Horizon::Steps(steps) => steps.fmt(formatter),
            Horizon::Span(span) => formatter.write_str(&compact(span)),
        }
    }
}

/// A `span` in one word, such as `1h30m`.
pub(super) fn compact(span: Duration) -> String {
    let text = humantime::format_duration(span).to_string();
    text.replace("days", "d").replace("day", "d").replace(' ', "")
}
