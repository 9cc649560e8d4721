//! Runs every model over one key's history: forecast, then learn.

use foreflow_operators::{Counts, Fleet, FleetConfig, Record, Reject};
use rayon::prelude::*;

use super::history::History;
use super::score::{Errors, Scale};

/// The most forecast steps that one key holds in memory at a time.
const STEPS_AT_ONCE: usize = 1 << 16;

/// The models to compare, and how.
pub(super) struct Trial {
    pub(super) names: Vec<String>,
    /// One for each name.
    pub(super) configs: Vec<FleetConfig>,
    /// Which of them is `last-value`.
    pub(super) baseline: usize,
    pub(super) horizon: usize,
    /// The number of each series' first values that are not scored.
    pub(super) skip: usize,
    /// The number of rows between two counts of a model's rules.
    pub(super) stride: usize,
}

/// What one model did on one series.
#[derive(Clone)]
pub(super) struct Run {
    /// One for each step.
    pub(super) errors: Vec<Errors>,
    /// The number of rules after each stride.
    pub(super) rules: Vec<usize>,
    pub(super) anomalies: u64,
    /// The number of records so far.
    seen: usize,
}

/// What all the models did on one column of a key.
pub(super) struct Outcome {
    pub(super) column: usize,
    pub(super) values: usize,
    pub(super) scale: Scale,
    /// One for each model.
    pub(super) runs: Vec<Run>,
}

/// The accepted values of one column, each with the number of its step.
#[derive(Clone, Default)]
struct Actuals {
    ticks: Vec<u64>,
    values: Vec<f64>,
}

impl Trial {
    /// Gives `visit` each record that `model` makes, and `pause` the fleet after each stride.
    /// The known inputs of every row are given ahead.
    pub(super) fn play(
        &self,
        model: usize,
        (key, history): (&str, &History),
        mut visit: impl FnMut(Record<'_>),
        mut pause: impl FnMut(&Fleet),
    ) -> (Counts, Vec<Reject>) {
        let config = &self.configs[model];
        let most = (STEPS_AT_ONCE / (self.horizon * config.layout().columns().len())).max(1);
        let mut fleet = Fleet::new(config.clone().with_known_limit(usize::MAX));
        let (mut rejects, mut given_ahead) = (Vec::new(), 0);
        for start in (0..history.len()).step_by(self.stride) {
            let end = history.len().min(start + self.stride);
            let mut first = start;
            while first < end {
                if history.starts_life(first) && config.layout().known().next().is_some() {
                    let (before, life) =
                        (fleet.counts(), history.end_of_life(first..history.len()));
                    for row in (first..life).step_by(most) {
                        // A row that is refused here is reported when its turn comes.
                        fleet.learn(&[history.known(
                            key,
                            row..life.min(row + most),
                            config.layout(),
                        )]);
                    }
                    given_ahead += fleet.counts().missing - before.missing;
                }
                let last = history.end_of_life(first..end.min(first + most));
                let learned = fleet.learn(&history.batches(key, first..last));
                for (forecasts, refused) in
                    [learned].into_iter().chain((last == history.len()).then(|| fleet.flush()))
                {
                    forecasts.iter().for_each(&mut visit);
                    rejects.extend(refused);
                }
                first = last;
            }
            pause(&fleet);
        }
        let mut counts = fleet.counts();
        counts.missing = counts.missing.saturating_sub(given_ahead);
        (counts, rejects)
    }

    /// Scores every model on the same forecasts: those whose step has a value.
    pub(super) fn evaluate(&self, keyed: (&str, &History)) -> (Vec<Outcome>, Counts, Vec<Reject>) {
        let mut actuals = vec![Actuals::default(); self.configs[0].layout().columns().len()];
        let note = |record: Record<'_>| {
            actuals[record.target].ticks.push(record.tick);
            actuals[record.target].values.push(record.value);
        };
        let (counts, rejects) = self.play(self.baseline, keyed, note, |_| {});
        let by_model: Vec<Vec<Run>> = (0..self.configs.len())
            .into_par_iter()
            .map(|model| self.run(model, keyed, &actuals))
            .collect();
        let present = actuals.iter().enumerate().filter(|(_, actuals)| !actuals.values.is_empty());
        let outcomes = present.map(|(column, Actuals { values, .. })| Outcome {
            column,
            values: values.len(),
            scale: Scale::of(values, self.skip.max(1)),
            runs: by_model.iter().map(|runs| runs[column].clone()).collect(),
        });
        (outcomes.collect(), counts, rejects)
    }

    /// One run for each column.
    fn run(&self, model: usize, keyed: (&str, &History), actuals: &[Actuals]) -> Vec<Run> {
        let empty = Run {
            errors: vec![Errors::default(); self.horizon],
            rules: Vec::new(),
            anomalies: 0,
            seen: 0,
        };
        let (mut runs, mut rules) = (vec![empty; actuals.len()], vec![Vec::new(); actuals.len()]);
        let score = |record: Record<'_>| {
            let (run, Actuals { ticks, values }) =
                (&mut runs[record.target], &actuals[record.target]);
            run.seen += 1;
            run.anomalies += u64::from(record.anomaly);
            for (later, tick) in ticks.iter().enumerate().skip(run.seen) {
                let step = tick.wrapping_sub(record.tick).wrapping_sub(1) as usize;
                let Some(forecast) = record.steps.get(step) else { break };
                if later >= self.skip {
                    run.errors[step].add(forecast, record.intervals(step), values[later]);
                }
            }
        };
        let count = |fleet: &Fleet| {
            for (column, counts) in rules
                .iter_mut()
                .enumerate()
                .filter(|(column, _)| !actuals[*column].values.is_empty())
            {
                counts.push(fleet.rule_count(keyed.0, column).unwrap_or(0));
            }
        };
        self.play(model, keyed, score, count);
        runs.into_iter().zip(rules).map(|(run, rules)| Run { rules, ..run }).collect()
    }
}
