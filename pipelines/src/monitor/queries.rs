//! The queries that the server sends to the workers, and their answers.
//!
//! A worker writes its answer's JSON itself, so that this too is paid for from its time budget.

use foreflow_operators::Horizon;
use serde::{Deserialize, Serialize};

use super::failure::Failure;
use super::paging::{Page, Position};
use super::stats::Stats;

/// The most rows of a list, or steps of a forecast, that count as a quick look-up.
const QUICK_ROWS: usize = 300;

/// Each lane has its own queue and time budget, so slow queries do not hold up quick ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Lane {
    Quick,
    Slow,
    Scrape,
}

/// The sort order of a list of keys.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Order {
    #[default]
    Name,
    Surprise,
    Error,
    Silence,
}

/// Which part of a list is wanted.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Listing {
    pub(super) prefix: String,
    pub(super) after: Option<Position>,
    pub(super) limit: usize,
    /// Whether it is for the scrape, which needs the total and no JSON.
    pub(super) for_scrape: bool,
}

/// What is wanted of one key.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) enum View {
    Summary,
    /// None for the run's own horizon.
    Forecast(Option<Horizon>),
    /// At most this many values of each target.
    History(usize),
    Rules,
    /// All of these for one target, as `/api/key` gives them.
    Unversioned,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum Query {
    /// To one worker of each process.
    Stats,
    /// To every worker. `search` is in lower case.
    Keys { listing: Listing, search: String, order: Order },
    /// To every worker.
    Alerts(Listing),
    /// To the worker that holds the key. With no `target`, for all of them.
    Key { key: String, target: Option<String>, view: View },
    /// To every worker, which answers for as many of its own `keys` as it soon can.
    Samples { keys: Vec<String>, horizon: Option<Horizon> },
}

impl Query {
    /// Its lane, in a run whose `own` horizon is this.
    pub(super) fn lane(&self, own: Horizon) -> Lane {
        let by_rows = |rows| if rows > QUICK_ROWS { Lane::Slow } else { Lane::Quick };
        match self {
            Query::Samples { .. } => Lane::Scrape,
            Query::Keys { listing, .. } | Query::Alerts(listing) if listing.for_scrape => {
                Lane::Scrape
            }
            Query::Keys { search, order, .. } if !search.is_empty() || *order != Order::Name => {
                Lane::Slow
            }
            Query::Keys { listing, .. } | Query::Alerts(listing) => by_rows(listing.limit),
            Query::Key { view: View::Forecast(horizon), .. } => match horizon.unwrap_or(own) {
                Horizon::Steps(steps) => by_rows(steps),
                _ => Lane::Slow,
            },
            Query::Key { .. } | Query::Stats => Lane::Quick,
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum Answer {
    Stats(Box<Stats>),
    Page(Page),
    Json(Result<String, Failure>),
    /// For each key that was reached, its place in the query and a sample of each target.
    Samples(Result<Vec<(usize, Vec<Sample>)>, Failure>),
}

/// The latest value of one target, and its forecasts.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Sample {
    pub(super) target: String,
    pub(super) value: f64,
    /// The value and the interval of the next step, and of the last.
    pub(super) steps: [(f64, Option<(f64, f64)>); 2],
}
