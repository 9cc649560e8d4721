//! How a worker answers each query.

use std::time::{Duration, Instant};

use foreflow_operators::{Fleet, Horizon, Place, shard_of};

use super::alerts::OpenAlerts;
use super::failure::Failure;
use super::history::RecentHistory;
use super::key_view::KeyView;
use super::process::Monitor;
use super::queries::{Answer, Query, Sample, View};
use super::unversioned;

/// How long a worker forecasts for the scrape before it returns to the stream.
const SCRAPE_SLICE: Duration = Duration::from_millis(20);

pub(super) struct Answers<'a> {
    pub(super) monitor: &'a Monitor,
    pub(super) place: Place,
    pub(super) fleet: &'a Fleet,
    pub(super) history: &'a RecentHistory,
    pub(super) alerts: &'a OpenAlerts,
}

impl Answers<'_> {
    pub(super) fn to(&self, query: Query) -> Answer {
        match query {
            Query::Stats => Answer::Stats(Box::new(self.monitor.stats())),
            Query::Keys { listing, search, order } => {
                Answer::Page(self.history.list(&listing, &search, order))
            }
            Query::Alerts(listing) => Answer::Page(self.alerts.list(&listing)),
            Query::Key { key, target, view } => {
                Answer::Json(self.key(&key, target.as_deref(), view))
            }
            Query::Samples { keys, horizon } => Answer::Samples(self.samples(&keys, horizon)),
        }
    }

    fn key(&self, key: &str, target: Option<&str>, view: View) -> Result<String, Failure> {
        let key = KeyView::new(self.fleet, self.history, key, target)?;
        match view {
            View::Summary => key.summary(),
            View::Forecast(horizon) => key.forecast(horizon),
            View::History(count) => Ok(key.recent(count)),
            View::Rules => key.rules(),
            View::Unversioned => unversioned::detail(&key),
        }
    }

    fn samples(
        &self,
        keys: &[String],
        horizon: Option<Horizon>,
    ) -> Result<Vec<(usize, Vec<Sample>)>, Failure> {
        let (started, mut all) = (Instant::now(), Vec::new());
        for (at, key) in keys.iter().enumerate().filter(|(_, key)| self.place.holds(shard_of(key)))
        {
            // The key may have been dropped since it was listed.
            let view = KeyView::new(self.fleet, self.history, key, None).ok();
            let forecasts =
                view.map(|view| view.forecasts(horizon)).transpose()?.unwrap_or_default();
            let samples = forecasts.iter().filter_map(|record| {
                Some(Sample {
                    target: self.history.layout.columns()[record.target].clone(),
                    value: record.value,
                    steps: [record.steps.first()?, record.steps.last()?]
                        .map(|it| (it.value, it.interval)),
                })
            });
            all.push((at, samples.collect()));
            if started.elapsed() >= SCRAPE_SLICE {
                break;
            }
        }
        Ok(all)
    }
}
