//! The experiments of the ePL-KRLS-FSM+ paper: its Tables 3, 4, 5 and 7.

use std::path::Path;

use foreflow_models::{EplLearner, ModelError, ModelSpec};
use serde::Deserialize;

use super::data::{Failure, range, read_rows};
use super::linear::Regression;
use super::report::{Line, Metric};

/// One row of the paper's tables.
#[derive(Clone, Debug, Deserialize)]
pub struct Case {
    /// `taiex`, or `mackey_glass_` and a delay.
    pub series: String,
    pub measure: String,
    rmse: Option<f64>,
    ndei: Option<f64>,
    mae: Option<f64>,
    mape: Option<f64>,
    rules: Option<f64>,
}

impl Case {
    /// Every row.
    pub fn all() -> csv::Result<Vec<Case>> {
        csv::Reader::from_reader(&include_bytes!("published/epl.csv")[..]).deserialize().collect()
    }

    /// The name of the file that the series comes from, without `.csv`.
    pub fn file(&self) -> &str {
        if self.series == "taiex" { "taiex" } else { "mackey_glass_sheet" }
    }

    /// Runs the experiment on the data in `folder`. There is a line for each published figure.
    pub fn run(&self, folder: &Path) -> Result<Vec<Line>, Failure> {
        let experiment = self.experiment(folder)?;
        let (ours, rules) = experiment.run(&self.measure)?;
        let regression = Regression::fit(
            experiment.learned().iter().map(|(inputs, target)| (inputs.clone(), *target)),
        );
        let linear = experiment.score(|inputs| regression.predict(inputs));
        let last_value = experiment.score(|inputs| inputs[experiment.newest]);
        let figures = [
            (Metric::Rmse, self.rmse),
            (Metric::Ndei, self.ndei),
            (Metric::Mae, self.mae),
            (Metric::Mape, self.mape),
            (Metric::Rules, self.rules),
        ];
        let line = |(metric, published): (Metric, Option<f64>)| {
            let error = |pairs| (metric != Metric::Rules).then(|| metric.of(pairs));
            Some(Line {
                paper: "epl-krls-fsm".into(),
                series: self.series.clone(),
                model: "epl-krls".into(),
                variant: self.measure.clone(),
                metric,
                published: published?,
                ours: error(&ours).unwrap_or(rules as f64),
                last_value: error(&last_value),
                linear: error(&linear),
            })
        };
        Ok(figures.into_iter().filter_map(line).collect())
    }

    /// Reads the series from `folder`, and lays it out as the paper does.
    pub fn experiment(&self, folder: &Path) -> Result<Experiment, Failure> {
        let path = folder.join(format!("{}.csv", self.file()));
        let delay =
            self.series.strip_prefix("mackey_glass_").map(str::parse::<usize>).transpose()?;
        let values = read_rows(&path, usize::from(delay.is_none()))?.concat();
        let least = delay.map_or(TAIEX_TRAIN + TAIEX_TEST + 3, |delay| delay + 1);
        if values.len() < least {
            let (place, count) = (path.display(), values.len());
            return Err(format!("{place} has {count} values, and the paper needs {least}").into());
        }
        Ok(match delay {
            Some(delay) => Experiment::mackey_glass(&values[..=delay]),
            None => Experiment::taiex(&values),
        })
    }
}

/// The paper says that it learns from 3,200 rows, but its figures come from this many.
const TAIEX_TRAIN: usize = 2239;
const TAIEX_TEST: usize = 300;

/// Rows of inputs and a target, and how the paper learns from them.
pub struct Experiment {
    /// In raw units.
    rows: Vec<(Vec<f64>, f64)>,
    /// Which of the inputs is the latest value.
    newest: usize,
    /// The number of rows learned, from the first.
    train: usize,
    /// The number of rows scored, up to the last.
    test: usize,
    spec: ModelSpec,
}

impl Experiment {
    /// Each close from the three before it.
    fn taiex(closes: &[f64]) -> Experiment {
        let rows = closes.windows(4).map(|days| (vec![days[2], days[1], days[0]], days[3]));
        let spec = ModelSpec::new("epl-krls");
        Experiment { rows: rows.collect(), newest: 0, train: TAIEX_TRAIN, test: TAIEX_TEST, spec }
    }

    /// The discrete Mackey-Glass recurrence, continued from `start` with a delay of one less than
    /// its length, and laid out five to a row.
    fn mackey_glass(start: &[f64]) -> Experiment {
        let (mut series, delay) = (start.to_vec(), start.len() - 1);
        for step in delay..27_509 {
            let (now, then) = (series[step], series[step - delay]);
            series.push(now - 0.1 * now + 0.2 * then / (1.0 + then.powf(10.0)));
        }
        let spec = ModelSpec::new("epl-krls")
            .set("learning_rate", 0.001)
            .set("arousal_rate", 0.06)
            .set("ridge", 1e-7)
            .set("kernel_width", 0.3);
        let rows = series[100..].chunks(5).map(|row| (row[..4].to_vec(), row[4])).collect();
        Experiment { rows, newest: 3, train: 3000, test: 500, spec }
    }

    fn learned(&self) -> &[(Vec<f64>, f64)] {
        &self.rows[..self.train]
    }

    /// Each scored target beside its `forecast`.
    fn score(&self, mut forecast: impl FnMut(&[f64]) -> f64) -> Vec<(f64, f64)> {
        let scored = &self.rows[self.rows.len() - self.test..];
        scored.iter().map(|(inputs, target)| (*target, forecast(inputs))).collect()
    }

    /// Learns with the named measure. Returns each scored target beside its forecast, and the
    /// number of rules.
    pub fn run(&self, measure: &str) -> Result<(Vec<(f64, f64)>, usize), ModelError> {
        let (input_low, input_span) = range(self.rows.iter().flat_map(|row| &row.0));
        let (low, span) = range(self.rows.iter().map(|row| &row.1));
        let scaled = |inputs: &[f64]| -> Vec<f64> {
            inputs.iter().map(|value| (value - input_low) / input_span).collect()
        };
        let spec = self.spec.clone().set("measure", measure);
        let mut learner = EplLearner::new(&spec, self.rows[0].0.len())?;
        for (inputs, target) in self.learned() {
            learner.learn(&scaled(inputs), (target - low) / span);
        }
        let pairs = self.score(|inputs| low + span * learner.predict(&scaled(inputs)));
        Ok((pairs, learner.rule_count()))
    }
}
