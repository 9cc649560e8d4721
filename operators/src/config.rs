//! What a fleet forecasts, and with which models.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use foreflow_models::{AnyModel, ForecastSettings, Model, ModelError, ModelSpec, Shape};

use crate::{Layout, Resampling};

/// The columns, models and settings that every key of a fleet shares.
#[derive(Clone, Debug)]
pub struct FleetConfig<M = AnyModel> {
    pub(crate) layout: Layout,
    /// An untrained model for each group of the layout.
    pub(crate) models: Vec<M>,
    pub(crate) settings: ForecastSettings,
    pub(crate) key_limit: Option<KeyLimit>,
    pub(crate) key_ttl: Option<Duration>,
    pub(crate) lateness: Duration,
    pub(crate) resampling: Option<Resampling>,
    /// How many of a key's latest observations can be corrected.
    pub(crate) corrections: usize,
}

impl FleetConfig {
    /// Forecasts the targets of `layout` with a built-in model.
    ///
    /// # Errors
    /// If `model` cannot be built for the layout.
    pub fn new(layout: Layout, model: &ModelSpec) -> Result<FleetConfig, ModelError> {
        FleetConfig::with_model(layout, |shape| model.build(shape))
    }
}

impl<M: Model> FleetConfig<M> {
    /// Forecasts the targets of `layout` with any model. `build` gives an untrained one of a shape.
    ///
    /// # Errors
    /// Those of `build`.
    pub fn with_model<E: From<ModelError>>(
        layout: Layout,
        mut build: impl FnMut(Shape) -> Result<M, E>,
    ) -> Result<FleetConfig<M>, E> {
        let shapes = layout.groups().iter().map(|g| Shape::new(g.columns.len(), g.targets));
        let models = shapes.map(|shape| build(shape?)).collect::<Result<_, E>>()?;
        let settings = ForecastSettings::default();
        Ok(FleetConfig {
            layout,
            models,
            settings,
            key_limit: None,
            key_ttl: None,
            lateness: Duration::ZERO,
            resampling: None,
            corrections: 0,
        })
    }

    /// Sets the horizon, the level and the bounds.
    #[must_use]
    pub fn with_settings(self, settings: ForecastSettings) -> FleetConfig<M> {
        FleetConfig { settings, ..self }
    }

    /// Rejects the observations of new keys once the limit is reached.
    #[doc(hidden)]
    #[must_use]
    pub fn with_key_limit(self, key_limit: KeyLimit) -> FleetConfig<M> {
        FleetConfig { key_limit: Some(key_limit), ..self }
    }

    /// Drops a key that has been idle for this long, by the clock of the ticks.
    #[doc(hidden)]
    #[must_use]
    pub fn with_key_ttl(self, key_ttl: Option<Duration>) -> FleetConfig<M> {
        FleetConfig { key_ttl, ..self }
    }

    /// Holds each observation until its key is this much further on, and then resamples.
    #[doc(hidden)]
    #[must_use]
    pub fn with_timing(self, lateness: Duration, resampling: Option<Resampling>) -> FleetConfig<M> {
        FleetConfig { lateness, resampling, ..self }
    }

    /// Lets a repeated or late time correct a key's last `observations`, and a row with no values
    /// withdraw one.
    #[doc(hidden)]
    #[must_use]
    pub fn with_revisions(self, observations: usize) -> FleetConfig<M> {
        FleetConfig { corrections: observations, ..self }
    }

    /// The columns that observations must carry.
    pub fn layout(&self) -> &Layout {
        &self.layout
    }
}

/// A limit on the number of keys, which the fleets of all its clones draw on together.
#[derive(Clone, Debug)]
pub struct KeyLimit {
    limit: usize,
    held: Arc<AtomicUsize>,
}

impl KeyLimit {
    /// Room for `limit` keys.
    pub fn new(limit: usize) -> KeyLimit {
        KeyLimit { limit, held: Arc::default() }
    }

    /// Takes the room for one key, or says why it cannot.
    pub(crate) fn admit(&self) -> Result<(), String> {
        let take = |held: usize| (held < self.limit).then_some(held + 1);
        let taken = self.held.fetch_update(Ordering::Relaxed, Ordering::Relaxed, take);
        taken.map(drop).map_err(|_| {
            let cause = format!("this key is new, and the limit of {} keys is reached", self.limit);
            format!("{cause}; raise --max-keys, or let idle keys go with --key-ttl")
        })
    }

    /// Counts keys that a checkpoint holds. They are kept even past the limit.
    pub(crate) fn restore(&self, keys: usize) {
        self.held.fetch_add(keys, Ordering::Relaxed);
    }

    pub(crate) fn release(&self, keys: usize) {
        self.held.fetch_sub(keys, Ordering::Relaxed);
    }
}
