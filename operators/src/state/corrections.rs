//! One key's latest observations, which can still be corrected.
//!
//! ```text
//! snapshot ─ log: the last N observations, oldest first ─ the key's Series
//! ```
//!
//! The snapshot learns each observation as it leaves the log, so it is always the state to rewind
//! to. That doubles a key's work and memory, and a correction replays at most the log twice.

use std::collections::VecDeque;

use foreflow_models::Model;
use foreflow_models::stored;

use crate::record::reason::Refusal;
use crate::state::series::{Output, Series};
use crate::timeline::check;
use crate::timeline::reorder::Held;
use crate::{FleetConfig, Observation, Origin, Reason, Reject, Time};

/// What a key's observation at one time is to be.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Change<'a> {
    pub(crate) time: Time,
    pub(crate) origin: Origin,
    /// `None` withdraws it.
    pub(crate) values: Option<&'a [f64]>,
}

/// The past of a [`Series`].
#[derive(Clone, Debug)]
pub(crate) struct CorrectionLog<M> {
    snapshot: Series<M>,
    log: VecDeque<Held>,
    /// The time of the latest observation that the snapshot has taken.
    settled: Option<Time>,
    /// The greatest time that has been taken, even if it was then withdrawn.
    latest: Option<Time>,
    /// Whether the series has learned its held observations since then.
    released: bool,
    /// The number of corrections so far.
    revision: u64,
}

stored! {
    CorrectionLog<M: Model>, version 1 {
        snapshot: Series<M>, log: VecDeque<Held>, settled: Option<Time>, latest: Option<Time>,
        released: bool, revision: u64,
    }
}

impl Change<'_> {
    fn of<'a>(&'a self, key: &'a str) -> Observation<'a> {
        Observation::new(key, Some(self.time), self.values.unwrap_or_default(), self.origin)
    }
}

impl<M: Model> CorrectionLog<M> {
    /// A history that starts with `series` as it is.
    pub(crate) fn new(series: &Series<M>) -> CorrectionLog<M> {
        CorrectionLog {
            snapshot: series.clone_without_alerts(),
            log: VecDeque::new(),
            settled: series.timeline.latest(),
            latest: series.timeline.latest(),
            released: false,
            revision: 0,
        }
    }

    /// Takes up the columns of `config`, and returns the snapshot, which must be adapted too.
    pub(crate) fn adapt(&mut self, config: &FleetConfig<M>) -> &mut Series<M> {
        let columns = config.layout.columns().len();
        self.log.iter_mut().for_each(|held| held.values.resize(columns, f64::NAN));
        &mut self.snapshot
    }

    pub(crate) fn revision(&self) -> u64 {
        self.revision
    }

    /// Notes a [`Series::release`], which a replay must end with too.
    pub(crate) fn note_release(&mut self) {
        self.released = true;
    }

    /// Makes `changes`, which are oldest first, to `series`. The records that no longer stand go
    /// to `stale`; the new records, and the rejects, go to `output`. Both must have begun the key.
    ///
    /// The last `config.corrections` observations before the call can be changed. A withdrawal
    /// does not bring an earlier one back within reach.
    pub(crate) fn apply(
        &mut self,
        series: &mut Series<M>,
        config: &FleetConfig<M>,
        (key, changes): (&str, &[Change<'_>]),
        stale: &mut Output,
        output: &mut Output,
    ) {
        let past = changes.iter().take_while(|change| self.is_past(config, change.time)).count();
        if past > 0 {
            self.rewind(series, config, (key, &changes[..past]), stale, output);
        }
        for change in &changes[past..] {
            let rejects = output.rejects.len();
            match change.values {
                Some(_) => series.observe(config, change.of(key), output),
                None => output.rejects.push(Reject::of(change.of(key), absent(change.time))),
            }
            if let Some(values) = change.values.filter(|_| output.rejects.len() == rejects) {
                let Change { time, origin, .. } = *change;
                self.log.push_back(Held { time, origin, values: values.to_vec() });
                (self.latest, self.released) = (Some(time), false);
            }
        }
        let made = output.forecasts.len();
        while self.log.len() > config.corrections
            && let Some(held) = self.log.pop_front()
        {
            replay(&mut self.snapshot, config, key, [&held], output);
            self.settled = Some(held.time);
        }
        output.forecasts.truncate(made);
    }

    /// Takes in one record of a pipeline, where one with no values is a withdrawal. A stale record
    /// that no new one replaces is given out again as withdrawn.
    pub(crate) fn observe(
        &mut self,
        series: &mut Series<M>,
        config: &FleetConfig<M>,
        observation: Observation<'_>,
        output: &mut Output,
    ) {
        let Observation { key, values, origin, .. } = observation;
        let first = observation.time.unwrap_or(Time::Number(series.timeline.count as f64));
        let second = observation.second_time().filter(|second| {
            !values.is_empty() && self.is_past(config, first) && !self.is_past(config, *second)
        });
        let time = second.unwrap_or(first);
        let change = Change { time, origin, values: Some(values).filter(|v| !v.is_empty()) };
        if change.values.is_some() && self.is_settled(time) {
            // A few such records may show that the whole log came from a wrong clock.
            let rejects = output.rejects.len();
            series.observe(config, change.of(key), output);
            match output.rejects.get_mut(rejects).filter(|reject| reject.time == Some(time)) {
                Some(late) if late.reason == Reason::Late => late.message = beyond(config, time).1,
                Some(_) => {}
                None => {
                    *self = CorrectionLog { revision: self.revision, ..CorrectionLog::new(series) }
                }
            }
            return;
        }
        let (made, mut stale) = (output.forecasts.len(), Output::default());
        self.apply(series, config, (key, &[change]), &mut stale, output);
        output.forecasts.withdraw_unless_replaced(&stale.forecasts, made);
    }

    /// The observation at `time`, if it can still be changed.
    pub(crate) fn logged(&self, time: Time) -> Option<&Held> {
        self.log.get(self.place(time)).filter(|held| held.time == time)
    }

    fn place(&self, time: Time) -> usize {
        self.log.partition_point(|held| time.since(held.time) > Some(0.0))
    }

    /// Whether it is too late for a change at `time`.
    pub(crate) fn is_settled(&self, time: Time) -> bool {
        self.settled.and_then(|settled| time.since(settled)).is_some_and(|gap| gap <= 0.0)
    }

    /// Whether a change at `time` bears on records that are out.
    fn is_past(&self, config: &FleetConfig<M>, time: Time) -> bool {
        let Some(latest) = self.latest else { return false };
        let released = config.resampling.as_ref().filter(|_| self.released);
        time.since(latest).is_some_and(|gap| {
            gap <= 0.0 || released.is_some_and(|rules| rules.step_of(time) == rules.step_of(latest))
        })
    }

    fn rewind(
        &mut self,
        series: &mut Series<M>,
        config: &FleetConfig<M>,
        (key, changes): (&str, &[Change<'_>]),
        stale: &mut Output,
        output: &mut Output,
    ) {
        let (old, mut first) = (self.log.clone(), None);
        for change in changes {
            match self.amend(config, change) {
                Ok(place) => {
                    first = first.or(Some(place));
                    output.counts.accepted += 1;
                }
                Err(refusal) => output.rejects.push(Reject::of(change.of(key), refusal)),
            }
        }
        let Some(first) = first else { return };
        self.revision += 1;
        output.forecasts.set_revision(self.revision);

        let (mut rewound, made) = (self.snapshot.clone(), output.forecasts.len());
        replay(&mut rewound, config, key, old.range(..first), output);
        output.forecasts.truncate(made);
        rewound.seen_at = series.seen_at;
        // An alert that is out stays so. The next new observation is judged on the corrected past.
        let alerts = std::mem::replace(series, rewound.clone()).alerts;
        for (series, log, output) in
            [(&mut rewound, &old, stale), (&mut *series, &self.log, output)]
        {
            replay(series, config, key, log.range(first..), output);
            if self.released {
                series.release(config, key, output);
            }
        }
        series.alerts = alerts;
    }

    /// Makes a change to the log, and returns its place there.
    fn amend(&mut self, config: &FleetConfig<M>, change: &Change<'_>) -> Result<usize, Refusal> {
        let Change { time, origin, values } = *change;
        values.map_or(Ok(()), |values| check(config, time, values))?;
        if self.is_settled(time) {
            return Err(beyond(config, time));
        }
        let place = self.place(time);
        let same = |(old, new): (&f64, &f64)| old == new || old.is_nan() && new.is_nan();
        match (self.log.get_mut(place).filter(|held| held.time == time), values) {
            (None, None) => return Err(absent(time)),
            (Some(_), None) => drop(self.log.remove(place)),
            (Some(held), Some(values)) if held.values.iter().zip(values).all(same) => {
                let cause = format!("this key already has these values at the time {time}");
                return Err((Reason::Late, format!("{cause}; send each record once")));
            }
            (Some(held), Some(values)) => *held = Held { time, origin, values: values.to_vec() },
            (None, Some(values)) => {
                self.log.insert(place, Held { time, origin, values: values.to_vec() });
                self.latest =
                    self.latest.filter(|latest| time.since(*latest) < Some(0.0)).or(Some(time));
            }
        }
        Ok(place)
    }
}

/// Has `series` learn observations that have been counted already.
fn replay<'a, M: Model>(
    series: &mut Series<M>,
    config: &FleetConfig<M>,
    key: &str,
    log: impl IntoIterator<Item = &'a Held>,
    output: &mut Output,
) {
    let counts = output.counts;
    for Held { time, origin, values } in log {
        series.observe(config, Observation::new(key, Some(*time), values, *origin), output);
    }
    output.counts = counts;
}

pub(crate) fn beyond<M>(config: &FleetConfig<M>, time: Time) -> Refusal {
    let cause = format!(
        "the time {time} lies before this key's last {} observations, and only those can be corrected",
        config.corrections
    );
    (Reason::Late, format!("{cause}; send it sooner, or allow corrections to more of them"))
}

fn absent(time: Time) -> Refusal {
    let cause = format!("this key has no observation at the time {time} to withdraw");
    (Reason::Time, format!("{cause}; give the time of one that it has"))
}
