//! The two experiments of the ePL-KRLS-FSM+ paper. The models' tests read this file too.

use foreflow_models::{EplLearner, ModelError, ModelSpec};

/// Rows of inputs that end in their target, and how the paper learns from them.
pub struct Experiment {
    /// The rows, in raw units.
    pub rows: Vec<Vec<f64>>,
    /// The number of rows learned, from the first.
    pub train: usize,
    /// The number of rows scored, up to the last.
    pub test: usize,
    spec: ModelSpec,
}

impl Experiment {
    /// Each close from the three before it. The paper says that it learns from 3,200 rows, but its
    /// figures come from 2,239.
    pub fn taiex(closes: &[f64]) -> Experiment {
        let rows = closes.windows(4).map(|days| vec![days[2], days[1], days[0], days[3]]).collect();
        Experiment { rows, train: 2239, test: 300, spec: ModelSpec::new("epl-krls") }
    }

    /// The discrete Mackey-Glass recurrence, started from the first numbers of the authors' sheet
    /// and laid out five to a row.
    pub fn mackey_glass(sheet: &[f64], delay: usize) -> Experiment {
        let mut series = sheet[..=delay].to_vec();
        for step in delay..27_509 {
            let (now, then) = (series[step], series[step - delay]);
            series.push(now - 0.1 * now + 0.2 * then / (1.0 + then.powf(10.0)));
        }
        let spec = ModelSpec::new("epl-krls")
            .set("learning_rate", 0.001)
            .set("arousal_rate", 0.06)
            .set("ridge", 1e-7)
            .set("kernel_width", 0.3);
        let rows = series[100..].chunks(5).map(<[f64]>::to_vec).collect();
        Experiment { rows, train: 3000, test: 500, spec }
    }

    /// Learns with the named measure. Returns the forecasts of the scored rows, and the rule count.
    pub fn run(&self, measure: &str) -> Result<(Vec<f64>, usize), ModelError> {
        let width = self.rows[0].len() - 1;
        let range = |columns: std::ops::Range<usize>| {
            let values = self.rows.iter().flat_map(|row| row[columns.clone()].iter().copied());
            let low = values.clone().fold(f64::MAX, f64::min);
            (low, values.fold(f64::MIN, f64::max) - low)
        };
        let ((input_low, input_span), (low, span)) = (range(0..width), range(width..width + 1));
        let input = |row: &[f64]| -> Vec<f64> {
            row[..width].iter().map(|value| (value - input_low) / input_span).collect()
        };
        let mut learner = EplLearner::new(&self.spec.clone().set("measure", measure), width)?;
        for row in &self.rows[..self.train] {
            learner.learn(&input(row), (row[width] - low) / span);
        }
        let scored = &self.rows[self.rows.len() - self.test..];
        let forecasts =
            scored.iter().map(|row| low + span * learner.predict(&input(row))).collect();
        Ok((forecasts, learner.rule_count()))
    }

    /// The targets of the scored rows.
    pub fn targets(&self) -> impl Iterator<Item = f64> {
        self.rows[self.rows.len() - self.test..].iter().map(|row| row[row.len() - 1])
    }

    /// The root mean square error of `forecasts`.
    pub fn rmse(&self, forecasts: &[f64]) -> f64 {
        let squares = self.targets().zip(forecasts).map(|(target, value)| (target - value).powi(2));
        (squares.sum::<f64>() / self.test as f64).sqrt()
    }

    /// The RMSE over the sample deviation of the scored targets.
    pub fn ndei(&self, forecasts: &[f64]) -> f64 {
        let count = self.test as f64;
        let mean = vec![self.targets().sum::<f64>() / count; self.test];
        self.rmse(forecasts) / (self.rmse(&mean) * (count / (count - 1.0)).sqrt())
    }
}
