//! What a fleet forecasts, and with which models.

pub(crate) mod alerts;
pub(crate) mod emit;
mod events;
pub(crate) mod horizon;
pub(crate) mod resampling;
pub(crate) mod zone;

use std::ops::RangeInclusive;
use std::time::Duration;

use foreflow_models::{AnyModel, Event, ForecastSettings, Model, ModelError, ModelSpec, Shape};

use self::alerts::ColumnRule;
use self::emit::Emit;
use self::events::Events;
use self::horizon::Horizon;
use self::resampling::Resampling;
use self::zone::Zone;
use crate::Layout;

/// Why a [`FleetConfig`] cannot take a setting. The message names the cause and the way out.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(pub(crate) String);

/// The columns, models and settings that every key of a fleet shares.
#[derive(Clone, Debug)]
pub struct FleetConfig<M = AnyModel> {
    pub(crate) layout: Layout,
    /// An untrained model for each group of the layout.
    pub(crate) models: Vec<M>,
    pub(crate) settings: ForecastSettings,
    pub(crate) lateness: Duration,
    pub(crate) resampling: Option<Resampling>,
    /// How many of a key's latest observations can be corrected.
    pub(crate) corrections: usize,
    pub(crate) zone: Zone,
    pub(crate) events: Events,
    /// The positions of the known inputs among the columns.
    pub(crate) known: Vec<usize>,
    /// The most times for which a key keeps them.
    pub(crate) known_limit: usize,
    /// The horizon, if it is a time and not the number of steps in the settings.
    pub(crate) span: Option<Duration>,
    pub(crate) emit: Emit,
    /// Whether a target's last record can be given later, even if steps without it have followed.
    pub(crate) keeps_last: bool,
    /// Whether the records that are not emitted are given out too, with one step.
    pub(crate) gives_all: bool,
    pub(crate) alerts: Vec<ColumnRule>,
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
            known: layout.known_columns().collect(),
            known_limit: 100_000,
            zone: Zone::default(),
            events: Events::default(),
            layout,
            models,
            settings,
            lateness: Duration::ZERO,
            resampling: None,
            corrections: 0,
            span: None,
            emit: Emit::All,
            keeps_last: false,
            gives_all: false,
            alerts: Vec::new(),
        })
    }

    /// Sets the horizon, the level and the bounds.
    #[must_use]
    pub fn with_settings(self, settings: ForecastSettings) -> FleetConfig<M> {
        FleetConfig { settings, ..self }
    }

    /// Holds each observation until its key's times are this much further on, so that those which
    /// come out of order are learned in order. To a [number](crate::Time::Number), a second is 1.
    ///
    /// An operator learns the held observations when its input ends; a [`Fleet`](crate::Fleet) does so
    /// when flushed.
    #[must_use]
    pub fn with_lateness(self, lateness: Duration) -> FleetConfig<M> {
        FleetConfig { lateness, ..self }
    }

    /// Puts the calendar in the zone with an IANA `name`, such as `Europe/Madrid`, in place of UTC.
    /// Models read its clock, and the times ahead follow its days and its clock changes.
    ///
    /// # Errors
    /// If there is no such zone.
    pub fn with_timezone(self, name: &str) -> Result<FleetConfig<M>, ConfigError> {
        let unknown = || format!("there is no time zone `{name}`; give one such as Europe/Paris");
        let zone = Zone::named(name).ok_or_else(|| ConfigError(unknown()))?;
        let resampling = self.resampling.map(|rules| Resampling { zone: zone.clone(), ..rules });
        Ok(FleetConfig { zone, resampling, ..self })
    }

    /// Sets the holidays and other events, each with its first and last local date as a year, a
    /// month and a day. On a day with several, the shortest counts, and of those the first given.
    /// A step of several days has the first event within it.
    ///
    /// ```
    /// use foreflow_models::{Event, ModelSpec};
    /// use foreflow_operators::{FleetConfig, Layout};
    ///
    /// let config = FleetConfig::new(Layout::new(&["sales"])?, &ModelSpec::new("auto"))?;
    /// let config = config.with_timezone("Europe/Madrid")?.with_events([
    ///     (Event::HOLIDAY, (2025, 1, 6)..=(2025, 1, 6)),
    ///     (Event::named("winter sale"), (2025, 1, 7)..=(2025, 1, 31)),
    /// ])?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If a date is not one from 1678 to 2261, or an event ends before it begins.
    pub fn with_events(
        self,
        events: impl IntoIterator<Item = (Event, RangeInclusive<(i32, u32, u32)>)>,
    ) -> Result<FleetConfig<M>, ConfigError> {
        Ok(FleetConfig { events: Events::new(events).map_err(ConfigError)?, ..self })
    }

    /// Lets each key keep [known inputs](Layout::with_known) for this many `times`, in place of
    /// 100,000. A row for a further time is rejected.
    #[must_use]
    pub fn with_known_limit(self, times: usize) -> FleetConfig<M> {
        FleetConfig { known_limit: times, ..self }
    }

    /// The columns that observations must carry.
    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// Whether an observation may be held for later ones.
    pub(crate) fn holds(&self) -> bool {
        !self.steps_at_once() || !self.known.is_empty()
    }

    /// An operator's `name`, with what must not change while its state is kept. Checkpoints store
    /// this text, so its wording is fixed.
    pub(crate) fn label(&self, name: &str) -> String {
        let mut label = format!("{name} of {}", Vec::from_iter(self.layout.targets()).join(", "));
        if !self.layout.inputs().is_empty() {
            label += &format!(" from {}", self.layout.inputs().join(", "));
        }
        if !self.known.is_empty() {
            label += &format!(" knowing {}", Vec::from_iter(self.layout.known()).join(", "));
        }
        if let Some(Resampling { every, period, aggregates, .. }) = &self.resampling {
            label += &format!(" every {} ns", every.as_nanos());
            period.iter().for_each(|period| label += &format!(" {period:?}"));
            aggregates.iter().for_each(|aggregate| label += &format!(" {aggregate:?}"));
        }
        label
    }
}

impl<M> FleetConfig<M> {
    #[inline(always)]
    pub(crate) fn horizon(&self) -> Horizon {
        self.span.map_or(Horizon::Steps(self.settings.horizon()), Horizon::Span)
    }

    /// Whether an observation becomes a step as it comes, with no ordering or resampling.
    #[inline(always)]
    pub(crate) fn steps_at_once(&self) -> bool {
        self.lateness.is_zero() && self.resampling.is_none()
    }

    /// Whether a row of `values` gives known inputs ahead: it has some, and no target.
    #[inline(always)]
    pub(crate) fn is_given_ahead(&self, values: &[f64]) -> bool {
        self.known.iter().any(|column| !values[*column].is_nan()) && !self.layout.has_target(values)
    }
}
