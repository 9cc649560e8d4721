//! Sums the outcomes up by step, by distance, by target and by key. [`Results`] is also the JSON output.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use foreflow_models::statistics::{Friedman, Wilcoxon, cohens_d, friedman, wilcoxon};
use serde::Serialize;

use super::BASELINES;
use super::score::{Errors, Mean, Scores, Tally};
use super::trial::{Outcome, Trial};

#[derive(Serialize)]
pub(super) struct Results {
    pub(super) input: String,
    pub(super) horizon: usize,
    pub(super) level: f64,
    pub(super) levels: Vec<f64>,
    pub(super) skip: usize,
    pub(super) models: Vec<String>,
    /// Over every series.
    pub(super) overall: Section,
    pub(super) by_target: Vec<Section>,
    pub(super) by_key: Vec<SeriesScores>,
    /// For each model, the mean number of rules after each stride.
    #[serde(skip)]
    pub(super) rules: Vec<Vec<f64>>,
}

/// The scores over some series. Each list of scores has one for each model, in order.
#[derive(Serialize)]
pub(super) struct Section {
    pub(super) target: Option<String>,
    pub(super) series: usize,
    pub(super) scores: Vec<Scores>,
    pub(super) by_step: Vec<StepScores>,
    pub(super) by_distance: Vec<DistanceScores>,
    pub(super) friedman: Option<Friedman>,
    pub(super) pairs: Vec<Pair>,
}

#[derive(Serialize)]
pub(super) struct StepScores {
    pub(super) step: usize,
    pub(super) scores: Vec<Scores>,
}

/// The scores over a range of steps.
#[derive(Serialize)]
pub(super) struct DistanceScores {
    pub(super) first_step: usize,
    pub(super) last_step: usize,
    pub(super) scores: Vec<Scores>,
}

/// The steps 1, 2 to 3, 4 to 7 and so on, as far as the `horizon`.
fn distances(horizon: usize) -> impl Iterator<Item = RangeInclusive<usize>> {
    (0..=horizon.ilog2()).map(move |power| 1 << power..=horizon.min((2 << power) - 1))
}

/// Two models' MASE, compared across the series.
#[derive(Serialize)]
pub(super) struct Pair {
    pub(super) model: String,
    pub(super) against: String,
    /// The number of series on which `model` is the better.
    pub(super) wins: usize,
    pub(super) series: usize,
    pub(super) wilcoxon: Option<Wilcoxon>,
    pub(super) cohens_d: Option<f64>,
}

/// One target of one key, over all steps.
#[derive(Serialize)]
pub(super) struct SeriesScores {
    pub(super) key: String,
    pub(super) target: String,
    #[serde(skip)]
    pub(super) column: usize,
    pub(super) values: usize,
    /// The number of values that the first model flagged.
    pub(super) anomalies: u64,
    pub(super) scores: Vec<Scores>,
}

/// The running sums of a [`Section`].
#[derive(Default)]
struct Sums {
    series: usize,
    /// For each model: all steps together, then each step, then each distance.
    tallies: Vec<Vec<Tally>>,
    /// For each model, the MASE of each series on which every model has one.
    mase: Vec<Vec<f64>>,
}

/// Takes the outcomes in order of key, so that the sums do not depend on the number of workers.
pub(super) struct Collector<'a> {
    trial: &'a Trial,
    levels: &'a [f64],
    overall: Sums,
    by_column: BTreeMap<usize, Sums>,
    by_key: Vec<SeriesScores>,
    rules: Vec<Vec<Mean>>,
}

impl<'a> Collector<'a> {
    pub(super) fn new(trial: &'a Trial, levels: &'a [f64]) -> Collector<'a> {
        let rules = vec![Vec::new(); trial.names.len()];
        Collector {
            trial,
            levels,
            overall: Sums::default(),
            by_column: BTreeMap::new(),
            by_key: Vec::new(),
            rules,
        }
    }

    pub(super) fn add(&mut self, key: &str, outcome: &Outcome) {
        let total = |errors: &[Errors]| errors.iter().fold(Errors::default(), Errors::and);
        let with_totals = |errors: &[Errors]| {
            let ranges =
                distances(errors.len()).map(|at| total(&errors[at.start() - 1..*at.end()]));
            Vec::from_iter([total(errors)].into_iter().chain(errors.iter().copied()).chain(ranges))
        };
        let errors = Vec::from_iter(outcome.runs.iter().map(|run| with_totals(&run.errors)));
        let place = |baseline| self.trial.names.iter().position(|name| name == baseline);
        let baselines = BASELINES.map(|baseline| &errors[place(baseline).unwrap_or(0)]);
        let (scale, levels) = (outcome.scale, self.levels);
        let scores = Vec::from_iter(errors.iter().zip(&self.trial.names).map(|(errors, name)| {
            let mut tally = Tally::default();
            tally.add(&errors[0], baselines.map(|all| &all[0]), scale, levels);
            tally.scores(name, true, levels)
        }));
        let mase: Option<Vec<f64>> = scores.iter().map(|scores| scores.mase).collect();
        for sums in [&mut self.overall, self.by_column.entry(outcome.column).or_default()] {
            sums.series += 1;
            sums.tallies.resize_with(errors.len(), || vec![Tally::default(); errors[0].len()]);
            sums.mase.resize_with(errors.len(), Vec::new);
            for (tallies, errors) in sums.tallies.iter_mut().zip(&errors) {
                for (part, (tally, errors)) in tallies.iter_mut().zip(errors).enumerate() {
                    tally.add(errors, baselines.map(|all| &all[part]), scale, levels);
                }
            }
            sums.mase.iter_mut().zip(mase.iter().flatten()).for_each(|(all, one)| all.push(*one));
        }
        for (means, run) in self.rules.iter_mut().zip(&outcome.runs) {
            means.resize(means.len().max(run.rules.len()), Mean::default());
            means.iter_mut().zip(&run.rules).for_each(|(mean, count)| mean.add(*count as f64));
        }
        let Outcome { column, values, .. } = *outcome;
        let (key, target, anomalies) =
            (key.to_owned(), self.name_of(column), outcome.runs[0].anomalies);
        self.by_key.push(SeriesScores { key, target, column, values, anomalies, scores });
    }

    fn name_of(&self, column: usize) -> String {
        self.trial.configs[0].layout().columns()[column].clone()
    }

    pub(super) fn finish(self, input: String) -> Results {
        let only = self.by_column.keys().next().filter(|_| self.by_column.len() == 1);
        Results {
            input,
            horizon: self.trial.horizon,
            level: self.levels[0],
            levels: self.levels.to_vec(),
            skip: self.trial.skip,
            models: self.trial.names.clone(),
            overall: self.section(&self.overall, only),
            by_target: self
                .by_column
                .iter()
                .map(|(column, sums)| self.section(sums, Some(column)))
                .collect(),
            rules: self
                .rules
                .iter()
                .map(|means| means.iter().filter_map(|mean| mean.get()).collect())
                .collect(),
            by_key: self.by_key,
        }
    }

    fn section(&self, sums: &Sums, column: Option<&usize>) -> Section {
        let names = &self.trial.names;
        let scores = |part: usize| {
            sums.tallies
                .iter()
                .zip(names)
                .map(|(tallies, name)| tallies[part].scores(name, column.is_some(), self.levels))
                .collect()
        };
        let indices = (0..sums.mase.len()).flat_map(|a| (a + 1..names.len()).map(move |b| (a, b)));
        let pairs = indices.map(|(a, b)| {
            let (ours, theirs) = (&sums.mase[a], &sums.mase[b]);
            Pair {
                model: names[a].clone(),
                against: names[b].clone(),
                wins: ours.iter().zip(theirs).filter(|(ours, theirs)| ours < theirs).count(),
                series: ours.len(),
                wilcoxon: wilcoxon(ours, theirs),
                cohens_d: cohens_d(ours, theirs),
            }
        });
        Section {
            target: column.map(|column| self.name_of(*column)),
            series: sums.series,
            scores: scores(0),
            by_step: (1..=self.trial.horizon)
                .map(|step| StepScores { step, scores: scores(step) })
                .collect(),
            by_distance: distances(self.trial.horizon)
                .zip(self.trial.horizon + 1..)
                .map(|(steps, part)| DistanceScores {
                    first_step: *steps.start(),
                    last_step: *steps.end(),
                    scores: scores(part),
                })
                .collect(),
            friedman: friedman(&sums.mase),
            pairs: pairs.collect(),
        }
    }
}

impl Results {
    /// The series, from the best for the first model to the worst. Those with no score come last.
    pub(super) fn ranked(&self) -> Vec<&SeriesScores> {
        let mut ranked = Vec::from_iter(&self.by_key);
        let rank = |series: &SeriesScores| series.scores[0].relative_mae.unwrap_or(f64::INFINITY);
        ranked.sort_by(|a, b| rank(a).total_cmp(&rank(b)));
        ranked
    }

    /// Up to `count` of the best series and of the worst, each starting with the most extreme.
    pub(super) fn extremes(&self, count: usize) -> [Vec<&SeriesScores>; 2] {
        let mut best = self.ranked();
        if best.len() > 2 * count && best[0].scores[0].relative_mae.is_some() {
            best.retain(|series| series.scores[0].relative_mae.is_some());
        }
        let worst = best.split_off(best.len() - count.min(best.len() / 2));
        best.truncate(count);
        [best, worst.into_iter().rev().collect()]
    }

    /// What to call a series: its key, its target, or both, whichever tell it from the others.
    pub(super) fn label(&self, series: &SeriesScores) -> String {
        match (series.key.as_str(), &self.overall.target) {
            ("", _) => series.target.clone(),
            (key, Some(_)) => key.to_owned(),
            (key, None) => format!("{key} · {}", series.target),
        }
    }
}
