//! What a fleet can tell of its keys.

use foreflow_models::{Description, Model};

use super::Fleet;
use crate::state::series::Series;
use crate::{Counts, Skill, Time, shard_of};

/// What is kept for one key, for people to read.
#[derive(Debug)]
#[non_exhaustive]
pub struct KeyReport {
    /// The number of observations accepted.
    pub observations: u64,
    /// The time of the latest.
    pub latest: Option<Time>,
    /// The step between them, in words.
    pub frequency: Option<String>,
    /// For each group of the layout: whether its model is warming, and what it has learned, in
    /// terms of the columns' names and the key's step.
    pub models: Vec<(bool, Description)>,
}

impl<M: Model> Fleet<M> {
    /// The number of keys.
    pub fn keys(&self) -> usize {
        self.store.len()
    }

    /// The keys, in no order.
    pub fn key_names(&self) -> impl Iterator<Item = &str> {
        self.store.iter().map(|(key, _)| key.as_str())
    }

    /// Whether it holds `key`.
    pub fn contains(&self, key: &str) -> bool {
        self.series(key).is_some()
    }

    /// What is kept for `key`.
    pub fn report(&self, key: &str) -> Option<KeyReport> {
        let series = self.series(key)?;
        let (layout, words) = (&self.config.layout, series.timeline.calendar.vocabulary());
        let models = series.forecasters.iter().zip(layout.groups()).map(|(forecaster, group)| {
            let names = group.columns.iter().map(|column| &layout.columns()[*column]);
            let model = forecaster.model();
            (model.is_warming(), model.describe_in(&words.clone().with_names(names)))
        });
        Some(KeyReport {
            observations: series.timeline.count,
            latest: series.timeline.calendar.latest(),
            frequency: series.timeline.calendar.describe(),
            models: models.collect(),
        })
    }

    /// The observations that it has taken in, not counting those before a restore.
    pub fn counts(&self) -> Counts {
        self.output.counts
    }

    /// Its one-step error on those observations, against that of repeating the last value.
    pub fn skill(&self) -> Skill {
        self.all_series().map(Series::skill).fold(self.dropped, Skill::and)
    }

    /// The number of keys with buffered observations, which they have not yet learned.
    pub fn holding(&self) -> usize {
        self.all_series().filter(|series| series.timeline.is_holding()).count()
    }

    /// The number of fuzzy rules in all its models. This visits every key.
    pub fn rules(&self) -> usize {
        let forecasters = self.all_series().flat_map(|series| &series.forecasters);
        forecasters.map(|forecaster| forecaster.model().rule_count()).sum()
    }

    /// The number of fuzzy rules in the model of `key` that forecasts the column `target`.
    pub fn rule_count(&self, key: &str, target: usize) -> Option<usize> {
        let mut groups = self.config.layout.groups().iter();
        let group = groups.position(|group| group.columns[..group.targets].contains(&target))?;
        Some(self.series(key)?.forecasters[group].model().rule_count())
    }

    pub(super) fn series(&self, key: &str) -> Option<&Series<M>> {
        Some(&self.store.get(self.store.find(shard_of(key), key)?)?.series)
    }

    fn all_series(&self) -> impl Iterator<Item = &Series<M>> {
        self.store.iter().map(|(_, state)| &state.series)
    }
}
