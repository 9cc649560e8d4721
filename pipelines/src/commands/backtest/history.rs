//! A whole input in memory, by key.

use std::collections::BTreeMap;
use std::ops::Range;

use foreflow_operators::{Layout, Observation, Observations, Origin, Time};

/// The rows of one key, in the order in which they were read.
#[derive(Default)]
pub(super) struct History {
    /// Each row's origin, its time and fold, and whether it is a tombstone.
    rows: Vec<(Origin, Option<Time>, u16, bool)>,
    /// One for each column of each row.
    values: Vec<f64>,
}

/// Appends `row`, which has this many `columns`, to its key's history.
pub(super) fn append(
    histories: &mut BTreeMap<String, History>,
    row: Observation<'_>,
    columns: usize,
) {
    let history = match histories.get_mut(row.key) {
        Some(history) => history,
        None => histories.entry(row.key.to_owned()).or_default(),
    };
    history.rows.push((row.origin, row.time, row.fold, row.forget));
    history.values.extend_from_slice(row.values);
    history.values.resize(history.rows.len() * columns, f64::NAN);
}

impl History {
    pub(super) fn len(&self) -> usize {
        self.rows.len()
    }

    /// The row after the first tombstone among these `rows`, or else their end.
    pub(super) fn end_of_life(&self, rows: Range<usize>) -> usize {
        let tombstone = self.rows[rows.clone()].iter().position(|row| row.3);
        tombstone.map_or(rows.end, |place| rows.start + place + 1)
    }

    /// Whether the key starts afresh at this `row`.
    pub(super) fn starts_life(&self, row: usize) -> bool {
        row == 0 || self.rows[row - 1].3
    }

    /// The known inputs in these `rows`, and nothing else, as a batch that gives them ahead.
    pub(super) fn known(&self, key: &str, rows: Range<usize>, layout: &Layout) -> Observations {
        let (known, columns) = (Vec::from_iter(layout.known()), layout.columns());
        let is_known = Vec::from_iter(columns.iter().map(|name| known.contains(&name.as_str())));
        let (mut batch, mut kept) = (Observations::new(), Vec::new());
        let values = self.values.chunks(columns.len()).skip(rows.start);
        for (&(_, time, fold, _), values) in self.rows[rows].iter().zip(values) {
            let keep = |(value, is_known): (&f64, &bool)| if *is_known { *value } else { f64::NAN };
            kept.clear();
            kept.extend(values.iter().zip(&is_known).map(keep));
            if kept.iter().any(|value| !value.is_nan()) {
                batch.push(key, time, &kept);
                batch.set_fold(fold);
            }
        }
        batch
    }

    /// These `rows`, as the batches that a fleet learns from.
    pub(super) fn batches(&self, key: &str, rows: Range<usize>) -> Vec<Observations> {
        let mut values = self.values.chunks(self.values.len() / self.rows.len()).skip(rows.start);
        let runs = self.rows[rows].chunk_by(|a, b| a.0.source == b.0.source);
        let batches = runs.map(|run| {
            let mut batch = Observations::from_source(run[0].0.source);
            for (&(origin, time, fold, forget), values) in run.iter().zip(&mut values) {
                batch.seek(origin.position);
                if forget {
                    batch.forget(key)
                } else {
                    batch.push(key, time, values)
                }
                batch.set_fold(fold);
            }
            batch
        });
        batches.collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_known_inputs_are_looked_up_and_not_past_a_tombstone() {
        let layout = Layout::with_inputs(&["y"], &["u"]).unwrap().with_known(&["x"]).unwrap();
        let (mut batch, mut histories) = (Observations::new(), BTreeMap::new());
        batch.push("k", Some(Time::Number(1.0)), &[1.0, 2.0, f64::NAN]);
        batch.push("k", Some(Time::Number(2.0)), &[3.0, 4.0, 5.0]);
        batch.forget("k");
        batch.push("k", Some(Time::Number(3.0)), &[6.0, 7.0, 8.0]);
        batch.iter().for_each(|row| append(&mut histories, row, 3));
        let history = &histories["k"];
        let known = history.known("k", 0..history.end_of_life(0..4), &layout);
        let known = Vec::from_iter(known.iter().map(|row| format!("{:?}", (row.time, row.values))));
        assert_eq!(known, ["(Some(Number(2.0)), [NaN, NaN, 5.0])"]);
        assert_eq!([0, 1, 2, 3].map(|row| history.starts_life(row)), [true, false, false, true]);
    }
}
