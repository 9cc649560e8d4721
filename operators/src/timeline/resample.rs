//! Gathers one key's readings into steps.

use foreflow_models::stored;
use serde::{Deserialize, Serialize};

use crate::config::resampling::Resampling;
use crate::record::reason::Refusal;
use crate::timeline::counter::Counter;
use crate::timeline::frozen::Resampler1;
use crate::timeline::jump::{JUMP_STEPS, WITNESSES};
use crate::timeline::reorder::Held;
use crate::{Aggregate, Origin, Reason, Time};

/// The late readings in a row that show an input being read again.
const REPLAY: u8 = 2;

/// What a resampler gives out.
pub(crate) enum Closed {
    Step(Held),
    /// A step that has proved to come from a wrong clock.
    Disproved(Held),
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Resampler {
    /// The time and origin of the latest reading.
    latest: Option<(Time, Origin)>,
    /// Whether its step has yet to be given out.
    open: bool,
    columns: Vec<Column>,
    /// The latest leap: the last step that is out before it, filled ones too, and the step after.
    jump: (i64, i64),
    /// The refused times, in a row, that rise within that leap.
    witnesses: Vec<Time>,
    /// One for each column, if any is a counter.
    counters: Vec<Counter>,
    /// The number of late readings since one was taken.
    late: u8,
    /// Whether a column has had two readings at one time.
    has_repeats: bool,
}

stored! {
    Resampler, version 2 {
        latest: Option<(Time, Origin)>, open: bool, columns: Vec<Column>, jump: (i64, i64),
        witnesses: Vec<Time>, counters: Vec<Counter>, late: u8, has_repeats: bool,
    } steps { 1 => from_1 }
}

fn from_1(Resampler1 { latest, open, columns, jump, witnesses }: Resampler1<Column>) -> Resampler {
    Resampler { latest, open, columns, jump, witnesses, ..Resampler::default() }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Column {
    /// The latest reading.
    last: Option<(Time, f64)>,
    /// The sum and number of the open step's readings, or increases.
    total: f64,
    count: u64,
}

impl Resampler {
    pub(crate) fn is_open(&self) -> bool {
        self.open
    }

    pub(crate) fn latest(&self) -> Option<Time> {
        self.latest.map(|(time, _)| time)
    }

    /// Whether a reading at a time that its column already has is a new one, as a second trade is.
    /// It is not just after late readings, which may be an input that is sent again. If its local
    /// time `comes_twice`, it is more likely the second, unless times are known to repeat.
    pub(crate) fn takes_repeats(&self, comes_twice: bool) -> bool {
        self.late < REPLAY && (self.has_repeats || !comes_twice)
    }

    /// Notes that a reading has been taken, and is held for order.
    pub(crate) fn note_held(&mut self) {
        self.late = 0;
    }

    /// Adds a reading, and gives `out` the steps that it ends. Each column's times must rise, or
    /// stay if they `may_repeat`.
    /// Returns whether the reading has proved a clock error, and so caused a [`Resampler::restart`].
    pub(crate) fn add(
        &mut self,
        rules: &Resampling,
        (time, origin): (Time, Origin),
        (values, may_repeat): (&[f64], bool),
        out: &mut Vec<Closed>,
    ) -> Result<bool, Refusal> {
        let (step, mut restarted) = (rules.step_of(time), false);
        if let Some(latest) = self.latest() {
            time.after(latest)?;
            let current = rules.step_of(latest);
            let gaps = self.columns.iter().zip(values).filter(|(_, value)| !value.is_nan());
            let gap = gaps.filter_map(|(column, _)| time.since(column.last?.0)).fold(1.0, f64::min);
            let is_behind = gap < 0.0 || gap == 0.0 && !may_repeat;
            self.has_repeats |= gap == 0.0 && may_repeat && self.open;
            if step < current || step == current && (!self.open || is_behind) {
                self.late = self.late.saturating_add(1);
                self.go_back(rules, time, latest)?;
                self.restart(rules, out);
                restarted = true;
            } else if step > current {
                self.close(rules, out);
                let empty = (current + 1..step)
                    .take(rules.fill as usize)
                    .filter_map(|step| self.sum_up(rules, step));
                out.extend(Vec::from_iter(empty).into_iter().map(Closed::Step));
            }
        }
        let before = self.latest().map_or(i64::MIN, |latest| rules.step_of(latest));
        if step.saturating_sub(before) as f64 > JUMP_STEPS {
            self.jump = (before.saturating_add(rules.fill.into()), step);
        }
        self.witnesses.clear();
        self.late = 0;
        self.columns.resize(values.len(), Column::default());
        for (place, (column, &value)) in self.columns.iter_mut().zip(values).enumerate() {
            if value.is_nan() {
                continue;
            }
            let amount = match (rules.aggregates[place], column.last.replace((time, value))) {
                (Aggregate::Increase, None) => continue,
                (Aggregate::Increase, Some(last)) => {
                    self.counters.resize(values.len(), Counter::default());
                    self.counters[place].increase(last, (time, value)).max(-column.total)
                }
                _ => value,
            };
            (column.total, column.count) =
                ((column.total + amount).clamp(f64::MIN, f64::MAX), column.count + 1);
        }
        if self.latest().is_none_or(|latest| time.since(latest) > Some(0.0)) {
            self.latest = Some((time, origin));
        }
        self.open = true;
        Ok(restarted)
    }

    /// Refuses a time that is late, unless it proves the last leap a clock error.
    fn go_back(&mut self, rules: &Resampling, time: Time, latest: Time) -> Result<(), Refusal> {
        let (step, (from, to)) = (rules.step_of(time), self.jump);
        let within = step > from && to.saturating_sub(step) as f64 > JUMP_STEPS;
        if !within || self.witnesses.last().is_some_and(|last| time.since(*last) < Some(0.0)) {
            self.witnesses.clear();
        }
        self.witnesses.extend(within.then_some(time));
        if self.witnesses.len() < WITNESSES {
            let cause = format!(
                "the time {time} is not after this key's latest, {latest}, or its step is already out"
            );
            return Err((
                Reason::Late,
                format!("{cause}; send each record once, or wait longer for it with --lateness"),
            ));
        }
        Ok(())
    }

    /// Starts afresh after a clock error, and gives `out` the open step as disproved.
    pub(crate) fn restart(&mut self, rules: &Resampling, out: &mut Vec<Closed>) {
        if let Some(latest) = self.latest().filter(|_| self.open) {
            out.extend(self.sum_up(rules, rules.step_of(latest)).map(Closed::Disproved));
        }
        *self = Resampler::default();
    }

    /// Ends the open step, if there is one.
    pub(crate) fn close(&mut self, rules: &Resampling, out: &mut Vec<Closed>) {
        if let (Some(latest), true) = (self.latest(), std::mem::take(&mut self.open)) {
            out.extend(self.sum_up(rules, rules.step_of(latest)).map(Closed::Step));
        }
    }

    /// The values of `step`, unless it has none. Each column then starts again.
    fn sum_up(&mut self, rules: &Resampling, step: i64) -> Option<Held> {
        let (latest, origin) = self.latest?;
        self.columns.resize(rules.aggregates.len(), Column::default());
        let values =
            Vec::from_iter(self.columns.iter_mut().zip(&rules.aggregates).enumerate().map(
                |(place, (column, aggregate))| {
                    let (total, count) =
                        (std::mem::take(&mut column.total), std::mem::take(&mut column.count));
                    let Some((time, last)) = column.last else { return f64::NAN };
                    let fills = (1..=i64::from(rules.fill))
                        .contains(&step.saturating_sub(rules.step_of(time)))
                        && !rules.unfilled.contains(&place);
                    match aggregate {
                        _ if count == 0 && !fills => f64::NAN,
                        Aggregate::Mean if count > 0 => total / count as f64,
                        Aggregate::Mean | Aggregate::Last => last,
                        Aggregate::Sum | Aggregate::Increase => total,
                    }
                },
            ));
        values.iter().any(|value| !value.is_nan()).then(|| Held {
            time: rules.start_of(step, latest),
            origin,
            values,
        })
    }
}
