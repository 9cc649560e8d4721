//! The loop that learns a batch: it finds each run's key, and takes a few keys at a time through
//! their rows while it fetches the models of the next.

use foreflow_models::Model;
use foreflow_models::cache::{DEPTHS, prefetch};
use foreflow_models::parts::TOGETHER;

use super::Fleet;
use super::key_state::KeyState;
use super::runs::{Rows, Run};
use crate::state::corrections::CorrectionLog;
use crate::state::series::together::{FEWEST, Lanes};
use crate::state::series::{Output, Series};
use crate::state::store::Slot;
use crate::{FleetConfig, Reason, Reject};

/// The most keys that are taken from the store at once. A snapshot under way copies them all first,
/// and they should still be in the cache after that.
const WINDOW: usize = 256;

/// Runs of different keys that are yet to be learned.
#[derive(Default)]
struct Window<'a> {
    runs: Vec<&'a Run<'a>>,
    slots: Vec<Slot>,
    /// They grow with the longest runs, so they last for only one batch.
    lanes: Lanes,
}

impl<M: Model> Fleet<M> {
    pub(super) fn learn_rows(&mut self, rows: &Rows<'_>) {
        // Looked up together, the keys wait for memory together.
        let slots = Vec::from_iter(rows.runs.iter().map(|run| self.store.find(run.shard, run.key)));
        let (removals, mut window) = (self.store.removals(), Window::default());
        for (run, slot) in rows.runs.iter().zip(slots) {
            // A key cannot learn beside itself.
            if run.may_repeat || window.runs.len() == WINDOW {
                self.learn_window(rows, &mut window);
            }
            let slot = slot.filter(|_| self.store.removals() == removals);
            let mut slot = slot.or_else(|| self.store.find(run.shard, run.key));
            let state = slot.filter(|_| self.key_ttl.is_some()).and_then(|it| self.store.get(it));
            let is_ending = run.forget || state.is_some_and(|state| self.has_expired(state));
            if let Some(slot) = slot.take_if(|_| is_ending) {
                // Removing a key moves another.
                self.learn_window(rows, &mut window);
                if run.forget {
                    self.release_key(slot);
                }
                self.forget(slot);
            }
            if run.forget {
                self.output.counts.accepted += 1;
            } else if let Some(slot) = slot.or_else(|| self.admit(rows, run)) {
                window.runs.push(run);
                window.slots.push(slot);
            }
        }
        self.learn_window(rows, &mut window);
    }

    /// Adds the new key of a `run`, or else rejects its rows.
    fn admit<'a>(&mut self, rows: &Rows<'a>, run: &Run<'a>) -> Option<Slot> {
        if let Some(Err(message)) = self.key_limit.as_ref().map(|limit| limit.admit()) {
            let refuse = |row| Reject::of(row, (Reason::KeyLimit, message.clone()));
            self.output.rejects.extend(rows.of(run).map(refuse));
            return None;
        }
        let mut state = KeyState { series: Series::new(&self.config), log: None };
        state.series.bind_alerts(&self.config, run.key);
        Some(self.store.insert(run.shard, run.key.to_owned(), state))
    }

    /// Learns the runs of a `window`, and empties it.
    fn learn_window<'a>(&mut self, rows: &Rows<'a>, window: &mut Window<'a>) {
        let Fleet { config, store, output, clock, .. } = self;
        let mut states = store.change_all(&window.slots);
        let (mut states, mut runs) = (&mut states[..], &window.runs[..]);
        let width = if gains_together(config) { TOGETHER } else { 1 };
        (0..width + LEAD).for_each(|key| look_ahead(rows, (states, runs), key));
        while !runs.is_empty() {
            let (own_states, own_runs);
            (own_states, states) = states.split_at_mut(width.min(runs.len()));
            (own_runs, runs) = runs.split_at(own_states.len());
            own_states.iter_mut().for_each(|state| state.series.seen_at = *clock);
            let mut later = (LEAD..LEAD + width).map(|key| look_ahead(rows, (states, runs), key));
            // A held observation has been counted in the fleet's output, and may yet be refused.
            let holds = own_states.iter().any(|state| !state.series.timeline.reorder.is_empty());
            let own = own_states.iter_mut().zip(own_runs);
            if own_runs.len() >= FEWEST && !holds {
                let keys =
                    own.map(|(it, run)| (&mut it.series, (run.key, run.shard), rows.of(run)));
                window.lanes.observe((config, output), keys, || _ = later.next());
            } else {
                for (state, run) in own {
                    later.next();
                    learn_alone(state, (config, output), rows, run);
                }
            }
            later.for_each(drop);
        }
        window.runs.clear();
        window.slots.clear();
    }
}

/// Whether keys are faster side by side. They need a model that has stages, and steps that come one
/// for each row.
fn gains_together<M: Model>(config: &FleetConfig<M>) -> bool {
    let has_stages = config.models.iter().any(M::has_stages);
    has_stages && config.corrections == 0 && config.steps_at_once()
}

fn learn_alone<'a, M: Model>(
    KeyState { series, log }: &mut KeyState<M>,
    (config, output): (&FleetConfig<M>, &mut Output),
    rows: &Rows<'a>,
    run: &Run<'a>,
) {
    output.forecasts.start_key(run.key, run.shard);
    if config.corrections == 0 {
        for row in rows.of(run) {
            series.observe(config, row, output);
        }
        return;
    }
    let log = log.get_or_insert_with(|| Box::new(CorrectionLog::new(series)));
    output.forecasts.set_revision(log.revision());
    for row in rows.of(run) {
        log.observe(series, config, row, output);
    }
}

/// How many keys behind its own fields the deepest level of a key is fetched.
const LEAD: usize = DEPTHS + 1;

/// Fetches the fields of the `key` at this index, and one more level of each of those before it.
#[inline(never)]
fn look_ahead<'a, M: Model>(
    rows: &Rows<'a>,
    (states, runs): (&[&mut KeyState<M>], &[&Run<'a>]),
    key: usize,
) {
    for level in 0..=LEAD.min(key) {
        let Some((state, run)) = states.get(key - level).zip(runs.get(key - level)) else {
            continue;
        };
        match level.checked_sub(1) {
            Some(depth) => state.series.prefetch(depth),
            None => prefetch(&**state),
        }
        if let Some(depth) = (level + 1).checked_sub(LEAD) {
            rows.prefetch(run, depth);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;
    use std::time::Duration;

    use foreflow_models::ModelSpec;

    use super::*;
    use crate::record::shard::hash_key;
    use crate::{Layout, Observations};

    /// Rows are sorted by half of the hash, so these keys' rows stay mixed, in a run each.
    #[test]
    fn new_keys_that_share_half_a_hash_keep_their_rows_and_do_not_expire() {
        let mut seen = HashMap::new();
        let twins = |key: String| Some([seen.insert(hash_key(&key) >> 32, key.clone())?, key]);
        let keys = (0..).map(|number| format!("k{number}")).find_map(twins).unwrap();
        let config = FleetConfig::new(Layout::new(&["x"]).unwrap(), &ModelSpec::new("auto"));
        let mut fleet = Fleet::new(config.unwrap()).with_key_ttl(Some(Duration::from_secs(1)));
        fleet.advance_clock(60_000);
        let mut batch = Observations::new();
        (0..10).for_each(|row| batch.push(&keys[row % 2], None, &[row as f64]));

        let (forecasts, _) = fleet.learn(&[batch]);
        let ours = forecasts.iter().map(|record| (record.key, record.tick, record.value));
        let plain = (0..10).map(|row| (&*keys[row % 2], row as u64 / 2 + 1, row as f64));
        assert_eq!(Vec::from_iter(ours), Vec::from_iter(plain));
    }
}
