//! The models of many text keys.

mod alerts;
mod answers;
mod key_state;
mod learning;
pub(crate) mod limit;
pub(crate) mod report;
mod runs;
mod snapshot;

use std::time::Duration;

use foreflow_models::{AnyModel, Model};

use self::key_state::KeyState;
use self::limit::KeyLimit;
use self::runs::Rows;
use crate::state::alerts::frontier::Frontier;
use crate::state::series::Output;
use crate::state::store::{KeyedStore, Slot};
use crate::{Balancer, Emit, FleetConfig, Forecasts, Observations, Reject, Skill, shard_of};

/// The models of many keys. The `forecast` operator keeps one on each worker; used directly, it
/// gives the same records in a plain loop, with no dataflow.
///
/// ```
/// use foreflow_models::ModelSpec;
/// use foreflow_operators::{Fleet, FleetConfig, Layout, Observations};
///
/// let config = FleetConfig::new(Layout::new(&["temp"])?, &ModelSpec::new("last-value"))?;
/// let mut batch = Observations::new();
/// batch.push("EWR", None, &[39.0]);
/// batch.push("EWR", None, &[41.0]);
///
/// let (forecasts, rejects) = Fleet::new(config).learn(&[batch]);
/// let expected: Vec<_> = forecasts.iter().map(|record| record.expected).collect();
/// assert_eq!(expected, [None, Some(39.0)]);
/// assert!(rejects.is_empty());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct Fleet<M = AnyModel> {
    pub(crate) config: FleetConfig<M>,
    store: KeyedStore<String, KeyState<M>>,
    key_limit: Option<KeyLimit>,
    pub(crate) key_ttl: Option<Duration>,
    pub(crate) balancer: Option<Balancer>,
    rebuilds: bool,
    /// Milliseconds, as the latest tick gave them.
    clock: u64,
    swept_at: u64,
    /// Whether a key can be silent by that clock.
    is_live: bool,
    /// Followed only if a rule is about silence.
    pub(crate) frontier: Frontier,
    /// The skill of the keys that have been dropped.
    dropped: Skill,
    output: Output,
}

impl<M: Model> Fleet<M> {
    /// A fleet with no keys yet.
    pub fn new(config: FleetConfig<M>) -> Fleet<M> {
        Fleet {
            config,
            store: KeyedStore::new(),
            key_limit: None,
            key_ttl: None,
            balancer: None,
            rebuilds: false,
            clock: 0,
            swept_at: 0,
            is_live: true,
            frontier: Frontier::default(),
            dropped: Skill::default(),
            output: Output::default(),
        }
    }

    /// Rejects the observations of new keys once the limit is reached.
    #[must_use]
    pub fn with_key_limit(self, key_limit: KeyLimit) -> Fleet<M> {
        Fleet { key_limit: Some(key_limit), ..self }
    }

    /// Has a `balancer` choose the workers of its keys, if given. Every worker's fleet must have the
    /// same one.
    #[doc(hidden)]
    #[must_use]
    pub fn with_balancer(self, balancer: Option<Balancer>) -> Fleet<M> {
        Fleet { balancer, ..self }
    }

    /// Drops a key that has been idle for this long, if given. Only a pipeline has a clock, so this
    /// does nothing elsewhere.
    #[must_use]
    pub fn with_key_ttl(self, key_ttl: Option<Duration>) -> Fleet<M> {
        Fleet { key_ttl, ..self }
    }

    /// Lets a repeated or late time correct a key's last `observations`, and a row with no values
    /// withdraw one. The records that change are given out again, with a higher
    /// [revision](crate::Record::revision). Use this in place of lateness. A row that gives
    /// [known inputs](crate::Layout::with_known) ahead counts as one of those observations.
    #[must_use]
    pub fn with_corrections(mut self, observations: usize) -> Fleet<M> {
        self.config.corrections = observations;
        self
    }

    /// With `rebuilds`, each key that is restored gets the models of the configuration, trained on
    /// the [history](Model::history) that its stored models kept. Otherwise it keeps those.
    #[must_use]
    pub fn with_rebuilt_models(self, rebuilds: bool) -> Fleet<M> {
        Fleet { rebuilds, ..self }
    }

    /// Learns the `batches`, in order. The records are in order for each key, but not between keys.
    pub fn learn(&mut self, batches: &[Observations]) -> (Forecasts, Vec<Reject>) {
        let rows = Rows::new(batches);
        if self.config.emit == Emit::All {
            let (targets, steps) = (self.config.layout.targets(), self.config.settings.horizon());
            self.output.forecasts = Forecasts::with_capacity(rows.len() * targets.count(), steps);
        }
        batches.iter().for_each(|batch| self.follow(batch));
        self.learn_rows(&rows);
        self.take_output()
    }

    /// Learns everything that lateness and resampling still hold, as at the end of the input.
    pub fn flush(&mut self) -> (Forecasts, Vec<Reject>) {
        self.flush_idle(u64::MAX)
    }

    /// As [`Fleet::flush`], for the keys last seen `before` a clock reading.
    pub(crate) fn flush_idle(&mut self, before: u64) -> (Forecasts, Vec<Reject>) {
        for slot in self.store.select(|state| state.series.is_due(before)).into_iter().rev() {
            self.release_key(slot);
        }
        self.take_output()
    }

    fn take_output(&mut self) -> (Forecasts, Vec<Reject>) {
        (std::mem::take(&mut self.output.forecasts), std::mem::take(&mut self.output.rejects))
    }

    /// Moves the clock to `clock` milliseconds, and now and then frees the keys that have expired.
    /// When that happens changes no record: an expired key also starts afresh when next seen.
    pub(crate) fn advance_clock(&mut self, clock: u64) {
        self.clock = clock;
        let Some(ttl) = self.key_ttl else { return };
        if u128::from(clock.abs_diff(self.swept_at)) >= (ttl.as_millis() / 4).min(10_000) {
            self.swept_at = clock;
            // Dropping a key resolves its alerts, and only a logged tick may make output.
            let is_free = |state: &KeyState<M>| self.has_expired(state) && !state.has_open_alerts();
            for slot in self.store.select(is_free) {
                self.forget(slot);
            }
        }
    }

    fn has_expired(&self, KeyState { series, .. }: &KeyState<M>) -> bool {
        let idle = u128::from(self.clock.saturating_sub(series.seen_at));
        self.key_ttl.is_some_and(|ttl| idle > ttl.as_millis()) && !series.timeline.is_holding()
    }

    fn release_key(&mut self, slot: Slot) {
        let (key, KeyState { series, log }) = self.store.change(slot);
        self.output.forecasts.start_key(key, shard_of(key));
        if let Some(log) = log {
            log.note_release();
            self.output.forecasts.set_revision(log.revision());
        }
        series.release(&self.config, key, &mut self.output);
    }

    fn forget(&mut self, slot: Slot) {
        let (key, state) = self.store.change(slot);
        state.series.close_alerts(key, &mut self.output);
        if let Some(state) = self.store.remove(slot) {
            self.dropped = self.dropped.and(state.series.skill());
            self.key_limit.iter().for_each(KeyLimit::release);
        }
    }
}
