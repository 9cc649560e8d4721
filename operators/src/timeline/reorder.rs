//! Holds one key's observations for a while, so that they leave in order of time.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::record::reason::Refusal;
use crate::{Origin, Reason, Time};

/// The most observations that one key holds. Past it, the oldest leaves early.
const MAX_HELD: usize = 100_000;

/// An observation that is not part of a batch.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Held {
    pub(crate) time: Time,
    pub(crate) origin: Origin,
    pub(crate) values: Vec<f64>,
}

/// The held observations, oldest first.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Reorder(VecDeque<Held>);

impl Reorder {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Takes `new` in. It is joined to one of the same time, if they have no column in common.
    /// Otherwise it follows that one, if times `may_repeat`.
    pub(crate) fn hold(&mut self, new: Held, may_repeat: bool) -> Result<(), Refusal> {
        self.0.front().map(|held| new.time.after(held.time)).transpose()?;
        let place = self.0.partition_point(|held| new.time.since(held.time) >= Some(0.0));
        let before = place.checked_sub(1).and_then(|before| self.0.get_mut(before));
        let Some(same) = before.filter(|held| held.time == new.time) else {
            self.0.insert(place, new);
            return Ok(());
        };
        if same.values.iter().zip(&new.values).any(|(old, new)| !old.is_nan() && !new.is_nan()) {
            if !may_repeat {
                let cause = format!("this key already has the time {}", new.time);
                return Err((Reason::Late, format!("{cause}; send each record once")));
            }
            self.0.insert(place, new);
            return Ok(());
        }
        same.values
            .iter_mut()
            .zip(new.values)
            .filter(|(old, _)| old.is_nan())
            .for_each(|(old, new)| *old = new);
        Ok(())
    }

    /// The oldest, if it is `lateness` or more before the time that has just `arrived`. Going by
    /// that time, and not by the greatest, keeps one wrong clock from making all the rest late.
    pub(crate) fn pop_due(&mut self, arrived: Time, lateness: f64) -> Option<Held> {
        let full = self.0.len() > MAX_HELD;
        self.0
            .pop_front_if(|held| full || arrived.since(held.time).is_none_or(|age| age >= lateness))
    }

    pub(crate) fn pop(&mut self) -> Option<Held> {
        self.0.pop_front()
    }

    /// Gives columns that have been added their missing values.
    pub(crate) fn widen(&mut self, columns: usize) {
        self.0.iter_mut().for_each(|held| held.values.resize(columns, f64::NAN));
    }
}
