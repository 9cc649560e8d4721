//! The closing summary.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use foreflow_operators::{Alert, AlertState, Counts, Reason, Reject, Skill};
use serde::{Deserialize, Serialize};

/// What a command did.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Summary {
    pub(crate) records: u64,
    /// None for a command that makes no forecasts.
    pub(crate) forecasts: Option<u64>,
    /// The alerts that fired, and those that were resolved. None if there is no rule.
    pub(crate) alerts: Option<[u64; 2]>,
    pub(crate) keys: u64,
    pub(crate) counts: Counts,
    /// The keys whose latest observations wait in the checkpoint.
    pub(crate) holding: u64,
    pub(crate) rejects: BTreeMap<Reason, u64>,
    pub(crate) skill: Skill,
    pub(crate) elapsed: Duration,
}

impl Summary {
    pub(crate) fn count_rejects(&mut self, rejects: &[Reject]) {
        for reject in rejects {
            *self.rejects.entry(reject.reason).or_default() += 1;
        }
    }

    pub(crate) fn count_alerts(&mut self, alerts: &[Alert]) {
        for alert in alerts {
            self.alerts.get_or_insert_default()
                [usize::from(alert.state == AlertState::Resolved)] += 1;
        }
    }

    pub(crate) fn add(&mut self, other: &Summary) {
        self.records += other.records;
        self.forecasts = Some(self.forecasts.unwrap_or(0) + other.forecasts.unwrap_or(0));
        if let Some([fired, resolved]) = other.alerts {
            let [all_fired, all_resolved] = self.alerts.get_or_insert_default();
            (*all_fired, *all_resolved) = (*all_fired + fired, *all_resolved + resolved);
        }
        self.keys += other.keys;
        self.counts = self.counts.and(other.counts);
        self.holding += other.holding;
        self.skill = self.skill.and(other.skill);
        for (reason, count) in &other.rejects {
            *self.rejects.entry(*reason).or_default() += count;
        }
    }

    pub(crate) fn rejected(&self) -> u64 {
        self.rejects.values().sum()
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let seconds = self.elapsed.as_secs_f64();
        let rate = grouped((self.records as f64 / seconds.max(1e-9)) as u64);
        write!(formatter, "{} of {}", counted(self.records, "record"), counted(self.keys, "key"))?;
        write!(formatter, " in {seconds:.2} s ({rate} a second): ")?;
        write!(
            formatter,
            "{} accepted, {} missing, ",
            grouped(self.counts.accepted),
            grouped(self.counts.missing)
        )?;
        write!(formatter, "{} rejected", grouped(self.rejected()))?;
        if !self.rejects.is_empty() {
            let reasons = self
                .rejects
                .iter()
                .map(|(reason, count)| format!("{} {}", reason.name(), grouped(*count)));
            write!(formatter, " ({})", Vec::from_iter(reasons).join(", "))?;
        }
        if let Some(forecasts) = self.forecasts {
            write!(formatter, "; {}", counted(forecasts, "forecast"))?;
        }
        if let Some([fired, resolved]) = self.alerts {
            write!(
                formatter,
                "; {} fired, {} resolved",
                counted(fired, "alert"),
                grouped(resolved)
            )?;
        }
        if self.holding > 0 {
            write!(
                formatter,
                "\nthe latest records of {} wait in the checkpoint; --flush would release them",
                counted(self.holding, "key")
            )?;
        }
        match self.skill.ratio() {
            Some(ratio) => write!(
                formatter,
                "\none-step error against the last-value baseline: {ratio:.3} (under 1 is better)"
            ),
            None => Ok(()),
        }
    }
}

/// `1,234 keys`, or `1 key`.
pub(crate) fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(count), if count == 1 { "" } else { "s" })
}

pub(crate) fn grouped(count: u64) -> String {
    if count < 1000 {
        count.to_string()
    } else {
        format!("{},{:03}", grouped(count / 1000), count % 1000)
    }
}
