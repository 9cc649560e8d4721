//! One key's share of a collection of readings.
//!
//! A collection may hold any number of readings at one time, even a negative number, where a
//! series has one or none. The history's log stands for the times with just one copy of one
//! reading. The others are counted here, so that what is learned depends only on the collection
//! as it stands, and not on the order in which it came about.

use std::collections::BTreeMap;

use foreflow_models::{Model, stored};

use crate::record::rank::{rank, rank_time, unrank};
use crate::record::reason::Refusal;
use crate::state::corrections::{Change, CorrectionLog, beyond};
use crate::state::series::{Output, Series};
use crate::timeline::check;
use crate::{FleetConfig, Observation, Reason, Reject, Time};

/// The number of copies of each list of values at one time. The lists are of ranks.
type Copies = BTreeMap<Vec<i64>, isize>;

/// A reading, and the change in the number of its copies.
type Entry<'a> = (Observation<'a>, isize);

pub(super) struct Multiset<M> {
    series: Series<M>,
    history: CorrectionLog<M>,
    /// The times that the log cannot stand for, by rank.
    irregular: BTreeMap<[i64; 2], (Time, Copies)>,
}

stored! {
    Multiset<M: Model>, version 1 {
        series: Series<M>, history: CorrectionLog<M>, irregular: BTreeMap<[i64; 2], (Time, Copies)>,
    }
}

impl<M: Model> Multiset<M> {
    pub(super) fn new(config: &FleetConfig<M>) -> Multiset<M> {
        let series = Series::new(config);
        Multiset { history: CorrectionLog::new(&series), series, irregular: BTreeMap::new() }
    }

    /// As [`Series::adapt`].
    pub(super) fn adapt(&mut self, config: &FleetConfig<M>) {
        self.series.adapt(config);
        self.history.adapt(config).adapt(config);
    }

    /// Follows `entries`, which are in order of time. The records that no longer stand go to
    /// `stale`; the new ones, and the rejects, go to `output`.
    pub(super) fn apply(
        &mut self,
        config: &FleetConfig<M>,
        entries: &[Entry<'_>],
        stale: &mut Output,
        output: &mut Output,
    ) {
        let (mut changed, mut admitted) = (Vec::new(), Vec::new());
        // The first time that a key is given decides whether its times are dates or numbers.
        let inserted = || entries.iter().filter(|(_, by)| *by > 0).find_map(|(it, _)| it.time);
        let kind = self.series.timeline.latest().or_else(inserted);
        for same_time in entries.chunk_by(|a, b| a.0.time == b.0.time) {
            admitted.clear();
            for &(reading, by) in same_time {
                match self.admit(config, reading, kind) {
                    Ok(()) => admitted.push((reading, by)),
                    Err((reason, message)) => {
                        let verb = if by < 0 { "this retraction changes nothing: " } else { "" };
                        let refusal = (reason, format!("{verb}{message}"));
                        output.rejects.push(Reject::of(reading, refusal));
                    }
                }
            }
            if let [(Observation { time: Some(time), .. }, _), ..] = admitted[..] {
                let origin =
                    admitted.iter().find(|(_, by)| *by > 0).unwrap_or(&admitted[0]).0.origin;
                let values = self.count(time, &admitted, &mut output.rejects);
                changed.extend(values.map(|values| (time, origin, values)));
            }
        }
        let changes = changed.iter().map(|(time, origin, values)| Change {
            time: *time,
            origin: *origin,
            values: values.as_deref(),
        });
        self.history.apply(&mut self.series, config, ("", &Vec::from_iter(changes)), stale, output);
        self.irregular.retain(|_, (time, _)| !self.history.is_settled(*time));
    }

    fn admit(
        &self,
        config: &FleetConfig<M>,
        reading: Observation<'_>,
        kind: Option<Time>,
    ) -> Result<(), Refusal> {
        let untimed = "this reading has no time, and a collection has no order; give it one";
        let time = reading.time.ok_or_else(|| (Reason::Time, untimed.to_owned()))?;
        check(config, time, reading.values)?;
        kind.map(|kind| time.after(kind)).transpose()?;
        if self.history.is_settled(time) { Err(beyond(config, time)) } else { Ok(()) }
    }

    /// Counts the `entries` at `time`. If that changes what is to be learned there, this returns
    /// the values, or none.
    fn count(
        &mut self,
        time: Time,
        entries: &[Entry<'_>],
        rejects: &mut Vec<Reject>,
    ) -> Option<Option<Vec<f64>>> {
        let ranks = |values: &[f64]| Vec::from_iter(values.iter().map(|value| rank(*value)));
        let before = self.history.logged(time).map(|held| ranks(&held.values));
        let mut copies = match self.irregular.remove(&rank_time(Some(time))) {
            Some((_, copies)) => copies,
            None => before.iter().map(|values| (values.clone(), 1)).collect(),
        };
        for (reading, by) in entries {
            let count = copies.entry(ranks(reading.values)).or_default();
            *count = count.saturating_add(*by);
        }

        let present = Vec::from_iter(copies.iter().filter(|(_, count)| **count > 0));
        for &(reading, by) in entries {
            let count = copies[&ranks(reading.values)];
            if by < 0 && count < 0 {
                let cause = format!("this key has no such reading at the time {time} to retract");
                let message = format!("{cause}; insert it, to cancel the retraction");
                rejects.push(Reject::of(reading, (Reason::Value, message)));
            } else if by > 0 && count > 0 && present.len() > 1 {
                let cause = format!("this key has {} readings at the time {time}", present.len());
                let message = format!("{cause}, and learns none of them; retract all but one");
                rejects.push(Reject::of(reading, (Reason::Value, message)));
            }
        }
        let after = if let [(values, _)] = present[..] { Some(values.clone()) } else { None };

        copies.retain(|_, count| *count != 0);
        if copies.len() > 1 || copies.values().any(|count| *count != 1) {
            self.irregular.insert(rank_time(Some(time)), (time, copies));
        }
        (after != before).then(|| after.map(|ranks| ranks.into_iter().map(unrank).collect()))
    }
}
